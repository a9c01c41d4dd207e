"""`replay`: a planner's totals on the user's own recorded days."""

import math
from typing import Any

import numpy as np

from qlib.common import checks, progress
from qlib.common.checks import Array
from qlib.time_varying.model import Summary, TimeVaryingQueue
from qlib.time_varying.model.summary import ANSWERED, BASES, IN_TIME, OFFERED, Totals, per_day, summary
from qlib.time_varying.simulation import sample

STANDARD_ERROR = 0.002
"""By default the days are drawn again until the service level has no larger standard error than this."""
MAX_CUSTOMERS = 100_000_000
"""It stops short of that, with a warning, after this many customers."""


def replay(
    queue: TimeVaryingQueue,
    days: Any,
    wait: float,
    *,
    seed: int = 0,
    periodic: bool = False,
    of: str = "offered",
    repeats: int | None = None,
) -> Summary:
    """What the roster of `queue` would have delivered on recorded `days`, with a row for each in `daily`.

    The recorded counts replace the rates, `arrival_scv` and `volume_scv` of `queue`. Each arrival gets a
    random time within its column, and a service time and a patience from the laws of `queue`. That is done
    several times, and each day's results are averaged. The half-widths treat the days as a sample, in blocks
    of consecutive days, as neighbouring days are often alike.

    Parameters
    ----------
    days
        Counts of arrivals, with a row per day, as from `qlib.data.read_days`. The columns split the horizon
        evenly. A fractional count is rounded up or down at random, so that its mean is kept.
    periodic
        False starts each day afresh. With True each day inherits the queue of the row above. If the rows are
        indexed by date, only the next date inherits, and a day whose eve is missing follows a day like
        itself. Without dates, the first row inherits from the last.
    of
        Whether the service level divides by the ``"offered"`` or the ``"answered"``.
    repeats
        The draws of each day. By default there are enough that the seed moves the service level by under
        0.01.

    Examples
    --------
    >>> from qlib.distributions import Deterministic
    >>> queue = TimeVaryingQueue(60, [0], [4, 4], Deterministic(5))
    >>> replay(queue, [[2, 2], [40, 60]], wait=1).daily.service_level.ge(0.8).tolist()
    [True, False]
    """
    import pandas as pd

    checks.instance("queue", queue, TimeVaryingQueue)
    sums = replayed_totals(queue, days, wait, seed, periodic, of, repeats)
    labels = days.index if isinstance(days, pd.DataFrame) else pd.RangeIndex(len(sums), name="day")
    return summary(queue, in_blocks(sums), of, pd.DataFrame(per_day(queue, sums, of), labels))


def replayed_totals(
    queue: TimeVaryingQueue, days: Any, wait: float, seed: int, periodic: bool, of: str, repeats: int | None
) -> Array:
    """The totals [day, interval, column] of `replay`, averaged over the draws."""
    wait, of = checks.number("wait", wait), checks.choice("of", of, BASES)
    queue._require_a_start(periodic)
    counts, rng = _counts(days), checks.generator(seed)
    stretches, warm_up = _stretches(queue, counts, getattr(days, "index", None), periodic)
    size = sum((counts[rows] + 1).sum() + len(rows) * queue.initial_customers for rows in stretches)
    # Short records are drawn several times in one call. The spread between such rounds gives the error.
    copies = int(max(20_000 // size, 1))
    least = int(np.clip(4e6 / (copies * size), 3, 16))
    most = MAX_CUSTOMERS // size if repeats is None else checks.integer("repeats", repeats, 1)
    service = sample.Service(queue, periodic, wait=wait)
    sums, done, levels = np.zeros(1), 0, []
    with progress.task("Replaying") as say:
        while not done or done < most:
            say(f"{done:,} draws of each day")
            draws = int(min(copies, max(most - done, 1)))
            found = np.concatenate([_serve(service, counts[rows], draws, warm_up, rng) for rows in stretches])
            sums, done = sums + found, done + draws
            levels.append(
                found[..., IN_TIME].sum() / (found[..., OFFERED if of == "offered" else ANSWERED].sum() or 1)
            )
            error = np.std(levels, ddof=1) / math.sqrt(len(levels)) if len(levels) > 1 else 0.0
            if repeats is None and len(levels) >= least and error <= STANDARD_ERROR:
                break
    if repeats is None and error > STANDARD_ERROR:
        checks.warn(
            f"after {done:,} draws of each day, the seed still moves the service level by about "
            f"{4 * error:.2g}; set repeats={math.ceil(done * (error / STANDARD_ERROR) ** 2)} to steady it"
        )
    return (sums / done)[np.argsort(np.concatenate([rows[warm_up or 0 :] for rows in stretches]))]


def in_blocks(sums: Array) -> Totals:
    """The totals [day, interval, column] in up to ten blocks of consecutive days."""
    blocks = np.array_split(sums, min(len(sums), 10))
    sizes = np.array([len(block) for block in blocks], float)
    return Totals("replay", np.array([block.sum(axis=0) for block in blocks]), sizes)


def _counts(days: Any) -> Array:
    try:
        masked = np.ma.isMaskedArray(days) or (
            isinstance(days, list | tuple) and any(map(np.ma.is_masked, days))
        )
        counts = np.ma.asarray(days, float).filled(np.nan) if masked else np.asarray(days, float)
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


def _stretches(
    queue: TimeVaryingQueue, counts: Array, index: Any, periodic: bool
) -> tuple[list[np.ndarray], int | None]:
    """The rows that are served together, and how many at the start of each only warm the queue up.

    That number is None where each day starts afresh.
    """
    rows = np.arange(len(counts))
    if not periodic:
        return np.array_split(rows, min(len(rows), int(counts.sum() // 1_000_000) + 1)), None
    memory = max(law.mean * (1 + law.scv) for law in queue.service + (queue.patience or ()))
    warm_up = math.ceil(8 * memory / queue.horizon)
    if getattr(index, "inferred_type", None) not in ("datetime64", "datetime", "date"):
        return [np.arange(-warm_up, len(rows)) % len(rows)], warm_up
    dates = np.array([date.toordinal() for date in index])
    rows = np.argsort(dates, kind="stable")
    runs = np.split(rows, np.flatnonzero(np.diff(dates[rows]) != 1) + 1)
    return [np.pad(run, (warm_up, 0), "edge") for run in runs], warm_up


def _serve(
    service: sample.Service, counts: Array, draws: int, warm_up: int | None, rng: np.random.Generator
) -> Array:
    """The totals [day, interval, column] of one stretch of days, added up over several `draws`."""
    queue, periodic = service.queue, warm_up is not None
    # A row for each run of days that starts with no history: the whole stretch, or else each day.
    drawn = (counts + rng.random((draws, *counts.shape))).astype(np.int64)
    drawn = drawn.reshape(draws if periodic else draws * len(counts), -1)
    sample.require_size(drawn.sum() + len(drawn) * queue.initial_customers)
    columns, sizes = np.arange(drawn.size).repeat(drawn.ravel()), drawn.sum(axis=1)
    times = np.sort(columns + rng.random(len(columns))) - columns // drawn.shape[1] * drawn.shape[1]
    times = np.insert(times, (np.cumsum(sizes) - sizes).repeat(queue.initial_customers), 0.0)
    ends = np.cumsum(sizes + queue.initial_customers)
    customers = sample.with_durations(queue, times * (queue.horizon / counts.shape[1]), ends, rng)
    batch = sample.Batch(len(counts) - (warm_up or 0), warm_up or 0, periodic, customers)
    return service.run(batch, rng, each_day=True).totals
