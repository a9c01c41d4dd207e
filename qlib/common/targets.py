"""What the decisions of all models share: the checks of a target, and "exact, or else simulate"."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from qlib import OutOfReach
from qlib.common import checks

Exact = TypeVar("Exact")
Simulated = TypeVar("Simulated")

FEWEST_MISSES = 10
"""A simulation can judge a limit on a share only if that share of its customers is at least this many."""


def share(name: str, value: Any, low: float = 0.0, high: float = 1.0) -> float:
    """A target that is a share of the customers or of the time, from `low` to `high`."""
    result = checks.number(name, value, -math.inf)
    if not 0 <= result <= 1:
        below = "below" if high < 1 else "at most"
        raise ValueError(
            f"{name} must be {below} 1 and at least 0, got {result:g}; it is a fraction, so write 80% as 0.8"
        )
    if not low <= result <= high:
        bound = f"at least {low:g}" if result < low else f"below 1, and at most {high:.15g}"
        raise ValueError(f"{name}={result:.15g} leaves no room for chance; it must be {bound}")
    return result


def level(service_level: Any, low: float = 0.0, high: float = 1 - 1e-12) -> float:
    """A service level: the share of the customers who must start service in time."""
    return share("service_level", service_level, low, high)


def service_target(wait: Any, service_level: Any) -> tuple[float, float] | None:
    """The checked target P(a customer's wait <= `wait`) >= `service_level`, or None if neither is given."""
    if (wait is None) != (service_level is None):
        raise ValueError(
            "wait and service_level go together, as in wait=20 / 60, service_level=0.8; "
            f"got {wait=} and {service_level=}"
        )
    return None if wait is None else (checks.number("wait", wait), level(service_level))


def exact_or_simulated(exact: Callable[[], Exact], simulated: Callable[[], Simulated]) -> Exact | Simulated:
    """The exact answer, or the simulated one if the exact method refuses. Any other error is passed on."""
    try:
        return exact()
    except OutOfReach:
        pass
    return simulated()


def require_resolution(name: str, limit: float, customers: float, remedy: str) -> None:
    """Refuse the target `name` if so few of the simulated `customers` may miss it that chance would decide.

    `limit` is the share that may miss it, such as 0.2 for a service level of 0.8.
    """
    if limit * customers < FEWEST_MISSES:
        raise OutOfReach(
            f"{name} lets a share of {limit:.3g} miss, which is finer than a simulation of {customers:,.0f} "
            f"customers can tell; that needs {FEWEST_MISSES / limit:.2g} of them or more; {remedy}"
        )
