"""41 clients, mixed-Erlang service with SCV 0.7, gaps of 1.5. The dense method takes one `scipy.linalg.expm`
and one linear solve per client, on a matrix that grows with the clients."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from notebooks.appointments.dense import dense_loss, dense_optimum
from qlib.appointments import AppointmentQueue, optimize, solve
from qlib.distributions import fit_phase_type

LARGE = """
from qlib import appointments, distributions
queue = appointments.AppointmentQueue(distributions.fit_phase_type(1, 0.7), 10_000)
appointments.optimize(queue, "phase_type")
"""


def measure() -> Iterator[Measurement]:
    law = fit_phase_type(1, 0.7)
    queue, gaps = AppointmentQueue(law, 41), np.full(40, 1.5)
    dense, reference = seconds(lambda: dense_loss(gaps, queue)), dense_loss(gaps, queue)
    for name, method, target in (("two-moment", "phase_type", 500), ("exact", "exact", 30)):
        ours = seconds(lambda method=method: solve(queue, 1.5, method))
        error = f"losses differ by {abs(solve(queue, 1.5, method).loss / reference - 1):.0e}"
        yield ratio(f"Loss: dense / {name}", dense, ours, at_least=target, detail=error)
    found = []
    dense = seconds(lambda: found.append(dense_optimum(queue).fun), warm_up=False)
    error = f"minima differ by {abs(optimize(queue).loss / found[0] - 1):.0e}"
    name = "Optimum: dense with finite differences / exact"
    yield ratio(name, dense, seconds(lambda: optimize(queue)), at_least=500, detail=error)
    small, large = (
        seconds(lambda clients=clients: optimize(AppointmentQueue(law, clients), "phase_type"))
        for clients in (1_000, 10_000)
    )
    yield ratio("Two-moment optimum: 10,000 clients / 1,000", large, small, at_most=20)
    yield peak_memory("Two-moment optimum, 10,000 clients: peak memory", LARGE, at_most=500)
