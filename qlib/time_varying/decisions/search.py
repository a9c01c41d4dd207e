"""The search for cheap people on shifts whose roster meets the targets.

1. The integer programme proposes a plan from the Erlang curves. The judge scores it, and the curves are
   corrected to agree. This repeats while it finds cheaper plans. If none has passed after a few rounds, the
   corrections may only ask for more servers, until one passes.
2. Cheaper plans near the best one are tried, the most promising first, until none passes.

The search never bisects, and returns only a plan that the judge has passed. So it stays right where more
servers make a score worse, as they can make a day's utilisation.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.time_varying.decisions.cover import MANY_INTERVALS, OVERTIME_RATE, ShiftSet, cover
from qlib.time_varying.decisions.curves import ErlangCurves
from qlib.time_varying.decisions.shortage import require_enough
from qlib.time_varying.decisions.targets import IDLE, LEVEL, STAYING, Judge, Verdict

_ROUNDS = 60
_EFFORT = 6e9
"""The state updates that step 2 may spend, some ten seconds. Counting them keeps the result reproducible."""
_NEIGHBOURS = 20_000
"""With few shifts, step 2 considers up to this many plans around the best."""
_PATIENCE = 40
"""It gives up on those after this many failures in a row."""


class Found(NamedTuple):
    """A plan that has passed."""

    people: Array
    verdict: Verdict
    gap: float


def search(
    offer: ShiftSet,
    curves: ErlangCurves,
    judge: Judge,
    least: Array,
    say: Callable[[str], None],
    start: Array | None = None,
) -> Found:
    """The best plan found. No interval gets under `least` servers, and the first proposal is `start`."""
    found = _propose(offer, curves, judge, least, say, start)
    return _improve(offer, curves, judge, least, say, found)


def _propose(
    offer: ShiftSet,
    curves: ErlangCurves,
    judge: Judge,
    least: Array,
    say: Callable[[str], None],
    start: Array | None,
) -> Found:
    """Step 1."""
    most, count = offer.roster(offer.most), len(least)
    goals = judge.targets.goals[:, count:]
    free_rounds = 0 if start is not None else int(np.clip(_EFFORT / judge.effort / 8, 3, 10))
    free_rounds = min(free_rounds, 2) if count > MANY_INTERVALS else free_rounds
    forced, daily = np.maximum(least, 0 if start is None else start), goals.copy()
    daily[IDLE] = 0.0
    misses, best, tried = np.zeros(count + goals.shape[1]), None, []
    for turn in range(_ROUNDS):
        say(f"trying plan {turn + 1}")
        needs = forced if start is not None and not turn else np.maximum(curves.needs(), forced)
        proposal = cover(offer, np.minimum(needs, most), curves, daily)
        if best is None and (proposal is None or (needs > most).any() or misses.max() > 1):
            require_enough(most, least, curves, judge)
        if proposal is None:  # by the curves no plan reaches the day's goal, but they may be wrong
            if best:
                break
            daily[:], forced = -np.inf, np.minimum(needs + 2 ** misses[count:].max(), most)
            misses[count:] += 1
            continue
        people, roster = proposal[0], offer.roster(proposal[0])
        if best and (offer.cost(people) >= offer.cost(best.people) * (1 - 1e-9) or roster.tolist() in tried):
            break
        free_rounds = min(free_rounds, turn) if roster.tolist() in tried else free_rounds
        tried.append(roster.tolist())
        if (verdict := judge(roster)).passed:
            best = Found(people, verdict, proposal[1])
        if best and turn >= free_rounds:
            break
        if verdict.totals is None:  # the queue grows without end
            require_enough(most, least, curves, judge)
            forced = np.minimum(np.ceil(1.02 * roster + 0.5), most)
            continue
        rising = turn >= free_rounds
        curves.correct(roster, verdict.scores, rising)
        if rising:
            misses += verdict.missed_at
            # An interval that keeps missing gets more each time, and so do more and more of its neighbours.
            for interval in np.flatnonzero(verdict.missed_at[:count]):
                radius = int(misses[interval]) - 1
                near = np.arange(interval - radius, interval + radius + 1)
                near = near % count if offer.periodic else near[(near >= 0) & (near < count)]
                raised = np.minimum(roster + max(2.0 ** (radius - 2), 1), most)
                forced[near] = np.maximum(forced[near], raised[near])
        # Each day's goals are moved by the curves' error at this roster, and further if they keep being
        # missed.
        upcoming = np.minimum(np.maximum(curves.needs(), forced), most)
        haste, short = 2 ** np.maximum(misses[count:] - 1, 0), goals - verdict.scores[:, count:]
        for score in (LEVEL, STAYING):
            if np.isfinite(goals[score]).any():
                step = np.where(short[score] > 0, haste * (short[score] + 1e-6), short[score])
                daily[score] = _programmed(curves, score, upcoming, roster) + step
        busy = (curves.in_day @ roster) * (1 - verdict.scores[IDLE, count:])
        daily[IDLE] = np.where(np.isfinite(goals[IDLE]), busy / (1 - goals[IDLE]) + haste - 1, 0.0)
        if misses.max() > 16:  # the servers have doubled many times, to no avail
            break
    if best is None:
        raise OutOfReach(f"no roster that meets the targets was found in {turn + 1} tries; relax the targets")
    return best


def _programmed(curves: ErlangCurves, score: int, needs: Array, roster: Array) -> Array:
    """Each day's score under `roster`, as the integer programme reckons it."""
    values = curves.predict(roster)[score]
    for interval in np.flatnonzero(roster >= needs).tolist():
        first, widths, slopes = curves.gains(score, interval, needs[interval])
        filled = np.clip(roster[interval] - needs[interval] - (np.cumsum(widths) - widths), 0, widths)
        values[interval] = first + filled @ slopes
    return np.asarray(curves.shares @ values)


def _improve(
    offer: ShiftSet, curves: ErlangCurves, judge: Judge, least: Array, say: Callable[[str], None], best: Found
) -> Found:
    """Step 2. Small moves come first. When none helps, it tries changes to all shifts at once."""
    trials, wide = min(int(_EFFORT / judge.effort), 600), False
    while trials > 0:
        moves = _wide_moves(offer, least, best.people) if wide else _small_moves(offer, best.people)
        moves, spares = _ranked(offer, curves, judge, least, best, moves)
        rosters, untried = offer.roster(best.people + moves), np.ones(len(moves), bool)
        before, failures = best, 0
        for rank, (move, spare) in enumerate(zip(moves, spares, strict=True)):
            # Where trials are few, they are kept for the moves that are expected to pass.
            # A week never has enough for all, and the curves overrate the harm of a short dip.
            enough = trials >= len(moves) - rank or len(least) > MANY_INTERVALS
            affordable = trials >= _PATIENCE if wide else enough and spare >= -0.3
            if trials <= 0 or (spare < 0 and not affordable):
                break
            people = best.people + move
            if not untried[rank] or not _allowed_and_cheaper(offer, least, best.people, people):
                continue
            say(f"looking for people to spare, at most {trials} more tries")
            roster = offer.roster(people)
            verdict = judge(roster, doubt=int((roster < offer.roster(best.people)).argmax()))
            trials, failures = trials - 1, failures + 1
            if verdict.passed and _worth_the_overtime(offer, judge, best, people, verdict):
                best = Found(people, verdict, best.gap)
            if wide and (best is not before or failures >= _PATIENCE):
                break
            if wide and verdict.missed[:IDLE].any():
                # No more servers than these, up to the last deadline of those who were late, would be late
                # too.
                first = verdict.missed[:IDLE].any(axis=0).argmax()
                until = first + 1 + math.ceil(judge.targets.wait / judge.guess.horizon * len(least))
                decisive = slice(None if offer.periodic or verdict.totals is None else until)
                untried &= (rosters[:, decisive] > roster[decisive]).any(axis=1)
        if wide and best is before:
            break
        wide = best is before
    return best


def _ranked(
    offer: ShiftSet, curves: ErlangCurves, judge: Judge, least: Array, best: Found, moves: Array
) -> tuple[Array, Array]:
    """The `moves` that save, best first, and the least margin over a goal expected of each."""
    moves, roster = (
        moves[_allowed_and_cheaper(offer, least, best.people, best.people + moves)],
        offer.roster(best.people),
    )
    curves.correct(roster, best.verdict.scores, only_up=False)
    change = curves.predict(offer.roster(best.people + moves)) - curves.predict(roster)
    change = np.concatenate([change, change @ curves.shares.T], axis=2)
    margins = (best.verdict.scores + change - judge.targets.goals).min(axis=1)
    spares = margins.min(axis=1, where=change.any(axis=1), initial=1.0).round(9)
    order = np.argsort(-spares, kind="stable")
    return moves[order], spares[order]


def _allowed_and_cheaper(offer: ShiftSet, least: Array, best: Array, people: Array) -> np.ndarray:
    """Whether each plan in `people` [..., shift] keeps the limits, and costs less than `best`."""
    within = ((people >= offer.fewest) & (people <= offer.most)).all(axis=-1)
    cheaper = offer.cost(people) < offer.cost(best) * (1 - 1e-9)
    return np.asarray(within & cheaper & (offer.roster(people) >= least).all(axis=-1))


def _worth_the_overtime(offer: ShiftSet, judge: Judge, best: Found, people: Array, verdict: Verdict) -> bool:
    """For `staff`, work that merely moves into overtime is no saving. Real shifts cost what the user says."""
    saving = max(offer.cost(best.people) - offer.cost(people), (best.people - people).sum())
    intervals = (verdict.overtime - best.verdict.overtime) / judge.guess.horizon * len(offer.on_duty)
    return bool(not offer.per_leaver or OVERTIME_RATE * intervals < saving)


def _small_moves(offer: ShiftSet, people: Array) -> Array:
    """One person fewer on a shift, or on a cheaper one; without shifts, one fewer along a level stretch."""
    one, used = np.eye(len(people)), np.flatnonzero(people > offer.fewest)
    moves = list(-one[used])
    if offer.per_leaver:
        stretch = np.cumsum(np.diff(people, prepend=people[-1]) != 0)
        stretch = stretch % max(stretch[-1], 1) if offer.periodic else stretch
        moves += [-1.0 * (stretch == label) for label in np.flatnonzero(np.bincount(stretch) > 1)]
    else:
        overlap = offer.on_duty.T @ offer.on_duty
        for shift in used:
            cheaper = np.flatnonzero((offer.costs < offer.costs[shift] * (1 - 1e-9)) & (people < offer.most))
            moves += list(one[cheaper[np.argsort(-overlap[shift, cheaper], kind="stable")[:3]]] - one[shift])
    return np.reshape(moves, (-1, len(people)))


def _wide_moves(offer: ShiftSet, least: Array, people: Array) -> Array:
    """Changes of up to k people on every shift that save, but would not with one more person anywhere.

    Those are the likeliest to pass. k is as large as `_NEIGHBOURS` allows, which is 0 beyond nine shifts.
    """
    shifts = len(people)
    if not (reach := min(int((_NEIGHBOURS ** (1 / shifts) - 1) / 2), 30)):
        return np.empty((0, shifts))
    moves = np.array(list(itertools.product(range(-reach, reach + 1), repeat=shifts)), float)
    saves = _allowed_and_cheaper(offer, least, people, people + moves).reshape([2 * reach + 1] * shifts)
    fullest = saves.copy()
    for shift in range(shifts):
        np.moveaxis(fullest, shift, 0)[:-1] &= ~np.moveaxis(saves, shift, 0)[1:]
    return moves[fullest.ravel()]
