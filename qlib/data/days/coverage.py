"""Rows of a file to counts per day and interval, knowing which time the file covers.

A mean rate is arrivals over the time observed. So each tally gives two tables, a row per day and a column
per interval: the arrivals, and the share of the interval that the file covers. A time of day that no day
covers is taken as closed: it has no arrivals, and is not missing.
"""

from typing import NamedTuple

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells.times import DAY

FEW = 10
"""Below this mean count, a day or an interval may well have no arrivals by chance."""

_CHANCE = 0.001
_MAX_CELLS = 50_000_000


class Tally(NamedTuple):
    arrivals: Array
    covered: Array

    def counts(self) -> Array:
        """Arrivals per whole interval, and NaN where the interval is not covered.

        A partly covered interval is left out if another day covers it wholly. Otherwise it is scaled up.
        """
        whole = self.covered > 1 - 1e-9
        counts = np.where(whole, self.arrivals / np.maximum(self.covered, 1), np.nan)
        for column in np.flatnonzero(~whole.any(axis=0)):
            arrivals, covered = self.arrivals[:, column], self.covered[:, column]
            counts[:, column] = (
                np.where(covered > 0, arrivals.sum() / covered.sum(), np.nan) if covered.any() else 0
            )
        return counts


def check_size(days: int, intervals: int) -> None:
    if days * intervals > _MAX_CELLS:
        raise ValueError(
            f"{days:,} days of {intervals:,} intervals are above the limit of {_MAX_CELLS:,} in all; "
            "pass a longer interval=, or choose fewer days with where="
        )


def _table(row: np.ndarray, column: np.ndarray, weights: Array, shape: tuple[int, int]) -> Array:
    check_size(*shape)
    return np.bincount(row * shape[1] + column, weights, shape[0] * shape[1]).reshape(shape).astype(float)


class Observed(NamedTuple):
    """The rows that show which time a file covers, whether or not they are among the arrivals wanted."""

    name: str
    day: np.ndarray
    """Each row's index among the `days`."""
    seconds: Array
    """After midnight."""
    arrivals: Array
    """0 in a row that is not wanted, and NaN for a blank count."""
    days: int
    first: float
    """The time of day of the file's first row; NaN if its day is not among the `days`. Likewise `last`."""
    last: float


def tally_log(rows: Observed, length: int, missing: str | None) -> Tally:
    """Arrivals that are logged one by one.

    A log does not say when it starts. The first day is covered from midnight, unless the other days have so
    many arrivals before its first one that chance cannot explain the silence; the last day likewise.
    """
    shape = rows.days, DAY // length
    arrivals = _table(rows.day, (rows.seconds / length).astype(int), np.nan_to_num(rows.arrivals), shape)
    covered, edges = np.ones(shape), np.arange(0, DAY, length)

    def silent(since: float, until: float) -> bool:
        """Whether it is beyond chance that one given day has none of the arrivals between two times."""
        others = int(((since < rows.seconds) & (rows.seconds < until)).sum())
        return missing != "zero" and rows.days > 1 and (1 - 1 / rows.days) ** others < _CHANCE

    def say(verb: str, seconds: float, which: str) -> None:
        if missing is None:
            checks.warn(
                f"{rows.name} seems to {verb} at {seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f} on its "
                f"{which} day, so the rest of that day is left out; if it had no arrivals, pass "
                "missing_counts='zero'",
                UserWarning,
            )

    if silent(-1, rows.first):
        edge = rows.first // length * length
        start = rows.first if silent(edge - 1e-6, rows.first) else edge
        covered[0] = ((edges + length - start) / length).clip(0, 1)
        say("start", start, "first")
    if silent(rows.last, DAY):
        edge = (rows.last // length + 1) * length
        end = rows.last if silent(rows.last, edge) else edge
        covered[-1] = ((end - edges) / length).clip(0, 1)
        say("end", end, "last")
    return Tally(arrivals, covered)


def tally_counts(
    rows: Observed, length: int, width: int, missing: str | None, writes_zeros: bool, happens: np.ndarray
) -> Tally:
    """Counts that each cover `width` seconds from their time.

    A row is absent if other days have one at its time of day. Many exports leave out the rows whose count is
    0, so `missing` says whether absent rows are those ("zero") or lost data ("skip"). With None they are
    lost if the file writes zeros, or if the other days' counts make a 0 unlikely. `happens` marks the
    intervals that a change of the clocks does not skip.
    """
    starts, column = np.unique(np.round(rows.seconds).astype(int) % DAY, return_inverse=True)
    shape = rows.days, len(starts)
    counts = _table(rows.day, column, rows.arrivals, shape)
    if missing == "zero":
        return spread(np.nan_to_num(counts), starts, width, length)
    written = _table(rows.day, column, np.ones(len(column)), shape) > 0
    lost = absent = ~written & written.any(axis=1, keepdims=True)
    if missing is None and absent.any():
        inside = happens[:, starts // length]
        inside[0] &= ~(starts < np.round(rows.first))
        inside[-1] &= ~(starts > np.round(rows.last))
        holes, usual = absent & inside, np.nansum(counts, axis=0) / written.sum(axis=0)
        beyond = ~inside & (((absent & ~inside) @ usual >= FEW) | ~holes.any())[:, None]
        regular = 2 * holes.sum() < written.sum()  # else the rows are rather groups that came together
        lost = absent & regular & (writes_zeros | (usual >= FEW) | beyond)
        for mask, reading, other in (
            (holes & lost, "left out", "zero"),
            (holes & ~lost, "taken as 0", "skip"),
        ):
            if mask.any():
                checks.warn(
                    f"{rows.name}: {mask.sum():,} intervals have no row, though other days have one at that "
                    f"time. They are {reading}; if that is wrong, pass missing_counts={other!r}",
                    UserWarning,
                )
    return spread(np.where(lost, np.nan, counts), starts, width, length)


def spread(table: Array, starts: np.ndarray, width: int, length: int) -> Tally:
    """Spread each column of counts evenly over the `width` seconds from its start, around the clock."""
    from scipy.sparse import coo_array

    bins = starts[:, None] // length + np.arange(width // length + 2)
    overlap = np.minimum(starts[:, None] + width, (bins + 1) * length) - np.maximum(
        starts[:, None], bins * length
    )
    places = np.indices(bins.shape)[0].ravel(), bins.ravel() % (DAY // length)
    shares = coo_array((overlap.clip(0).ravel() / width, places), (len(starts), DAY // length)).tocsr()
    known = ~np.isnan(table)
    open_time = known.any(axis=0).astype(float) @ shares
    covered = np.ones((len(table), DAY // length))
    np.divide(known.astype(float) @ shares, open_time, out=covered, where=open_time > 0)
    return Tally(np.nan_to_num(table) @ shares, covered)


def count_width(seconds: Array) -> int:
    """The length that each count covers, from the spacing of the times of day."""
    starts = np.unique(np.round(seconds).astype(int) % DAY)
    steps = np.diff(starts)
    if not len(steps) and starts[0]:
        raise ValueError(
            "all counts are at one time of day, so their length is unknown; pass count_interval="
        )
    width = int(np.gcd.reduce([DAY, *steps]))
    if width > 60 and 2 * (steps == width).sum() < len(steps):
        message = f"the counts are unevenly spaced; each is taken to cover {width / 60:g} min"
        checks.warn(f"{message}, unless you pass count_interval=", UserWarning)
    return width
