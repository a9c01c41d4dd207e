"""What the two methods that count the waiting customers share: the continuous-time chain, and G-RAND.

Their state is the paper's (a, k, b), from Section 3.6: the phase a of the arrival process, the number k of
busy servers in each phase of service, and the number b of waiting customers in each phase of patience. The
queue has no natural limit, so the arrays hold it up to a length called the *room*, which is chosen anew in
each segment. This file changes the number of servers, chooses the room, and finds the virtual wait.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlib.common.checks import Array
from qlib.distributions import fit_phase_type
from qlib.numerics.poisson import last_term, poisson_weights
from qlib.numerics.server_phases import below, dismiss, join
from qlib.time_varying.model.method import BLOCKED_SO_FAR, DELAY, Days, Method, opening_mass, padded_distance
from qlib.time_varying.model.timeline import Segment, Timeline, fluid_queue

MAX_STATES = 2_000_000
"""The most probabilities in one state vector; the generator takes some 400 bytes for each."""

_POISSON = fit_phase_type(1.0, 1.0)


class State(NamedTuple):
    """Nobody waits while a server is free, so the probabilities come in two blocks."""

    servers: int
    room: int
    """The longest queue that `full` holds."""
    idle: Array
    """[k, a], for fewer busy servers than there are."""
    full: Array
    """[b, k, a], for all servers busy."""
    due: float = 0.0
    """With a fixed pool of customers, the mean number still to come."""


class CountedQueue(Method):
    """A method whose state counts the waiting customers. The room grows and shrinks with the queue."""

    negligible: float
    """The expected number of customers that a truncation may turn away in one segment."""

    def __init__(self, max_queue: int | None, patience_phases: int) -> None:
        self.max_queue = math.inf if max_queue is None else max_queue
        self.patience_phases = patience_phases

    @abstractmethod
    def _run(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        """`advance`, for a state with the right servers and a fixed room."""

    @abstractmethod
    def _take_head(self, state: State, segment: Segment) -> Array:
        """`state.full` after its longest-waiting customer has left, where there is one."""

    def opening(self, timeline: Timeline) -> State:
        segment, present = timeline[0], timeline.initial_customers
        mass, idle = (
            opening_mass(segment, segment.servers, present),
            below(segment.servers, segment.service.phases),
        )
        waiting = max(present - segment.servers, 0)
        full = np.zeros((below(waiting + 1, self.patience_phases), *mass[idle:].shape))
        full[below(waiting, self.patience_phases)] = mass[idle:]
        return State(segment.servers, waiting, mass[:idle], full)

    def mix(self, states: Sequence[State], weights: Array) -> State:
        idle, full = np.zeros_like(states[0].idle), np.zeros(max(state.full.shape for state in states))
        for state, weight in zip(states, weights, strict=True):
            idle += weight * state.idle
            full[: len(state.full)] += weight * state.full
        return State(states[0].servers, max(state.room for state in states), idle, full)

    def longer(self, state: State) -> Array:
        tail = np.cumsum(state.full.sum(axis=(1, 2))[::-1])[::-1]
        return tail[[below(length, self.patience_phases) for length in range(1, state.room + 1)]]

    def distance(self, first: State, second: State) -> float:
        return padded_distance(first.idle, second.idle) + padded_distance(first.full, second.full)

    def states(self, segment: Segment, room: int) -> int:
        """The length of the state vector."""
        idle, every = (below(segment.servers + more, segment.service.phases) for more in (0, 1))
        return segment.gap.phases * (idle + (every - idle) * below(room + 1, self.patience_phases))

    def advance(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        return self._with_enough_room(self._run, state, segment, offsets)

    def _first_try(self, longest: int, growth: float) -> float:
        """The room to try first, from the `longest` queue so far and its `growth` without randomness."""
        return max(longest, growth) + 2

    def _with_enough_room(
        self, run: Callable[..., tuple[State, Array]], state: State, segment: Segment, offsets: Array
    ) -> tuple[State, Array]:
        """Restaff, and `run` with ever more room until the truncation turns hardly anybody away."""
        state = self._restaff(state, segment)
        if not (segment.rate and offsets[-1]):
            return run(state, segment, offsets)
        tail = np.cumsum(state.full.sum(axis=(1, 2))[::-1])[::-1]
        used = self._longest(int(np.count_nonzero(tail > self.negligible / 10)))
        wanted = self._first_try(used, fluid_queue(0.0, segment, offsets[-1]))
        while True:
            room = self._affordable(segment, min(_rung(wanted), self.max_queue))
            after, measures = run(self._resize(state, room), segment, offsets)
            if room == self.max_queue:
                return after, measures
            capped, lost = room < wanted, measures[-1, BLOCKED_SO_FAR]
            if lost <= self.negligible or capped:
                if capped:
                    self.neglected += lost + tail[below(room + 1, self.patience_phases) :][:1].sum()
                measures[:, BLOCKED_SO_FAR] = 0.0
                return after, measures
            wanted = room * (1.2 if lost < 1e3 * self.negligible else 2) + 1

    def late(self, state: State, timeline: Timeline, index: int, times: Array, waits: Array) -> Array:
        return self.late_over([(1.0, state, timeline)], index, times, waits)

    def late_over(self, days: Days, index: int, times: Array, waits: Array) -> Array:
        # A wait does not depend on later arrivals, so one calculation serves all kinds of day.
        chances, rows = np.array([chance for chance, _, _ in days]), []
        passes = [self._states_at(state, line, index, times) for _, state, line in days]
        for own, *found in zip(np.broadcast_to(waits, (len(times), waits.shape[-1])), *passes, strict=True):
            states, (_, home, now) = [state for state, _, _ in found], found[0]
            state = self.mix(states, chances) if len(days) > 1 else states[0]
            rows.append(self._outlast(state, days[0][2], home, now, own))
        return np.array(rows)

    def _states_at(
        self, state: State, timeline: Timeline, index: int, times: Array
    ) -> Iterator[tuple[State, int, float]]:
        """For each of the sorted `times`: the state, its segment and its time."""
        segment = timeline[index]
        now = segment.start
        for time, home in zip(times.tolist(), timeline.locate(times).tolist(), strict=True):
            while index < home:
                state, _ = self.advance(state, segment, np.array([max(segment.end - now, 0.0)]))
                index += 1
                segment = timeline[index]
                now = segment.start
            state, _ = self.advance(state, segment, np.array([max(time - now, 0.0)]))
            now = max(time, now)
            yield state, index, now

    def _outlast(self, state: State, timeline: Timeline, index: int, now: float, waits: Array) -> Array:
        """The quasi-death process of Section 3.8: stop the arrivals, and see when a server falls idle."""
        deadlines, late = now + waits, np.zeros(len(waits))
        homes = np.maximum(timeline.locate(deadlines), index)
        state = state._replace(full=state.full.sum(axis=2, keepdims=True))
        while index <= homes[-1] and (waiting := state.full.sum()) > self.negligible / 100:
            if timeline.closed_from(index):
                late[homes >= index] = waiting
                break
            segment, due = timeline[index]._replace(rate=0.0, gap=_POISSON), homes == index
            offsets = deadlines[due] if due[-1] else np.append(deadlines[due], segment.end)
            state = state._replace(idle=np.zeros((len(state.idle), 1)))
            state, measures = self.advance(state, segment, np.maximum(offsets - now, 0.0))
            late[due] = measures[: due.sum(), DELAY]
            index, now = index + 1, segment.end
        return late

    def _restaff(self, state: State, segment: Segment) -> State:
        """Section 3.6.2, one server at a time."""
        law = segment.service
        while (servers := state.servers) < segment.servers:
            idle = np.concatenate([state.idle, state.full[0]])
            full = join(self._take_head(state, segment), servers, law)
            state = state._replace(servers=servers + 1, idle=idle, full=full)
        while (servers := state.servers) > segment.servers:
            full, kept = dismiss(state.full, servers, law).copy(), below(servers - 1, law.phases)
            full[0] += state.idle[kept:]
            state = state._replace(servers=servers - 1, idle=state.idle[:kept], full=full)
        return state

    def _resize(self, state: State, room: int) -> State:
        full = np.zeros((below(room + 1, self.patience_phases), *state.full.shape[1:]))
        full[: len(state.full)] = state.full[: len(full)]
        return state._replace(room=room, full=full)

    def _longest(self, rows: int) -> int:
        """The longest queue among the first `rows` vectors b."""
        room = max(int((rows * math.factorial(self.patience_phases)) ** (1 / self.patience_phases)), 0)
        while room and below(room, self.patience_phases) >= rows:
            room -= 1
        return room

    def _affordable(self, segment: Segment, wanted: float) -> int:
        room = int(wanted)
        while room and self.states(segment, room) > MAX_STATES:
            room = int(0.95 * room)
        return room


def jump_weights(events: float) -> Array:
    """The probabilities of each number of jumps of a uniformized chain, but for a tail of about 1e-12."""
    return poisson_weights(events, last_term(events, rough=True), 1e-16)


def _rung(room: float) -> int:
    """Rooms come from a ladder of sizes, so that their matrices are reused."""
    return math.ceil(1.12 ** math.ceil(math.log(room, 1.12)))
