"""A queue that has run for so long that it has forgotten its start, and the measures that describe it."""

from __future__ import annotations

import dataclasses
import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Exponential, Law
from qlib.distributions.coercion import as_law, is_law

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_SERVERS = 1_000_000
MAX_STATES = 4_000_000
"""Of the numbers of customers present for which a probability is kept."""


def is_exponential(law: Law) -> bool:
    """Whether `law` has a single phase."""
    if isinstance(law, Exponential):
        return True
    phases = law.as_phase_type() if abs(law.scv - 1) < 1e-9 else None
    return phases is not None and phases.phases == 1


@dataclass(frozen=True, eq=False, init=False)
class SteadyQueue:
    """A steady stream of arrivals at identical servers, with one line that is served in order of arrival.

    Parameters
    ----------
    arrival_rate
        Arrivals per unit of time. With a `population`, this is the rate of each member who is not present.
    service
        The law of a service time.
    patience
        The law of the time after which a waiting customer gives up (abandons). By default nobody does.
    max_queue
        The places to wait, not counting the servers. An arrival who finds them taken is blocked.
    population
        The number of customers that exist, such as machines that break down. By default it has no end.
    joining
        A function from the number of customers present to the chance that an arrival joins, such as
        ``lambda n: 1 / (n + 1)``. One who does not join (balks) counts as blocked.
    gaps
        The law of the time between two arrivals. Only its shape counts: it is rescaled to the mean
        1 / `arrival_rate`. By default it is exponential, so that arrivals are Poisson.
    """

    arrival_rate: float
    service: Law
    servers: int
    patience: Law | None
    max_queue: int | None
    population: int | None
    joining: Callable[[int], float] | None
    gaps: Law | None
    evidence: SteadyState | None = dataclasses.field(default=None, init=False, repr=False)
    """On a queue from `staff`: the result on which the decision rests."""

    def __init__(
        self,
        arrival_rate: float,
        service: Any,
        servers: int = 1,
        patience: Any = None,
        max_queue: int | None = None,
        population: int | None = None,
        joining: Callable[[int], float] | None = None,
        gaps: Any = None,
    ) -> None:
        if joining is not None and (not callable(joining) or is_law(joining)):
            raise TypeError(
                "joining must be a function of the number present, such as lambda n: 1 / (n + 1), "
                f"got {reprlib.repr(joining)}"
            )
        self.__dict__.update(
            arrival_rate=checks.number("arrival_rate", arrival_rate),
            service=as_law("service", service),
            servers=checks.integer("servers", servers, 1, MAX_SERVERS),
            patience=None if patience is None else as_law("patience", patience),
            max_queue=None if max_queue is None else checks.integer("max_queue", max_queue),
            population=None if population is None else checks.integer("population", population, 1),
            joining=joining,
            gaps=None if gaps is None else as_law("gaps", gaps),
        )
        if self.gaps is not None and population is not None:
            raise ValueError(
                f"gaps and population do not go together, got gaps={self.gaps!r} and {population=}: each "
                "member of a population comes after an exponential time of their own; leave one of them out"
            )
        if self.gaps is not None and self.gaps.mean == 0:
            raise ValueError(f"gaps must have a mean above 0, got {self.gaps!r}")
        if self.service.mean == 0:
            raise ValueError(f"service must have a mean above 0, got {self.service!r}")
        if self.offered_load > 1e15:
            raise ValueError(
                f"arrival_rate and service give an offered load of {self.offered_load:.3g}, above the limit "
                "of 1e15; check that they share one unit of time"
            )

    @property
    def offered_load(self) -> float:
        """The mean number of busy servers if there were a server for everybody, and nobody balked."""
        load = self.arrival_rate * self.service.mean
        return load if self.population is None else self.population * load / (1 + load)

    def with_servers(self, servers: int) -> SteadyQueue:
        """The same queue with this many servers."""
        return dataclasses.replace(self, servers=servers)

    def with_arrival_rate(self, arrival_rate: float) -> SteadyQueue:
        """The same queue with this arrival rate."""
        return dataclasses.replace(self, arrival_rate=arrival_rate)

    @property
    def _gaps(self) -> Law | None:
        """The law of the gaps, or None if arrivals are Poisson."""
        return None if self.gaps is None or is_exponential(self.gaps) or not self.arrival_rate else self.gaps

    @property
    def _most_present(self) -> float:
        room = math.inf if self.max_queue is None else self.servers + self.max_queue
        return min(room, self.population or math.inf) if self.arrival_rate else 0

    @property
    def _everybody_joins(self) -> bool:
        """Whether customers join at one rate, however many are present."""
        return self._most_present == math.inf and self.joining is None

    @property
    def _lasting_load(self) -> float:
        """The load that keeps coming when the queue is very long. The servers must exceed it."""
        if self.patience is not None or self._most_present < math.inf:
            return 0.0
        # Rates such as 0.3 + 0.6 + 0.1 come to just below 1, and are meant to be 1.
        return self.offered_load * (1 + 1e-14) * (_far_chance(self.joining) if self.joining else 1.0)

    def _check_stable(self) -> None:
        if (load := self._lasting_load) >= self.servers:
            raise checks.Unstable(
                f"the queue is unstable: an offered load of {load:.6g} needs at least "
                f"{math.floor(load) + 1:,} servers, got servers={self.servers:,}; add servers (staff finds "
                "how many), give patience or max_queue, or check that arrival_rate and service share one unit"
            )

    def _arrivals(self, states: int) -> tuple[Array, Array]:
        """With n = 0, 1, ... present: the arrival rate as a multiple of `arrival_rate`, and the chance of
        joining. They stop after `states` entries, or at the first n at which nobody joins."""
        states = int(min(states, self._most_present + 1))
        chances = np.ones(states) if self.joining is None else _chances(self.joining, states)
        present: Array = np.arange(len(chances), dtype=float)
        if self.max_queue is not None and present[-1] == self.servers + self.max_queue:
            chances[-1] = 0.0
        return np.ones(len(present)) if self.population is None else np.subtract(
            self.population, present
        ), chances


def _chances(joining: Callable[[int], float], states: int) -> Array:
    chances: list[float] = []
    for present in range(states):
        try:
            chance = _chance(joining, present)
        except OverflowError:
            if not chances or chances[-1] > 1e-20:
                raise ValueError(
                    f"joining({present}) overflows; write it so that it cannot, as with scipy.special.expit"
                ) from None
            chance = 0.0
        # No load makes up for such a chance, and a formula that goes on falling would soon overflow.
        chances.append(chance if chance > 1e-100 else 0.0)
        if not chances[-1]:
            break
    return np.array(chances)


def _chance(joining: Callable[[int], float], present: int) -> float:
    value = joining(present)
    return checks.number(
        f"joining({present})", float(value) if isinstance(value, bool | np.bool_) else value, 0, 1
    )


def _far_chance(joining: Callable[[int], float]) -> float:
    """The chance of joining a queue of a million, or 0 if the queue can never grow so long."""
    chances = _chances(joining, 1024)
    for present in 2 ** np.arange(10, 21) if chances[-1] else ():
        try:
            chances[-1] = _chance(joining, int(present))
        except (ValueError, OverflowError, IndexError):  # a formula such as 1 - n / 5000, used beyond its end
            return 0.0
        if not chances[-1]:
            break
    return float(chances[-1])


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(Result):
    """Long-run measures, in the queue's time unit.

    All who arrive are *offered*. Each of them is *answered* (starts service), *abandons*, or is *blocked*.
    Probabilities are shares of the offered customers, except for `probabilities`, which are shares of time.
    Only with Poisson arrivals do customers find what holds over time.
    """

    method: str
    mean_present: float
    """The mean number of customers waiting or in service."""
    mean_queue: float
    """The mean number waiting."""
    mean_wait: float
    """Of the answered: the average speed of answer."""
    time_in_system: float
    """Of the answered: the mean wait and the mean service together."""
    delay_probability: float
    """The share of arrivals who find no server free, whether they then stay or not."""
    blocking_probability: float
    """The share who find the waiting room full, or balk."""
    abandonment_probability: float
    utilisation: float
    """The share of the time that a server is busy."""
    throughput: float
    """Customers answered per unit of time."""
    _probabilities: Callable[[], Array]
    _within: Callable[[Array], tuple[Array, Array]]
    """For a flat array of times of at least 0: the `service_level` and the `wait_cdf`."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths by name. Those of service_level and wait_cdf are functions."""
    error: float = 0.0
    """The estimated relative error of a numerical method; 0 for a formula, and for a simulation."""

    @cached_property
    def probabilities(self) -> Array:
        """Entry n is the share of the time with n customers present. A negligible tail is left off."""
        result = self._probabilities()
        if (missing := 1 - result.sum()) > 1e-8:
            checks.warn(
                f"probabilities stops at {len(result) - 1:,} customers, and more are present with "
                f"probability {missing:.2g}; the other measures include those states"
            )
        result.setflags(write=False)
        return result

    def service_level(self, wait: ArrayLike, of: str = "offered") -> Any:
        """The customers answered within `wait`, as a share of the ``"offered"`` or of the ``"answered"``."""
        level = self._at("wait", wait, 0)
        if checks.choice("of", of, ("offered", "answered")) == "offered":
            return level
        answered = self._at("wait", math.inf, 0)
        return level / answered if answered else level * 0.0 + 1.0

    def wait_cdf(self, t: ArrayLike) -> Any:
        """P(wait <= t) for a customer who joins and never gives up."""
        return self._at("t", t, 1)

    def wait_quantile(self, p: ArrayLike) -> Any:
        """The least t at which `wait_cdf` reaches p."""
        from scipy.optimize import brentq

        def quantile(level: float) -> float:
            if level <= self.wait_cdf(0):
                return 0.0
            if level == 1 and not self.half_width:
                return math.inf
            low, high = 0.0, max(self.mean_wait, 1e-3 * self.time_in_system) or 1.0
            while self.wait_cdf(high) < level - 1e-15:
                low, high = high, 2 * high
            # Where the function is flat at this level, as that of a simulation can be, the least t counts.
            return brentq(lambda t: self.wait_cdf(t) - level + 2e-15, low, high, xtol=1e-300, rtol=1e-11)

        result = np.vectorize(quantile, otypes=[float])(checks.probabilities("p", p))
        return result if result.ndim else float(result)

    def _at(self, name: str, t: ArrayLike, part: int) -> Any:
        times = checks.floats(name, t)
        values = self._within(np.minimum(np.maximum(times.ravel(), 0.0), 1e200))[part]
        result = np.minimum(np.maximum(values, 0.0), 1.0).reshape(times.shape) * (times >= 0)
        return result if result.ndim else float(result)

    def to_frame(self) -> pd.DataFrame:
        """One row for each number of customers present."""
        import pandas as pd

        columns = {"probability": self.probabilities}
        if self.half_width:
            columns["probability_half_width"] = self.half_width["probabilities"]
        return pd.DataFrame(columns, pd.RangeIndex(len(self.probabilities), name="present"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The share of the time with each number of customers present."""
        ax = plotting.axes(ax, "customers present, n", "share of the time")
        seen = np.flatnonzero(self.probabilities > 1e-3 * self.probabilities.max())
        present = np.arange(seen[0], seen[-1] + 1)
        width = self.half_width["probabilities"][present] if self.half_width else None
        style: dict[str, Any] = {"marker": "o", "markersize": 3} if len(present) < 80 else {}
        exact = self.method == "exact"
        plotting.draw(ax, present, self.probabilities[present], exact=exact, half_width=width, **style)
        ax.set_ylim(bottom=0)
        ax.locator_params(axis="x", integer=True)
        return ax
