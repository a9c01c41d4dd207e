"""How fast must the server be? A search over speeds, each of which is solved for the whole day."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import AccuracyWarning, OutOfReach
from qlib.common import checks, targets
from qlib.common.checks import Array
from qlib.iid_arrivals.exact.grid import common_unit
from qlib.iid_arrivals.model import IIDArrivalQueue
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

    Where customers balk, a faster server lets more of them join, which can lengthen the wait. The search then
    also tries slower speeds, 9% apart, until twelve in a row miss; it may overlook a narrower range.

    >>> from qlib.distributions import Deterministic
    >>> rush = IIDArrivalQueue(10, Deterministic(0), Deterministic(3))
    >>> round(required_speed(rush, times=0, wait=15), 1)
    2.0
    """
    from scipy.optimize import brentq

    checks.instance("queue", queue, IIDArrivalQueue)
    asked, wait = checks.vector("times", times), checks.positive("wait", wait)
    level = None if service_level is None else targets.level(service_level, 1e-3, 1 - 1e-6)
    if len(queue.speed) > 1:
        raise ValueError(f"required_speed finds one speed for all day, got speed={queue.speed}; give one")
    trials: dict[float, _Trial] = {}

    def shortfall(logarithm: float) -> float:
        if logarithm not in trials:
            faster = dataclasses.replace(queue, speed=queue.speed * math.exp(logarithm))
            trials[logarithm] = _try(faster, asked, wait, level, tolerance)
        return trials[logarithm].shortfall

    # Halving or doubling from the present speed brackets the answer.
    edge, stride = 0.0, math.log(2) * (1 if shortfall(0.0) > 0 else -1)
    while (shortfall(edge + stride) > 0) == (stride > 0):
        edge += stride
        if abs(edge) >= math.log(SPEED_RANGE) - 1e-9:
            if stride < 0:
                return 0.0
            raise OutOfReach(f"wait={wait:g} needs over {SPEED_RANGE} times the speed; check its unit")
    if queue._balks:
        edge, stride = _slower_bracket(shortfall, edge, stride)
    if level is not None and (base := _aligned_speed(queue, asked)):
        slow, fast = sorted([edge, edge + stride])
        while fast - slow > SPEED_PRECISION:
            margin = (fast - slow) / 5
            ratio = _simplest_fraction(math.exp(slow + margin) / base, math.exp(fast - margin) / base)
            middle = math.log(base * ratio)
            slow, fast = (middle, fast) if shortfall(middle) > 0 else (slow, middle)
    else:
        brentq(shortfall, edge, edge + stride, xtol=SPEED_PRECISION / 2)
    best = min(logarithm for logarithm, trial in trials.items() if trial.shortfall <= 0)
    for warning in trials[best].warnings:  # those of the other speeds do not concern the answer
        checks.warn(str(warning.message), warning.category)
    _warn_of_doubt(trials, best, float(queue.speed[0]))
    return float(queue.speed[0] * math.exp(best))


def _slower_bracket(shortfall: Callable[[float], float], edge: float, stride: float) -> tuple[float, float]:
    """A speed that misses and the stride to one that meets the target, as slow as a scan can find them."""
    step, misses = math.log(2) / 8, 0
    trial = max(edge, edge + stride)
    while misses < 12 and trial > -math.log(SPEED_RANGE):
        trial -= step
        misses = misses + 1 if shortfall(trial) > 0 else 0
        if misses == 1:
            edge, stride = trial, step
    return edge, stride


class _Trial(NamedTuple):
    shortfall: float
    """Above 0 if the target is missed; a logarithm, as that is nearly linear in the speed's."""
    sure: bool
    """Whether the solver's estimated error is too small to turn the verdict."""
    warnings: list[warnings.WarningMessage]


def _try(queue: IIDArrivalQueue, times: Array, wait: float, level: float | None, tolerance: float) -> _Trial:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        result = solve(queue, times, tolerance=tolerance)
        if level is None:
            scale, errors = queue.speed[0] * wait, (result.errors or {})["mean_workload"]
            ratios, errors = result.mean_workload / scale, errors / scale
        else:
            ratios, errors = (1 - result.wait_cdf(wait)) / (1 - level), result.cdf_error / (1 - level)
    sure = bool((ratios - errors).max() > 1 or (ratios + errors).max() <= 1)
    return _Trial(math.log(max(ratios.max(), 1e-12)), sure, caught)


def _aligned_speed(queue: IIDArrivalQueue, times: Array) -> float:
    """For discrete service: the factor on the speed that makes the day's grid that of the services; or 0.

    The distribution of the wait is far more accurate where the two share a lattice, as they do at simple
    fractions of this speed. So the search tries such fractions, and only the last steps can be in doubt.
    """
    if (atoms := queue.service.atoms()) is None:
        return 0.0
    moments = np.append(queue.arrival_time.breakpoints(), times)
    work, time = (common_unit(0.0, values, values.max() / 1000) for values in (atoms[0], moments))
    return work / time / float(queue.speed[0]) if work and time else 0.0


def _simplest_fraction(low: float, high: float) -> float:
    """The fraction in [low, high] with the least denominator, and of those the nearest to the middle."""
    fractions = (round((low + high) / 2 * parts) / parts for parts in itertools.count(1))
    return next(fraction for fraction in fractions if low <= fraction <= high)


def _warn_of_doubt(trials: dict[float, _Trial], best: float, speed: float) -> None:
    """Say so if the solver's errors leave the answer in doubt by much more than `SPEED_PRECISION`."""
    doubtful = [logarithm for logarithm, trial in trials.items() if not trial.sure]
    if any(abs(logarithm - best) > 4 * SPEED_PRECISION for logarithm in doubtful):
        low, high = speed * np.exp([min(*doubtful, best), max(*doubtful, best)])
        checks.warn(
            f"at speeds from {low:.3g} to {high:.3g} the solver's estimated error is larger than the "
            f"distance to the target, so the least speed may not be {speed * math.exp(best):.3g}; check it "
            "with simulate"
        )
