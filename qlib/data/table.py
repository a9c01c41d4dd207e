"""Find the header among a file's rows, and collect the wanted columns."""

import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.data import cells
from qlib.data.sources import MAX_COLUMNS, MAX_ROWS, SAMPLE, Row, Rows, open_rows

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?")
_BROKEN_NUMBER = re.compile(r"(?<!\w)\d|^#|^[-+]?inf", re.IGNORECASE)
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
    "mac_roman",
)

Numbered = list[tuple[int, Row]]


def key(name: Any) -> str:
    """A column name without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", cells.text(str(name)).casefold())


@dataclass
class Table:
    """Raw cells by column name. `rows` holds each row's number in the file, or its label in a DataFrame."""

    name: str
    names: list[str]
    delimiter: str | None = None
    guessed_encoding: str | None = None
    sample: list[Row] = field(default_factory=list)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    def spellings(self, name: str) -> set[str]:
        """How `name` may look here: under a guessed code page, also as if saved in another."""
        found = {name}
        for page in _CODE_PAGES if self.guessed_encoding and not name.isascii() else ():
            try:
                found.add(name.encode(page).decode(self.guessed_encoding or "ascii"))
            except UnicodeError:
                continue
        return found

    def matches(self, name: Any) -> list[str]:
        """The columns that `name` can mean; an exact spelling wins."""
        keys = set(map(key, self.spellings(str(name))))
        return [own for own in self.names if own == str(name)] or [
            own for own in self.names if key(own) in keys
        ]

    def find(self, argument: str, name: Any) -> str:
        """The one column that `name` means."""
        found = self.matches(name)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{argument}={name!r} fits {len(found)} columns of {self.name}; rename one of them"
            )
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

    def keep(self, mask: np.ndarray) -> None:
        self.rows, self.columns = self.rows[mask], {name: raw[mask] for name, raw in self.columns.items()}

    def refuse(self, column: str, bad: np.ndarray, problem: str) -> NoReturn:
        """Name the first cell of `column` in the mask `bad`."""
        index, more = int(np.argmax(bad)), int(bad.sum()) - 1
        cell = self.columns[column][index]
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


def load(
    source: Any,
    choose: Callable[[Table], Iterable[str]],
    hints: Sequence[Any] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    totals: bool = True,
) -> Table:
    """The columns that `choose` picks once it sees the names.

    `hints` are names that mark the header row. With `totals`, rows of totals and comments are left out.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, choose)
    with open_rows(source, encoding, sheet) as file:
        numbered = ((number, row) for number, row in enumerate(file.rows, 1) if _filled(row))
        sample = list(itertools.islice(numbered, SAMPLE))
        if not sample:
            raise ValueError(f"{file.name} is empty")
        if (width := max(len(row) for _, row in sample)) > MAX_COLUMNS:
            raise ValueError(f"{file.name} has {width:,} columns, above the limit of {MAX_COLUMNS:,}")
        position = _header(file, sample, hints, header)
        titles = [" ".join(str(cell).split()) for cell in sample[position][1]] if position >= 0 else []
        body = sample[position + 1 :]
        used = {index for _, row in body for index, cell in enumerate(row) if str(cell).strip()}
        extent = len(titles) if titles and file.delimiter else max(len(titles), max(used, default=-1) + 1)
        titles += [""] * (extent - len(titles))
        places = [(title or str(i + 1), i) for i, title in enumerate(titles) if title or i in used]
        table = Table(file.name, [name for name, _ in places], file.delimiter, file.guessed_encoding)
        table.sample = [row for _, row in body]
        wanted = {name: dict(places)[name] for name in choose(table)}
        limit = places[-1][1] + 1 if file.delimiter else None
        _collect(
            table,
            itertools.chain(body, numbered),
            wanted,
            sample[position][1] if position >= 0 else None,
            limit,
            totals,
        )
    return table


def _from_frame(frame: pd.DataFrame, choose: Callable[[Table], Iterable[str]]) -> Table:
    if len(frame) > MAX_ROWS:
        raise ValueError(f"the DataFrame has {len(frame):,} rows, above the limit of {MAX_ROWS:,}; split it")
    rows = frame.index.to_numpy()
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True) if frame.index.name not in frame else frame
    table = Table("the DataFrame", [str(name).strip() for name in frame.columns], rows=rows)
    for name in choose(table):
        table.columns[name] = frame.iloc[:, table.names.index(name)].astype(object).to_numpy(na_value=None)
    return table


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell != "" and not str(cell).isspace())


def _header(file: Rows, sample: Numbered, hints: Sequence[Any], header: int | None) -> int:
    """The header's position in `sample`, or -1 if the data start at once."""
    numbers, rows = [number for number, _ in sample], [row for _, row in sample]
    if header is not None:
        if checks.integer("header", header) not in [0, *numbers]:
            raise ValueError(
                f"header={header} is not a filled row near the top of {file.name}; rows count from 1"
            )
        return numbers.index(header) if header else -1
    _refuse_pivot(file.name, rows)
    probe = Table(file.name, [], guessed_encoding=file.guessed_encoding)
    scores = []
    for row in rows[:50]:
        probe.names = [cell for cell in row if isinstance(cell, str) and not cells.is_value(cell)]
        scores.append((sum(bool(probe.matches(hint)) for hint in hints), len([n for n in probe.names if n])))
    valued = [any(map(cells.is_value, row)) for row in rows]
    typical = statistics.median_low(map(_filled, itertools.compress(rows, valued) if any(valued) else rows))
    if max(scores)[0] and max(scores)[1] > typical / 2:
        return scores.index(max(scores))
    # Titles and notes are narrower than the data, or stand apart from it.
    full = [i for i, row in enumerate(rows) if _filled(row) > typical / 2]
    start = next((i for n, i in enumerate(full) if all(valued[j] for j in full[n : n + 3])), None)
    if start is None:
        return max(full[:10], key=lambda i: _filled(rows[i]))
    named = [i for i in full if i < start and not valued[i] and not all(map(cells.is_blank, rows[i]))]
    if not named:
        mostly_names = 2 * sum(map(cells.is_value, rows[start])) < sum(map(cells.is_value, rows[-1]))
        return start if mostly_names else -1
    while typical == 1 and len(named) > 1 and _BROKEN_NUMBER.search(str(rows[named[-1]][0])):
        named.pop()  # a bad first cell, which must be reported and not taken for the header
    block = [i for i in named if numbers[named[-1]] - numbers[i] == named[-1] - i]
    if typical == 1 and len(block) > 1:
        taken = f"row {numbers[block[-1]]} ({rows[block[-1]][0]!r})"
        checks.warn(f"{file.name}: {taken} is taken as the header; if it is not, pass header=", UserWarning)
        return block[-1]
    return max(block, key=lambda i: _filled(rows[i]))


def _refuse_pivot(name: str, rows: list[Row]) -> None:
    """A pivot table has a row of days or times where the rows below have counts."""

    def stamps(row: Row) -> int:
        return sum(cells.stamp(cells.text(str(cell))) is not None for cell in row if not str(cell).isdigit())

    for index, row in enumerate(rows[:10]):
        texts = [cells.text(str(cell)) for cell in row]
        days = sum(bool(re.fullmatch(r"(mon|tue|wed|thu|fri|sat|sun)(\w*day)?", text)) for text in texts)
        hours = "8,9,10,11,12,13,14,15" in ",".join(texts) and not cells.is_value(row[0])
        across = stamps(row) >= max(3, _filled(row) - 2) and not cells.is_value(row[0])
        below = [other for other in rows[index + 1 : index + 10] if _filled(other) > 2] if across else []
        across = bool(below) and all(stamps(other) <= 1 for other in below)
        if across or hours or days >= 5 or {"row labels", "column labels"} & set(texts):
            raise ValueError(
                f"{name} looks like a pivot table, with days or times of day across its columns. "
                "read_arrivals reads one with pivot='rows' or pivot='columns', wherever the times are; "
                "to read it as a plain table, give the row of its column names as header="
            )


def _is_units(row: Row) -> bool:
    """Whether a row holds only units, such as (min) or [s], as may stand under the header."""
    texts = [cells.text(str(cell)) for cell in row if not cells.is_blank(cell)]
    return bool(texts) and all(re.fullmatch(r"[(\[]\D*[)\]]", text) or cells.unit_of(text) for text in texts)


def _collect(
    table: Table,
    rows: Iterable[tuple[int, Row]],
    wanted: dict[str, int],
    titles: Row | None,
    limit: int | None,
    totals: bool,
) -> None:
    """Fill `table`, leaving out repeated headers, comments and totals."""
    columns: dict[int, list[Any]] = {index: [] for index in wanted.values()}
    numbers: list[int] = []
    remarks = []
    for number, row in rows:
        first = next((cell for cell in row if cell != ""), "")
        if isinstance(first, str) and not first[:1].isdigit():
            if row == titles:
                continue
            comment = first.startswith(("# ", "```")) or (
                first[:1] == "#" and len(table.names) > _filled(row) == 1
            )
            remark = comment or _SUMMARY.fullmatch(first.strip().lower())
            if (totals and remark) or (not numbers and _is_units(row)):
                remarks.append(number)
                continue
        if limit is not None and len(row) > limit and _filled(row[limit:]):
            raise ValueError(
                f"{table.name}, row {number}: {len(row)} cells under {limit} column names; "
                f"quote any cell that holds {table.delimiter!r}, or name every column"
            )
        numbers.append(number)
        for index, values in columns.items():
            values.append(row[index] if index < len(row) else "")
    if remarks:
        what = f"{len(remarks):,} rows of totals, units or comments are skipped"
        checks.warn(f"{table.name}: {what} (row {', '.join(map(str, remarks[:5]))})", UserWarning)
    table.rows = np.array(numbers, int)
    table.columns = {name: np.array(columns[index], object) for name, index in wanted.items()}
