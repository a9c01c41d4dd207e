"""The M/G/1 priority queue for any laws, one per class, with or without preemption.

A customer of line k first waits a time Z for the work ahead, and is overtaken meanwhile by the higher lines,
each of whose arrivals starts a busy period B of those lines. Let R_j(s) be the Laplace transform of the
survival function of line j's service, times its arrival rate, so that R_j(0) is its load. Write a(s) for the
sum of R_j over line k and those above, and b(s) for the sum over the lower lines that can hold the server:
all of them without preemption, and none with it. With r = a(0) + b(0), the chance of waiting,

    E exp(-s Z) = (1 - r + b(s)) / (1 - a(s)).

The wait has the same transform at the root u of u = s + u h(u), where h is the sum of R_j over the higher
lines. The moments follow in closed form (the mean is Cobham's), and the distribution by numerical inversion.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Gamma, Histogram, Law
from qlib.numerics.inversion import Complex, invert
from qlib.numerics.tails import TOLERANCE, Tail
from qlib.priority.model import Lines, PriorityQueue

TABLE_TOLERANCE = 1e-4
"""Promised for the distribution if a law is a table of values or bins, whose kinks slow the inversion."""

Transform: TypeAlias = Callable[[Complex], Complex]


def one_server_lines(queue: PriorityQueue) -> Lines:
    """The waits, with time in mean services."""
    laws, unit = queue._laws, queue._unit
    # A trace of every class keeps the wait of those who wait defined where nobody does.
    rates = queue._line_rates * unit + 1e-200 * np.eye(len(laws))
    moments = np.array([[law.moment(k) / unit**k for k in (1, 2, 3)] for law in laws])
    chances, tails, interrupted = [], [], []
    for line in range(len(laws)):
        higher, ahead = rates[:line].sum(axis=0), rates[: line + 1].sum(axis=0)
        holding = ahead if queue.preemptive else rates.sum(axis=0)
        (load, second, _), (own_load, own_second, _), (chance, all_second, all_third) = (
            part[part > 0] @ moments[part > 0] for part in (higher, ahead, holding)
        )
        mean = all_second / chance / (2 * (1 - own_load))
        square = (all_third / chance / 3 + mean * own_second) / (1 - own_load)
        pair = (
            mean / (1 - load),
            square / (1 - load) ** 2 + mean * second / (1 - load) ** 3,
        )  # with overtaking
        tails.append(_InvertedTail(laws, unit, np.array([higher, ahead, holding - ahead]), chance, *pair))
        chances.append(chance)
        interrupted.append(moments[line, 0] * load / (1 - load) * queue.preemptive)
    error = 1e-15 / (1 - queue.utilisation)
    return Lines("exact", queue.utilisation, np.array(chances), tails, np.array(interrupted), error)


class _InvertedTail(Tail):
    """`rates` has a column per law, and the rows of h, a and b."""

    _precision = 1e-7

    def __init__(
        self, laws: tuple[Law, ...], unit: float, rates: Array, chance: float, mean: float, square: float
    ) -> None:
        self.mean, self.second_moment, self._chance, self._unit = mean, square, chance, unit
        self._rates = {law: rates[:, [own == law for own in laws]].sum(axis=1) for law in laws}

    @cached_property
    def _transforms(self) -> list[tuple[Array, Transform, int]]:
        return [(rates, *_survival_transform(law, self._unit)) for law, rates in self._rates.items()]

    def _survival(self, t: Array) -> Array:
        rows = sum(size for rates, _, size in self._transforms if rates.any())
        promised = TABLE_TOLERANCE if rows else TOLERANCE
        # Few rows make sharp kinks, which need many terms; but then a term is cheap.
        terms = int(np.clip(50_000 / max(rows, 1), 64, 16_384))
        times = np.clip(t, 1e-12 * self.mean, 1e15 * self.mean)
        values, errors = np.hstack([invert(self._transform, time, promised / 10, 2, terms) for time in times])
        if (worst := errors.max() * self._chance) > promised:
            checks.warn(
                f"the distribution of the wait is accurate only to {worst:.0e}; simulate can check it"
            )
        return values

    def _error(self, t: float) -> float:
        return 1e-10

    def _transform(self, s: Complex) -> Complex:
        """Of the survival function of the wait, given that there is one."""

        def load(row: int, at: Complex) -> Complex:
            parts = (rates[row] * own(at) for rates, own, _ in self._transforms if rates[row])
            return sum(parts, np.zeros_like(at))

        root = _root(s, partial(load, 0))
        ahead, lower = load(1, root), load(2, root)
        return ((1 - (lower + (1 - self._chance) * ahead) / (1 - ahead) / self._chance) / s)[:, None]


def _root(s: Complex, higher: Transform) -> Complex:
    """The u with u = s + u higher(u) and Re u >= Re s, by secants; a plain step where one strays."""
    before = s.copy()
    missed = -s * higher(s)
    root, open_ = s - missed, np.flatnonzero(missed)
    for _ in range(50):
        if not len(open_):
            break
        now = root[open_]
        miss = now - s[open_] - now * higher(now)
        change = miss - missed[open_]
        secant = now - miss * (now - before[open_]) / np.where(change == 0, np.inf, change)
        before[open_], missed[open_] = now, miss
        root[open_] = np.where(secant.real >= s[open_].real, secant, now - miss)
        open_ = open_[np.abs(miss) > 1e-11 * np.abs(now)]
    return root


def _survival_transform(law: Law, unit: float) -> tuple[Transform, int]:
    """The integral of exp(-u x) P(S / unit > x) over x, and the rows of the table behind it (0 for none)."""
    if isinstance(law, Gamma):
        return lambda u: -np.expm1(-special.log1p(u * law.scv * law.mean / unit) / law.scv) / u, 0
    if (phases := law.as_phase_type()) is not None and phases.phases <= 50:
        rates, ones = phases.generator * unit, np.ones(phases.phases)
        return lambda u: np.linalg.solve(u[:, None, None] * np.diag(ones) - rates, ones) @ phases.initial, 0
    if (atoms := law.atoms()) is not None:
        values, chances = atoms[0] / unit, atoms[1]
        return lambda u: -np.expm1(-np.outer(u, values)) @ chances / u, len(values)
    if isinstance(law, Histogram):
        starts, widths, shares = law.edges[:-1] / unit, np.diff(law.edges) / unit, law.weights
    else:
        # Any other law becomes 4/3 of a fine histogram less 1/3 of a coarse one, whose errors cancel.
        edges = law.quantile(special.expit(3 * np.sinh(np.linspace(-2.6, 3, 201))))
        starts, widths, shares = np.hstack(
            [
                [own[:-1], np.diff(own), -weight * np.diff(law.survival(own))]
                for own, weight in ((edges, 4 / 3), (edges[::2], -1 / 3))
            ]
        )
        starts, widths, shares = starts[widths > 0], widths[widths > 0], shares[widths > 0] / shares.sum()
        starts, widths = np.array([starts, widths]) * law.mean / unit / (shares @ (starts + widths / 2))

    def of_bins(u: Complex) -> Complex:
        spans = np.outer(u, widths)
        return (1 + np.exp(-np.outer(u, starts)) * np.expm1(-spans) / spans) @ shares / u

    return of_bins, len(shares)
