"""Patience from observed waits. A served customer's patience is only known to exceed their wait."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Empirical, Exponential, Law, Weibull


def estimate_patience(waits: ArrayLike, abandoned: ArrayLike, law: str = "exponential") -> Law:
    """The law of patience, in the unit of `waits`, with served customers as censored observations.

    Parameters
    ----------
    waits
        Every customer's wait, served or not.
    abandoned
        For each, True (or 1) if they gave up.
    law
        ``"exponential"`` or ``"weibull"``, by maximum likelihood, or ``"kaplan_meier"``. Waits say nothing
        of patience beyond the longest of them; there the last continues with the exponential fit's rate.

    Examples
    --------
    >>> estimate_patience([1, 2, 3, 6], [False, True, False, True])
    Exponential(mean=6)
    """
    checks.choice("law", law, ("exponential", "weibull", "kaplan_meier"))
    times, flags = checks.vector("waits", waits), np.asarray(abandoned)
    if flags.shape != times.shape:
        raise ValueError(f"abandoned must hold one flag per wait, so {len(times)}, got shape {flags.shape}")
    if not set(flags.tolist()) <= {0, 1}:
        raise ValueError(
            f"abandoned must hold True and False, or 1 and 0, got {flags[:5]}; compare the outcome first"
        )
    left = flags.astype(bool)
    if not left.any() or not times.any():
        raise ValueError(
            "patience cannot be estimated unless somebody waited and somebody abandoned; use patience=None"
        )
    exponential = Exponential(times.sum() / left.sum())
    if law == "exponential":
        return exponential
    return _weibull(times, left) if law == "weibull" else _kaplan_meier(times, left, exponential)


def _weibull(times: Array, left: Any) -> Law:
    from scipy.optimize import brentq

    if not times[left].all():
        raise ValueError(
            "law='weibull' cannot fit abandonments at a wait of 0; drop them or use 'kaplan_meier'"
        )
    logs, left = np.log(times[times > 0] / times.max()), left[times > 0]

    def score(shape: float) -> float:
        """The likelihood's slope in the shape, at the best scale for that shape."""
        return 1 / shape + logs[left].mean() - np.average(logs, weights=np.exp(shape * logs))

    if not score(0.1) > 0 > score(100):
        raise ValueError(
            "law='weibull' has no fit to these waits with a shape in [0.1, 100]; use 'exponential'"
        )
    shape = brentq(score, 0.1, 100)
    scale = times.max() * (np.exp(shape * logs).sum() / left.sum()) ** (1 / shape)
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return Weibull(scale * first, second / first**2 - 1)


def _kaplan_meier(times: Array, left: Any, tail: Law) -> Law:
    from scipy import stats

    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~left)).sf
    beyond = times.max() + tail.quantile((np.arange(200) + 0.5) / 200)
    shares = -np.diff(survival.probabilities, prepend=1.0), np.full(200, survival.probabilities[-1] / 200)
    return Empirical(np.append(survival.quantiles, beyond), np.concatenate(shares))
