"""The loss as an average over a fixed sample of days, for the queues that the exact methods cannot take.

Every schedule meets the same days (common random numbers), so this average is an ordinary function of the
gaps, and the search for an optimum is the same as with an exact engine. On one day, a server becomes free at
the appointment that began its busy period plus a sum of durations. That gives the derivative of every wait.

`simulate` then judges the schedule on fresh days, since the days that it was tuned to would flatter it.
"""

import numpy as np

from qlib.appointments.model import AppointmentQueue
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Law

_DRAWS, _MOST_DRAWS = 500_000, 5_000_000
"""Clients times days: what a search affords with ease, and what it may take to reach `_ENOUGH_DAYS`."""
_FEWEST_DAYS, _ENOUGH_DAYS, _MOST_DAYS = 20, 2_000, 20_000
_DRAWN_PER_USED = 8


class Sample:
    """Random numbers for `clients` positions in a day, which serve any order of the clients.

    Each position gets the same evenly spread durations from a law, in a random order of its own (a Latin
    hypercube). So a position that draws a long duration under one law does so under every law.
    """

    def __init__(self, clients: int, seed: int, share: float = 1.0) -> None:
        self._seed, self._durations = seed, dict[Law, Array]()
        days = max(min(_DRAWS // clients, _MOST_DAYS), min(_MOST_DRAWS // clients, _ENOUGH_DAYS))
        self.days = max(int(share * days), _FEWEST_DAYS)
        ranks = np.broadcast_to(np.arange(self.days, dtype=np.int32), (3, clients, self.days))
        self.service, self.absence, self.lateness = np.random.default_rng([seed, 1]).permuted(ranks, axis=2)

    def durations(self, law: Law) -> Array:
        """Rising durations, one for each day."""
        if law not in self._durations:
            draws = law.sample(_DRAWN_PER_USED * max(self.days, 2000), np.random.default_rng([self._seed, 2]))
            picks = (np.arange(self.days) + 0.5) * (len(draws) / self.days)
            self._durations[law] = np.sort(draws)[picks.astype(int)]
        return self._durations[law]


class SampledDays:
    """The engine that averages over the days of `sample`."""

    def __init__(self, queue: AppointmentQueue, sample: Sample) -> None:
        comes = sample.absence + 0.5 > sample.days * queue._no_show[:, None]
        service = [
            sample.durations(law)[ranks] for law, ranks in zip(queue._service, sample.service, strict=True)
        ]
        late = (
            np.zeros(comes.shape)
            if queue.lateness is None
            else sample.durations(queue.lateness)[sample.lateness]
        )
        late[: queue._arrived] = 0.0
        self._service, self._late, self._held = comes * np.array(service), late, comes * late
        self._servers, self._one_row = min(queue.servers, queue.clients), queue._as_in_the_paper

    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        both = weights if weights.ndim == 2 else np.array([weights, 0 * weights])
        times = np.append(0.0, np.cumsum(steps))
        means, by_time = _play(self._service, self._late, self._held, self._servers, times, both)
        return means[0] if self._one_row else means, np.cumsum(by_time[:0:-1])[::-1]


@kernel
def _play(
    service: Array, late: Array, held: Array, servers: int, times: Array, weights: Array
) -> tuple[Array, Array]:
    """The mean wait and backlog at each of `times` but the first, and the gradient in `times`.

    The first three have a row per client. `held` is how long the server waits for one: 0 if they are absent.
    The loss needs the backlog only from the last appointment on, so the earlier ones are left at 0.
    """
    clients, days = service.shape
    means, gradient = np.zeros((2, len(times) - 1)), np.zeros(len(times))
    # Per server and day, in rising order: when the server is free, and whose appointment began that work.
    free, began = np.full((servers, days), -np.inf), np.zeros((servers, days), np.int64)
    noise = 1e-12 * times[-1]  # a server who is free at the very time of an appointment counts as idle
    nobody = np.zeros(days)
    for i, time in enumerate(times):
        comes_after, holds = (late[i], held[i]) if i < clients else (nobody, nobody)
        if i:
            wait = _beyond(free[0], began[0], i, time, comes_after, noise, weights[0, i - 1], gradient)
            means[0, i - 1] = wait
        for server in range(servers if i >= max(clients - 1, 1) else 0):
            busy = _beyond(free[server], began[server], i, time, holds, noise, weights[1, i - 1], gradient)
            means[1, i - 1] += busy + holds.sum()
        if i < clients:
            first, origin, work = free[0], began[0], service[i]
            for day in range(days):
                due = time + holds[day]
                origin[day] += (i - origin[day]) * (first[day] <= due + noise)
                first[day] = max(first[day], due) + work[day]
            for server in range(1, servers):
                low, high, one, other = free[server - 1], free[server], began[server - 1], began[server]
                for day in range(days):
                    swap = (other[day] - one[day]) * (high[day] < low[day])
                    one[day], other[day] = one[day] + swap, other[day] - swap
                    low[day], high[day] = min(low[day], high[day]), max(low[day], high[day])
    return means / days, gradient / days


@kernel
def _beyond(
    free: Array, began: Array, i: int, time: float, after: Array, noise: float, weight: float, gradient: Array
) -> float:
    """The sum of (free - time - after)+ over the days. Its gradient, times `weight`, joins `gradient`."""
    total, counts = 0.0, np.zeros(i + 1, np.int64)
    for day in range(len(free)):
        excess = free[day] - time - after[day]
        total += max(excess, 0.0)
        counts[np.uint64(began[day])] += excess > noise
    for earlier in range(i):
        gradient[earlier] += weight * counts[earlier]
        gradient[i] -= weight * counts[earlier]
    return total
