"""What must hold for every queue, tried on seeded random ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Lognormal,
    Weibull,
    fit_phase_type,
)
from qlib.time_varying import TimeVaryingQueue, erlang_c_staff, lowest_service_level, simulate, solve, staff
from qlib.time_varying.model import MEASURES

TIMES, WAITS = np.array([0, 1.5, 2, 2.7, 5.1, 6]), np.array([0, 0.3, 1, 7])
PATIENCE = [
    None,
    Exponential,
    lambda mean: Erlang(2, mean),
    lambda mean: Lognormal(mean, 2),
    Deterministic,
    lambda mean: Empirical(mean * np.array([0, 0.2, 0.9, 2.9])),
    lambda mean: Weibull(mean, 3),
    Exponential,
]


def random_queue(seed, unit=1.0, room=True):
    """Closed and quiet epochs, overload, and laws that change during the day; `seed` picks the patience."""
    rng, kind = np.random.default_rng(seed), PATIENCE[seed % len(PATIENCE)]
    rates = rng.uniform(0.5, 5, rng.integers(2, 5))
    rates[1:] *= rng.random(len(rates) - 1) < 0.8
    scv = rng.choice([1, 0.5, 0.7, 2, 0.4])
    service = [
        fit_phase_type(unit * mean, scv, "creemers") for mean in rng.uniform(0.5, 1.5, rng.choice([1, 3]))
    ]
    patience = kind and [kind(unit * mean) for mean in rng.uniform(0.5, 3, rng.choice([1, 2]))]
    arrival_scv = [1, 0.5, 2, [0.6, 3]][rng.integers(4)]
    max_queue = int(rng.integers(5)) if room and kind in (None, Exponential) and rng.random() < 0.5 else None
    servers = rng.integers(0, 5, rng.integers(1, 5))
    return TimeVaryingQueue(6 * unit, rates / unit, servers, service, patience, arrival_scv, max_queue)


def table(day, unit=1.0):
    return np.column_stack([*(getattr(day, name) for name in MEASURES), day.wait_cdf(unit * WAITS)])


def stepped(queue, times):
    return solve(queue, times, "grand", step=queue.horizon / 120)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("compute", "seed"),
    [(solve, seed) for seed in range(7)]
    + [(stepped, seed) for seed in range(3)]
    + [(lambda queue, times: solve(queue, times, "grand", rule="equilibrium"), 2)]
    + [(lambda queue, times: solve(queue, times, periodic=True), seed) for seed in (1, 3)]
    + [(lambda queue, times: simulate(queue, times, 100), seed) for seed in (1, 3, 5)],
)
def test_the_time_unit_does_not_matter(compute, seed, unit):
    scaled = table(compute(random_queue(seed, unit), unit * TIMES), unit)
    assert_allclose(scaled, table(compute(random_queue(seed), TIMES)), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("seed", [1, 3])
def test_nor_does_it_matter_to_a_decision(seed):
    def decisions(unit):
        queue = random_queue(seed, unit)
        rosters = (decide(queue, 0.4 * unit, 0.7).servers for decide in (staff, erlang_c_staff))
        return np.concatenate([*rosters, lowest_service_level(queue, 0.4 * unit)])

    assert_allclose([decisions(1e-6), decisions(1e6)], [decisions(1.0)] * 2, atol=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_exact_and_simulated_agree_and_are_in_range(seed):
    queue = random_queue(seed)
    periodic = seed % 3 == 0 and queue.patience is not None
    exact, check = (
        solve(queue, TIMES, periodic=periodic),
        simulate(queue, TIMES, 10_000, seed, periodic=periodic),
    )
    widths = np.column_stack(
        [*(check.half_width[name] for name in MEASURES), check.half_width["wait_cdf"](WAITS)]
    )
    found = table(exact)
    assert (np.abs(found - table(check)) <= 2.2 * widths + 1e-3).all()
    assert (found >= 0).all()
    assert (exact.delay_probability <= 1).all()
    assert (np.diff(found[:, len(MEASURES) :], append=1.0) >= 0).all()
    assert (np.diff(exact.abandonments) >= 0).all()


@pytest.mark.parametrize(
    ("compute", "seed"),
    [(solve, 0), (solve, 3), (solve, 9), (stepped, 2), (lambda queue, times: simulate(queue, times, 300), 5)],
)
def test_a_quantile_of_the_wait_is_where_its_law_passes_the_level(compute, seed):
    day, levels = compute(random_queue(seed), [5.1, 0, 2.7, 5.1]), np.array([0.3, 0.9])
    for row, waits in enumerate(day.wait_quantile(levels)):
        finite = np.minimum(waits, 1e3)
        assert (day.wait_cdf(finite - 1e-6)[row] < levels).all()
        assert (day.wait_cdf(finite + 1e-6)[row] >= levels - 1e-9).tolist() == np.isfinite(waits).tolist()


def test_quantiles_of_the_wait_in_closed_form():
    """The wait is one service; or it lasts until the server comes; or none ever does."""
    busy = solve(TimeVaryingQueue(4, 0, 1, Exponential(2), initial_customers=1), 0)
    assert_allclose(busy.wait_quantile([0, 0.5, 0.99, 1]), [[0, 2 * np.log(2), 2 * np.log(100), np.inf]])
    closed = solve(TimeVaryingQueue(3, 0, [0, 1, 0], Exponential(1)), [0.3, 1.5, 2.5])
    assert_allclose(closed.wait_quantile(0.5), [0.7, 0, np.inf])


@pytest.mark.parametrize("seed", range(8))
def test_one_more_server_all_day_never_lengthens_a_wait(seed):
    queue = random_queue(seed, room=False)
    before, after = (solve(queue.with_servers(queue.servers + more), TIMES) for more in (0, 1))
    assert (after.wait_cdf(WAITS) >= before.wait_cdf(WAITS) - 1e-4).all()


@pytest.mark.parametrize("seed", range(8))
def test_every_arrival_is_served_abandons_or_is_blocked(seed):
    given = random_queue(seed)
    room = 3 if given.patience is None else given.max_queue
    queue = TimeVaryingQueue(6, given.arrival_rates, 2, Exponential(0.8), given.patience, max_queue=room)
    day = solve(queue, np.linspace(0, 6, 601), periodic=True)
    served = np.trapezoid(day.mean_busy, day.times) / 0.8
    arrivals = 6 * queue.arrival_rates.mean()
    assert served + day.abandonments[-1] + day.blocked[-1] == pytest.approx(arrivals, rel=1e-4)
