"""Days of varying volume: any method, run once for each of several volumes and averaged.

A day's volume is a quantile, written here as a standard normal score z. Every measure is a smooth function of
z, since a change of rate shows only through random counts. For such a function the trapezoid rule over evenly
spaced z converges faster than any power of the spacing.
"""

import math
from typing import Any

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.time_varying.model import TIE, volume_factors
from qlib.time_varying.model.method import Days, Method, padded_sum
from qlib.time_varying.model.timeline import Segment, Timeline

REACH = 5.4
"""The scores run from minus this to this; a day lies beyond them with probability 7e-8."""
SPACING = 1.1
"""The step between scores, over the width of the sharpest feature: the error is near exp(-2 pi² / this²)."""


class Volumes(Method):
    """A state is one state of `core` for each volume. A repeating day draws its volume anew at midnight."""

    def __init__(self, core: Method, timeline: Timeline, rough: bool = False) -> None:
        """If `rough`, a third of the volumes give about two digits, which is enough for a first guess."""
        if timeline.periodic and not core.counts_queue:
            raise OutOfReach(
                "with volume_scv and periodic=True, method='exact' needs exponential or no patience; use "
                "simulate"
            )
        self._core, self.settled = core, core.settled
        self._cycle = timeline.horizon if timeline.periodic else math.inf
        step = min(SPACING / math.sqrt(1 + _information(core, timeline)), 0.9)
        step, reach = (1.7 * step, 3.1) if rough else (step, REACH)
        scores = np.arange(-math.floor(reach / step), math.floor(reach / step) + 1).astype(float) * step
        self.weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        scvs = sorted({segment.volume_scv for segment in timeline.segments})
        self._factors = [
            dict(zip(scvs, row, strict=True)) for row in volume_factors(scores, np.array(scvs)).tolist()
        ]

    @property
    def core(self) -> Method:
        return self._core

    def days(self, state: Any, timeline: Timeline) -> Days:
        lines = map(timeline.with_volume, self._factors)
        return list(zip(self.weights.tolist(), state or [None] * len(self.weights), lines, strict=True))

    def opening(self, timeline: Timeline) -> list[Any]:
        return [self.core.opening(timeline)] * len(self.weights)

    def advance(self, state: list[Any], segment: Segment, offsets: Array) -> tuple[list[Any], Array]:
        core, states, rows, neglected = self.core, [], [], []
        for own, factors in zip(state, self._factors, strict=True):
            core.neglected = 0.0
            own, found = core.advance(
                own, segment._replace(rate=segment.rate * factors[segment.volume_scv]), offsets
            )
            states.append(own)
            rows.append(found)
            neglected.append(core.neglected)
        left_out, days = float(self.weights @ neglected), (segment.start + offsets[-1]) / self._cycle
        self.neglected = self.neglected + left_out if core.counts_queue else max(self.neglected, left_out)
        if core.counts_queue and days > 0.5 and abs(days - round(days)) < TIE:
            states = [core.mix(states, self.weights)] * len(states)
        return states, np.tensordot(self.weights, rows, 1)

    def distance(self, first: list[Any], second: list[Any]) -> float:
        return float(self.weights @ list(map(self.core.distance, first, second)))

    def late(self, state: list[Any], timeline: Timeline, index: int, times: Array, waits: Array) -> Array:
        return self.core.late_over(self.days(state, timeline), index, times, waits)

    def longer(self, state: list[Any]) -> Array:
        total = np.zeros(1)
        for weight, own in zip(self.weights, state, strict=True):
            total = padded_sum(total, weight * self.core.longer(own))
        return total

    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        return self.core.size(segment, room)


def _information(core: Method, timeline: Timeline) -> float:
    """How much the arrivals that the queue remembers tell about z: one over the squared width of a feature.

    A count with mean m and volume SCV v tells m v. Exponential patience makes the queue forget; otherwise it
    may remember the whole day.
    """
    segments = timeline.segments
    rates = [one.rate * one.volume_scv / min(one.gap.scv, 1.0) for one in segments]
    # A skewed law of the volume is a feature of its own.
    skew = 4 * max(one.volume_scv for one in segments)
    whole_day = sum(rate * one.length for rate, one in zip(rates, segments, strict=True))
    if not core.counts_queue or segments[0].patience is None:
        return skew + whole_day
    memory = max(law.mean * max(1, law.scv) for one in segments for law in (one.service, one.patience))
    return skew + min(whole_day, max(rates) * memory)
