"""When each row of arrivals happened: its day and time of day, on the clock that the user counts by."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import spelling, times
from qlib.data.cells.table import Table
from qlib.data.cells.times import DAY, Form, Times
from qlib.data.days import coverage

SHARE_BEFORE_STAMP = {"start": 0.0, "middle": 0.5, "end": 1.0}


class Timestamps(NamedTuple):
    day: Array
    """Since 1970 began, or from 0 if not `dated`. NaN for a blank cell, or a bad one that is not needed."""
    seconds: Array
    """After midnight; for a count, at the start of its interval."""
    dated: bool
    width: int | None
    """The seconds that each count covers; None if the rows are arrivals at those very moments."""
    columns: list[str]
    """Those that were read."""


def read(table: Table, time: Any, form: Form, counted: bool, width: int | None, stamp: str) -> Timestamps:
    """The moments in the columns `time`. With `counted`, each row is a count over `width` seconds."""
    names, found = _with_dates(table, table.find_all("time", time), form)
    known = found.known
    if not (known & table.needed).any():
        raise ValueError(f"{table.name} has no arrival times in column {time!r}")
    dated = not np.isnan(found.day[known & table.needed]).all()
    if dated:
        table.check(names[0], known & np.isnan(found.day), "has no date, unlike the other rows")
        times.refuse_order(table, names[0], found)
        if not counted and not np.nansum(found.seconds):
            table.refuse(names[0], known, "has no time of day; name two columns, as in time='date,time'")
    elif form.zone is not None:
        raise ValueError(f"zone needs dates, which {time!r} lacks; name two columns, as in time='date,time'")
    seconds = np.where(known, np.nan_to_num(found.seconds), np.nan)
    clock = pd.unique(seconds[known]) if counted else seconds[known]
    by_hour = times.is_hour(names[-1]) and not (clock % 3600).any()
    if stamp == "start" and (counted or by_hour) and clock.max() == DAY and clock.min() > 0:
        stamp = "end"
        _warn(
            table, "the times run to 24:00, so each is taken as the end of its interval, as with stamp='end'"
        )
    if counted and width is None:
        width = coverage.count_width(clock)
        if stamp == "start" and 60 < width < DAY and (clock % width == width / 2).all():
            _warn(
                table, "each time is taken as its interval's start; if it is the middle, pass stamp='middle'"
            )
        if width < 60 and len(clock) < 0.5 * np.ptp(clock) / width:  # groups that came at odd moments
            width = None
    _doubt(table, names, found, dated, counted, form)
    seconds -= SHARE_BEFORE_STAMP[stamp] * ((width or 0) if counted else 3600)
    if dated:
        seconds = times.on_clock(DAY * found.day + seconds, found.offset, form)
    elif clock.max() <= DAY:
        seconds %= DAY
    day = np.floor(seconds / DAY)  # several times faster than divmod
    seconds -= DAY * day
    if width == DAY and len(gaps := np.diff(np.unique(day[~np.isnan(day)]))) and gaps.min() >= 7:
        _warn(table, "each count is taken as one day's, though the dates lie a week or more apart")
    return Timestamps(day, seconds, dated, width if counted else None, names)


def _warn(table: Table, message: str) -> None:
    checks.warn(f"{table.name}: {message}", UserWarning)


def _with_dates(table: Table, names: list[str], form: Form) -> tuple[list[str], Times]:
    """The times and their columns; times of day alone are joined with the file's date column."""
    found = times.joined(table, names, form)
    needed = found.known & table.needed
    if not needed.any() or not np.isnan(found.day[needed]).all() or (found.seconds[needed] > DAY).any():
        return names, found
    others = [name for name in times.date_columns(table) if name not in names]
    if len(others) > 1:
        raise ValueError(
            f"{names[0]!r} holds no dates; name its date column, as in time='{others[0]},{names[0]}'"
        )
    if others:
        return [others[0], names[0]], times.joined(table, [others[0], names[0]], form)
    if (np.diff(found.seconds[needed]) < -3600).any():
        _warn(
            table,
            f"{names[0]!r} has no dates, so all rows count as one day, though the clock runs back; name a "
            "date column too, as in time='date,time'",
        )
    return names, found


def _doubt(table: Table, names: list[str], found: Times, dated: bool, counted: bool, form: Form) -> None:
    """Warn of the signs that the times do not mean what they are taken to."""
    needed = found.known & table.needed
    seconds, offset = found.seconds[needed], found.offset[needed]
    if dated and form.zone is None and (offset == 0).all():
        _warn(
            table, "the times are in UTC; to count by a local clock, pass zone=, such as zone='Europe/Berlin'"
        )
    if form.zone is not None and form.file_zone is None and np.isnan(offset).any():
        _warn(
            table,
            f"times without a zone are taken to be in {form.zone} already; say which zone they are in with "
            "file_zone=, such as file_zone='UTC'",
        )
    if seconds.min() >= 3600 and seconds.max() < 13 * 3600:
        hours = seconds // 3600
        if ((hours[:-1] == 12) & (hours[1:] == 1) & ~(np.diff(found.day[needed]) > 0)).any():
            _warn(table, "1:00 follows 12:00, and is read as at night; if it is the afternoon, add AM and PM")
    if (
        not counted
        and (np.rint(seconds / 60) * 60 == seconds).all()
        and (number := _numeric_column(table, names))
    ):
        moments, repeats = np.unique(DAY * np.nan_to_num(found.day[needed]) + seconds, return_counts=True)
        steps = np.diff(moments)
        if len(steps) > 1 and np.ptp(repeats) == 0 and (steps == steps.min()).mean() > 0.75:
            _warn(
                table,
                f"there is a row at each even step of {steps.min() / 60:g} min, and each is taken as one "
                f"arrival; if the rows are intervals, name the column of counts, as in count={number!r}",
            )


def _numeric_column(table: Table, besides: list[str]) -> str | None:
    """The first column that could hold counts."""
    for name, at in table.positions.items():
        texts = [spelling.text(str(row[at])) for row in table.sample if len(row) > at]
        if name not in besides and 2 * sum(bool(spelling.number(text)) for text in texts) > len(texts):
            return name
    return None
