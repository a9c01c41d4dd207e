"""Exponential servers with an endless waiting room: M/M/c (Erlang C), and M/M/c+G (Erlang A, and beyond).

While a server is free the number present is Poisson, cut off at c. While none is, customers leave service at
the constant rate c / E[S]. Without abandonment the queue is then geometric and the wait exponential; with it,
`numerics.offered_wait` gives both.
"""

import math
from functools import partial

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law
from qlib.numerics.erlang import erlang_c
from qlib.numerics.offered_wait import given_waiting, poisson_arrivals
from qlib.steady_state.model import MAX_STATES, SteadyQueue, SteadyState
from qlib.steady_state.published.birth_death import weights
from qlib.steady_state.published.formulas import kingman, with_patience


def patient(queue: SteadyQueue) -> SteadyState:
    """M/M/c: a share C waits, for an exponential time with the mean E[S] / (c - a)."""
    servers, load = queue.servers, queue.offered_load
    delay, wait = float(erlang_c(servers, load / servers)), queue.service.mean / (servers - load)
    return everybody_answered(
        queue,
        "exact",
        delay,
        wait,
        partial(_geometric, servers, load, delay, load / servers),
        partial(exponential_tail, wait),
    )


def by_kingman(queue: SteadyQueue) -> SteadyState:
    """M/M/c with its waits stretched to Kingman's mean. They stay exponential and the queue geometric."""
    servers, load = queue.servers, max(queue.offered_load, 1e-300)
    delay = float(erlang_c(servers, load / servers))
    mean_wait = queue.service.mean * kingman(
        servers, load, queue.gaps.scv if queue.gaps else 1.0, queue.service.scv
    )
    wait = mean_wait / delay if delay else 0.0
    ratio = max(1 - 1 / (1 + queue.arrival_rate * wait), 1e-30)
    shares = partial(_geometric, servers, load, delay, ratio)
    return everybody_answered(queue, "kingman", delay, wait, shares, partial(exponential_tail, wait))


def everybody_answered(
    queue: SteadyQueue,
    method: str,
    delay: float,
    wait: float,
    probabilities: partial,
    longer: partial,
    error: float = 0.0,
) -> SteadyState:
    """The measures of a queue that loses nobody, by Little's law.

    A share `delay` waits, for `wait` on average, and `longer(t)` of them wait longer than t.
    """
    if error > 1e-8:
        checks.warn(
            f"rounding may have cost a relative error of {error:.0e}: the load per server, "
            f"{queue.offered_load / queue.servers:.15g}, is too close to 1, or the rates of the phases are "
            "too far apart"
        )
    mean_queue = queue.arrival_rate * delay * wait
    return SteadyState(
        method,
        mean_present=mean_queue + queue.offered_load,
        mean_queue=mean_queue,
        mean_wait=delay * wait,
        time_in_system=delay * wait + queue.service.mean,
        delay_probability=delay,
        blocking_probability=0.0,
        abandonment_probability=0.0,
        utilisation=queue.offered_load / queue.servers,
        throughput=queue.arrival_rate,
        _probabilities=probabilities,
        _within=partial(_not_longer, delay, longer),
        error=float(error),
    )


def impatient(queue: SteadyQueue, patience: Law) -> SteadyState:
    """M/M/c+G: set the weight of the states with all servers busy against that of the others."""
    servers, load, mean = queue.servers, queue.offered_load, queue.service.mean
    delay, free, busy = with_patience(servers, load, patience, mean)
    answered = free + delay * float(busy.answered[0])
    mean_wait = delay * float(busy.waited[0]) / answered
    mean_queue = queue.arrival_rate * delay * float(busy.queued[0])
    return SteadyState(
        "exact",
        mean_present=mean_queue + load * answered,
        mean_queue=mean_queue,
        mean_wait=mean_wait,
        time_in_system=mean_wait + mean,
        delay_probability=delay,
        blocking_probability=0.0,
        abandonment_probability=delay * float(busy.abandoned[0]),
        utilisation=min(load * answered / servers, 1.0),
        throughput=queue.arrival_rate * answered,
        _probabilities=partial(_impatient_probabilities, queue, patience, free, delay, busy.log_weight[0]),
        _within=partial(_impatient_within, queue, patience, free, delay),
    )


def _free_states(servers: int, load: float) -> Array:
    """The law of the number present, given that a server is free."""
    return weights(np.log(load / np.arange(1, servers)))


def _geometric(servers: int, load: float, delay: float, ratio: float) -> Array:
    waiting = np.arange(min(-38 / math.log(ratio), MAX_STATES - servers))
    return np.append((1 - delay) * _free_states(servers, load), delay * (1 - ratio) * ratio**waiting)


def exponential_tail(mean: float, t: Array) -> Array:
    """P(X > t) for an exponential X with this mean, which may be 0."""
    return np.exp(-t / mean) if mean else np.zeros(len(t))


def _not_longer(delay: float, longer: partial, t: Array) -> tuple[Array, Array]:
    return (1 - delay * longer(t),) * 2


def _impatient_within(
    queue: SteadyQueue, patience: Law, free: float, delay: float, t: Array
) -> tuple[Array, Array]:
    busy = poisson_arrivals(
        patience, queue.service.mean / queue.servers, queue.offered_load / queue.servers, t
    )
    return free + delay * busy.answered_within[0], free + delay * busy.offered_within[0]


def _impatient_probabilities(
    queue: SteadyQueue, patience: Law, free: float, delay: float, log_weight: float
) -> Array:
    """The weight of each number waiting, outwards from the mean until the rest is negligible."""
    servers, load = queue.servers, queue.offered_load
    unit, step = queue.service.mean / servers, 128
    mean = queue.arrival_rate * poisson_arrivals(patience, unit, load / servers).queued[0]
    most = MAX_STATES - servers
    waiting, reached = np.zeros(most), 0
    middle = int(min(mean, most - 1)) // step * step
    for firsts in range(middle, most, step), range(middle - step, -1, -step):
        for first in firsts:
            ahead = np.arange(first, min(first + step, most))
            logs = given_waiting(patience, unit, ahead).log_weight + ahead * math.log(load / servers)
            waiting[ahead], reached = np.exp(logs - log_weight), max(reached, ahead[-1])
            if waiting[ahead[-1 if firsts.step > 0 else 0]] < 1e-18:
                break
    kept = np.flatnonzero(waiting[: reached + 1] > 1e-18).max(initial=0) + 1
    return np.append(free * _free_states(servers, load), delay * waiting[:kept])
