"""Staffing by Erlang C, interval by interval: the usual rule, and the search's first guess."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, targets
from qlib.common.checks import Array
from qlib.numerics.erlang import erlang_c
from qlib.numerics.search import fewest
from qlib.time_varying.model import MAX_SERVERS, TIE, TimeVaryingQueue, epoch_means

MAX_SERVICE_LEVEL = 1 - 1e-6
"""Closer to 1 than this, the solvers' own error would decide."""


def erlang_c_staff(
    queue: TimeVaryingQueue,
    wait: float,
    service_level: float,
    min_servers: ArrayLike = 1,
    max_utilisation: float | None = None,
) -> TimeVaryingQueue:
    """`queue` with the servers that each staffing interval would need as a stationary M/M/s queue.

    This uses only the interval's mean arrival rate and mean service time. It ignores abandonment, the other
    laws, the variation between days and whatever one interval leaves to the next. An interval gets more
    where `min_servers` or `max_utilisation` ask for it.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(60, [100 / 30, 0], [0, 0], Exponential(3))
    >>> erlang_c_staff(queue, wait=20 / 60, service_level=0.8).servers.tolist()
    [14, 1]
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    wait, service_level = checks.number("wait", wait), checked_level(service_level)
    rates = epoch_means(queue.arrival_rates, len(queue.servers))
    means = epoch_means([law.mean for law in queue.service], len(queue.servers))
    roster = [
        _fewest(rate * mean, wait / mean, service_level) for rate, mean in zip(rates, means, strict=True)
    ]
    cap = 1.0 if max_utilisation is None else targets.share("max_utilisation", max_utilisation, 1e-6)
    needs = np.maximum(roster, np.ceil(rates * means / cap - 1e-9)) * (rates > TIE * rates.max())
    return queue.with_servers(np.maximum(needs, checked_min_servers(queue, min_servers)))


def checked_min_servers(queue: TimeVaryingQueue, min_servers: Any) -> Array:
    """`min_servers` for each staffing interval."""
    given = [min_servers] * len(queue.servers) if np.ndim(min_servers) == 0 else min_servers
    if len(given) != len(queue.servers):
        raise ValueError(f"min_servers must be one number or {len(queue.servers)}, got {len(given)}")
    return np.array([checks.integer("min_servers", own, 0, MAX_SERVERS) for own in given], float)


def checked_level(service_level: float) -> float:
    """A service level that asks something, and that a roster can reach."""
    return targets.level(service_level, 1e-9, MAX_SERVICE_LEVEL)


def require_modest(load: float) -> None:
    """Refuse an offered load that points to a wrong unit."""
    if load > MAX_SERVERS / 2:
        raise OutOfReach(
            f"an offered load of {load:.3g} is above the limit of {MAX_SERVERS // 2:,}; "
            "check that arrival_rates and service share one unit"
        )


def _fewest(load: float, wait: float, level: float) -> int:
    """The least s with C(s, load) exp(-(s - load) wait) <= 1 - `level`; `wait` is in mean services."""
    require_modest(load)

    def enough(servers: int) -> bool:
        return erlang_c(servers, load / servers) * math.exp((load - servers) * wait) <= 1 - level

    return fewest(enough, math.ceil(load + math.sqrt(load)), math.floor(load * (1 + TIE)) + 1)
