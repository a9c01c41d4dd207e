"""The two-moment recursion with random gaps."""

import numpy as np
import pytest
from scipy import stats

from qlib import OutOfReach, appointments
from qlib.distributions import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
    fit_phase_type,
)
from qlib.finite_arrivals import FiniteQueue, solve
from tests.finite_arrivals.test_properties import random_queue


def test_fixed_gaps_give_the_appointment_papers_algorithm():
    laws, gaps = [Lognormal(10, 0.5), Gamma(20, 2), Uniform(0, 9), Exponential(8)], [12, 0, 25]
    ours = solve(FiniteQueue(map(Deterministic, gaps), laws), "two_moment")
    theirs = appointments.solve(appointments.AppointmentQueue(laws), gaps, "phase_type")
    assert np.allclose([ours.waiting, ours.waiting_variances], [theirs.waiting, theirs.waiting_variances])


@pytest.mark.parametrize("gap", [Exponential(1), Gamma(1, 3), Lognormal(1, 1), Empirical([0, 3])], ids=repr)
@pytest.mark.parametrize("scv", [0.3, 2])
def test_two_customers_are_exact(gap, scv):
    queue = FiniteQueue(gap, fit_phase_type(1.2, scv), customers=2)
    ours, exact = solve(queue, "two_moment"), solve(queue)
    for name in ("mean_wait", "wait_variance", "delay_probability", "makespan", "utilisation"):
        assert getattr(ours, name) == pytest.approx(getattr(exact, name), rel=1e-4)
    assert ours.wait_cdf([0, 1]) == pytest.approx(exact.wait_cdf([0, 1]), abs=1e-4)
    assert ours.wait_quantile(0.9, 2) == pytest.approx(exact.wait_quantile(0.9, 2), rel=1e-3)


def test_the_recursion_by_scipys_quadrature():
    gap, wait, square = stats.lognorm(0.8), 0, 0
    for _ in range(4):
        moments = wait + 1, square - wait**2 + 0.5
        wait, square = (
            gap.expect(lambda x, k=k, moments=moments: appointments.published.excess_moments(*moments, x)[k])
            for k in (0, 1)
        )
    ours = solve(FiniteQueue(gap, Lognormal(1, 0.5), customers=5), "two_moment")
    assert [ours.waiting[-1], ours.wait_moment(2, 5)] == pytest.approx([wait, square], rel=1e-5)


@pytest.mark.parametrize(("scv", "bound"), [(0.4, 0.035), (1, 0.035), (2, 0.1)])
def test_its_error_for_40_customers(scv, bound):
    for gap in (Gamma(mean, own) for mean in (0.8, 1.2, 3) for own in (0.25, 1)):
        queue = FiniteQueue(gap, fit_phase_type(1, scv), customers=40)
        assert solve(queue, "two_moment").mean_wait == pytest.approx(solve(queue).mean_wait, rel=bound)


def test_fixed_service_one_customer_and_refusals():
    pair = solve(FiniteQueue(Exponential(1), Deterministic(1), customers=2), "two_moment")
    assert pair.waiting[1] == pytest.approx(np.exp(-1), rel=1e-3)
    assert solve(FiniteQueue([], Gamma(2, 3)), "two_moment").makespan == 2
    for call in (
        lambda: pair.found(2),
        lambda: pair.makespan_cdf(1),
        lambda: pair.wait_moment(3),
        lambda: solve(FiniteQueue(Exponential(1), Exponential(1), 2, 5), "two_moment"),
    ):
        with pytest.raises(OutOfReach, match="two_moment.*simulate"):
            call()


@pytest.mark.parametrize("gap", [Deterministic(0.3), Empirical([0.3, 1])], ids=repr)
def test_a_departure_at_the_instant_of_an_arrival_delays_nobody(gap):
    result = solve(FiniteQueue(gap, Deterministic(0.1 + 0.2), customers=5), "two_moment")
    assert (result.delay_probability, result.mean_wait) == (0, 0)


@pytest.mark.parametrize("seed", range(8))
def test_random_queues_agree_with_sampling_from_each_fit(seed):
    """The same recursion by Monte Carlo, with neither the excess formulas nor the quadrature."""
    queue, rng, size = random_queue(seed, servers=1), np.random.default_rng(seed), 50_000
    ours = solve(queue, "two_moment")
    for index, (gap, service) in enumerate(zip(queue.gaps[:5], queue.service, strict=False)):
        mean = ours.waiting[index] + service.mean
        stay = fit_phase_type(mean, (ours.waiting_variances[index] + service.variance) / mean**2)
        waits = np.maximum(stay.sample(size, rng) - gap.sample(size, rng), 0)
        for order in (1, 2):
            error = ours.wait_moment(order, index + 2) - np.mean(waits**order)
            assert abs(error) < 4 * stats.sem(waits**order) + 10 * mean**order / size
    scaled = solve(random_queue(seed, 1e6, servers=1), "two_moment")
    assert scaled.waiting / 1e6 == pytest.approx(ours.waiting, rel=1e-6)
