"""Section 4.2: the busy period, which is a stretch of time in which all servers stay busy."""

from typing import Any

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import phase_type_or_fit
from qlib.numerics.quasi_birth_death import Chain, Levels, count_states
from qlib.priority.model import check_switches
from qlib.priority.published import formulas
from qlib.priority.published.single_class import Moments, SingleClass

SCALED_SERVERS = 3
"""Option 1 finds the busy period with this many servers, each faster in proportion."""
MAX_PRINTED_WORK = 20_000_000_000
"""The cube of the printed matrices' size, over (1 - ρ)², as the iteration slows with the load."""


def busy_period(
    arrival_rate: float, servers: int, service: Any, *, scale_service: bool = False, printed: bool = False
) -> Moments:
    """Two moments of the busy period of an M/PH/c queue, as AVA1 and AVA2 take it: equations (19) to (22).

    While all servers are busy, the blocks A0, A1 and A2 of the generator (19) hold the rates at which the
    line grows, stays and shrinks, by the servers' phases. With N = (-A1)⁻¹ and H = -(A0 + A1 + A0 G),

        G = N (A2 + A0 G²),    M1 = N (G + A0 (G M1 + M1 G)),      (20)
        bp1 = H⁻¹ 1,    bp2 = 2 H⁻¹ (A0 M1 + I) bp1.               (21), (22)

    These are the moments by the phases at the start. There one service has just begun, and the paper takes
    the others to be independent, each seen at a random moment. That is exact for one server, for which any
    law will do, and for exponential service. Otherwise a law that is not phase-type is fitted, with a
    warning.

    `scale_service` is the paper's option 1: at most three servers, faster in proportion. By default the
    servers are counted per phase. `printed` follows each by name and iterates, as the paper does; it is far
    slower.
    """
    queue = SingleClass(arrival_rate, servers, service)
    check_switches(scale_service=scale_service, printed=printed)
    if queue.servers == 1:
        return williams_busy_period(arrival_rate, 1, queue.service)
    # In units of E[S] / c, faster servers in proportion need no change of the law.
    servers = min(queue.servers, SCALED_SERVERS) if scale_service else queue.servers
    chain = Chain(service_phases(queue.service, servers), servers)
    if printed:
        return queue.moments(_as_printed(queue.load, servers, chain.service))
    start, (mean, second_moment) = chain.equilibrium_start(), Levels(chain, queue.load).busy_period
    return queue.moments((start @ mean, start @ second_moment))


def williams_busy_period(arrival_rate: float, servers: int, service: Any) -> Moments:
    """Two moments of the busy period, if the c servers were one that is c times as fast (Section 2).

        E[B] = E[S] / (c (1 - ρ)),    E[B²] = E[S²] / (c² (1 - ρ)³)

    Here S is a service time, and ρ the load per server.
    """
    queue = SingleClass(arrival_rate, servers, service)
    return queue.moments(formulas.williams_busy_period(queue.load, queue.second))


def service_phases(service: Law, servers: int) -> PhaseType:
    """`service` as phases, or its fit with a warning, unless the states would be too many."""
    remedy = "support_scvs=[0.25, 0.5] in solve, Williams' method or simulate"
    count_states(service, servers, f"scale_service=True, {remedy}" if servers > SCALED_SERVERS else remedy)
    return phase_type_or_fit("service", service)[0]


def _as_printed(rate: float, servers: int, service: PhaseType) -> formulas.Pair:
    """Iterate for G and M1 until the error that is left in the moments is about 1e-8."""
    states = service.phases**servers
    if max(states, 20) ** 3 > MAX_PRINTED_WORK * (1 - rate) ** 2:
        raise OutOfReach(
            f"printed=True would iterate too long on {service.phases}^{servers} states at the load {rate:g}; "
            "leave it out, which gives the same moments"
        )
    identity, tolerance = np.eye(states), max(1e-8 * (1 - rate) ** 2, 1e-15)
    a1 = _kronecker_sum(service.generator, servers) - rate * identity
    stay = -np.linalg.inv(a1)
    c0, c2 = stay @ _kronecker_sum(np.outer(service.exit_rates, service.initial), servers), rate * stay
    g, change = c0, np.inf
    while change > tolerance:
        g, old = c0 + c2 @ g @ g, g
        change = (g - old).sum(axis=1).max()
    first = stay @ g
    m1, change = first, np.inf
    while change > tolerance:
        m1, old = first + c2 @ (g @ m1 + m1 @ g), m1
        change = (m1 - old).sum(axis=1).max() / m1.sum(axis=1).max()
    drift = -(rate * identity + a1 + rate * g)
    bp1 = np.linalg.solve(drift, np.ones(states))
    bp2 = 2 * np.linalg.solve(drift, rate * m1 @ bp1 + bp1)
    in_progress = -service.initial @ np.linalg.inv(service.generator) / service.mean
    start: Any = service.initial
    for _ in range(servers - 1):
        start = np.kron(start, in_progress)
    return start @ bp1, start @ bp2


def _kronecker_sum(block: Array, copies: int) -> Array:
    """The rates of `copies` independent servers, each followed by name."""
    sizes = [(len(block) ** before, len(block) ** (copies - 1 - before)) for before in range(copies)]
    return np.asarray(sum(np.kron(np.kron(np.eye(left), block), np.eye(right)) for left, right in sizes))
