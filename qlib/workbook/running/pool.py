"""Run jobs side by side on this machine, and show their progress."""

import os
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from qlib.workbook.running.execution import Job, Outcome, execute, kernel_variables
from qlib.workbook.running.template import Template

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bars() -> Progress:
    """Bars on a terminal; a log gets only the lines printed through `console`."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal
    )


def run_locally(
    jobs: Mapping[str, Job],
    workers: int,
    on_cell: Callable[[str, int, str], None] | None = None,
    packages: tuple[str, ...] | None = None,
) -> Generator[tuple[str, Outcome]]:
    """Yield each job's key and outcome as it ends. Closing the generator stops what still runs.

    Each kernel is a process; the threads here only wait for them. If `packages` of qlib are given, the
    kernels are forked from a template that has loaded those.
    """
    stop = threading.Event()
    template = None if packages is None else Template(packages, kernel_variables())
    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = {
                pool.submit(
                    execute, job, partial(on_cell, key) if on_cell else None, stop.is_set, template
                ): key
                for key, job in jobs.items()
            }
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
            if template is not None:
                template.close()
