"""What every way of solving the queue must offer.

A `Method` holds the probabilities of the queue's states, and moves them through one segment of the day at a
time. `solver.cycles` marches any of them through the day.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from qlib.common.checks import Array
from qlib.numerics.phase_counts import multinomial
from qlib.numerics.server_phases import below
from qlib.time_varying.model.timeline import Segment, Timeline

MEAN, SQUARE, DELAY, BUSY_SERVERS, ABANDONED_SO_FAR, BLOCKED_SO_FAR, MEAN_ERROR, DELAY_ERROR = range(8)
"""The columns of a row of measures. Those in SO_FAR are running totals of customers."""
COLUMNS = 8
SO_FAR = slice(ABANDONED_SO_FAR, BLOCKED_SO_FAR + 1)
Days: TypeAlias = list[tuple[float, Any, Timeline]]
"""Kinds of day, such as those of several volumes: the probability, the state and the timeline of each."""


class Method(ABC):
    """A way to move the law of the queue's state through time. States are never changed in place."""

    settled: float
    """Two states this close, in total probability, count as equal in a periodic run."""
    counts_queue = True
    """Whether a state counts the waiting customers. A method that does not has to ignore `max_queue`."""
    neglected = 0.0
    """If `counts_queue`, the customers who were turned away because the state could grow no further.
    Otherwise the highest probability of a queue above `max_queue` at the end of a segment."""
    refinement = 0
    """How many times finer than at its coarsest the method's grid is; 0 if it has no grid."""
    remedy = "use simulate"
    """What to tell a user whose problem is too large."""

    @property
    def core(self) -> Method:
        """The method that does the work, if this one only wraps it."""
        return self

    def days(self, state: Any, timeline: Timeline) -> Days:
        """The kinds of day that `state` stands for: the probability, the state of `core` and the timeline."""
        return [(1.0, state, timeline)]

    @abstractmethod
    def opening(self, timeline: Timeline) -> Any:
        """The state at time 0: the initial customers, and the arrival process in its first phase."""

    @abstractmethod
    def advance(self, state: Any, segment: Segment, offsets: Array) -> tuple[Any, Array]:
        """Restaff for `segment`, and run to the last of the sorted `offsets`, measuring at each."""

    @abstractmethod
    def distance(self, first: Any, second: Any) -> float:
        """The sum of the absolute differences in probability."""

    @abstractmethod
    def late(self, state: Any, timeline: Timeline, index: int, times: Array, waits: Array) -> Array:
        """P(virtual wait > w) as [time, wait], from `state` at the start of segment `index`.

        The `times` are sorted, and so are the `waits`, which are one list or a row for each time.
        """

    def late_over(self, days: Days, index: int, times: Array, waits: Array) -> Array:
        """`late`, averaged over several kinds of day."""
        found = [chance * self.late(state, line, index, times, waits) for chance, state, line in days]
        return np.sum(found, axis=0)

    def observed(self, times: Array) -> Array:
        """The moments whose states are reported for `times`. A method with steps rounds them down."""
        return times

    def mix(self, states: Sequence[Any], weights: Array) -> Any:
        """The state that is each of `states` with its probability in `weights`; only if `counts_queue`."""
        raise NotImplementedError

    def totals(self, days: Days, timeline: Timeline, wait: float) -> tuple[Array, float]:
        """The totals of `model.summary`, and the error of a service level. Only exact methods have them."""
        raise NotImplementedError

    def totals_work(self, timeline: Timeline, days: int, states: float, updates: float) -> float:
        """The state updates of `totals`, given the `states` and `updates` of marching through the `days`."""
        raise NotImplementedError

    @abstractmethod
    def longer(self, state: Any) -> Array:
        """P(more than n wait), for n from 0 until it is negligible."""

    @abstractmethod
    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        """Estimates of the states held and the updates made, in a segment with a queue up to `room`."""


def opening_mass(segment: Segment, servers: int, present: int) -> Array:
    """The probabilities [k, a] when as many of `present` customers as there are `servers` start service."""
    phases, busy = segment.service.phases, min(present, servers)
    mass = np.zeros((below(servers + 1, phases), segment.gap.phases))
    mass[below(busy, phases) : below(busy + 1, phases), 0] = multinomial(busy, segment.service.initial)
    return mass


def padded_distance(first: Array, second: Array) -> float:
    """The L1 distance of two arrays, of which the shorter goes on with zeros."""
    common = min(len(first), len(second))
    rest = np.abs(first[common:]).sum() + np.abs(second[common:]).sum()
    return float(np.abs(first[:common] - second[:common]).sum() + rest)


def padded_sum(first: Array, second: Array) -> Array:
    """The sum of two arrays, each of which goes on with zeros along every axis."""
    total = np.zeros(np.maximum(first.shape, second.shape))
    for part in (first, second):
        total[tuple(map(slice, part.shape))] += part
    return total
