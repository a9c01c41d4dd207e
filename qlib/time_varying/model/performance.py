"""What `solve` and `simulate` return: the state of the queue at given moments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.common import checks, plotting
from qlib.common.checks import Array
from qlib.common.results import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEASURES = ("mean_queue", "queue_variance", "delay_probability", "mean_busy", "abandonments", "blocked")


def per_wait(function: Callable[[Array], Array], wait: ArrayLike, count: int, endless: float) -> Array:
    """Apply `function`, which takes sorted finite waits from 0 on, to any `wait`; one row per time."""
    given = checks.floats("wait", wait)
    waits, position = np.unique(given, return_inverse=True)
    result = np.tile(np.where(waits < 0, 0.0, endless), (count, 1))
    inside = (waits >= 0) & (waits < np.inf)
    if inside.any():
        result[:, inside] = function(waits[inside])
    return result[:, position.reshape(given.shape)]


def per_length(table: Array, length: ArrayLike, beyond: float) -> Array:
    """Look up any `length` in a `table` [time, queue length]; a longer queue than it holds gives `beyond`."""
    padded = np.pad(table, ((0, 0), (1, 1)), constant_values=(0.0, beyond))
    return padded[:, np.clip(np.floor(checks.floats("length", length)), -1, table.shape[1]).astype(int) + 1]


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Result):
    """The measures of the paper's Section 3.8, one value per time."""

    method: str
    times: Array
    mean_queue: Array
    """Customers waiting, not those in service: (26)."""
    queue_variance: Array
    """The variance of that number: (28)."""
    delay_probability: Array
    """The probability that no server is free; 1 while there are none."""
    mean_busy: Array
    """Busy servers, among those on duty."""
    abandonments: Array
    """The expected number since time 0."""
    blocked: Array
    """The expected number since time 0 who found all `max_queue` places taken."""
    _wait_cdf: Callable[[Array], Array]
    """Gives P(virtual wait <= w) as [time, wait], for sorted waits: one list, or a row for each time."""
    _queue_cdf: Callable[[], Array]
    """Gives P(queue <= n) as [time, n], up to an n that the queue hardly ever passes."""
    error: float = 0.0
    """The estimated largest absolute error of `mean_queue` from a lattice or a truncation."""
    half_width: dict[str, Any] | None = None
    """From `simulate`: 95% half-widths of the arrays above, and functions for "wait_cdf" and "queue_cdf"."""
    _time_scale: float = 1.0
    """A mean service, around which `wait_quantile` begins its search."""

    def wait_cdf(self, wait: ArrayLike) -> Array:
        """P(virtual wait <= `wait`): one value per time, or for a list of waits one row per time.

        The virtual customer arrives at that time, always finds room and never abandons. Each call computes
        anew, so ask for all waits at once.
        """
        return np.clip(per_wait(self._wait_cdf, wait, len(self.times), 1.0), 0.0, 1.0)

    def wait_quantile(self, p: ArrayLike) -> Array:
        """The least w with P(virtual wait <= w) >= `p`: one value per time, or for a list a row per time.

        It is infinite where a server comes with a smaller probability than that. The search for each `p`
        computes `wait_cdf` six times.
        """
        levels = checks.probabilities("p", p)
        found = [self._quantile(level) for level in levels.ravel()]
        return np.transpose(found).reshape(len(self.times), *levels.shape)

    def _quantile(self, level: float) -> Array:
        """Bracket each time's quantile by doubling, and then cut its bracket into 64 parts, five times."""
        rows = np.arange(len(self.times))
        waits = np.tile(np.append(0.0, self._time_scale * 2.0 ** np.arange(-20, 21)), (len(rows), 1))
        short = self._wait_cdf(waits) < level - 1e-12
        # No wait is long enough for everybody, unless nobody waits.
        never = short[:, -1 if level < 1 else 0]
        for turn in range(6):
            first = np.where(never, 0, np.minimum(short.sum(axis=1), waits.shape[1] - 1))
            waits = np.linspace(waits[rows, np.maximum(first - 1, 0)], waits[rows, first], 65, axis=1)
            if turn < 5:
                short = self._wait_cdf(waits) < level - 1e-12
        return np.where(never, np.inf, waits[:, -1])

    def queue_cdf(self, length: ArrayLike) -> Array:
        """P(at most `length` customers wait): a value per time, or for a list of lengths a row per time."""
        return per_length(self._queue_cdf(), length, 1.0)

    def queue_quantile(self, probability: float) -> NDArray[np.int64]:
        """For each time, the fewest seats that hold all who wait, with at least this `probability`."""
        return (self._queue_cdf() < checks.number("probability", probability, 0, 1 - 1e-6)).sum(axis=1)

    def to_frame(self) -> pd.DataFrame:
        """One row per time."""
        import pandas as pd

        return pd.DataFrame(
            {name: getattr(self, name) for name in MEASURES}, pd.Index(self.times, name="time")
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The mean queue over the day."""
        ax = plotting.axes(ax, "time (unit of the horizon)", "mean queue (customers)")
        order = np.argsort(self.times)
        widths = self.half_width["mean_queue"][order] if self.half_width else None
        style: dict[str, Any] = {"exact": self.method == "exact", "half_width": widths, "label": self.method}
        plotting.draw(ax, self.times[order], self.mean_queue[order], **style)
        ax.legend()
        return ax
