"""The recursions as printed, in whatever arithmetic their arguments have: floats, fractions or mpmath.

Arrival times have rate `rate`, and `service` is the service time's transform, a function of α. Each result is
a list over the number n still to come.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath
import numpy as np

Transform = Callable[[Any], Any]


def exponential(alpha: Any) -> Any:
    """The transform of an exponential service time with mean 1."""
    return 1 / (1 + alpha)


def theorem_2_1(m: int, rate: Any, service: Transform, alpha: Any, beta: Any) -> list[Any]:
    """𝒢_n(α, β) by (2.8) and (2.5)."""

    def h(n: int, root: Any) -> Any:
        arrivals = (rate * service(root)) ** n * math.factorial(n)
        if n == m:
            return arrivals / (beta + rate * m)
        return -root * arrivals * math.prod(beta - root + rate * i for i in range(n + 1, m))

    idle, joint = {}, [1 / (beta + rate * m)]
    for n in reversed(range(m)):
        root = beta + rate * n
        idle[n] = -(h(m, root) + sum(h(i, root) * idle[i] for i in range(n + 1, m))) / h(n, root)
        joint.append((rate * (n + 1) * service(alpha) * joint[-1] - alpha * idle[n]) / (root - alpha))
    return joint[::-1]


def _eigenvectors(m: int, rate: Any, service: Transform, beta: Any) -> tuple[list[Any], Any]:
    """The roots d(β) and the matrix V of (3.4), in mpmath."""
    roots, vectors = [beta + rate * j for j in range(m + 1)], mpmath.eye(m + 1)
    for j, root in enumerate(roots):
        for i in range(j + 1, m + 1):
            vectors[i, j] = rate * i * service(root) * vectors[i - 1, j] / (roots[i] - root)
    return roots, vectors


def busy_period(m: int, rate: Any, service: Transform, beta: Any) -> Any:
    """E exp(-βσ) of Section 3.2: one number."""
    roots, vectors = _eigenvectors(m - 1, rate, service, beta)
    return sum((vectors * mpmath.diag([service(root) for root in roots]) * vectors**-1)[m - 1, :])


def theorem_3_1(m: int, rate: Any, service: Transform, alpha: Any, beta: Any, x: Any) -> list[Any]:
    """𝒢_n(α, β | x, m) through (3.3) and (3.4), in mpmath."""
    roots, vectors = _eigenvectors(m, rate, service, beta)
    passage = vectors * mpmath.diag([mpmath.exp(-root * x) for root in roots]) * vectors**-1

    def free(n: int, k: int) -> Any:  # (3.3)
        return (rate * k * service(alpha) * free(n, k - 1) if k > n else beta) / (roots[k] - alpha)

    empty = [theorem_2_1(k, rate, service, alpha, beta) for k in range(m + 1)]
    return [
        mpmath.exp(-alpha * x) * free(n, m) / beta
        + sum(passage[m, k] * (empty[k][n] - free(n, k) / beta) for k in range(n, m + 1))
        for n in range(m + 1)
    ]


def theorem_4_1(
    m: int, rate: Any, service: Transform, alpha: Any, beta: Any, stream_rate: Any, stream: Transform
) -> list[Any]:
    """𝒢_n(α, β) by (4.4), (4.6) and (4.7), in mpmath."""

    def phi(point: Any) -> Any:
        return point - stream_rate * (1 - stream(point))

    @cache
    def idle(n: int) -> Any:
        level = beta + rate * n
        root = mpmath.findroot(lambda point: phi(point) - level, level + stream_rate)
        return inflow(n, root) / root

    def inflow(n: int, point: Any) -> Any:
        return 1 if n == m else rate * (n + 1) * joint(n + 1, point) * service(point)

    def joint(n: int, point: Any) -> Any:
        return (point * idle(n) - inflow(n, point)) / (phi(point) - beta - rate * n)

    return [joint(n, alpha) for n in range(m + 1)]


def hyperexponential(
    m: int, chance: Any, rates: tuple[Any, Any], service: Transform, alpha: Any, beta: Any
) -> list[Any]:
    """𝒢_n(α, β) by Section 5.3.2, for two types of customer of which the first has this `chance`."""

    @cache
    def inflow(start: tuple[int, int], a: int, b: int, point: Any) -> Any:
        first = (a + 1) * rates[0] * joint(start, a + 1, b, point) if a < start[0] else 0
        second = (b + 1) * rates[1] * joint(start, a, b + 1, point) if b < start[1] else 0
        return (first + second) * service(point) + ((a, b) == start)

    def joint(start: tuple[int, int], a: int, b: int, point: Any) -> Any:
        root = beta + rates[0] * a + rates[1] * b
        return (inflow(start, a, b, point) - point * inflow(start, a, b, root) / root) / (root - point)

    result = [0] * (m + 1)
    for k in range(m + 1):
        for a, b in np.ndindex(k + 1, m - k + 1):
            weight = math.comb(m, k) * chance**k * (1 - chance) ** (m - k)
            result[a + b] += weight * joint((k, m - k), a, b, alpha)
    return result


def theorem_6_1(m: int, rate: Any, service: Transform, alpha: Any, beta: Any, theta: Any) -> list[Any]:
    """𝒢_n(α, β) by (6.2) to (6.4)."""

    @cache
    def inflow(n: int, point: Any) -> Any:
        return rate * (n + 1) * (joint(n + 1, point) - (1 - service(point)) * joint(n + 1, point + theta))

    def joint(n: int, point: Any) -> Any:
        root = beta + rate * n
        return 1 / root if n == m else (inflow(n, point) - point * inflow(n, root) / root) / (root - point)

    return [joint(n, alpha) for n in range(m + 1)]


def measures(m: int, rate: float, time: float, digits: int | None = None) -> list[float]:
    """Mean, variance and P(W = 0) for exponential service with mean 1, the way the paper gets them.

    That is Remark 2.3, tabulated, and one Euler series of 46 terms; in doubles unless `digits` is given.
    """
    with mpmath.workdps(digits or 15):
        number, totals = (complex if digits is None else mpmath.mpc), np.zeros(3)
        rate = rate if digits is None else mpmath.mpf(rate)
        for k in range(46):
            beta = number(12, math.pi * k) / time
            roots = [beta + rate * n for n in range(m + 1)]
            services = [exponential(root) for root in roots]
            mass = idle = 1 / roots[m]
            at_roots, first, second, sums = [idle] * m, 0, 0, [0, 0, idle]
            for n in reversed(range(m)):
                inflow = rate * (n + 1)
                idle = inflow * at_roots[n] * services[n] / roots[n]  # (2.9)
                at_roots = [  # (2.4)
                    (inflow * at_roots[j] * services[j] - roots[j] * idle) / (rate * (n - j))
                    for j in range(n)
                ]
                mass, first, second = (
                    inflow * part for part in (mass, first + mass, second + 2 * first + 2 * mass)
                )
                mass /= roots[n]
                first = (first - mass + idle) / roots[n]
                second = (second - 2 * first) / roots[n]
                sums = [total + part for total, part in zip(sums, (first, second, idle), strict=True)]
            weight = sum(math.comb(15, j) for j in range(max(k - 30, 0), 16)) / 2**15 / (1 + (k == 0))
            totals += (-1) ** k * weight * math.exp(12) / time * np.array([float(part.real) for part in sums])
    return [totals[0], totals[1] - totals[0] ** 2, totals[2]]
