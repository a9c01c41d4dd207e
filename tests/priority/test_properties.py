"""What must hold for any queue, over seeded random ones."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib.distributions import Erlang, PhaseType
from qlib.priority import PriorityQueue, busy_period, simulate, solve, staff

METHODS = ("exact", "ava1", "ava2", "williams")


def random_queue(seed, unit=1.0, loads=(0.3, 0.97)):
    rng = np.random.default_rng(seed)
    phases, servers, classes = rng.integers(1, [4, 6, 5])
    moves = rng.random((phases, phases)) * (rng.random((phases, phases)) < 0.6)
    generator = moves - np.diag(moves.sum(axis=1) + 10 ** rng.uniform(-1, 0.5, phases))
    law = PhaseType(rng.dirichlet(np.ones(phases)), generator / unit)
    shares = rng.random(classes) * (rng.random(classes) < 0.8)
    shares[rng.integers(classes)] += 0.2
    rates = shares / shares.sum() * rng.uniform(*loads) * servers / law.mean
    return PriorityQueue(rates, servers, law, rng.choice([0, rng.random()]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_change_of_unit_only_rescales(seed, unit):
    def numbers(unit):
        queue = random_queue(seed, unit, (0.5, 0.85))
        results = [solve(queue, method) for method in METHODS] + [simulate(queue, 50_000)]
        results.append(
            solve(queue, "ava1", scale_service=True, interpolate_classes=True, support_scvs=[0.5, 1, 2])
        )
        best = staff(queue, queue.service.mean, 0.9, mean_wait=0.3 * queue.service.mean, upgrade_step=0.1)
        parts = [[best.servers, best.upgrade_probability], np.divide(busy_period(queue), [unit, unit**2])]
        for result in results:
            parts += [result.mean_wait / unit, result.conditional_second_moment / unit**2]
            parts += [result.wait_cdf(unit), result.wait_quantile(0.95) / unit]
        return np.concatenate(parts)

    assert_allclose(numbers(unit), numbers(1.0), 1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_distributions_rise_and_quantiles_invert_them(seed):
    queue = random_queue(seed)
    for method in METHODS:
        result = solve(queue, method)
        values = result.wait_cdf(np.linspace(0, 10 * result.conditional_mean.max(), 30))
        assert (values >= 0).all() and (values <= 1).all() and (np.diff(values) > -1e-10).all()
        level = 1 - result.delay_probability / 50
        assert_allclose(result.wait_cdf(result.wait_quantile(level)).diagonal(), level, 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_order_conservation_and_more_servers(seed):
    queue = random_queue(seed)
    result, more = solve(queue), solve(replace(queue, servers=queue.servers + 1))
    plain = solve(replace(queue, arrival_rates=queue.arrival_rates.sum()))
    assert_allclose(np.average(result.mean_wait, weights=queue.arrival_rates), plain.mean_wait, 1e-9)
    assert_allclose(solve(replace(queue, upgrade_probability=1)).mean_wait, plain.mean_wait[0], 1e-9)
    times = queue.service.mean * np.array([0, 0.3, 3])
    assert (more.mean_wait < result.mean_wait).all() and (
        more.wait_cdf(times) >= result.wait_cdf(times)
    ).all()
    assert (np.diff(result.wait_cdf(times), axis=0) < 1e-10).all()


def errors_in_half_widths(queue, exact, customers, seed):
    result, time, level = (
        simulate(queue, customers, seed),
        exact.conditional_mean[0],
        1 - exact.delay_probability / 4,
    )
    errors = {
        name: (getattr(result, name) - getattr(exact, name)) / result.half_width[name]
        for name in ("delay_probability", "mean_wait", "conditional_mean", "conditional_second_moment")
    }
    for name, at in (("wait_cdf", time), ("wait_quantile", level)):
        errors[name] = (getattr(result, name)(at) - getattr(exact, name)(at)) / result.half_width[name](at)
    return errors


@pytest.mark.parametrize("seed", range(12))
def test_simulation_agrees(seed):
    queue = random_queue(seed, loads=(0.5, 0.85))
    errors = errors_in_half_widths(queue, solve(queue), 500_000, seed)
    assert np.abs(np.hstack(list(errors.values()))).max() < 2


def test_intervals_cover_95_percent():
    queue = PriorityQueue([0.6, 0, 0.8], 2, Erlang(2, 1), 0.2)
    exact = solve(queue)
    runs = [errors_in_half_widths(queue, exact, 60_000, seed) for seed in range(200)]
    for name in runs[0]:
        assert 0.9 <= np.mean([np.abs(run[name]) <= 1 for run in runs]) <= 0.985, name
