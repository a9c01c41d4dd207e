"""A planner's totals against independent numbers, closed forms and simulation; and the replay of days."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qlib import AccuracyWarning, steady_state
from qlib.distributions import Deterministic, Empirical, Erlang, Exponential, Lognormal, Uniform
from qlib.time_varying import TimeVaryingQueue, replay, simulate, solve, summarize
from qlib.time_varying.exact import totals
from qlib.time_varying.solver.summarize import TOLERANCE
from tests.time_varying.test_exact import disguised
from tests.time_varying.test_properties import TIMES, random_queue

DAY = TimeVaryingQueue(6, [2, 5, 1], [2, 4, 0, 2], Erlang(2, 1), Exponential(2))


def test_a_day_from_empty():
    """The references come from an independent simulator, to 0.0002 or 0.0003."""
    queue = TimeVaryingQueue(480, 4.2, 12, Exponential(2), Exponential(1))
    day = summarize(queue, 1 / 3)
    assert (day.method, day.offered) == ("exact", pytest.approx(2016))
    assert_allclose([day.service_level, day.mean_wait, day.utilisation], [0.9458, 0.0238, 0.6765], atol=2e-4)
    assert summarize(queue, 1 / 3, of="answered").service_level == pytest.approx(0.9745, abs=2e-4)
    assert day.abandoned == pytest.approx(59.24, abs=0.05)


def test_utilisation_leaves_out_a_server_who_has_left():
    day = summarize(TimeVaryingQueue(15, 0.2, [2, 2, 1], Exponential(8 / 3)), 0)
    assert day.utilisation == pytest.approx(0.237577, abs=1e-6)


def test_ten_customers_at_the_start():
    """The reference is a share of all 1,010 customers; the first ten are not offered, and none is late."""
    day = summarize(TimeVaryingQueue(200, 5, 5, Exponential(1), initial_customers=10), 15)
    assert day.offered == pytest.approx(1000)
    assert (1 - day.service_level) * 1000 / 1010 == pytest.approx(0.0303703, abs=1e-7)


@pytest.mark.parametrize(("servers", "level"), [(15, 0.772761), (16, 0.844060)])
def test_customers_who_come_in_bursts_see_the_bursts(servers, level):
    queue = TimeVaryingQueue(60, 100 / 30, servers, Exponential(3), arrival_scv=4)
    assert summarize(queue, 1 / 3, periodic=True).service_level == pytest.approx(level, abs=1e-6)


@pytest.mark.parametrize(
    ("patience", "room"),
    [(None, None), (Exponential(2), 3), (Uniform(0, 3), None), (Deterministic(0.8), None)],
)
def test_a_constant_repeating_day_is_the_steady_state(patience, room):
    day = summarize(
        TimeVaryingQueue(8, 2.2, [3, 3], Exponential(1), patience, max_queue=room), 0.5, periodic=True
    )
    known = steady_state.solve(steady_state.SteadyQueue(2.2, Exponential(1), 3, patience, room))
    assert_allclose(
        [
            day.service_level,
            day.mean_wait,
            day.abandonment_probability,
            day.blocked / day.offered,
            day.utilisation,
        ],
        [
            known.service_level(0.5),
            known.mean_wait,
            known.abandonment_probability,
            known.blocking_probability,
            known.utilisation,
        ],
        atol=max(day.error, 1e-6),
    )
    assert day.overtime == 0
    assert day.error <= TOLERANCE


@pytest.mark.parametrize("wait", [0, 0.4, 2])
def test_the_two_exact_methods_agree_within_the_stated_error(wait):
    chain, other = (
        summarize(replace(DAY, patience=law, arrival_scv=2), wait) for law in (Exponential(2), disguised(2))
    )
    assert_allclose(other.intervals.service_level, chain.intervals.service_level, atol=other.error)
    assert_allclose(other.intervals, chain.intervals, atol=5e-4)


@pytest.mark.parametrize("seed", [0, 1, 3, 7, 8, 9, 12, 15, 17, 23, 24, 31])
def test_exact_and_simulated_totals_agree(seed, monkeypatch):
    queue, wait = random_queue(seed), [0, 0.4, 1, 7][seed // 8]
    periodic = seed % 3 == 0 and queue.patience is not None
    if seed in (1, 9, 31):
        queue = replace(queue, volume_scv=[0.05, 0.2, 0])
    if seed in (7, 17):
        queue = replace(queue, initial_customers=queue.servers[0] + (queue.max_queue is None))
    exact, check = (summarize(queue, wait, periodic=periodic, runs=runs) for runs in (None, 10_000))
    assert (exact.method, check.method) == ("exact", "simulation")
    widths = check.half_width["intervals"]
    assert ((exact.intervals - check.intervals)[widths.columns].abs() <= 2.2 * widths + 1e-3).all(axis=None)
    assert exact.offered == pytest.approx(exact.answered + exact.abandoned + exact.blocked)
    if not exact.error:
        monkeypatch.setattr(totals, "NODES", 2)
        assert_allclose(summarize(queue, wait, periodic=periodic).intervals, exact.intervals, atol=1e-5)


def test_all_work_is_on_duty_or_overtime():
    day = summarize(replace(DAY, patience=None, initial_customers=4), 1)
    assert day.utilisation * DAY.server_time + day.overtime == pytest.approx(4 + day.offered)


def test_varying_days_are_a_gamma_mixture_of_plain_ones():
    """With one SCV, Gauss-Laguerre quadrature over the factor is another rule on another variable."""
    from scipy.special import roots_genlaguerre

    points, weights = roots_genlaguerre(12, 9)
    plain = [replace(DAY, arrival_rates=DAY.arrival_rates * point / 10) for point in points]
    mixed, weights = replace(DAY, volume_scv=0.1), weights / weights.sum()
    days = [summarize(queue, 0.5) for queue in plain]
    in_time = weights @ [day.service_level * day.offered for day in days]
    assert summarize(mixed, 0.5).service_level == pytest.approx(in_time / 16, abs=1e-5)
    found, parts = solve(mixed, TIMES), [solve(queue, TIMES) for queue in plain]
    assert_allclose(found.mean_queue, weights @ [part.mean_queue for part in parts], atol=1e-5)
    assert_allclose(found.wait_cdf(0.5), weights @ [part.wait_cdf(0.5) for part in parts], atol=1e-5)


def test_each_repeating_day_draws_its_own_volume():
    """One day in six brings more than the server can do, so a volume kept for ever would never settle."""
    queue = TimeVaryingQueue(4, 0.6, 1, Exponential(1), volume_scv=0.5)
    exact, check = solve(queue, [0, 2], periodic=True), simulate(queue, [0, 2], 40_000, periodic=True)
    assert (np.abs(exact.mean_queue - check.mean_queue) < 2 * check.half_width["mean_queue"]).all()


def test_with_no_servers_the_queue_of_varying_days_is_negative_binomial():
    day = solve(TimeVaryingQueue(2, 5, 0, Exponential(1), volume_scv=0.25, initial_customers=3), 2)
    law = stats.nbinom(4, 4 / 14, loc=3)
    assert_allclose(day.queue_cdf(np.arange(-1, 60))[0], law.cdf(np.arange(-1, 60)), atol=1e-5)
    assert day.queue_quantile(0.95).tolist() == [law.ppf(0.95)]


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_the_law_of_the_queue_has_its_mean_and_agrees_with_simulation(seed):
    queue, lengths = random_queue(seed), np.arange(80)
    exact, check = solve(queue, TIMES), simulate(queue, TIMES, 5000)
    assert_allclose((1 - exact.queue_cdf(lengths)).sum(axis=1), exact.mean_queue, atol=2e-3)
    assert (
        np.abs(exact.queue_cdf(lengths) - check.queue_cdf(lengths))
        <= 2.2 * check.half_width["queue_cdf"](lengths)
    ).all()


def test_g_rand_takes_volumes_and_initial_customers():
    queue = replace(DAY, volume_scv=0.05, initial_customers=5)
    exact, stepped = solve(queue, [0, 1]), solve(queue, [0, 1], "grand", step=0.01)
    assert_allclose(stepped.queue_cdf([0, 2, 3]), exact.queue_cdf([0, 2, 3]), atol=0.02)


@pytest.mark.parametrize(
    "change",
    [
        {"service": Lognormal(1, 0.7)},
        {"service": Deterministic(1)},
        {"service": Erlang(30, 1), "servers": 40},
        {"patience": Lognormal(2, 1), "max_queue": 1},
        {"patience": Lognormal(2, 1), "initial_customers": 5},
    ],
)
def test_what_the_solver_cannot_take_is_simulated(change):
    day = summarize(replace(DAY, **change), 0.5)
    assert day.method == "simulation"
    assert abs(day.offered - 16) < 2 * day.half_width["offered"]
    assert "±" in repr(day)


@pytest.mark.parametrize("change", [{}, {"volume_scv": 0.1}, {"servers": 8}])
def test_the_intervals_of_a_summary_cover_19_times_in_20(change):
    """With 8 servers hardly anybody is late, and the spread between days says nothing."""
    queue, names = replace(DAY, **change), ("service_level", "abandoned", "utilisation", "overtime")
    exact, days = summarize(queue, 0.5), [summarize(queue, 0.5, runs=200, seed=seed) for seed in range(60)]
    hits = [
        [abs(getattr(day, name) - getattr(exact, name)) <= day.half_width[name] for name in names]
        for day in days
    ]
    assert (np.mean(hits, axis=0) > 0.85).all()
    assert np.mean(hits) > 0.92


def test_the_interval_of_the_mean_wait_allows_for_the_few_very_busy_days():
    queue = TimeVaryingQueue(10, [3, 8], [5, 7], Exponential(1), volume_scv=1)
    exact, days = summarize(queue, 0.5), [summarize(queue, 0.5, runs=200, seed=seed) for seed in range(200)]
    assert (
        np.mean([abs(day.mean_wait - exact.mean_wait) <= day.half_width["mean_wait"] for day in days]) > 0.92
    )


def test_too_few_days_for_their_varying_volume_are_named():
    with pytest.warns(AccuracyWarning, match="use runs=1000 or more"):
        simulate(replace(DAY, volume_scv=1), 6, runs=200)


@pytest.mark.parametrize("runs", [None, 50])
def test_a_day_on_which_all_give_up_is_no_perfect_score(runs):
    queue = TimeVaryingQueue(24, [0, 8, 10, 4], [0] * 4, Exponential(0.25))
    day = summarize(queue, 0.02, of="answered", runs=runs)
    assert (day.service_level, day.intervals.service_level.tolist()) == (0, [1, 0, 0, 0])


@pytest.mark.parametrize("of", ["offered", "answered"])
@pytest.mark.parametrize("rate", [1e-4, 1])
def test_no_total_that_can_happen_is_given_without_an_interval(rate, of):
    queue = TimeVaryingQueue(4, rate, [9, 8], Exponential(1), Exponential(1), max_queue=5)
    exact, check = summarize(queue, 0.5, of=of), summarize(queue, 0.5, runs=20, of=of)
    assert check.mean_wait == 0
    for name, widths in check.half_width["intervals"].items():
        assert (widths > 0).all()
        assert abs(getattr(check, name) - getattr(exact, name)) < 2 * check.half_width[name]


def test_a_share_that_was_never_seen_has_an_interval():
    queue = TimeVaryingQueue(5, 1, 5, Exponential(1))
    exact, check = solve(queue, 5), simulate(queue, 5, 20)
    assert check.delay_probability == 0 < exact.delay_probability < check.half_width["delay_probability"]


@pytest.mark.parametrize("unit", [1 / 60, 1 / 7, 0.1, 1e6])
def test_ties_are_decided_alike_in_any_unit(unit):
    """Those present at the start meet shift changes, deadlines and each other's ends at the same times."""

    def found(unit):
        service, patience = Empirical(unit * np.array([5, 10, 15])), Empirical(unit * np.array([10, 15, 30]))
        queue = TimeVaryingQueue(
            60 * unit, 0.1 / unit, [1, 3, 0, 2, 1, 2], service, patience, initial_customers=9
        )
        day = simulate(queue, unit * np.arange(0, 61, 5), 300)
        report = summarize(queue, 5 * unit, runs=300).intervals / [1, 1, 1, 1, 1, 1, unit, 1, 1, unit]
        return np.concatenate([day.to_frame(), day.wait_cdf(unit * np.array([0, 5, 10])), report], axis=None)

    assert_allclose(found(unit), found(1.0), atol=1e-7)


def test_a_replay_counts_the_recorded_customers():
    days = pd.DataFrame([[0, 3, 0, 0], [5, 0, 2, 1]], pd.to_datetime(["2025-03-17", "2025-03-18"]))
    found = replay(TimeVaryingQueue(60, 99, [1, 0], Deterministic(1000), max_queue=1), days, 0)
    assert found.daily.index.equals(days.index)
    assert found.daily[["offered", "answered", "abandoned", "blocked"]].to_numpy().tolist() == [
        [3, 1, 1, 1],
        [8, 1, 1, 6],
    ]
    assert found.intervals.offered.tolist() == [4, 1.5]
    assert found.service_level == pytest.approx(2 / 11)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_replay_of_poisson_days_agrees_with_the_solver(periodic):
    days = np.random.default_rng(0).poisson(2 * DAY.arrival_rates, (3000, 3))
    found, exact = replay(DAY, days, 0.5, periodic=periodic), summarize(DAY, 0.5, periodic=periodic)
    assert len(found.daily) == 3000
    for name in ("service_level", "mean_wait", "utilisation", "overtime"):
        assert abs(getattr(found, name) - getattr(exact, name)) < 2 * found.half_width[name]
    assert found.plot().get_ylabel() == "share answered in time"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replay(DAY, [1, 2, 3], 1), "a row per day"),
        (lambda: replay(DAY, [[1, 2], [3]], 1), "equally long"),
        (lambda: replay(DAY, [[1, np.nan]], 1), "row 0, column 1.*dropna"),
        (lambda: replay(DAY, [[1e9]], 1), "too many customers"),
        (lambda: summarize(DAY, -1), "wait"),
        (lambda: summarize(DAY, 1, runs=1), "runs"),
        (lambda: summarize(DAY, 1, of="served"), "of must be"),
        (lambda: summarize(replace(DAY, initial_customers=1), 1, periodic=True), "needs periodic=False"),
        (lambda: summarize(replace(DAY, initial_customers=4, max_queue=1), 1), "do not fit"),
        (lambda: summarize(replace(DAY, patience=None, servers=1), 1, periodic=True), "unstable"),
        (lambda: replace(DAY, volume_scv=-0.1), "volume_scv"),
        (lambda: replace(DAY, initial_customers=1.5), "initial_customers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
