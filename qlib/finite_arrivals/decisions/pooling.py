"""One shared line against a line per server (Section 8)."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.model import FiniteQueue
from qlib.finite_arrivals.published.embedded_chain import converged_walk, solve_exactly
from qlib.finite_arrivals.simulation import Replay, serve
from qlib.numerics.intervals import RunningMean

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Pooling(Result):
    """Mean waits with one shared line, and with a line per server."""

    method: str
    pooled_wait: float
    separate_wait: float
    pooled: Array
    """Each customer's mean wait in the shared line."""
    separate: Array
    error: float = 0.0
    """The estimated absolute error of any of these from quadrature."""
    half_width: dict[str, Any] | None = None
    """Of a simulated result: the 95% half-widths of all four."""

    def to_frame(self) -> pd.DataFrame:
        """One row per customer."""
        import pandas as pd

        index = pd.RangeIndex(1, len(self.pooled) + 1, name="customer")
        return pd.DataFrame({"pooled": self.pooled, "separate": self.separate}, index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each customer's mean wait, both ways."""
        ax = plotting.axes(ax, "customer, in order of arrival", "mean wait (unit of the laws)")
        for (label, column), marker in zip(self.to_frame().items(), "os", strict=True):
            style = {"label": label, "marker": marker, "markersize": 3}
            plotting.draw(ax, column.index, column, exact=self.method == "exact", **style)
        ax.legend()
        return ax


def compare_pooling(queue: FiniteQueue, *, runs: int | None = None, seed: int = 0) -> Pooling:
    """The shared line of `queue`, against a line per server, to which the customers are dealt in turn.

    Each separate line is a one-server chain whose arrivals are `servers` gaps apart. As in `staff`, both
    are simulated if `runs` is given, or if there is no exact answer.

    >>> from qlib.distributions import Deterministic, Exponential
    >>> result = compare_pooling(FiniteQueue(Deterministic(0), Exponential(1), servers=2, customers=4))
    >>> result.pooled.tolist(), result.separate.tolist()
    ([0.0, 0.0, 0.5, 1.0], [0.0, 0.0, 1.0, 1.0])
    """
    checks.instance("queue", queue, FiniteQueue)
    seed = checks.integer("seed", seed)
    with contextlib.suppress(OutOfReach):
        if runs is None and (services := Services(queue.service, queue.servers)).method == "exact":
            return _exactly(queue, services)
    return _by_simulation(Replay(queue, runs, seed))


def _exactly(queue: FiniteQueue, services: Services) -> Pooling:
    pooled = solve_exactly(queue, services)
    separate, error, servers = pooled.waiting.copy(), pooled.error, queue.servers
    for server in range(min(servers, queue.customers - servers) if servers > 1 else 0):
        system = Services(queue.service[server::servers]).system()
        line = converged_walk(system, queue.gaps[server:], stride=servers)
        separate[server::servers], error = line.rows[1], max(error, line.error)
    return Pooling(pooled.method, pooled.mean_wait, float(separate.mean()), pooled.waiting, separate, error)


def _by_simulation(replay: Replay) -> Pooling:
    replay.warn_of_heavy_tails()
    servers = replay.queue.servers
    means = {name: RunningMean() for name in ("pooled_wait", "separate_wait", "pooled", "separate")}
    for days in replay.days():
        separate = np.zeros(days.waits.shape)
        for own in (np.s_[:, server::servers] for server in range(min(servers, replay.queue.customers))):
            gaps = np.diff(days.arrivals[own], prepend=0.0)
            separate[own] = serve(np.ascontiguousarray(gaps), days.service[own].copy(), 1)[0]
        blocks = days.waits.mean(axis=1), separate.mean(axis=1), days.waits, separate
        for mean, block in zip(means.values(), blocks, strict=True):
            mean.add(block)
    widths = {name: mean.half_width for name, mean in means.items()}
    return Pooling("simulation", **{name: mean.mean for name, mean in means.items()}, half_width=widths)
