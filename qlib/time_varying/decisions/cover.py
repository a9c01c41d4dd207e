"""The integer programme: the cheapest people on shifts who give each interval the servers that it needs.

With x people on the shifts, the servers s of each interval are at most those present, and at least its need.
A goal for a whole day is a weighted sum of the intervals' Erlang curves. Those are concave, so each enters as
straight pieces that the programme fills from the steepest on. `staff` has no shifts, and so makes one "shift"
of each interval.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from qlib.common.checks import Array
from qlib.time_varying.decisions import highs
from qlib.time_varying.decisions.curves import ErlangCurves
from qlib.time_varying.decisions.targets import IDLE, LEVEL, STAYING

OVERTIME_RATE = 1.5
"""Overtime costs time and a half."""
MANY_INTERVALS = 150
"""With more intervals, as in a week, a proposal may be 1% too dear: the rest would take most of the time."""


@dataclass(frozen=True)
class ShiftSet:
    """The shifts to choose from, and what they cost."""

    on_duty: Array
    """[interval, shift]: 1 where the shift works."""
    costs: Array
    fewest: Array
    most: Array
    """People per shift."""
    periodic: bool
    presence: float = 1.0
    """The share of the people on duty who serve."""
    per_leaver: float = 0.0
    """The cost of each fall of the roster by one server."""

    def roster(self, people: Array) -> Array:
        """The servers [..., interval] that `people` [..., shift] give; infinite where a shift's are."""
        unlimited = np.isinf(people)
        present = np.where(unlimited, 0.0, people) @ self.on_duty.T
        return np.where(unlimited @ self.on_duty.T > 0, np.inf, np.floor(self.presence * present + 1e-9))

    def cost(self, people: Array) -> Any:
        """The cost of `people` [..., shift], with that of the servers who leave."""
        leavers = np.maximum(self.falls @ self.roster(people).T, 0).sum(axis=0) if self.per_leaver else 0
        return people @ self.costs + self.per_leaver * leavers

    @property
    def falls(self) -> Any:
        """The matrix from a roster to its fall after each interval. At closing, everybody leaves."""
        count = len(self.on_duty)
        return (
            sparse.eye_array(count)
            - sparse.eye_array(count, k=1)
            - self.periodic * sparse.eye_array(count, k=1 - count)
        )


def cover(
    offer: ShiftSet, needs: Array, curves: ErlangCurves | None = None, daily: Array | None = None
) -> tuple[Array, float] | None:
    """The people per shift and the programme's relative gap, or None if it has no solution.

    `daily` [score, day] holds what each day must reach on the `curves`: a service level, a share who stay,
    and in the row of idleness a least sum of the servers. Among equally cheap plans with real shifts, the one
    with the highest service level is taken.
    """
    (count, shifts), eye = offer.on_duty.shape, sparse.eye_array(len(needs))
    # The variables are x, s, the falls of s, and the pieces of each curve.
    rows: list[list[Any]] = [
        [sparse.csr_array(offer.presence * offer.on_duty), -eye, None],
        [None, -offer.falls, eye],
    ]
    lower: list[Any] = [np.full(count, -1e-9), np.zeros(count)]
    widths: list[Array] = []
    quality, large = np.zeros(0), count > MANY_INTERVALS
    if curves is not None and daily is not None:
        rows.append([None, sparse.csr_array(curves.in_day), None])
        lower.append(daily[IDLE] - 1e-9)
        for score in (LEVEL, STAYING):
            if not (
                np.isfinite(daily[score]).any() or (score == LEVEL and not offer.per_leaver and not large)
            ):
                continue
            gains = [curves.gains(score, interval, need) for interval, need in enumerate(needs)]
            firsts, own, slopes = zip(*gains, strict=True)
            owner = np.arange(count).repeat([len(pieces) for pieces in own])
            # Scaled so that a server is worth about 1, far above the solver's tolerances.
            scale = max(needs.sum() / len(curves.shares), 1.0) / (1 - curves.goals[score].max(initial=0.0))
            worth = scale * curves.shares[:, owner] * np.concatenate(slopes)
            pieces = sparse.csr_array(
                (np.ones(len(owner)), (owner, np.arange(len(owner)))), (count, len(owner))
            )
            others = [None] * (len(rows[0]) - 3)
            rows = [[*row, None] for row in rows]
            rows += [
                [None, eye, None, *others, -pieces],
                [None, None, None, *others, sparse.csr_array(worth)],
            ]
            lower += [needs, scale * (daily[score] - curves.shares @ firsts)]
            widths += own
            quality = np.append(quality, worth.sum(axis=0) * (score == LEVEL))
    costs = np.concatenate([offer.costs, np.zeros(count), np.full(count, offer.per_leaver), 0 * quality])
    costs = np.round(costs / (offer.costs.max() or 1.0), 12)  # the same programme in any unit
    whole = np.arange(len(costs)) < shifts + count * (offer.presence < 1)
    bounds = optimize.Bounds(
        np.concatenate([offer.fewest, needs, np.zeros(count), 0 * quality]),
        np.concatenate([offer.most, np.full(2 * count, np.inf), *widths]),
    )
    constraints = [optimize.LinearConstraint(sparse.block_array(rows, format="csr"), np.concatenate(lower))]
    gap, nodes = (1e-2 if curves else 3e-3, 20) if large else (3e-4, 500)
    cheapest = highs.minimize(costs, constraints, whole, bounds, gap, nodes)
    if cheapest is None:
        return None
    best = None
    if quality.any() and not (offer.per_leaver or large):
        constraints.append(optimize.LinearConstraint(costs, ub=cheapest.fun + 1e-7))
        aim = np.append(np.zeros(shifts + 2 * count), -quality)
        best = highs.minimize(aim, constraints, whole, bounds, gap=1e-2, nodes=50, insist=False)
    return np.round((best or cheapest).x[:shifts]) + 0.0, float(cheapest.mip_gap or 0.0)
