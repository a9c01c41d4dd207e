"""Section 4.1: the wait CW of those who wait, when one Poisson stream shares c servers.

Throughout, λ is the arrival rate, S a service time, ρ = λ E[S] / c the load per server, and m2 and m3 are
E[S²] / E[S]² and E[S³] / E[S]³. So m2 - 1 is the squared coefficient of variation (SCV) of S.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions import Deterministic, Exponential, Law
from qlib.distributions.coercion import as_law
from qlib.numerics import fixed_service
from qlib.numerics.erlang import pollaczek_khinchine
from qlib.priority.published import formulas


class Moments(NamedTuple):
    """The first two moments of a duration."""

    mean: float
    second_moment: float


class SingleClass:
    """The checked arguments of a formula. `formulas` counts time in the `unit` E[S] / c."""

    def __init__(self, arrival_rate: float, servers: int, service: Any) -> None:
        self.service, self.servers = as_law("service", service), checks.integer("servers", servers, 1)
        self.unit = checks.positive("the mean of service", self.service.mean) / self.servers
        self.load, self.second = checks.number("arrival_rate", arrival_rate) * self.unit, 1 + self.service.scv
        if self.load >= 1:
            raise checks.Unstable(
                f"the queue is unstable: arrival_rate={arrival_rate:g} and a mean service of "
                f"{self.service.mean:g} load each of {servers:,} servers by {self.load:.6g}; keep it below 1"
            )

    @property
    def third(self) -> float:
        third = self.service.moment(3) / self.service.mean**3
        if not 0 < third < math.inf:
            raise OutOfReach(
                f"service={self.service!r} has no finite third moment, which the approximations need; "
                "use simulate"
            )
        return third

    def moments(self, pair: formulas.Pair) -> Moments:
        """`pair` in the user's unit of time."""
        return Moments(float(pair[0] * self.unit), float(pair[1] * self.unit**2))


def ava1(arrival_rate: float, servers: int, service: Any) -> Moments:
    """Two moments of the wait of those who wait in an M/G/c queue, by AVA1: equations (6) and (9).

        E[CW] / e1 = (1 - ρ) γ1 c / E[S] + ρ m2 / 2                                                  (6)
        E[CW²] / e2 = λ² (1 - ρ)² γ2 / ρ² + λ (1 - ρ) m2 γ1 / 2 + ρ² m2² / 4 + ρ (1 - ρ) m3 / 6      (9)

    Here λ is the arrival rate, ρ = λ E[S] / c the load per server, and mj = E[S^j] / E[S]^j for a service
    time S. The moments e1 and e2 are those of `exponential_wait`, and γ1 and 2 γ2 those of
    `first_completion`. The result is exact for one server, for exponential service, and in light traffic.

    >>> from qlib.distributions import Erlang
    >>> [round(moment, 5) for moment in ava1(arrival_rate=0.24, servers=3, service=Erlang(4, mean=1))]
    [0.27958, 0.13244]
    """
    queue = SingleClass(arrival_rate, servers, service)
    if queue.servers == 1:  # the integrals are then moments of S
        return williams(arrival_rate, 1, queue.service)
    third, gammas = queue.third, _gammas(queue.service, queue.servers)
    return queue.moments(formulas.ava1_wait(queue.load, queue.second, third, *gammas))


def ava2(arrival_rate: float, servers: int, service: Any) -> Moments:
    """Two moments of the wait of those who wait in an M/G/c queue, by AVA2: equations (12) and (13).

        E[CW] = (1 - SCV) d1 + SCV e1      (12)
        E[CW²] = (1 - α) d2 + α e2         (13)

    The moments d1 and d2 are those of `deterministic_wait`, e1 and e2 those of `exponential_wait`, α is
    `ava2_weight`, and SCV is the service time's variance over its squared mean. The result is exact for one
    server, and for fixed or exponential service. Far above an SCV of 1 it need not be the moments of any law.
    """
    queue = SingleClass(arrival_rate, servers, service)
    fixed = fixed_service.deterministic_wait(queue.servers, queue.load)
    return queue.moments(formulas.ava2_wait(queue.load, queue.second, queue.third, fixed))


def williams(arrival_rate: float, servers: int, service: Any) -> Moments:
    """Two moments of the wait of those who wait, if one server worked c times as fast (Section 2).

        E[CW] = u m2 / (2 (1 - ρ)),    E[CW²] = u² m3 / (3 (1 - ρ)) + 2 ρ E[CW]²

    Here u = E[S] / c, ρ is the load per server, and mj = E[S^j] / E[S]^j for a service time S. The result is
    exact for one server and for exponential service.
    """
    queue = SingleClass(arrival_rate, servers, service)
    return queue.moments(pollaczek_khinchine(queue.load, queue.second, queue.third))


def ava2_weight(arrival_rate: float, servers: int, service: Any) -> float:
    """The weight α that makes AVA2's second moment exact for one server: equation (14).

        α = (2 (1 - ρ) m3 + 3 ρ m2² - 2 - ρ) / (10 - ρ)      (14)

    Here ρ is the load per server, and mj = E[S^j] / E[S]^j for a service time S.
    """
    queue = SingleClass(arrival_rate, servers, service)
    return float(formulas.ava2_weight(queue.load, queue.second, queue.third))


def exponential_wait(arrival_rate: float, servers: int, mean_service: float) -> Moments:
    """The exact two moments of the wait of those who wait in the M/M/c queue: equation (11).

        e1 = E[S] / (c (1 - ρ)),    e2 = 2 e1²      (11)

    Here E[S] is the mean service time, and ρ the load on each of the c servers.
    """
    queue = SingleClass(arrival_rate, servers, Exponential(checks.positive("mean_service", mean_service)))
    return queue.moments(formulas.exponential_wait(queue.load))


def deterministic_wait(arrival_rate: float, servers: int, service_time: float) -> Moments:
    """The exact two moments of the wait of those who wait in the M/D/c queue: equations (16) and (17).

        λ π d1 = a / (2 (1 - ρ)) + Σ y_i,    with a = c ρ² - c + 1                                (16)
        λ² π d2 = (c² ρ³ - (c - 1)(c - 2) + 3 a λ π d1) / (3 (1 - ρ)) + 2 Σ_(i<l) y_i y_l         (17)

    Here λ is the arrival rate, ρ the load per server, y_i = 1 / (1 - z_i) for the c - 1 roots of
    z^c = exp(cρ(z - 1)) inside the unit circle, and π = 1 - c (1 - ρ) Π y_i the chance of waiting. In light
    traffic these forms cancel, and a series of positive terms gives the same moments.
    """
    queue = SingleClass(arrival_rate, servers, Deterministic(checks.positive("service_time", service_time)))
    return queue.moments(fixed_service.deterministic_wait(queue.servers, queue.load))


def deterministic_transform(arrival_rate: float, servers: int, service_time: float, s: complex) -> Any:
    """E exp(-s W) for the wait W of all customers in the M/D/c queue: equation (15), in 50 digits.

        E exp(-x W / D) = (1 - π) x Π (cρ (1 - z_i) - x) / ((cρ)^c exp(-x) - (cρ - x)^c)      (15)

    Here D is the service time and x = s D; the other symbols are those of `deterministic_wait`. The
    argument may be complex, with a real part of at least 0.
    """
    import mpmath

    queue = SingleClass(arrival_rate, servers, Deterministic(checks.positive("service_time", service_time)))
    point = complex(s) if isinstance(s, complex) else checks.number("s", s)
    checks.number("the real part of s", point.real)
    if checks.number("the size of s", abs(point)) * service_time < 1e-25 or not queue.load:
        return 1.0
    with mpmath.workdps(50):
        c, rho, x = queue.servers, mpmath.mpf(queue.load), mpmath.mpmathify(point) * service_time
        turns = [mpmath.expjpi(mpmath.mpf(2 * i) / c) for i in range(1, c)]
        gaps = [1 + mpmath.lambertw(-rho * mpmath.exp(-rho) * turn) / rho for turn in turns]  # 1 - z
        top = c * (1 - rho) * x * mpmath.fprod(c * rho - x / gap for gap in gaps)
        value = complex(top / ((c * rho) ** c * mpmath.exp(-x) - (c * rho - x) ** c))
    return value if point.imag else value.real


def residual_cdf(service: Any, t: ArrayLike) -> Any:
    """The chance that a service in progress, seen at a random moment, ends within `t`: equation (8).

    Se(t) = (integral of P(S > u) over 0 < u < t) / E[S]      (8)
    """
    law = SingleClass(0, 1, service).service
    return np.maximum(1 - law.excess(t) / law.mean, 0.0)


def first_completion(servers: int, service: Any) -> Moments:
    """Two moments of the time until the first of c services in progress ends: γ1 of (7), and 2 γ2 of (10).

        γ1 = integral of (1 - Se(t))^c      (7)
        γ2 = integral of t (1 - Se(t))^c    (10)

    Both integrals are over t > 0, and Se is `residual_cdf`.
    """
    queue = SingleClass(0, servers, service)
    if queue.servers == 1:
        return williams(0, 1, queue.service)
    gamma_1, gamma_2 = _gammas(queue.service, queue.servers)
    return queue.moments((gamma_1, 2 * gamma_2))


@lru_cache(maxsize=16)  # every class asks for the same
def _gammas(law: Law, servers: int) -> formulas.Pair:
    """By Gauss-Legendre, on cells that widen geometrically and end at the law's kinks."""
    unit = law.mean / servers
    edges = unit * 2 ** np.arange(-20, 60, 0.25)
    edges = edges[: 1 + np.count_nonzero(law.survival(edges) > 1e-16)]
    kinks = law.breakpoints()
    edges = np.unique(np.concatenate([[0.0], edges, kinks[:: 1 + len(kinks) // 10_000]]))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + half * (1 + nodes)
    mass = half * weights * (1 - residual_cdf(law, times)) ** servers
    return mass.sum() / unit, (mass * times).sum() / unit**2
