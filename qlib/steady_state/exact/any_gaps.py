"""Gaps with any law: exponential service at any number of servers (GI/M/c), or phase-type service at one.

Time counts in the unit of the law of the gaps as it was given, which saves rescaling that law.
"""

import math
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.numerics.renewal import found_on_arrival, matrix_transform, survival_rule
from qlib.steady_state.model import MAX_STATES, SteadyQueue, SteadyState
from qlib.steady_state.published.many_servers import everybody_answered, exponential_tail

MAX_PHASES = 100
_MAX_ROUNDS = 10_000


def exponential_service(queue: SteadyQueue, gaps: Law) -> SteadyState:
    """Takács' formulas. With A(s) = E exp(-s gap), let σ solve σ = A(c μ (1 - σ)) for the service rate μ.

    A wait is then exponential with the rate c μ (1 - σ). With φ_j = A(j μ), and C_j the product of
    φ_i / (1 - φ_i) over i up to j, the chance of waiting is 1 over

        1 + (1 - σ) Σ binomial(c, j) (c (1 - φ_j) - j) / (C_j (1 - φ_j) (c (1 - σ) - j)),

    summed over j from 1 to c. No term is negative.
    """
    from scipy.optimize import brentq

    servers, load = queue.servers, queue.offered_load
    rate, rule = 1 / (load * gaps.mean), cache(lambda: survival_rule(gaps))

    def ending(j: Any) -> Any:
        """1 - A(j μ): the chance that one of j services ends in a gap. Where that is small, by quadrature."""
        if not np.any(small := j < 0.01 * load):
            return 1 - gaps.transform(j * rate)
        result, (times, weights) = np.array(1 - gaps.transform(j * rate)), rule()
        result[small] = [s * (np.exp(-s * times) @ weights) for s in np.asarray(j * rate)[small]]
        return result[()]

    def surplus(j: float) -> float:
        return servers * ending(j) / j - 1

    low = (servers - load) / (1 + gaps.scv)  # E exp(-x) is at most 1 - E[x] + E[x²] / 2
    root = (
        brentq(surplus, low * load / servers, servers, xtol=1e-300, rtol=1e-14)
        if surplus(servers) < 0
        else servers
    )
    j = np.arange(1.0, servers + 1)
    ends = ending(j)
    stays = np.where(ends > 0.5, gaps.transform(j * rate), 1 - ends) if ends[-1] > 0.999 else 1 - ends
    near = np.abs(j - root) < 2e-5 * root
    slopes = (servers * ends - j) / np.where(near, 1.0, root - j)
    if near.any():  # there the quotient is 0 / 0
        sides = root * np.array([1 - 2e-5, 1 + 2e-5])
        slopes[near] = np.interp(j[near], sides, (servers * ending(sides) - sides) / (root - sides))
    with np.errstate(divide="ignore"):
        logs = np.cumsum(np.log((servers + 1 - j) / j * ends) - np.log(stays)) + np.log(slopes / ends)
    delay = float(special.expit(-np.logaddexp.reduce(logs) - math.log(root / servers)))
    wait = queue.service.mean / root
    shares = partial(_shares_of_time, gaps, servers, load, root)
    error = 1e-14 * (1 + servers / (servers - load))
    return everybody_answered(queue, "exact", delay, wait, shares, partial(exponential_tail, wait), error)


def _shares_of_time(gaps: Law, servers: int, load: float, root: float) -> Array:
    """All servers busy is one state, left at the rate μ `root`; within it the queue is geometric.

    Arrivals that find n are as frequent as departures that leave n, which gives the share of time with n + 1.
    """
    deaths = np.append(np.arange(servers), root) / (load * gaps.mean)
    found, ratio = found_on_arrival(gaps, deaths, np.ones(servers + 1)), max(1 - root / servers, 1e-300)
    waiting = np.arange(min(1 - 38 / math.log(ratio), MAX_STATES - servers))
    found = np.append(found[:-1], found[-1] * (1 - ratio) * ratio**waiting)
    shares = load * found / np.minimum(np.arange(1, len(found) + 1), servers)
    busy = shares[: servers - 1].sum() + load / servers * (1 - found[: servers - 1].sum())
    return np.append(max(1 - busy, 0.0), shares)


def one_server(queue: SteadyQueue, gaps: Law, service: PhaseType) -> SteadyState:
    """GI/PH/1. Let service start with the vector β, move by the generator S and end at the rates s.

    The wait is then phase-type too, with a start vector α and the generator Q = S + s α, where
    α = β E exp(Q gap) (Asmussen). Repeating that equation from α = 0 converges from below.
    """
    if service.phases > MAX_PHASES:
        raise OutOfReach(f"with such gaps, service may have {MAX_PHASES} phases; use simulate")
    unit = queue.arrival_rate * gaps.mean  # of the gaps' law, per unit of the queue's time
    moves, exits = service.generator / unit, service.exit_rates / unit
    rate, start, step = -float(moves.diagonal().min()), np.zeros(service.phases), math.inf
    for _ in range(_MAX_ROUNDS):
        before, start = start, matrix_transform(gaps, moves + np.outer(exits, start), rate, service.initial)
        earlier, step = step, float(start.sum() - before.sum())
        # The steps shrink geometrically, so their sum is known.
        error = step * step / (earlier - step) / (1 - start.sum()) if 0 < step < earlier < math.inf else 0.0
        if step <= 0 or (earlier < math.inf and error < 1e-11 * start.sum()):
            break
    else:
        raise OutOfReach(f"the load {queue.offered_load:.6g} is too close to 1 for such gaps; use simulate")
    generator, delay = moves + np.outer(exits, start), float(start.sum())
    wait = PhaseType(start / delay if delay else service.initial, generator * unit)
    shares = partial(_shares_at_one_server, gaps, generator, rate, service.initial)
    return everybody_answered(queue, "exact", delay, wait.mean, shares, partial(wait.survival), error)


def _shares_at_one_server(gaps: Law, generator: Array, rate: float, initial: Array) -> Array:
    """n or more are present if the n-th last arrival is still there. A stay is phase-type with β and Q."""
    across = matrix_transform(gaps, generator, rate, np.eye(len(generator)))
    row, at_least = np.linalg.solve(-generator.T, initial - initial @ across) / gaps.mean, [1.0]
    while at_least[-1] > 1e-17 and len(at_least) < MAX_STATES // 10:
        at_least.append(row.sum())
        row = row @ across
    return -np.diff(at_least)
