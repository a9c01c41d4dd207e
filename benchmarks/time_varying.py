"""The paper's largest day: 57 arrivals an hour and 10 servers on average, both on a sine, services of 10
minutes and a mean patience of 20, with output every minute. Ciw gets the same arrivals and a constant 10
servers, as its shifts follow other rules, and only has to produce its records; the simulators are compared
on that day. The time of a million simulated days is extrapolated from 2,000. The call centres have services
of 5 minutes and a mean patience of 4, and 48 staffing intervals. A fixed pool comes with the profile
1 : 4 : 2 to 10 exponential servers, and is solved at 101 times. Its load over the day is 0.75, unless a row
says otherwise. A higher load makes the peak queue longer, and so fewer simulated days find it to 1%."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import ciw
import numpy as np

from benchmarks import ciw_copies  # noqa: F401
from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from notebooks.time_varying.experiments import DAY, MINUTES, REPLICATIONS, Instance, make_queue
from qlib.distributions import Exponential
from qlib.time_varying import TimeVaryingQueue, lowest_service_level, simulate, solve, staff
from qlib.time_varying.published import sine_profile, weighted_relative_error

LARGE = """
from benchmarks.time_varying import MINUTES, call_centre, solve
solve(call_centre(500), MINUTES).wait_cdf(1 / 3)
"""
LARGE_POOL = """
from benchmarks.time_varying import pool, solve
solve(*pool(3000))
"""


def pool(customers: int, load: float = 0.75) -> tuple[TimeVaryingQueue, np.ndarray]:
    """A fixed pool, and the times at which to solve it."""
    horizon = customers / load
    queue = TimeVaryingQueue(horizon, [1, 4, 2], 10, Exponential(10), customers=customers)
    return queue, np.linspace(0, horizon, 101)


def call_centre(servers: float) -> TimeVaryingQueue:
    """A day with this many servers on average, and half as many again at the peak, at a load of 0.95."""
    roster = np.rint(sine_profile(servers, 0.5, 48))
    return TimeVaryingQueue(
        DAY, sine_profile(0.95 * servers / 5, 0.5, 144), roster, Exponential(5), Exponential(4)
    )


def ciw_day(
    queue: TimeVaryingQueue, service: ciw.dists.Distribution, patience: ciw.dists.Distribution
) -> list:
    """The records of one day of a queue with Poisson arrivals and constant staffing."""
    ends = np.linspace(0, queue.horizon, len(queue.arrival_rates) + 1)[1:]
    arrivals = ciw.dists.PoissonIntervals(queue.arrival_rates.tolist(), ends.tolist(), 2 * queue.horizon)
    network = ciw.create_network(
        arrival_distributions=[arrivals],
        service_distributions=[service],
        number_of_servers=[int(queue.servers[0])],
        reneging_time_distributions=[patience],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(queue.horizon)
    return simulation.get_all_records()


def measure() -> Iterator[Measurement]:
    markov = make_queue(Instance(1, 6, 0.5, 10, 0.95))
    constant = markov.with_servers([10])
    ciw.seed(0)
    peer = seconds(lambda: ciw_day(constant, ciw.dists.Exponential(1 / 10), ciw.dists.Exponential(1 / 20)), 3)
    exact = seconds(lambda: solve(markov, MINUTES), 2)
    yield ratio("One day in Ciw / the exact exponential day", peer, exact, at_least=1, detail="exact to 1e-6")
    ours = seconds(lambda: simulate(constant, MINUTES, 2000), 3) / 2000
    yield ratio("A simulated day: Ciw / ours", peer, ours, at_least=200, detail="the same day, once each")

    largest = replace(make_queue(Instance(2, 6, 0.5, 10, 0.95)), max_queue=25)
    found = []
    exact = seconds(lambda: found.append(solve(largest, MINUTES, periodic=True)), 3)
    finer = solve(largest, MINUTES, periodic=True, tolerance=1e-4)
    million = seconds(lambda: simulate(largest, MINUTES, 2000), 2) * REPLICATIONS / 2000
    error = weighted_relative_error(found[0].mean_queue, finer.mean_queue)
    detail = f"periodic; WRE {error:.0e} against a finer grid"
    yield ratio(
        "Largest instance, C² = 2: a million simulated days / exact", million, exact, 20, detail=detail
    )

    small, large = (seconds(lambda size=size: solve(call_centre(size), MINUTES)) for size in (50, 500))
    yield ratio("Exact exponential day: 500 servers / 50", large, small, at_most=100)
    yield peak_memory("Exact exponential day with waits, 500 servers: peak memory", LARGE, at_most=1000)

    for load, target in ((1, None), (0.75, 1)):
        queue, times = pool(300, load)
        day = solve(queue, times)
        peak = day.mean_queue.argmax()
        runs = math.ceil(day.queue_variance[peak] * (1.96 / 0.01 / day.mean_queue[peak]) ** 2)
        exact = seconds(partial(solve, queue, times), 3)
        simulated = seconds(partial(simulate, queue, times, runs), 3)
        detail = f"{runs:,} days give a half-width of 1% on the peak mean queue of {day.mean_queue[peak]:.0f}"
        yield ratio(
            f"A pool of 300 at load {load}: simulation / exact", simulated, exact, target, detail=detail
        )
    yield ratio("Exact day: a pool of 3,000 / 300", seconds(lambda: solve(*pool(3000)), warm_up=False), exact)
    yield peak_memory("Exact day, a pool of 3,000: peak memory", LARGE_POOL, at_most=1000)

    found = []
    taken = seconds(lambda: found.append(staff(call_centre(100), 1 / 3, 0.8, progress=False)), warm_up=False)
    detail = (
        f"80% within 20 s; the lowest level of the day is {lowest_service_level(found[0], 1 / 3).min():.4f}"
    )
    yield Measurement("Staffing 100 servers in 48 intervals", taken, "s", at_most=60, detail=detail)
