"""`simulate`: the state of the queue at given moments, averaged over simulated days, for any laws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks, progress
from qlib.common.checks import Array
from qlib.numerics.intervals import half_width, warn_of_heavy_tail
from qlib.time_varying.model import MEASURES, Performance, TimeVaryingQueue, per_length, per_wait
from qlib.time_varying.model.summary import UNSEEN
from qlib.time_varying.simulation import sample

_BATCHES = 50


def simulate(
    queue: TimeVaryingQueue, times: ArrayLike, runs: int = 10_000, seed: int = 0, *, periodic: bool = False
) -> Performance:
    """Estimate what `solve` computes from `runs` days, with 95% intervals in `half_width`.

    The intervals come from 50 or more independent batches of days. If `periodic`, a batch is a stretch of
    consecutive days after a warm-up. `wait_cdf` and `queue_cdf` simulate the same days again.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(6, [2, 5, 1], [2, 4, 2], Exponential(1), patience=Exponential(2))
    >>> day = simulate(queue, [5], runs=100_000)
    >>> bool(abs(day.mean_queue[0] - 0.7848) < 2 * day.half_width["mean_queue"][0])
    True
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    asked, runs = queue._times(times), checks.integer("runs", runs, 2)
    days = _Days(queue, asked, runs, int(checks.generator(seed).integers(2**63)), bool(periodic))
    means, widths = days.estimate(np.empty(0))
    if periodic and queue.patience is None and queue.max_queue is None:
        # Only then is there no end to the queue that one long service can cause.
        law, draws = max(queue.service, key=lambda law: law.scv), runs * sample.daily_customers(queue)
        if queue.servers.mean() - draws / runs / queue.horizon * law.mean < 1 <= draws:
            warn_of_heavy_tail(law, draws, "mean_queue", "queue_variance", "use more runs")
    if runs < (needed := round(1000 * queue.volume_scv.max())):
        checks.warn(
            f"{runs=} holds too few of the very busy days that volume_scv={queue.volume_scv.max():g} "
            f"brings, so the intervals of mean_queue and queue_variance are too narrow; use "
            f"runs={needed} or more"
        )
    measures = dict(zip(MEASURES, means.T, strict=True))
    return Performance(
        "simulation",
        asked,
        **measures,
        _wait_cdf=days.wait_cdf,
        _queue_cdf=days.queue_cdf,
        half_width={
            **dict(zip(MEASURES, widths.T, strict=True)),
            "wait_cdf": days.wait_cdf_half_width,
            "queue_cdf": days.queue_cdf_half_width,
        },
        _time_scale=queue.service[0].mean,
    )


@dataclass
class _Days:
    """A repeatable experiment."""

    queue: TimeVaryingQueue
    times: Array
    runs: int
    seed: int
    periodic: bool
    _latest: tuple[bytes, Array, Array] | None = None

    def wait_cdf(self, waits: Array) -> Array:
        return self._replay(waits)[0]

    def wait_cdf_half_width(self, wait: ArrayLike) -> Array:
        return per_wait(lambda waits: self._replay(waits)[1], wait, len(self.times), 0.0)

    def queue_cdf(self) -> Array:
        return self._lengths[0]

    def queue_cdf_half_width(self, length: ArrayLike) -> Array:
        return per_length(self._lengths[1], length, UNSEEN / self.runs)

    @cached_property
    def _lengths(self) -> tuple[Array, Array]:
        """P(queue <= n) and its half-width, as [time, n]."""
        distinct, position = np.unique(self.times, return_inverse=True)
        longer, batches = np.zeros((2, len(distinct), 1)), 0
        for days, record in self._records(sample.Service(self.queue, self.periodic, distinct, lengths=True)):
            width = max(record.lengths.max() + 1, longer.shape[2])
            within = np.cumsum([np.bincount(column, minlength=width) for column in record.lengths.T], axis=1)
            longer = np.pad(longer, ((0, 0), (0, 0), (0, width - longer.shape[2])))
            longer, batches = longer + [days - within, (days - within) ** 2 / days], batches + 1
        share, square = longer[:, position] / self.runs
        widths = half_width((square - share**2) * batches / (batches - 1), batches)
        return 1 - share, np.maximum(widths, UNSEEN / self.runs)

    def _replay(self, waits: Array) -> tuple[Array, Array]:
        if self._latest is None or self._latest[0] != waits.tobytes():
            means, widths = self.estimate(waits)
            self._latest = waits.tobytes(), means[:, len(MEASURES) :], widths[:, len(MEASURES) :]
        return self._latest[1:]

    def estimate(self, waits: Array) -> tuple[Array, Array]:
        """Means and half-widths [time, measure]: `MEASURES`, and then P(wait <= w) for each of `waits`."""
        distinct, first, position = np.unique(self.times, return_index=True, return_inverse=True)
        waits = waits[first] if waits.ndim == 2 else waits
        # Batches are measured from the first, so that the sums of squares do not cancel.
        origin: Any = None
        total: Any = 0.0
        squares: Any = 0.0
        products: Any = 0.0
        batches = 0
        for days, (sums, _, _) in self._records(sample.Service(self.queue, self.periodic, distinct, waits)):
            origin = sums / days if origin is None else origin
            shift = sums / days - origin
            total, squares = total + days * shift, squares + days * shift**2
            products, batches = products + days * shift[:, 0] * shift[:, 1], batches + 1
        shift = total / self.runs
        means, spread = origin + shift, squares - self.runs * shift**2
        # The variance is the second moment less the squared mean: its interval is by the delta method.
        queue, covariance = means[:, 0], products - self.runs * shift[:, 0] * shift[:, 1]
        spread[:, 1] += 4 * queue * (queue * spread[:, 0] - covariance)
        means[:, 1] += np.maximum(spread[:, 0], 0.0) / (batches - 1) / self.runs - queue**2
        means = np.maximum(means, 0.0)
        means[:, 2] = np.minimum(means[:, 2], 1.0)
        widths = half_width(spread / (batches - 1) * batches / self.runs, batches)
        # What hardly ever happened has no spread to go by, and yet it is not known to be impossible.
        possible = [True] * 4 + [self.queue.patience is not None, self.queue.max_queue is not None]
        least = np.append(possible, np.ones(waits.shape[-1])) * UNSEEN / self.runs
        return means[position], np.maximum(widths, least)[position]

    def _records(self, service: sample.Service) -> Iterator[tuple[int, sample.Record]]:
        rng, done = np.random.default_rng(self.seed), 0
        with progress.task("Simulating") as say:
            for batch in sample.batches(self.queue, self.runs, _BATCHES, self.periodic, rng):
                say(f"{done:,} of {self.runs:,} days")
                done += batch.days
                yield batch.days, service.run(batch, rng)
