import itertools

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

from notebooks.appointments.experiments import dense_optimum
from qlib.appointments import AppointmentQueue, bailey_welch, best_order, optimize, solve
from qlib.distributions import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
    fit_phase_type,
)


@pytest.mark.parametrize(
    "law", [Exponential(2), Lognormal(2, 0.5), Uniform(1, 4), Empirical([1, 2, 3, 7, 9])], ids=repr
)
def test_the_best_gap_for_two_clients_is_a_quantile(law):
    assert optimize(AppointmentQueue(law, 2, idle_weight=0.3)).gaps[0] == pytest.approx(
        law.quantile(0.7), rel=1e-3
    )


def test_the_exact_optimum_equals_the_dense_one():
    queue = AppointmentQueue(
        [fit_phase_type(mean, scv) for mean in (1, 5) for scv in (0.3, 1, 4)], idle_weight=0.7
    )
    assert optimize(queue).loss == pytest.approx(dense_optimum(queue).fun, rel=1e-8)


def test_the_lattice_optimum_equals_the_chain_optimum():
    extras = {"no_show": 0.3, "closing_time": 8, "overtime_weight": 2}
    chain, lattice = (optimize(AppointmentQueue(Gamma(1, scv), 10, **extras)) for scv in (0.5, 0.5 + 1e-9))
    assert (chain.error, lattice.error > 0) == (0, True)
    assert lattice.loss == pytest.approx(chain.loss, rel=1e-5)


@pytest.mark.parametrize("values", [[1, 2, 6], [0.713, 1.9177, np.pi]])
def test_the_empirical_optimum_equals_a_linear_programme(values):
    days = np.array(list(itertools.product(values, repeat=3)))
    # The variables are three gaps, then each day's three waits; idle time telescopes to the last wait.
    lindley = np.hstack([np.tile(-np.eye(3), (27, 1)), np.kron(np.eye(27), np.eye(3, k=-1) - np.eye(3))])
    costs = np.append(np.full(3, 0.4), np.tile([0.6, 0.6, 1.0], 27) / 27)
    least = scipy_optimize.linprog(costs, lindley, -days.ravel()).fun - 0.4 * 3 * np.mean(values)
    assert optimize(AppointmentQueue(Empirical(values), 4, idle_weight=0.4)).loss == pytest.approx(
        least, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_slot_optimum_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    laws = [fit_phase_type(rng.uniform(0.3, 1.5), rng.uniform(0.2, 2)) for _ in range(5)]
    queue = AppointmentQueue(laws, None, rng.uniform(0.3, 0.9), 0.2, closing_time=5, overtime_weight=1)
    least = min(solve(queue, 0.75 * np.array(gaps)).loss for gaps in itertools.product(range(4), repeat=4))
    assert optimize(queue, slot=0.75).loss == pytest.approx(least, rel=1e-10)


def test_slots_for_many_clients_beat_rounding():
    queue = AppointmentQueue(fit_phase_type(13, 0.5), 30)
    free, found = optimize(queue), optimize(queue, slot=10)
    assert (found.times % 10 == 0).all()
    assert free.loss < found.loss <= solve(queue, np.diff(10 * np.round(free.times / 10))).loss


@pytest.mark.parametrize("method", ["exact", "phase_type"])
def test_evident_optima(method):
    fixed = AppointmentQueue([Deterministic(value) for value in (2, 5, 1)])
    assert (list(optimize(fixed, method).gaps), optimize(fixed, method).loss) == ([2, 5], 0)
    assert list(optimize(fixed, method, slot=3).times) in ([0, 3, 9], [0, 3, 6])
    assert optimize(AppointmentQueue(Exponential(1), 4, idle_weight=1), method).loss == 0
    assert optimize(AppointmentQueue(Exponential(1), 1), method).loss == 0
    with pytest.raises(ValueError, match="no finite optimum"):
        optimize(AppointmentQueue(Exponential(1), 4, idle_weight=0), method)


def test_slots_where_only_the_last_service_is_random():
    queue = AppointmentQueue([Deterministic(2), Deterministic(5), Lognormal(4, 1)], None, 0.2, 0, 10, 3)
    least = min(solve(queue, 3 * np.array(gaps)).loss for gaps in itertools.product(range(4), repeat=2))
    assert optimize(queue, slot=3).loss == pytest.approx(least)
    assert list(optimize(AppointmentQueue(Uniform(1, 3), 3, idle_weight=0), slot=2).gaps) == [4, 4]


def test_idle_weight_zero_has_an_optimum_with_bounded_service_or_overtime():
    assert list(optimize(AppointmentQueue(Uniform(1, 3), 3, idle_weight=0)).gaps) == [3, 3]
    assert optimize(AppointmentQueue(Exponential(1), 3, 0, closing_time=4, overtime_weight=1)).times[-1] < 6


@pytest.mark.parametrize("seed", range(3))
def test_the_order_is_never_worse_than_smallest_variance_first(seed):
    rng = np.random.default_rng(seed)
    laws = [fit_phase_type(rng.uniform(1, 3), rng.uniform(0.2, 2)) for _ in range(5)]
    found = best_order(AppointmentQueue(laws, idle_weight=0.8))
    losses = {
        order: optimize(AppointmentQueue(order, idle_weight=0.8)).loss
        for order in itertools.permutations(laws)
    }
    assert found.loss == pytest.approx(losses[tuple(laws[client] for client in found.order)])
    assert found.loss <= losses[tuple(sorted(laws, key=lambda law: law.variance))]
    assert found.loss <= 1.002 * min(losses.values())


def test_bailey_welch_and_limits():
    assert list(bailey_welch(AppointmentQueue(Exponential(1), 4), 1.2)) == [0, 1.2, 1.2]
    with pytest.raises(ValueError, match="up to 500"):
        optimize(AppointmentQueue(Exponential(1), 501), slot=1)
    with pytest.raises(ValueError, match="up to 100"):
        best_order(AppointmentQueue(Exponential(1), 101))


@pytest.mark.parametrize("seed", range(6))
def test_the_heuristic_order_against_every_order(seed):
    rng = np.random.default_rng(seed)
    laws = list(map(fit_phase_type, rng.uniform(0.3, 3, 5), rng.uniform(0.2, 2.5, 5)))
    weight = rng.uniform(0.1, 0.9)
    least = min(optimize(AppointmentQueue(own, None, weight)).loss for own in itertools.permutations(laws))
    assert best_order(AppointmentQueue(laws, None, weight)).loss == pytest.approx(least, rel=1e-7)
