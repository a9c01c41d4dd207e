"""The paper's methods against its formulas taken literally, and the reasons in the ledger."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

from qlib import OutOfReach
from qlib.common.checks import Unstable
from qlib.distributions import Deterministic, Erlang, Exponential, Lognormal, Uniform, fit_phase_type
from qlib.numerics.fixed_service import _by_roots, _by_series
from qlib.priority import PriorityQueue, busy_period, published, simulate, solve, symbolic
from qlib.priority.published import formulas

QUEUE = PriorityQueue([0.24, 0.72, 1.44], 3, Erlang(4, 1))


def moments(waits):
    return np.column_stack([waits.conditional_mean, waits.conditional_second_moment])


def printed_deterministic_wait(c, load):
    """(16) and (17) word for word, for a service time of 1, in 120 digits."""
    with mpmath.workdps(120):
        rho = mpmath.mpf(load)
        turns = [mpmath.expjpi(mpmath.mpf(2 * i) / c) for i in range(1, c)]
        gaps = [1 + mpmath.lambertw(-rho * mpmath.exp(-rho) * turn) / rho for turn in turns]
        rate, delay, lead = c * rho, 1 - c * (1 - rho) / mpmath.fprod(gaps), c * rho**2 - c + 1
        mean = (lead / (2 * (1 - rho)) + sum(1 / gap for gap in gaps)) / (rate * delay)
        pairs = sum(1 / (gaps[i] * gaps[j]) for i in range(c - 1) for j in range(i))
        top = c**2 * rho**3 - (c - 1) * (c - 2) + 3 * rate * lead * delay * mean
        return float(mpmath.re(mean)), float(
            mpmath.re((top / (3 * (1 - rho)) + 2 * pairs) / (rate**2 * delay))
        )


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
    ours = published.deterministic_wait(load * servers / 2, servers, 2)
    assert_allclose(np.divide(ours, [2, 4]), printed_deterministic_wait(servers, load), 1e-9)


def test_deterministic_queue_at_its_ends():
    assert_allclose(
        published.deterministic_wait(0, 9, 1), [1 / 10, 2 / 110], 1e-10
    )  # the least of 9 uniforms
    decay = 10_000 * (0.99 - 1 - math.log(0.99))
    assert_allclose(_by_roots(10_000, 0.99), _by_series(10_000, 0.99, decay), 1e-8)


@pytest.mark.parametrize("law", [fit_phase_type(2, 0.4), fit_phase_type(2, 3)])
def test_busy_period_equals_the_kronecker_form(law):
    ours = busy_period(PriorityQueue([1.2], 4, law), "ava1")
    assert_allclose(ours, published.busy_period(1.2, 4, law, printed=True), 1e-7)


def test_the_transform_for_fixed_service():
    pollaczek_khinchine = 0.4 * 0.5 / (0.5 - 0.3 * (1 - math.exp(-1)))
    assert_allclose(published.deterministic_transform(0.3, 1, 2, 0.5), pollaczek_khinchine)
    waits, times = simulate(PriorityQueue([1.2], 3, Deterministic(2)), 400_000), np.linspace(0, 40, 4001)
    simulated = np.trapezoid(0.5 * np.exp(-0.5 * times) * waits.wait_cdf(times)[0], times)
    assert_allclose(published.deterministic_transform(1.2, 3, 2, 0.5), simulated, 0.01)
    assert published.deterministic_transform(1.2, 3, 2, 0) == 1


def test_gammas_for_laws_that_are_not_phase_type():
    assert_allclose(published.first_completion(5, Deterministic(3)), [3 / 6, 9 / 21], 1e-10)
    # The residual of a uniform time outlasts t with probability (1 - t)².
    assert_allclose(published.residual_cdf(Uniform(0, 1), [-1, 0.5, 2]), [0, 0.75, 1])
    assert_allclose(published.first_completion(2, Uniform(0, 1)), [1 / 5, 1 / 15], 1e-10)
    assert_allclose(published.first_completion(3, stats.weibull_min(1)), [1 / 3, 2 / 9], 1e-7)


@pytest.mark.parametrize("formula", [published.ava1, published.ava2, published.williams])
def test_each_formula_takes_the_user_s_units_and_is_exact_where_it_should_be(formula):
    for servers, law in ((1, fit_phase_type(30, 8)), (5, Exponential(30))):
        exact = moments(solve(PriorityQueue([0.025 * servers], servers, law)))[0]
        assert_allclose(formula(0.025 * servers, servers, law), exact, 1e-9)
    assert_allclose(published.exponential_wait(0.125, 5, 30), exact, 1e-9)
    assert_allclose(formula(0.3, 1, fit_phase_type(1, 8)).second_moment, 127.65, 1e-4)
    with pytest.raises(Unstable, match="arrival_rate=2"):
        formula(2, 2, Exponential(1))


def test_the_weight_is_1_for_exponential_and_0_for_fixed_service():
    assert_allclose(
        [published.ava2_weight(0.3, 2, law) for law in (Exponential(4), Deterministic(4))], [1, 0], atol=1e-15
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: published.ava1(-1, 2, Exponential(1)), ValueError, "arrival_rate"),
        (lambda: published.ava2(1, 2.5, Exponential(1)), ValueError, "servers"),
        (lambda: published.williams(1, 2, 1.0), TypeError, "service must be a law"),
        (lambda: published.ava1(1, 2, Deterministic(0)), ValueError, "mean of service"),
        (lambda: published.class_wait([1], [1, 2], 1), ValueError, "ahead"),
        (lambda: published.interpolate_class([1, 2], [1, 2], [[1, 2]]), ValueError, "three pairs"),
        (lambda: published.extrapolate([0.25, 0.5], [1, 2, 3], 0), ValueError, "each of 2"),
        (lambda: published.busy_period(4, 9, Erlang(4, 1), printed=True), OutOfReach, "leave it out"),
        (lambda: published.busy_period(4, 99, Erlang(4, 1)), OutOfReach, "scale_service=True"),
    ],
)
def test_the_formulas_check_their_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_one_server_needs_no_fit():
    result = solve(PriorityQueue([0.25, 0.25], 1, Lognormal(1, 3)), "ava1")
    assert_allclose(result.mean_wait, [4 / 3, 8 / 3])


def test_option_1_is_three_faster_servers():
    scaled = busy_period(PriorityQueue([6], 9, Erlang(3, 1)), "ava1", scale_service=True)
    assert_allclose(scaled, published.busy_period(6, 3, Erlang(3, 1 / 3)), 1e-9)
    assert solve(PriorityQueue([40, 50], 100, Erlang(8, 1)), "ava1", scale_service=True).mean_wait.all()


def test_option_2_places_the_middle_class_as_for_exponential_service():
    mixed, plain = (moments(solve(QUEUE, "ava1", interpolate_classes=on)) for on in (True, False))
    guide = moments(solve(replace(QUEUE, service=Exponential(1))))
    share = (guide[1] - guide[2]) / (guide[0] - guide[2])
    assert_allclose(mixed, [plain[0], share * plain[0] + (1 - share) * plain[2], plain[2]], 1e-10)


def test_option_3_extends_a_line():
    quarter, half = (moments(solve(replace(QUEUE, service=Erlang(k, 1)), "ava1")) for k in (4, 2))
    fixed = solve(replace(QUEUE, service=Deterministic(1)), "ava1", support_scvs=[0.25, 0.5])
    assert_allclose(moments(fixed), 2 * quarter - half, 1e-10)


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


def test_sympy_derives_6_and_9():
    given = symbolic.rho, symbolic.m2, symbolic.m3, symbolic.gamma_1, symbolic.gamma_2
    parts = zip(
        symbolic.ava1(), formulas.exponential_wait(symbolic.rho), formulas.ava1_wait(*given), strict=True
    )
    assert [sp.cancel(ratio * exponential - printed) for ratio, exponential, printed in parts] == [0, 0]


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
    strict, equal = (
        simulate(PriorityQueue([0.558, 3.162], 4, fit_phase_type(1, 0.2161), p), 1_000_000).mean_wait
        for p in (0, 1)
    )
    assert equal[0] > 8 * strict[0] and 0.7 * strict[1] < equal[1] < strict[1]


def test_nine_servers_need_no_scaling():
    queue = PriorityQueue([0.81, 7.29], 9, Erlang(4, 1))
    assert_allclose(solve(queue, "ava1").conditional_second_moment, [0.0207512, 1.21598], 1e-6)
