"""The paper's five theorems, each by its own printed procedure. The package's docstring defines the symbols.

The procedures lose digits quickly. So by default each runs in twice as many digits until that no longer
changes the answer. With `digits` it runs once, unchecked, which shows the loss; 15 is ordinary floating
point.

Several formulas are 0/0 at single points. In more than 15 digits the arguments are moved by far less than
their own rounding, which gives the limit there.
"""

import cmath
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions.coercion import as_law
from qlib.iid_arrivals.published import precision, recursions
from qlib.iid_arrivals.published.balking import MAX_BALKING_CUSTOMERS, balking_recursion
from qlib.iid_arrivals.published.recursions import Values
from qlib.numerics import phase_counts

MAX_PRINTED_CUSTOMERS = 300
"""For the recursions of m² steps; Theorem 3.1 has m³, and takes a third as many customers."""
MAX_PRINTED_STATES = 70
"""Of the pool, for Theorem 5.1."""


class Transforms(NamedTuple):
    """Two arrays, by the number n = 0, ..., m still to come. Times β, they describe an exponential time."""

    joint: Any
    """𝒢_n(α, β)."""
    idle: Any
    """𝒫_n(β)."""


def theorem_2_1(
    customers: int,
    arrival_rate: float,
    service: Any,
    alpha: complex,
    beta: complex,
    digits: int | None = None,
) -> Transforms:
    """Theorem 2.1, the base model: 𝒢_m = 𝒫_m = 1 / (β + λm), and for n < m,

        𝒢_n = 𝒢_m γ_n ... γ_(m-1) + Σ_(n <= j < m) δ_j γ_n ... γ_(j-1)                   (2.5)
        𝒫_n = -(ℋ_m(α_n) + Σ_(n < i < m) ℋ_i(α_n) 𝒫_i) / ℋ_n(α_n),  at α_n = β + λn      (2.8)

    Here γ_n = λ (n + 1) 𝓑(α) / (α_n - α) and δ_n = -α 𝒫_n / (α_n - α). The ℋ are the coefficients of (2.6):
    ℋ_m(α) = 𝒢_m (λ𝓑(α))^m m!, and ℋ_n(α) = -α (λ𝓑(α))^n n! Π_(n < i < m) (α_i - α). So (2.8) solves (2.7),
    which says that the numerator of 𝒢_0 vanishes at every α_n.

    >>> from qlib.distributions import Exponential
    >>> theorem_2_1(1, 1, Exponential(1), alpha=0, beta=3).idle.round(6).tolist()
    [0.020833, 0.25]
    """
    call = _Call(customers, arrival_rate, service, alpha, beta, digits)
    return Transforms(*call.run(lambda _, *given: recursions.explicit(*given)))


def remark_2_3(
    customers: int,
    arrival_rate: float,
    service: Any,
    alpha: complex,
    beta: complex,
    digits: int | None = None,
) -> Transforms:
    """Remark 2.3: the transforms of `theorem_2_1`, by two steps in turn. The first rearranges (2.3).

    𝒢_n(α) = (λ (n + 1) 𝓑(α) 𝒢_(n+1)(α) - α 𝒫_n) / (β + λn - α)      (2.4)
    𝒫_n = λ (n + 1) 𝓑(α_n) 𝒢_(n+1)(α_n) / α_n,  at α_n = β + λn      (2.9)
    """
    return theorem_6_1(customers, arrival_rate, service, alpha, beta, 0.0, digits)


def free_process(customers: int, arrival_rate: float, service: Any, alpha: complex, beta: complex) -> Any:
    """F_n(m) = E[exp(-α Y(T)); N(T) = n] by n, with Y(t) the work arrived less t: equation (3.3).

        F_n(k) = λk 𝓑(α) F_n(k - 1) / (λk + β - α) for k > n,    F_n(n) = β / (λn + β - α)      (3.3)

    T is exponential with rate β, and k is the size of the pool. This is an expectation for α < β + λn. Beyond
    that it is a continuation, whose poles cancel in `theorem_3_1`.
    """
    call = _Call(customers, arrival_rate, service, alpha, beta, None)
    return call.run(lambda _, *given: [recursions.free_process(*given)])[0]


def first_passage(
    customers: int, arrival_rate: float, service: Any, beta: complex, initial_workload: float | None
) -> Any:
    """p_k = E[exp(-β σ); N(σ) = k] by k, with σ the first time that the server idles: equation (3.4).

        p_k = (V exp(-D x) V⁻¹)[m, k]      (3.4)

    The server starts with the work x. D is diagonal with the roots α_j = β + λj. Column j of V has 1 on the
    diagonal, and below it V[i, j] = λ i 𝓑(α_j) V[i - 1, j] / (α_i - α_j). An `initial_workload` of None is
    one service time, as in Section 3.2: the busy period of a pool of m + 1 then has the transform Σ p_k.
    """
    call = _Call(customers, arrival_rate, service, 0, beta, None)
    x = None if initial_workload is None else checks.number("initial_workload", initial_workload)
    if x == 0:
        return np.eye(call.customers + 1)[-1]

    def procedure(context: Any, m: int, rate: Any, service: Any, _: Any, beta: Any) -> list[Values]:
        start = service if x is None else lambda root: context.exp(-root * x)
        return [recursions.passage(m, rate, service, beta, start)]

    return call.run(procedure)[0]


def theorem_3_1(
    customers: int,
    arrival_rate: float,
    service: Any,
    alpha: complex,
    beta: complex,
    initial_workload: float,
    digits: int | None = None,
) -> Transforms:
    """Theorem 3.1, for the initial workload x. The paper states β𝒢_n, which is the expectation (3.1):

        β 𝒢_n = exp(-αx) F_n(m) + Σ_(n <= k <= m) p_k (β 𝒢_n(k) - F_n(k))

    Here F is `free_process`, p is `first_passage`, and 𝒢_n(k) is that of `theorem_2_1` for a pool of k. The
    terms p_k β 𝒢_n(k) are (3.2), the part in which the server has been idle.
    """
    call = _Call(customers, arrival_rate, service, alpha, beta, digits, MAX_PRINTED_CUSTOMERS // 3)
    x = checks.number("initial_workload", initial_workload)

    def procedure(context: Any, m: int, rate: Any, service: Any, alpha: Any, beta: Any) -> list[Values]:
        free = recursions.free_process(m, rate, service, alpha, beta)
        joint, idle = [context.exp(-alpha * x) * value / beta for value in free], [0] * (m + 1)
        for k, chance in enumerate(recursions.passage(m, rate, service, beta, lambda d: context.exp(-d * x))):
            given = k, rate, service, alpha, beta
            restarted = zip(*recursions.explicit(*given), recursions.free_process(*given), strict=True)
            for n, (own_joint, own_idle, own_free) in enumerate(restarted):
                joint[n] += chance * (own_joint - own_free / beta)
                idle[n] += chance * own_idle
        return [joint, idle]

    return Transforms(*call.run(procedure))


def theorem_4_1(
    customers: int,
    arrival_rate: float,
    service: Any,
    alpha: complex,
    beta: complex,
    poisson_rate: float,
    poisson_service: Any,
    digits: int | None = None,
) -> Transforms:
    """Theorem 4.1, with a Poisson stream of rate λ' whose services have the transform 𝓑'.

        𝒢_m(α) = (1 - α 𝒫_m) / (β + λm - Φ(α)),  with 𝒫_m = 1 / α_m           (4.4), (4.5)
        𝒢_n(α) = (λ (n + 1) 𝓑(α) 𝒢_(n+1)(α) - α 𝒫_n) / (β + λn - Φ(α))        (4.6)
        𝒫_n = λ (n + 1) 𝓑(α_n) 𝒢_(n+1)(α_n) / α_n                             (4.7)

    Here Φ(α) = α - λ' (1 - 𝓑'(α)), and α_n is the root of Φ(α) = β + λn in the right half-plane. The
    equations for 𝒢 rearrange (4.3) and (4.2).
    """
    call = _Call(customers, arrival_rate, service, alpha, beta, digits)
    stream_rate, stream = (
        checks.number("poisson_rate", poisson_rate),
        as_law("poisson_service", poisson_service),
    )
    precision.warn_of_quadrature(stream, call.alpha, call.beta)

    def procedure(context: Any, m: int, rate: Any, service: Any, alpha: Any, beta: Any) -> list[Values]:
        transform = precision.precise_transform(stream, context)

        def exponent(point: Any) -> Any:
            return point - stream_rate * (1 - transform(point))

        levels = [beta + rate * n for n in range(m + 1)]
        roots = [recursions.inverse_exponent(context, exponent, level) for level in levels]
        (joint,), idle = recursions.alternating(m, rate, service, [alpha], roots, levels, exponent)
        return [joint, idle]

    return Transforms(*call.run(procedure))


def theorem_5_1(
    customers: int, arrival_time: Any, service: Any, alpha: complex, beta: complex, digits: int | None = None
) -> Transforms:
    """Theorem 5.1, for phase-type arrival times. A state counts the customers still to come in each phase.

    Lemma 5.1 gives one equation per state, which is (5.4) for Erlang arrival times. Together they are

        M(α) 𝒢 = α 𝒫 - π,  with M(α) the transpose of (α - β) I + Q ∘ 𝓑(α).      (5.3)

    Q is the generator of the states, ∘ multiplies its rates of arrival by 𝓑(α), and π is the law of the first
    state. M has the form (2.10), and its determinant has as many roots as there are states. At each of them,
    that of M with a column replaced by α 𝒫 - π must vanish too, and these linear equations give 𝒫. The
    results are summed over the states with n still to come.

    The theorem assumes distinct roots, which Erlang times never have. So the rates are moved by about one
    part in 1e17, which gives the limit.
    """
    arrival = as_law("arrival_time", arrival_time).as_phase_type()
    if arrival is None:
        raise ValueError(f"arrival_time must be exponential, Erlang or PhaseType, got {arrival_time!r}")
    call = _Call(customers, 1 / arrival.mean, service, alpha, beta, digits)
    if (states := phase_counts.size(call.customers, arrival.phases + 1)) > MAX_PRINTED_STATES:
        raise OutOfReach(
            f"customers={call.customers:,} gives the pool {states:,} states, above the limit of "
            f"{MAX_PRINTED_STATES} for the printed procedure; joint_transform's default method takes more"
        )
    return Transforms(
        *call.run(lambda context, m, _, *given: recursions.determinants(context, m, arrival, *given))
    )


def theorem_6_1(
    customers: int,
    arrival_rate: float,
    service: Any,
    alpha: complex,
    beta: complex,
    balking_rate: float,
    digits: int | None = None,
) -> Transforms:
    """Theorem 6.1, in which a customer who finds the workload w joins with the probability exp(-θw).

        𝒢_n(α) = (J_n(α) - α 𝒫_n) / (β + λn - α)      (6.2), which rearranges (6.1)
        𝒫_n = J_n(α_n) / α_n,  at α_n = β + λn        (6.3)
        𝒢_m = 𝒫_m = 1 / (β + λm)                      (6.4)

    Here θ is the `balking_rate`, and J_n(α) = λ (n + 1) (𝒢_(n+1)(α) - (1 - 𝓑(α)) 𝒢_(n+1)(α + θ)).
    """
    theta = checks.number("balking_rate", balking_rate)
    most = MAX_BALKING_CUSTOMERS if theta else MAX_PRINTED_CUSTOMERS
    call = _Call(customers, arrival_rate, service, alpha, beta, digits, most)

    def procedure(context: Any, m: int, rate: Any, service: Any, alpha: Any, beta: Any) -> list[Values]:
        (joint,), idle = balking_recursion(context, m, rate, service, [alpha], beta, theta)
        return [joint, idle]

    return Transforms(*call.run(procedure))


def argument(name: str, value: Any, zero: bool = False) -> complex:
    """A number in the right half-plane; on its edge too if `zero`."""
    if isinstance(value, numbers.Real) or not isinstance(value, numbers.Complex):
        return complex(checks.number(name, value) if zero else checks.positive(name, value))
    point = complex(value)
    if not cmath.isfinite(point) or point.real < 0 or not (zero or point.real):
        raise ValueError(f"{name} must be finite and in the right half-plane, got {value}")
    return point


class _Call:
    """The checked arguments that all the theorems share."""

    def __init__(
        self, customers: Any, rate: Any, service: Any, alpha: Any, beta: Any, digits: Any, most: int = 0
    ) -> None:
        self.customers, self.rate = (
            checks.integer("customers", customers),
            checks.positive("arrival_rate", rate),
        )
        self.alpha, self.beta = argument("alpha", alpha, zero=True), argument("beta", beta)
        self.service, limits = as_law("service", service), (precision.DOUBLE_DIGITS, precision.MAX_DIGITS)
        self.digits = None if digits is None else checks.integer("digits", digits, *limits)
        if self.customers > (most := most or MAX_PRINTED_CUSTOMERS):
            raise OutOfReach(
                f"customers={self.customers:,} is above the limit of {most} for this procedure; use solve"
            )
        precision.warn_of_quadrature(
            self.service, self.alpha, self.beta, self.beta + self.rate * self.customers
        )

    def run(self, procedure: Callable[..., Any]) -> Any:
        """The lists of ``procedure(context, m, λ, 𝓑, α, β)``, as the rows of an array."""

        def compute(context: Any) -> Values:
            alpha, beta = (context.convert(z if z.imag else z.real) for z in (self.alpha, self.beta))
            alpha += context.pi * 1e-22 * min(abs(self.beta), 1 / (self.service.mean or 1))
            service = precision.precise_transform(self.service, context)
            rows = procedure(context, self.customers, context.mpf(self.rate), service, alpha, beta)
            return [value for row in rows for value in row]

        if self.digits is None:
            _, values = precision.enough_digits(compute, 40 + self.customers)
        else:
            try:
                values = compute(precision.arithmetic(self.digits))
            except ZeroDivisionError:
                raise ValueError(
                    f"in digits={self.digits} the formula is 0/0 here; leave digits out"
                ) from None
        result = np.reshape([complex(value) for value in values], (-1, self.customers + 1))
        return result if self.alpha.imag or self.beta.imag else result.real
