"""The chain and the first-in-line method against closed forms, independent numbers and each other."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from notebooks.time_varying.experiments import Instance, make_queue
from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
    fit_phase_type,
)
from qlib.time_varying import TimeVaryingQueue, simulate, solve
from qlib.time_varying.exact import chain
from qlib.time_varying.model import MEASURES
from qlib.time_varying.published import weighted_relative_error as wre
from tests.time_varying.stationary import stationary

# Rates, servers, the SCVs of arrivals and service, mean patience and room; then, from independent code, the
# mean queue, its variance, P(delay), abandonments and P(wait <= 1.5) at time 5.
REFERENCES = [
    ([1, 3, 2], [2, 3, 1], 1, 1, None, 30, [2.134360, 4.559206, 0.892004, 0, 0.369088]),
    ([2, 5, 1], [2, 4, 2], 1, 1, 2, 25, [0.784778, 1.702788, 0.603328, 1.607602, 0.874574]),
    ([2, 4, 3], [2, 4, 2], 0.5, 0.5, 2, 25, [1.376011, 1.937711, 0.875781, 1.096954, 0.832513]),
    ([2, 4, 3], [2, 4, 2], 2, 2, 2, 25, [1.628264, 4.107748, 0.731245, 1.490081, 0.741938]),
    ([3, 5, 2], [3, 1, 2], 0.7, 0.4, None, 3, [1.742560, 1.071742, 0.957099, 0, 0.677733]),
    ([2, 1, 0], [2, 0, 1], 2, 0.5, 4, 20, [0.732120, 1.437383, 0.605188, 1.301765, 0.725802]),
]


def disguised(mean):
    """The exponential law in two phases, which sends it to the first-in-line method."""
    return PhaseType([0.5, 0.5], -np.eye(2) / mean)


@pytest.mark.parametrize("case", REFERENCES)
def test_reference_values(case):
    rates, servers, arrival_scv, service_scv, patience, room, expected = case
    service = fit_phase_type(1, service_scv, "creemers")

    def found(law, **options):
        day = solve(TimeVaryingQueue(6, rates, servers, service, law, arrival_scv, room), 5, **options)
        measures = day.mean_queue, day.queue_variance, day.delay_probability, day.abandonments
        return np.concatenate([*measures, day.wait_cdf(1.5)])

    markov = patience and Exponential(patience)
    assert_allclose(found(markov), expected, atol=1e-6)
    if patience:
        assert_allclose(found(disguised(patience), tolerance=2e-5), expected, atol=2e-5)
    for order in ("printed", "immediate"):
        coarse, fine = (found(markov, method="grand", step=step, order=order) for step in (0.004, 0.002))
        assert_allclose(2 * fine - coarse, expected, atol=2e-4)


def test_dense_matrix_exponential_with_changing_service_and_patience():
    rates, services, patiences, present = [3, 9], [1, 0.4], [2, 0.5], np.arange(80)
    busy, law = np.minimum(present, 3), np.eye(80)[0]
    for rate, service, patience in zip(rates, services, patiences, strict=True):
        deaths = busy / service + (present - busy) / patience
        generator = np.diag(np.full(79, float(rate)), 1) + np.diag(deaths[1:], -1)
        law = law @ linalg.expm(2 * (generator - np.diag(generator.sum(axis=1))))
    for kind, atol in ((Exponential, 1e-9), (disguised, 1e-3)):
        queue = TimeVaryingQueue(4, rates, 3, list(map(Exponential, services)), list(map(kind, patiences)))
        day = solve(queue, 4)
        assert_allclose([*day.mean_queue, *day.mean_busy], [law @ (present - busy), law @ busy], atol=atol)


@pytest.mark.parametrize(
    "patience",
    [
        Exponential(20),
        Lognormal(20, 2),
        Erlang(2, 20),
        Deterministic(20),
        Uniform(0, 40),
        Weibull(20, 4),
        Empirical([0, 3, 7, 7, 31, 60]),
        stats.lomax(3, scale=40),
    ],
)
def test_stationary_formulas_for_any_patience(patience):
    queue = TimeVaryingQueue(100, 0.35, 3, Exponential(10), patience)
    day, known = solve(queue, [0, 100], periodic=True), stationary(0.35, 3, 10, queue.patience[0], 7.5)
    found = day.mean_queue[0], day.delay_probability[0], day.abandonments[1] / 100, day.wait_cdf(7.5)[0]
    assert_allclose(found, known, rtol=1e-8 if isinstance(patience, Exponential) else 1e-3)
    assert abs(day.mean_queue[0] - known.mean_queue) <= day.error + 1e-8


def test_erlang_c_with_144_servers_at_load_143():
    """A room of 60 cuts off the geometric queue, which has probability 0.901283 in all."""
    day = solve(TimeVaryingQueue(120, 143, 144, Exponential(1), max_queue=60), 120)
    beyond = 0.901283 * (143 / 144) ** 61
    assert day.delay_probability[0] == pytest.approx((0.901283 - beyond) / (1 - beyond), abs=2e-6)


def test_ten_thousand_servers_act_as_infinitely_many():
    day = solve(TimeVaryingQueue(1, 9000, 10_000, Exponential(1)), 1)
    assert day.mean_busy[0] == pytest.approx(9000 * (1 - np.exp(-1)), rel=1e-9)
    assert day.mean_queue[0] < 1e-12


def test_with_no_servers_the_queue_is_poisson():
    patience = Lognormal(2, 3)
    day = solve(TimeVaryingQueue(5, 4, 0, Exponential(1), patience), [5])
    mean = 4 * (patience.mean - patience.excess(5))
    assert_allclose([day.mean_queue, day.queue_variance, 20 - day.abandonments], mean, rtol=1e-5)
    assert day.delay_probability[0] == pytest.approx(1)
    assert_allclose(day.wait_cdf([0, 1e9, np.inf]), [[0, 0, 1]], atol=1e-12)


def test_a_long_overload_needs_no_max_queue():
    day = solve(TimeVaryingQueue(100, 30, [0, 0], Exponential(1)), [100])
    assert_allclose([day.mean_queue, day.queue_variance], 3000, atol=1e-4)


@pytest.mark.parametrize("patience", [Exponential(2), Lognormal(2, 1)])
def test_a_periodic_day_is_the_last_of_many(patience):
    times = np.array([0, 1, 2.5, 4])
    day = solve(TimeVaryingQueue(4, [1, 4], [1, 3, 2], Erlang(2, 1), patience, 2), times, periodic=True)
    many = solve(TimeVaryingQueue(60, [1, 4] * 15, [1, 3, 2] * 15, Erlang(2, 1), patience, 2), 52 + times)
    atol = 1e-8 if isinstance(patience, Exponential) else 1e-5
    assert_allclose(day.mean_queue, many.mean_queue, atol=atol)
    assert_allclose(day.abandonments, many.abandonments - many.abandonments[0], atol=atol)
    assert_allclose(day.wait_cdf(1.5), many.wait_cdf(1.5), atol=atol)


def test_lognormal_patience_is_within_half_a_percent_of_simulation():
    instance, times = Instance(2, 2, 0.5, 2, 0.95), np.arange(15, 1440, 30)
    queue = make_queue(instance, "M/PH+LN")
    truth = simulate(queue, times, 200_000, periodic=True).mean_queue
    assert wre(solve(queue, times, periodic=True).mean_queue, truth) < 0.005
    assert (
        wre(solve(make_queue(instance, "M/PH+PH"), times, "grand", True, step=0.25).mean_queue, truth) > 0.05
    )


@pytest.mark.parametrize("patience", [None, Lognormal(1, 1)])
def test_a_change_counts_from_its_own_moment_despite_rounding(patience):
    queue = TimeVaryingQueue(1, 3, [0, 0, 0, 50, 0, 0, 0, 0, 0, 0], Exponential(1), patience)
    for day in (solve(queue, [0.1, 0.3, 0.4]), simulate(queue, [0.1, 0.3, 0.4], 50)):
        assert_allclose(day.delay_probability, [1, 0, 1], atol=1e-6)
        assert_allclose(day.wait_cdf([0.19, 0.2])[0], [0, 1], atol=1e-6)


def test_other_service_laws_are_fitted_and_named_so():
    with pytest.warns(AccuracyWarning, match="not phase-type"):
        day = solve(TimeVaryingQueue(5, 2, 2, Lognormal(1, 0.7)), 5)
    assert "exact" not in day.method
    fitted = solve(TimeVaryingQueue(5, 2, 2, fit_phase_type(1, 0.7)), 5)
    assert_allclose(day.mean_queue, fitted.mean_queue)


@pytest.mark.parametrize("compute", [solve, simulate, lambda *given: solve(*given, "grand")])
def test_results_keep_the_order_of_times_and_survive_pickling(compute):
    day = compute(TimeVaryingQueue(4, [3, 1], [2, 1], stats.expon(), stats.gamma(2)), [3, 1, 3])
    copy = pickle.loads(pickle.dumps(day))
    assert day.mean_queue[0] == day.mean_queue[2] != day.mean_queue[1]
    assert day.wait_cdf(1).shape == (3,)
    assert_allclose(
        copy.wait_cdf([1, -1, 0]).T, [day.wait_cdf(1), [0, 0, 0], 1 - day.delay_probability], atol=1e-9
    )
    assert list(day.to_frame().columns) == list(MEASURES)
    assert "mean_queue" in repr(day)
    assert day.plot().get_ylabel() == "mean queue (customers)"


def test_importing_loads_no_heavy_library():
    code = "import sys, qlib.time_varying; print(*{'sympy', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


@pytest.mark.parametrize("room", [None, 5])
@pytest.mark.parametrize(
    "service", [fit_phase_type(1, 0.6), fit_phase_type(1, 1.5), PhaseType([0.3, 0.7], [[-3, 1], [0.5, -1]])]
)
def test_the_moving_window_gives_what_the_whole_chain_gives(service, room, monkeypatch):
    queue = TimeVaryingQueue(4, [60, 90, 10], [50, 80, 17, 25], service, Exponential(1), max_queue=room)

    def found():
        day = solve(queue, [0.5, 2, 4])
        return np.column_stack([day.to_frame(), day.wait_cdf(0.1)])

    windowed = found()
    monkeypatch.setattr(chain, "WINDOW_SERVERS", np.inf)
    monkeypatch.setattr(chain, "_kept_jumps", chain._jumps)
    assert_allclose(windowed, found(), atol=1e-9)
