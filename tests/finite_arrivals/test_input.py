"""Bad input, and each limit just above it."""

import pytest

from qlib.distributions import Deterministic, Erlang, Exponential, Gamma
from qlib.finite_arrivals import (
    FiniteQueue,
    best_order,
    best_zones,
    compare_pooling,
    evaluate_order,
    least_service_rate,
    model,
    pattern,
    simulate,
    simulation,
    solve,
    staff,
)
from qlib.finite_arrivals.decisions import boarding, order
from qlib.finite_arrivals.exact import services
from qlib.finite_arrivals.published import embedded_chain

ONE = Exponential(1)
QUEUE = FiniteQueue(ONE, ONE, customers=4)
BATCH = FiniteQueue(Deterministic(0), ONE, customers=4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FiniteQueue([ONE] * 3, [ONE] * 3), "gaps holds 3 laws, but 3 customers need 2"),
        (lambda: FiniteQueue([ONE], [ONE] * 3), "gaps holds 1 laws"),
        (lambda: FiniteQueue(ONE, [ONE] * 3, customers=4), "service holds 3 laws but customers=4"),
        (lambda: FiniteQueue(ONE, ONE), "customers is needed"),
        (lambda: FiniteQueue(ONE, []), "got none"),
        (lambda: FiniteQueue(ONE, ONE, 0, 3), "servers"),
        (lambda: FiniteQueue(ONE, ONE, 1, 2.5), "customers"),
        (lambda: solve(QUEUE, "fuid"), "did you mean 'fluid'"),
        (lambda: solve(FiniteQueue(ONE, [ONE, Exponential(2), ONE], 2)), "different laws.*use simulate"),
        (lambda: FiniteQueue(ONE, ONE, 1.5, 3), "servers must be a whole number, got 1.5"),
        (lambda: solve(FiniteQueue(ONE, Erlang(10, 1), 30, 50)), "limit of 10,000,000; use simulate"),
        (lambda: solve(FiniteQueue(ONE, Deterministic(1), 1, 5)), "use simulate"),
        (lambda: compare_pooling(QUEUE, runs=1), "runs"),
        (lambda: solve(QUEUE).found(0), r"customer must be a whole number in \[1, 4\]"),
        (lambda: solve(QUEUE).wait_cdf(float("nan")), "NaN"),
        (lambda: solve(QUEUE).wait_quantile(1.5), "p must"),
        (lambda: simulate(QUEUE, runs=1), "runs"),
        (lambda: pattern("dome", 3), "name must be one of"),
        (lambda: staff(QUEUE), "give a target"),
        (lambda: staff(QUEUE, wait=1), "go together"),
        (lambda: staff(QUEUE, wait=1, service_level=1), "below 1"),
        (lambda: staff(QUEUE, makespan=3.5), "makespan must be at least"),
        (lambda: least_service_rate(QUEUE, makespan=3), "last arrival time 3"),
        (lambda: least_service_rate(BATCH, wait=0, service_level=0.5), "a batch always waits"),
        (lambda: evaluate_order([ONE] * 2, [ONE] * 3), "first holds 2 laws and second 3"),
        (lambda: evaluate_order([ONE] * 2, ONE, [1, 1]), "each of 0 to 1 once"),
        (lambda: best_order(ONE, ONE), "must be a list"),
        (lambda: best_order([ONE], ONE, second_cost=-1), "second_cost"),
        (lambda: best_zones(5, 1, ONE, zones=[2, 6]), "zones"),
        (lambda: best_zones(5, 0, ONE), "time_to_gate"),
        (lambda: FiniteQueue(ONE, ONE, 1, model.MAX_CUSTOMERS + 1), "1,000,000"),
        (lambda: solve(QUEUE).wait_moment(model.MAX_MOMENT + 1), "k must"),
        (lambda: solve(FiniteQueue(ONE, Erlang(100, 1), 1, services.MAX_SIZE // 200 + 1)), "use simulate"),
        (lambda: solve(FiniteQueue(Deterministic(1), ONE, 1, 600_000)), "operations.*use simulate"),
        (lambda: solve(FiniteQueue(ONE, [Erlang(1000, mean) for mean in range(1, 27)])), "25,000,000"),
        (lambda: solve(FiniteQueue(ONE, Erlang(2, 1), 1, services.MAX_PHASE_TYPE_CUSTOMERS + 1)), "200,000"),
        (lambda: simulate(QUEUE, simulation.MAX_DRAWS // 4 + 1), "use at most runs"),
        (lambda: best_order([ONE] * (order.MAX_BRUTE_FORCE + 1), ONE, "brute_force"), "use 'heuristic'"),
        (lambda: best_order([ONE] * (order.MAX_JOBS + 1), ONE), "use evaluate_order"),
        (lambda: best_zones(boarding.MAX_PASSENGERS + 1, 1, ONE), "passengers"),
        (lambda: least_service_rate(BATCH, mean_wait=1.4e-12), "within a factor 1e\\+12"),
    ],
)
def test_value_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call", [lambda: FiniteQueue([1.0, 2.0], ONE), lambda: solve("queue"), lambda: simulate(QUEUE, seed="a")]
)
def test_type_errors(call):
    with pytest.raises(TypeError):
        call()


def test_the_work_limit_is_sharp(monkeypatch):
    queue, work = FiniteQueue(ONE, ONE, customers=400), 400 * 4 * 399 + 400 * 400 / 4
    monkeypatch.setattr(embedded_chain, "MAX_SOLVE_UPDATES", work)
    assert solve(queue).method == "exact"
    monkeypatch.setattr(embedded_chain, "MAX_SOLVE_UPDATES", work - 1)
    with pytest.raises(ValueError, match="method='fluid'"):
        solve(queue)


def test_any_spelling_of_one_exponential_law_serves_several_servers():
    spelled = solve(FiniteQueue(ONE, [ONE, Gamma(1, 1), Erlang(1, 1), Exponential(1)], 2))
    assert spelled.mean_wait == solve(FiniteQueue(ONE, ONE, 2, 4)).mean_wait


def test_no_work_at_all():
    queue = FiniteQueue(Deterministic(0), Deterministic(0), customers=3)
    for result in (solve(queue), simulate(queue, 5)):
        assert (result.makespan, result.utilisation, result.mean_found.max()) == (0, 0, 0)
