"""`replay`: a planner's totals on the user's own recorded days."""

import math
from typing import Any

import numpy as np

from qlib.common import checks, progress
from qlib.common.checks import Array
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.model.summary import BASES, Totals, per_day, summary
from qlib.time_varying.simulation import sample


def replay(
    queue: TimeVaryingQueue,
    days: Any,
    wait: float,
    *,
    seed: int = 0,
    periodic: bool = False,
    of: str = "offered",
) -> Summary:
    """What the roster of `queue` would have delivered on recorded `days`, with a row for each in `daily`.

    The recorded counts replace the rates, `arrival_scv` and `volume_scv` of `queue`. Each arrival gets a
    random time within its column, and a service time and a patience from the laws of `queue`. The half-widths
    treat the days as a sample, in blocks of consecutive days, as neighbouring days are often alike.

    Parameters
    ----------
    days
        Counts of arrivals, with a row per day, as from `qlib.data.read_days`. The columns split the horizon
        evenly. A fractional count is rounded up or down at random, so that its mean is kept.
    periodic
        False starts each day afresh. With True each day inherits the queue of the row above, and the first
        that of the last.
    of
        Whether the service level divides by the ``"offered"`` or the ``"answered"``.

    Examples
    --------
    >>> from qlib.distributions import Deterministic
    >>> queue = TimeVaryingQueue(60, [0], [4, 4], Deterministic(5))
    >>> replay(queue, [[2, 2], [40, 60]], wait=1).daily.service_level.round(1).tolist()
    [1.0, 0.1]
    """
    import pandas as pd

    checks.instance("queue", queue, TimeVaryingQueue)
    wait, of = checks.number("wait", wait), checks.choice("of", of, BASES)
    queue._require_a_start(periodic)
    counts, rng = _counts(days), checks.generator(seed)
    counts = (counts + rng.random(counts.shape)).astype(np.int64)
    service, found = sample.Service(queue, periodic, wait=wait), []
    memory = max(law.mean * (1 + law.scv) for law in queue.service + (queue.patience or ()))
    warm_up = math.ceil(8 * memory / queue.horizon) if periodic else 0
    if periodic:
        parts = [counts[np.arange(-warm_up, len(counts)) % len(counts)]]
    else:
        parts = np.array_split(counts, min(len(counts), counts.sum() // 1_000_000 + 1))
    for part in progress.track(parts, "Replaying"):
        sample.require_size(part.sum() + len(part) * queue.initial_customers)
        chains = [_arrivals(queue, rows, rng) for rows in ([part] if periodic else part[:, None])]
        ends = np.cumsum([len(chain) for chain in chains])
        customers = sample.with_durations(queue, np.concatenate(chains), ends, rng)
        batch = sample.Batch(len(part) - warm_up, warm_up, bool(periodic), customers)
        found.append(service.run(batch, rng, each_day=True).totals)
    sums = np.concatenate(found)
    labels = days.index if isinstance(days, pd.DataFrame) else pd.RangeIndex(len(sums), name="day")
    blocks = np.array_split(sums, min(len(sums), 10))
    sizes = np.array([len(block) for block in blocks], float)
    totals = Totals("replay", np.array([block.sum(axis=0) for block in blocks]), sizes)
    return summary(queue, totals, of, pd.DataFrame(per_day(queue, sums, of), labels))


def _counts(days: Any) -> Array:
    try:
        counts = np.asarray(days, float)
    except (TypeError, ValueError):
        raise TypeError("days must be a table of counts, with a row per day and equally long rows") from None
    if counts.ndim != 2 or not counts.size:
        raise ValueError(
            f"days must be a table with a row per day, got shape {counts.shape}; write one day as [counts]"
        )
    if (bad := np.argwhere(~(counts >= 0) | np.isinf(counts))).size:
        row, column = bad[0]
        raise ValueError(
            f"days must hold finite counts of at least 0, got {counts[row, column]:g} in row {row}, column "
            f"{column}; leave out the days that are not complete, as with days.dropna()"
        )
    sample.require_size(counts.sum(axis=1).max())
    return counts


def _arrivals(queue: TimeVaryingQueue, counts: Any, rng: np.random.Generator) -> Array:
    """The sorted arrival times of consecutive days."""
    columns = np.arange(counts.size).repeat(counts.ravel())
    times = np.sort(columns + rng.random(len(columns))) * (queue.horizon / counts.shape[1])
    return np.append(np.zeros(queue.initial_customers), times)
