"""Each search against exhaustive search on seeded cases. The monotonicity that it assumes is checked too."""

import numpy as np
import pytest

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Deterministic, Exponential, Gamma, Lognormal, fit_phase_type
from qlib.finite_arrivals import FiniteQueue, best_zones, least_service_rate, simulate, solve, staff


def problem(seed, speed=1.0):
    rng = np.random.default_rng(seed)
    gaps = [Gamma(mean, rng.choice([0.5, 1, 2])) for mean in rng.uniform(0.05, 1.5, rng.integers(3, 9))]
    return FiniteQueue(gaps, fit_phase_type(3 / speed, rng.uniform(0.4, 2)), int(rng.integers(1, 3))), rng


def measures(result):
    return [result.mean_wait, result.makespan, 1 - result.wait_cdf(0.5)]


def targets(limits):
    return [{"mean_wait": limits[0]}, {"makespan": limits[1]}, {"wait": 0.5, "service_level": 1 - limits[2]}]


@pytest.mark.parametrize("runs", [None, 500])
@pytest.mark.parametrize("seed", range(6))
def test_staff_equals_a_scan_of_all_numbers(seed, runs):
    queue, rng = problem(seed)
    staffed = map(queue.with_servers, range(1, queue.customers + 1))
    table = np.array([measures(simulate(own, runs) if runs else solve(own)) for own in staffed])
    assert (np.diff(table, axis=0) <= 1e-12).all()
    limits = table[-1] + rng.uniform(0.05, 0.9, 3) * (table[0] - table[-1])
    for column, target in enumerate(targets(limits)):
        assert staff(queue, **target, runs=runs).servers == 1 + np.argmax(table[:, column] <= limits[column])


@pytest.mark.parametrize("seed", range(4))
def test_the_least_rate_equals_a_scan_of_rates(seed):
    speeds, pick = np.geomspace(0.3, 5, 12), 3 + seed
    table = np.array([measures(solve(problem(seed, speed)[0])) for speed in speeds])
    assert (np.diff(table, axis=0) < 0).all()
    for target in targets(table[pick]):
        assert least_service_rate(problem(seed)[0], **target) == pytest.approx(speeds[pick] / 3, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_zones_equal_a_scan_of_whole_queues(seed):
    rng = np.random.default_rng(seed)
    passengers, walk, cost, costs = int(rng.integers(5, 14)), rng.uniform(0.3, 3), rng.uniform(1, 9), []
    for zones in range(1, passengers + 1):
        costs.append(0.0)
        for size in map(len, np.array_split(range(passengers), zones)):
            zone = solve(FiniteQueue([Exponential(walk / k) for k in range(size - 1, 0, -1)], Exponential(1)))
            costs[-1] += cost * zone.mean_wait * size / passengers + zone.makespan + walk / size
    plan = best_zones(passengers, walk, Exponential(1), wait_cost=cost)
    assert (plan.zones, plan.cost, plan.error) == (1 + np.argmin(costs), pytest.approx(min(costs)), 0)


@pytest.mark.parametrize("decision", [staff, least_service_rate])
def test_a_target_finer_than_the_simulation_is_refused(decision):
    with pytest.raises(OutOfReach, match="finer than a simulation"):
        decision(FiniteQueue(Exponential(1), Lognormal(1, 1), customers=20), 1, 0.9999999)


def test_few_runs_warn_and_a_wait_that_never_occurred_has_an_interval():
    queue = FiniteQueue(Deterministic(12), Exponential(1), customers=3)
    with pytest.warns(AccuracyWarning, match="runs=30 .* too narrow"):
        simulate(queue, 30)
    exact, sample = solve(queue), simulate(queue, 1000)
    assert sample.mean_wait == 0
    for name in ("mean_wait", "wait_variance", "waiting", "waiting_variances", "mean_found"):
        assert np.all(getattr(exact, name) <= sample.half_width[name] + 1e-15)
