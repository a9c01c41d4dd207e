"""A replay does not depend on the seed, on days that are not neighbours, or on masked counts."""

import numpy as np
import pandas as pd
import pytest

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Exponential, Lognormal
from qlib.time_varying import TimeVaryingQueue, replay

FULL = TimeVaryingQueue(1440, [0.23], [6], Lognormal(25, 0.5))
DAYS = np.random.default_rng(0).poisson(13.8, (45, 24))


def test_the_seed_hardly_moves_a_queue_near_its_capacity():
    def spread(seeds, **options):
        return np.ptp([replay(FULL, DAYS, 60, periodic=True, seed=s, **options).service_level for s in seeds])

    assert spread(range(2)) < 0.01
    assert spread(range(8), repeats=1) > 0.1


def test_a_replay_that_stays_unsteady_says_so(monkeypatch):
    monkeypatch.setattr("qlib.time_varying.simulation.replay.MAX_CUSTOMERS", 500_000)
    with pytest.warns(AccuracyWarning, match="set repeats="):
        replay(FULL, DAYS, 60, periodic=True)


@pytest.mark.parametrize("kind", [pd.to_datetime, lambda dates: pd.to_datetime(dates).date])
def test_only_the_next_date_inherits_a_queue(kind):
    queue, counts = TimeVaryingQueue(24, 0, [3], Deterministic(1)), [[1, 0], [0, 200], [1, 0]]

    def levels(*dates):
        days = pd.DataFrame(counts, kind([f"2024-01-{date:02}" for date in dates]))
        return replay(queue, days, 1, periodic=True).daily.service_level.round().tolist()

    assert levels(6, 7, 8) == [1, 0, 0]
    assert levels(6, 7, 13) == [1, 0, 1]
    assert levels(8, 7, 6) == [0, 0, 1]


def test_repeats_average_each_day_by_itself():
    """Two customers at one server: the second is served at once if over a quarter of the day lies between."""
    queue = TimeVaryingQueue(4, 0, [1], Deterministic(1))
    found = replay(queue, [[2], [1], [0]], 0, repeats=20_001)
    assert found.daily.offered.tolist() == [2, 1, 0]
    assert found.daily.service_level.tolist() == pytest.approx([(1 + 0.75**2) / 2, 1, 1], abs=0.006)


def test_those_present_at_the_start_come_back_in_every_draw():
    queue = TimeVaryingQueue(4, 0, [1], Deterministic(1), initial_customers=2)
    assert replay(queue, [[1], [0], [1]], 0).daily.service_level.tolist() == pytest.approx(
        [0.5, 1, 0.5], abs=0.02
    )


@pytest.mark.parametrize("form", [np.ma.asarray, list])
def test_masked_counts_are_refused_as_missing_ones_are(form):
    days = form(np.ma.masked_equal([[3, 4], [5, 999]], 999))
    with pytest.raises(ValueError, match="nan in row 1, column 1"):
        replay(TimeVaryingQueue(60, 1, [2], Exponential(1)), days, 1)


@pytest.mark.parametrize("repeats", [0, 1.5])
def test_bad_repeats(repeats):
    with pytest.raises(ValueError, match="repeats"):
        replay(FULL, DAYS, 60, repeats=repeats)
