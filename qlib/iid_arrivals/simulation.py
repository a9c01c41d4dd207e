"""Simulated days: an independent check, which shares no code with the solvers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.iid_arrivals.model import MEASURES, IIDArrivalQueue, Workload
from qlib.numerics.finite_day import warn_of_narrow_intervals
from qlib.numerics.intervals import half_width, never_zero, share_half_width

MAX_SAMPLES = 50_000_000
"""Runs times output times. All are kept, for the distribution function: 400 MB at this size."""
MAX_EVENTS = 10_000_000_000
"""Arrivals and retrials over all runs: about a quarter of an hour."""

_BLOCK = 4_000_000
"""Arrival times held in memory at once."""
_TIE = 1e-12
"""Sums of fixed durations that agree to this relative precision count as equal."""


@dataclass(frozen=True)
class _Samples:
    workloads: Array
    """Sorted, one row per time."""
    slack: Array

    @property
    def error(self) -> Array:
        return np.full(len(self.workloads), half_width(0.25, self.workloads.shape[1]))

    def cdf(self, row: int, workloads: Array) -> Array:
        samples = self.workloads[row]
        return np.searchsorted(samples, workloads * (1 + _TIE) + self.slack[row], side="right") / len(samples)


def simulate(queue: IIDArrivalQueue, times: ArrayLike, runs: int = 20_000, seed: int = 0) -> Workload:
    """Estimate what `solve` computes from `runs` independent days, with 95% intervals in `half_width`.

    >>> from qlib.distributions import Deterministic
    >>> simulate(IIDArrivalQueue(3, Deterministic(1), Deterministic(2)), [0, 2]).mean_workload.tolist()
    [0.0, 5.0]
    """
    checks.instance("queue", queue, IIDArrivalQueue)
    asked, runs, rng = checks.vector("times", times), checks.integer("runs", runs, 2), checks.generator(seed)
    _check_size(queue, asked, runs)
    warn_of_narrow_intervals("service", [queue.service] * queue.customers, runs, variances=True)
    order = np.argsort(asked)
    samples, block = np.empty((len(asked), runs)), max(1, _BLOCK // (queue.customers + len(asked)))
    for start in range(0, runs, block):
        samples[order, start : start + block] = _days(queue, asked[order], min(block, runs - start), rng)
    samples.sort(axis=1)
    values, variances = np.empty((2, 3, len(asked)))
    for row, workloads in enumerate(samples):
        squares = (workloads - workloads.mean()) ** 2 * runs / (runs - 1)
        terms = np.array([workloads, squares, workloads == 0])
        values[:, row], variances[:, row] = terms.mean(axis=1), terms.var(axis=1, ddof=1)
    spread, scales = half_width(variances, runs), np.array([[queue._scale], [queue._scale**2], [1.0]])
    spread = np.where(_uncertain(queue, asked), never_zero(spread, runs, scales), spread)
    widths = dict(zip(MEASURES, spread, strict=True))
    mean, variance, empty = values
    law = _Samples(samples, _TIE * queue._capacity(asked))
    result = Workload("simulation", "simulation", asked, mean, variance, empty, queue, law)
    for name in ("workload_cdf", "wait_cdf"):
        widths[name] = partial(share_half_width, getattr(result, name), runs)
    return replace(result, half_width=widths)


def _uncertain(queue: IIDArrivalQueue, times: Array) -> Any:
    """By measure and time: whether chance can affect it, so that runs which all agree prove nothing."""
    varies = queue.customers and (queue.arrival_time.variance or queue.service.variance or queue._balks)
    chance = (bool(varies) & (queue.arrival_time.cdf(times) > 0)) | (queue.poisson_rate * times > 0)
    return np.array([chance, chance, chance & (queue._capacity(times) >= queue.initial_workload)])


def _check_size(queue: IIDArrivalQueue, times: Array, runs: int) -> None:
    if runs * len(times) > MAX_SAMPLES:
        raise OutOfReach(
            f"runs={runs:,} at {len(times):,} times is above the limit of {MAX_SAMPLES:,} samples; "
            "use fewer runs or times, or solve"
        )
    per_day = queue.customers + (queue.poisson_rate + queue.retrial_rate * queue.customers) * times.max()
    events = max(runs, 1000) * per_day  # few runs at a time are no faster than a thousand
    if events > MAX_EVENTS:
        raise OutOfReach(
            f"runs={runs:,} of up to {per_day:.3g} arrivals each is above the limit of {MAX_EVENTS:.0e} "
            "events (fewer runs count as 1,000); use fewer runs or earlier times, or solve"
        )


def _days(queue: IIDArrivalQueue, times: Array, runs: int, rng: np.random.Generator) -> Array:
    """The workloads at the sorted `times`. All days advance together, one event a turn."""
    pool = np.sort(queue.arrival_time.sample((runs, queue.customers), rng), axis=1)
    pool, looks = np.column_stack([pool, np.full(runs, np.inf)]), np.append(times, np.inf)
    seen = np.empty((len(times), runs))
    day = np.arange(runs)
    arrived, looked, orbit = np.zeros((3, runs), int)
    # `done` is the server's capacity at the moment when all the work present will be done.
    now, done = np.zeros(runs), np.full(runs, queue.initial_workload)
    while len(day):
        next_pool, next_look = pool[day, arrived], looks[looked]
        rate = queue.poisson_rate + queue.retrial_rate * orbit
        next_other = np.full(len(day), np.inf)
        waiting = np.flatnonzero(rate)
        next_other[waiting] = now[waiting] + rng.standard_exponential(len(waiting)) / rate[waiting]
        now = np.minimum(np.minimum(next_pool, next_look), next_other)
        fresh = next_pool == now  # an arrival at an output time comes first
        look = ~fresh & (next_look == now)
        other = ~fresh & ~look
        stream = other & (rng.random(len(day)) * rate < queue.poisson_rate) if len(waiting) else other
        retrial = other & ~stream

        capacity = queue._capacity(now)
        done = np.where(done > capacity * (1 + _TIE), done, capacity)
        workload = done - capacity
        seen[looked[look], day[look]] = workload[look]
        joins = fresh | retrial
        if queue._balks and joins.any():
            queue._warn_of_ties(workload[joins][:1000])
            joins[joins.copy()] = rng.random(joins.sum()) < queue._joins(workload[joins])
        done[joins] += queue.service.sample(int(joins.sum()), rng)
        done[stream] += queue.poisson_service.sample(int(stream.sum()), rng)
        arrived, looked, orbit = arrived + fresh, looked + look, orbit + fresh - joins
        going = looked < len(times)
        if not going.all():
            day, arrived, looked, orbit = day[going], arrived[going], looked[going], orbit[going]
            now, done = now[going], done[going]
    return seen
