"""The paper's methods against its formulas taken literally, and the reasons in the ledger."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

from notebooks.priority import experiments, kronecker
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, Uniform, fit_phase_type
from qlib.distributions.coercion import as_law
from qlib.numerics.fixed_service import _by_roots, _by_series, deterministic_wait
from qlib.priority import PriorityQueue, busy_period, simulate, solve, symbolic
from qlib.priority.published import formulas
from qlib.priority.published.approximations import Approximation

QUEUE = PriorityQueue([0.24, 0.72, 1.44], 3, Erlang(4, 1))


@pytest.mark.parametrize(
    ("method", "second_moments"),
    [
        ("ava1", [0.1324372, 0.2771101, 5.14033]),
        ("ava2", [0.1339979, 0.2634577, 4.995508]),
        ("williams", [0.08368778, 0.2047468, 4.947192]),
    ],
)
def test_independently_computed_values_and_the_gamma_fit(method, second_moments):
    result = solve(QUEUE, method)
    assert_allclose(result.conditional_second_moment, second_moments, 1e-6)
    mean = result.conditional_mean
    scale = (result.conditional_second_moment - mean**2) / mean
    assert_allclose(result.wait_cdf(0.5), 1 - 0.647191 * stats.gamma.sf(0.5, mean / scale, scale=scale), 1e-6)


@pytest.mark.parametrize("servers", [1, 2, 9, 30])
@pytest.mark.parametrize("load", [0.02, 0.3, 0.7, 0.9, 0.999])
def test_deterministic_queue_keeps_its_digits(servers, load):
    ours = np.divide(deterministic_wait(servers, load), [servers, servers**2])
    assert_allclose(ours, kronecker.deterministic_wait(servers, load), 1e-9)


def test_deterministic_queue_at_its_ends():
    assert_allclose(deterministic_wait(9, 0), [9 / 10, 2 * 81 / 110], 1e-10)  # the least of 9 uniform times
    assert_allclose(kronecker.deterministic_wait(4, 0.6, True), kronecker.deterministic_wait(4, 0.6), 1e-12)
    decay = 10_000 * (0.99 - 1 - math.log(0.99))
    assert_allclose(_by_roots(10_000, 0.99), _by_series(10_000, 0.99, decay), 1e-8)


@pytest.mark.parametrize("law", [fit_phase_type(2, 0.4), fit_phase_type(2, 3)])
def test_busy_period_equals_the_kronecker_form(law):
    ours = busy_period(PriorityQueue([1.2], 4, law), "ava1")
    assert_allclose(ours, kronecker.busy_period(1.2, 4, law, 1e-13), 1e-9)
    assert_allclose(kronecker.printed_start_mass(4, law), 4 * law.phases**3)


def test_gammas_for_laws_that_are_not_phase_type():
    assert_allclose(Approximation("ava1", Deterministic(3), 5)._gammas, [5 / 6, 25 / 42], 1e-10)
    # The residual of a uniform time outlasts t with probability (1 - t)².
    assert_allclose(Approximation("ava1", Uniform(0, 1), 2)._gammas, [4 / 5, 16 / 30], 1e-10)
    exponential = as_law("service", stats.weibull_min(1))
    assert_allclose(Approximation("ava1", exponential, 3)._gammas, [1, 1], 1e-7)


def test_one_server_needs_no_fit():
    result = solve(PriorityQueue([0.25, 0.25], 1, Lognormal(1, 3)), "ava1")
    assert_allclose(result.mean_wait, [4 / 3, 8 / 3])


def test_option_1_is_three_faster_servers():
    scaled = busy_period(PriorityQueue([6], 9, Erlang(3, 1)), "ava1", scale_service=True)
    assert_allclose(scaled, kronecker.busy_period(6, 3, fit_phase_type(1 / 3, 1 / 3), 1e-13), 1e-9)
    assert solve(PriorityQueue([40, 50], 100, Erlang(8, 1)), "ava1", scale_service=True).mean_wait.all()


def test_option_2_places_the_middle_class_as_for_exponential_service():
    mixed, plain = (experiments.moments(solve(QUEUE, "ava1", interpolate_classes=on)) for on in (True, False))
    guide = experiments.moments(solve(replace(QUEUE, service=Exponential(1))))
    share = (guide[1] - guide[2]) / (guide[0] - guide[2])
    assert_allclose(mixed, [plain[0], share * plain[0] + (1 - share) * plain[2], plain[2]], 1e-10)


def test_option_3_extends_a_line():
    quarter, half = (experiments.moments(solve(replace(QUEUE, service=Erlang(k, 1)), "ava1")) for k in (4, 2))
    fixed = solve(replace(QUEUE, service=Deterministic(1)), "ava1", support_scvs=[0.25, 0.5])
    assert_allclose(experiments.moments(fixed), 2 * quarter - half, 1e-10)


@pytest.mark.parametrize("method", ["williams", "ava1", "ava2"])
@pytest.mark.parametrize("case", ["one server", "exponential"])
def test_sympy_finds_each_method_exact(method, case):
    assert symbolic.residuals(method, case) == (0, 0)


def test_sympy_derives_the_printed_forms():
    printed = formulas.with_overtaking(
        (symbolic.z1, symbolic.z2), (symbolic.b1, symbolic.b2), symbolic.higher
    )
    assert sp.expand(sp.Matrix(symbolic.overtaking()) - sp.Matrix(printed)).is_zero_matrix
    assert sp.cancel(symbolic.weight() - formulas.ava2_weight(symbolic.rho, symbolic.m2, symbolic.m3)) == 0


def test_the_sum_of_busy_periods_starts_at_one():
    both = PriorityQueue([0.3, 0.4], 1, Erlang(2, 1))
    ahead = solve(replace(both, arrival_rates=[0.7])).conditional_mean[0]
    busy, _ = busy_period(replace(both, arrival_rates=[0.3]))
    assert_allclose(solve(both).conditional_mean[1], ahead + 0.3 * ahead * busy)


def test_simulation_confirms_that_class_1_feels_the_others():
    queue = PriorityQueue([0.6, 2.1], 3, fit_phase_type(1, 6))
    simulated, alone = simulate(queue, 4_000_000), solve(replace(queue, arrival_rates=[0.6]))
    width, mean = simulated.half_width["conditional_mean"][0], simulated.conditional_mean[0]
    assert abs(mean - solve(queue).conditional_mean[0]) < 2 * width < abs(mean - alone.conditional_mean[0])


def test_simulation_confirms_that_upgrading_harms_the_high_class():
    strict, equal = (simulate(experiments.case_study(4, p), 1_000_000).mean_wait for p in (0, 1))
    assert equal[0] > 8 * strict[0] and 0.7 * strict[1] < equal[1] < strict[1]


def test_nine_servers_need_no_scaling():
    queue = PriorityQueue([0.81, 7.29], 9, Erlang(4, 1))
    assert_allclose(solve(queue, "ava1").conditional_second_moment, [0.0207512, 1.21598], 1e-6)
