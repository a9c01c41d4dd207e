"""The fluid approximation of Section 6: every duration is replaced by its mean.

Customers flow in and out evenly, so the numbers arrived and departed are straight lines through the points
(A[m], m) and (D[m], m), where customer m arrives at A[m] and departs at D[m]. The area between those curves,
divided by the number M of customers, is the fluid time in system.
"""

import dataclasses
import heapq

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Deterministic, Empirical, Law
from qlib.finite_arrivals.model import Distributions, FiniteQueue, Performance, means
from qlib.finite_arrivals.published.measures import arrival_times, performance

_TIE = 1 - 1e-12
"""A departure that rounding puts just after an arrival is at that arrival."""


def fluid_departures(mean_gaps: ArrayLike, mean_services: ArrayLike, servers: int = 1) -> Array:
    """The departure times D[m] = max(D[m - 1], A[m]) + 1 / μ[m] of Section 6, where A[m] sums the gaps.

    There are M - 1 `mean_gaps`, and M `mean_services` 1 / μ[m] or one for all. At several servers, the time
    at which the first is free replaces D[m - 1].

    >>> fluid_departures([0.5, 3], 1).tolist()
    [1.0, 2.0, 4.5]
    """
    result = solve_fluid(queue := _fixed(mean_gaps, mean_services, servers))
    return result.arrival_times + result.waiting + means(queue.service)


def fluid_time_in_system(mean_gaps: ArrayLike, mean_services: ArrayLike, servers: int = 1) -> float:
    """The area E^F(Y) of Section 6, for the arrivals A and departures D of `fluid_departures`::

        E^F(Y) = (S(A) - S(D)) / M = (Σ (D[m] - A[m]) - (D[M] - A[M]) / 2) / M

    >>> fluid_time_in_system([0.5, 3], 1)
    1.0
    """
    return solve_fluid(_fixed(mean_gaps, mean_services, servers)).time_in_system


def _fixed(mean_gaps: ArrayLike, mean_services: ArrayLike, servers: int) -> FiniteQueue:
    gaps = list(map(Deterministic, checks.vector("mean_gaps", mean_gaps, empty=True)))
    service = list(map(Deterministic, checks.vector("mean_services", mean_services)))
    return FiniteQueue(gaps, service if np.ndim(mean_services) else service[0], servers)


def solve_by_means(queue: FiniteQueue, method: str) -> Performance:
    """D[m] = max(D[m - 1], A[m]) + 1 / mu[m]; with several servers, the first free one replaces D[m - 1]."""
    arrivals, service = arrival_times(queue), means(queue.service)
    rows, clock = np.zeros((4, queue.customers)), 0.0
    present: list[float] = []  # departure times, on a clock that restarts with each busy period
    free: list[float] = []
    for index, (gap, work) in enumerate(
        zip([0.0, *means(queue.gaps).tolist()], service.tolist(), strict=True)
    ):
        clock += gap
        while present and present[0] * _TIE <= clock:
            heapq.heappop(present)
        if not present:
            free, clock = [], 0.0
        first = heapq.heappop(free) if len(free) == queue.servers else 0.0
        wait = first - clock if first * _TIE > clock else 0.0
        rows[:, index] = wait > 0, wait, wait**2, len(present)
        for heap in (free, present):
            heapq.heappush(heap, clock + wait + work)
    makespan = float(arrivals[-1]) + max(present) - clock
    alone = method != "fluid" and queue.customers == 1
    laws = _FixedWaits(rows[1], rows[3], queue.service[0] if alone else Deterministic(makespan))
    return performance(method, queue.servers, arrivals, float(service.sum()), makespan, rows, laws)


def solve_fluid(queue: FiniteQueue) -> Performance:
    """`solve_by_means`, with the time in system taken as the area between the curves of Figure 4."""
    result = solve_by_means(queue, "fluid")
    # Joining the corners of the two staircases adds half of A[M] to the area, and takes half of D[M].
    corners = (result.makespan - float(result.arrival_times[-1])) / (2 * queue.customers)
    return dataclasses.replace(result, time_in_system=result.time_in_system - corners)


class _FixedWaits(Distributions):
    def __init__(self, waiting: Array, found: Array, makespan: Law) -> None:
        self._waiting, self._found, self._makespan = waiting, found, makespan

    def _law(self, index: int | None) -> Empirical:
        return Empirical(self._waiting if index is None else self._waiting[index])

    def found(self, index: int) -> Array:
        return np.eye(1, index + 1, int(self._found[index]))[0]

    def survival(self, times: Array, index: int | None) -> Array:
        return self._law(index).survival(times)

    def quantile(self, levels: Array, index: int | None) -> Array:
        return self._law(index).quantile(levels)

    def moment(self, order: int, index: int | None) -> float:
        return self._law(index).moment(order)

    def makespan_cdf(self, times: Array) -> Array:
        return self._makespan.cdf(times)
