"""The exact solver for any law of patience: it follows the head of the line, and does not count the queue.

While every server is busy, let u be the arrival time of the last customer taken into service; call it the
*front*. Nothing has been learnt yet about the arrivals after u, so u, the arrival phase at u and the busy
servers per phase k form a Markov state. When a server falls free, the front *scans* forward in arrival time
to the first customer who is still waiting; if it reaches the present, the server stays free. The queue is
made of the arrivals after u whose patience has lasted.

The law of u is held in *cells*, which are short spans of arrival time. The error falls with the square of
their width, so a coarse and a fine grid run side by side and are extrapolated.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.numerics.lattice import extrapolate
from qlib.numerics.server_phases import below, counts, dismiss, join, transitions
from qlib.time_varying.exact import first_in_line_steps, totals
from qlib.time_varying.exact.first_in_line_steps import (
    CLOCKS,
    FIELDS,
    GAP,
    INTERVAL,
    LEFT,
    PATIENCE,
    PHASE,
    RATE,
    WIDTH,
    Tally,
)
from qlib.time_varying.model.method import (
    BLOCKED_SO_FAR,
    COLUMNS,
    DELAY,
    DELAY_ERROR,
    MEAN,
    MEAN_ERROR,
    Days,
    Method,
    opening_mass,
    padded_distance,
    padded_sum,
)
from qlib.time_varying.model.timeline import Segment, Timeline

_COARSE = 0.9
"""Events in one step of the coarse grid, at the highest rate. The midpoint rule is stable up to 1."""
_NODES = 16_384
"""Pieces in the table of a patience law."""
_NO_TALLY: Tally = np.empty((0, 0)), 0.0


class Grid(NamedTuple):
    """The state on one grid. Times and clocks in `cells` count from the present, so they are negative."""

    servers: int
    idle: Array
    """[k, a], while a server is free."""
    mass: Array
    """[cell, k], while none is; the oldest cell comes first."""
    cells: Array
    """[cell, field]."""


class FirstInLine(Method):
    """A state is a coarse and a fine `Grid`. The room is unlimited."""

    settled = 1e-6
    counts_queue = False

    def __init__(
        self, gaps: Sequence[PhaseType], patience: Sequence[Law], max_queue: int | None, refinement: int = 1
    ) -> None:
        self.max_queue, self.refinement = max_queue, refinement
        self._gaps = {law: row for row, law in enumerate(dict.fromkeys(gaps))}
        self._patience = {law: row for row, law in enumerate(dict.fromkeys(patience))}
        self._phases = np.array([_phase_rates(law) for law in self._gaps])
        # The fine grid's error is a third of the difference, unless jumps or a steep start spoil the order.
        smooth = all(not len(law.breakpoints()) and law.cdf(1e-6 * law.mean) < 1e-4 for law in self._patience)
        self.caution = 1 / 3 if smooth else 1.0
        self._tables = np.array([_integrated_survival(law) for law in self._patience])

    def opening(self, timeline: Timeline) -> tuple[Grid, Grid]:
        segment = timeline[0]
        if timeline.initial_customers > segment.servers:
            raise OutOfReach(
                "with patience that is not exponential, method='exact' needs a server for each of the "
                f"initial_customers={timeline.initial_customers}, got {segment.servers}; use simulate"
            )
        # Begin with one idle server too many, whose leaving sets up a start with none free.
        idle = opening_mass(segment, segment.servers, timeline.initial_customers)
        mass = np.zeros((0, below(segment.servers + 2, segment.service.phases) - len(idle)))
        grid = Grid(segment.servers + 1, idle, mass, np.zeros((0, FIELDS)))
        return (self._restaff(grid, segment, _NO_TALLY),) * 2

    def totals(self, days: Days, timeline: Timeline, wait: float) -> tuple[Array, float]:
        return totals.by_first_in_line(self, days, timeline, wait)

    def totals_work(self, timeline: Timeline, days: int, states: float, updates: float) -> float:
        # With no servers at all, the front never moves, and a repeating day has no state to return to.
        return updates if any(segment.servers for segment in timeline.segments) else math.inf

    def busy_servers(self, state: tuple[Grid, Grid]) -> Array:
        """The probability of each vector k of busy servers."""
        rough, better = (np.append(grid.idle.sum(axis=1), grid.mass.sum(axis=0)) for grid in state)
        return extrapolate(rough, better)

    def longer(self, state: tuple[Grid, Grid]) -> Array:
        rough, better = (self._longer(grid, 2**62) for grid in state)
        return extrapolate(padded_sum(rough, 0 * better), padded_sum(better, 0 * rough))

    def count(
        self, state: tuple[Grid, Grid], segment: Segment, wait: float, tables: Array
    ) -> tuple[Grid, Grid]:
        """Pass through `segment`, and add to `tables` [grid, interval, column] all whom a server reaches."""
        coarse, fine = (
            self._run(grid, segment, split, np.array([segment.length]), np.empty(0), (sums, wait))[0]
            for split, grid, sums in zip((1, 2), state, tables, strict=True)
        )
        return coarse, fine

    def unreached(self, state: tuple[Grid, Grid], intervals: int) -> Array:
        """The arrivals after the front, as [grid, staffing interval of arrival]."""
        arrivals = (first_in_line_steps.unreached(grid.mass, grid.cells, self._phases) for grid in state)
        origins = (grid.cells[:, INTERVAL].astype(int) for grid in state)
        return np.array([np.bincount(*both, intervals) for both in zip(origins, arrivals, strict=True)])

    def distance(self, first: tuple[Grid, Grid], second: tuple[Grid, Grid]) -> float:
        one, other = first[1], second[1]
        return padded_distance(one.idle, other.idle) + padded_distance(one.mass[::-1], other.mass[::-1])

    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        idle, every = (below(segment.servers + more, segment.service.phases) for more in (0, 1))
        states = segment.gap.phases * (idle + (every - idle + 4) * 4 * self.refinement * room)
        return states, 10 * states * 2 * self._steps(segment)

    def advance(
        self, state: tuple[Grid, Grid], segment: Segment, offsets: Array
    ) -> tuple[tuple[Grid, Grid], Array]:
        (coarse, rough), (fine, better) = (
            self._run(grid, segment, split, offsets, np.empty(0)) for split, grid in enumerate(state, 1)
        )
        measures = np.zeros((len(offsets), COLUMNS))
        measures[:, :BLOCKED_SO_FAR] = extrapolate(rough, better)
        measures[:, [MEAN_ERROR, DELAY_ERROR]] = self.caution * np.abs(better - rough)[:, [MEAN, DELAY]]
        if self.max_queue is not None:
            excess = self._longer(coarse, self.max_queue)[self.max_queue :].sum()
            self.neglected = max(self.neglected, excess)
        return (coarse, fine), measures

    def late(
        self, state: tuple[Grid, Grid], timeline: Timeline, index: int, times: Array, waits: Array
    ) -> Array:
        """Who arrives at t still waits at t + w exactly if the front has not passed t by then."""
        due = times[:, None] + waits
        order = np.argsort(due.ravel(), kind="stable")
        arrivals, deadlines = times[order // due.shape[1]], due.ravel()[order]
        homes, last = timeline.locate(deadlines), timeline.locate(times[-1:])[0]
        late, grids = np.zeros((2, len(order))), list(state)
        while index <= homes[-1]:
            segment = timeline[index] if index <= last else timeline[index]._replace(rate=0.0)
            low, high = np.searchsorted(homes, [index, index + 1])
            if closed := timeline.closed_from(index):
                high = len(homes)
            # The nudge counts a server who leaves at the very moment of arrival as gone.
            cutoffs = arrivals[low:high] - segment.start + timeline.tie
            offsets = np.clip(deadlines[low:high] - segment.start, 0.0, segment.length)
            if high < len(homes):
                cutoffs, offsets = np.append(cutoffs, 0.0), np.append(offsets, segment.length)
            for row in range(2):
                grids[row], found = self._run(grids[row], segment, row + 1, offsets, cutoffs)
                late[row, order[low:high]] = found[: high - low, 0]
            passed = all(segment.end + grid.cells[0, LEFT] > times[-1] + timeline.tie for grid in grids)
            if closed or passed:
                break
            index += 1
        return extrapolate(*late).reshape(due.shape)

    def _longer(self, grid: Grid, most: int) -> Array:
        return first_in_line_steps.longer(grid.mass, grid.cells, self._phases, self._tables, min(most, 2**62))

    def _steps(self, segment: Segment) -> int:
        rate = max(segment.event_rate, 4 / segment.patience.mean)
        return self.refinement * max(math.ceil(segment.length * rate / _COARSE - 1e-6), 2)

    def _cell(self, segment: Segment) -> Array:
        cell = np.zeros(FIELDS)
        cell[[RATE, GAP, PATIENCE]] = segment.rate, self._gaps[segment.gap], self._patience[segment.patience]
        cell[INTERVAL] = segment.interval
        return cell

    def _run(
        self,
        grid: Grid,
        segment: Segment,
        split: int,
        offsets: Array,
        cutoffs: Array,
        tally: Tally = _NO_TALLY,
    ) -> tuple[Grid, Array]:
        grid, serving = self._restaff(grid, segment, tally), transitions(segment.servers, segment.service)
        step = segment.length / (split * self._steps(segment))
        steps = max(math.ceil(offsets[-1] / step - 1e-6), 1)
        idle, mass, cells, found = first_in_line_steps.run(
            grid.idle,
            grid.mass,
            grid.cells,
            self._cell(segment),
            step,
            steps,
            1 / segment.patience.mean,
            self._phases,
            self._tables,
            (serving.service, serving.starts, serving.moves, serving.completions, serving.refills),
            np.array(offsets),
            cutoffs,
            self._busy(segment),
            tally,
        )
        cells[:, LEFT] -= steps * step
        cells[:, CLOCKS] -= steps * step / segment.patience.mean
        return Grid(grid.servers, idle, mass, cells), found

    @staticmethod
    def _busy(segment: Segment) -> Array:
        return counts(segment.servers, segment.service.phases).totals.astype(float)

    def _restaff(self, grid: Grid, segment: Segment, tally: Tally) -> Grid:
        servers, idle, mass, cells = grid
        law, phases = segment.service, segment.gap.phases
        for busy in range(servers, segment.servers):
            caught, freed = first_in_line_steps.hire(mass, cells, self._phases, self._tables, tally)
            idle, mass = np.concatenate([idle, freed.T]), join(caught, busy, law)
        if servers > segment.servers:
            # Where the last free server leaves, the front is at the present: a cell of no width per phase.
            points = np.tile(self._cell(segment), (phases, 1))
            points[:, PHASE], points[:, WIDTH] = np.arange(phases), 0.0
            mass, cells = np.vstack([mass, np.zeros((phases, mass.shape[1]))]), np.vstack([cells, points])
        for busy in range(servers, segment.servers, -1):
            mass, kept = dismiss(mass, busy, law), below(busy - 1, law.phases)
            mass[-phases:] += idle[kept:].T
            idle = idle[:kept]
        return Grid(segment.servers, np.ascontiguousarray(idle), mass, cells)


def _phase_rates(gap: PhaseType) -> Array:
    """Per phase, the rates of leaving it, of entering it from the one before, and of an arrival."""
    return np.array([-gap.generator.diagonal(), np.append(0.0, gap.generator.diagonal(1)), gap.exit_rates])


def _integrated_survival(law: Law) -> Array:
    """Intercepts and slopes of E min(patience / mean, x), between nodes evenly spaced in x / (1 + x).

    Differences of it average the survival function over a cell, which keeps the jumps of an empirical law
    from spoiling the order of the error.
    """
    shares = np.arange(_NODES) / _NODES
    nodes = shares / (1 - shares)
    values = 1 - law.excess(nodes * law.mean) / law.mean
    slopes = np.append(np.diff(values) / np.diff(nodes), 0.0)
    return np.column_stack([values - slopes * nodes, slopes])
