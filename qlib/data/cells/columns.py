"""Whole columns as text, numbers or durations. A column's other cells settle an ambiguous one."""

import datetime
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import shapes, spelling
from qlib.data.cells.table import Table, cells_of


def factorize(raw: Any) -> tuple[list[Any], np.ndarray]:
    """The distinct cells in order of appearance, and each row's index among them."""
    known: dict[Any, int] = {}
    codes = np.empty(len(raw), np.int32)
    for start in range(0, len(raw), 1 << 16):
        block = slice(start, start + (1 << 16))
        found, uniques = pd.factorize(raw[block].astype(object), use_na_sentinel=False)
        codes[block] = np.array([known.setdefault(cell, len(known)) for cell in uniques])[found]
    return (cells_of(np.array(list(known), raw.dtype)) if raw.dtype.kind == "S" else list(known)), codes


def distinct(table: Table, column: str) -> tuple[list[str], np.ndarray]:
    """The column's distinct cells as plain text, "" for a blank, and each row's index among them."""
    uniques, codes = factorize(table.columns[column])
    return ["" if spelling.is_blank(cell) else spelling.text(str(cell)) for cell in uniques], codes


def first_of_each(table: Table, column: str, order: np.ndarray) -> np.ndarray:
    """A mask of the rows that come first in `order`, a list of rows, among those with the same id.

    The ids are in `column`. Letter case matters in them, and a row without one stands for itself.
    """
    uniques, codes = factorize(table.columns[column])
    ids = [None if spelling.is_blank(cell) else str(cell).strip() for cell in uniques]
    codes = pd.factorize(np.array(ids, object))[0][codes][order]
    first = np.zeros(len(table.rows), bool)
    first[order] = ~pd.Series(codes).duplicated().to_numpy() | (codes < 0)
    return first


def bare_numbers(
    table: Table, column: str, decimal: str | None, counts: bool = False
) -> tuple[Array, np.ndarray]:
    """The cells that are numbers (NaN elsewhere), and the mask of cells that are neither that nor blank.

    With `counts`, 1,200 and 1.200 are whole numbers if the other cells are.
    """
    point, comma, blank = shapes.numbers(table.columns[column])
    values: Array = np.where(np.isnan(point), comma, point)
    unclear = (point < comma) | (point > comma)
    if counts and decimal is None and unclear.any() and (point == comma).any():
        whole = [reading for reading in (point, comma) if (reading[~np.isnan(values)] % 1 == 0).all()]
        if whole:
            values, unclear = max(whole, key=np.nansum), np.zeros_like(unclear)
    if decimal is not None:
        values = point if checks.choice("decimal", decimal, (".", ",")) == "." else comma
    elif unclear.any():
        marks = {
            mark
            for mark, other in ((".", comma), (",", point))
            if (np.isnan(other) & ~np.isnan(values)).any()
        }
        example = table.first(column, unclear)
        marks = marks or _usual_marks(table, example, bool((point == comma).any()))
        if len(marks) != 1:
            problem = (
                "may hold a decimal mark or a thousands separator; say which with decimal='.' or decimal=','"
            )
            table.check(column, unclear, problem)
        values[unclear] = (point if marks == {"."} else comma)[unclear] if len(marks) == 1 else np.nan
    return values, np.isnan(values) & ~blank


def _usual_marks(table: Table, example: str, among_whole_numbers: bool) -> set[str]:
    """The decimal mark of the file's other columns or, failing that, the one that goes with its delimiter."""
    readings = (
        spelling.number(spelling.text(cell)) for row in table.sample for cell in row if isinstance(cell, str)
    )
    marks = {mark for found in readings if len(found) == 1 for mark in found}
    usual = "," if table.delimiter == ";" else "."
    typical = table.delimiter == "," if among_whole_numbers else usual in example
    if not marks and typical:
        return {usual}
    return marks


def numbers_in(table: Table, column: str, decimal: str | None, counts: bool = False) -> Array:
    """The column as floats, with NaN for blanks."""
    values, other = bare_numbers(table, column, decimal, counts)
    table.check(column, other, "is not a number")
    return values


def counts_in(table: Table, column: str, decimal: str | None) -> Array:
    """The column as counts, with NaN for blanks."""
    counts = numbers_in(table, column, decimal, counts=True)
    table.check(column, counts < 0, "is a negative count")
    table.check(column, counts > 1e15, "is too large for a count")
    return counts


def unit_seconds(table: Table, column: str, bare: np.ndarray, unit: str | None) -> float:
    """Seconds per bare number. The unit is never guessed: a wrong one makes a load 60 times too high."""
    if not bare.any():
        return 1.0
    named = spelling.unit_of(re.split(r"[\W_]+", column.lower().strip(" )]."))[-1])
    if unit is None:
        hint = f" (its name suggests unit={named!r})" if named else ""
        table.refuse(column, bare, f"has no unit; pass unit='s', 'min', 'h' or 'excel'{hint}")
    if named not in (None, unit):
        checks.warn(
            f"{table.name}: column {column!r} is read with unit={unit!r}, against its name", UserWarning
        )
    return spelling.SECONDS[unit]


def _span(cell: Any) -> dict[str, float]:
    if isinstance(cell, datetime.timedelta):
        return {"": cell.total_seconds()}
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a spreadsheet's 24 hours and more
        return {"": (cell.replace(tzinfo=None) - datetime.datetime(1899, 12, 31)).total_seconds()}
    return spelling.span(spelling.text(str(cell)))


def seconds_in(table: Table, column: str, unit: str | None, decimal: str | None) -> Array:
    """The column as durations in seconds, with NaN for blanks."""
    values, other = bare_numbers(table, column, decimal)
    uniques, codes = factorize(table.columns[column][other])
    spans = list(map(_span, uniques))

    def rows(per_span: list[bool]) -> np.ndarray:
        mask = other.copy()
        mask[other] = np.array(per_span, bool)[codes]
        return mask

    table.check(column, rows([not found for found in spans]), "is not a duration, such as 12.5 or 0:12:30")
    with np.errstate(over="ignore"):
        values = values * unit_seconds(table, column, ~np.isnan(values), unit)
    short = rows(["min" in found for found in spans])
    if unit not in ("h", "min"):
        table.check(column, short, "may be h:mm or m:ss; pass unit='h' for h:mm, or unit='min' for m:ss")
    if unit == "min":
        table.warn_of(short, "cells like 1:30 are read as m:ss; pass unit='h' if they are h:mm")
    values[other] = np.array([found.get(unit or "", found.get("", math.nan)) for found in spans])[codes]
    table.check(column, np.isinf(values), "is too large for a duration")
    return values
