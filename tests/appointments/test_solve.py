import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

from notebooks.appointments.experiments import dense_loss
from qlib import AccuracyWarning
from qlib.appointments import AppointmentQueue, simulate, solve
from qlib.appointments.exact import selection
from qlib.appointments.exact.lattice import Lattice
from qlib.appointments.exact.objective import Objective
from qlib.appointments.published import FITS, TwoMoment
from qlib.distributions import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
    fit_phase_type,
)

METHODS = ["exact", *FITS]
CYCLIC = PhaseType([0.3, 0.7, 0], [[-3, 1, 1], [0.5, -1, 0.25], [2, 0, -2]])
PHASE_TYPES = [fit_phase_type(1, 0.4), CYCLIC, fit_phase_type(2, 3), fit_phase_type(0.5, 2, "marie")] * 2
GAPS = np.array([1.2, 0.0, 3.1, 0.4, 2.0, 1.7, 2.6])
EXTRAS = {"no_show": np.linspace(0, 0.4, 8), "closing_time": 12.5, "overtime_weight": 1.5, "idle_weight": 0.3}


def on_lattice(queue, gaps):
    return selection._refine(queue, gaps, selection.steps_of(queue, gaps))


def test_uniformization_equals_the_dense_matrix_exponential():
    queue = AppointmentQueue(PHASE_TYPES, idle_weight=0.3)
    assert solve(queue, GAPS).loss == pytest.approx(dense_loss(GAPS, queue), rel=1e-12)


def test_the_lattice_agrees_with_uniformization_within_its_error_estimate():
    queue = AppointmentQueue(PHASE_TYPES, **EXTRAS)
    truth, found = solve(queue, GAPS), on_lattice(queue, GAPS)
    assert abs(found.loss - truth.loss) <= found.error <= 1e-5 * truth.loss
    assert found.waiting == pytest.approx(truth.waiting, abs=1e-4)


def test_a_capped_lattice_is_right_for_a_long_schedule():
    queue, gaps = AppointmentQueue(fit_phase_type(1, 2), 600), np.full(599, 1.4)
    assert on_lattice(queue, gaps).loss == pytest.approx(solve(queue, gaps).loss, rel=1e-5)


@pytest.mark.parametrize("gaps", [[2, 3, 1], [2.31, 0.77, 3.9]])
def test_discrete_laws_equal_a_list_of_all_days(gaps):
    values, losses = [1, 2, 2, 5], []
    for day in itertools.product(values, repeat=3):
        wait = loss = 0
        for service, gap in zip(day, gaps, strict=True):
            loss += abs(wait + service - gap) / 2
            wait = max(wait + service - gap, 0)
        losses.append(loss)
    queue = AppointmentQueue(Empirical(values), 4)
    assert solve(queue, gaps).loss == pytest.approx(np.mean(losses), rel=1e-12)
    assert on_lattice(queue, np.array(gaps, float)).loss == pytest.approx(np.mean(losses), rel=1e-4)


@pytest.mark.parametrize("closing_time", [12.5, 5.0])
def test_every_feature_agrees_with_simulation(closing_time):
    laws = [Lognormal(1, 2), Weibull(2, 0.3), Gamma(1, 3), Deterministic(1), Uniform(0, 3), Empirical([1, 4])]
    queue = AppointmentQueue(
        [*laws, stats.triang(0.5, scale=3), CYCLIC], **EXTRAS | {"closing_time": closing_time}
    )
    computed, sampled = solve(queue, GAPS), simulate(queue, GAPS, runs=200_000, seed=2)
    for name, width in sampled.half_width.items():
        assert np.all(np.abs(getattr(computed, name) - getattr(sampled, name)) <= 2 * width + 1e-5), name


@pytest.mark.parametrize("closing_time", [12.5, 5.0])
@pytest.mark.parametrize("name", ["chain", "lattice", *FITS])
def test_gradients_equal_finite_differences(name, closing_time):
    queue, gaps = AppointmentQueue(PHASE_TYPES, **EXTRAS | {"closing_time": closing_time}), GAPS + 0.013
    engines = {"chain": selection.chain(queue, gaps), "lattice": Lattice(queue, 0.1, cap=6)}
    engine = engines.get(name) or TwoMoment(queue._means, queue._variances, name)
    above, below = (
        [Objective(queue, engine)(gaps + sign * nudge)[0] for nudge in 1e-6 * np.eye(7)] for sign in (1, -1)
    )
    assert Objective(queue, engine)(gaps)[1] == pytest.approx(np.subtract(above, below) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "law", [fit_phase_type(1, 0.7), Lognormal(1, 1.3), Deterministic(1), Gamma(1, 1e-8)], ids=repr
)
def test_limits(method, law):
    queue = AppointmentQueue(law, 10, idle_weight=0.3)
    assert solve(queue, 0, method).loss == pytest.approx(0.7 * 45)
    far = solve(queue, 1e6, method)
    assert far.loss == pytest.approx(0.3 * 9 * (1e6 - 1))
    assert far.waiting.max() < 1e-6
    assert solve(AppointmentQueue(law, 1), [], method).loss == 0


@pytest.mark.parametrize("method", METHODS)
def test_zero_variance(method):
    queue = AppointmentQueue(Deterministic(2), 5, closing_time=9, overtime_weight=3)
    assert solve(queue, 2, method).loss == 3
    assert list(solve(queue, [1, 1, 5, 2], method).waiting) == [0, 1, 2, 0, 0]


def test_one_client_can_run_into_overtime():
    queue = AppointmentQueue(Exponential(2), 1, closing_time=3, overtime_weight=1)
    assert solve(queue, []).loss == pytest.approx(2 * np.exp(-1.5))


def test_a_stiff_chain_falls_back_on_the_lattice():
    stiff = AppointmentQueue([Exponential(1), Exponential(1e-9), Exponential(1), Exponential(1)])
    without = AppointmentQueue([Exponential(1), Deterministic(0), Exponential(1), Exponential(1)])
    assert solve(stiff, 1).error > 0
    assert solve(stiff, 1).loss == pytest.approx(solve(without, 1).loss, rel=1e-6)


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(selection, "MAX_CELLS", 3000)
    with pytest.warns(AccuracyWarning, match="estimated error"):
        solve(AppointmentQueue([Deterministic(1), Lognormal(1, 1), Deterministic(1)]), 1)


def test_a_result_is_frozen_and_shows_itself():
    result = simulate(AppointmentQueue(Exponential(1), 3), 1, runs=200)
    assert pickle.loads(pickle.dumps(result)).loss == result.loss
    assert list(result.to_frame()["time"]) == [0, 1, 2]
    assert "±" in repr(result) and "<table" in result._repr_html_()
    assert result.plot().get_xlabel() == "appointment"
    with pytest.raises(ValueError, match="read-only"):
        result.waiting[0] = 1


QUEUE = AppointmentQueue(Exponential(1), 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(QUEUE, -1), "gaps must be a finite number of at least 0, got -1"),
        (lambda: solve(QUEUE, [1, np.nan]), "NaN"),
        (lambda: solve(QUEUE, [1, 1, 1]), "2 for 3 clients, got 3"),
        (lambda: solve(QUEUE, 1, "weibul"), "did you mean 'weibull'"),
        (lambda: solve(Exponential(1), 1), "AppointmentQueue"),
        (lambda: simulate(QUEUE, 1, runs=1), "runs"),
        (lambda: AppointmentQueue(Exponential(1)), "clients is needed"),
        (lambda: AppointmentQueue([Exponential(1)] * 2, 3), "2 laws but clients=3"),
        (lambda: AppointmentQueue(Exponential(1), 3, idle_weight=1.1), r"idle_weight .* \[0, 1\]"),
        (lambda: AppointmentQueue(Exponential(1), 3, no_show=[0.1, 0.2]), "no_show holds 2"),
        (lambda: AppointmentQueue(Exponential(1), 3, overtime_weight=1), "closing_time"),
        (lambda: AppointmentQueue(Exponential(1), 3, servers=0), "servers must be .* at least 1, got 0"),
        (lambda: AppointmentQueue(Exponential(1), 3, servers=1.5), "servers must be a whole number"),
        (lambda: AppointmentQueue(Exponential(1), 3, lateness=5), "lateness must be a law"),
        (lambda: AppointmentQueue(Exponential(1), 3, servers=2, lateness=Exponential(1)), "needs one server"),
        (lambda: solve(AppointmentQueue(Exponential(1), 3, servers=2), 1, "weibull"), "single server"),
        (lambda: solve(AppointmentQueue(Exponential(1), 3, lateness=CYCLIC), 1, "phase_type"), "punctual"),
        (lambda: solve(AppointmentQueue(PHASE_TYPES, servers=2), 1), "one service law.*use simulate"),
        (lambda: solve(AppointmentQueue(Gamma(1, 0.1), 50, servers=30), 1), "limit.*use simulate"),
        (lambda: AppointmentQueue(Exponential(1), 1_000_001), "1,000,000"),
        (lambda: solve(AppointmentQueue(Lognormal(1, 1), 20_000), 1), "method='phase_type'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
