"""The two-moment recursion of Bekker, Bharti and Mandjes, here for random gaps at one server.

Customer m spends R[m] in the system, and the next comes a gap T later and waits (R[m] - T)+. As in that
paper's Algorithm 1, R[m] is given a phase-type law with the right mean and variance. The two moments of the
wait are then known for every value of T, and are averaged over its law. The time is linear in the customers.
"""

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.common.ties import TIE
from qlib.finite_arrivals.exact.gaps import STEPS, tabulate
from qlib.finite_arrivals.exact.tables import NODES, Gaps
from qlib.finite_arrivals.model import Distributions, FiniteQueue, Performance, means
from qlib.finite_arrivals.published.fluid import solve_by_means
from qlib.finite_arrivals.published.measures import arrival_times, performance, quantile_by_search
from qlib.numerics.excess import FITS, excess
from qlib.numerics.interrupts import allow_interrupt

TOLERANCE = 1e-4
"""Of the quadrature over a gap, relative to the largest wait: far below the error of the method itself."""
_PHASE_TYPE = FITS["phase_type"]


def solve_by_two_moments(queue: FiniteQueue) -> Performance:
    """The measures of `queue`, with the quadrature refined until it no longer moves the waits."""
    if queue.servers > 1:
        raise OutOfReach(
            f"method='two_moment' is for one server, got {queue.servers}; use 'exact' or simulate"
        )
    if queue.customers == 1:
        return solve_by_means(queue, "two_moment")
    service = np.array([means(queue.service), [law.variance for law in queue.service]])
    rows, error = np.zeros((4, queue.customers)), 0.0
    for step in STEPS:
        gaps, before = tabulate(queue.gaps, step, as_times=True), rows[1].copy()
        _recursion(gaps, service, rows)
        error = float(np.abs(rows[1] - before).max()) * bool((gaps.kind == NODES).any())
        if error <= TOLERANCE * rows[1].max():
            break
    else:
        checks.warn(f"the quadrature over gaps leaves an error of {error:.1g} in the waits; use simulate")
    rows[3], arrivals = np.nan, arrival_times(queue)
    makespan, laws = float(arrivals[-1] + rows[1, -1] + service[0, -1]), _FittedWaits(gaps, service, rows)
    return performance("two_moment", 1, arrivals, float(service[0].sum()), makespan, rows, laws, error)


@kernel
def _beyond(gaps: Gaps, service: Array, rows: Array, index: int, time: float) -> tuple[float, float, float]:
    """P(wait > time) of the customer `index`, and two moments of (wait - time)+."""
    allow_interrupt()
    law, wait = gaps.law[index - 1], rows[1, index - 1]
    mean, variance = (
        wait + service[0, index - 1],
        max(rows[2, index - 1] - wait**2, 0.0) + service[1, index - 1],
    )
    delayed = first = second = 0.0
    for node in range(gaps.start[law], gaps.stop[law]):
        gap, chance = gaps.mean[law] * gaps.pool[node, 0], gaps.pool[node, 1]
        if variance <= 1e-12 * mean**2 and mean <= (gap + time) * (1 + TIE):
            continue  # a fixed stay that ends at this very moment delays nobody, whatever the rounding
        own = excess(_PHASE_TYPE, mean, variance, gap + time, False)
        first, second, delayed = first + chance * own[0], second + chance * own[1], delayed + chance * own[2]
    return delayed, first, second


@kernel
def _recursion(gaps: Gaps, service: Array, rows: Array) -> None:
    for index in range(1, rows.shape[1]):
        rows[0, index], rows[1, index], rows[2, index] = _beyond(gaps, service, rows, index, 0.0)


@kernel
def _survival(gaps: Gaps, service: Array, rows: Array, first: int, last: int, time: float) -> float:
    total = 0.0
    for index in range(max(first, 1), last):
        total += _beyond(gaps, service, rows, index, time)[0]
    return total / (last - first)


class _FittedWaits(Distributions):
    """The waits that the fitted laws imply. The method knows nothing of numbers present or of the clock."""

    def __init__(self, gaps: Gaps, service: Array, rows: Array) -> None:
        self._gaps, self._service, self._rows = gaps, service, rows

    def survival(self, times: Array, index: int | None) -> Array:
        first, last = (0, self._rows.shape[1]) if index is None else (index, index + 1)
        return np.array(
            [_survival(self._gaps, self._service, self._rows, first, last, time) for time in times]
        )

    def quantile(self, levels: Array, index: int | None) -> Array:
        return quantile_by_search(self, self._rows, levels, index)

    def moment(self, order: int, index: int | None) -> float:
        if order > 2:
            raise _unknown(f"wait_moment({order})")
        return float(self._rows[order].mean() if index is None else self._rows[order, index])

    def found(self, index: int) -> Array:
        raise _unknown("found")

    def makespan_cdf(self, times: Array) -> Array:
        raise _unknown("makespan_cdf")


def _unknown(name: str) -> OutOfReach:
    return OutOfReach(f"method='two_moment' does not give {name}; use method='exact' or simulate")
