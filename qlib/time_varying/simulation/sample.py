"""Draw the customers of simulated days, and pass them to the compiled loop under any roster.

Days come in independent batches, whose spread gives the confidence intervals. The customers do not depend on
the roster, so that rosters can be compared on the very same days (common random numbers).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.time_varying.model import MEASURES, TIE, TimeVaryingQueue, equally_many_phases, volume_factors
from qlib.time_varying.model.summary import ABANDONED, ANSWERED, BLOCKED, OFFERED, TOTAL_COLUMNS
from qlib.time_varying.simulation import events

MAX_CUSTOMERS = 20_000_000
"""The most customers in one day, or in a periodic run's warm-up; each takes some 50 bytes."""
_BATCH_CUSTOMERS = 1_000_000
_NONE = np.empty(0)


class Batch(NamedTuple):
    """Days that each start afresh; or if periodic, one stretch of consecutive days after a warm-up."""

    days: int
    warm_up: int
    periodic: bool
    customers: tuple[Array, NDArray[np.int64], Array, Array]
    """The arrival times, where each chain's end, and the service and patience times over their means."""


class Record(NamedTuple):
    """What the days of a batch showed."""

    sums: Array
    """[time, measure], summed over the days: `MEASURES`, and the virtual waits within each of `waits`."""
    lengths: NDArray[np.int64]
    """The queue [day, time], if asked for."""
    totals: Array
    """[day, interval, column] as in `model.summary`, if asked for."""


def daily_customers(queue: TimeVaryingQueue) -> float:
    """The mean number of customers in a day."""
    return float(queue.arrival_rates.mean() * queue.horizon + queue.initial_customers)


def batches(
    queue: TimeVaryingQueue, runs: int, least: int, periodic: bool, rng: np.random.Generator, caution: int = 1
) -> Iterator[Batch]:
    """`runs` days, in at least `least` batches. `caution` multiplies the length of the warm-up."""
    queue._require_a_start(periodic)
    if periodic:
        queue._require_settling()
    daily, warm_up = daily_customers(queue), caution * warm_up_days(queue) if periodic else 0
    require_size((daily + 1) * (warm_up + 1))
    count = min(runs, max(least, math.ceil(runs / max(_BATCH_CUSTOMERS / (daily + 1), warm_up))))
    process, scv = _arrival_process(queue)
    for batch in range(count):
        days = (runs + batch) // count
        chains, length = (1, warm_up + days) if periodic else (days, 1)
        volumes = np.empty((0, 0))
        if scv.any():
            # Separate days take one quantile from each of as many equal strata, which removes most noise.
            shares = rng.random(length) if periodic else (np.arange(days) + rng.random(days)) / days
            volumes = np.ascontiguousarray(volume_factors(special.ndtri(shares), scv))
        if queue.customers is None:
            arrivals, ends = events.arrivals(process, volumes, chains, length, queue.initial_customers, rng)
        else:
            arrivals, ends = _pool_arrivals(queue, queue.customers, days, rng)
        yield Batch(days, warm_up, periodic, with_durations(queue, arrivals, ends, rng))


def require_size(customers: float) -> None:
    """Refuse more `customers` at once than memory should hold."""
    if customers > MAX_CUSTOMERS:
        raise OutOfReach(
            f"too many customers: about {customers:.2g} in a day and its warm-up, above the limit of "
            f"{MAX_CUSTOMERS:,}; check the unit of arrival_rates, or shorten the horizon"
        )


def with_durations(
    queue: TimeVaryingQueue, arrivals: Array, ends: NDArray[np.int64], rng: np.random.Generator
) -> tuple[Array, NDArray[np.int64], Array, Array]:
    """`Batch.customers` for these arrival times."""
    by_phase = _pace(queue, queue.service, by_phase=True)[1]
    work = _NONE if by_phase else _draws(queue, queue.service, arrivals, rng)
    return arrivals, ends, work, _draws(queue, queue.patience, arrivals, rng) if queue.patience else _NONE


class Service:
    """A queue under its roster, and what to record of its days.

    At the sorted `times` it records the measures of `solve`, the virtual `waits` (one list, or a row for each
    time) and, if `lengths`, each day's queue. Given a `wait`, it also records the totals of `summarize`.
    """

    def __init__(
        self,
        queue: TimeVaryingQueue,
        periodic: bool,
        times: Array = _NONE,
        waits: Array = _NONE,
        lengths: bool = False,
        wait: float | None = None,
    ) -> None:
        self.queue, self.lengths, self.wait = queue, lengths, wait
        self.waits = np.broadcast_to(waits, (len(times), waits.shape[-1])).copy()
        edges, tie = _edges(queue, len(queue.servers)), TIE * queue.horizon
        # A time that is a change of shift but for rounding becomes that change.
        nearest = edges[np.rint(times / queue.horizon * len(queue.servers)).astype(int)]
        self.times = np.where(np.abs(times - nearest) <= tie, nearest, times)
        roster = np.append(queue.servers, queue.servers[0 if periodic else -1])
        self.on_duty = roster[np.searchsorted(edges, self.times, side="right") - 1]
        changes = np.flatnonzero((np.diff(roster) != 0) | (wait is not None and roster.any())) + 1
        self.system = (
            _pace(queue, queue.service, by_phase=True)[0],
            _pace(queue, queue.patience or queue.service, by_phase=False)[0],
            (int(roster[0]), edges[changes], roster[changes]),
        )
        room = -1 if queue.max_queue is None else min(queue.max_queue, 2**62)
        self.limits = (
            room,
            queue.initial_customers,
            tie,
            any(law.atoms() is not None for law in queue.service),
        )

    def run(self, batch: Batch, rng: np.random.Generator, each_day: bool = False) -> Record:
        """Serve `batch`. Its totals are added up as if of one day, unless `each_day`."""
        intervals, kept = len(self.queue.servers), batch.days if each_day else 1
        sums = np.zeros((len(self.times), len(MEASURES) + self.waits.shape[1] + 1))
        lengths = np.zeros((batch.days if self.lengths else 0, len(self.times)), np.int64)
        totals = np.zeros((0 if self.wait is None else kept * intervals + 1, TOTAL_COLUMNS))
        events.serve(
            batch.customers,
            self.system,
            self.limits,
            (batch.warm_up, batch.warm_up + batch.days if batch.periodic else 1, batch.periodic),
            (self.times, self.on_duty, self.waits, sums, lengths),
            (totals, intervals, self.wait or 0.0),
            rng,
        )
        sums[:, len(MEASURES) :] = np.cumsum(sums[:, len(MEASURES) :], axis=1)
        totals[:, ABANDONED] = totals[:, OFFERED] - totals[:, ANSWERED] - totals[:, BLOCKED]
        return Record(sums[:, :-1], lengths, totals[:-1].reshape(-1, intervals, TOTAL_COLUMNS))


def warm_up_days(queue: TimeVaryingQueue) -> int:
    """Days in which the empty start is forgotten: many times the slowest relaxation."""
    memory = max(law.mean * (1 + law.scv) for law in queue.service)
    if queue.patience is not None:
        memory += max(law.mean * (1 + law.scv) for law in queue.patience)
    # The relaxation time of a single fast server with the same load, and at most that of crossing the room.
    arrivals, capacity = queue.arrival_rates.mean() * queue.horizon, queue._capacity
    variability = max(1.0, (queue.arrival_scv.max() + max(law.scv for law in queue.service)) / 2)
    variability += arrivals * queue.volume_scv.max() / 2  # a busy day is one large burst
    slack = (math.sqrt(capacity) - math.sqrt(arrivals)) ** 2 if capacity > arrivals else 0.0
    queueing = variability / slack if slack else math.inf if arrivals else 0.0
    if queue.patience is not None:
        queueing = min(queueing, memory / queue.horizon)
    if queue.max_queue is not None and arrivals:
        drift = max(abs(arrivals - capacity), arrivals / (queue.max_queue + 1))
        queueing = min(queueing, variability * (queue.max_queue + 1) / drift)
    return math.ceil(8 * max(memory / queue.horizon, queueing))


def _edges(queue: TimeVaryingQueue, epochs: int) -> Array:
    return np.arange(epochs + 1) / epochs * queue.horizon


def _walks(laws: Sequence[PhaseType]) -> tuple[Array, Array]:
    """Per law: the rate of each phase, and cumulative chances of the next, from each and at the start."""
    moves = np.array([np.vstack([np.maximum(law.generator, 0.0), law.initial]) for law in laws])
    rates = np.array([-law.generator.diagonal() for law in laws])
    moves[:, :-1] /= rates[:, :, None]
    thresholds = np.cumsum(moves, axis=2)
    return rates, np.where(thresholds > 1 - 1e-14, 1.0, thresholds)


def _arrival_process(queue: TimeVaryingQueue) -> tuple[events.Process, Array]:
    """The process of an average day, and the SCV of the volume in each of its epochs."""
    lists = queue.arrival_rates, queue.arrival_scv, queue.volume_scv
    edges = np.unique(np.concatenate([_edges(queue, len(values)) for values in lists]))
    middles = (edges[:-1] + edges[1:]) / 2 / queue.horizon
    rates, thresholds = (part[(middles * len(part)).astype(int)] for part in _walks(queue._gap_laws))
    arrival_rates, _, volume_scv = (values[(middles * len(values)).astype(int)] for values in lists)
    return (edges, rates * arrival_rates[:, None], thresholds), volume_scv


def _pool_arrivals(
    queue: TimeVaryingQueue, customers: int, days: int, rng: np.random.Generator
) -> tuple[Array, NDArray[np.int64]]:
    """Like `events.arrivals`, for a fixed pool. Sums of exponentials over their total are sorted uniforms."""
    sums, shares = (
        rng.standard_exponential((days, customers + 1)).cumsum(axis=1),
        queue.arrival_rates.cumsum(),
    )
    times = np.interp(
        sums[:, :-1] / sums[:, -1:], np.append(0, shares / shares[-1]), _edges(queue, len(shares))
    )
    times = np.hstack([np.zeros((days, queue.initial_customers)), times])
    return times.ravel(), times.shape[1] * np.arange(1, days + 1)


def _pace(queue: TimeVaryingQueue, laws: Sequence[Law], by_phase: bool) -> tuple[events.Process, bool]:
    """How a duration passes: phase by phase where phase-type laws take turns, or else at 1 / mean."""
    edges = _edges(queue, len(laws))
    if by_phase and len(laws) > 1:
        found = [phase_type for law in laws if (phase_type := law.as_phase_type()) is not None]
        if len(found) == len(laws):
            return (edges, *_walks(equally_many_phases(found))), True
    return (edges, np.array([[1 / law.mean] for law in laws]), np.empty((0, 0, 0))), False


def _draws(queue: TimeVaryingQueue, laws: Sequence[Law], arrivals: Array, rng: np.random.Generator) -> Array:
    """Durations with mean 1, each with the shape of the law in force at the customer's arrival."""
    if len(laws) == 1:
        if isinstance(laws[0], PhaseType) and laws[0].phases == 1:
            return rng.standard_exponential(len(arrivals))
        return laws[0].sample(len(arrivals), rng) / laws[0].mean
    epochs = (arrivals / queue.horizon * len(laws)).astype(int) % len(laws)
    sizes = np.bincount(epochs, minlength=len(laws))
    result = np.empty(len(arrivals))
    draws = [law.sample(size, rng) / law.mean for law, size in zip(laws, sizes, strict=True)]
    result[np.argsort(epochs, kind="stable")] = np.concatenate(draws)
    return result
