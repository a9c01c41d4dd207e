"""The usual rule, and diaries that fit before closing."""

import itertools

import numpy as np
import pytest

from qlib.appointments import (
    AppointmentQueue,
    best_that_fits,
    clients_that_fit,
    equal_spacing,
    optimize,
    simulate,
)
from qlib.distributions import Deterministic, Erlang, Exponential


@pytest.mark.parametrize("seed", range(5))
def test_equal_spacing_wastes_nothing_if_all_take_their_mean_and_its_rounding_does_not_add_up(seed):
    rng = np.random.default_rng(seed)
    servers, slot = int(rng.integers(1, 4)), float(rng.choice([5, 15]))
    queue = AppointmentQueue([Deterministic(mean) for mean in rng.uniform(2, 30, 40)], servers=servers)
    assert simulate(queue, equal_spacing(queue), 200).loss == pytest.approx(0, abs=1e-9)
    exact, rounded = equal_spacing(queue).cumsum(), equal_spacing(queue, slot).cumsum()
    assert np.abs(rounded - exact).max() <= slot / 2 and not (rounded % slot).any()


def test_equal_spacing_allows_for_those_who_are_present():
    queue = AppointmentQueue(Deterministic(10), 5, present=3, elapsed=4)
    assert equal_spacing(queue).tolist() == [0, 0, 26, 10]


@pytest.mark.parametrize("seed", range(4))
def test_the_diary_that_fits_is_near_the_best_of_all_that_do(seed):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(8, 14)
    queue = AppointmentQueue(
        Erlang(3, mean), 4, rng.uniform(0.1, 0.4), closing_time=mean * rng.uniform(4.1, 4.6)
    )
    days = (simulate(queue, gaps, 2000) for gaps in itertools.product(range(0, 25, 5), repeat=3))
    least = min(own.loss for own in days if np.mean(own.finish_by_day <= queue.closing_time) >= 0.5)
    found = best_that_fits(queue, 5, runs=2000)
    assert np.mean(found.finish_by_day <= queue.closing_time) >= 0.5 and not (found.gaps % 5).any()
    assert least <= found.loss <= 1.05 * least


def test_a_day_with_room_keeps_its_optimum_and_bad_input_is_refused():
    queue = AppointmentQueue(Exponential(10), 4, closing_time=200)
    assert best_that_fits(queue, runs=500).gaps == pytest.approx(optimize(queue).gaps)
    assert clients_that_fit(queue, 10, runs=500) == 4
    assert clients_that_fit(AppointmentQueue(Deterministic(10), 4, closing_time=15, present=2), 10) == 0
    with pytest.raises(ValueError, match="closing_time"):
        best_that_fits(AppointmentQueue(Exponential(10), 4))
    with pytest.raises(ValueError, match="write 80% as 0.8"):
        best_that_fits(queue, share=80)
    with pytest.raises(ValueError, match="slot"):
        equal_spacing(queue, 0)


def test_the_diary_that_fits_is_judged_on_all_runs_when_they_fill_several_blocks(monkeypatch):
    monkeypatch.setattr("qlib.appointments.simulation._BLOCK", 4_000)
    queue = AppointmentQueue(Exponential(10), 4, closing_time=42)
    found = best_that_fits(queue, 5, runs=2_500)
    assert found.loss == simulate(queue, found.gaps, 2_500).loss
    assert found.loss > optimize(queue, slot=5).loss and np.mean(found.finish_by_day <= 42) >= 0.5
