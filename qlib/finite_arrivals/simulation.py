"""Simulated days: an independent check, which shares no code with the solvers.

Each customer goes to the server who is free first. The days are not kept: they are drawn again from their
seed whenever they are needed. So decisions can also play the same days with other servers, or at another
speed.
"""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.common.ties import inclusive
from qlib.distributions import Law
from qlib.finite_arrivals.model import Distributions, FiniteQueue, Performance, with_ties
from qlib.numerics.finite_day import warn_of_few_runs, warn_of_narrow_intervals
from qlib.numerics.intervals import RunningMean, half_width, never_zero, share_half_width

MAX_DRAWS = 10_000_000_000
"""Customers times runs."""
_BLOCK = 1_000_000
"""Customers times runs held in memory at once."""
_KEPT = 10_000_000
"""The most waits that a quantile is taken from."""
_FOR_A_DECISION = 2_000_000
"""Customers times runs, where a decision simulates without being told how many runs to take."""


class _Days(NamedTuple):
    """Each has one row per run; all but the last have one column per customer."""

    arrivals: Array
    service: Array
    waits: Array
    found: Array
    makespan: Array


def simulate(queue: FiniteQueue, runs: int = 20_000, seed: int = 0) -> Performance:
    """Estimate what `solve` computes from `runs` independent days, for any laws on any number of servers.

    `half_width` holds 95% intervals. The distribution functions replay the same days on each call.

    >>> from qlib.distributions import Deterministic
    >>> simulate(FiniteQueue(Deterministic(1), Deterministic(3), servers=2, customers=4)).waiting.tolist()
    [0.0, 0.0, 1.0, 1.0]
    """
    checks.instance("queue", queue, FiniteQueue)
    replay = Replay(queue, checks.integer("runs", runs, 2), seed)
    replay.warn_of_heavy_tails(variances=True)
    if replay.least_share_width:
        warn_of_few_runs(replay.runs)
    return estimate(replay)


def estimate(replay: "Replay") -> Performance:
    """The measures over these days."""
    queue, runs = replay.queue, replay.runs
    means: dict[str, RunningMean] = {}
    centres: tuple[Array, float] | None = None
    for days in replay.days():
        if centres is None:  # deviations from a first estimate give the intervals of variances and ratios
            capacity = queue.servers * days.makespan.mean()
            centres = days.waits.mean(axis=0), days.service.sum(axis=1).mean() / capacity if capacity else 0.0
        for name, block in _observations(days, queue.servers, *centres).items():
            means.setdefault(name, RunningMean()).add(block)
    assert centres is not None
    values: dict[str, Any] = {name: mean.mean for name, mean in means.items()}
    widths: dict[str, Any] = {name: mean.half_width for name, mean in means.items()}
    values["wait_variance"] = max(values["wait_variance"] - (values["mean_wait"] - centres[0].mean()) ** 2, 0)
    values["waiting_variances"] = means["waiting"].variance
    capacity = queue.servers * values["makespan"] or np.inf
    values["utilisation"] = min(max(centres[1] + values["utilisation"] / capacity, 0.0), 1.0)
    widths["utilisation"] = half_width(means["utilisation"].variance, runs) / capacity
    for name in ("delay_probability", "delay_probabilities"):
        values[name] = np.minimum(values[name], 1.0)
    # A share that was 0 or 1 on every day is still uncertain, unless there is a server for that customer.
    least = replay.least_share_width * (np.arange(queue.customers) >= queue.servers)
    widths["delay_probabilities"] = np.maximum(widths["delay_probabilities"], least)
    widths["delay_probability"] = max(widths["delay_probability"], least.mean())
    # So is the mean of a wait that never occurred. Such a wait would last about as long as a service.
    size = (least > 0) * replay.work / queue.customers
    for name, scale in (("waiting", size), ("waiting_variances", size**2), ("mean_found", least > 0)):
        widths[name] = never_zero(widths[name], runs, scale)
    for name, power in (("mean_wait", 1), ("wait_variance", 2)):
        widths[name] = never_zero(widths[name], runs, np.mean(size**power))
    values, widths = (
        {name: value if np.ndim(value) else float(value) for name, value in table.items()}
        for table in (values, widths)
    )
    widths["wait_cdf"], widths["makespan_cdf"] = replay.cdf_half_width, replay.makespan_half_width
    return Performance("simulation", **values, _distributions=replay, half_width=widths)


def _observations(days: _Days, servers: int, waits: Array, utilisation: float) -> dict[str, Array]:
    work, delayed = days.service.sum(axis=1), (days.waits > 0).astype(float)
    return {
        "mean_wait": days.waits.mean(axis=1),
        "wait_variance": ((days.waits - waits.mean()) ** 2).mean(axis=1),
        "delay_probability": delayed.mean(axis=1),
        "time_in_system": days.waits.mean(axis=1) + work / len(waits),
        "makespan": days.makespan,
        "idle_time": np.maximum(servers * days.makespan - work, 0.0),
        "utilisation": work - utilisation * servers * days.makespan,
        "arrival_time": days.arrivals.mean(axis=1),
        "waiting": days.waits,
        "waiting_variances": (days.waits - waits) ** 2,
        "delay_probabilities": delayed,
        "mean_found": days.found,
        "arrival_times": days.arrivals,
    }


class Replay(Distributions):
    """The simulated days, with every service time divided by `speed`."""

    def __init__(self, queue: FiniteQueue, runs: int | None, seed: int, speed: float = 1.0) -> None:
        runs = default_runs(queue.customers) if runs is None else checks.integer("runs", runs, 2)
        if runs * queue.customers > MAX_DRAWS:
            raise OutOfReach(
                f"runs={runs:,} of {queue.customers:,} customers is above the limit of {MAX_DRAWS:,} in all; "
                f"use at most runs={MAX_DRAWS // queue.customers:,}"
            )
        self.queue, self.runs, self._speed = queue, runs, speed
        self._seed = int(checks.generator(seed).integers(2**63))
        self.work = sum(law.mean for law in queue.service) / speed
        # What was never seen in n runs has a probability below 3 / n, at 95% confidence.
        self.least_share_width = min(3 / runs, 1.0) * any(law.scv for law in (*queue.gaps, *queue.service))

    def warn_of_heavy_tails(self, variances: bool = False) -> None:
        warn_of_narrow_intervals("service", self.queue.service, self.runs, variances)
        warn_of_narrow_intervals("gaps", self.queue.gaps, self.runs)

    def days(self) -> Iterator[_Days]:
        queue, rng = self.queue, np.random.default_rng(self._seed)
        gaps, service = _columns(queue.gaps, 1), _columns(queue.service, 0)
        most = max(2, _BLOCK // queue.customers)
        for done in range(0, self.runs, most):
            shape = min(most, self.runs - done), queue.customers
            between, work = _draw(gaps, shape, rng), _draw(service, shape, rng) / self._speed
            waits, found, overhang = serve(between, work, min(queue.servers, queue.customers))
            arrivals = between.cumsum(axis=1)
            yield _Days(arrivals, work, waits, found, arrivals[:, -1] + overhang)

    def _waits(self, index: int | None) -> Iterator[Array]:
        return (days.waits.ravel() if index is None else days.waits[:, index] for days in self.days())

    def _count(self, index: int | None) -> int:
        return self.runs * (self.queue.customers if index is None else 1)

    def found(self, index: int) -> Array:
        counts = (np.bincount(days.found[:, index].astype(int), minlength=index + 1) for days in self.days())
        return sum(counts, np.zeros(index + 1)) / self.runs

    def survival(self, times: Array, index: int | None) -> Array:
        counts = (len(waits) - np.sort(waits).searchsorted(times, "right") for waits in self._waits(index))
        return sum(counts, np.zeros(len(times))) / self._count(index)

    def cdf_half_width(self, t: ArrayLike) -> Any:
        """For a customer picked at random. Waits of one day hang together, so each day is one observation."""
        times, shares = checks.floats("t", t), RunningMean()
        limits = np.where(times < 0, times, with_ties(times, self.work)).ravel()
        for days in self.days():
            shares.add(np.array([(days.waits <= limit).mean(axis=1) for limit in limits]).T)
        may_wait = max(1 - self.queue.servers / self.queue.customers, 0.0) * ((times >= 0) & (times < np.inf))
        return np.maximum(shares.half_width.reshape(times.shape), self.least_share_width * may_wait)[()]

    def makespan_cdf(self, times: Array) -> Array:
        counts = (np.sort(days.makespan).searchsorted(inclusive(times), "right") for days in self.days())
        return sum(counts, np.zeros(np.shape(times))) / self.runs

    def makespan_half_width(self, t: ArrayLike) -> Any:
        return share_half_width(self.makespan_cdf, self.runs, checks.floats("t", t)) * (
            self.least_share_width > 0
        )

    def quantile(self, levels: Array, index: int | None) -> Array:
        rng, share = np.random.default_rng(self._seed + 1), _KEPT / self._count(index)
        kept = np.concatenate([waits[rng.random(len(waits)) < share] for waits in self._waits(index)])
        return np.quantile(kept, levels, method="inverted_cdf")

    def moment(self, order: int, index: int | None) -> float:
        return sum(float((waits**order).sum()) for waits in self._waits(index)) / self._count(index)


def default_runs(customers: int) -> int:
    """The days that a decision simulates: 20,000, or fewer for over 100 customers."""
    return min(max(_FOR_A_DECISION // customers, 20), 20_000)


def _columns(laws: Sequence[Law], first: int) -> dict[Law, list[int]]:
    columns: dict[Law, list[int]] = {}
    for index, law in enumerate(laws, first):
        columns.setdefault(law, []).append(index)
    return columns


def _draw(columns: dict[Law, list[int]], shape: tuple[int, int], rng: np.random.Generator) -> Array:
    draws = np.zeros(shape[::-1])
    for law, indices in columns.items():
        draws[indices] = law._sample(len(indices) * shape[0], rng).reshape(len(indices), -1)
    return np.ascontiguousarray(draws.T)


@kernel
def serve(gaps: Array, service: Array, servers: int) -> tuple[Array, Array, Array]:
    """Each customer's wait and number found, and each run's time from the last arrival to the end."""
    runs, customers = gaps.shape
    waits, found, overhang = np.zeros((runs, customers)), np.zeros((runs, customers)), np.zeros(runs)
    for run in range(runs):
        # Heaps of departure times: of all who are present, and of each server's latest customer.
        present, latest, clock = [0.0], [0.0], 0.0
        for i in range(customers):
            clock += gaps[run, i]
            while present and present[0] - clock <= 1e-12 * clock:  # rounding, between fixed durations
                heapq.heappop(present)
            if not present:  # a new clock for each busy period keeps short services from vanishing in it
                latest.clear()
                clock = 0.0
            free = heapq.heappop(latest) if len(latest) == servers else 0.0
            start = free if len(present) >= servers else clock
            waits[run, i], found[run, i] = start - clock, len(present)
            heapq.heappush(present, start + service[run, i])
            heapq.heappush(latest, start + service[run, i])
        overhang[run] = max(present) - clock
    return waits, found, overhang
