"""`plan_week`: people on shifts for each weekday, or one plan for every day. Times are in minutes."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.time_varying.decisions.erlang_c import checked_min_servers, erlang_c_staff
from qlib.time_varying.decisions.shift_tables import clock
from qlib.time_varying.decisions.shifts import Shift, ShiftPlan, cover_with_shifts, plan_shifts
from qlib.time_varying.decisions.shortage import Uncovered
from qlib.time_varying.decisions.weekdays import WEEKDAYS, weekday_names
from qlib.time_varying.model import TimeVaryingQueue, epoch_means
from qlib.time_varying.simulation.replay import replayed_totals

if TYPE_CHECKING:
    import pandas as pd

EVERY_DAY = "every day"


@dataclass(frozen=True, eq=False)
class WeekPlan:
    """People on shifts for each weekday. A single plan for all days has the one weekday "every day"."""

    method: str
    """How the promise was found: ``"exact"`` or ``"simulation"``."""
    wait: float
    service_level: float
    periodic: bool
    queues: dict[str, TimeVaryingQueue]
    """Each weekday's queue under its roster."""
    shifts: pd.DataFrame
    """A row per shift that is used, under the weekday on which it starts, with clock times."""
    intervals: pd.DataFrame
    """The promise: the `intervals` of a `Summary`, by weekday and clock time, with what Erlang C asks for."""
    gap: float
    """The largest `gap` of a `ShiftPlan` behind it."""

    def _replayed(self, days: pd.DataFrame, seed: int) -> tuple[pd.Index, Array]:
        """The weekday whose plan each of `days` gets, and their totals [day, interval, column]."""
        import pandas as pd

        def totals(queue: TimeVaryingQueue, counts: Any) -> Array:
            return replayed_totals(queue, counts, self.wait, seed, self.periodic, "offered", None)

        if EVERY_DAY in self.queues:
            return pd.Index([EVERY_DAY] * len(days), name="weekday"), totals(self.queues[EVERY_DAY], days)
        names = weekday_names(days.index)
        if unplanned := [name for name in names if name not in self.queues]:
            raise ValueError(f"the days hold a {unplanned[0]}, for which there is no plan; leave those out")
        if not self.periodic:
            parts = [totals(self.queues[name], days[names == name]) for name in names.unique()]
            order = np.concatenate([np.flatnonzero(names == name) for name in names.unique()])
            return names, np.concatenate(parts)[np.argsort(order)]
        # Whole weeks are replayed, from one week before the first. An average day stands in for each missing
        # one.
        first, width = days.index.min(), days.shape[1]
        rows = (days.index - first).days.to_numpy() + first.weekday() + 7
        week = _joined(list(self.queues.values()))
        weeks = np.tile(
            epoch_means(week.arrival_rates, 7 * width) * week.horizon / (7 * width), (rows.max() // 7 + 1, 1)
        )
        weeks.reshape(-1, width)[rows] = days.to_numpy()
        sums = totals(week, weeks)
        return names, sums.reshape(7 * len(weeks), -1, sums.shape[-1])[rows]


def plan_week(
    days: TimeVaryingQueue | Mapping[str, TimeVaryingQueue],
    shifts: Iterable[Shift] | Mapping[str, Iterable[Shift]],
    wait: float,
    service_level: float,
    *,
    rule: str = "search",
    opens: int = 0,
    periodic: bool = False,
    min_servers: int = 0,
    **options: Any,
) -> WeekPlan:
    """People on shifts for each weekday, so that the targets hold on each of them.

    Parameters
    ----------
    days
        A queue for each weekday, by its name, such as ``"Monday"``; or one queue, for one plan for every day.
    shifts
        The same for all weekdays, or for each weekday those that start on it. One plan for every day may use
        any of them, with a warning.
    rule
        ``"search"`` uses `plan_shifts`. ``"erlang_c"`` is the usual rule: the cheapest cover of what Erlang C
        asks for, raised where `min_servers` or `max_utilisation` need more. It ignores the other targets.
        ``"given"`` takes each shift's `min_people` and nobody else, to see what a known roster delivers.
    opens
        The minutes after midnight at which each day starts, for the clock times.
    periodic
        The service never closes. The seven weekdays are then one cycle, in which each inherits the queue of
        the last, and a shift may run into the next day. They share Monday's laws of service and patience.
    min_servers
        No interval gets fewer, except where a weekday is closed: before its first arrivals, and after its
        last.
    options
        Those of `plan_shifts`.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> days = {"Monday": [1, 3], "Friday": [1, 1]}
    >>> days = {name: TimeVaryingQueue(120, rates, [0, 0], Exponential(5)) for name, rates in days.items()}
    >>> plan_week(days, [Shift(0, 120), Shift(60, 120)], 0.5, 0.8, opens=540).shifts.people.tolist()
    [7, 11, 7, 1]
    """
    import pandas as pd

    rule, queues = checks.choice("rule", rule, ("search", "erlang_c", "given")), _checked_days(days, periodic)
    inspect.signature(plan_shifts).bind_partial(**options)  # refuses a misspelt option under either rule
    if not isinstance(shifts, Mapping):
        shifts = dict.fromkeys(queues, tuple(shifts))
    elif EVERY_DAY in queues:
        shifts = {EVERY_DAY: _for_every_day([tuple(own) for own in shifts.values()], rule)}
    cycles = [list(queues)] if periodic else [[name] for name in queues]
    length, count = next((queue.horizon, len(queue.servers)) for queue in queues.values())
    plans, used, tables, faults = [], [], [], []
    for names in cycles:
        queue = _joined([queues[name] for name in names])
        least = checked_min_servers(queue, min_servers)
        offered = [
            (name, _moved(own, length * at, length * periodic))
            for at, name in enumerate(names)
            for own in shifts.get(name, ())
        ]
        if not offered:
            raise ValueError(f"no shift exists on {names[0]}; add one, or leave that day out with weekdays")
        if len(cycles) > 1:
            busy = epoch_means(queue.arrival_rates, count) > 1e-12
            least *= np.maximum.accumulate(busy) & np.maximum.accumulate(busy[::-1])[::-1]
        needs = erlang_c_staff(queue, wait, service_level, least, options.get("max_utilisation"))
        own, shared = [shift for _, shift in offered], {"periodic": periodic, **options}
        try:
            if rule == "search":
                plan = plan_shifts(
                    queue, own, wait, service_level, min_servers=least, days=len(names), **shared
                )
            else:
                taken = {
                    name: shared[name] for name in ("periodic", "shrinkage", "runs", "seed") if name in shared
                }
                asked = needs.with_servers(needs.servers * (rule == "erlang_c"))
                plan = cover_with_shifts(asked, own, wait, **taken)
        except Uncovered as error:
            for low, high in error.times:
                day = "" if EVERY_DAY in queues else f"on {names[int(low // length)]} "
                until = clock(opens + high - low // length * length) + (
                    " on a later day" if high - low > length else ""
                )
                faults.append(f"{day}from {clock(opens + low % length)} to {until}")
            continue
        plans.append(plan)
        used += _shifts_used(plan, [name for name, _ in offered], opens, length)
        tables.append(plan.summary.intervals.assign(needs=needs.servers))
    if faults:
        aim = "meet the target" if rule == "search" else "give what Erlang C asks for"
        raise ValueError(
            f"these shifts cannot {aim}, as too few can be on duty {', and '.join(faults)}; add shifts, "
            "stagger their breaks, or raise max_people"
        )
    starts = [clock(opens + length * index / count) for index in range(count)]
    intervals = pd.concat(tables).set_axis(
        pd.MultiIndex.from_product([queues, starts], names=["weekday", "from"])
    )
    return WeekPlan(
        "exact" if all(plan.method == "exact" for plan in plans) else "simulation",
        wait,
        service_level,
        periodic,
        {name: queue.with_servers(intervals.servers[name]) for name, queue in queues.items()},
        pd.DataFrame(used, columns=_SHIFT_COLUMNS).set_index("weekday"),
        intervals,
        max(plan.gap for plan in plans),
    )


def _checked_days(days: Any, periodic: bool) -> dict[str, TimeVaryingQueue]:
    """The queues in the order of the week."""
    if not isinstance(days, Mapping):
        checks.instance("days", days, TimeVaryingQueue)
        return {EVERY_DAY: days}
    for name, queue in days.items():
        checks.instance(f"days[{checks.choice('a weekday', name, WEEKDAYS)!r}]", queue, TimeVaryingQueue)
    if len({(queue.horizon, len(queue.servers)) for queue in days.values()}) != 1:
        raise ValueError("days must hold at least one queue, and all need the same horizon and intervals")
    if periodic and len(days) < 7:
        raise ValueError(
            f"a week that never closes needs all seven weekdays, got {', '.join(days)}; give them all, "
            "or set periodic to false, so that each day starts with no queue"
        )
    return {name: days[name] for name in WEEKDAYS if name in days}


def _for_every_day(offers: list[tuple[Shift, ...]], rule: str) -> tuple[Shift, ...]:
    """The shifts of any weekday, for one plan for all days."""
    if len(set(offers)) == 1:
        return offers[0]
    if rule == "given":
        raise ValueError("the roster differs between weekdays, so it needs a plan for each; set week")
    message = "Some shifts exist on some days only. That is ignored in a plan for all days; set week"
    checks.warn(message, UserWarning)
    return tuple(dict.fromkeys(shift for offer in offers for shift in offer))


def _moved(shift: Shift, later: float, cycle: float) -> Shift:
    checks.instance("each of shifts", shift, Shift)
    return shift._moved(later, cycle)


def _joined(queues: list[TimeVaryingQueue]) -> TimeVaryingQueue:
    """The days one after another, as one queue with the first one's laws."""
    first = queues[0]
    if len(queues) == 1:
        return first
    if len(first.service) > 1 or len(first.patience or ()) > 1:
        raise ValueError("a week that never closes takes one law of service and one of patience, not lists")
    lists: dict[str, Any] = {}
    for name in ("arrival_rates", "servers", "arrival_scv", "volume_scv"):
        parts = [getattr(queue, name) for queue in queues]
        common = np.lcm.reduce([len(part) for part in parts])
        lists[name] = np.concatenate([part.repeat(common // len(part)) for part in parts])
    return replace(first, horizon=first.horizon * len(queues), **lists)


_SHIFT_COLUMNS = ["weekday", "start", "end", "breaks", "people", "paid hours", "cost"]


def _shifts_used(plan: ShiftPlan, weekdays: list[str], opens: int, length: float) -> list[tuple[Any, ...]]:
    """The rows of `WeekPlan.shifts`. `weekdays` holds the day of each of the plan's shifts."""
    rows = []
    for index in sorted(np.flatnonzero(plan.people), key=lambda index: plan.shifts[index].start):
        shift, people = plan.shifts[index], plan.people[index]
        day = shift.start // length * length
        start, end = clock(opens + shift.start - day), clock(opens + shift.end - day)
        breaks = ", ".join("-".join(clock(opens + time - day) for time in pair) for pair in shift.breaks)
        hours = (shift.end - shift.start - sum(high - low for low, high in shift.breaks)) / 60
        cost = hours if shift.cost is None else shift.cost
        rows.append((weekdays[index], start, end, breaks, people, people * hours, people * cost))
    return rows
