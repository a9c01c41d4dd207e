"""A planner's totals for a day, exactly: who is answered, how soon, and what the servers work.

With exponential or no patience, the totals join two calculations. Forwards in time, the chain gives the rate
of arrivals who find q customers waiting and the busy servers in the phases k. Backwards in time,
`waiting_outcomes` gives what becomes of such a customer. Their product is integrated over the arrival times
by Gauss's rule, between the moments at which it has a kink. With any other patience, `first_in_line` counts
customers as it serves them.

Overtime is the work that servers still hold when their shift ends, and all work that starts after closing.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, special

from qlib.common import progress
from qlib.common.checks import Array
from qlib.numerics.lattice import extrapolate
from qlib.numerics.server_phases import counts
from qlib.time_varying.exact.waiting_outcomes import WaitingOutcomes
from qlib.time_varying.model.method import Days, padded_sum
from qlib.time_varying.model.summary import (
    ABANDONED,
    ANSWERED,
    BLOCKED,
    BUSY_TIME,
    IN_TIME,
    OFFERED,
    OVERTIME,
    TOTAL_COLUMNS,
    WAITED,
)
from qlib.time_varying.model.timeline import Timeline

if TYPE_CHECKING:
    from qlib.time_varying.exact.chain import Chain
    from qlib.time_varying.exact.first_in_line import FirstInLine

NODES = 1.0
"""Scales the number of Gauss nodes; doubling it changes no share by more than about 1e-6."""


def by_chain(chain: Chain, days: Days, timeline: Timeline, wait: float) -> Array:
    """The totals [interval, column] over the kinds of day in `days`."""
    totals, overtime = np.zeros((timeline.intervals, TOTAL_COLUMNS)), _Overtime(timeline)
    rules = [_rule(timeline, days[-1][2], index, wait) for index in range(len(timeline))]
    delayed, closing = [np.zeros((1, 1, 1))] * len(timeline), np.zeros((1, 1))
    for chance, state, line in progress.track(days, "Solving days of each volume"):
        for index, (segment, (offsets, weights)) in enumerate(zip(line.segments, rules, strict=True)):
            state, busy, prompt, found = chain.trace(state, segment, np.append(offsets, segment.length))
            own, weights = totals[segment.interval], chance * weights
            own[[OFFERED, ANSWERED, IN_TIME]] += weights @ prompt[:-1]
            own[BUSY_TIME] += weights @ busy[:-1]
            own[OVERTIME] += chance * overtime.after(index, chain, state)
            delayed[index] = padded_sum(delayed[index], weights[:, None, None] * found[:-1])
        closing = padded_sum(closing, chance * state.full.sum(axis=2))
    for index, segment in enumerate(timeline.segments):
        per_length = delayed[index].sum(axis=(0, 2))
        totals[segment.interval, OFFERED] += per_length.sum()
        totals[segment.interval, BLOCKED] += per_length[int(min(chain.max_queue, len(per_length))) :].sum()
        delayed[index] = delayed[index][:, : max(int(min(_needed(per_length), chain.max_queue)), 1)]
    # Of a queue longer than q, one customer has q others ahead.
    waiting = np.cumsum(closing[:0:-1], axis=0)[::-1]
    waiting = waiting[: _needed(waiting.sum(axis=1))]
    if chain.max_queue:
        outcomes = WaitingOutcomes(timeline, max(len(waiting), *(part.shape[1] for part in delayed)))
        if not timeline.periodic:
            starts = np.vdot(waiting.T, outcomes.at_horizon[0, :, : len(waiting)])
            totals[-1, OVERTIME] += starts * timeline.segments[-1].service.mean
        for index, found in outcomes.of(delayed, [offsets for offsets, _ in rules], wait):
            totals[timeline[index].interval, [ANSWERED, WAITED, IN_TIME]] += found
    return _balanced(totals)


def by_first_in_line(method: FirstInLine, days: Days, timeline: Timeline, wait: float) -> tuple[Array, float]:
    """The same for any patience, and the estimated largest error of a service level."""
    totals, overtime = np.zeros((2, timeline.intervals, TOTAL_COLUMNS)), _Overtime(timeline)
    for chance, state, line in progress.track(days, "Solving days of each volume"):
        own, late = np.zeros((2, *totals.shape))
        for index, segment in enumerate(line.segments):
            state = method.count(state, segment, wait + line.tie, own)
            own[:, segment.interval, OVERTIME] += overtime.after(index, method, state)
        # In a repeating day, those who are left are counted where they are served: early in the day.
        if not line.periodic:
            closed = segment._replace(
                rate=0.0, start=0.0, end=8 * segment.service.mean / max(segment.servers, 1)
            )
            while segment.servers and abs(state[1].mass.sum()) > 1e-9:
                state = method.count(state, closed, wait + line.tie, late)
            late[:, :, OFFERED] += method.unreached(state, line.intervals)
            late[:, :, BUSY_TIME], late[:, -1, OVERTIME] = (
                0.0,
                late[:, :, ANSWERED].sum(axis=1) * closed.service.mean,
            )
        totals += chance * (own + late)
    best, levels = extrapolate(*totals), totals[..., IN_TIME] / np.maximum(totals[..., OFFERED], 1e-300)
    if all(segment.gap.phases == 1 for segment in timeline.segments):
        # Poisson arrivals need no grid to be counted, and the grid's error is shared by the other counts.
        known = _offered(timeline)
        scale = np.divide(known, best[:, OFFERED], out=np.zeros(len(known)), where=best[:, OFFERED] > 0)
        best[:, [ANSWERED, IN_TIME, WAITED]] *= scale[:, None]
        best[:, OFFERED] = known
    return _balanced(best), method.caution * float(np.abs(levels[1] - levels[0]).max())


def _offered(timeline: Timeline) -> Array:
    intervals, arrivals = zip(
        *((one.interval, one.rate * one.length) for one in timeline.segments), strict=True
    )
    return np.bincount(intervals, arrivals).astype(float)


def _balanced(totals: Array) -> Array:
    """Whoever is neither answered nor blocked has abandoned; what rounding leaves counts as nobody."""
    rest = totals[:, OFFERED] - totals[:, ANSWERED] - totals[:, BLOCKED]
    totals[:, ABANDONED] = np.where(rest > 1e-9 * totals[:, OFFERED], rest, 0.0)
    return np.maximum(totals, 0.0)


def _needed(per_length: Array) -> int:
    """How many queue lengths hold all but a negligible number of customers."""
    return int(np.count_nonzero(np.cumsum(per_length[::-1]) > 1e-11 * min(per_length.sum(), 1.0)))


def _rule(timeline: Timeline, busiest: Timeline, index: int, wait: float) -> tuple[Array, Array]:
    """Gauss's nodes in a segment, as offsets, and their weights. It is cut where t + `wait` meets an edge."""
    segment, offsets, weights = busiest[index], [], []
    capacity = segment.servers / segment.service.mean
    # The further a queue is from balance, the more abruptly it passes a given length.
    drift = max(
        abs(rate - capacity) / (rate + capacity or 1) for rate in (segment.rate, timeline[index].rate)
    )
    last = min(int(timeline.locate(np.array([segment.end + wait]))[0]), index + len(timeline))
    ahead = (timeline[later]._replace(rate=0.0).event_rate for later in range(index, last + 1))
    rate = max(segment.event_rate, *ahead) + segment.hazard
    for low, high in timeline.smooth_pieces(segment.start, segment.end, wait):
        points, shares = _gauss(math.ceil(NODES * (5 + (0.5 + drift) * math.sqrt(rate * (high - low)))))
        offsets.append(low - segment.start + (high - low) * points)
        weights.append((high - low) * shares)
    return np.concatenate(offsets), np.concatenate(weights)


@lru_cache(maxsize=256)
def _gauss(nodes: int) -> tuple[Array, Array]:
    points, weights = special.roots_legendre(nodes)
    return (points + 1) / 2, weights / 2


class _Overtime:
    """The work that leaves with the servers whose shift ends with a segment."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, segments = timeline, timeline.segments
        # The mean rest of a service from each phase, at each segment's end: later laws set its later pace.
        self.rest = [segments[-1].service.remaining_means] * len(segments)
        changing = len({segment.service for segment in segments}) > 1
        while changing:
            before = rest = self.rest[-1]
            for index in reversed(range(len(segments))):
                self.rest[index], law = rest, segments[index].service
                rest = law.remaining_means + linalg.expm(law.generator * segments[index].length) @ (
                    rest - law.remaining_means
                )
            if changing := timeline.periodic and not np.allclose(rest, before, rtol=1e-12, atol=0):
                self.rest[-1] = rest

    def after(self, index: int, method: Chain | FirstInLine, state: Any) -> float:
        """Idle servers leave first, and the busy ones who leave are picked at random."""
        line, segment = self.timeline, self.timeline[index]
        staying = line[index + 1].servers if line.periodic or index + 1 < len(line) else 0
        if staying >= segment.servers:
            return 0.0
        table = counts(segment.servers, segment.service.phases)
        leaving = np.maximum(table.totals - staying, 0) / np.maximum(table.totals, 1)
        return float(method.busy_servers(state) @ (leaving * (table.vectors @ self.rest[index])))
