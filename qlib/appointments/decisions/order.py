"""A search for a good order of the clients.

Clients whose durations vary least usually go first, since a delay is passed on to all who follow. From that
order, a local search swaps and reinserts clients under a cheap estimate of the least loss: the two-moment one
at one server, and a small sample of days at several. The best few orders are then optimised in full.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qlib import OutOfReach
from qlib.appointments.decisions.sampled_days import Sample, SampledDays
from qlib.appointments.decisions.schedules import on_sampled_days, optimize
from qlib.appointments.exact.objective import Objective
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common import checks
from qlib.common.progress import task, track

Order = tuple[int, ...]

MAX_CLIENTS = 100
_SCREENED, _SCREENED_BY_SAMPLING = 1500, 400
_CONFIRMED = 6
_GAIN = 1 - 1e-7
"""A smaller gain may be the optimiser's own error, and would make the order depend on the time unit."""


def best_order(
    queue: AppointmentQueue,
    method: str = "exact",
    slot: float | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
) -> Schedule:
    """The optimal schedule for the best order found; its `order` lists the clients' indices in `queue`.

    Up to four clients every order is tried. Beyond that this is a heuristic, whose result is never worse than
    smallest-variance-first, or than the given order. The other arguments are those of `optimize`. Where that
    simulates, the orders are compared on the same sampled days. Clients who are `present` keep their places.
    """
    checks.instance("queue", queue, AppointmentQueue)
    if queue.clients > MAX_CLIENTS:
        raise OutOfReach(
            f"best_order takes up to {MAX_CLIENTS} clients, got {queue.clients}; sort them by variance"
        )
    clients = list(zip(queue.service, queue.no_show, strict=True))
    kinds = [i if i < queue._arrived else clients.index(own, queue._arrived) for i, own in enumerate(clients)]
    members = {kind: [i for i, own in enumerate(kinds) if own == kind] for kind in kinds}

    def canonical(order: Order) -> Order:
        """Equal clients keep their given order, so that equivalent orders are one."""
        waiting = {kind: iter(indices) for kind, indices in members.items()}
        later = (next(waiting[kinds[client]]) for client in order if client >= queue._arrived)
        return *range(queue._arrived), *later

    def optimized(order: Order) -> Schedule:
        return optimize(_reordered(queue, order), method, slot, runs=runs, seed=seed)

    given = tuple(range(queue.clients))
    schedules = {given: optimized(given)}  # first, as it checks the arguments
    orders = [_rising([law.variance for law in queue.service]), _rising(queue._variances.tolist()), given]
    if queue.clients - queue._arrived <= 4:
        orders += itertools.permutations(given[queue._arrived :])
    elif len(members) > queue._arrived + 1 and (queue.idle_weight or queue.overtime_weight):
        orders += _screen(queue, canonical(orders[1]), canonical, seed)
    orders = list(dict.fromkeys(map(canonical, orders)))
    schedules |= {order: optimized(order) for order in track(orders, "Optimising orders") if order != given}
    losses = {order: schedules[order].loss for order in orders}
    if len(orders) > 1 and any(found.half_width for found in schedules.values()):
        sample = Sample(queue.clients, seed)
        losses = {
            order: _on_days(_reordered(queue, order), sample, schedules[order].gaps) for order in orders
        }
    best = next(order for order in orders if losses[order] * _GAIN <= min(losses.values()) + 1e-300)
    return dataclasses.replace(schedules[best], order=best)


def _rising(values: Sequence[float]) -> Order:
    """The indices by rising value. Values that differ only by rounding keep their order."""
    return tuple(np.argsort(np.round(np.divide(values, max(values) or 1.0), 12), kind="stable").tolist())


def _on_days(queue: AppointmentQueue, sample: Sample, gaps: np.ndarray) -> float:
    return max(Objective(queue, SampledDays(queue, sample))(gaps)[0], 0.0)


def _screen(
    queue: AppointmentQueue, start: Order, canonical: Callable[[Order], Order], seed: int
) -> list[Order]:
    """The best orders that a local search from `start` sees, under the cheap estimate."""
    punctual = dataclasses.replace(queue, lateness=None)
    sample = Sample(queue.clients, seed, share=0.1) if queue.servers > 1 else None

    def estimate(order: Order) -> float:
        trial = _reordered(punctual, order)
        if sample is None:
            return optimize(trial, "phase_type").loss
        return _on_days(trial, sample, on_sampled_days(trial, sample, None, tolerance=1e-5))

    losses, most = {start: estimate(start)}, _SCREENED if sample is None else _SCREENED_BY_SAMPLING
    best, previous = start, None
    with task("Comparing orders") as say:
        while best != previous:
            previous = best
            for order in map(canonical, _neighbours(best)):
                if order not in losses and len(losses) < most:
                    losses[order] = estimate(order)
                    say(f"{len(losses)} tried")
                    if losses[order] < losses[best] * _GAIN:
                        best = order
                        break
    return sorted(losses, key=losses.__getitem__)[:_CONFIRMED]


def _neighbours(order: Order) -> Iterator[Order]:
    """Swaps and reinsertions, the nearest first."""
    for distance in range(1, len(order)):
        for i in range(len(order) - distance):
            j = i + distance
            head, between, tail = order[:i], order[i + 1 : j], order[j + 1 :]
            yield (*head, order[j], *between, order[i], *tail)
            yield (*head, *between, order[j], order[i], *tail)
            yield (*head, order[j], order[i], *between, *tail)


def _reordered(queue: AppointmentQueue, order: Order) -> AppointmentQueue:
    service = [queue.service[client] for client in order]
    return dataclasses.replace(queue, service=service, no_show=queue.no_show[list(order)])  # type: ignore[arg-type]
