"""Each refusal names the argument, and each limit holds just above it."""

import math

import numpy as np
import pytest

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal
from qlib.time_varying import TimeVaryingQueue, model, simulate, solve, staff
from qlib.time_varying.exact import queue_length
from qlib.time_varying.simulation import sample
from qlib.time_varying.solver import cycles, selection, transient

GOOD = {"horizon": 6, "arrival_rates": [1, 2], "servers": [2, 3], "service": Exponential(1)}


def make(**changes):
    return TimeVaryingQueue(**GOOD | changes)


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": 0},
        {"horizon": math.inf},
        {"arrival_rates": [1, -2]},
        {"arrival_rates": [1, math.nan]},
        {"arrival_rates": []},
        {"servers": [2, 2.5]},
        {"servers": -1},
        {"servers": "two"},
        {"servers": model.MAX_SERVERS + 1},
        {"service": 3.0},
        {"service": []},
        {"service": Deterministic(0)},
        {"patience": Deterministic(0)},
        {"arrival_scv": 0.99 * model.MIN_ARRIVAL_SCV},
        {"max_queue": -1},
        {"max_queue": 2.5},
    ],
    ids=str,
)
def test_a_bad_queue(change):
    with pytest.raises((ValueError, TypeError), match=next(iter(change))):
        make(**change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(GOOD, 1), "queue must be"),
        (lambda: solve(make(), -1), "times"),
        (lambda: solve(make(), 6.01), "horizon=6"),
        (lambda: solve(make(), 1, "g-rand"), "did you mean 'grand'"),
        (lambda: solve(make(), 1, step=0.1), "belong to method='grand'"),
        (lambda: solve(make(), 1, "grand", step=0.7), "divide every epoch.*use 0.6"),
        (lambda: solve(make(), 1, "grand", step=0), "step"),
        (lambda: solve(make(), 1, "grand", order="first"), "order"),
        (lambda: solve(make(), 1, "grand", rule="oldest"), "rule"),
        (lambda: solve(make(), 1).wait_cdf(math.nan), "wait"),
        (lambda: solve(make(), 1).wait_quantile(80), "p must"),
        (lambda: solve(make(service=Deterministic(1)), 1), "use simulate"),
        (
            lambda: solve(make(patience=Erlang(selection.MAX_PATIENCE_PHASES + 1, 1)), 1, "grand"),
            "method='exact'",
        ),
        (lambda: solve(make(patience=Lognormal(2, 1), max_queue=2), 6), "max_queue=2 is exceeded"),
        (lambda: simulate(make(), 1, runs=1), "runs"),
        (lambda: simulate(make(arrival_rates=sample.MAX_CUSTOMERS / 6), 1), "too many customers"),
        (lambda: staff(make(), -1, 0.8), "wait"),
        (lambda: staff(make(), 1, 80), "write 80% as 0.8"),
        (lambda: staff(make(), 1, 1), "service_level"),
        (lambda: staff(make(arrival_rates=model.MAX_SERVERS / 2 + 1), 1, 0.8), "share one unit"),
        (lambda: solve(make(servers=model.MAX_SERVERS, service=Erlang(1000, 1)), 1), "too many states"),
        (lambda: solve(make(servers=200, service=Erlang(5, 1)), 1, "grand"), "too many states"),
        (lambda: solve(make(), 1, "grand", step=1e-9), "too much work"),
    ],
)
def test_a_bad_call(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_just_above_the_limit_on_states():
    servers = next(
        s for s in range(1900, 2100) if math.comb(s + 2, 2) + 3 * (s + 1) > queue_length.MAX_STATES
    )
    with pytest.raises(ValueError, match="too many states.*use simulate"):
        solve(make(servers=servers, service=Erlang(2, 1), max_queue=3), 1)


def test_just_above_the_limit_on_work():
    # Ten states, and events at rate 1 + 9.
    with pytest.raises(ValueError, match="too much work.*use simulate"):
        solve(make(horizon=1.01 * selection.MAX_WORK / 100, arrival_rates=1, servers=9, max_queue=0), 1)


@pytest.mark.parametrize("compute", [solve, simulate, lambda *given, **more: solve(*given, "grand", **more)])
def test_an_unstable_periodic_queue_is_refused(compute):
    with pytest.raises(ValueError, match="unstable.*load is 15.9"):
        compute(make(arrival_rates=15.9, servers=14), 1, periodic=True)


def test_a_periodic_run_stops_at_the_limit_on_cycles(monkeypatch):
    monkeypatch.setattr(cycles, "MAX_CYCLES", 5)
    with pytest.raises(ValueError, match="does not settle"):
        solve(make(arrival_rates=2.4), 1, periodic=True)


def test_a_hopeless_periodic_run_stops_early():
    with pytest.raises(ValueError, match="after [2-5].0 cycles"):
        solve(make(arrival_rates=1.999, servers=2), 1, periodic=True)


@pytest.mark.parametrize("method", ["exact", "grand"])
def test_a_truncation_that_loses_mass_warns(monkeypatch, method):
    """Bursts make a longer queue than the estimate beforehand expects."""
    monkeypatch.setattr(queue_length, "MAX_STATES", 60)
    with pytest.warns(AccuracyWarning, match="truncated"):
        day = solve(make(horizon=40, arrival_rates=0.9, servers=1, arrival_scv=30), 40, method)
    assert day.error > 1e-3


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(transient, "MAX_REFINEMENT", 2)
    with pytest.warns(AccuracyWarning, match="finest affordable grid"):
        solve(make(patience=Lognormal(2, 1)), 6, tolerance=1e-9)


def test_a_room_that_is_hardly_ever_full_is_accepted_and_counted_in_the_error():
    limited, unlimited = (solve(make(patience=Lognormal(2, 1), max_queue=room), 6) for room in (9, None))
    assert np.array_equal(limited.mean_queue, unlimited.mean_queue)
    assert limited.error > unlimited.error
