"""What a roster must achieve, and the `Judge`, which computes or simulates whether it does.

A roster gets three *scores*, each the higher the better: the service level, the share who do not abandon, and
the share of the time on duty that is idle. Scores and their *goals* are arrays [score, column]. There is a
column for each staffing interval, and after those one for each day of the horizon, which is usually a single
day. A goal of minus infinity asks nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.targets import FEWEST_MISSES, share
from qlib.time_varying.decisions.erlang_c import checked_level
from qlib.time_varying.model import TIE, Summary, TimeVaryingQueue, Unsettled, epoch_means
from qlib.time_varying.model.summary import OVERTIME, UNSEEN, Totals, measures, summary
from qlib.time_varying.simulation import sample
from qlib.time_varying.simulation.days import CUSTOMERS, Days
from qlib.time_varying.solver import selection
from qlib.time_varying.solver.lowest_level import per_interval
from qlib.time_varying.solver.summarize import ExactDay, work

LEVEL, STAYING, IDLE = range(3)
PERS = ("moment", "interval", "day")
MAX_TRIAL_WORK = 2.5e9
"""A decision is made by simulation if one exact trial would take more state updates than this."""
_CUSTOMER = 50
"""A simulated customer takes about as long as this many state updates."""


class Targets(NamedTuple):
    """The checked arguments of a decision."""

    wait: float
    level: float
    per: str
    goals: Array
    days: int


def targets(
    queue: TimeVaryingQueue,
    wait: float,
    service_level: float,
    per: str,
    floor: float | None,
    max_abandonment: float | None,
    max_utilisation: float | None,
    days: int = 1,
) -> Targets:
    """Check the arguments that `staff` and `plan_shifts` share, and turn them into goals."""
    checks.instance("queue", queue, TimeVaryingQueue)
    wait, level, per = (
        checks.number("wait", wait),
        checked_level(service_level),
        checks.choice("per", per, PERS),
    )
    if floor is not None and per != "day":
        raise ValueError(
            f"floor belongs to per='day', got {per=}, which holds every interval to service_level"
        )
    count, days = len(queue.servers), checks.integer("days", days, 1)
    if count % days:
        raise ValueError(f"days must divide the {count} staffing intervals of queue.servers, got {days}")
    goals = np.full((3, count + days), -np.inf)
    where = slice(count, None) if per == "day" else slice(count)
    goals[LEVEL, where] = level
    if per == "day":
        goals[LEVEL, :count] = (
            level / 2 if floor is None else checks.number("floor", floor, 0, level)
        ) or -np.inf
    for score, name, cap in (
        (STAYING, "max_abandonment", max_abandonment),
        (IDLE, "max_utilisation", max_utilisation),
    ):
        if cap is not None:
            goals[score, where] = 1 - share(name, cap, 1e-6)
    nobody = _arrivals(queue, days) <= TIE * queue.arrival_rates.mean() * queue.horizon / count
    goals[slice(STAYING, None) if per == "moment" else slice(None), nobody] = -np.inf
    return Targets(wait, level, per, goals, days)


def _arrivals(queue: TimeVaryingQueue, days: int) -> Array:
    """The mean number of arrivals in each column of the scores."""
    parts = len(queue.servers), days
    return np.concatenate([epoch_means(queue.arrival_rates, own) * queue.horizon / own for own in parts])


class Verdict(NamedTuple):
    """A roster's scores, and which goals they miss.

    If the queue grows from day to day, or the trial stopped at the first miss, it has no totals and scores 0.
    """

    scores: Array
    missed: np.ndarray
    totals: Totals | None = None
    moment_half_width: float = 0.0

    @property
    def passed(self) -> bool:
        return not self.missed.any()

    @property
    def missed_at(self) -> np.ndarray:
        """Whether any goal is missed, in each column."""
        return np.asarray(self.missed.any(axis=0))

    @property
    def overtime(self) -> float:
        return (
            math.inf
            if self.totals is None
            else self.totals.sums[..., OVERTIME].sum() / self.totals.days.sum()
        )


class _Missed(Exception):
    """Stops a trial at the first missed goal, where only passing matters."""


class Judge:
    """Scores rosters exactly if it can, and otherwise on simulated days that are the same for all rosters.

    A simulated score is the worse end of its 95% interval. With per="moment" it is the lowest estimate over
    several moments of the interval, which errs on the low side already.
    """

    def __init__(
        self, guess: TimeVaryingQueue, targets: Targets, periodic: bool, runs: int | None, seed: int
    ) -> None:
        self.guess, self.targets, self.periodic = guess, targets, periodic
        self.runs, self.seed = (
            runs if runs is None else checks.integer("runs", runs, 2),
            checks.integer("seed", seed),
        )
        self.days: Days | None = None
        self.reason = why_simulate(guess, periodic) if runs is None else "runs is given"
        """Why it simulates, if it does."""
        self._verdicts: dict[tuple[int, ...], Verdict] = {}
        self.effort = (
            exact_effort(guess, periodic) * (3 if targets.per == "moment" else 1) * (3 if periodic else 1)
        )
        """The cost of one trial, in state updates."""
        if self.reason:
            self._simulate()

    def __call__(self, roster: ArrayLike, doubt: int | None = None) -> Verdict:
        """Score `roster`. Given the interval most in `doubt`, it may start there and stop at a miss."""
        queue, goals = self.guess.with_servers(roster), self.targets.goals
        if (key := tuple(queue.servers.tolist())) not in self._verdicts:
            try:
                if self.periodic:
                    queue._require_settling()
                scores, totals, width = self._scores(queue, doubt)
                self._verdicts[key] = Verdict(scores, scores < goals, totals, width)
            except (Unsettled, _Missed):
                self._verdicts[key] = Verdict(np.zeros(goals.shape), goals > 0)
        return self._verdicts[key]

    def summary(self, roster: ArrayLike) -> Summary:
        """The report on a roster that has passed."""
        totals = self(roster).totals
        assert totals is not None
        return summary(self.guess.with_servers(roster), totals)

    def _scores(self, queue: TimeVaryingQueue, doubt: int | None) -> tuple[Array, Totals, float]:
        wait, moments, width = self.targets.wait, self.targets.per == "moment", 0.0
        if self.days is None:
            try:
                day = ExactDay(queue, self.periodic, sharp=moments)
                lowest = self._lowest(day, doubt) if moments else None
                totals = day.totals(wait)
            except OutOfReach:
                self.reason = "the exact solver cannot take this queue"
                self._simulate()
        if self.days is not None:
            times = _moments(queue, wait, self.periodic) if moments else np.empty(0)
            totals, shares = self.days.run(queue, wait, times)
            lowest, levels = np.ones(len(queue.servers)), totals.days @ shares / self.days.runs
            np.minimum.at(lowest, (times / queue.horizon * len(lowest) + TIE).astype(int), levels)
            width = 1.96 * math.sqrt(self.targets.level * (1 - self.targets.level) / self.days.runs)
            width += UNSEEN / self.days.runs
        found = [measures(*day) for day in split_days(queue, totals, self.targets.days)]
        level, abandoning, busy = (
            np.hstack(
                [np.array(day[name])[:, part] for part in (slice(-1), slice(-1, None)) for day in found]
            )
            for name in ("service_level", "abandonment_probability", "utilisation")
        )
        # What never happened gets no margin, or an interval with few customers could not pass at all.
        # `_simulate` has made sure that the sample is large enough for the goals.
        scores = np.array(
            [
                level[0] - level[1] * (level[0] < 1),
                *(1 - value - error * (value > 0) for value, error in (abandoning, busy)),
            ]
        )
        if moments:
            scores[LEVEL, : len(queue.servers)] = lowest
        return scores, totals, width

    def _lowest(self, day: ExactDay, doubt: int | None) -> Array:
        count, level, found = len(day.queue.servers), self.targets.level, []
        first, target = (0, None) if doubt is None else (max(doubt - 1, 0), level)
        for lowest, _ in per_interval(
            day.engine, day.timeline, day.start, count, self.targets.wait, target, first
        ):
            if doubt is not None and lowest < level:
                raise _Missed
            found.append(lowest)
        return np.roll(found, first)

    def _simulate(self) -> None:
        usual = usual_runs(self.guess, self.targets.per == "moment")
        needed = self._runs_needed()
        runs = self.runs or max(usual, min(needed, 4 * usual))
        if runs < needed:
            raise OutOfReach(
                f"the target is finer than the simulation ({self.reason}): {runs:,} days are too few to show "
                f"that misses are as rare as it asks; set runs={needed} or more, or relax the target"
            )
        self.days = Days(self.guess, self.periodic, runs, self.seed, caution=2)
        self.days.keep()
        self.effort = _CUSTOMER * _daily_work(self.guess) * self.days.runs

    def _runs_needed(self) -> int:
        """The days in which a roster that just meets each goal would show `FEWEST_MISSES` misses."""
        goals, seen = self.targets.goals[:IDLE], np.tile(_arrivals(self.guess, self.targets.days), (2, 1))
        if self.targets.per == "moment":
            seen[LEVEL] = 1.0
        misses = np.where(goals > 0, seen * (1 - goals.clip(0)), 0.0)[: 2 if self.guess.patience else 1]
        # The goals of the intervals are judged at the busiest one, and those of the days likewise.
        misses = np.maximum.reduceat(misses, [0, len(self.guess.servers)], axis=1)
        return math.ceil(FEWEST_MISSES / misses.min(where=misses > 0, initial=math.inf) - 1e-6)


def split_days(queue: TimeVaryingQueue, totals: Totals, days: int) -> list[tuple[TimeVaryingQueue, Totals]]:
    """The roster and the totals of each of `days` equal parts of the horizon, for `measures` or `summary`."""
    parts = zip(np.split(queue.servers, days), np.split(totals.sums, days, axis=1), strict=True)
    return [
        (replace(queue, horizon=queue.horizon / days, servers=servers), totals._replace(sums=sums))
        for servers, sums in parts
    ]


def usual_runs(queue: TimeVaryingQueue, moments: bool = False) -> int:
    """The days to simulate. A level at given `moments` needs more, since each is seen only once a day."""
    days = CUSTOMERS / _daily_work(queue)
    return int(np.clip(1.8 * days, 200, 10_000) if moments else np.clip(days, 48, 5000))


def _daily_work(queue: TimeVaryingQueue) -> float:
    """The work of simulating a day, in customers."""
    return sample.daily_customers(queue) + 10 * len(queue.servers)


def why_simulate(queue: TimeVaryingQueue, periodic: bool) -> str:
    """Why rosters like that of `queue` are judged by simulation, or nothing if they are solved exactly."""
    if any(law.as_phase_type() is None for law in queue.service):
        return f"service={queue.service[0]!r} is not phase-type"
    if exact_effort(queue, periodic) > MAX_TRIAL_WORK:
        return "the exact solver cannot take this queue, or would be slow"
    return ""


def exact_effort(queue: TimeVaryingQueue, periodic: bool) -> float:
    """The state updates of one exact summary, with fitted laws if need be; infinite if it is refused."""
    try:
        engine, timeline, _ = selection.exact_method(queue, periodic, warn=False)
        updates = work(queue, engine, timeline)
        if periodic and queue.volume_scv.any():
            # Busy days leave long queues, and many cycles pass before the state repeats.
            queue._require_settling()
            updates *= 3 * sample.warm_up_days(queue)
        return updates
    except OutOfReach:
        return math.inf


def _moments(queue: TimeVaryingQueue, wait: float, periodic: bool) -> Array:
    """Moments spread over each interval, and those just before a change or a deadline at one."""
    count, early = len(queue.servers), 1e3 * TIE * queue.horizon
    edges = np.arange(1, count + 1) / count * queue.horizon
    shifted = (edges - wait - early) % queue.horizon if periodic else edges - wait - early
    times = np.concatenate([np.arange(4 * count) / (4 * count) * queue.horizon, edges - early, shifted])
    return np.unique(times[(times >= 0) & (times < queue.horizon - early / 2)])
