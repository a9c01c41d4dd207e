"""The workload for any laws and all extensions at once: finer and finer lattices, extrapolated to step 0."""

import math
from dataclasses import dataclass

import numpy as np

from qlib.common.checks import Array
from qlib.iid_arrivals import interpolation
from qlib.iid_arrivals.grid import SNAP, Grid, choose_grid, drained, tail_cut
from qlib.iid_arrivals.model import IIDArrivalQueue, relative_error
from qlib.iid_arrivals.recording import Level, Reading, run
from qlib.iid_arrivals.stepping import ALIASING, STEP_WORK, Tails, root_count
from qlib.numerics.lattice import extrapolate

MAX_WORK = 6e9
"""Cells transformed on the finest lattice: a few minutes."""
MAX_CELLS = 4_000_000
"""Cells of the state at one time, and a fifth of those in the distribution functions of all times."""

DEFAULT_TOLERANCE = 1e-3
_EFFORT = ((1e-7, 2.5e7), (1e-5, 1e8), (DEFAULT_TOLERANCE, 5e8))
"""Without a tolerance: pairs of an error, and the work that one more lattice may take to get below it."""
_ALIGNING_WORK = 3e7
"""What the third lattice may take, if a finer step puts more of the model on the grid."""
_LEAST_LEVELS = 3


@dataclass(frozen=True)
class Tables:
    """The workload's distribution function at each time: a continuous part on a grid, and atoms."""

    step: float
    readings: list[Reading]
    error: Array

    def cdf(self, row: int, workloads: Array) -> Array:
        reading = self.readings[row]
        density, atoms = reading.density, np.append(0.0, np.cumsum(reading.atoms))
        positions = np.minimum(workloads / self.step, len(density) - 1)
        low, high = density[np.floor(positions).astype(int)], density[np.ceil(positions).astype(int)]
        passed = np.clip(np.floor((workloads - reading.offset) / self.step + SNAP) + 1, 0, len(atoms) - 1)
        smooth = np.clip(interpolation.along(density, positions), low, high)
        return reading.measures[2] + smooth + atoms[passed.astype(int)]


@dataclass(frozen=True)
class Plan:
    """The lattices for one problem, and the estimated size of the first."""

    times: Array
    tails: Tails
    grid: Grid
    work: float
    cells: float

    @property
    def least_work(self) -> float:
        return self.work * 4 ** (_LEAST_LEVELS - 1)


def plan(queue: IIDArrivalQueue, times: Array, tolerance: float | None) -> Plan:
    """Choose the tails and the coarsest step, without allocating a lattice."""
    aim, scale, customers = tolerance or _EFFORT[0][0], queue._scale, queue.customers
    counts = max(customers, 1), max(queue.poisson_rate * times.max(), 1)
    cuts = [
        tail_cut(law, min(aim, 1e-4) * scale**2 / (50 * count)) if used else 0.0
        for law, count, used in zip(
            (queue.service, queue.poisson_service), counts, (customers, queue.poisson_rate), strict=True
        )
    ]
    times = np.minimum(times, drained(queue, cuts[0]))
    clock = queue._capacity(times)
    bulk, peak_rate = _fluid(queue, times.max())
    ceiling: float | None = clock.max() + 2 * bulk + 50 * scale
    if ceiling is not None and max(cuts) > 8 * ceiling:
        cuts, reach = [min(cut, ceiling) for cut in cuts], 2 * ceiling
    else:
        ceiling, reach = None, bulk + max(cuts) + scale
    loss = min(aim, 1e-4) / 50 * (scale + bulk / 8) ** 2 / reach**2
    tails = Tails((cuts[0], cuts[1]), ceiling, max(loss, 1e-14))

    lengths = [law.mean for law in queue._services if law.mean] + [1 / (queue.balking_rate or 1e-300), scale]
    wanted = min(lengths) / 2
    wanted /= 2 ** np.clip(math.ceil(math.log2(max(wanted * peak_rate, 1e-9) / 1.1)), 0, 3)
    orbit = min(customers, 30 + bulk / scale) + 1 if queue.retrial_rate else 1
    terms = 12 if queue._balks or ceiling else 1
    roots = root_count(customers, tails.loss)

    def size(step: float) -> tuple[float, float]:
        """The work of a run, in which most roots die out, and the cells of its state."""
        cells = orbit * roots * reach / step
        events = terms + 2 * (terms > 1) * queue.retrial_rate * orbit * step / queue.speed[-1]
        return (clock.max() / step + 8) * events * (cells * min(1, 4 / roots**0.5) + STEP_WORK / 4), cells

    finest = 0.49 * wanted
    while finest > wanted / 50 and size(finest / 2**_LEAST_LEVELS)[0] < _ALIGNING_WORK:
        finest /= 2
    grid = choose_grid(queue, clock, 2 * reach, wanted, finest)
    return Plan(times, tails, grid, *size(grid.step))


def _fluid(queue: IIDArrivalQueue, end: float) -> tuple[float, float]:
    """A workload that is rarely exceeded, by the fluid model and its noise; and the peak arrival rate."""
    times = np.linspace(0, end, 513)
    counts = queue.customers * queue.arrival_time.cdf(times), queue.poisson_rate * times
    laws = queue.service, queue.poisson_service
    net = sum(count * law.mean for count, law in zip(counts, laws, strict=True)) - queue._capacity(times)
    level = (net - np.minimum.accumulate(np.minimum(net, 0.0))).max()
    spread = math.sqrt(sum(count[-1] * law.moment(2) for count, law in zip(counts, laws, strict=True)))
    # Quantiles find a rush that is shorter than the spacing of `times`.
    gaps = np.diff(queue._capacity(queue.arrival_time.quantile(np.arange(8) / 8)))
    rate = queue.customers / 8 / gaps[gaps > 0].min(initial=np.inf)
    return queue.initial_workload + level + 4 * spread, float(rate)


def refusal(queue: IIDArrivalQueue, chosen: Plan) -> str | None:
    """Why the lattice cannot take this problem, if it cannot."""
    cells = _cells(queue, chosen) * 2 ** (_LEAST_LEVELS - 1)
    if chosen.least_work <= MAX_WORK and cells <= MAX_CELLS:
        return None
    return (
        f"customers={queue.customers:,} at {len(chosen.times):,} times up to {chosen.times.max():g}, with a "
        f"step of {chosen.grid.step:.3g}, needs a lattice of about {cells:.1e} cells and "
        f"{chosen.least_work:.1e} cell updates, above the limits of {MAX_CELLS:.0e} and {MAX_WORK:.0e}; "
        "use simulate, or fewer and earlier times"
    )


def _cells(queue: IIDArrivalQueue, chosen: Plan) -> float:
    """The larger of the state and the stored distribution functions, on the first lattice."""
    return chosen.cells * max(1, len(chosen.times) / 5 / root_count(queue.customers, chosen.tails.loss))


def workload(queue: IIDArrivalQueue, chosen: Plan, tolerance: float | None) -> tuple[Array, Array, Tables]:
    """The three measures by time, their estimated errors, and the distribution functions."""
    if reason := refusal(queue, chosen):
        raise ValueError(reason)
    effort = _EFFORT if tolerance is None else ((tolerance, MAX_WORK),)
    levels: list[Level] = []
    history = [math.inf] * 2
    while True:
        levels.append(
            run(queue, chosen.times, chosen.grid, chosen.tails, chosen.grid.step / 2 ** len(levels))
        )
        if len(levels) < _LEAST_LEVELS:
            continue
        measures = [np.array([reading.measures for reading in level.readings]).T for level in levels]
        values, change = _limit(measures, queue, chosen.grid)
        change = np.maximum(change, change.max(axis=1, keepdims=True) / 20)  # one time may be lucky
        floor, doubt = _floor(queue, chosen, levels[-1], values), _doubt(levels, chosen.grid)
        errors = change + doubt[:3] + floor[:3]
        error = relative_error(queue, values, errors)
        work = 4 * levels[-1].work
        room = _cells(queue, chosen) * 2 ** len(levels) <= MAX_CELLS
        # What the tails have dropped no finer lattice brings back.
        stuck = chosen.grid.stop_on_grid.all() and relative_error(queue, values, floor[:3]) > 0.8 * error
        # Nor does it help at a jump off the grid, where the error stops falling.
        stuck |= work > _EFFORT[0][1] and error > history[-2] / 2.5
        history.append(error)
        if room and not stuck and any(error > aim and work <= budget for aim, budget in effort):
            continue
        tables = _tables(queue, chosen.grid, levels, values, doubt[3] + floor[3])
        if (
            not room
            or tables.error.max() <= max(tolerance or 1e-6, 2 * floor[3].max())
            or work > _EFFORT[0][1]
        ):
            return values, errors, tables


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
    analytic = all(len(law._breakpoints()) or law._phase_type() is not None for law in laws)
    return new, 2 * np.maximum(last, before / (64 if analytic and queue.joining is None else 16))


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
    return Tables(step, readings, errors)


def _continued(reading: Reading, width: int) -> Array:
    """P(W <= j steps) for j below `width`, without the atoms above 0."""
    return reading.measures[2] + np.pad(reading.density, (0, width - len(reading.density)), "edge")
