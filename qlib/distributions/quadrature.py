"""Integrals against a continuous law that has no closed form for them. Only its survival function is used."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from qlib.common import checks
from qlib.common.checks import Array

if TYPE_CHECKING:
    from qlib.distributions.law import Law

_DEGREE, _MOST_CELLS = 12, 5000
_TAILS = 10.0 ** -np.arange(1, 16)


def _cuts(law: "Law") -> Array:
    """Quantiles that crowd towards both ends, and the points where the law has a kink."""
    with np.errstate(all="ignore"):
        cuts = np.append(law.quantile(np.concatenate([_TAILS, [0.5], 1 - _TAILS])), law.breakpoints())
    return np.unique(cuts[np.isfinite(cuts)])


def excess(law: "Law", t: Array, order: int) -> Array:
    """E[max(X - t, 0)^order], as the integral of order (x - t)^(order - 1) P(X > x) from t on."""
    from scipy.integrate import quad

    def integral(integrand: Callable[[float], float], end: float, **points: Any) -> float:
        return quad(integrand, 0, end, epsabs=0, epsrel=1e-11, limit=200, full_output=True, **points)[0]

    def at(start: float) -> float:
        def integrand(beyond: float) -> float:
            return order * beyond ** (order - 1) * law.survival(start + beyond)

        ends = cuts[cuts > start] - start
        last = ends[-1] if len(ends) else start
        tail = last * integral(lambda multiple: integrand(last * (1 + multiple)), math.inf)
        return integral(integrand, last, points=ends[:-1]) + tail

    cuts = _cuts(law)
    return np.array([at(start) for start in t])


def transform(law: "Law", s: Any) -> Any:
    """E[exp(-s X)], to about 1e-12.

    On each cell the density is a polynomial, whose product with the exponential is integrated exactly
    (Filon's idea). So the cells need not follow the oscillation that a complex s causes.
    """
    starts, halves, series = _cells(law)
    nodes, weights = legendre.leggauss(2 * _DEGREE)
    masses = legendre.legval(nodes, series) * weights
    result = np.empty(len(s), complex)
    for index, point in enumerate(s):
        cells, z = np.empty(len(starts), complex), point * halves
        slow = np.abs(z) <= _DEGREE
        cells[slow] = (masses[slow] * np.exp(-z[slow, None] * (1 + nodes))).sum(axis=1)
        # Elsewhere, the integrals of P_k(x) exp(-z (1 + x)) over [-1, 1] obey a recurrence in k.
        z = z[~slow]
        integrals = [-np.expm1(-2 * z) / z]
        integrals.append((integrals[0] - 1 - np.exp(-2 * z)) / z)
        for k in range(1, _DEGREE - 1):
            integrals.append(integrals[k - 1] + (2 * k + 1) * integrals[k] / z)
        cells[~slow] = (series[:, ~slow] * integrals).sum(axis=0)
        result[index] = np.exp(-point * starts) @ cells
    return result + law.cdf(starts[0]) * np.exp(-s * starts[0])


@lru_cache(maxsize=16)
def _cells(law: "Law") -> tuple[Array, Array, Array]:
    """Each cell's start and half-length, and the Legendre series of the density over it, scaled to [-1, 1].

    A cell is halved until a polynomial follows the survival function on it.
    """
    nodes = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    fit, edges = np.linalg.inv(legendre.legvander(nodes, _DEGREE)), _cuts(law)
    while True:
        halves = np.diff(edges) / 2
        series = fit @ law.survival(edges[:-1] + halves * (1 + nodes[:, None]))
        errors = np.abs(series[-2:]).sum(axis=0)
        rounding = 1e-14 * edges[1:] * np.abs(series[1])  # of the nodes, where the density is unbounded
        finer = np.union1d(edges, (edges[:-1] + halves)[(errors - 1e-13) * halves > rounding])
        if not len(edges) < len(finer) <= _MOST_CELLS:
            break
        edges = finer
    if len(finer) > _MOST_CELLS and (error := errors.max()) > 1e-10:
        checks.warn(f"the transform of {law!r} is only good to about {error:.0e}; use an Empirical law of it")
    return edges[:-1], halves, -legendre.legder(series)
