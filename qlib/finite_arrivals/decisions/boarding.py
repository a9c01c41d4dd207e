"""Boarding by zones (Section 7.2): how many groups to call to the gate, one after another.

Each passenger of a called zone takes an exponential time to reach the gate. With k still to come, the next
gap is the least of k such times. So a zone is a finite queue with growing gaps, and the zones' results add
up.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Exponential
from qlib.distributions.coercion import as_law
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.model import FiniteQueue
from qlib.finite_arrivals.published.embedded_chain import converged_walk, time_to_empty
from qlib.finite_arrivals.simulation import Replay, default_runs, estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_PASSENGERS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Boarding(Result):
    """The cheapest number of zones, and every number that was tried."""

    method: str
    zones: int
    cost: float
    mean_wait: float
    makespan: float
    candidates: Array
    costs: Array
    mean_waits: Array
    makespans: Array
    half_width: dict[str, Any] | None = None
    """Of a simulated result: bounds on the 95% half-widths of cost, mean_wait and makespan."""
    error: float = 0.0
    """Always 0, since exponential gaps need no quadrature."""

    def to_frame(self) -> pd.DataFrame:
        """One row per number of zones."""
        import pandas as pd

        columns = {"mean_wait": self.mean_waits, "makespan": self.makespans, "cost": self.costs}
        return pd.DataFrame(columns, pd.Index(self.candidates, name="zones"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The cost of each number of zones."""
        ax = plotting.axes(ax, "zones", "cost (unit of the weights)")
        plotting.draw(ax, self.candidates, self.costs, exact=self.method == "exact", marker=".")
        ax.plot(self.zones, self.cost, "k*", markersize=11, label=f"cheapest: {self.zones}")
        ax.set_xscale("log")
        ax.legend()
        return ax


def best_zones(
    passengers: int,
    time_to_gate: float,
    service: Any,
    *,
    wait_cost: float = 1.0,
    makespan_cost: float = 1.0,
    zones: ArrayLike | None = None,
    servers: int = 1,
    seed: int = 0,
) -> Boarding:
    """The number of zones that minimises wait_cost * mean wait + makespan_cost * makespan (Figure 6).

    A zone is called when the one before it has boarded. Zones differ in size by at most one passenger.

    Parameters
    ----------
    time_to_gate
        The mean of each passenger's exponential time from the call to the gate: the paper's 1 / lambda.
    service
        One law for all. Where `solve` cannot take it on this many `servers`, or its fit would choose worse,
        the zones are simulated from `seed`, and the result's `method` says so.
    wait_cost
        Of a unit of mean wait: `passengers` times the cost of one passenger's unit of waiting.
    zones
        The numbers to try; by default all from 1 to `passengers`.

    Examples
    --------
    >>> plan = best_zones(120, 10, Exponential(1), wait_cost=3)
    >>> plan.zones, round(plan.mean_wait, 2), round(plan.makespan, 1)
    (3, 10.1, 142.7)
    """
    passengers = checks.integer("passengers", passengers, 1)
    if passengers > MAX_PASSENGERS:
        raise OutOfReach(
            f"passengers={passengers:,} is above the limit of {MAX_PASSENGERS:,}; solve one zone"
        )
    time_to_gate = checks.positive("time_to_gate", time_to_gate)
    weights = checks.number("wait_cost", wait_cost), checks.number("makespan_cost", makespan_cost)
    servers = checks.integer("servers", servers, 1)
    listed = range(1, passengers + 1) if zones is None else checks.vector("zones", zones).tolist()
    candidates = np.unique([checks.integer("zones", count, 1, passengers) for count in listed])
    largest = -(-passengers // int(candidates[0]))
    law, seed = as_law("service", service), checks.integer("seed", seed)
    gaps = [Exponential(time_to_gate / left) for left in range(largest, 0, -1)]

    def plan(method: str, zone: Callable[[int], Array]) -> Boarding:
        """`zone` gives, for a size, the total wait and the time from first arrival to last departure."""

        def totals(count: int) -> Array:
            size, larger = divmod(passengers, count)
            parts = [(count - larger, size), (larger, size + 1)]
            return np.sum(
                [n * (zone(own) + [[0, time_to_gate / own], [0, 0]]) for n, own in parts if n], axis=0
            )

        table = np.array([totals(count) for count in candidates.tolist()]) / [passengers, 1]
        columns = table @ weights, table[..., 0], table[..., 1]
        costs = columns[0][:, 0]
        best = int(np.argmax(costs <= costs.min() * (1 + 1e-12)))
        values, widths = np.array([column[best] for column in columns]).T.tolist()
        named = (
            dict(zip(("cost", "mean_wait", "makespan"), widths, strict=True))
            if method == "simulation"
            else None
        )
        every = (column[:, 0].copy() for column in columns)
        fields: tuple[Any, ...] = (int(candidates[best]), *values, candidates, *every, named)
        return Boarding(method, *fields)

    @cache
    def solved(size: int) -> Array:
        system = services.system(slice(size))
        result = converged_walk(system, gaps[largest - size + 1 :])
        arriving = sum(gap.mean for gap in gaps[largest - size + 1 :])
        return np.array([[result.rows[1].sum(), arriving + time_to_empty(system, result)], [0, 0]])

    @cache
    def simulated(size: int) -> Array:
        days = Replay(
            FiniteQueue(gaps[largest - size + 1 :], law, servers), default_runs(4 * passengers), seed
        )
        if size == largest:
            days.warn_of_heavy_tails()
        result = estimate(days)
        widths = result.half_width or {}
        return np.array([[result.mean_wait, result.makespan], [widths["mean_wait"], widths["makespan"]]]) * [
            size,
            1,
        ]

    with contextlib.suppress(OutOfReach):
        services = Services((law,) * largest, servers)
        chosen = plan(services.method, solved)
        if services.method != "exact":
            check = plan("simulation", simulated)
            if check.costs[candidates == chosen.zones] > check.cost + (check.half_width or {})["cost"]:
                return check
            services.warn_if_fitted()
        return chosen
    return plan("simulation", simulated)
