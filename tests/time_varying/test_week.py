"""Shifts from rules and tables, the effects of weekdays, plans for a week, and their comparison."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qlib import data
from qlib.distributions import Exponential
from qlib.time_varying import (
    WEEKDAYS,
    Shift,
    TimeVaryingQueue,
    assess,
    compare_plans,
    erlang_c_staff,
    plan_week,
    replay,
    shifts_from_rules,
    shifts_from_table,
    staff,
    summarize,
    weekday_effects,
    weekday_levels,
)

DAY = TimeVaryingQueue(120, [0.4, 0.8], [0, 0], Exponential(5), Exponential(5))


def dated(counts):
    """`counts`, with a row per day from a Monday on."""
    return pd.DataFrame(counts, pd.date_range("2024-01-01", periods=len(counts)))


def offered(periodic=False, opens=480, length=720, **columns):
    table = data.read_shifts(pd.DataFrame(columns))
    return shifts_from_table(table, opens, length, 30, max_people=9, periodic=periodic)


@pytest.mark.parametrize("seed", range(20))
def test_rules_are_kept_or_else_rounded_for_the_worker_with_a_remedy_that_works(seed, recwarn):
    rng = np.random.default_rng(seed)
    interval, hours, pause = rng.choice([15, 30, 60]), rng.choice([4, 7.5, 8, 8.5]), rng.choice([0, 45, 60])
    after = rng.choice([3, 3.5, 4, 4.25], 2).tolist()

    def as_given(shifts):
        starts = {(low - own.start) / 60 for own in shifts for low, _ in own.breaks}
        pauses = {high - low for own in shifts for low, high in own.breaks}
        expected = ({*after}, {pause}) if pause and hours > 6 else (set(), set())
        return {own.end - own.start for own in shifts} == {60 * hours} and (starts, pauses) == expected

    shifts = shifts_from_rules(720, interval, [hours], pause, after)
    assert min(own.start for own in shifts) == 0 and max(own.end for own in shifts) == 720
    for own in shifts:
        assert own.end - own.start <= 60 * hours
        assert all(high - low >= pause and low - own.start <= 60 * max(after) for low, high in own.breaks)
    assert as_given(shifts) == (not recwarn)
    if recwarn:
        finer = int(str(recwarn.pop().message).split()[-1])
        assert as_given(shifts_from_rules(720, finer, [hours], pause, after)) and not recwarn


def test_a_shift_longer_than_the_day_is_cut_with_a_warning_and_a_late_break_is_refused():
    with pytest.warns(UserWarning, match="8.5 hours is cut"):
        assert shifts_from_rules(120, 30, [8.5]) == [Shift(0, 120)]
    with pytest.raises(ValueError, match="lower break_after"):
        shifts_from_rules(720, 30, [7], 30, [7])


def test_a_table_keeps_breaks_limits_and_days():
    week = offered(
        start=["9:00", "12:00"],
        end=["17:00", "20:00"],
        lunch=["12:00-13:00", None],
        cost=[80, 90],
        max_people=[3, None],
        days=["Mon-Fri", "Fri-Sat"],
    )
    early, late = Shift(60, 540, [(240, 300)], 80, max_people=3), Shift(240, 720, (), 90, max_people=9)
    assert [week[name] for name in WEEKDAYS[3:]] == [[early], [early, late], [late], []]


def test_a_shift_that_starts_before_the_opening_time_belongs_to_the_eve():
    week = offered(True, 360, 1440, start=["2:00"], end=["10:00"], days=["Mon"])
    assert {name: own for name, own in week.items() if own} == {"Sunday": [Shift(1200, 1680, max_people=9)]}


@pytest.mark.parametrize(
    ("end", "message"), [("16:45", "16:45.*interval to 15"), ("21:00", "set opens and closes")]
)
def test_a_row_that_does_not_fit_is_named(end, message):
    with pytest.raises(ValueError, match=f"row 0, from 09:00.*{message}"):
        offered(start=["9:00"], end=[end])


def test_weekdays_share_a_shape_unless_the_data_show_more():
    rng, factors = np.random.default_rng(0), np.ones((7, 8))
    factors[0], factors[5], factors[5, 6:], factors[4, 0] = 1.4, 0.6, 0, 2
    means = np.tile(factors, (30, 1)) * [40, 60, 80, 80, 60, 60, 40, 20]
    days = dated(rng.poisson(rng.gamma(100, 0.01, (210, 1)) * means))
    found, alike = weekday_effects(days, 8)
    assert (found * days.mean()).to_numpy() == pytest.approx(means[:7], rel=0.12)
    assert (found * days.mean()).sum(axis=1).tolist() == pytest.approx(
        days.sum(axis=1).groupby(days.index.day_of_week).mean()
    )
    assert data.estimate_volume_scv(alike).mean() == pytest.approx(0.01, abs=0.003)
    assert data.estimate_volume_scv(days).mean() > 0.05


@pytest.mark.parametrize("intervals", [6, 24])
def test_chance_is_not_taken_for_a_weekdays_shape_nor_for_variation(intervals):
    days = dated(np.random.default_rng(1).poisson(5, (70, 12)))
    found, alike = weekday_effects(days, intervals)
    assert np.ptp(found.to_numpy(), axis=1).max() < 1e-9
    assert alike.var().mean() == pytest.approx(days.var().mean(), rel=0.02)


def test_each_weekday_gets_its_own_shifts_and_is_closed_where_nobody_comes():
    days = {"Saturday": replace(DAY, arrival_rates=[0.4, 0]), "Monday": DAY}
    shifts = {"Monday": [Shift(0, 120), Shift(60, 120)], "Saturday": [Shift(0, 60)]}
    for rule in ("search", "erlang_c"):
        plan = plan_week(days, shifts, 0.5, 0.8, rule=rule, opens=540, min_servers=1)
        assert list(plan.queues) == ["Monday", "Saturday"] and plan.queues["Saturday"].servers[1] == 0
        assert plan.shifts.loc["Saturday", ["start", "end"]].tolist() == ["09:00", "10:00"]
        assert plan.shifts["paid hours"].sum() == sum(own.server_time for own in plan.queues.values()) / 60
        assert all(summarize(own, 0.5).intervals.service_level.min() >= 0.8 for own in plan.queues.values())
    with pytest.raises(ValueError, match="on Monday from 10:00 to 11:00, and on Friday from 10:00 to 11:00"):
        plan_week({"Monday": DAY, "Friday": DAY}, [Shift(0, 60)], 0.5, 0.8, opens=540)


@pytest.fixture(scope="module")
def never_closed():
    """Monday's night is busy, and only Sunday's night shift can cover it."""
    quiet = TimeVaryingQueue(1440, [0.02, 0.03, 0.02, 0.02], [0] * 4, Exponential(60))
    days = dict.fromkeys(WEEKDAYS, quiet) | {"Monday": replace(quiet, arrival_rates=[0.1, 0.03, 0.02, 0.02])}
    return plan_week(days, [Shift(360, 1080), Shift(1080, 360)], 15, 0.8, per="day", floor=0.6, periodic=True)


def test_a_week_that_never_closes_is_one_cycle_with_shifts_across_midnight(never_closed):
    nights = never_closed.shifts.query("start == '18:00' and end == '06:00'").people
    servers = np.array([own.servers for own in never_closed.queues.values()])
    assert servers[:, 3].tolist() == nights.tolist() == np.roll(servers[:, 0], -1).tolist()
    assert nights.idxmax() == "Sunday"
    rates = np.concatenate([own.arrival_rates for own in never_closed.queues.values()])
    week = summarize(
        TimeVaryingQueue(10080, rates, servers.ravel(), Exponential(60)), 15, periodic=True
    ).intervals
    levels = np.average(week.service_level.to_numpy().reshape(7, 4), axis=1, weights=rates.reshape(7, 4))
    assert levels.min() >= 0.8


def test_its_replay_keeps_the_promise_of_each_weekday_though_days_are_missing(never_closed):
    rates = np.array([own.arrival_rates for own in never_closed.queues.values()])
    days = (
        dated(np.random.default_rng(0).poisson(np.tile(360 * rates, (400, 1))))
        .iloc[3:]
        .sample(frac=0.9, random_state=0)
    )
    found = compare_plans({"ours": never_closed}, days)
    assert found.days.customers.tolist() == days.sum(axis=1).tolist()
    assert found.weekdays["delivered level"].tolist() == pytest.approx(
        found.weekdays["promised level"].tolist(), abs=0.025
    )


def test_sundays_queue_reaches_the_next_day_alone(never_closed):
    def monday(date):
        days = pd.DataFrame([[0, 0, 0, 400], [5, 5, 5, 5]], pd.to_datetime(["2024-01-07", date]))
        return compare_plans({"ours": never_closed}, days).days["answered in time"].iloc[1]

    assert monday("2024-01-08") < 0.05 and monday("2024-01-22") > 0.9


def test_a_comparison_gives_each_plan_its_own_replay():
    shifts, days = (
        [Shift(0, 120), Shift(60, 120, cost=70)],
        dated(np.random.default_rng(0).poisson(40, (9, 2))),
    )
    plans = {rule: plan_week(DAY, shifts, 0.5, 0.8, rule=rule) for rule in ("search", "erlang_c")}
    found = compare_plans(plans, days, seed=3)
    for name, plan in plans.items():
        (queue,), row = plan.queues.values(), found.plans.loc[name]
        past, promise = replay(queue, days, 0.5, seed=3), summarize(queue, 0.5)
        assert row["delivered level"] == pytest.approx(past.service_level)
        assert row["days that miss"] == (past.daily.service_level < 0.8).sum()
        assert row[["promised level", "utilisation"]].tolist() == pytest.approx(
            [promise.service_level, promise.utilisation]
        )
    assert (queue.servers >= erlang_c_staff(DAY, 0.5, 0.8).servers).all()


@pytest.mark.parametrize(
    ("days", "shifts", "options", "message"),
    [
        ({"Mon": DAY}, [Shift(0, 120)], {}, "Monday"),
        ({"Monday": DAY}, [Shift(0, 120)], {"periodic": True}, "all seven"),
        ({"Monday": DAY, "Friday": DAY.with_servers(1)}, [Shift(0, 120)], {}, "same horizon"),
        ({"Monday": DAY}, {"Friday": [Shift(0, 120)]}, {}, "no shift exists on Monday"),
        (DAY, {"Friday": [Shift(0, 120)], "Saturday": []}, {"rule": "given"}, "a plan for each"),
        (DAY, [(0, 120)], {}, "made with Shift"),
        (DAY, [Shift(0, 120)], {"rule": "erlang_c", "shrinkge": 0.3}, "shrinkge"),
    ],
)
def test_bad_input(days, shifts, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plan_week(days, shifts, 0.5, 0.8, **options)


def test_an_assessment_by_simulation_agrees_with_the_exact_one():
    exact, simulated = (assess(DAY.with_servers([4, 5]), 0.5, runs=runs).measures for runs in (None, 4000))
    assert simulated.value.tolist() == pytest.approx(exact.value.tolist(), abs=0.04)
    assert not (abs(simulated.value - exact.value) > 2 * simulated.half_width).any()


def test_erlang_c_takes_the_same_limits():
    queue = replace(DAY, arrival_rates=[0, 2])
    assert erlang_c_staff(queue, 0.5, 0.8, 0, max_utilisation=0.5).servers.tolist() == [0, 20]
    assert erlang_c_staff(queue, 0.5, 0.8, [2, 30]).servers.tolist() == [2, 30]


def test_a_fixed_pool_needs_no_more_than_a_poisson_stream():
    pool = TimeVaryingQueue(60, [1], [0], Exponential(30), customers=12)
    fixed, poisson = (staff(own, 1, 0.95, per="day") for own in (pool, replace(pool, customers=None)))
    assert fixed.customers == 12 and summarize(fixed, 1).service_level >= 0.95
    assert summarize(fixed.with_servers(fixed.servers - 1), 1).service_level < 0.95
    assert (
        plan_week(pool, [Shift(0, 60)], 1, 0.95).shifts.people.sum() == fixed.servers[0] < poisson.servers[0]
    )


def test_a_weak_weekday_is_told_from_chance():
    def verdicts(levels):
        table = weekday_levels(
            dated(levels.ravel()).set_axis(["service_level"], axis=1).assign(offered=100), 0.8
        )
        return table["falls behind"] & ~table["may be chance"]

    rng = np.random.default_rng(0)
    assert np.mean([verdicts(rng.normal(0.8, 0.05, (3, 7))) for _ in range(60)]) < 0.05
    weak = verdicts(rng.normal([0.82, 0.74, 0.82, 0.82, 0.82, 0.82, 0.82], 0.03, (12, 7)))
    assert weak[weak].index.tolist() == ["Tuesday"]
    assert verdicts(np.array([0.5, 0.9, 0.9])).tolist() == [True, False, False]
