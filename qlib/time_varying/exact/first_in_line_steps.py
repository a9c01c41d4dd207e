"""The compiled loops of `first_in_line`, which defines the front, a scan and a cell.

They use the trapezoid rule in arrival time, and the midpoint rule in time.
"""

from typing import TypeAlias

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.server_phases import Entries
from qlib.time_varying.model.summary import ANSWERED, BUSY_TIME, IN_TIME, OFFERED, WAITED

LEFT, WIDTH, RATE, PHASE, GAP, PATIENCE, CLOCK_LEFT, CLOCK_RIGHT, INTERVAL = range(9)
"""A cell's fields: its span of arrival times, the arrival rate there, the arrival phase of its mass, the rows
of its two laws in the tables, its span on the clock that counts mean patiences, and its staffing interval."""
FIELDS = 9
CLOCKS = slice(CLOCK_LEFT, CLOCK_RIGHT + 1)
Tally: TypeAlias = tuple[Array, float]
"""Totals as in `model.summary` to add to, or an empty table; and the wait that counts as in time."""

_SPENT = 1e-10
"""The oldest cell is merged into the next once it holds less than this."""
_FLUSH = 1e-100
"""Smaller probabilities become 0, since subnormal numbers are a hundred times slower."""


@kernel
def run(
    idle: Array,
    old_mass: Array,
    old_cells: Array,
    newest: Array,
    step: float,
    steps: int,
    pace: float,
    phases: Array,
    tables: Array,
    serving: tuple[Entries, Entries, Entries, Entries, Entries],
    offsets: Array,
    cutoffs: Array,
    busy: Array,
    tally: Tally,
) -> tuple[Array, Array, Array, Array]:
    """Take `steps` steps, each opening a cell like `newest`. Returns idle, mass, cells and the measures.

    With `cutoffs`, the one measure at each offset is the probability that the front has not passed that
    cutoff.
    """
    high, vectors = old_mass.shape
    low, size, row = 0, high + steps, 0
    mass, cells = np.zeros((size, vectors)), np.zeros((size, FIELDS))
    _blend(mass, old_mass, old_mass, 0.0)
    _blend(cells, old_cells, old_cells, 0.0)
    first, second, trial = np.zeros((size, vectors)), np.zeros((size, vectors)), np.zeros((size, vectors))
    idle, idle_trial = idle.copy(), np.zeros(idle.shape)
    idle_first, idle_second = np.zeros(idle.shape), np.zeros(idle.shape)
    found, reached = np.zeros((len(offsets), 5)), np.zeros(size)
    passed = -_queue(old_mass, old_cells, 0.0, phases, tables)[2]
    for done in range(steps):
        allow_interrupt()
        now, high = done * step, high + 1
        here, held, middle = cells[low:high], mass[low:high], trial[low:high]
        slope, midslope = first[low:high], second[low:high]
        for field in range(FIELDS):
            here[-1, field] = newest[field]
        clock = _stretch(here[-1], now, 0.0, pace)
        early = _slopes(idle, held, here, clock, phases, tables, serving, idle_first, slope, reached)
        _blend(middle, held, slope, step / 2)
        _blend(idle_trial, idle, idle_first, step / 2)
        clock = _stretch(here[-1], now, step / 2, pace)
        midway = _slopes(
            idle_trial, middle, here, clock, phases, tables, serving, idle_second, midslope, reached
        )
        if len(tally[0]):
            _count(reached, here, now + step / 2, clock, tables, step, tally)
            own, ending = tally[0][int(newest[INTERVAL])], phases[int(newest[GAP]), 2]
            own[BUSY_TIME] += step * busy[-1] * _sum(middle)
            for k in range(len(idle)):
                for a in range(idle.shape[1]):
                    own[BUSY_TIME] += step * busy[k] * idle_trial[k, a]
                    for column in (OFFERED, ANSWERED, IN_TIME):
                        own[column] += step * newest[RATE] * ending[a] * idle_trial[k, a]
        while row < len(offsets) and (offsets[row] <= now + step or done == steps - 1):
            # Within a step, the parabola with both slopes is as accurate as the step itself.
            part = max(offsets[row] - now, 0.0)
            late = part * part / step
            _blend(middle, held, slope, part - late)
            _blend(middle, middle, midslope, late)
            clock = _stretch(here[-1], now, part, pace)
            if len(cutoffs):
                found[row, 0] = _not_past(middle, here, cutoffs[row])
            else:
                mean, pairs, gone, delay = _queue(middle, here, clock, phases, tables)
                found[row, 0], found[row, 1], found[row, 2] = mean, mean + pairs, delay
                found[row, 3] = busy[-1] * delay
                for k in range(len(idle)):
                    for a in range(idle.shape[1]):
                        change = (part - late) * idle_first[k, a] + late * idle_second[k, a]
                        found[row, 3] += busy[k] * (idle[k, a] + change)
                found[row, 4] = passed + (part - late) * early + late * midway + gone
            row += 1
        _blend(held, held, midslope, step)
        _blend(idle, idle, idle_second, step)
        _stretch(here[-1], now, step, pace)
        passed += step * midway
        while low < high - 2 and abs(_total(mass, low)) < _SPENT:
            for k in range(vectors):
                mass[low + 1, k] += mass[low, k]
            low += 1
    return idle, mass[low:high].copy(), cells[low:high].copy(), found


@kernel
def hire(mass: Array, cells: Array, phases: Array, tables: Array, tally: Tally) -> tuple[Array, Array]:
    """A new server scans: the mass [cell, k] that finds a customer, and the mass [a, k] that finds none."""
    present = _present(cells, 0.0, tables)
    met, through = _scan(mass, cells, present, phases)
    if len(tally[0]):
        _count(_marginal(met).reshape(-1), cells, 0.0, 0.0, tables, 1.0, tally)
    return _weighted(met, present), through


@kernel
def longer(mass: Array, cells: Array, phases: Array, tables: Array, most: int) -> Array:
    """P(queue > n), that n + 1 scans in a row find a customer; up to `most`, or until negligible."""
    left, present, found = _marginal(mass), _present(cells, 0.0, tables), [0.0][:0]
    while len(found) <= most:
        left = _weighted(_scan(left, cells, present, phases)[0], present)
        if _sum(left) < _SPENT:
            break
        found.append(_sum(left))
    return np.array(found)


@kernel
def unreached(mass: Array, cells: Array, phases: Array) -> Array:
    """The mean number of arrivals in each cell that lie after the front."""
    return _scan(_marginal(mass), cells, np.zeros(len(cells)), phases)[0].reshape(-1)


@kernel
def _count(
    reached: Array, cells: Array, now: float, clock: float, tables: Array, weight: float, tally: Tally
) -> None:
    """Add `weight` times the arrivals `reached` in each cell to the totals of that cell's interval."""
    (totals, wait), present = tally, _present(cells, clock, tables)
    for cell in range(len(cells)):
        own, amount = int(cells[cell, INTERVAL]), weight * reached[cell]
        width, oldest = cells[cell, WIDTH], now - cells[cell, LEFT]
        totals[own, OFFERED] += amount
        totals[own, ANSWERED] += amount * present[cell]
        totals[own, WAITED] += amount * present[cell] * (oldest - width / 2)
        if oldest <= wait:
            totals[own, IN_TIME] += amount * present[cell]
        elif oldest - width < wait:
            share, young = 1 - (oldest - wait) / width, cells[cell : cell + 1].copy()
            young[0, CLOCK_LEFT] += (1 - share) * (young[0, CLOCK_RIGHT] - young[0, CLOCK_LEFT])
            totals[own, IN_TIME] += amount * share * _present(young, clock, tables)[0]


@kernel
def _slopes(
    idle: Array,
    mass: Array,
    cells: Array,
    clock: float,
    phases: Array,
    tables: Array,
    serving: tuple[Entries, Entries, Entries, Entries, Entries],
    idle_slope: Array,
    slope: Array,
    reached: Array,
) -> float:
    """Fill in the time derivatives, and the rate at which scans reach the arrivals of each cell.

    Returns the rate at which they pass customers who have left.
    """
    service, starts, moves, completions, refills = serving
    count, arrival_phases = idle.shape
    rate, law = cells[-1, RATE], phases[int(cells[-1, GAP])]
    free = refills[0][-1] + 1 if len(refills[0]) else 0
    freed = np.zeros((len(mass), free))
    _spread(mass, freed, completions)
    present = _present(cells, clock, tables)
    met, through = _scan(freed, cells, present, phases)
    passing = 0.0
    for cell in range(len(mass)):
        reached[cell] = _total(met, cell)
        passing += (1 - present[cell]) * reached[cell]
        for k in range(mass.shape[1]):
            slope[cell, k] = 0.0
    _spread(mass, slope, moves)
    _spread(_weighted(met, present), slope, refills)

    for k in range(count):
        for a in range(arrival_phases):
            entering = law[1, a] * idle[k, a - 1] if a else 0.0
            idle_slope[k, a] = rate * (entering - law[0, a] * idle[k, a])
            if k >= count - free:
                idle_slope[k, a] += through[a, k - count + free]
    for entry, source in enumerate(service[0]):
        if source < count:
            for a in range(arrival_phases):
                idle_slope[service[1][entry], a] += service[2][entry] * idle[source, a]
    for entry, target in enumerate(starts[1]):
        flow = 0.0
        for a in range(arrival_phases):
            flow += rate * law[2, a] * idle[starts[0][entry], a] * starts[2][entry]
        if target < count:
            idle_slope[target, 0] += flow
        else:
            slope[-1, target - count] += flow
    return passing


@kernel
def _scan(source: Array, cells: Array, stopping: Array, phases: Array) -> tuple[Array, Array]:
    """Carry the columns of `source` towards the present; each arrival met stops a share `stopping` of them.

    Returns the arrivals met [cell, column], and what gets through [a, column]. The mean flow over a cell
    solves a bidiagonal system with one extra column, for the restart in the first phase.
    """
    columns, count = source.shape[1], phases.shape[2]
    met, flow, mean = np.zeros(source.shape), np.zeros((count, columns)), np.zeros((count + 1, columns))
    scale, onward, echo = np.zeros(count), np.zeros(count), np.zeros(count)
    known, law, returning = -1.0, -1, 0.0
    for cell in range(len(source)):
        half = cells[cell, RATE] * cells[cell, WIDTH] / 2
        if half != known or int(cells[cell, GAP]) != law:
            known, law, returning = half, int(cells[cell, GAP]), 0.0
            for a in range(count):
                scale[a], onward[a] = 1 / (1 + half * phases[law, 0, a]), half * phases[law, 1, a]
                echo[a] = scale[a] * (onward[a] * echo[a - 1] if a else 1.0)
                returning += half * phases[law, 2, a] * echo[a]
        missing = 1 - stopping[cell]
        gain = 2 * half / (1 - missing * returning)
        for a in range(count):
            own = 0.5 if a == cells[cell, PHASE] else 0.0
            shrink, entering, ending = scale[a], onward[a], gain * phases[law, 2, a]
            for column in range(columns):
                value = shrink * (flow[a, column] + own * source[cell, column] + entering * mean[a, column])
                mean[a + 1, column] = value
                met[cell, column] += ending * value
        for a in range(count):
            restart = echo[a] * missing
            for column in range(columns):
                flow[a, column] = 2 * mean[a + 1, column] + restart * met[cell, column] - flow[a, column]
    return met, flow


@kernel
def _present(cells: Array, clock: float, tables: Array) -> Array:
    """For each cell, the probability that an arrival in it has not yet lost patience."""
    present, nodes = np.ones(len(cells)), tables.shape[1]
    age, law, older = -1.0, -1, 0.0
    for cell in range(len(cells)):
        span = cells[cell, CLOCK_RIGHT] - cells[cell, CLOCK_LEFT]
        if span > 0:
            if int(cells[cell, PATIENCE]) != law:
                law, age = int(cells[cell, PATIENCE]), max(clock - cells[cell, CLOCK_LEFT], 0.0)
                node = min(int(nodes * age / (1 + age)), nodes - 1)
                older = tables[law, node, 0] + tables[law, node, 1] * age
            age = max(clock - cells[cell, CLOCK_RIGHT], 0.0)
            node = min(int(nodes * age / (1 + age)), nodes - 1)
            younger = tables[law, node, 0] + tables[law, node, 1] * age
            present[cell], older = min(max((older - younger) / span, 0.0), 1.0), younger
    return present


@kernel
def _queue(mass: Array, cells: Array, clock: float, phases: Array, tables: Array) -> tuple[float, ...]:
    """E Q, E Q(Q - 1), the arrivals after the front who have left, and the delay probability."""
    present, never, marginal = _present(cells, clock, tables), np.zeros(len(cells)), _marginal(mass)
    met, _ = _scan(marginal, cells, never, phases)
    arrived, waiting = _sum(met), _weighted(met, present)
    behind, _ = _scan(waiting, cells, never, phases)
    return _sum(waiting), 2 * _sum(_weighted(behind, present)), arrived - _sum(waiting), _sum(marginal)


@kernel
def _not_past(mass: Array, cells: Array, cutoff: float) -> float:
    """The mass up to `cutoff`. Within a cell the density is linear, with a slope from like neighbours."""
    total = 0.0
    for cell in range(len(cells)):
        left, width = cells[cell, LEFT], cells[cell, WIDTH]
        if left + width <= cutoff:
            total += _total(mass, cell)
        elif left < cutoff:
            before, after = cell, cell
            if cell and cells[cell - 1, RATE] == cells[cell, RATE] and cells[cell - 1, WIDTH] > width / 100:
                before = cell - 1
            if cell + 1 < len(cells) and cells[cell + 1, RATE] == cells[cell, RATE]:
                after = cell + 1 if cells[cell + 1, WIDTH] > width / 100 else cell
            inside = cutoff - left
            total += _total(mass, cell) * inside / width
            if before < after:
                rise = _total(mass, after) / cells[after, WIDTH] - _total(mass, before) / cells[before, WIDTH]
                apart = (
                    cells[after, LEFT]
                    - cells[before, LEFT]
                    + (cells[after, WIDTH] - cells[before, WIDTH]) / 2
                )
                total -= rise / apart * inside * (width - inside) / 2
    return total


@kernel
def _stretch(cell: Array, start: float, width: float, pace: float) -> float:
    """Let the newest cell reach `width` beyond `start`. Returns the clock there."""
    cell[LEFT], cell[WIDTH] = start, width
    cell[CLOCK_LEFT], cell[CLOCK_RIGHT] = start * pace, (start + width) * pace
    return cell[CLOCK_RIGHT]


@kernel
def _spread(source: Array, target: Array, matrix: Entries) -> None:
    """Add ``source @ matrix`` to `target`."""
    sources, targets, weights = matrix
    for low in range(0, len(source), 64):
        for entry, weight in enumerate(weights):
            old, new = np.uint64(sources[entry]), np.uint64(targets[entry])
            for cell in range(np.uint64(low), np.uint64(min(low + 64, len(source)))):
                target[cell, new] += weight * source[cell, old]


@kernel
def _blend(target: Array, base: Array, slope: Array, length: float) -> None:
    """Set the first rows of `target` to ``base + length * slope``."""
    new, old, change = target.reshape(-1), base.reshape(-1), slope.reshape(-1)
    for i in range(len(old)):
        value = old[i] + length * change[i]
        new[i] = value if abs(value) > _FLUSH else 0.0


@kernel
def _weighted(array: Array, weights: Array) -> Array:
    """Scale the rows of `array` in place."""
    for row, weight in enumerate(weights):
        for column in range(array.shape[1]):
            array[row, column] *= weight
    return array


@kernel
def _marginal(mass: Array) -> Array:
    totals = np.zeros((len(mass), 1))
    for cell in range(len(mass)):
        totals[cell, 0] = _total(mass, cell)
    return totals


@kernel
def _sum(array: Array) -> float:
    total = 0.0
    for value in array.reshape(-1):
        total += value
    return total


@kernel
def _total(array: Array, row: int) -> float:
    total = 0.0
    for column in range(array.shape[1]):
        total += array[row, column]
    return total
