"""How fast must the server be?"""

import dataclasses
import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from qlib import AccuracyWarning
from qlib.common import checks
from qlib.iid_arrivals.model import IIDArrivalQueue, Workload
from qlib.iid_arrivals.solver import solve

SPEED_PRECISION = 0.005
"""The speed returned meets the target, and one slower by this share does not."""
SPEED_RANGE = 1024
"""The search stays within this factor of the queue's own speed."""


def required_speed(
    queue: IIDArrivalQueue,
    times: ArrayLike,
    wait: float,
    service_level: float | None = None,
    *,
    tolerance: float = 1e-2,
) -> float:
    """The least constant speed at which the mean wait is at most `wait` at each of `times`.

    With a `service_level`, the chance of waiting at most `wait` must reach that level instead. The wait is
    that of a customer who comes at the time and joins. `tolerance` is passed to `solve`, whose true error is
    usually far smaller. The answer is 0 if even a server `SPEED_RANGE` times slower meets the target.

    >>> from qlib.distributions import Deterministic
    >>> rush = IIDArrivalQueue(10, Deterministic(0), Deterministic(3))
    >>> round(required_speed(rush, times=0, wait=15), 1)
    2.0
    """
    from scipy.optimize import brentq

    checks.instance("queue", queue, IIDArrivalQueue)
    asked, wait = checks.vector("times", times), checks.positive("wait", wait)
    level = None if service_level is None else checks.number("service_level", service_level, 1e-3, 1 - 1e-6)
    if len(queue.speed) > 1:
        raise ValueError(f"required_speed finds one speed for all day, got speed={queue.speed}; give one")
    tried: dict[float, tuple[float, list[warnings.WarningMessage]]] = {}

    def shortfall(logarithm: float) -> float:
        if logarithm not in tried:
            faster = dataclasses.replace(queue, speed=queue.speed * math.exp(logarithm))
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                tried[logarithm] = _shortfall(solve(faster, asked, tolerance=tolerance), wait, level), caught
        return tried[logarithm][0]

    # Halving or doubling from the present speed brackets the answer.
    edge, stride = 0.0, math.log(2) * (1 if shortfall(0.0) > 0 else -1)
    while (shortfall(edge + stride) > 0) == (stride > 0):
        edge += stride
        if abs(edge) >= math.log(SPEED_RANGE) - 1e-9:
            if stride < 0:
                return 0.0
            raise ValueError(f"wait={wait:g} needs over {SPEED_RANGE} times the speed; check its unit")
    brentq(shortfall, edge, edge + stride, xtol=SPEED_PRECISION / 2)
    best = min(logarithm for logarithm, (missing, _) in tried.items() if missing <= 0)
    for warning in tried[best][1]:  # only the answer's own accuracy matters
        checks.warn(str(warning.message), warning.category)
    return float(queue.speed[0] * math.exp(best))


def _shortfall(result: Workload, wait: float, level: float | None) -> float:
    """Above 0 if the target is missed; a logarithm, as that is nearly linear in the speed's."""
    if level is None:
        ratio = result.mean_workload.max() / result._queue.speed[0] / wait
    else:
        ratio = (1 - result.wait_cdf(wait).min()) / (1 - level)
    return float(np.log(max(ratio, 1e-12)))
