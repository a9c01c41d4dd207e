"""The problem: a queue whose arrivals, servers, service and patience change over a day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType, fit_phase_type
from qlib.distributions.coercion import as_laws

if TYPE_CHECKING:
    from qlib.time_varying.model.summary import Summary

MAX_SERVERS = 1_000_000
MAX_POOL = 1_000_000_000
MIN_ARRIVAL_SCV = 0.01
"""An arrival process this regular already takes 100 phases."""
TIE = 1e-11
"""Moments closer than this share of the horizon are the same moment: 0.1 + 0.2 is not before 0.3."""
MAX_VOLUME_SCV = 4.0


class Unsettled(checks.Unstable):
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
        Without `patience` nobody abandons. A phase-type service keeps the number of its phase into the next
        epoch; while the law in force has fewer phases than that, it runs as that law's last phase. Patience
        keeps the shape of the law in force at the arrival.
    arrival_scv
        The SCV of the gaps between arrivals, which follow the paper's fit (2)-(11); 1 is Poisson. The
        gap under way keeps its phase, as a service does.
    max_queue
        The most customers who can wait; None is an unlimited room.
    volume_scv
        How much busier or quieter one day is than another, beyond the chance of single arrivals: the variance
        of a day's rate over its squared mean, so 0.01 is a standard deviation of 10%. Each day draws one
        quantile, and every epoch's rate is multiplied by that quantile of the gamma law with mean 1 and the
        epoch's SCV. `qlib.data.estimate_volume_scv` finds it from recorded days.
    initial_customers
        The number present at time 0. Their service and their patience start afresh.
    customers
        A fixed pool: exactly this many come, each at an independent time whose density is proportional to
        `arrival_rates`. The queue's `arrival_rates` are then scaled to bring that many on average. They come
        on top of `initial_customers`.
    """

    horizon: float
    arrival_rates: Array
    servers: NDArray[np.int64]
    service: tuple[Law, ...]
    patience: tuple[Law, ...] | None
    arrival_scv: Array
    max_queue: int | None
    volume_scv: Array
    initial_customers: int
    customers: int | None

    def __init__(
        self,
        horizon: float,
        arrival_rates: ArrayLike,
        servers: ArrayLike,
        service: Any,
        patience: Any = None,
        arrival_scv: ArrayLike = 1.0,
        max_queue: int | None = None,
        volume_scv: ArrayLike = 0.0,
        initial_customers: int = 0,
        customers: int | None = None,
    ) -> None:
        self.__dict__.update(
            horizon=checks.positive("horizon", horizon),
            arrival_rates=checks.vector("arrival_rates", arrival_rates),
            servers=_roster(servers),
            service=_durations("service", service),
            patience=None if patience is None else _durations("patience", patience),
            arrival_scv=checks.vector("arrival_scv", arrival_scv, MIN_ARRIVAL_SCV),
            max_queue=None if max_queue is None else checks.integer("max_queue", max_queue),
            volume_scv=checks.vector("volume_scv", volume_scv, 0, MAX_VOLUME_SCV),
            initial_customers=checks.integer("initial_customers", initial_customers, 0, MAX_SERVERS),
            customers=None if customers is None else checks.integer("customers", customers, 1, MAX_POOL),
        )
        if self.customers is not None:
            self.__dict__["arrival_rates"] = self._pool_rates(self.customers)

    @property
    def server_time(self) -> float:
        """Servers times their time on duty, over the horizon; overtime is not counted."""
        return float(self.servers.mean() * self.horizon)

    @property
    def evidence(self) -> Summary | None:
        """On a queue that `staff` returns: what its roster delivers, and by which method that was found."""
        return self.__dict__.get("_evidence")

    def with_servers(self, servers: ArrayLike) -> TimeVaryingQueue:
        """The same queue under another roster."""
        return replace(self, servers=servers)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        def laws(listed: tuple[Law, ...] | None) -> str:
            return repr(listed and listed[0]) if len(listed or ()) <= 1 else f"<{len(listed or ())} laws>"

        return (
            f"TimeVaryingQueue(horizon={self.horizon:g}, arrival_rates=<{len(self.arrival_rates)}, mean "
            f"{self.arrival_rates.mean():.4g}>, servers={self.servers.tolist()}, "
            f"service={laws(self.service)}, patience={laws(self.patience)}"
            + ("" if self.customers is None else f", customers={self.customers}")
            + ")"
        )

    @cached_property
    def _gap_laws(self) -> tuple[PhaseType, ...]:
        """The gap between arrivals at rate 1, for each entry of `arrival_scv`."""
        fits = {scv: fit_phase_type(1.0, scv, "creemers") for scv in set(self.arrival_scv)}
        return equally_many_phases([fits[scv] for scv in self.arrival_scv])

    def _pool_rates(self, customers: int) -> Array:
        """`arrival_rates`, scaled to bring `customers` on average. What a pool cannot have is refused."""
        for name, usual in (("arrival_scv", 1), ("volume_scv", 0)):
            if ((given := getattr(self, name)) != usual).any():
                raise ValueError(
                    f"{name} must be {usual} with {customers=}, got {given[given != usual][0]:g}: exactly "
                    f"that many come, each at an independent time; leave out {name} or customers"
                )
        if not (mean := self.arrival_rates.mean() * self.horizon):
            raise ValueError(f"arrival_rates must not all be 0, as they say when the {customers=} come")
        scale = 1.0 if abs(mean - customers) < 1e-13 * customers else customers / mean
        return checks.vector("arrival_rates", self.arrival_rates * scale)

    def _times(self, times: ArrayLike) -> Array:
        checked = checks.vector("times", times)
        if checked.max() > self.horizon * (1 + TIE):
            raise ValueError(
                f"times must not pass horizon={self.horizon:g}, got {checked.max():g}; "
                "lengthen the horizon, and the lists with it"
            )
        return np.minimum(checked, self.horizon)

    def _require_a_start(self, periodic: bool) -> None:
        """Refuse customers at time 0 who find no room, or whom a repeating day would have forgotten."""
        if periodic and self.customers is not None:
            raise ValueError(
                f"customers={self.customers} needs periodic=False: a fixed pool comes on one day"
            )
        if periodic and self.initial_customers:
            raise ValueError(
                f"initial_customers={self.initial_customers} needs periodic=False: a day that repeats starts "
                "with whoever the day before left"
            )
        if self.max_queue is not None and self.initial_customers > self.servers[0] + self.max_queue:
            raise ValueError(
                f"initial_customers={self.initial_customers} do not fit: the first {self.servers[0]} servers "
                f"and max_queue={self.max_queue} hold {self.servers[0] + self.max_queue}"
            )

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


def volume_factors(scores: Array, scv: Array) -> Array:
    """The factors [day, epoch] on the rates of days whose quantiles are these standard normal `scores`.

    >>> volume_factors(np.array([-1.0, 1.0]), np.array([0, 0.01])).round(3).tolist()
    [[1.0, 0.9], [1.0, 1.1]]
    """
    distinct, position = np.unique(scv, return_inverse=True)
    varying, factors = distinct > 1e-12, np.ones((len(scores), len(distinct)))
    shapes = 1 / distinct[varying]
    factors[:, varying] = special.gammaincinv(shapes, special.ndtr(np.minimum(scores, 8))[:, None]) / shapes
    return factors[:, position]


def epoch_means(values: ArrayLike, parts: int) -> Array:
    """The time average of evenly spaced epochs over each of `parts` even parts of the horizon."""
    given = np.asarray(values, float)
    integral = np.append(0.0, np.cumsum(given)) / len(given)
    at_edges = np.interp(np.arange(parts + 1) / parts, np.arange(len(given) + 1) / len(given), integral)
    return np.maximum(np.diff(at_edges) * parts, 0.0)


def equally_many_phases(laws: Sequence[PhaseType]) -> tuple[PhaseType, ...]:
    """The same `laws`, each with as many phases as the longest, so that a duration can keep its phase.

    A phase that is added behaves as the law's last one. Only a duration from an earlier epoch is ever in it.

    >>> equally_many_phases([fit_phase_type(2, 1), fit_phase_type(1, 0.5)])[0].generator.tolist()
    [[-0.5, 0.0], [0.0, -0.5]]
    """
    most, longer = max((law.phases for law in laws), default=0), {}
    for law in set(laws):
        if added := most - law.phases:
            generator = np.pad(law.generator, (0, added))
            generator[-added:, : law.phases - 1] = law.generator[-1, :-1]
            generator[-added:, -added:] = np.diag(np.full(added, law.generator[-1, -1]))
            longer[law] = PhaseType(np.pad(law.initial, (0, added)), generator)
    return tuple(longer.get(law, law) for law in laws)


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
