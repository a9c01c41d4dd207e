"""The priority queue and its result.

A *class* is a kind of customer, with its own arrival rate and perhaps its own law of service. A *line* is a
place in the order of priority. Class k waits in line k, except for those who are upgraded to the first line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Law
from qlib.distributions.coercion import as_laws, is_law
from qlib.numerics.tails import Tail

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_CLASSES = 100
MAX_SERVERS = 1_000_000


@dataclass(frozen=True, eq=False, init=False)
class PriorityQueue:
    """Poisson classes that share servers. A free server takes the longest waiting of the highest class.

    The queue may be unstable, so that `staff` can start from any number of servers; `solve` refuses it.

    Parameters
    ----------
    arrival_rates
        One rate per class; the first class is the highest. A class of rate 0 gets the wait that a single
        customer of that class would have.
    service
        One law for all, or a list with a law per class. An upgraded customer keeps the law of its own class.
    upgrade_probability
        The chance that a customer of any other class queues as one of the first (Section 7.2). Results stay
        by the customer's own class. At 1 the queue is first come, first served.
    preemptive
        Whether an arrival takes the server of a lower class, if none is free. The latest to have come of the
        lowest class in service then goes back to the head of its line, and later resumes where it stopped.
    promote_after
        For two classes without preemption: a customer of the second who has waited this long joins the end of
        the first class's line, and still counts as second class. At 0 the queue is first come, first served.
    """

    arrival_rates: Array
    servers: int
    service: Any
    upgrade_probability: float
    preemptive: bool
    promote_after: float | None
    evidence: ClassVar[Waits | None] = None
    """On a queue from `staff`: the waits on which the decision rests, with their method and any intervals."""

    def __init__(
        self,
        arrival_rates: ArrayLike,
        servers: int,
        service: Any,
        upgrade_probability: float = 0.0,
        preemptive: bool = False,
        promote_after: float | None = None,
    ) -> None:
        rates = checks.vector("arrival_rates", arrival_rates)
        if len(rates) > MAX_CLASSES:
            raise OutOfReach(
                f"arrival_rates holds {len(rates):,} classes, above the limit of {MAX_CLASSES}; merge "
                "neighbouring classes, which leaves the waits of the others unchanged"
            )
        laws = as_laws("service", service)
        if not is_law(service) and len(laws) != len(rates):
            raise ValueError(
                f"service holds {len(laws)} laws for {len(rates)} classes; give one law, or a list with one "
                "per class"
            )
        if empty := [law for law in laws if law.mean == 0]:
            raise ValueError(f"service must have a mean above 0, got {empty[0]!r}")
        check_switches(preemptive=preemptive)
        if promote_after is not None:
            promote_after = checks.number("promote_after", promote_after)
            if len(rates) != 2:
                raise ValueError(
                    f"promote_after={promote_after:g} needs two classes, got {len(rates)}; "
                    "merge classes, or use upgrade_probability"
                )
            if preemptive:
                raise ValueError(
                    f"promote_after={promote_after:g} needs preemptive=False; leave out one of the two"
                )
        self.__dict__.update(
            arrival_rates=rates,
            servers=checks.integer("servers", servers, 1, MAX_SERVERS),
            service=laws[0] if is_law(service) else laws,
            upgrade_probability=checks.number("upgrade_probability", upgrade_probability, 0, 1),
            preemptive=bool(preemptive),
            promote_after=promote_after,
        )

    def with_servers(self, servers: int) -> PriorityQueue:
        """The same queue with this many servers."""
        return replace(self, servers=servers)

    @property
    def offered_load(self) -> float:
        """The mean number of busy servers."""
        return sum(self.arrival_rates.tolist()) * self._mean_service

    @property
    def utilisation(self) -> float:
        """The offered load per server, ρ."""
        return self.offered_load / self.servers

    @property
    def _fewest_servers(self) -> float:
        # Rates such as 0.3, 0.6 and 0.1 sum to just below 1, and are meant to be 1.
        return float(np.floor(self.offered_load * (1 + 1e-14))) + 1

    def _require_stable(self) -> None:
        if self._fewest_servers > self.servers:
            raise checks.Unstable(
                f"the queue is unstable: arrival_rates and service give an offered load of "
                f"{self.offered_load:.6g}, or {self.utilisation:.6g} per server with servers={self.servers}; "
                f"it needs at least {self._fewest_servers:.10g} servers (or are the time units different?)"
            )

    @property
    def _laws(self) -> tuple[Law, ...]:
        """One per class."""
        return self.service if isinstance(self.service, tuple) else (self.service,) * len(self.arrival_rates)

    @cached_property
    def _shared_law(self) -> Law | None:
        """The law of all classes, if they have the same."""
        return self._laws[0] if len(set(self._laws)) == 1 else None

    @cached_property
    def _means(self) -> Array:
        return np.array([law.mean for law in self._laws])

    @cached_property
    def _mean_service(self) -> float:
        """Over all customers."""
        if self._shared_law is not None or not self.arrival_rates.any():
            return self._laws[0].mean
        return float(np.average(self._means, weights=self.arrival_rates / self.arrival_rates.max()))

    @property
    def _unit(self) -> float:
        """E[S] / c, in which solvers count time. With one law, a rate is then its load per server."""
        return self._mean_service / self.servers

    @property
    def _line_rates(self) -> Array:
        """Entry [line, class] is the rate at which that class joins that line."""
        rates = np.diag((1 - self.upgrade_probability) * self.arrival_rates)
        rates[0] += self.upgrade_probability * self.arrival_rates
        return rates

    @property
    def _loads(self) -> Array:
        """For each line, the load per server of that line and those above it."""
        own = np.cumsum(self.arrival_rates * (self._means / self._mean_service)) * self._unit
        return own + self.upgrade_probability * (own[-1] - own)


def check_switches(**switches: Any) -> None:
    """Refuse anything but True and False: the text "false" would count as true."""
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}")


class Lines(NamedTuple):
    """What a solver finds for each line, with time in units of E[S] / c."""

    method: str
    all_busy: float
    chances: Any
    """Of having to wait: one per line, or one for all."""
    tails: Sequence[Tail]
    """The law of the wait of those who wait."""
    interrupted: Any = 0.0
    """The mean time that a customer of the line's own class spends out of service after a first start."""
    error: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Waits(Result):
    """Steady-state waits before service, in the queue's time unit. Arrays have one entry per class.

    A wait ends when service first starts. With preemption, later interruptions count only in `time_in_system`
    and `mean_queue`.
    """

    method: str
    delay_probability: float
    """The chance of finding all servers busy, which is the same for every class."""
    conditional_mean: Array
    """E[CW]: the mean wait of those who wait."""
    conditional_second_moment: Array
    mean_wait: Array
    wait_probability: Array
    """The chance of waiting: `delay_probability`, or less for a class that can take a lower one's server."""
    time_in_system: Array
    """The mean time from arrival to departure."""
    mean_queue: Array
    """The mean number who are present and not in service."""
    _tails: tuple[Tail, ...]
    """The laws of the conditional waits, with time in multiples of `_unit`."""
    _unit: float
    error: float = 0.0
    """For the exact solver: the estimated relative error of the delay probability and the moments."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths by name. Those of wait_cdf and wait_quantile are functions."""

    def wait_cdf(self, t: ArrayLike) -> Array:
        """P(wait <= t), counting those who do not wait. The first axis is the class; the rest are t's."""
        times = checks.floats("t", t)
        late = np.array(
            [
                chance * tail.survival(times / self._unit)
                for chance, tail in zip(self.wait_probability, self._tails, strict=True)
            ]
        )
        return np.where(times < 0, 0.0, 1 - late)

    def wait_quantile(self, p: ArrayLike) -> Array:
        """The least t with P(wait <= t) >= p. The first axis is the class; the rest are p's."""
        levels = checks.probabilities("p", p)
        rows = [
            [tail.exceeded_by(late / chance) if late < chance else 0.0 for late in 1 - levels.ravel()]
            for chance, tail in zip(self.wait_probability, self._tails, strict=True)
        ]
        return np.reshape(rows, (len(rows), *levels.shape)) * self._unit

    def to_frame(self) -> pd.DataFrame:
        """One row per class, numbered from 1."""
        import pandas as pd

        columns = {}
        for name in ("mean_wait", "conditional_mean", "conditional_second_moment"):
            columns[name] = getattr(self, name)
            if self.half_width:
                columns[f"{name}_half_width"] = self.half_width[name]
        return pd.DataFrame(columns, pd.RangeIndex(1, len(self._tails) + 1, name="class"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each class's chance of waiting longer than t, on a log scale."""
        ax = plotting.axes(ax, "t (unit of the service law)", "P(wait > t)")
        times = np.linspace(0, 4 * self.conditional_mean.max() or 1.0, 25 if self.half_width else 201)
        widths = self.half_width["wait_cdf"](times) if self.half_width else [None] * len(self._tails)
        for index, late in enumerate(1 - self.wait_cdf(times)):
            style: dict[str, Any] = {"label": f"class {index + 1}", "marker": "os^Dv"[index % 5]}
            style["markevery"] = math.ceil(len(times) / 25)
            plotting.draw(ax, times, late, exact=self.method == "exact", half_width=widths[index], **style)
        if self.delay_probability > 1e-12:
            ax.set(yscale="log", ylim=(1e-3 * self.delay_probability, 1.5 * self.delay_probability))
        ax.legend()
        return ax
