"""The problem of a known number of customers who come one after another, and its result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.common.ties import inclusive
from qlib.distributions import Law
from qlib.distributions.coercion import as_laws, is_law

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_CUSTOMERS = 1_000_000
MAX_MOMENT = 20


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FiniteQueue:
    """M customers, served first come, first served. The first arrives at time 0, to an empty system.

    All gaps and service times are independent (Sections 3 and 4).

    Parameters
    ----------
    gaps
        The times between arrivals: one law for all, or M - 1 laws. ``Deterministic(0)`` makes a batch.
    service
        One law for all, or M laws in the order of arrival.
    servers
        Identical servers, who share one line.
    customers
        M; needed only if neither `gaps` nor `service` is a list.
    """

    gaps: tuple[Law, ...]
    service: tuple[Law, ...]
    servers: int
    customers: int
    evidence: ClassVar[Performance | None] = None
    """On a queue from `staff`, the result on which the decision rests, with its `method` and `half_width`."""

    def __init__(self, gaps: Any, service: Any, servers: int = 1, customers: int | None = None) -> None:
        between, work = as_laws("gaps", gaps), as_laws("service", service)
        if not work:
            raise ValueError("service must hold one law per customer, got none")
        if customers is None:
            if is_law(gaps) and is_law(service):
                raise ValueError("customers is needed with single laws; or give one service law per customer")
            customers = len(between) + 1 if is_law(service) else len(work)
        count = checks.integer("customers", customers, 1)
        if count > MAX_CUSTOMERS:
            raise OutOfReach(f"customers={count:,} is above the limit of {MAX_CUSTOMERS:,}; use steady_state")
        if not is_law(service) and len(work) != count:
            raise ValueError(
                f"service holds {len(work)} laws but customers={count}; give one each, or a single law"
            )
        if not is_law(gaps) and len(between) != count - 1:
            raise ValueError(
                f"gaps holds {len(between)} laws, but {count} customers need {count - 1}, as the first "
                "arrives at time 0; give that many, or a single law"
            )
        self.__dict__.update(
            gaps=between * (count - 1) if is_law(gaps) else between,
            service=work * count if is_law(service) else work,
            servers=checks.integer("servers", servers, 1),
            customers=count,
        )

    def with_servers(self, servers: int) -> FiniteQueue:
        """The same customers, with this many servers."""
        return FiniteQueue(self.gaps, self.service, servers)

    def __repr__(self) -> str:
        def shown(laws: tuple[Law, ...]) -> str:
            return repr(laws[0]) if len(set(laws)) == 1 else f"<{len(laws)} laws>"

        sizes = f"servers={self.servers}, customers={self.customers}"
        return f"FiniteQueue({shown(self.gaps)}, {shown(self.service)}, {sizes})"


def means(laws: Sequence[Law]) -> Array:
    return np.array([law.mean for law in laws], float)


class Distributions(ABC):
    """What a method knows beyond means. `index` counts customers from 0; None is one picked at random."""

    atoms = True
    """Whether a wait above 0 can have a probability of its own, so that ties matter."""

    @abstractmethod
    def found(self, index: int) -> Array:
        """The probabilities of finding 0, 1, ..., `index` others."""

    @abstractmethod
    def survival(self, times: Array, index: int | None) -> Array:
        """P(wait > t) at rising, finite times of at least 0."""

    @abstractmethod
    def quantile(self, levels: Array, index: int | None) -> Array: ...

    @abstractmethod
    def moment(self, order: int, index: int | None) -> float: ...

    @abstractmethod
    def makespan_cdf(self, times: Array) -> Array:
        """P(makespan <= t) at rising, finite times of at least 0."""


def with_ties(limit: Any, work: float) -> Any:
    """A limit on the wait, raised past the rounding of a clock that has run through all the `work`."""
    return inclusive(limit, max(work, 0.0) / 100)


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Result):
    """The measures of Sections 3 and 4, in the time unit of the laws. A wait ends when service starts.

    Single numbers about waits belong to a customer picked at random. Arrays hold one entry per customer.
    The argument `customer` counts from 1, as the paper and `to_frame` do.
    """

    method: str
    mean_wait: float
    wait_variance: float
    delay_probability: float
    time_in_system: float
    """Wait plus service; for the fluid method, the area E^F(Y) of Section 6."""
    makespan: float
    """Mean time of the last departure."""
    idle_time: float
    """Mean idle time up to the last departure, summed over the servers."""
    utilisation: float
    """Mean work / (servers * mean makespan)."""
    arrival_time: float
    """Mean time from 0 to a customer's arrival: the paper's offline wait."""
    waiting: Array
    waiting_variances: Array
    delay_probabilities: Array
    mean_found: Array
    """Mean number of others present, waiting or in service, on arrival; NaN by the two-moment method."""
    arrival_times: Array
    _distributions: Distributions
    error: float = 0.0
    """The estimated absolute error of `waiting` from quadrature over gaps; 0 without quadrature."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths by name. Those of wait_cdf and makespan_cdf are functions."""

    def found(self, customer: int) -> Array:
        """The paper's p[m, i]: the probability that customer m finds i others, for i from 0 to m - 1."""
        return np.clip(self._distributions.found(self._index(customer)), 0.0, 1.0)

    def wait_cdf(self, t: ArrayLike, customer: int | None = None) -> Any:
        """P(wait <= t), for that customer or for one picked at random."""
        times, index = checks.floats("t", t), None if customer is None else self._index(customer)
        result = np.where(times < 0, 0.0, 1.0)
        inside = (times >= 0) & (times < np.inf)
        if inside.any():
            rising, position = np.unique(times[inside], return_inverse=True)
            if self._distributions.atoms:
                rising = with_ties(rising, (self.time_in_system - self.mean_wait) * len(self.waiting))
            survival = np.minimum.accumulate(np.clip(self._distributions.survival(rising, index), 0.0, 1.0))
            result[inside] = 1 - survival[position]
        return result[()]

    def wait_quantile(self, p: ArrayLike, customer: int | None = None) -> Any:
        """The least wait t with P(wait <= t) >= p."""
        levels, index = checks.probabilities("p", p), None if customer is None else self._index(customer)
        return self._distributions.quantile(levels.ravel(), index).reshape(levels.shape)[()]

    def wait_moment(self, k: int, customer: int | None = None) -> float:
        """E[wait^k], for that customer or for one picked at random."""
        order = checks.integer("k", k, 0, MAX_MOMENT)
        index = None if customer is None else self._index(customer)
        return float(self._distributions.moment(order, index)) if order else 1.0

    def makespan_cdf(self, t: ArrayLike) -> Any:
        """P(the last customer has left by time t). `solve` needs phase-type or fixed gaps for this."""
        times = checks.floats("t", t)
        result, inside = np.where(times < 0, 0.0, 1.0), (times >= 0) & (times < np.inf)
        rising, position = np.unique(times[inside], return_inverse=True)
        result[inside] = np.maximum.accumulate(np.clip(self._distributions.makespan_cdf(rising), 0, 1))[
            position
        ]
        return result[()]

    def _index(self, customer: int) -> int:
        return checks.integer("customer", customer, 1, len(self.waiting)) - 1

    def to_frame(self) -> pd.DataFrame:
        """One row per customer."""
        import pandas as pd

        names = ("arrival_times", "mean_found", "delay_probabilities", "waiting", "waiting_variances")
        index = pd.RangeIndex(1, len(self.waiting) + 1, name="customer")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each customer's mean wait."""
        ax = plotting.axes(ax, "customer, in order of arrival", "mean wait (unit of the laws)")
        style = {"label": self.method, "half_width": (self.half_width or {}).get("waiting")}
        numbers = np.arange(1, len(self.waiting) + 1)
        plotting.draw(ax, numbers, self.waiting, exact=self.method == "exact", **style)
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax
