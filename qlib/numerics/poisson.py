"""Poisson weights for uniformization."""

import math

import numpy as np
from scipy import special

from qlib.common.checks import Array


def last_term(mean: float) -> int:
    """A count that Poisson(mean) exceeds with probability below 1e-17."""
    return int(mean + 9 * math.sqrt(mean) + 12)


def poisson_weights(mean: float | Array, terms: int) -> Array:
    """P(Poisson(mean) = j) for j below `terms`, along a new last axis; in logs, as exp(-745) underflows."""
    means, counts = np.asarray(mean)[..., None], np.arange(terms)
    return np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
