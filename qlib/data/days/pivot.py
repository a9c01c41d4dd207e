"""Counts from a pivot table of days by times of day."""

import re
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import columns, spelling
from qlib.data.cells.table import Table
from qlib.data.cells.times import UNIX_ORDINAL
from qlib.data.files.sources import Layout, as_frame, open_rows

_SUMMARY = re.compile(r"\b(totals?|sum|summe|gesamt|average|avg|mean|median)\b(?! of)", re.IGNORECASE)


def unpivot(
    source: Any,
    times_in: str,
    decimal: str | None,
    layout: Layout,
    missing: str | None,
) -> tuple[Array, pd.DataFrame, int]:
    """The times of day in seconds, the counts with a row per day and a column per time, and the lines read.

    Each run of times (one per year, say) under each day's label is one day. Totals and wholly blank days are
    left out; any other blank is no arrivals, as a pivot table shows it, unless `missing` is "skip".
    The days are dated if every label shows its date beyond doubt, with the year above its run if need be.
    """
    if typed := as_frame(source):
        (name, source), delimiter = typed, None
        flat = source if isinstance(source.index, pd.RangeIndex) else source.reset_index()
        rows = [list(flat.columns), *flat.to_numpy(object).tolist()]
    else:
        with open_rows(source, layout) as file:
            name, delimiter, rows = file.name, file.delimiter, [list(row) for row in file.rows]
    width = max(map(len, rows), default=0)
    grid = pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object).fillna("").to_numpy()
    row_numbers, column_numbers = np.indices(grid.shape) + 1
    if times_in == "columns":
        grid, row_numbers, column_numbers = grid.T, row_numbers.T, column_numbers.T
    clocks = [_clocks(labels) for labels in grid.T[:10]]
    label = max(range(len(clocks)), key=lambda index: np.isfinite(clocks[index]).sum(), default=0)
    timed = np.flatnonzero(np.isfinite(clocks[label])) if clocks else np.empty(0, int)
    if len(timed) < 2:
        raise ValueError(
            f"{name} has no times of day in its {times_in}; is pivot={times_in!r} the right way round?"
        )
    beside = grid[:, label + 1 :]
    block = np.ix_(timed, label + 1 + _day_columns(name, beside[: timed[0]], beside[timed]))
    places = [
        f"{row}, column {column}"
        for row, column in zip(row_numbers[block].flat, column_numbers[block].flat, strict=True)
    ]
    table = Table(name, ["counts"], delimiter, columns={"counts": grid[block].ravel()}, rows=np.array(places))
    counts, seconds = (
        columns.counts_in(table, "counts", decimal).reshape(len(timed), block[1].size),
        clocks[label][timed],
    )
    cuts = np.flatnonzero(seconds == seconds[0])[1:]
    runs = np.split(counts, cuts)
    present = [~np.isnan(run).all(axis=0) for run in runs]
    days = int(np.sum(present))
    if not days:
        raise ValueError(f"{name} has no counts beside its times of day")
    blank = sum(int(np.isnan(run[:, kept]).sum()) for run, kept in zip(runs, present, strict=True))
    if blank and missing is None:
        message = f"{name}: {blank:,} blank cells on the {days:,} days count as no arrivals"
        checks.warn(f"{message}; if they are unknown, pass missing_counts='skip'", UserWarning)
    starts, position = np.unique(seconds, return_inverse=True)
    by_day = []
    for run, kept, times in zip(runs, present, np.split(position, cuts), strict=True):
        by_time = pd.DataFrame(run[:, kept]).groupby(times).sum(min_count=int(missing == "skip"))
        by_day.append(by_time.reindex(range(len(starts))).to_numpy().T)
    above = [grid[first - 1, label] for first in timed[[0, *cuts]]]
    dates = [
        _date([*grid[: timed[0], column]], year)
        for year, kept in zip(above, present, strict=True)
        for column in block[1][0][kept]
    ]
    dated = None not in dates and len(set(dates)) == len(dates)
    index = pd.to_datetime(dates, unit="D") if dated else None
    return starts, pd.DataFrame(np.vstack(by_day), index).sort_index(), len(timed)


def _date(headings: list[Any], year: Any) -> int | None:
    """The day, counted from 1970, that one of a column's `headings` names."""
    for heading in headings:
        text = spelling.text(str(heading)).removesuffix(" 00:00:00")
        if re.fullmatch(r"(19|20)\d\d", str(year)) and re.fullmatch(r"\d\d?\W[^\W\d]+|[^\W\d]+\W\d\d?", text):
            text += f" {year}"
        if len(readings := set(spelling.days(text).values())) == 1:
            return readings.pop() - UNIX_ORDINAL
    return None


def _day_columns(name: str, headings: np.ndarray, body: np.ndarray) -> np.ndarray:
    """The columns that hold days: not totals or averages, nor the odd ones where most are headed by a day."""
    titles = [" ".join(map(str, heading)).strip() for heading in headings.T]
    kept = np.array([not _SUMMARY.search(title) for title in titles], bool)
    dated = np.array(
        [bool(re.search(r"\d", own)) or spelling.weekday(own) is not None for own in titles], bool
    )
    if 2 * (kept & dated).sum() >= kept.sum():
        odd = [at for at in np.flatnonzero(kept & ~dated) if titles[at]]
        kept[odd] = False
        if named := [repr(titles[at]) for at in odd if not all(map(spelling.is_blank, body[:, at]))]:
            checks.warn(f"{name}: these name no day, and are left out: {', '.join(named[:5])}", UserWarning)
    return np.flatnonzero(kept)


def _clocks(labels: np.ndarray) -> Array:
    """Seconds after midnight for labels such as 08:00 or 8 AM, or for a run of whole hours; else NaN."""
    texts = [spelling.text(str(label)) for label in labels]
    stamps = [spelling.stamp(text) for text in texts]
    seconds = np.array([found.seconds if found and not found.date else None for found in stamps], float)
    hours = np.array(
        [int(text) if re.fullmatch(r"\d\d?", text) and int(text) <= 24 else None for text in texts], float
    )
    consecutive = np.diff(hours[np.isfinite(hours)]) % 24 == 1
    return 3600 * hours if np.isnan(seconds).all() and len(consecutive) > 2 and consecutive.all() else seconds
