"""The simulator against Ciw, and against closed forms for laws that no solver takes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qlib.distributions import Deterministic, Exponential, Lognormal
from qlib.time_varying import TimeVaryingQueue, simulate, solve


def test_against_ciw_at_constant_staffing():
    """Only there: at every shift Ciw brings in a whole new crew while the old one finishes."""
    ciw = pytest.importorskip("ciw")
    from benchmarks.time_varying import ciw_day

    sigma = np.sqrt(np.log(2))
    queue = TimeVaryingQueue(12, [2, 5, 3, 0], 3, Lognormal(1, 1), Deterministic(0.8))
    ciw.seed(1)
    days = []
    for _ in range(500):
        records = ciw_day(queue, ciw.dists.Lognormal(-(sigma**2) / 2, sigma), ciw.dists.Deterministic(0.8))
        waiting = sum(one.arrival_date <= 5 < one.arrival_date + one.waiting_time for one in records)
        days.append((waiting, sum(one.record_type == "renege" for one in records)))
    ours = simulate(queue, [5, 12], 50_000)
    errors = np.std(days, axis=0) / np.sqrt(len(days))
    assert (np.abs(np.mean(days, axis=0) - [ours.mean_queue[0], ours.abandonments[1]]) < 3 * errors).all()


def test_pollaczek_khinchine_for_fixed_service():
    day = simulate(TimeVaryingQueue(20, 0.7, 1, Deterministic(1)), [7], 40_000, periodic=True)
    assert abs(day.mean_queue[0] - 0.7**2 / 2 / 0.3) < 2 * day.half_width["mean_queue"][0]


def test_erlangs_loss_formula_holds_for_any_service_law():
    day = simulate(TimeVaryingQueue(10, 2, 2, Lognormal(1, 2), max_queue=0), [10], 20_000, periodic=True)
    assert abs(day.blocked[0] - 20 * 0.4) < 2 * day.half_width["blocked"][0]


def test_a_change_of_the_mean_changes_the_pace_of_services_under_way():
    """Who arrives at 0.5 has 3/8 done at 2, and the rest at double the pace by 3.25."""
    queue = TimeVaryingQueue(4, 1, 40, [Deterministic(4), Deterministic(2)])
    day = simulate(queue, [3.25], 40_000)
    assert abs(day.mean_busy[0] - (3.25 - 0.5)) < 2 * day.half_width["mean_busy"][0]


def test_a_seed_repeats_and_the_waits_replay_the_same_days():
    queue = TimeVaryingQueue(5, [4, 2], [3, 1], Exponential(1), Lognormal(1, 1))
    first, again, other = (simulate(queue, [2, 4], 333, seed) for seed in (7, 7, 8))
    assert_array_equal(first.queue_variance, again.queue_variance)
    assert (first.mean_queue != other.mean_queue).any()
    assert_allclose(first.wait_cdf(0), 1 - first.delay_probability)
    assert_allclose(first.half_width["wait_cdf"](0), first.half_width["delay_probability"])


@pytest.mark.parametrize("periodic", [False, True])
def test_the_intervals_cover_the_exact_values_19_times_in_20(periodic):
    queue = TimeVaryingQueue(4, [4, 2], [3, 2], Exponential(1), Exponential(2))
    exact, hits = solve(queue, 3, periodic=periodic), []
    names = "mean_queue", "queue_variance", "delay_probability", "abandonments"
    for seed in range(150):
        day = simulate(queue, 3, 500, seed, periodic=periodic)
        hits.append(
            [abs(getattr(day, name) - getattr(exact, name))[0] <= day.half_width[name][0] for name in names]
        )
    assert (np.mean(hits, axis=0) > 0.89).all()
    assert 0.92 < np.mean(hits) < 0.98
