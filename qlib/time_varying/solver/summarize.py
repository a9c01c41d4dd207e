"""`summarize`: a planner's report of a roster, exact where that is possible and simulated otherwise."""

from typing import Any

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.model.method import Method
from qlib.time_varying.model.summary import BASES, Totals, summary
from qlib.time_varying.model.timeline import Timeline
from qlib.time_varying.simulation.days import Days
from qlib.time_varying.solver import selection, transient

MAX_SUMMARY_WORK = 3e10
"""A summary that is estimated to take more state updates than this, about a minute, is simulated."""
TOLERANCE = 2e-4
"""The first-in-line method refines its grid until no service level's estimated error is above this."""


def summarize(
    queue: TimeVaryingQueue,
    wait: float,
    *,
    periodic: bool = False,
    runs: int | None = None,
    seed: int = 0,
    of: str = "offered",
) -> Summary:
    """What the customers of a day get under the roster of `queue`, in all and per staffing interval.

    Every customer counts once, so a busy moment or a busy day counts for more than a quiet one, and one who
    gives up is not answered in time. That is how a planner's report counts; `solve` describes moments
    instead.

    The result is exact if service is phase-type and the solver can take the queue in about a minute.
    Otherwise it is simulated with the laws as they are: its `method` says which, and `half_width` holds the
    intervals.

    Parameters
    ----------
    wait
        The longest wait that counts as in time.
    periodic
        Summarize the day that repeats for ever. Otherwise the last interval's servers stay after closing
        until everybody is served, as overtime.
    runs
        Simulate this many days, even where the exact solver would do.
    of
        Whether the service level divides by the ``"offered"`` or the ``"answered"``.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(480, 4.2, 12, Exponential(2), patience=Exponential(1))
    >>> day = summarize(queue, wait=1 / 3)
    >>> round(day.service_level, 3), round(day.abandoned, 1), round(day.utilisation, 3)
    (0.946, 59.3, 0.677)
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    wait, of = checks.number("wait", wait), checks.choice("of", of, BASES)
    if runs is None:
        try:
            return summary(queue, ExactDay(queue, periodic).totals(wait), of)
        except OutOfReach:
            pass
    return summary(queue, Days(queue, periodic, runs, seed).run(queue, wait, np.empty(0))[0], of)


class ExactDay:
    """A queue made ready for its exact measures; `OutOfReach` if they would not be exact, or be slow."""

    def __init__(self, queue: TimeVaryingQueue, periodic: bool, sharp: bool = False) -> None:
        self.queue = queue
        self.engine, self.timeline, name = selection.exact_method(queue, periodic, warn=False)
        if name != "exact" or work(queue, self.engine, self.timeline) > MAX_SUMMARY_WORK:
            raise OutOfReach("no exact summary")
        if sharp:
            selection.sharpen(self.engine, self.timeline, queue.max_queue)
        self.engine.settled = max(self.engine.settled, 1e-9)
        self.start = self._start()

    def totals(self, wait: float) -> Totals:
        engine, timeline, core = self.engine, self.timeline, self.engine.core
        while True:
            sums, error = core.totals(engine.days(self.start, timeline), timeline, wait)
            # A grid twice as fine takes four times the work.
            if (
                error <= TOLERANCE
                or core.refinement >= 16
                or work(self.queue, engine, timeline) > MAX_SUMMARY_WORK / 12
            ):
                return Totals("exact", sums[None], np.ones(1), error)
            core.refinement *= 2
            self.start = self._start()

    def _start(self) -> Any:
        """The state at time 0. Solve the day first if it repeats, or to check that the room rarely fills."""
        ignored = not self.engine.core.counts_queue and self.queue.max_queue is not None
        if self.timeline.periodic or ignored:
            return transient.settle(self.queue, self.engine, self.timeline)
        return self.engine.opening(self.timeline)


def work(queue: TimeVaryingQueue, engine: Method, timeline: Timeline) -> float:
    """The estimated state updates of a summary."""
    updates = selection.require_affordable(engine, timeline, queue.max_queue)
    states = selection.estimate(engine, timeline, queue.max_queue)[0]
    return engine.core.totals_work(timeline, len(engine.days(None, timeline)), states, updates)
