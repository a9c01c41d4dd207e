"""Queues whose number present rises and falls by one: a finite room, a finite source, or balking.

In steady state as many arrivals lead from n to n + 1 as departures lead back. So with the rate λ(n) at which
customers join, and the rate μ(n) at which they leave,

    p(n + 1) = p(n) λ(n) / μ(n + 1).

Service is exponential, unless nobody can wait: then only its mean matters (M/G/c/c, and Engset's model).
If arrivals are not Poisson, λ(n) follows from what they find, which `numerics.renewal` gives.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law
from qlib.numerics.offered_wait import given_waiting
from qlib.numerics.renewal import found_on_arrival
from qlib.steady_state.model import MAX_STATES, SteadyQueue, SteadyState, is_exponential

MAX_WAITING = 20_000
"""With a patience that is not exponential, each number waiting takes integrals of its own."""


def solve(queue: SteadyQueue) -> SteadyState:
    """Balance the flows, and weigh each state by the arrivals that find it."""
    servers, mean = queue.servers, queue.service.mean
    probabilities, arrivals, chances, line = _balance(queue)
    found = arrivals / arrivals.sum()
    joins = found * chances
    at_once, delayed = joins[:servers].sum(), joins[servers:]
    answered = at_once + delayed @ line.answered
    mean_wait = float(delayed @ line.waited / answered) if answered else 0.0
    present = np.arange(len(probabilities))
    return SteadyState(
        "exact",
        mean_present=float(probabilities @ present),
        mean_queue=float(probabilities[servers:] @ present[: len(delayed)]),
        mean_wait=mean_wait,
        time_in_system=mean_wait + mean,
        delay_probability=float(found[servers:].sum()),
        blocking_probability=float(found @ (1 - chances)),
        abandonment_probability=float(delayed @ line.abandoned),
        utilisation=float(probabilities @ np.minimum(present, servers) / servers),
        throughput=float(queue.arrival_rate * arrivals.sum() * answered),
        _probabilities=probabilities.copy,
        _within=partial(_within, at_once, delayed, line),
    )


def weights(log_ratios: Array) -> Array:
    """The law with these values of log(p(n + 1) / p(n)). Summing outwards from its peak keeps the digits."""
    peak = int(np.argmax(np.append(0.0, np.cumsum(log_ratios))))
    below, above = -np.cumsum(log_ratios[:peak][::-1])[::-1], np.cumsum(log_ratios[peak:])
    result = np.exp(np.concatenate([below, [0.0], above]))
    return result / result.sum()


@dataclass
class Line:
    """What becomes of a customer who joins with all servers busy. Entry l is for l others waiting."""

    patience: Law | None
    unit: float
    """E[S] / c: the mean time between completions."""
    size: int

    def __post_init__(self) -> None:
        self.ahead = np.arange(self.size)
        if self.size and not memoryless(self.patience):
            assert self.patience is not None
            law = given_waiting(self.patience, self.unit, self.ahead)
            self.log_leaving = -np.diff(law.log_weight)
            self.answered, self.abandoned, self.waited = law.answered, law.abandoned, law.waited
            return
        # With j waiting, the line shrinks at the rate (1 + j hazard) / unit. The newcomer must see it shrink
        # l + 1 times without being the one to leave.
        self.hazard = self.unit / self.patience.mean if self.size and self.patience else 0.0
        rates = 1 + (self.ahead + 1) * self.hazard
        self.log_leaving = np.log(rates[:-1])
        self.answered, self.abandoned = 1 / rates, (self.ahead + 1) * self.hazard / rates
        self.waited = self.answered * np.cumsum(self.unit / rates)

    def within(self, t: Array) -> tuple[Array, Array]:
        """P(answered within t) and P(offered wait <= t), with a column per t."""
        if self.size and not memoryless(self.patience):
            assert self.patience is not None
            return given_waiting(self.patience, self.unit, self.ahead, t)[-2:]
        steps = self.ahead[:, None] + 1
        if not self.hazard:
            return (special.gammainc(steps, t / self.unit),) * 2
        gone = -np.expm1(-self.hazard * t / self.unit)
        in_time = self.answered[:, None] * special.betainc(steps, 1 / self.hazard + 1, gone)
        return in_time, special.betainc(steps, 1 / self.hazard, gone)


def memoryless(patience: Law | None) -> bool:
    """Whether customers give up at a constant rate, which may be 0."""
    return patience is None or is_exponential(patience)


def _balance(queue: SteadyQueue) -> tuple[Array, Array, Array, Line]:
    """By number present: the share of time, the arrivals then (in units of `arrival_rate`), and their chance
    to join. More and more states are taken in, until the rest is negligible."""
    servers, load = queue.servers, queue.arrival_rate * queue.service.mean
    most, waiting = MAX_STATES - servers if memoryless(queue.patience) else MAX_WAITING, 128
    while True:
        sources, chances = queue._arrivals(servers + waiting)
        line = Line(queue.patience, queue.service.mean / servers, max(len(chances) - servers, 0))
        leaving = np.log(np.minimum(np.arange(1, len(chances)), servers))
        leaving[servers:] += line.log_leaving
        if queue._gaps and len(leaving):
            deaths = np.append(0.0, np.exp(leaving)) / (load * queue._gaps.mean)
            arrivals = found_on_arrival(queue._gaps, deaths, chances)
            occupied = load * arrivals[:-1] * chances[:-1] * np.exp(-leaving)
            probabilities = np.append(max(1 - occupied.sum(), 0.0), occupied)
        else:
            with np.errstate(divide="ignore"):
                probabilities = weights(np.log(load * sources[:-1] * chances[:-1]) - leaving)
            arrivals = probabilities * sources
        if len(chances) > queue._most_present or not chances[-1]:
            return probabilities, arrivals, chances, line
        if (
            probabilities[-1] <= 1e-20 * probabilities[servers:].max()
            and probabilities[-1] <= probabilities[-2]
        ):
            return probabilities, arrivals, chances, line
        if waiting == most:
            raise OutOfReach(
                f"the queue can grow beyond the limit of {most:,} customers waiting; add servers, or give a "
                f"max_queue below {most:,}"
            )
        waiting = min(4 * waiting, most)


def _within(at_once: float, delayed: Array, line: Line, t: Array) -> tuple[Array, Array]:
    answered, offered = line.within(t)
    joined = at_once + delayed.sum()
    return at_once + delayed @ answered, (at_once + delayed @ offered) / joined if joined else np.ones(len(t))
