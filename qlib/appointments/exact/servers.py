"""Exact waits at several servers with one phase-type law, from the chain that counts servers per phase.

A forward pass admits each client and carries the probabilities of the states across the gap, by
uniformization. A backward pass carries the loss still to come from each state, v, the other way. Lengthening
a gap changes the loss at the rate x Q v, where x is the law of the state at its end and Q is the generator.
"""

from typing import Any

import numpy as np

from qlib.appointments.model import AppointmentQueue
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import PhaseType
from qlib.numerics import server_chain
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.poisson import last_term, poisson_spread, poisson_weights
from qlib.numerics.server_chain import Indices, ServerChain, admit, carry

_NEGLIGIBLE = 1e-14
"""So much probability may be dropped in each step, from the longest lines and from the Poisson weights."""


def updates(law: PhaseType, servers: int, clients: int, steps: Array) -> float:
    """About how many multiplications one pass takes."""
    rate = -min(servers, clients) * law.generator.diagonal().min()
    events = rate * np.minimum(steps, _surely_empty(law, clients))
    return server_chain.size(law, servers, clients) / 2 * float((events + poisson_spread(events)).sum())


def with_known_starts(queue: AppointmentQueue, steps: Array) -> Array:
    """The moments where no start is random: everybody has a server, or all work is fixed."""
    times, count = np.append(0.0, np.cumsum(steps)), len(steps)
    means = np.zeros((3, count))
    if queue.servers >= queue.clients:
        for i, law in enumerate(queue._service[:count]):
            means[1, i:] += (1 - queue._no_show[i]) * law.excess(times[i + 1 :] - times[i])
        return means
    free = np.zeros(queue.servers)  # for each server, the time from now until it is free
    for i, step in enumerate(steps):
        free[free.argmin()] += queue._means[i]
        free = np.maximum(free - step, 0.0)
        means[:, i] = free.min(), free.sum(), free.min() ** 2
    return means


def _surely_empty(law: PhaseType, clients: int) -> float:
    """A time by which all have left, to rounding. A longer gap only adds idle time."""
    return (2 * clients + 60) * float(law.remaining_means.max())


class SeveralServers:
    """The engine for `queue`, with `law` as everybody's service law."""

    def __init__(self, queue: AppointmentQueue, law: PhaseType) -> None:
        chain = ServerChain(law, queue.servers, queue.clients)
        self._rate, self._longest = chain.leave.max(), _surely_empty(law, queue.clients)
        waits, squares = chain.wait_moments(2)
        # Unsigned indices spare the compiled loops a test for negative ones.
        self._problem = (
            1 - chain.leave / self._rate,
            (chain.source.astype(np.uint32), chain.target.astype(np.uint32), chain.rate / self._rate),
            chain.first[chain.present + 1],
            chain.arrival,
            1 - queue._no_show,
            np.array([waits, chain.work, squares]),
        )

    def moments(self, steps: Array) -> Array:
        return _passes(*self._problem, self._rate * np.minimum(steps, self._longest), np.empty((2, 0)))[0]

    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        means, gradient = _passes(*self._problem, self._rate * np.minimum(steps, self._longest), weights)
        return means[:2], self._rate * gradient


@kernel
def _passes(
    stay: Array,
    moves: Any,
    ends: Indices,
    arrival: Any,
    comes: Array,
    measures: Array,
    events: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """The means of the `measures` after each step and, if there are `weights`, the gradient in `events`.

    `events` holds the mean number of uniformized jumps in each step. ``ends[s]`` is the first state with more
    clients present than in s. Only the states up to the longest line that can occur take part.
    """
    (source, target, jumps), (starts, chances, block) = moves, arrival
    means, gradient = np.zeros((3, len(events))), np.zeros(len(events))
    mass, high, history = np.zeros(len(stay)), 1, []
    mass[0] = 1.0
    for i in range(len(events)):
        allow_interrupt()
        high = ends[admit(mass, 0, high, comes[i], starts, chances, block) - 1]
        used, terms = np.searchsorted(source, high), last_term(events[i])
        poisson = poisson_weights(events[i], terms, _NEGLIGIBLE)
        carry(mass[:high], stay, source[:used], target, jumps, poisson)
        for row in range(2 if weights.shape[1] else 3):
            for state in range(high):
                means[row, i] += mass[state] * measures[row, state]
        if weights.shape[1]:
            history.append((mass[:high].copy(), poisson, used))
        dropped = mass[high - 1]
        while dropped < _NEGLIGIBLE:
            high -= 1
            mass[high], dropped = 0.0, dropped + mass[high - 1]

    value = np.zeros(len(stay) + block)
    for i in range(len(history) - 1, -1, -1):
        allow_interrupt()
        found, poisson, used = history[i]
        for state in range(len(found)):
            value[state] += weights[0, i] * measures[0, state] + weights[1, i] * measures[1, state]
        for move in range(used):
            gradient[i] += found[source[move]] * jumps[move] * (value[target[move]] - value[source[move]])
        carry(value[: len(found)], stay, target[:used], source, jumps, poisson)
        for state in range(len(found)):  # the transpose of `admit`
            joined = value[state + block] if state >= len(starts) else 0.0
            for k in range(len(chances) if state < len(starts) else 0):
                joined += chances[k] * value[starts[state, k]]
            value[state] += comes[i] * (joined - value[state])
    return means, gradient
