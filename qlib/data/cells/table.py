"""The cells of the columns that a reader needs, with the means to find a column and to name a bad cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from qlib.common import checks
from qlib.data.cells import spelling

Row = Sequence[Any]

_CODE_PAGES = "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp850 cp932 gbk cp949 mac_roman"


def key(name: Any) -> str:
    """A column name without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", spelling.text(str(name)).casefold())


def cells_of(raw: Any) -> list[Any]:
    """The cells of a column, or of a part of it, as Python values."""
    return list(map(bytes.decode, raw.tolist())) if raw.dtype.kind == "S" else list(raw.tolist())


@dataclass
class Table:
    """Raw cells by column name. `rows` holds each row's number in the file, or its label in a DataFrame."""

    name: str
    names: list[str]
    delimiter: str | None = None
    guessed_encoding: str | None = None
    sample: list[Row] = field(default_factory=list)
    columns: dict[str, Any] = field(default_factory=dict)
    """Arrays, to be read with `cells_of`: short texts are held as UTF-8, in a quarter of the memory."""
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    titles: dict[str, str] = field(default_factory=dict)
    """For each column that shares its title with another, and so has a longer name: that title."""
    positions: dict[str, int] = field(default_factory=dict)
    """Each column's place in a row, from 0."""
    needed: Any = True
    """A mask of the rows in which a bad cell is an error. In the others it is read as unknown."""

    def spellings(self, name: str) -> set[str]:
        """How `name` may look here: under a guessed code page, also as if saved in another."""
        found = {name}
        for page in _CODE_PAGES.split() if self.guessed_encoding and not name.isascii() else ():
            try:
                found.add(name.encode(page).decode(self.guessed_encoding or "ascii"))
            except UnicodeError:
                continue
        return found

    def matches(self, name: Any) -> list[str]:
        """The columns that `name` can mean; an exact spelling wins."""
        keys = set(map(key, self.spellings(str(name))))
        return [own for own in self.names if own == str(name)] or [
            own for own in self.names if keys & {key(own), key(self.titles.get(own, own))}
        ]

    def find(self, argument: str, name: Any) -> str:
        """The one column that `name` means, by its name or by its position from 1."""
        found = self.matches(name) or [own for own, at in self.positions.items() if str(at + 1) == str(name)]
        if len(found) == 1:
            return found[0]
        if found:
            options = " or ".join(map(repr, found[:10]))
            raise ValueError(f"{argument}={name!r} fits {len(found)} columns of {self.name}; name {options}")
        hint = checks.suggestion(str(name), self.names) or "."
        code_page = " If those look garbled, pass encoding=." if self.guessed_encoding else ""
        raise ValueError(
            f"{argument}={name!r} is not a column of {self.name}{hint} It has: {self.listed()}.{code_page}"
        )

    def find_all(self, argument: str, names: Any) -> list[str]:
        """One column, or a date column and a clock column: a pair, or text such as "date,time"."""
        parts = (
            list(names)
            if isinstance(names, list | tuple)
            else [names]
            if self.matches(names)
            else split(names)
        )
        if not 1 <= len(parts) <= 2:
            raise ValueError(f"{argument} must name one column, or a date and a time column, got {names!r}")
        return [self.find(argument, part) for part in parts]

    def listed(self) -> str:
        return ", ".join(map(repr, self.names[:25])) + (", ..." if len(self.names) > 25 else "")

    def part(self, mask: np.ndarray) -> "Table":
        """The rows in `mask`."""
        if mask.all():
            return replace(self, needed=True)
        columns = {name: raw[mask] for name, raw in self.columns.items()}
        return replace(self, rows=self.rows[mask], columns=columns, needed=True)

    def first(self, column: str, mask: np.ndarray) -> Any:
        """The first cell of `column` in `mask`."""
        return cells_of(self.columns[column][[np.argmax(mask)]])[0]

    def check(self, column: str, bad: np.ndarray, problem: str) -> None:
        """Refuse the cells in the mask `bad`, if any is in a needed row."""
        if (bad := bad & self.needed).any():
            self.refuse(column, bad, problem)

    def refuse(self, column: str, bad: np.ndarray, problem: str) -> NoReturn:
        """Name the first cell of `column` in the mask `bad`."""
        cell, index, more = self.first(column, bad), int(np.argmax(bad)), int(bad.sum()) - 1
        shown = repr(cell[:60]) if isinstance(cell, str) else str(cell)
        others = f" ({more:,} more like it)" if more else ""
        raise ValueError(f"{self.name}, row {self.rows[index]}, column {column!r}: {shown} {problem}{others}")

    def warn_of(self, mask: np.ndarray, what: str) -> None:
        if mask.any():
            rows = ", ".join(map(str, self.rows[mask][:5])) + (", ..." if mask.sum() > 5 else "")
            checks.warn(f"{self.name}: {mask.sum():,} {what} (row {rows})", UserWarning)


def split(names: Any) -> list[Any]:
    return (
        list(names)
        if isinstance(names, list | tuple)
        else [part.strip() for part in re.split("[,+]", str(names))]
    )
