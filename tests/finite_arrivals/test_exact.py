"""The chain against the paper's formulas, dense matrices and closed forms."""

import math
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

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
from qlib.finite_arrivals import FiniteQueue, pattern, solve
from qlib.finite_arrivals.published import embedded_chain

CYCLIC = PhaseType([0.5, 0.2, 0.3], [[-4, 2, 1], [1, -3, 0.5], [2, 1, -5]])
SAMPLES = np.random.default_rng(0).gamma(1.5, 0.7, 400)
GAPS = [
    Exponential(0.8),
    Erlang(3, 1),
    Erlang(40, 1),
    Gamma(1, 2.5),
    Gamma(1, 0.3),
    Gamma(1, 1e-4),
    Deterministic(0.7),
    Uniform(0, 2),
    Uniform(0.9, 1),
    Lognormal(1, 4),
    Weibull(1, 0.4),
    Histogram([0, 0.5, 1, 3], [2, 0, 1]),
    Empirical([0, 0.5, 4], [1, 5, 1]),
    Empirical(SAMPLES),
    fit_phase_type(1, 0.4),
    fit_phase_type(1, 5),
    CYCLIC,
]


def exponentials(means):
    return [Exponential(mean) for mean in means]


def dense_waits(gap, services):
    """Each customer's wait as (start vector, generator). `gap` maps a dense Q to E exp(QT)."""
    laws = [law.as_phase_type() for law in services]
    start, generator, waits = laws[0].initial, laws[0].generator, []
    for law in laws[1:]:
        start = start @ gap(generator)
        waits.append((start, generator))
        corner = np.outer(-generator.sum(axis=1), law.initial)
        generator = np.block([[generator, corner], [np.zeros(corner.T.shape), law.generator]])
        start = np.append(start, (1 - start.sum()) * law.initial)
    return waits


def transform(law, rate):
    """E exp(-rate T), from the survival function."""
    if law.atoms() is not None:
        return np.exp(-rate * law.values) @ law.probabilities
    cuts = np.unique([0, *law.breakpoints(), *law.quantile([0.001, 0.5, 0.999]), 1 / rate, 45 / rate])
    cuts = cuts[cuts <= 45 / rate]
    cells = [(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]
    return sum(
        integrate.quad(lambda t: rate * math.exp(-rate * t) * law.cdf(t), *cell, epsabs=1e-13, epsrel=1e-12)[
            0
        ]
        for cell in cells
    )


@pytest.mark.parametrize("fast", [0.3, 1e-6])
@pytest.mark.parametrize("gap", GAPS, ids=repr)
def test_every_kind_of_gap_against_its_laplace_transform(gap, fast):
    means = [1.0, fast, 2.0, 0.5, 1.0]
    known = {-1 / mean: transform(gap, 1 / mean) for mean in means[:-1]}

    def by_eigenvalues(generator):
        values, vectors = np.linalg.eig(generator)
        return vectors * [known[value] for value in values] @ np.linalg.inv(vectors)

    waits = dense_waits(by_eigenvalues, exponentials(means))
    result = solve(FiniteQueue(gap, exponentials(means)))
    assert_allclose(result.waiting[1:], [-np.linalg.solve(q.T, v).sum() for v, q in waits], rtol=1e-9)
    assert result.method == "exact" and result.error < 2e-6


def resolvent(generator, rate):
    return rate * np.linalg.inv(rate * np.eye(len(generator)) - generator)


@pytest.mark.parametrize("odd_one", [Erlang(2, 0.5), Erlang(3, 1e-5), CYCLIC, fit_phase_type(1, 9)], ids=repr)
@pytest.mark.parametrize("other", [Exponential(0.6), fit_phase_type(1, 0.4), CYCLIC], ids=repr)
@pytest.mark.parametrize(
    ("gap", "matrix"),
    [
        (Deterministic(0.9), lambda q: linalg.expm(0.9 * q)),
        (Exponential(0.5), lambda q: resolvent(q, 2)),
        (
            PhaseType([0.3, 0.7], np.diag([-0.5, -2])),
            lambda q: 0.3 * resolvent(q, 0.5) + 0.7 * resolvent(q, 2),
        ),
    ],
)
def test_phase_type_service_against_dense_matrices(gap, matrix, other, odd_one):
    services = [other, other, odd_one, Exponential(1), other, odd_one, other]
    result, waits, times = solve(FiniteQueue(gap, services)), dense_waits(matrix, services), [0, 0.4, 3]
    moments = [
        [math.factorial(k) * (v @ np.linalg.matrix_power(np.linalg.inv(-q), k)).sum() for v, q in waits]
        for k in (1, 2, 3)
    ]
    tails = np.array([[(v @ linalg.expm(q * t)).sum() for t in times] for v, q in waits])
    assert_allclose(result.waiting[1:], moments[0], rtol=1e-9)
    assert_allclose((result.waiting_variances + result.waiting**2)[1:], moments[1], rtol=1e-9)
    assert_allclose(result.wait_moment(3), sum(moments[2]) / 7, rtol=1e-9)
    assert_allclose(result.wait_cdf(times), 1 - tails.sum(axis=0) / 7, atol=1e-9)
    assert_allclose(result.wait_cdf(times, customer=5), 1 - tails[3], atol=1e-9)


@pytest.mark.parametrize(("servers", "gap"), [(2, 0.4), (3, 0.5), (7, 0.1), (20, 0.3)])
def test_several_servers_against_the_death_process(servers, gap):
    result, present = solve(FiniteQueue(Deterministic(gap), Exponential(1), servers, 12)), np.arange(13)
    rates = np.minimum(present, servers)
    step, found, tail = linalg.expm(gap * (np.diag(rates[1:], -1) - np.diag(rates))), np.eye(13)[0], 0
    for customer in range(2, 13):
        found = np.roll(found, 1) @ step
        assert_allclose(result.found(customer), found[:customer], atol=1e-13)
        tail += found[servers:] @ stats.gamma.sf(0.3 * servers, present[servers:] - servers + 1) / 12
    assert result.wait_cdf(0.3) == pytest.approx(1 - tail, abs=1e-12)
    assert result.makespan == pytest.approx(11 * gap + found[:-1] @ np.cumsum(1 / rates[1:]), rel=1e-12)


@pytest.mark.parametrize(
    ("queue", "expected"),
    [
        (
            FiniteQueue(Deterministic(1), exponentials(pattern("decreasing", 60))),
            (10.658695122, 66.7193852854, 63.2692332028),
        ),
        (
            FiniteQueue([Lognormal(mean, 1) for mean in pattern("decreasing", 19)], Exponential(1)),
            (2.33221674431, 8.83578306383, 26.8007061607),
        ),
        (FiniteQueue(Uniform(0, 1), Exponential(1), 2, 20), (0.79254832362, 1.3605106738, 12.4051863823)),
    ],
)
def test_independently_computed_values(queue, expected):
    result = solve(queue)
    assert_allclose([result.mean_wait, result.wait_variance, result.makespan], expected, rtol=1e-9)


def test_long_queues_reach_the_steady_state():
    def last_wait(*arguments):
        return solve(FiniteQueue(*arguments, customers=3000)).waiting[-1]

    assert last_wait(Exponential(2), Erlang(4, 1), 1) == pytest.approx(
        0.625, rel=1e-10
    )  # Pollaczek-Khinchine
    assert last_wait(Exponential(1), Exponential(1), 2) == pytest.approx(1 / 3, rel=1e-10)  # Erlang C
    root = -float(mpmath.lambertw(-2 * math.exp(-2))) / 2
    assert last_wait(Deterministic(2), Exponential(1), 1) == pytest.approx(root / (1 - root), rel=1e-10)


def test_10_000_customers_at_full_load_against_spitzers_identity():
    # E W[m] is the sum over n < m of E(S[n]+) / n, where S[n] is a difference of two Erlang(n) times.
    terms = np.cumprod(1 - 0.5 / np.arange(1, 10_000))
    result = solve(FiniteQueue(Exponential(1), Exponential(1), customers=10_000))
    assert_allclose(result.waiting[1:], np.cumsum(terms), rtol=1e-10)


def test_a_tiny_service_time_acts_as_none():
    without = solve(FiniteQueue([Deterministic(2 if i == 19 else 1) for i in range(59)], Exponential(1)))
    service = exponentials([1e-12 if i == 20 else 1 for i in range(61)])
    result = solve(FiniteQueue(Deterministic(1), service))
    assert_allclose(np.delete(result.waiting, 20), without.waiting, rtol=1e-9)


def test_tiny_waits_keep_their_digits_and_long_gaps_empty_the_system():
    pair = solve(FiniteQueue(Deterministic(40), Exponential(1), customers=2))
    assert pair.waiting[1] == pytest.approx(math.exp(-40), rel=1e-9, abs=0)
    gaps = [Deterministic(0)] * 999 + [Deterministic(1e9)]
    assert solve(FiniteQueue(gaps, Exponential(1))).found(1001)[0] == pytest.approx(1, abs=1e-12)


def test_a_high_moment_among_very_different_services():
    result = solve(FiniteQueue(Deterministic(0), exponentials([1, 1, 1, 1e9])))
    assert result.wait_moment(20, customer=4) == pytest.approx(math.factorial(22) / 2)


def test_a_gap_of_thousands_of_services_against_the_poisson_law():
    gaps = [Deterministic(0)] * 3999 + [Deterministic(3900)]
    found = solve(FiniteQueue(gaps, Exponential(1))).found(4001)
    assert_allclose(found[1:], stats.poisson.pmf(np.arange(3999, -1, -1), 3900), atol=1e-11)


@pytest.mark.parametrize(("customers", "servers"), [(1, 1), (1, 4), (2, 5), (6, 1), (9, 3)])
def test_a_batch(customers, servers):
    result = solve(FiniteQueue(Deterministic(0), Exponential(2), servers, customers))
    used = min(servers, customers)
    queued = customers - used
    assert result.mean_wait == pytest.approx((queued**2 + queued) / (used * customers))
    assert result.makespan == pytest.approx(2 * queued / used + sum(2 / n for n in range(1, used + 1)))
    assert result.idle_time == pytest.approx(servers * result.makespan - 2 * customers)
    assert result.found(customers)[-1] == 1
    assert result.wait_cdf(0) == pytest.approx(used / customers)
    assert result.wait_quantile(used / customers) == 0


def test_two_customers_by_hand():
    result = solve(FiniteQueue([Exponential(1)], exponentials([2, 3])))
    assert result.time_in_system == pytest.approx(2 / 3 + 2.5)
    assert (result.idle_time, result.utilisation) == pytest.approx((1 / 3, 15 / 16))
    assert (result.arrival_time, result.delay_probability) == pytest.approx((0.5, 1 / 3))
    assert_allclose(result.wait_quantile([0.2, 0.9, 1], 2), [0, 2 * math.log(20 / 3), np.inf])
    assert result.wait_cdf([[-1, np.inf], [1e300, 0]]) == pytest.approx(np.array([[0, 1], [1, 2 / 3]]))


def test_fixed_durations_and_one_customer_need_no_fit():
    result = solve(FiniteQueue(Deterministic(0.1), Deterministic(0.1), customers=50))
    assert (result.method, result.delay_probability, result.idle_time) == ("exact", 0, 0)
    alone = solve(FiniteQueue([], [Lognormal(3, 1)], servers=2))
    assert (alone.method, alone.makespan, alone.utilisation) == ("exact", 3, 0.5)


def test_other_service_laws_are_fitted_with_one_warning():
    with pytest.warns(AccuracyWarning, match="not phase-type") as caught:
        result = solve(FiniteQueue(Exponential(1), [Lognormal(1, 0.5), Weibull(2, 0.5), Exponential(1)]))
    assert len(caught) == 1 and "exact" not in result.method
    fits = [
        fit_phase_type(law.mean, 0.5, third_moment=law.moment(3))
        for law in (Lognormal(1, 0.5), Weibull(2, 0.5))
    ]
    same = solve(FiniteQueue(Exponential(1), [*fits, Exponential(1)]))
    assert result.mean_wait == pytest.approx(same.mean_wait)


def test_scipy_laws_and_the_quadratures_warning(monkeypatch):
    kinked = stats.triang(0.3, scale=2)
    queue = FiniteQueue(kinked, stats.expon(), customers=2)
    result, true = solve(queue), kinked.expect(lambda t: np.exp(-t), points=[0.6])
    assert result.waiting[1] == pytest.approx(true, rel=1e-6) and 0 < result.error < 1e-6
    monkeypatch.setattr(embedded_chain, "STEPS", embedded_chain.STEPS[:2])
    with pytest.warns(AccuracyWarning, match="quadrature"):
        solve(queue)


def test_the_quadratures_error_estimate_holds_at_a_kink():
    kinked = stats.triang(0.9, loc=0.2)
    known = {rate: kinked.expect(lambda t, rate=rate: np.exp(-rate * t), points=[1.1]) for rate in (1, 2, 4)}

    def by_eigenvalues(generator):
        values, vectors = np.linalg.eig(generator)
        return vectors * [known[round(-value)] for value in values.real] @ np.linalg.inv(vectors)

    services = exponentials([1, 0.5, 0.25, 1])
    true = [-np.linalg.solve(q.T, v).sum() for v, q in dense_waits(by_eigenvalues, services)]
    result = solve(FiniteQueue(kinked, services))
    assert np.abs(result.waiting[1:] - true).max() <= result.error < 1e-6


def test_results_pickle_and_the_import_is_light():
    result = solve(FiniteQueue(Exponential(0.4), Exponential(1), 2, 9))
    assert pickle.loads(pickle.dumps(result)).wait_cdf(1) == result.wait_cdf(1)
    code = "import sys, qlib.finite_arrivals; print({'sympy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
