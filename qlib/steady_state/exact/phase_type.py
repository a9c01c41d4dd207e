"""The M/PH/c and PH/PH/c queues, from the quasi-birth-death process that the priority queue uses too.

Time counts in units of E[S] / c, so the arrival rate is the load per server.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.numerics import phase_counts
from qlib.numerics import quasi_birth_death as process
from qlib.numerics.descent import ExactTail, descent_moments
from qlib.numerics.quasi_birth_death import Boundary, Chain, Levels, free_servers
from qlib.steady_state.model import MAX_STATES, SteadyQueue, SteadyState
from qlib.steady_state.published.many_servers import everybody_answered


def solve(queue: SteadyQueue) -> SteadyState:
    """Solve the chain. A service law that is not phase-type is fitted, with a warning."""
    gaps = queue._gaps.as_phase_type() if queue._gaps else None
    if queue._gaps and not (gaps and queue.service.as_phase_type()):
        raise OutOfReach(f"no formula covers gaps={queue.gaps!r} with service={queue.service!r}")
    try:
        process.check_size(queue.service, queue.servers, 1, "simulate", gaps.phases if gaps else 1)
    except OutOfReach:
        laws = f"service={queue.service!r}" + f" and gaps={queue.gaps!r}" * bool(gaps)
        raise OutOfReach(f"{queue.servers:,} servers with {laws} need too many states") from None
    chain = Chain(queue.service, queue.servers, three_moments=True)
    load, unit = queue.offered_load / queue.servers, queue.service.mean / queue.servers
    delay, phases, ratio, over_time, error = _renewal(chain, load, gaps) if gaps else _poisson(chain, load)
    moments = descent_moments(phases, ratio, Levels(chain, 0.0))
    return everybody_answered(
        queue,
        "phase_type_fit" if chain.fitted else "exact",
        delay,
        float(moments[0]) * unit,
        over_time,
        partial(_longer, ExactTail(chain, phases, ratio, load, 0.0, moments), unit),
        max(error, 1e-15 / (1 - load)),
    )


Found = tuple[float, Array, Array, partial, float]
"""The chance that an arrival waits; the phases that it then finds; their ratio from one level to the next;
the function that gives the shares of time; and the error."""


def _poisson(chain: Chain, load: float) -> Found:
    """Poisson arrivals find what holds over time."""
    levels = Levels(chain, load)
    boundary = free_servers(chain, levels)
    over_time = partial(_probabilities, boundary, levels.ratio)
    return boundary.delay_probability, boundary.phases, levels.ratio, over_time, boundary.error


def _renewal(chain: Chain, load: float, gaps: PhaseType) -> Found:
    """A state also holds the phase of the current gap. The steps are those of `free_servers`."""
    servers, service, scale = chain.servers, chain.service, load * gaps.mean

    def blocks(within: Array) -> tuple[Any, Any, Any]:
        """Minus a level's generator, the rates at which its gap ends, and the chances for the next gap."""
        same = np.eye(len(within))
        leaving = -np.kron(within, np.eye(gaps.phases)) - np.kron(same, gaps.generator * scale)
        return leaving, np.kron(same, gaps.exit_rates[:, None] * scale), np.kron(same, gaps.initial)

    leaving, arrive, restart = blocks(chain.within.toarray())
    down = np.kron(chain.down.toarray(), np.eye(gaps.phases))
    # From the phases of service just after an arrival: the time in each state of that level.
    stays = [np.maximum(restart @ process.cyclic_reduction(leaving, arrive @ restart, down), 0.0)]
    arrivals, ratio = [arrive], stays[0] @ arrive
    for busy in range(servers - 1, -1, -1):
        completions = np.kron(
            phase_counts.completions(busy + 1, service.exit_rates).toarray(), np.eye(gaps.phases)
        )
        returns = phase_counts.starts(busy + 1, service.initial) @ stays[-1] @ completions
        returns /= returns.sum(axis=1, keepdims=True)
        leaving, arrive, restart = blocks(phase_counts.moves(busy, service.generator).toarray())
        if busy:
            stays.append(restart @ process.inverse(leaving - arrive @ returns))
            arrivals.append(arrive)
    # With nobody present, the time in each phase of the gap follows from that in which the last one left.
    row = np.linalg.solve(leaving.T, returns[0])
    found, logs, rows = np.ones(1), [0.0], [row]
    for busy, stay, arrive in zip(range(1, servers + 1), stays[::-1], arrivals[::-1], strict=True):
        rows.append(np.maximum(found @ phase_counts.starts(busy, service.initial) @ stay, 0.0))
        found = rows[-1] @ arrive
        logs.append(logs[-1] + np.log(max(found.sum(), 1e-300)))
        found /= max(found.sum(), 1e-300)
    # `logs` holds how often an arrival finds each number present, and the last entry takes in all higher
    # ones.
    phases = np.maximum(np.linalg.solve((np.eye(len(ratio)) - ratio).T, found), 0.0)
    total = special.logsumexp([*logs[:-1], logs[-1] + np.log(phases.sum())])
    weights = load * np.exp(np.array([0.0, *logs]) - total)
    shares = weights[:-1] * [own.sum() for own in rows]
    beyond = weights[-1] * phases @ stays[0]
    busy_servers = np.append(shares[:-1], shares[-1] + beyond.sum())
    error = abs(busy_servers @ np.arange(servers, -1, -1) / (servers * (1 - load)) - 1)
    all_busy = (weights[-2] * rows[-1] + beyond) / busy_servers[-1]
    over_time = partial(
        _probabilities, Boundary(busy_servers, all_busy, found, error), arrivals[0] @ stays[0]
    )
    return float(weights[-1] * phases.sum() / load), phases / phases.sum(), ratio, over_time, error


def _probabilities(boundary: Boundary, ratio: Array) -> Array:
    """With all servers busy, n or more are waiting with the probability phases @ R^n @ 1."""
    row, at_least = boundary.phases, [1.0]
    while at_least[-1] > 1e-17 and len(at_least) < MAX_STATES // 10:
        row = row @ ratio
        at_least.append(row.sum())
    return np.append(boundary.busy_servers[:-1], -boundary.delay_probability * np.diff(at_least))


def _longer(tail: ExactTail, unit: float, t: Array) -> Array:
    return tail.survival(t / unit)
