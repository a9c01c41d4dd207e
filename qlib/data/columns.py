"""Whole columns as numbers, durations or points in time. A column's other cells settle an ambiguous one."""

import datetime
import math
import numbers
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data import cells
from qlib.data.table import Table

DATE_ORDERS = ("ymd", "dmy", "mdy")
EXCEL_ORIGIN = datetime.date(1899, 12, 30).toordinal()


def distinct(table: Table, column: str) -> tuple[list[Any], np.ndarray]:
    """The column's distinct cells (text made plain, blanks as None), and each row's index among them."""
    codes, uniques = pd.factorize(table.columns[column], use_na_sentinel=False)
    plain = [
        None if cells.is_blank(cell) else cells.text(cell) if isinstance(cell, str) else cell
        for cell in uniques
    ]
    return plain, codes


def _is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def bare_numbers(table: Table, column: str, decimal: str | None) -> tuple[Array, np.ndarray]:
    """The cells that are numbers (NaN elsewhere), and the mask of cells that are neither that nor blank."""
    uniques, codes = distinct(table, column)
    pairs = np.full((len(uniques), 2), np.nan)
    for index, cell in enumerate(uniques):
        if isinstance(cell, str):
            readings = cells.number(cell)
            pairs[index] = readings.get(".", np.nan), readings.get(",", np.nan)
        elif _is_number(cell):
            pairs[index] = cell
    pairs[np.isinf(pairs)] = np.nan
    point, comma = pairs[:, 0], pairs[:, 1]
    values: Array = np.where(np.isnan(point), comma, point)
    unclear = np.abs(point - comma) > 0
    if decimal is not None:
        values = point if checks.choice("decimal", decimal, (".", ",")) == "." else comma
    elif unclear.any():
        marks = {
            mark
            for mark, other in ((".", comma), (",", point))
            if (np.isnan(other) & ~np.isnan(values)).any()
        }
        marks = marks or _usual_marks(table, uniques[int(np.argmax(unclear))], bool((point == comma).any()))
        if len(marks) != 1:
            problem = (
                "may hold a decimal mark or a thousands separator; say which with decimal='.' or decimal=','"
            )
            table.refuse(column, unclear[codes], problem)
        values = np.where(unclear, point if marks == {"."} else comma, values)
    blank = np.array([cell is None for cell in uniques], bool)
    return values[codes], (np.isnan(values) & ~blank)[codes]


def _usual_marks(table: Table, example: str, among_whole_numbers: bool) -> set[str]:
    """The decimal mark of the file's other columns or, failing that, the one that goes with its delimiter."""
    readings = (
        cells.number(cells.text(cell)) for row in table.sample for cell in row if isinstance(cell, str)
    )
    marks = {mark for found in readings if len(found) == 1 for mark in found}
    usual = "," if table.delimiter == ";" else "."
    typical = table.delimiter == "," if among_whole_numbers else usual in example
    if not marks and typical:
        return {usual}
    return marks


def numbers_in(table: Table, column: str, decimal: str | None) -> Array:
    """The column as floats, with NaN for blanks."""
    values, other = bare_numbers(table, column, decimal)
    if other.any():
        table.refuse(column, other, "is not a number")
    return values


def counts_in(table: Table, column: str, decimal: str | None) -> Array:
    """The column as counts, with NaN for blanks. Among whole counts, 1,200 and 1.200 are whole too."""
    if decimal is None:
        readings = [cells.number(cell) for cell in distinct(table, column)[0] if isinstance(cell, str)]
        for mark in ".,":
            whole = all(found.get(mark, 0.5) % 1 == 0 for found in readings)
            if whole and any(found.get(".") == found.get(",") for found in readings):
                decimal = mark
    counts = numbers_in(table, column, decimal)
    if (counts < 0).any():
        table.refuse(column, counts < 0, "is a negative count")
    return counts


def _parse(
    table: Table, column: str, mask: np.ndarray, parser: Callable[[Any], Any]
) -> tuple[list[Any], np.ndarray]:
    uniques, codes = distinct(table, column)
    needed = np.bincount(codes[mask], minlength=len(uniques)) > 0
    return [
        parser(cell) if need and cell is not None else None
        for cell, need in zip(uniques, needed, strict=True)
    ], codes


def unit_seconds(table: Table, column: str, bare: np.ndarray, unit: str | None) -> float:
    """Seconds per bare number. The unit is never guessed: a wrong one makes a load 60 times too high."""
    if not bare.any():
        return 1.0
    named = cells.unit_of(re.split(r"[\W_]+", column.lower().strip(" )]."))[-1])
    if unit is None:
        hint = f" (its name suggests unit={named!r})" if named else ""
        table.refuse(column, bare, f"has no unit; pass unit='s', 'min', 'h' or 'excel'{hint}")
    if named not in (None, unit):
        checks.warn(
            f"{table.name}: column {column!r} is read with unit={unit!r}, against its name", UserWarning
        )
    return cells.SECONDS[unit]


def _span(cell: Any) -> dict[str, float]:
    if isinstance(cell, datetime.timedelta):
        return {"": cell.total_seconds()}
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a spreadsheet's 24 hours and more
        return {"": (cell - datetime.datetime(1899, 12, 31)).total_seconds()}
    return cells.span(str(cell))


def seconds_in(table: Table, column: str, unit: str | None, decimal: str | None) -> Array:
    """The column as durations in seconds, with NaN for blanks."""
    values, other = bare_numbers(table, column, decimal)
    spans, codes = _parse(table, column, other, _span)
    bad = np.array([found == {} for found in spans], bool)[codes]
    if bad.any():
        table.refuse(column, bad, "is not a duration, such as 12.5 or 0:12:30")
    values = values * unit_seconds(table, column, ~np.isnan(values), unit)
    short = np.array([bool(found) and "h" in found for found in spans], bool)[codes]
    if short.any() and unit not in ("h", "min"):
        table.refuse(column, short, "may be h:mm or m:ss; pass unit='h' for h:mm, or unit='min' for m:ss")
    if unit == "min":
        table.warn_of(short, "cells like 1:30 are read as m:ss; pass unit='h' if they are h:mm")
    spelled = np.array([found.get("", found.get(unit)) if found else math.nan for found in spans], float)
    return np.where(other, spelled[codes], values)


class Times(NamedTuple):
    """Per row, NaN where absent: seconds after midnight, the zone's offset, and the day's ordinal."""

    seconds: Array
    offset: Array
    days: dict[str, Array]
    """One entry for each date order that fits every cell and gives other days."""
    blank: np.ndarray


def _stamp(cell: Any) -> cells.Stamp | bool:
    if isinstance(cell, datetime.timedelta):
        return cells.Stamp(None, cell.total_seconds())
    if _is_number(cell) and float(cell).is_integer():
        cell = int(cell)
    found = cells.stamp(str(cell))
    # Spreadsheets hang a bare clock time on their day zero.
    return (
        (found._replace(date=None) if found.date in ("1899-12-30", "1899-12-31") else found)
        if found
        else False
    )


def times_in(table: Table, column: str, date_order: str | None, mask: np.ndarray | None = None) -> Times:
    """The column, or its rows in `mask`, as dates, clock times or both."""
    stamps, codes = _parse(table, column, np.ones(len(table.rows), bool) if mask is None else mask, _stamp)
    bad = np.array([found is False for found in stamps], bool)[codes]
    if bad.any():
        bare = cells.number(cells.text(str(table.columns[column][np.argmax(bad)])))
        remedy = "; for bare numbers pass unit='s', 'min', 'h' or 'excel'" if bare else ""
        table.refuse(column, bad, f"is not a date or time, such as 2024-03-28 14:05{remedy}")
    seconds, offset = (
        np.array([found[1:] if found else (None, None) for found in stamps], float).reshape(-1, 2).T
    )
    date_codes, dates = pd.factorize(np.array([found.date if found else None for found in stamps], object))
    readings = [cells.days(date) for date in dates]
    fitting = [
        order
        for order in ([date_order] if date_order else DATE_ORDERS)
        if all(order in found for found in readings)
    ]
    if not fitting:
        order = date_order or max(DATE_ORDERS, key=lambda order: sum(order in found for found in readings))
        misfits = np.array([order not in found for found in readings] + [False])
        table.refuse(column, misfits[date_codes][codes], f"is not a date in the order {order!r}")
    if len(fitting) > 1 and not all(date.isdigit() for date in dates):
        # By custom a two-digit year comes last, and dotted dates put the day first.
        dotted = "dmy" in fitting and all("." in date for date in dates)
        fitting = ["dmy"] if dotted else [order for order in fitting if order != "ymd"]
    ordinals = {tuple(found[order] for found in readings): order for order in fitting}
    days = {order: np.array([*found, np.nan])[date_codes][codes] for found, order in ordinals.items()}
    return Times(
        seconds[codes], offset[codes], days, np.array([found is None for found in stamps], bool)[codes]
    )


def joined(table: Table, names: list[str], date_order: str | None) -> Times:
    """Points in time from one column, or from a date column and a clock column in either order."""
    parts = [times_in(table, name, date_order) for name in names]
    if len(parts) == 1:
        return parts[0]
    date, clock = sorted(parts, key=lambda part: np.nansum(part.seconds))
    if (
        np.isnan(next(iter(date.days.values()))[~date.blank]).any()
        or np.isnan(clock.seconds[~clock.blank]).any()
    ):
        raise ValueError(
            f"{table.name}: of the columns {names}, one must hold dates and the other clock times"
        )
    return Times(clock.seconds, clock.offset, date.days, date.blank | clock.blank)


def refuse_order(table: Table, column: str, times: Times) -> None:
    """Refuse dates that can be read in more than one order."""
    first, *others = times.days.values()
    if others:
        options = " or ".join(f"date_order={order!r}" for order in times.days)
        problem = f"is an ambiguous date: the day or the month may come first; pass {options}"
        table.refuse(column, np.abs(first - others[0]) > 0, problem)
