"""A file as rows of cells: its size limits, its packing and its encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from qlib.data.cells.table import Row
from qlib.data.files.delimited import Records
from qlib.data.files.sheets import sheet_rows

MAX_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_PACKING_RATIO = 200
MAX_SHEET_CELLS = 50_000_000

SAMPLE = 200
"""The non-empty rows that are looked at to find the delimiter and the header."""

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Layout:
    """What the user has said about where the table stands in its file, and in which code page."""

    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    may_be_pivot: bool = True
    """Whether days or times across the columns mark a pivot table, which is then refused."""


@dataclass(frozen=True)
class Rows:
    """An open file's rows, empty ones included, so that they count as in a spreadsheet."""

    name: str
    rows: Iterator[Row]
    delimiter: str | None = None
    guessed_encoding: str | None = None
    records: Records | None = None
    """For a text file: the source of `rows`, which can also hand them out in blocks."""


def _path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a path or a DataFrame, got {type(source).__name__}")
    path = Path(source).expanduser()
    if not path.is_file():
        searched = "" if path.is_absolute() else f" in the folder {Path.cwd()}"
        raise FileNotFoundError(f"source: there is no file {str(path)!r}{searched}")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"{path.name} has {size:,} bytes, above the limit of {MAX_BYTES:,}; split it")
    return path


def _peek(file: IO[bytes]) -> bytes:
    head = file.read(4096)
    file.seek(0)
    return head


def _check_unpacked(path: Path, size: int) -> None:
    if size > min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * path.stat().st_size, 10_000_000)):
        raise ValueError(
            f"{path.name} unpacks to {size:,} bytes or more, above the limit of {MAX_UNPACKED_BYTES:,} or "
            f"{MAX_PACKING_RATIO} times its size; if it is real data, save it as a plain .csv"
        )


def as_frame(source: Any) -> tuple[str, pd.DataFrame] | None:
    """The name and content of a source whose columns have types already: a DataFrame or a Parquet file."""
    if isinstance(source, pd.DataFrame):
        return "the DataFrame", source
    with (path := _path(source)).open("rb") as file:
        if not re.match(rb"PAR1[\x00-\x1f]", file.read(5)):
            return None
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(f"{path.name} is a Parquet file, which needs pyarrow: pip install pyarrow") from None
    try:
        facts = parquet.read_metadata(path)
        if facts.num_rows > MAX_ROWS or facts.num_columns > MAX_COLUMNS:
            raise ValueError(
                f"{path.name} is above the limit of {MAX_ROWS:,} rows or {MAX_COLUMNS:,} columns; split it"
            )
        if 8 * facts.num_rows * facts.num_columns > MAX_UNPACKED_BYTES:
            _check_unpacked(path, 8 * facts.num_rows * facts.num_columns)
        _check_unpacked(path, sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
        return path.name, pd.read_parquet(path, engine="pyarrow")
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{path.name} is not a readable Parquet file ({error}); save it again") from error


@contextmanager
def open_rows(source: Any, layout: Layout) -> Iterator[Rows]:
    """Open `source` by what it holds, not by its suffix."""
    path, encoding = _path(source), layout.encoding
    with ExitStack() as stack:
        try:
            file, sheet = _unpacked(path, layout.sheet, stack)
            head = _peek(file)
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError) as error:
            if isinstance(error, PermissionError):
                raise
            raise ValueError(
                f"{path.name} is not a readable .xlsx workbook or packed file ({error}); save it again"
            ) from error
        if head.startswith(b"PK\x03\x04"):
            rows = sheet_rows(path.name, file, sheet, SAMPLE, MAX_SHEET_CELLS)
            yield Rows(path.name, stack.enter_context(closing(rows)))
            return
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(
                f"{path.name} is an old .xls or a locked workbook; save it as plain .xlsx or .csv"
            )
        known = encoding or _marked_encoding(head)
        if known is None and (b"\0" in head or head.startswith(b"%PDF")):
            raise ValueError(f"{path.name} holds binary data, not text; save it again as .csv or .xlsx")
        guessed = _scan(path.name, file, guess=known is None)
        try:
            text = stack.enter_context(io.TextIOWrapper(file, known or guessed or "utf-8", newline=""))
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is unknown; try 'cp1252' or 'utf-8'") from None
        try:
            records = Records(path.name, text, SAMPLE)
            yield Rows(path.name, iter(records), records.delimiter, guessed, records)
        except UnicodeError as error:
            raise ValueError(
                f"{path.name} is not valid {known} ({error}); pass the right encoding="
            ) from None


def _unpacked(path: Path, sheet: str | None, stack: ExitStack) -> tuple[IO[bytes], str | None]:
    """The file itself, or the one that is packed in it, once its size is known to be within the limit.

    `sheet` chooses among the files of an archive. It is given back if it is not used up by that.
    """
    file: IO[bytes] = stack.enter_context(path.open("rb"))
    head = _peek(file)
    if unpack := next((opener for mark, opener in _PACKINGS.items() if head.startswith(mark)), None):
        file = stack.enter_context(unpack(file))
        while file.read(1 << 22):
            _check_unpacked(path, file.tell())
        file.seek(0)
    for _ in range(2):  # a workbook is a zip file, and may itself be zipped
        if not _peek(file).startswith(b"PK\x03\x04"):
            return file, sheet
        archive = stack.enter_context(zipfile.ZipFile(file))
        # zipfile never reads past a declared size, so the declaration cannot hide a larger content.
        _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            file.seek(0)
            return file, sheet
        chosen = [name for name in names if len(names) == 1 or sheet in (name, name.rpartition("/")[2])]
        if len(chosen) != 1:
            raise ValueError(f"{path.name} holds the files {names[:25]}; choose one with sheet=")
        file, sheet = stack.enter_context(archive.open(chosen[0])), sheet if len(names) == 1 else None
        while file.read(1 << 22):  # damage shows only on reading
            pass
        file.seek(0)
    raise ValueError(f"{path.name} holds archives within archives; unpack it first")


def _marked_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if marked is None and max(even, odd) > len(head) / 5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _scan(name: str, file: IO[bytes], guess: bool) -> str | None:
    """Count the lines against the limit; if the file is not UTF-8, name the code page to read it in."""
    feeds = returns = 0
    decoder, legacy, undefined = codecs.getincrementaldecoder("utf-8")(), False, False
    while block := file.read(1 << 22):
        codes = np.frombuffer(block, np.uint8)
        feeds += int(np.count_nonzero(codes == ord("\n")))
        returns += int(np.count_nonzero(codes == ord("\r")))
        if max(feeds, returns) > MAX_ROWS:
            raise ValueError(f"{name} has more than the limit of {MAX_ROWS:,} rows; split it")
        if guess and not block.isascii():
            undefined = undefined or bool(re.search(rb"[\x81\x8d\x8f\x90\x9d]", block))
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                legacy = True
    file.seek(0)
    legacy = legacy or bool(decoder.getstate()[0])
    return ("latin-1" if undefined else "cp1252") if legacy else None
