"""``qlib sweep``: run a notebook over a grid, and resume where an earlier attempt stopped."""

import dataclasses
import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from qlib.common import environment
from qlib.workbook.notebook.phrases import counted
from qlib.workbook.running.catalogue import Notebook
from qlib.workbook.running.execution import Job
from qlib.workbook.running.files import file_digest, write_together
from qlib.workbook.running.pool import console, progress_bars, run_locally
from qlib.workbook.running.runner import refuse_committed
from qlib.workbook.running.template import packages_used
from qlib.workbook.sweeps.store import Record, digest, open_store

Run = Mapping[str, Any]


def sweep(
    notebook: Notebook,
    grid: Sequence[Run],
    out: Path,
    workers: int,
    scheduler: str | None,
    time_limit: float | None,
    fresh_kernels: bool = False,
) -> bool:
    """Execute the runs of `grid` that `out` does not hold as ok, and say whether all are ok in the end.

    An entry of a run that is no parameter is a note. It goes into the results, and changes nothing else.
    """
    refuse_committed(out)
    with_notes, grid = (
        grid,
        [{n: value for n, value in run.items() if n in notebook.parameters} for run in grid],
    )
    code = _code_digest(notebook)
    identities = [{"code": code, **_given(notebook, run)} for run in grid]
    keys = [digest(identity)[:16] for identity in identities]
    runs, identity_of = dict(zip(keys, grid, strict=True)), dict(zip(keys, identities, strict=True))
    defaults = {name: notebook.parameters[name].default for run in grid for name in run}
    rows = [(key, {**defaults, **run}) for key, run in zip(keys, with_notes, strict=True)]
    varying = [name for name in defaults if any(run.get(name) != grid[0].get(name) for run in grid)]
    handouts = _report_folders(notebook, runs)
    with ExitStack() as stack:
        if scheduler:
            from qlib.workbook.sweeps import cluster

            client = stack.enter_context(cluster.connect(scheduler))
        store = stack.enter_context(open_store(out, notebook.name))
        stored = store.records()
        records = {key: record for key, record in stored.items() if key in runs and record["status"] == "ok"}
        jobs = {
            key: Job(
                notebook.document,
                dict(run),
                str(notebook.path.parent),
                time_limit,
                {environment.REPORT_FOLDER: notebook.report_folder(run)},
            )
            for key, run in runs.items()
            if key not in records
        }
        _tell_changes([identity_of[key] for key in jobs if key not in stored], list(stored.values()))
        if kept := store.keep_results_unless(set(runs)):
            console.print(f"The earlier results are kept in {kept}.")
        state = f"{len(records)} already done, {len(jobs)} to run"
        console.print(f"{counted(len(runs), 'run')} of {notebook.name}: {state}.")
        sources = [
            *notebook.code,
            *(
                own.decode(errors="replace")
                for name, own in notebook.companions.items()
                if name.endswith(".py")
            ),
        ]
        packages = None if fresh_kernels or len(jobs) < 2 else packages_used(sources)
        outcomes = (
            cluster.run_on_cluster(client, jobs, notebook, packages)
            if scheduler
            else run_locally(jobs, workers, None, packages)
        )
        bars = stack.enter_context(progress_bars())
        task, written = bars.add_task("runs", total=len(runs), completed=len(records)), 0.0
        try:
            for key, outcome in stack.enter_context(closing(outcomes)):
                if _given(notebook, runs[key])["inputs"] != identity_of[key]["inputs"]:
                    outcome = dataclasses.replace(outcome, error="an input file changed during the sweep")
                if key in handouts and not outcome.error:
                    write_together(outcome.reports_in(handouts[key]))
                records[key] = store.save(key, identity_of[key], outcome)
                status = f"FAILED in {outcome.error}" if outcome.error else "ok"
                values = ", ".join(f"{name}={runs[key][name]}" for name in varying if name in runs[key])
                console.print(f"[{len(records)}/{len(runs)}] {values or notebook.name}: {status}")
                if outcome.warnings:
                    console.print(outcome.warnings)
                bars.advance(task)
                if time.monotonic() - written > len(rows) / 1000:  # rewriting a long table takes time
                    store.write_results(rows, records)
                    written = time.monotonic()
        except KeyboardInterrupt:
            console.print(f"Interrupted after {len(records)} of {len(runs)} runs; the same command resumes.")
            sys.exit(130)
        finally:
            table = store.write_results(rows, records)
        if table.name == "results.csv":
            store.write_tables()
    failed = sum(record["status"] != "ok" for record in records.values())
    console.print(f"{len(records) - failed} ok, {failed} failed -> {table}")
    return not failed


def _report_folders(notebook: Notebook, runs: Mapping[str, Run]) -> dict[str, Path]:
    """Where each run's report is copied. Runs that name one folder each get their own within it, by key."""
    named = {key: Path(own).expanduser() for key, run in runs.items() if (own := notebook.report_folder(run))}
    uses = Counter(named.values())
    return {key: folder / key if uses[folder] > 1 else folder for key, folder in named.items()}


def _given(notebook: Notebook, run: Run) -> Record:
    """What a result depends on, besides the code. An input file counts by its content, so it may move."""
    return {
        "parameters": {name: value for name, value in run.items() if not notebook.parameters[name].is_file},
        "inputs": {name: file_digest(path) for name, path in notebook.input_files(run).items()},
    }


def _code_digest(notebook: Notebook) -> str:
    return digest([notebook.code, {name: digest(content) for name, content in notebook.companions.items()}])


def _tell_changes(new: Sequence[Record], stored: Sequence[Record]) -> None:
    """Say why runs whose parameters were run before are run again."""
    earlier = {digest(record["parameters"]): record for record in stored}
    again = [(identity, old) for identity in new if (old := earlier.get(digest(identity["parameters"])))]
    for part, subject in (("code", "The notebook"), ("inputs", "An input file")):
        if count := sum(identity[part] != old[part] for identity, old in again):
            console.print(f"{subject} has changed, so {count} runs are done afresh.")
