"""`plan_shifts`: how many people to put on each shift."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result
from qlib.common.targets import share
from qlib.time_varying.decisions.cover import ShiftSet, cover
from qlib.time_varying.decisions.curves import ErlangCurves
from qlib.time_varying.decisions.search import search
from qlib.time_varying.decisions.shortage import Uncovered
from qlib.time_varying.decisions.staffing import fewest_allowed, first_guess, remark_on_customers, reporter
from qlib.time_varying.decisions.targets import Judge, targets, usual_runs, why_simulate
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.solver.summarize import summarize

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Shift:
    """A pattern of work that any number of people can follow. Times count from the start of the horizon.

    In a periodic day a shift may pass midnight: write 22:00 to 06:00 in hours as (22, 6) or as (22, 30).

    Parameters
    ----------
    breaks
        The (start, end) of each break, on the same clock.
    cost
        Of one person; by default the time on duty, without the breaks.
    min_people, max_people
        Limits on the people who work this shift.
    """

    start: float
    end: float
    breaks: Sequence[tuple[float, float]] = ()
    cost: float | None = None
    _: KW_ONLY
    min_people: int = 0
    max_people: int | None = None

    def __post_init__(self) -> None:
        breaks = checks.floats(
            "breaks", list(self.breaks) if isinstance(self.breaks, Iterable) else self.breaks
        )
        if breaks.size and breaks.shape[1:] != (2,):
            raise ValueError(
                f"breaks must be a list of (start, end) pairs, such as [(240, 270)], got {self.breaks}"
            )
        fewest = checks.integer("min_people", self.min_people)
        self.__dict__.update(
            start=checks.number("start", self.start),
            end=checks.number("end", self.end),
            breaks=tuple(tuple(checks.vector("breaks", pair).tolist()) for pair in breaks if breaks.size),
            cost=None if self.cost is None else checks.number("cost", self.cost),
            min_people=fewest,
            max_people=None
            if self.max_people is None
            else checks.integer("max_people", self.max_people, fewest),
        )
        if self.start == self.end:
            raise ValueError(f"a shift's end must differ from its start, got {self.start:g} for both")

    def _moved(self, later: float, cycle: float = 0.0) -> Shift:
        """The same shift, so much `later`. A time written as before its start is one `cycle` further on."""

        def moved(time: float) -> float:
            return time + later + cycle * (time < self.start)

        breaks = [(moved(low), moved(high)) for low, high in self.breaks]
        return replace(self, start=moved(self.start), end=moved(self.end), breaks=breaks)


@dataclass(frozen=True, eq=False, repr=False)
class ShiftPlan(Result):
    """People on shifts, and what their roster delivers."""

    method: str
    """How the level was confirmed: ``"exact"`` or ``"simulation"``."""
    shifts: tuple[Shift, ...]
    people: NDArray[np.int64]
    """Per shift."""
    servers: NDArray[np.int64]
    """Per staffing interval: the people on duty, less shrinkage, rounded down."""
    cost: float
    paid_time: float
    """People times their time on duty, without the breaks."""
    gap: float
    """The integer programme's relative gap: its own optimum lies at most this share below its solution."""
    summary: Summary
    queue: TimeVaryingQueue
    """The queue under this roster, for `replay` or `solve`."""

    def to_frame(self) -> pd.DataFrame:
        """One row per shift that is used, by its position in `shifts`."""
        import pandas as pd

        rows = {
            index: (
                shift.start,
                shift.end,
                ", ".join(f"{low:g}-{high:g}" for low, high in shift.breaks),
                people,
            )
            for index, (shift, people) in enumerate(zip(self.shifts, self.people, strict=True))
            if people
        }
        columns = ["start", "end", "breaks", "people"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="shift"), columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The servers over the day."""
        ax = plotting.axes(ax, "time (unit of the horizon)", "servers")
        ax.stairs(self.servers, np.linspace(0, self.queue.horizon, len(self.servers) + 1))
        return ax


def plan_shifts(
    queue: TimeVaryingQueue,
    shifts: Iterable[Shift],
    wait: float,
    service_level: float,
    *,
    per: str = "interval",
    floor: float | None = None,
    shrinkage: float = 0.0,
    periodic: bool = False,
    min_servers: ArrayLike = 0,
    max_abandonment: float | None = None,
    max_utilisation: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    days: int = 1,
) -> ShiftPlan:
    """A cheap number of people on each of `shifts`, with which the share `service_level` is served in `wait`.

    An integer programme proposes plans, and the exact solver or a simulation confirms the level. The targets
    and the other arguments are those of `staff`. Every time in a shift must be an edge of a staffing
    interval, and ``len(queue.servers)`` sets those. Where one person's shift ends as another's begins, the
    newcomer takes over the customer in hand. Shifts that cannot meet the targets get a `ValueError` that
    names all the times at fault.

    Parameters
    ----------
    shrinkage
        The share of the time on duty that is lost to sickness, training and the like. With 0.3, 20 people
        give 14 servers.
    days
        The horizon consists of this many equal days, such as 7 for a week. With ``per="day"`` the targets
        hold on each of them.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(180, [1, 3, 0.5], [0] * 6, Exponential(5), patience=Exponential(4))
    >>> plan = plan_shifts(queue, [Shift(0, 120), Shift(60, 180), Shift(60, 120, cost=90)], 0.5, 0.8)
    >>> plan.people.tolist(), plan.servers.tolist(), plan.cost
    ([7, 5, 5], [7, 7, 17, 17, 5, 5], 1890.0)
    """
    goal = targets(queue, wait, service_level, per, floor, max_abandonment, max_utilisation, days)
    shifts, offer = _shift_set(queue, shifts, shrinkage, periodic)
    curves, least = ErlangCurves(queue, goal, periodic), fewest_allowed(queue, min_servers)
    with reporter(progress) as say:
        judge = Judge(first_guess(queue, goal, least), goal, periodic, runs, seed)
        people, _, gap = search(offer, curves, judge, least, say)
    staffed = queue.with_servers(offer.roster(people))
    plan = _plan(staffed, shifts, offer, people, gap, judge.summary(staffed.servers))
    if remark := remark_on_customers(queue, goal, plan.summary):
        checks.warn(remark)
    return plan


def cover_with_shifts(
    queue: TimeVaryingQueue,
    shifts: Iterable[Shift],
    wait: float,
    *,
    shrinkage: float = 0.0,
    periodic: bool = False,
    seed: int = 0,
    runs: int | None = None,
) -> ShiftPlan:
    """The cheapest people on `shifts` who give ``queue.servers``, and what they deliver within `wait`.

    On the result of `erlang_c_staff` this is the usual way to plan shifts. The needs are taken as they are,
    so nothing is promised: the plan's `summary` says what it delivers. That is exact where the solver is
    quick, and otherwise simulated; `runs` asks for so many simulated days.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = TimeVaryingQueue(180, [1, 3, 0.5], [8, 19, 5], Exponential(5))
    >>> shifts = [Shift(0, 120), Shift(60, 180), Shift(60, 120, cost=90)]
    >>> cover_with_shifts(queue, shifts, wait=0.5).people.tolist()
    [8, 5, 6]
    """
    checks.instance("queue", queue, TimeVaryingQueue)
    shifts, offer = _shift_set(queue, shifts, shrinkage, periodic)
    most = offer.roster(offer.most)
    if (short := most < queue.servers).any() or (found := cover(offer, queue.servers.astype(float))) is None:
        raise Uncovered.at(short, most, queue.horizon)
    staffed = queue.with_servers(offer.roster(found[0]))
    if runs is None and why_simulate(staffed, periodic):
        runs = usual_runs(staffed)
    delivered = summarize(staffed, wait, periodic=periodic, runs=runs, seed=seed)
    return _plan(staffed, shifts, offer, *found, delivered)


def _plan(
    queue: TimeVaryingQueue,
    shifts: tuple[Shift, ...],
    offer: ShiftSet,
    people: Array,
    gap: float,
    delivered: Summary,
) -> ShiftPlan:
    paid = float((offer.on_duty @ people).mean() * queue.horizon)
    return ShiftPlan(
        delivered.method,
        shifts,
        people.astype(np.int64),
        queue.servers,
        float(offer.cost(people)),
        paid,
        gap,
        delivered,
        queue,
    )


def _shift_set(
    queue: TimeVaryingQueue, given: Iterable[Shift], shrinkage: float, periodic: bool
) -> tuple[tuple[Shift, ...], ShiftSet]:
    shifts = tuple(given) if isinstance(given, Iterable) else (given,)
    if not shifts:
        raise ValueError("shifts must hold at least one Shift, got none")
    for shift in shifts:
        checks.instance("each of shifts", shift, Shift)
    shrinkage = share("shrinkage", shrinkage, 0, 0.95)
    on_duty = np.column_stack([_on_duty(queue, shift, periodic) for shift in shifts])
    hours = on_duty.sum(axis=0) * queue.horizon / len(on_duty)
    costs = [time if shift.cost is None else shift.cost for shift, time in zip(shifts, hours, strict=True)]
    fewest = [shift.min_people for shift in shifts]
    most = [math.inf if shift.max_people is None else shift.max_people for shift in shifts]
    return shifts, ShiftSet(
        on_duty, np.array(costs), np.array(fewest, float), np.array(most, float), periodic, 1 - shrinkage
    )


def _on_duty(queue: TimeVaryingQueue, shift: Shift, periodic: bool) -> Array:
    """1 for each staffing interval in which `shift` works."""
    count, name = len(queue.servers), f"the shift from {shift.start:g} to {shift.end:g}"
    times = np.array([(shift.start, shift.end), *shift.breaks]) / queue.horizon * count
    if (off := np.abs(times - np.rint(times)) > 1e-6).any():
        raise ValueError(
            f"{name} holds the time {times[off][0] / count * queue.horizon:g}, which is not an edge of a "
            f"staffing interval of length {queue.horizon / count:g}; move it, or give queue.servers more "
            "entries"
        )
    (start, end), *breaks = np.rint(times).astype(int).tolist()
    if not periodic and not start < end <= count:
        raise ValueError(
            f"{name} must run forwards within horizon={queue.horizon:g}; lengthen the horizon, or use "
            "periodic=True for a shift that passes midnight"
        )
    length = end - start if end > start else (end - start) % count
    if not 0 < length <= count:
        raise ValueError(f"{name} must last more than 0, and at most horizon={queue.horizon:g}")
    works = np.arange(count) < length
    for (low, high), (first, last) in zip(breaks, shift.breaks, strict=True):
        offset, pause = (
            ((low - start) % count, (high - low) % count) if periodic else (low - start, high - low)
        )
        if not 0 <= offset < offset + pause <= length:
            raise ValueError(f"the break from {first:g} to {last:g} must run forwards within {name}")
        works[offset : offset + pause] = False
    if not works.any():
        raise ValueError(f"{name} is all breaks")
    return np.roll(works, start).astype(float)
