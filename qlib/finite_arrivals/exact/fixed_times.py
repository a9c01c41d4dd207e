"""Crossing a gap that is a fixed time, or a mixture of fixed times.

Uniformization (see `numerics.uniformization`) serves while the fastest phase has few events in a gap. It is
written out here so that it follows only the moving window of states that hold probability. Where a very short
service would make it slow, implicit steps take over. `tables` explains the arguments.
"""

import math

import numpy as np

from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.finite_arrivals.exact.sweeps import add, resolve
from qlib.finite_arrivals.exact.tables import FLOOR, Chain
from qlib.numerics.poisson import poisson_spread, poisson_weights

STIFF_STEPS = 3000
"""Beyond this many uniformization steps (and some more per atom) implicit steps are cheaper."""

# The (6, 7) Padé approximant of exp: order 13, and 0 at infinity, so it damps any fast phase.
_ZEROS = np.sort_complex(np.roots([math.comb(6, j) / math.perm(13, j) for j in range(6, -1, -1)]))
_POLES = np.sort_complex(np.roots([(-1) ** j * math.comb(7, j) / math.perm(13, j) for j in range(7, -1, -1)]))


@kernel
def plan(chain: Chain, low: int, width: int, live: int, time: float) -> tuple[float, float, float]:
    """The fastest rate within reach, `time` or the sooner time by which all is served, and the steps."""
    rate, seen, end, steps, bounded = 0.0, 0, min(live, width), 0.0, False
    while seen < end:
        for i in range(low + seen, low + end):
            rate = max(rate, chain.leave[i])
        if rate * time > 100 and not bounded:
            total = squares = longest = 0.0
            for i in range(low, low + live):
                stay = chain.rest[i] if chain.cyclic else 1 / chain.leave[i]
                total, squares, longest = total + stay, squares + stay**2, max(longest, stay)
            # Bernstein's bound, at probability exp(-70).
            time, bounded = min(time, total + math.sqrt(140 * squares) + 70 * longest), True
        steps = rate * time + poisson_spread(rate * time) + 2
        seen, end = end, int(min(live, width + steps * chain.reach))
    return rate, time, steps


@kernel
def event_weights(atoms: Array, scale: float, shape: float, steps: int) -> Array:
    """P(k Poisson events of rate 1 in a time `scale` * T), where T is gamma (shape > 0) or has `atoms`."""
    weights = np.zeros(steps + 1)
    if shape > 0:
        logarithm = -shape * math.log1p(scale / shape)
        for k in range(steps):
            weights[k] = math.exp(logarithm)
            logarithm += math.log((shape + k) / (k + 1) * scale / (shape + scale))
    else:
        for row in range(len(atoms)):
            add(weights, atoms[row, 1], poisson_weights(scale * atoms[row, 0], steps, FLOOR))
    if scale * atoms[-1, 0] + 8 * math.sqrt(scale * atoms[-1, 0]) > steps:  # cut short: all is served
        weights[steps] = max(1 - weights.sum(), 0.0)
    while steps and weights[steps] < 1e-19:
        steps -= 1
    return weights[: steps + 1]


@kernel
def uniformize(
    chain: Chain, mass: Array, low: int, width: int, live: int, rate: float, weights: Array
) -> int:
    """mass <- the sum of weights[k] * mass (I + Q / rate)^k. Every term is positive."""
    size = min(len(mass), width + len(weights) * chain.reach + 1)
    now, after, live, inverse = np.zeros(size), np.zeros(size), min(live, size - 1), 1 / rate
    for i in range(width):
        now[i], mass[i] = mass[i], 0.0
    first, end = 0, width
    for k in range(len(weights)):
        if first >= live:
            add(mass[first:], weights[k:].sum(), now[first:end])
            return max(width, end)
        add(mass[first:], weights[k], now[first:end])
        width, moving, further = max(width, end), min(end, live), min(end + chain.reach, size)
        source, result = now[first:moving], after[first:]
        leave, onward = chain.leave[low + first :], chain.onward[low + first :]
        result[0] = source[0] * (rate - leave[0]) * inverse
        for i in range(len(source) - 1):
            result[i + 1] = (source[i + 1] * (rate - leave[i + 1]) + source[i] * onward[i]) * inverse
        for i in range(moving, further):
            after[i] = now[i] if i < end else 0.0
        after[moving] += source[-1] * onward[len(source) - 1] * inverse
        if len(chain.target):
            for i in range(first, moving):
                for jump in range(chain.first_jump[low + i], chain.first_jump[low + i + 1]):
                    after[chain.target[jump] - low] += now[i] * chain.rate[jump] * inverse
        now, after = after, now
        first, end = trim(chain, now, low, first, further)
    return width


@kernel
def trim(chain: Chain, mass: Array, low: int, first: int, end: int) -> tuple[int, int]:
    """The bounds `first` and `end`, moved inwards past negligible probabilities, which become 0."""
    while end > first + 1 and mass[end - 1] < FLOOR:
        end -= 1
        mass[end] = 0.0
    while first < end - 1 and mass[first] < FLOOR:
        mass[first] = 0.0
        first += 1
    return chain.earliest[low + first] - low, end


@kernel
def _implicit(chain: Chain, mass: Array, low: int, width: int, live: int, time: float, allowed: float) -> int:
    """mass <- mass exp(Q time) by Padé steps, doubled in number until two results agree within `allowed`.

    Their number does not grow with the fastest rate.
    """
    now, swept = np.zeros(len(mass), np.complex128), np.zeros(len(mass), np.complex128)
    before, steps, change = np.zeros(len(mass)), 1, np.inf
    while change > allowed + 1e-14 * steps:
        for i in range(width):
            now[i] = mass[i]
        for _ in range(steps):
            for j in range(len(_POLES)):
                shift = _POLES[j] * (steps / time)
                for i in range(width):
                    swept[i] = now[i]
                width = resolve(chain, swept, low, width, live, shift, shift)
                # (1 - z / zero) / (1 - z / pole), as a mean of 1 and the resolvent.
                share = _POLES[j] / _ZEROS[j] if j < len(_ZEROS) else 0j
                for i in range(width):
                    now[i] = swept[i] + share * (now[i] - swept[i])
        change = 0.0 if steps > 1 else np.inf
        for i in range(width):
            change, before[i] = change + abs(now[i].real - before[i]), now[i].real
        steps *= 2
    for i in range(width):
        mass[i] = max(before[i], 0.0)
    return width


@kernel
def march(chain: Chain, mass: Array, low: int, width: int, live: int, atoms: Array, scale: float) -> Array:
    """mass <- its mean over `atoms`, stepping from each to the next. Returns the live mass at each."""
    now, busy, one = np.zeros(len(mass)), np.zeros(len(atoms)), np.ones((1, 3))
    for i in range(width):
        now[i], mass[i] = mass[i], 0.0
    first, clock, ahead = 0, 0.0, 1.0
    for row in range(len(atoms)):
        if first < live and scale * atoms[row, 0] > clock:
            view, at, wide, moving = now[first:], low + first, width - first, live - first
            rate, time, steps = plan(chain, at, wide, moving, scale * atoms[row, 0] - clock)
            if steps < max(STIFF_STEPS / 10, 4 * wide):  # a wide vector needs many implicit steps too
                weights = event_weights(one, rate * time, 0.0, int(steps))
                wide = uniformize(chain, view, at, wide, moving, rate, weights)
            else:  # an error here touches only the atoms ahead
                wide = _implicit(chain, view, at, wide, moving, time, 1e-11 / max(ahead, 1e-6))
            first, width = trim(chain, now, low, first, first + wide)
            clock = scale * atoms[row, 0]
        add(mass, atoms[row, 1], now[:width])
        busy[row], ahead = now[: min(width, live)].sum(), ahead - atoms[row, 1]
    return busy
