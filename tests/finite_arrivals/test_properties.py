"""What must hold for any queue, on seeded random ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Histogram,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
    fit_phase_type,
)
from qlib.finite_arrivals import (
    FiniteQueue,
    best_order,
    best_zones,
    compare_pooling,
    least_service_rate,
    simulate,
    solve,
    staff,
)

SERVICES = [
    Exponential,
    lambda mean: Erlang(3, mean),
    lambda mean: fit_phase_type(mean, 0.4),
    lambda mean: fit_phase_type(mean, 3),
]
GAPS = [
    *SERVICES,
    Deterministic,
    lambda mean: Deterministic(0),
    lambda mean: Gamma(mean, 1.7),
    lambda mean: Lognormal(mean, 2),
    lambda mean: Weibull(mean, 0.3),
    lambda mean: Uniform(mean / 2, 2 * mean),
    lambda mean: Histogram(mean * np.array([0, 1, 3]), [3, 1]),
    lambda mean: Empirical(mean * np.linspace(0, 1.5, 90) ** 2),
]
POWERS = {
    **dict.fromkeys(["delay_probability", "delay_probabilities", "utilisation", "mean_found"], 0),
    **dict.fromkeys(["mean_wait", "time_in_system", "makespan", "idle_time", "arrival_time"], 1),
    **{"waiting": 1, "arrival_times": 1, "wait_variance": 2, "waiting_variances": 2},
}


def random_queue(seed, unit=1.0, servers=None):
    rng = np.random.default_rng(seed)
    count, servers = rng.integers(5, 16), servers or rng.choice([1, 1, 2, 3])
    gaps = [rng.choice(GAPS)(unit * rng.uniform(0.1, 1.5) / servers) for _ in range(count - 1)]
    service = [rng.choice(SERVICES)(unit * rng.uniform(0.1, 2)) for _ in range(count)]
    if seed % 4 == 0:
        service[1] = Exponential(1e-7 * unit)
    if seed % 3 == 0:
        service[2] = PhaseType([0.4, 0.6], np.array([[-3, 2], [1, -2]]) / unit)
    return FiniteQueue(gaps, service if servers == 1 else Exponential(unit), servers)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("method", [solve, lambda q: solve(q, "fluid"), lambda q: simulate(q, 200)])
@pytest.mark.parametrize("seed", range(8))
def test_a_change_of_unit_only_rescales(seed, method, unit):
    plain, scaled = method(random_queue(seed)), method(random_queue(seed, unit))
    for name, power in POWERS.items():
        assert_allclose(getattr(scaled, name) / unit**power, getattr(plain, name), rtol=1e-8, atol=1e-12)
    assert scaled.wait_cdf(0.77 * unit) == pytest.approx(plain.wait_cdf(0.77), abs=1e-9)
    assert scaled.wait_quantile(0.95) / unit == pytest.approx(plain.wait_quantile(0.95), rel=1e-7)
    assert scaled.wait_moment(4) / unit**4 == pytest.approx(plain.wait_moment(4), rel=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_a_change_of_unit_changes_no_decision(seed):
    def decisions(unit):
        one, several = random_queue(seed + 1, unit, 1), random_queue(seed, unit, 2)
        order = best_order(one.gaps[:4], one.service[:4], second_cost=3)
        zones = best_zones(20, 5 * unit, Erlang(2, unit), wait_cost=9)
        return [
            least_service_rate(one, mean_wait=0.3 * unit) * unit,
            least_service_rate(several, wait=unit, service_level=0.95) * unit,
            staff(several, mean_wait=0.02 * unit).servers,
            compare_pooling(several).separate_wait / unit,
            *(*order.order, order.cost / unit, zones.zones, zones.cost / unit),
        ]

    assert_allclose([decisions(1e-6), decisions(1e6)], [decisions(1.0)] * 2, rtol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_distributions_are_proper_and_agree_with_the_means(seed):
    queue = random_queue(seed)
    for result in (solve(queue), solve(queue, "fluid"), simulate(queue, 200)):
        cdf, found = result.wait_cdf(np.linspace(0, 30, 20)), result.found(queue.customers)
        assert cdf[0] >= 0 and cdf[-1] <= 1 and (np.diff(cdf) >= 0).all()
        assert cdf[0] == pytest.approx(1 - result.delay_probability)
        assert found.min() >= 0 and found.sum() == pytest.approx(1)
        assert found @ np.arange(len(found)) == pytest.approx(result.mean_found[-1])
        assert found[queue.servers :].sum() == pytest.approx(result.delay_probabilities[-1])
        assert result.wait_moment(1) == pytest.approx(result.mean_wait)
        assert result.wait_moment(2) == pytest.approx(result.wait_variance + result.mean_wait**2)
        assert result.wait_cdf(result.wait_quantile(0.9)) >= 0.9 - 1e-9
        assert result.waiting.min() >= 0 and 0 < result.utilisation <= 1
        assert result.idle_time == pytest.approx(queue.servers * result.makespan * (1 - result.utilisation))


@pytest.mark.parametrize("seed", range(8))
def test_more_servers_never_lengthen_a_wait_and_randomness_never_shortens_it(seed):
    gaps = random_queue(seed).gaps
    waits = [solve(FiniteQueue(gaps, Exponential(2), servers)).waiting for servers in (1, 2, 3, 5, 99)]
    assert np.diff(waits, axis=0).max() <= 1e-12 and not waits[-1].any()
    assert (solve(FiniteQueue(gaps, Exponential(2)), "fluid").waiting <= waits[0] + 1e-9).all()
    pooling = compare_pooling(FiniteQueue(gaps, Exponential(2), 3))
    assert pooling.pooled_wait <= pooling.separate_wait


@pytest.mark.parametrize("seed", range(12))
def test_exact_and_simulated_agree(seed):
    queue = random_queue(seed)
    exact, simulated = solve(queue), simulate(queue, seed=seed)
    assert set(simulated.half_width) == {*POWERS, "wait_cdf", "makespan_cdf"}
    assert abs(simulated.wait_cdf(1) - exact.wait_cdf(1)) <= 2 * simulated.half_width["wait_cdf"](1) + 1e-3
    for name in POWERS:
        width = simulated.half_width[name]
        assert (np.abs(getattr(exact, name) - getattr(simulated, name)) <= 2.5 * width + 1e-3).all(), name
    assert_allclose(simulated.wait_cdf([0.2, 1, 3]), exact.wait_cdf([0.2, 1, 3]), atol=0.012)
    assert_allclose(simulated.found(5), exact.found(5), atol=0.015)


@pytest.mark.parametrize("seed", range(10))
def test_several_servers_with_phases_agree_with_simulation(seed):
    laws = [*(family(1.5) for family in SERVICES[1:]), PhaseType([0.4, 0.6], [[-3, 2], [1, -2]])]
    queue = FiniteQueue(random_queue(seed, servers=3).gaps, laws[seed % 4], 2 + seed % 3)
    exact, simulated = solve(queue), simulate(queue, seed=seed)
    assert exact.method == "exact"
    for name in POWERS:
        width = simulated.half_width[name]
        assert (np.abs(getattr(exact, name) - getattr(simulated, name)) <= 2.5 * width + 1e-3).all(), name
    times = [0, 0.2, 1]
    assert (
        abs(exact.wait_cdf(times) - simulated.wait_cdf(times)) <= 2 * simulated.half_width["wait_cdf"](times)
    ).all()
    assert_allclose(simulated.found(5), exact.found(5), atol=0.015)


@pytest.mark.parametrize("unit", [1 / 60, 1 / 7, 0.1, 1e6 / 3])
def test_ties_are_decided_alike_in_every_unit(unit):
    def answers(unit):
        fixed = solve(FiniteQueue(Deterministic(unit), Deterministic(2 * unit), customers=5))
        long = solve(FiniteQueue(Deterministic(unit), Deterministic(3 * unit), 2, 3000))
        queue = FiniteQueue(Deterministic(10 * unit), Empirical(unit * np.array([5, 10, 15])), customers=20)
        days = simulate(queue, 2000)
        steady = FiniteQueue(Deterministic(unit), Deterministic(2 * unit), customers=5)
        return [
            fixed.wait_cdf(3 * unit),
            *long.wait_cdf(unit * np.array([0, 1, 700])),
            *days.wait_cdf(unit * np.array([0, 5, 10])),
            days.half_width["wait_cdf"](5 * unit),
            days.wait_quantile(0.6) / unit,
            staff(queue, 5 * unit, 0.6, runs=2000).servers,
            staff(steady, 3 * unit, 0.8).servers,
            staff(steady, mean_wait=2 * unit, makespan=10 * unit).servers,
            least_service_rate(steady, 3 * unit, 0.8) * unit,
        ]

    plain = answers(1.0)
    assert_allclose(answers(unit), plain, rtol=1e-9)
    assert (plain[0], plain[5], *plain[-4:]) == pytest.approx((0.8, 0.6195, 1, 1, 1, 0.5), abs=0.012)


def test_a_share_that_was_never_seen_to_vary_has_an_interval():
    queue = FiniteQueue(Deterministic(9), Exponential(1), customers=3)
    exact, days = solve(queue), simulate(queue, 200)
    assert days.delay_probability == 0 < exact.delay_probability < days.half_width["delay_probability"]
    assert 1 - exact.wait_cdf(1) < days.half_width["wait_cdf"](1)
    assert days.half_width["delay_probabilities"][0] == 0


def test_a_heavy_tail_warns_of_narrow_intervals():
    with pytest.warns(AccuracyWarning, match="the intervals are too narrow"):
        simulate(FiniteQueue(Exponential(1), Lognormal(1, 10), customers=6), 200)
    with pytest.warns(AccuracyWarning, match="intervals of the variances"):
        simulate(FiniteQueue(Exponential(1), Lognormal(1, 4), customers=6), 20_000)


def test_intervals_cover_about_95_percent():
    queue = FiniteQueue(Gamma(0.5, 0.7), Exponential(1), 2, 8)
    exact, trials = solve(queue), [simulate(queue, 1500, seed) for seed in range(300)]
    for name in POWERS:
        hits = [np.abs(getattr(t, name) - getattr(exact, name)) <= t.half_width[name] for t in trials]
        assert 0.91 < np.mean([np.ravel(hit)[-1] for hit in hits]) < 0.985, name


def test_the_simulator_agrees_with_ciw_on_the_same_durations():
    import ciw

    gaps, service = np.random.default_rng(3).exponential([[0.3], [1.4]], (2, 60))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, 1e9])],
        service_distributions=[ciw.dists.Sequential(list(service))],
        number_of_servers=[4],
    )
    peer = ciw.Simulation(network)
    peer.simulate_until_max_time(1e6)
    records = sorted(peer.get_all_records(), key=lambda record: record.id_number)
    queue = FiniteQueue(map(Deterministic, gaps[1:]), map(Deterministic, service), 4)
    for result in (simulate(queue, 2), solve(queue)):
        assert_allclose(result.waiting, [record.waiting_time for record in records], atol=1e-12)
        assert_allclose(result.mean_found, [record.queue_size_at_arrival for record in records])


def test_a_huge_gap_hides_no_short_wait():
    queue = FiniteQueue([Deterministic(1e12), Deterministic(0)], Deterministic(1e-6))
    for result in (solve(queue), simulate(queue, 2)):
        assert result.waiting.tolist() == [0, 0, 1e-6] and result.mean_found.tolist() == [0, 0, 1]
