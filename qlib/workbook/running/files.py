"""Writing files so that a crash or a full disk leaves the old content or the new, never some of each."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlib.common import checks
from qlib.workbook.running.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

FLOAT_FORMAT = "%.10g"


def _partial(path: Path, content: bytes | str, leftovers: ExitStack) -> Path:
    """A hidden file beside `path` that holds `content`, until `leftovers` closes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with partial.open("wb") as file:
        leftovers.callback(partial.unlink, missing_ok=True)
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())
    return partial


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content` in one step, making its folder if need be."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace all the files or, if one cannot be written or replaced, none. The error names that one."""
    with ExitStack() as leftovers, ExitStack() as undo:
        try:
            partials = {}
            for path, content in contents.items():
                partials[path] = _partial(path, content, leftovers)
            for count, (path, partial) in enumerate(partials.items(), 1):
                if count < len(partials) and path.is_file():
                    old = path.replace(partial.with_suffix(".old.partial"))
                    leftovers.callback(old.unlink, missing_ok=True)
                    undo.callback(old.replace, path)
                partial.replace(path)
                if count < len(partials):
                    undo.callback(path.unlink)
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        undo.pop_all()


@contextmanager
def locked(path: Path, timeout: float) -> Iterator[None]:
    """Hold a lock on `path`, which the system frees however this process ends. Raises `filelock.Timeout`."""
    import filelock

    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(path, timeout=timeout))
        except NotImplementedError:
            checks.warn(f"{path.parent} cannot be locked, so start no second command there", UserWarning)
        yield


def check_writable(folder: Path) -> None:
    """Make `folder` if need be, and refuse it if no file can be saved there."""
    try:
        with ExitStack() as leftovers:
            _partial(folder / "trial", b"trial", leftovers)
    except OSError as error:
        raise UsageError(f"cannot write in {folder} ({error.strerror}); choose another --out") from None


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a file's content, or None if it cannot be read."""
    try:
        status = os.stat(path)
        return _content_digest(path.resolve(), status.st_size, status.st_ctime_ns, status.st_mtime_ns)
    except OSError:
        return None


@cache
def _content_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def csv_file(table: "pd.DataFrame", for_spreadsheets: bool) -> bytes:
    """`table` without its index. `for_spreadsheets` applies `inert` and `spreadsheet_bytes`."""
    if for_spreadsheets:
        table = table.rename(columns=inert).map(inert)
    text = table.to_csv(index=False, float_format=FLOAT_FORMAT, lineterminator="\n")
    return spreadsheet_bytes(text) if for_spreadsheets else text.encode(errors="replace")


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe, also after a ; or a tab."""
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", cell) if isinstance(cell, str) else cell


def spreadsheet_bytes(text: str) -> bytes:
    """Excel garbles accents without a byte-order mark. A table without any stays plain for other readers."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")
