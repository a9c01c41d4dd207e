"""Simulated days: an independent check, which shares no code with the solvers.

Many days are played at once, client by client. Each client goes to the server who is free first.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common import checks
from qlib.common.checks import Array
from qlib.numerics.finite_day import warn_of_few_runs, warn_of_narrow_intervals
from qlib.numerics.intervals import RunningMean, never_zero

_BLOCK = 2_000_000
"""Clients times runs held in memory at once."""
_KEPT = 20_000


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
    while size := min(runs - means["loss"].count, max(2, _BLOCK // queue.clients)):
        waiting, idle = np.empty((2, queue.clients, size))
        # Per server and day: when the server is free, or the latest appointment if that is later.
        free, loss = np.zeros((min(queue.servers, queue.clients), size)), np.zeros(size)
        for i, law in enumerate(queue._service):
            unused = (queue.servers - len(free)) * (checked[i - 1] if i else 0.0)
            comes = rng.random(size) >= queue._no_show[i] if queue._no_show[i] else True
            ready = times[i] + (0.0 if (late := queue._lateness(i)) is None else late.sample(size, rng))
            waiting[i] = np.maximum(free[0] - ready, 0.0)
            due = np.where(comes, ready, times[i])
            idle[i] = np.maximum(due - free, 0.0).sum(axis=0) + unused
            loss += queue.idle_weight * idle[i] + (1 - queue.idle_weight) * comes * waiting[i]
            free = np.maximum(free, due)
            free[0] += comes * law.sample(size, rng)
            for pair in (free[k : k + 2] for k in range(len(free) - 1)):  # back into rising order
                pair[:] = pair.min(axis=0), pair.max(axis=0)
        closing = np.inf if queue.closing_time is None else queue.closing_time
        overtime = np.maximum(free - closing, 0.0).sum(axis=0)
        overtime += (queue.servers - len(free)) * max(times[-1] - closing, 0.0)
        if not means["loss"].count:
            kept = waiting.T[:_KEPT].copy(), free[-1, :_KEPT].copy()
            centre = waiting.mean(axis=1)  # deviations from a first estimate give the variances' intervals
        blocks = (
            loss + queue.overtime_weight * overtime,
            waiting.T,
            (waiting.T - centre) ** 2,
            idle.T,
            overtime,
        )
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
