"""A study's day of arrivals: its opening hours, its rates, and the recorded days behind them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qlib import data
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Gamma
from qlib.workbook.notebook.clocks import DAY, clock

MAX_VOLUME_SCV = 4.0
"""The most that a `TimeVaryingQueue` takes."""

_LOG_STEP = 5
"""The minutes by which a log of single arrivals is counted."""


@dataclass(frozen=True)
class _Pooling:
    """How recorded counts become rates."""

    minutes: int
    """The length of the blocks over which counts are averaged."""
    shape: Array
    """A row per block: the shares of its arrivals that fall in each of its equal parts."""
    groups: np.ndarray | None
    """For each recorded column, the whole count of the file that it belongs to; None to estimate nothing."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The arrivals of a day, as `Study.arrivals` finds them. All times are in minutes."""

    opens: int
    """After midnight."""
    length: int
    interval: int
    """The time between changes of staffing."""
    periodic: bool
    rates: Array
    """Per minute, in equal parts of the day. They are shorter than an interval if one is only partly open."""
    volume_scv: Array
    """For each of those parts, the variance of its rate over the days, divided by its squared mean."""
    recorded: pd.DataFrame | None = None
    """The file's counts, with a row per day and a column per equal part of it, as fine as the file's own."""
    fit: pd.DataFrame | None = None
    """The rows of `recorded` that the rates come from."""
    test: pd.DataFrame | None = None
    """The later rows that were kept from the fit, and are complete."""
    _pooling: _Pooling | None = field(default=None, repr=False)

    @property
    def intervals(self) -> int:
        return self.length // self.interval

    @property
    def edges(self) -> Array:
        """Where the intervals start and end, since the opening."""
        return self.interval * np.arange(self.intervals + 1.0)

    @property
    def customers(self) -> float:
        """On an average day."""
        return float(self.rates.mean() * self.length)

    @property
    def complete(self) -> pd.DataFrame:
        """The rows of `recorded` that miss no count; none without a file."""
        return pd.DataFrame() if self.recorded is None else self.recorded.dropna()

    @property
    def weekdays(self) -> list[str]:
        """The weekdays on which customers came, from Monday on; none unless a file gives dates."""
        if self.recorded is None or not isinstance(self.recorded.index, pd.DatetimeIndex):
            return []
        dates = self.recorded.index[self.recorded.any(axis=1)]
        return list(dates[dates.day_of_week.argsort()].day_name().unique())

    def to_replay(self, seed: int, weekdays: Sequence[str] = ()) -> pd.DataFrame:
        """The days on which to test a plan: `test` if it has any, or else the recorded ones.

        Without a file, twelve weeks are made up from the rates. Given `weekdays`, only those are kept.
        """
        if self.recorded is not None:
            choices = (self.test, self.complete, self.recorded.fillna(0))
            days = next(own for own in choices if own is not None and len(own))
        else:
            rng, shares = np.random.default_rng(seed), np.arange(0.5, 84) / 84
            scv = self.volume_scv[0]
            volumes = Gamma(1, scv).quantile(rng.permutation(shares)) if scv else np.ones(84)
            counts = rng.poisson(np.outer(volumes, self.rates) * self.length / len(self.rates))
            days = pd.DataFrame(counts, pd.date_range("2001-01-01", periods=84) if weekdays else None)
        return days[days.index.day_name().isin(weekdays)] if weekdays else days

    def per_interval(self, days: pd.DataFrame) -> pd.DataFrame:
        """The counts of `days`, whose columns are equal parts of the day, in a column per interval."""
        return _regrouped(days, self.length, self.interval)

    def fitted_to(self, days: pd.DataFrame) -> "Arrivals":
        """The same day, with the rates and the variation of `days`: some rows of `recorded`, say."""
        if self._pooling is None or self.recorded is None:
            raise ValueError("these arrivals were not read from a file, so there are no days to fit them to")
        minutes, shape, groups = self._pooling.minutes, self._pooling.shape, self._pooling.groups
        own, overall = (_regrouped(table, self.length, minutes).mean() for table in (days, self.recorded))
        counts = (own.fillna(overall).fillna(0).to_numpy()[:, None] * shape).ravel()
        step = self.length // len(counts)
        variation = np.full(len(counts), self.volume_scv[0] if groups is None else 0.0)
        if groups is not None and len(days) > 1:
            joined = days.T.groupby(groups).sum().mask(days.isna().T.groupby(groups).any()).T
            estimates = data.estimate_volume_scv(joined)[groups].to_numpy()
            variation = estimates.repeat(self.length // len(groups))[::step]
            if (thin := (variation > MAX_VOLUME_SCV) & (counts > 0)).any():
                checks.warn(
                    f"Around {clock((self.opens + step * thin.argmax()) % DAY)} customers came on few of the "
                    f"days, so that the SCV of that volume is {variation[thin].max():.2g}. The model takes "
                    f"{MAX_VOLUME_SCV:g}, its limit. If that time is usually closed, set opens and closes",
                    UserWarning,
                )
        return replace(self, rates=counts / step, volume_scv=variation.clip(0, MAX_VOLUME_SCV), fit=days)

    def by_weekday(self) -> dict[str, "Arrivals"]:
        """The day as fitted to each weekday alone, by its name; empty unless `fit` holds several weekdays."""
        if self.fit is None or not isinstance(self.fit.index, pd.DatetimeIndex):
            return {}
        groups = self.fit.groupby(self.fit.index.day_name(), sort=False)
        return {str(name): self.fitted_to(days) for name, days in groups} if len(groups) > 1 else {}


def busy_hours(by_minute: pd.DataFrame, interval: int) -> tuple[int, int]:
    """The start of the first interval with any arrivals, and the end of the last."""
    busy = np.flatnonzero(by_minute.sum())
    return int(busy[0] // interval * interval), int((busy[-1] // interval + 1) * interval)


def from_counts(day: Arrivals, by_minute: pd.DataFrame, width: float | None, estimate: bool) -> Arrivals:
    """`day` with the counts of its opening hours. Each count covers `width` minutes; None is a log."""
    own = math.gcd(day.interval, _LOG_STEP) if width is None else 1 if width % 1 else int(width)
    counts = by_minute.iloc[:, day.opens : day.opens + day.length].to_numpy()
    if (late := day.opens + day.length - DAY) > 0:
        night = by_minute.iloc[:, :late]
        if isinstance(night.index, pd.DatetimeIndex):  # those hours belong to the next date, if it is there
            night = night.shift(-1, freq="D").reindex(night.index).fillna(night)
        counts = np.hstack([counts, night])
    since = day.opens - (0 if width is None else int(np.flatnonzero(by_minute.sum())[0]))
    step = math.gcd(own, since, day.length)
    recorded = _regrouped(pd.DataFrame(counts, by_minute.index), day.length, step)
    groups = (since % own + np.arange(0, day.length, step)) // math.lcm(own, day.interval)
    shape = _open_parts(np.nansum(counts, axis=0), day.interval, math.gcd(step, day.interval))
    return replace(
        day, recorded=recorded, _pooling=_Pooling(day.interval, shape, groups if estimate else None)
    )


def from_totals(day: Arrivals, totals: pd.Series, profile: Sequence[float], estimate: bool) -> Arrivals:
    """`day` with a total for each date, whose customers pick their times at random from `profile`."""
    shares = checks.vector("the profile", profile)
    if not shares.any():
        raise ValueError("the profile must hold a number above 0")
    shares = _regrouped(
        pd.DataFrame([shares / shares.sum()]), day.length * len(shares), day.interval * len(shares)
    )
    shares, totals = shares.to_numpy() / shares.to_numpy().sum(), totals.dropna().round().astype(int)
    recorded = pd.DataFrame(
        np.random.default_rng(0).multinomial(totals, shares[0]), totals.index, dtype=float
    )
    groups = np.zeros(day.intervals, int) if estimate else None
    return replace(day, recorded=recorded, _pooling=_Pooling(day.length, shares, groups))


def _open_parts(totals: Array, interval: int, step: int) -> Array:
    """For each interval, the shares of its equal parts: even, unless the day starts or ends within it.

    `totals` holds each minute's arrivals. An empty stretch of `step` minutes or more, before the first
    arrival or after the last, counts as closed if chance would leave it empty less than once in 1,000 times.
    """
    is_open = np.ones(len(totals), bool)
    if len(busy := np.flatnonzero(totals)):
        first, last = busy[0] // step * step, (busy[-1] // step + 1) * step
        for low, high in ((first - first % interval, first), (last, last + -last % interval)):
            whole = totals[low - low % interval :][:interval].sum()
            is_open[low:high] = (1 - (high - low) / interval) ** whole >= 0.001
    part = math.gcd(interval, *(np.flatnonzero(np.diff(is_open)) + 1).tolist())
    shape = is_open[::part].reshape(-1, interval // part)
    return shape / shape.sum(axis=1, keepdims=True)


def _regrouped(days: pd.DataFrame, length: int, step: int) -> pd.DataFrame:
    """Counts in equal parts of `length` minutes, split evenly or summed into parts of `step` minutes."""
    own = length // days.shape[1]
    common = math.gcd(own, step)
    fine = days.to_numpy(float).repeat(own // common, axis=1) / (own // common)
    counts = fine.reshape(len(days), length // step, step // common).sum(axis=2)
    return pd.DataFrame(counts.round(9), days.index)
