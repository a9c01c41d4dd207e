"""The first busy period σ (Section 3.2).

With an initial workload x that period starts at time 0, and is the paper's σ(x). Otherwise it starts with the
first arrival.
"""

from typing import Any

import numpy as np
from scipy import linalg

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.iid_arrivals.model import IIDArrivalQueue
from qlib.iid_arrivals.published import departures, theorems, transform
from qlib.iid_arrivals.published.departures import Pool
from qlib.numerics.inversion import Complex


def busy_period_transform(queue: IIDArrivalQueue, beta: complex) -> Any:
    """E exp(-beta σ) for the length σ of the first busy period (Section 3.2).

    That period starts at time 0 if there is an initial workload, and otherwise with the first arrival. The
    printed form, for exponential arrival times and no stream, is the sum of `first_passage`.

    >>> from qlib.distributions import Exponential
    >>> round(busy_period_transform(IIDArrivalQueue(1, Exponential(1), Exponential(1)), 3), 6)
    0.25
    """
    pool, beta = _pool(queue), theorems.argument("beta", beta)
    total = _ends(queue, pool, beta).sum()
    return complex(total) if beta.imag else float(np.clip(total.real, 0.0, 1.0))


def busy_period_moments(queue: IIDArrivalQueue) -> tuple[float, float]:
    """The mean and the second moment of the first busy period σ of Section 3.2.

    Let T be the time for all the pool's work, if it were there from the start. Then T is σ plus the time for
    the N customers who were still to come at its end, so E[σ] = E[T] - E[N] E[B], and likewise for the
    square.

    >>> from qlib.distributions import Exponential
    >>> pair = IIDArrivalQueue(2, Exponential(1), Exponential(1))
    >>> [round(moment, 6) for moment in busy_period_moments(pair)]
    [1.5, 4.5]
    """
    pool, stream, m = _pool(queue), queue.poisson_service, queue.customers
    if (spare := 1 - queue.poisson_rate * stream.mean) <= 0:
        raise checks.Unstable(
            f"poisson_rate={queue.poisson_rate:g} alone loads the server by {1 - spare:.6g}, so the busy "
            "period has no finite mean; the load must be below 1"
        )

    def stretched(mean: Any, variance: Any) -> tuple[Any, Any]:
        """Two moments of the time for work with this mean and variance, which the stream interrupts."""
        return mean / spare, (
            variance + mean**2 + mean * queue.poisson_rate * stream.moment(2) / spare
        ) / spare**2

    # Without an initial workload, a customer of the stream may open the period.
    opens = 0.0 if queue.initial_workload else queue.poisson_rate * _before_first_arrival(queue, pool).sum()
    mean, square = stretched(
        queue.initial_workload + m * queue.service.mean + opens * stream.mean,
        m * queue.service.variance + opens * stream.moment(2) - (opens * stream.mean) ** 2,
    )
    if m:
        pending, chances, times = _early_ends(queue, pool)
        rest, rest_square = stretched(pending * queue.service.mean, pending * queue.service.variance)
        mean, square = mean - chances @ rest, square - 2 * times @ rest - chances @ rest_square
    return float(mean), float(square)


def _pool(queue: IIDArrivalQueue) -> Pool:
    transform.check_queue(queue)
    if queue.balking_rate:
        raise OutOfReach(f"the busy period needs balking_rate=0, got {queue.balking_rate:g}")
    if not (queue._services or queue.initial_workload):
        raise ValueError("there is no busy period, as customers, initial_workload and poisson_rate are all 0")
    return departures.pool_chain(queue.customers, transform.arrival_phases(queue))


def _before_first_arrival(queue: IIDArrivalQueue, pool: Pool) -> Array:
    """The mean time in each state of the full pool before anybody comes."""
    full = pool.blocks[0]
    leaving = queue.poisson_rate * np.eye(full.stop) - pool.generator[full, full]
    return np.asarray(np.linalg.solve(leaving.T, pool.start[full]), float)


def _ends(queue: IIDArrivalQueue, pool: Pool, beta: complex) -> Complex:
    """E[exp(-βσ); the pool's state at the end of σ]."""
    roots, full = departures.Roots(queue, pool, np.array([beta])), pool.blocks[0]
    if queue.initial_workload:
        vector = pool.start @ linalg.expm(-roots.matrices[0] * queue.initial_workload)
    else:
        waiting = _before_first_arrival(queue, pool)
        vector = waiting @ pool.arrivals[full] + 0j
        if queue.poisson_rate:
            vector += queue.poisson_rate * waiting @ roots.transform(queue.poisson_service)[0, full]
    service = roots.transform(queue.service)[0]
    for block in pool.blocks:  # the mass of a block, when its turn comes, has nobody left to serve
        rest = slice(block.stop, None)
        vector[rest] = vector[rest] @ service[rest, rest]
    return vector


def _early_ends(queue: IIDArrivalQueue, pool: Pool) -> tuple[Array, Array, Array]:
    """By state with somebody still to come: their number, P(σ ends in it), and E[σ; it does].

    Such a period ends before an arrival time does, so its transform is analytic around β = 0, even if the
    service's tail is heavy. Cauchy's formula then gives the value and the slope there.
    """
    arrival, kept = transform.arrival_phases(queue), slice(-1)
    decay = min(-np.linalg.eigvals(arrival.generator).real.max(), 1 / arrival.mean)
    parts = pool.generator[kept, kept], pool.arrivals[kept, kept], pool.start[kept], pool.pending[kept]
    betas = decay / 4 * np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)  # the other half is conjugate
    ends = np.array([_ends(queue, Pool(*parts, pool.blocks[kept], decay), beta) for beta in betas])
    return pool.pending[kept], ends.real.mean(axis=0), -(ends / betas[:, None]).real.mean(axis=0)
