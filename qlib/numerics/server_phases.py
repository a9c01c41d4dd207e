"""Servers, counted per phase of service, when any number of them may be busy.

A *count vector* says how many are in each phase: the vector k of Creemers, Defraeye and Van Nieuwenhuyse, and
for waiting customers their b. `phase_counts` lists the vectors of one total. Here those lists are joined,
from total 0 up to a limit, and the moves between them are collected. Adding to the first phase keeps a
vector's position among those of its total, so that it is only an offset.
"""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.numerics import phase_counts

Indices: TypeAlias = NDArray[np.int64]
Entries: TypeAlias = tuple[Indices, Indices, Array]
"""A sparse matrix as its rows (sources), columns (targets) and values."""


def below(total: int, phases: int) -> int:
    """The number of count vectors with a smaller total."""
    return phase_counts.size(total - 1, phases + 1)


class Counts(NamedTuple):
    """All count vectors up to a total."""

    vectors: Indices
    totals: Indices
    first: Indices
    """The row at which each total begins, and lastly the number of rows."""
    plus: Indices
    """Entry [row, u] is the row with one more in phase u; it stops before the highest total."""


@lru_cache(maxsize=64)
def counts(most: int, phases: int) -> Counts:
    """The count vectors with totals up to `most`. What they lack of `most` acts as a phase in front."""
    vectors = phase_counts.vectors(most, phases + 1)[:, 1:]
    totals = vectors.sum(axis=1)
    plus = phase_counts.added(phase_counts.vectors(most - 1, phases + 1))[:, 1:]
    return Counts(vectors, totals, np.searchsorted(totals, np.arange(most + 2)), plus)


def rows_of(vectors: Indices) -> Indices:
    """The row of each count vector (last axis) in `counts`."""
    return phase_counts.index(np.insert(vectors, 0, 0, axis=-1))


def entries(matrix: sparse.sparray) -> Entries:
    """The entries of a matrix, row by row, as the kernels take them."""
    listed = sparse.csr_array(matrix).tocoo()
    return listed.row.astype(np.int64), listed.col.astype(np.int64), listed.data.astype(float)


class Transitions(NamedTuple):
    """The transitions of the service phases. In "full" vectors no server is free; "idle" ones come first."""

    idle: int
    full: int
    service: Entries
    """Among all vectors: phase changes and completions, with the diagonal."""
    starts: Entries
    """From an idle vector: a customer enters service."""
    moves: Entries
    """Among full vectors: phase changes, with all outflow on the diagonal."""
    completions: Entries
    """From full vectors to those with one server free."""
    refills: Entries
    """And back, as the next customer starts."""
    handovers: Entries
    """A completion and then a refill."""


@lru_cache(maxsize=64)
def transitions(servers: int, law: PhaseType) -> Transitions:
    """The transitions of `servers` servers."""
    table, idle = counts(servers, law.phases), below(servers, law.phases)
    generator = np.zeros((law.phases + 1, law.phases + 1))
    generator[1:] = np.column_stack([law.exit_rates, law.generator])
    used = np.flatnonzero(law.initial)
    starts = np.arange(idle).repeat(len(used)), table.plus[:, used].ravel(), np.tile(law.initial[used], idle)
    completions = phase_counts.completions(servers, law.exit_rates)
    refills = phase_counts.starts(servers, law.initial)
    return Transitions(
        idle,
        len(table.vectors) - idle,
        entries(phase_counts.moves(servers, generator)),
        starts,
        entries(phase_counts.moves(servers, law.generator)),
        entries(completions),
        entries(refills),
        entries(completions @ refills),
    )


def join(mass: Array, busy: int, law: PhaseType) -> Array:
    """One more customer enters service. Axis 1 of `mass` runs over the vectors of `busy` servers."""
    return mass if law.phases == 1 else _along_servers(mass, phase_counts.starts(busy + 1, law.initial))


def dismiss(mass: Array, busy: int, law: PhaseType) -> Array:
    """One of `busy` servers, picked at random, leaves with its customer: (23)."""
    if law.phases == 1:
        return mass
    return _along_servers(mass, phase_counts.completions(busy, np.full(law.phases, 1 / busy)))


def _along_servers(mass: Array, matrix: sparse.csr_array) -> Array:
    turned = np.moveaxis(mass, 1, 0)
    product = matrix.T @ turned.reshape(len(turned), -1)
    return np.ascontiguousarray(np.moveaxis(product.reshape(len(product), *turned.shape[1:]), 0, 1))
