"""Run one notebook with papermill, in a kernel of its own, and collect what it made."""

import copy
import logging
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from qlib.common import environment
from qlib.workbook.running.collection import headline
from qlib.workbook.running.kernels import Kernel
from qlib.workbook.running.template import Template

# papermill's own reading of a parameters cell misses valid lines and warns of them; ours has checked them.
logging.getLogger("papermill").setLevel(logging.CRITICAL)

# Several kernels run at once, and small matrices gain nothing from threads.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# The debugger, which no batch run uses, prints advice as it loads.
_QUIET = {"PYDEVD_DISABLE_FILE_VALIDATION": "1"}

_OUTPUT_SECONDS = 900
"""How long a finished cell's outputs may take to come in; nbclient's 4 seconds are too few for thousands."""


@dataclass(frozen=True)
class Job:
    """A notebook with checked parameters. `folder` is the kernel's working directory.

    A job may be sent to another operating system, where a `Path` could not be unpickled; so it holds none.
    """

    document: Any
    parameters: dict[str, Any]
    folder: str
    time_limit: float | None = None
    variables: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """The executed notebook, the files that it saved (by relative path), and its error if it failed."""

    document: Any
    files: dict[str, bytes]
    error: str | None
    seconds: float

    def ipynb(self, paired: bool = False) -> bytes:
        """The executed notebook as a file. Only one that lies beside its .py stays `paired` with it."""
        metadata = {
            key: value for key, value in self.document.metadata.items() if paired or key != "jupytext"
        }
        return (nbformat.writes(nbformat.from_dict({**self.document, "metadata": metadata})) + "\n").encode()

    @property
    def headline(self) -> dict[str, Any]:
        """The named numbers that the notebook passed to `Report.headline`."""
        return headline(self.document)

    @property
    def decision(self) -> str:
        """The text output of the cells tagged ``decision``, for the terminal."""
        cells = (cell for cell in self.document.cells if "decision" in cell.metadata.get("tags", []))
        texts = []
        for output in (output for cell in cells for output in cell.get("outputs", [])):
            data = output.get("data", {})
            if output.get("name") != "stderr" and "image/png" not in data:
                texts.append(output.get("text") or data.get("text/markdown") or data.get("text/plain", ""))
        return "\n\n".join(text.rstrip() for text in texts)

    def reports_in(self, folder: Path) -> dict[Path, bytes]:
        """A study's page and spreadsheet, with the paths that they get in `folder`."""
        named = {name.rpartition("/")[2]: content for name, content in self.files.items()}
        return {folder / name: named[name] for name in ("report.html", "report.xlsx") if name in named}

    @property
    def warnings(self) -> str:
        """What the notebook wrote to standard error."""
        outputs = (output for cell in self.document.cells for output in cell.get("outputs", []))
        return "".join(output.text for output in outputs if output.get("name") == "stderr").rstrip()


def execute(
    job: Job,
    on_cell: Callable[[int, str], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
    template: Template | None = None,
) -> Outcome:
    """Run `job`. Whatever goes wrong is the outcome's error. The kernel is ended once `stopped` says so.

    `on_cell` hears each cell's index as it starts, and again with each stage that its work reports.
    This changes neither the working directory nor the environment, so threads can run jobs side by side.
    """
    started = time.monotonic()
    state: dict[str, Any] = {"document": job.document, "cell": None, "error": None}
    finished = threading.Event()
    files: dict[str, bytes] = {}

    def cell_starts(cell: Any, cell_index: int) -> None:
        state["cell"] = cell_index
        if on_cell is not None:
            on_cell(cell_index, "")

    def watch(kernel: Kernel, progress: Path) -> None:
        while not finished.wait(0.1):
            if on_cell is not None and (stage := _take_stage(progress)):
                on_cell(state["cell"], stage)
            late = job.time_limit is not None and time.monotonic() - started > job.time_limit
            if (late or stopped()) and state["cell"] is not None:
                state["error"] = (
                    f"the time limit of {job.time_limit:g} s was reached" if late else "interrupted"
                )
                kernel.kill()
                return

    def run_in(scratch: Path, stack: ExitStack) -> None:
        output, progress = scratch / "output", scratch / "progress"
        variables = kernel_variables() | job.variables
        variables |= {environment.OUTPUT: str(output), environment.PROGRESS: str(progress)}
        kernel = Kernel(job.folder, variables, scratch, stack, template)
        threading.Thread(target=watch, args=(kernel, progress), daemon=True).start()
        try:
            papermill.execute_notebook(
                copy.deepcopy(job.document),
                None,
                job.parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                start_timeout=180,
                iopub_timeout=_OUTPUT_SECONDS,
                kernel_manager_class=kernel.manager_class(),
                on_notebook_start=lambda notebook: state.update(document=notebook),
                on_cell_start=cell_starts,
            )
        finally:
            finished.set()
            for path in filter(Path.is_file, output.rglob("*")):
                files[path.relative_to(output).as_posix()] = path.read_bytes()

    try:
        with ExitStack() as stack:
            folder = tempfile.TemporaryDirectory(prefix="qlib-", ignore_cleanup_errors=True)
            run_in(Path(stack.enter_context(folder)), stack)
    except papermill.PapermillExecutionError as failure:
        state["error"] = f"{failure.ename}: {failure.evalue}"
    except (DeadKernelError, RuntimeError) as failure:
        state["error"] = state["error"] or f"the kernel stopped, perhaps for lack of memory ({failure})"
    except Exception as failure:  # one run's trouble must not end the others
        state["error"] = state["error"] or f"the runner: {type(failure).__name__}: {failure}"
    document = tidy(state["document"])
    error = state["error"] and _locate(document, state["cell"]) + re.sub(r"\x1b\[[\d;]*m", "", state["error"])
    return Outcome(document, files, error, time.monotonic() - started)


def kernel_variables() -> dict[str, str]:
    """The environment of every kernel. Figures must come back inline, whatever the user's backend."""
    variables = {**_ONE_THREAD, **_QUIET, **os.environ}
    return {name: value for name, value in variables.items() if name != "MPLBACKEND"}


def _take_stage(path: Path) -> str:
    """What the kernel has said of its work since the last look."""
    try:
        if stage := path.read_text("utf-8", "replace"):
            path.unlink()
    except OSError:
        return ""
    return stage


def tidy(document: Any) -> Any:
    """`document` without timestamps, random ids or papermill's markers, so equal runs give equal files."""
    document = nbformat.from_dict(document)
    cells = [c for c in document.cells if "papermill-error-cell-tag" not in c.metadata.get("tags", [])]
    for position, cell in enumerate(cells):
        tags = cell.metadata.get("tags", [])
        cell.id = f"cell-{position}"
        cell.metadata = {"tags": tags} if tags else {}
        if "solution" in tags and cell.cell_type == "code":
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
        elif {"remove-cell", "hide-input"} & set(tags):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if "outputs" in cell:
            cell.outputs = _joined(cell.outputs)
    document.cells, document.nbformat_minor = cells, 5
    kept = {key: document.metadata[key] for key in ("jupytext", "kernelspec") if key in document.metadata}
    kept.get("jupytext", {}).pop("text_representation", None)
    document.metadata = kept
    return document


def _joined(outputs: list[Any]) -> list[Any]:
    """Printed text arrives in pieces that depend on timing."""
    result: list[Any] = []
    for output in outputs:
        if result and output.output_type == "stream" and result[-1].get("name") == output.name:
            result[-1].text += output.text
        else:
            result.append(output)
    return result


def _locate(document: Any, index: int | None) -> str:
    if index is None:
        return ""
    cell = document.cells[index]
    first_line = cell.source.strip().partition("\n")[0][:60]
    return f"cell {index + 1} (`{first_line}`): "
