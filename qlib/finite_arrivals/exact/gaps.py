"""The laws of the gaps, as tables for the compiled chain.

Erlang, gamma and phase-type laws keep their parameters. Any other law becomes a list of times with their
probabilities: its own values if it is discrete, and else the nodes of a quadrature rule.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import special

from qlib.common.checks import Array
from qlib.distributions import Exponential, Gamma, Histogram, Law, Lognormal, PhaseType, Uniform, Weibull
from qlib.distributions.phase_type import MAX_PHASES
from qlib.finite_arrivals.exact.tables import ATOMS, ERLANG, GAMMA, NODES, PHASES, Gaps
from qlib.finite_arrivals.model import means

STEPS = tuple(2.0**-power for power in range(1, 10))
"""The quadrature's steps, tried in turn until two agree."""

_MOST_SWEEPS = 20
"""An Erlang gap of more phases is quicker as a gamma gap."""
_MOST_ATOMS = 64
_RULE = 6
"""Nodes per cell, where more than `_MOST_ATOMS` atoms are replaced by Gauss rules."""


def tabulate(laws: Sequence[Law], step: float, as_times: bool = False) -> Gaps:
    """`laws` for the kernels. Those that need quadrature get nodes `step` apart in the normal score.

    With `as_times`, every law becomes a list of times.
    """
    if not as_times and all(type(law) is Exponential for law in laws):
        zeros, ones = np.zeros(len(laws), np.int64), np.ones(len(laws))
        return Gaps(np.arange(len(laws)), zeros + ERLANG, means(laws), ones, zeros, zeros, np.zeros((0, 3)))
    distinct = {id(law): law for law in laws}
    position = {key: index for index, key in enumerate(distinct)}
    shapes: dict[Hashable, tuple[int, float, int, int]] = {}
    entries, pool, size = [], [], 0
    for law in distinct.values():
        if (key := _shape(law)) not in shapes:
            kind, shape, rows = _as_times(law, step) if as_times else _describe(law, step)
            shapes[key] = kind, shape, size, size + len(rows)
            pool.append(rows)
            size += len(rows)
        entries.append(shapes[key])
    kinds, parameters, starts, stops = (np.array(column) for column in zip(*entries, strict=True))
    index, scales = np.array([position[id(law)] for law in laws]), means(list(distinct.values()))
    return Gaps(index, kinds, scales, parameters, starts, stops, np.concatenate(pool))


def _shape(law: Law) -> Hashable:
    """Equal for laws that differ only in scale, which then share their nodes."""
    if isinstance(law, Gamma | Lognormal | Weibull):
        return type(law), law.scv
    if isinstance(law, Uniform):
        return Uniform, law.low / law.high
    return law.mean > 0 if law.variance == 0 else law


def _describe(law: Law, step: float) -> tuple[int, float, Array]:
    if isinstance(law, Gamma):
        phases = round(law._shape)
        if phases <= _MOST_SWEEPS and abs(law._shape - phases) <= 1e-13 * phases:
            return ERLANG, float(phases), np.zeros((0, 3))
        if phases <= MAX_PHASES:
            return (
                GAMMA,
                float(law._shape),
                np.array([[special.gammainccinv(law._shape, 1e-17) * law.scv, 1, 0]]),
            )
    if isinstance(law, PhaseType) and not np.tril(law.generator, -1).any():
        return PHASES, float(law.phases), _sweeps(law)
    return _as_times(law, step)


def _as_times(law: Law, step: float) -> tuple[int, float, Array]:
    atoms = law.atoms()
    kind, (times, masses) = (NODES, _nodes(law, step)) if atoms is None else (ATOMS, atoms)
    tabulated = atoms is not None or (isinstance(law, Histogram) and len(law.weights) > 1)
    if tabulated and len(times) > _MOST_ATOMS:
        kind, (times, masses) = NODES, _condense(times, masses, 4 * step)
    return kind, 0.0, np.column_stack([times / (law.mean or 1.0), masses, np.zeros(len(times))])


def _sweeps(law: PhaseType) -> Array:
    """The rows that `sweeps.phase_gap` reads."""
    leave = -law.generator.diagonal()
    table = np.column_stack([law.generator, law.exit_rates]) / leave[:, None]
    np.fill_diagonal(table, leave)
    table = np.vstack([np.append(law.initial, 0.0), table])
    source, target = np.nonzero(table)
    return np.column_stack([table[source, target], source - 1, target])


def _nodes(law: Law, step: float) -> tuple[Array, Array]:
    """The trapezoidal rule in the normal score, which converges geometrically for a smooth law."""
    scores = np.arange(-9, 7 + step / 2, step)
    levels, masses = special.ndtr(scores), np.exp(-(scores**2) / 2)
    if isinstance(law, Histogram):  # bin by bin, as the quantile function has kinks between them
        times = (law.edges[:-1, None] + np.outer(np.diff(law.edges), levels)).ravel()
        masses = np.outer(law.weights, masses).ravel()
    else:
        times = law.quantile(levels)
    usable = np.isfinite(times) & (masses > 0)
    return np.maximum.accumulate(np.maximum(times[usable], 0.0)), masses[usable] / masses[usable].sum()


def _condense(times: Array, masses: Array, width: float) -> tuple[Array, Array]:
    """Fewer atoms with the same first 11 moments in each cell of `width` in log time (Golub and Welsch)."""
    with np.errstate(divide="ignore"):
        cells = np.floor(np.log(times / times[-1]) / width)
    _, first, cell, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
    low, span = times[first], times[first + counts - 1] - times[first]
    points, totals = (times - low[cell]) / np.where(span > 0, span, 1.0)[cell], np.bincount(cell, masses)
    jacobi, basis = np.zeros((len(low), _RULE + 1, _RULE + 1)), [np.sqrt(masses / totals[cell])]
    for k in range(_RULE):
        vector = points * basis[k]
        jacobi[:, k, k] = np.bincount(cell, vector * basis[k])
        for earlier in basis[::-1]:
            vector -= np.bincount(cell, vector * earlier)[cell] * earlier
        jacobi[:, k + 1, k] = norm = np.sqrt(np.bincount(cell, vector**2))
        basis.append(vector / np.where(norm > 1e-10, norm, np.inf)[cell])
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    times = (low[:, None] + span[:, None] * np.clip(nodes, 0, 1)).ravel()
    masses = (totals[:, None] * vectors[:, 0] ** 2).ravel()
    return times[masses > 1e-20], masses[masses > 1e-20]
