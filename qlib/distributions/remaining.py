"""The law of what is left of a duration that has already lasted some time."""

import math

import numpy as np

from qlib.common.checks import Array
from qlib.common.ties import inclusive
from qlib.distributions.law import Law
from qlib.distributions.phase_type import PhaseType
from qlib.distributions.tabulated import Empirical

_RAREST = 1e-9
"""Beyond this chance of lasting so long, a law's quantiles and integrals have too few digits left."""


def remaining(law: Law, elapsed: float) -> Law:
    """The law of X - `elapsed`, given that X > `elapsed`. A discrete or phase-type law stays one.

    >>> remaining(Empirical([10, 20, 40]), elapsed=15).mean
    15.0
    """
    if elapsed == 0:
        return law
    if (phases := law.as_phase_type()) is not None:
        from scipy.linalg import expm

        # Taking out the slowest rate keeps the chances of the phases from underflowing together.
        slowest = np.linalg.eigvals(phases.generator).real.max() * np.eye(phases.phases)
        chances = np.maximum(phases.initial @ expm((phases.generator - slowest) * elapsed), 0.0)
        if 0 < chances.sum() < math.inf:
            return PhaseType(chances / chances.sum(), phases.generator)
    elif (atoms := law.atoms()) is not None:
        if (longer := atoms[0] > inclusive(elapsed)).any():
            return Empirical(atoms[0][longer] - elapsed, atoms[1][longer])
    elif law.survival(elapsed) >= _RAREST:
        return _Remaining(law, elapsed)
    raise ValueError(
        f"elapsed={elapsed:g} is out of the range of {law!r}, which lasts longer with a chance of "
        f"{law.survival(elapsed):.2g}; check the unit, or give the first client a law that reaches further"
    )


class _Remaining(Law):
    law: Law
    elapsed: float
    _chance: float

    def __init__(self, law: Law, elapsed: float) -> None:
        chance = float(law.survival(elapsed))
        mean, square = (float(law.excess(elapsed, order)) / chance for order in (1, 2))
        self._freeze({"law": law, "elapsed": elapsed}, mean, max(square - mean**2, 0.0), _chance=chance)

    def _moment(self, k: int) -> float:
        return self.law.excess(self.elapsed, k) / self._chance

    def _survival(self, t: Array) -> Array:
        return self.law.survival(self.elapsed + t) / self._chance

    def _excess(self, t: Array) -> Array:
        return self.law.excess(self.elapsed + t) / self._chance

    def _quantile(self, p: Array) -> Array:
        levels = np.minimum(1 - (1 - p) * self._chance, np.where(p < 1, 1 - 1e-16, 1.0))
        return np.maximum(self.law.quantile(levels) - self.elapsed, 0.0)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return self._quantile(rng.random(size))

    def breakpoints(self) -> Array:
        points = self.law.breakpoints() - self.elapsed
        return points[points > 0]

    def __repr__(self) -> str:
        return f"{self.law!r} after {self.elapsed:g}"
