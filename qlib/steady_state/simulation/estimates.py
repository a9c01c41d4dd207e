"""One long run of the queue, customer by customer, for any laws. Batch means give the intervals."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.numerics.intervals import batch_half_width, never_zero, ratio, warn_of_heavy_tail
from qlib.steady_state.model import SteadyQueue, SteadyState

BATCHES = 20
MIN_CUSTOMERS = 1000
MAX_CUSTOMERS = 50_000_000
"""The waits are kept, so that the service level can be read at any time."""

_BLOCK = 1 << 15


def simulate(queue: SteadyQueue, customers: int = 1_000_000, seed: Any = 0) -> SteadyState:
    """Estimate what `solve` computes, with 95% half-widths from 20 batch means.

    Parameters
    ----------
    customers
        Arrivals after the warm-up, which is a tenth as long, or longer with many servers.

    Examples
    --------
    >>> from qlib.distributions import Deterministic
    >>> round(simulate(SteadyQueue(0.5, Deterministic(1)), seed=1).mean_wait, 2)  # Pollaczek-Khinchine's 1/2
    0.5
    """
    checks.instance("queue", queue, SteadyQueue)
    customers = checks.integer("customers", customers, MIN_CUSTOMERS, MAX_CUSTOMERS)
    queue._check_stable()
    if queue.offered_load < 1e-100:
        raise ValueError(f"arrival_rate={queue.arrival_rate:g} gives nobody to simulate; use solve")
    result = run(queue, customers, seed)
    warn_if_short(queue, result, customers)
    return result


def simulate_enough(queue: SteadyQueue) -> SteadyState:
    """Simulate a million customers, or up to ten million if the queue forgets its past slowly."""
    result, customers = run(queue, 10**6), 10**6
    if (needed := customers_needed(queue, result)) > customers:
        customers = min(2 * needed, 10**7)
        result = run(queue, customers)
    warn_if_short(queue, result, customers)
    return result


def customers_needed(queue: SteadyQueue, result: SteadyState) -> int:
    """So many that a batch is five times the queue's memory, and batches are nearly independent.

    The number present moves like a random walk, so it takes about as many arrivals as its variance to cross
    its usual range. Besides, the services in progress must have ended.
    """
    spread = result.probabilities @ (np.arange(len(result.probabilities)) - result.mean_present) ** 2
    return math.ceil(5 * BATCHES * (spread + (1 + queue.service.scv) * queue.offered_load))


def warn_if_short(queue: SteadyQueue, result: SteadyState, customers: int) -> None:
    """Warn if the run was too short for its intervals to be trusted."""
    if queue._everybody_joins and queue.patience is None:
        warn_of_heavy_tail(
            queue.service, customers, "mean_wait and mean_queue", "", "simulate more customers"
        )
    if queue._gaps:
        warn_of_heavy_tail(queue._gaps, customers, "the means", "", "simulate more customers", "gaps", True)
    if (needed := customers_needed(queue, result)) > customers:
        remedy = f"use simulate with customers={min(4 * needed, MAX_CUSTOMERS):.0e}"
        checks.warn(
            f"{customers:,} customers are too few for a queue that changes so slowly: the estimates and "
            "their intervals may be too low; "
            f"{remedy if needed < MAX_CUSTOMERS else 'no run can be long enough'}"
        )


class _Batch(NamedTuple):
    time_with: Array
    """Entry n is the time with n customers present."""
    offered: int
    delayed: int
    blocked: int
    service: float
    """Of the answered together."""
    answered: Array
    """Their waits, sorted."""
    abandoned: Array
    """The waits that they were offered, sorted."""


class _Run:
    """The state between blocks of arrivals. Every customer draws the same numbers, however many servers there
    are, so that runs with one seed can be compared."""

    def __init__(self, queue: SteadyQueue, rng: np.random.Generator) -> None:
        self._queue, self._rng = queue, rng
        self._free, self._present = np.zeros(queue.servers), np.array([math.inf])
        self._states, self._rates, self._chances = 0, np.empty(0), np.empty(0)

    def advance(self, customers: int) -> _Batch:
        from qlib.steady_state.simulation.events import play

        queue, rng = self._queue, self._rng
        time_with, delayed, service, answered, abandoned = np.zeros(0), 0, 0.0, [], []
        for done in range(0, customers, _BLOCK):
            count = min(_BLOCK, customers - done)
            if self._states < len(self._present) + count:
                self._states = 2 * len(self._present) + count + 1000
                sources, self._chances = queue._arrivals(self._states)
                self._rates = queue.arrival_rate * sources
            time_with = np.pad(time_with, (0, len(self._rates) - len(time_with)))
            patience = queue.patience.sample(count, rng) if queue.patience else np.full(count, math.inf)
            services, waits = queue.service.sample(count, rng), np.empty(count)
            gaps = (
                queue._gaps.sample(count, rng) / queue._gaps.mean
                if queue._gaps
                else rng.standard_exponential(count)
            )
            draws = np.array([gaps, rng.random(count), services, patience])
            self._free, self._present, found_busy = play(
                draws, self._rates, self._chances, self._free, self._present, time_with, waits
            )
            served = (waits >= 0) & (waits <= patience)
            delayed, service = delayed + found_busy, service + services[served].sum()
            answered.append(waits[served])
            abandoned.append(waits[waits > patience])
        kept, lost = (np.sort(np.concatenate(part)) for part in (answered, abandoned))
        blocked = customers - len(kept) - len(lost)
        return _Batch(np.trim_zeros(time_with, "b"), customers, delayed, blocked, service, kept, lost)


def run(queue: SteadyQueue, customers: int, seed: Any = 0) -> SteadyState:
    """`simulate`, without its checks."""
    state = _Run(queue, checks.generator(seed))
    filling = 10 * (1 + queue.service.scv) * queue.offered_load
    state.advance(max(customers // 10, math.ceil(min(filling, 10**7))))
    batches = [state.advance((customers + batch) // BATCHES) for batch in range(BATCHES)]
    states = max(len(batch.time_with) for batch in batches)
    time_with = np.array([np.pad(batch.time_with, (0, states - len(batch.time_with))) for batch in batches])
    time, present = time_with.sum(axis=1), np.arange(states)
    offered, delayed, blocked, service = np.array([batch[1:5] for batch in batches]).T
    answered, waited = np.array([(len(batch.answered), batch.answered.sum()) for batch in batches]).T
    ratios = {
        "mean_present": (time_with @ present, time),
        "mean_queue": (time_with @ np.maximum(present - queue.servers, 0), time),
        "mean_wait": (waited, answered),
        "time_in_system": (waited + service, answered),
        "delay_probability": (delayed, offered),
        "blocking_probability": (blocked, offered),
        "abandonment_probability": (offered - blocked - answered, offered),
        "utilisation": (time_with @ np.minimum(present, queue.servers), queue.servers * time),
        "throughput": (answered, time),
    }
    found = {name: ratio(*pair) for name, pair in ratios.items()}
    values: dict[str, Any] = {name: float(pair[0]) for name, pair in found.items()}
    widths: dict[str, Any] = {name: float(batch_half_width(pair[1])) for name, pair in found.items()}
    probabilities, deviations = ratio(time_with, time[:, None])
    widths["probabilities"] = batch_half_width(deviations)
    possible = {"delay_probability": 1.0, "mean_wait": queue.service.mean, "mean_queue": queue.offered_load}
    if queue._most_present <= queue.servers:
        possible = {"delay_probability": 1.0} if queue._most_present == queue.servers else {}
    possible |= {"abandonment_probability": 1.0} if queue.patience and "mean_wait" in possible else {}
    possible |= {"blocking_probability": 1.0} if queue.max_queue is not None or queue.joining else {}
    widths |= {name: float(never_zero(widths[name], customers, scale)) for name, scale in possible.items()}
    widths |= {"service_level": partial(_width, batches), "wait_cdf": partial(_width, batches, of="joined")}
    within = partial(_within, batches)
    return SteadyState(
        "simulation", **values, _probabilities=probabilities.copy, _within=within, half_width=widths
    )


def _share_within(batches: list[_Batch], t: Array, of: str) -> tuple[Any, Any]:
    in_time = np.array([np.searchsorted(batch.answered, t, "right") for batch in batches])
    if of == "joined":
        in_time += np.array([np.searchsorted(batch.abandoned, t, "right") for batch in batches])
    counts = [
        {"offered": batch.offered, "answered": len(batch.answered), "joined": batch.offered - batch.blocked}[
            of
        ]
        for batch in batches
    ]
    return ratio(in_time, np.reshape(counts, (-1,) + (1,) * t.ndim))


def _within(batches: list[_Batch], t: Array) -> tuple[Array, Array]:
    return _share_within(batches, t, "offered")[0], _share_within(batches, t, "joined")[0]


def _width(batches: list[_Batch], wait: ArrayLike, of: str = "offered") -> Any:
    checks.choice("of", of, ("offered", "answered", "joined"))
    width = batch_half_width(_share_within(batches, checks.floats("wait", wait), of)[1])
    return never_zero(width, sum(batch.offered for batch in batches))
