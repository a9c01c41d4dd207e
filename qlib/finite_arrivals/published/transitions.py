"""The embedded chain (1), compiled: from what one customer finds to what the next one finds.

Each arrival is followed by a gap, which `exact.sweeps` or `exact.fixed_times` crosses, and then the next
customer's measures are read off. Nothing divides by a difference of rates, as the paper's (2) does.
`exact.tables` explains the states.
"""

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.finite_arrivals.exact.fixed_times import STIFF_STEPS, event_weights, march, plan, trim, uniformize
from qlib.finite_arrivals.exact.sweeps import gamma_gap, phase_gap
from qlib.finite_arrivals.exact.tables import ERLANG, GAMMA, NODES, PHASES, Chain, Gaps, SharedLine
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.server_chain import admit


@kernel
def _measure(chain: Chain, mass: Array, low: int, high: int, arrived: int, out: Array) -> None:
    """Rescale `mass` to sum to 1, and fill the next customer's column of `out`; compare (5)."""
    offset, inverse = chain.offset, 1 / mass[low:high].sum()
    owner = arrived if high > offset[arrived] else np.searchsorted(offset, high - 1, side="right") - 1
    last = arrived - 1  # the customer whose departure ends the wait
    delayed = wait = square = found = behind = spread = 0.0
    means, variances = chain.mean[owner + 1 : max(last + 1, 0)], chain.variance[owner + 1 :]
    for other in range(len(means)):
        behind, spread = behind + means[other], spread + variances[other]
    for i in range(high - 1, low - 1, -1):
        if i < offset[owner]:
            if owner <= last:
                behind, spread = behind + chain.mean[owner], spread + chain.variance[owner]
            owner -= 1
        mass[i] = here = mass[i] * inverse
        found += here * (arrived - owner)
        if owner <= last:
            delayed, wait = delayed + here, wait + here * (chain.rest[i] + behind)
            square += here * (chain.rest_square[i] + behind * (2 * chain.rest[i] + behind) + spread)
    out[0, arrived], out[1, arrived], out[2, arrived], out[3, arrived] = delayed, wait, square, found


@kernel
def walk(
    chain: Chain,
    line: SharedLine,
    gaps: Gaps,
    stride: int,
    mass: Array,
    low: int,
    high: int,
    first: int,
    last: int,
    out: Array,
) -> tuple[int, int, bool]:
    """Carry `mass`, which lives on [low, high), up to the arrivals of customers `first` to `last` - 1.

    Arrivals are `stride` gaps apart. Returns the new bounds, and whether quadrature entered.
    """
    inexact, weights, weighed, weighed_rate, weighed_time = False, np.zeros(1), -1, 0.0, 0.0
    for arrived in range(first, last):
        if high - low > 1000 or arrived % 64 == 0:
            allow_interrupt()
        frozen, end = chain.offset[arrived], chain.offset[arrived + 1]
        if chain.servers > 1:
            frozen, end = len(mass) - 1, len(mass)
            top = admit(mass[::-1], end - high, end - low, 1.0, line.starts, line.chances, line.block)
            low = chain.earliest[end - top]
        for gap in range((arrived - 1) * stride, arrived * stride):
            law, live, width = gaps.law[gap], frozen - low, high - low
            kind, mean, shape = gaps.kind[law], gaps.mean[law], gaps.shape[law]
            if live <= 0 or mean == 0:
                continue
            view, rows = mass[low:end], gaps.pool[gaps.start[law] : gaps.stop[law]]
            if kind == ERLANG:
                width = gamma_gap(chain, view, low, width, live, shape / mean, shape)
            elif kind == PHASES:
                width = phase_gap(chain, view, low, width, live, rows, int(shape))
            else:
                rate, time, steps = plan(chain, low, width, live, mean * rows[-1, 0])
                inexact |= kind == NODES
                if kind == GAMMA and steps > STIFF_STEPS + 10 * shape:
                    width = gamma_gap(chain, view, low, width, live, shape / mean, shape)
                elif kind != GAMMA and steps > STIFF_STEPS + 100 * len(rows):
                    march(chain, view, low, width, live, rows, mean)
                    width = len(view)
                else:
                    if law != weighed or rate != weighed_rate or time > weighed_time:
                        weights = event_weights(rows, rate * mean, shape, int(steps))
                        weighed, weighed_rate, weighed_time = law, rate, time
                    width = uniformize(chain, view, low, width, live, rate, weights)
            low, high = trim(chain, mass, 0, low, low + width)
        if chain.servers == 1:
            _measure(chain, mass, low, high, arrived, out)
            continue
        inverse = 1 / mass[low:high].sum()
        for i in range(low, high):
            mass[i] *= inverse
            for row in range(4):
                out[row, arrived] += mass[i] * line.measures[i, row]
    return low, high, inexact
