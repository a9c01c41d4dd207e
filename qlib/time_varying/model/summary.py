"""What `summarize` and `replay` return: a planner's report of a day, counted in customers.

The solver and the simulator each fill a table of *totals*, with a row per staffing interval and the columns
named below. Every share in the report is a ratio of two such totals.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from qlib.common import plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.numerics.intervals import batch_half_width, never_zero, ratio
from qlib.time_varying.model.queue import TIE, TimeVaryingQueue, epoch_means

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

OFFERED, ANSWERED, IN_TIME, ABANDONED, BLOCKED, WAITED, BUSY_TIME, OVERTIME = range(8)
"""IN_TIME counts those answered within the wait, and WAITED adds up the waits of all who are answered."""
TOTAL_COLUMNS = 8
BASES = ("offered", "answered")
UNSEEN = 3.0
"""What a simulation never saw may yet happen this often in one of the same size (95%: the rule of three)."""
_RAISED_BY_BUSY_DAYS = ("mean_wait", "abandoned", "abandonment_probability", "blocked")
"""Where days vary in volume, the few busiest make up most of these, and so their estimates are skewed."""


class Totals(NamedTuple):
    """Totals as [batch, interval, column], and the days in each batch. A solver gives a single day."""

    method: str
    sums: Array
    days: Array
    error: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """A day's totals, in which everybody who arrives is followed to the end. Shares are of customers."""

    method: str
    offered: float
    """All who arrive in a day. Each is answered, abandons or is blocked."""
    answered: float
    """Those who start service."""
    abandoned: float
    """Those who give up, and any for whom no server ever comes."""
    blocked: float
    """Those who find `max_queue` customers waiting."""
    service_level: float
    """The share answered within the wait; 1 where nobody arrives, and 0 where nobody of them is answered."""
    mean_wait: float
    """Of the answered: the average speed of answer."""
    abandonment_probability: float
    """Abandoned over offered."""
    utilisation: float
    """Busy time on duty over time on duty."""
    overtime: float
    """Server time worked outside the roster: after the end of a shift, and after closing."""
    intervals: pd.DataFrame
    """The same per staffing interval. Customers count where they arrive, and overtime where it begins."""
    daily: pd.DataFrame | None = None
    """From `replay`: the same per recorded day."""
    error: float = 0.0
    """With patience that is not exponential: the estimated largest absolute error of a service level."""
    half_width: dict[str, Any] | None = None
    """If simulated: 95% half-widths of the numbers above, and under "intervals" a table of them."""

    def to_frame(self) -> pd.DataFrame:
        """One row per staffing interval."""
        return self.intervals.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The service level of each staffing interval."""
        ax = plotting.axes(ax, "start of the interval (unit of the horizon)", "share answered in time")
        widths = self.half_width["intervals"].service_level if self.half_width else None
        levels = self.intervals.service_level
        plotting.draw(ax, levels.index, levels, half_width=widths, marker="o", label=self.method)
        ax.legend()
        return ax


def measures(queue: TimeVaryingQueue, totals: Totals, of: str = "offered") -> dict[str, tuple[Array, Array]]:
    """Each measure and its half-width: a value per staffing interval, and lastly that of the whole day."""
    sums = np.concatenate([totals.sums, totals.sums.sum(axis=1, keepdims=True)], axis=1)
    duty = np.append(queue.servers * queue.horizon / len(queue.servers), queue.server_time)
    counted = ["service_level", *(["abandoned", "abandonment_probability"] if queue.patience else [])]
    counted += [] if queue.max_queue is None else ["blocked"]
    found, total, unseen = {}, sums.sum(axis=0), _unseen_sizes(queue)
    for name, (above, below) in _fractions(sums, totals.days[:, None], duty, of).items():
        trials = below.sum(axis=0)
        value, width = _share(name, above.sum(axis=0), trials, total[:, OFFERED]), np.zeros(len(duty))
        if len(sums) > 1:
            deviations = ratio(above, below)[1]
            width = batch_half_width(deviations)
            if name in counted:
                width = width + UNSEEN / np.where(trials > 0, trials, np.inf)
            if name in _RAISED_BY_BUSY_DAYS and queue.volume_scv.any():
                # If nobody leaves the line, the waiting is more skewed than the volume, whose own is 2 √SCV.
                endless = queue.patience is None and queue.max_queue is None
                width = width * _allowance_for_skew(deviations, 3 * endless * queue.volume_scv.max() ** 0.5)
            width = never_zero(width, trials, unseen[name])
        found[name] = value, width
    return found


def _unseen_sizes(queue: TimeVaryingQueue) -> dict[str, Array]:
    """What one event that no simulated day showed adds to each measure's numerator; 0 if impossible."""
    servers, service = queue.servers, max(law.mean for law in queue.service)
    comes = epoch_means(queue.arrival_rates, len(servers)) > TIE * queue.arrival_rates.mean()
    works = (servers > 0) & (comes.any() or queue.initial_customers > 0)
    # Customers are left without a server for good if the last interval has none.
    gives_up = comes & (queue.max_queue != 0) & (queue.patience is not None or servers[-1] == 0)
    sizes = {
        "offered": comes & (queue.customers is None),
        "answered": comes & servers.any(),
        "abandoned": gives_up,
        "blocked": comes & (queue.max_queue is not None),
        "service_level": comes & servers.any(),
        "mean_wait": service * (comes & servers.any() & (queue.max_queue != 0)),
        "abandonment_probability": gives_up,
        "utilisation": service * works,
        "overtime": service * (works & (np.append(servers[1:], 0) < servers)),
    }
    return {name: np.append(size, size.max()).astype(float) for name, size in sizes.items()}


def _allowance_for_skew(deviations: Array, least: float) -> Array:
    """The factor by which Student's interval must grow for batches whose skewness is at least `least`.

    A skewness g moves one end of the interval out by g (2 t² + 1) / (6 √n) standard errors, where t is
    Student's quantile for n batches: the first term of the Cornish-Fisher expansion.
    """
    count, spread = len(deviations), np.maximum(deviations.std(axis=0), 1e-100)
    skewness, t = (
        np.maximum(np.abs(((deviations / spread) ** 3).mean(axis=0)), least),
        stdtrit(count - 1, 0.975),
    )
    return 1 + skewness * (2 * t**2 + 1) / (6 * count**0.5 * t)


def summary(queue: TimeVaryingQueue, totals: Totals, of: str = "offered", daily: Any = None) -> Summary:
    """The report of `totals`."""
    import pandas as pd

    found, count = measures(queue, totals, of), len(queue.servers)
    starts = pd.Index(np.arange(count) / count * queue.horizon, name="start")
    day, day_widths = ({name: float(both[i][-1]) for name, both in found.items()} for i in (0, 1))
    table, widths = (
        pd.DataFrame({name: both[i][:-1] for name, both in found.items()}, starts) for i in (0, 1)
    )
    table.insert(0, "servers", queue.servers)
    return Summary(
        totals.method,
        **day,
        intervals=table,
        daily=daily,
        error=totals.error,
        half_width={**day_widths, "intervals": widths} if len(totals.days) > 1 else None,
    )


def per_day(queue: TimeVaryingQueue, sums: Array, of: str) -> dict[str, Array]:
    """Each measure on each single day, from totals [day, interval, column]."""
    fractions = _fractions(sums.sum(axis=1), np.ones(1), queue.server_time, of)
    offered = sums[..., OFFERED].sum(axis=1)
    return {name: _share(name, *fraction, offered) for name, fraction in fractions.items()}


def _fractions(sums: Array, days: Array, duty: Any, of: str) -> dict[str, tuple[Array, Array]]:
    """The numerator and the denominator of each measure."""
    column, days = np.moveaxis(sums, -1, 0), np.broadcast_to(days, sums.shape[:-1])
    return {
        "offered": (column[OFFERED], days),
        "answered": (column[ANSWERED], days),
        "abandoned": (column[ABANDONED], days),
        "blocked": (column[BLOCKED], days),
        "service_level": (column[IN_TIME], column[OFFERED if of == "offered" else ANSWERED]),
        "mean_wait": (column[WAITED], column[ANSWERED]),
        "abandonment_probability": (column[ABANDONED], column[OFFERED]),
        "utilisation": (column[BUSY_TIME], days * duty),
        "overtime": (column[OVERTIME], days),
    }


def _share(name: str, above: Array, below: Array, offered: Array) -> Array:
    """Where nobody is `offered`, nobody is late, waits or abandons."""
    empty = np.where(offered > 0, 0.0, float(name == "service_level"))
    value = np.divide(above, below, out=empty, where=below > 0)
    return np.clip(
        value, 0.0, 1.0 if name in ("service_level", "abandonment_probability", "utilisation") else None
    )
