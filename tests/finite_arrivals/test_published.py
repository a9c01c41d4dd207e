"""The printed equations, term by term, against the sweeps that `solve` runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Deterministic, Empirical, Exponential, Gamma, Lognormal, Uniform
from qlib.finite_arrivals import FiniteQueue, pattern, published, solve

ONE = Exponential(1)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    "gap",
    [Exponential(7), Deterministic(7), Empirical([0, 20]), Gamma(7, 2), Lognormal(7, 1), Uniform(2, 9)],
    ids=repr,
)
def test_every_printed_case_equals_solve(gap, servers):
    means = pattern("decreasing", 6, 10) if servers == 1 else np.full(6, 25)
    result = solve(FiniteQueue(gap, map(Exponential, means), servers))
    printed, stable = (
        published.found_probabilities(gap, 1 / means, servers, how) for how in ("printed", "stable")
    )
    assert_allclose(printed, stable, atol=1e-7)
    assert_allclose(stable[-1], result.found(6), atol=1e-14)
    assert_allclose(published.mean_waits(printed, 1 / means, servers), result.waiting, rtol=1e-6)
    steps = [published.transition_probability(i, 4, gap, 1 / means[:5], servers) for i in range(6)]
    assert sum(steps) == pytest.approx(1, abs=1e-8)


def test_equation_4_term_by_term():
    gaps, rates = list(map(Exponential, pattern("increasing_decreasing", 30))), 1 / pattern("decreasing", 31)
    found = published.found_probabilities(gaps, rates, method="printed")
    assert_allclose(found, published.found_probabilities(gaps, rates), atol=1e-14)


def test_partial_fractions_agree_at_80_digits_and_warn_at_16():
    gap, rates = Deterministic(1), 1 / (1 + 0.001 * np.arange(12))
    stable = published.found_probabilities(gap, rates)
    assert_allclose(
        published.found_probabilities(gap, rates, method="printed", digits=80), stable, atol=1e-14
    )
    with pytest.warns(AccuracyWarning, match="cancel"):
        assert np.abs(published.found_probabilities(gap, rates, method="printed") - stable).max() > 1


def test_the_fluid_formulas():
    gaps, services = np.random.default_rng(1).uniform(0, 2, (2, 20))
    arrivals = np.cumsum([0, *gaps[1:]])
    ends = [max(arrivals[i] + services[i : m + 1].sum() for i in range(m + 1)) for m in range(20)]
    assert_allclose(published.fluid_departures(gaps[1:], services), ends)
    area = np.trapezoid([*range(1, 21), 20], [*arrivals, ends[-1]]) - np.trapezoid(range(21), [0, *ends])
    assert published.fluid_time_in_system(gaps[1:], services) == pytest.approx(area / 20)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: published.transition_probability(3, 1, ONE, 1), ValueError, r"i must .* \[0, 2\]"),
        (lambda: published.transition_probability(1, 2, ONE, [1, 2]), ValueError, "at least 3"),
        (lambda: published.transition_probability(1, 1, ONE, 0), ValueError, "service_rates must be above 0"),
        (lambda: published.transition_probability(1, 1, 2.0, 1), TypeError, "gap must be a law"),
        (lambda: published.transition_probability(1, 1, Deterministic(1), 1), ValueError, "equal ones"),
        (lambda: published.found_probabilities(ONE, [1, 2], servers=2), ValueError, "one service rate"),
        (lambda: published.found_probabilities(ONE, 1), ValueError, "how many customers"),
        (lambda: published.found_probabilities(ONE, [1, 2], digits=50), ValueError, "digits=50 is for"),
        (lambda: published.found_probabilities(ONE, [1] * 401, method="printed"), OutOfReach, "use solve"),
        (lambda: published.found_probabilities(ONE, [1] * 5001), OutOfReach, "use solve"),
        (lambda: published.mean_waits([[1, 0]], 1), ValueError, "found must be square"),
        (lambda: published.fluid_departures([-1], 1), ValueError, "mean_gaps"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
