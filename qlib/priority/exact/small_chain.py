"""A law of service per class at several servers: one Markov chain, where that is small.

A state says how many servers are in each phase of each class's law, and how many customers wait in each line.
Each line gets a finite room, which grows until it is full less than a billionth of the time that all servers
are busy. A customer's wait is then the time until a server is free in the same chain, when the lines below
the customer's are emptied and only those above it still have arrivals.

With preemption the laws must be exponential, since the chain does not remember how far a service had come.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.distributions.fits import stand_in, warn_of_stand_in
from qlib.numerics import phase_counts
from qlib.numerics.tails import Tail
from qlib.priority.model import Lines, PriorityQueue

MAX_STATES = 60_000
"""Of the whole chain, which takes a few seconds at this size."""
MAX_UPDATES = 2e10
"""Of states, to follow the distribution of a wait: about a minute."""

_OVERFLOW = 1e-9

State: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""The busy servers per phase, and the waiting customers per line."""


def chain_lines(queue: PriorityQueue) -> Lines:
    """The waits, with time in units of E[S] / c."""
    laws = [law.as_phase_type() or stand_in("service", law) for law in queue._laws]
    if queue.preemptive and (queue.upgrade_probability or any(law.phases > 1 for law in laws)):
        raise OutOfReach(
            f"with preemption at servers={queue.servers:,}, solve needs exponential service, and with a law "
            "per class no upgrading; use simulate"
        )
    chain = _Chain(queue, laws)
    chain.check_size()
    fitted = {law: fit for law, fit in zip(queue._laws, laws, strict=True) if law.as_phase_type() is None}
    while True:
        states, generator = chain.build([((0,) * len(chain.owner), (0,) * len(laws))], len(laws))
        shares = np.append(1.0, splu(-generator[1:, 1:].T.tocsc()).solve(generator[:1, 1:].toarray()[0]))
        shares /= shares.sum()
        busy, waiting = (np.array(part) for part in zip(*states, strict=True))
        full = busy.sum(axis=1) == queue.servers
        if not chain.widen(waiting, shares / shares[full].sum()):
            break
        chain.check_size()
    for law, fit in fitted.items():
        warn_of_stand_in("service", law, fit)
    chances, tails = [], []
    for line in range(len(laws)):
        waits = full & ~busy[:, chain.owner > line].any(axis=1) if queue.preemptive else full
        found: dict[State, float] = {}
        for index in np.flatnonzero(waits):
            serving, ahead = states[index]
            state = serving, ahead[: line + 1] + (0,) * (len(laws) - line - 1)
            found[state] = found.get(state, 0.0) + shares[index]
        chances.append(sum(found.values()))
        _, within = chain.build(list(found), line, until_free=True)
        start = np.pad(np.array(list(found.values())) / chances[-1], (0, within.shape[0] - len(found)))
        tails.append(_AbsorptionTail(start, within))
    waits = np.array([chance * tail.mean for chance, tail in zip(chances, tails, strict=True)])
    # By Little's law, a line's length over its rate is the wait together with the interruptions.
    outside = shares @ waiting / chain.rates
    interrupted = np.maximum(outside - waits, 0.0) * queue.preemptive
    error = 1e3 * _OVERFLOW if queue.preemptive else float(np.abs(outside / waits - 1).max())
    name = "phase_type_fit" if fitted else "exact"
    return Lines(name, float(shares[full].sum()), np.array(chances), tails, interrupted, error)


class _Chain:
    def __init__(self, queue: PriorityQueue, laws: list[PhaseType]) -> None:
        self.servers, self.preemptive = queue.servers, queue.preemptive
        # A trace of arrivals gives a class of rate 0 the wait of a single customer.
        rates = queue._line_rates * queue._unit + 1e-12 * np.eye(len(laws))
        self.rates, self.loads = rates.sum(axis=1), queue._loads
        self.owner = np.repeat(np.arange(len(laws)), [law.phases for law in laws])
        """The class to whose law each phase belongs."""
        self._laws, self._mix, self._unit = laws, rates / self.rates[:, None], queue._unit
        # A first guess, from below: a line shrinks no faster than if it had all the time left to it.
        higher = np.append(0.0, self.loads[:-1])
        decay = np.clip((self.loads - higher) / (1 - higher), 1e-6, 1 - 1e-12)
        self.rooms = [math.ceil(math.log(_OVERFLOW) / math.log(own)) + 1 for own in decay]

    def check_size(self) -> None:
        phases = len(self.owner)
        states = phase_counts.size(self.servers, phases) * math.prod(room + 1 for room in self.rooms)
        if states + phase_counts.size(self.servers - 1, phases + 1) > MAX_STATES:
            raise OutOfReach(
                f"the state space is too large: {len(self.rooms)} classes with laws of their own at "
                f"servers={self.servers:,} give over {MAX_STATES:,} states, which is the limit; use simulate"
            )

    def widen(self, waiting: Any, shares: Array) -> bool:
        """Enlarge the rooms that fill too often, by how fast their lines thin out; say if any did."""
        before = list(self.rooms)
        for line, room in enumerate(before):
            lengths = np.bincount(waiting[:, line], shares, room + 1)
            if lengths[room] > _OVERFLOW:
                decay = min((lengths[room - 1] / lengths[room // 2 - 1]) ** (1 / (room - room // 2)), 0.999)
                self.rooms[line] += math.ceil(1.2 * math.log(_OVERFLOW / lengths[room]) / math.log(decay)) + 1
        return self.rooms != before

    def build(self, first: list[State], arriving: int, until_free: bool = False) -> tuple[list[State], Any]:
        """The states reached from `first`, and their generator, if only the first `arriving` lines arrive."""
        rates = linalg.block_diag(*(law.generator for law in self._laws)) * self._unit
        self._changes = [[(to, rate) for to, rate in enumerate(row) if rate > 0] for row in rates.tolist()]
        self._exits = (np.concatenate([law.exit_rates for law in self._laws]) * self._unit).tolist()
        starts = self._mix @ linalg.block_diag(*(law.initial for law in self._laws))
        self._starts = [[(to, share) for to, share in enumerate(row) if share] for row in starts.tolist()]
        states, number, entries = list(first), {state: row for row, state in enumerate(first)}, []
        for row, state in enumerate(states):  # the list grows as new states are met
            for rate, after in self._moves(*state, self.rates[:arriving].tolist()):
                entries.append((row, row, -rate))
                if until_free and sum(after[0]) < self.servers:
                    continue
                if after not in number:
                    number[after] = len(states)
                    states.append(after)
                entries.append((row, number[after], rate))
        rows, columns, values = zip(*entries, strict=True)
        return states, sparse.csr_array((values, (rows, columns)), (len(states), len(states)))

    def _moves(
        self, busy: tuple[int, ...], waiting: tuple[int, ...], rates: Sequence[float]
    ) -> Iterator[tuple[float, State]]:
        used = [phase for phase, count in enumerate(busy) if count]
        for line, rate in enumerate(rates):
            if sum(busy) < self.servers:
                yield from ((rate * share, (_add(busy, to), waiting)) for to, share in self._starts[line])
            else:
                # With preemption a phase is a class, and the lowest one in service makes way.
                joins = max(line, used[-1]) if self.preemptive else line
                if waiting[joins] < self.rooms[joins]:
                    serving = _add(_add(busy, joins, -1), line) if joins != line else busy
                    yield rate, (serving, _add(waiting, joins))
        first = next((line for line, count in enumerate(waiting) if count), None)
        for phase in used:
            others, ends = _add(busy, phase, -1), busy[phase] * self._exits[phase]
            yield from (
                (busy[phase] * rate, (_add(others, to), waiting)) for to, rate in self._changes[phase]
            )
            if ends and first is None:
                yield ends, (others, waiting)
            elif ends and first is not None:
                for to, share in self._starts[first]:
                    yield ends * share, (_add(others, to), _add(waiting, first, -1))


def _add(counts: tuple[int, ...], index: int, change: int = 1) -> tuple[int, ...]:
    return (*counts[:index], counts[index] + change, *counts[index + 1 :])


class _AbsorptionTail(Tail):
    """The time until a chain leaves its states, by uniformization."""

    def __init__(self, start: Array, within: Any) -> None:
        solver = splu(-within.tocsc())
        means = solver.solve(np.ones(len(start)))
        self.mean, self.second_moment = start @ means, 2 * start @ solver.solve(means)
        self._rate = -within.diagonal().min()
        self._jump = (sparse.eye_array(len(start)) + within.T / self._rate).tocsr()
        self._reached = start, [1.0]
        """The vector after the jumps made so far, and the mass that was left after each."""

    def _survival(self, t: Array) -> Array:
        from qlib.numerics.poisson import last_term, poisson_weights

        ticks = np.minimum(t, 1e100) * self._rate
        vector, left = self._reached[0], list(self._reached[1])
        if min(ticks.max(), 40 * self._rate * self.second_moment / self.mean) * self._jump.nnz > MAX_UPDATES:
            raise OutOfReach("the laws' rates are too far apart to follow the wait that far; use simulate")
        while len(left) <= last_term(ticks.max()) and left[-1] > 1e-16:
            vector = self._jump @ vector
            left.append(vector.sum())
        self._reached = vector, left
        return np.array([poisson_weights(own, len(left)) @ left for own in ticks])
