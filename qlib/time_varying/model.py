"""The time-varying queue and its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Law, PhaseType, fit_phase_type
from qlib.distributions.coercion import as_laws

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_SERVERS = 1_000_000
MIN_ARRIVAL_SCV = 0.01
"""An arrival process this regular already takes 100 phases."""
TIE = 1e-11
"""Moments closer than this share of the horizon are the same moment: 0.1 + 0.2 is not before 0.3."""
MEASURES = ("mean_queue", "queue_variance", "delay_probability", "mean_busy", "abandonments", "blocked")


class Unsettled(ValueError):
    """A periodic run reaches no repeating day."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TimeVaryingQueue:
    """The G(t)/G(t)/s(t)+G(t) queue: first come, first served, with impatient customers.

    Every argument that is a list splits the horizon evenly into epochs; the lengths may differ. An epoch
    includes its start. When staffing falls, idle servers leave first; a busy one, picked at random, finishes
    its customer and no longer counts (the paper's exhaustive policy, Section 3.6.2).

    Parameters
    ----------
    horizon
        The length of the day.
    arrival_rates
        Customers per unit of time.
    servers
        Whole numbers; 0 is allowed.
    service, patience
        One law, or one per epoch. A change of the mean changes the pace of the durations under way too.
        Without `patience` nobody abandons.
    arrival_scv
        The SCV of the gaps between arrivals, which follow the paper's fit (2)-(11); 1 is Poisson.
    max_queue
        The number of waiting places; None is an unlimited room.
    """

    horizon: float
    arrival_rates: Array
    servers: NDArray[np.int64]
    service: tuple[Law, ...]
    patience: tuple[Law, ...] | None
    arrival_scv: Array
    max_queue: int | None

    def __init__(
        self,
        horizon: float,
        arrival_rates: ArrayLike,
        servers: ArrayLike,
        service: Any,
        patience: Any = None,
        arrival_scv: ArrayLike = 1.0,
        max_queue: int | None = None,
    ) -> None:
        self.__dict__.update(
            horizon=checks.positive("horizon", horizon),
            arrival_rates=checks.vector("arrival_rates", arrival_rates),
            servers=_roster(servers),
            service=_durations("service", service),
            patience=None if patience is None else _durations("patience", patience),
            arrival_scv=checks.vector("arrival_scv", arrival_scv, MIN_ARRIVAL_SCV),
            max_queue=None if max_queue is None else checks.integer("max_queue", max_queue),
        )
        same_phases("arrival_scv", self._gap_laws)

    @property
    def server_time(self) -> float:
        """Servers times their time on duty, over the horizon; overtime is not counted."""
        return float(self.servers.mean() * self.horizon)

    def with_servers(self, servers: ArrayLike) -> TimeVaryingQueue:
        """The same queue under another roster."""
        return replace(self, servers=servers)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        def laws(listed: tuple[Law, ...] | None) -> str:
            return repr(listed and listed[0]) if len(listed or ()) <= 1 else f"<{len(listed or ())} laws>"

        return (
            f"TimeVaryingQueue(horizon={self.horizon:g}, arrival_rates=<{len(self.arrival_rates)}, mean "
            f"{self.arrival_rates.mean():.4g}>, servers={self.servers.tolist()}, "
            f"service={laws(self.service)}, patience={laws(self.patience)})"
        )

    @cached_property
    def _gap_laws(self) -> tuple[PhaseType, ...]:
        """The gap between arrivals at rate 1, for each entry of `arrival_scv`."""
        fits = {scv: fit_phase_type(1.0, scv, "creemers") for scv in set(self.arrival_scv)}
        return tuple(fits[scv] for scv in self.arrival_scv)

    def _times(self, times: ArrayLike) -> Array:
        checked = checks.vector("times", times)
        if checked.max() > self.horizon * (1 + TIE):
            raise ValueError(
                f"times must not pass horizon={self.horizon:g}, got {checked.max():g}; "
                "lengthen the horizon, and the lists with it"
            )
        return np.minimum(checked, self.horizon)

    def _require_settling(self) -> None:
        """Refuse a periodic run in which the queue grows from day to day."""
        if self.patience is not None or self.max_queue is not None or not self.arrival_rates.any():
            return
        arrivals, capacity = self.arrival_rates.mean() * self.horizon, self._capacity
        if arrivals >= capacity * (1 - 1e-12):
            raise Unsettled(
                f"periodic=True cannot settle, as the queue is unstable: {arrivals:.6g} customers arrive in "
                f"a cycle, and the servers can take at most {capacity:.6g}; add servers (the mean load is "
                f"{self.arrival_rates.mean() * np.mean([law.mean for law in self.service]):.4g}), "
                "patience or max_queue, or use periodic=False"
            )

    @cached_property
    def _capacity(self) -> float:
        """The customers per cycle that servers who are never idle take on; an estimate unless exponential."""
        edges = np.linspace(0, self.horizon, len(self.servers) + 1)
        duty = np.append(0.0, np.cumsum(self.servers * np.diff(edges)))
        per_epoch = np.diff(np.interp(np.linspace(0, self.horizon, len(self.service) + 1), edges, duty))
        # A server who leaves takes a customer along, and variable service ends early more often.
        leavers = np.maximum(self.servers - np.roll(self.servers, -1), 0).sum()
        bonus = max(1.0, *((1 + law.scv) / 2 for law in self.service))
        return float(per_epoch @ [1 / law.mean for law in self.service] + bonus * leavers)


def same_phases(name: str, laws: tuple[PhaseType, ...]) -> None:
    """Refuse a change in the number of phases: a duration under way keeps its phase into the next epoch."""
    counts = sorted({law.phases for law in laws})
    if len(counts) > 1:
        raise ValueError(
            f"{name} must keep one number of phases in all epochs, got laws with {counts} phases; "
            "let only the mean change, or use SCVs that need equally many phases"
        )


def _roster(servers: ArrayLike) -> NDArray[np.int64]:
    given = checks.vector("servers", servers, 0, MAX_SERVERS)
    if (fractional := np.flatnonzero(given % 1)).size:
        index = fractional[0]
        raise ValueError(f"servers must be whole numbers, got servers[{index}] = {given[index]}; round them")
    roster = given.astype(np.int64)
    roster.flags.writeable = False
    return roster


def _durations(name: str, given: Any) -> tuple[Law, ...]:
    laws = as_laws(name, given)
    if not laws:
        raise ValueError(f"{name} must hold at least one law, got none")
    for law in laws:
        if not law.mean > 0:
            remedy = "; for customers who never wait, use max_queue=0" if name == "patience" else ""
            raise ValueError(f"{name} must have a mean above 0, got {law!r}{remedy}")
    return laws


def per_wait(function: Callable[[Array], Array], wait: ArrayLike, count: int, endless: float) -> Array:
    """Apply `function`, which takes sorted finite waits from 0 on, to any `wait`; one row per time."""
    given = checks.floats("wait", wait)
    waits, position = np.unique(given, return_inverse=True)
    result = np.tile(np.where(waits < 0, 0.0, endless), (count, 1))
    inside = (waits >= 0) & (waits < np.inf)
    if inside.any():
        result[:, inside] = function(waits[inside])
    return result[:, position.reshape(given.shape)]


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Result):
    """The measures of the paper's Section 3.8, one value per time."""

    method: str
    times: Array
    mean_queue: Array
    """Customers waiting, not those in service: (26)."""
    queue_variance: Array
    """The variance of that number: (28)."""
    delay_probability: Array
    """The probability that no server is free; 1 while there are none."""
    mean_busy: Array
    """Busy servers, among those on duty."""
    abandonments: Array
    """The expected number since time 0."""
    blocked: Array
    """The expected number since time 0 who found all `max_queue` places taken."""
    _wait_cdf: Callable[[Array], Array]
    error: float = 0.0
    """The estimated largest absolute error of `mean_queue` from a lattice or a truncation."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths of the arrays above, and under "wait_cdf" a function of the wait."""

    def wait_cdf(self, wait: ArrayLike) -> Array:
        """P(virtual wait <= `wait`): one value per time, or for a list of waits one row per time.

        The virtual customer arrives at that time, always finds room and never abandons. Each call computes
        anew, so ask for all waits at once.
        """
        return np.clip(per_wait(self._wait_cdf, wait, len(self.times), 1.0), 0.0, 1.0)

    def to_frame(self) -> pd.DataFrame:
        """One row per time."""
        import pandas as pd

        return pd.DataFrame(
            {name: getattr(self, name) for name in MEASURES}, pd.Index(self.times, name="time")
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The mean queue over the day."""
        ax = plotting.axes(ax, "time (unit of the horizon)", "mean queue (customers)")
        order = np.argsort(self.times)
        widths = self.half_width["mean_queue"][order] if self.half_width else None
        style: dict[str, Any] = {"exact": self.method == "exact", "half_width": widths, "label": self.method}
        plotting.draw(ax, self.times[order], self.mean_queue[order], **style)
        ax.legend()
        return ax
