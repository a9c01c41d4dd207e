"""The fewest servers, and the least upgrading, that meet targets per class (Section 7.2)."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qlib.common import checks
from qlib.priority.model import PriorityQueue, Waits
from qlib.priority.solver import solve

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
    servers and upgrade probability are ignored.

    Parameters
    ----------
    wait, service_level
        P(a customer's wait <= `wait`) must be at least `service_level`.
    mean_wait
        The mean wait must be at most this.
    upgrade_step
        Upgrade probabilities are multiples of this, or 1. None keeps strict priorities.
    method, options
        As for `solve`.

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

    def attempt(servers: int) -> PriorityQueue | None:
        def waits(probability: float) -> Waits:
            # Upgrading as a change of rates keeps those who are not upgraded apart.
            rates = (1 - probability) * queue.arrival_rates
            rates[0] += probability * queue.arrival_rates.sum()
            return solve(PriorityQueue(rates, servers, queue.service), method, **options)

        found = _least_upgrade(waits, targets, step)
        return None if found is None else replace(queue, servers=servers, upgrade_probability=found)

    # Strides grow slowly, since each extra server makes the exact solver dearer.
    failed = unstable = int(queue._fewest_servers) - 1
    while (best := attempt(servers := failed + 1 + (failed - unstable) // 4)) is None:
        failed = servers
    while best.servers > failed + 1:
        middle = (failed + best.servers) // 2
        smaller = attempt(middle)
        failed, best = (middle, best) if smaller is None else (failed, smaller)
    return best


class _Targets:
    """Limits on expectations: of a class's wait (time None), or of its being later than a time."""

    def __init__(self, classes: int, wait: Any, service_level: Any, mean_wait: Any) -> None:
        means, times = _per_class("mean_wait", mean_wait, classes), _per_class("wait", wait, classes)
        levels = _per_class("service_level", service_level, classes)
        if 0 in means.values():
            raise ValueError(f"mean_wait must be above 0, got {mean_wait!r}; some customers always wait")
        if any(level >= 1 for level in levels.values()):
            raise ValueError(
                f"service_level must be below 1, got {service_level!r}; give a fraction such as 0.999"
            )
        unpaired = (times.keys() - levels.keys() and np.ndim(wait)) or (times and not levels)
        if unpaired or (levels.keys() - times.keys() and np.ndim(service_level)) or (levels and not times):
            raise ValueError(
                f"wait and service_level go together, class by class, got {wait=} and {service_level=}"
            )
        self.rows: list[tuple[int, float | None, float]] = [(k, None, limit) for k, limit in means.items()]
        self.rows += [(k, time, 1 - levels[k]) for k, time in times.items() if k in levels]
        if not self.rows:
            raise ValueError("there is no target; give mean_wait, or wait and service_level")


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
    return waits.delay_probability * float(waits._tails[index].survival(np.array(time / waits._unit)))


def _least_upgrade(solve_at: Callable[[float], Waits], targets: _Targets, step: float | None) -> float | None:
    """The least probability on the grid that meets all targets, if there is one.

    A percentile can first worsen and then improve with p, so bisection may miss it. But a class's measure
    is p first(p) + (1 - p) own(p), and both parts grow with p. Holding them at their present values thus
    gives a bound below which no p can succeed, and the search jumps there.
    """
    probability = 0.0
    while True:
        waits, needed = solve_at(probability), probability
        for index, time, limit in targets.rows:
            own = _expectation(waits, index, time)
            if own <= limit:
                continue
            if step is None or (first := _expectation(waits, 0, time)) > limit:
                return None
            needed = max(needed, (own - limit) / (own - first))
        if step is None or needed == probability:
            return probability
        steps = max(math.ceil(needed / step - 1e-9), round(probability / step) + 1)
        probability = min(round(steps * step, 12), 1.0)
