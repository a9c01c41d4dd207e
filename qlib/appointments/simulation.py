"""Simulated days: an independent check, which shares no code with the solvers."""

import numpy as np
from numpy.typing import ArrayLike

from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common import checks
from qlib.numerics.intervals import RunningMean

_BLOCK = 2_000_000
"""Clients times runs held in memory at once."""


def simulate(queue: AppointmentQueue, gaps: ArrayLike, runs: int = 100_000, seed: int = 0) -> Schedule:
    """Estimate what `solve` computes from `runs` independent days, with 95% intervals in `half_width`."""
    checks.instance("queue", queue, AppointmentQueue)
    checked, runs, rng = queue._gaps(gaps), checks.integer("runs", runs, 2), checks.generator(seed)
    times = np.append(0.0, np.cumsum(checked))
    means = {name: RunningMean() for name in ("loss", "waiting", "idle", "overtime")}
    while size := min(runs - means["loss"].count, max(2, _BLOCK // queue.clients)):
        waiting, idle = np.empty((2, queue.clients, size))
        free, loss = np.zeros(size), np.zeros(size)
        for i, law in enumerate(queue.service):
            waiting[i], idle[i] = np.maximum(free - times[i], 0.0), np.maximum(times[i] - free, 0.0)
            comes = rng.random(size) >= queue.no_show[i] if queue.no_show[i] else True
            loss += queue.idle_weight * idle[i] + (1 - queue.idle_weight) * comes * waiting[i]
            free = times[i] + waiting[i] + comes * law.sample(size, rng)
        overtime = np.maximum(free - (np.inf if queue.closing_time is None else queue.closing_time), 0.0)
        blocks = loss + queue.overtime_weight * overtime, waiting.T, idle.T, overtime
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
        half_width={name: mean.half_width for name, mean in means.items()},
    )
