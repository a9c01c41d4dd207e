"""A quick, rough model of the scores of a roster, which tells the search where to look.

Each interval is treated as a steady Erlang A queue, averaged over the day's volume. Its load is the mean
number of busy servers if there were always enough, which lags behind the arrivals by about a service (the
*modified offered load*). That gives each score (see `targets`) as a curve in the interval's own servers. The
curves ignore the queue that one interval leaves to the next. So whenever a roster has been scored properly,
they are slid along the axis of servers until they pass through its true scores.
"""

import math

import numpy as np
from scipy import ndimage

from qlib.common.checks import Array
from qlib.numerics.erlang import erlang_a
from qlib.time_varying.decisions.erlang_c import require_modest
from qlib.time_varying.decisions.targets import IDLE, Targets
from qlib.time_varying.model import TimeVaryingQueue, epoch_means, volume_factors

_POINTS = 64


class ErlangCurves:
    """The scores `values` [score, interval, point] at the numbers of servers `grid` [interval, point]."""

    def __init__(self, queue: TimeVaryingQueue, targets: Targets, periodic: bool) -> None:
        count, self.goals = len(queue.servers), targets.goals
        rates = epoch_means(queue.arrival_rates, count)
        means = epoch_means([law.mean for law in queue.service], count)
        require_modest((rates * means).max())
        self.in_day = np.eye(targets.days).repeat(count // targets.days, axis=1)
        """[day, interval]: 1 where the interval belongs to the day."""
        self.shares = self.in_day * rates / np.maximum(self.in_day @ rates, 1e-300)[:, None]
        """[day, interval]: each interval's share of the day's customers."""
        rests = epoch_means([law.mean * (1 + law.scv) / 2 for law in queue.service], count)
        self.rest = float(rests.mean())
        """The mean rest of a service under way."""
        self.reach = (self.rest + targets.wait) * count / queue.horizon
        """Roughly how many intervals away a server still matters."""
        loads = _offered_loads(
            rates * means, queue.horizon / count / rests, queue.initial_customers, periodic
        )
        self.loads = loads
        """The offered load of each interval, on an average day."""
        scores = np.linspace(-2.8, 2.8, 15) if queue.volume_scv.any() else np.zeros(1)
        factors = volume_factors(scores, epoch_means(queue.volume_scv, count))
        weights = np.exp(-(scores**2) / 2)[:, None] * factors
        weights, loads = (weights / weights.sum(axis=0))[..., None], np.maximum(loads * factors, 1e-6)
        top = loads[-1] + 6 * np.sqrt(loads[-1] * max(queue.arrival_scv.max(), 1)) + 6
        self.plenty = float(top.max())
        """With this many servers hardly anybody waits, even on a busy day."""
        bottom = np.floor(np.maximum(0.8 * loads[0] - 5 * np.sqrt(loads[0]), 1))
        steps = np.ceil((top - bottom) / (_POINTS - 2))
        self.grid = np.column_stack(
            [np.zeros(count), bottom[:, None] + steps[:, None] * np.arange(_POINTS - 1)]
        )
        # Customers who never give up act much like very patient ones, whose curves stay smooth in overload.
        patience = (
            epoch_means([law.mean for law in queue.patience], count)
            if queue.patience
            else 200 * (means + targets.wait)
        )
        delayed, abandoned, in_time = erlang_a(
            self.grid, loads[..., None], (patience / means)[:, None], (targets.wait / means)[:, None]
        )
        busy = (weights / factors[..., None] * loads[..., None] * (1 - abandoned)).sum(axis=0)
        found = [
            (weights * in_time).sum(axis=0),
            1 - (weights * abandoned).sum(axis=0),
            1 - busy / np.maximum(self.grid, 1e-9),
        ]
        found[IDLE][:, 0] = 0.0
        self.values = np.maximum.accumulate(np.clip(found, 0.0, 1.0), axis=2) + 1e-12 * np.arange(_POINTS)
        self.slides = np.zeros((3, count))
        """The servers to add to an interval's own before a curve is read."""

    def predict(self, rosters: Array) -> Array:
        """The scores [..., score, interval] of `rosters` [..., interval]."""
        found = np.empty((*rosters.shape[:-1], *self.slides.shape))
        for (score, interval), slide in np.ndenumerate(self.slides):
            found[..., score, interval] = np.interp(
                rosters[..., interval] + slide, self.grid[interval], self.values[score, interval]
            )
        return found

    def needs(self) -> Array:
        """The fewest servers with which each interval meets its own goals."""
        goals = self.goals[:, : len(self.grid)]
        return np.ceil(
            np.where(goals > 0, self._servers_for(goals) - self.slides, 0.0).max(axis=0, initial=0.0) - 1e-7
        )

    def correct(self, roster: Array, scores: Array, only_up: bool) -> None:
        """Slide the curves through the `scores` of `roster`; if `only_up`, only so that they ask for more."""
        # Near 0 and 1 a curve is flat, and says little about how far to slide.
        highest = 1 - (1 - self.goals.max(axis=1, keepdims=True).clip(0.9)) / 20
        found, expected = (
            np.clip(values, 0.01, highest) for values in (scores[:, : len(roster)], self.predict(roster))
        )
        change = np.where(found == expected, 0.0, self._servers_for(found) - roster - self.slides) * (
            self.shares.any(axis=0)
        )
        if only_up:
            change = np.minimum(change, 0.0)
        elif self.reach > 0.5:  # neighbours share the credit and the blame
            change = ndimage.gaussian_filter1d(change, min(self.reach, len(roster)) / 3, mode="nearest")
        self.slides += change

    def gains(self, score: int, interval: int, servers: float) -> tuple[float, Array, Array]:
        """The least concave function above a curve, from `servers` on.

        Returns its value at `servers`, and the widths and the slopes of its straight pieces.
        """
        grid, curve = self.grid[interval], self.values[score, interval]
        own = np.append(servers, np.unique(np.round(grid - self.slides[score, interval])))
        own = own[(own > servers) | (np.arange(len(own)) == 0)]
        values, corners = np.interp(own + self.slides[score, interval], grid, curve), [0]
        while (last := corners[-1]) < len(own) - 1 and values[-1] - values[last] > 1e-3 * (
            1 - self.goals[score].max(initial=0.0)
        ):
            slopes = (values[last + 1 :] - values[last]) / (own[last + 1 :] - own[last])
            corners.append(last + 1 + int(slopes.argmax()))
        return values[0], np.diff(own[corners]), np.diff(values[corners]) / np.diff(own[corners])

    def _servers_for(self, scores: Array) -> Array:
        return np.array(
            [
                list(map(np.interp, own, curves, self.grid))
                for own, curves in zip(scores, self.values, strict=True)
            ]
        )


def _offered_loads(steady: Array, lengths: Array, present: float, periodic: bool) -> Array:
    """The mean of m over each interval, where dm/dt = `steady` - m and the intervals have these `lengths`."""

    def follow(load: float) -> tuple[list[float], float]:
        means = []
        for level, length in zip(steady, lengths, strict=True):
            means.append(level - (load - level) * math.expm1(-length) / length)
            load = level + (load - level) * math.exp(-length)
        return means, load

    return np.array(follow(follow(0.0)[1] / -math.expm1(-lengths.sum()) if periodic else present)[0])
