"""From one class to several (Section 3.2), and the paper's options for saving time (Section 5)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law, fit_phase_type
from qlib.priority.published import formulas
from qlib.priority.published.single_class import Moments


def class_wait(ahead: ArrayLike, busy: ArrayLike, higher_rate: float) -> Moments:
    """Two moments of the wait CW of those in a class who wait: equations (2) and (3), which follow from (1).

        E exp(-s CW) = E exp(-(s + λ - λ E exp(-s B)) Z)        (1)
        E[CW] = (1 + λ E[B]) E[Z]                               (2)
        E[CW²] = λ E[B²] E[Z] + (1 + λ E[B])² E[Z²]             (3)

    λ is the total `higher_rate` of the classes above. `ahead` holds the moments of Z, the wait at the rate of
    this class and those above it together. `busy` holds those of the busy period B at the rate λ.
    """
    ahead, busy = _pair("ahead", ahead), _pair("busy", busy)
    first, second = formulas.with_overtaking(ahead, busy, checks.number("higher_rate", higher_rate))
    return Moments(first, second)


def interpolate_class(first: ArrayLike, last: ArrayLike, exponential: Any) -> Moments:
    """Option 2: the moments of a middle class k, from those of the `first` and the `last`, by (23) and (24).

        E[CW_k] = r1 E[CW_1] + (1 - r1) E[CW_K]           (23)
        E[CW_k²] = r2 E[CW_1²] + (1 - r2) E[CW_K²]        (24)

    The weights r1 and r2 are those that are right for exponential service. `exponential` holds the three
    pairs of moments for that service, of classes 1, k and K.
    """
    if np.shape(exponential) != (3, 2):
        raise ValueError(f"exponential must hold three pairs of moments, got {exponential!r}")
    top, own, bottom = np.array([_pair("exponential", pair) for pair in exponential])
    weight = np.divide(bottom - own, bottom - top, np.ones(2), where=bottom > top)
    return Moments(*(weight * _pair("first", first) + (1 - weight) * _pair("last", last)).tolist())


def extrapolate(support_scvs: ArrayLike, moments: ArrayLike, scv: float) -> Array:
    """Option 3 (Section 5.3): the least-squares line through `moments` at the `support_scvs`, read at `scv`.

    An SCV is the service time's variance over its squared mean. The first axis of `moments` is the support
    point.
    """
    scvs, values = support_points(support_scvs), checks.floats("moments", moments)
    if values.shape[:1] != scvs.shape:
        raise ValueError(f"moments must hold an entry for each of {len(scvs)} SCVs, got shape {values.shape}")
    return along_a_line(scvs, values, checks.number("scv", scv))


def support_law(scv: float) -> Law:
    """The paper's service law of mean 1 (Section 6.1): Erlang up to an SCV of 0.5, and above it Coxian, (18).

    Between the SCVs 1 / k it mixes two Erlang laws. The Coxian law is a phase of rate 2, followed with the
    probability p = 0.5 / SCV by a phase of rate 2 p.
    """
    return fit_phase_type(1.0, scv, "marie" if checks.positive("scv", scv) > 0.5 else "tijms")


def support_points(support_scvs: ArrayLike) -> Array:
    """The checked SCVs of option 3."""
    scvs = checks.vector("support_scvs", support_scvs, 1e-3)
    if len(set(scvs)) < 2:
        raise ValueError(f"support_scvs must hold two or more different SCVs, got {scvs.tolist()}")
    return scvs


def along_a_line(scvs: Array, moments: Array, scv: float) -> Array:
    """`extrapolate` without its checks."""
    _, value = np.polyfit(scvs - scv, moments.reshape(len(scvs), -1), 1)
    return value.reshape(moments.shape[1:])


def _pair(name: str, moments: Any) -> Any:
    """Moments may be negative here: an approximation that has broken down is refused by `solve`."""
    values = checks.vector(name, moments, -np.inf).tolist()
    if len(values) != 2:
        raise ValueError(f"{name} must hold a mean and a second moment, got {values}")
    return values
