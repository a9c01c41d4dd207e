"""Poisson probabilities, which uniformization uses as weights.

The formula exp(-mean) mean^k / k! underflows from a mean of 745 on, and in logarithms it loses digits as the
mean grows. So the weights are built outwards from the most likely count, each from its neighbour by the ratio
mean / k, and are then scaled to sum to 1 (the idea of Fox and Glynn, 1988).
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from qlib.common.checks import Array
from qlib.common.compiled import kernel

_SMALLEST = 1e-290
"""Weights below this become 0, since subnormal numbers are a hundred times slower."""


@register_jitable
def poisson_spread(mean: Any, rough: bool = False) -> Any:
    """A distance from its mean that a Poisson count passes with probability below 1e-17, or 1e-12 if `rough`.

    This is where every uniformization stops. It takes arrays, and kernels may call it.
    """
    return 7 * mean**0.5 + 9 if rough else 9 * mean**0.5 + 12


@register_jitable
def last_term(mean: float, rough: bool = False) -> int:
    """The last count of Poisson(mean) that matters, by `poisson_spread`."""
    return int(mean + poisson_spread(mean, rough))


@kernel
def poisson_weights(mean: float, terms: int, smallest: float = _SMALLEST) -> Array:
    """P(Poisson(mean) = k) for k below `terms`; 0 where that is under `smallest` times the largest.

    >>> poisson_weights(2.0, 3).round(4).tolist()
    [0.1353, 0.2707, 0.2707]
    """
    weights = np.zeros(terms)
    if terms <= mean - 40 * math.sqrt(mean):
        return weights
    mode, total, weight = int(mean), 0.0, 1.0
    count = mode
    # Beyond the last term that is asked for, the weights count only towards the total.
    while weight > (smallest if count < terms else 1e-19):
        if count < terms:
            weights[count] = weight
        total += weight
        count += 1
        weight *= mean / count
    weight = 1.0
    for count in range(mode - 1, -1, -1):
        weight *= (count + 1) / mean
        if weight <= smallest:
            break
        if count < terms:
            weights[count] = weight
        total += weight
    for count in range(terms):
        weights[count] /= total
    return weights
