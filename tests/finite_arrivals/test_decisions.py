"""Capacity, pooling, job orders and zones."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, Uniform
from qlib.finite_arrivals import (
    PATTERNS,
    FiniteQueue,
    best_order,
    best_zones,
    compare_pooling,
    evaluate_order,
    least_service_rate,
    pattern,
    simulate,
    solve,
    staff,
)


def exponentials(means):
    return [Exponential(mean) for mean in means]


@pytest.mark.parametrize("count", [0, 1, 2, 6, 7])
def test_patterns_are_permutations_with_the_stated_mean(count):
    for name in PATTERNS[1:]:
        means = pattern(name, count, 3)
        assert_allclose(np.sort(means), np.arange(1, count + 1) * 6 / (count + 1))
        slopes = np.sign(np.diff(means))
        assert (np.diff(slopes if name.startswith("decreasing") else -slopes) >= 0).all()


@pytest.mark.parametrize("servers", [1, 3])
def test_the_least_rate_just_meets_each_target(servers):
    def at(rate):
        return FiniteQueue(Uniform(0, 2), Exponential(1 / rate), servers, 25)

    queue = at(1)
    assert solve(at(least_service_rate(queue, mean_wait=0.7))).mean_wait == pytest.approx(0.7)
    assert solve(at(least_service_rate(queue, makespan=60))).makespan == pytest.approx(60)
    rate = least_service_rate(queue, wait=1, service_level=0.9, makespan=60)
    assert solve(at(rate)).wait_cdf(1) == pytest.approx(0.9)


def test_the_least_rate_keeps_the_shape_of_the_services():
    def at(rate):
        return FiniteQueue(Exponential(1), [Erlang(2, mean) for mean in pattern("increasing", 9, 1 / rate)])

    assert solve(at(least_service_rate(at(5), mean_wait=2))).mean_wait == pytest.approx(2)
    assert least_service_rate(FiniteQueue(Exponential(1), Exponential(1), 5, 3), mean_wait=1) == 0


@pytest.mark.parametrize("limit", [1e-4, 0.1, 1, 5, 1000])
def test_staff_against_a_scan(limit):
    queues = [FiniteQueue(Exponential(1), Exponential(5), servers, 50) for servers in range(1, 20)]
    expected = next(queue.servers for queue in queues if solve(queue).mean_wait <= limit)
    assert staff(queues[3], mean_wait=limit).servers == expected


def test_staff_by_simulation():
    queue = FiniteQueue(Deterministic(1), Uniform(2.2, 2.9), customers=30)
    assert staff(queue, wait=0, service_level=0.99, runs=100).servers == 3
    with pytest.warns(AccuracyWarning, match=r"servers=3 rests on a simulation .* service_level 1 ± "):
        found = staff(queue, wait=0, service_level=0.99)
    assert (found.servers, found.evidence.method, queue.evidence) == (3, "simulation", None)


def test_separate_lines_see_sums_of_gaps():
    result = compare_pooling(FiniteQueue(Exponential(0.3), Exponential(1), 3, 14))
    line = solve(FiniteQueue(Erlang(3, 0.9), Exponential(1), customers=5)).waiting
    assert_allclose(result.separate, np.repeat(line, 3)[:14], rtol=1e-12)
    gaps = np.arange(1, 8) / 10
    result = compare_pooling(FiniteQueue(map(Deterministic, gaps), Exponential(1), 2))
    second = solve(FiniteQueue(map(Deterministic, gaps[1::2] + gaps[2::2]), Exponential(1)))
    assert_allclose(result.separate[1::2], second.waiting, rtol=1e-12)


def test_an_order_against_two_simulated_stages():
    first, second = (
        [Uniform(0, 2), Lognormal(2, 1), Deterministic(0.5)],
        [Erlang(2, 2), *exponentials([1, 3])],
    )
    result = evaluate_order(first, second, [2, 0, 1], first_cost=2, second_cost=3, makespan_cost=0.5)
    rng, ready, free, cost = np.random.default_rng(1), 0.0, 0.0, 0.0
    for job in result.order:
        cost, ready = cost + 2 * ready / 3, ready + first[job].sample(200_000, rng)
        cost += np.maximum(free - ready, 0)
        free = np.maximum(free, ready) + second[job].sample(200_000, rng)
    cost += 0.5 * free
    assert abs(result.cost - cost.mean()) < 4 * cost.std() / 200_000**0.5


@pytest.mark.parametrize("seed", range(6))
def test_the_heuristic_against_brute_force_and_talwars_rule(seed):
    means = np.random.default_rng(seed).uniform(0.2, 3, (2, 5))
    jobs = exponentials(means[0]), exponentials(means[1])
    least = min(
        evaluate_order(*jobs, order, second_cost=3).cost for order in itertools.permutations(range(5))
    )
    assert best_order(*jobs, "brute_force", second_cost=3).cost == pytest.approx(least)
    found = best_order(*jobs, second_cost=3)
    assert found.method == "heuristic" and found.cost == pytest.approx(least, rel=0.01)
    quickest = best_order(*jobs, "brute_force", first_cost=0, second_cost=0, makespan_cost=1)
    assert quickest.order == tuple(np.argsort(1 / means[1] - 1 / means[0]))


def test_the_heuristic_beats_the_four_patterns():
    lines = [(exponentials(pattern(name, 100)), Exponential(2)) for name in PATTERNS[1:]]
    jobs, least = lines[0], min(evaluate_order(*line, second_cost=2).cost for line in lines)
    assert best_order(*jobs, second_cost=2, evaluations=0).cost == pytest.approx(least)
    # An independent search over every remove-and-reinsert move saves 5.8%.
    assert best_order(*jobs, second_cost=2, evaluations=5000).cost < (1 - 0.058) * least
    with pytest.warns(AccuracyWarning):
        assert best_order(jobs[0][:3], Lognormal(1, 1)).method == "heuristic_phase_type_fit"


@pytest.mark.parametrize(("zones", "sizes"), [(1, [11]), (3, [4, 4, 3]), (11, [1] * 11)])
def test_zones_against_simulated_boarding(zones, sizes):
    rng, clock, waited = np.random.default_rng(2), np.zeros(50_000), np.zeros(50_000)
    for size in sizes:
        for arrival in clock + np.sort(rng.exponential(4, (size, len(clock))), axis=0):
            waited += np.maximum(clock - arrival, 0) / 11
            clock = np.maximum(clock, arrival) + rng.gamma(2, 0.5, len(clock))
    plan = best_zones(11, 4, Erlang(2, 1), zones=zones)
    for ours, sample in ((plan.mean_wait, waited), (plan.makespan, clock)):
        assert abs(ours - sample.mean()) <= 4 * sample.std() / len(sample) ** 0.5


def test_the_best_zones_follow_the_costs():
    chosen = [best_zones(24, 5, Exponential(1), wait_cost=cost).zones for cost in (0, 5, 50, 1e9)]
    assert chosen[0] == 1 and chosen[-1] == 24 and (np.diff(chosen) > 0).all()
    spread = best_zones(3, 1e-9, Exponential(1), zones=[1, 3], servers=5)
    assert_allclose(spread.makespans, [1 + 1 / 2 + 1 / 3, 3])


def test_every_result_shows_itself():
    queue = FiniteQueue(Exponential(0.5), Exponential(1), 2, 6)
    others = (
        compare_pooling(queue),
        best_order(queue.service, Exponential(1)),
        best_zones(6, 1, Exponential(1)),
    )
    for result in (solve(queue), solve(queue, "fluid"), simulate(queue, 200), *others):
        assert len(result.to_frame()) == 6 and result.method in repr(result)
        assert len(result.plot(Figure().subplots()).lines[0].get_xdata()) == 6
