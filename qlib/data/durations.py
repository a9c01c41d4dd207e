"""Durations from a file: one per row, grouped by kind, or as the mean of averages per interval."""

from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import columns, spelling, times, zones
from qlib.data.cells.selection import Selection
from qlib.data.cells.table import Table, split
from qlib.data.cells.times import DAY, Form
from qlib.data.days.counting import Request
from qlib.data.files.loading import load
from qlib.data.files.sources import Layout

_HOUR = 3600


def read_durations(
    source: Any,
    column: str | None = None,
    unit: str | None = None,
    start: Any = None,
    end: Any = None,
    *,
    where: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    zone: str | None = None,
    one_per: str | None = None,
) -> Array:
    """Durations in minutes, from one column or as the difference of two. Blanks are skipped, with a warning.

    Parameters
    ----------
    column
        Holds numbers, or durations such as 0:12:30 or 1h 5min. Not needed if it is the only column.
    unit
        Of bare numbers: ``"ms"``, ``"s"``, ``"min"``, ``"h"``, or ``"excel"`` for a spreadsheet's days. For
        cells like 1:30 it is the unit before the colon.
    start, end
        Hold numbers, clock times, or dates with times (``"date,time"`` names two columns). An end with
        no date of its own may lie past midnight, if the duration is then plausible. Other rows that end
        before they start are left out, with a warning.
    where
        Which rows to use, such as ``"outcome=AGENT and ser_time>0"``, ``"(a=1 or a=2) and end>start"``
        or ``"at>=2024-03-19"``.
    zone
        The IANA zone, such as ``"Europe/Berlin"``, of starts and ends that are written without one. With it,
        a duration across a change to or from summer time is right.
    one_per
        A column of ids, where one customer has several rows. The first row with a duration counts.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, where the dates do not show it.
    decimal, encoding, sheet, header
        As in `read_table`.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"In": ["23:30", "08:00"], "Out": ["00:15", "08:20"]})
    >>> read_durations(log, start="in", end="out")
    array([45., 20.])
    """
    form, layout = Form.checked(unit, date_order, decimal, zone), Layout(encoding, sheet, header)
    table, minutes = _read(source, layout, form, column, start, end, where, one_per=one_per)
    return minutes[_usable(table, minutes, one_per)]


def durations_by_row(asked: Request, column: str, unit: str | None) -> pd.Series:
    """The minutes in `column` of the file that is `asked` for, by the number of each chosen row."""
    form = Form.checked(unit, asked.date_order, asked.decimal, asked.zone)
    table, minutes = _read(
        asked.source, asked.layout, form, column, None, None, asked.where, one_per=asked.one_per
    )
    return pd.Series(minutes, table.rows)[_usable(table, minutes, asked.one_per)]


def read_durations_by(
    source: Any,
    by: str,
    column: str | None = None,
    unit: str | None = None,
    start: Any = None,
    end: Any = None,
    *,
    where: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    zone: str | None = None,
    one_per: str | None = None,
) -> dict[str, Array]:
    """Durations in minutes for each kind in the column `by`, in order of first appearance.

    Kinds that differ only in letter case or spacing are one, named as it is first written. Rows without a
    kind are skipped, with a warning. The other arguments are those of `read_durations`.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"visit": ["First", "Return", "first"], "minutes": [20, 10, 25]})
    >>> read_durations_by(log, "visit", "minutes", "min")
    {'First': array([20., 25.]), 'Return': array([10.])}
    """
    form, layout = Form.checked(unit, date_order, decimal, zone), Layout(encoding, sheet, header)
    table, minutes = _read(source, layout, form, column, start, end, where, by=by, one_per=one_per)
    usable, by = _usable(table, minutes, one_per), table.find("by", by)
    written, codes = columns.factorize(table.columns[by])
    names: dict[str, str] = {}
    kinds = np.array(
        [
            "" if spelling.is_blank(cell) else names.setdefault(spelling.text(str(cell)), str(cell).strip())
            for cell in written
        ],
        object,
    )[codes]
    table.warn_of(usable & (kinds == ""), f"rows with no {by!r} are skipped")
    usable &= kinds != ""
    if not usable.any():
        raise ValueError(f"{table.name} has no kinds in column {by!r}")
    groups = pd.Series(minutes[usable]).groupby(kinds[usable], sort=False)
    return {str(kind): group.to_numpy(copy=True) for kind, group in groups}


def read_mean_duration(
    source: Any,
    column: str,
    count: str,
    unit: str | None = None,
    *,
    where: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> float:
    """The mean duration in minutes, from a report whose rows each give the average of `count` customers.

    The averages in `column` are weighted by their counts. They vary far less than single durations do, so
    such a report tells nothing of the spread. The other arguments are those of `read_durations`.

    Examples
    --------
    >>> import pandas as pd
    >>> report = pd.DataFrame({"Calls": [10, 90], "AHT": [120, 300]})
    >>> read_mean_duration(report, "AHT", "Calls", "s")
    4.7
    """
    form, layout = Form.checked(unit, date_order, decimal), Layout(encoding, sheet, header)
    table, minutes = _read(source, layout, form, column, None, None, where, count=count)
    counts = columns.counts_in(table, table.find("count", count), decimal)
    table.warn_of(np.isnan(minutes + counts) & (counts != 0), "rows with a blank cell are skipped")
    usable = (counts > 0) & ~np.isnan(minutes)
    if not usable.any():
        raise ValueError(f"{table.name} has no row with both a duration and a count above 0 in {count!r}")
    return float(np.average(minutes[usable], weights=counts[usable]))


def _read(
    source: Any, layout: Layout, form: Form, column: Any, start: Any, end: Any, where: Any, **more: Any
) -> tuple[Table, Array]:
    """The chosen rows, with the columns in `more` too, and their minutes, NaN for a blank."""
    if (start is None) != (end is None) or (column is not None and start is not None):
        raise ValueError(f"give either column, or both start and end; got {column=}, {start=} and {end=}")
    selection = Selection(where)

    def timed(table: Table) -> list[list[str]]:
        if start is not None:
            return [table.find_all("start", start), table.find_all("end", end)]
        if column is None and len(table.names) != 1:
            raise ValueError(
                f"say which column of {table.name} to read with column=, or start= and end=: {table.listed()}"
            )
        return [[table.names[0] if column is None else table.find("column", column)]]

    def used(table: Table) -> list[str]:
        others = [table.find(argument, name) for argument, name in more.items() if name is not None]
        return sum(timed(table), selection.columns(table) + others)

    hints = [name for given in (column, start, end) if given is not None for name in (given, *split(given))]
    table = load(source, used, hints, layout)
    table = table.part(selection.mask(table, form))
    names, remedy = timed(table), "where="
    if start is None:
        checks.choice("unit", form.unit or "s", spelling.SECONDS)
        seconds = columns.seconds_in(table, names[0][0], form.unit, form.decimal)
    else:
        seconds, slips = _elapsed(table, names[0], names[1], form)
        table, seconds = table.part(~slips), seconds[~slips]
        if len(names[0]) == len(names[1]) == 1:
            remedy += repr(f"{names[1][0]}>={names[0][0]}")
    table.check(
        names[-1][-1], seconds < 0, f"gives a negative duration; mend it, or leave it out with {remedy}"
    )
    if np.isnan(seconds).all():
        raise ValueError(f"{table.name} has no durations in column {names[-1][-1]!r}")
    return table, seconds / 60


def _usable(table: Table, minutes: Array, one_per: str | None) -> np.ndarray:
    blank = np.isnan(minutes)
    if one_per is None:
        table.warn_of(blank, "rows with a blank cell are skipped")
        return ~blank
    first = columns.first_of_each(table, table.find("one_per", one_per), np.argsort(blank, kind="stable"))
    table.warn_of(first & blank, "rows with a blank cell are skipped")
    return first & ~blank


def _elapsed(table: Table, start: list[str], end: list[str], form: Form) -> tuple[Array, np.ndarray]:
    """Seconds from start to end, and the mask of rows whose clock times are in the wrong order."""
    if len(start) == len(end) == 1 and (typical := times.typical_number(table, start[0], form)) is not None:
        first, last = (columns.numbers_in(table, name, form.decimal) for name in (*start, *end))
        if form.unit != "hhmm":
            unix = times.unix_unit(table, start[0], typical, form.unit)
            scale = (
                spelling.SECONDS[unix]
                if unix
                else columns.unit_seconds(table, start[0], ~np.isnan(first), form.unit)
            )
            table.check(end[0], np.fmax(abs(first), abs(last)) > 1e20, "or its start is too large for a time")
            return (last - first) * scale, np.zeros(len(first), bool)
    begins, ends = times.joined(table, start, form), times.joined(table, end, form)
    blank = begins.blank | ends.blank
    if np.isnan(begins.seconds).all() and np.isnan(ends.seconds).all():
        table.check(
            start[0], ~blank, "has no time of day; name a date and a time column, as in start='date,time'"
        )
    zoned = ~blank & (np.isnan(begins.offset) != np.isnan(ends.offset))
    table.check(end[-1], zoned, "and its start must both have a time zone, or neither")
    clock = np.nan_to_num(ends.seconds) - np.nan_to_num(begins.seconds)
    clock -= np.nan_to_num(ends.offset - begins.offset)
    clock[blank] = np.nan
    readings: list[tuple[Array, Array, Array]] = []
    for order in times.DATE_ORDERS:
        day, last_day = (
            own.days.get(order, own.day if len(own.days) == 1 else None) for own in (begins, ends)
        )
        if (
            day is not None
            and last_day is not None
            and not any(day is a and last_day is b for a, b, _ in readings)
        ):
            # Where both share one date column, the end has no date of its own.
            dated = ~np.isnan(last_day - day) & (not set(start) & set(end))
            wrapped = ~dated & (clock < 0)
            readings.append((day, last_day, clock + DAY * np.where(dated, last_day - day, wrapped)))
    day, _, seconds = readings[0]
    differ = any(not np.array_equal(seconds, other, equal_nan=True) for *_, other in readings[1:])
    if differ or form.zone:
        times.refuse_order(table, start[0], begins)
        times.refuse_order(table, end[0], ends)
    slips = _slips(table, seconds, wrapped, ends.seconds == 0)
    if form.zone:
        began = np.where(np.isnan(begins.offset), DAY * day + begins.seconds, np.nan)
        before = zones.offset_on_clock(began, form.zone)
        early, late = (
            seconds + np.nan_to_num(before - zones.offset_on_clock(began + seconds, form.zone, second_time))
            for second_time in (False, True)
        )
        seconds = np.where(early < 0, late, early)
    return seconds, slips


def _slips(table: Table, seconds: Array, wrapped: np.ndarray, ends_at_zero: np.ndarray) -> np.ndarray:
    """Of the rows whose end shows an earlier clock time than their start, those that did not pass midnight.

    Passing midnight is believed up to 6 hours, or up to three times the longest of the other durations, but
    never beyond 23 hours. An end at 0:00:00 often means "none", and gets no benefit of the 6 hours.
    """
    others = seconds[~wrapped & (seconds >= 0)]
    usual = 3 * np.quantile(others, 0.995) if len(others) >= wrapped.sum() > 0 else np.inf
    slips = wrapped & (seconds > np.clip(usual, np.where(ends_at_zero, _HOUR, 6 * _HOUR), 23 * _HOUR))
    if slips.sum() > max(len(others), (wrapped & ~slips).sum()):
        raise ValueError(
            f"{table.name}: {slips.sum():,} rows end shortly before they start; are start and end swapped? "
            "If they last nearly a day, give each end its own date, as in end='end date,end time'"
        )
    table.warn_of(slips, "rows end before they start, by a slip or swapped times, and are left out")
    table.warn_of(
        wrapped & ~slips & (seconds > DAY / 2),
        "rows end over 12 hours later, past midnight; are start and end swapped?",
    )
    return slips
