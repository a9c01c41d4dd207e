"""The workload for any laws and all extensions at once, from finer and finer lattices.

Each *level* is one run through the day, with half the step of the level before. A run's error is a series in
the step squared, so Richardson's extrapolation combines the levels into a far better value. How much that
value still moves from level to level estimates its error, and levels are added until the estimate is small.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Empirical, Histogram
from qlib.iid_arrivals.exact import interpolation
from qlib.iid_arrivals.exact.grid import SNAP, Grid
from qlib.iid_arrivals.exact.readout import Level, Reading, run
from qlib.iid_arrivals.exact.size import (
    AIM,
    LEAST_LEVELS,
    MAX_CELL_UPDATES,
    MAX_CELLS,
    Plan,
    refusal,
    stored_cells,
)
from qlib.iid_arrivals.exact.stepping import ALIASING
from qlib.iid_arrivals.model import IIDArrivalQueue, relative_errors
from qlib.numerics.lattice import extrapolate

DEFAULT_TOLERANCE = 1e-3

_CHEAP, _MODERATE = 2.5e7, 1e8
_EFFORT = ((AIM, _CHEAP), (1e-5, _MODERATE), (DEFAULT_TOLERANCE, 5e8))
"""Without a tolerance: pairs of an error, and the work that one more lattice may take to get below it."""


@dataclass(frozen=True)
class Tables:
    """The workload's distribution function at each time: a continuous part on a grid, and atoms."""

    steps: Array
    readings: list[Reading]
    error: Array

    def cdf(self, row: int, workloads: Array) -> Array:
        reading, step = self.readings[row], self.steps[row]
        density, atoms = reading.density, np.append(0.0, np.cumsum(reading.atoms))
        positions = np.minimum(workloads / step, len(density) - 1)
        low, high = density[np.floor(positions).astype(int)], density[np.ceil(positions).astype(int)]
        passed = np.clip(np.floor((workloads - reading.offset) / step + SNAP) + 1, 0, len(atoms) - 1)
        smooth = np.clip(interpolation.along(density, positions), low, high)
        return reading.measures[2] + smooth + atoms[passed.astype(int)]


def workload(queue: IIDArrivalQueue, chosen: Plan, tolerance: float | None) -> tuple[Array, Array, Tables]:
    """The three measures by time, their estimated errors, and the distribution functions."""
    if reason := refusal(queue, chosen):
        raise OutOfReach(reason)
    grid, clock = chosen.grid, queue._capacity(chosen.times)
    effort = _EFFORT if tolerance is None else ((tolerance, MAX_CELL_UPDATES),)
    levels: list[Level] = []
    history = [math.inf] * 2
    while True:
        levels.append(run(queue, chosen.times, grid, chosen.tails, grid.step / 2 ** len(levels)))
        if len(levels) < LEAST_LEVELS:
            continue
        values, errors, floor, blur = _estimate(queue, chosen, levels)
        relative, work = relative_errors(queue, values, errors), 4 * levels[-1].work
        history.append(error := relative.max())
        aim = min((aim for aim, budget in effort if work <= budget), default=effort[-1][0])
        room = work <= effort[-1][1] and stored_cells(queue, chosen) * 2 ** len(levels) <= MAX_CELLS
        # No finer lattice brings back what the tails have dropped, or resolves a jump off the grid.
        if grid.stop_on_grid.all():
            stuck = relative_errors(queue, values, floor[:3]).max() > 0.8 * error
        else:  # the error only halves per level
            stuck = work > _MODERATE and work * (error / effort[-1][0] / 2) ** 2 > effort[-1][1]
        stuck |= work > _MODERATE and error > history[-3] / 2.5
        # An early rush may need a finer lattice than the rest of the day.
        early = clock <= clock[relative > aim].max(initial=-1.0)
        split = work > _CHEAP / 4 and early.any() and clock[early].max() < clock.max() / 3
        if error > aim and room and not (stuck or split):
            continue
        tables = _tables(queue, grid, levels, values, blur)
        if split:
            values[:, early], errors[:, early], part = workload(
                queue, replace(chosen, times=chosen.times[early]), tolerance
            )
            tables.steps[early], tables.error[early] = part.steps, part.error
            for row, reading in zip(np.flatnonzero(early), part.readings, strict=True):
                tables.readings[row] = reading
        if (
            split
            or not room
            or work > _CHEAP
            or tables.error.max() <= max(tolerance or 1e-6, 2 * floor[3].max())
        ):
            return values, errors, tables


def _estimate(queue: IIDArrivalQueue, chosen: Plan, levels: list[Level]) -> tuple[Array, Array, Array, Array]:
    """The measures, their errors, `_floor`, and the error that the distribution functions start from."""
    measures = [np.array([reading.measures for reading in level.readings]).T for level in levels]
    values, change = _limit(measures, queue, chosen.grid)
    if not chosen.grid.aligned:  # erratic errors may cancel at one time
        change = np.maximum(change, change.max(axis=1, keepdims=True) / 20)
    floor, doubt = _floor(queue, chosen, levels[-1], values), _doubt(levels, chosen.grid)
    return values, change + doubt[:3] + floor[:3], floor, doubt[3] + floor[3]


def _depth(grid: Grid) -> int:
    """Even powers of the step to remove. Off the grid only the first has a fixed coefficient."""
    return 3 if grid.aligned else 1


def _romberg(values: list[Array], depth: int) -> Array:
    """The limit from the last `depth` + 1 lattices."""
    values = values[-depth - 1 :]
    for order in range(2, 2 * len(values), 2):
        values = [extrapolate(coarse, fine, order) for coarse, fine in zip(values, values[1:], strict=False)]
    return values[0]


def _limit(values: list[Array], queue: IIDArrivalQueue, grid: Grid) -> tuple[Array, Array]:
    """The extrapolated values, and an error from how they moved over the last three lattices.

    One change may be small by luck, so the change before counts too, shrunk by the best rate of convergence
    that the model allows. Off the grid, errors fall like the step squared but with an erratic coefficient.
    """
    older, old, new = (_romberg(values[: len(values) - back], _depth(grid)) for back in (2, 1, 0))
    last, before = np.abs(new - old), np.abs(old - older)
    if not grid.aligned:
        # The erratic part is a share of the term that extrapolation removes, even if two changes hide it.
        return new, np.maximum.reduce([2 * last, 2 * before / 3, np.abs(new - values[-1]) / 2])
    laws = queue.arrival_time, *queue._services
    # Other laws, and a joining function, may hide kinks or fractional powers.
    analytic = queue.joining is None and all(
        isinstance(law, Histogram | Empirical) or law.as_phase_type() is not None for law in laws
    )
    return new, 2 * np.maximum(last, before / (64 if analytic else 4))


def _doubt(levels: list[Level], grid: Grid) -> Array:
    """The errors of interpolating in time, as the extrapolation passes them on."""
    weights = np.abs(_romberg(list(np.eye(len(levels))), _depth(grid)))
    doubts = [[reading.doubt + np.zeros(4) for reading in level.readings] for level in levels]
    return np.tensordot(weights, np.array(doubts), 1).T


def _floor(queue: IIDArrivalQueue, chosen: Plan, level: Level, values: Array) -> Array:
    """Errors that need not show as a change between lattices: for the three measures and the distribution."""
    lost = 1e-13 + ALIASING * chosen.tails.loss + np.array([reading.lost for reading in level.readings])
    reach = max(level.widest, *chosen.tails.cuts)
    floor = np.array([3 * reach, 3 * reach**2, 3, 3])[:, None] * lost
    if (ceiling := chosen.tails.ceiling) is not None:
        far = np.array([reading.far for reading in level.readings])
        # Above the ceiling everybody joins as at the ceiling.
        lowest = ceiling - queue._capacity(chosen.times).max()
        variation = np.ptp(queue._joins(np.geomspace(lowest, 1e6 * ceiling, 200)))
        work = variation * queue.customers * queue.service.mean
        floor += [work * far, 2 * work * np.sqrt(far * (values[1] + values[0] ** 2)), 0 * far, far]
    if not chosen.grid.stop_on_grid.all():
        # Off the grid, a batch moves by up to half a step and a reading by one; the workload no further.
        steepest = np.array([np.diff(reading.density).max() for reading in level.readings])
        shift, spread = 1.5 * level.step, np.sqrt(np.abs(values[1])) + level.step
        floor += [np.full_like(spread, shift), 2 * shift * spread, 1.5 * steepest, 1.5 * steepest]
    return floor


def _tables(queue: IIDArrivalQueue, grid: Grid, levels: list[Level], values: Array, floor: Array) -> Tables:
    """Extrapolate the distribution functions on the finest lattice, and keep them rising."""
    levels = levels[-_depth(grid) - 3 :]
    step, readings, errors = levels[-1].step, [], floor.copy()
    for row in range(values.shape[1]):
        own = [level.readings[row] for level in levels]
        ratios = [round(level.step / step) for level in levels]
        width = 1 + max(
            ratio * max(len(reading.density), len(reading.atoms) + 1)
            for ratio, reading in zip(ratios, own, strict=True)
        )
        parts = np.zeros((len(levels), 2, width))
        finest = _continued(own[-1], width)
        for part, reading, ratio in zip(parts, own, ratios, strict=True):
            # Only the small difference from the finest lattice is interpolated, so kinks do little harm.
            difference = _continued(reading, len(finest[::ratio])) - finest[::ratio]
            for _ in range(ratio.bit_length() - 1):
                difference = interpolation.halved(difference)
            part[0] = finest + np.pad(difference, (0, width - len(difference)), "edge")
            shift = round((reading.offset - own[-1].offset) / step)
            places = shift + ratio * np.arange(len(reading.atoms))
            part[1] = np.cumsum(np.bincount(np.maximum(places, 0), reading.atoms, width))
        limit, change = _limit(list(parts), queue, grid)
        density, atoms = np.maximum.accumulate(np.maximum(limit - [[limit[0, 0]], [0.0]], 0.0), axis=1)
        errors[row] += change.sum(axis=0).max() + interpolation.error_along(density)
        measures = np.append(values[:2, row], np.clip(values[2, row], 0.0, 1.0))
        atoms = np.diff(atoms, prepend=0.0) if atoms[-1] else np.zeros(0)
        readings.append(Reading(measures, density, atoms, own[-1].offset))
    return Tables(np.full(len(errors), step), readings, np.minimum(errors, 1.0))


def _continued(reading: Reading, width: int) -> Array:
    """P(W <= j steps) for j below `width`, without the atoms above 0."""
    return reading.measures[2] + np.pad(reading.density, (0, width - len(reading.density)), "edge")
