"""The ``qlib`` command. Each subcommand imports what it needs, so that ``--help`` is quick."""

import io
import signal
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import click

from qlib import __version__
from qlib.workbook.running.errors import UsageError

_FOLDER = click.Path(file_okay=False, path_type=Path)
_EXISTING = click.Path(exists=True, file_okay=False, path_type=Path)
_jobs = click.option("--jobs", type=click.IntRange(1), help="Processes at once.  [default: one per core]")


def _stop_cleanly() -> None:
    """Let a batch system's SIGTERM, and SIGINT to a background job, act as Ctrl-C does."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__)
def command() -> None:
    """Run the notebooks of the queueing workbook."""


@command.command("list")
@click.argument("folder", type=_EXISTING, required=False)
def list_notebooks(folder: Path | None) -> None:
    """Show the notebooks and their parameters: those in FOLDER, or else qlib's own."""
    from qlib.workbook.running.catalogue import bundled_notebooks, notebooks_in

    for name, notebook in (notebooks_in(folder) if folder else bundled_notebooks()).items():
        name = (folder / name).as_posix() if folder else name
        click.echo(f"{click.style(name, bold=True)}  {notebook.title}")
        group = ""
        for parameter in notebook.parameters.values():
            if parameter.group != group:
                click.echo(f"  {(group := parameter.group)}")
            declaration = f"{parameter.name}: {parameter.annotation} = {parameter.default!r}"
            click.echo(f"    {declaration:<44}  {parameter.help}".rstrip())


@command.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "-p", "--parameter", "given", nargs=2, multiple=True, metavar="KEY VALUE", help="Set a parameter."
)
@click.option("--all", "everything", is_flag=True, help="Run every notebook, and not only the papers.")
@click.option("--full", is_flag=True, help="Use the papers' own sizes, and write to figures/full.")
@click.option("--out", type=_FOLDER, help="Write here.  [default: figures, or runs/... with -p]")
@_jobs
@click.option(
    "--scheduler", metavar="ADDRESS", help="Spread the instances of test beds over this Dask cluster."
)
def run(
    names: tuple[str, ...],
    given: tuple[tuple[str, str], ...],
    everything: bool,
    full: bool,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Execute notebooks. NAME is like priority/study, or a path; the default is every paper."""
    from qlib.workbook.running import catalogue, pool, runner

    keys = [key for key, _ in given]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise UsageError(f"parameter {twice[0]} is given twice; `qlib sweep` runs several values")
    if names and everything:
        raise UsageError("give names or --all, not both")
    notebooks = list(dict.fromkeys(map(catalogue.find, names)))
    if len({notebook.name for notebook in notebooks}) < len(notebooks):
        raise UsageError("two of these notebooks have the same name, and so the same outputs; run them apart")
    if not names:
        bundled = catalogue.bundled_notebooks().values()
        # The papers take longest, so they start first.
        notebooks = [notebook for notebook in reversed(bundled) if notebook.path.stem == "paper"]
        notebooks += [notebook for notebook in bundled if everything and notebook not in notebooks]
    plans = [runner.plan(notebook, dict(given), full, out) for notebook in notebooks]
    if scheduler:
        from qlib.workbook.sweeps.cluster import connect

        connect(scheduler).close()  # an unreachable cluster is refused before anything runs
    _stop_cleanly()
    if not runner.run(plans, jobs or pool.cores(), scheduler):
        sys.exit(1)


@command.command()
@click.argument("name")
@click.argument("grid", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=_FOLDER, required=True, help="The sweep's folder.")
@_jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on local processes.")
@click.option("--timeout", type=click.FloatRange(0, min_open=True), metavar="SECONDS", help="Limit per run.")
@click.option("--fresh-kernels", is_flag=True, help="Start each kernel from nothing, which is slower.")
def sweep(
    name: str,
    grid: Path,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    timeout: float | None,
    fresh_kernels: bool,
) -> None:
    """Run a notebook over a grid, into OUT/results.csv. Repeat the command to resume.

    GRID is YAML with a list of values per parameter (all combinations run), or a table with one run a row.
    """
    from qlib.workbook.running import catalogue, pool
    from qlib.workbook.sweeps import grids, runner

    if jobs and scheduler:
        raise UsageError("give --jobs or --scheduler, not both; a cluster runs one job per worker thread")
    _stop_cleanly()
    notebook = catalogue.find(name)
    if not runner.sweep(
        notebook,
        grids.read_grid(grid, notebook),
        out,
        jobs or pool.cores(),
        scheduler,
        timeout,
        fresh_kernels,
    ):
        sys.exit(1)


@command.command()
@click.argument("folder", type=_FOLDER, metavar="DIR")
@click.option("--student", is_flag=True, help="Leave out the solutions to the exercises.")
@click.option("--nbgrader", is_flag=True, help="Write the lessons as source assignments for nbgrader.")
def init(folder: Path, student: bool, nbgrader: bool) -> None:
    """Copy the notebooks and example files to DIR, overwriting nothing."""
    from qlib.workbook.running.copies import copy_notebooks, write_assignments

    if student and nbgrader:
        raise UsageError("give --student or --nbgrader, not both: nbgrader makes the students' copies itself")
    copied, kept = write_assignments(folder) if nbgrader else copy_notebooks(folder, student)
    click.echo(f"Copied {len(copied)} files to {folder}.")
    if kept:
        click.echo(
            f"Left {len(kept)} as they were, since they or their pairs exist: {', '.join(kept[:3])}, ..."
        )
    if nbgrader:
        click.echo(f"To make the first assignment, run in {folder}: nbgrader generate_assignment lesson_1")
    else:
        click.echo(f"To begin: jupyter lab {folder / 'start_here.ipynb'}")
        if find_spec("jupyterlab") is None:
            click.echo("JupyterLab is not installed here; `pip install jupyterlab` adds it.")


@command.command()
@click.argument("folder", type=_FOLDER, metavar="NAME")
def new(folder: Path) -> None:
    """Make the folder NAME, with a small working example of a paper to edit."""
    from qlib.workbook.running import checking, copies, pool

    copies.write_example(folder)
    _stop_cleanly()
    if not checking.check(folder, pool.cores(), update=True):
        sys.exit(1)
    click.echo(f"Begin with {folder / 'paper.ipynb'}. To confirm its numbers: qlib check {folder}")


@command.command()
@click.argument("folder", type=_EXISTING)
@click.option("--update", is_flag=True, help="Store the new outputs and tables in place of the old.")
@_jobs
def check(folder: Path, update: bool, jobs: int | None) -> None:
    """Rerun the notebooks in FOLDER, and name each number that differs from the stored one."""
    from qlib.workbook.running import checking, pool

    _stop_cleanly()
    if not checking.check(folder, jobs or pool.cores(), update):
        sys.exit(1)


def main() -> None:
    """Exit with 0 on success, 1 if a notebook failed or a number moved, and 2 if the request was refused."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console that lacks a letter must not end a run
    # jsonschema would spend two seconds on this optional grammar of web addresses, which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        command()
    except (UsageError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
