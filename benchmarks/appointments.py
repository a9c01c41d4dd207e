"""41 clients, mixed-Erlang service with SCV 0.7, gaps of 1.5. The dense method takes one `scipy.linalg.expm`
and one linear solve per client, on a matrix that grows with the clients. The rows with several servers have
Erlang service of mean 1, and their dense method grows likewise. The slot row has 24 clients with Poisson(9)
minutes, a closing time and slots of 5; its baseline ignores the whole minutes, and optimises on ever finer
lattices. The last row times two whole commands, each with the start of its kernel."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
from scipy import stats

from benchmarks.dense_servers import DenseServers
from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from notebooks.appointments.experiments import dense_loss, dense_optimum
from qlib.appointments import AppointmentQueue, optimize, solve
from qlib.appointments.decisions import schedules, slots
from qlib.appointments.exact.objective import Objective
from qlib.distributions import Erlang, fit_phase_type

LARGE = """
from qlib import appointments, distributions
queue = appointments.AppointmentQueue(distributions.fit_phase_type(1, 0.7), 10_000)
appointments.optimize(queue, "phase_type")
"""

SEVERAL = """
from qlib import appointments, distributions
appointments.optimize(appointments.AppointmentQueue(distributions.Erlang(2, 1), {}, servers=8))
"""


def measure() -> Iterator[Measurement]:
    yield from one_server()
    yield from several_servers()
    yield from whole_minutes()
    yield one_table()


def one_table() -> Measurement:
    def run(*words: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "qlib", "run", *words, "--out", folder]
            subprocess.run(command, check=True, capture_output=True)

    table = seconds(lambda: run("appointments/rerun", "-p", "items", "table_1"))
    paper = seconds(lambda: run("appointments/paper"), warm_up=False)
    return ratio("The paper notebook / its Table 1 by rerun", paper, table, at_least=3)


def several_servers() -> Iterator[Measurement]:
    def least_loss(clients: int, servers: int, phases: int) -> float:
        return optimize(AppointmentQueue(Erlang(phases, 1), clients, servers=servers)).loss

    found = []
    dense = seconds(lambda: found.append(DenseServers(12, 3, 3, 1.0, 0.5).optimum().fun), warm_up=False)
    error = f"minima differ by {abs(least_loss(12, 3, 3) / found[0] - 1):.0e}"
    name = "Optimum, 12 clients, 3 servers, 3 phases: dense with finite differences / exact"
    yield ratio(name, dense, seconds(lambda: least_loss(12, 3, 3)), at_least=200, detail=error)
    small, large = (seconds(lambda n=clients: least_loss(n, 8, 2), warm_up=False) for clients in (100, 1_000))
    yield ratio("Optimum, 8 servers, 2 phases: 1,000 clients / 100", large, small)
    yield peak_memory("The same, 100 clients: peak memory", SEVERAL.format(100), at_most=500)
    yield peak_memory("The same, 1,000 clients: peak memory", SEVERAL.format(1_000))


def whole_minutes() -> Iterator[Measurement]:
    queue = AppointmentQueue(stats.poisson(9), 24, idle_weight=0, closing_time=240, overtime_weight=36)

    def on_lattices() -> float:
        lattice, gaps = schedules.on_lattices(queue, optimize(queue, "phase_type").gaps)
        return solve(queue, slots.best_on_grid(Objective(queue, lattice), gaps, 5.0)).loss

    found, ours = [], seconds(lambda: optimize(queue, slot=5))
    plain = seconds(lambda: found.append(on_lattices()), warm_up=False)
    losses = f"losses {found[0]:.4f} and {optimize(queue, slot=5).loss:.4f}"
    name = "Optimum on slots, whole minutes: refined lattices / the data's own grid"
    yield ratio(name, plain, ours, at_least=20, detail=losses)


def one_server() -> Iterator[Measurement]:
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
