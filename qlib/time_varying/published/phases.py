"""The phases by which G-RAND represents a duration (Section 3.2).

It needs a *Coxian* law: one that starts in the first phase, and after each phase ends or enters the next.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import linalg

from qlib import OutOfReach
from qlib.distributions import Law, PhaseType, fit_phase_type
from qlib.distributions.coercion import as_law
from qlib.numerics.server_phases import Indices

MAX_REORDERED_PHASES = 100
"""`coxian_form` works in exact fractions, whose length grows with every phase."""


def two_moment_fit(mean: float, scv: float, kappa: float = 0.5) -> PhaseType:
    """The paper's law with the mean μ and the SCV C² = σ² / μ², (1). At C² = 1 it is exponential.

    Above 1, a phase of rate λ1 takes the share `kappa` of the mean, and with probability β one of rate λ2
    follows. The mean (3) and the variance (4) of that law give

        λ1 = 1 / (μ κ)  (2),    λ2 = 2 (κ - 1) / (μ (2 κ - 1 - C²))  (5),
        β = 2 (κ - 1)² / (1 + C² - 2 κ)  (6).

    Below 1, Z - 1 phases of rate λ1 are followed by one of rate λ2. With r = sqrt((Z - 1) (Z C² - 1)), the
    mean (8) and the variance (9) give

        Z = ⌈1 / C²⌉  (7),    λ1 = (Z - 1 - r) / (μ (1 - C²))  (10),
        λ2 = (1 + r) / (μ (1 - Z C² + C²))  (11).

    >>> two_moment_fit(1, 2).generator.tolist()
    [[-2.0, 0.5], [0.0, -0.5]]
    """
    return fit_phase_type(mean, scv, "creemers", kappa)


def coxian_form(law: Law) -> PhaseType:
    """The same law as a Coxian one, by which G-RAND takes any acyclic phase-type law (Section 3.2).

    A law is *acyclic* if it never returns to a phase. Let τ be its start vector, R its generator, and
    r1 >= r2 >= ... the rates of its phases. With v0 = τ and vk = v(k-1) (I + R / rk), the Coxian law has
    those rates in turn, and goes on after its k-th phase with probability sum(vk) / sum(v(k-1)). A law that
    is Coxian already is returned as it is.

    >>> coxian_form(PhaseType([0.5, 0.5], [[-1, 0], [0, -4]])).generator.tolist()
    [[-4.0, 1.5], [0.0, -1.0]]
    """
    given = as_law("law", law).as_phase_type()
    if given is None or not is_acyclic(given):
        raise ValueError(
            f"law must be phase-type and never return to a phase, got {law!r}; use two_moment_fit"
        )
    if is_coxian(given):
        return given
    if given.phases > MAX_REORDERED_PHASES:
        raise OutOfReach(
            f"{given!r} has too many phases to be made Coxian, above the limit of {MAX_REORDERED_PHASES}; "
            "use two_moment_fit, or simulate"
        )
    # The entries of v have both signs, and in floating point they cancel if the rates lie far apart.
    exactly = np.vectorize(Fraction, otypes=[object])
    sources, targets = np.nonzero(given.generator)
    entries, vector = exactly(given.generator[sources, targets]), exactly(given.initial)
    rates, reached = np.sort(-given.generator.diagonal())[::-1], [1.0]
    for rate in rates[:-1]:
        np.add.at(vector, targets, vector[sources] * entries / Fraction(rate))
        if vector.sum() < 1e-14 * reached[-1]:
            break
        reached.append(min(float(vector.sum()), reached[-1]))
    rates, onward = rates[: len(reached)], np.divide(reached[1:], reached[:-1])
    return PhaseType(np.eye(len(rates))[0], np.diag(-rates) + np.diag(rates[:-1] * onward, 1))


def is_coxian(law: PhaseType) -> bool:
    """Whether `law` starts in its first phase, and can pass all others in order but in no other way."""
    moves = np.count_nonzero(law.generator) - law.phases
    return law.initial[0] == 1 and moves == np.count_nonzero(law.generator.diagonal(1)) == law.phases - 1


def is_acyclic(law: PhaseType) -> bool:
    """Whether `law` never returns to a phase."""
    from scipy.sparse.csgraph import connected_components

    return bool(connected_components(law.generator != 0, connection="strong")[0] == law.phases)


def shapes_of(laws: Sequence[PhaseType]) -> list[int]:
    """For each law, the position of the first of `laws` that differs from it in nothing but its mean."""

    def alike(one: PhaseType, other: PhaseType) -> bool:
        return (
            one.phases == other.phases
            and np.allclose(one.initial, other.initial, rtol=1e-9, atol=0)
            and np.allclose(one.generator * one.mean, other.generator * other.mean, rtol=1e-9, atol=0)
        )

    found: list[int] = []
    for position, law in enumerate(laws):
        found.append(next((first for first in set(found) if alike(law, laws[first])), position))
    return found


def side_by_side(laws: Sequence[PhaseType]) -> list[tuple[PhaseType, Indices]]:
    """Patience that keeps the shape in force at the arrival, and passes at the pace of the current mean.

    Each epoch's law gets the phases of every shape of the day: its own first, and the others by how recently
    they were in force. With it come the places of those phases in one order that all epochs share.
    """
    shapes, found = shapes_of(laws), []
    for epoch, law in enumerate(laws):
        recent = list(dict.fromkeys(shapes[epoch - back] for back in range(len(laws))))
        blocks = [laws[shape].generator * laws[shape].mean / law.mean for shape in recent]
        owners = np.repeat(recent, [len(block) for block in blocks])
        joined = PhaseType(np.eye(len(owners))[0], linalg.block_diag(*blocks))
        found.append((joined, np.argsort(np.argsort(owners, kind="stable"))))
    return found
