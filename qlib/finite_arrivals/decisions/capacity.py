"""The capacity that meets a target (Section 5.3): the least service rate, or the fewest servers.

More speed or more servers never lengthen anybody's wait, so each is a search along one line. A trial is
solved exactly where the chain can take the laws as they are, and is otherwise simulated, always on the same
days.
"""

import contextlib
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qlib import OutOfReach
from qlib.common import checks, targets
from qlib.common.progress import task
from qlib.common.ties import inclusive
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.model import FiniteQueue, Performance, with_ties
from qlib.finite_arrivals.published.embedded_chain import solve_exactly
from qlib.finite_arrivals.simulation import Replay, default_runs, estimate
from qlib.finite_arrivals.solver import means_suffice, solve
from qlib.numerics.search import fewest

MAX_SPEED = 1e12
"""How far `least_service_rate` looks, either way, from the queue's own rate."""

MAX_TRIAL_UPDATES = 2e9
"""The estimated operations of a trial with several servers and phases, above which simulation is quicker."""


class _Target:
    def __init__(
        self, mean_wait: float | None, makespan: float | None, wait: float | None, service_level: float | None
    ) -> None:
        self.wait, self.level = targets.service_target(wait, service_level) or (0.0, 0.0)
        if mean_wait is None and makespan is None and wait is None:
            raise ValueError("give a target: mean_wait, makespan, or wait with service_level")
        self.mean_wait = math.inf if mean_wait is None else checks.positive("mean_wait", mean_wait)
        self.makespan = math.inf if makespan is None else checks.positive("makespan", makespan)

    def worst_ratio(self, result: Performance | Replay) -> float:
        """The worst ratio of a measure to its target: at most 1 if all are met."""
        if isinstance(result, Performance):
            late = 1 - result.wait_cdf(self.wait) if self.level else 0.0
            mean_wait, makespan = result.mean_wait, result.makespan
        else:
            limit, totals = with_ties(self.wait, result.work), np.zeros(3)
            for days in result.days():
                totals += (
                    days.waits.mean(axis=1).sum(),
                    days.makespan.sum(),
                    (days.waits > limit).mean(axis=1).sum(),
                )
            mean_wait, makespan, late = totals / result.runs
        ratios = (
            mean_wait / self.mean_wait,
            makespan / self.makespan,
            late / (1 - self.level) * (self.level > 0),
        )
        return float(max(ratios))

    def days(self, queue: FiniteQueue, runs: int | None, seed: int, speed: float = 1.0) -> Replay:
        """Simulated days, if they are enough to judge the service level."""
        replay = Replay(queue, runs, seed, speed)
        if self.level and replay.least_share_width:
            remedy = "give more runs, or a phase-type service law"
            targets.require_resolution("service_level", 1 - self.level, replay.runs * queue.customers, remedy)
        return replay

    def met(self, result: Performance | Replay) -> bool:
        return bool(self.worst_ratio(result) <= inclusive(1.0))

    def warn_of_simulation(self, answer: str, result: Performance, runs: int) -> None:
        widths, estimates = result.half_width or {}, []
        if self.level:
            level, width = result.wait_cdf(self.wait), widths["wait_cdf"](self.wait)
            estimates.append(f"service_level {level:.4g} ± {width:.2g}")
        for name in ("mean_wait", "makespan"):
            if getattr(self, name) < math.inf:
                estimates.append(f"{name} {getattr(result, name):.4g} ± {widths[name]:.2g}")
        checks.warn(
            f"the exact method cannot take this queue, so {answer} rests on a simulation of {runs:,} days: "
            f"{' and '.join(estimates)}; give runs to ask for simulation, and to set its precision"
        )


def _exact_services(queue: FiniteQueue) -> tuple[Services, float | None]:
    """The services if they need no fit, and the most work that a trial may take."""
    services = Services(queue.service, queue.servers)
    if services.method != "exact":
        raise OutOfReach
    return services, MAX_TRIAL_UPDATES if services.servers > 1 and _has_phases(queue) else None


def _has_phases(queue: FiniteQueue) -> bool:
    return abs(queue.service[0].scv - 1) > 1e-12


def least_service_rate(
    queue: FiniteQueue,
    wait: float | None = None,
    service_level: float | None = None,
    *,
    mean_wait: float | None = None,
    makespan: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> float:
    """The least rate mu, per server, that meets every target given; 0 if any rate does (Figure 3).

    All service times shrink or stretch in proportion, and 1 / mu is their average mean. The targets are a
    largest `mean_wait`, a largest mean `makespan`, and P(wait <= `wait`) >= `service_level`. As in `staff`,
    the trials are simulated if `runs` is given, or with a warning if there is no exact answer.

    >>> from qlib.distributions import Exponential
    >>> pair = FiniteQueue(Exponential(1), Exponential(1), customers=2)
    >>> round(least_service_rate(pair, mean_wait=1 / 12), 6)  # 1 / (2 mu (1 + mu)) = 1 / 12
    2.0
    """
    checks.instance("queue", queue, FiniteQueue)
    target, seed = _Target(mean_wait, makespan, wait, service_level), checks.integer("seed", seed)
    last, mean = sum(law.mean for law in queue.gaps), sum(law.mean for law in queue.service) / queue.customers
    if target.makespan <= inclusive(last):
        raise ValueError(f"makespan must be above the mean last arrival time {last:g}, got {makespan:g}")
    never_wait = min(queue.servers / queue.customers, 1.0)
    if not mean or (
        makespan is None and target.level <= never_wait and (mean_wait is None or never_wait == 1)
    ):
        return 0.0
    with contextlib.suppress(OutOfReach):
        if runs is None and not means_suffice(queue):
            services, most = _exact_services(queue)
            return (
                _least_speed(target, lambda speed: solve_exactly(queue, services, speed, most), 1e-11) / mean
            )
    if means_suffice(queue) and not any(law.scv for law in queue.service):
        return _least_speed(target, lambda speed: Replay(queue, 2, seed, speed), 1e-11) / mean
    if runs is None and queue.customers == 1:
        return 1 / target.makespan
    speed = _least_speed(target, lambda speed: target.days(queue, runs, seed, speed), 1e-4)
    (days := Replay(queue, runs, seed, speed)).warn_of_heavy_tails()
    if runs is None:
        target.warn_of_simulation(f"the rate {speed / mean:.4g}", estimate(days), days.runs)
    return speed / mean


def _least_speed(target: _Target, trial: Callable[[float], Performance | Replay], tolerance: float) -> float:
    """The least speed, relative to the queue's own, whose `trial` meets the target."""
    from scipy.optimize import brentq

    @cache
    def excess(log_speed: float) -> float:
        # With discrete laws the target can be met exactly over a range of speeds. None of those is a root.
        ratio = target.worst_ratio(trial(math.exp(log_speed)))
        return math.log(max(ratio, 1e-300)) - 1e-12

    too_slow = excess(0.0) > 0
    near, far = 0.0, 0.5 if too_slow else -0.5
    while (excess(far) > 0) == too_slow:
        if abs(far) >= math.log(MAX_SPEED):
            raise ValueError(
                f"no rate within a factor {MAX_SPEED:g} of the queue's own just meets the target; "
                "check the unit, and note that a batch always waits"
            )
        near, far = far, math.copysign(min(2 * abs(far), math.log(MAX_SPEED)), far)
    root = brentq(excess, near, far, xtol=tolerance, maxiter=500)
    return math.exp(root if excess(root) <= 0 else root + 2 * tolerance)


def staff(
    queue: FiniteQueue,
    wait: float | None = None,
    service_level: float | None = None,
    *,
    mean_wait: float | None = None,
    makespan: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> FiniteQueue:
    """`queue` with the fewest servers that meet every target given, as `least_service_rate` defines them.

    Each number is solved exactly if the service laws are phase-type (at several servers, one law for all) and
    the chain is small enough. Otherwise it is simulated, and a warning gives the estimate and its interval.
    With `runs`, every number is simulated on that many days, without the warning. Either way, the new queue's
    `evidence` is the result for the number chosen.

    >>> from qlib.distributions import Exponential
    >>> staff(FiniteQueue(Exponential(1), Exponential(5), customers=50), mean_wait=1).servers
    7
    """
    checks.instance("queue", queue, FiniteQueue)
    target, seed = _Target(mean_wait, makespan, wait, service_level), checks.integer("seed", seed)

    def exactly(own: FiniteQueue) -> Performance:
        if means_suffice(own):
            return solve(own)
        services, most = _exact_services(own)
        return solve_exactly(own, services, most_updates=most)

    @cache
    def trial(servers: int) -> Performance | Replay:
        own = queue.with_servers(servers)
        if runs is not None:
            return target.days(own, runs, seed)
        return targets.exact_or_simulated(lambda: exactly(own), lambda: target.days(own, None, seed))

    guess = 1
    if _has_phases(queue) or runs is not None:  # each trial is dear, so a few days show where to look
        few = max(min(runs or default_runs(queue.customers), 2000) // 10, 2)
        guess = fewest(
            lambda count: target.met(Replay(queue.with_servers(count), few, seed)), 1, most=queue.customers
        )
    with task("Staffing") as say:

        def enough(servers: int) -> bool:
            say(f"trying {servers} servers")
            return target.met(trial(servers))

        least = fewest(enough, guess, most=queue.customers)
    found = trial(min(least, queue.customers))
    evidence = estimate(found) if isinstance(found, Replay) else found
    if least > queue.customers:
        raise ValueError(
            f"makespan must be at least {evidence.makespan:g}, which a server for every "
            f"customer gives, got {makespan:g}; use least_service_rate"
        )
    if isinstance(found, Replay):
        found.warn_of_heavy_tails()
        if runs is None:
            target.warn_of_simulation(f"servers={least}", evidence, found.runs)
    result = queue.with_servers(least)
    result.__dict__["evidence"] = evidence
    return result
