"""Durations from a file."""

from typing import Any

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data import cells, columns
from qlib.data.selection import Selection
from qlib.data.table import Table, load, split

_DAY = 86400.0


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
) -> Array:
    """Durations in minutes, from one column or as the difference of two. Blanks are skipped, with a warning.

    Parameters
    ----------
    column
        Holds numbers, or durations such as 0:12:30 or 1h 5min. Not needed if it is the only column.
    unit
        Of bare numbers: ``"s"``, ``"min"``, ``"h"``, or ``"excel"`` for a spreadsheet's days. For cells
        like 1:30 it is the unit before the colon.
    start, end
        Hold numbers, clock times, or dates with times (``"date,time"`` names two columns). An end with
        no date of its own may lie past midnight.
    where
        Which rows to use, such as ``"outcome=AGENT and ser_time>0"``.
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
    if unit is not None:
        unit = checks.choice("unit", cells.unit_of(str(unit).lower()) or unit, cells.SECONDS)
    if date_order is not None:
        checks.choice("date_order", date_order, columns.DATE_ORDERS)
    if (start is None) != (end is None) or (column is not None and start is not None):
        raise ValueError(f"give either column, or both start and end; got {column=}, {start=} and {end=}")
    selection = Selection(where)

    def used(table: Table) -> list[list[str]]:
        if start is not None:
            return [table.find_all("start", start), table.find_all("end", end)]
        if column is None and len(table.names) != 1:
            raise ValueError(
                f"say which column of {table.name} to read with column=, or start= and end=: {table.listed()}"
            )
        return [[table.names[0] if column is None else table.find("column", column)]]

    hints = [name for given in (column, start, end) if given is not None for name in (given, *split(given))]
    table = load(
        source, lambda table: sum(used(table), selection.columns(table)), hints, encoding, sheet, header
    )
    table.keep(selection.mask(table, decimal))
    names = used(table)
    if start is None:
        seconds = columns.seconds_in(table, names[0][0], unit, decimal)
    else:
        seconds = _elapsed(table, names[0], names[1], unit, date_order, decimal)
    if (seconds < 0).any():
        table.refuse(
            names[-1][-1], seconds < 0, "gives a negative duration; mend it, or leave it out with where="
        )
    blank = np.isnan(seconds)
    if blank.all():
        raise ValueError(f"{table.name} has no durations in column {names[-1][-1]!r}")
    table.warn_of(blank, "rows with a blank cell are skipped")
    return seconds[~blank] / 60


def _elapsed(
    table: Table,
    start: list[str],
    end: list[str],
    unit: str | None,
    date_order: str | None,
    decimal: str | None,
) -> Array:
    """Seconds from start to end."""
    if len(start) == len(end) == 1:
        values, other = columns.bare_numbers(table, start[0], decimal)
        if (~np.isnan(values)).sum() > other.sum():
            first, last = (columns.numbers_in(table, name, decimal) for name in (*start, *end))
            return (last - first) * columns.unit_seconds(table, start[0], ~np.isnan(values), unit)
    begins, ends = columns.joined(table, start, date_order), columns.joined(table, end, date_order)
    blank = begins.blank | ends.blank
    if np.isnan(begins.seconds).all() and np.isnan(ends.seconds).all() and not blank.all():
        table.refuse(
            start[0], ~blank, "has no time of day; name a date and a time column, as in start='date,time'"
        )
    zoned = ~blank & (np.isnan(begins.offset) != np.isnan(ends.offset))
    if zoned.any():
        table.refuse(end[-1], zoned, "and its start must both have a time zone, or neither")
    clock = (
        np.nan_to_num(ends.seconds)
        - np.nan_to_num(begins.seconds)
        - np.nan_to_num(ends.offset - begins.offset)
    )
    readings = []
    for order in columns.DATE_ORDERS:
        day, last_day = (times.days.get(order, _only(times)) for times in (begins, ends))
        if day is not None and last_day is not None:
            # Where both share one date column, the end has no date of its own.
            dated = ~np.isnan(last_day - day) & (not set(start) & set(end))
            wrapped = ~blank & ~dated & (clock < 0)
            readings.append(np.where(blank, np.nan, clock + _DAY * np.where(dated, last_day - day, wrapped)))
    if any(not np.array_equal(readings[0], other, equal_nan=True) for other in readings[1:]):
        columns.refuse_order(table, start[0], begins)
        columns.refuse_order(table, end[0], ends)
    table.warn_of(
        wrapped & (clock > -_DAY / 2),
        "rows end over 12 hours later, past midnight; are start and end swapped?",
    )
    return readings[0]


def _only(times: columns.Times) -> Array | None:
    return next(iter(times.days.values())) if len(times.days) == 1 else None
