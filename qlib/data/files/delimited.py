"""Text as rows of cells: row by row with `csv`, or many times faster in whole blocks with pandas."""

import csv
import io
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from qlib.data.cells.spelling import is_value

_MAX_LINE = 1 << 20
_BLOCK = 1 << 21
_END = "\x00end"


class Records:
    """The rows of an open text file. The first `sample` filled lines show the delimiter."""

    def __init__(self, name: str, text: IO[str], sample: int) -> None:
        self._name, self._text = name, text
        self._waiting: deque[str] = deque()
        self.count = 0
        """The rows handed out so far."""
        first: list[str] = []
        lines, filled = self._lines(), 0
        while filled < sample and len(first) < 100 * sample and (line := next(lines)) != _END:
            first.append(line)
            filled += bool(line.strip(" \t\r\n,;"))
        self.delimiter = _delimiter(name, first)
        self._waiting.extendleft(reversed(first))
        self._rows = _split(self._lines(), self.delimiter)

    def _read_block(self, size: int) -> str:
        """Whole lines of about `size` characters in all, without byte-order marks and end-of-file marks."""
        block = self._text.read(size) + self._text.readline(_MAX_LINE)
        if "\ufeff" in block or "\x1a" in block:
            block = "".join(line.lstrip("\ufeff").rstrip("\x1a") for line in io.StringIO(block, newline=""))
        return block

    def _lines(self) -> Iterator[str]:
        while self._waiting or self._wait_for(self._read_block(_BLOCK // 64)):
            yield self._waiting.popleft()
        yield _END  # a quote that never closes would swallow the rest of the file, and this marker with it

    def _wait_for(self, block: str) -> bool:
        self._waiting.extend(io.StringIO(block, newline=""))
        if len(block) >= _MAX_LINE and max(map(len, self._waiting)) >= _MAX_LINE:
            raise ValueError(f"{self._name} has a line of over {_MAX_LINE:,} characters; is it a table?")
        return bool(block)

    def __iter__(self) -> Iterator[list[str]]:
        try:
            for row in self._rows:
                if row == [_END]:
                    return
                self.count += 1
                if row and row[-1].endswith(_END):
                    raise csv.Error("a quote is never closed")
                yield row
        except csv.Error as error:
            place = f"{self._name}, near row {max(self.count, 1)}"
            raise ValueError(f"{place}: {error}; look for a stray quote there") from None

    def blocks(self) -> Iterator[str]:
        """The rest of the text. Pass each block to `columns`, and to `rows` if that does not serve."""
        while block := "".join(self._waiting) or self._read_block(_BLOCK):
            self._waiting.clear()
            yield block

    def columns(self, block: str, widths: list[int]) -> list[np.ndarray] | None:
        """The cells in UTF-8, each cut to its column's width; None unless every line is one regular row."""
        delimiter = self.delimiter or "\x1f"
        lone_returns = "\r" in block and block.count("\r") != block.count("\r\n")
        if delimiter == " " or not delimiter.isascii() or lone_returns or "\0" in block:
            return None
        content = block.encode()
        ends = np.append(np.flatnonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n")), len(content))
        if np.diff(ends, prepend=0).max() >= _MAX_LINE:
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=delimiter,
                header=None,
                dtype=defaultdict(lambda: "S1", {at: f"S{width}" for at, width in enumerate(widths)}),
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError:
            return None
        if len(frame) != len(ends) or frame.shape[1] < len(widths):
            return None
        return [np.ascontiguousarray(column, "S") for _, column in frame.items()]

    def rows(self, block: str) -> Iterator[tuple[int, list[str]]]:
        """The rows of a block with their numbers, and further ones if a quoted cell runs past its end."""
        self._wait_for(block)
        for row in self:
            yield self.count, row
            if not self._waiting:
                return


def _split(lines: Any, delimiter: str | None) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _delimiter(name: str, sample: list[str]) -> str | None:
    """The character that splits the most rows evenly, or None for a single column."""
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)):
        sample[0] = "\n"
        return declared[1]
    comments = next((i for i, line in enumerate(sample) if line.strip() and not line.startswith("#")), 0)
    if comments and not any(map(is_value, re.split(r"[,|;\t]", sample[comments]))):
        sample = sample[comments:]  # the header follows the comments
    scores = {}
    for rank, delimiter in enumerate(" ,|;\t"):
        try:
            rows = [row for row in _split(sample, delimiter) if any(cell.strip() for cell in row)]
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            continue
        width = widths.most_common(1)[0][0]
        headed = any(len(row) > 1 and not any(map(is_value, row)) for row in rows[:50])
        data = [row for row in rows if any(map(is_value, row))] or rows
        share = sum(len(row) > 1 for row in data) / len(data)
        # Whole lines may be values, such as 12,5 or 2024-03-01 08:00; then the header decides.
        values = [len(row) == 1 or is_value(delimiter.join(row)) for row in data[-20:]]
        whole = (delimiter == "," and all(values)) or (delimiter == " " and 2 * sum(values) >= len(values))
        if whole and (delimiter == " " or not (headed and share > 0.9 and widths[width] > len(data))):
            if delimiter == "," and len(data) == len(rows) and share == 1:
                raise ValueError(
                    f"{name} starts with {sample[0].strip()!r}, which may be two columns or a decimal "
                    "comma; add a header row that names each column"
                )
            continue
        if share > 0.5 and (delimiter != " " or widths[width] >= 0.9 * len(data)):
            scores[delimiter] = (delimiter != " ", headed, round(share, 1), rank)
    return max(scores, key=scores.__getitem__) if scores else None
