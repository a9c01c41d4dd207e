"""The method that the paper sets out to replace: a dense matrix exponential and an inverse per client.

It is the slow line of Figures 1-4, the baseline of the benchmarks, and an independent check in the tests.
"""

import numpy as np
from scipy import linalg, optimize

from qlib.appointments import AppointmentQueue


def dense_loss(gaps: np.ndarray, queue: AppointmentQueue) -> float:
    """The loss (2) for `PhaseType` service, under which every sojourn time is phase-type too."""
    start, generator, loss = np.empty(0), np.empty((0, 0)), 0.0
    for law, gap in zip(queue.service, gaps, strict=False):
        size = len(start)
        grown = np.zeros((size + law.phases, size + law.phases))
        grown[:size, :size], grown[size:, size:] = generator, law.generator
        grown[:size, size:] = np.outer(-generator.sum(axis=1), law.initial)
        start, generator = np.append(start, (1 - start.sum()) * law.initial), grown
        remaining = np.linalg.solve(-generator, np.ones(len(start)))
        sojourn = start @ remaining
        start = start @ linalg.expm(generator * gap)
        loss += start @ remaining + queue.idle_weight * (gap - sojourn)
    return float(loss)


def dense_optimum(queue: AppointmentQueue) -> optimize.OptimizeResult:
    """Minimise `dense_loss` by L-BFGS-B with finite differences, from gaps of 1.5 mean services."""
    start = np.array([1.5 * law.mean for law in queue.service[:-1]])
    return optimize.minimize(dense_loss, start, (queue,), "L-BFGS-B", bounds=[(0, None)] * len(start))
