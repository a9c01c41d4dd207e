"""Properties of random appointment problems."""

from dataclasses import replace

import numpy as np
import pytest

from qlib import AccuracyWarning
from qlib.appointments import AppointmentQueue, best_order, optimize, simulate, solve
from qlib.distributions import Deterministic, Empirical, Gamma, Lognormal, Uniform, Weibull, fit_phase_type

FAMILIES = [
    fit_phase_type,
    Lognormal,
    Gamma,
    Weibull,
    lambda mean, scv: Uniform(mean / 2, mean * (1 + scv)),
    lambda mean, scv: Empirical(mean * np.array([0.3, 0.8, 1.1, 1 + scv])),
    lambda mean, _: Deterministic(mean),
]


def problem(seed, unit=1.0):
    rng = np.random.default_rng(seed)
    clients, family = int(rng.integers(2, 7)), FAMILIES[seed % len(FAMILIES)]
    laws = [family(unit * rng.uniform(0.5, 2), rng.uniform(0.1, 2.5)) for _ in range(clients)]
    closing = unit * rng.uniform(0.7, 2) * clients
    queue = AppointmentQueue(
        laws, None, rng.uniform(0.1, 0.9), rng.choice([0, 0.2]), closing, rng.uniform(0, 2)
    )
    return queue, unit * rng.uniform(0, 2.5, clients - 1)


@pytest.mark.parametrize("method", ["exact", "phase_type", "weibull", "lognormal"])
@pytest.mark.parametrize("seed", range(14))
def test_a_change_of_unit_only_rescales(seed, method):
    (queue, gaps), unit = problem(seed), 1e6 if seed % 2 else 1e-6
    scaled, scaled_gaps = problem(seed, unit)
    assert solve(scaled, scaled_gaps, method).loss / unit == pytest.approx(
        solve(queue, gaps, method).loss, rel=1e-7
    )
    if seed < 6:
        assert optimize(scaled, method).loss / unit == pytest.approx(optimize(queue, method).loss, rel=1e-4)


@pytest.mark.parametrize("seed", range(14))
def test_exact_results_are_ordered_and_agree_with_simulation(seed):
    queue, gaps = problem(seed)
    result, sample = solve(queue, gaps), simulate(queue, gaps, runs=40_000, seed=seed)
    assert min(result.waiting.min(), result.idle.min(), result.overtime) >= 0
    assert (solve(queue, gaps + 0.2).waiting <= result.waiting + 1e-5).all()
    assert abs(sample.loss - result.loss) <= 2 * sample.half_width["loss"] + 1e-9
    # Up to the last start of service, the server has either worked or stood idle.
    worked = result.times[-1] + sample.waiting[-1] - sample.idle.sum()
    assert worked == pytest.approx(queue._means[:-1].sum(), rel=0.03)
    best = optimize(queue)
    for nudge in np.random.default_rng(seed).normal(0, 0.05, (3, len(gaps))):
        assert solve(queue, np.abs(best.gaps + nudge)).loss >= best.loss * (1 - 1e-4)


def richer_problem(seed, unit=1.0):
    """Odd seeds add lateness to `problem`, and even ones take several servers with one phase-type law."""
    queue, gaps = problem(seed, unit)
    rng = np.random.default_rng([seed, 1])
    if seed % 2:
        late = FAMILIES[seed // 2 % len(FAMILIES)](unit * rng.uniform(0.1, 1), rng.uniform(0.2, 1.5))
        return replace(queue, lateness=late), gaps
    law, servers = fit_phase_type(unit * rng.uniform(2, 5), rng.uniform(0.2, 2.5)), int(rng.integers(2, 4))
    clients = queue.clients + 2
    longer = replace(
        queue, service=law, clients=clients, no_show=rng.uniform(0, 0.3, clients), servers=servers
    )
    return longer, np.append(gaps, [0, unit])


@pytest.mark.parametrize("seed", range(14))
def test_lateness_and_several_servers_agree_with_simulation(seed):
    queue, gaps = richer_problem(seed)
    result, sample = solve(queue, gaps), simulate(queue, gaps, runs=40_000, seed=seed)
    assert result.method == "exact"
    for name, width in sample.half_width.items():
        assert np.all(np.abs(getattr(result, name) - getattr(sample, name)) <= 2 * width + 1e-3), name
    assert solve(*richer_problem(seed, 1 / 7)).loss * 7 == pytest.approx(result.loss, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_no_nudge_improves_their_optimum_and_sampled_days_come_close(seed):
    queue, rng = richer_problem(seed)[0], np.random.default_rng(seed)
    best = optimize(queue)
    for nudge in rng.normal(0, 0.05, (3, queue.clients - 1)):
        assert solve(queue, np.abs(best.gaps + nudge)).loss >= best.loss * (1 - 1e-4)
    sampled = optimize(queue, "simulation", runs=1000)
    assert solve(queue, sampled.gaps).loss == pytest.approx(best.loss, rel=2e-3)


@pytest.mark.parametrize("extras", ["punctual", "late", "two servers"])
def test_discrete_laws_give_the_same_decisions_in_every_unit(extras):
    def answers(unit):
        short, long, late = (Empirical(unit * np.array(values)) for values in ([5, 10, 15], [10, 20], [0, 5]))
        more = {"punctual": {}, "late": {"lateness": late}, "two servers": {"servers": 2}}[extras]
        queue = AppointmentQueue([long, short, short, long], None, 0.5, 0, 50 * unit, 1, **more)
        best = best_order(queue, slot=5 * unit, runs=500)
        return [
            *best.order,
            *best.times / unit,
            best.loss / unit,
            simulate(queue, 10 * unit, 500).loss / unit,
        ]

    assert answers(1 / 60) == pytest.approx(answers(1.0), rel=1e-9) == answers(1 / 7)


def test_a_heavy_tail_warns_of_narrow_intervals():
    queue = AppointmentQueue(Lognormal(1, 10), 6)
    with pytest.warns(AccuracyWarning, match="too narrow; use more runs"):
        simulate(queue, 1.3, runs=200)
    result = simulate(queue, 1.3)
    assert abs(result.loss - solve(queue, 1.3).loss) < 2 * result.half_width["loss"]


def test_intervals_cover_the_exact_loss_95_times_in_100():
    queue = AppointmentQueue(Gamma(1, 0.5), 5, no_show=0.1)
    exact = solve(queue, 1.2).loss
    samples = [simulate(queue, 1.2, runs=500, seed=seed) for seed in range(1000)]
    assert (
        0.93 <= np.mean([abs(sample.loss - exact) <= sample.half_width["loss"] for sample in samples]) <= 0.97
    )


def test_days_that_are_kept_for_the_next_schedule_are_those_that_would_be_drawn():
    queue = AppointmentQueue(Gamma(1, 0.5), 2, no_show=0.2)
    first, second = np.random.default_rng(3), np.random.default_rng(3)
    losses = [[simulate(queue, 1, 1000, rng).loss for _ in range(2)] for rng in (first, second)]
    assert losses[0] == losses[1] and losses[0][0] != losses[0][1]
    assert first.random() == second.random()
    for change in ({"no_show": 0.3}, {"service": Gamma(1, 0.6)}, {"lateness": Uniform(0, 1)}):
        other = replace(queue, **change)
        simulate(queue, 1, 100_000, 3)
        days = simulate(other, 1, 100_000, 3)
        assert abs(days.loss - solve(other, 1).loss) < 2 * days.half_width["loss"]
