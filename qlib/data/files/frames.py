"""A whole file as a DataFrame."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.data.cells import columns, spelling, times
from qlib.data.cells.table import Table, cells_of
from qlib.data.files.loading import load
from qlib.data.files.sources import Layout, as_frame


def read_table(
    source: Any,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """The table in `source`, without titles, empty rows or totals.

    A column of numbers becomes numeric, and one of unambiguous dates becomes datetimes. Any other stays
    text, as do codes with leading zeros. A DataFrame comes back as a copy. Columns that share a title are
    told apart by the group above them ("North Visits") or by a number ("Labels 1", "Labels 2").

    Parameters
    ----------
    decimal
        ``"."`` or ``","``, where a number like 1,234 leaves it open.
    encoding
        Of a text file that is neither UTF-8 nor UTF-16, such as ``"cp1251"``. The guess is Windows-1252.
    sheet
        The sheet's name, if a workbook has data on several; or the file's, if a zip archive holds several.
    header
        The row of the column names, counted from 1; 0 if there is none, and the names are "1", "2", ...
    """
    if typed := as_frame(source):
        return typed[1].copy()
    table = load(source, lambda table: table.names, (), Layout(encoding, sheet, header))
    if table.guessed_encoding:
        message = f"{table.name} is not UTF-8, and is read as {table.guessed_encoding}"
        checks.warn(f"{message}; if letters look wrong, pass encoding=", UserWarning)
    return pd.DataFrame({name: _typed(table, name, decimal) for name in table.names}, copy=False)


def _typed(table: Table, name: str, decimal: str | None) -> Any:
    """The column in its own type. Its cells are taken out of `table`, to free their memory."""
    table = replace(table, columns={name: (raw := table.columns.pop(name))})
    first = next(
        (c for at in range(len(raw)) for c in cells_of(raw[at : at + 1]) if not spelling.is_blank(c)), 0
    )
    if spelling.is_value(first):
        other = np.ones(1, bool)
        if spelling.is_number(first) or spelling.number(spelling.text(str(first))):
            values, other = columns.bare_numbers(table, name, decimal)
        if other.any():
            if (dates := _dates(table, name)) is not None:
                return dates
        elif not _are_codes(raw, values):
            return values.astype(int) if (values == np.round(values)).all() else values
    written, codes = columns.factorize(
        raw if raw.dtype.kind == "S" else np.array(list(map(str, raw)), object)
    )
    return pd.array([cell.strip() or None for cell in written], dtype="str")[codes]


def _are_codes(raw: np.ndarray, values: np.ndarray) -> bool:
    """Leading zeros, and more digits than a float holds, mark a code and not a quantity."""
    texts = raw if raw.dtype.kind == "S" else np.array([str(cell)[:20].encode() for cell in raw], "S")
    padded = texts[texts.astype("S1") == b"0"]
    return bool((np.abs(values) > 2**53).any() or (np.strings.isdigit(padded) & (padded != b"0")).any())


def _dates(table: Table, name: str) -> Any:
    try:
        found = times.times_in(table, name, times.Form())
    except ValueError:
        return None
    if len(found.days) > 1 or np.isnan(found.day[~found.blank]).any() or not np.isnan(found.offset).all():
        return None
    moments = np.nan_to_num(found.seconds, copy=False)
    moments += times.DAY * found.day
    moments *= 1e6
    return np.round(moments, out=moments).astype("M8[us]")
