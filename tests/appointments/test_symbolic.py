"""The fast numeric code against sympy's derivations, evaluated with 60 digits."""

import math

import mpmath
import pytest
import sympy as sp

from qlib.appointments import symbolic as s
from qlib.distributions import Weibull, fit_phase_type
from qlib.numerics.excess import FITS, unit_excess


def derived(fit, scv):
    """The excess of each order, and the fitted parameters at mean 1."""
    target = {s.r: 1, s.scv: scv, s.k: math.ceil(1 / scv)}
    if fit == "weibull":
        shape = sp.Float(Weibull(1, float(scv))._shape, 60)
        return s.weibull_excess, {s.alpha: shape, s.lam: sp.gamma(1 + 1 / shape)}
    if fit == "lognormal":
        moment, parameters = s.lognormal_excess, s.lognormal_fit()
    elif scv >= 1:
        moment, parameters = s.hyperexponential_excess, s.hyperexponential_fit()
    else:
        moment, parameters = s.mixed_erlang_excess, s.mixed_erlang_fit()
    return moment, {s.k: target[s.k], **{name: value.subs(target) for name, value in parameters.items()}}


@pytest.mark.parametrize("scv", [0.0007, 0.03, 0.4, 0.7, 1.3, 9.0])
@pytest.mark.parametrize("fit", FITS)
def test_the_kernels_equal_the_derived_moments(fit, scv):
    moment, parameters = derived(fit, sp.Float(scv, 60))
    formulas = sp.lambdify([s.x, *parameters], [moment(order) for order in (1, 2, 0)], "mpmath")
    with mpmath.workdps(60):
        values = [mpmath.mpf(sp.N(value, 60)) for value in parameters.values()]
        for gap in (0.2, 0.99, 1.05):
            exact = [float(value) for value in formulas(mpmath.mpf(gap), *values)]
            assert unit_excess(FITS[fit], scv, gap, False)[:3] == pytest.approx(exact, rel=1e-8, abs=1e-12)
        assert float(formulas(mpmath.mpf(1e-20), *values)[1]) == pytest.approx(1 + scv)


def test_appendix_a_has_two_other_signs():
    k, p, z = s.k, s.p, s.mu * s.x
    c1, c2 = s.mixed_erlang_coefficients(2)
    assert sp.expand(c1 - ((k - z) ** 2 + k - 2 * p * (k - z))) == 0
    assert sp.expand(c2 - z * (1 + k - 2 * p - z)) == 0
    point = {k: 3, p: 0.3, s.mu: 2, s.x: 1.2}
    integral = sp.Integral((s.y - s.x) ** 2 * s.MIXED_ERLANG, (s.y, s.x, sp.oo)).subs(point)
    assert float(s.mixed_erlang_excess(2).subs(point)) == pytest.approx(float(integral))


@pytest.mark.parametrize("scv", [0.2, 1 / 11, 1 / 13, 0.5, 1 - 1e-12, 1.0, 1 + 1e-12, 2.5])
def test_the_kernel_and_the_law_are_the_same_fit_at_the_boundaries(scv):
    assert unit_excess(0, scv, 1.1, False)[0] == pytest.approx(fit_phase_type(1, scv).excess(1.1), rel=1e-9)
