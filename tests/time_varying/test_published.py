"""The paper's formulas against independent methods, and laws that change from one epoch to the next."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

from qlib import AccuracyWarning, OutOfReach
from qlib.distributions import Erlang, Exponential, Lognormal, PhaseType, fit_phase_type
from qlib.time_varying import TimeVaryingQueue, published, simulate, solve, summarize
from tests.time_varying.test_properties import TIMES, WAITS, table

CYCLIC = PhaseType([1, 0], [[-2, 1], [1, -2]])
CHANGING = TimeVaryingQueue(
    6,
    [3, 4, 2],
    [2, 3],
    service=[Erlang(3, 1), Exponential(0.7), published.two_moment_fit(1, 2)],
    patience=[Erlang(2, 2), Exponential(1), Erlang(2, 1.5)],
    arrival_scv=[0.4, 1, 2],
)


def test_the_fits_have_the_printed_rates():
    mean, kappa, root = 2, 0.3, np.sqrt(3 * (4 * 0.3 - 1))
    first, second = 1 / (mean * kappa), 2 * (kappa - 1) / (mean * (2 * kappa - 1 - 3))
    beta = 2 * (kappa - 1) ** 2 / (1 + 3 - 2 * kappa)
    assert_allclose(
        published.two_moment_fit(mean, 3, kappa).generator, [[-first, beta * first], [0, -second]]
    )
    rates = [(3 - root) / (mean * 0.7)] * 3 + [(1 + root) / (mean * (1 - 4 * 0.3 + 0.3))]
    assert_allclose(-published.two_moment_fit(mean, 0.3).generator.diagonal(), rates)


@pytest.mark.parametrize("seed", range(12))
def test_an_acyclic_law_and_its_coxian_form_are_the_same_law(seed):
    """The phases are shuffled, and their rates span up to six orders of magnitude."""
    rng, phases = np.random.default_rng(seed), 2 + seed % 6
    moves = np.triu(rng.random((phases, phases)) * (rng.random((phases, phases)) < 0.7), 1) / phases
    order = rng.permutation(phases)
    generator = (10 ** rng.uniform(-3, 3, (phases, 1)) * (moves - np.eye(phases)))[np.ix_(order, order)]
    law = PhaseType(rng.dirichlet(np.ones(phases)), generator)
    coxian, at = published.coxian_form(law), np.geomspace(1e-4, 1e4, 17)
    assert coxian.initial[0] == 1
    assert not np.tril(coxian.generator, -1).any()
    assert not np.triu(coxian.generator, 2).any()
    assert_allclose(coxian.cdf(at), law.cdf(at), atol=1e-9)


def test_g_rand_takes_an_acyclic_law_as_it_is():
    queue = TimeVaryingQueue(120, 0.35, 3, Exponential(10), PhaseType([0.9, 0.1], np.diag([-1 / 4, -1 / 40])))
    day = solve(replace(queue, max_queue=25), 120, "grand", step=0.05)
    assert (day.method, day.mean_queue[0]) == ("grand", pytest.approx(0.52289, abs=1e-5))
    with pytest.warns(AccuracyWarning, match="not Coxian"):
        assert solve(replace(queue, patience=CYCLIC), 1, "grand").method == "grand_phase_type_fit"


def test_arrival_counts_against_the_exponential_of_the_counting_process():
    gap = PhaseType([0.3, 0.7], [[-3, 1], [0.5, -1]])
    arrival = np.outer(gap.exit_rates, gap.initial)
    moves = linalg.expm(0.8 * (np.kron(np.eye(30), gap.generator) + np.kron(np.eye(30, k=1), arrival)))
    found = published.arrival_counts(gap, 0.8)
    assert_allclose(found, moves[:2].reshape(2, 30, 2).transpose(1, 0, 2)[: len(found)], atol=1e-8)


def test_phase_completions_against_the_death_process_and_the_exits_against_scipy():
    rates = 0.7 * np.arange(6, -1, -1)
    moves = linalg.expm(0.5 * (np.diag(rates[:-1], 1) - np.diag(rates)))
    assert_allclose(published.phase_completions(6, 0.7, 0.5), moves[0])
    assert_allclose(published.phase_completions([0, 6], 0.7, 0.5), [np.eye(7)[0], moves[0]])
    capped = published.phase_completions(6, 0.7, 0.5, "poisson")
    assert_allclose(capped, [*stats.poisson.pmf(range(6), 2.1), stats.poisson.sf(5, 2.1)])
    assert_allclose(published.coxian_exits(9, 0.3), stats.binom.pmf(range(10), 9, 0.7))


def test_those_who_stay_in_service_are_a_hypergeometric_sample():
    found = published.after_dismissal([2, 3, 1], servers=8, leaving=5)
    assert sum(found.values()) == pytest.approx(1)
    assert_allclose(list(found.values()), stats.multivariate_hypergeom.pmf(list(found), [2, 3, 1], 3))
    assert published.after_dismissal([2, 3], 8, 3) == {(2, 3): 1}


def test_rule_18_against_quadrature_where_the_binomial_sum_cancels():
    def integrand(x):
        return 5 * 2 * np.exp(-2 * x) * (1 - np.exp(-2 * x)) ** 4 * (1 - np.exp(-0.5 * x)) ** 60

    found = published.longest_waiting([5, 60], PhaseType([1, 0], [[-2, 1], [0, -0.5]]))[0]
    assert found == pytest.approx(5 / 65 * integrate.quad(integrand, 0, 40, epsabs=1e-16)[0], rel=1e-7)


def test_equation_20_as_printed_takes_customers_who_are_not_there():
    printed = published.longest_waiting_group([1, 1], Erlang(2, 1), 2, printed=True)
    assert printed == pytest.approx({(2, 0): 1 / 16, (1, 1): 6 / 16, (0, 2): 9 / 16})
    assert published.longest_waiting_group([2, 1, 3], Erlang(3, 1), 6, 2.0) == pytest.approx({(2, 1, 3): 1})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: published.two_moment_fit(1, 2, kappa=1), ValueError, "kappa"),
        (lambda: published.coxian_form(CYCLIC), ValueError, "never return"),
        (lambda: published.coxian_form(fit_phase_type(1, 0.0099)), OutOfReach, "limit of 100"),
        (lambda: published.arrival_counts(Lognormal(1, 1), 1), ValueError, "gap must be phase-type"),
        (lambda: published.arrival_counts(2.0, 1), TypeError, "gap must be a law"),
        (lambda: published.arrival_counts(Exponential(1), 1e9), OutOfReach, "shorter step"),
        (lambda: published.phase_completions(2.5, 1, 1), ValueError, "whole numbers"),
        (lambda: published.phase_completions(2, 1, -1), ValueError, "step"),
        (lambda: published.phase_completions(1e12, 1, 1), OutOfReach, "fewer customers"),
        (lambda: published.coxian_exits(2, 1.5), ValueError, "beta"),
        (lambda: published.after_dismissal([2, 2], 3, 1), ValueError, "servers"),
        (lambda: published.longest_waiting([1], Erlang(2, 1)), ValueError, "each of the 2 phases"),
        (lambda: published.longest_waiting([1, 1, 1], Erlang(3, 1)), ValueError, "give service_rate"),
        (lambda: published.longest_waiting([1, 1], fit_phase_type(1, 2)), ValueError, "coxian_form"),
        (lambda: published.longest_waiting([10**5, 1], Erlang(2, 1)), OutOfReach, "limit"),
        (lambda: published.longest_waiting_group([1, 1], Erlang(2, 1), 3), ValueError, "taken"),
        (lambda: published.sine_profile(1, 1.5, 10), ValueError, "amplitude"),
        (lambda: published.weighted_relative_error([1], [1, 2]), ValueError, "equally long"),
        (lambda: published.weighted_relative_error([1], [0]), ValueError, "above 0"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_phase_that_the_next_law_lacks_runs_as_its_last_and_then_resumes():
    """One customer, in Erlang-2 service but for the middle epoch."""
    queue = TimeVaryingQueue(3, 0, 1, [Erlang(2, 2), Exponential(5), Erlang(2, 2)], initial_customers=1)
    assert solve(queue, 3).mean_busy[0] == pytest.approx(stats.gamma.sf(2, 2) * np.exp(-1 / 5))


@pytest.mark.parametrize("patience", [CHANGING.patience, Exponential(2)])
def test_all_methods_agree_on_laws_with_different_numbers_of_phases(patience):
    queue = replace(CHANGING, patience=patience)
    exact, check = solve(queue, TIMES), simulate(queue, TIMES, 40_000, seed=1)
    for name in ("mean_queue", "mean_busy", "abandonments"):
        assert (np.abs(getattr(exact, name) - getattr(check, name)) <= 2 * check.half_width[name]).all()
    assert (
        np.abs(exact.wait_cdf(WAITS) - check.wait_cdf(WAITS)) <= 2 * check.half_width["wait_cdf"](WAITS)
    ).all()
    coarse, fine = (
        table(solve(queue, TIMES, "grand", step=step, rule="equilibrium")) for step in (0.05, 0.025)
    )
    assert_allclose(2 * fine - coarse, table(exact), rtol=0.02, atol=2e-3)
    day, simulated = summarize(queue, 0.5), summarize(queue, 0.5, runs=40_000, seed=1)
    for name in ("service_level", "mean_wait", "overtime"):
        assert abs(getattr(day, name) - getattr(simulated, name)) <= 2 * simulated.half_width[name]


def test_g_rand_keeps_the_shape_of_patience_that_a_customer_came_with():
    """With no servers nobody is taken from the line, and so only the step separates it from the truth."""
    patience = [Erlang(2, 2), Exponential(1), published.two_moment_fit(3, 2), Erlang(2, 1)]
    queue = TimeVaryingQueue(4, 0.5, 0, Exponential(1), patience)
    coarse, fine = (solve(queue, [1.5, 2.5, 4], "grand", step=step).mean_queue for step in (0.05, 0.025))
    assert_allclose(2 * fine - coarse, solve(queue, [1.5, 2.5, 4], tolerance=1e-5).mean_queue, rtol=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"patience": [Erlang(4, 2), Erlang(2, 1)]},
        {"patience": [Erlang(2, 2), published.two_moment_fit(1, 2)]},
        {"service": [fit_phase_type(1, 2), Erlang(2, 1)]},
    ],
)
def test_g_rand_says_when_it_keeps_a_phase_where_the_other_methods_do_not(change):
    queue = replace(TimeVaryingQueue(4, 1, 1, Exponential(1)), **change)
    with pytest.warns(AccuracyWarning, match=f"{next(iter(change))} changes its shape"):
        day = solve(queue, 4, "grand", step=0.05)
    assert day.mean_queue == pytest.approx(solve(queue, 4).mean_queue, rel=0.15)
