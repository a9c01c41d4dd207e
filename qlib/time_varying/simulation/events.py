"""The simulator's compiled loops.

There is no event calendar. Customers are served in their order of arrival, so the moment at which a server
is first free for one depends only on those before: it follows from the times at which the servers fall free,
which are kept in a heap. A *chain* is a run of consecutive days, each of which inherits the queue of the
last.
"""

import heapq
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.interrupts import allow_interrupt
from qlib.time_varying.model.summary import ANSWERED, BLOCKED, BUSY_TIME, IN_TIME, OFFERED, OVERTIME, WAITED

QUEUE, SQUARED_QUEUE, DELAYED, SERVING, GAVE_UP, TURNED_AWAY, FIRST_WAIT = range(7)
"""The columns that `serve` adds up at each time, in the order of `model.MEASURES`; then one for each wait."""
Process: TypeAlias = tuple[Array, Array, Array]
"""The edges of the epochs, the rate [epoch, phase], and the cumulative chances [epoch, phase, next phase]."""
Shifts: TypeAlias = tuple[int, Array, NDArray[np.int64]]
"""The servers at time 0, the times of the changes, and the servers after each."""


@kernel
def arrivals(
    process: Process, volumes: Array, chains: int, days: int, initial: int, rng: np.random.Generator
) -> tuple[Array, NDArray[np.int64]]:
    """The arrival times of independent chains of `days` days each, and where each chain's times end.

    `volumes` [day, epoch] multiplies the rates, if it has any rows. A chain opens with `initial` times 0.
    """
    edges, rates, thresholds = process
    horizon, phases = edges[-1], rates.shape[1]
    times, ends = [0.0][:0], np.empty(chains, np.int64)  # the slice tells numba the type
    for chain in range(chains):
        phase, work = 0, rng.standard_exponential()
        for _ in range(initial):
            times.append(0.0)
        for day in range(days):
            for epoch in range(len(rates)):
                now, end = edges[epoch], edges[epoch + 1]
                volume = volumes[chain * days + day, epoch] if len(volumes) else 1.0
                while work < volume * rates[epoch, phase] * (end - now):
                    now += work / (volume * rates[epoch, phase])
                    work, onward = rng.standard_exponential(), thresholds[epoch, phase, phases - 1]
                    if onward == 1 or (onward > 0 and rng.random() < onward):
                        phase += 1
                        continue
                    times.append(day * horizon + now)
                    phase = 0
                work -= volume * rates[epoch, phase] * (end - now)
        ends[chain] = len(times)
    return np.array(times), ends


@kernel
def serve(
    customers: tuple[Array, NDArray[np.int64], Array, Array],
    system: tuple[Process, Process, Shifts],
    limits: tuple[int, int, float, bool],
    calendar: tuple[int, int, bool],
    probes: tuple[Array, NDArray[np.int64], Array, Array, NDArray[np.int64]],
    tally: tuple[Array, int, float],
    rng: np.random.Generator,
) -> None:
    """Serve chains of consecutive days, and record them in two ways.

    At the `times` of each day, add to `sums` [time, measure], whose last columns count the virtual waits
    up to each of `waits` [time, wait], and note the queue in `lengths` [day, time].

    And unless `totals` has no rows, add each customer to the row of their staffing interval. Days take its
    rows in turn, round and round; the last row takes what does not count. For `totals`, the start of every
    staffing interval must be listed as a change.
    """
    arrived, ends, work, stamina = customers
    service, patience, (opening, changes, staffing) = system
    room, initial, tie, discrete = limits
    warm_up, days, periodic = calendar
    times, on_duty, waits, sums, lengths = probes
    totals, intervals, wait = tally
    (edges, service_rates, _), (_, patience_rates, _) = service, patience
    horizon, steady_service, steady_patience = edges[-1], len(service_rates) == 1, len(patience_rates) == 1
    mean_service, mean_patience = 1 / service_rates[0, 0], 1 / patience_rates[0, 0]
    counting, per_time = len(totals) > 0, intervals / horizon
    # When each waiting customer who stays will start; they do so in order.
    starting = np.empty(len(arrived))
    free = np.empty(max(opening, staffing.max() if len(staffing) else 0) + 2)
    for chain, last in enumerate(ends):
        customer = ends[chain - 1] if chain else 0
        first_offered = customer + initial
        # Each heap holds one infinity, so that it is never empty.
        size, leaving, next_leaving = opening + 1, [math.inf], math.inf
        for server in range(len(free)):
            free[server] = 0.0 if server < opening else math.inf
        front = back = 0
        shift, next_change = 0, changes[0] if len(changes) else math.inf
        # The rows of `totals` for the latest arrival, and for the work that starts now.
        rows = chain, warm_up, days, intervals, len(totals) - 1
        own, own_end, duty, kind = -1, -1.0, _row(0, *rows), BUSY_TIME
        for day in range(days):
            row = 0 if day >= warm_up else len(times)
            abandoned = blocked = 0
            if (chain + day) % 16 == 0:
                allow_interrupt()
            while True:
                moment = day * horizon + (times[row] if row < len(times) else horizon)
                real = customer < last and (arrived[customer] < moment or customer < first_offered)
                now = arrived[customer] if real else moment
                while front < back and starting[front] <= now + tie:
                    front += 1
                while next_leaving <= now + tie:
                    heapq.heappop(leaving)
                    abandoned, next_leaving = abandoned + 1, leaving[0]
                day_over = not real and row == len(times)
                if day_over and not counting:
                    break
                while next_change <= max(now, free[0]) + tie and next_change < math.inf:
                    before = _work_left(free, size, next_change) if counting else 0.0
                    size = _restaff(
                        free, size, staffing[shift % len(changes)], next_change, tie, discrete, rng
                    )
                    shift += 1
                    closing = shift == len(changes) and not periodic
                    if counting:
                        kept = 0.0 if closing else _work_left(free, size, next_change)
                        totals[duty, BUSY_TIME] -= before
                        totals[duty, OVERTIME] += before - kept
                        duty, kind = (duty, OVERTIME) if closing else (_row(shift, *rows), BUSY_TIME)
                        totals[duty, BUSY_TIME] += kept
                    next_change = shift // len(changes) * horizon + changes[shift % len(changes)]
                    if closing:
                        next_change = math.inf
                if day_over:
                    break
                start, queue = free[0] if free[0] > now + tie else now, back - front + len(leaving) - 1
                if not real:
                    sums[row, QUEUE] += queue
                    sums[row, SQUARED_QUEUE] += queue * queue
                    sums[row, DELAYED] += start > now
                    # While all are busy, `free` may already hold a later shift.
                    busy = on_duty[row]
                    if start == now:
                        busy = -1
                        for server in range(size):
                            busy += free[server] > now + tie
                    sums[row, SERVING] += busy
                    sums[row, GAVE_UP] += abandoned
                    sums[row, TURNED_AWAY] += blocked
                    if waits.shape[1]:
                        sums[row, FIRST_WAIT + np.searchsorted(waits[row], start - now - tie)] += 1
                    if len(lengths):
                        lengths[chain * (days - warm_up) + day - warm_up, row] = queue
                    row += 1
                    continue
                customer += 1
                if counting:
                    if now >= own_end and customer > first_offered:
                        interval = min(int(now * per_time), days * intervals - 1)
                        own, own_end = _row(interval, *rows), (interval + 1) / per_time
                    totals[own, OFFERED] += 1
                if start > now:
                    if queue == room:
                        blocked += 1
                        if counting:
                            totals[own, BLOCKED] += 1
                        continue
                    if len(stamina):
                        limit = now + stamina[customer - 1] * mean_patience
                        if not steady_patience:
                            limit = _elapse(patience, now, 0, stamina[customer - 1], periodic)[0]
                        if limit + tie < start:
                            heapq.heappush(leaving, limit)
                            next_leaving = leaving[0]
                            continue
                    starting[back], back = start, back + 1
                if start == math.inf:
                    continue
                if not len(work):
                    end = _walk(service, start, periodic, rng)
                elif steady_service:
                    end = start + work[customer - 1] * mean_service
                else:
                    end = _elapse(service, start, 0, work[customer - 1], periodic)[0]
                if counting:
                    totals[own, ANSWERED] += 1
                    totals[own, IN_TIME] += start - now <= wait + tie
                    totals[own, WAITED] += start - now
                    totals[duty, kind] += end - start
                # heapq.heapreplace(free, end), written out because the call is slow.
                one = np.uint64(1)
                hole, child = np.uint64(0), one
                while child < np.uint64(size):
                    child += np.uint64(free[child + one] <= free[child])
                    if end < free[child]:
                        break
                    free[hole], hole, child = free[child], child, child + child + one
                free[hole] = end


@kernel
def _row(interval: int, chain: int, warm_up: int, days: int, intervals: int, rows: int) -> int:
    """The row of the totals for a staffing interval, counted from the start of the chain."""
    if rows <= 0 or not warm_up * intervals <= interval < days * intervals:
        return -1
    return ((chain * (days - warm_up) - warm_up) * intervals + interval) % rows


@kernel
def _work_left(heap: Array, size: int, now: float) -> float:
    """The time that the servers on duty still need for the customers they hold."""
    total = 0.0
    for free in heap[:size]:
        total += free - now if now < free < math.inf else 0.0
    return total


@kernel
def _restaff(
    heap: Array, size: int, servers: int, now: float, tie: float, discrete: bool, rng: np.random.Generator
) -> int:
    """Idle servers leave first, and then busy ones at random. Returns the heap's new size."""
    free = list(heap[:size])
    while len(free) - 1 < servers:
        heapq.heappush(free, now)
    while len(free) - 1 > servers and free[0] <= now + tie:
        heapq.heappop(free)
    if len(free) - 1 > servers:
        if discrete:  # rounding orders equal times by chance, which must not decide who leaves
            free[:] = list(np.sort(np.array(free)))
        while len(free) - 1 > servers:
            chosen = int(rng.random() * len(free))
            if free[chosen] < math.inf:
                free[chosen] = free[-1]
                free.pop()
        heapq.heapify(free)
    for server in range(max(size, len(free))):
        heap[server] = free[server] if server < len(free) else math.inf
    return len(free)


@kernel
def _elapse(process: Process, now: float, phase: int, work: float, periodic: bool) -> tuple[float, int]:
    """When `work` is done at the changing rate of `phase`, and in which epoch."""
    edges, rates, _ = process
    length, epochs = edges[1], len(rates)
    count = int(now / length)
    while True:
        epoch = count % epochs if periodic else min(count, epochs - 1)
        end = (count + 1) * length if periodic or count < epochs - 1 else math.inf
        if work <= rates[epoch, phase] * (end - now):
            return now + work / rates[epoch, phase], epoch
        work -= rates[epoch, phase] * (end - now)
        now, count = end, count + 1


@kernel
def _walk(process: Process, now: float, periodic: bool, rng: np.random.Generator) -> float:
    """The end of a phase-type duration that keeps its phase from one epoch's law into the next."""
    phases = process[1].shape[1]
    phase, epoch = phases, _elapse(process, now, 0, 0.0, periodic)[1]
    while True:
        phase = int(np.searchsorted(process[2][epoch, phase], rng.random(), side="right"))
        if phase == phases:
            return now
        now, epoch = _elapse(process, now, phase, rng.standard_exponential(), periodic)
