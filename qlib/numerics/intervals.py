"""Confidence intervals for simulators."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from qlib.common.checks import Array


def half_width(variance: Any, count: int) -> Any:
    """Student's 95% half-width for the mean of `count` independent values with this sample variance."""
    return special.stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(variance, 0.0) / count)


def share_half_width(cdf: Callable[[Any], Any], runs: int, at: Any) -> Any:
    """The 95% half-width of ``cdf(at)``, a share of `runs` independent runs."""
    share = cdf(at)
    return half_width(share * (1 - share) * runs / (runs - 1), runs)


class RunningMean:
    """Mean and variance over the first axis of blocks of independent runs, in constant memory."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0
        self._squares: Any = 0.0

    def add(self, block: Array) -> None:
        """Take in more runs (the pairwise update of Chan, Golub and LeVeque)."""
        mean = block.mean(axis=0)
        shift, share = mean - self.mean, len(block) / (self.count + len(block))
        self._squares = self._squares + ((block - mean) ** 2).sum(axis=0) + shift**2 * self.count * share
        self.mean = self.mean + shift * share
        self.count += len(block)

    @property
    def variance(self) -> Any:
        """The sample variance of one run."""
        return self._squares / (self.count - 1)

    @property
    def half_width(self) -> Any:
        """The 95% half-width of the mean."""
        return half_width(self.variance, self.count)
