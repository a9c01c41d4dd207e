"""Identical items, counted per phase.

The phases of n servers with m phases each take m^n values, but a queue depends only on how many servers are
in each phase: C(n + m - 1, n) count vectors. `vectors` fixes their order, and every matrix here follows it.

>>> vectors(2, 3).tolist()
[[2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]]
>>> index(vectors(2, 3)).tolist()
[0, 1, 2, 3, 4, 5]
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from qlib.common.checks import Array

Counts: TypeAlias = NDArray[np.int64]


def size(items: int, phases: int) -> int:
    """The number of count vectors, without building them; 0 for a negative number of items."""
    return math.comb(items + phases - 1, items) if items >= 0 else 0


def vectors(items: int, phases: int) -> Counts:
    """Every way to spread `items` over `phases`, one a row, in falling lexicographic order."""
    table = _ranks(max(items, 0), phases)
    rest = np.arange(size(items, phases))
    tails = np.zeros((len(rest), phases + 1), np.int64)
    tails[:, 0] = items
    for phase in range(1, phases):
        tails[:, phase] = np.searchsorted(table[phase - 1], rest, side="right") - 1
        rest -= table[phase - 1, tails[:, phase]]
    return tails[:, :-1] - tails[:, 1:]


def index(counts: Counts) -> Counts:
    """The row of each count vector (last axis) in `vectors` of its own total."""
    tails = _tails(counts)
    table = _ranks(int(tails.max(initial=0)), counts.shape[-1])
    return table[np.arange(len(table)), tails].sum(axis=-1)


def added(counts: Counts) -> Counts:
    """Entry [row, j] is the `index` of ``counts[row]`` with one more item in phase j."""
    tails = _tails(counts)
    table = _ranks(int(tails.max(initial=0)) + 1, counts.shape[-1])
    rows = np.arange(len(table))
    now = table[rows, tails]
    return np.column_stack([now.sum(axis=1), table[rows, tails + 1] - now]).cumsum(axis=1)


def moves(items: int, generator: Array) -> sparse.csr_array:
    """Rates of x -> x - e_i + e_j, namely x_i generator[i, j]. The diagonal includes completions."""
    phases = len(generator)
    others = vectors(items - 1, phases)
    state, (source, target) = added(others), np.nonzero(generator)
    rates = (others[:, source] + 1) * generator[source, target]
    return _matrix(rates, state[:, source], state[:, target], size(items, phases), size(items, phases))


def completions(items: int, exit_rates: Array) -> sparse.csr_array:
    """Rates of x -> x - e_i, namely x_i exit_rates[i]: from `items` (rows) to ``items - 1`` (columns)."""
    others, source = vectors(items - 1, len(exit_rates)), np.flatnonzero(exit_rates)
    rates = (others[:, source] + 1) * exit_rates[source]
    columns = np.arange(len(others))[:, None]
    return _matrix(rates, added(others)[:, source], columns, size(items, len(exit_rates)), len(others))


def starts(items: int, initial: Array) -> sparse.csr_array:
    """Probabilities of y -> y + e_j, namely initial[j]: from ``items - 1`` (rows) to `items` (columns)."""
    others, target = vectors(items - 1, len(initial)), np.flatnonzero(initial)
    rows = np.arange(len(others))[:, None]
    return _matrix(initial[target], rows, added(others)[:, target], len(others), size(items, len(initial)))


def multinomial(items: int, probabilities: Array) -> Array:
    """The law of the count vector when each item picks its phase independently."""
    counts = vectors(items, len(probabilities))
    logs = special.xlogy(counts, probabilities) - special.gammaln(counts + 1)
    return np.exp(special.gammaln(items + 1) + logs.sum(axis=1))


def _tails(counts: Counts) -> Counts:
    """Items in phase j or later, for j from 1."""
    return np.cumsum(counts[..., :0:-1], axis=-1)[..., ::-1]


def _ranks(items: int, phases: int) -> Counts:
    """Entry [j - 1, s] is the number of ways to put fewer than s items in phases j and later."""
    table = np.empty((phases - 1, items + 1), np.int64)
    row = np.minimum(np.arange(items + 1), 1)
    for phase in reversed(range(phases - 1)):
        table[phase] = row = np.cumsum(row)
    return table


def _matrix(values: Array, rows: Counts, columns: Counts, height: int, width: int) -> sparse.csr_array:
    entries, *where = (part.ravel() for part in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((entries, tuple(where)), shape=(height, width), dtype=float)
