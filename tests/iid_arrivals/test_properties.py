"""What must hold for any model, on seeded random ones."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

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
from qlib.iid_arrivals import IIDArrivalQueue, joint_transform, required_speed, simulate, solve

SEEDS = range(6)


def model(seed, unit=1.0):
    """Seeds 0 to 2 suit the transform."""
    rng = np.random.default_rng(seed)
    a, b, x = unit * rng.uniform(0.7, 1.5, 3)
    profile = Histogram(a * np.array([0, 1, 3]), rng.uniform(0.5, 1, 2))
    arrival, service, extras = [
        (Exponential(2 * a), Erlang(2, b), {"initial_workload": x}),
        (Erlang(2, 2 * a), Exponential(b), {"poisson_rate": 0.2 / unit}),
        (Exponential(2 * a), Exponential(b), {"balking_rate": 0.5 / unit}),
        (profile, Deterministic(b), {"initial_workload": x}),
        (profile, Empirical([b, x]), {"speed": [0.7, 1.6], "speed_changes": [a]}),
        (Uniform(0, 3 * a), Gamma(b, 0.4), {"joining": lambda w: w < x, "retrial_rate": 0.5 / unit}),
    ][seed]
    return IIDArrivalQueue(3, arrival, service, **extras), unit * rng.uniform(0.3, 3, 2)


def numbers(result, unit=1.0):
    table = result.to_frame().to_numpy() / [unit, unit**2, 1]
    return np.column_stack([table, result.wait_cdf(0.8 * unit)])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_time_unit_only_rescales(seed):
    def answers(unit):
        queue, times = model(seed, unit)
        results = [
            solve(queue, times, method, tolerance=0.05)
            for method in ["lattice", "transform"][: 1 + (seed < 3)]
        ]
        return np.array([numbers(result, unit) for result in (*results, simulate(queue, times, 200))])

    plain = answers(1.0)
    assert answers(1e-6) == pytest.approx(plain, abs=1e-7)
    assert answers(1e6) == pytest.approx(plain, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_decision_and_the_transform_rescale(unit):
    def answers(scale):
        queue, times = model(0, scale)
        speed = required_speed(replace(queue, initial_workload=0), times, 0.5 * scale, tolerance=0.2)
        return [speed, *joint_transform(queue, 0.3 / scale, 0.7 / scale)]

    assert answers(unit) == pytest.approx(answers(1.0))


@pytest.mark.parametrize("seed", SEEDS)
def test_distributions_rise_match_their_mean_and_agree_with_simulation(seed):
    queue, times = model(seed)
    result, simulated = solve(queue, times, tolerance=1e-2), simulate(queue, times, seed=seed)
    levels = np.linspace(0, 25, 10_001)
    cdf = result.workload_cdf(levels)
    assert cdf.min() >= 0 and cdf.max() <= 1 and np.diff(cdf).min() >= -1e-12
    assert np.trapezoid(1 - cdf, levels) == pytest.approx(result.mean_workload, abs=2e-3)
    assert np.abs(cdf - simulated.workload_cdf(levels)).max() < 0.015
    assert 0 < simulated.half_width["workload_cdf"](levels).max() <= 1.001 * simulated.cdf_error.max()
    for name in result.errors:
        width = simulated.half_width[name]
        assert (np.abs(getattr(result, name) - getattr(simulated, name)) <= 2 * width + 1e-9).all()


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_more_speed_or_fewer_customers_never_lengthen_the_wait(seed):
    queue, times = model(seed)
    own, faster, fewer = (
        solve(each, times, tolerance=1e-2).mean_workload
        for each in (queue, replace(queue, speed=1.3 * queue.speed), replace(queue, customers=2))
    )
    assert (faster < own).all() and (fewer < own).all()


def test_work_is_conserved():
    """What has come is either still there or was done while the server was busy."""
    queue = IIDArrivalQueue(6, Uniform(0, 4), Gamma(0.9, 0.7), poisson_rate=0.2)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    result = solve(queue, [*(1.5 + 1.5 * nodes), 3], tolerance=1e-3)
    done = 1.5 * weights @ (1 - result.empty_probability[:-1])
    assert result.mean_workload[-1] + done == pytest.approx(0.9 * (6 * 3 / 4 + 0.2 * 3), abs=1e-4)


def test_the_intervals_cover_about_95_percent():
    queue = IIDArrivalQueue(4, Exponential(2), Erlang(3, 1))
    exact, samples = solve(queue, 2), [simulate(queue, 2, 1000, seed) for seed in range(300)]
    for name in exact.errors:
        misses = [abs(getattr(each, name) - getattr(exact, name)) > each.half_width[name] for each in samples]
        assert 0.02 <= np.mean(misses) <= 0.09


@pytest.mark.parametrize("unit", [1 / 60, 1 / 7])
def test_ties_do_not_depend_on_the_unit(unit):
    def answers(unit):
        arrivals, service = (Empirical(unit * np.array(values)) for values in ([0, 5, 20], [5, 10, 15]))
        queue, times = IIDArrivalQueue(3, arrivals, service, 5 * unit), unit * np.array([5, 15, 20, 35])
        waits = unit * np.array([0, 5, 10, 15])
        return [own.wait_cdf(waits) for own in (solve(queue, times, tolerance=1e-3), simulate(queue, times))]

    exact, simulated = answers(1.0)
    assert np.array(answers(unit)) == pytest.approx(np.array([exact, simulated]), abs=1e-9)
    assert simulated == pytest.approx(exact, abs=0.015)


def test_a_threshold_that_rounding_decides_is_not_silent():
    queue = IIDArrivalQueue(6, Deterministic(0), Deterministic(1 / 7), joining=lambda w: w <= 3 / 7)
    for method in (solve, simulate):
        with pytest.warns(AccuracyWarning, match="move the threshold"):
            method(queue, 0)
        moved = replace(queue, joining=lambda w: w <= 3.5 / 7)
        assert method(moved, 0).mean_workload == pytest.approx(4 / 7)


def test_a_strict_level_does_not_step_over_the_least_speed():
    queue = IIDArrivalQueue(15, Histogram([0, 60, 120, 180], [3, 8, 4]), Deterministic(10))
    speed = required_speed(queue, [60, 120, 180], 10, 0.999)
    assert speed == pytest.approx(3.33, rel=0.005)
    seen = simulate(replace(queue, speed=speed), 120, 200_000)
    assert abs(seen.wait_cdf(10) - 0.999) < 2 * seen.half_width["wait_cdf"](10)


def test_a_heavy_tail_warns_that_the_intervals_are_too_narrow():
    with pytest.warns(AccuracyWarning, match="variances are too narrow"):
        simulate(IIDArrivalQueue(5, Exponential(1), Lognormal(1, 10)), 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_quantiles_invert_the_distribution(seed):
    queue, times = model(seed)
    levels = np.array([0, 0.5, 0.8])
    for result in (solve(queue, times, tolerance=0.05), simulate(queue, times, 500)):
        for row, waits in enumerate(result.wait_quantile(levels)):
            assert (result.wait_cdf(waits + 1e-9)[row] >= levels - 1e-9).all()
            assert (result.wait_cdf(waits - 1e-5)[row] <= levels).all()
        assert result.wait_quantile(0.5).shape == (2,) and np.isinf(result.wait_quantile(1)).all()


def test_a_quantile_beyond_the_runs_warns():
    with pytest.warns(AccuracyWarning, match="too far out"):
        simulate(*model(0), 500).wait_quantile(0.999)


def test_what_can_happen_has_an_interval_though_no_run_shows_it():
    widths = simulate(IIDArrivalQueue(40, Exponential(1), Exponential(1)), [0, 5, 500], 1000).half_width
    for name in ("mean_workload", "workload_variance", "empty_probability"):
        assert widths[name][0] == 0 and widths[name][1:].min() > 0


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.parametrize("level", [None, 0.6])
def test_no_slower_speed_meets_the_target(seed, level):
    queue, times = model(seed)
    speed = required_speed(queue, times, 0.7, level, tolerance=0.05)

    def meets(factor):
        result = simulate(replace(queue, speed=factor * speed), times, 20_000)
        return (
            result.wait_cdf(0.7) >= level if level else result.mean_workload <= 0.7 * factor * speed
        ).all()

    factors = [0.2, 0.4, 0.6, 0.8, 0.96, 1.04, 1.5]
    assert [meets(factor) for factor in factors] == [factor > 1 for factor in factors]


def test_with_balking_a_slower_server_may_do_better(monkeypatch):
    """From the speed 1 on, a second customer joins. The lattice is slow here, so a closed form stands in."""

    def closed_form(queue, times, tolerance=None):
        speed = queue.speed[0]
        mean = np.array([0.75 * max(2 - speed, 0) + (speed >= 1) + 0.5])
        return SimpleNamespace(mean_workload=mean, errors={"mean_workload": 0 * mean})

    queue = IIDArrivalQueue(2, Empirical([0, 1]), Deterministic(2), joining=lambda w: w <= 1)
    for own in (replace(queue, speed=0.9), replace(queue, speed=1.1)):
        assert simulate(own, 1).mean_workload == pytest.approx(closed_form(own, 1).mean_workload, 0.01)
    monkeypatch.setattr("qlib.iid_arrivals.decisions.solve", closed_form)
    assert required_speed(queue, 1, 1.5) == pytest.approx(8 / 9, rel=0.006)
