"""The queue with i.i.d. arrival times, and its result."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.distributions import Law
from qlib.distributions.coercion import as_law, is_law

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_CUSTOMERS = 1_000_000

MEASURES = ("mean_workload", "workload_variance", "empty_probability")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class IIDArrivalQueue:
    """One server, and a pool of customers who each draw an arrival time from the same law.

    Parameters
    ----------
    customers
        The size of the pool, m in the paper.
    arrival_time
        The law of one customer's arrival time, counted from 0: the day profile.
    service
        The law of the work that a customer brings, as a time at speed 1.
    initial_workload
        The work present at time 0 (Section 3).
    poisson_rate, poisson_service
        An extra Poisson stream whose customers always join (Section 4); `service` is the default law.
    balking_rate
        A pool customer who finds workload w joins with probability exp(-balking_rate w) (Section 6).
    joining
        In place of `balking_rate`: any function from an array of workloads to joining probabilities.
    retrial_rate
        A customer who balks tries again after an exponential time with this rate, until joining.
    speed, speed_changes
        The work done per unit of time: one number, or one more than there are times in `speed_changes`.
        A speed of 0 is a pause; the last speed holds for ever.
    """

    customers: int
    arrival_time: Law
    service: Law
    initial_workload: float
    poisson_rate: float
    poisson_service: Law
    balking_rate: float
    joining: Callable[[Array], Any] | None
    retrial_rate: float
    speed: Array
    speed_changes: Array

    def __init__(
        self,
        customers: int,
        arrival_time: Any,
        service: Any,
        initial_workload: float = 0.0,
        poisson_rate: float = 0.0,
        poisson_service: Any = None,
        balking_rate: float = 0.0,
        *,
        joining: Callable[[Array], Any] | None = None,
        retrial_rate: float = 0.0,
        speed: ArrayLike = 1.0,
        speed_changes: ArrayLike = (),
    ) -> None:
        law = as_law("service", service)
        self.__dict__.update(
            customers=checks.integer("customers", customers, 0, MAX_CUSTOMERS),
            arrival_time=as_law("arrival_time", arrival_time),
            service=law,
            initial_workload=checks.number("initial_workload", initial_workload),
            poisson_rate=checks.number("poisson_rate", poisson_rate),
            poisson_service=law if poisson_service is None else as_law("poisson_service", poisson_service),
            balking_rate=checks.number("balking_rate", balking_rate),
            joining=joining,
            retrial_rate=checks.number("retrial_rate", retrial_rate),
            speed=checks.vector("speed", speed),
            speed_changes=checks.vector("speed_changes", speed_changes, empty=True),
        )
        self._check_speed()
        self._check_balking()

    def _check_speed(self) -> None:
        speed, changes = self.speed, self.speed_changes
        if len(changes) != len(speed) - 1:
            raise ValueError(
                f"speed holds {len(speed)} values, so speed_changes must hold the {len(speed) - 1} times "
                f"between them, got {len(changes)}"
            )
        if (np.diff(changes, prepend=0.0) <= 0).any():
            raise ValueError(f"speed_changes must be above 0 and each above the last, got {changes}")
        if not speed[-1]:
            raise ValueError(f"speed must end above 0, got {speed}; add a change after your last time")

    def _check_balking(self) -> None:
        if self.joining is not None:
            if not callable(self.joining) or is_law(self.joining):
                raise TypeError(
                    "joining must be a function of the workload, such as lambda w: w < 10 or law.survival, "
                    f"got {reprlib.repr(self.joining)}"
                )
            if self.balking_rate:
                raise ValueError(f"give joining or balking_rate={self.balking_rate:g}, not both")
            self._joins(self._scale * np.array([0.0, 1.0, 10.0]))
        if self.retrial_rate and not self._balks:
            raise ValueError(
                f"retrial_rate={self.retrial_rate:g} has no effect as nobody balks; "
                "give balking_rate or joining"
            )

    def __repr__(self) -> str:
        shown = [f"{self.customers}, {self.arrival_time!r}, {self.service!r}"]
        unused = {"poisson_service": not self.poisson_rate, "speed": self._unit_speed}
        for field in fields(self)[3:]:
            value = getattr(self, field.name)
            value = value.tolist() if isinstance(value, np.ndarray) else value
            if value and not unused.get(field.name):
                shown.append(f"{field.name}={'<function>' if callable(value) else repr(value)}")
        return f"IIDArrivalQueue({', '.join(shown)})"

    @property
    def _balks(self) -> bool:
        return bool(self.balking_rate) or self.joining is not None

    @property
    def _unit_speed(self) -> bool:
        return bool((self.speed == 1).all())

    @cached_property
    def _services(self) -> tuple[Law, ...]:
        """The service laws that can occur."""
        return (self.service,) * bool(self.customers) + (self.poisson_service,) * bool(self.poisson_rate)

    @cached_property
    def _scale(self) -> float:
        """A typical amount of work: the unit of tolerances."""
        means = [law.mean for law in self._services]
        return max(means, default=0.0) or self.initial_workload or self.arrival_time.mean or 1.0

    def _joins(self, workloads: Array) -> Array:
        """The probability of joining at each workload."""
        if self.joining is None:
            return np.exp(-self.balking_rate * workloads)
        # Three services of 0.1 must meet a threshold of 0.3, whatever the rounding.
        workloads = _decimal(workloads, workloads)
        try:
            given = self.joining(workloads.copy())
        except (TypeError, ValueError):  # written for one number at a time
            given = np.vectorize(self.joining, otypes=[float])(workloads)
        chances = np.broadcast_to(np.asarray(given, float), workloads.shape)
        bad = ~((chances >= 0) & (chances <= 1))
        if bad.any():
            raise ValueError(
                f"joining must return probabilities in [0, 1], got {chances[bad][0]:g} "
                f"at workload {workloads[bad][0]:g}"
            )
        return chances

    def _warn_of_ties(self, workloads: Array) -> None:
        """Warn if customers find a workload at which `joining` jumps, and rounding decides the side."""
        odd = workloads[np.isnan(_decimal(workloads, np.nan))]
        if self.joining is None or not len(odd):
            return
        jumps = np.abs(self._joins(odd * (1 + 1e-12)) - self._joins(odd * (1 - 1e-12))) > 1e-6
        if jumps.any():
            checks.warn(
                f"customers find a workload of exactly {odd[jumps].min():.6g}, where joining jumps, so "
                "rounding decides whether they join; move the threshold a little to the side that you mean"
            )

    def _capacity(self, times: Array) -> Array:
        """The work that the server could have done by each time."""
        starts = np.append(0.0, self.speed_changes)
        done = np.append(0.0, np.cumsum(self.speed[:-1] * np.diff(starts)))
        period = np.searchsorted(self.speed_changes, times, side="right")
        return done[period] + self.speed[period] * (times - starts[period])


def _decimal(values: Array, otherwise: Any) -> Array:
    """The decimal of 12 digits that each value is but for rounding, or `otherwise` where there is none."""
    shift = 10.0 ** (11 - np.floor(np.log10(np.maximum(values, 1e-200))))
    decimal = np.round(values * shift) / shift
    return np.where(np.abs(decimal - values) <= 3e-14 * values, decimal, otherwise)


class Distribution(Protocol):
    """The law of the workload at each time, however it was obtained."""

    @property
    def error(self) -> Array: ...

    def cdf(self, row: int, workloads: Array) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False)
class Workload(Result):
    """The work in the system at each time, in the order in which the times were given.

    At speed 1 the workload is the wait of a customer who comes at that time.
    """

    method: str
    """"exact", "transform" or "lattice", as asked, or "simulation"."""
    algorithm: str
    """What ran: "transform", "lattice" or "simulation"."""
    times: Array
    mean_workload: Array
    workload_variance: Array
    empty_probability: Array
    _queue: IIDArrivalQueue
    _distribution: Distribution
    error: float = 0.0
    """The largest of `errors`."""
    errors: dict[str, Array] | None = None
    """From `solve`: estimated absolute errors of the three arrays above, by name and time."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths by name. Those of workload_cdf and wait_cdf are functions."""
    _tolerance: float = np.inf

    @property
    def cdf_error(self) -> Array:
        """Per time, the largest estimated error (or 95% half-width) of `workload_cdf` and `wait_cdf`."""
        return self._distribution.error

    def workload_cdf(self, x: ArrayLike) -> Array:
        """P(workload <= x), with one row per time followed by the shape of `x`."""
        levels = checks.floats("x", x)
        return self._cdf([levels] * len(self.times))

    def wait_cdf(self, w: ArrayLike) -> Array:
        """P(the work present is done within `w`): the wait of a customer who comes at each time.

        At speed 1 this is `workload_cdf`. One row per time, followed by the shape of `w`.
        """
        waits, capacity = checks.floats("w", w), self._queue._capacity
        if self._queue._unit_speed:
            return self.workload_cdf(waits)
        levels = [capacity(time + np.maximum(waits, 0.0)) - capacity(time) for time in self.times]
        return self._cdf([np.where(waits < 0, -1.0, x) for x in levels])

    def wait_quantile(self, p: ArrayLike) -> Array:
        """The least wait w with ``wait_cdf(w) >= p``. One row per time, followed by the shape of `p`.

        It is as accurate as the distribution function: a level within `cdf_error` of 1 warns, and 1 gives
        infinity.
        """
        levels = checks.probabilities("p", p)
        waits = np.array([np.where(levels > empty, np.inf, 0.0) for empty in self.empty_probability])
        for row, empty in enumerate(self.empty_probability):
            if (inside := (levels > empty) & (levels < 1)).any():
                waits[row, inside] = self._quantiles(row, levels[inside])
        self.wait_cdf(waits.max(where=np.isfinite(waits), initial=0.0))  # warns if it misses the tolerance
        return waits

    def _quantiles(self, row: int, levels: Array) -> Array:
        """By bisection, below the bound that Cantelli's inequality gives."""
        queue, time, error = self._queue, self.times[row], self.cdf_error[row]
        # A simulation's error is about 1 / sqrt(runs), and it needs ten runs beyond the level.
        if 1 - levels.max() < (10 * error**2 if self.half_width else error):
            checks.warn(f"p={levels.max():.12g} lies too far out for the distribution's accuracy; lower it")
        most = self.mean_workload[row] + np.sqrt(self.workload_variance[row] / (1 - levels)) + queue._scale
        low, high = 0 * levels, queue.speed_changes.max(initial=0.0) + most / queue.speed[-1]
        for _ in range(60):
            middle = (low + high) / 2
            met = (
                self._distribution.cdf(row, queue._capacity(time + middle) - queue._capacity(time)) >= levels
            )
            low, high = np.where(met, low, middle), np.where(met, middle, high)
        return high

    def _cdf(self, levels: list[Array]) -> Array:
        """The distribution function at each time's own `levels`."""
        rows, error = [], 0.0
        for row, (x, empty) in enumerate(zip(levels, self.empty_probability, strict=True)):
            rows.append(np.select([x < 0, x == 0], [0.0, empty], 1.0))
            if (inside := (x > 0) & (x < np.inf)).any():
                rows[-1][inside] = np.clip(self._distribution.cdf(row, x[inside]), empty, 1.0)
                error = max(error, self.cdf_error[row])
        if error > self._tolerance:
            checks.warn(
                f"the distribution function may be off by up to {error:.0e} beside its jumps and kinks, not "
                f"the tolerance {self._tolerance:.0e}; see the result's cdf_error, or check with simulate"
            )
        return np.array(rows)

    def to_frame(self) -> pd.DataFrame:
        """One row per time."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in MEASURES}
        return pd.DataFrame(columns, pd.Index(self.times, name="time"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The mean workload over time, within a band of one standard deviation."""
        ax = plotting.axes(ax, "time $t$ (unit of the laws)", "workload $W(t)$ (same unit)")
        order = np.argsort(self.times)
        times, mean = self.times[order], self.mean_workload[order]
        spread = np.sqrt(self.workload_variance[order])
        widths = self.half_width["mean_workload"][order] if self.half_width else None
        markers: dict[str, Any] = {"marker": "o", "markersize": 3} if len(times) < 10 else {}
        plotting.draw(ax, times, mean, half_width=widths, label=f"mean ({self.method})", **markers)
        band = np.maximum(mean - spread, 0.0), mean + spread
        ax.fill_between(times, *band, color="0.6", alpha=0.25, linewidth=0, label="± one standard deviation")
        ax.legend()
        return ax


def relative_errors(queue: IIDArrivalQueue, values: Array, errors: Array) -> Array:
    """Per time, the largest error in the units of `tolerance`; the rows are `MEASURES`."""
    units = [queue._scale, max(queue._scale**2, values[1].max()), 1.0]
    return (errors.T / units).max(axis=1)
