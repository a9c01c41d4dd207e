"""The day cut into *segments*, in which no rate, law or number of servers changes."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.time_varying.model.queue import TIE, TimeVaryingQueue


class Segment(NamedTuple):
    """A stretch of time with constant parameters."""

    start: float
    end: float
    rate: float
    gap: PhaseType
    """The time between arrivals at rate 1."""
    servers: int
    service: PhaseType
    patience: Any
    volume_scv: float = 0.0
    interval: int = 0
    """The staffing interval that it lies in."""

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def hazard(self) -> float:
        """The rate at which one waiting customer gives up, if patience is exponential."""
        return 0.0 if self.patience is None else 1 / self.patience.mean

    @property
    def event_rate(self) -> float:
        """The highest total rate of arrival and service phases."""
        return self.rate * fastest(self.gap) + self.servers * fastest(self.service)


def fastest(law: PhaseType) -> float:
    """The highest rate at which a phase is left."""
    return float(-law.generator.diagonal().min())


class Timeline:
    """The segments of one day. Beyond the horizon the day repeats if periodic; else the last epoch lasts."""

    def __init__(
        self,
        queue: TimeVaryingQueue,
        service: Sequence[PhaseType],
        patience: Sequence[Law] | None,
        periodic: bool,
    ) -> None:
        lists: list[Sequence[Any]] = [queue.arrival_rates.tolist(), queue._gap_laws, queue.servers.tolist()]
        lists += [service, patience or [None], queue.volume_scv.tolist(), range(len(queue.servers))]
        # Equal fractions give equal floats, as division rounds correctly.
        shares = np.unique(np.concatenate([np.arange(len(values) + 1) / len(values) for values in lists]))
        middles = (shares[:-1] + shares[1:]) / 2
        columns = [[values[int(i)] for i in middles * len(values)] for values in lists]
        self.horizon, self.periodic, self.tie = queue.horizon, periodic, TIE * queue.horizon
        self.intervals, self.initial_customers = len(queue.servers), queue.initial_customers
        self.edges = shares * queue.horizon
        self.segments = list(map(Segment, self.edges[:-1].tolist(), self.edges[1:].tolist(), *columns))

    def __len__(self) -> int:
        return len(self.segments)

    def __getitem__(self, index: int) -> Segment:
        if index < len(self):
            return self.segments[index]
        if self.periodic:
            days, index = divmod(index, len(self))
            segment = self.segments[index]
            shift = days * self.horizon
            return segment._replace(start=segment.start + shift, end=segment.end + shift)
        start = (index - len(self) + 1) * self.horizon
        return self.segments[-1]._replace(start=start, end=start + self.horizon)

    def with_servers(self, roster: Sequence[int]) -> Timeline:
        """The same day under a roster with the same intervals."""
        other, scale = copy.copy(self), len(roster) / self.horizon / 2
        staffing = (roster[int((segment.start + segment.end) * scale)] for segment in self.segments)
        other.segments = [
            segment if segment.servers == servers else segment._replace(servers=servers)
            for segment, servers in zip(self.segments, staffing, strict=True)
        ]
        return other

    def with_volume(self, factors: dict[float, float]) -> Timeline:
        """The same day, with each rate multiplied by the factor for its segment's `volume_scv`."""
        other = copy.copy(self)
        other.segments = [one._replace(rate=one.rate * factors[one.volume_scv]) for one in self.segments]
        return other

    def repeated(self, days: int) -> Timeline:
        """`days` days as one, which does not repeat."""
        other = copy.copy(self)
        other.segments = [self[index] for index in range(days * len(self))]
        other.edges = np.array([0.0, *(segment.end for segment in other.segments)])
        other.horizon, other.periodic, other.tie = days * self.horizon, False, days * self.tie
        return other

    def locate(self, times: Array) -> NDArray[np.int64]:
        """The segment that holds each time."""
        days, rest = np.divmod(np.minimum(times / self.horizon, 1e12) + TIE, 1.0)
        within = np.searchsorted(self.edges[:-1], rest * self.horizon, side="right") - 1
        if self.periodic:
            return days.astype(np.int64) * len(self) + within
        return np.where(days > 0, len(self) - 1 + days.astype(np.int64), within)

    def smooth_pieces(self, low: float, high: float, wait: float) -> list[tuple[float, float]]:
        """The arrival times t from `low` to `high`, cut wherever t or t + `wait` passes an edge."""
        shifted = self.edges - wait
        cuts = np.concatenate([self.edges, shifted % self.horizon if self.periodic else shifted])
        cuts = np.unique([low, high, *cuts[(cuts > low) & (cuts < high)]])
        return [(a, b) for a, b in zip(cuts[:-1], cuts[1:], strict=True) if b - a > 10 * self.tie]

    def closed_from(self, index: int) -> bool:
        """Whether no server is ever on duty again, from this segment on."""
        if index < len(self):
            return False
        return not any(segment.servers for segment in self.segments[0 if self.periodic else -1 :])


def fluid_queue(queue: float, segment: Segment, length: float) -> float:
    """A rough guess at the queue after `length`, with no randomness: it sizes the state space."""
    surplus = segment.rate - segment.servers / segment.service.mean
    grown = max(queue + surplus * length, 0.0)
    if segment.patience is None:
        return grown
    level = max(surplus, 0.0) * segment.patience.mean
    return min(grown, level + max(queue - level, 0.0) * float(np.exp(-length / segment.patience.mean)))
