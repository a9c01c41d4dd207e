"""``qlib check``: rerun a folder's notebooks, and compare their outputs and tables with the stored ones."""

import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import nbformat
import numpy as np
import pandas as pd

from qlib.workbook.notebook.ledger import TIMING
from qlib.workbook.running.catalogue import FIGURES, NOTEBOOKS, Notebook, notebooks_in
from qlib.workbook.running.execution import Job, Outcome, tidy
from qlib.workbook.running.files import write_together
from qlib.workbook.running.pool import console, run_locally

RELATIVE, ABSOLUTE = 1e-6, 1e-8
"""Two numbers count as equal within the sum of these."""

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_ONLY_IN_JUPYTERLAB = re.compile(r"<IPython\.core\.display\.HTML object>|\w+Slider\(.*", re.DOTALL)


def check(folder: Path, workers: int, update: bool = False) -> bool:
    """Say whether all in `folder` is as stored. With `update`, store the results of each that runs."""
    notebooks, stored, passed = notebooks_in(folder), _stored_folder(folder.resolve()), 0
    jobs = {name: Job(own.document, {}, str(own.path.parent)) for name, own in notebooks.items()}
    with closing(run_locally(jobs, workers)) as outcomes:
        for count, (name, outcome) in enumerate(outcomes, 1):
            if outcome.error:
                console.print(f"[{count}/{len(jobs)}] FAILED {name} in {outcome.error}", style="red")
                continue
            found = [*output_differences(notebooks[name], outcome), *saved_differences(stored, outcome.files)]
            if update:
                _store(notebooks[name], outcome, stored)
            verdict = "stored" if update else "DIFFERS" if found else "ok"
            console.print(
                f"[{count}/{len(jobs)}] {verdict} {name}", style="red" if verdict.isupper() else None
            )
            if found and not update:
                console.print("\n".join(f"  {line}" for line in found))
            passed += update or not found
    if passed < len(jobs) and not update:
        console.print(f"If a change is intended, store it with: qlib check {folder} --update")
    return passed == len(jobs)


def saved_differences(stored: Path, files: Mapping[str, bytes]) -> Iterator[str]:
    """Where the tables among `files`, which are named by their paths, differ from those under `stored`."""
    for name in sorted(name for name in files if name.endswith(".csv")):
        if (stored / name).is_file():
            yield from (
                f"{name}, {line}" for line in table_differences(stored / name, io.BytesIO(files[name]))
            )
        else:
            yield f"{name} is new: no such table is stored"
    yield from (f"{name} is stored, but no longer made" for name in _left_over(stored, files))


def table_differences(stored: Any, fresh: Any) -> list[str]:
    """Where two CSV files differ, in text or in numbers. Timings never count."""
    try:
        old, new = pd.read_csv(stored), pd.read_csv(fresh)
    except ValueError as error:
        return [f"which cannot be read as a table: {error}"]
    if list(old.columns) != list(new.columns) or len(old) != len(new):
        return [f"{len(old)} rows of {list(old.columns)} became {len(new)} rows of {list(new.columns)}"]
    if {"verdict", "reason", "computed"} <= set(old):
        timed = old["reason"].fillna("").astype(str).str.startswith(TIMING)
        old.loc[timed, "computed"] = new.loc[timed, "computed"] = 0
    found = []
    for column in old.columns[~old.columns.str.contains("cpu_seconds")]:
        before, after = old[column], new[column]
        if before.dtype.kind in "if" and after.dtype.kind in "if":
            same = np.isclose(before, after, RELATIVE, ABSOLUTE, equal_nan=True)
        else:
            same = (before == after) | (before.isna() & after.isna())
        found += [
            f"row {row + 1}, {column}: {before[row]} became {after[row]}" for row in np.flatnonzero(~same)
        ]
    return found


def output_differences(notebook: Notebook, outcome: Outcome) -> Iterator[str]:
    """Where the outputs' text differs from that in the notebook's .ipynb. A figure's text is a checksum."""
    path = notebook.path.with_suffix(".ipynb")
    old, new = (
        [cell for cell in document.cells if cell.cell_type == "code"]
        for document in (
            tidy(nbformat.read(path, 4)) if path.is_file() else notebook.document,
            outcome.document,
        )
    )
    if not any(cell.execution_count for cell in old):
        yield f"{path.name} holds no outputs to compare with"
    elif len(old) != len(new):
        yield f"{path.name} holds the outputs of {len(old)} code cells, but the notebook has {len(new)}"
    else:
        for before, after in zip(old, new, strict=True):
            if "nbval-ignore-output" not in after.metadata.get("tags", []):
                for was, now in itertools.zip_longest(_lines(before), _lines(after), fillvalue=""):
                    yield from (f"cell [{after.execution_count}], {line}" for line in _moved(was, now))


def _lines(cell: Any) -> Iterator[str]:
    for output in sorted(cell.outputs, key=lambda output: output.get("name", "")):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        if not _ONLY_IN_JUPYTERLAB.fullmatch(text):
            # Spacing and the names of pandas' types differ between versions.
            lines = (re.sub(r"dtype: \w+", "", line.rpartition("\r")[2]) for line in text.split("\n"))
            yield from filter(None, (" ".join(line.split()) for line in lines))


def _moved(was: str, now: str) -> Iterator[str]:
    old, new = _NUMBER.split(was), _NUMBER.split(now)
    if old[::2] != new[::2]:
        yield f"{was!r} became {now!r}"
        return
    for before, after in zip(old[1::2], new[1::2], strict=True):
        if not math.isclose(float(before), float(after), rel_tol=RELATIVE, abs_tol=ABSOLUTE):
            yield f"{before} became {after} in {now[:70]!r}"


def _stored_folder(folder: Path) -> Path:
    """The figures/ in `folder`; or beside it, for one model's folder in a copy from ``qlib init``."""
    if folder.is_relative_to(NOTEBOOKS):
        return FIGURES
    beside = folder.parent / "figures"
    return (
        beside
        if (beside / folder.name).is_dir() and not (folder / "figures").is_dir()
        else folder / "figures"
    )


def _left_over(stored: Path, files: Mapping[str, bytes]) -> list[str]:
    paths = (path for place in {(stored / name).parent for name in files} for path in place.glob("*.csv"))
    return sorted({path.relative_to(stored).as_posix() for path in paths} - set(files))


def _store(notebook: Notebook, outcome: Outcome, stored: Path) -> None:
    source = notebook.path.with_suffix(".py")
    files = {stored / name: content for name, content in outcome.files.items()}
    write_together({**files, source.with_suffix(".ipynb"): outcome.ipynb(paired=source.is_file())})
    if notebook.path == source:
        source.touch()  # JupyterLab refuses a pair whose .ipynb is the newer
    for name in _left_over(stored, outcome.files):
        console.print(f"{stored / name} is no longer made; delete it, or the check will go on naming it.")
