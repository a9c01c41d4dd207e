"""The mean, the variance and P(W = 0) at given times, by inverting their transforms as the paper does.

Differentiating the equations for 𝒢 at α = 0 gives linear equations for the transforms of E W and E W². Their
only other ingredient is 𝒫, the transform of P(W = 0), which comes from `departures`. All three are then
inverted numerically in β.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, special

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Exponential, PhaseType
from qlib.iid_arrivals.model import IIDArrivalQueue
from qlib.iid_arrivals.published import departures, precision
from qlib.iid_arrivals.published.balking import MAX_BALKING_CUSTOMERS, Balking
from qlib.iid_arrivals.published.departures import MAX_STATES
from qlib.numerics.inversion import Complex, invert

MAX_SWEEP = 5000
"""Customers times service phases, with exponential arrivals and no stream: about a minute per time."""

_STACK = 500_000
"""Matrix entries held at once."""


def arrival_phases(queue: IIDArrivalQueue) -> PhaseType:
    """The arrival law as phases; with no customers any law will do."""
    phases = (queue.arrival_time if queue.customers else Exponential(queue._scale)).as_phase_type()
    assert phases is not None
    return phases


def _sweep_phases(queue: IIDArrivalQueue) -> PhaseType | None:
    """The service law as phases, if the sweep in m² operations applies."""
    plain = not (queue.poisson_rate or queue._balks) and arrival_phases(queue).phases == 1
    return queue.service.as_phase_type() if plain else None


def refusal(queue: IIDArrivalQueue, inverted: bool = True) -> str | None:
    """Why the paper's transforms cannot take the queue (or cannot be `inverted`), if they cannot."""
    if queue.joining is not None or queue.retrial_rate or not queue._unit_speed:
        return "no theorem covers joining, retrial_rate or a speed other than 1"
    if queue.customers and queue.arrival_time.as_phase_type() is None:
        return f"arrival_time must be exponential, Erlang or PhaseType, got {queue.arrival_time!r}"
    for name, used in (("service", queue.customers), ("poisson_service", queue.poisson_rate)):
        law = getattr(queue, name)
        if used and inverted and law.atoms() is not None:
            return f"{name}={law!r} puts kinks in the workload, at which the inversion does not converge"
    if queue.balking_rate:
        if queue.initial_workload or queue.poisson_rate or arrival_phases(queue).phases > 1:
            return (
                f"with balking_rate={queue.balking_rate:g}, Theorem 6.1 needs exponential arrivals, "
                "no initial_workload and no poisson_rate"
            )
        if inverted and not precision.has_closed_form(queue.service):
            return (
                f"with balking, the inversion needs the transform of service={queue.service!r} in closed form"
            )
        if queue.customers > MAX_BALKING_CUSTOMERS:
            return f"customers={queue.customers:,} is above the limit of {MAX_BALKING_CUSTOMERS} with balking"
    elif inverted and (service := _sweep_phases(queue)):
        if queue.customers * service.phases > MAX_SWEEP:
            return (
                f"customers={queue.customers:,} times {service.phases} service phases is above the limit "
                f"of {MAX_SWEEP:,}"
            )
    elif (states := departures.state_count(queue)) > MAX_STATES:
        return (
            f"customers={queue.customers:,} gives the pool {states:,} states, above the limit of {MAX_STATES}"
        )
    return None


def check_queue(queue: IIDArrivalQueue) -> None:
    """Refuse a queue that has no transform here, even before any inversion."""
    checks.instance("queue", queue, IIDArrivalQueue)
    if reason := refusal(queue, inverted=False):
        raise OutOfReach(f"the paper's transforms do not cover this queue: {reason}; use solve or simulate")


def work(queue: IIDArrivalQueue) -> float:
    """The rough cost of one time, in the lattice's unit of work."""
    if not all(map(departures.has_matrix_form, queue._services)):
        return math.inf  # the series takes thousands of quadratures for each β
    if queue.balking_rate:
        return 2e5 * (queue.customers + 3) ** 3 / 6
    if service := _sweep_phases(queue):
        return 2e4 + 20 * (queue.customers * service.phases) ** 2
    phases = [law.as_phase_type() for law in queue._services]
    solves = sum(law.phases if law else 100 for law in phases) * (15 if queue.poisson_rate else 1)
    states = departures.state_count(queue)
    return 1e5 + (solves + 2) * (300 * states**2 + 8 * states**3)


def workload(queue: IIDArrivalQueue, times: Array, tolerance: float) -> tuple[Array, Array]:
    """Mean, variance and P(W = 0) by time, and their estimated errors, aiming at `tolerance`.

    Until the initial work x is done the server cannot idle, and the workload is x - t plus the work that has
    arrived. P(W = 0) jumps at x, so later times are inverted with the clock restarted there.
    """
    origin, scale = queue.initial_workload, queue._scale
    values, errors = np.zeros((2, 3, len(times)))
    transform = Balking(queue).measures if queue.balking_rate else _restarted(queue)
    units = np.array([scale, scale**2, 1.0])
    for index, time in enumerate(times):
        elapsed = time - origin
        if elapsed <= 1e-12 * (scale + origin) or not queue._services:
            values[:, index] = _before_idling(queue, time)
            errors[:, index] = 1e-11 * (units + values[:, index])
            continue
        # The moments' transforms cancel terms as large as the time.
        rounding = 0.0 if queue.balking_rate else 3e-14 * np.array([time, time**2, 0.0])
        aim = np.maximum(tolerance / 10 * units, rounding)
        (mean, square, empty), error = invert(transform, elapsed, aim, 1 if queue.balking_rate else 2)
        error = error + rounding + 1e-12 * units
        values[:, index] = mean, square - mean**2, empty
        errors[:, index] = error[0], error[1] + 2 * abs(mean) * error[0], error[2]
    return values, errors


def _before_idling(queue: IIDArrivalQueue, time: float) -> tuple[float, float, float]:
    """The three measures up to the initial workload, or at any time if nobody ever comes."""
    share, pool, stream = float(queue.arrival_time.cdf(time)), queue.service, queue.poisson_service
    count, extra, left = queue.customers * share, queue.poisson_rate * time, queue.initial_workload - time
    mean = max(left, 0.0) + count * pool.mean + extra * stream.mean
    variance = count * (pool.variance + (1 - share) * pool.mean**2) + extra * stream.moment(2)
    nobody = (1 - share) ** queue.customers * math.exp(-extra)
    return mean, variance, nobody if left <= 1e-12 * time else 0.0


def _restarted(queue: IIDArrivalQueue) -> Callable[[Complex], Complex]:
    """The transforms of E W, E W² and P(W = 0), in the time since the initial work would be done."""
    origin, customers, arrival = queue.initial_workload, queue.customers, arrival_phases(queue)
    if service := _sweep_phases(queue):
        rate, pending = 1 / arrival.mean, np.arange(customers, -1, -1, dtype=float)
        law = np.exp(
            special.gammaln(customers + 1)
            - special.gammaln(pending + 1)
            - special.gammaln(customers - pending + 1)
            - rate * origin * pending
            + special.xlogy(customers - pending, -math.expm1(-rate * origin))
        )
        start = _start(queue, law / law.sum(), pending)

        def sweep(betas: Complex) -> Complex:
            parts = np.array_split(betas, math.ceil(len(betas) * len(law) * service.phases**2 / _STACK))
            idle = np.vstack([departures.exponential_idle(rate, service, part, start[0]) for part in parts])
            solve = partial(_death_resolvent, rate, betas)
            return _moments(
                queue, start, idle, solve, lambda rows: np.roll(rows * (rate * pending), 1, axis=1)
            )

        return sweep

    pool = departures.pool_chain(customers, arrival)
    start = _start(queue, pool.start @ linalg.expm(pool.generator * origin), pool.pending)
    identity = np.eye(len(pool.start))

    def dense(betas: Complex) -> Complex:
        roots, shifts = departures.Roots(queue, pool, betas), betas[:, None, None] * identity
        vectors = np.tile(start[0] + 0j, (len(betas), 1))
        if origin and queue.poisson_rate:
            vectors = pool.start @ linalg.expm((shifts - roots.matrices) * origin)
        service = roots.transform(queue.service) if customers else roots.matrices
        idle = np.hstack([block for _, block, _ in departures.passes(pool, roots.matrices, service, vectors)])
        resolvents = np.linalg.inv(shifts - pool.generator)
        return _moments(
            queue,
            start,
            idle,
            lambda rows: (rows[:, None] @ resolvents)[:, 0],
            lambda rows: rows @ pool.arrivals,
        )

    return lambda betas: np.vstack(
        [dense(part) for part in np.array_split(betas, math.ceil(len(betas) * identity.size / _STACK))]
    )


def _start(queue: IIDArrivalQueue, law: Array, pending: Array) -> Array:
    """E[W^k; state] at the restart, for k = 0, 1, 2: all the work that has arrived by then is still there."""
    arrived, extra = queue.customers - pending, queue.poisson_rate * queue.initial_workload
    mean = arrived * queue.service.mean + extra * queue.poisson_service.mean
    variance = arrived * queue.service.variance + extra * queue.poisson_service.moment(2)
    return np.array([law, law * mean, law * (variance + mean**2)])


def _moments(
    queue: IIDArrivalQueue,
    start: Array,
    idle: Complex,
    solve: Callable[[Complex], Complex],
    arrive: Callable[[Complex], Complex],
) -> Complex:
    """The first two derivatives of (5.3) at α = 0, with the stream of (4.2).

    `solve` multiplies rows by (βI - Q)⁻¹, and `arrive` by the part of Q in which somebody arrives.
    """
    pool, stream = queue.service, queue.poisson_service
    drift, noise = queue.poisson_rate * stream.mean - 1, queue.poisson_rate * stream.moment(2)
    mass = solve(start[0] + 0 * idle)
    first = solve(start[1] + arrive(pool.mean * mass) + drift * mass + idle)
    jumps = arrive(2 * pool.mean * first + pool.moment(2) * mass)
    second = solve(start[2] + jumps + 2 * drift * first + noise * mass)
    return np.column_stack([first.sum(axis=1), second.sum(axis=1), idle.sum(axis=1)])


@kernel
def _death_resolvent(rate: float, betas: Complex, rows: Complex) -> Complex:
    result, states = np.empty_like(rows), rows.shape[1]
    for beta in range(len(betas)):
        inflow = 0j
        for state in range(states):
            leaving = rate * (states - 1 - state)
            result[beta, state] = (rows[beta, state] + inflow) / (betas[beta] + leaving)
            inflow = leaving * result[beta, state]
    return result
