"""Williams' method, AVA1 and AVA2, put together from `formulas`. Time counts in units of E[S] / c.

For each class, `Approximation` finds the wait Z for those ahead and the busy period B of the higher classes,
and joins them by (2) and (3). Section 5 has three options that save time:

1. Find B with three servers, each faster in proportion.
2. Compute the first and the last class only. Each moment of a class in between is r times that of the first
   plus 1 - r times that of the last, with the r that is right for exponential service: (23) and (24).
3. Solve at a few SCVs of service, the support points, and extend a straight line to the SCV that is wanted.
"""

import math
from functools import cached_property

import numpy as np

from qlib.common.checks import Array
from qlib.distributions import Exponential, Law, fit_phase_type
from qlib.numerics.fixed_service import deterministic_wait
from qlib.numerics.quasi_birth_death import Chain, Levels, count_states
from qlib.priority.published import formulas
from qlib.priority.published.formulas import Pair

SCALED_SERVERS = 3
"""Option 1 finds the busy period with this many servers, each faster in proportion."""


class Approximation:
    """One of the paper's methods, for one service law and number of servers."""

    def __init__(self, method: str, service: Law, servers: int, scale_service: bool = False) -> None:
        self._method, self._service, self._servers = method, service, servers
        # In this time unit, faster servers in proportion need no change of the law.
        self._busy_servers = min(servers, SCALED_SERVERS) if scale_service else servers
        self._second = 1 + service.scv
        self.fitted = False
        """Whether a busy period needed a phase-type fit."""

    def moments(self, loads: Array, interpolate_classes: bool = False) -> Array:
        """Rows of E[CW] and E[CW²], given each class's load together with those above it."""
        pairs = list(zip(loads.tolist(), [0.0, *loads[:-1].tolist()], strict=True))
        if not interpolate_classes or len(loads) < 3:
            return np.array([self._class_wait(*pair) for pair in pairs])
        # Option 2, (23)-(24): each class lies between the first and the last as it does in the M/M/c queue.
        first, last = np.array([self._class_wait(*pairs[0]), self._class_wait(*pairs[-1])])
        guide = Approximation("williams", Exponential(1), self._servers).moments(loads)
        span = guide[-1] - guide[0]
        return first + (last - first) * (guide - guide[0]) / np.where(span > 0, span, 1.0)

    def busy_period(self, load: float) -> Pair:
        """Two moments of the time for which all servers stay busy, by (21) and (22) of Section 4.2.

        It starts with one new service, and the others each in the phase of a service seen at a random moment.
        With one server it is Williams' closed form, for any law.
        """
        if self._method == "williams" or self._servers == 1:
            return formulas.williams_busy_period(load, self._second)
        chain, start = self._chain
        mean, second_moment = Levels(chain, load).busy_period
        return start @ mean, start @ second_moment

    def _class_wait(self, load: float, higher_load: float) -> Pair:
        busy = self.busy_period(higher_load) if higher_load else (0.0, 0.0)
        return formulas.with_overtaking(self._single_class_wait(load), busy, higher_load)

    def _single_class_wait(self, load: float) -> Pair:
        if self._method == "williams" or self._servers == 1:
            return formulas.williams_wait(load, self._second, self._third)
        if self._method == "ava1":
            return formulas.ava1_wait(load, self._second, self._third, *self._gammas)
        return formulas.ava2_wait(load, self._second, self._third, deterministic_wait(self._servers, load))

    @cached_property
    def _chain(self) -> tuple[Chain, Array]:
        remedy = "support_scvs=[0.25, 0.5], method='williams' or simulate"
        if self._busy_servers > SCALED_SERVERS:
            remedy = f"scale_service=True, {remedy}"
        count_states(self._service, self._busy_servers, remedy)
        chain = Chain(self._service, self._busy_servers)
        self.fitted = chain.fitted
        return chain, chain.equilibrium_start()

    @cached_property
    def _third(self) -> float:
        third = self._service.moment(3) / self._service.mean**3
        if not 0 < third < math.inf:
            raise ValueError(
                f"service={self._service!r} has no finite third moment, which method={self._method!r} needs; "
                "use simulate"
            )
        return third

    @cached_property
    def _gammas(self) -> Pair:
        """(7) and (10): the integrals of P(R > t)^c and t P(R > t)^c, for the rest R of a service.

        They are taken by Gauss-Legendre, on cells that widen geometrically and end at the law's kinks.
        """
        law, unit = self._service, self._service.mean / self._servers
        edges = unit * 2 ** np.arange(-20, 60, 0.25)
        edges = edges[: 1 + np.count_nonzero(law.survival(edges) > 1e-16)]
        kinks = law.breakpoints()
        edges = np.unique(np.concatenate([[0.0], edges, kinks[:: 1 + len(kinks) // 10_000]]))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + half * (1 + nodes)
        mass = half * weights * (law.excess(times) / law.mean) ** self._servers
        return mass.sum() / unit, (mass * times).sum() / unit**2


def support_law(scv: float) -> Law:
    """Section 6.1: Erlang up to an SCV of 0.5 (mixed between whole phases), and Coxian-2 above it."""
    return fit_phase_type(1.0, scv, "marie" if scv > 0.5 else "tijms")


def along_a_line(scvs: Array, moments: Array, scv: float) -> Array:
    """Option 3: the least-squares line through the moments at the support points, read at `scv`."""
    _, value = np.polyfit(scvs - scv, moments.reshape(len(scvs), -1), 1)
    return value.reshape(moments.shape[1:])
