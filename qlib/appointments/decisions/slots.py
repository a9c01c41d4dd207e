"""The best schedule whose times are multiples of a slot.

A *move* shifts a set of appointments by one slot, all earlier or all later. The search makes moves for as
long as one lowers the loss. At one server the loss is L-convex in the appointment times, which means that a
schedule that no move improves is the best on the grid. It is also convex, so it lies above each of its
tangent planes. Those rule out most moves without evaluating them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qlib.common.checks import Array
from qlib.common.progress import task

ALL_SUBSETS_UP_TO = 14
"""With more clients than this, only runs of consecutive appointments move."""

MAX_CLIENTS = 500

_GAIN = 1e-10
"""A smaller relative gain may be rounding, and would make the schedule depend on the time unit."""

_PLANES = 30
"""So many of the latest tangent planes are kept from one schedule to the next."""

Objective = Callable[[Array], tuple[float, Array]]


def best_on_grid(objective: Objective, optimum: Array, slot: float, convex: bool = True) -> Array:
    """Descend from the best rounding of the continuous `optimum`; `objective` gives loss and gradient."""
    search, times = _Search(objective, slot, len(optimum), convex), np.cumsum(optimum) / slot
    roundings = [np.diff(np.floor(times + offset), prepend=0.0) for offset in np.arange(0.0501, 1, 0.1)]
    losses = np.array([search.tangent(gaps)[0] for gaps in roundings])
    gaps = roundings[int(np.argmax(losses <= losses.min() + _GAIN * abs(losses.min())))]
    with task("Moving appointments by a slot") as say:
        while (better := search.improve(gaps)) is not None:
            gaps = better
            say(f"loss {search.tangent(gaps)[0]:.6g}")
    return gaps * slot


class _Search:
    """Evaluates schedules, whose gaps are in slots, and remembers their tangent planes."""

    def __init__(self, objective: Objective, slot: float, size: int, convex: bool) -> None:
        self._objective, self._slot, self._convex, self._moves = objective, slot, convex, _moves(size)
        self._shortened = self._moves.minimum(0)
        self._seen: dict[tuple[float, ...], tuple[float, Array]] = {}

    def tangent(self, gaps: Array) -> tuple[float, Array]:
        if (key := tuple(gaps.tolist())) not in self._seen:
            loss, gradient = self._objective(gaps * self._slot)
            self._seen[key] = loss, gradient * self._slot
        return self._seen[key]

    def _bounds(self, gaps: Array, at: Array) -> Array:
        """The height of the tangent plane `at` one schedule, after each move from `gaps`."""
        loss, gradient = self.tangent(at)
        return loss + (gaps - at) @ gradient + self._moves @ gradient

    def improve(self, gaps: Array) -> Array | None:
        """A better schedule one move away, if there is one. The most promising move is tried first."""
        loss, bounds = self.tangent(gaps)[0], self._bounds(gaps, gaps)
        for known in list(self._seen)[-_PLANES:] if self._convex else ():
            bounds = np.maximum(bounds, self._bounds(gaps, np.array(known)))
        bounds[self._shortened @ (gaps == 0) < 0] = np.inf  # a gap cannot turn negative
        noise = _GAIN * abs(loss)
        while bounds.min() < loss - noise:
            index = int(np.argmax(bounds <= bounds.min() + noise))
            trial, row = gaps.copy(), slice(*self._moves.indptr[index : index + 2])
            trial[self._moves.indices[row]] += self._moves.data[row]
            if self.tangent(trial)[0] < loss - noise:
                return trial
            bounds = np.maximum(bounds, self._bounds(gaps, trial))
            bounds[index] = np.inf
        return None


def _moves(size: int) -> sparse.csr_array:
    """One row per move: its change of each gap, in slots."""
    if size < ALL_SUBSETS_UP_TO:
        subsets = np.arange(1, 2**size)[:, None] >> np.arange(size) & 1
        later = sparse.csr_array(np.diff(subsets, prepend=0), dtype=float)
    else:
        first, after = np.triu_indices(size + 1, 1)
        unit = sparse.eye_array(size + 1, size, format="csr")
        later = unit[first] - unit[after]
    return sparse.vstack([later, -later], format="csr")
