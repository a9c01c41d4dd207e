"""Shift plans meet their targets, cost what a full enumeration finds, and refuse shifts that cannot work."""

import _thread
import itertools
import os
import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Exponential, Lognormal
from qlib.time_varying import (
    Shift,
    TimeVaryingQueue,
    cover_with_shifts,
    erlang_c_staff,
    plan_shifts,
    replay,
    summarize,
)
from qlib.time_varying.decisions import search
from qlib.time_varying.decisions.shortage import Uncovered
from tests.time_varying import exhaustive

DAY = TimeVaryingQueue(120, [0.4, 1.2, 0.9, 0.3], [0] * 4, Exponential(4), Exponential(5))
SHIFTS = [Shift(0, 90), Shift(30, 120, [(60, 90)], cost=70), Shift(30, 120)]


@pytest.mark.parametrize(("per", "floor"), [("interval", None), ("day", 0.6)])
def test_no_cheaper_plan_meets_the_target(per, floor):
    plan, on_duty = (
        plan_shifts(DAY, SHIFTS, 0.5, 0.8, per=per, floor=floor),
        [[1, 1, 1, 0], [0, 1, 0, 1], [0, 1, 1, 1]],
    )

    def passes(people):
        day = summarize(DAY.with_servers(np.dot(people, on_duty)), 0.5)
        return day.service_level >= 0.8 and day.intervals.service_level.min() >= (floor or 0.8)

    assert plan.servers.tolist() == np.dot(plan.people, on_duty).tolist()
    assert (plan.method, plan.cost, plan.gap) == (
        "exact",
        plan.people @ [90, 70, 90],
        pytest.approx(0, abs=1e-3),
    )
    assert passes(plan.people)
    # More people never hurt here, so it is enough to try the plans that could not afford one more.
    for people in itertools.product(range(1, 8), repeat=2):
        third = int((plan.cost - 1 - np.dot(people, [90, 70])) // 90)
        assert third < 0 or not passes([*people, third])


def test_shrinkage_turns_14_servers_into_20_people():
    queue = TimeVaryingQueue(30, 100 / 30, [0], Exponential(3))
    plan = plan_shifts(queue, [Shift(0, 30)], 1 / 3, 0.8, shrinkage=0.3, periodic=True, max_utilisation=0.85)
    assert (plan.people.tolist(), plan.servers.tolist(), plan.cost) == ([20], [14], 600)


def test_limits_on_the_people_of_a_shift():
    shifts = [replace(SHIFTS[0], max_people=4), replace(SHIFTS[1], min_people=5), SHIFTS[2]]
    plan = plan_shifts(DAY, shifts, 0.5, 0.8)
    assert plan.people[0] <= 4 and plan.people[1] == 5
    assert plan.summary.intervals.service_level.min() >= 0.8
    assert plan.to_frame().people.sum() == plan.people.sum()
    assert plan.plot().get_ylabel() == "servers"


@pytest.mark.parametrize("night", [Shift(20, 8, [(0, 4)]), Shift(20, 32, [(24, 28)])])
def test_a_night_shift_wraps_in_a_periodic_day(night):
    queue = TimeVaryingQueue(24, [1, 3, 2], [0] * 6, Exponential(1))
    plan = plan_shifts(queue, [night, Shift(8, 20), Shift(0, 4)], 0.25, 0.8, periodic=True)
    a, b, c = plan.people
    assert plan.servers.tolist() == [c, a, b, b, b, a]
    assert plan.cost == plan.paid_time == 8 * a + 12 * b + 4 * c
    assert summarize(plan.queue, 0.25, periodic=True).intervals.service_level.min() >= 0.8


def test_a_plan_by_simulation_holds_on_other_days():
    queue = replace(DAY, arrival_rates=10 * DAY.arrival_rates, service=Lognormal(4, 1.5), volume_scv=0.02)
    plan = plan_shifts(queue, SHIFTS, 0.3, 0.8, per="day", floor=0.6, shrinkage=0.1, runs=600)
    assert plan.method == "simulation"
    assert plan.summary.service_level - plan.summary.half_width["service_level"] >= 0.8
    rng = np.random.default_rng(1)
    days = rng.poisson(rng.gamma(50, 1 / 50, (1000, 1)) * queue.arrival_rates * 30)
    assert 0.79 < replay(plan.queue, days, 0.3).service_level < 0.85


def test_the_usual_plan_covers_erlang_c_and_costs_more():
    needs = erlang_c_staff(DAY, 0.5, 0.8)
    usual = cover_with_shifts(needs, SHIFTS, 0.5)
    assert (usual.servers >= needs.servers).all()
    assert usual.cost > plan_shifts(DAY, SHIFTS, 0.5, 0.8, per="day").cost


def test_an_interval_without_customers_needs_no_shift():
    plan = plan_shifts(replace(DAY, arrival_rates=[1, 1, 0, 0]), [Shift(0, 60)], 0.5, 0.8)
    assert plan.servers[2:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("shifts", "options", "message"),
    [
        ([Shift(0, 30), Shift(90, 120)], {}, "nobody is on duty from 30 to 90"),
        ([Shift(0, 120, [(60, 90)])], {"per": "day"}, "nobody is on duty from 60 to 90"),
        ([Shift(0, 120, max_people=4)], {}, "too few people may be on duty from 30 to 90"),
        ([Shift(0, 120, max_people=2)], {"per": "day", "floor": 0}, "too few people"),
        ([Shift(0, 120, max_people=9)], {"min_servers": 10}, "too few people may be on duty from 0 to 120"),
        ([Shift(0, 100)], {}, "100, which is not an edge"),
        ([Shift(90, 30)], {}, "periodic=True"),
        ([Shift(0, 150)], {"periodic": True}, "at most horizon"),
        ([Shift(0, 60, [(60, 90)])], {}, "the break from 60 to 90"),
        ([Shift(0, 60, [(0, 60)])], {}, "all breaks"),
        ([], {}, "at least one"),
        ([(0, 120)], {}, "made with Shift"),
        (SHIFTS, {"shrinkage": 30}, "shrinkage.*fraction"),
        (SHIFTS, {"floor": 0.5}, "floor belongs to per='day'"),
        (SHIFTS, {"per": "day", "floor": 0.9}, "floor"),
        (SHIFTS, {"max_abandonment": 5}, "max_abandonment.*fraction"),
    ],
)
def test_shifts_that_cannot_work_are_refused(shifts, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plan_shifts(DAY, shifts, 0.5, 0.8, **options)


@pytest.mark.parametrize(
    "change",
    [{"end": 0}, {"start": -1}, {"breaks": (10, 20)}, {"cost": -1}, {"min_people": 3, "max_people": 2}],
)
def test_a_bad_shift(change):
    with pytest.raises(ValueError, match=list(change)[-1]):
        Shift(**{"start": 0, "end": 60} | change)


@pytest.mark.parametrize("seed", range(12))
def test_a_small_plan_is_the_cheapest_of_all(seed):
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        assert not exhaustive.shift_gap(seed) > 1e-9


@pytest.mark.parametrize("seed", range(24))
def test_a_refusal_is_true_and_covering_the_times_that_it_names_is_enough(seed):
    (queue, targets), (shifts, _) = exhaustive.problem(seed), exhaustive.some_shifts(seed)
    shifts = [replace(shift, max_people=3) for shift in shifts[1:]][:2]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        try:
            assert exhaustive.passes(plan_shifts(queue, shifts, **targets).queue, **targets)
        except Uncovered as error:
            assert exhaustive.cheapest(queue, targets, *exhaustive.plans(shifts, 0, 1000)) == np.inf
            mended = plan_shifts(queue, [*shifts, *(Shift(*times) for times in error.times)], **targets)
            assert exhaustive.passes(mended.queue, **targets)


def test_a_capped_interval_that_inherits_busy_servers_is_refused_promptly(monkeypatch):
    queue = TimeVaryingQueue(180, [1, 0, 1], [0] * 3, Exponential(5), Exponential(4))
    monkeypatch.setattr(search, "_ROUNDS", 12)
    with pytest.raises(ValueError, match="too few people may be on duty from 60 to 120;"):
        plan_shifts(
            queue, [Shift(0, 60), Shift(60, 120, max_people=3), Shift(120, 180)], 0.5, 0.8, per="moment"
        )


def test_every_uncovered_stretch_is_named_at_once():
    queue = TimeVaryingQueue(12, [2.4, 0, 0.3, 5, 0.6, 4.5], [0] * 6, Exponential(1), Exponential(2))
    shifts = [Shift(2, 4, max_people=4), Shift(8, 12, max_people=2), Shift(8, 12)]
    with pytest.raises(Uncovered) as caught:
        plan_shifts(queue, shifts, 3, 0.8, per="day")
    assert caught.value.times == [(0, 2), (4, 8)]


def test_no_server_is_forced_where_the_targets_need_none():
    shifts = [Shift(8, 16), Shift(16, 24), Shift(0, 8)]
    thin = TimeVaryingQueue(24, [0.01, 2, 0.01], [0] * 3, Exponential(0.25), Exponential(0.5))
    assert plan_shifts(thin, shifts, 0.02, 0.8, per="day", floor=0).cost == 16
    assert (
        plan_shifts(replace(thin, arrival_rates=[0, 2, 0], patience=None), shifts[:2], 0.02, 0.8).cost == 16
    )


def test_customers_left_unserved_at_closing_are_named():
    queue = TimeVaryingQueue(16, [2, 0.2], [0] * 2, Exponential(0.25))
    with pytest.warns(AccuracyWarning, match="9.3% of the customers are never served.*min_servers=1"):
        plan_shifts(queue, [Shift(0, 8), Shift(8, 16)], 0.02, 0.8, per="day", floor=0)


def test_a_plan_that_takes_several_changes_at_once():
    queue = TimeVaryingQueue(8, [3.7, 3.5, 3.8, 3.6], [0] * 4, Exponential(1), max_queue=2)
    shifts = [Shift(2, 4), Shift(0, 8, cost=12)]
    assert plan_shifts(queue, shifts, 1.5, 0.8, per="day", shrinkage=0.35, max_utilisation=0.7).cost == 70


def test_a_target_per_day_holds_on_each_day_of_a_longer_horizon():
    queue = TimeVaryingQueue(16, [6, 6, 1, 1], [0] * 4, Exponential(1), Exponential(1))
    shifts = [Shift(0, 8), Shift(8, 16, cost=30)]
    for days, holds in ((1, False), (2, True)):
        plan = plan_shifts(queue, shifts, 0.1, 0.8, per="day", floor=0, days=days)
        assert (plan.summary.intervals.service_level.iloc[2:].mean() >= 0.8) == holds


def test_a_solver_that_stops_without_a_plan_is_not_taken_for_a_proof(monkeypatch):
    stopped, milp = optimize.OptimizeResult(x=None, status=1, message="limit reached"), optimize.milp
    needs = erlang_c_staff(DAY, 0.5, 0.8)
    cost, answers = cover_with_shifts(needs, SHIFTS, 0.5).cost, [stopped]
    monkeypatch.setattr(optimize, "milp", lambda *a, **k: answers.pop() if answers else milp(*a, **k))
    assert cover_with_shifts(needs, SHIFTS, 0.5).cost == cost
    answers += [stopped] * 2
    with pytest.raises(OutOfReach, match="one may exist .limit reached"):
        cover_with_shifts(needs, SHIFTS, 0.5)


def test_the_solvers_stray_lines_are_dropped_and_others_are_kept(monkeypatch, capfd):
    def noisy(*arguments, milp=optimize.milp, **options):
        os.write(1, b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\nmine\n")
        return milp(*arguments, **options)

    monkeypatch.setattr(optimize, "milp", noisy)
    cover_with_shifts(erlang_c_staff(DAY, 0.5, 0.8), SHIFTS, 0.5)
    assert capfd.readouterr().out == "mine\n"


def test_an_interrupt_does_not_wait_for_the_solver(monkeypatch):
    released, finished = threading.Event(), []

    def endless(*_, **__):
        _thread.interrupt_main()
        finished.append(released.wait(30))

    monkeypatch.setattr(optimize, "milp", endless)
    with pytest.raises(KeyboardInterrupt):
        plan_shifts(DAY, SHIFTS, 0.5, 0.8)
    assert not finished
    released.set()
