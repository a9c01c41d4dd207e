"""Phase-type laws with a given mean and squared coefficient of variation (SCV), or with three moments.

The Markov-chain solvers need phase-type laws. Any other law is replaced by such a fit, its "stand-in".
"""

import math

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions.law import Law, unseen_share
from qlib.distributions.phase_type import MAX_PHASES, PhaseType, series
from qlib.distributions.three_moments import fit_three_moments

_SNAP = 1e-9
"""An SCV this close (relatively) to 1/k is 1/k: rounding must not add a phase of rate 1e16."""


def fit_phase_type(
    mean: float, scv: float, recipe: str = "tijms", kappa: float = 0.5, *, third_moment: float | None = None
) -> PhaseType:
    """The phase-type law with this mean and SCV. Every recipe gives the exponential law at SCV 1.

    Parameters
    ----------
    recipe
        ``"tijms"``: mixed Erlang below SCV 1 and balanced hyperexponential above it; Bekker, Bharti and
        Mandjes, (24)-(25). ``"creemers"``: hypoexponential below and Coxian above; Creemers, Defraeye and
        Van Nieuwenhuyse, (2)-(11). Just below SCV 1/k its last phase is very fast, which slows solvers.
        ``"marie"``: the two-phase Coxian law, which needs an SCV of at least 0.5.
    kappa
        For ``"creemers"`` above SCV 1: the first phase's share of the mean, strictly between 0 and 1.
    third_moment
        E[X³]. The result is then the law with the fewest phases that matches all three moments, among those
        that never return to a phase; `recipe` must be left as it is.

    Examples
    --------
    >>> fit_phase_type(2, 0.4)
    PhaseType(phases=3, mean=2, scv=0.4)
    >>> law = fit_phase_type(10, 0.25, third_moment=8400)
    >>> law.phases, round(law.moment(3), 6)
    (6, 8400.0)
    """
    mean, scv = checks.positive("mean", mean), checks.number("scv", scv)
    checks.choice("recipe", recipe, ("tijms", "creemers", "marie"))
    if not 0 < checks.number("kappa", kappa, -math.inf) < 1:
        raise ValueError(f"kappa must lie strictly between 0 and 1, got {kappa:g}")
    if recipe == "marie" and scv < 0.5 * (1 - _SNAP):
        raise ValueError(f"recipe 'marie' needs scv of at least 0.5, got {scv:g}; use recipe='tijms'")
    if scv * MAX_PHASES < 1 - _SNAP:
        raise OutOfReach(
            f"scv must be at least {1 / MAX_PHASES:g} ({MAX_PHASES} phases), got {scv:g}; "
            "use Gamma(mean, scv) or Deterministic(value)"
        )
    if third_moment is not None:
        if recipe != "tijms":
            raise ValueError(f"recipe {recipe!r} matches two moments; leave it out to match third_moment too")
        return _with_third_moment(mean, scv, checks.positive("third_moment", third_moment))
    nearest = round(1 / scv)
    if abs(nearest * scv - 1) <= _SNAP:
        return series(np.full(nearest, nearest / mean))
    if recipe == "tijms":
        return _hyperexponential(mean, scv) if scv > 1 else _mixed_erlang(mean, scv)
    if recipe == "marie":
        return _coxian(mean, scv, 0.5)
    return _coxian(mean, scv, kappa) if scv > 1 else _hypoexponential(mean, scv)


def phase_type_or_fit(name: str, law: Law, most_phases: int = 0) -> tuple[PhaseType, bool]:
    """`law` as a phase-type law, and whether it had to be fitted, as by `stand_in`. A fit warns."""
    exact = law.as_phase_type()
    if exact is not None:
        return exact, False
    fit = stand_in(name, law, most_phases=most_phases)
    warn_of_stand_in(name, law, fit)
    return fit, True


def stand_in(name: str, law: Law, recipe: str = "tijms", most_phases: int = 0) -> PhaseType:
    """The fit to the argument `name`, for a method that cannot take `law` itself.

    It matches three moments if `most_phases` phases are enough for that, and otherwise two. A third
    moment that rests mainly on the longest 3 in 10,000 durations is left alone: matching it spoils the rest.
    """
    if law.scv * MAX_PHASES < 1:
        raise OutOfReach(f"{name}={law!r} varies too little for a phase-type fit; use simulate")
    third = law.moment(3) if most_phases else math.inf
    usable = math.isfinite(third) and unseen_share(law, 3, 1e4) < 0.5
    fit = fit_three_moments(law.mean, law.scv, third, most_phases) if usable else None
    return fit or fit_phase_type(law.mean, law.scv, recipe)


def warn_of_stand_in(name: str, law: Law, fit: PhaseType, needed: str = "phase-type") -> None:
    """Say that `fit` replaces `law`, which is not of the `needed` kind."""
    same = (
        "first three moments" if math.isclose(fit.moment(3), law.moment(3), rel_tol=1e-7) else "mean and SCV"
    )
    checks.warn(
        f"{name}={law!r} is not {needed}, so {fit!r} with the same {same} stands in for it; "
        "the result is an approximation, which simulate can check"
    )


def _with_third_moment(mean: float, scv: float, third_moment: float) -> PhaseType:
    least = mean**3 * (1 + scv) ** 2  # by the Cauchy-Schwarz inequality, E[X] E[X³] >= E[X²]²
    if third_moment <= least:
        raise ValueError(
            f"third_moment must be above {least:g}, the least that a duration with mean {mean:g} and SCV "
            f"{scv:g} can have, got {third_moment:g}; it is E[X³], not the skewness or a central moment"
        )
    fit = fit_three_moments(mean, scv, third_moment, MAX_PHASES)
    if fit is None:
        raise OutOfReach(
            f"third_moment={third_moment:g} with mean {mean:g} and SCV {scv:g} takes over {MAX_PHASES} "
            "phases; leave it out to match two moments"
        )
    return fit


def _hyperexponential(mean: float, scv: float) -> PhaseType:
    root = math.sqrt((scv - 1) / (scv + 1))
    shares = np.array([(1 + root) / 2, 1 / ((scv + 1) * (1 + root))])  # (1 - root) / 2 cancels
    return PhaseType(shares, np.diag(-2 * shares / mean))


def _mixed_erlang(mean: float, scv: float) -> PhaseType:
    phases = math.ceil(1 / scv)
    skip = (phases * scv - math.sqrt(phases * (1 - (phases - 1) * scv))) / (1 + scv)
    initial = np.zeros(phases)
    initial[:2] = 1 - skip, skip
    return series(np.full(phases, (phases - skip) / mean), initial)


def _hypoexponential(mean: float, scv: float) -> PhaseType:
    phases = math.ceil(1 / scv)
    root = math.sqrt((phases - 1) * (phases * scv - 1))
    means = np.full(phases, mean * (1 + root / (phases - 1)) / phases)
    means[-1] = mean * (1 - root) / phases
    return series(1 / means)


def _coxian(mean: float, scv: float, kappa: float) -> PhaseType:
    onward = 2 * (1 - kappa) ** 2 / (1 + scv - 2 * kappa)
    first, second = 1 / (mean * kappa), onward / (mean * (1 - kappa))
    return PhaseType([1, 0], [[-first, onward * first], [0, -second]])
