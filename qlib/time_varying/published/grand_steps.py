"""The compiled loop of G-RAND, which applies the matrices that `grand` builds, step after step.

Nobody waits while a server is free, so the probabilities come in two arrays: idle[k, a] for the states with a
free server, and full[b, a, k] for the others. Count vectors are numbered in order of their totals, and
first_k[n] and first_b[n] are the numbers of the first vectors k and b with total n.
"""

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.server_phases import Entries, Indices
from qlib.time_varying.model.method import ABANDONED_SO_FAR, BLOCKED_SO_FAR, BUSY_SERVERS, DELAY, MEAN, SQUARE

_FLUSH = 1e-100
"""Smaller probabilities become 0, since subnormal numbers are a hundred times slower."""


@kernel
def run(
    idle: Array,
    full: Array,
    moments: Indices,
    immediate: bool,
    arrivals: Array,
    first_k: Indices,
    first_b: Indices,
    idle_service: Entries,
    full_service: Array,
    head: Entries,
    patience: Entries,
    stages: Indices,
    abandoning: Array,
    measures: Array,
    just_left: Array,
) -> None:
    """Step `idle` and `full` in place up to the last of `moments`, and fill a row of `measures` at each.

    `just_left` gets the expected abandonments from the first phase of patience in the step before each.
    """
    rows, phases, vectors = full.shape
    flat = (rows, phases * vectors)
    spare_idle, freed = np.zeros(idle.shape), np.zeros(idle.shape)
    arrived, now, spare = np.zeros(full.shape), np.zeros(full.shape), np.zeros(full.shape)
    marginal, patterns = np.zeros(flat[1]), _patterns(arrivals, rows - first_b[-2], vectors)
    abandoned = blocked = early = 0.0
    done = 0
    for row, moment in enumerate(moments):
        for step in range(done, moment):
            if step % 16 == 0:
                allow_interrupt()
            blocked += _queue_up(full, arrived, arrivals, patterns, first_b)
            if immediate:
                blocked += _admit(idle, spare_idle, arrived, arrivals, first_k, first_b)
                _clear(idle)
                _push(spare_idle, idle, idle_service, 0, len(idle_service[0]))
            now, spare = _serve(
                arrived, now, spare, idle if immediate else freed, full_service, head, first_k
            )
            if not immediate:
                _clear(spare_idle)
                _push(idle, spare_idle, idle_service, 0, len(idle_service[0]))
                blocked += _admit(spare_idle, idle, now, arrivals, first_k, first_b)
                _move(freed, idle, 1.0)
            abandoned += _expectation(abandoning[0], now.reshape(flat), marginal)
            if step == moment - 1:
                early = _expectation(abandoning[1], now.reshape(flat), marginal)
            for stage in range(len(stages) - 1):
                _clear(spare)
                _push(now.reshape(flat), spare.reshape(flat), patience, stages[stage], stages[stage + 1])
                now, spare = spare, now
            _move(now.reshape(flat), full.reshape(flat), 0.0)
        done = moment
        _measure(idle, full.reshape(flat), first_k, first_b, measures[row])
        measures[row, ABANDONED_SO_FAR], measures[row, BLOCKED_SO_FAR] = abandoned, blocked
        just_left[row] = early


@kernel
def _expectation(values: Array, full: Array, marginal: Array) -> float:
    """The mean of a function of b; `marginal` is room to work in."""
    np.dot(values, full, marginal)
    total = 0.0
    for value in marginal:
        total += value
    return total


@kernel
def _clear(array: Array) -> None:
    flat = array.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0.0


@kernel
def _move(source: Array, target: Array, kept: float) -> None:
    """Empty `source` into `kept` times `target`."""
    old, new = source.reshape(-1), target.reshape(-1)
    for i in range(len(old)):
        value = kept * new[i] + old[i]
        new[i] = value if value > _FLUSH else 0.0
        old[i] = 0.0


@kernel
def _push(source: Array, target: Array, matrix: Entries, low: int, high: int) -> None:
    """Add to `target` the rows of `source`, moved by the entries from `low` to `high` of a sparse matrix."""
    sources, targets, weights = matrix
    for entry in range(low, high):
        old, new, weight = np.uint64(sources[entry]), np.uint64(targets[entry]), weights[entry]
        for column in range(source.shape[1]):
            target[new, column] += weight * source[old, column]


@kernel
def _patterns(arrivals: Array, rows: int, vectors: int) -> Array:
    """Entry [x, v - u + phases - 1, position] is Pr(x, v | u) for the u at that position in `rows` rows."""
    phases = arrivals.shape[1]
    patterns = np.zeros((len(arrivals), 2 * phases - 1, rows * phases * vectors))
    for count in range(len(arrivals)):
        for v in range(phases):
            for block in range(rows * phases):
                u = block % phases
                for k in range(vectors):
                    patterns[count, v - u + phases - 1, block * vectors + k] = arrivals[count, u, v]
    return patterns


@kernel
def _queue_up(full: Array, after: Array, arrivals: Array, patterns: Array, first_b: Indices) -> float:
    """Arrivals join the queue, which reflects at its limit (Section 3.6.3). Returns those turned away.

    All states of one queue length move by the same distance, which makes for long loops.
    """
    _clear(after)
    room, (_, phases, vectors), blocked = len(first_b) - 2, full.shape, 0.0
    old, new, width = full.reshape(-1), after.reshape(-1), phases * vectors
    for queue in range(room + 1):
        low, high = first_b[queue] * width, first_b[queue + 1] * width
        for count in range(len(arrivals)):
            for turn in range(2 * phases - 1):
                # Without an arrival the phase cannot fall.
                if count == 0 and turn < phases - 1:
                    continue
                shift = (turn - phases + 1) * vectors
                skip = max(-shift, 0)
                source, place = np.uint64(low + skip), np.uint64(skip)
                target = np.uint64(first_b[min(queue + count, room)] * width + shift + skip)
                for i in range(np.uint64(high - low - abs(shift))):
                    new[target + i] += patterns[count, turn, place + i] * old[source + i]
        for u in range(phases if queue + len(arrivals) - 1 > room else 0):
            mass = 0.0
            for b in range(first_b[queue], first_b[queue + 1]):
                row = 0.0
                for k in range(vectors):
                    row += full[b, u, k]
                mass += row
            for count in range(room - queue + 1, len(arrivals)):
                for v in range(phases):
                    blocked += mass * arrivals[count, u, v] * (queue + count - room)
    return blocked


@kernel
def _admit(
    idle: Array, after: Array, full: Array, arrivals: Array, first_k: Indices, first_b: Indices
) -> float:
    """Arrivals take the free servers, and the rest are added to `full`. Returns those turned away."""
    _clear(after)
    servers, room, blocked = len(first_k) - 2, len(first_b) - 2, 0.0
    for count in range(len(arrivals)):
        for u in range(idle.shape[1]):
            for v in range(idle.shape[1]):
                weight = arrivals[count, u, v]
                if weight == 0.0:
                    continue
                for busy in range(servers):
                    queue = busy + count - servers
                    for k in range(first_k[busy + 1] - first_k[busy]):
                        mass = weight * idle[first_k[busy] + k, u]
                        if queue < 0:
                            after[first_k[busy + count] + k, v] += mass
                        else:
                            full[first_b[min(queue, room)], v, k] += mass
                            blocked += mass * max(queue - room, 0)
    return blocked


@kernel
def _serve(
    full: Array, now: Array, spare: Array, idle: Array, service: Array, head: Entries, first_k: Indices
) -> tuple[Array, Array]:
    """Serve, and fill each freed server from the head of the queue. Returns the result and the other buffer.

    Horner's scheme over the number of completions takes one head at a time. Where the queue runs out, the
    servers stay free, and that mass is added to `idle`.
    """
    rows, phases, vectors = full.shape
    servers, tall, wide = len(first_k) - 2, (rows * phases, vectors), (rows, phases * vectors)
    for count in range(len(service) - 1, -1, -1):
        np.dot(full.reshape(tall), service[count], spare.reshape(tall))
        if count < len(service) - 1:
            _push(now.reshape(wide), spare.reshape(wide), head, 0, len(head[0]))
        now, spare = spare, now
        if count:
            first = first_k[servers - count]
            for k in range(first_k[servers - count + 1] - first):
                for phase in range(phases):
                    idle[first + k, phase] += now[0, phase, k]
    return now, spare


@kernel
def _measure(idle: Array, full: Array, first_k: Indices, first_b: Indices, row: Array) -> None:
    """(26), the second moment for (28), the delay probability and the busy servers."""
    servers = len(first_k) - 2
    for queue in range(len(first_b) - 1):
        mass = 0.0
        for b in range(first_b[queue], first_b[queue + 1]):
            for column in range(full.shape[1]):
                mass += full[b, column]
        row[MEAN] += queue * mass
        row[SQUARE] += queue * queue * mass
        row[DELAY] += mass
    row[BUSY_SERVERS] = servers * row[DELAY]
    for busy in range(servers):
        for k in range(first_k[busy], first_k[busy + 1]):
            for phase in range(idle.shape[1]):
                row[BUSY_SERVERS] += busy * idle[k, phase]
