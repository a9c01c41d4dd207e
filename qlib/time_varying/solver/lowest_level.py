"""The lowest service level over a stretch of time: over every moment of it, and not only a grid.

P(wait <= w) is smooth in the arrival time t, except where t or t + w crosses the edge of a segment. So each
piece between such times is searched on its own, up to both of its ends, and every dip is then magnified.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.time_varying.model import TimeVaryingQueue
from qlib.time_varying.model.method import Method
from qlib.time_varying.model.timeline import Timeline
from qlib.time_varying.solver import selection, transient

_FLAT = 1e-9
"""A dip is resolved once its neighbours lie no further above it than this."""
_ROUNDS = 5


def lowest_service_level(queue: TimeVaryingQueue, wait: float, periodic: bool = False) -> Array:
    """For each staffing interval, the least P(virtual wait <= `wait`) of an arrival at any moment in it.

    This is the reverse of `staff`: the servers are given, and the service level is wanted.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(6, [2, 5, 1], [2, 4, 2], Exponential(1), patience=Exponential(2))
    >>> lowest_service_level(queue, wait=0.5).round(2).tolist()
    [0.73, 0.47, 0.38]
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    wait = checks.number("wait", wait)
    engine, timeline, _ = selection.exact_method(queue, periodic)
    selection.sharpen(engine, timeline, queue.max_queue)
    start = transient.settle(queue, engine, timeline)
    found = per_interval(engine, timeline, start, len(queue.servers), wait)
    return np.clip([level for level, _ in found], 0.0, 1.0)


def per_interval(
    engine: Method,
    timeline: Timeline,
    start: Any,
    intervals: int,
    wait: float,
    target: float | None = None,
    first: int = 0,
) -> Iterator[tuple[float, float]]:
    """`lowest` for the arrivals in each staffing interval, from `first` round to the one before it."""
    edges = np.arange(intervals + 1) / intervals * timeline.horizon
    for part in (range(first, intervals), range(first)):
        state, index = start, 0
        for interval in part:
            low, high = edges[interval : interval + 2]
            state, index = forward(engine, timeline, state, index, low)
            yield lowest(engine, timeline, state, index, low, high, wait, target)


def forward(engine: Method, timeline: Timeline, state: Any, index: int, time: float) -> tuple[Any, int]:
    """From `state` at the start of segment `index` to the start of the segment that holds `time`."""
    home = int(timeline.locate(np.array([time]))[0])
    for segment in map(timeline.__getitem__, range(index, home)):
        state, _ = engine.advance(state, segment, np.array([segment.length]))
    return state, home


def lowest(
    engine: Method,
    timeline: Timeline,
    state: Any,
    index: int,
    low: float,
    high: float,
    wait: float,
    target: float | None = None,
) -> tuple[float, float]:
    """The least service level for arrivals in [low, high), and its time.

    With a `target`, the search stops as soon as it is clear on which side of it that level lies.
    """
    pieces = [_grid(timeline, *ends) for ends in timeline.smooth_pieces(low, high, wait)]
    best = math.inf, low
    for turn in range(_ROUNDS):
        if not pieces:
            break
        times = np.concatenate(pieces)
        order = np.argsort(times)
        levels = np.empty(len(times))
        levels[order] = 1 - engine.late(state, timeline, index, times[order], np.array([wait]))[:, 0]
        best = min(best, (float(levels.min()), float(times[levels.argmin()])))
        if target is not None and best[0] < target:
            break
        bar, dips = best[0] if target is None else target, []
        for grid, found in zip(
            pieces, np.split(levels, np.cumsum([len(grid) for grid in pieces])), strict=False
        ):
            for i in np.flatnonzero((found[1:-1] <= found[:-2]) & (found[1:-1] < found[2:])) + 1:
                # On the uneven first grid, the neighbours do not bound the depth of a dip.
                rise = (found[i - 1 : i + 2] if turn else found).max() - found[i]
                if rise > _FLAT and found[i] - rise <= bar:
                    dips.append((found[i], grid[i - 1], grid[i + 1]))
        pieces = [np.linspace(left, right, 17) for _, left, right in sorted(dips)[:4]]
    return best


def _grid(timeline: Timeline, low: float, high: float) -> Array:
    """Times in [low, high): evenly spread, crowded where a change has just set in, and close to both ends."""
    segment, length = timeline[int(timeline.locate(np.array([low]))[0])], high - low
    events = length * segment.event_rate
    even = min(4 + math.ceil(events), 8 * max(segment.gap.phases, segment.service.phases - 1))
    early = 0.5 ** np.arange(1, math.log2(max(2 * events / even, 1.0))) / even
    shares = np.concatenate([np.arange(even) / even, early, [1e-3 / max(events, even), 1 - 1e-4]])
    return np.unique(np.minimum(np.append(low + length * shares, high), high - 4 * timeline.tie))
