"""``qlib run``: check, execute, and only then put the outputs in their place."""

import hashlib
import os
import re
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qlib.common import environment
from qlib.workbook.running.catalogue import CHECKOUT, NOTEBOOKS, Notebook
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import Job, Outcome
from qlib.workbook.running.files import check_writable, locked, write_atomically, write_together
from qlib.workbook.running.parameters import lookup
from qlib.workbook.running.pool import console, progress_bars, run_locally

_LOG_SECONDS = 5.0
"""A log has no bars, so it gets a line on a long notebook's work, at most this often."""


@dataclass(frozen=True)
class Plan:
    """A checked run: its saved files go under `folder`, and its executed copy to `executed`."""

    notebook: Notebook
    parameters: dict[str, Any]
    folder: Path
    executed: Path


def plan(notebook: Notebook, given: Mapping[str, str], full: bool, out: Path | None) -> Plan:
    """Check the parameters and place the outputs. Only an unchanged run replaces committed files."""
    declared = notebook.parameters
    parameters = {name: lookup(notebook.name, declared, name).convert(value) for name, value in given.items()}
    changed = bool(parameters) or not notebook.bundled
    if full:
        parameters["full"] = lookup(notebook.name, declared, "full").convert(True)
    figures = (CHECKOUT or Path.cwd()) / "figures"
    standard = figures / "full" if full else figures
    if out is not None:
        folder = out.resolve()
        if changed or folder != standard:
            refuse_committed(folder)
    elif changed:
        digest = hashlib.sha256(repr((str(notebook.path), sorted(parameters.items()))).encode()).hexdigest()
        folder = Path.cwd() / "runs" / f"{notebook.name.replace('/', '-')}-{digest[:8]}"
    else:
        folder = standard
    executed = folder / f"{notebook.name}.ipynb"
    if CHECKOUT is not None and folder == figures:
        executed = notebook.path.with_suffix(".ipynb")
    elif executed == notebook.path.with_suffix(".ipynb"):
        raise UsageError(
            f"--out {out} would overwrite the notebook {notebook.name} itself; choose another folder"
        )
    return Plan(notebook, parameters, folder, executed)


def refuse_committed(folder: Path) -> None:
    """Refuse an output folder among the project's own figures or notebooks."""
    for committed in [NOTEBOOKS, *([CHECKOUT / "figures"] if CHECKOUT else [])]:
        if folder.resolve().is_relative_to(committed):
            raise UsageError(f"--out {folder} lies in the committed {committed.name}/; choose another folder")


def run(plans: Sequence[Plan], workers: int, scheduler: str | None = None) -> bool:
    """Execute `plans`, and say whether all succeeded. A failed notebook replaces nothing."""
    by_name = {plan.notebook.name: plan for plan in plans}
    variables = {environment.JOBS: str(max(1, workers // len(plans))), environment.SCHEDULER: scheduler or ""}
    jobs = {
        name: Job(
            plan.notebook.document,
            plan.parameters,
            str(plan.notebook.path.parent),
            variables=variables | {environment.REPORT_FOLDER: plan.notebook.report_folder(plan.parameters)},
        )
        for name, plan in by_name.items()
    }
    inner = {path for plan in plans for path in (plan.folder / plan.notebook.name, plan.executed.parent)}
    for folder in {plan.folder for plan in plans} | set(filter(Path.exists, inner)):
        check_writable(folder)  # now, not after the work
    succeeded = True
    with progress_bars() as bars:
        tasks = {name: bars.add_task(name, False, len(job.document.cells)) for name, job in jobs.items()}

        logged: dict[str, float] = {}

        def on_cell(name: str, index: int, stage: str) -> None:
            if name not in logged:
                logged[name] = time.monotonic()
                bars.start_task(tasks[name])
                console.print(f"running {name}")
            doing = ": ".join(filter(None, [name, _section(jobs[name].document, index), stage]))
            bars.update(tasks[name], completed=index, description=doing)
            if not console.is_terminal and doing != name and time.monotonic() - logged[name] > _LOG_SECONDS:
                logged[name] = time.monotonic()
                console.print(f"  {doing}")

        with closing(run_locally(jobs, workers, on_cell)) as outcomes:
            for count, (name, outcome) in enumerate(outcomes, 1):
                bars.remove_task(tasks[name])
                if outcome.error:
                    succeeded = False
                    console.print(f"[{count}/{len(jobs)}] FAILED {name} in {outcome.error}", style="red")
                    continue
                if outcome.decision and len(jobs) == 1:
                    console.print(f"\n{outcome.decision}\n")
                if outcome.warnings:
                    console.print(outcome.warnings, style="yellow")
                try:
                    written = _publish(by_name[name], outcome)
                except OSError as error:
                    succeeded, cause = False, f"{error.filename} cannot be saved ({error.strerror})"
                    console.print(f"[{count}/{len(jobs)}] FAILED {name}: {cause}", style="red")
                    continue
                console.print(f"[{count}/{len(jobs)}] ok {name} ({outcome.seconds:.0f} s) -> {written}")
    return succeeded


def _section(document: Any, index: int) -> str:
    """The heading under which the cell `index` stands."""
    texts = [cell.source for cell in document.cells[:index] if cell.cell_type == "markdown"]
    return ["", *re.findall(r"^##+ (.*)", "\n".join(texts), re.MULTILINE)][-1]


def _publish(plan: Plan, outcome: Outcome) -> str:
    paired = plan.executed.parent == plan.notebook.path.parent
    files = {plan.folder / name: content for name, content in outcome.files.items()}
    if handout := plan.notebook.report_folder(plan.parameters):
        files |= outcome.reports_in(Path(handout).expanduser().absolute())
    # Two commands with one folder take turns, so that it holds one run's files whole.
    turn = hashlib.sha256(os.fsencode(f"{Path.home()} {plan.folder}")).hexdigest()[:16]
    with locked(Path(tempfile.gettempdir(), f".qlib-{turn}.lock"), timeout=-1):
        write_together({**files, plan.executed: outcome.ipynb(paired)})
    saved_in = {(plan.folder / name).parent for name in outcome.files}
    if older := sorted(
        {path.stem for place in saved_in for path in place.glob("*.csv") if path not in files}
    ):
        console.print(
            f"Left from an earlier run, whose settings may differ: {', '.join(older)}", style="yellow"
        )
    if paired:
        plan.notebook.path.touch()  # JupyterLab refuses a pair whose .ipynb is the newer
    if any(name.endswith("/claims.csv") for name in outcome.files):
        from qlib.workbook.running.gallery import gallery

        page = plan.folder / "README.md"
        if not page.exists() or page.read_text("utf-8", "replace").startswith("# Gallery"):
            write_atomically(page, gallery(plan.folder))
    places = [plan.executed, *sorted(saved_in)]
    places += [path for path in files if path.name == "report.html"][-1:]
    here = Path.cwd()
    return ", ".join(
        str(place.relative_to(here) if place.is_relative_to(here) else place) for place in places
    )
