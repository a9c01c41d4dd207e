"""The integer programme: the cheapest people on shifts who cover what the guide asks for. HiGHS solves it.

With x people on the shifts, the servers s of each interval are at most those present, and at least its need.
A goal for the whole day is a weighted sum of the guide's curves. Those are concave, so each enters as pieces
y that the programme fills from the steepest on. A roster without shifts has one "shift" for each interval.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from qlib.common.checks import Array
from qlib.time_varying.decisions.guide import Guide
from qlib.time_varying.decisions.targets import LEVEL, STAYING

OVERTIME_RATE = 1.5
"""Overtime costs time and a half."""
_OPTIONS = {"mip_rel_gap": 3e-4, "node_limit": 500}
"""A limit on the nodes, and not on time, gives the same plan on any machine."""


@dataclass(frozen=True)
class Menu:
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
        """The servers in each interval; infinite where `people` are."""
        present = np.where(self.on_duty > 0, people, 0.0).sum(axis=1)
        return np.floor(self.presence * present + 1e-9)

    def cost(self, people: Array) -> float:
        return float(
            self.costs @ people + self.per_leaver * np.maximum(self.falls @ self.roster(people), 0).sum()
        )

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
    menu: Menu, needs: Array, guide: Guide | None = None, day: Array | None = None, total: float = 0.0
) -> tuple[Array, float] | None:
    """The people per shift and the programme's relative gap, or None if it has no solution.

    `day` holds goals for the guide's service level and share who stay, and `total` the least sum of the
    servers. Among equally cheap plans with real shifts, the one with the highest service level is taken.
    """
    (count, shifts), eye = menu.on_duty.shape, sparse.eye_array(len(needs))
    # The variables are x, s, the falls of s, and the pieces of each curve.
    rows: list[list[Any]] = [
        [sparse.csr_array(menu.presence * menu.on_duty), -eye, None],
        [None, -menu.falls, eye],
        [None, sparse.csr_array(np.ones((1, count))), None],
    ]
    lower: list[Any] = [np.full(count, -1e-9), np.zeros(count), [total - 1e-9]]
    widths: list[Array] = []
    quality = np.zeros(0)
    for score in (LEVEL, STAYING) if guide and day is not None else ():
        assert guide and day is not None
        if day[score] > -np.inf or (score == LEVEL and not menu.per_leaver):
            firsts, own, slopes = zip(
                *(guide.gains(score, i, need) for i, need in enumerate(needs)), strict=True
            )
            owner = np.arange(count).repeat([len(pieces) for pieces in own])
            # Scaled so that a server is worth about 1, far above the solver's tolerances.
            scale = max(needs.sum(), 1.0) / (1 - guide.goals[score].max(initial=0.0))
            worth, others = scale * guide.shares[owner] * np.concatenate(slopes), [None] * (len(rows[0]) - 3)
            pieces = sparse.csr_array(
                (np.ones(len(owner)), (owner, np.arange(len(owner)))), (count, len(owner))
            )
            rows = [[*row, None] for row in rows]
            rows += [
                [None, eye, None, *others, -pieces],
                [None, None, None, *others, sparse.csr_array(worth[None])],
            ]
            lower += [needs, [scale * (day[score] - guide.shares @ firsts)]]
            widths += own
            quality = np.append(quality, worth * (score == LEVEL))
    costs = np.concatenate([menu.costs, np.zeros(count), np.full(count, menu.per_leaver), 0 * quality])
    costs = np.round(costs / (menu.costs.max() or 1.0), 12)  # the same programme in any unit
    whole = np.arange(len(costs)) < shifts + count * (menu.presence < 1)
    bounds = optimize.Bounds(
        np.concatenate([menu.fewest, needs, np.zeros(count), 0 * quality]),
        np.concatenate([menu.most, np.full(2 * count, np.inf), *widths]),
    )
    constraints = [optimize.LinearConstraint(sparse.block_array(rows, format="csr"), np.concatenate(lower))]
    cheapest = optimize.milp(
        costs, constraints=constraints, integrality=whole, bounds=bounds, options=dict(_OPTIONS)
    )
    if cheapest.x is None:
        return None
    people = cheapest.x[:shifts]
    if quality.any() and not menu.per_leaver:
        constraints.append(optimize.LinearConstraint(costs, ub=cheapest.fun + 1e-7))
        aim = np.append(np.zeros(shifts + 2 * count), -quality)
        options = {"mip_rel_gap": 1e-2, "node_limit": 50}
        best = optimize.milp(aim, constraints=constraints, integrality=whole, bounds=bounds, options=options)
        people = people if best.x is None else best.x[:shifts]
    return np.round(people) + 0.0, float(cheapest.mip_gap or 0.0)
