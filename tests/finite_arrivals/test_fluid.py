"""sympy's forms against the recursion, and the recursion against the integrated area."""

import numpy as np
import pytest
import sympy as sp

from qlib.distributions import Exponential
from qlib.finite_arrivals import PATTERNS, FiniteQueue, pattern, solve, symbolic


def fluid(name, customers, rate):
    gaps = [Exponential(mean) for mean in pattern(name, customers - 1, 1 / rate)]
    return solve(FiniteQueue(gaps, Exponential(1)), "fluid")


@pytest.mark.parametrize("customers", [2, 3, 4, 7, 10, 41])
@pytest.mark.parametrize("name", PATTERNS)
def test_the_closed_forms_in_every_case(name, customers):
    if name in PATTERNS[3:] and customers % 2:
        with pytest.raises(ValueError, match="even number"):
            symbolic.fluid_forms(name, customers, 3)
        return
    for rate in [0.04, 2, 3.7] + ([0.31, 0.5, 0.77, 0.99, 1, 1.13, 1.5, 1.9] if name in PATTERNS[:3] else []):
        result, forms = fluid(name, customers, rate), symbolic.fluid_forms(name, customers, rate)
        assert (result.makespan, result.time_in_system) == pytest.approx(tuple(map(float, forms)), rel=1e-12)


@pytest.mark.parametrize("servers", [1, 3])
def test_time_in_system_is_the_area_between_the_curves(servers):
    gaps, service = np.random.default_rng(1).uniform(0.1, [[1], [3]], (2, 12))
    result = solve(FiniteQueue(map(Exponential, gaps[1:]), map(Exponential, service), servers), "fluid")
    departures = np.append(0, np.sort(result.arrival_times + result.waiting + service))
    above = np.trapezoid([*range(1, 13), 12], [*result.arrival_times, result.makespan])
    assert result.time_in_system == pytest.approx((above - np.trapezoid(range(13), departures)) / 12)


@pytest.mark.parametrize("customers", [3, 6, 7, 100])
def test_the_general_threshold_is_where_the_recursions_cross(customers):
    rate = float(symbolic.threshold(customers, general=True))
    constant, decreasing = (fluid(name, customers, rate).time_in_system for name in PATTERNS[:2])
    assert constant == pytest.approx(decreasing, rel=1e-12)
    assert 1 < symbolic.threshold(customers) < symbolic.threshold()


def test_the_orderings_are_proved_and_false_ones_are_not():
    assert [name for name, proved in symbolic.orderings().items() if not proved] == []
    for false in (symbolic.M - 3, symbolic.lam - 1, -symbolic.M, sp.S.Zero):
        assert not symbolic.is_positive(false)
