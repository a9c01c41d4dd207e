"""Plan the lattices for a problem, and estimate their size before any memory is taken.

The largest likely workload comes from the fluid model, in which work arrives at its mean rate, plus four
standard deviations. That fixes the number of cells; a problem with too many is refused.
"""

import math
from dataclasses import dataclass

import numpy as np

from qlib.common.checks import Array
from qlib.iid_arrivals.exact.grid import Grid, choose_grid, drained, tail_cut
from qlib.iid_arrivals.exact.stepping import STEP_WORK, Tails, root_count
from qlib.iid_arrivals.model import IIDArrivalQueue

MAX_CELL_UPDATES = 6e9
"""Cells transformed on the finest lattice: a few minutes."""
MAX_CELLS = 4_000_000
"""Cells of the state at one time, and a fifth of those in the distribution functions of all times."""

AIM = 1e-7
"""The error sought when no tolerance is given."""
LEAST_LEVELS = 3

_ALIGNING_WORK = 3e7
"""What the third lattice may take, if a finer step puts more of the model on the grid."""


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
        return self.work * 4 ** (LEAST_LEVELS - 1)


def plan(queue: IIDArrivalQueue, times: Array, tolerance: float | None) -> Plan:
    """Choose the tails and the coarsest step, without allocating a lattice."""
    aim, scale, customers = tolerance or AIM, queue._scale, queue.customers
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
    wanted = min(lengths)
    wanted /= 2 ** np.clip(math.ceil(math.log2(max(wanted * peak_rate, 1e-9) / 1.1)), 0, 4)
    orbit = min(customers, 30 + bulk / scale) + 1 if queue.retrial_rate else 1
    terms = 12 if queue._balks or ceiling else 1
    roots = root_count(customers, tails.loss)

    def size(step: float) -> tuple[float, float]:
        """The work of a run, in which most roots die out, and the cells of its state."""
        cells = orbit * roots * reach / step
        events = terms + 2 * (terms > 1) * queue.retrial_rate * orbit * step / queue.speed[-1]
        return (clock.max() / step + 8) * events * (cells * min(1, 4 / roots**0.5) + STEP_WORK), cells

    finest = 0.49 * wanted
    while finest > wanted / 100 and size(finest / 2**LEAST_LEVELS)[0] < _ALIGNING_WORK:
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
    cells = stored_cells(queue, chosen) * 2 ** (LEAST_LEVELS - 1)
    if chosen.least_work <= MAX_CELL_UPDATES and cells <= MAX_CELLS:
        return None
    return (
        f"customers={queue.customers:,} at {len(chosen.times):,} times up to {chosen.times.max():g}, with a "
        f"step of {chosen.grid.step:.3g}, needs a lattice of about {cells:.1e} cells and "
        f"{chosen.least_work:.1e} cell updates, above the limits of {MAX_CELLS:.0e} and "
        f"{MAX_CELL_UPDATES:.0e}; use simulate, or fewer and earlier times"
    )


def stored_cells(queue: IIDArrivalQueue, chosen: Plan) -> float:
    """The larger of the state and the stored distribution functions, on the first lattice."""
    return chosen.cells * max(1, len(chosen.times) / 5 / root_count(queue.customers, chosen.tails.loss))
