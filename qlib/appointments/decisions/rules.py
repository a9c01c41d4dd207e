"""The usual rule of booking, and diaries that must end by a closing time."""

import bisect
import heapq
import itertools
from dataclasses import replace

import numpy as np

from qlib.appointments.decisions.schedules import optimize
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.appointments.simulation import KEPT, Days, simulate
from qlib.common import checks, targets
from qlib.common.checks import Array
from qlib.common.ties import inclusive

_HALVINGS = 7
_MOST_DRAWS = 100_000_000
"""Durations that the moves on slots may play in all."""


def equal_spacing(queue: AppointmentQueue, slot: float | None = None) -> Array:
    """The gaps of the usual rule, which allows each client their mean duration.

    Each client is booked for when a server would be free if everybody came and took exactly their mean. With
    a `slot`, each such time is rounded to the nearest multiple. Rounding the gaps instead would let the
    errors add up, and allow every client too little or too much.

    >>> from qlib.distributions import Exponential
    >>> equal_spacing(AppointmentQueue(Exponential(12.4), clients=6), slot=5)
    array([10., 15., 10., 15., 10.])
    """
    checks.instance("queue", queue, AppointmentQueue)
    free = [0.0] * min(queue.servers, queue.clients)
    times = np.array([heapq.heapreplace(free, free[0] + law.mean) for law in queue._service])
    times[: queue.present] = 0.0
    if slot is not None:
        times = slot * np.floor(times / checks.positive("slot", slot) + 0.5 + 1e-9)
    return np.diff(times)


def best_that_fits(
    queue: AppointmentQueue,
    slot: float | None = None,
    *,
    share: float = 0.5,
    runs: int = 20_000,
    seed: int = 0,
) -> Schedule | None:
    """The schedule of least loss found that ends by the closing time on at least `share` of the days.

    A higher price on idle time books more tightly, and so ends the day sooner. The search finds the least
    price at which the optimal schedule fits, and takes `equal_spacing` if that fits at a smaller loss. With a
    `slot`, it then moves appointments while that helps. It is a heuristic. The result is simulated on `runs`
    days. It is None if the day overruns even when everybody comes at the opening, since then no schedule
    fits.

    >>> from qlib.distributions import Exponential
    >>> queue = AppointmentQueue(Exponential(10), clients=3, closing_time=20)
    >>> best_that_fits(queue) is None
    True
    """
    _check(queue, share)
    fitting = [simulate(queue, 0.0, runs, seed)]
    if not _fits(queue, fitting[0].finish_by_day, share):
        return None
    low = 0.0
    for step in [0.0, *0.5 ** np.arange(1, _HALVINGS + 1)]:
        price = low + step
        weights = queue.idle_weight + price * (1 - queue.idle_weight), (1 - price) * queue.overtime_weight
        tighter = replace(queue, idle_weight=weights[0], overtime_weight=weights[1])
        trial = simulate(queue, optimize(tighter, slot=slot, runs=runs, seed=seed).gaps, runs, seed)
        if not _fits(queue, trial.finish_by_day, share):
            low = price
        elif step:
            fitting.append(trial)
        else:
            return trial
    usual = simulate(queue, equal_spacing(queue, slot), runs, seed)
    if _fits(queue, usual.finish_by_day, share):
        fitting.append(usual)
    best = min(fitting, key=lambda schedule: schedule.loss)
    return best if slot is None else _moved(queue, best, slot, share, runs, seed)


def _moved(
    queue: AppointmentQueue, best: Schedule, slot: float, share: float, runs: int, seed: int
) -> Schedule:
    """`best`, after moving runs of consecutive appointments by a slot while that lowers the loss and fits.

    On slots, a change of the price jumps over schedules that would just fit.
    """
    order = np.arange(queue.clients)
    spans = [(first, last) for last in order[::-1] for first in range(queue.present, last + 1)]
    trials = itertools.cycle(itertools.product(spans, (slot, -slot)))
    days = Days(queue, runs, checks.generator(seed))  # those with which `simulate` begins
    gaps, least, in_vain = best.gaps, days.play(best.gaps)[0].mean(), 0
    for (first, last), shift in itertools.islice(trials, _MOST_DRAWS // (days.size * queue.clients)):
        if (in_vain := in_vain + 1) > 2 * len(spans):
            break
        trial = gaps + np.diff(shift * ((first <= order) & (order <= last)))
        if trial.min() > -slot / 2:
            loss, _, finish = days.play(trial.clip(0))
            if loss.mean() < least and _fits(queue, finish[:KEPT], share):
                gaps, least, in_vain = trial.clip(0), loss.mean(), 0
    return min(best, simulate(queue, gaps, runs, seed), key=lambda schedule: schedule.loss)


def clients_that_fit(
    queue: AppointmentQueue, gaps: Array, *, share: float = 0.5, runs: int = 20_000, seed: int = 0
) -> int:
    """How many of the first clients, booked with `gaps`, are done by closing on at least `share` of the days.

    The answer is 0 if those who are present overrun already.

    >>> from qlib.distributions import Deterministic
    >>> clients_that_fit(AppointmentQueue(Deterministic(10), clients=5, closing_time=35), 10)
    3
    """
    _check(queue, share)
    gaps = queue._gaps(gaps)

    def overruns(count: int) -> bool:
        part = replace(queue, service=queue.service[:count], clients=count, no_show=queue.no_show[:count])
        return not _fits(part, simulate(part, gaps[: count - 1], runs, seed).finish_by_day, share)

    fitting = bisect.bisect(range(queue.present, queue.clients + 1), False, key=overruns)
    return fitting and queue.present + fitting - 1


def _check(queue: AppointmentQueue, share: float) -> None:
    checks.instance("queue", queue, AppointmentQueue)
    targets.share("share", share, 0.001, 0.999)
    if queue.closing_time is None:
        raise ValueError("a day can fit only before a closing_time; give the queue one")


def _fits(queue: AppointmentQueue, finish: Array | None, share: float) -> bool:
    assert finish is not None and queue.closing_time is not None
    return bool(np.mean(finish <= inclusive(queue.closing_time)) >= share)
