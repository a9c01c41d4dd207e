"""The paper's Algorithms 1-3: carry only the mean and variance of each client's time in the system.

Client i spends R[i] in the system, and the next is booked x[i] later and needs a service B[i+1]. The *excess*
(R[i] - x[i])+, where y+ means max(y, 0), is the next client's wait. The approximation is to give each R[i] a
simple law with the right mean r and variance v. The argument `fit` names that law: ``"phase_type"``
(Algorithm 1), ``"weibull"`` (Algorithm 2) or ``"lognormal"`` (Algorithm 3).

All times are in the caller's unit. `solve` and `optimize` run the same compiled code as these functions, and
`symbolic` derives the formulas.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.numerics.excess import FITS, excess, mixed_erlang_phases, weibull_power

__all__ = ["excess_moments", "fit_parameters", "loss", "loss_term", "sojourn_moments"]


def fit_parameters(mean: float, variance: float, fit: str = "phase_type") -> dict[str, float]:
    """The parameters of the simple law with mean r and variance v (Appendix B). Its SCV is c = v / r².

    The phase-type law for c >= 1 is exponential of rate `mu1` with probability `alpha`, and else of rate
    `mu2`. For c < 1 it is the mixed Erlang law with the density (10): `k` - 1 phases of rate `mu` with
    probability `p`, and else `k` = ⌈1 / c⌉ phases. The logarithm of the lognormal law is normal, with mean
    `mu` and standard deviation `tau`::

        alpha = (1 + √((c - 1) / (c + 1))) / 2,   mu1 = 2 alpha / r,   mu2 = 2 (1 - alpha) / r    (24)
        p = (k c - √(k (1 + c) - k² c)) / (1 + c),   mu = (k - p) / r                             (25)
        mu = log(r² / √(v + r²)),   tau² = log(1 + c)                                             (26)

    The Weibull law has P(R > y) = exp(-(`lam` y)^`alpha`), where Γ(1 + 2 / alpha) / Γ(1 + 1 / alpha)² = 1 + c
    and lam = Γ(1 + 1 / alpha) / r.

    >>> fit_parameters(mean=2, variance=2)
    {'k': 2, 'p': 0.0, 'mu': 1.0}
    """
    mean = checks.positive("mean", mean)
    scv = checks.number("variance / mean²", checks.positive("variance", variance) / mean**2, 1e-12)
    if checks.choice("fit", fit, FITS) == "lognormal":
        return {"mu": math.log(mean) - math.log1p(scv) / 2, "tau": math.sqrt(math.log1p(scv))}
    if fit == "weibull":
        power = weibull_power(scv)
        return {"alpha": 1 / power, "lam": math.gamma(1 + power) / mean}
    if scv >= 1:
        alpha = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return {"alpha": alpha, "mu1": 2 * alpha / mean, "mu2": 2 * (1 - alpha) / mean}
    k, p = mixed_erlang_phases(scv)
    return {"k": int(k), "p": p, "mu": (k - p) / mean}


def excess_moments(mean: float, variance: float, gap: ArrayLike, fit: str = "phase_type") -> tuple[Any, Any]:
    """E(R - x)+ and E((R - x)+)², where R has the law of `fit_parameters` and x is `gap` (or an array).

    These are the first moments, with the numbers of the equations that hold the second::

        alpha exp(-mu1 x) / mu1 + (1 - alpha) exp(-mu2 x) / mu2                 (6); second in (9)
        ((k - p - mu x) Q + mu x P) / mu                                        in (12); second in (13)
        Γ(1 + 1 / alpha, (lam x)^alpha) / lam - x exp(-(lam x)^alpha)           (14), (15); second in (18)
        r Ψ((log x - mu - tau²) / tau) - x Ψ((log x - mu) / tau)                (19); second in (22)

    Q is the probability that a Poisson number of mean mu x is below k, and P that it equals k - 1. Γ(s, z) is
    the upper incomplete gamma function, and Ψ the tail of the standard normal law.

    >>> [round(moment, 4) for moment in excess_moments(mean=2, variance=4, gap=2)]  # 2 / e and 8 / e
    [0.7358, 2.943]
    """
    (mean,), (variance,) = _moments("", [checks.number("mean", mean)], [checks.number("variance", variance)])
    gaps, family = checks.floats("gap", gap), FITS[checks.choice("fit", fit, FITS)]
    listed = checks.vector("gap", gaps.ravel())
    first, second = np.array([excess(family, mean, variance, x, False)[:2] for x in listed]).T
    if not gaps.ndim:
        return first.item(), second.item()
    return first.reshape(gaps.shape), second.reshape(gaps.shape)


def loss_term(
    mean: float, variance: float, gap: ArrayLike, idle_weight: float = 0.5, fit: str = "phase_type"
) -> Any:
    """What one gap x adds to the loss, after a client whose time in the system R has these two moments::

        L(x) = E(R - x)+ + ω (x - E R),

    where ω is `idle_weight`. By the four laws of `excess_moments`, this is (7), (11), (16) and (20).

    >>> round(float(loss_term(mean=1, variance=1, gap=1)), 4)
    0.3679
    """
    wait, weight = (
        excess_moments(mean, variance, gap, fit)[0],
        checks.number("idle_weight", idle_weight, 0, 1),
    )
    return wait + weight * (checks.floats("gap", gap) - mean)


def sojourn_moments(
    means: ArrayLike, variances: ArrayLike, gaps: ArrayLike, fit: str = "phase_type"
) -> tuple[Array, Array]:
    """The mean r[i] and variance v[i] of each client's time in the system, by Algorithm 1, 2 or 3.

    `means` and `variances` are those of the services B: one number for all, or one more than there are
    `gaps`. The first client does not wait, and Lindley's recursion gives the others::

        R[i+1] = (R[i] - x[i])+ + B[i+1]                 (3)
        r[i+1] = E (R[i] - x[i])+ + E B[i+1]             (4)
        v[i+1] = Var (R[i] - x[i])+ + Var B[i+1]         (5)

    With the four laws of `excess_moments`, (4) becomes (8), (12), (17) and (21), and (5) becomes (9), (13),
    (18) and (22).

    >>> r, v = sojourn_moments(means=1, variances=1, gaps=[0, 2])
    >>> r.round(4).tolist(), v.round(4).tolist()
    ([1.0, 2.0, 1.5413], [1.0, 2.0, 2.0603])
    """
    steps = checks.vector("gaps", gaps, empty=True).copy()
    mean, variance = _moments("s", means, variances, len(steps) + 1)
    waits, _, squares = TwoMoment(mean, variance, checks.choice("fit", fit, FITS)).moments(steps)
    return mean + np.append(0.0, waits), variance + np.append(0.0, squares - waits**2)


def loss(
    means: ArrayLike, variances: ArrayLike, gaps: ArrayLike, idle_weight: float = 0.5, fit: str = "phase_type"
) -> float:
    """The loss of a schedule, by Algorithm 1, Algorithm 2 or Algorithm 3; see `sojourn_moments`.

    With ω the `idle_weight`, I[i] the idle time before client i and W[i] that client's wait, the loss is::

        ω Σ E I[i] + (1 - ω) Σ E W[i]                               (1)
        = ω Σ E (x[i] - R[i])+ + (1 - ω) Σ E (R[i] - x[i])+         (2)

    >>> round(loss(means=1, variances=0.4, gaps=[1.5] * 40), 2)  # Table 1
    13.95
    """
    sojourns, steps = sojourn_moments(means, variances, gaps, fit)[0], checks.vector("gaps", gaps, empty=True)
    waits = (sojourns - checks.vector("means", means))[1:]
    return float(np.sum(waits + checks.number("idle_weight", idle_weight, 0, 1) * (steps - sojourns[:-1])))


def _moments(plural: str, means: ArrayLike, variances: ArrayLike, count: int = 1) -> tuple[Array, Array]:
    """`count` checked means and variances."""
    checked = []
    for name, values in ((f"mean{plural}", means), (f"variance{plural}", variances)):
        if len(vector := checks.vector(name, values)) not in (1, count):
            raise ValueError(f"{name} must be one number, or {count} for {count - 1} gaps, got {len(vector)}")
        checked.append(np.resize(vector, count))
    if checked[1][checked[0] == 0].any():
        raise ValueError(f"a duration of mean 0 has no variance, got variance{plural}={variances!r}")
    return checked[0], checked[1]


class TwoMoment:
    """The algorithms as an engine (see `exact.objective`). The gradient is our addition to the paper."""

    def __init__(self, means: Array, variances: Array, fit: str) -> None:
        self._problem = FITS[fit], means, variances

    def moments(self, steps: Array) -> Array:
        return _forward(*self._problem, steps, False)

    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        trace = _forward(*self._problem, steps, True)
        return trace[0], _backward(trace, weights)


@kernel
def _forward(fit: int, means: Array, variances: Array, steps: Array, slopes: bool) -> Array:
    """The recursion (4)-(5). Rows: an engine's moments, or with `slopes` the wait, P(R > x) and 4 slopes."""
    trace = np.empty((6 if slopes else 3, len(steps)))
    wait = spread = 0.0
    for i, gap in enumerate(steps):
        mean, variance = wait + means[i], spread + variances[i]
        wait, square, busy, by_scv, square_by_scv = excess(fit, mean, variance, gap, slopes)
        spread = max(square - wait * wait, 0.0)
        trace[0, i] = wait
        if slopes:
            # The derivatives in the mean follow from scaling: both moments are homogeneous in (r, √v, x).
            inverse = 1 / mean if mean > 0 else 0.0
            by_variance = by_scv * inverse
            trace[1, i], trace[2, i], trace[3, i] = busy, by_variance, square_by_scv
            trace[4, i] = (wait + gap * busy - 2 * variance * by_variance) * inverse
            trace[5, i] = 2 * (square + gap * wait - variance * square_by_scv) * inverse
        else:
            trace[1, i], trace[2, i] = wait, wait * wait + spread
    return trace


@kernel
def _backward(trace: Array, weights: Array) -> Array:
    """Reverse-mode differentiation of `_forward`."""
    gradient = np.empty(len(weights))
    by_mean = by_variance = 0.0
    for i in range(len(weights) - 1, -1, -1):
        wait = trace[0, i]
        by_wait = weights[i] + by_mean - 2 * wait * by_variance
        gradient[i] = -by_wait * trace[1, i] - 2 * wait * by_variance
        by_mean = by_wait * trace[4, i] + by_variance * trace[5, i]
        by_variance = by_wait * trace[2, i] + by_variance * trace[3, i]
    return gradient
