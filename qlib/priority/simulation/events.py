"""The simulator's compiled loops, which play blocks of arrivals with and without preemption.

They stand apart, so that numba loads only when it is needed.
"""

import heapq
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlib.common.checks import Array
from qlib.common.compiled import kernel

Indices: TypeAlias = NDArray[np.int64]

CLASS, LINE, TAKES_SERVICE = range(3)
"""The columns of `kinds`."""
SERVED, DELAYED, WAITS, SQUARED_WAITS = range(4)
"""The first columns of `sums`."""


@kernel
def serve(
    times: Array,
    draws: Array,
    services: Array,
    thresholds: Array,
    kinds: NDArray[np.int64],
    free: Array,
    sums: Array,
    histogram: Array,
    offset: int,
    promote_after: float,
) -> NDArray[np.bool_]:
    """Play a block of arrivals, add their waits to `sums` and `histogram`, and mark those left waiting.

    `draws` against `thresholds` pick each arrival's row of `kinds`: class, line, and whether it takes
    service. `free` is a heap of the times at which the servers are free. A customer of the second line who
    has waited `promote_after` goes before those of the first who come later than that.
    """
    count, lines = len(times), len(sums)
    kind, waits = np.zeros(count, np.int32), np.full(count, -1.0)
    for threshold in thresholds:
        for customer in range(count):
            kind[customer] += draws[customer] >= threshold
    # Each line is known in advance, as a linked list; its head is present once its arrival time has come.
    following, head = np.empty(count, np.int32), np.full(lines, count, np.int32)
    for customer in range(count - 1, -1, -1):
        line = kinds[kind[customer], LINE]
        following[customer], head[line] = head[line], customer
    arrival = np.append(times, np.inf)
    while free[0] <= times[-1]:
        # The highest line with somebody present, or else the line of the next arrival.
        now, line, start = free[0], 0, np.inf
        for other in range(lines):
            ready = max(arrival[head[other]], now)
            if ready < start or (ready == start and arrival[head[other]] + promote_after < arrival[head[0]]):
                line, start = other, ready
        if start == np.inf:
            break
        customer = head[line]
        head[line], waits[customer] = following[customer], start - times[customer]
        if kinds[kind[customer], TAKES_SERVICE]:
            _replace_least(free, start + services[customer])
    tally(waits, kind, kinds, sums, histogram, offset)
    return waits < 0


@kernel
def tally(
    waits: Array, kind: NDArray[np.int32], kinds: Indices, sums: Array, histogram: Array, offset: int
) -> None:
    """Add the `waits` that are not negative to their class's `sums` and `histogram`."""
    bins = waits.view(np.int64)
    for customer in range(len(waits)):
        own, wait = kinds[kind[customer], CLASS], waits[customer]
        sums[own, SERVED] += wait >= 0
        if wait > 0:
            sums[own, DELAYED] += 1
            sums[own, WAITS] += wait
            sums[own, SQUARED_WAITS] += wait * wait
            histogram[own, min(max((bins[customer] >> 46) - offset, 0), histogram.shape[1] - 1)] += 1


@kernel
def _replace_least(heap: Array, value: float) -> None:
    parent, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap):
            child += heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = value


@kernel
def serve_with_preemption(
    times: Array, lines: Indices, work: Array, started: Array, carried: int, servers: int
) -> tuple[Array, NDArray[np.bool_]]:
    """Play a block of arrivals; return each one's time of leaving (or NaN), and whether all were busy then.

    The first `carried` customers are left from the block before. `work` is the service still needed, negative
    for a probe, and `started` the time of the first start or NaN; both are kept up to date. Each line is a
    doubly linked list of those present, with those in service ahead of its `front`.
    """
    count, classes = len(times), int(lines.max()) + 1
    # Entry count + k closes the ring of line k.
    after, before = np.arange(count + classes), np.arange(count + classes)
    front, serving = np.arange(count, count + classes), np.zeros(classes, np.int64)
    due, left, found_busy = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.bool_)
    endings, arrived, busy = [(np.inf, 0)], 0, 0
    while arrived < count:
        if endings[0][0] <= times[arrived]:
            now, customer = heapq.heappop(endings)
            if due[customer] != now:  # that service was interrupted
                continue
            after[before[customer]], before[after[customer]] = after[customer], before[customer]
            left[customer], due[customer], busy = now, np.nan, busy - 1
            serving[lines[customer]] -= 1
        else:
            now, customer, ring = max(times[arrived], 0.0), arrived, count + lines[arrived]
            before[customer], after[customer] = before[ring], ring
            after[before[ring]] = customer
            before[ring] = customer
            if front[lines[customer]] == ring:
                front[lines[customer]] = customer
            found_busy[customer], arrived = busy == servers, arrived + 1
            if arrived < carried:
                continue
        lowest = classes - 1
        for line in range(classes):
            while front[line] < count:
                customer = front[line]
                while lowest > line and not serving[lowest]:
                    lowest -= 1
                if busy == servers and lowest <= line:
                    break
                front[line] = after[customer]
                if np.isnan(started[customer]):
                    started[customer] = now
                if work[customer] < 0:
                    after[before[customer]], before[after[customer]] = after[customer], before[customer]
                    left[customer] = now
                    continue
                if busy == servers:  # the latest to come of the lowest line in service makes way
                    ousted = before[front[lowest]]
                    front[lowest] = ousted
                    work[ousted], due[ousted], busy = due[ousted] - now, np.nan, busy - 1
                    serving[lowest] -= 1
                due[customer], busy = now + work[customer], busy + 1
                serving[line] += 1
                heapq.heappush(endings, (due[customer], customer))
    for customer in range(count):
        if not np.isnan(due[customer]):
            work[customer] = due[customer] - times[-1]
    return left, found_busy
