"""March a method through one day, or through day after day until they repeat (Section 3.8)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qlib.common import progress
from qlib.common.checks import Array
from qlib.time_varying.model import Unsettled
from qlib.time_varying.model.method import ABANDONED_SO_FAR, COLUMNS, SO_FAR, Method, padded_sum
from qlib.time_varying.model.timeline import Timeline

MAX_CYCLES = 5000
_CHECKPOINTS = 24
"""States per cycle that are kept to compare with the next cycle."""


def march(method: Method, timeline: Timeline, times: Array) -> tuple[Any, Array]:
    """The state at time 0, and a row of measures for each of the sorted `times`.

    A periodic run compares states, as the paper's (30) divides by 0 after an empty start. Once a state is
    that of a cycle ago, so is all that follows, and the rest of the cycle need not be computed again.
    """
    count = len(timeline)
    bounds = np.searchsorted(np.minimum(timeline.locate(times), count - 1), np.arange(count + 1))
    if not timeline.periodic:
        count = int(np.searchsorted(bounds, len(times)))
    # A cycle that is short beside a service changes little, however far it is from settling.
    longest = max(segment.service.mean for segment in timeline.segments)
    tolerance = method.settled * min(1.0, timeline.horizon / longest)
    rows: dict[int, Array] = {}
    seen: dict[int, Any] = {}
    start = state = method.opening(timeline)
    changes: list[float] = []
    for turn in _turns(count, timeline.periodic):
        index = turn % count
        if index == 0:
            start = state
        if timeline.periodic and index % -(-count // _CHECKPOINTS) == 0:
            if index in seen:
                change = method.distance(state, seen[index])
                if change <= tolerance:
                    break
                if index == 0:
                    changes.append(change)
                    _require_progress(changes, tolerance)
            if turn:  # the empty start has the first segment's servers, and not the last one's
                seen[index] = state
        segment = timeline[index]
        inside = np.clip(times[bounds[index] : bounds[index + 1]] - segment.start, 0.0, segment.length)
        state, rows[index] = method.advance(state, segment, np.concatenate([[0.0], inside, [segment.length]]))
    measures, totals = np.empty((len(times), COLUMNS)), np.zeros(2)
    for index, found in rows.items():
        measures[bounds[index] : bounds[index + 1]] = found[1:-1]
        measures[bounds[index] : bounds[index + 1], SO_FAR] += totals
        totals = totals + found[-1, SO_FAR]
    if timeline.periodic:
        measures[timeline.locate(times) >= count, :ABANDONED_SO_FAR] = rows[0][0, :ABANDONED_SO_FAR]
    return start, measures


def queue_cdf(method: Method, timeline: Timeline, state: Any, times: Array) -> Array:
    """P(at most n wait) as [time, n], for sorted `times`, from the `state` at time 0."""
    longer, index, now = np.zeros((len(times), 1)), 0, 0.0
    for row, (time, home) in enumerate(zip(times, timeline.locate(times), strict=True)):
        for part in range(index, home + 1):
            # The last part is never empty, so that a change of staffing at this very time takes effect.
            end = max(timeline[part].end if part < home else time, now + timeline.tie / 100)
            segment = timeline[part]._replace(start=now, end=end)
            state, now = method.advance(state, segment, np.array([segment.length]))[0], end
        longer, index = padded_sum(longer, np.zeros((1, len(found := method.longer(state))))), home
        longer[row, : len(found)] = found
    return np.maximum.accumulate(np.clip(1 - np.pad(longer, ((0, 0), (0, 1))), 0.0, 1.0), axis=1)


def _turns(count: int, periodic: bool) -> Iterator[int]:
    """Count the segments that are passed, and show that count."""
    with progress.task("Solving") as say:
        for turn in range(MAX_CYCLES * count + 1 if periodic else count):
            say(f"day {turn // count + 1}, {turn % count / count:.0%}")
            yield turn


def _require_progress(changes: list[float], tolerance: float) -> None:
    """Give up at `MAX_CYCLES`, or as soon as the recent pace shows that those will not do."""
    cycles, hopeless = len(changes), False
    if cycles >= 200 and cycles % 50 == 0:
        pace = np.log(changes[-1] / changes[-51]) / 50
        hopeless = pace * (MAX_CYCLES - cycles) > np.log(tolerance / changes[-1])
    if hopeless or cycles >= MAX_CYCLES - 1:
        raise Unsettled(
            f"periodic=True does not settle: after {cycles} cycles the state still changes by "
            f"{changes[-1]:.1e} a cycle, and the limit is {MAX_CYCLES:,} cycles. The queue is unstable or "
            "nearly so, or the horizon is very short; add servers, repeat the lists over a longer horizon, "
            "or use periodic=False"
        )
