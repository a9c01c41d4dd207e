import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Histogram,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
    fit_phase_type,
)
from qlib.distributions.coercion import as_law, as_laws
from qlib.distributions.fits import phase_type_or_fit
from qlib.numerics.lattice import lattice_masses

CYCLIC = PhaseType([0.3, 0.7, 0], [[-3, 1, 1], [0.5, -1, 0.25], [2, 0, -2]])
LAWS = [
    Exponential(2),
    Erlang(3, 2),
    Gamma(2, 2.5),
    Lognormal(2, 0.7),
    Weibull(2, 0.4),
    Weibull(2, 1.3),
    Deterministic(2),
    Uniform(1, 3),
    Empirical([0, 1, 1, 2.5, 7]),
    Empirical([1, 2, 3], weights=[1, 0, 3]),
    Histogram([0.5, 1, 2, 4, 5], [3, 0, 1, 2]),
    CYCLIC,
    as_law("law", stats.triang(0.3, loc=0.5, scale=3)),
    as_law("law", stats.gamma(0.5, loc=1)),
]


def integral(law, function, low=0.0):
    cuts = sorted({low, 150.0, 3000.0, *(cut for cut in [1.4, 5.0, *law.breakpoints()] if cut > low)})
    return sum(integrate.quad(function, a, b)[0] for a, b in zip(cuts, cuts[1:], strict=False))


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_moments_and_excess_are_integrals_of_the_survival_function(law):
    assert law.mean == pytest.approx(integral(law, law.survival), rel=1e-7)
    assert law.variance + law.mean**2 == pytest.approx(law.moment(2))
    assert law.scv == pytest.approx(law.variance / law.mean**2)
    assert law.moment(3) == pytest.approx(integral(law, lambda t: 3 * t * t * law.survival(t)), rel=1e-6)
    for t in (0.2, 1.7, 4.5):
        assert law.excess(t) == pytest.approx(integral(law, law.survival, t), abs=1e-8)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_samples_and_quantiles_follow_the_distribution_function(law):
    draws = law.sample(100_000, np.random.default_rng(1))
    times = np.linspace(0, 8, 17)
    assert (draws[:, None] <= times).mean(axis=0) == pytest.approx(law.cdf(times), abs=0.006)
    assert np.array_equal(law.sample((2, 3), 5), law.sample(6, 5).reshape(2, 3))
    levels = np.array([0.05, 0.5, 0.99])
    assert (law.cdf(law.quantile(levels)) >= levels - 1e-9).all()
    assert (law.cdf(law.quantile(levels) - 1e-6) < levels).all()
    assert list(law.cdf([-1, np.inf])) == [0, 1]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_lattice_keeps_mass_and_mean(law):
    masses = lattice_masses(law, 0.13, 8000)
    assert masses.min() >= 0
    assert masses.sum() == pytest.approx(1, abs=1e-9)
    assert masses @ (0.13 * np.arange(8000)) == pytest.approx(law.mean, rel=1e-7)


def test_laws_are_frozen_values():
    assert pickle.loads(pickle.dumps(CYCLIC)) == CYCLIC
    assert len({Exponential(1), Exponential(1.0), Gamma(1, 2), Lognormal(1, 2)}) == 3
    with pytest.raises(AttributeError, match="frozen"):
        CYCLIC.mean = 3


def test_phase_type_distribution_equals_the_matrix_exponential_even_when_stiff():
    for t in (0.01, 1.0, 30.0):
        assert CYCLIC.survival(t) == pytest.approx((CYCLIC.initial @ linalg.expm(CYCLIC.generator * t)).sum())
    stiff = PhaseType([1, 0], [[-1, 1], [0, -1e9]])
    assert stiff.survival(2.0) == pytest.approx(np.exp(-2) / (1 - 1e-9), rel=1e-13)


@pytest.mark.parametrize("recipe", ["tijms", "creemers", "marie"])
def test_fits_keep_both_moments_at_and_around_every_boundary(recipe):
    for k in [1, 2] if recipe == "marie" else [*range(1, 40), 100, 499]:
        for scv in (1 / k, (1 / np.sqrt(k)) ** 2, (1 + 1e-7) / k, (1 - 1e-7) / k, 1.3 / k, 1e4):
            if recipe == "marie" and scv < 0.5 - 1e-12:
                continue
            law = fit_phase_type(3, scv, recipe)
            assert (law.mean, law.scv) == pytest.approx((3, scv), rel=1e-9)
        assert fit_phase_type(3, (1 / np.sqrt(k)) ** 2, recipe).phases == k


def test_scipy_laws_become_ours_where_they_can():
    assert as_law("law", stats.expon(scale=2)) == Exponential(2)
    assert as_law("law", stats.gamma(3, scale=2)).as_phase_type().phases == 3
    assert as_law("law", stats.lognorm(0.5)).cdf(1.2) == pytest.approx(stats.lognorm(0.5).cdf(1.2))
    assert as_law("law", stats.poisson(3)).variance == pytest.approx(3)
    assert as_law("law", stats.rv_discrete(values=([1, 4], [0.5, 0.5]))).mean == 2.5
    assert len(as_laws("law", [stats.expon(), Exponential(1)])) == 2


def test_a_needed_fit_warns():
    assert phase_type_or_fit("service", Erlang(2, 1))[1] is False
    with pytest.warns(AccuracyWarning, match="not phase-type"):
        assert phase_type_or_fit("service", Lognormal(1, 0.5))[1] is True


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(-1), "mean must be above 0, got -1"),
        (lambda: Exponential("1"), "mean must be a number"),
        (lambda: Gamma(1, float("nan")), "scv"),
        (lambda: Lognormal(1, 0), "Deterministic"),
        (lambda: Erlang(2.5, 1), "whole number"),
        (lambda: Uniform(2, 1), "high must be above low"),
        (lambda: Empirical([]), "at least one"),
        (lambda: Empirical([1, -2]), r"samples\[1\] = -2"),
        (lambda: Histogram([0, 1], [1, 2]), "one number per bin"),
        (lambda: PhaseType([0.5, 0], -np.eye(2)), "sum to 1"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "defective"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 0"),
        (lambda: fit_phase_type(1, 0.3, "marie"), "at least 0.5"),
        (lambda: fit_phase_type(1, 1e-6), "Gamma"),
        (lambda: fit_phase_type(1, 2, "tims"), "did you mean 'tijms'"),
        (lambda: fit_phase_type(1, 2, "creemers", kappa=1), "kappa"),
        (lambda: as_law("service", stats.norm(5)), r"\[0, inf\)"),
        (lambda: as_law("service", stats.pareto(1.5)), "finite mean and variance"),
        (lambda: as_law("service", 3.0), "must be a law"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_higher_excess_moments_are_integrals_of_the_survival_function(law):
    for order, t in [(2, -1.0), (2, 0.0), (2, 1.2), (3, 2.5)]:
        expected = integral(law, lambda x, k=order, t=t: k * (x - t) ** (k - 1) * law.survival(x), t)
        assert law.excess(t, order) == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert law.excess([[np.inf, 1.2]], order=2).tolist() == [[0, pytest.approx(law.excess(1.2, 2))]]


def test_an_excess_moment_keeps_its_digits_where_the_binomial_terms_cancel():
    assert Exponential(2).excess(200, 4) == pytest.approx(24 * 16 * np.exp(-100), rel=1e-9)
    assert Erlang(400, 1).excess(1.1, 6) == pytest.approx(Erlang(400, 1).as_phase_type().excess(1.1, 6), 1e-8)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_transform_is_an_integral_of_the_survival_function(law):
    for s in (0.3, 0.5 + 2j):
        real, imaginary = (
            integral(law, lambda x, part=part, s=s: part(np.exp(-s * x)) * law.survival(x))
            for part in (np.real, np.imag)
        )
        assert law.transform(s) == pytest.approx(1 - s * (real + 1j * imaginary), abs=1e-7)
    assert law.transform([[0, 0.3]]).tolist() == [[1, pytest.approx(law.transform(0.3))]]
    assert isinstance(law.transform(1), float) and isinstance(law.transform(1 + 0j), complex)


@pytest.mark.parametrize("shape", [0.2, 1, 7.5, 3000])
def test_the_transform_by_quadrature_follows_any_oscillation(shape):
    s = np.array([1e-6, 1, 50, 1e6, 1j, 30j, 1e4j, 0.01 - 300j]) / shape
    shifted = as_law("law", stats.gamma(shape, loc=1e-300))  # a shift keeps it from becoming our own law
    assert shifted.transform(s) == pytest.approx((1 + s) ** -shape, abs=1e-11)


@pytest.mark.parametrize("s", [-1, -1e-9 + 1j, np.nan, complex(0, np.inf), "1"])
def test_a_bad_argument_of_the_transform_is_refused(s):
    with pytest.raises((ValueError, TypeError), match=r"\bs must"):
        Exponential(1).transform(s)
