"""Several servers: against dense matrices, the finite-arrivals chain, brute force and known values."""

import itertools

import numpy as np
import pytest

from benchmarks.dense_servers import DenseServers
from qlib import AccuracyWarning, finite_arrivals
from qlib.appointments import AppointmentQueue, bailey_welch, best_order, optimize, simulate, solve
from qlib.appointments.decisions.descent import descend
from qlib.appointments.decisions.sampled_days import Sample, SampledDays
from qlib.appointments.exact.objective import Objective, schedule, steps_of
from qlib.appointments.exact.servers import SeveralServers
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, PhaseType, fit_phase_type

CYCLIC = PhaseType([0.3, 0.7, 0], [[-3, 1, 1], [0.5, -1, 0.25], [2, 0, -2]])
LAWS = [fit_phase_type(1, 0.4), fit_phase_type(1, 3), CYCLIC]
GAPS = np.array([0.1, 0.0, 1.1, 0.4, 0.6, 0.0, 0.9])


def test_independently_computed_values():
    result = solve(AppointmentQueue(Erlang(3, 15), 8, servers=2), [0, 5, 8, 8, 9, 9, 7])
    assert (result.waiting.sum(), result.idle.sum()) == pytest.approx((32.588823, 7.972520), abs=5e-7)
    assert optimize(AppointmentQueue(Erlang(2, 15), 10, servers=2)).loss == pytest.approx(27.86625, abs=5e-6)


def test_the_loss_and_the_optimum_equal_the_dense_ones():
    queue, dense = AppointmentQueue(Erlang(2, 1.5), 8, 0.3, servers=3), DenseServers(8, 3, 2, 1.5, 0.3)
    assert solve(queue, GAPS).loss == pytest.approx(dense.loss(GAPS), rel=1e-11)
    assert optimize(queue).loss == pytest.approx(dense.optimum().fun, rel=1e-8)


@pytest.mark.parametrize("servers", [2, 3, 7])
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_two_models_agree(law, servers):
    booked = solve(AppointmentQueue(law, 8, servers=servers), GAPS)
    arrived = finite_arrivals.solve(finite_arrivals.FiniteQueue(map(Deterministic, GAPS), law, servers))
    assert booked.waiting == pytest.approx(arrived.waiting, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_with_one_server_the_chain_equals_the_one_server_chain(law):
    queue = AppointmentQueue(law, 8, no_show=0.2, closing_time=5, overtime_weight=2)
    found = schedule(queue, GAPS, SeveralServers(queue, law).moments(steps_of(queue, GAPS)), "exact")
    assert found.loss == pytest.approx(solve(queue, GAPS).loss, rel=1e-11)


@pytest.mark.parametrize("closing_time", [None, 2.0, 5.0])
@pytest.mark.parametrize("name", ["chain", "sampled days"])
def test_gradients_equal_finite_differences(name, closing_time):
    queue = AppointmentQueue(CYCLIC, 8, 0.3, np.linspace(0, 0.4, 8), closing_time, 2 * bool(closing_time), 3)
    engine = SeveralServers(queue, CYCLIC) if name == "chain" else SampledDays(queue, Sample(8, 0, 0.01))
    loss, gaps = Objective(queue, engine), GAPS + 0.013
    slopes = [(loss(gaps + nudge)[0] - loss(gaps - nudge)[0]) / 2e-6 for nudge in 1e-6 * np.eye(7)]
    assert loss(gaps)[1] == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_other_start_and_no_other_slots_do_better(seed):
    rng, servers = np.random.default_rng(seed), 2 + seed % 2
    law = fit_phase_type(1, rng.choice([0.1, 0.5, 3]))
    queue = AppointmentQueue(
        law, servers + 4, rng.uniform(0.2, 0.9), 0.3 * (seed > 2), 2.5, seed % 3, servers
    )
    engine = SeveralServers(queue, law)
    loss, least = Objective(queue, engine), optimize(queue).loss
    for start in rng.exponential(0.5, (4, servers + 3)):
        assert loss(descend(queue, engine, start))[0] >= least * (1 - 1e-8)
    grid = (
        np.append(np.zeros(servers - 1), gaps) for gaps in itertools.product([0, 0.6, 1.2, 1.8], repeat=4)
    )
    assert optimize(queue, slot=0.6).loss == pytest.approx(min(loss(gaps)[0] for gaps in grid), rel=1e-10)


def test_more_servers_than_clients():
    queue = AppointmentQueue(
        [Lognormal(2, 1), Exponential(1), Deterministic(3)], None, 0.5, 0.1, 2, 1, servers=5
    )
    for gaps in ([0.5, 1], [2, 2]):
        result, sample = solve(queue, gaps), simulate(queue, gaps)
        assert result.method == "exact" and not result.waiting.any()
        assert result.loss == pytest.approx(sample.loss, abs=2 * sample.half_width["loss"])
    assert (optimize(queue).method, optimize(queue).times.tolist()) == ("exact", [0, 0, 0])


def test_a_simulation_keeps_its_first_days():
    result = simulate(AppointmentQueue(Exponential(1), 3, servers=2), 0, runs=20_000)
    assert result.waits_by_day.mean(axis=0) == pytest.approx(result.waiting)
    assert result.finish_by_day.mean() == pytest.approx(1 / 2 + 1 / 2 + 1, rel=0.02)


def test_fixed_durations_are_exact_and_booked_back_to_back():
    queue = AppointmentQueue([Deterministic(value) for value in (4, 1, 2, 2, 1)], servers=2)
    assert solve(queue, 0).waiting.tolist() == [0, 0, 1, 3, 4]
    assert (optimize(queue).times.tolist(), optimize(queue).loss) == ([0, 0, 1, 3, 4], 0)
    least = min(solve(queue, gaps).loss for gaps in itertools.product([0, 2, 4], repeat=4))
    assert optimize(queue, slot=2).loss == least
    assert bailey_welch(AppointmentQueue(Exponential(6), 5, servers=2)).tolist() == [0, 0, 3, 3]


def test_other_laws_are_fitted_by_solve_and_simulated_by_decisions():
    queue = AppointmentQueue(Lognormal(20, 0.5), 8, servers=2)
    best = optimize(queue, slot=5)
    assert best.method == "simulation" and (best.times % 5 == 0).all()
    with pytest.warns(AccuracyWarning, match="three moments"):
        fitted = solve(queue, best.gaps)
    assert fitted.method == "phase_type_fit" and fitted.loss == pytest.approx(best.loss, rel=0.02)
    for rule in (10, bailey_welch(queue)):
        assert best.loss + 2 * best.half_width["loss"] < simulate(queue, rule).loss


def test_a_chain_that_is_too_large_is_decided_by_simulation():
    queue = AppointmentQueue(Erlang(20, 1), 16, servers=12)
    best = optimize(queue, runs=2000)
    assert best.method == "simulation" and not best.times[:12].any()
    assert best.loss < simulate(queue, bailey_welch(queue), 2000).loss


def test_the_most_variable_client_is_among_the_last():
    queue = AppointmentQueue([Lognormal(10, 1.2), *[Lognormal(10, 0.05)] * 5], servers=2)
    found = best_order(queue, runs=5000)
    assert found.method == "simulation" and found.order.index(0) >= 4
    assert found.loss + 2 * found.half_width["loss"] < optimize(queue, runs=5000).loss
