"""The paper's theorems against its printed recursions, a Markov chain and closed forms."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from notebooks.iid_arrivals.references import markov_chain
from qlib import AccuracyWarning
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
)
from qlib.iid_arrivals import (
    IIDArrivalQueue,
    busy_period_moments,
    busy_period_transform,
    empty_probability,
    joint_transform,
    published,
    solve,
    symbolic,
)
from qlib.numerics.inversion import invert

ONE = Exponential(1)
CYCLIC = PhaseType([0.6, 0.4], [[-2, 2], [1, -3]])
WITHOUT_MATRIX_FORM = [Lognormal(1, 2), Weibull(1.5, 0.3), Uniform(0.5, 2), Empirical(np.arange(150) / 70)]


def exponential(alpha):
    return 1 / (1 + alpha)


def assert_both_methods_agree(queue, alpha=0.3, beta=0.7, floor=0.0):
    for point in (alpha, math.inf):
        printed = joint_transform(queue, point, beta, method="printed")
        assert joint_transform(queue, point, beta) == pytest.approx(printed, rel=1e-11, abs=floor)


@pytest.mark.parametrize("service", [ONE, Erlang(3, 1.5), Gamma(1, 2), Deterministic(2), CYCLIC])
def test_theorem_2_1_and_its_remark_for_several_service_laws(service):
    assert_both_methods_agree(IIDArrivalQueue(6, ONE, service))
    explicit, by_turns = (
        way(6, 1, service, 0.3, 0.7) for way in (published.theorem_2_1, published.remark_2_3)
    )
    assert np.array(explicit) == pytest.approx(np.array(by_turns), rel=1e-14, abs=0)


@pytest.mark.parametrize("point", [(0.3, 0.7), (0, 2), (1j, 0.5 - 2j)])
def test_theorems_3_1_and_4_1(point):
    assert_both_methods_agree(IIDArrivalQueue(6, ONE, ONE, 1.5), *point)
    assert_both_methods_agree(IIDArrivalQueue(6, ONE, ONE, 0, 2, Exponential(0.25)), *point)
    assert_both_methods_agree(IIDArrivalQueue(0, ONE, ONE, 0, 2), *point)


@pytest.mark.parametrize(
    "arrival",
    [
        CYCLIC,
        PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [2, 0, -3]]),  # complex roots
        Erlang(2, 2),  # repeated roots
        PhaseType([0.3, 0.7], np.diag([-1, -2])),  # roots that recur with another number to come
    ],
)
def test_theorem_5_1_by_its_own_procedure(arrival):
    assert_both_methods_agree(IIDArrivalQueue(5 - arrival.as_phase_type().phases, arrival, Gamma(1, 2)))


@pytest.mark.parametrize("service", WITHOUT_MATRIX_FORM)
def test_any_service_law(service):
    assert_both_methods_agree(IIDArrivalQueue(4, Exponential(2), service, 0.5), floor=1e-11)
    printed = published.first_passage(3, 0.5, service, 0.7, None).sum()
    assert busy_period_transform(IIDArrivalQueue(4, Exponential(2), service), 0.7) == pytest.approx(
        printed, 1e-10
    )


def test_any_law_in_the_stream_and_with_phases():
    assert_both_methods_agree(IIDArrivalQueue(2, ONE, ONE, 0, 0.5, Uniform(0, 2)), 0.3 + 1j, floor=1e-11)
    assert_both_methods_agree(IIDArrivalQueue(0, ONE, Uniform(0, 2), 0, 0.5), floor=1e-11)
    assert_both_methods_agree(IIDArrivalQueue(2, CYCLIC, Uniform(0, 2)), 0.7, floor=1e-11)


@pytest.mark.parametrize("service", [Lognormal(1, 1), stats.triang(0.3, scale=2)])
def test_the_inversion_for_any_service_law_against_the_lattice(service):
    queue = IIDArrivalQueue(3, Erlang(2, 1), service)
    inverted, lattice = (
        solve(queue, 1.5, way, tolerance=1e-4).to_frame() for way in ("transform", "lattice")
    )
    assert inverted.to_numpy() == pytest.approx(lattice.to_numpy(), abs=1e-5)
    assert solve(queue, 1.5, tolerance=1e-2).algorithm == "lattice"


def test_a_quadrature_that_misses_the_law_warns():
    with pytest.warns(AccuracyWarning, match="only to"):
        published.theorem_2_1(1, 1, Lognormal(1, 1), 0.3, 0.1 + 30j)


def test_every_term_keeps_its_digits_for_slow_arrivals():
    assert_both_methods_agree(IIDArrivalQueue(50, Exponential(64), ONE))


def test_a_hundred_slow_arrivals_ruin_the_printed_recursion_in_doubles_only():
    queue = IIDArrivalQueue(100, Exponential(100), ONE)
    ours = solve(queue, 100, "transform").to_frame().to_numpy()[0]
    assert ours == pytest.approx([0.615369213, 1.631662444, 0.621325298], abs=1e-8)  # from a Markov chain
    rough, fine = (0.01 * published.remark_2_3(100, 0.01, ONE, 0, 0.01, digits).idle for digits in (15, 80))
    stable = joint_transform(queue, math.inf, 0.01)
    assert fine == pytest.approx(stable, rel=1e-11) and np.abs(rough - stable).max() > 1


def test_the_removable_singularities():
    assert_both_methods_agree(IIDArrivalQueue(4, ONE, ONE), 2.5, 0.5)
    assert_both_methods_agree(IIDArrivalQueue(5, ONE, ONE, 1), 2.5, 0.5)  # a pole of (3.3)


def balking_in_fractions(m, theta, alpha=Fraction(1, 3), beta=Fraction(5, 7)):
    """(6.2) to (6.4), word for word."""

    @cache
    def inflow(n, point):
        return (n + 1) * (joint(n + 1, point) - (1 - exponential(point)) * joint(n + 1, point + theta))

    def joint(n, point):
        root = beta + n
        return 1 / root if n == m else (inflow(n, point) - point * inflow(n, root) / root) / (root - point)

    return [float(beta * joint(n, alpha)) for n in range(m + 1)]


@pytest.mark.parametrize(("customers", "theta"), [(2, Fraction(1)), (12, Fraction(11, 10))])
def test_balking_where_the_printed_recursion_divides_by_zero(customers, theta):
    with pytest.raises(ZeroDivisionError):
        balking_in_fractions(customers, theta)
    for m, nearby in ((customers - 1, theta), (customers, theta + Fraction(1, 10**14))):
        ours = joint_transform(IIDArrivalQueue(m, ONE, ONE, balking_rate=float(theta)), 1 / 3, 5 / 7)
        assert ours == pytest.approx(balking_in_fractions(m, nearby), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("law", "disguised"), [(Erlang(2, 1), Erlang(2, 1).as_phase_type()), (ONE, stats.weibull_min(1))]
)
def test_balking_with_other_kinds_of_law(law, disguised):
    first, second = (
        joint_transform(IIDArrivalQueue(3, ONE, own, balking_rate=0.5), 0.3, 0.7) for own in (law, disguised)
    )
    assert first == pytest.approx(second, rel=1e-10)


def test_the_free_process_and_the_first_passage_of_one_customer():
    assert published.free_process(1, 2, ONE, 0.5, 1) == pytest.approx([2 / 2.5 / 1.5 / 0.5, 1 / 2.5])
    late = math.exp(-2)  # the customer misses the initial work
    expected = math.exp(-1.4) * np.array([(1 - late) / 1.7, late])
    assert published.first_passage(1, 1, ONE, 0.7, 2) == pytest.approx(expected)


def test_the_chance_of_an_empty_system_against_a_markov_chain():
    """The states are (still to come, present), and the horizon kills the chain at rate β."""
    states = [(n, k) for n in range(5) for k in range(5 - n)]
    rates = np.array(
        [[n * (to == (n - 1, k + 1)) + 2.0 * (to == (n, k - 1)) for to in states] for n, k in states]
    )
    stage = 0.7 * np.linalg.inv(np.diag(0.7 + rates.sum(axis=1)) - rates)
    for phases in (1, 3):
        expected = np.linalg.matrix_power(stage, phases)[-1] @ [k == 0 for _, k in states]
        ours = empty_probability(IIDArrivalQueue(4, ONE, Exponential(0.5)), 0.7, phases)
        assert ours == pytest.approx(expected, abs=1e-10)


def test_the_busy_period_s_moments_against_closed_forms():
    assert busy_period_moments(IIDArrivalQueue(1, ONE, Lognormal(2, 3))) == pytest.approx((2, 16))
    assert busy_period_moments(IIDArrivalQueue(0, ONE, Lognormal(1, 3), 0, 0.5)) == pytest.approx((2, 4 * 8))
    assert busy_period_moments(IIDArrivalQueue(0, ONE, ONE, 3)) == pytest.approx((3, 9))
    # Almost M/M/1 at load 1/2, in a unit a million times smaller.
    crowd = IIDArrivalQueue(200, Exponential(4e8), Exponential(1e6))
    assert busy_period_moments(crowd) == pytest.approx((2e6, 16e12), rel=0.15)


@pytest.mark.parametrize("extras", [(), (0.8,), (0, 0.4, Gamma(0.5, 2)), (0.8, 0.4, Uniform(0, 1))])
@pytest.mark.parametrize(
    ("arrival", "service"), [(CYCLIC, Deterministic(0.3)), (Erlang(2, 3), Uniform(0, 1))]
)
def test_the_busy_period_s_moments_are_its_transform_s_derivatives(arrival, service, extras):
    queue = IIDArrivalQueue(3, arrival, service, *extras)
    betas = 0.2 + 0.19 * np.cos(np.pi * (np.arange(12) + 0.5) / 12)
    curve = np.polynomial.Chebyshev.fit(betas, [busy_period_transform(queue, beta) for beta in betas], 11)
    assert busy_period_moments(queue) == pytest.approx((-curve.deriv()(0), curve.deriv(2)(0)), rel=2e-3)


def test_the_busy_period_s_moments_with_a_heavy_tail_against_simulation():
    rng, service = np.random.default_rng(0), Lognormal(1, 2)
    arrivals, work = (
        np.sort(rng.exponential(4, (400_000, 5))),
        service.sample((400_000, 5), rng).cumsum(axis=1),
    )
    goes_on = np.cumprod(arrivals[:, 1:] - arrivals[:, :1] <= work[:, :-1], axis=1)
    lengths = work[np.arange(len(work)), goes_on.sum(axis=1)]
    for power, moment in enumerate(busy_period_moments(IIDArrivalQueue(5, Exponential(4), service)), 1):
        assert abs(np.mean(lengths**power) - moment) < 3 * stats.sem(lengths**power)


@pytest.mark.parametrize("arrival", [ONE, Erlang(3, 2), PhaseType([0.3, 0.7], np.diag([-3, -0.5])), CYCLIC])
@pytest.mark.parametrize("extras", [(), (1.0,), (0.7, 0.5, Exponential(0.3))])
def test_inverted_transforms_against_a_markov_chain(arrival, extras):
    queue, times = IIDArrivalQueue(3, arrival, ONE, *extras), [3.0, 0.0, 1.0, 0.999, 1.001]
    result = solve(queue, times, "transform")
    true = np.abs(result.to_frame().to_numpy().T - markov_chain(queue, times, 20))
    assert (true <= np.array(list(result.errors.values())) + 1e-10).all()
    assert result.error < 1e-6


def test_the_sweep_with_several_phases_agrees_with_the_dense_chain():
    disguised = PhaseType([0.5, 0.5], -np.eye(2))  # exponential, but in two phases
    swept, dense = (
        solve(IIDArrivalQueue(4, law, CYCLIC, 0.5), [1, 4], "transform") for law in (ONE, disguised)
    )
    assert swept.to_frame().to_numpy() == pytest.approx(dense.to_frame().to_numpy(), abs=1e-8)


def test_all_extensions_in_one_joint_transform():
    """It is the transform of the lattice's law, which shares nothing with it."""
    queue = IIDArrivalQueue(2, CYCLIC, Erlang(2, 1), 0.5, 0.4, Exponential(0.5))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    times = np.append(0.25 * (1 + nodes), 0.5 + 2.25 * (1 + nodes))
    weights = np.append(0.25 * weights, 2.25 * weights) * 4 * np.exp(-4 * times)
    mean = weights @ solve(queue, times, "lattice", tolerance=1e-2).mean_workload
    assert -joint_transform(queue, 1e-5j, 4).sum().imag / 1e-5 == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("phases", [2, 5])
def test_the_erlang_horizon_is_a_derivative(phases):
    _, joint = symbolic.solve_recursion(2, 1 / (1 + symbolic.alpha))
    total = sum(joint.values()).subs({symbolic.alpha: sp.Rational(3, 10), symbolic.lam: 1})
    slope = float(total.diff(symbolic.beta, phases - 1).subs(symbolic.beta, sp.Rational(7, 10)))
    expected = 0.7 * (-0.7) ** (phases - 1) * slope / math.factorial(phases - 1)
    for method in ("exact", "printed"):
        ours = joint_transform(IIDArrivalQueue(2, ONE, ONE), 0.3, 0.7, phases, method).sum()
        assert ours == pytest.approx(expected, abs=1e-11)


def test_busy_periods():
    printed = published.first_passage(4, 1, ONE, 0.7, None).sum()
    assert busy_period_transform(IIDArrivalQueue(5, ONE, ONE), 0.7) == pytest.approx(float(printed))
    classical = (2.2 - math.sqrt(2.2**2 - 2)) / 1.0  # M/M/1 at load 1/2
    assert busy_period_transform(IIDArrivalQueue(0, ONE, ONE, 0, 0.5), 0.7) == pytest.approx(classical)
    late = math.exp(-2)  # the one customer misses the initial work
    expected = math.exp(-1.4) * (late + (1 - late) / 1.7)
    assert busy_period_transform(IIDArrivalQueue(1, ONE, ONE, 2), 0.7) == pytest.approx(expected)


def test_sympy_against_the_numbers():
    point = {symbolic.alpha: 0.3, symbolic.beta: 0.7, symbolic.lam: 1, symbolic.mu: 1}
    for customers, phases in ((3, 1), (2, 2)):
        _, joint = symbolic.solve_recursion(customers, symbolic.EXPONENTIAL, phases)
        ours = joint_transform(IIDArrivalQueue(customers, Erlang(phases, phases), ONE), 0.3, 0.7)
        assert 0.7 * float(sum(joint.values()).subs(point)) == pytest.approx(ours.sum())
    assert sp.cancel(symbolic.cramer_determinant(3, 1) - symbolic.lemma_2_1(3, 1)) == 0


def erlang_joint(state, alpha, beta=Fraction(5, 7)):
    """(5.4) for two customers and two phases of rate 1."""
    (first, second), root = state, beta + sum(state)
    if min(state) < 0 or sum(state) > 2:
        return 0

    def inflow(point):
        moved = (first + 1) * erlang_joint((first + 1, second - 1), point)
        return (
            moved
            + (second + 1) * exponential(point) * erlang_joint((first, second + 1), point)
            + (first == 2)
        )

    idle = inflow(root) / root
    return idle if sum(state) == 2 else (inflow(alpha) - alpha * idle) / (root - alpha)


def test_the_ledger_s_reasons_by_other_routes():
    # Section 2.4: at the first root, the columns after the first lie in the span of the others.
    matrix = np.diag([0.0, -1, -2]) + np.diag(np.array([1, 2]) * exponential(0.7), 1)
    ranks = [
        np.linalg.matrix_rank(np.where(np.arange(3) == n, [[0.3], [0.5], [0.9]], matrix)) for n in range(3)
    ]
    assert ranks == [3, 2, 2]
    # Section 5.3.1: the printed recursion at equal rates, in exact arithmetic.
    assert erlang_joint((1, 0), Fraction(1, 3)) > 0
    with pytest.raises(ZeroDivisionError):
        erlang_joint((0, 1), Fraction(1, 3))
    # (5.1), Lemma 5.1 and the diagonal: work is served, counts from time 0, and probability is conserved.
    start = solve(IIDArrivalQueue(1, Deterministic(0), ONE), [0, 1])
    assert start.empty_probability == pytest.approx([0, 1 - math.exp(-1)], abs=1e-7)
    assert joint_transform(IIDArrivalQueue(3, CYCLIC, ONE), 0, 0.7).sum() == pytest.approx(1)


@pytest.mark.parametrize("spacing", [1, 2])
def test_the_inversion_owns_up_to_a_kink(spacing):
    def transform(s):
        return np.column_stack([1 / (s**2 + 1), np.exp(-s) / s**2])

    for time in (0.5, 1.0, 1.01, 30.0):
        values, errors = invert(transform, time, 1e-9, spacing)
        assert (np.abs(values - [math.sin(time), max(time - 1, 0)]) <= errors + 1e-10).all()
        assert errors[0] < 1e-8
