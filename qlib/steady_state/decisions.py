"""The fewest or cheapest servers for some targets, and the most arrivals that given servers can take."""

import dataclasses
import math
from typing import Any

import numpy as np

from qlib.common import checks
from qlib.common.targets import exact_or_simulated, require_resolution, service_target, share
from qlib.common.ties import TIE
from qlib.distributions import Exponential
from qlib.numerics.search import fewest
from qlib.steady_state.model import MAX_SERVERS, SteadyQueue, SteadyState
from qlib.steady_state.simulation import estimates
from qlib.steady_state.solver import by_formula

_MEASURES = {
    "mean_wait": "mean_wait",
    "max_abandonment": "abandonment_probability",
    "max_blocking": "blocking_probability",
    "max_utilisation": "utilisation",
    "time_in_system": "time_in_system",
}
_TIMES = ("mean_wait", "time_in_system")


def staff(
    queue: SteadyQueue,
    wait: float | None = None,
    service_level: float | None = None,
    *,
    mean_wait: float | None = None,
    max_abandonment: float | None = None,
    max_blocking: float | None = None,
    max_utilisation: float | None = None,
    time_in_system: float | None = None,
    server_cost: float | None = None,
    wait_cost: float | None = None,
    customers: int | None = None,
    seed: int = 0,
) -> SteadyQueue:
    """`queue` with the fewest servers that meet every target given. Its own number of servers is ignored.

    Where `solve` has no quick exact answer, the candidates are simulated with the same random numbers, and a
    warning gives the intervals. The returned queue's `evidence` holds its measures in either case.

    Parameters
    ----------
    wait, service_level
        At least this share of all who arrive is answered within `wait`.
    mean_wait
        The longest mean wait of the answered.
    max_abandonment, max_blocking
        The largest shares of all who arrive that may give up, and that may be blocked.
    max_utilisation
        The largest share of the time that a server may be busy.
    time_in_system
        The longest mean stay of the answered: their wait and their service together.
    server_cost, wait_cost
        What a server costs, and what a waiting customer costs, each per unit of time. With them the answer is
        the cheapest number of servers that meets the targets, and no target is needed.
    customers, seed
        As for `simulate`, if candidates are simulated. By default a run has a million customers, or five
        million from a load of 500 on. A target that fewer than ten of them may miss is refused.

    Examples
    --------
    >>> staff(SteadyQueue(10, Exponential(1), max_queue=0), max_blocking=0.02).servers
    17
    >>> staff(SteadyQueue(66, Exponential(2 / 60)), server_cost=9, wait_cost=18).servers
    4
    """
    checks.instance("queue", queue, SteadyQueue)
    limits = mean_wait, max_abandonment, max_blocking, max_utilisation, time_in_system
    costs = _costs(server_cost, wait_cost)
    targets = _Targets(queue, wait, service_level, *limits, needed=not costs)
    load, least = queue.offered_load, math.floor(queue._lasting_load) + 1
    # With so many servers nobody waits, to all digits.
    most = min(math.ceil(load / (max_utilisation or 1) + 40 * math.sqrt(load)) + 200, MAX_SERVERS)
    if least > most:
        raise ValueError(
            f"an offered load of {load:.3g} needs more than the limit of {MAX_SERVERS:,} servers; check that "
            "arrival_rate and service share one unit of time"
        )

    def search(queue: SteadyQueue, guess: int) -> tuple[int, "_Judge"]:
        judge = _Judge(targets, customers, seed)

        def enough(count: int) -> bool:
            return judge.excess(queue.with_servers(count)) <= 0

        if _crowds_attract(queue):  # then more servers can lose more customers, so every number is tried
            return next(filter(enough, range(least, most + 1)), most + 1), judge
        return (fewest(enough, guess, least, most) if targets.limits else least), judge

    guess = math.ceil(load + math.sqrt(load) / 2)
    if queue.service.scv != 1 and targets.limits:
        guess = search(dataclasses.replace(queue, service=Exponential(queue.service.mean), gaps=None), guess)[
            0
        ]
    servers, judge = search(queue, guess)
    if servers > most:
        reached = targets.describe(judge.measure(queue.with_servers(most)))
        raise ValueError(f"no number of servers up to {most:,} meets the targets: that many give {reached}")
    if costs:
        servers = _cheapest(queue, judge, *costs, servers, min(max(guess, servers), most), most)
    chosen = queue.with_servers(servers)
    judge.report(chosen, f"servers={servers:,}", queue.with_servers(servers - 1) if servers > least else None)
    chosen.__dict__["evidence"] = judge.measure(chosen)
    return chosen


def capacity(
    queue: SteadyQueue,
    wait: float | None = None,
    service_level: float | None = None,
    *,
    mean_wait: float | None = None,
    max_abandonment: float | None = None,
    max_blocking: float | None = None,
    max_utilisation: float | None = None,
    time_in_system: float | None = None,
    customers: int | None = None,
    seed: int = 0,
) -> float:
    """The highest arrival rate at which `queue`'s servers meet the targets, which are those of `staff`.

    The targets hold at every lower rate too, and the queue's own rate is ignored. The answer is infinite if
    they hold however many arrive, as a mean wait may with a small waiting room.

    Examples
    --------
    >>> round(60 * capacity(SteadyQueue(0, Exponential(5), servers=10), 20 / 60, 0.8), 3)  # per hour
    85.562
    """
    from scipy.optimize import brentq

    checks.instance("queue", queue, SteadyQueue)
    limits = mean_wait, max_abandonment, max_blocking, max_utilisation, time_in_system
    judge = _Judge(_Targets(queue, wait, service_level, *limits), customers, seed)

    def excess(rate: float) -> float:
        return judge.excess(queue.with_arrival_rate(rate))

    if excess(0.0) > 0:
        reached = judge.targets.describe(judge.measure(queue.with_arrival_rate(0.0)))
        raise ValueError(f"no arrival rate meets the targets: even an empty system gives {reached}")
    full = queue.servers / queue.service.mean / (queue.population or 1)

    def crossing(low: float, high: float) -> float:
        excess((low + high) / 2)  # this shows whether the trials are simulated
        brentq(excess, low, high, xtol=1e-300, rtol=1e-3 if judge.simulated else 1e-11, disp=False)
        return max(rate for (rate, _), over in judge.tried.items() if over <= 0 and rate < high)

    low, high = 0.0, full
    while excess(high) <= 0 and high <= 1e6 * full:
        low, high = high, high * max(2.0, high / full)
    rate = crossing(low, high) if excess(high) > 0 else math.inf
    # Once arrivals are blocked, the share that gives up can fall again, so a lower rate may miss its limit.
    # The number who give up never falls. So if the share is a fraction f of the limit, all is well down to f
    # times the rate. Where crowds attract, nothing is known, and the rates are tried in steps of a tenth.
    probe, attract = min(rate, high), _crowds_attract(queue)
    humped = max_abandonment and queue.patience and not queue.with_arrival_rate(full)._everybody_joins
    while (humped or attract) and probe > 1e-6 * full:
        lost = judge.measure(queue.with_arrival_rate(probe)).abandonment_probability
        probe *= 0.9 if attract else min(lost / (max_abandonment or 1), 0.98 if judge.simulated else 0.999)
        if excess(probe) > 0:
            probe = rate = crossing(0.0, probe)
    if rate < math.inf:
        judge.report(queue.with_arrival_rate(rate), f"arrival_rate={rate:.4g}")
    return rate


def _crowds_attract(queue: SteadyQueue) -> bool:
    """Whether the chance of joining rises somewhere with the number present."""
    if queue.joining is None:
        return False
    return bool((np.diff(queue.with_arrival_rate(1.0)._arrivals(1024)[1]) > 0).any())


def _costs(server_cost: Any, wait_cost: Any) -> tuple[float, float] | None:
    per_server = None if server_cost is None else checks.positive("server_cost", server_cost)
    per_customer = None if wait_cost is None else checks.number("wait_cost", wait_cost)
    if per_server is None and per_customer is None:
        return None
    if per_server is None or per_customer is None:
        raise ValueError(f"server_cost and wait_cost go together, got {server_cost=} and {wait_cost=}")
    return per_server, per_customer


def _cheapest(
    queue: SteadyQueue,
    judge: "_Judge",
    server_cost: float,
    wait_cost: float,
    least: int,
    guess: int,
    most: int,
) -> int:
    """The cheapest allowed number of servers from `least` to `most`, by branch and bound.

    The cost need not be convex. But more servers never lengthen the queue, so no number in a range costs less
    than the range's fewest servers together with its shortest queue.
    """

    def waiting(count: int) -> float:
        return judge.measure(queue.with_servers(count)).mean_queue

    def cost(count: int) -> tuple[float, int]:
        allowed = judge.excess(queue.with_servers(count)) <= 0
        return (server_cost * count + wait_cost * waiting(count) if allowed else math.inf), count

    best, ranges = cost(guess), [(least, guess - 1, guess), (guess + 1, most, 0)]
    while ranges:
        low, high, above = ranges.pop()
        if low > high or server_cost * low + (wait_cost * waiting(above) if above else 0.0) > best[0]:
            continue
        # With nothing known above, go up in doubling strides: many servers make a trial dear.
        middle = (low + high) // 2 if above else min(2 * low - guess - 1, high)
        best = min(best, cost(middle))
        ranges += [(low, middle - 1, middle), (middle + 1, high, above)]
    return best[1]


class _Targets:
    """Upper limits, by the name of the argument. That of the service level is on the share not in time."""

    def __init__(
        self, queue: SteadyQueue, wait: Any, service_level: Any, *limits: float | None, needed: bool = True
    ) -> None:
        target = service_target(wait, service_level)
        self.wait, self.limits = (target[0], {"service_level": 1 - target[1]}) if target else (0.0, {})
        for name, value in zip(_MEASURES, limits, strict=True):
            if value is not None:
                self.limits[name] = (
                    checks.number(name, value) if name in _TIMES else share(name, value, 1e-12)
                )
        if self.limits.get("mean_wait") == 0:
            raise ValueError("mean_wait=0 leaves no room for chance; allow a small margin")
        if self.limits.get("time_in_system", math.inf) <= queue.service.mean:
            raise ValueError(
                f"time_in_system must be above the mean service, {queue.service.mean:g}, got {limits[-1]:g}"
            )
        if needed and not self.limits:
            raise ValueError(f"give a target: wait with service_level, or one of {', '.join(_MEASURES)}")

    def excess(self, result: SteadyState) -> float:
        """By what share the worst measure exceeds its limit; 0 or less if all are met."""
        ratios = (self._value(result, name) / limit for name, limit in self.limits.items())
        return max(ratios, default=0.0) - 1 - TIE

    def describe(self, result: SteadyState) -> str:
        parts = []
        for name in self.limits or ["mean_wait"]:
            measure, value = _MEASURES.get(name, name), self._value(result, name)
            width = (result.half_width or {}).get(measure)
            if name == "service_level":
                value, width = 1 - value, width and width(self.wait)
            parts.append(f"{measure}={value:.4g}" + ("" if width is None else f" ± {width:.2g}"))
        return ", ".join(parts)

    def _value(self, result: SteadyState, name: str) -> float:
        return getattr(result, _MEASURES[name]) if name in _MEASURES else 1 - result.service_level(self.wait)


class _Judge:
    """Holds the candidates of one search against the targets, and remembers what it found."""

    def __init__(self, targets: _Targets, customers: int | None, seed: int) -> None:
        self.targets, self.simulated, self._seed = targets, False, checks.integer("seed", seed)
        bounds = estimates.MIN_CUSTOMERS, estimates.MAX_CUSTOMERS
        self._length = None if customers is None else checks.integer("customers", customers, *bounds)
        self.tried: dict[tuple[float, int], float] = {}
        self._results: dict[tuple[float, int], SteadyState] = {}

    def measure(self, queue: SteadyQueue) -> SteadyState:
        key = queue.arrival_rate, queue.servers
        if key not in self._results:
            self._results[key] = exact_or_simulated(lambda: by_formula(queue), lambda: self._simulate(queue))
        return self._results[key]

    def excess(self, queue: SteadyQueue) -> float:
        key = queue.arrival_rate, queue.servers
        if key not in self.tried:
            stable = queue._lasting_load < queue.servers
            self.tried[key] = min(self.targets.excess(self.measure(queue)), 10.0) if stable else 10.0
        return self.tried[key]

    def report(self, queue: SteadyQueue, answer: str, fewer: SteadyQueue | None = None) -> None:
        """Warn if the answer rests on simulation, or on customers who leave unserved."""
        result, limits = self.measure(queue), self.targets.limits
        other = fewer and self.measure(fewer)
        laws = f"service={queue.service!r}" + f" and gaps={queue.gaps!r}" * bool(queue._gaps)
        if result.half_width or (other and other.half_width):
            checks.warn(
                f"no quick formula covers {laws} here, so {answer} was found by "
                f"simulation: it gives {self.targets.describe(result)}"
                + (f", and one server fewer {self.targets.describe(other)}" if other else "")
            )
        if result.half_width:
            estimates.warn_if_short(queue, result, self._customers(queue))
        for name in ("max_abandonment", "max_blocking"):
            lost = getattr(result, _MEASURES[name])
            if lost > 0.2 and not {name, "service_level"} & set(limits):
                checks.warn(
                    f"{answer} meets the targets only because {lost:.0%} of the customers leave unserved; "
                    f"add {name} or a service_level",
                    UserWarning,
                )

    def _simulate(self, queue: SteadyQueue) -> SteadyState:
        self.simulated, customers = True, self._customers(queue)
        for name in self.targets.limits.keys() - {*_TIMES, "max_utilisation"}:
            remedy = (
                f"ease it, raise customers (up to {estimates.MAX_CUSTOMERS:.0e}), or use exponential laws"
            )
            require_resolution(name, self.targets.limits[name], customers, remedy)
        return estimates.run(queue, customers, self._seed)

    def _customers(self, queue: SteadyQueue) -> int:
        return self._length or (10**6 if queue.offered_load < 500 else 5 * 10**6)
