"""A fixed pool of customers, against a differential equation, another model and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qlib import AccuracyWarning, OutOfReach, iid_arrivals
from qlib.distributions import Erlang, Exponential, Histogram, Lognormal
from qlib.time_varying import (
    Shift,
    TimeVaryingQueue,
    lowest_service_level,
    plan_shifts,
    simulate,
    solve,
    staff,
    summarize,
)
from qlib.time_varying.model import MEASURES
from tests.time_varying.test_properties import TIMES, WAITS, random_queue, table

POOL = TimeVaryingQueue(120, [1, 4, 2], 3, Exponential(10), customers=30)


def test_known_values():
    """They come from independent code, which follows the number still to come."""
    times = [40, 60, 80, 110]
    day, poisson = solve(POOL, times), solve(replace(POOL, customers=None), times)
    assert_allclose(day.mean_queue, [0.04115853, 2.35497705, 5.03616643, 3.31674632], atol=1e-7)
    assert_allclose(day.delay_probability, [0.09469685, 0.82592051, 0.94648236, 0.80089815], atol=1e-7)
    assert_allclose(poisson.mean_queue, [0.04890, 2.47445, 5.26081, 3.86259], atol=1e-5)


@pytest.mark.parametrize("customers", [1, 2, 30, 80])
def test_one_server_holds_the_workload_of_the_iid_model(customers):
    service, times = Exponential(90 / customers), [25, 60, 100, 120]
    day = solve(replace(POOL, servers=1, service=service, customers=customers), times)
    other = iid_arrivals.IIDArrivalQueue(customers, Histogram([0, 40, 80, 120], [1, 4, 2]), service)
    workload = iid_arrivals.solve(other, times)
    assert_allclose(
        (day.mean_queue + day.mean_busy) * service.mean,
        workload.mean_workload,
        atol=max(workload.error, 1e-6),
    )


@pytest.mark.parametrize("customers", [1, 7, 400])
def test_with_no_servers_the_counts_are_binomial(customers):
    """Each customer has come by t with chance t / 4, and is then still there with a chance that decays."""
    queue, times = (
        TimeVaryingQueue(4, 1, 0, Exponential(1), Exponential(2), customers=customers),
        np.arange(5),
    )
    day, waiting = solve(queue, times), (1 - np.exp(-times / 2)) / 2
    lengths = np.arange(customers + 1)
    assert_allclose(day.queue_cdf(lengths), stats.binom.cdf(lengths, customers, waiting[:, None]), atol=1e-8)
    assert_allclose(day.abandonments, customers * (times / 4 - waiting), atol=1e-6)
    blocked = solve(replace(queue, max_queue=0), times).blocked
    assert_allclose(blocked, customers * times / 4, atol=1e-6)


@pytest.mark.parametrize("seed", [0, 1, 7, 8, 9, 15, 16, 17])
def test_exact_and_simulated_pools_agree(seed):
    queue = replace(random_queue(seed), arrival_scv=1, customers=[12, 1, 25][seed % 3])
    queue = replace(queue, initial_customers=queue.servers[0] * (seed % 2))
    exact, check = solve(queue, TIMES), simulate(queue, TIMES, 10_000, seed)
    widths = [*(check.half_width[name] for name in MEASURES), check.half_width["wait_cdf"](WAITS)]
    assert (np.abs(table(exact) - table(check)) <= 2.2 * np.column_stack(widths) + 1e-3).all()
    day, simulated = summarize(queue, 0.4), summarize(queue, 0.4, runs=10_000)
    assert (day.method, day.offered, simulated.offered) == ("exact", *[pytest.approx(queue.customers)] * 2)
    widths = simulated.half_width["intervals"]
    assert ((day.intervals - simulated.intervals)[widths.columns].abs() <= 2.2 * widths + 1e-3).all(axis=None)


def test_a_lone_customer_never_waits():
    day = summarize(replace(POOL, servers=1, customers=1), 0)
    assert (day.service_level, day.mean_wait) == pytest.approx((1, 0), abs=1e-6)


def test_decisions_meet_their_target_for_the_pool():
    queue = replace(POOL, servers=[0, 0, 0], service=Erlang(2, 10))
    assert lowest_service_level(staff(queue, 2, 0.8), 2).min() >= 0.8
    staffed = staff(queue, 2, 0.8, per="interval")
    assert (staffed.customers, staffed.evidence.method) == (30, "exact")
    check = summarize(staffed, 2, runs=5000)
    assert (check.intervals.service_level > 0.8 - 2 * check.half_width["intervals"].service_level).all()
    plan = plan_shifts(queue, [Shift(0, 80), Shift(40, 120)], 2, 0.8)
    assert plan.queue.customers == 30
    assert summarize(plan.queue, 2).intervals.service_level.min() >= 0.8


@pytest.mark.parametrize("change", [{"service": Lognormal(10, 1)}, {"patience": Erlang(2, 10)}])
def test_beyond_the_chain_solve_refuses_and_the_others_simulate(change):
    queue = replace(POOL, servers=[3, 3, 3], **change)
    with pytest.raises(OutOfReach, match="customers=30.*use simulate"):
        solve(queue, 60)
    assert summarize(queue, 2).method == "simulation"
    with pytest.warns(AccuracyWarning, match="simulation"):
        assert staff(queue, 2, 0.8, per="interval").evidence.offered == 30


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(POOL, customers=0), "customers"),
        (lambda: replace(POOL, customers=2.5), "customers"),
        (lambda: replace(POOL, volume_scv=0.1), "volume_scv must be 0 with customers=30"),
        (lambda: replace(POOL, arrival_scv=[1, 2]), "arrival_scv must be 1 with customers=30"),
        (lambda: replace(POOL, arrival_rates=[0, 0]), "must not all be 0"),
        (lambda: solve(POOL, 1, periodic=True), "needs periodic=False"),
        (lambda: simulate(POOL, 1, periodic=True), "needs periodic=False"),
        (lambda: summarize(POOL, 1, periodic=True), "needs periodic=False"),
        (lambda: staff(POOL, 1, 0.8, periodic=True), "needs periodic=False"),
        (lambda: solve(POOL, 1, "grand"), "method='exact'"),
        (lambda: solve(replace(POOL, customers=10**8), 1), "too many states.*simulate"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
