"""The fewest servers, and the least upgrading, that meet targets per class (Section 7.2).

Each number of servers is tried with the exact solver where that takes the queue as it is. Where it would fit
a law, or refuses the size, the queue is simulated, with the same arrivals and services for every trial.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qlib.common import checks, progress
from qlib.common.targets import FEWEST_MISSES, exact_or_simulated, level, require_resolution
from qlib.distributions import Exponential
from qlib.numerics.search import fewest
from qlib.priority.model import MAX_SERVERS, PriorityQueue, Waits
from qlib.priority.simulation.estimates import LEAST_SHARE, MAX_CUSTOMERS, MIN_CUSTOMERS, memory_of, simulate
from qlib.priority.solver import METHODS, solve

MIN_UPGRADE_STEP = 1e-4


def staff(
    queue: PriorityQueue,
    wait: Any = None,
    service_level: Any = None,
    *,
    mean_wait: Any = None,
    upgrade_step: float | None = 0.01,
    method: str = "exact",
    **options: Any,
) -> PriorityQueue:
    """`queue` with the fewest servers that meet every target, and the least upgrade probability that does.

    A target is one number for all classes, or a list with a number or None for each. The queue's own
    servers and upgrade probability are ignored, and its `promote_after` is kept. The result's `evidence`
    holds the waits that it achieves.

    Parameters
    ----------
    wait, service_level
        P(a customer's wait <= `wait`) must be at least `service_level`.
    mean_wait
        The mean wait must be at most this.
    upgrade_step
        Upgrade probabilities are multiples of this, or 1. None keeps strict priorities.
    method, options
        As for `solve`, or ``"simulation"``. By default, a queue that `solve` cannot take exactly is
        simulated, with a warning that gives the intervals. The options `customers` and `seed` are those of
        `simulate`. By default a run has a million customers or more, as the load requires, and is repeated
        eight times as long if a target lies within its interval.

    Examples
    --------
    >>> from qlib.distributions import Erlang
    >>> queue = PriorityQueue([0.2358, 1.3363], servers=4, service=Erlang(5, mean=2.3662))
    >>> staff(queue, wait=[3, None], service_level=0.999, mean_wait=[None, 3.5]).servers
    5
    >>> eased = staff(queue, mean_wait=[1, 5])
    >>> eased.servers, eased.upgrade_probability
    (4, 0.37)
    """
    checks.instance("queue", queue, PriorityQueue)
    targets = _Targets(len(queue.arrival_rates), wait, service_level, mean_wait)
    step = None if upgrade_step is None else checks.number("upgrade_step", upgrade_step, MIN_UPGRADE_STEP, 1)
    checks.choice("method", method, (*METHODS, "simulation"))
    customers, seed = options.pop("customers", None), checks.integer("seed", options.pop("seed", 0))
    if customers is not None:
        customers = checks.integer("customers", customers, MIN_CUSTOMERS, MAX_CUSTOMERS)
    if options and method in ("exact", "simulation"):  # solve refuses those that need an approximation
        solve(PriorityQueue([0.0], 1, Exponential(1)), **options)
    phase_type = all(law.as_phase_type() is not None for law in queue._laws)
    if queue._fewest_servers > MAX_SERVERS:
        replace(queue, servers=MAX_SERVERS)._require_stable()

    def exactly(trial: PriorityQueue) -> Waits:
        targets.measures(waits := solve(trial))  # a distribution may be refused only when it is asked for
        return waits

    def simulated(trial: PriorityQueue) -> Waits:
        shares = np.maximum(trial.arrival_rates / trial.arrival_rates.sum(), LEAST_SHARE)
        rarest = min((limit * shares[k] for k, time, limit in targets.rows if time is not None), default=1.0)
        length = customers or int(np.clip(max(1000 * memory_of(trial), 2 * FEWEST_MISSES / rarest), 1e6, 1e7))
        require_resolution("service_level", rarest, length, "raise customers, or use phase-type service")
        waits = simulate(trial, length, seed)
        return simulate(trial, 8 * length, seed) if not customers and targets.in_doubt(waits) else waits

    def judge(trial: PriorityQueue) -> Waits:
        if method not in ("exact", "simulation"):
            return solve(trial, method, **options)
        if method == "exact" and (phase_type or trial.servers == 1):
            return exact_or_simulated(lambda: exactly(trial), lambda: simulated(trial))
        return simulated(trial)

    @cache
    def outcome(servers: int, probability: float) -> tuple[Waits, list[warnings.WarningMessage]]:
        say(f"{servers:,} servers, with {probability:.0%} upgraded")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return judge(replace(queue, servers=servers, upgrade_probability=probability)), caught

    def upgrading(servers: int) -> float | None:
        return _least_upgrade(lambda probability: outcome(servers, probability)[0], targets, step)

    with progress.task("Staffing") as say:
        # Strides grow slowly, since each extra server makes the exact solver dearer.
        least = int(queue._fewest_servers)
        servers = fewest(lambda count: upgrading(count) is not None, least, least, growth=1.2)
    best = replace(queue, servers=servers, upgrade_probability=upgrading(servers) or 0.0)
    waits, caught = outcome(servers, best.upgrade_probability)
    best.__dict__["evidence"] = waits
    for warning in caught:  # those of the other trials do not concern the answer
        checks.warn(str(warning.message), warning.category)
    if waits.half_width and method == "exact":
        checks.warn(
            f"solve cannot take this queue exactly, so servers={servers:,} rests on simulation: "
            f"{targets.describe(waits)}"
        )
    return best


class _Targets:
    """Limits on expectations: of a class's wait (time None), or of its being later than a time."""

    def __init__(self, classes: int, wait: Any, service_level: Any, mean_wait: Any) -> None:
        means, times = _per_class("mean_wait", mean_wait, classes), _per_class("wait", wait, classes)
        levels = _per_class("service_level", service_level, classes)
        if 0 in means.values():
            raise ValueError(f"mean_wait must be above 0, got {mean_wait!r}; some customers always wait")
        levels = {k: level(value) for k, value in levels.items()}
        unpaired = (times.keys() - levels.keys() and np.ndim(wait)) or (times and not levels)
        if unpaired or (levels.keys() - times.keys() and np.ndim(service_level)) or (levels and not times):
            raise ValueError(
                f"wait and service_level go together, class by class, got {wait=} and {service_level=}"
            )
        self.rows: list[tuple[int, float | None, float]] = [(k, None, limit) for k, limit in means.items()]
        self.rows += [(k, time, 1 - levels[k]) for k, time in times.items() if k in levels]
        if not self.rows:
            raise ValueError("there is no target; give mean_wait, or wait and service_level")

    def measures(self, waits: Waits) -> list[float]:
        """What each row limits."""
        return [_expectation(waits, index, time) for index, time, _ in self.rows]

    def in_doubt(self, waits: Waits) -> bool:
        """Whether a simulation neither meets every target nor misses one by more than its interval."""
        surplus = np.subtract(self.measures(waits), [limit for _, _, limit in self.rows])
        widths = np.array(self._half_widths(waits))
        return bool((surplus <= widths).all() and (surplus > -widths)[np.isfinite(widths)].any())

    def describe(self, waits: Waits) -> str:
        """The simulated measures in words."""
        parts = [
            f"class {index + 1} waits {value:.4g} ± {width:.2g} on average"
            if time is None
            else f"class {index + 1} starts within {time:g} with chance {1 - value:.5g} ± {width:.2g}"
            for (index, time, _), value, width in zip(
                self.rows, self.measures(waits), self._half_widths(waits), strict=True
            )
        ]
        return "; ".join(parts)

    def _half_widths(self, waits: Waits) -> list[float]:
        widths = waits.half_width or {}
        return [
            (widths["mean_wait"] if time is None else widths["wait_cdf"](time))[k] for k, time, _ in self.rows
        ]


def _per_class(name: str, given: Any, classes: int) -> dict[int, float]:
    """The targets that are set, by class. Infinity, like None, sets none."""
    values = list(given) if np.ndim(given) else [given] * classes
    if len(values) != classes:
        raise ValueError(
            f"{name} holds {len(values)} values for {classes} classes; give one number, or a number or None "
            "for each class"
        )
    return {k: checks.number(name, value) for k, value in enumerate(values) if value not in (None, math.inf)}


def _expectation(waits: Waits, index: int, time: float | None) -> float:
    if time is None:
        return float(waits.mean_wait[index])
    return float(waits.wait_probability[index] * waits._tails[index].survival(np.array(time / waits._unit)))


def _least_upgrade(solve_at: Callable[[float], Waits], targets: _Targets, step: float | None) -> float | None:
    """The least probability on the grid that meets all targets, if there is one.

    A percentile can first worsen and then improve with p, so bisection may miss it. But a class's measure
    is p first(p) + (1 - p) own(p), from the first line and its own, and both parts grow with p. Holding them
    at their present values thus gives a bound below which no p can succeed, and the search jumps there.
    """
    probability = 0.0
    while True:
        waits, needed = solve_at(probability), probability
        for index, time, limit in targets.rows:
            if (mixed := _expectation(waits, index, time)) <= limit:
                continue
            if step is None or probability == 1 or (first := _expectation(waits, 0, time)) > limit:
                return None
            own = (mixed - probability * first) / (1 - probability)
            needed = max(needed, (own - limit) / (own - first))
        if step is None or needed == probability:
            return probability
        steps = max(math.ceil(needed / step - 1e-9), round(probability / step) + 1)
        probability = min(round(steps * step, 12), 1.0)
