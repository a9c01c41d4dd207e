"""How the days of the week differ: in their arrivals, and in the service that they get."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.time_varying.model import epoch_means

if TYPE_CHECKING:
    import pandas as pd

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_CHANCE = 0.01
"""The weekdays get their own shares of an interval if chance would make them differ that much this rarely."""


def weekday_effects(days: pd.DataFrame, intervals: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """How much busier each weekday is than the average day, and `days` with those differences taken out.

    A few days per weekday say little about its shape. So each weekday gets its own volume, but an interval
    gets the same share of the volume on all weekdays, unless an analysis of variance shows that they differ.

    Parameters
    ----------
    days
        Counts with a row per date, as from `qlib.data.read_days`. Days with a missing count are left out.
    intervals
        The number of equal parts of the day that get a factor each.

    Returns
    -------
    factors
        [weekday, interval]: multiply the average day's rates by these.
    alike
        The days as if all were the same weekday. They show how much the volume varies within a weekday.
    """
    import pandas as pd

    whole, intervals = days.dropna(), checks.integer("intervals", intervals, 1)
    names = weekday_names(whole.index)
    if whole.empty:
        raise ValueError("days must hold at least one day without a missing count, to compare the weekdays")
    counts = pd.DataFrame(_spread(whole.to_numpy(float), intervals) * whole.shape[1] / intervals, names)
    totals, usual = counts.sum(axis=1), counts.mean()
    sizes, means = counts.groupby(level=0).size(), counts.groupby(level=0).mean()
    volumes, spare = means.sum(axis=1), len(counts) - len(sizes)
    rates = pd.DataFrame(np.outer(volumes / (usual.sum() or 1), usual), sizes.index)
    alike, differs = whole, np.zeros(intervals, bool)
    if spare and len(sizes) > 1:
        shares = means.div(volumes, axis=0).fillna(0)
        within = ((counts - shares.loc[names].mul(totals, axis=0)) ** 2).sum() / spare
        ratio = ((means - rates) ** 2).mul(sizes, axis=0).sum() / (len(sizes) - 1) / (within + 1e-9)
        differs = special.fdtrc(len(sizes) - 1, spare, ratio) < _CHANCE
        rates += (means - rates) * (1 - 1 / ratio).where(differs, 0.0)
        # A weekday is closed where it never had a customer, if at least seven would have been expected.
        rates = rates.mask((means == 0) & (np.outer(sizes * volumes, usual) >= 7 * usual.sum()), 0.0)
        rates = rates.mul(volumes / rates.sum(axis=1), axis=0).fillna(0)
    factors = (rates / usual).fillna(0)
    if spare:
        mean = whole.mean().to_numpy()
        own = _spread(factors.loc[names].to_numpy(), len(mean))
        # Dividing by the root of the factor keeps the chance variation of a count that of a Poisson count.
        residuals = (whole - own * mean) / np.sqrt(np.where(own > 0, own, np.nan))
        # What was fitted to each weekday lies closer to these days than it will to new ones.
        of_volume = np.outer(residuals.sum(axis=1), mean / (mean.sum() or 1))
        fitted = np.where(epoch_means(differs, len(mean)) > 0.5, residuals, of_volume)
        alike = (mean + residuals + (np.sqrt((len(whole) - 1) / spare) - 1) * fitted).clip(lower=0)
    return factors.loc[[name for name in WEEKDAYS if name in sizes]], alike


def _spread(rows: Array, parts: int) -> Array:
    """The mean of each row over each of so many equal `parts` of it."""
    return np.array([epoch_means(row, parts) for row in rows]).round(9)


def weekday_levels(daily: pd.DataFrame, service_level: float) -> pd.DataFrame:
    """For each weekday: its days, the share of its customers served in time, and the days below the target.

    `daily` is that of a `replay`, on days that are indexed by date. A weekday ``falls behind`` if its share
    is over 3 points below both the target and that of all the days. That ``may be chance`` if it is under 10
    points, and a one-sided t-test on the weekday's own days does not confirm it at 5%.
    """
    days = daily.assign(
        days=1, in_time=daily.offered * daily.service_level, missed=daily.service_level < service_level
    )
    groups = days.groupby(weekday_names(daily.index))
    sums = groups[["days", "offered", "in_time", "missed"]].sum()
    sums["delivered level"] = (sums.in_time / sums.offered).fillna(1.0)
    table = sums[["days", "delivered level", "missed"]].rename(columns={"missed": "days that miss"})
    short = min(service_level, sums.in_time.sum() / (sums.offered.sum() or 1)) - table["delivered level"]
    table["falls behind"] = short > 0.03
    confirmed = short > special.stdtrit(sums.days - 1, 0.95) * groups.service_level.sem()
    table["may be chance"] = table["falls behind"] & (short < 0.1) & ~confirmed
    return table.loc[[name for name in WEEKDAYS if name in table.index]]


def weekday_names(dates: Any) -> pd.Index:
    """The weekday of each of `dates`."""
    import pandas as pd

    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError("the days have no dates, so their weekdays are unknown; give a column of dates")
    return pd.Index([WEEKDAYS[day] for day in dates.day_of_week], name="weekday")
