"""Collect the wanted columns of a file, without its titles, repeated headers, comments and totals."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.data.cells.spelling import is_number
from qlib.data.cells.table import Row, Table, cells_of
from qlib.data.files.delimited import Records
from qlib.data.files.header import filled, find_header, groups_above, is_units, name_columns, titles_of
from qlib.data.files.sources import MAX_COLUMNS, MAX_ROWS, SAMPLE, Layout, as_frame, open_rows

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?")
_SUMMARY_STARTS = ("gra", "sub", "tot", "sum", "ges", "ave", "mea")
_GLANCE = 16
"""The bytes that are kept of a cell that is only looked at."""
_SHORT = 64
"""A column of cells up to this long is held as bytes of one width."""


def load(
    source: Any,
    choose: Callable[[Table], Iterable[str]],
    hints: Sequence[Any] = (),
    layout: Layout | None = None,
    totals: bool = True,
) -> Table:
    """The columns that `choose` picks once it sees the names.

    `hints` are names that mark the header row. With `totals`, rows of totals and comments are left out.
    """
    if typed := as_frame(source):
        return _from_frame(*typed, choose)
    layout = layout or Layout()
    with open_rows(source, layout) as file:
        sample = list(
            itertools.islice(((n, row) for n, row in enumerate(file.rows, 1) if filled(row)), SAMPLE)
        )
        if not sample:
            raise ValueError(f"{file.name} is empty")
        if (width := max(len(row) for _, row in sample)) > MAX_COLUMNS:
            raise ValueError(f"{file.name} has {width:,} columns, above the limit of {MAX_COLUMNS:,}")
        position = find_header(file, sample, hints, layout)
        heading = sample[position][1] if position >= 0 else []
        body, groups = sample[position + 1 :], groups_above(sample, position)
        titles = [own or above for own, above in zip(titles_of(heading), groups + [""] * width, strict=False)]
        used = {index for _, row in body for index, cell in enumerate(row) if str(cell).strip()}
        extent = len(titles) if titles and file.delimiter else max(len(titles), max(used, default=-1) + 1)
        titles += [""] * (extent - len(titles))
        table = Table(file.name, [], file.delimiter, file.guessed_encoding, [row for _, row in body])
        name_columns(table, {i: t or str(i + 1) for i, t in enumerate(titles) if t or i in used}, groups)
        collector = _Collector(table, list(choose(table)), heading, titles, totals)
        collector.add_rows(body)
        if file.records is None:
            collector.add_rows(enumerate(file.rows, sample[-1][0] + 1))
        else:
            collector.add_blocks(file.records)
        collector.finish()
    return table


def _from_frame(name: str, frame: pd.DataFrame, choose: Callable[[Table], Iterable[str]]) -> Table:
    if len(frame) > MAX_ROWS:
        raise ValueError(f"{name} has {len(frame):,} rows, above the limit of {MAX_ROWS:,}; split it")
    table = Table(name, [], rows=frame.index.to_numpy())
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True) if frame.index.name not in frame else frame
    titles = [
        " ".join(map(str, title)) if isinstance(title, tuple) else str(title) for title in frame.columns
    ]
    name_columns(table, dict(enumerate(map(str.strip, titles))))
    head = frame.head(SAMPLE).to_numpy(object)
    table.sample = [[cell if is_number(cell) else "" for cell in row] for row in head]
    for column in choose(table):
        values = frame.iloc[:, table.positions[column]]
        if values.dtype.kind == "M":
            table.columns[column] = pd.DatetimeIndex(values)
        elif isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
            table.columns[column] = values.to_numpy()
        else:
            table.columns[column] = values.astype(object).to_numpy(na_value=None)
    return table


class _Collector:
    """Fills `table` with the cells of the `wanted` columns. `heading` is the header's row as written."""

    def __init__(
        self, table: Table, wanted: list[str], heading: Row, titles: list[str], totals: bool
    ) -> None:
        self._table, self._heading, self._totals = table, heading, totals
        self._width = max(table.positions.values()) + 1
        self._wanted = {name: table.positions[name] for name in wanted}
        self._ranges = {at for at in self._wanted.values() if _is_range(at, titles, table.sample)}
        self._pieces: dict[str, list[np.ndarray]] = {name: [] for name in wanted}
        self._numbers: list[np.ndarray] = []
        self._remarks: list[int] = []
        self._started = False

    def add_rows(self, rows: Iterable[tuple[int, Row]]) -> None:
        numbers = []
        columns: dict[int, list[Any]] = {at: [] for at in self._wanted.values()}
        for number, row in rows:
            if self._is_data(number, row):
                self._started = True
                numbers.append(number)
                for at, column in columns.items():
                    column.append(
                        " ".join(map(str, row[at : at + 3]))
                        if at in self._ranges
                        else row[at]
                        if at < len(row)
                        else ""
                    )
        self._numbers.append(np.array(numbers, np.int32))
        for name, at in self._wanted.items():
            short = all(isinstance(c, str) and len(c) <= _SHORT and c[-1:] != "\0" for c in columns[at])
            self._pieces[name].append(
                np.array([cell.encode() for cell in columns[at]], "S")
                if short
                else np.array(columns[at], object)
            )

    def _is_data(self, number: int, row: Row) -> bool:
        table, first = self._table, next((cell for cell in row if cell != ""), "")
        if isinstance(first, str) and not first[:1].isdigit():
            if row == self._heading or not (first.strip() or filled(row)):
                return False
            comment = first.startswith(("# ", "```")) or (
                first[:1] == "#" and len(table.names) > filled(row) == 1
            )
            remark = comment or _SUMMARY.fullmatch(first.strip().lower())
            if (self._totals and remark) or (not self._started and is_units(row)):
                self._remarks.append(number)
                return False
        if table.delimiter and len(row) > self._width and filled(row[self._width :]):
            raise ValueError(
                f"{table.name}, row {number}: {len(row)} cells under {self._width} column names; "
                f"quote any cell that holds {table.delimiter!r}, or name every column"
            )
        return True

    def add_blocks(self, records: Records) -> None:
        """Take each block whole if `add_rows` would keep all its rows as they are."""
        widths = [_GLANCE] * self._width
        for at in self._wanted.values():
            sample = (len(row[at].encode()) for row in self._table.sample if at < len(row))
            widths[at] += max(sample, default=0) // 8 * 8
        for block in records.blocks():
            columns = self._uncut(records, block, widths) if self._started and not self._ranges else None
            if columns is None or not self._all_data(columns):
                self.add_rows(records.rows(block))
                continue
            first, records.count = records.count + 1, records.count + len(columns[0])
            self._numbers.append(np.arange(first, records.count + 1, dtype=np.int32))
            for name, at in self._wanted.items():
                width = next((w for w in range(widths[at], 8, -8) if _longer(columns[at], w - 8).any()), 8)
                self._pieces[name].append(columns[at].astype(f"S{width}"))

    def _uncut(self, records: Records, block: str, widths: list[int]) -> list[np.ndarray] | None:
        """The block's columns, with `widths` doubled until no wanted cell is cut."""
        while max(widths) <= 8 * _SHORT and (columns := records.columns(block, widths)):
            cut = {at for at in self._wanted.values() if _longer(columns[at], widths[at] - 1).any()}
            if not cut:
                return columns
            for at in cut:
                widths[at] *= 2
        return None

    def _all_data(self, columns: list[np.ndarray]) -> bool:
        if any((column != b"").any() for column in columns[self._width :]):
            return False
        first = columns[0]
        for column in columns[1:]:
            if not (empty := _initials(first) == 0).any():
                break
            first = np.where(empty, column, first)
        title = next((str(cell).encode()[:_GLANCE] for cell in self._heading if cell != ""), b"")
        if (first[_initials(first) == (title or b"\0")[0]].astype(f"S{_GLANCE}") == title).any():
            return False
        # Few cells start as a remark does, so their starts are looked at first.
        odd = _initials(first) - ord("0") > 9
        codes, starts = pd.factorize(first[odd].astype("S4").view(np.uint32))
        texts = [start.decode(errors="ignore").lower() for start in starts.view("S4")]
        odd[odd] = np.array([not t[:1].isalnum() or t.startswith(_SUMMARY_STARTS) for t in texts], bool)[
            codes
        ]
        lonely = len(columns) > 1 and (np.strings.strip(columns[1][odd]) == b"").any()
        marks = ("#" if lonely else "# ", "```")
        return not any(
            not text.strip() or text.startswith(marks) or _SUMMARY.fullmatch(text.strip().lower())
            for text in (cell.decode(errors="ignore") for cell in set(first[odd].tolist()))
        )

    def finish(self) -> None:
        table, remarks = self._table, self._remarks
        if remarks:
            what = f"{len(remarks):,} rows of totals, units or comments are skipped"
            checks.warn(f"{table.name}: {what} (row {', '.join(map(str, remarks[:5]))})", UserWarning)
        table.rows = np.concatenate(self._numbers)
        for name in self._wanted:
            pieces = self._pieces.pop(name)
            if any(piece.dtype.kind != "S" or piece.itemsize > 2 * _SHORT for piece in pieces):
                pieces = [np.array(cells_of(piece), object) for piece in pieces]
            table.columns[name] = np.concatenate(pieces)


def _initials(column: np.ndarray) -> np.ndarray:
    """Each cell's first byte, or 0 if it is empty."""
    return column.view(np.uint8)[:: column.itemsize]


def _longer(column: np.ndarray, length: int) -> np.ndarray:
    """A mask of the cells with more than `length` bytes."""
    if length >= column.itemsize:
        return np.zeros(len(column), bool)
    return column.view(np.uint8)[length :: column.itemsize] != 0


def _is_range(at: int, titles: list[str], sample: list[Row]) -> bool:
    """Whether a range of times fills three cells under one title, as in 1:00, -, 2:00PM."""
    dashes = sum(len(row) > at + 2 and row[at + 1] == "-" and ":" in str(row[at + 2]) for row in sample)
    return titles[at + 1 : at + 3] == ["", ""] and 2 * dashes >= len(sample)
