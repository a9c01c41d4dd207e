"""Each formula against another route to the same number."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy import linalg

from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    PhaseType,
    Uniform,
    fit_phase_type,
)
from qlib.numerics import erlang
from qlib.steady_state import SteadyQueue, simulate, solve, symbolic
from qlib.steady_state.exact import phase_type

MEASURES = [
    "mean_present",
    "mean_queue",
    "mean_wait",
    "time_in_system",
    "delay_probability",
    "blocking_probability",
    "abandonment_probability",
    "utilisation",
    "throughput",
]
DISGUISED = PhaseType([0.5, 0.5], [[-0.5, 0], [0, -0.5]])
"""Exponential(2), in a form that takes the general route."""


def numbers(result, waits=(0, 0.3, 2.5)):
    levels = [*result.service_level(waits), *result.service_level(waits, "answered"), *result.wait_cdf(waits)]
    return [getattr(result, name) for name in MEASURES] + levels


def assert_same(first, second):
    assert numbers(first) == approx(numbers(second), rel=1e-8, abs=1e-13)
    shared = min(len(first.probabilities), len(second.probabilities))
    assert first.probabilities[:shared] == approx(second.probabilities[:shared], rel=1e-8, abs=1e-13)
    assert first.probabilities.sum() == approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "patience",
    [
        None,
        Exponential(2),
        Deterministic(1),
        Lognormal(2, 3),
        Gamma(1, 4),
        Empirical([0, 0.3, 1, 4]),
        Uniform(1, 2),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("rate", "servers"), [(0.7, 1), (18, 20)])
def test_an_endless_room_is_the_limit_of_a_large_one(rate, servers, patience):
    queue = rate, Exponential(1), servers, patience
    assert_same(solve(SteadyQueue(*queue)), solve(SteadyQueue(*queue, max_queue=10**9)))


@pytest.mark.parametrize(
    "limits", [{"max_queue": 4}, {"population": 9}, {"joining": lambda n: 3 / (n + 3)}, {"max_queue": 0}]
)
def test_the_integrals_for_any_patience_give_the_closed_forms_for_the_exponential(limits):
    assert_same(
        *(solve(SteadyQueue(2.5, Exponential(1), 2, law, **limits)) for law in (DISGUISED, Exponential(2)))
    )


@pytest.mark.parametrize("servers", [1, 3])
def test_the_general_solvers_give_erlang_c(servers):
    assert_same(*(solve(SteadyQueue(0.4 * servers, law, servers)) for law in (DISGUISED, Exponential(2))))


@pytest.mark.parametrize("service", [Erlang(3, 1), fit_phase_type(1, 4)], ids=repr)
@pytest.mark.parametrize("rate", [0.05, 0.9])
def test_one_server_with_any_law_agrees_with_the_chain(rate, service):
    assert_same(solve(SteadyQueue(rate, service)), phase_type.solve(SteadyQueue(rate, service)))


def test_erlangs_wait_distribution_for_fixed_service():
    rate, waits = 0.8, [0.4, 1, 2.7, 10 / 3, 8]
    with mpmath.workdps(40):
        terms = [[rate * (k - mpmath.mpf(t)) for k in range(int(t) + 1)] for t in waits]
        sums = [sum(x**k * mpmath.exp(-x) / math.factorial(k) for k, x in enumerate(row)) for row in terms]
    result = solve(SteadyQueue(rate, Deterministic(1)))
    assert result.wait_cdf(waits) == approx((1 - rate) * np.array(sums, float), rel=1e-8)
    assert result.probabilities[1] == approx((1 - rate) * math.expm1(rate), rel=1e-10)
    assert result.probabilities @ np.arange(len(result.probabilities)) == approx(
        result.mean_present, rel=1e-9
    )


def test_two_erlang_servers_against_the_whole_generator():
    rate, room = 1.2, 150
    states = [(n, late) for n in range(room) for late in range(min(n, 2) + 1)]  # servers in the second phase
    generator = np.zeros((len(states), len(states)))
    for row, (n, late) in enumerate(states):
        moves = {(n + 1, late): rate, (n, late + 1): 2 * (min(n, 2) - late), (n - 1, late - 1): 2 * late}
        for state, value in moves.items():
            if state in states:
                generator[row, states.index(state)] += value
                generator[row, row] -= value
    law = linalg.null_space(generator.T)[:, 0]
    expected = np.bincount([n for n, _ in states], law / law.sum())
    result = solve(SteadyQueue(rate, Erlang(2, 1), 2))
    assert result.probabilities[:20] == approx(expected[:20], rel=1e-8)
    assert result.mean_present == approx(expected @ np.arange(room), rel=1e-8)


@pytest.mark.parametrize("load", [99_000, 99_999, 100_000, 120_000])
def test_a_hundred_thousand_servers(load):
    servers = 100_000
    with mpmath.workdps(30):
        inverse = mpmath.mpf(1)
        for count in range(70_000, servers + 1):  # the recursion forgets its start
            inverse = 1 + inverse * count / load
        blocked = float(1 / inverse)
    queue = load, Exponential(1), servers
    assert solve(SteadyQueue(*queue, max_queue=0)).blocking_probability == approx(blocked, rel=1e-8)
    assert erlang.erlang_b(servers, load) == approx(blocked, rel=1e-8)
    if load < servers:
        delay = blocked / (1 - load / servers * (1 - blocked))
        assert solve(SteadyQueue(*queue)).delay_probability == approx(delay, rel=1e-8)
    endless, large = (solve(SteadyQueue(*queue, Exponential(2), room)) for room in (None, 10**6))
    assert numbers(endless, [0.365]) == approx(numbers(large, [0.365]), rel=1e-8)


def test_patience_like_service_gives_poisson_numbers():
    result = solve(SteadyQueue(900, Exponential(1), 300, Exponential(1)))
    present = np.arange(700, 1100)
    logs = present * math.log(900) - 900 - np.array([math.lgamma(n + 1) for n in present])
    assert result.probabilities[present] == approx(np.exp(logs), rel=1e-8)


def test_discouraged_arrivals_give_poisson_numbers():
    result = solve(SteadyQueue(3, Exponential(1), joining=lambda n: 1 / (n + 1)))
    assert (result.mean_present, result.utilisation) == approx((3, 1 - math.exp(-3)), rel=1e-12)
    assert result.blocking_probability == approx(1 - (1 - math.exp(-3)) / 3, rel=1e-12)


def test_no_patience_at_all_is_erlang_b():
    for room in None, 3:
        result = solve(SteadyQueue(7, Exponential(1), 10, Deterministic(0), room))
        assert result.abandonment_probability == approx(erlang.erlang_b(10, 7), rel=1e-10)
        assert (result.mean_wait, result.mean_queue, result.probabilities[11:].sum()) == approx((0, 0, 0))


def test_erlang_a_for_arrays():
    servers, loads = np.array([[1], [40], [3000]]), np.array([0.01, 35, 4000])
    found = np.array(erlang.erlang_a(servers, loads, 1.5, 0.1))
    for row, column in np.ndindex(3, 3):
        result = solve(SteadyQueue(loads[column], Exponential(1), servers[row, 0], Exponential(1.5)))
        expected = result.delay_probability, result.abandonment_probability, result.service_level(0.1)
        assert found[:, row, column] == approx(expected, rel=1e-8, abs=1e-11)


def test_the_derivations_give_the_numbers():
    at = {symbolic.a: 2.2, symbolic.theta: 0.4}
    derived = [
        float(formula(3).subs(at)) for formula in (symbolic.erlang_b, symbolic.erlang_c, symbolic.erlang_a)
    ]
    queues = [SteadyQueue(2.2, Exponential(1), 3, *rest) for rest in [(None, 0), (), (Exponential(2.5),)]]
    assert derived == approx([solve(queue).delay_probability for queue in queues], rel=1e-10)
    used = erlang.pollaczek_khinchine(symbolic.rho, symbolic.m2, symbolic.m3)
    assert [sp.cancel(x - y) for x, y in zip(used, symbolic.pollaczek_khinchine(), strict=True)] == [0, 0]


@pytest.mark.parametrize(
    "queue",
    [
        SteadyQueue(4, Exponential(1), 3, Lognormal(1, 0.5)),
        SteadyQueue(0.6, Exponential(1), 2, Deterministic(0.7), max_queue=3, population=8),
        SteadyQueue(3, Exponential(1), 2, Uniform(0, 3), joining=lambda n: 0.9**n),
        SteadyQueue(0.5, Lognormal(1, 2), 3, max_queue=0, population=7),
        SteadyQueue(2, Uniform(0, 2), 4, joining=lambda n: max(1 - n / 4, 0)),
        SteadyQueue(0.6, Empirical([0.2, 1, 2.5])),
        SteadyQueue(2, Erlang(3, 1), 3),
    ],
)
def test_simulation_agrees(queue):
    exact, found = solve(queue), simulate(queue, 400_000, seed=1)
    width, waits = found.half_width, (0, 0.3, 2.5)
    widths = [width[name] for name in MEASURES]
    widths += [
        *width["service_level"](waits),
        *width["service_level"](waits, "answered"),
        *width["wait_cdf"](waits),
    ]
    assert exact.method == "exact"
    assert (np.abs(np.subtract(numbers(exact), numbers(found))) <= 2 * np.array(widths) + 1e-9).all()
    assert (np.abs(found.probabilities[:4] - exact.probabilities[:4]) <= 2 * width["probabilities"][:4]).all()
    assert width["mean_present"] < 0.03 * exact.mean_present


def test_the_intervals_cover():
    queue = SteadyQueue(2.2, Exponential(1), 3, Exponential(4))
    runs, wait = [simulate(queue, 20_000, seed) for seed in range(100)], solve(queue).mean_wait
    assert 88 <= sum(abs(run.mean_wait - wait) <= run.half_width["mean_wait"] for run in runs) <= 99


def test_a_short_run_warns():
    with pytest.warns(AccuracyWarning, match="too few.*customers="):
        simulate(SteadyQueue(0.99, Exponential(1)), 20_000)


@pytest.mark.parametrize(
    ("queue", "method"),
    [
        (SteadyQueue(1.5, Lognormal(1, 0.5), 2), "phase_type_fit"),
        (SteadyQueue(1.5, Uniform(0.99, 1.01), 2), "simulation"),
        (SteadyQueue(1.5, Erlang(2, 1), 2, Exponential(1)), "simulation"),
    ],
)
def test_anything_else_is_fitted_or_simulated_with_a_warning(queue, method):
    with pytest.warns(AccuracyWarning):
        result = solve(queue)
    assert result.method == method
    assert result.mean_wait == approx(simulate(queue, seed=5).mean_wait, rel=0.06)


@pytest.mark.parametrize("unit", [1 / 60, 1e6])
def test_the_time_unit_does_not_matter(unit):
    def measures(unit):
        laws = Exponential(3 * unit), Empirical(np.array([1, 2, 5]) * unit)
        results = [solve(SteadyQueue(1 / unit, laws[0], 3, laws[1])), solve(SteadyQueue(0.3 / unit, laws[1]))]
        return [
            value for result in results for value in (result.mean_wait / unit, result.service_level(2 * unit))
        ]

    assert measures(unit) == approx(measures(1), rel=1e-8)


@pytest.mark.parametrize("service", [Exponential(2), Lognormal(2, 3)])
def test_nobody_waits(service):
    for queue in (
        SteadyQueue(0, service, 2, Exponential(1)),
        SteadyQueue(0, service),
        SteadyQueue(1, service, 5, population=3),
    ):
        result = solve(queue)
        assert (result.delay_probability, result.mean_wait, result.time_in_system) == (0, 0, 2)
        assert result.service_level(0) == approx(1)
        assert result.mean_present == approx(queue.offered_load)


@pytest.mark.parametrize("function", [solve, simulate])
@pytest.mark.parametrize(
    "queue", [SteadyQueue(5, Exponential(2), 10), SteadyQueue(10, Exponential(2), 3, joining=lambda n: 0.5)]
)
def test_an_unstable_queue_is_told_what_it_needs(queue, function):
    with pytest.raises(ValueError, match="unstable: an offered load of 10 needs at least 11 servers"):
        function(queue)


def test_a_tail_that_is_too_long_to_list_warns():
    result = solve(SteadyQueue(1 - 1e-7, Exponential(1)))
    assert result.mean_present == approx(1e7 - 1, rel=1e-8)
    with pytest.warns(AccuracyWarning, match="probabilities stops at"):
        assert result.probabilities[0] == approx(1e-7, rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arrival_rate": -1}, "arrival_rate must"),
        ({"service": 3}, "service must be a law"),
        ({"service": Deterministic(0)}, "mean above 0"),
        ({"servers": 2.5}, "servers must be a whole"),
        ({"patience": 5}, "patience must be a law"),
        ({"max_queue": -1}, "max_queue must"),
        ({"population": 0}, "population must"),
        ({"joining": 0.5}, "joining must be a function"),
        ({"joining": lambda n: 1.5 - n}, r"joining\(0\) must"),
        ({"joining": lambda n: None}, r"joining\(0\) must"),
        ({"arrival_rate": 2, "max_queue": 10**9}, "limit of"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(SteadyQueue(**{"arrival_rate": 0.5, "service": Exponential(1), **arguments}))


@pytest.mark.parametrize("rest", [(), (Gamma(1, 2),), (None, 2)])
def test_a_result_can_be_shown_and_sent_to_another_process(rest):
    queue = SteadyQueue(1, Exponential(1), 2, *rest)
    for result in solve(queue), simulate(queue, 10_000):
        copy = pickle.loads(pickle.dumps(result))
        assert (
            copy.service_level([[-1, 1, math.inf]]).tolist()
            == result.service_level([[-1, 1, math.inf]]).tolist()
        )
        assert (result.wait_cdf(-1), result.wait_cdf(math.inf)) == approx((0, 1))
        assert "mean_wait" in repr(result)
        assert result.plot().has_data()
