"""`staff`: how many servers each interval needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks, progress
from qlib.common.checks import Array
from qlib.distributions import Exponential
from qlib.time_varying.decisions import every_moment
from qlib.time_varying.decisions.cover import OVERTIME_RATE, ShiftSet, cover
from qlib.time_varying.decisions.curves import ErlangCurves
from qlib.time_varying.decisions.erlang_c import checked_min_servers, erlang_c_staff
from qlib.time_varying.decisions.search import search
from qlib.time_varying.decisions.targets import (
    LEVEL,
    MAX_TRIAL_WORK,
    Judge,
    Targets,
    exact_effort,
    targets,
)
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.solver.summarize import summarize


def staff(
    queue: TimeVaryingQueue,
    wait: float,
    service_level: float,
    *,
    periodic: bool = False,
    min_servers: ArrayLike = 0,
    progress: bool | None = None,
    per: str = "moment",
    floor: float | None = None,
    max_abandonment: float | None = None,
    max_utilisation: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> TimeVaryingQueue:
    """`queue` with a lean roster that serves the share `service_level` within `wait`.

    Of ``queue.servers`` only the length matters, which sets the staffing intervals. The result's `evidence`
    is the `Summary` of its roster. The search is local, so another roster may be a little cheaper.

    A server who goes off duty finishes the customer in hand. So that no roster lives on that overtime, each
    one who leaves is costed at the mean rest of a service, at time and a half.

    If service is not phase-type, or the exact solver is refused or slow, the roster is judged on simulated
    days, and a warning gives the estimate and its interval.

    Parameters
    ----------
    per
        ``"interval"``: the level of `summarize`, answered in time over offered, holds in every staffing
        interval. ``"day"``: it holds over the day. ``"moment"``: at every moment, also where nobody arrives,
        a customer who would never give up is served in time with that probability. It warns if the real
        customers then get less.
    floor
        With ``per="day"``, the least level of any interval. By default it is half of `service_level`, so that
        no part of the day is written off.
    max_abandonment, max_utilisation
        Caps on the share who give up, and on the busy share of the time on duty. They hold over the day with
        ``per="day"``, and otherwise in every interval.
    periodic
        Staff the day that repeats for ever, and not one that starts empty.
    min_servers
        No interval gets fewer: one number, or one for each. With 0, an interval stays empty if the targets
        allow it.
    runs, seed
        Judge on this many simulated days, even where the exact solver would do; and the seed of any
        simulation. A target too fine for that many days to confirm raises `qlib.OutOfReach`.
    progress
        True always shows a progress bar, and False nothing. By default long work says what it is doing.

    Examples
    --------
    >>> queue = TimeVaryingQueue(180, [1, 3, 0.5], [0] * 6, Exponential(5), patience=Exponential(4))
    >>> staff(queue, wait=0.5, service_level=0.8).servers.tolist()
    [7, 7, 17, 17, 17, 4]
    >>> staffed = staff(queue, wait=0.5, service_level=0.8, per="interval")
    >>> staffed.servers.tolist(), round(staffed.evidence.service_level, 2)
    ([7, 7, 16, 17, 5, 4], 0.82)
    """
    goal = targets(queue, wait, service_level, per, floor, max_abandonment, max_utilisation)
    curves, count = ErlangCurves(queue, goal, periodic), len(queue.servers)
    least = fewest_allowed(queue, min_servers)
    per_leaver = OVERTIME_RATE * curves.rest * count / queue.horizon
    offer = ShiftSet(
        np.eye(count), np.ones(count), least, np.full(count, np.inf), periodic, per_leaver=per_leaver
    )
    with reporter(progress) as say:
        judge = Judge(first_guess(queue, goal, least), goal, periodic, runs, seed)
        roster, final = _interval_by_interval(judge, offer, say) if per == "moment" else (None, False)
        final = final and max_abandonment is None and max_utilisation is None
        if roster is None or not final or (judge.reason and not judge(roster).passed):
            roster, final = search(offer, curves, judge, least, say, roster).people, False
        staffed, judged = queue.with_servers(roster), bool(judge.reason) or not final
        evidence = judge.summary(roster) if judged else summarize(staffed, wait, periodic=periodic, seed=seed)
    staffed.__dict__["_evidence"] = evidence
    simulated = judged and runs is None and evidence.method == "simulation"
    remarks = (
        _remark_on_simulation(judge, roster, evidence) if simulated else "",
        remark_on_customers(queue, goal, evidence),
    )
    if any(remarks):
        checks.warn(". Also, ".join(filter(None, remarks)))
    return staffed


def fewest_allowed(queue: TimeVaryingQueue, min_servers: ArrayLike) -> Array:
    """The fewest servers in each interval: `min_servers`, and at the start enough to hold those present."""
    least = checked_min_servers(queue, min_servers)
    if queue.max_queue is not None:
        least[0] = max(least[0], queue.initial_customers - queue.max_queue)
    return least


def first_guess(queue: TimeVaryingQueue, goal: Targets, least: Array) -> TimeVaryingQueue:
    """A stable roster of about the right size."""
    return queue.with_servers(np.maximum(erlang_c_staff(queue, goal.wait, goal.level).servers, least))


def _interval_by_interval(
    judge: Judge, offer: ShiftSet, say: Callable[[str], None]
) -> tuple[Array | None, bool]:
    """A roster built interval by interval (see `every_moment`), and whether the search can be skipped.

    If the wait is half an interval or more, that method would leave each interval's customers to the next, so
    the roster is None. If the exact solver cannot take the queue, the roster is that for exponential laws,
    and only a start for the search.
    """
    guess, wait, level, periodic = judge.guess, judge.targets.wait, judge.targets.level, judge.periodic
    if 2 * wait * len(guess.servers) >= guess.horizon * (1 - 1e-9):
        return None, False
    simpler: dict[str, Any] = {
        name: laws and [Exponential(law.mean) for law in laws]
        for name, laws in (("service", guess.service), ("patience", guess.patience))
    }
    least = offer.fewest.astype(int).tolist()
    for model in (guess, replace(guess, **simpler)):
        if exact_effort(model, periodic) <= MAX_TRIAL_WORK:
            with suppress(OutOfReach):
                roster = np.array(
                    every_moment.roster_for(
                        model, wait, level, periodic, least, offer.per_leaver, bool(judge.reason), say
                    )
                )
                # The cheapest cover would fill any dip that costs more in overtime than it saves.
                filled = cover(offer, roster)
                smooth = filled is None or offer.cost(filled[0]) > offer.cost(roster) - 1e-6
                return roster, model is guess and smooth
    return None, False


def _remark_on_simulation(judge: Judge, roster: Array, evidence: Summary) -> str:
    assert evidence.half_width and judge.days
    verdict, levels = judge(roster), evidence.intervals.service_level
    where, level, width = {
        "moment": ("at its lowest", verdict.scores[LEVEL, : len(roster)].min(), verdict.moment_half_width),
        "interval": (
            "in the worst interval",
            levels.min(),
            evidence.half_width["intervals"].service_level[levels.idxmin()],
        ),
        "day": ("over the day", evidence.service_level, evidence.half_width["service_level"]),
    }[judge.targets.per]
    return (
        f"{judge.reason}, so the roster was decided by simulation: on {judge.days.runs:,} days the service "
        f"level {where} is {level:.2%} ± {100 * width:.2g} points; more runs narrow that interval"
    )


def remark_on_customers(queue: TimeVaryingQueue, goal: Targets, evidence: Summary) -> str:
    """A warning's text if customers are left unserved, or get less than the level at every moment."""
    if queue.patience is None and evidence.abandonment_probability > 0.01:
        return (
            f"{evidence.abandonment_probability:.1%} of the customers are never served, since the targets "
            "hold with nobody on duty at closing; to serve them, set min_servers=1"
        )
    worst = evidence.intervals.service_level.min()
    # The few who give up within the wait cost any tight interval a little, which is no news.
    short = evidence.service_level < goal.level - 0.005 or worst < goal.level - 0.1
    if goal.per != "moment" or not (short or queue.volume_scv.any()):
        return ""
    causes = {
        "more of them come on busy days": queue.volume_scv.any(),
        "their arrivals are not Poisson": (queue.arrival_scv != 1).any(),
        f"{evidence.blocked / (evidence.offered or 1):.1%} find no room": evidence.blocked > 0,
        f"{evidence.abandonment_probability:.1%} give up": evidence.abandonment_probability > 1e-3,
    }
    because = " and ".join(cause for cause, holds in causes.items() if holds) or "of chance"
    return (
        f"per='moment' meets service_level={goal.level:g} by the clock, but customers see something else, "
        f"because {because}: {evidence.service_level:.1%} of them are answered in time over the day, and "
        f"{worst:.1%} in the worst interval; use per='interval' or per='day' to staff for what they get"
    )


@contextmanager
def reporter(shown: bool | None) -> Iterator[Callable[[str], None]]:
    """A function that reports the stage of a search, as the argument `progress` asks."""
    if shown is None:
        with progress.task("Staffing") as say:
            yield say
    elif shown:
        from rich.console import Console
        from rich.progress import Progress

        with progress.hidden(), Progress(console=Console(stderr=True)) as bar:
            task = bar.add_task("Staffing", total=None)
            yield lambda stage: bar.update(task, description=f"Staffing: {stage}")
            bar.update(task, description="Staffing", total=1, completed=1)
    else:
        with progress.hidden():
            yield lambda stage: None
