"""Bad input, edge cases, limits and the decision."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, PhaseType, Uniform
from qlib.iid_arrivals import (
    IIDArrivalQueue,
    busy_period_moments,
    busy_period_transform,
    empty_probability,
    joint_transform,
    published,
    required_speed,
    simulate,
    solve,
)
from qlib.iid_arrivals.exact import size
from qlib.iid_arrivals.model import MAX_CUSTOMERS
from qlib.iid_arrivals.published.balking import MAX_BALKING_CUSTOMERS
from qlib.iid_arrivals.published.departures import MAX_STATES
from qlib.iid_arrivals.published.joint import MAX_HORIZON_PHASES
from qlib.iid_arrivals.published.transform import MAX_SWEEP
from qlib.iid_arrivals.simulation import MAX_EVENTS, MAX_SAMPLES

ONE = Exponential(1)


def make(**changes):
    return IIDArrivalQueue(**{"customers": 2, "arrival_time": ONE, "service": ONE, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"customers": -1}, "customers"),
        ({"customers": 2.5}, "whole"),
        ({"customers": MAX_CUSTOMERS + 1}, "customers"),
        ({"service": 3}, "service must be a law"),
        ({"arrival_time": stats.norm()}, "arrival_time"),
        ({"initial_workload": -1}, "initial_workload"),
        ({"poisson_rate": math.nan}, "poisson_rate"),
        ({"joining": ONE}, "law.survival"),
        ({"joining": lambda w: 1 + w}, "probabilities"),
        ({"joining": ONE.survival, "balking_rate": 1}, "not both"),
        ({"retrial_rate": 1}, "nobody balks"),
        ({"speed": [1, 2]}, "speed_changes"),
        ({"speed": [1, 2, 1], "speed_changes": [2, 1]}, "above the last"),
        ({"speed": 0}, "end above 0"),
    ],
)
def test_bad_queues(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(arrival_time=PhaseType([1, 0], [[-1, 1], [1, -1]])), "defective"),
        (lambda: solve(make(), [1, -1]), r"times\[1\] = -1"),
        (lambda: simulate(make(), []), "at least one"),
        (lambda: solve(make(), 1, "latice"), "did you mean 'lattice'"),
        (lambda: solve(make(), 1, tolerance=0), "tolerance"),
        (lambda: solve("queue", 1), "IIDArrivalQueue"),
        (lambda: joint_transform(make(), -1, 1), "alpha"),
        (lambda: joint_transform(make(), 1, 1j), "half-plane"),
        (lambda: joint_transform(make(), 1, 1, MAX_HORIZON_PHASES + 1), "phases"),
        (lambda: joint_transform(make(), 1, 1, method="print"), "did you mean 'printed'"),
        (lambda: empty_probability(make(), 0), "beta"),
        (lambda: busy_period_moments(make(poisson_rate=1)), "no finite mean"),
        (lambda: published.theorem_2_1(2, 0, ONE, 1, 1), "arrival_rate"),
        (lambda: published.theorem_2_1(2, 1, 1.0, 1, 1), "service must be a law"),
        (lambda: published.theorem_2_1(2, 1, ONE, 1, 1, digits=5), "digits"),
        (lambda: published.theorem_2_1(2, 1, ONE, 2, 1, digits=15), "0/0.*leave digits out"),
        (lambda: published.theorem_3_1(2, 1, ONE, 1, 1, -1), "initial_workload"),
        (lambda: published.theorem_5_1(2, Uniform(0, 1), ONE, 1, 1), "arrival_time"),
        (lambda: solve(make(), 1).wait_quantile(80), "p must"),
        (lambda: busy_period_transform(make(balking_rate=1), 1), "balking_rate"),
        (lambda: busy_period_transform(make(customers=0), 1), "no busy period"),
        (lambda: simulate(make(), 1, MAX_SAMPLES + 1), "samples"),
        (lambda: simulate(make(poisson_rate=1), MAX_EVENTS / 1000, 1000), "events"),
        (lambda: solve(make(customers=10**5, arrival_time=Uniform(0, 1e5)), 1e5), "use simulate"),
        (lambda: required_speed(make(), 1, 0), "wait"),
        (lambda: required_speed(make(speed=[1, 2], speed_changes=1), 1, 1), "one speed"),
        (lambda: required_speed(make(arrival_time=Deterministic(0)), 0, 1e-6), "check its unit"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_time": Uniform(0, 1)}, "arrival_time"),
        ({"service": Lognormal(1, 1), "balking_rate": 1}, "closed form"),
        ({"service": Deterministic(1)}, "kinks"),
        ({"speed": 2}, "speed"),
        ({"balking_rate": 1, "initial_workload": 1}, "Theorem 6.1"),
        ({"balking_rate": 1, "customers": MAX_BALKING_CUSTOMERS + 1}, "limit"),
        ({"customers": MAX_SWEEP + 1}, "limit"),
        ({"customers": MAX_STATES, "poisson_rate": 1}, "limit"),
    ],
)
def test_what_the_transform_refuses(changes, message):
    with pytest.raises(OutOfReach, match=f"{message}.*method='lattice'"):
        solve(make(**changes), 1, "transform")


@pytest.mark.parametrize(
    "call",
    [
        lambda: joint_transform(make(customers=MAX_STATES), 1, 1),
        lambda: joint_transform(make(customers=301), 1, 1, method="printed"),
        lambda: joint_transform(make(customers=11, arrival_time=Erlang(2, 1)), 1, 1, method="printed"),
        lambda: joint_transform(make(initial_workload=1, poisson_rate=1), 1, 1, method="printed"),
        lambda: joint_transform(make(customers=300, service=Lognormal(1, 4)), 1, 1e-3),
        lambda: simulate(make(), 1, MAX_SAMPLES + 1),
    ],
)
def test_a_sound_problem_past_a_limit_is_out_of_reach(call):
    with pytest.raises(OutOfReach):
        call()


@pytest.mark.parametrize("limit", ["MAX_CELL_UPDATES", "MAX_CELLS"])
def test_the_lattice_just_above_its_limits(limit, monkeypatch):
    plan = size.plan(make(), np.ones(1), None)
    needed = plan.least_work if limit == "MAX_CELL_UPDATES" else 4 * size.stored_cells(make(), plan)
    monkeypatch.setattr(size, limit, 0.999 * needed)
    with pytest.raises(OutOfReach, match="use simulate"):
        solve(make(), 1, "lattice")


@pytest.mark.parametrize("method", ["transform", "lattice"])
def test_edge_cases(method):
    nobody = solve(make(customers=0, initial_workload=2), [3, 0, 2, 0.7], method)
    assert nobody.mean_workload == pytest.approx([0, 2, 0, 1.3], abs=1e-9)
    assert nobody.empty_probability == pytest.approx([1, 0, 1, 0], abs=1e-9)
    assert nobody.workload_cdf(1.3) == pytest.approx([1, 0, 1, 1], abs=1e-9)
    jump = solve(make(initial_workload=1), [1, 1 - 1e-6, 1 + 1e-6, 0, 1], method, tolerance=1e-4)
    assert jump.empty_probability == pytest.approx(math.exp(-2) * np.array([1, 0, 1, 0, 1]), abs=1e-5)
    ends = solve(make(), [1e12, 0], method, tolerance=1e-2)
    assert ends.to_frame().to_numpy() == pytest.approx(np.array([[0, 0, 1]] * 2), abs=1e-7)


def test_an_inversion_that_loses_digits_warns():
    with pytest.warns(AccuracyWarning, match="loses digits"):
        solve(make(poisson_rate=0.5), 1e7, "transform")


def test_results_are_frozen_picklable_and_drawn():
    from matplotlib.figure import Figure

    queue = make(arrival_time=stats.uniform(0, 2), service=Erlang(2, 1))
    for result in (solve(make(), [2, 1]), solve(queue, [2, 1], tolerance=1e-2), simulate(queue, [2, 1], 100)):
        assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
        assert not result.mean_workload.flags.writeable
        assert list(result.plot(Figure().subplots()).lines[0].get_xdata()) == [1, 2]
    assert repr(make(balking_rate=2)).endswith("Exponential(mean=1), balking_rate=2.0)")


def test_the_required_speed_against_closed_forms():
    """One customer at time 0: the wait at time 1 has mean exp(-c) / c and tail exp(-c (1 + w))."""
    queue = make(customers=1, arrival_time=Deterministic(0))
    assert 1 <= required_speed(queue, 1, math.exp(-2.5) / 2.5) / 2.5 + 1e-4 <= 1.006
    assert 1 <= required_speed(queue, [1, 2], 3, 0.9) / (math.log(10) / 4) + 1e-4 <= 1.006
    assert required_speed(make(customers=0), 1, 1) == 0
