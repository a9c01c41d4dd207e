"""A sweep's folder, format 1. Later releases must keep opening it; docs/batch.md describes it."""

import csv
import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from qlib import __version__
from qlib.workbook.running.collection import joined, swept_tables
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import Outcome
from qlib.workbook.running.files import (
    check_writable,
    csv_file,
    inert,
    locked,
    spreadsheet_bytes,
    write_atomically,
)
from qlib.workbook.running.pool import console

FORMAT = 1

Record = dict[str, Any]


def digest(value: Any) -> str:
    """SHA-256 of bytes, or of anything that JSON can hold."""
    content = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()


class Store:
    """A locked sweep folder. A run counts once its record is written, which happens last."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._warned = False

    def records(self) -> dict[str, Record]:
        """Every whole run, by its key."""
        found = {}
        for path in self.folder.glob("runs/*/run.json"):
            try:
                record = json.loads(path.read_bytes())
                whole = record["notebook_sha256"] == digest(path.with_name("notebook.ipynb").read_bytes())
            except (OSError, ValueError, KeyError, TypeError):
                continue
            if whole:
                found[path.parent.name] = record
        return found

    def save(self, key: str, identity: Record, outcome: Outcome) -> Record:
        """Store a run; `identity` is what its key is the digest of."""
        folder = self.folder / "runs" / key
        notebook = outcome.ipynb()
        for name, content in {**outcome.files, "notebook.ipynb": notebook}.items():
            if not (folder / name).resolve().is_relative_to(folder.resolve()):
                raise UsageError(f"a run returned the file {name!r}, which lies outside its folder")
            write_atomically(folder / name, content)
        record = {
            **identity,
            "status": "failed" if outcome.error else "ok",
            "error": outcome.error,
            "headline": {} if outcome.error else outcome.headline,
            "seconds": round(outcome.seconds, 1),
            "qlib": __version__,
            "notebook_sha256": digest(notebook),
        }
        write_atomically(folder / "run.json", json.dumps(record, indent=1) + "\n")
        return record

    def keep_results_unless(self, keys: set[str]) -> Path | None:
        """Keep a copy of results.csv if it has rows that a sweep of `keys` would drop."""
        path = self.folder / "results.csv"
        content = path.read_bytes() if path.is_file() else b""
        if {key.decode() for key in re.findall(rb"runs/(\w+)/notebook\.ipynb", content)} <= keys:
            return None
        write_atomically(copy := path.with_name(f"results-{digest(content)[:8]}.csv"), content)
        return copy

    def write_results(
        self, runs: Sequence[tuple[str, Mapping[str, Any]]], records: Mapping[str, Record]
    ) -> Path:
        """Write one row per finished run, in the grid's order, and say where. `runs` are keys with values."""
        done = [(number, key, values) for number, (key, values) in enumerate(runs, 1) if key in records]
        fixed = ["run", "status", "error", "notebook"]
        parameters = {name: f"parameter_{name}" if name in fixed else name for name in runs[0][1]}
        headlines = {
            name: f"result_{name}" if name in fixed or name in parameters else name
            for _, key, _ in done
            for name in records[key]["headline"]
        }
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(
            map(_cell, ["run", *parameters.values(), "status", *headlines.values(), "error", "notebook"])
        )
        for number, key, values in done:
            record = records[key]
            results = [record["status"], *map(record["headline"].get, headlines), record["error"]]
            writer.writerow(
                map(_cell, [number, *map(values.get, parameters), *results, f"runs/{key}/notebook.ipynb"])
            )
        return self._replace_results(spreadsheet_bytes(text.getvalue()))

    def write_tables(self) -> None:
        """Join each table that the runs of results.csv saved, as ``tables/<name>.csv``."""
        for name in sorted({path.stem for path in self.folder.glob("runs/*/**/*.csv")}):
            path, table = self.folder / "tables" / f"{name}.csv", joined(swept_tables(self.folder, name))
            try:
                if table is None:  # only earlier runs had it
                    path.unlink(missing_ok=True)
                else:
                    write_atomically(path, csv_file(table, for_spreadsheets=True))
            except OSError as error:
                console.print(f"Warning: {path} cannot be replaced ({error.strerror}); repeat the command.")

    def _replace_results(self, content: bytes) -> Path:
        path, spare = self.folder / "results.csv", self.folder / "results.new.csv"
        try:
            write_atomically(path, content)
        except OSError as error:
            if not self._warned:
                console.print(
                    f"Warning: {path} cannot be replaced ({error.strerror}); is it open in a spreadsheet? "
                    f"The sweep goes on, into {spare.name}. To bring it up to date, close it and repeat "
                    "the command."
                )
            self._warned = True
            with suppress(OSError):  # the runs themselves are stored, so nothing is lost
                write_atomically(spare, content)
            return spare
        with suppress(OSError):
            spare.unlink()
        return path


def _cell(value: Any) -> Any:
    return inert(value if value is None or isinstance(value, int | float | str) else json.dumps(value))


@contextmanager
def open_store(folder: Path, notebook: str) -> Iterator[Store]:
    """Lock `folder` for a sweep of `notebook`. The system frees the lock however this process ends."""
    check_writable(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / ".lock", timeout=0))
        except filelock.Timeout:
            raise UsageError(
                f"another sweep is running in {folder}; wait for it, or choose another --out"
            ) from None
        _check_manifest(folder, notebook)
        for partial in [*folder.glob(".*.partial"), *folder.glob("runs/**/.*.partial")]:
            partial.unlink(missing_ok=True)
        yield Store(folder)


def _check_manifest(folder: Path, notebook: str) -> None:
    path = folder / "sweep.json"
    if not path.exists():
        if (folder / "results.csv").exists() or (folder / "runs").exists():
            raise UsageError(f"{folder} has a results.csv or runs/ but no sweep.json; choose another --out")
        write_atomically(path, json.dumps({"format": FORMAT, "notebook": notebook}, indent=1) + "\n")
    try:
        manifest = json.loads(path.read_bytes())
        version, swept = manifest["format"], manifest["notebook"]
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{path} is damaged; restore it, or choose another --out") from None
    if version != FORMAT:
        raise UsageError(
            f"{folder} has format {version!r}, and this qlib reads format {FORMAT}; upgrade qlib"
        )
    if swept != notebook:
        raise UsageError(f"{folder} holds a sweep of {swept}, not of {notebook}; choose another --out")
