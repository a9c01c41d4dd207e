"""What a Markov chain does during a time with any law, such as the gap between two arrivals.

The chain moves at the ticks of a Poisson clock, as in uniformization. So only the number of ticks in that
time matters, and its law is an integral of the time's survival function.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law

MAX_TICKS, MAX_STATES = 2**14, 1500


def survival_rule(law: Law, cuts: ArrayLike = (), end: float = math.inf) -> tuple[Array, Array]:
    """Nodes and weights for the integral of f(x) P(X > x) up to `end`, where f is smooth between `cuts`."""
    levels = np.concatenate([2.0 ** -np.arange(4, 50), np.arange(1, 8) / 16])
    quantiles = law.quantile(np.concatenate([levels, 1 - levels]))
    doubling = law.mean * 2.0 ** np.arange(-40, 40)
    edges = np.unique(np.concatenate([[0.0], np.ravel(cuts), quantiles, doubling, law.breakpoints()]))
    edges = edges[edges <= end]
    nodes, shares = special.roots_legendre(10)
    half = np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + half * (1 + nodes)).ravel()
    weights = (half * shares).ravel() * law.survival(times)
    return times[weights > 0], weights[weights > 0]


@lru_cache(maxsize=8)
def more_ticks(law: Law, rate: float, size: int) -> Array:
    """P(more than k ticks) = ∫ P(X > x) P(Poisson(rate x) = k) rate dx, for k below `size`."""
    from qlib.numerics.poisson import last_term, poisson_weights  # numba loads only when it is needed

    # The cells follow the Poisson weights, whose width is a square root.
    cuts = np.arange(0, math.sqrt(last_term(size)) + 1, 0.5) ** 2 / rate
    result = np.zeros(size)
    for time, weight in zip(*survival_rule(law, cuts, cuts[-1]), strict=True):
        terms = min(size, last_term(rate * time) + 10)
        result[:terms] += rate * weight * poisson_weights(rate * time, terms)
    return result


def matrix_transform(law: Law, generator: Array, rate: float, rows: Array) -> Array:
    """``rows @ E exp(generator X)``, where no state is left faster than at `rate`.

    This is a polynomial in the matrix of one tick, summed in blocks (Paterson and Stockmeyer).
    """
    size = 64
    while (more := more_ticks(law, rate, size))[-1] > 1e-15 and size < MAX_TICKS:
        size *= 4
    chances = np.maximum(-np.diff(more[:-1], prepend=1.0, append=0.0), 0.0)
    power, early = np.eye(len(generator)) + generator / rate, rows[None]
    while len(early) ** 2 < size and early.size < 4e6:
        early, power = np.concatenate([early, early @ power]), power @ power
    if size / len(early) * rows.size * len(power) > 1e11:
        raise OutOfReach(f"gaps={law!r} vary too much for a chain of {len(power):,} states; use simulate")
    result, last = np.zeros(rows.shape), early[-1]
    for block in chances.reshape(-1, len(early))[::-1]:
        result = result @ power + np.tensordot(block, early, 1)
    if more[-1] > 1e-15:  # all longer times were taken as the longest, which is right once nothing moves
        last = last @ np.linalg.matrix_power(power, size // len(early) - 1)
        if more[-1] * MAX_TICKS * np.abs(last @ generator).max() > 1e-10 * rate:
            raise OutOfReach(f"gaps={law!r} have too heavy a tail for this load; use simulate")
    return result


def found_on_arrival(gaps: Law, deaths: Array, chances: Array) -> Array:
    """The law of the number that an arrival finds present, when the times between arrivals are `gaps`.

    With n present, an arrival joins with ``chances[n]``, and a customer leaves at the rate ``deaths[n]``.
    From one arrival to the next, the number passes each level as often upwards as downwards.
    """
    if (size := len(deaths)) > MAX_STATES:
        raise OutOfReach(f"with gaps, the number present is followed up to {MAX_STATES:,} only; use simulate")
    generator = np.diag(-deaths) + np.diag(deaths[1:], -1)
    after = matrix_transform(gaps, generator, float(deaths.max()), np.eye(size))
    joins = np.append(chances[:-1], 0.0)[:, None]
    moves = (1 - joins) * after + joins * np.roll(after, -1, axis=0)
    at_most, found = np.cumsum(moves, axis=1), np.eye(size)[-1]
    for n in range(size - 2, -1, -1):
        found[n] = found[n + 1 :] @ at_most[n + 1 :, n] / max(moves[n, n + 1], 1e-200)
        found /= found.sum()
    return found
