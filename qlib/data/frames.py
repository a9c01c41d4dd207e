"""A whole file as a DataFrame."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.data import cells, columns
from qlib.data.table import Table, load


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
    text, as do codes with leading zeros. A DataFrame comes back as a copy.

    Parameters
    ----------
    decimal
        ``"."`` or ``","``, where a number like 1,234 leaves it open.
    encoding
        Of a text file that is neither UTF-8 nor UTF-16, such as ``"cp1251"``. The guess is Windows-1252.
    sheet
        The sheet's name, if a workbook has data on several.
    header
        The row of the column names, counted from 1; 0 if there is none, and the names are "1", "2", ...
    """
    if isinstance(source, pd.DataFrame):
        return source.copy()

    def every(table: Table) -> list[str]:
        if len(set(table.names)) < len(table.names):
            twice = next(name for name in table.names if table.names.count(name) > 1)
            raise ValueError(f"{table.name} has two columns named {twice!r}; rename one")
        return table.names

    table = load(source, every, (), encoding, sheet, header)
    if table.guessed_encoding:
        message = f"{table.name} is not UTF-8, and is read as {table.guessed_encoding}"
        checks.warn(f"{message}; if letters look wrong, pass encoding=", UserWarning)
    return pd.DataFrame({name: _typed(table, name, decimal) for name in table.names})


def _typed(table: Table, name: str, decimal: str | None) -> Any:
    raw = table.columns[name]
    first = next((cell for cell in raw if not cells.is_blank(cell)), 0)
    if cells.is_value(first):
        values, other = columns.bare_numbers(table, name, decimal)
        # Leading zeros and digits beyond a float's mark a code, not a quantity.
        coded = (np.abs(values) > 2**53).any() or any(
            str(cell)[:1] == "0" and str(cell).isdigit() and len(str(cell)) > 1 for cell in pd.unique(raw)
        )
        if not other.any() and not coded:
            return values.astype(int) if (values == np.round(values)).all() else values
        if other.any() and (dates := _dates(table, name)) is not None:
            return dates
    return pd.array([_as_text(cell) for cell in raw], dtype="str")


def _dates(table: Table, name: str) -> Any:
    try:
        times = columns.times_in(table, name, None)
    except ValueError:
        return None
    day, *others = times.days.values()
    if others or np.isnan(day[~times.blank]).any() or not np.isnan(times.offset).all():
        return None
    seconds = 86400 * (day - datetime.date(1970, 1, 1).toordinal()) + np.nan_to_num(times.seconds)
    return pd.to_datetime(np.round(1e6 * seconds), unit="us").as_unit("us")


def _as_text(cell: Any) -> str | None:
    return str(cell).strip() or None
