"""The excess (R - x)+ of a duration R over a gap x, where only the mean and variance of R are known.

R is given a simple law with those two moments: a phase-type, a Weibull or a lognormal one. The equations
carry the numbers of Bekker, Bharti and Mandjes, and `appointments.symbolic` derives them. Below, c is the SCV
of R, and the functions of the separate laws take an R of mean 1.
"""

import math

from qlib.common.compiled import kernel

FITS = {"phase_type": 0, "weibull": 1, "lognormal": 2}

Excess = tuple[float, float, float, float, float]
"""E(R - x)+, E((R - x)+)², P(R > x), and the derivatives in c of the first two for an R of mean 1."""


@kernel
def excess(fit: int, mean: float, variance: float, gap: float, slopes: bool) -> Excess:
    """The `Excess` by one of `FITS`; without `slopes` its two derivatives may be left at 0."""
    if gap == 0 or variance <= 1e-12 * mean * mean:
        # R - x keeps its sign, so there is nothing to fit.
        busy = 1.0 if mean > gap else 0.0
        return busy * (mean - gap), busy * ((mean - gap) ** 2 + variance), busy, 0.0, busy
    first, second, busy, by_scv, square_by_scv = unit_excess(fit, variance / mean**2, gap / mean, slopes)
    return mean * max(first, 0.0), mean * mean * max(second, 0.0), busy, by_scv, square_by_scv


@kernel
def unit_excess(fit: int, scv: float, gap: float, slopes: bool) -> Excess:
    """The `Excess` of an R with mean 1; without `slopes` its two derivatives may be left at 0."""
    if fit == 0:
        return _hyperexponential(scv, gap) if scv >= 1 else _mixed_erlang(scv, gap)
    first, second, busy = _weibull(scv, gap) if fit == 1 else _lognormal(scv, gap)
    if not slopes:
        return first, second, busy, 0.0, 0.0
    change = 1e-5 * scv
    above = _weibull(scv + change, gap) if fit == 1 else _lognormal(scv + change, gap)
    below = _weibull(scv - change, gap) if fit == 1 else _lognormal(scv - change, gap)
    return first, second, busy, (above[0] - below[0]) / (2 * change), (above[1] - below[1]) / (2 * change)


@kernel
def _hyperexponential(scv: float, gap: float) -> Excess:
    """(24), for c >= 1: rate 2α with probability α = (1 + √((c - 1) / (c + 1))) / 2, else 2(1 - α).

    By (6) and (9), a phase of rate μ adds its probability times exp(-μx) j! / μ^j to the j-th moment. The
    sums are written in hyperbolic functions, which stay smooth at c = 1.
    """
    root = math.sqrt((scv - 1) / (scv + 1))
    slow, shortfall = math.exp(-2 * gap / ((scv + 1) * (1 + root))), -math.expm1(-2 * root * gap)
    cosh = slow * (1 - shortfall / 2)
    sinh = slow * (shortfall / (2 * root) if root > 0 else gap)
    shape = cosh + root**2 * sinh
    square_by_scv = shape + ((gap + 1) * sinh + gap * cosh) / (scv + 1)
    return cosh, (scv + 1) * shape, cosh - root**2 * sinh, gap * sinh / (scv + 1) ** 2, square_by_scv


@kernel
def mixed_erlang_phases(scv: float) -> tuple[float, float]:
    """k and p of (25). At an SCV of 1 / k, rounding can put the root's argument or p out of range."""
    k = max(2.0, float(math.ceil(1 / scv)))
    p = (k * scv - math.sqrt(max(k * (1 - (k - 1) * scv), 0.0))) / (1 + scv)
    return k, min(max(p, 0.0), 1.0)


@kernel
def _mixed_erlang(scv: float, gap: float) -> Excess:
    """The excess for c < 1: k - 1 phases of rate μ = k - p with probability p, and else k phases.

    With z = μx, let Q be the probability that Poisson(z) is below k, and P that it equals k - 1. Then (12)
    and (13) are ((k - p - z) Q + z P) / μ and (c1 Q + c2 P) / μ². That is Appendix A, with two signs
    corrected.
    """
    k, p = mixed_erlang_phases(scv)
    rate = k - p
    z = rate * gap
    tail, last = _upper_gamma(k, z)
    c1, c2 = (k - z) ** 2 + k - 2 * p * (k - z), z * (1 + k - 2 * p - z)
    first, second = ((rate - z) * tail + z * last) / rate, (c1 * tail + c2 * last) / rate**2
    return first, second, tail - p * last, rate * z * last / (2 * k), tail + z * last / k


@kernel
def weibull_power(scv: float) -> float:
    """1 / α for the Weibull law of this SCV, by the secant method on a root that is nearly linear in it."""
    target = math.log1p(scv)
    power, before, mismatch_before = math.sqrt(target), 0.0, -math.sqrt(target)
    for _ in range(50):
        spread = math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)
        mismatch = math.sqrt(max(spread, 0.0)) - math.sqrt(target)
        if abs(spread - target) <= 2e-15 * (1 + target) or mismatch == mismatch_before:
            break
        power, before = power - mismatch * (power - before) / (mismatch - mismatch_before), power
        mismatch_before = mismatch
    return power


@kernel
def _weibull(scv: float, gap: float) -> tuple[float, float, float]:
    """(15) and (18), for P(R > y) = exp(-(λy)^α): E[R^j; R > x] = Γ(1 + j / α, (λx)^α) / λ^j."""
    power = weibull_power(scv)
    hazard = math.exp(min((math.log(gap) + math.lgamma(1 + power)) / power, 700.0))
    busy = math.exp(-hazard)
    beyond, square_beyond = _upper_gamma(1 + power, hazard)[0], _upper_gamma(1 + 2 * power, hazard)[0]
    return beyond - gap * busy, (1 + scv) * square_beyond - 2 * gap * beyond + gap * gap * busy, busy


@kernel
def _lognormal(scv: float, gap: float) -> tuple[float, float, float]:
    """(19) and (22), for τ² = log(1 + c): E[R^j; R > x] = E[R^j] P(Normal > log(x) / τ + τ / 2 - jτ)."""
    tau = math.sqrt(math.log1p(scv))
    score = math.log(gap) / tau + tau / 2
    busy, beyond = _normal_tail(score), _normal_tail(score - tau)
    square = (1 + scv) * _normal_tail(score - 2 * tau) - 2 * gap * beyond + gap * gap * busy
    return beyond - gap * busy, square, busy


@kernel
def _normal_tail(score: float) -> float:
    return math.erfc(score / math.sqrt(2)) / 2


@kernel
def _upper_gamma(shape: float, z: float) -> tuple[float, float]:
    """Γ(shape, z) / Γ(shape), and the gamma density at z. scipy's cannot be called from a cached kernel."""
    if z == 0:
        return 1.0, 0.0
    if shape <= 20 and shape == int(shape):
        density = tail = math.exp(-z)
        for count in range(1, int(shape)):
            density *= z / count
            tail += density
        return tail, density
    n = shape - 1
    if n < 1000:
        density = math.exp(n * math.log(z) - z - math.lgamma(shape))
    else:  # Stirling's series, as the three logarithms above would cancel
        exponent = n * math.log1p((z - n) / n) - (z - n) - 1 / (12 * n) + 1 / (360 * n**3)
        density = math.exp(exponent) / math.sqrt(2 * math.pi * n)
    if density == 0:
        return (1.0 if z < shape else 0.0), 0.0
    if z < shape + 1:
        term = total = 1 / shape
        denominator = shape
        while term > 1e-17 * total:
            denominator += 1
            term *= z / denominator
            total += term
        return 1 - z * density * total, density
    # Legendre's continued fraction, by Lentz's method.
    b = z + 1 - shape
    c, d, factor, depth = 1e300, 1 / b, 0.0, 0
    fraction = d
    while abs(factor - 1) > 1e-15:
        depth += 1
        a = depth * (shape - depth)
        b += 2
        c, d = b + a / c, 1 / (b + a * d)
        factor = c * d
        fraction *= factor
    return z * density * fraction, density
