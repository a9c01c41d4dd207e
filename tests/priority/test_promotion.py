"""Promotion after a wait, against Ciw, the law of conservation and the plain models."""

from dataclasses import replace

import ciw
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Deterministic, Exponential
from qlib.priority import PriorityQueue, simulate, solve, staff
from qlib.priority.simulation.events import serve

QUEUE = PriorityQueue([0.6, 1.8], 3, Exponential(1))


@pytest.mark.parametrize("seed", range(4))
def test_the_same_customers_wait_as_long_as_in_ciw(seed):
    """Ciw moves a customer from one list to the other by an event of its own."""
    rng, count = np.random.default_rng(seed), 600
    servers, limit = int(rng.integers(1, 5)), rng.uniform(0.2, 3)
    times, draws = rng.exponential(1.05 / servers, count).cumsum(), rng.random(count)
    classes = (draws >= 0.4).astype(int)
    gaps = [[*np.diff(times[classes == k], prepend=0.0).tolist(), 1e12] for k in range(2)]
    network = ciw.create_network(
        arrival_distributions={str(k): [ciw.dists.Sequential(gaps[k])] for k in range(2)},
        service_distributions={str(k): [ciw.dists.Deterministic(1.0)] for k in range(2)},
        priority_classes={"0": 0, "1": 1},
        class_change_time_distributions={"1": {"0": ciw.dists.Deterministic(limit)}},
        number_of_servers=[servers],
    )
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(1e6)
    records = [record for record in peer.get_all_records() if record.service_start_date <= times[-1] + 1e-9]
    second = set(times[classes == 1].round(6))
    waits = [
        np.array([r.waiting_time for r in records if (round(r.arrival_date, 6) in second) == k])
        for k in (0, 1)
    ]
    sums, kinds = np.zeros((2, 4)), np.array([[0, 0, 1], [1, 1, 1]])
    serve(
        times,
        draws,
        np.ones(count),
        np.array([0.4]),
        kinds,
        np.zeros(servers),
        sums,
        np.zeros((2, 1)),
        0,
        limit,
    )
    assert waits[1].max() > limit
    assert_allclose(sums, [[len(w), (w > 0).sum(), w.sum(), w @ w] for w in waits], 1e-9)


@pytest.mark.parametrize(
    ("limit", "expected"), [(0, [1.07, 1.08]), (2, [0.587, 1.24]), (5, [0.348, 1.32]), (None, [0.268, 1.35])]
)
def test_values_from_independent_code_and_conservation(limit, expected):
    waits = simulate(replace(QUEUE, promote_after=limit), 4_000_000)
    allowed = 0.02 * np.array(expected) + waits.half_width["mean_wait"]  # the values are simulated too, to 2%
    assert (np.abs(waits.mean_wait - expected) < allowed).all()
    overall, width = (
        np.average(own, weights=[1, 3]) for own in (waits.mean_wait, waits.half_width["mean_wait"])
    )
    assert abs(overall - solve(PriorityQueue([2.4], 3, Exponential(1))).mean_wait[0]) < 2 * width


def test_the_ends_are_the_plain_models_and_the_unit_only_rescales():
    def waits(unit=1.0, **changes):
        queue = PriorityQueue(QUEUE.arrival_rates / unit, 3, Deterministic(unit), **changes)
        return simulate(queue, 100_000).mean_wait / unit

    assert_allclose(waits(promote_after=1e9), waits())
    assert_allclose(waits(promote_after=0), waits(upgrade_probability=1))
    assert_allclose(waits(60, promote_after=90), waits(promote_after=1.5), 1e-7)
    at_once = solve(replace(QUEUE, promote_after=0))
    assert_allclose(at_once.mean_wait, solve(PriorityQueue([2.4], 3, Exponential(1))).mean_wait[0])


def test_staff_keeps_the_rule_and_finds_the_fewest_servers():
    queue, targets = replace(QUEUE, promote_after=2), np.array([0.7, 1.3])
    with pytest.warns(AccuracyWarning, match="rests on simulation"):
        best = staff(queue, mean_wait=targets, upgrade_step=None, customers=1_000_000, seed=1)
    assert (best.servers, best.promote_after, best.evidence.method) == (3, 2, "simulation")
    assert staff(QUEUE, mean_wait=targets, upgrade_step=None).servers == 4
    for limit in (0.5, 0.05, 0.01):
        fewest = next(c for c in range(3, 9) if simulate(queue.with_servers(c), 50_000).mean_wait[0] <= limit)
        assert staff(queue, mean_wait=[limit, None], method="simulation", customers=50_000).servers == fewest


@pytest.mark.parametrize("method", ["exact", "ava1"])
def test_solve_refuses(method):
    with pytest.raises(OutOfReach, match="promote_after=2.*use simulate"):
        solve(replace(QUEUE, promote_after=2), method)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrival_rates": [1]}, "two classes"),
        ({"arrival_rates": [1, 1, 0]}, "two classes"),
        ({"preemptive": True}, "preemptive=False"),
        ({"promote_after": -1}, "promote_after"),
        ({"promote_after": np.nan}, "promote_after"),
        ({"promote_after": "2"}, "promote_after"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        replace(QUEUE, **{"promote_after": 0, **changes})
