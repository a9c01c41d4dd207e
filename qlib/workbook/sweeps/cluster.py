"""Run jobs on dask.distributed. Workers need this qlib, but no shared disk: files travel with the job."""

import dataclasses
import inspect
import logging
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from qlib import __version__
from qlib.common import progress
from qlib.workbook.running.catalogue import Notebook
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import Job, Outcome, execute, kernel_variables, tidy
from qlib.workbook.running.pool import console
from qlib.workbook.running.template import Template

_IMPORTING = threading.Lock()


def connect(address: str) -> Any:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError('--scheduler needs Dask: in the qlib folder, run pip install ".[cluster]"') from None
    logging.getLogger("distributed.client").setLevel(
        logging.CRITICAL
    )  # it logs a lost scheduler's tracebacks
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {error}") from None


def run_on_cluster(
    client: Any, jobs: Mapping[str, Job], notebook: Notebook, packages: tuple[str, ...] | None = None
) -> Generator[tuple[str, Outcome]]:
    """Yield each job's key and outcome as it ends. Dask gives the job of a lost worker to another."""
    from distributed import as_completed

    if jobs and not client.nthreads():
        console.print("The cluster has no workers yet; waiting for one.")
    sent: dict[Path, Any] = {}
    futures = {}
    for key, job in jobs.items():
        inputs = {}
        for name, path in notebook.input_files(job.parameters).items():
            if path.is_file():
                if path not in sent:
                    # A task, unlike scattered data, can be redone when the worker that holds it dies.
                    sent[path] = client.submit(bytes, path.read_bytes(), pure=False)
                inputs[name] = (path.name, sent[path])
        future = client.submit(
            _execute_here, job, notebook.companions, inputs, __version__, packages, pure=False
        )
        futures[future] = key
    for future in as_completed(list(futures), loop=client.loop):
        key = futures.pop(future)
        try:
            outcome = future.result()
        except Exception as error:  # whatever went wrong there is this run's failure
            if future.cancelled():
                raise _lost() from None
            outcome = Outcome(
                tidy(jobs[key].document), {}, f"the cluster: {type(error).__name__}: {error}", 0.0
            )
        future.release()
        yield key, outcome


def _lost() -> UsageError:
    return UsageError(
        "the Dask scheduler no longer answers. Start it again and repeat the command; a sweep resumes where "
        "it stopped"
    )


def _execute_here(
    job: Job,
    companions: dict[str, bytes],
    inputs: dict[str, tuple[str, bytes]],
    version: str,
    packages: tuple[str, ...] | None,
) -> Outcome:
    if version != __version__:
        raise RuntimeError(f"a worker has qlib {__version__}, but the sweep was started with {version}")
    with tempfile.TemporaryDirectory(prefix="qlib-") as scratch:
        parameters = dict(job.parameters)
        for name, content in companions.items():
            Path(scratch, name).write_bytes(content)
        for parameter, (name, content) in inputs.items():
            path = Path(scratch, "inputs", parameter, name)
            path.parent.mkdir(parents=True)
            path.write_bytes(content)
            parameters[parameter] = str(path)
        with _IMPORTING:
            template = None if packages is None else _template(packages)
        return execute(
            dataclasses.replace(job, parameters=parameters, folder=scratch), None, _cancelled(), template
        )


@cache
def _template(packages: tuple[str, ...]) -> Template | None:
    """A worker keeps its template from job to job."""
    return Template(packages, kernel_variables()) if sys.platform == "linux" else None


def _cancelled() -> Callable[[], bool]:
    """A test of whether the present task is cancelled, as when its sweep ends. Dask lets it run on."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return lambda: task.state == "cancelled"


def map_on_cluster(
    address: str, module: ModuleType, function: Callable[[Any], Any], instances: list[Any]
) -> list[Any]:
    """`function` on each instance. Workers cannot import `module`, so its source is sent along."""
    call = partial(_call, module.__name__, inspect.getsource(module))
    with connect(address) as client:
        futures = client.map(call, [pickle.dumps((function, instance)) for instance in instances], pure=False)
        try:
            return [pickle.loads(future.result()) for future in progress.track(futures, "Cases")]
        except CancelledError:
            raise _lost() from None


def _call(name: str, source: str, task: bytes) -> bytes:
    with _IMPORTING:
        if getattr(sys.modules.get(name), "__source__", None) != source:
            module = sys.modules[name] = ModuleType(name)
            exec(compile(source, f"{name}.py", "exec"), vars(module))
            vars(module)["__source__"] = source
        function, instance = pickle.loads(task)
    return pickle.dumps(function(instance))
