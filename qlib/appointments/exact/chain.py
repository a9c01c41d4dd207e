"""Exact waits at one server with phase-type laws, from the Markov chain over (client in service, phase).

A forward pass carries the probabilities of these states across each gap by uniformization, and what they lack
of 1 is the empty system. A backward pass carries the loss still to come, which gives the gradient. The
chain's matrix P is applied in one sweep over the phases, and is never stored. Clients who have surely left
are dropped, so a stable queue costs time linear in the number of clients.
"""

import numpy as np
from numpy.typing import NDArray

from qlib.appointments.model import AppointmentQueue
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import PhaseType
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.poisson import poisson_spread, poisson_weights

Indices = NDArray[np.intp]

_GONE = 1e-18
_MAX_UPDATES = 2e9
_MAX_STORED = 3e8

# The columns of the state table. ENTER is the chance that a service offered to this client starts in this
# phase; FIRST marks a client's first phase, where SKIP is the chance of a no-show. REMAINING and SQUARE are
# two moments of the service that is left.
STAY, FROM_PREVIOUS, EXIT, ENTER, FIRST, SKIP, REMAINING, SQUARE = range(8)


class Uniformization:
    """The engine for a queue whose laws are all phase-type."""

    def __init__(self, queue: AppointmentQueue, laws: list[PhaseType]) -> None:
        distinct = {id(law): law for law in laws}
        self._rate = max(-law.generator.diagonal().min() for law in distinct.values())
        blocks = {key: _block(law, self._rate) for key, law in distinct.items()}
        phases = [law.phases for law in laws]
        starts = np.cumsum([0, *phases])
        table = np.concatenate([blocks[id(law)][0] for law in laws])
        table[:, ENTER] *= np.repeat(1 - queue._no_show, phases)
        table[starts[:-1], SKIP] = queue._no_show
        moves = np.empty((0, 3))
        if any(len(block[1]) for block in blocks.values()):
            shifted = (blocks[id(law)][1] + [at, at, 0] for law, at in zip(laws, starts, strict=False))
            moves = np.concatenate(list(shifted))
        self._chain, self._variances = (table, moves, starts, queue._means), queue._variances

    def moments(self, steps: Array) -> Array:
        return _forward(*self._chain, self._variances, self._rate * steps, False)[0]

    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        events = self._rate * steps
        moments, oldest, history = _forward(*self._chain, self._variances, events, True)
        return moments[0], self._rate * _backward(*self._chain, events, weights, oldest, history)


def affordable(laws: list[PhaseType], steps: Array) -> bool:
    """Whether the chain fits in memory and is not too stiff: the work grows with fastest rate x gap."""
    distinct = {id(law): law for law in laws}.values()
    rate = max(-law.generator.diagonal().min() for law in distinct)
    longest = max(law.remaining_means.max() for law in distinct)
    states = sum(law.phases for law in laws)
    terms = rate * np.minimum(steps, (len(laws) + 50) * longest).sum() + 20 * len(steps)
    return states * len(laws) <= _MAX_STORED and terms * states * min(0.5, 100 / len(laws)) <= _MAX_UPDATES


def _block(law: PhaseType, rate: float) -> tuple[Array, Array]:
    """One client's rows of the state table, and (from, to, chance) for moves other than to the next phase."""
    table = np.zeros((law.phases, 8))
    table[:, STAY] = 1 + law.generator.diagonal() / rate
    table[1:, FROM_PREVIOUS] = law.generator.diagonal(1) / rate
    table[:, EXIT], table[:, ENTER], table[:, REMAINING] = (
        law.exit_rates / rate,
        law.initial,
        law.remaining_means,
    )
    table[0, FIRST], table[:, SQUARE] = 1, 2 * np.linalg.solve(-law.generator, law.remaining_means)
    source, target = np.nonzero(law.generator > 0)
    other = target != source + 1
    return table, np.array([source, target, law.generator[source, target] / rate]).T[other]


@kernel
def _push(table: Array, moves: Array, low: int, old: Array, new: Array) -> float:
    """new = old P on the states from `low` on; returns the mass left."""
    offered = carried = previous = mass = 0.0
    for s in range(len(old)):
        row, here = table[s], old[s]
        if row[FIRST]:
            offered, carried = carried, carried * row[SKIP]
        new[s] = row[STAY] * here + row[FROM_PREVIOUS] * previous + row[ENTER] * offered
        carried += row[EXIT] * here
        previous = here
        mass += here
    for m in range(len(moves)):
        new[int(moves[m, 1]) - low] += moves[m, 2] * old[int(moves[m, 0]) - low]
    return mass


@kernel
def _pull(table: Array, moves: Array, low: int, old: Array, new: Array) -> float:
    """new = P old, the transpose of `_push`; returns the size of `old`."""
    after_exit = entered = onward = size = 0.0
    for s in range(len(old) - 1, -1, -1):
        row, here = table[s], old[s]
        new[s] = row[STAY] * here + onward + row[EXIT] * after_exit
        onward = row[FROM_PREVIOUS] * here
        entered += row[ENTER] * here
        size += abs(here)
        if row[FIRST]:
            after_exit, entered = entered + row[SKIP] * after_exit, 0.0
    for m in range(len(moves)):
        new[int(moves[m, 0]) - low] += moves[m, 2] * old[int(moves[m, 1]) - low]
    return size


@kernel
def _window(table: Array, moves: Array, low: int, high: int) -> tuple[Array, Array]:
    return table[low:high], moves[np.searchsorted(moves[:, 0], low) : np.searchsorted(moves[:, 0], high)]


@kernel
def _advance(table: Array, moves: Array, low: int, vector: Array, events: float, forward: bool) -> None:
    """Replace `vector` by its Poisson(events) mixture over powers of P."""
    if len(vector) * (events + 20) > 10_000:
        allow_interrupt()
    table, moves = _window(table, moves, low, low + len(vector))
    old, new = vector.copy(), np.empty(len(vector))
    negligible, spread = _GONE * np.abs(vector).sum(), poisson_spread(events)
    vector[:] = 0.0
    first, size = int(min(max(events - spread, 0.0), 1e18)), np.inf
    # The weights come after these steps, since a very long gap empties the system before any weight matters.
    count = 0
    while count < first and size > negligible:
        size = _push(table, moves, low, old, new) if forward else _pull(table, moves, low, old, new)
        old, new, count = new, old, count + 1
    weights = poisson_weights(events, int(events + spread), 1e-17) if size > negligible else np.empty(0)
    while count < len(weights) and size > negligible and (weights[count] > 0 or count <= events):
        weight = weights[count]
        for s in range(len(vector)):
            vector[s] += weight * old[s]
        size = _push(table, moves, low, old, new) if forward else _pull(table, moves, low, old, new)
        old, new, count = new, old, count + 1


@kernel
def _work(table: Array, starts: Indices, means: Array, oldest: int, newest: int) -> Array:
    """Mean work in the system for each state of the clients from `oldest` to `newest`."""
    work = np.empty(starts[newest + 1] - starts[oldest])
    behind = 0.0
    for client in range(newest, oldest - 1, -1):
        for s in range(starts[client], starts[client + 1]):
            work[s - starts[oldest]] = table[s, REMAINING] + behind
        behind += means[client]
    return work


@kernel
def _forward(
    table: Array, moves: Array, starts: Indices, means: Array, variances: Array, events: Array, keep: bool
) -> tuple[Array, Indices, Array]:
    """The moments; per step the oldest client who may be present and, if kept, the states end to end."""
    state, moments = np.zeros(len(table)), np.empty((3, len(events)))
    oldest, client = np.empty(len(events), np.intp), 0
    history, stored = np.empty(0), 0
    for i in range(len(events)):
        while client < i and state[starts[client] : starts[client + 1]].sum() < _GONE:
            client += 1
        oldest[i] = client
        live = state[starts[client] : starts[i + 1]]
        empty = max(1 - live.sum(), 0.0)
        for s in range(starts[i], starts[i + 1]):
            state[s] = empty * table[s, ENTER]
        _advance(table, moves, starts[client], live, events[i], True)
        wait = square = behind = spread = 0.0
        for served in range(i, client - 1, -1):
            for s in range(starts[served], starts[served + 1]):
                rest = table[s, REMAINING]
                wait += state[s] * (rest + behind)
                square += state[s] * (table[s, SQUARE] + behind * (2 * rest + behind) + spread)
            behind, spread = behind + means[served], spread + variances[served]
        moments[0, i], moments[1, i], moments[2, i] = wait, wait, square
        if keep:
            if stored + len(live) > len(history):
                history = np.concatenate((history, np.empty(stored // 2 + len(live))))
            for s in range(len(live)):
                history[stored + s] = live[s]
            stored += len(live)
    return moments, oldest, history[:stored]


@kernel
def _backward(
    table: Array,
    moves: Array,
    starts: Indices,
    means: Array,
    events: Array,
    weights: Array,
    oldest: Indices,
    history: Array,
) -> Array:
    """The gradient in `events`, from the loss still to come in each state."""
    value, gradient = np.zeros(len(table)), np.empty(len(events))
    if_empty = 0.0
    for i in range(len(events) - 1, -1, -1):
        low, high = starts[oldest[i]], starts[i + 1]
        live, moved = value[low:high], np.empty(high - low)
        live += weights[i] * _work(table, starts, means, oldest[i], i) - if_empty
        rows, inside = _window(table, moves, low, high)
        _pull(rows, inside, low, live, moved)
        history, state = history[: -len(live)], history[-len(live) :]
        gradient[i] = (state * (moved - live)).sum()
        _advance(table, moves, low, live, events[i], False)
        if_empty = (value[starts[i] : high] * table[starts[i] : high, ENTER]).sum()
    return gradient
