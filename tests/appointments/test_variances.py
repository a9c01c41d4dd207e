"""The variance of each client's wait by every engine, and the simulator's intervals."""

import itertools

import numpy as np
import pytest

from qlib import AccuracyWarning
from qlib.appointments import AppointmentQueue, simulate, solve
from qlib.appointments.exact import discrete, selection
from qlib.appointments.exact.objective import schedule
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Lognormal,
    Uniform,
    fit_phase_type,
)


@pytest.mark.parametrize(
    "extras",
    [
        {"service": fit_phase_type(1, 2)},
        {"service": Lognormal(1, 0.8)},
        {"service": Uniform(0, 2), "lateness": Lognormal(0.4, 1)},
        {"service": Erlang(2, 2), "servers": 2},
        {"service": Deterministic(3), "servers": 2, "no_show": 0},
    ],
    ids=str,
)
def test_variances_agree_with_simulation(extras):
    queue = AppointmentQueue(**{"clients": 7, "no_show": 0.2, "closing_time": 7} | extras)
    exact, sample = solve(queue, 1.1), simulate(queue, 1.1, runs=200_000, seed=4)
    assert np.all(
        np.abs(exact.waiting_variances - sample.waiting_variances)
        <= 2 * sample.half_width["waiting_variances"] + 1e-12
    )


@pytest.mark.parametrize(("clients", "gap"), [(8, 0.7), (300, 1.3)])
def test_the_lattices_variances_equal_the_chains(clients, gap):
    queue, gaps = AppointmentQueue(fit_phase_type(1, 1.5), clients, no_show=0.1), np.full(clients - 1, gap)
    on_lattice = selection._refine(queue, gaps, gaps).waiting_variances
    assert on_lattice == pytest.approx(solve(queue, gaps).waiting_variances, rel=1e-3)


@pytest.mark.parametrize("lateness", [[0], [0, 1, 3]])
@pytest.mark.parametrize("gaps", [[2, 3, 1], [2.31, 0.77, 3.9]])
def test_discrete_variances_equal_a_list_of_all_days(gaps, lateness):
    values, times, days = [1, 2, 5], np.cumsum([0, *gaps]), []
    for services in itertools.product(values, repeat=3):
        for lates in itertools.product(lateness, repeat=4):
            free, waits = 0, []
            for ready, service in zip(times + lates, [*services, 0], strict=True):
                waits.append(max(free - ready, 0))
                free = max(free, ready) + service
            days.append(waits)
    queue, steps = AppointmentQueue(Empirical(values), 4, lateness=Empirical(lateness)), np.array(gaps, float)
    for moments in (discrete.by_listing(queue, steps, 10_000), discrete.on_data_grid(queue, steps, 1e6)):
        found = schedule(queue, steps, moments, "exact").waiting_variances
        assert found == pytest.approx(np.var(days, axis=0), abs=1e-10)


def test_few_runs_warn_and_enough_cover():
    queue = AppointmentQueue(Lognormal(1, 1), 6)
    with pytest.warns(AccuracyWarning, match="runs=30 .* too narrow"):
        simulate(queue, 1.3, runs=30)
    exact, samples = solve(queue, 1.3).loss, [simulate(queue, 1.3, 200, seed) for seed in range(400)]
    assert np.mean([abs(sample.loss - exact) <= sample.half_width["loss"] for sample in samples]) > 0.9


def test_what_no_run_showed_still_has_an_interval():
    queue = AppointmentQueue(Exponential(1), 3, closing_time=40, overtime_weight=1)
    exact, sample = solve(queue, 12), simulate(queue, 12, runs=1000)
    assert sample.waiting.max() == sample.overtime == sample.half_width["waiting"][0] == 0
    for name in ("waiting", "waiting_variances", "overtime"):
        assert np.all(getattr(exact, name) <= sample.half_width[name])
    assert simulate(AppointmentQueue(Deterministic(1), 3), 12, runs=2).half_width["loss"] == 0
