"""The M/PH/c priority queue without approximation. Wagner (1997) takes a related matrix-geometric route.

All classes share one service law, so the number present and the phases in service are those of the
first-come first-served queue. Given that all servers are busy, the number waiting in class k or above is
matrix-geometric, and a customer of class k waits while the chain descends through them, pushed back up by
each higher arrival. Time counts in units of E[S] / c.

With preemption and exponential service, a class and those above it do not notice the others, and form an
M/M/c queue of their own. That gives the chance of waiting and the time in the system; the descent is the
same.
"""

from typing import Any

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.numerics.descent import ExactTail, descent_moments
from qlib.numerics.erlang import erlang_c
from qlib.numerics.quasi_birth_death import Chain, Levels, check_size, free_servers
from qlib.numerics.tails import TOLERANCE, Tail
from qlib.priority.model import Lines, PriorityQueue

_REMEDY = "simulate, or an approximation: method='ava1' with scale_service=True, or method='williams'"


def shared_law_lines(queue: PriorityQueue) -> Lines:
    """The waits of a queue with one law of service."""
    chain, loads = _chain(queue), queue._loads
    everybody = Levels(chain, loads[-1])
    boundary = free_servers(chain, everybody)
    tails: list[Tail] = []
    higher, error, waiting = Levels(chain, 0.0), boundary.error, 0.0
    for load in loads:
        own = everybody if load == everybody.load else higher if load == higher.load else Levels(chain, load)
        moments = descent_moments(boundary.phases, own.ratio, higher)
        tails.append(ExactTail(chain, boundary.phases, own.ratio, load, higher.load, moments))
        waiting += (load - higher.load) * moments[0]
        higher = own
    # Little's law gives the total queue in a second way.
    queued = boundary.phases @ everybody.ratio @ everybody.summed(np.ones(chain.states))
    if queued > 1e-100:
        error = max(error, abs(float(waiting / queued) - 1))
    error = float(max(error, 1e-15 / (1 - loads[-1])))
    if error > TOLERANCE:
        checks.warn(
            f"rounding may have cost a relative error of {error:.0e}: the load per server, {loads[-1]:.15g}, "
            "is too close to 1, or the rates of the service phases are too far apart"
        )
    name, delay = "phase_type_fit" if chain.fitted else "exact", boundary.delay_probability
    if not queue.preemptive:
        return Lines(name, delay, delay, tails, error=error)
    chances = erlang_c(queue.servers, loads)
    waits = chances * [tail.mean for tail in tails]
    return Lines(name, delay, chances, tails, np.maximum(_out_of_service(queue) - waits, 0.0), error)


def _out_of_service(queue: PriorityQueue) -> Array:
    """With preemption: by how much each line lengthens the M/M/c queue, over its rate (Little's law)."""
    high = queue._loads
    low = np.append(0.0, high[:-1])
    # For a rare class the quotient is a derivative, which needs a step that rounding does not swamp.
    middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-6 * high * (1 - high) + 1e-100)
    ends = np.array([np.maximum(middle - half, 0.0), middle + half])
    lengths = erlang_c(queue.servers, ends) * ends / (1 - ends)
    return (lengths[1] - lengths[0]) / (ends[1] - ends[0])


def exact_busy_period(queue: PriorityQueue) -> tuple[Any, Any]:
    """Two moments of a period with all servers busy."""
    chain = _chain(queue)
    levels = Levels(chain, queue._loads[-1])
    entry = free_servers(chain, levels).entry
    return entry @ levels.busy_period[0], entry @ levels.busy_period[1]


def _chain(queue: PriorityQueue) -> Chain:
    law = queue._laws[0]
    check_size(law, queue.servers, len(queue.arrival_rates), _REMEDY)
    return Chain(law, queue.servers, three_moments=True)
