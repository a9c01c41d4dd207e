"""Rosters meet their targets, have no server to spare, and do not live on overtime."""

import itertools
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Deterministic, Empirical, Erlang, Exponential, Lognormal, fit_phase_type
from qlib.time_varying import (
    TimeVaryingQueue,
    erlang_c_staff,
    lowest_service_level,
    simulate,
    solve,
    staff,
    summarize,
)
from qlib.time_varying.decisions import search, targets
from qlib.workbook.running.catalogue import NOTEBOOKS
from tests.time_varying import exhaustive

DAY = TimeVaryingQueue(60, [0.4, 1.5, 0, 0.8, 0.3], [0] * 4, Exponential(4), Exponential(5))
CASES = {
    "chain": (DAY, 0.7, False),
    "no wait": (TimeVaryingQueue(30, [1, 0.2], [0] * 3, Erlang(2, 3), arrival_scv=2), 0, False),
    "first in line": (TimeVaryingQueue(40, [1, 0.2], [0] * 3, Exponential(3), Lognormal(3, 1)), 1, False),
    "wait beyond an interval": (TimeVaryingQueue(30, [1, 2], [0] * 5, Exponential(3)), 8, False),
    "trade": (TimeVaryingQueue(90, [3, 3, 0.5], [0] * 3, Exponential(5), Exponential(4)), 1.2, False),
    "periodic": (TimeVaryingQueue(12, [0.5, 3], [0] * 3, Exponential(2)), 0.5, True),
}


@pytest.mark.parametrize(("queue", "wait", "periodic"), CASES.values(), ids=CASES)
def test_the_level_holds_all_day_and_no_server_can_go(queue, wait, periodic):
    staffed = staff(queue, wait, 0.8, periodic=periodic)
    assert isinstance(staffed, TimeVaryingQueue)
    assert len(staffed.servers) == len(queue.servers)
    edges = np.linspace(0, queue.horizon, len(queue.servers) + 1)
    near = np.concatenate([edges, edges - wait])[:, None] + [-1e-7, 0]
    times = np.append(np.linspace(0, queue.horizon, 97), near[near > 0])
    assert solve(staffed, times, periodic=periodic).wait_cdf(wait).min() >= 0.8
    for interval in np.flatnonzero(staffed.servers):
        fewer = staffed.with_servers(staffed.servers - np.eye(len(edges) - 1)[interval])
        if solve(fewer, times, periodic=periodic).wait_cdf(wait).min() >= 0.8:
            assert wait > edges[1], "only a long wait lets work move into overtime"
            extra = summarize(fewer, wait, periodic=periodic).overtime - staffed.evidence.overtime
            assert 1.5 * extra > edges[1]


def test_simulation_confirms_the_level():
    staffed, times = staff(DAY, 0.7, 0.8), np.linspace(0, 60, 41)
    check = simulate(staffed, times, 20_000)
    assert (check.wait_cdf(0.7) + 2 * check.half_width["wait_cdf"](0.7) >= 0.8).all()


def test_the_lowest_level_is_found_inside_an_interval():
    """Very variable arrivals start in their fast phase, so the worst moment is early and at no edge."""
    queue = TimeVaryingQueue(40, 1, 2, Exponential(1), Exponential(1), arrival_scv=8)
    levels = solve(queue, np.linspace(0, 8, 801)).wait_cdf(0.2)
    assert 0 < levels.argmin() < 800
    assert levels.min() - 1e-6 < lowest_service_level(queue, 0.2)[0] <= levels.min() + 1e-9


def test_the_lowest_level_is_found_just_before_a_shift():
    queue = TimeVaryingQueue(10, 3, [2, 9], Exponential(1))
    assert_allclose(lowest_service_level(queue, 0.5)[0], solve(queue, 4.5 - 1e-9).wait_cdf(0.5), atol=1e-8)


def test_a_long_steady_day_needs_what_erlang_c_says():
    queue = TimeVaryingQueue(600, 10 / 3, [0], Exponential(3))
    assert (
        staff(queue, 1 / 3, 0.8).servers.tolist()
        == erlang_c_staff(queue, 1 / 3, 0.8).servers.tolist()
        == [14]
    )


def test_erlang_c_does_not_overflow():
    queue = TimeVaryingQueue(1, 143, 0, Exponential(1))
    rosters = [erlang_c_staff(queue, 0, 1 - 0.901283 + margin).servers[0] for margin in (-1e-6, 1e-6)]
    assert rosters == [144, 145]


def test_min_servers_and_progress(capsys):
    staffed = staff(DAY, 0.7, 0.8, min_servers=6, progress=True)
    assert staffed.servers.min() == 6
    assert staffed.server_time == 15 * staffed.servers.sum()
    assert "100%" in capsys.readouterr().err


def test_a_fitted_service_law_warns_once():
    with pytest.warns(AccuracyWarning) as caught:
        staffed = staff(TimeVaryingQueue(20, 1, [0, 0], Lognormal(2, 1.5)), 0.5, 0.8)
    assert len(caught) == 1
    assert staffed.service == (Lognormal(2, 1.5),)
    assert (
        lowest_service_level(TimeVaryingQueue(20, 1, staffed.servers, fit_phase_type(2, 1.5)), 0.5).min()
        >= 0.8
    )


@pytest.mark.parametrize(
    "change", [{}, {"volume_scv": 0.05}, {"patience": None, "max_queue": 2, "initial_customers": 9}]
)
def test_every_interval_meets_the_level_and_no_server_can_go(change):
    staffed = staff(replace(DAY, **change), 0.7, 0.8, per="interval")
    assert staffed.evidence.method == "exact"
    assert DAY.evidence is staffed.with_servers(3).evidence is None
    assert summarize(staffed, 0.7).intervals.service_level.min() >= 0.8
    for one in np.eye(4)["initial_customers" in change :]:
        assert summarize(staffed.with_servers(staffed.servers - one), 0.7).intervals.service_level.min() < 0.8


def test_a_level_over_the_day_takes_the_fewest_hours_of_all_rosters():
    staffed = staff(DAY, 0.7, 0.8, per="day", floor=0.6)

    def passes(servers):
        day = summarize(DAY.with_servers(servers), 0.7)
        return day.service_level >= 0.8 and day.intervals.service_level.min() >= 0.6

    assert passes(staffed.servers)
    fewer = (change for change in itertools.product(range(-2, 2), repeat=4) if sum(change) == -1)
    assert not any(passes(np.maximum(staffed.servers + change, 0)) for change in fewer)


@pytest.mark.parametrize("per", ["moment", "interval", "day"])
@pytest.mark.parametrize(
    ("cap", "measure", "most"),
    [("max_abandonment", "abandonment_probability", 0.01), ("max_utilisation", "utilisation", 0.4)],
)
def test_a_cap_holds_and_is_not_overdone(per, cap, measure, most):
    day = summarize(staff(DAY, 0.7, 0.8, per=per, **{cap: most}), 0.7)
    assert 0.7 * most < (getattr(day, measure) if per == "day" else day.intervals[measure].max()) <= most


def test_bursts_need_a_server_more_than_the_clock_shows():
    queue = TimeVaryingQueue(60, 100 / 30, [0], Exponential(3), arrival_scv=4)
    assert staff(queue, 1 / 3, 0.8, periodic=True, per="day").servers.tolist() == [16]
    with pytest.warns(AccuracyWarning, match="77.3% of them.*per='interval'"):
        assert staff(queue, 1 / 3, 0.8, periodic=True).servers.tolist() == [15]


def test_a_level_at_every_moment_warns_of_busy_days_and_of_giving_up():
    with pytest.warns(AccuracyWarning, match="busy days"):
        staff(TimeVaryingQueue(30, 5, [0], Exponential(2), volume_scv=0.1), 0.2, 0.8)
    with pytest.warns(AccuracyWarning, match="7.... give up"):
        staff(TimeVaryingQueue(600, 0.4, [0] * 5, Exponential(30), Exponential(6)), 30, 0.8)


def test_fixed_service_is_staffed_by_simulation():
    queue = TimeVaryingQueue(360, 0.2, [0], Deterministic(10))
    with pytest.warns(AccuracyWarning, match=r"decided by simulation.*94\.\d+% ± 0\.\d+ points"):
        staffed = staff(queue, 10, 0.9, per="day")
    assert (staffed.servers.tolist(), staffed.evidence.method) == ([3], "simulation")
    assert summarize(queue.with_servers(2), 10).service_level == pytest.approx(0.392, abs=0.005)


@pytest.mark.parametrize(
    "queue",
    [
        TimeVaryingQueue(6, [100, 60], [0, 0], Erlang(10, 1)),
        TimeVaryingQueue(30, [4, 2], [0, 0], Lognormal(2, 10), Exponential(3)),
        TimeVaryingQueue(20, [2, 1], [0, 0], Exponential(2), Lognormal(3, 1), max_queue=2),
    ],
    ids=["too many states", "a fit would mislead", "a full room"],
)
def test_any_law_at_any_size_holds_at_every_moment(queue, monkeypatch):
    monkeypatch.setattr(targets, "CUSTOMERS", 600_000)
    monkeypatch.setattr(search, "_EFFORT", 3e8)
    with pytest.warns(AccuracyWarning, match="decided by simulation"):
        staffed = staff(queue, 0.1, 0.8)
    levels = simulate(staffed, np.linspace(0, queue.horizon, 13), 4000, seed=5).wait_cdf(0.1)
    assert 0.78 < levels.min() < 0.92


@pytest.mark.parametrize("per", ["moment", "interval"])
def test_long_services_get_a_smooth_roster_that_pays_for_the_work(per):
    """An emergency department in hours. A zigzag would meet the level with a quarter of the work unpaid."""
    profile = pd.read_csv(NOTEBOOKS / "time_varying/emergency_profile.csv", comment="#").arrivals
    queue = TimeVaryingQueue(24, profile.to_numpy().reshape(12, 2).mean(axis=1), [0] * 12, Exponential(3))
    staffed = staff(queue, 2, 0.8, periodic=True, per=per)
    work, servers = 3 * profile.sum(), staffed.servers
    assert work < staffed.server_time < 1.1 * work
    assert staffed.evidence.overtime < 0.06 * staffed.server_time
    assert np.abs(servers - np.roll(servers, 1)).sum() == 2 * np.ptp(servers), "one rise and one fall"
    levels = (
        lowest_service_level(staffed, 2, True)
        if per == "moment"
        else staffed.evidence.intervals.service_level
    )
    assert levels.min() >= 0.8


def test_a_large_centre_is_not_overstaffed_after_a_fall():
    """A few more servers before the fall leave no queue, which saves many after it."""
    queue = TimeVaryingQueue(40, [50, 29], [0] * 4, Exponential(5), Exponential(6))
    staffed = staff(queue, 1 / 3, 0.8)
    assert lowest_service_level(staffed, 1 / 3).min() >= 0.8
    assert staffed.servers[2] < 1.05 * staffed.servers[3]


@pytest.mark.parametrize("unit", [1 / 60, 1 / 7])
def test_a_decision_per_day_does_not_depend_on_the_unit(unit):
    def roster(unit):
        service = Empirical(unit * np.array([2, 5, 5]))
        queue = TimeVaryingQueue(60 * unit, DAY.arrival_rates / unit, [0] * 4, service, initial_customers=6)
        return staff(queue, 5 * unit, 0.8, per="day", runs=300).servers.tolist()

    assert roster(unit) == roster(1.0)


def test_a_queue_at_the_start_is_not_overlooked():
    queue = TimeVaryingQueue(20, [2, 1], [0, 0], Exponential(2), Lognormal(3, 1), initial_customers=12)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        staffed = staff(queue, 0.5, 0.8)
    found, fewer = (
        simulate(own, 0, 20_000).wait_cdf(0.5) for own in (staffed, queue.with_servers(staffed.servers - 1))
    )
    assert fewer < 0.8 < found


@pytest.mark.parametrize("seed", range(6))
def test_a_small_roster_is_the_cheapest_of_all(seed):
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        assert exhaustive.staff_gap(seed) < 1e-9


@pytest.mark.parametrize(
    "target",
    [
        {"service_level": 0.999, "per": "day"},
        {"service_level": 0.99, "per": "moment"},
        {"service_level": 0.8, "per": "interval", "max_abandonment": 0.001},
    ],
)
def test_a_target_finer_than_the_simulation_is_refused_with_a_remedy_that_works(target):
    with pytest.raises(OutOfReach, match="finer than the simulation") as caught:
        staff(DAY, 0.7, runs=100, **target)
    runs = int(re.search(r"runs=(\d+)", str(caught.value))[1])
    staffed = staff(DAY, 0.7, runs=runs, **target)
    assert 1 - summarize(staffed, 0.7).service_level < 2 * (1 - target["service_level"])
