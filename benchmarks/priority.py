"""Erlang-4 service with mean 1. The main queue has nine servers at load 0.9, with 10% in the top class.
most-queue gives the one mean wait of that queue without priorities. The Kronecker form is the paper's
(19)-(22) with dense matrices and its fixed-point iterations, stopped at about 1e-8 relative; it runs once, on
five servers at load 0.7. Ciw simulates the same two classes."""

from collections.abc import Iterator

import ciw
import numpy as np
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.theory.matrix.map_phc import MapPhCCalc

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from qlib.distributions import Erlang, Exponential, fit_phase_type
from qlib.priority import PriorityQueue, busy_period, published, simulate, solve

LAW = fit_phase_type(1, 0.25)
RATES = [0.81, 7.29]
LARGE = """
from qlib import distributions, priority
priority.solve(priority.PriorityQueue([0.9, 8.1], 10, distributions.Erlang(5, 1))).wait_quantile(0.99)
"""
LONG = """
from qlib import distributions, priority
priority.simulate(priority.PriorityQueue([0.81, 7.29], 9, distributions.Erlang(4, 1)), 50_000_000)
"""


def most_queue_mean() -> float:
    solver, rate = MapPhCCalc(9), np.array([[sum(RATES)]])
    solver.set_sources(MAPParams(D0=-rate, D1=rate))
    solver.set_servers(PHParams(alpha=np.array(LAW.initial), T=np.array(LAW.generator)))
    return float(np.ravel(solver.get_w())[0])


def run_ciw(customers: int) -> None:
    network = ciw.create_network(
        arrival_distributions={str(k): [ciw.dists.Exponential(rate)] for k, rate in enumerate(RATES)},
        service_distributions={str(k): [ciw.dists.Gamma(4, 0.25)] for k in range(2)},
        priority_classes={str(k): k for k in range(2)},
        number_of_servers=[9],
    )
    ciw.seed(0)
    ciw.Simulation(network).simulate_until_max_customers(customers)


def measure() -> Iterator[Measurement]:
    queue = PriorityQueue(RATES, 9, Erlang(4, 1))
    error = abs(np.average(solve(queue).mean_wait, weights=RATES) / most_queue_mean() - 1)
    name = "M/E4/9: most-queue's one mean / exact moments of both classes"
    peer, ours = seconds(most_queue_mean, 3), seconds(lambda: solve(queue), 3)
    yield ratio(name, peer, ours, at_least=1, detail=f"overall means differ by {error:.0e}")

    found, five = [], PriorityQueue([3.5], 5, LAW)
    literal = seconds(lambda: found.append(published.busy_period(3.5, 5, LAW, printed=True)), warm_up=False)
    error = np.abs(np.divide(found[0], busy_period(five, "ava1")) - 1).max()
    name, ours = (
        "Busy period, 5 servers and 4 phases: Kronecker / counts",
        seconds(lambda: busy_period(five, "ava1")),
    )
    yield ratio(name, literal, ours, at_least=1000, detail=f"moments differ by {error:.0e}")

    peer = seconds(lambda: run_ciw(20_000), 3) / 20_000
    short, long = (seconds(lambda size=size: simulate(queue, size, warm_up=0), 2) for size in (10**6, 10**7))
    detail = f"{1 / peer:,.0f} and {1 / short:.1f} million customers per second"
    yield ratio(
        "Simulation, per million customers: Ciw / ours", 1e6 * peer, short, at_least=200, detail=detail
    )
    promoted = PriorityQueue(RATES, 9, Erlang(4, 1), promote_after=1)
    ours = seconds(lambda: simulate(promoted, 10**6, warm_up=0), 2)
    yield ratio("Simulation with promotion: Ciw without it / ours", 1e6 * peer, ours, at_least=200)
    yield ratio("Simulation: 10 million customers / 1 million", long, short, at_most=15)

    few, many = (PriorityQueue([0.1 * c, 0.89 * c], c, Exponential(1)) for c in (1000, 10_000))
    name = "Exact, exponential service: 10,000 servers / 1,000"
    yield ratio(name, seconds(lambda: solve(many)), seconds(lambda: solve(few)), at_most=15)
    few, many = (PriorityQueue([0.09 * c, 0.81 * c], c, Erlang(2, 1)) for c in (10, 100))
    name = "Exact, two phases: 100 servers / 10"
    yield ratio(name, seconds(lambda: solve(many)), seconds(lambda: solve(few)))
    yield peak_memory(
        "Exact moments and quantiles, 10 servers and 5 phases: peak memory", LARGE, at_most=2000
    )
    yield peak_memory("Simulation of 50 million customers: peak memory", LONG, at_most=500)
