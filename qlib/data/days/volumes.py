"""How much the arrival rate varies from day to day, beyond the chance variation of Poisson arrivals."""

from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array

_FEW_DAYS = 10


def estimate_volume_scv(days: Any) -> pd.Series:
    """For each interval of the day, the squared coefficient of variation (SCV) of its rate over the days.

    Counts that are Poisson with a random rate have a variance of ``mean + scv * mean**2``, so the raw
    estimate is ``(variance - mean) / mean**2``. It is noisy where days or arrivals are few. Each raw
    estimate is therefore shrunk towards the value common to all intervals: hardly at all if the intervals
    differ by much more than their noise, and wholly if noise explains their differences. Under ten days
    even the common value is rough, and a warning says so. An interval without arrivals gets 0.

    Parameters
    ----------
    days
        Counts, with a row per day and a column per interval, as from `read_days`. NaN is left out.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> volumes = rng.gamma(25, 1 / 25, (2000, 1))  # mean 1, SCV 0.04
    >>> estimate_volume_scv(rng.poisson(volumes * [50, 200])).round(2).tolist()
    [0.04, 0.04]
    """
    try:
        counts = pd.DataFrame(days).astype(float)
    except (TypeError, ValueError):
        raise ValueError("days must hold counts, with a row per day and a column per interval") from None
    if counts.empty or (counts < 0).any(axis=None) or np.isinf(counts.to_numpy()).any():
        raise ValueError("days must hold at least one count, and none that is negative or infinite")
    seen, mean, variance = (part.to_numpy() for part in (counts.count(), counts.mean(), counts.var()))
    usable = (seen > 1) & (mean > 0)
    scv = np.zeros(len(mean))
    if usable.any():
        raw = (variance[usable] - mean[usable]) / mean[usable] ** 2
        shrunk, common = _shrink(raw, mean[usable], seen[usable])
        scv[mean > 0] = common
        scv[usable] = shrunk
    if (most := seen.max()) < _FEW_DAYS:
        verdict = "is only a rough estimate" if most > 1 else "cannot be estimated, and is taken as 0"
        checks.warn(
            f"with {most} day{'s' * int(most != 1)} of data, the variation of the volume between days "
            f"{verdict}; {_FEW_DAYS} days or more give a better one",
            UserWarning,
        )
    return pd.Series(scv.clip(0), counts.columns, name="volume_scv")


def _shrink(raw: Array, mean: Array, days: Array) -> tuple[Array, float]:
    """The estimates under a random-effects model fitted by moments, and the value that they share."""
    common = 0.0
    for _ in range(5):  # the noise depends on the common value, which is weighted by the noise
        noise = 2 * (max(common, 0) + 1 / mean) ** 2 / (days - 1)
        common = float(np.average(raw, weights=1 / noise))
    if len(raw) == 1:
        return raw, common
    weights = 1 / noise
    excess = (weights * (raw - common) ** 2).sum() - (len(raw) - 1)
    between = max(excess, 0) / (weights.sum() - (weights**2).sum() / weights.sum())
    return common + between / (between + noise) * (raw - common), common
