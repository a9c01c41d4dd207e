"""The paper's formulas for one server, term by term: the baseline for speed and accuracy.

Lists hold rates, and are padded here so that indices are the paper's. Any number type works, so
`mpmath.mpf` rates show what the formulas give without rounding.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any


def _mean_wait(transition: Callable[[int, int, int], Any], mu: Sequence[Any]) -> Any:
    """(1), (3) and E(X), given transition(m, i, j) = P(R[m] = i | R[m - 1] = j)."""
    customers, found, total = len(mu) - 1, [1], 0
    for m in range(2, customers + 1):
        busy = [sum(found[j] * transition(m, i, j) for j in range(i - 1, m - 1)) for i in range(1, m)]
        found, ahead = [1 - sum(busy), *busy], 0
        for i in range(1, m):
            ahead += 1 / mu[m - i]
            total += found[i] * ahead
    return total / customers


def exponential_gaps(arrival_rates: Sequence[Any], service_rates: Sequence[Any]) -> Any:
    """The mean wait by (4)."""
    lam, mu = [None, None, *arrival_rates], [None, *service_rates]

    def transition(m: int, i: int, j: int) -> Any:
        rate = lam[m]
        probability = rate / (mu[m - i] + rate)
        for served in mu[m - j - 1 : m - i]:
            probability *= served / (served + rate)
        return probability

    return _mean_wait(transition, mu)


def fixed_gaps(arrival_rates: Sequence[Any], service_rates: Sequence[Any], exp: Callable = math.exp) -> Any:
    """The mean wait by the partial fractions for deterministic gaps. Repeated rates divide by zero."""
    lam, mu = [None, None, *arrival_rates], [None, *service_rates]

    def transition(m: int, i: int, j: int) -> Any:
        current, served = mu[m - i], range(m - j - 1, m - i)
        total = 0 if served else 1
        for one in served:
            weight = math.prod(mu[other] / (mu[other] - mu[one]) for other in served if other != one)
            total += weight * mu[one] / (current - mu[one]) * (exp((current - mu[one]) / lam[m]) - 1)
        return exp(-current / lam[m]) * total

    return _mean_wait(transition, mu)
