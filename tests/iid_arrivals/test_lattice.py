"""The lattice against exact methods, above all where nothing lies on a grid."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from notebooks.iid_arrivals.references import markov_chain, order_statistics, order_statistics_cdf
from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Histogram,
    Lognormal,
    Uniform,
)
from qlib.iid_arrivals import IIDArrivalQueue, simulate, solve

ONE, DAY = Exponential(1), Uniform(0, 8)


def assert_honest(result, truth):
    true = np.abs(result.to_frame().to_numpy().T - truth)
    assert (true <= np.array(list(result.errors.values())) + 1e-10).all()


def awkward(rng, service, **extras):
    """A profile with random edges; times at random, at its kinks, at their echoes and just beside them."""
    edges = np.cumsum(rng.uniform(0.5, 2, 3))
    queue = IIDArrivalQueue(3, Histogram(edges, rng.uniform(0.1, 1, 2)), service, **extras)
    return queue, [*rng.uniform(0, 6, 2), *edges, edges[1] + service.mean, edges[2] - 1e-3, edges[0] + 1e-3]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore:the distribution function may be off")
def test_errors_are_honest_for_discrete_service(seed):
    rng = np.random.default_rng(seed)
    service = Empirical(rng.uniform(0.3, 1.8, 1 + seed % 2 * 2))
    queue, times = awkward(rng, service, initial_workload=rng.uniform(0, 2) * (seed % 4 == 0))
    result = solve(queue, times, tolerance=1e-2)
    assert_honest(result, order_statistics(queue, times))
    levels = [*np.linspace(0, 4, 23), *service.values]
    truth = [order_statistics_cdf(queue, time, levels) for time in times]
    assert (np.abs(result.workload_cdf(levels) - truth).max(axis=1) <= result.cdf_error + 1e-10).all()


@pytest.mark.parametrize(
    "extras",
    [
        {},
        {"initial_workload": math.sqrt(2)},
        {"speed": [0.7, 1.9, 1.1], "speed_changes": [math.sqrt(2), math.pi]},
        {"speed": [1, 0, 2], "speed_changes": [2.1, 3.3], "poisson_rate": 0.2},
    ],
)
def test_errors_are_honest_for_exponential_service(extras):
    queue, times = awkward(np.random.default_rng(len(extras)), ONE, **extras)
    assert_honest(solve(queue, times, tolerance=1e-2), markov_chain(queue, times))


def test_a_distribution_function_that_misses_the_tolerance_warns():
    queue, times = awkward(np.random.default_rng(1), Empirical([0.4142, 1.732]))
    result = solve(queue, times, tolerance=1e-2)
    with pytest.warns(UserWarning, match="cdf_error"):
        result.wait_cdf(1)


def test_times_off_the_grid_lose_no_accuracy():
    times = [math.pi, math.e, 4 - 1e-5, 4, 4 + 1e-5, 1e-3, 1, 2, 2 - 1e-6]
    for service, reference in ((Deterministic(1), order_statistics), (ONE, markov_chain)):
        queue = IIDArrivalQueue(4, Histogram([0, 1, 4], [2, 1]), service, 1)
        result, truth = solve(queue, times), reference(queue, times)
        assert_honest(result, truth)
        assert pytest.approx(truth, abs=1e-6) == result.to_frame().to_numpy().T


def test_a_wholly_discrete_model_is_exact_with_its_ties():
    queue, times = IIDArrivalQueue(3, Empirical([0, 1, 2.5]), Empirical([0, 0.5, 2]), 1), [0, 1, 1.3, 2.5, 3]
    result = solve(queue, times)
    assert pytest.approx(order_statistics(queue, times), abs=1e-7) == result.to_frame().to_numpy().T
    levels = [0.2, 0.5, 0.7, 1, 2]
    truth = np.array([order_statistics_cdf(queue, time, levels) for time in times])
    assert result.workload_cdf(levels) == pytest.approx(truth, abs=1e-7)


@pytest.mark.filterwarnings("ignore:the distribution function may be off")
def test_many_small_atoms_after_an_initial_workload_need_no_fine_lattice():
    service = Empirical(np.random.default_rng(0).gamma(2, 0.5, 40))
    queue, times = IIDArrivalQueue(2, Histogram([0, 2, 4], [1, 2]), service, 0.777), [0, 0.5, 4]
    result = solve(queue, times, tolerance=3e-2)
    truth = [order_statistics_cdf(queue, time, 0)[0] for time in times]
    assert (np.abs(result.empty_probability - truth) <= result.errors["empty_probability"]).all()
    assert result.workload_cdf([0.776, 0.777])[0] == pytest.approx([0, 1])


def test_a_jump_that_no_grid_resolves_warns():
    queue = IIDArrivalQueue(1, Deterministic(0), Empirical([1, math.sqrt(2)]))
    with pytest.warns(AccuracyWarning, match="share no coarse grid"):
        result = solve(queue, math.sqrt(2))
    assert 0.01 < 1 - result.empty_probability[0] <= result.errors["empty_probability"][0]


def test_all_features_against_independent_values():
    queue = IIDArrivalQueue(10, DAY, Erlang(2, 1), 1, 0.5, Exponential(0.5), 0.3)
    row = solve(queue, 6).to_frame().to_numpy()[0]
    assert row == pytest.approx([2.093945973, 2.165328242, 0.058100944], abs=1e-6)


@pytest.mark.parametrize(
    "law", [Gamma(1, 3), Lognormal(1, 6), stats.lomax(3.5, scale=2.5), Uniform(0.3, 1.77)]
)
def test_one_customer_by_quadrature_whatever_the_tail(law):
    queue = IIDArrivalQueue(1, Uniform(0, 4), law)
    service, time = queue.service, 2.7

    def integral(function):
        return integrate.quad(function, 0, time, points=[0.3, 1.77], epsabs=1e-11)[0] / 4

    mean = integral(service.excess)
    square = time / 4 * service.moment(2) - integral(lambda age: 2 * (time - age) * service.excess(age))
    truth = [[mean], [square - mean**2], [1 - integral(service.survival)]]
    assert_honest(solve(queue, time, tolerance=1e-3), truth)


def test_balking_against_theorem_6_1_and_an_early_rush():
    queue, times = IIDArrivalQueue(3, ONE, ONE, balking_rate=1), [0.03, 6.1]
    truth = solve(queue, times, "transform").to_frame().to_numpy().T
    assert_honest(solve(queue, times, "lattice", tolerance=1e-4), truth)


def test_joining_only_an_idle_server_is_a_loss_system():
    """With retrials, two customers make a Markov chain on (to come, in orbit, busy)."""
    queue = IIDArrivalQueue(2, ONE, ONE, joining=lambda w: w == 0, retrial_rate=0.5)
    states = ["200", "101", "100", "011", "010", "001", "000"]
    moves = {
        "200 101": 2,
        "101 100": 1,
        "101 011": 1,
        "100 001": 1,
        "011 010": 1,
        "010 001": 0.5,
        "001 000": 1,
    }
    rates = np.array([[moves.get(f"{a} {b}", 0) for b in states] for a in states], float)
    rates -= np.diag(rates.sum(axis=1))
    law = integrate.solve_ivp(lambda _, p: p @ rates, (0, 2), np.eye(7)[0], rtol=1e-11, atol=1e-13).y[:, -1]
    busy = law[1::2].sum()
    assert_honest(solve(queue, 2, tolerance=2e-2), [[busy], [2 * busy - busy**2], [1 - busy]])


def test_a_threshold_is_met_whatever_the_rounding():
    queue = IIDArrivalQueue(6, Deterministic(0), Deterministic(0.1), joining=lambda w: w <= 0.3)
    assert solve(queue, 0).mean_workload == pytest.approx(0.4)
    assert simulate(queue, 0, 2).mean_workload == pytest.approx(0.4)


def test_a_constant_joining_probability_thins_the_service():
    thinned = IIDArrivalQueue(3, DAY, Empirical([0, 1], [0.6, 0.4]))
    queue = IIDArrivalQueue(3, DAY, Deterministic(1), joining=lambda w: 0.4)
    assert_honest(solve(queue, [2.2, 8], tolerance=1e-4), order_statistics(thinned, [2.2, 8]))


@pytest.mark.filterwarnings("ignore:the distribution function may be off")
def test_everything_at_once_against_simulation():
    queue = IIDArrivalQueue(
        *(4, Histogram([0, 1, 3], [1, 1]), Uniform(0.5, 1.5), 0.5, 0.3, Deterministic(0.5)),
        joining=lambda w: 1.0 if w < 1.2 else 0.3,
        retrial_rate=0.5,
        speed=[0, 2, 1],
        speed_changes=[0.5, 2],
    )
    exact, simulated = solve(queue, [0.25, 1.7, 3], tolerance=1e-2), simulate(queue, [0.25, 1.7, 3], 50_000)
    for name in exact.errors:
        width = simulated.half_width[name]
        assert (np.abs(getattr(exact, name) - getattr(simulated, name)) <= 2 * width + 1e-9).all()
    assert exact.wait_cdf([0.3, 0.9]) == pytest.approx(simulated.wait_cdf([0.3, 0.9]), abs=0.01)


def test_the_distribution_of_a_transform_result():
    result = solve(IIDArrivalQueue(1, ONE, Exponential(0.5)), [1.5, 0], tolerance=1e-4)
    busy, levels = math.exp(-1.5) - math.exp(-3), np.array([0, 0.123, 2])
    assert result.algorithm == "transform"
    truth = np.array([1 - busy * np.exp(-2 * levels), np.ones(3)])
    assert result.workload_cdf(levels) == pytest.approx(truth, abs=1e-5)
    assert result.workload_cdf(1).shape == (2,)
