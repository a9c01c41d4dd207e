"""`solve`: the state of the queue at given moments, under a given roster."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.time_varying.exact import queue_length
from qlib.time_varying.model import Performance, TimeVaryingQueue
from qlib.time_varying.model.method import (
    BUSY_SERVERS,
    DELAY,
    DELAY_ERROR,
    MEAN,
    MEAN_ERROR,
    SO_FAR,
    SQUARE,
    Method,
)
from qlib.time_varying.model.timeline import Timeline
from qlib.time_varying.published.grand import Variant
from qlib.time_varying.solver import selection
from qlib.time_varying.solver.cycles import march, queue_cdf

METHODS = ("exact", "grand")
MAX_OVERFLOW = 2e-4
"""The first-in-line method has no `max_queue`; it answers only if a longer queue is at most this likely."""
MAX_REFINEMENT = 64


def solve(
    queue: TimeVaryingQueue,
    times: ArrayLike,
    method: str = "exact",
    periodic: bool = False,
    *,
    step: float | None = None,
    order: str = "printed",
    rule: str = "paper",
    tolerance: float = 2e-3,
    count: str = "binomial",
    observe: str = "end",
) -> Performance:
    """The queue's length, delay, abandonments and virtual wait at `times`, which lie within the horizon.

    With π the probabilities of the states at a time, and n the number waiting in a state, the mean queue is
    Q = sum of π n, (26), and its variance is the sum of π (n - Q)², (28).

    Parameters
    ----------
    method
        ``"exact"``: the continuous-time chain for exponential or no patience, to 1e-6, and the first-in-line
        method for any other. ``"grand"``: the paper's G-RAND, which finds each step's π from the last by the
        formulas in `published`, (25). A fixed pool of `customers` needs the chain, and phase-type service.
    periodic
        False starts empty at time 0. True gives the day that repeats for ever.
    step
        G-RAND's Δ, which must divide every epoch. By default it holds a tenth of an event.
    order
        G-RAND's turns: ``"printed"`` is Section 3.6, where arrivals start service after the service step;
        with ``"immediate"`` they take free servers before it.
    rule
        G-RAND's guess at the head of the line: ``"paper"``, (18), or ``"equilibrium"``, which is always used
        for three or more patience phases.
    tolerance
        The first-in-line method refines its grid until `error` is at most this share of the highest mean
        queue.
    count
        How many of the x customers in a phase of rate λ finish it in one of G-RAND's steps: ``"binomial"`` is
        Section 3.4, each with probability 1 - exp(-λ Δ); ``"poisson"`` is min(x, Poisson(x λ Δ)).
    observe
        When G-RAND reads the mean queue: at the step's ``"end"``, or ``"early"``, before those in the first
        phase of patience give up. The paper's tables follow from ``count="poisson", observe="early"``.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(6, [2, 5, 1], [2, 4, 2], Exponential(1), patience=Exponential(2))
    >>> day = solve(queue, [5])
    >>> day.mean_queue.round(4).tolist(), day.wait_cdf(1.5).round(4).tolist()
    ([0.7848], [0.8746])
    >>> solve(queue, [5], "grand", step=0.01).mean_queue.round(2).tolist()
    [0.79]
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    asked, tolerance = queue._times(times), checks.positive("tolerance", tolerance)
    variant = Variant(order, rule, count, observe).checked()
    if checks.choice("method", method, METHODS) == "grand":
        engine, timeline, name = selection.grand_method(queue, periodic, step, variant)
    elif step is not None or variant != Variant():
        raise ValueError(
            "step, order and rule belong to method='grand', as do count and observe; got "
            f"{step=}, {order=}, {rule=}, {count=} and {observe=}"
        )
    else:
        engine, timeline, name = selection.exact_method(queue, periodic)
    distinct, position = np.unique(asked, return_inverse=True)
    start, measures, error = _refine(queue, engine, timeline, distinct, tolerance)
    measures = np.maximum(measures, 0.0)
    abandonments, blocked = np.maximum.accumulate(measures[:, SO_FAR])[position].T
    mean, square, delay, busy = measures[position][:, [MEAN, SQUARE, DELAY, BUSY_SERVERS]].T
    again = _MarchAgain(engine, timeline, start, distinct, position)
    return Performance(
        name,
        asked,
        mean,
        np.maximum(square - mean**2, 0.0),
        np.minimum(delay, 1.0),
        busy,
        abandonments,
        blocked,
        again.wait_cdf,
        again.queue_cdf,
        error,
        _time_scale=queue.service[0].mean,
    )


def settle(queue: TimeVaryingQueue, engine: Method, timeline: Timeline, final: bool = True) -> Any:
    """The state at time 0. If `final`, a truncation or a room that spoils the day is reported."""
    start, _ = _march(queue, engine, timeline, np.array([queue.horizon]))
    if final:
        left_out(engine, queue.max_queue)
    return start


def _march(queue: TimeVaryingQueue, engine: Method, timeline: Timeline, times: Array) -> tuple[Any, Array]:
    if timeline.periodic:
        queue._require_settling()
    selection.require_affordable(engine, timeline, queue.max_queue)
    engine.neglected = 0.0
    return march(engine, timeline, times)


def _refine(
    queue: TimeVaryingQueue, engine: Method, timeline: Timeline, times: Array, tolerance: float
) -> tuple[Any, Array, float]:
    """The start, the measures and the error of the mean queue, on a grid that meets `tolerance`."""
    start, measures = _march(queue, engine, timeline, times)
    neglected = left_out(engine, queue.max_queue)
    core = engine.core
    while core.refinement and (missed := _relative_error(measures)) > tolerance:
        core.refinement *= 2
        states, work = selection.estimate(engine, timeline, queue.max_queue)
        if core.refinement > MAX_REFINEMENT or states > queue_length.MAX_STATES or work > selection.MAX_WORK:
            core.refinement //= 2
            checks.warn(f"the finest affordable grid leaves an error of {missed:.1e}, above {tolerance=:g}")
            break
        start, measures = march(engine, timeline, times)
    return start, measures, float(measures[:, MEAN_ERROR].max() + neglected)


def left_out(engine: Method, max_queue: int | None) -> float:
    """What the last run left out of the mean queue, by a truncation or by ignoring `max_queue`."""
    if engine.core.counts_queue:
        if engine.neglected > 1e-6:
            checks.warn(
                f"the queue had to be truncated at the limit of {queue_length.MAX_STATES:,} states, "
                f"which turned away about {engine.neglected:.2g} customers; the queue is underestimated, "
                "so use simulate"
            )
        return engine.neglected
    if engine.neglected > MAX_OVERFLOW:
        raise OutOfReach(
            "with patience that is not exponential, method='exact' needs a room that is hardly ever full, "
            f"but max_queue={max_queue} is exceeded with probability {engine.neglected:.2g} (the limit is "
            f"{MAX_OVERFLOW:g}); use max_queue=None, method='grand' or simulate"
        )
    return engine.neglected * ((max_queue or 0) + 1)


def _relative_error(measures: Array) -> float:
    """Of the mean queue, or of a hundredth of a customer if that is more; or of the delay probability."""
    mean = measures[:, MEAN_ERROR].max() / max(measures[:, MEAN].max(), 0.01)
    return max(mean, measures[:, DELAY_ERROR].max())


@dataclass(frozen=True)
class _MarchAgain:
    """Marches through the day again when a distribution is asked for, so that no states are stored."""

    engine: Method
    timeline: Timeline
    start: Any
    times: Array
    position: Any

    def queue_cdf(self) -> Array:
        return self._lengths.copy()

    @cached_property
    def _lengths(self) -> Array:
        times = self.engine.core.observed(self.times)
        return queue_cdf(self.engine, self.timeline, self.start, times)[self.position]

    def wait_cdf(self, waits: Array) -> Array:
        waits = waits[np.unique(self.position, return_index=True)[1]] if waits.ndim == 2 else waits
        late = self.engine.late(self.start, self.timeline, 0, self.times, waits)
        return np.maximum.accumulate(1 - late, axis=1)[self.position]
