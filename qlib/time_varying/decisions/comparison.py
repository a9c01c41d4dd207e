"""Rosters and plans side by side on the same measures, as the studies report them. Times are in minutes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.time_varying.decisions.targets import why_simulate
from qlib.time_varying.decisions.week import EVERY_DAY, WeekPlan
from qlib.time_varying.decisions.weekdays import weekday_levels, weekday_names
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.model.summary import IN_TIME, OFFERED, measures, per_day
from qlib.time_varying.simulation import sample
from qlib.time_varying.simulation.replay import in_blocks
from qlib.time_varying.simulation.simulate import simulate
from qlib.time_varying.solver.lowest_level import lowest_service_level
from qlib.time_varying.solver.summarize import summarize
from qlib.time_varying.solver.transient import solve

if TYPE_CHECKING:
    import pandas as pd

CUSTOMERS = 3_000_000
"""`assess` simulates about this many, where it must and the user did not say how many days."""


class Assessment(NamedTuple):
    """A roster, counted in customers and by the clock.

    The *level* at a moment is the chance that a customer who comes then, and never gives up, is served in
    time.
    """

    measures: pd.DataFrame
    """The day's figures: a row each, with its ``value`` and, if it is simulated, its 95% ``half_width``."""
    levels: pd.DataFrame
    """The same two columns for the level at evenly spaced moments, and on both sides of every change."""
    lowest: Array
    """The lowest level in each interval."""
    summary: Summary


class Comparison(NamedTuple):
    """What plans promise, and what they deliver on recorded days."""

    plans: pd.DataFrame
    """A row per plan, for an average day."""
    weekdays: pd.DataFrame | None
    """The first plan for each weekday, with the others beside it; None if the days have no dates."""
    intervals: pd.DataFrame
    """The same for each interval."""
    days: pd.DataFrame
    """The same for each recorded day."""


def assess(
    queue: TimeVaryingQueue, wait: float, *, periodic: bool = False, runs: int | None = None, seed: int = 0
) -> Assessment:
    """Measure the roster of `queue`: exactly where that is quick, and otherwise by simulation.

    Given `runs`, it always simulates that many days. The average level weights each moment by its arrivals.
    Its half-width is the mean of the moments' own, which errs on the wide side.
    """
    import pandas as pd

    checks.instance("queue", queue, TimeVaryingQueue)
    count, customers = len(queue.servers), sample.daily_customers(queue)
    if runs is None and why_simulate(queue, periodic):
        runs = int(np.clip(CUSTOMERS / (customers + 100), 200, 8000))
    steps = count * (5 if queue.volume_scv.any() or queue.service[0].as_phase_type() is None else 20)
    even, edges = (np.arange(steps) + 0.5) / steps * queue.horizon, np.linspace(0, queue.horizon, count + 1)
    near = np.concatenate([edges, edges - 1e-6, edges - wait, edges - wait - 1e-6])
    times = np.concatenate([even, np.sort(near[near >= 0])])
    report = summarize(queue, wait, periodic=periodic, runs=runs and min(runs, 5000), seed=seed)
    day = (
        simulate(queue, times, runs, seed, periodic=periodic)
        if runs
        else solve(queue, times, periodic=periodic)
    )
    widths: Any = day.half_width["wait_cdf"](wait) if day.half_width else 0.0
    levels = pd.DataFrame({"value": day.wait_cdf(wait), "half_width": widths}, pd.Index(times, name="minute"))
    interval = np.minimum(times / queue.horizon * count + 1e-12, count - 1).astype(int)
    lowest = (
        levels.value.groupby(interval).min().to_numpy()
        if runs
        else lowest_service_level(queue, wait, periodic)
    )
    weights = queue.arrival_rates[(even / queue.horizon * len(queue.arrival_rates)).astype(int)] + 1e-12
    gone = day.abandonments.max(), day.half_width["abandonments"][times.argmax()] if day.half_width else 0.0
    rows = {
        "server hours": (queue.server_time / 60, np.nan),
        "lowest level": (lowest.min(), np.nan),
        "average level": np.average(levels.iloc[:steps], axis=0, weights=weights),
        "abandonment share": np.divide(gone, customers or 1),
        "utilisation": (day.mean_busy[:steps].mean() / (queue.servers.mean() or 1), np.nan),
        "waiting at closing": (day.mean_queue[times.argmax()], np.nan),
        "answered in time": (report.service_level, (report.half_width or {}).get("service_level", 0.0)),
        "in the worst interval": (report.intervals.service_level.min(), np.nan),
        "mean wait (min)": (report.mean_wait, np.nan),
        "overtime hours": (report.overtime / 60, np.nan),
    }
    table = pd.DataFrame(list(rows.values()), list(rows), levels.columns)
    return Assessment(table, levels.iloc[np.argsort(times, kind="stable")], lowest, report)


def compare_plans(plans: Mapping[str, WeekPlan], days: pd.DataFrame, seed: int = 0) -> Comparison:
    """Replay `plans`, by their names, on the recorded `days`, and set that beside what each promises.

    `days` holds counts as for `replay`. A plan for each weekday needs them indexed by date.
    """
    import pandas as pd

    if not plans:
        raise ValueError("plans must hold at least one plan from plan_week, got none")
    found = {name: _reviewed(plan, pd.DataFrame(days), seed) for name, plan in plans.items()}
    (_, first), *others = found.items()
    for name, other in others:
        first.intervals[[f"{name} servers", f"{name} promised level"]] = other.intervals[
            ["servers", "promised level"]
        ]
        first.days[f"{name} answered in time"] = other.days["answered in time"]
        if first.weekdays is not None and other.weekdays is not None:
            first.weekdays[[f"{name} paid hours", f"{name} delivered level"]] = other.weekdays[
                ["paid hours", "delivered level"]
            ]
    table = pd.concat([own.plans for own in found.values()]).set_axis(pd.Index(list(plans), name="plan"))
    return first._replace(plans=table)


def _reviewed(plan: WeekPlan, days: pd.DataFrame, seed: int) -> Comparison:
    """The tables of one plan."""
    import pandas as pd

    checks.instance("each of plans", plan, WeekPlan)
    (names, sums), queue, promise = (
        plan._replayed(days, seed),
        next(iter(plan.queues.values())),
        plan.intervals,
    )
    daily = pd.DataFrame(per_day(queue, sums, "offered"), days.index)
    level, margin = (own[-1] for own in measures(queue, in_blocks(sums))["service_level"])
    row = _promised(plan, list(plan.queues)) | {
        "delivered level": level,
        "margin": margin,
        "level on the worst day": daily.service_level.min(),
        "days that miss": (daily.service_level < plan.service_level).sum(),
    }
    shown = daily[["offered", "service_level", "mean_wait", "abandoned"]].rename_axis("day")
    shown = shown.set_axis(["customers", "answered in time", "mean wait (min)", "gave up"], axis=1)
    weekdays = None
    if isinstance(days.index, pd.DatetimeIndex):
        delivered = weekday_levels(daily, plan.service_level)
        same = EVERY_DAY in plan.queues
        promised = {
            name: _promised(plan, [EVERY_DAY if same else name])
            for name in (delivered.index if same else plan.queues)
        }
        weekdays = (
            pd.DataFrame(promised)
            .T[["people", "paid hours", "promised level"]]
            .join(delivered)
            .rename_axis("weekday")
        )
        levels = delivered["delivered level"]
        row |= {"worst weekday": levels.idxmin(), "level on that weekday": levels.min()}
        shown.insert(0, "weekday", weekday_names(days.index))
    by_weekday = np.concatenate([sums[names == name].sum(axis=0) for name in plan.queues])
    intervals = {
        "customers": promise.offered.round(1),
        "servers": promise.servers,
        "promised level": promise.service_level,
        "delivered level": pd.Series(by_weekday[:, IN_TIME], promise.index) / by_weekday[:, OFFERED],
        "Erlang C asks for": promise.needs,
    }
    return Comparison(pd.DataFrame([row]), weekdays, pd.DataFrame(intervals), shown)


def _promised(plan: WeekPlan, weekdays: list[str]) -> dict[str, Any]:
    """What the plan costs and promises on the average of `weekdays`."""
    rows, shifts = plan.intervals.loc[weekdays], plan.shifts[plan.shifts.index.isin(weekdays)]
    return {
        **{name: shifts[name].sum() / len(weekdays) for name in ("people", "paid hours", "cost")},
        "overtime hours": rows.overtime.sum() / 60 / len(weekdays),
        "utilisation": np.average(rows.utilisation, weights=rows.servers + 1e-12),
        "share who give up": rows.abandoned.sum() / (rows.offered.sum() or 1),
        "promised level": np.average(rows.service_level, weights=rows.offered + 1e-12),
        "its worst interval": rows.service_level.min(),
    }
