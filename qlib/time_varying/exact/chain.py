"""The exact solver for exponential or no patience: the queue as a continuous-time Markov chain.

A state is the phase of the arrival process, the busy servers in each phase of service, and the number
waiting. Within a segment the rates are constant, and uniformization (see `numerics.uniformization`) moves the
probabilities through it with no time step. This file lists the rates, and reads the measures off the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import PhaseType
from qlib.numerics.poisson import last_term, poisson_weights
from qlib.numerics.server_phases import Entries, Indices, counts, transitions
from qlib.numerics.uniformization import FLUSH, birth_death_sum, sparse_sum
from qlib.time_varying.exact import totals, two_phases
from qlib.time_varying.exact.queue_length import CountedQueue, State, jump_weights
from qlib.time_varying.model.method import BLOCKED_SO_FAR, BUSY_SERVERS, COLUMNS, Days
from qlib.time_varying.model.timeline import Segment, Timeline

WINDOW_SERVERS: float = 16
"""From this many servers on, two phases of service go to the kernel that skips the states without mass."""
_EVENTS = 1000
"""Expected jumps of the uniformized chain in one sum; longer stretches are split."""
_CALL = 3e4
"""One step from a Gauss node to the next costs as much as this many updates, however small the chain."""


class Generator(NamedTuple):
    """The generator in three parts, to be weighted by 1, the arrival rate and the abandonment rate."""

    outflow: Array
    """[part, state]."""
    functionals: Array
    """[measure, state]: q, q², all busy, busy servers, and the rate of blocking at arrival rate 1."""
    inflow: tuple[Any, Any, Indices, Array] | None
    """Where each target's entries begin, and their sources, parts and rates; None for births and deaths."""


class Chain(CountedQueue):
    """Exact, apart from a truncation that turns away a negligible number of customers."""

    settled = 1e-11
    negligible = 1e-12

    def __init__(self, max_queue: int | None) -> None:
        super().__init__(max_queue, patience_phases=1)

    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        states = self.states(segment, room)
        # A sparse update costs several times as much as a birth and a death.
        weight = 1 if segment.gap.phases == segment.service.phases == 1 or _windowed(segment) else 6
        return states, weight * states * (segment.event_rate + room * segment.hazard) * segment.length

    def totals(self, days: Days, timeline: Timeline, wait: float) -> tuple[Array, float]:
        sums = totals.by_chain(self, days, timeline, wait)
        if self.neglected > 1e-6:
            raise OutOfReach("the queue outgrows the most states")
        return sums, 0.0

    def totals_work(self, timeline: Timeline, days: int, states: float, updates: float) -> float:
        nodes = sum(6 + math.sqrt(segment.event_rate * segment.length) for segment in timeline.segments)
        if nodes * states > 2e8:  # the memory for the customers who arrive at each node
            return math.inf
        return (3 if timeline[0].service.phases > 1 else 1) * updates + _CALL * nodes * days

    def busy_servers(self, state: State) -> Array:
        """The probability of each vector k of busy servers."""
        return np.append(state.idle.sum(axis=1), state.full.sum(axis=(0, 2)))

    def trace(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array, Array, Array]:
        """`advance`, but with other measures at each offset: the mean number of busy servers, and the rates
        of arrivals who find a server free, and who find none, the latter as [offset, customers waiting, k].
        """
        after, rows = self._with_enough_room(self._trace, state, segment, offsets)
        return (
            after,
            rows[:, BUSY_SERVERS],
            rows[:, COLUMNS],
            rows[:, COLUMNS + 1 :].reshape(len(rows), *after.full.shape[:2]),
        )

    def _first_try(self, longest: int, growth: float) -> float:
        # Spare room costs less than running the segment again.
        return max(1.25 * longest, growth + 12 * math.sqrt(growth)) + 6

    def _restaff(self, state: State, segment: Segment) -> State:
        """With exponential service, any number of servers can come or go in one step."""
        servers, more = segment.servers, segment.servers - state.servers
        if segment.service.phases > 1 or not more:
            return super()._restaff(state, segment)
        if more < 0:
            full = state.full.copy()
            full[0] += state.idle[servers:].sum(axis=0)
            return state._replace(servers=servers, idle=state.idle[:servers], full=full)
        present = np.concatenate([state.idle, state.full[:, 0], np.zeros((more, state.idle.shape[1]))])
        return state._replace(servers=servers, idle=present[:servers], full=present[servers:, None])

    def _take_head(self, state: State, segment: Segment) -> Array:
        return np.concatenate([state.full[1:], np.zeros_like(state.full[:1])])

    def _run(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        # Small chains are stepped from one moment to the next so often that setting them up again would tell.
        prepare = _kept_jumps if state.idle.size + state.full.size < 2000 else _jumps
        rate, jump = prepare(segment._replace(start=0.0, end=0.0, interval=0), state.room, measured=True)
        vector, measures = _flat(state), np.zeros((len(offsets), COLUMNS))
        if not offsets[-1]:
            measures[:, : BUSY_SERVERS + 1] = jump(vector, np.ones(1))[1][0, : BUSY_SERVERS + 1]
            return state, measures
        pieces = math.ceil(rate * offsets[-1] / _EVENTS)
        events = rate * offsets[-1] / pieces
        weights = poisson_weights(events, last_term(events) + 1, FLUSH)
        flows = np.array([1.0, segment.rate, segment.hazard]) / rate
        means, row, so_far = rate * offsets, 0, np.zeros(2)
        for piece in range(pieces):
            vector, history = jump(vector, weights)
            stop = len(means) if piece == pieces - 1 else int(np.searchsorted(means, (piece + 1) * events))
            _measure(history, flows, weights, so_far, means[row:stop] - piece * events, measures[row:stop])
            row = stop
        return _shaped(state, vector), measures

    def _follow(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array, Array]:
        """The last state; and as [offset, (queue, k)] the probabilities and the rates of arrivals."""
        rate, jump = _jumps(segment, state.room, measured=False)
        vector, vectors = _flat(state), np.empty((len(offsets), state.idle.size + state.full.size))
        for row, events in enumerate((rate * np.diff(offsets, prepend=0.0)).tolist()):
            vectors[row] = vector = jump(vector, jump_weights(events))[0]
        by_phase = vectors.reshape(len(offsets), -1, segment.gap.phases)
        arriving = np.einsum("rsa,a->rs", by_phase, segment.rate * segment.gap.exit_rates)
        return _shaped(state, vector), by_phase.sum(axis=2), arriving

    def _trace(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        (after, present, arriving), idle = self._follow(state, segment, offsets), len(state.idle)
        free = segment.servers - counts(segment.servers, segment.service.phases).totals[:idle]
        rows = np.zeros((len(offsets), COLUMNS + 1))
        rows[:, BUSY_SERVERS] = segment.servers - present[:, :idle] @ free
        rows[:, BLOCKED_SO_FAR] = (
            arriving[:, -state.full.shape[1] :].sum(axis=1).max() * offsets[-1]
        )  # a bound
        rows[:, COLUMNS] = arriving[:, :idle].sum(axis=1)
        return after, np.hstack([rows, arriving[:, idle:]])


def _flat(state: State) -> Array:
    return np.concatenate([state.idle.ravel(), state.full.ravel()])


def _shaped(state: State, vector: Array) -> State:
    idle, full = vector[: state.idle.size], vector[state.idle.size :]
    return state._replace(idle=idle.reshape(state.idle.shape), full=full.reshape(state.full.shape))


def _windowed(segment: Segment) -> bool:
    return segment.service.phases == 2 and segment.gap.phases == 1 and segment.servers >= WINDOW_SERVERS


def _jumps(segment: Segment, room: int, measured: bool) -> tuple[float, Callable[..., tuple[Array, Array]]]:
    """The rate of the jumps, and the function from a start and Poisson weights to the sum and its history."""
    servers, law = segment.servers, segment.service
    if _windowed(segment):
        rate = segment.event_rate + room * segment.hazard
        chances = law.generator / rate, law.exit_rates / rate, segment.rate / rate, segment.hazard / rate
        return rate, partial(two_phases.window_sum, servers, room, law.initial, *chances, measured)
    generator, factors = (
        _generator(servers, room, law, segment.gap),
        np.array([1.0, segment.rate, segment.hazard]),
    )
    outflow, functionals = factors @ generator.outflow, generator.functionals[: None if measured else 0]
    rate = max(outflow.max(), 1 / law.mean)
    stay = 1 - outflow / rate
    if generator.inflow is None:
        served, arriving, abandoning = factors[:, None] / rate * generator.outflow
        leaving = served + abandoning
        return rate, lambda start, weights: birth_death_sum(
            start, stay, arriving, leaving, functionals, weights
        )
    first, sources, parts, rates = generator.inflow
    inflow = first, sources, rates * factors[parts] / rate
    return rate, lambda start, weights: sparse_sum(start, stay, *inflow, functionals, weights)


_kept_jumps = lru_cache(maxsize=128)(_jumps)


def _generator(servers: int, room: int, service: PhaseType, gap: PhaseType) -> Generator:
    if service.phases == gap.phases == 1:
        return _exponential_generator(servers, room, service.mean)
    return sparse_generator(servers, room, service, gap)


def sparse_generator(servers: int, room: int, service: PhaseType, gap: PhaseType) -> Generator:
    """The generator with its `inflow`, for any laws."""
    # Only small generators are kept, so that the cache stays small.
    pairs = len(counts(servers, service.phases).totals) + room * transitions(servers, service).full
    build = _kept_generator if pairs * gap.phases < 50_000 else _kept_generator.__wrapped__
    return build(servers, room, service, gap)


def _functionals(busy: Array, queue: Array, servers: int, blocking: Array) -> Array:
    return np.array([queue, queue**2, busy == servers, busy, blocking], float)


@lru_cache(maxsize=8)
def _exponential_generator(servers: int, room: int, mean_service: float) -> Generator:
    present = np.arange(servers + room + 1.0)
    busy = np.minimum(present, servers)
    queue, last = present - busy, present == servers + room
    outflow = np.array([busy / mean_service, ~last, queue])
    return Generator(outflow, _functionals(busy, queue, servers, last), None)


@lru_cache(maxsize=64)
def _kept_generator(servers: int, room: int, service: PhaseType, gap: PhaseType) -> Generator:
    """Each kind of move is a move among the pairs (queue, k), together with one among the arrival phases."""
    serving, phases = transitions(servers, service), gap.phases
    pairs = serving.idle + (room + 1) * serving.full
    queued = serving.idle + serving.full * np.arange(1, room + 1)[:, None]
    waiting, last = np.arange(serving.idle + serving.full, pairs), np.arange(pairs - serving.full, pairs)
    queue = np.append(np.zeros(serving.idle), np.arange(room + 1).repeat(serving.full)).astype(float)
    busy = np.append(
        counts(servers, service.phases).totals[: serving.idle], np.full(pairs - serving.idle, servers)
    )

    def with_a_queue(block: Entries, shift: int) -> Entries:
        return (queued + block[0]).ravel(), (queued + shift + block[1]).ravel(), np.tile(block[2], room)

    def listed(matrix: Array) -> Entries:
        sources, targets = np.nonzero(matrix)
        return sources, targets, matrix[sources, targets]

    same, arrival = listed(np.eye(phases)), listed(np.outer(gap.exit_rates, gap.initial))
    products = [
        (0, serving.service, same),
        (0, with_a_queue(serving.moves, 0), same),
        (0, with_a_queue(serving.handovers, -serving.full), same),
        (1, (np.arange(pairs), np.arange(pairs), np.ones(pairs)), listed(gap.generator)),
        (1, serving.starts, arrival),
        (1, (waiting - serving.full, waiting, np.ones(len(waiting))), arrival),
        (1, (last, last, np.ones(serving.full)), arrival),
        (2, (waiting, waiting - serving.full, queue[waiting]), same),
    ]
    blocks = []
    for part, outer, inner in products:
        source, target = ((outer[end][:, None] * phases + inner[end]).ravel() for end in (0, 1))
        moving = source != target
        rate = np.outer(outer[2], inner[2]).ravel()[moving]
        blocks.append((source[moving], target[moving], np.full(len(rate), part), rate))
    sources, targets, parts, rates = map(np.concatenate, zip(*blocks, strict=True))
    size = pairs * phases
    outflow = np.bincount(parts * size + sources, rates, 3 * size).reshape(3, size).astype(float)
    order = np.argsort(targets, kind="stable")
    first = np.searchsorted(targets[order], np.arange(size + 1))
    blocking = np.outer(np.arange(pairs) >= last[0], gap.exit_rates).ravel()
    functionals = _functionals(busy.repeat(phases), queue.repeat(phases), servers, blocking)
    # Unsigned indices spare the kernel a test for negative ones.
    inflow = first.astype(np.uint32), sources[order].astype(np.uint32), parts[order], rates[order]
    return Generator(outflow, functionals, inflow)


@kernel
def _measure(
    history: Array, factors: Array, weights: Array, so_far: Array, means: Array, measures: Array
) -> None:
    """Fill `measures` for Poisson numbers of jumps with these `means`, and carry `so_far` to the end."""
    # Each jump lasts equally long on average, which turns the flows of abandoning and blocking into totals.
    table, (abandoned, blocked) = np.empty((len(history), 6)), so_far
    so_far[0] = so_far[1] = 0.0
    for jump, weight in enumerate(weights):
        for column in range(4):
            table[jump, column] = history[jump, column]
        table[jump, 4], table[jump, 5] = abandoned, blocked
        so_far[0] += weight * abandoned
        so_far[1] += weight * blocked
        abandoned += factors[2] * history[jump, 0]
        blocked += factors[1] * history[jump, 4]
    for row, mean in enumerate(means):
        np.dot(poisson_weights(max(mean, 0.0), len(table), FLUSH), table, measures[row, :6])
