"""Arithmetic in as many digits as a printed recursion needs. A `context` is mpmath's, and sets the digits."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions import Gamma, Histogram, Law

DOUBLE_DIGITS = 15
"""With this many digits the arithmetic is ordinary floating point."""
MAX_DIGITS = 4000

Transform: TypeAlias = Callable[[Any], Any]


def arithmetic(digits: int) -> Any:
    """A context of our own, so that the caller's mpmath settings are left alone."""
    import mpmath

    if digits == DOUBLE_DIGITS:
        return mpmath.fp
    context = mpmath.mp.clone()
    context.dps = digits
    return context


def enough_digits(compute: Callable[[Any], Sequence[Any]], digits: int) -> tuple[int, Sequence[Any]]:
    """Double `digits` until that changes no value of ``compute(context)``; return them and the values."""
    rough: Sequence[Any] = ()
    while digits <= MAX_DIGITS:
        try:
            fine = compute(arithmetic(digits))
        except ZeroDivisionError:  # two roots that these digits cannot tell apart
            fine = ()
        if rough and fine and all(abs(a - b) <= 1e-18 * abs(b) for a, b in zip(rough, fine, strict=True)):
            return digits // 2, fine
        rough, digits = fine, 2 * digits
    raise OutOfReach(
        f"the printed recursion needs over {MAX_DIGITS:,} digits here; use solve, or fewer customers"
    )


def has_closed_form(law: Law) -> bool:
    """Whether `precise_transform` is exact for the law."""
    return isinstance(law, Gamma | Histogram) or law.atoms() is not None or law.as_phase_type() is not None


def precise_transform(law: Law, context: Any) -> Transform:
    """α ↦ E exp(-αB), as a function that is smooth in all the digits of `context`.

    A recursion would magnify the rounding in `Law.transform`. So a law without a closed form is replaced by
    the points of a quadrature rule, and the recursion is exact for those. `Law.transform` checks the rule.
    """
    if isinstance(law, Gamma):
        return lambda alpha: (1 + alpha * (law.mean * law.scv)) ** (-1 / law.scv)
    if isinstance(law, Histogram):
        bins, weights = (
            list(zip(law.edges.tolist(), np.diff(law.edges).tolist(), strict=False)),
            law.weights.tolist(),
        )
        return lambda alpha: (
            context.fdot(
                weights,
                [
                    -context.exp(-alpha * at) * context.expm1(-alpha * wide) / (alpha * wide)
                    for at, wide in bins
                ],
            )
            / context.fsum(weights)
        )
    if (phases := law.as_phase_type()) is not None:
        initial, generator = phases.initial.tolist(), context.matrix(phases.generator.tolist())
        ones, identity = context.ones(phases.phases, 1), context.eye(phases.phases)
        return lambda alpha: (
            1 - alpha * context.fdot(initial, context.lu_solve(alpha * identity - generator, ones))
        )
    steps = np.linspace(-3.1, 3.1, 125)  # the tanh-sinh rule, over the quantiles
    levels = special.expit(np.pi * np.sinh(steps))
    atoms = law.atoms() or (law.quantile(levels), np.cosh(steps) * levels * levels[::-1])
    values, chances = (part.tolist() for part in atoms)
    total = context.fsum(chances)
    return lambda alpha: context.fdot(chances, [context.exp(-alpha * value) for value in values]) / total


def warn_of_quadrature(law: Law, *points: complex) -> None:
    """Warn if `precise_transform` misses the law's own transform at these points."""
    if not has_closed_form(law):
        rule = precise_transform(law, arithmetic(DOUBLE_DIGITS))
        if (error := max(abs(rule(point) - law.transform(point)) for point in points)) > 1e-9:
            checks.warn(f"the printed recursion has the transform of {law!r} only to {error:.0e}")
