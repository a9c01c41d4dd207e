"""Refuse shifts that cannot meet the targets, and name every stretch of time that is short of people."""

import numpy as np

from qlib.common.checks import Array
from qlib.time_varying.decisions.curves import ErlangCurves
from qlib.time_varying.decisions.targets import IDLE, Judge


class Uncovered(ValueError):
    """No plan with these shifts meets the targets. `times` has the (start, end) of each failing stretch."""

    def __init__(self, times: list[tuple[float, float]], limited: bool) -> None:
        self.times, self.limited = times, limited

    @classmethod
    def at(cls, short: np.ndarray, most: Array, horizon: float) -> "Uncovered":
        """The error for the intervals that are `short`, where at `most` so many servers can be on duty."""
        edges = np.flatnonzero(np.diff(short, prepend=False, append=False)) / len(short) * horizon
        return cls(list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True)), bool(most[short].any()))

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


def require_enough(most: Array, least: Array, curves: ErlangCurves, judge: Judge) -> None:
    """Raise `Uncovered` if the targets are missed even with the `most` servers that the shifts can give.

    The limit is lifted in the intervals at fault, and then in more of them, until the targets hold. So a user
    who covers all the times that the error names is not refused again.
    """
    count, goals = len(most), judge.targets.goals
    # Enough to serve everybody at once, and to keep under a cap on the utilisation of an interval.
    ample = max(curves.plenty + judge.guess.initial_customers, least.max())
    ample = np.ceil(max(ample, 1.5 * curves.loads.max() / (1 - goals[IDLE, :count].max(initial=0.0))))
    if np.isfinite(goals[IDLE]).any() and np.isfinite(most).all():
        ample = max(ample, most.max() + 1)
    short = most < least
    while (limited := (most < ample) & ~short).any():
        verdict = judge(np.where(limited, most, ample))
        missed, daily = verdict.missed_at[:count], verdict.missed[:, count:].copy()
        # Idle people on any shift without a limit bring the day's utilisation down.
        daily[IDLE] &= curves.in_day @ np.isinf(most) == 0
        if not (missed.any() or daily.any()):
            break
        day_goals = np.where(daily, goals[:, count:], 0.0) @ curves.in_day
        at_fault = missed | (verdict.scores[:, :count] < day_goals).any(axis=0)
        if verdict.totals is None:
            at_fault = most < curves.loads
        # An interval without a limit can miss because of a neighbour with one.
        while at_fault.any() and not (at_fault & limited).any():
            at_fault = at_fault | np.roll(at_fault, 1) | np.roll(at_fault, -1)
        short |= at_fault & limited if at_fault.any() else limited
    if short.any():
        raise Uncovered.at(short, most, judge.guess.horizon)
