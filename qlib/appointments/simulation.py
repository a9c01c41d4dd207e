"""Simulated days: an independent check, which shares no code with the solvers.

Many days are played at once, client by client. Each client goes to the server who is free first.
"""

import pickle
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Law
from qlib.numerics.finite_day import warn_of_few_runs, warn_of_narrow_intervals
from qlib.numerics.intervals import RunningMean, never_zero

_BLOCK = 2_000_000
"""Clients times runs held in memory at once."""
KEPT = 20_000
"""Days whose waits and end a result keeps."""


def simulate(queue: AppointmentQueue, gaps: ArrayLike, runs: int = 100_000, seed: int = 0) -> Schedule:
    """Estimate what `solve` computes from `runs` independent days, with 95% intervals in `half_width`."""
    checks.instance("queue", queue, AppointmentQueue)
    checked, runs, rng = queue._gaps(gaps), checks.integer("runs", runs, 2), checks.generator(seed)
    warn_of_narrow_intervals("service", queue._service, runs)
    warn_of_narrow_intervals("lateness", [queue.lateness] * queue.clients if queue.lateness else [], runs)
    if any(law.variance for law in queue._laws) or queue._variances.any():
        warn_of_few_runs(runs)
    times = np.append(0.0, np.cumsum(checked))
    means = {name: RunningMean() for name in ("loss", "waiting", "waiting_variances", "idle", "overtime")}
    while left := runs - means["loss"].count:
        days = Days(queue, left, rng)
        loss, overtime, finish = days.play(checked)
        waiting = days.waiting.T
        if not means["loss"].count:
            kept = waiting[:KEPT].copy(), finish[:KEPT].copy()
            centre = waiting.mean(axis=0)  # deviations from a first estimate give the variances' intervals
        blocks = loss, waiting, (waiting - centre) ** 2, days.idle.T, overtime
        for mean, block in zip(means.values(), blocks, strict=True):
            mean.add(block)
    return Schedule(
        "simulation",
        float(means["loss"].mean),
        checked,
        times,
        means["waiting"].mean,
        means["idle"].mean,
        float(means["overtime"].mean),
        half_width=_half_widths(queue, checked, means),
        waits_by_day=kept[0],
        finish_by_day=kept[1],
        waiting_variances=means["waiting"].variance,
    )


class Days:
    """The draws for `runs` days, or for a block of them, on which any number of schedules can be played."""

    def __init__(self, queue: AppointmentQueue, runs: int, rng: np.random.Generator) -> None:
        self._queue, self.size = queue, min(runs, max(2, _BLOCK // queue.clients))
        late = map(queue._lateness, range(queue.clients))
        clients = tuple(zip(queue._service, queue._no_show.tolist(), late, strict=True))
        self._draws, rng.bit_generator.state = _draw(clients, self.size, pickle.dumps(rng))
        self.waiting, self.idle = np.empty((2, queue.clients, self.size))

    def play(self, gaps: Array) -> tuple[Array, Array, Array]:
        """Each day's loss, overtime and end. `waiting` and `idle` then hold a row for each client."""
        queue, times = self._queue, np.append(0.0, np.cumsum(gaps))
        free, loss = _play(times, *self._draws, queue.servers, queue.idle_weight, self.waiting, self.idle)
        closing = np.inf if queue.closing_time is None else queue.closing_time
        overtime = np.maximum(free - closing, 0.0).sum(axis=0)
        overtime += (queue.servers - len(free)) * max(times[-1] - closing, 0.0)
        return loss + queue.overtime_weight * overtime, overtime, free[-1]


@lru_cache(maxsize=3)
def _draw(
    clients: tuple[tuple[Law, float, Law | None], ...], days: int, generator: bytes
) -> tuple[tuple[Array, Array, Array], Any]:
    """Who comes, how late and with what work; and the state in which that leaves the pickled `generator`.

    The latest draws are kept, because rival schedules are judged on the same days.
    """
    rng, shape = pickle.loads(generator), (len(clients), days)
    comes, late, work = np.ones(shape, bool), np.zeros(shape), np.empty(shape)
    for i, (service, no_show, lateness) in enumerate(clients):
        if no_show:
            comes[i] = rng.random(days) >= no_show
        if lateness is not None:
            late[i] = lateness.sample(days, rng)
        work[i] = comes[i] * service.sample(days, rng)
    return (comes, late, work), rng.bit_generator.state


@kernel
def _play(
    times: Array,
    comes: Array,
    late: Array,
    work: Array,
    servers: int,
    idle_weight: float,
    waiting: Array,
    idle: Array,
) -> tuple[Array, Array]:
    """Fill `waiting` and `idle`; return when the servers are free, and each day's loss without overtime."""
    clients, days = work.shape
    # Per server and day, in rising order: when the server is free, or the latest appointment if later.
    free, loss, due = np.zeros((min(servers, clients), days)), np.zeros(days), np.empty(days)
    for i in range(clients):
        time, first, waits, rests = times[i], free[0], waiting[i], idle[i]
        unused = (servers - len(free)) * (time - times[max(i - 1, 0)])
        for day in range(days):
            waits[day], rests[day] = max(first[day] - (time + late[i, day]), 0.0), unused
            due[day] = time + comes[i, day] * late[i, day]
        for server in range(len(free)):
            own = free[server]
            for day in range(days):
                rests[day] += max(due[day] - own[day], 0.0)
                own[day] = max(own[day], due[day])
        for day in range(days):
            loss[day] += idle_weight * rests[day] + (1 - idle_weight) * comes[i, day] * waits[day]
            first[day] += work[i, day]
        for server in range(1, len(free)):
            low, high = free[server - 1], free[server]
            for day in range(days):
                low[day], high[day] = min(low[day], high[day]), max(low[day], high[day])
    return free, loss


def _half_widths(queue: AppointmentQueue, gaps: Array, means: dict[str, RunningMean]) -> dict[str, Any]:
    """A wait, idle time or overtime that no run showed is still uncertain, unless nothing is random."""
    spread = np.sqrt(queue._variances) + (queue.lateness.variance**0.5 if queue.lateness else 0.0)
    so_far, runs = np.maximum.accumulate(spread), means["loss"].count
    before = np.append(0.0, so_far[:-1])
    waits = before * (np.arange(queue.clients) >= queue.servers)
    sizes = {
        "waiting": waits,
        "waiting_variances": waits**2,
        "idle": before * (np.append(0.0, gaps) > 0),
        "overtime": so_far[-1] * (queue.closing_time is not None),
    }
    sizes["loss"] = queue._wait_costs @ waits + queue.idle_weight * sizes["idle"].max()
    sizes["loss"] += queue.overtime_weight * sizes["overtime"]
    return {name: never_zero(mean.half_width, runs, sizes[name]) for name, mean in means.items()}
