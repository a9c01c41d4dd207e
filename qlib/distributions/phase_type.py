"""Phase-type laws: the time until a Markov chain leaves its transient states."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions.law import Law

MAX_PHASES = 2000
"""The generator is dense: 32 MB at this size."""


class PhaseType(Law):
    """Time to absorption from the start vector `initial`, under the transient `generator`.

    `initial` sums to 1. The generator's rows sum to 0 or less; what a row lacks is its exit rate.

    >>> PhaseType([1, 0], [[-2, 2], [0, -2]]).scv
    0.5
    """

    initial: Array
    generator: Array
    exit_rates: Array
    phases: int
    remaining_means: Array
    """Mean time to absorption from each phase."""

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        start = checks.vector("initial", initial)
        phases = len(start)
        if phases > MAX_PHASES:
            raise ValueError(f"initial has {phases} phases, above the limit of {MAX_PHASES}; use a Gamma law")
        if abs(start.sum() - 1) > 1e-9:
            raise ValueError(f"initial must sum to 1, got a sum of {start.sum():.10g}")
        rates = checks.floats("generator", generator)
        exits = _exit_rates(rates, phases)
        start = start / start.sum()
        remaining = _solve(rates, np.ones(phases))
        mean = float(start @ remaining)
        variance = float(2 * start @ _solve(rates, remaining)) - mean**2
        given = {"initial": start, "generator": rates}
        self._freeze(given, mean, variance, exit_rates=exits, phases=phases, remaining_means=remaining)

    def _remaining_moments(self, k: int) -> Array:
        """The k-th moment of the time to absorption, from each phase."""
        column = np.ones(self.phases)
        for order in range(1, k + 1):
            column = order * _solve(self.generator, column)
        return column

    def _moment(self, k: int) -> float:
        return float(self.initial @ self._remaining_moments(k))

    def _transform(self, s: Any) -> Any:
        identity = np.eye(self.phases)
        return np.array([self.initial @ _solve(self.generator - x * identity, self.exit_rates) for x in s])

    def _propagate(self, t: Array, column: Array) -> Array:
        """initial · exp(generator t) · column, for every t.

        Whole steps of 1 / (fastest rate) go by repeated squaring, so a stiff law costs only a logarithm
        more; the rest of a step goes by Taylor's series.
        """
        rate = -self.generator.diagonal().min()
        scaled = self.generator / rate
        # By Markov's inequality no mass outlives 2,000 of the longest mean remaining times.
        fraction, whole = np.modf(np.minimum(t, 2000 * self.remaining_means.max()) * rate)
        steps, position = np.unique(whole, return_inverse=True)
        terms, change = [column], np.zeros_like(scaled)
        for order in range(1, 26):
            terms.append(scaled @ terms[-1] / order)
            change = scaled @ change / (26 - order) + scaled / (26 - order)
        rows = np.tile(self.initial, (len(steps), 1))
        while steps.any():
            # Squaring exp(G) - I, and not exp(G), keeps the digits of the slow phases.
            steps, odd = np.divmod(steps, 2)
            rows[odd == 1] += rows[odd == 1] @ change
            change = 2 * change + change @ change
        coefficients = rows @ np.transpose(terms)
        result = np.zeros(len(t))
        for coefficient in coefficients.T[::-1]:
            result = result * fraction + coefficient[position]
        return result

    def _survival(self, t: Array) -> Array:
        return self._propagate(t, np.ones(self.phases))

    def _excess(self, t: Array) -> Array:
        return self._propagate(t, self.remaining_means)

    def _higher_excess(self, t: Array, order: int) -> Array:
        return self._propagate(t, self._remaining_moments(order))

    def _quantile(self, p: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        result = np.where(p < 1, 0.0, math.inf)
        inside = (p > 0) & (p < 1)
        if inside.any():
            bracket = (0.0, 200 * self.remaining_means.max())

            def shortfall(t: Array, level: Array) -> Array:
                return self.cdf(t) - level

            result[inside] = find_root(shortfall, bracket, args=(p[inside],), tolerances={"xrtol": 1e-13}).x
        return result

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        from qlib.distributions.absorption import absorption_times

        return absorption_times(self.initial, self.generator, self.exit_rates, size, rng)

    def as_phase_type(self) -> PhaseType:
        return self

    def __repr__(self) -> str:
        return f"PhaseType(phases={self.phases}, mean={self.mean:.6g}, scv={self.scv:.6g})"


def series(rates: Array, initial: Array | None = None) -> PhaseType:
    """Phases passed in order, entered at the first unless `initial` says otherwise."""
    start = np.eye(1, len(rates))[0] if initial is None else initial
    return PhaseType(start, np.diag(-rates) + np.diag(rates[:-1], 1))


def _solve(generator: Array, column: Array) -> Array:
    """(-generator)^-1 column. Fits are triangular and may have thousands of phases."""
    if len(column) > 50 and not np.tril(generator, -1).any():
        from scipy.linalg import solve_triangular

        return solve_triangular(generator, -column, check_finite=False)
    return np.linalg.solve(generator, -column).astype(generator.dtype)


def _exit_rates(generator: Array, phases: int) -> Array:
    """The exit rates of a valid generator; any other is refused."""
    if generator.shape != (phases, phases) or not np.isfinite(generator).all():
        raise ValueError(
            f"generator must be a finite {phases} x {phases} matrix, as initial has {phases} phases, "
            f"got shape {generator.shape}"
        )
    leaving, exits = -generator.diagonal(), -generator.sum(axis=1)
    bad = (leaving <= 0) | ((generator < 0).sum(axis=1) != 1) | (exits < -1e-9 * leaving)
    if bad.any():
        row = int(np.argmax(bad))
        raise ValueError(
            f"generator row {row} is {generator[row]}; each row needs a negative diagonal entry, "
            "no other negative entry, and a sum of at most 0"
        )
    exits = np.where(exits > 1e-14 * leaving, exits, 0.0)
    absorbed = exits > 0
    frontier = list(np.flatnonzero(absorbed))
    while frontier:
        found = np.flatnonzero((generator[:, frontier.pop()] > 0) & ~absorbed)
        absorbed[found] = True
        frontier.extend(found)
    if not absorbed.all():
        raise ValueError(
            f"generator is defective: from phase {int(np.argmin(absorbed))} the duration never ends; "
            "give every phase a path to a row with a negative sum"
        )
    return exits
