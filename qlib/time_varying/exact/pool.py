"""The chain for a fixed pool: exactly N customers come, each at an independent time.

Poisson arrivals with the day's mean N are such a pool, given that N come in all. So the chain counts its
arrivals, in the place of the arrival phase. If n have come and a mean of m are still due, the condition
multiplies the probability of a state by the *weight*

    h(n, m) = P(Poisson(m) = N - n) / P(Poisson(N) = N).

The count is kept only modulo M, a number near 7 √N. That mixes in the pools of N ± M, N ± 2M and so on, which
together are less than 1e-10 times as likely. States hold the pool's own probabilities: the weights are taken
off before the chain runs, and put back after.
"""

import math

import numpy as np
from scipy import special

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.poisson import last_term, poisson_weights
from qlib.numerics.server_phases import Entries
from qlib.numerics.uniformization import FLUSH
from qlib.time_varying.exact.chain import Chain, sparse_generator
from qlib.time_varying.exact.queue_length import State, jump_weights
from qlib.time_varying.model.method import COLUMNS
from qlib.time_varying.model.timeline import Segment, Timeline

_ALIASED = 1e-10
_EVENTS = 1000
"""Expected jumps of the uniformized chain in one sum; longer stretches are split."""


class Pool(Chain):
    """The last axis of a state is the number who have come, modulo `modulus`."""

    negligible = 1e-10

    def __init__(self, max_queue: int | None, customers: int) -> None:
        super().__init__(max_queue)
        more = np.arange(last_term(customers) - customers + 1)
        odds = more * math.log(customers) - special.gammaln(customers + more + 1) + math.lgamma(customers + 1)
        self.customers, self.modulus = customers, int(np.count_nonzero(odds > math.log(_ALIASED / 2)))

    def opening(self, timeline: Timeline) -> State:
        state, width = super().opening(timeline), (0, self.modulus - 1)
        idle, full = np.pad(state.idle, ((0, 0), width)), np.pad(state.full, ((0, 0), (0, 0), width))
        return state._replace(idle=idle, full=full, due=float(self.customers))

    def states(self, segment: Segment, room: int) -> int:
        return self.modulus * super().states(segment, room)

    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        states = self.states(segment, room)
        jumps = (segment.event_rate + room * segment.hazard) * segment.length
        return states, (1 + segment.service.phases) * states * jumps

    def _run(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        if state.full.shape[2] == 1:  # a virtual wait, for which the count no longer matters
            return super()._run(state, segment, offsets)
        rate, moves, functionals = self._jumps(segment, state.room)
        pieces = max(math.ceil(rate * offsets[-1] / _EVENTS), 1)
        length, flows = offsets[-1] / pieces, np.array([segment.hazard, segment.rate]) / rate
        homes = np.minimum(offsets // (length or 1), pieces - 1)
        mass, so_far, measures = self._unweighted(state), np.zeros(2), np.zeros((len(offsets), COLUMNS))
        for piece in range(pieces):
            mass, history = _counting_sum(mass, *moves, functionals, jump_weights(rate * length))
            rows = np.flatnonzero(homes == piece)
            elapsed = np.append(offsets[rows] - piece * length, length).clip(0)
            weights = self._weights(state.due - segment.rate * (piece * length + elapsed))
            found = _measure(history, flows, rate * elapsed, weights)
            found[:, 4:] += so_far
            measures[rows, :6], so_far = found[:-1], found[-1, 4:]
        return self._weighted(state, mass, state.due - segment.rate * offsets[-1]), measures

    def _follow(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array, Array]:
        rate, moves, functionals = self._jumps(segment, state.room)
        mass, weights = self._unweighted(state), self._weights(state.due - segment.rate * offsets)
        present, arriving = np.empty((2, len(offsets), len(mass)))
        for row, events in enumerate(rate * np.diff(offsets, prepend=0.0)):
            mass = _counting_sum(mass, *moves, functionals[:0], jump_weights(events))[0]
            # Whoever arrives raises the count, and so the state takes the next count's weight.
            present[row], arriving[row] = mass @ weights[row], segment.rate * mass @ np.roll(weights[row], -1)
        return self._weighted(state, mass, state.due - segment.rate * offsets[-1]), present, arriving

    def _jumps(self, segment: Segment, room: int) -> tuple[float, tuple[Entries, Entries], Array]:
        """The rate of the jumps, their chances without and with an arrival, and each state's measures."""
        generator = sparse_generator(segment.servers, room, segment.service, segment.gap)
        assert generator.inflow is not None
        (first, sources, parts, rates), every = generator.inflow, np.arange(generator.outflow.shape[1])
        factors, blocking = np.array([1.0, segment.rate, segment.hazard]), generator.functionals[-1]
        # An arrival who finds no room leaves the queue as it is, but counts.
        outflow, last = factors @ generator.outflow + segment.rate * blocking, np.flatnonzero(blocking)
        rate = max(outflow.max(), 1 / segment.service.mean)
        sources, targets = (
            np.concatenate([sources, every, last]),
            np.concatenate([every.repeat(np.diff(first)), every, last]),
        )
        chances = (
            np.concatenate([rates * factors[parts], rate - outflow, segment.rate * blocking[last]]) / rate
        )
        arrival = np.concatenate([parts == 1, np.zeros(len(every), bool), np.ones(len(last), bool)])
        quiet, counted = ((sources[kind], targets[kind], chances[kind]) for kind in (~arrival, arrival))
        return rate, (quiet, counted), generator.functionals

    def _weights(self, due: Array) -> Array:
        """h as [mean number still due, count]."""
        table = _wrapped_poisson(
            np.append(np.maximum(due, 0.0), self.customers), self.customers, self.modulus
        )
        return table[:-1] / table[-1, 0]

    def _unweighted(self, state: State) -> Array:
        mass = np.concatenate([state.idle, state.full.reshape(-1, self.modulus)])
        weights = self._weights(np.array([state.due]))[0]
        return mass / np.where(weights > 0, weights, np.inf)

    def _weighted(self, state: State, mass: Array, due: float) -> State:
        idle, full = np.split(mass * self._weights(np.array([due]))[0], [len(state.idle)])
        return state._replace(idle=idle, full=full.reshape(state.full.shape), due=due)


@kernel
def _wrapped_poisson(means: Array, total: int, modulus: int) -> Array:
    """Entry [row, n] is the probability that n + Poisson(means[row]) equals `total` modulo `modulus`."""
    table = np.zeros((len(means), modulus))
    for row, mean in enumerate(means):
        for more, chance in enumerate(poisson_weights(mean, total + modulus, 1e-30)):
            if chance:
                table[row, (total - more) % modulus] += chance
    return table


@kernel
def _counting_sum(
    start: Array, quiet: Entries, counted: Entries, functionals: Array, weights: Array
) -> tuple[Array, Array]:
    """Uniformization of the mass [state, count]. Returns the sum, and the measures [jump, measure, count]."""
    now, after, total = start.copy(), np.zeros(start.shape), np.zeros(start.shape)
    history, modulus = np.zeros((len(weights), len(functionals), start.shape[1])), np.uint64(start.shape[1])
    one = np.uint64(1)  # unsigned indices let the loops vectorize
    for jump, weight in enumerate(weights):
        allow_interrupt()
        if len(functionals):
            np.dot(functionals, now, history[jump])
        for entry, chance in enumerate(quiet[2]):
            source, target = np.uint64(quiet[0][entry]), np.uint64(quiet[1][entry])
            for count in range(modulus):
                after[target, count] += chance * now[source, count]
        for entry, chance in enumerate(counted[2]):
            source, target = np.uint64(counted[0][entry]), np.uint64(counted[1][entry])
            after[target, 0] += chance * now[source, modulus - one]
            for count in range(modulus - one):
                after[target, count + one] += chance * now[source, count]
        old, new, summed = now.reshape(-1), after.reshape(-1), total.reshape(-1)
        for i in range(len(old)):
            summed[i] += weight * old[i]
            old[i], new[i] = new[i] if new[i] > FLUSH else 0.0, 0.0
    return total, history


@kernel
def _measure(history: Array, flows: Array, means: Array, weights: Array) -> Array:
    """The first six measures after Poisson numbers of jumps with these `means`, under each row of `weights`.

    Those who have abandoned or were blocked are kept per count too, since later arrivals change their weight.
    """
    jumps, _, modulus = history.shape
    table, (abandoning, arriving) = np.zeros((jumps, 6, modulus)), flows
    for jump in range(jumps):
        for count in range(modulus):
            for column in range(4):
                table[jump, column, count] = history[jump, column, count]
            if jump:
                for column in (4, 5):
                    table[jump, column, count] = (1 - arriving) * table[jump - 1, column, count]
                    table[jump, column, count] += arriving * table[jump - 1, column, count - 1]
                table[jump, 4, count] += abandoning * history[jump - 1, 0, count]
                table[jump, 5, count] += arriving * history[jump - 1, 4, count - 1]
    found = np.empty((len(means), 6))
    for row, mean in enumerate(means):
        mixed = poisson_weights(mean, jumps, FLUSH) @ table.reshape(jumps, -1)
        found[row] = mixed.reshape(6, modulus) @ weights[row]
    return found
