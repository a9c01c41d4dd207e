"""A file as rows of cells: size limits, encodings, delimiters and spreadsheets."""

import codecs
import csv
import itertools
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qlib.common import checks
from qlib.data.cells import is_value

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_PACKING_RATIO = 200
MAX_SHEET_CELLS = 50_000_000

SAMPLE = 200
"""The non-empty rows that are looked at to find the delimiter and the header."""

_MAX_LINE = 1 << 20
_SHEET_ROWS = 1_048_576
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

Row = Sequence[Any]


@dataclass(frozen=True)
class Rows:
    """An open file's rows, empty ones included, so that they count as in a spreadsheet."""

    name: str
    rows: Iterator[Row]
    delimiter: str | None = None
    guessed_encoding: str | None = None


@contextmanager
def open_rows(source: Any, encoding: str | None = None, sheet: str | None = None) -> Iterator[Rows]:
    """Open `source` by what it holds, not by its suffix."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a path or a DataFrame, got {type(source).__name__}")
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"source: there is no file {str(path)!r}")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"{path.name} has {size:,} bytes, above the limit of {MAX_BYTES:,}; split it")
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        with closing(_sheet_rows(path, sheet)) as rows:
            yield Rows(path.name, rows)
        return
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path.name} is an old .xls or a locked workbook; save it as plain .xlsx or .csv")
    known = encoding or _marked_encoding(head)
    if known is None and (b"\0" in head or head.startswith((b"%PDF", b"\x1f\x8b"))):
        raise ValueError(f"{path.name} holds binary data, not text; save it again as .csv or .xlsx")
    guessed = _scan(path, guess=known is None)
    try:
        with path.open(encoding=known or guessed or "utf-8", newline="") as text:
            lines = _lines(path.name, text)
            sample: list[str] = []
            filled = 0
            while filled < SAMPLE and len(sample) < 100 * SAMPLE and (line := next(lines, None)) is not None:
                sample.append(line)
                filled += bool(line.strip(" \t\r\n,;"))
            delimiter = _delimiter(path.name, sample)
            yield Rows(
                path.name, _records(path.name, itertools.chain(sample, lines), delimiter), delimiter, guessed
            )
    except UnicodeError as error:
        raise ValueError(f"{path.name} is not valid {known} ({error}); pass the right encoding=") from None
    except LookupError as error:
        if "encoding" not in str(error):
            raise
        raise ValueError(f"encoding={encoding!r} is unknown; try 'cp1252' or 'utf-8'") from None


def _marked_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if marked is None and max(even, odd) > len(head) / 5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _scan(path: Path, guess: bool) -> str | None:
    """Count the lines against the limit; if the file is not UTF-8, name the code page to read it in."""
    feeds = returns = 0
    decoder, legacy, undefined = codecs.getincrementaldecoder("utf-8")(), False, False
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            if max(feeds, returns) > MAX_ROWS:
                raise ValueError(f"{path.name} has more than the limit of {MAX_ROWS:,} rows; split it")
            if guess and not block.isascii():
                undefined = undefined or bool(re.search(rb"[\x81\x8d\x8f\x90\x9d]", block))
                try:
                    decoder.decode(block)
                except UnicodeDecodeError:
                    legacy = True
    legacy = legacy or bool(decoder.getstate()[0])
    return ("latin-1" if undefined else "cp1252") if legacy else None


def _lines(name: str, text: Any) -> Iterator[str]:
    while line := text.readline(_MAX_LINE):
        if len(line) == _MAX_LINE:
            raise ValueError(f"{name} has a line of over {_MAX_LINE:,} characters; is it a table?")
        yield line.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Any, delimiter: str | None) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)


def _records(name: str, lines: Iterator[str], delimiter: str | None) -> Iterator[Row]:
    end = "\x00end"
    count = 0
    try:
        # A quote that never closes would swallow the rest of the file, and this marker with it.
        for row in _split(itertools.chain(lines, [end]), delimiter):
            count += 1
            if row and row[-1].endswith(end):
                if row == [end]:
                    return
                raise csv.Error("a quote is never closed")
            yield row
    except csv.Error as error:
        raise ValueError(f"{name}, near row {max(count, 1)}: {error}; look for a stray quote there") from None


def _delimiter(name: str, sample: list[str]) -> str | None:
    """The character that splits the most rows evenly, or None for a single column."""
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)):
        sample[0] = "\n"
        return declared[1]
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


def _sheet_rows(path: Path, sheet: str | None) -> Generator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        # zipfile never reads past a declared size, so the declaration cannot hide a larger content.
        if unpacked > min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * path.stat().st_size, 10_000_000)):
            raise _Refusal(
                f"{path.name} unpacks to {unpacked:,} bytes, above the limit of {MAX_UNPACKED_BYTES:,} or "
                f"{MAX_PACKING_RATIO} times its size; if it is a real workbook, save it as .csv"
            )
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            cells = 0
            for count, row in enumerate(_choose(path.name, book, sheet).iter_rows(values_only=True), 1):
                cells += len(row)
                if count > _SHEET_ROWS or cells > MAX_SHEET_CELLS:
                    raise _Refusal(
                        f"{path.name} is above the limit of {MAX_SHEET_CELLS:,} cells; save it as .csv"
                    )
                yield ["" if cell is None else cell for cell in row]
    except _Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise ValueError(f"{path.name} is not a readable .xlsx workbook ({error}); save it again") from error


class _Refusal(Exception):
    pass


def _choose(name: str, book: Any, sheet: str | None) -> Any:
    """The named sheet, or else the only visible one that holds a table."""
    for candidate in book.worksheets:
        candidate.reset_dimensions()  # some programs declare them wrongly
    if sheet is not None:
        titles = {candidate.title.strip().casefold(): candidate for candidate in book.worksheets}
        if (wanted := str(sheet).strip().casefold()) not in titles:
            raise _Refusal(f"{name} has no sheet {sheet!r}{checks.suggestion(wanted, titles, 0)}")
        return titles[wanted]

    def rows_with_values(candidate: Any) -> int:
        return sum(any(map(is_value, row)) for row in candidate.iter_rows(max_row=SAMPLE, values_only=True))

    visible = [candidate for candidate in book.worksheets if candidate.sheet_state == "visible"]
    counts = {candidate: rows_with_values(candidate) for candidate in visible} if len(visible) > 1 else {}
    tables = [candidate for candidate, count in counts.items() if count >= min(2, max(counts.values())) > 0]
    if len(tables) > 1:
        titles_found = ", ".join(repr(candidate.title) for candidate in tables)
        raise _Refusal(f"{name} has data on the sheets {titles_found}; choose one with sheet=")
    return (tables or visible)[0]
