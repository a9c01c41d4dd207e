"""From mean waits to the loss and its gradient; shared by every method.

An *engine* is one way to compute the mean waits. It moves from client to client in *steps*: the gaps and,
with a closing time, one more from the last appointment to closing. After each step it gives two means:

- the *wait* of the client who is due then, given that they come;
- the *backlog*: how long the servers, together, are still tied up by earlier clients, or by waiting for this
  one to turn up. The backlog at closing is the overtime.

The servers are either idle or at work, so the idle time in a gap is

    servers * gap - the work that the last client brought + the rise in the backlog.

The loss is therefore linear in these means. An engine's *moments* are three rows: the mean waits, the mean
backlogs and the mean squared waits. With a gradient it gives only the first two, or only the first for
punctual clients at one server, where the two are equal.
"""

from typing import Protocol

import numpy as np

from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common.checks import Array
from qlib.common.compiled import kernel


class Engine(Protocol):
    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        """The means after each step, and the gradient in the steps of their sum, weighted by `weights`."""


def steps_of(queue: AppointmentQueue, gaps: Array) -> Array:
    """The gaps, and the time left after the last appointment if there is a closing time."""
    return gaps if queue.closing_time is None else np.append(gaps, max(queue.closing_time - gaps.sum(), 0.0))


def schedule(
    queue: AppointmentQueue, gaps: Array, moments: Array, method: str, error: float = 0.0
) -> Schedule:
    """The result for an engine's `moments`."""
    late = 0.0 if queue.lateness is None or queue._arrived else (1 - queue._no_show[0]) * queue.lateness.mean
    table, loss = _tabulate(
        gaps, moments, late, queue.servers, queue._means, queue._wait_costs, queue.idle_weight
    )
    overtime = 0.0
    if queue.closing_time is not None:
        overtime = float(
            max(moments[1, -1], 0.0) + queue.servers * max(table[0, -1] - queue.closing_time, 0.0)
        )
    loss += queue.overtime_weight * overtime
    return Schedule(
        method, loss, gaps, table[0], table[1], table[2], overtime, error, waiting_variances=table[3]
    )


class Objective:
    """The loss and its gradient, as a function of the gaps of two or more clients."""

    def __init__(self, queue: AppointmentQueue, engine: Engine) -> None:
        self._queue, self._engine, self._work = queue, engine, queue._means[:-1].sum()
        weights = np.zeros((2, queue.clients - (queue.closing_time is None)))
        weights[0, : queue.clients - 1] = queue._wait_costs[1:]
        weights[1, queue.clients - 2 :] = queue.overtime_weight
        weights[1, queue.clients - 2] = queue.idle_weight
        self._weights = weights.sum(axis=0) if queue._as_in_the_paper else weights

    def __call__(self, gaps: Array) -> tuple[float, Array]:
        queue, last = self._queue, gaps.sum()
        means, gradient = self._engine.waits_and_gradient(steps_of(queue, gaps), self._weights)
        slope = queue.idle_weight * queue.servers
        loss = slope * last - queue.idle_weight * self._work + float(np.vdot(self._weights, means))
        if queue.closing_time is None:
            return loss, gradient + slope
        if last <= queue.closing_time:
            return loss, gradient[:-1] + (slope - gradient[-1])
        staying = queue.overtime_weight * queue.servers
        return loss + staying * (last - queue.closing_time), gradient[:-1] + (slope + staying)


@kernel
def _tabulate(
    gaps: Array,
    moments: Array,
    late: float,
    servers: int,
    means: Array,
    wait_costs: Array,
    idle_cost: float,
) -> tuple[Array, float]:
    """Rows of times, waits, idle times and the waits' variances; the loss. The first client is `late`."""
    table = np.zeros((4, len(means)))
    times, waiting, idle = table[0], table[1], table[2]
    idle[0], backlog, loss = late, late, idle_cost * late
    for i in range(1, len(means)):
        times[i] = times[i - 1] + gaps[i - 1]
        waiting[i] = max(moments[0, i - 1], 0.0)
        table[3, i] = max(moments[2, i - 1] - waiting[i] ** 2, 0.0)
        before, backlog = backlog, max(moments[1, i - 1], 0.0)
        if gaps[i - 1] > 0 or backlog - before - means[i - 1] > 1e-9 * backlog:  # or else it is rounding
            idle[i] = max(backlog - before - means[i - 1] + servers * gaps[i - 1], 0.0)
        loss += wait_costs[i] * waiting[i] + idle_cost * idle[i]
    return table, loss
