"""Service is exponential with mean 1. The transform is timed at t = 100 for 100 customers whose arrival times
have mean 100. Its baseline is the printed recursion, tabulated, with one Euler series of 46 terms, in mpmath
at the fewest digits (in steps of 5) that reach 1e-6 in the mean. The lattice takes m customers, uniform over
m service times, at four times of the day, with a tolerance of 1e-3."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from notebooks.iid_arrivals.experiments import pool, printed_mean
from qlib.distributions import Exponential, Uniform
from qlib.iid_arrivals import IIDArrivalQueue, Workload, solve

LARGE = """
from qlib import distributions, iid_arrivals
queue = iid_arrivals.IIDArrivalQueue(1000, distributions.Uniform(0, 1000), distributions.Exponential(1))
iid_arrivals.solve(queue, [250, 500, 750, 1000], "lattice", tolerance=1e-3)
"""


def _transform(customers: int) -> Workload:
    return solve(IIDArrivalQueue(customers, Exponential(customers), Exponential(1)), customers, "transform")


def _lattice(customers: int) -> Workload:
    queue = IIDArrivalQueue(customers, Uniform(0, customers), Exponential(1))
    return solve(queue, customers * np.arange(1, 5) / 4, "lattice", tolerance=1e-3)


def measure() -> Iterator[Measurement]:
    ours, queue = _transform(100).mean_workload[0], pool(100, arrival_mean=100)
    digits = 20
    while (difference := abs(printed_mean(queue, 100, digits) - ours)) > 1e-6:
        digits += 5
    printed = seconds(lambda: printed_mean(queue, 100, digits), warm_up=False)
    small = seconds(lambda: _transform(100))
    name, detail = "One time, 100 customers", f"{digits} digits; the answers differ by {difference:.0e}"
    yield ratio(
        f"{name}: printed recursion in mpmath / transform", printed, small, at_least=300, detail=detail
    )
    large = seconds(lambda: _transform(1000))
    yield ratio("Transform: 1,000 customers / 100", large, small, detail="the work grows as the square")

    found = {}
    small = seconds(lambda: found.update({100: _lattice(100)}), budget=3)
    large = seconds(lambda: found.update({1000: _lattice(1000)}), budget=8, warm_up=False)
    errors = " and ".join(f"{found[m].errors['mean_workload'].max():.0e}" for m in (1000, 100))
    detail = f"estimated errors of the mean {errors}"
    yield ratio("Lattice to 1e-3: 1,000 customers / 100", large, small, at_most=30, detail=detail)
    yield peak_memory("Lattice, 1,000 customers: peak memory", LARGE, at_most=1000)
