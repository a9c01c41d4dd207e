"""Spread the instances of a test bed over processes or a Dask cluster."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from qlib.common import environment, progress

Instance = TypeVar("Instance")
Answer = TypeVar("Answer")


def map_instances(function: Callable[[Instance], Answer], instances: Iterable[Instance]) -> list[Answer]:
    """``[function(instance) for instance in instances]``, in parallel where ``qlib run`` allows it.

    `function` must be defined at the top level of a module beside the notebook, and seed its own
    randomness. With ``--scheduler`` that one module is sent along, so it should import no sibling.
    """
    instances = list(instances)
    if address := os.environ.get(environment.SCHEDULER):
        from qlib.workbook.sweeps.cluster import map_on_cluster

        module = sys.modules[getattr(function, "func", function).__module__]  # a partial has `func`
        return map_on_cluster(address, module, function, instances)
    jobs = int(os.environ.get(environment.JOBS, "1"))
    if jobs == 1:
        return [function(instance) for instance in progress.track(instances, "Cases")]
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
        answers = pool.map(function, instances)
        return [next(answers) for _ in progress.track(instances, "Cases")]


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever for more work from a kernel that was killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
