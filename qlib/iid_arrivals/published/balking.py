"""Theorem 6.1 for `solve`: the transforms of the moments and of P(W = 0), when customers may balk.

The recursion loses digits quickly, and we know of no other form, so it runs in as many digits as it needs.
"""

from functools import partial
from typing import Any

import numpy as np

from qlib.iid_arrivals.model import IIDArrivalQueue
from qlib.iid_arrivals.published import precision
from qlib.iid_arrivals.published.recursions import Values, alternating
from qlib.numerics.inversion import Complex

MAX_BALKING_CUSTOMERS = 25
"""The table has m³ / 6 entries in multiple precision: about half a minute per time at this size."""


def balking_recursion(
    context: Any, m: int, rate: Any, service: precision.Transform, alphas: Values, beta: Any, theta: float
) -> tuple[list[Values], Values]:
    """(6.2) to (6.4). They ask for 𝒢_n at α_j + kθ, which is 0/0 if kθ = λ(n - j), so θ is moved a little."""
    roots = [beta + rate * n for n in range(m + 1)]
    return alternating(m, rate, service, alphas, roots, roots, theta=theta * (1 + context.pi * 1e-17))


class Balking:
    """The transforms of one queue, in the digits that the first β needs."""

    def __init__(self, queue: IIDArrivalQueue) -> None:
        self._queue, self._digits = queue, 0

    def measures(self, betas: Complex) -> Complex:
        """The transforms of E W, E W² and P(W = 0), by β."""
        if not self._digits:
            self._digits, _ = precision.enough_digits(
                partial(self._row, betas[0]), 60 + self._queue.customers
            )
        context = precision.arithmetic(self._digits)
        return np.array([[complex(value) for value in self._row(beta, context)] for beta in betas])

    def _row(self, point: complex, context: Any) -> Values:
        """Central differences at α = 0 give the moments."""
        queue, beta, total = self._queue, context.convert(complex(point)), context.fsum
        rate, step = 1 / context.mpf(queue.arrival_time.mean), context.mpf(1e-12) / queue._scale
        service = precision.precise_transform(queue.service, context)
        given = queue.customers, rate, service, [-step, step], beta, queue.balking_rate
        (below, above), idle = balking_recursion(context, *given)
        curvature = total(below) + total(above) - 2 / beta
        return [(total(below) - total(above)) / (2 * step), curvature / step**2, total(idle)]
