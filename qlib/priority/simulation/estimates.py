"""One long run of the queue, customer by customer, for any laws of service.

Successive waits are correlated, so the run is cut into 20 batches, each long enough to forget the one before,
and the intervals come from the spread between the batches. Time counts in mean services.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.common import checks
from qlib.common.checks import Array
from qlib.numerics.intervals import batch_half_width, never_zero, ratio, warn_of_heavy_tail
from qlib.numerics.tails import Tail
from qlib.priority.model import PriorityQueue, Waits

BATCHES = 20
MIN_CUSTOMERS = 1000
MAX_CUSTOMERS = 10**11

_BLOCK = 1 << 15
LEAST_SHARE = 0.005
"""Of all arrivals. A rarer class is topped up with probes, which queue but take no service."""

_EDGES = np.append(0.0, np.ldexp(1 + np.arange(64) / 64, np.arange(-30, 26)[:, None]))
"""Of the histogram of waits: 64 bins to each doubling, so that a float's leading bits are its bin."""
_OFFSET = int(_EDGES[1].view(np.int64) >> 46) - 1


def simulate(
    queue: PriorityQueue, customers: int = 1_000_000, seed: Any = 0, *, warm_up: int | None = None
) -> Waits:
    """Estimate what `solve` computes, with 95% half-widths from 20 batch means.

    Parameters
    ----------
    customers
        Arrivals after the warm-up, over all classes.
    warm_up
        Arrivals that are discarded first. By default a tenth of `customers`, or more with many servers.

    Examples
    --------
    >>> from qlib.distributions import Deterministic
    >>> result = simulate(PriorityQueue([0.25, 0.25], 1, Deterministic(1)), seed=1)
    >>> result.mean_wait.round(2).tolist()  # Cobham's 1/3 and 2/3
    [0.33, 0.67]
    """
    checks.instance("queue", queue, PriorityQueue)
    customers = checks.integer("customers", customers, MIN_CUSTOMERS, MAX_CUSTOMERS)
    queue._require_stable()
    filling = _second_moment(queue) * queue.offered_load
    if warm_up is None:
        warm_up = min(max(customers // 10, math.ceil(10 * filling)), MAX_CUSTOMERS)
    warm_up = checks.integer("warm_up", warm_up, 0, MAX_CUSTOMERS)
    if queue.offered_load < 1e-100:
        raise ValueError(f"arrival_rates={queue.arrival_rates.tolist()} give nobody to simulate; use solve")
    run = _Run(queue, checks.generator(seed))
    run.advance(warm_up)
    batches = [run.advance((customers + batch) // BATCHES) for batch in range(BATCHES)]
    memory = memory_of(queue)
    if customers < BATCHES * memory:
        checks.warn(
            f"customers={customers:,} is too few at the load per server {queue.utilisation:.6g}: the "
            f"estimates and their intervals may be too low; use customers={10 * BATCHES * memory:.0e}"
        )
    for law in dict.fromkeys(queue._laws):
        share = queue.arrival_rates[[own == law for own in queue._laws]].sum() / queue.arrival_rates.sum()
        if share:
            remedy = "solve is exact at one server; at several, raise customers until the estimates settle"
            warn_of_heavy_tail(
                law, max(share * customers, 10), "the mean waits", "conditional_second_moment", remedy
            )
    sums, histograms = (np.array(part) for part in zip(*batches, strict=True))
    return _estimates(queue, sums, histograms)


def memory_of(queue: PriorityQueue) -> float:
    """About how many arrivals it takes the queue to forget its past, by its heavy-traffic limit."""
    return _second_moment(queue) * (queue.utilisation / (1 - queue.utilisation) ** 2 + queue.offered_load)


def _second_moment(queue: PriorityQueue) -> float:
    """E[S²] / E[S]², over all customers."""
    squares = [(1 + law.scv) * (law.mean / queue._mean_service) ** 2 for law in queue._laws]
    return float(np.average(squares, weights=queue.arrival_rates + 1e-300))


class _Run:
    """The state between blocks of arrivals: when each server is free, and who still waits."""

    def __init__(self, queue: PriorityQueue, rng: np.random.Generator) -> None:
        self._queue, self._rng, self._classes = queue, rng, len(queue.arrival_rates)
        real = queue.arrival_rates * queue._mean_service
        probes = np.maximum(LEAST_SHARE * real.sum() - real, 0.0)
        upgrade = queue.upgrade_probability
        # A kind of arrival: its rate, its class, the line that it joins, and whether it takes service.
        kinds = [
            (rates[own] * share, own, line, rates is real)
            for rates in (real, probes)
            for own in range(self._classes)
            for line, share in ((own, 1 - upgrade), (0, upgrade))
            if rates[own] * share > 0
        ]
        totals = np.cumsum([kind[0] for kind in kinds])
        self._kinds = np.array([kind[1:] for kind in kinds], np.int64)
        self._rate, self._thresholds = totals[-1], totals[:-1] / totals[-1]
        self._promote_after = (
            math.inf if queue.promote_after is None else queue.promote_after / queue._mean_service
        )
        self._per_customer = totals[-1] / real.sum()
        self._free, self._times, self._draws = np.zeros(queue.servers), np.empty(0), np.empty(0)
        self._progress = np.empty((3, 0))
        """With preemption, for those present: the whole service, what is left of it, and its first start."""

    def advance(self, customers: int) -> tuple[Array, Array]:
        """Per class, the sums that `_estimates` names, and a histogram of the waits."""
        from qlib.priority.simulation.events import serve

        sums, histogram = np.zeros((self._classes, 8)), np.zeros((self._classes, len(_EDGES) - 1))
        arrivals = round(customers * self._per_customer)
        for done in range(0, arrivals, _BLOCK):
            count = min(_BLOCK, arrivals - done)
            # Those still waiting lead the block, and queue again in the same order.
            times = np.append(self._times, self._rng.exponential(1 / self._rate, count).cumsum())
            draws = np.append(self._draws, self._rng.random(count))
            if self._queue.preemptive:
                staying = self._preempt(times, draws, sums, histogram)
            else:
                rules = self._thresholds, self._kinds, self._free
                staying = serve(
                    times, draws, self._services(draws), *rules, sums, histogram, _OFFSET, self._promote_after
                )
            self._times, self._draws = times[staying] - times[-1], draws[staying]
            self._free -= times[-1]
        return sums, histogram

    def _services(self, draws: Array) -> Array:
        queue = self._queue
        if queue._shared_law is not None:
            return queue._shared_law.sample(len(draws), self._rng) / queue._mean_service
        classes, services = (
            self._kinds[np.searchsorted(self._thresholds, draws, "right"), 0],
            np.empty(len(draws)),
        )
        for own, law in enumerate(queue._laws):
            services[classes == own] = law.sample(int(np.sum(classes == own)), self._rng)
        return services / queue._mean_service

    def _preempt(self, times: Array, draws: Array, sums: Array, histogram: Array) -> Any:
        from qlib.priority.simulation.events import serve_with_preemption, tally

        carried, kind = len(self._times), np.searchsorted(self._thresholds, draws, "right").astype(np.int32)
        classes, lines, real = np.ascontiguousarray(self._kinds[kind].T)
        fresh = np.where(real[carried:], self._services(draws[carried:]), -1.0)
        whole, work, started = np.hstack([self._progress, [fresh, fresh, np.full(len(fresh), np.nan)]])
        left, found_busy = serve_with_preemption(times, lines, work, started, carried, self._queue.servers)
        gone = ~np.isnan(left)
        tally(np.where(gone, started - times, -1.0), kind, self._kinds, sums, histogram, _OFFSET)
        served, new = gone & (real > 0), np.arange(len(times)) >= carried
        for column, values in enumerate(
            [served, np.where(served, left - started - whole, 0), new, new & found_busy], 4
        ):
            sums[:, column] += np.bincount(classes, values, self._classes)
        self._progress = np.array([whole, work, started - times[-1]])[:, ~gone]
        return ~gone


def _estimates(queue: PriorityQueue, sums: Array, histograms: Array) -> Waits:
    unit = queue._mean_service
    served, delayed, total, squares, completed, interruptions, arrived, found_busy = np.moveaxis(sums, 2, 0)
    if queue.preemptive:
        delay, delay_noise = ratio(found_busy.sum(axis=1), arrived.sum(axis=1))
        chance, chance_noise = ratio(delayed, served)
    else:  # all classes have the same chance of waiting, so it is estimated from them together
        delay, delay_noise = ratio(delayed.sum(axis=1), served.sum(axis=1))
        chance, chance_noise = np.full(served.shape[1], delay), delay_noise[:, None] + 0 * served
    interrupted, interrupted_noise = ratio(np.maximum(interruptions, 0.0) * unit, completed)
    mean, mean_noise = ratio(total * unit, delayed)
    second_moment, second_noise = ratio(squares * unit**2, delayed)
    later = np.cumsum(histograms[..., ::-1], axis=2)[..., ::-1]
    late, late_noise = ratio(np.pad(later, ((0, 0), (0, 0), (0, 1))), delayed[..., None])
    unseen = np.count_nonzero(delayed, axis=0) < 2
    # With preemption, the first lines of a large centre hardly ever wait, and that is the answer.
    if unseen.any() and (unseen[-1] or not queue.preemptive):
        checks.warn(
            f"hardly anybody of class {int(np.argmax(unseen)) + 1} had to wait, so its conditional wait is "
            "not estimated and has an infinite half-width; raise customers, or use solve"
        )
    unknown = np.where(unseen, math.inf, 0.0)
    tails = tuple(_Observed(row) for row in late)
    # Waits come in runs of about 1 / (1 - ρ), so an event that was never seen had fewer chances than
    # customers.
    trials = served.sum(axis=0) * (1 - queue.utilisation)
    late_width = batch_half_width(chance[:, None] * late_noise + late * chance_noise[..., None])
    late_width = never_zero(late_width, trials[:, None])
    wait_noise = chance * mean_noise + mean * chance_noise
    # A probe takes no service, so it cannot show how long a class of rate 0 would be interrupted.
    never_served = np.where(queue.preemptive & ~completed.any(axis=0), math.inf, 0.0)
    outside, outside_width = (
        chance * mean + interrupted,
        batch_half_width(wait_noise + interrupted_noise) + unknown,
    )
    widths = {
        "delay_probability": float(never_zero(batch_half_width(delay_noise), trials.sum())),
        "conditional_mean": batch_half_width(mean_noise) + unknown,
        "conditional_second_moment": batch_half_width(second_noise) + unknown,
        "mean_wait": batch_half_width(wait_noise) + unknown,
        "wait_probability": never_zero(batch_half_width(chance_noise), trials),
        "time_in_system": outside_width + never_served,
        "mean_queue": np.where(queue.arrival_rates > 0, outside_width, 0.0) * queue.arrival_rates,
        "wait_cdf": partial(_cdf_width, late_width, unit),
    }
    measures = (
        mean,
        second_moment,
        chance * mean,
        chance,
        outside + queue._means,
        outside * queue.arrival_rates,
    )
    estimates = ("simulation", float(delay), *measures, tails, unit)
    widths["wait_quantile"] = partial(_quantile_width, Waits(*estimates), late_width)
    return Waits(*estimates, half_width=widths)


def _cdf_width(late_width: Array, unit: float, t: ArrayLike) -> Array:
    times = checks.floats("t", t) / unit
    return np.array([np.interp(times, _EDGES, row, left=0.0) for row in late_width])


def _quantile_width(waits: Waits, late_width: Array, p: ArrayLike) -> Array:
    """Woodruff's interval: the quantiles at p plus and minus the distribution function's half-width."""
    levels, result = checks.floats("p", p), []
    for index, times in enumerate(waits.wait_quantile(levels)):
        width = _cdf_width(late_width, waits._unit, times)[index]
        low, high = waits.wait_quantile(np.clip([levels - width, levels + width], 0, 1))[index]
        result.append(
            np.where(levels + width < 1, (high - low) / 2, math.inf)
        )  # beyond the longest wait seen
    return np.array(result)


class _Observed(Tail):
    """The share of waits above each edge of the histogram, joined by straight lines."""

    def __init__(self, late: Array) -> None:
        self._late = late

    def _survival(self, t: Array) -> Array:
        return np.interp(t, _EDGES, self._late)

    def exceeded_by(self, share: float) -> float:
        edge = int(np.argmax(self._late <= share))
        return (
            float(np.interp(share, self._late[[edge, edge - 1]], _EDGES[[edge, edge - 1]])) if edge else 0.0
        )
