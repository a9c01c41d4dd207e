"""What becomes of a customer who has to wait, when patience is exponential or unlimited.

Later arrivals do not matter to a waiting customer. What becomes of them depends only on the number q waiting
ahead, the phases k of the busy servers, and the time t. Let h(t, k, q) be the probability that they are
answered, and f(t, k, q) the mean of their further wait, counted as 0 if they give up. With D the rates at
which (k, q) changes or the customer leaves the line, and c the rate at which they start service,

    -dh/dt = D h + c,        -df/dt = D f + h.

Both are solved backwards in time by uniformization. The probability of an answer by a deadline is h again,
but starting from 0 at that deadline. A *value* is the array [h or f, k, q].
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qlib.common import progress
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics import phase_counts
from qlib.numerics.server_phases import Entries, transitions
from qlib.numerics.uniformization import FLUSH
from qlib.time_varying.exact.queue_length import jump_weights
from qlib.time_varying.model.timeline import Segment, Timeline, fastest

_SETTLED = 1e-11


class WaitingOutcomes:
    """What becomes of customers with fewer than `room` others ahead."""

    def __init__(self, timeline: Timeline, room: int) -> None:
        self.timeline, self.room, last = timeline, room, timeline.segments[-1]
        self._within: dict[tuple, Array] = {}
        value, before = self._zero(last, 2, room), None
        while before is None or not _close(value, before):
            before = value
            if timeline.periodic:
                for index in reversed(range(len(timeline))):
                    value = (
                        self._before(value, timeline[index + 1], timeline[index])
                        if index + 1 < len(timeline)
                        else value
                    )
                    value = self._far_back(value, timeline[index], timeline[index].length)
                value = self._before(value, timeline[0], last)
            elif last.servers:
                value = _back(value, last, last.service.mean * max(room / last.servers, 1))
        self.at_horizon = value

    def of(
        self, delayed: Sequence[Array], offsets: Sequence[Array], wait: float
    ) -> Iterator[tuple[int, Array]]:
        """For each segment's `delayed` [offset, q, k]: the answered, their waits, and those in time."""
        line, value = self.timeline, self.at_horizon
        for index in progress.track(range(len(line) - 1, -1, -1), "Following the customers who wait"):
            segment, now, found = line[index], line[index].length, np.zeros(3)
            value = self._before(value, line[index + 1], segment) if index + 1 < len(line) else value
            homes = np.maximum(line.locate(segment.start + offsets[index] + wait), index).tolist()
            room, settled = delayed[index].shape[1], False
            for offset, home, customers in zip(
                offsets[index][::-1].tolist(), homes[::-1], delayed[index][::-1], strict=True
            ):
                if not settled:
                    value, later = _back(value, segment, now - offset), value
                    settled = (now - offset) * segment.event_rate > 20 and _close(value, later)
                now = offset
                in_time = self._by_deadline(index, home, segment.start + offset, wait, room)
                found[:2] += np.einsum("ckq,qk->c", value[:, :, :room], customers)
                found[2] += np.einsum("kq,qk->", in_time[0, :, :room], customers)
            value = _back(value, segment, now)
            yield index, found

    def _by_deadline(self, index: int, home: int, time: float, wait: float, room: int) -> Array:
        """P(answered within `wait`) for an arrival at `time` in segment `index`, due in segment `home`."""
        line, end = self.timeline, time + wait
        if not line.periodic:
            home = min(home, len(line) - 1)
        segments = [line[passed] for passed in range(index, home + 1)]
        if len(kinds := {(one.servers, one.service, one.patience) for one in segments}) == 1:
            if (kind := kinds.pop()) not in self._within:
                self._within = {
                    kind: self._far_back(self._zero(segments[0], 1, self.room), segments[0], wait)
                }
            return self._within[kind]
        value, later = self._zero(segments[-1], 1, room), segments[-1]
        for segment in reversed(segments):
            start = max(segment.start, time)
            value = _back(self._before(value, later, segment), segment, max(end - start, 0.0))
            later, end = segment, start
        return value

    def _far_back(self, value: Array, segment: Segment, length: float) -> Array:
        """`_back`, in strides, which stop once the value has settled."""
        stride = segment.service.mean * max(value.shape[2] / max(segment.servers, 1), 1)
        while length > 0:
            value, later, length = _back(value, segment, min(stride, length)), value, length - stride
            if _close(value, later):
                break
        return value

    @staticmethod
    def _zero(segment: Segment, columns: int, room: int) -> Array:
        return np.zeros((columns, phase_counts.size(segment.servers, segment.service.phases), room))

    @staticmethod
    def _before(value: Array, later: Segment, earlier: Segment) -> Array:
        """The value just before the staffing changes from that of `earlier` to that of `later`."""
        law = later.service
        for busy in range(later.servers, earlier.servers, -1):
            # A new server takes the head of the line.
            taken = value if law.phases == 1 else _per_vector(phase_counts.starts(busy, law.initial), value)
            value = np.zeros(taken.shape)
            value[:, :, 1:], value[0, :, 0] = taken[:, :, :-1], 1.0
        if law.phases > 1:
            for busy in range(later.servers + 1, earlier.servers + 1):
                value = _per_vector(phase_counts.completions(busy, np.full(law.phases, 1 / busy)), value)
        return value


def _per_vector(matrix: Array, value: Array) -> Array:
    return np.array([matrix @ column for column in value])


def _close(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second).max(axis=(1, 2)) <= _SETTLED * first.max(axis=(1, 2))).all())


def _back(value: Array, segment: Segment, length: float) -> Array:
    """The value `length` earlier within `segment`."""
    serving, giving_up = transitions(segment.servers, segment.service), segment.hazard
    rate = max(segment.servers, 1) * fastest(segment.service) + value.shape[2] * giving_up
    return _backward_sum(
        value, serving.moves, serving.handovers, giving_up, rate, jump_weights(rate * length)
    )


@kernel
def _backward_sum(
    start: Array, moves: Entries, handovers: Entries, giving_up: float, rate: float, weights: Array
) -> Array:
    columns, vectors, room = start.shape
    now, after, total = start.copy(), np.empty(start.shape), np.zeros(start.shape)
    ahead = np.arange(room + 1) * (giving_up / rate)
    for weight in weights:
        for column in range(columns):
            for k in range(vectors):
                old, new, summed = now[column, k], after[column, k], total[column, k]
                for q in range(room):
                    old[q] = old[q] if old[q] > FLUSH else 0.0
                    summed[q] += weight * old[q]
                    new[q] = (1 - ahead[q + 1]) * old[q] + column * now[0, k, q] / rate
                for q in range(room - 1):
                    new[q + 1] += ahead[q + 1] * old[q]
            for entry, k in enumerate(moves[0]):
                old, new, chance = now[column, moves[1][entry]], after[column, k], moves[2][entry] / rate
                for q in range(room):
                    new[q] += chance * old[q]
            for entry, k in enumerate(handovers[0]):
                old, new, chance = (
                    now[column, handovers[1][entry]],
                    after[column, k],
                    handovers[2][entry] / rate,
                )
                new[0] += chance * (column == 0)
                for q in range(room - 1):
                    new[q + 1] += chance * old[q]
        now, after = after, now
    return total
