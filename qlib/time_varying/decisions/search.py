"""The search for cheap people on shifts whose roster passes the judge.

1. The integer programme proposes a plan from the guide's curves, the judge scores it, and the curves are
   corrected. This repeats while it finds cheaper plans. If none has passed by then, the needs only rise.
2. People are removed from the best plan, or moved to cheaper shifts, for as long as the judge still passes
it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qlib.common.checks import Array
from qlib.time_varying.decisions.cover import OVERTIME_RATE, Menu, cover
from qlib.time_varying.decisions.guide import Guide
from qlib.time_varying.decisions.targets import IDLE, LEVEL, STAYING, Judge, Verdict

_ROUNDS = 60
_EFFORT = 6e9
"""The state updates that step 2 may spend, some ten seconds. Counting them keeps the result reproducible."""


class Found(NamedTuple):
    """A plan that has passed."""

    people: Array
    verdict: Verdict
    gap: float


def search(
    menu: Menu,
    guide: Guide,
    judge: Judge,
    least: Array,
    say: Callable[[str], None],
    start: Array | None = None,
) -> Found:
    """The best plan found. No interval gets under `least` servers, and the first proposal is `start`."""
    found = _propose(menu, guide, judge, least, say, start)
    return _prune(menu, guide, judge, least, say, found)


def _propose(
    menu: Menu, guide: Guide, judge: Judge, least: Array, say: Callable[[str], None], start: Array | None
) -> Found:
    goals, most, count = judge.targets.goals, menu.roster(menu.most), len(least)
    free_rounds = 0 if start is not None else int(np.clip(_EFFORT / judge.effort / 8, 3, 10))
    forced, day, total = np.maximum(least, 0 if start is None else start), goals[:, -1].copy(), 0.0
    misses, best, tried = np.zeros(count + 1), None, []
    for turn in range(_ROUNDS):
        say(f"trying plan {turn + 1}")
        needs = forced if start is not None and not turn else np.maximum(guide.needs(), forced)
        proposal = cover(menu, np.minimum(needs, most), guide, day, total)
        if proposal is None or (needs > most).any():
            _require_enough(menu, guide, judge, needs)
        if proposal is None:  # the guide is too gloomy to reach the day's goal at all
            day[:], total, forced = -np.inf, 0.0, np.minimum(needs + 2 ** misses[-1], most)
            misses[-1] += 1
            continue
        people, roster = proposal[0], menu.roster(proposal[0])
        if best and (menu.cost(people) >= menu.cost(best.people) * (1 - 1e-9) or roster.tolist() in tried):
            break
        free_rounds = min(free_rounds, turn) if roster.tolist() in tried else free_rounds
        tried.append(roster.tolist())
        if (verdict := judge(roster)).passed:
            best = Found(people, verdict, proposal[1])
        if best and turn >= free_rounds:
            break
        if verdict.totals is None:
            forced = np.minimum(np.ceil(1.02 * roster + 0.5), most)
            continue
        rising = turn >= free_rounds
        guide.correct(roster, verdict.scores, rising)
        missed = verdict.missed_at
        if rising:
            # An interval that keeps missing gets more each time, and so do more and more of its neighbours.
            misses += missed
            for interval in np.flatnonzero(missed[:-1]):
                radius = int(misses[interval]) - 1
                near = np.arange(interval - radius, interval + radius + 1)
                near = near % count if menu.periodic else near[(near >= 0) & (near < count)]
                forced[near] = np.maximum(
                    forced[near], np.minimum(roster + max(2.0 ** (radius - 2), 1), most)[near]
                )
        # The day's goals are moved by the guide's error at this roster, and further if they keep being
        # missed.
        upcoming, haste = np.minimum(np.maximum(guide.needs(), forced), most), 2 ** max(misses[-1] - 1, 0)
        for score in (LEVEL, STAYING):
            if goals[score, -1] > -np.inf:
                short = goals[score, -1] - verdict.scores[score, -1]
                day[score] = _programmed(guide, score, upcoming, roster) + (
                    haste * (short + 1e-6) if short > 0 else short
                )
        if goals[IDLE, -1] > -np.inf:
            total = roster.sum() * (1 - verdict.scores[IDLE, -1]) / (1 - goals[IDLE, -1]) + haste - 1
    if best is None:
        _require_enough(menu, guide, judge, needs)
        raise ValueError(f"no roster that meets the targets was found in {_ROUNDS} tries; relax the targets")
    return best


def _programmed(guide: Guide, score: int, needs: Array, roster: Array) -> float:
    """The day's score of `roster`, as the integer programme reckons it."""
    values = guide.predict(roster)[score]
    for interval in np.flatnonzero(roster >= needs).tolist():
        first, widths, slopes = guide.gains(score, interval, needs[interval])
        filled = np.clip(roster[interval] - needs[interval] - (np.cumsum(widths) - widths), 0, widths)
        values[interval] = first + filled @ slopes
    return float(guide.shares @ values)


def _require_enough(menu: Menu, guide: Guide, judge: Judge, needs: Array) -> None:
    """Refuse shifts that miss the targets even when each has as many people as it may, and say where."""
    most, ample = menu.roster(menu.most), np.ceil(max(2 * guide.grid[:, 1].max() + 10, 1.5 * needs.max()))
    verdict = judge(np.minimum(most, ample))
    if verdict.passed or not (most < ample).any():
        return
    missed = verdict.missed_at[:-1]
    short = next(where for where in (missed & (most < needs), most < needs, most < ample) if where.any())
    raise Uncovered(stretches(short, judge.guess.horizon), bool(most[short].any()))


def stretches(chosen: np.ndarray, horizon: float) -> list[tuple[float, float]]:
    """The start and the end of each run of `chosen` intervals."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)) / len(chosen) * horizon
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


class Uncovered(ValueError):
    """No plan with these shifts meets the targets. `times` has the (start, end) of each failing stretch."""

    def __init__(self, times: list[tuple[float, float]], limited: bool) -> None:
        self.times, self.limited = times, limited

    def __str__(self) -> str:
        where = ", and ".join(f"from {start:g} to {end:g}" for start, end in self.times)
        if self.limited:
            return (
                f"the shifts cannot meet the target: too few people may be on duty {where}; raise "
                "max_people, or add a shift that covers those times"
            )
        return (
            f"the shifts cannot meet the target: nobody is on duty {where}; add a shift that covers those "
            "times, or stagger the breaks"
        )


def _prune(
    menu: Menu, guide: Guide, judge: Judge, least: Array, say: Callable[[str], None], best: Found
) -> Found:
    """Step 2. Where trials are dear, it tries only the moves that the guide expects to pass."""
    trials, goals = min(int(_EFFORT / judge.effort), 600), judge.targets.goals
    hourly = menu.costs.sum() / (menu.on_duty.sum() * judge.guess.horizon / len(least))
    improved = True
    while improved and trials > 0:
        improved, roster = False, menu.roster(best.people)
        guide.correct(roster, best.verdict.scores, only_up=False)
        before = guide.predict(roster)
        ranked: list[tuple[float, Array]] = []
        for move in _moves(menu, best.people):
            change = guide.predict(menu.roster(best.people + move)) - before
            slack = best.verdict.scores + np.column_stack([change, change @ guide.shares]) - goals
            ranked.append((round(min(slack[:, np.append(change.any(axis=0), True)].min(), 1.0), 9), move))
        ranked.sort(key=lambda entry: -entry[0])
        for rank, (spare, move) in enumerate(ranked):
            people = best.people + move
            if trials <= 0 or (spare < 0 and (trials < len(ranked) - rank or spare < -0.3)):
                break
            if (
                (people < menu.fewest).any()
                or (people > menu.most).any()
                or (menu.roster(people) < least).any()
            ):
                continue
            if (saving := menu.cost(best.people) - menu.cost(people)) <= 1e-9 * menu.cost(people):
                continue
            say(f"looking for people to spare, at most {trials} more tries")
            lowered = menu.roster(people) < menu.roster(best.people)
            trials, verdict = trials - 1, judge(menu.roster(people), doubt=int(lowered.argmax()))
            # Work that merely moves into overtime is no saving.
            saving = max(saving, -float(menu.costs @ move))
            if (
                verdict.passed
                and OVERTIME_RATE * hourly * (verdict.overtime - best.verdict.overtime) < saving
            ):
                best, improved = Found(people, verdict, best.gap), True
    return best


def _moves(menu: Menu, people: Array) -> Iterator[Array]:
    """One person fewer on a shift, or on a cheaper one; without shifts, one fewer along a level stretch."""
    one, used = np.eye(len(people)), np.flatnonzero(people > menu.fewest)
    yield from -one[used]
    if menu.per_leaver:
        stretch = np.cumsum(np.diff(people, prepend=people[-1]) != 0)
        stretch = stretch % max(stretch[-1], 1) if menu.periodic else stretch
        yield from (-1.0 * (stretch == label) for label in np.flatnonzero(np.bincount(stretch) > 1))
        return
    overlap = menu.on_duty.T @ menu.on_duty
    for shift in used:
        cheaper = np.flatnonzero((menu.costs < menu.costs[shift] * (1 - 1e-9)) & (people < menu.most))
        yield from one[cheaper[np.argsort(-overlap[shift, cheaper], kind="stable")[:3]]] - one[shift]
