"""Arrivals that are not Poisson, fixed service, the public formulas, and the cheapest number of servers."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy import stats

from qlib import AccuracyWarning, OutOfReach, appointments, finite_arrivals, steady_state
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    PhaseType,
    Uniform,
)
from qlib.distributions import fit_phase_type as fit
from qlib.steady_state import SteadyQueue, capacity, published, simulate, solve, staff, symbolic
from qlib.steady_state.exact import any_gaps, phase_type

E = Exponential
TWO_PHASE_EXPONENTIAL = PhaseType([0.3, 0.7], [[-2, 1], [0.5, -1.5]])
MEASURES = ["mean_wait", "mean_queue", "mean_present", "delay_probability", "utilisation"]


def agree(one, other, rel=1e-8):
    assert [getattr(one, name) for name in MEASURES] == approx(
        [getattr(other, name) for name in MEASURES], rel
    )
    size = min(len(one.probabilities), len(other.probabilities))
    assert one.probabilities[:size] == approx(other.probabilities[:size], rel, abs=1e-12)
    assert one.wait_cdf([0, 0.3, 2]) == approx(other.wait_cdf([0, 0.3, 2]), rel)


def test_known_answers():
    smooth = solve(SteadyQueue(2.7, Erlang(2, 1), 3, gaps=Erlang(2, 7)))
    found = smooth.mean_wait, smooth.delay_probability, 1 - smooth.wait_cdf(1)
    assert found == approx((1.2994453, 0.7612007, 0.4292024), abs=1e-7)
    assert solve(SteadyQueue(0.8, E(1), gaps=Uniform(0, 2.5))).mean_wait == approx(2.5207778, abs=1e-7)
    bursts = solve(SteadyQueue(80, Gamma(0.009, 1 / 9), gaps=Gamma(0.0125, 4)))
    assert (bursts.method, bursts.mean_wait) == ("exact", approx(0.0553, abs=0.0002))
    fixed = [solve(SteadyQueue(0.9 * c, Deterministic(1), c)).mean_wait for c in (3, 10, 50)]
    assert fixed == approx([1.3779120, 0.3445821, 0.0395259], abs=1e-7)
    assert staff(SteadyQueue(66, E(2 / 60)), server_cost=9, wait_cost=18).servers == 4
    assert staff(SteadyQueue(45 / 60, E(4)), time_in_system=5).servers == 5


@pytest.mark.parametrize("gaps", [Erlang(3, 5), fit(0.1, 6)], ids=repr)
@pytest.mark.parametrize(("servers", "load"), [(1, 0.6), (4, 0.2), (7, 0.9), (60, 0.95), (3, 0.999)])
def test_takacs_formulas_agree_with_the_chain_of_phases(gaps, servers, load):
    queue = SteadyQueue(load * servers / 2, E(2), servers, gaps=gaps)
    agree(solve(queue), phase_type.solve(queue))


def test_takacs_formula_where_its_quotient_is_zero_over_zero():
    queue = SteadyQueue(1 / math.log(2), E(1), 2, gaps=Deterministic(1))  # σ = 1/2, so c (1 - σ) = 1
    agree(solve(queue), solve(SteadyQueue(queue.arrival_rate, E(1), 2, max_queue=80, gaps=Deterministic(1))))


@pytest.mark.parametrize("service", [Erlang(4, 2), fit(2, 3)], ids=repr)
def test_the_three_methods_at_one_server_agree(service):
    queue = SteadyQueue(0.4, service, gaps=fit(3, 2))
    agree(any_gaps.one_server(queue, queue.gaps, service.as_phase_type()), solve(queue))
    agree(
        solve(SteadyQueue(0.4, service, gaps=TWO_PHASE_EXPONENTIAL)), solve(SteadyQueue(0.4, service)), 1e-7
    )


@pytest.mark.parametrize(
    "others", [{"max_queue": 3}, {"patience": E(2)}, {"max_queue": 0}, {"joining": lambda n: 0.9**n}]
)
def test_exponential_gaps_in_disguise_give_the_poisson_answers(others):
    one, other = (
        solve(SteadyQueue(4, E(1), 3, gaps=gaps, **others)) for gaps in (TWO_PHASE_EXPONENTIAL, None)
    )
    agree(one, other)
    assert one.throughput == approx(other.throughput, 1e-9)


@pytest.mark.parametrize(
    "queue",
    [
        SteadyQueue(3.2, E(1), 4, gaps=Lognormal(9, 1.5)),
        SteadyQueue(1.5, E(1), 2, gaps=Empirical([0, 0, 1, 5])),
        SteadyQueue(2.4, fit(1, 2), 3, gaps=Erlang(3, 1)),
        SteadyQueue(0.7, Erlang(3, 1), gaps=stats.triang(0.2)),
        SteadyQueue(3, E(1), 2, E(1), 4, gaps=Deterministic(1)),
        SteadyQueue(2, Deterministic(2), 5),
    ],
)
def test_against_simulation(queue):
    exact, simulated = solve(queue), simulate(queue, 400_000, seed=2)
    assert exact.method == "exact" and exact.probabilities.sum() == approx(1, abs=1e-9)
    assert exact.probabilities @ np.arange(len(exact.probabilities)) == approx(exact.mean_present, 1e-8)
    for name in [*MEASURES, "abandonment_probability", "blocking_probability"]:
        assert getattr(exact, name) == approx(getattr(simulated, name), abs=2 * simulated.half_width[name])
    for wait in (0, 0.7, 2.5):
        width = simulated.half_width["service_level"](wait)
        assert exact.service_level(wait) == approx(simulated.service_level(wait), abs=2 * width)
    assert exact.wait_cdf(exact.wait_quantile(0.95)) == approx(0.95)
    assert simulated.wait_quantile([0, 0.95]) == approx([0, exact.wait_quantile(0.95)], 0.1)


def test_what_arrivals_find_is_not_a_share_of_time():
    result = solve(SteadyQueue(0.5, E(1), gaps=Deterministic(1)))
    sigma = float(mpmath.findroot(lambda x: x - mpmath.exp(-2 * (1 - x)), 0.2))
    assert (result.delay_probability, result.probabilities[1:].sum()) == approx((sigma, 0.5), 1e-10)


@pytest.mark.parametrize(("servers", "load"), [(2, 0.01), (3, 0.9), (40, 0.6), (2000, 0.99)])
def test_the_distributions_of_fixed_service_have_the_means_of_the_roots(servers, load):
    result = solve(SteadyQueue(load * servers, Deterministic(1), servers))
    waiting = result.probabilities[servers:]
    assert waiting.sum() == approx(result.delay_probability, rel=1e-8, abs=1e-13)
    assert waiting @ np.arange(len(waiting)) == approx(result.mean_queue, rel=1e-8, abs=1e-12)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    late = sum(
        (1 - result.wait_cdf(k + (1 + nodes) / 2)) @ weights / 2 for k in range(45 if servers == 3 else 5)
    )
    assert late == approx(result.mean_wait, rel=1e-8, abs=1e-13)


def test_long_days_tend_to_the_steady_state():
    day = appointments.solve(appointments.AppointmentQueue(E(1), 400), 1.5)
    assert day.waiting[-1] == approx(solve(SteadyQueue(1 / 1.5, E(1), gaps=Deterministic(1))).mean_wait, 1e-8)
    last = finite_arrivals.solve(finite_arrivals.FiniteQueue(Uniform(0, 3), E(1), customers=600)).waiting[-1]
    assert last == approx(solve(SteadyQueue(1 / 1.5, E(1), gaps=Uniform(0, 3))).mean_wait, 1e-7)


def test_other_cases_are_simulated_and_say_so():
    with pytest.warns(AccuracyWarning, match="no formula covers gaps=.*so the result is simulated"):
        result = solve(SteadyQueue(1, Deterministic(1), max_queue=0, gaps=Deterministic(1)))
    assert (result.method, result.blocking_probability) == ("simulation", 0)  # a tie lets the newcomer in


def test_kingman_is_the_limit_in_heavy_traffic():
    assert sp.simplify(symbolic.kingman() - (symbolic.arrival_scv + symbolic.m2 - 1) / 2) == 0
    errors = []
    for load in (0.9, 0.99, 0.999):
        queue = SteadyQueue(3 * load, fit(1, 2), 3, gaps=Erlang(4, 1))
        errors.append(abs(solve(queue, "kingman").mean_wait / solve(queue).mean_wait - 1))
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    one = SteadyQueue(0.3, Lognormal(2, 3))
    assert solve(one, "kingman").mean_wait == approx(published.pollaczek_khinchine(0.3, one.service))
    assert solve(one).mean_wait == approx(2 * published.kingman(1, 0.6, 1, 3))
    assert solve(SteadyQueue(0.5, Deterministic(1), gaps=Deterministic(1)), "kingman").wait_cdf(0) == 1


def test_the_formulas_broadcast_and_agree_with_their_derivations():
    loads = np.array([[0], [0.5], [2.9]])
    for name in ("erlang_b", "erlang_c"):
        derived = [[getattr(symbolic, name)(c).subs(symbolic.a, a) for c in (3, 6)] for a in loads[:, 0]]
        assert getattr(steady_state, name)([3, 6], loads) == approx(np.array(derived, float), 1e-12)
    patience = [1e-3, 2, 1e7]
    both = steady_state.erlang_a(3, 2, patience)
    chains = [solve(SteadyQueue(2, E(1), 3, E(own), max_queue=300)) for own in patience]
    assert both.delay_probability == approx([own.delay_probability for own in chains], 1e-9)
    assert both.abandonment_probability == approx([own.abandonment_probability for own in chains], 1e-9)
    assert steady_state.erlang_a(3, 0, 1e9) == (0, 0) and steady_state.erlang_b(0, 2) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: steady_state.erlang_c(3, [1, 3]), "unstable.*load=3"),
        (lambda: steady_state.erlang_b(2.5, 1), "servers must be a whole number"),
        (lambda: steady_state.erlang_b([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: steady_state.erlang_a(2, -1, 1), "load must"),
        (lambda: steady_state.erlang_a(2, 1, [1, 0]), "patience must be above 0"),
        (lambda: SteadyQueue(1, E(1), population=5, gaps=E(1)), "do not go together"),
        (lambda: SteadyQueue(1, E(1), gaps=Deterministic(0)), "mean above 0"),
        (lambda: solve(SteadyQueue(2, E(1), 2, gaps=Erlang(2, 1))), "unstable"),
        (lambda: solve(SteadyQueue(1, E(1), 2, E(1)), "kingman"), "join and stay"),
        (lambda: solve(SteadyQueue(1, E(1), 2), "Kingmann"), "did you mean 'kingman'"),
        (lambda: solve(SteadyQueue(1, E(1), joining=lambda n: 1 / (1 + math.exp(900 * n)))), "overflows"),
        (lambda: staff(SteadyQueue(1, E(1)), server_cost=-1, wait_cost=1), "server_cost must be above 0"),
        (lambda: staff(SteadyQueue(1, E(1)), server_cost=1, wait_cost=-1), "wait_cost must"),
        (lambda: staff(SteadyQueue(1, E(1)), wait_cost=1), "go together"),
        (lambda: staff(SteadyQueue(1, E(1)), time_in_system=1), "above the mean service"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_formula_for_joining_may_overflow_where_nobody_joins():
    result = solve(SteadyQueue(2, E(1), 1, joining=lambda n: 1 / (1 + math.exp(n - 5))))
    assert result.mean_present == approx(4.942428, abs=1e-6)


def test_a_simulation_claims_no_more_than_it_can_see():
    with pytest.raises(OutOfReach, match="finer than a simulation"):
        staff(SteadyQueue(10, Lognormal(1, 1)), 0, 0.9999999)
    idle = simulate(SteadyQueue(1, E(1), 30, E(1), 5), 10_000)
    widths = [idle.half_width[f"{name}_probability"] for name in ("delay", "abandonment", "blocking")]
    assert [*widths, idle.half_width["service_level"](0)] == [3 / 10_000] * 4


def test_capacity_stops_before_the_hump_of_abandonment():
    queue = SteadyQueue(1, E(3), 200, E(5), max_queue=20)
    assert capacity(queue, max_abandonment=0.03) == approx(74.119344, abs=1e-6)
    assert capacity(queue, max_abandonment=0.05) == math.inf


def random_case(seed):
    rng = np.random.default_rng(seed)
    slope = rng.uniform(-0.3, 0.5)
    kinds = [
        {"max_queue": int(rng.integers(1, 6)), "patience": E(rng.uniform(0.3, 3))},
        {"joining": lambda n: 0.1 + 0.8 / (1 + math.exp(slope * (n - 6))), "max_queue": 9, "patience": E(2)},
        {"gaps": Erlang(2, 1), "max_queue": 4},
        {"patience": Uniform(0, 2)},
    ]
    targets = [{"max_abandonment": rng.uniform(0.01, 0.15)}, {"mean_wait": 0.1}, {"time_in_system": 1.05}]
    return rng, SteadyQueue(rng.uniform(1, 9), E(1), 3, **kinds[seed % 4]), targets[seed // 4 % 3]


def meets(result, target):
    ((name, limit),) = target.items()
    return getattr(result, name.replace("max_abandonment", "abandonment_probability")) <= limit


@pytest.mark.filterwarnings("ignore:.*leave unserved")
@pytest.mark.parametrize("seed", range(24))
def test_the_searches_agree_with_exhaustive_search(seed):
    rng, queue, target = random_case(seed)
    results = {servers: solve(queue.with_servers(servers)) for servers in range(1, 30)}
    allowed = [servers for servers in results if meets(results[servers], target)]
    assert staff(queue, **target).servers == allowed[0]
    wait_cost = rng.uniform(0.1, 20)
    for given, among in (({}, results), (target, allowed)):
        cheapest = min(among, key=lambda servers: servers + wait_cost * results[servers].mean_queue)
        assert staff(queue, server_cost=1, wait_cost=wait_cost, **given).servers == cheapest
    rates = np.geomspace(0.05, 500, 60)
    missed = [rate for rate in rates if not meets(solve(queue.with_arrival_rate(rate)), target)]
    highest = capacity(queue, **target)
    assert missed[0] / (rates[1] / rates[0]) <= highest <= missed[0] if missed else highest > 500
