"""A roster that meets the service level at every moment, built interval by interval with the exact solver.

Whether an arrival at t is served by its *deadline*, t + wait, depends only on the servers until then. So each
interval in turn gets the fewest servers that meet the deadlines falling in it, and no later interval can undo
that. This is short-sighted where demand falls, and so servers may be traded with the interval before.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from qlib.numerics.search import fewest
from qlib.time_varying.decisions.erlang_c import erlang_c_staff
from qlib.time_varying.model import TimeVaryingQueue, Unsettled
from qlib.time_varying.model.method import Method
from qlib.time_varying.model.timeline import Timeline
from qlib.time_varying.solver import selection, transient
from qlib.time_varying.solver.lowest_level import forward, lowest, per_interval


def roster_for(
    guess: TimeVaryingQueue,
    wait: float,
    level: float,
    periodic: bool,
    least: list[int],
    per_leaver: float,
    rough: bool,
    say: Callable[[str], None],
) -> list[int]:
    """The roster, searched from that of `guess`. A server who leaves costs `per_leaver` intervals.

    A roster that a simulation is going to judge may be `rough` about the volumes.
    """
    engine, timeline, _ = selection.exact_method(guess, periodic, warn=False, rough=rough)
    selection.sharpen(engine, timeline, guess.max_queue)
    search = _Deadlines(engine, timeline, guess.servers.tolist(), wait, level)
    doubtful = _one_by_one(search, least * (len(search.roster) // len(least)), per_leaver, say)
    roster = search.roster[-len(least) :]
    _trim(
        guess, engine, timeline, roster, wait, level, least, range(len(least)) if periodic else doubtful, say
    )
    # Only the final roster's truncation and room are worth a warning or a refusal.
    transient.settle(guess.with_servers(roster), engine, timeline.with_servers(roster))
    return roster


class _Deadlines:
    """A roster under construction, judged by the deadlines t + wait that fall in one interval.

    A periodic day is unrolled into a few days, for a first try at its roster.
    """

    def __init__(
        self, engine: Method, timeline: Timeline, guess: list[int], wait: float, level: float
    ) -> None:
        days = min(2 + int(wait // timeline.horizon), 4) if timeline.periodic else 1
        self.engine, self.wait, self.level = engine, wait, level
        self.line, self.roster = timeline.repeated(days), guess * days
        self.edges = np.arange(len(self.roster) + 1) / len(self.roster) * self.line.horizon
        self.arrivals = np.maximum(self.edges - wait, 0.0)
        """Interval i answers for the arrivals from entry i to entry i + 1."""
        if not timeline.periodic:
            self.arrivals[-1] = self.line.horizon
        self._marks: dict[int, tuple[Any, int]] = {}

    def reach(self, interval: int) -> None:
        """Keep the state just before the first arrival that `interval` answers for."""
        line = self.line.with_servers(self.roster)
        self._marks[interval] = forward(
            self.engine, line, *self._mark(interval - 1, line), self.arrivals[interval]
        )
        self._marks.pop(interval - 2, None)

    def met(self, interval: int, servers: int, since: float = 0.0) -> bool:
        """Whether `servers` in `interval` meet its deadlines, for the arrivals from `since` on."""
        line = self.line.with_servers([*self.roster[:interval], servers, *self.roster[interval + 1 :]])
        low, high = max(self.arrivals[interval], since), self.arrivals[interval + 1]
        state, index = self._mark(interval, line)
        return lowest(self.engine, line, state, index, low, high, self.wait, self.level)[0] >= self.level

    def _mark(self, interval: int, line: Timeline) -> tuple[Any, int]:
        state, index = self._marks.get(interval, (None, 0))
        return (state if index else self.engine.opening(line)), index


def _one_by_one(
    search: _Deadlines, least: list[int], per_leaver: float, say: Callable[[str], None]
) -> list[int]:
    """Fill in the roster. Returns the intervals that a later trade may have left with servers to spare."""
    roster, guess = search.roster, search.roster.copy()
    surplus, traded = 0, []
    for interval in range(len(roster)):
        say(f"interval {interval + 1} of {len(roster)}")
        search.reach(interval)
        if search.arrivals[interval + 1] <= search.line.tie:
            roster[interval] = least[interval]
            continue
        roster[interval] = fewest(partial(search.met, interval), guess[interval] + surplus, least[interval])
        if (
            interval
            and guess[interval] < guess[interval - 1]
            and _trade(search, interval, least[interval], per_leaver)
        ):
            traded.append(interval)
        surplus = roster[interval] - guess[interval]
    return [interval - 1 for interval in traded if interval + 1 in traded]


def _trade(search: _Deadlines, interval: int, least: int, per_leaver: float) -> bool:
    """Add servers to the interval before, if this one then saves more. Returns whether it did.

    After a fall in demand, an interval may keep many servers only for the queue that it inherits.
    """
    roster, met = search.roster, partial(search.met, interval)
    if not search.arrivals[interval] < search.edges[interval] < search.arrivals[interval + 1]:
        return False
    best = start = roster[interval - 1], roster[interval]
    before = roster[interval - 2] if interval > 1 else 0

    def cost(pair: tuple[int, int]) -> float:
        return sum(pair) + per_leaver * max(pair[0] - before, 0)

    def give(servers: int) -> None:
        roster[interval - 1] = servers
        search.reach(interval)

    # With no queue to inherit, this interval needs the fewest that any trade could leave it.
    give(start[0] + math.ceil(3 * math.sqrt(start[0])))
    floor = fewest(met, start[1] - 2, least) if start[1] - 2 >= least and met(start[1] - 2) else start[1]
    step, pair, misses = max(round(math.sqrt(start[0]) / 8), 1), start, 0
    while pair[1] > floor and cost((pair[0] + step, floor)) < cost(best) and misses < 3:
        give(pair[0] + step)
        pair = pair[0] + step, fewest(met, pair[1] - step, least)
        best, misses = (pair, 0) if cost(pair) < cost(best) - 1e-9 else (best, misses + 1)
    roster[interval] = best[1]
    if step > 1 and best != start:  # the step may have given more than that saving needs

        def enough(servers: int) -> bool:
            give(servers)
            return met(best[1])

        best = fewest(enough, best[0] - 1, best[0] - step + 1), best[1]
    give(best[0])
    return best != start


def _trim(
    queue: TimeVaryingQueue,
    engine: Method,
    timeline: Timeline,
    roster: list[int],
    wait: float,
    level: float,
    least: list[int],
    doubtful: Iterable[int],
    say: Callable[[str], None],
) -> None:
    """Remove spare servers from the `doubtful` intervals, judging the whole day.

    In a repeating day every interval affects all others, so servers may be missing too, and are added first.
    """
    count = len(roster)

    def short(first: int = 0) -> list[int]:
        """The intervals that need another server; the search for a missed deadline begins near `first`."""
        line = timeline.with_servers(roster)
        try:
            start = (
                transient.settle(queue.with_servers(roster), engine, line, final=False)
                if line.periodic
                else engine.opening(line)
            )
        except Unsettled:
            if min(roster) > max(erlang_c_staff(queue, 0, 0.99).servers):
                raise  # for another reason than a lack of servers
            return list(range(count))
        for found, time in per_interval(engine, line, start, count, wait, level, first):
            if found < level:
                return [int((time + wait + line.tie) / line.horizon * count) % count]
        return []

    while timeline.periodic and (missing := short()):
        for interval in missing:
            roster[interval] += 1
    before = None
    while roster != before:
        before = roster.copy()
        for interval in doubtful:
            say(f"looking for spare servers in interval {interval + 1} of {count}")
            if roster[interval] > least[interval]:
                roster[interval] -= 1
                roster[interval] += bool(short(interval))
