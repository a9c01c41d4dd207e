"""Jobs through two stages in series (Section 7.1): the cost of an order, and a search for a good one.

All jobs are ready at time 0. The first stage works without a pause, so its times are the gaps between
arrivals at the second stage, which is a finite queue with one server.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions.coercion import as_laws, is_law
from qlib.finite_arrivals.exact.gaps import STEPS, tabulate
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.exact.tables import System
from qlib.finite_arrivals.model import FiniteQueue, means
from qlib.finite_arrivals.published.embedded_chain import Walk, converged_walk, time_to_empty, walk
from qlib.finite_arrivals.published.patterns import PATTERNS, arrange
from qlib.finite_arrivals.simulation import Replay, default_runs, estimate
from qlib.numerics.server_chain import Indices

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_BRUTE_FORCE = 9
MAX_JOBS = 1000
"""For the heuristic. `evaluate_order` has only the limits of `solve`."""
_GAIN = 1 - 1e-10
"""A smaller gain may be rounding, and would make the order depend on the time unit."""


@dataclass(frozen=True, eq=False, repr=False)
class JobOrder(Result):
    """An order of jobs that are all ready at time 0, and its mean waits per job."""

    method: str
    cost: float
    first_wait: float
    second_wait: float
    makespan: float
    order: tuple[int, ...]
    """For each position, the job's index in the lists as given."""
    first_waiting: Array
    """The mean wait for stage 1, by position."""
    second_waiting: Array
    error: float = 0.0
    """The estimated absolute error of `second_waiting` from quadrature."""
    half_width: dict[str, Any] | None = None
    """If simulated: the 95% half-widths of second_wait, makespan and second_waiting, and a bound for cost."""

    def to_frame(self) -> pd.DataFrame:
        """One row per position."""
        import pandas as pd

        waits = {"first_waiting": self.first_waiting, "second_waiting": self.second_waiting}
        return pd.DataFrame(
            {"job": self.order, **waits}, pd.RangeIndex(1, len(self.order) + 1, name="position")
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The mean wait at each stage, by position."""
        ax = plotting.axes(ax, "position", "mean wait (unit of the laws)")
        for stage, waits, marker in ((1, self.first_waiting, "o"), (2, self.second_waiting, "s")):
            style = {"label": f"stage {stage}", "marker": marker, "markersize": 3}
            plotting.draw(
                ax,
                np.arange(1, len(waits) + 1),
                waits,
                exact="fit" not in self.method and not self.half_width,
                **style,
            )
        ax.legend()
        return ax


class _Line:
    """Two stages. The times of the first are the gaps of the second."""

    def __init__(self, first: Any, second: Any, *costs: float) -> None:
        self.laws, later = as_laws("first", first), as_laws("second", second)
        if is_law(first) and is_law(second):
            raise ValueError("first or second must be a list with one law per job, got two single laws")
        self.laws = self.laws * len(later) if is_law(first) else self.laws
        later = later * len(self.laws) if is_law(second) else later
        if len(self.laws) != len(later) or not later:
            raise ValueError(
                f"first holds {len(self.laws)} laws and second {len(later)}; give one of each per job"
            )
        names = ("first_cost", "second_cost", "makespan_cost")
        self.costs = [checks.number(name, cost) for name, cost in zip(names, costs, strict=True)]
        self.jobs, self.later, self.means = len(later), later, means(self.laws)
        self._total = float(self.means.sum())
        self._behind = np.arange(self.jobs - 1, -1, -1) / self.jobs

    def first_waiting(self, order: Indices) -> Array:
        return np.append(0.0, np.cumsum(self.means[order[:-1]]))

    def totals(self, order: Indices, second: float, overhang: float) -> tuple[float, float, float, float]:
        """Cost, both waits and makespan, from the `second` wait and how long stage 2 outlasts stage 1."""
        first, makespan = float(self.means[order] @ self._behind), self._total + overhang
        return (
            self.costs[0] * first + self.costs[1] * second + self.costs[2] * makespan,
            first,
            second,
            makespan,
        )


class _Solved:
    """Orders of `line`, judged by the chain."""

    def __init__(self, line: _Line) -> None:
        self.line, self.second = line, Services(line.later, name="second")
        self._gaps = tabulate(line.laws, STEPS[2])
        self._same_system = self.second.system() if self.second.identical else None

    def _totals(self, order: Indices, system: System, result: Walk) -> tuple[float, float, float, float]:
        return self.line.totals(
            order, float(result.rows[1].sum()) / len(order), time_to_empty(system, result)
        )

    def cost(self, order: Indices) -> float:
        """For comparing orders: any quadrature is not refined."""
        system = self._same_system or self.second.system(order)
        return self._totals(order, system, walk(system, self._gaps._replace(law=self._gaps.law[order[1:]])))[
            0
        ]

    def result(self, order: Indices, method: str) -> JobOrder:
        system = self.second.system(order)
        result = converged_walk(system, [self.line.laws[job] for job in order[1:]])
        if self.second.method != "exact":
            method = self.second.method if method == "exact" else f"{method}_{self.second.method}"
        waits = self.line.first_waiting(order), result.rows[1]
        return JobOrder(
            method, *self._totals(order, system, result), tuple(order.tolist()), *waits, result.error
        )


class _Simulated:
    """Orders of `line`, compared on the same sampled days, and then judged on fresh ones."""

    def __init__(self, line: _Line, seed: int) -> None:
        self.line, self._seed, rng = line, seed, np.random.default_rng([seed, 1])
        days = max(default_runs(line.jobs) // 10, 20)
        self._first, self._second = (
            [law.sample(days, rng) for law in laws] for laws in (line.laws, line.later)
        )

    def cost(self, order: Indices) -> float:
        left, waited = self._second[order[0]], 0.0
        for job in order[1:].tolist():
            wait = np.maximum(left - self._first[job], 0.0)
            left, waited = wait + self._second[job], waited + wait.sum()
        return self.line.totals(order, waited / len(left) / len(order), left.mean())[0]

    def result(self, order: Indices, method: str = "exact") -> JobOrder:
        line = self.line
        queue = FiniteQueue([line.laws[job] for job in order[1:]], [line.later[job] for job in order])
        (days := Replay(queue, None, self._seed)).warn_of_heavy_tails()
        found = estimate(days)
        given = found.half_width or {}
        widths = {
            "second_wait": given["mean_wait"],
            "makespan": given["makespan"],
            "second_waiting": given["waiting"],
        }
        widths["cost"] = line.costs[1] * given["mean_wait"] + line.costs[2] * given["makespan"]
        totals = line.totals(order, found.mean_wait, found.makespan - float(line.means[order[1:]].sum()))
        method = "simulation" if method == "exact" else f"{method}_simulation"
        waits = line.first_waiting(order), found.waiting
        return JobOrder(method, *totals, tuple(order.tolist()), *waits, half_width=widths)


def evaluate_order(
    first: Any,
    second: Any,
    order: ArrayLike | None = None,
    *,
    first_cost: float = 1.0,
    second_cost: float = 1.0,
    makespan_cost: float = 0.0,
    seed: int = 0,
) -> JobOrder:
    """The cost of doing the jobs in `order` (indices from 0; by default as listed), as in Figure 5.

    Parameters
    ----------
    first, second
        The jobs' times at each stage: a list of laws, or one law for all. `first` may be any laws; `second`
        is fitted, with a warning, unless it is phase-type. What the chain cannot take is simulated from
        `seed`, and the result's `method` says so.
    first_cost, second_cost, makespan_cost
        The weights of the mean wait per job at each stage (the paper's w1 and w2), and of the makespan.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> evaluate_order([Exponential(3), Exponential(1)], Exponential(1)).cost  # (3 + 1 / 2) / 2
    1.75
    """
    line = _Line(first, second, first_cost, second_cost, makespan_cost)
    given = np.arange(line.jobs) if order is None else checks.vector("order", order)
    if not np.array_equal(np.sort(given), np.arange(line.jobs)):
        raise ValueError(f"order must hold each of 0 to {line.jobs - 1} once, got {given}")
    seed = checks.integer("seed", seed)
    with contextlib.suppress(OutOfReach):
        result = (solved := _Solved(line)).result(given.astype(np.int64), "exact")
        solved.second.warn_if_fitted()
        return result
    return _Simulated(line, seed).result(given.astype(np.int64))


def best_order(
    first: Any,
    second: Any,
    method: str = "heuristic",
    *,
    first_cost: float = 1.0,
    second_cost: float = 1.0,
    makespan_cost: float = 0.0,
    evaluations: int = 20_000,
    seed: int = 0,
) -> JobOrder:
    """A cheap order of the jobs; the other arguments are those of `evaluate_order`.

    An order that was found with a fitted law is checked by simulation, and replaced if that finds a clearly
    cheaper one.

    Parameters
    ----------
    method
        ``"heuristic"``: moves and swaps jobs while that pays, starting from the given order, the four
        of Table 3 and Talwar's. It is never worse than these, but may miss the optimum.
        ``"brute_force"``: tries every order.
    evaluations
        The most orders that the heuristic tries beyond its starts.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> best_order([Exponential(mean) for mean in (1, 2, 3, 4)], Exponential(5), second_cost=9).order
    (0, 2, 3, 1)
    """
    checks.choice("method", method, ("heuristic", "brute_force"))
    evaluations, seed = checks.integer("evaluations", evaluations), checks.integer("seed", seed)
    line = _Line(first, second, first_cost, second_cost, makespan_cost)
    limit, remedy = (
        (MAX_JOBS, "evaluate_order") if method == "heuristic" else (MAX_BRUTE_FORCE, "'heuristic'")
    )
    if line.jobs > limit:
        raise OutOfReach(f"method={method!r} takes at most {limit:,} jobs, got {line.jobs:,}; use {remedy}")
    search = _descend if method == "heuristic" else _try_all
    try:
        solved = _Solved(line)
        solved.result(np.arange(line.jobs), method)  # refuses a chain that is too large, before the search
    except OutOfReach:
        simulated = _Simulated(line, seed)
        return simulated.result(search(simulated.cost, _starts(line), evaluations), method)
    order = search(solved.cost, _starts(line), evaluations)
    if solved.second.method != "exact":
        simulated = _Simulated(line, seed)
        rival = _descend(simulated.cost, [order], evaluations // 10)
        if (rival != order).any():
            other = simulated.result(rival, method)
            if other.cost + (other.half_width or {})["cost"] < simulated.result(order).cost:
                return other
        solved.second.warn_if_fitted()
    return solved.result(order, method)


def _starts(line: _Line) -> list[Indices]:
    """The given order, the four of Table 3, and Talwar's, which ends soonest if times are exponential."""
    rising, unit = np.argsort(line.means, kind="stable"), line.means.max() or 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        talwar = np.argsort(np.round(unit / means(line.later) - unit / line.means, 9), kind="stable")
    return [np.arange(line.jobs), *(arrange(name, rising) for name in PATTERNS[1:]), talwar]


def _try_all(cost_of: Callable[[Indices], float], starts: list[Indices], _: int) -> Indices:
    best, least = starts[0], np.inf
    for order in map(np.array, itertools.permutations(range(len(best)))):
        if (cost := cost_of(order)) < least * _GAIN:
            best, least = order, cost
    return best


def _descend(cost_of: Callable[[Indices], float], starts: list[Indices], evaluations: int) -> Indices:
    """Descend from each start in turn, the cheapest first, until the evaluations are spent."""
    costs = {tuple(order): cost_of(order) for order in starts}
    dearest = max(costs.values()) or 1.0
    best, least = starts[0], np.inf
    for start in sorted(costs, key=lambda order: round(costs[order] / dearest, 10)):
        order, cost, improved = np.array(start), costs[start], True
        while improved and evaluations:
            improved = False
            for positions, sources in itertools.islice(_moves(len(order)), evaluations):
                trial = order.copy()
                trial[positions] = order[sources]
                evaluations -= 1
                if (trial_cost := cost_of(trial)) < cost * _GAIN:
                    order, cost, improved = trial, trial_cost, True
        if cost < least * _GAIN:
            best, least = order, cost
    return best


def _moves(jobs: int) -> Iterator[tuple[Indices, Indices]]:
    """Each move as (positions, where their jobs come from). Long lines try only some distances."""
    distances = range(1, jobs) if jobs <= 20 else {round((jobs - 1) / 1.5**k) or 1 for k in range(20)}
    for distance in sorted(distances, reverse=True):
        for start in range(jobs - distance):
            span = np.arange(start, start + distance + 1)
            yield span[[0, -1]], span[[-1, 0]]
            if distance > 1:
                yield span, np.append(span[1:], start)
                yield span, np.append(span[-1], span[:-1])
