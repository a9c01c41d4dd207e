"""The rest of a day, given who is present and how long the current service has run."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qlib.appointments import AppointmentQueue, bailey_welch, best_order, optimize, simulate, solve
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
    Weibull,
    fit_phase_type,
)

LAWS = [
    fit_phase_type(1, 0.4),
    fit_phase_type(1, 2),
    Lognormal(1, 0.6),
    Weibull(1, 0.3),
    Gamma(1, 1.4),
    Uniform(0.2, 2),
    Empirical([0.5, 1, 1, 2.5]),
    stats.triang(0.3, scale=2.5),
]


@pytest.mark.parametrize(
    ("present", "elapsed", "loss", "times"),
    [
        (2, 0, 2.796737, [2.227, 3.660, 5.080, 6.472, 7.802, 8.937]),
        (3, 0.5, 3.292524, [3.092, 4.547, 5.951, 7.285, 8.420]),
    ],
)
def test_the_values_of_mahes_mandjes_and_boon(present, elapsed, loss, times):
    best = optimize(AppointmentQueue(Erlang(2, 1), 8, present=present, elapsed=elapsed))
    assert best.loss == pytest.approx(loss, abs=1e-6)
    assert best.times == pytest.approx([0] * present + times, abs=2e-3)


def whole_days(queue, times, runs, rng):
    """Losses of days that are kept only if the first service outlasts `elapsed`: no law of what is left."""
    first = queue.service[0].sample(runs, rng)
    free = first[first > queue.elapsed] - queue.elapsed
    loss, size = np.zeros(len(free)), len(free)
    for i in range(1, queue.clients):
        here = i < queue.present
        comes = here | (rng.random(size) >= queue.no_show[i])
        ready = times[i] + (0 if here or queue.lateness is None else comes * queue.lateness.sample(size, rng))
        loss += queue.idle_weight * np.maximum(ready - free, 0)
        loss += (1 - queue.idle_weight) * comes * np.maximum(free - ready, 0)
        free = np.maximum(free, ready) + comes * queue.service[i].sample(size, rng)
    return loss + queue.overtime_weight * np.maximum(free - queue.closing_time, 0)


@pytest.mark.parametrize("seed", range(16))
def test_every_law_agrees_with_days_drawn_by_rejection(seed):
    rng, lateness = np.random.default_rng(seed), Empirical([0, 0.5]) if seed >= 8 else None
    state = {"present": int(rng.integers(1, 4)), "elapsed": rng.uniform(0.1, 1.4)}
    queue = AppointmentQueue(LAWS[seed % 8], 5, 0.4, 0.15, 6, 1, lateness=lateness, **state)
    best = optimize(queue)
    assert best.method == "exact" and not best.times[: queue.present].any()
    days, sample = whole_days(queue, best.times, 200_000, rng), simulate(queue, best.gaps, 20_000, seed)
    assert abs(days.mean() - best.loss) < 4 * stats.sem(days)
    assert abs(sample.loss - best.loss) < 2 * sample.half_width["loss"]
    for nudge in rng.normal(0, 0.05, (2, 4)) * (np.arange(4) >= queue.present - 1):
        assert solve(queue, np.abs(best.gaps + nudge)).loss >= best.loss * (1 - 1e-4)


@pytest.mark.parametrize("lateness", [None, Deterministic(0.5)])
@pytest.mark.parametrize("law", [Erlang(2, 1), Empirical([1, 2]), Deterministic(1.2)], ids=repr)
def test_slots_equal_exhaustive_search(law, lateness):
    queue = AppointmentQueue(law, 4, 0.3, lateness=lateness, present=2, elapsed=0.5)
    least = min(solve(queue, [0, a, b]).loss for a, b in itertools.product(np.arange(0.5, 4, 0.5), repeat=2))
    assert optimize(queue, slot=0.5).loss == pytest.approx(least, rel=1e-4)


def test_other_methods_and_orders_keep_those_present():
    laws = [Gamma(1, scv) for scv in (1, 0.5, 2, 0.25, 0.1)]
    queue = AppointmentQueue(laws, present=2, elapsed=0.3)
    least = optimize(queue).loss
    for method in ("phase_type", "simulation"):
        assert solve(queue, optimize(queue, method, runs=500).gaps).loss == pytest.approx(least, rel=0.01)
    assert best_order(queue).order == (0, 1, 4, 3, 2)
    # The first has an exponential service, so a whole mean is left, and the third starts at 2.
    assert bailey_welch(replace(queue, present=3)) == pytest.approx([0, 0, 2, 1])


def test_limiting_cases():
    plain = AppointmentQueue(Exponential(1), 5)
    assert optimize(replace(plain, elapsed=1000)).loss == pytest.approx(optimize(plain).loss)
    assert optimize(replace(plain, present=5)).loss == pytest.approx(0.5 * (1 + 2 + 3 + 4))
    assert solve(replace(plain, present=3), 2).times.tolist() == [0, 0, 0, 2, 4]
    fixed = optimize(AppointmentQueue(Deterministic(10), 4, present=2, elapsed=4))
    assert (fixed.times.tolist(), fixed.loss) == ([0, 0, 16, 26], 3)
    assert bailey_welch(AppointmentQueue(Deterministic(10), 4, present=2, elapsed=4)).tolist() == [0, 6, 10]
    bounded = optimize(AppointmentQueue(Uniform(5, 10), 3, idle_weight=0, present=2, elapsed=4))
    assert bounded.times.tolist() == [0, 0, 16]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"present": 5}, "present=5 is more than clients=4"),
        ({"present": 0}, "present must"),
        ({"elapsed": -1}, "elapsed must"),
        ({"elapsed": 2}, "elapsed=2 is out of the range of Uniform"),
        ({"elapsed": 2, "service": Empirical([1, 2])}, "elapsed=2 is out of the range"),
        ({"present": 2, "servers": 2}, "describe one server"),
        ({"elapsed": 1, "servers": 2}, "describe one server"),
        ({"present": 3}, "gaps must start with 2 of 0"),
    ],
)
def test_bad_states_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve(AppointmentQueue(**{"service": Uniform(0, 2), "clients": 4} | options), [0, 1, 1])
