"""The appointment problem (who is booked, and what waiting costs), and its result, a schedule."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Law
from qlib.distributions.coercion import as_law, as_laws, is_law
from qlib.distributions.remaining import remaining

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_CLIENTS = 1_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AppointmentQueue:
    """Clients who are served in the order of their appointments; the first is due at time 0.

    The loss is the paper's (1), with overtime added::

        idle_weight * total idle time + (1 - idle_weight) * total wait + overtime_weight * overtime

    Parameters
    ----------
    service
        One law for all, or one per client.
    clients
        Needed only with one law.
    idle_weight
        In [0, 1]. Idle time counts up to the last appointment.
    no_show
        The probability of not coming: one number, or one per client. An absent client takes no time
        and adds no wait to the loss.
    closing_time
        Work after this time is overtime. Everybody is served, and the servers stay at least until the last
        appointment.
    servers
        Identical servers, who share one line and are all present from time 0. Idle time and overtime are
        theirs together.
    lateness
        For one server: the law of the time from an appointment until the client is ready. A client's wait
        starts then. The booked order is kept, so the server may stand idle while a later client waits, and
        idle time counts until the last client starts. Nobody waits for an absent client.
    present, elapsed
        For one server, to plan the rest of a day: the first `present` of the clients are there at time 0, and
        the first has been in service for `elapsed`. Their times are 0, and their waits count from then. They
        are neither late nor absent, unless both arguments keep their defaults, which describe a new day.
    """

    service: tuple[Law, ...]
    clients: int
    idle_weight: float
    no_show: Array
    closing_time: float | None
    overtime_weight: float
    servers: int
    lateness: Law | None
    present: int
    elapsed: float

    def __init__(
        self,
        service: Any,
        clients: int | None = None,
        idle_weight: float = 0.5,
        no_show: ArrayLike = 0.0,
        closing_time: float | None = None,
        overtime_weight: float = 0.0,
        servers: int = 1,
        lateness: Any = None,
        present: int = 1,
        elapsed: float = 0.0,
    ) -> None:
        laws = as_laws("service", service)
        if clients is None and is_law(service):
            raise ValueError("clients is needed with a single service law; or give one law per client")
        count = checks.integer("clients", len(laws) if clients is None else clients, 1)
        if count > MAX_CLIENTS:
            raise OutOfReach(f"clients={count:,} is above the limit of {MAX_CLIENTS:,}; split the schedule")
        if len(laws) not in (1, count):
            raise ValueError(
                f"service holds {len(laws)} laws but clients={count}; give one, or one per client"
            )
        absent = checks.vector("no_show", no_show, 0, 1)
        if len(absent) not in (1, count):
            raise ValueError(f"no_show holds {len(absent)} values for {count} clients; give one, or one each")
        overtime_weight = checks.number("overtime_weight", overtime_weight)
        if overtime_weight and closing_time is None:
            raise ValueError(f"overtime_weight={overtime_weight:g} needs a closing_time, got None")
        servers = checks.integer("servers", servers, 1)
        late = None if lateness is None else as_law("lateness", lateness)
        late = late if late is not None and late.mean else None
        if late is not None and servers > 1:
            raise ValueError(
                f"lateness needs one server, got servers={servers}; leave out lateness, or give each server "
                "a diary of their own"
            )
        present, elapsed = checks.integer("present", present, 1), checks.number("elapsed", elapsed)
        if present > count:
            raise ValueError(f"present={present} is more than clients={count}, which includes those present")
        arrived = present if present > 1 or elapsed else 0
        if arrived and servers > 1:
            raise ValueError(
                f"{present=} and {elapsed=:g} describe one server, got servers={servers}; give each server a "
                "diary of their own"
            )
        laws, absent = laws * (count // len(laws)), np.broadcast_to(absent, count)
        self.__dict__.update(
            service=laws,
            clients=count,
            idle_weight=checks.number("idle_weight", idle_weight, 0, 1),
            no_show=absent,
            closing_time=None if closing_time is None else checks.number("closing_time", closing_time),
            overtime_weight=overtime_weight,
            servers=servers,
            lateness=late,
            present=present,
            elapsed=elapsed,
            _as_in_the_paper=servers == 1 and late is None,
            _arrived=arrived,
            _service=(remaining(laws[0], elapsed), *laws[1:]),
            _no_show=np.append(np.zeros(arrived), absent[arrived:]),
        )

    def with_servers(self, servers: int) -> AppointmentQueue:
        """The same clients, with this many servers."""
        return replace(self, servers=servers)

    def __repr__(self) -> str:
        laws = list(dict.fromkeys(self.service))
        service = repr(laws[0]) if len(laws) == 1 else f"<{len(laws)} laws>"
        more = f", servers={self.servers}" if self.servers > 1 else ""
        more += "" if self.lateness is None else f", lateness={self.lateness!r}"
        more += f", present={self.present}, elapsed={self.elapsed:g}" if self._arrived else ""
        return f"AppointmentQueue({service}, clients={self.clients}, idle_weight={self.idle_weight:g}{more})"

    if TYPE_CHECKING:
        _as_in_the_paper: bool
        """Whether there is one server, and the clients are punctual."""
        _arrived: int
        """How many of the clients are known to have come: `present`, or 0 on a new day."""
        _service: tuple[Law, ...]
        """The services still to be given, as seen at time 0."""
        _no_show: Array
        """The chances of absence, as seen at time 0."""

    def _lateness(self, client: int) -> Law | None:
        """The law of this client's lateness, if they can be late."""
        return self.lateness if self._arrived <= client < self.clients else None

    @cached_property
    def _laws(self) -> tuple[Law, ...]:
        """The distinct laws of service and lateness."""
        laws = {id(law): law for law in (*self._service, self.lateness) if law is not None}
        return tuple(dict.fromkeys(laws.values()))

    @cached_property
    def _means(self) -> Array:
        """Mean work per client, no-shows included."""
        return (1 - self._no_show) * [law.mean for law in self._service]

    @cached_property
    def _variances(self) -> Array:
        means, variances = np.array([(law.mean, law.variance) for law in self._service]).T
        return (1 - self._no_show) * (variances + self._no_show * means**2)

    @cached_property
    def _wait_costs(self) -> Array:
        return (1 - self.idle_weight) * (1 - self._no_show)

    def _gaps(self, gaps: ArrayLike) -> Array:
        """`gaps` as a new, checked array of clients - 1 numbers. Those between clients present are 0."""
        if isinstance(gaps, int | float) or np.ndim(gaps) == 0:
            result = np.empty(self.clients - 1)
            result.fill(checks.number("gaps", gaps))
            if self.present > 1:
                result[: self.present - 1] = 0.0
            return result
        result = checks.vector("gaps", gaps, empty=True)
        if len(result) != self.clients - 1:
            raise ValueError(
                f"gaps must be one number or {self.clients - 1} for {self.clients} clients, got {len(result)}"
            )
        if result[: self.present - 1].any():
            raise ValueError(
                f"gaps must start with {self.present - 1} of 0, as present={self.present} clients are there "
                f"at time 0, got {result[: self.present - 1]}"
            )
        return result.copy()


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Result):
    """A schedule and what it costs, in the time unit of the service laws."""

    method: str
    loss: float
    gaps: Array
    times: Array
    """The appointment times, from 0."""
    waiting: Array
    """Each client's mean wait, given that they come."""
    idle: Array
    """The servers' mean idle time since the appointment before; with lateness, since the service before."""
    overtime: float
    """Mean time worked after the closing time, by all servers together; 0 without a closing time."""
    error: float = 0.0
    """The estimated absolute error of `loss` on a lattice; 0 where there is only rounding."""
    order: tuple[int, ...] | None = None
    """From `best_order`: for each appointment, the client's index in the queue as given."""
    half_width: dict[str, Any] | None = None
    """Of a simulated result: 95% half-widths of loss, waiting, waiting_variances, idle and overtime."""
    waits_by_day: Array | None = None
    """Of a simulated result: each client's wait if they come, in a row for each of the first days (at most
    20,000). Percentiles and risks follow from it."""
    finish_by_day: Array | None = None
    """For the same days: the time of the last departure, or of the last appointment if that is later."""
    waiting_variances: Array = field(kw_only=True)
    """The variance of each client's wait, given that they come."""

    def to_frame(self) -> pd.DataFrame:
        """One row per appointment."""
        import pandas as pd

        columns = {"time": self.times, "gap_before": np.append(0.0, self.gaps)}
        index = pd.RangeIndex(1, len(self.times) + 1, name="appointment")
        table = pd.DataFrame({**columns, "waiting": self.waiting, "idle": self.idle}, index)
        return table if self.order is None else table.assign(client=self.order)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gap before each appointment, and the mean wait and idle time that it leads to."""
        ax = plotting.axes(ax, "appointment", "time (unit of the service laws)")
        numbers, widths = np.arange(1, len(self.times) + 1), self.half_width or {}
        ax.plot(numbers[1:], self.gaps, drawstyle="steps-mid", color="0.4", label="gap before it")
        for name, label, marker in (("waiting", "mean wait", "o"), ("idle", "mean idle time", "s")):
            style = {"label": label, "marker": marker, "markersize": 3, "half_width": widths.get(name)}
            plotting.draw(ax, numbers, getattr(self, name), exact=self.method == "exact", **style)
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax
