"""Uniformization for Poisson arrivals and two phases of service, on only the states that hold any mass.

A state is (n, j): n customers are present, and j of the busy servers are in the second phase. With hundreds
of servers both numbers stay within some ten standard deviations of their means, which is a small part of all
states. So each row n keeps a *window*, the range of j whose probability is not negligible, and the windows
move with every jump. The rates are linear in j, so that no matrix is built or read.
"""

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.interrupts import allow_interrupt

NEGLIGIBLE = 1e-20
"""A probability below this at the end of a window is dropped. A day at 250 servers loses under 1e-12."""


@kernel
def window_sum(
    servers: int,
    room: int,
    initial: Array,
    moves: Array,
    exits: Array,
    arrival: float,
    hazard: float,
    measured: bool,
    start: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """Like `numerics.uniformization.sparse_sum`, with the measures of `chain.Generator` if `measured`.

    `moves` (the generator of the service law), `exits`, `arrival` and `hazard` are rates over that of the
    jumps.
    """
    rows, stride, one = servers + room + 1, np.uint64(servers + 3), np.uint64(1)
    # State (n, j) is entry (n + 1) stride + j + 1. Unsigned indices, and no slices, let the loops vectorize.
    now, after = np.zeros((rows + 2) * (servers + 3)), np.zeros((rows + 2) * (servers + 3))
    # A window runs from `low` up to but without `high`; an empty one is turned inside out.
    low, high = np.full((2, rows + 2), servers + 3), np.zeros((2, rows + 2), np.int64)
    offset, second, powers = (
        np.zeros(rows + 1, np.int64),
        np.arange(servers + 1.0),
        np.zeros((4, servers + 1)),
    )
    for n in range(rows):
        offset[n + 1] = offset[n] + min(n, servers) + 1
        low[0, n + 1], high[0, n + 1] = 0, min(n, servers) + 1
        for j in range(min(n, servers) + 1):
            now[(n + 1) * (servers + 3) + j + 1] = start[offset[n] + j]
    total, history = np.zeros(len(start)), np.zeros((len(weights), 5))
    for jump, weight in enumerate(weights):
        allow_interrupt()
        old, new = jump % 2, 1 - jump % 2
        for n in range(rows):
            busy, queue, row = min(n, servers), max(n - servers, 0), (n + 1) * (servers + 3) + 1
            here, first, last = np.uint64(row), np.uint64(low[old, n + 1]), np.uint64(high[old, n + 1])
            if weight > NEGLIGIBLE:
                for j in range(first, last):
                    total[np.uint64(offset[n]) + j] += weight * now[here + j]
            if measured and n < servers:
                for j in range(first, last):
                    powers[3, j] += n * now[here + j]
            elif measured:
                for j in range(first, last):
                    mass = now[here + j]
                    powers[0, j] += queue * mass
                    powers[1, j] += queue * queue * mass
                    powers[2, j] += mass
            left = max(min(low[old, n], low[old, n + 1], low[old, n + 2]) - 1, 0)
            right = min(max(high[old, n], high[old, n + 1], high[old, n + 2]) + 1, busy + 1)
            for stale in range(low[new, n + 1], min(left, high[new, n + 1])):
                after[row + stale] = 0.0
            for stale in range(max(right, low[new, n + 1]), high[new, n + 1]):
                after[row + stale] = 0.0
            # An arrival starts service unless all are busy, and so does the next in line at a completion.
            born, born_left = (arrival * initial[0], arrival * initial[1]) if n <= servers else (arrival, 0.0)
            next0, next1 = (initial[0], initial[1]) if n >= servers else (1.0, 0.0)
            stay = 1 - arrival * (n < rows - 1) - hazard * queue + busy * moves[0, 0]
            fall = min(n + 1, servers) * exits[0] * next0 + hazard * max(n + 1 - servers, 0)
            stay_slope, fall_slope = moves[1, 1] - moves[0, 0], exits[1] * next1 - exits[0] * next0
            onward, back, fall_left, fall_right = moves[0, 1], moves[1, 0], exits[0] * next1, exits[1] * next0
            for j in range(np.uint64(left), np.uint64(right)):
                same, fewer, more, count = here + j, here + j - stride, here + j + stride, second[j]
                after[same] = (
                    (born_left * now[fewer - one] + born * now[fewer])
                    + (busy + 1.0 - count) * (onward * now[same - one] + fall_left * now[more - one])
                    + ((stay + stay_slope * count) * now[same] + (fall + fall_slope * count) * now[more])
                    + (count + 1.0) * (back * now[same + one] + fall_right * now[more + one])
                )
            while left < right and after[row + left] < NEGLIGIBLE:
                after[row + left], left = 0.0, left + 1
            while left < right and after[row + right - 1] < NEGLIGIBLE:
                after[row + right - 1], right = 0.0, right - 1
            low[new, n + 1], high[new, n + 1] = (left, right) if left < right else (servers + 3, 0)
        for column in range(servers + 1 if measured else 0):
            for measure in range(4):
                history[jump, measure] += powers[measure, column]
                powers[measure, column] = 0.0
            history[jump, 4] += now[rows * (servers + 3) + 1 + column]
        history[jump, 3] += servers * history[jump, 2]
        now, after = after, now
    return total, history
