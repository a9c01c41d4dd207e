"""Confidence intervals for simulators."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions.law import Law, unseen_share


def half_width(variance: Any, count: int) -> Any:
    """Student's 95% half-width for the mean of `count` independent values with this sample variance."""
    return special.stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(variance, 0.0) / count)


def never_zero(width: Any, trials: Any, scale: Any = 1.0) -> Any:
    """`width`, but where it is 0 because an event was seen never or always, what that leaves open.

    An event that none of n `trials` shows may still have the chance 3 / n, at 95% confidence (the rule of
    three). For a mean, `scale` is the typical size of the event. Use this only for events that can happen.
    """
    return np.where(width > 1e-14 * scale, width, scale * np.minimum(3 / np.maximum(trials, 1), 1.0))[()]


def share_half_width(cdf: Callable[[Any], Any], runs: int, at: Any) -> Any:
    """The 95% half-width of ``cdf(at)``, a share of `runs` independent runs."""
    share = cdf(at)
    return never_zero(half_width(share * (1 - share) * runs / (runs - 1), runs), runs)


def ratio(totals: Any, counts: Any) -> tuple[Any, Any]:
    """A ratio of two sums over independent batches (first axis), and each batch's deviation from it.

    The deviations are linearised, so those of a product or sum of ratios follow by the chain rule, and
    `batch_half_width` turns any of them into an interval. A ratio with nothing to count is 0.
    """
    mean_count = np.maximum(counts.mean(axis=0), 1e-300)
    estimate = totals.mean(axis=0) / mean_count
    return estimate, (totals - estimate * counts) / mean_count


def batch_half_width(deviations: Any) -> Any:
    """The 95% half-width of an estimate, from its batches' `deviations` (first axis)."""
    return half_width(deviations.var(axis=0, ddof=1), len(deviations))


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
        deviations = block - mean
        squares = np.einsum("i...,i...->...", deviations, deviations)
        self._squares = self._squares + squares + shift**2 * self.count * share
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


def warn_of_heavy_tail(
    law: Law, draws: float, mean: str, square: str, remedy: str, name: str = "service", one_day: bool = False
) -> None:
    """Warn if so many `draws` of `law`, the argument `name`, cannot show how far a queue's estimates vary.

    In the long run a service of length x adds about x² to the total wait, and x³ to the total squared wait;
    `mean` and `square` name those two estimates. In `one_day` it delays a bounded number of others, and adds
    x and x². Below these limits, intervals held the truth 9 times in 10 or more, in M/G/1 queues with
    lognormal, Weibull and hyperexponential service and in appointment days with lognormal service.
    """
    limits = [(2, 0.25), (4, 0.5)] if one_day else [(4, 0.5), (6, 0.8)]
    estimates = [
        estimate
        for estimate, (power, limit) in zip((mean, square), limits, strict=True)
        if estimate and unseen_share(law, power, max(draws, 1000 * one_day)) > limit
    ]
    if estimates:
        which = "" if one_day and mean in estimates else f" of {' and '.join(estimates)}"
        checks.warn(
            f"{name}={law!r} has a tail so heavy that {draws:,.0f} draws miss the long durations that "
            f"matter, so the estimates tend to be too low, and the intervals{which} are too narrow; {remedy}"
        )
