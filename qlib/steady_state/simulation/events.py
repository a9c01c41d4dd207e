"""The simulator's compiled loop; apart, so that numba loads only when it is needed."""

import heapq

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel

TIE = 1e-9
"""In mean gaps: a departure this close after an arrival is at the same moment, and goes first."""


@kernel
def play(
    draws: Array, rates: Array, chances: Array, free: Array, present: Array, time_with: Array, waits: Array
) -> tuple[Array, Array, int]:
    """Play a block of arrivals. Its clock starts at 0, at the last arrival of the block before.

    The rows of `draws` hold each customer's gap (of mean 1), chance draw, service and patience.
    `rates` and `chances` are those of arriving and of joining with n present. `free` is a heap of the times
    at which the servers are done with everybody so far, and `present` one of the times at which customers
    leave; it ends in an infinite time, so that it is never empty.

    The time with n present is added to `time_with[n]`, and `waits` gets each customer's offered wait, or -1
    if blocked. Returns the two heaps for the next block, and how many arrivals found no server free.
    """
    servers, leaving = list(free), list(present)
    now, delayed = 0.0, 0
    for customer in range(len(waits)):
        # The rate changes at each departure, so the gap is used up piece by piece.
        gap, count = draws[0, customer], len(leaving) - 1
        while count and (leaving[0] - now) * rates[count] <= gap + TIE:
            step = heapq.heappop(leaving) - now
            gap, now = gap - step * rates[count], now + step
            time_with[count] += step
            count -= 1
        time_with[count] += gap / rates[count]
        now += gap / rates[count]
        delayed += count >= len(servers)
        if draws[1, customer] >= chances[count]:
            waits[customer] = -1.0
            continue
        wait = waits[customer] = max(servers[0] - now, 0.0) if count >= len(servers) else 0.0
        if wait <= draws[3, customer]:
            heapq.heapreplace(servers, now + wait + draws[2, customer])
            heapq.heappush(leaving, now + wait + draws[2, customer])
        else:
            heapq.heappush(leaving, now + draws[3, customer])
    return np.array(servers) - now, np.array(leaving) - now, delayed
