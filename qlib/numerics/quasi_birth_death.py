"""The M/PH/c queue in steady state: a quasi-birth-death process, with the servers counted per phase.

A level is a number of customers present, and a state within it says how many servers are in each phase of
service. Once all servers are busy every level looks alike, so the stationary vector of one level is that of
the level below times a matrix R (Neuts). `Chain` holds the rates, `Levels` finds R, and `free_servers` adds
the levels at which a server is free.

Time counts in units of E[S] / c, so an arrival rate is a load per server. "The paper", and numbers in
brackets, refer to Al Hanbali, Alvarez and van der Heijden (2015); the blocks are those of its (19), lumped.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import phase_type_or_fit
from qlib.numerics import phase_counts
from qlib.numerics.erlang import erlang_c

MAX_STATES = 2500
"""Of the ways to spread the servers over the phases. Work grows with its cube."""

MAX_ENTRIES = 60_000_000
"""Of the matrices that are kept (480 MB): one per class, and one per number of busy servers."""

_MAX_DOUBLINGS = 64
_QUICK_STATES = 500


def count_states(service: Law, servers: int, remedy: str) -> tuple[int, int]:
    """The phases of `service` or of its fit, and the states with all servers busy; too many are refused."""
    exact = service.as_phase_type()
    if exact is None and service.scv < 1e-3:
        raise OutOfReach(f"service={service!r} varies too little for a phase-type fit; use {remedy}")
    phases = exact.phases if exact else math.ceil((1 - 1e-9) / service.scv) if service.scv <= 1 else 2
    states = phase_counts.size(servers, phases)
    if states > MAX_STATES:
        shown = f"{states:,}" if states < 1e9 else f"about 1e{math.log10(states):.0f}"
        raise OutOfReach(
            f"the state space is too large: {servers:,} servers with {phases} service phases give {shown} "
            f"states, above the limit of {MAX_STATES:,}; use {remedy}"
        )
    return phases, states


def check_size(service: Law, servers: int, classes: int, remedy: str, arrival_phases: int = 1) -> None:
    """Refuse a queue whose states, or whose matrices together, are too many."""
    phases, states = count_states(service, servers, remedy)
    entries = classes * states**2
    if phases > 1:
        entries += sum(phase_counts.size(busy, phases) ** 2 for busy in range(servers))
    if arrival_phases > 1 and (
        states * arrival_phases > MAX_STATES or entries * arrival_phases > MAX_ENTRIES / 2
    ):
        raise OutOfReach(
            f"the state space is too large with {arrival_phases} phases of the gaps; use {remedy}"
        )
    if entries > MAX_ENTRIES:
        raise OutOfReach(
            f"the state space is too large: servers={servers:,} with {phases} service phases and "
            f"{classes} classes need {entries:,} matrix entries, above the limit of {MAX_ENTRIES:,}; "
            f"use {remedy}"
        )


class Chain:
    """`within` holds the rates between phase counts; `down` those of a completion with the next start."""

    def __init__(self, service: Law, servers: int, three_moments: bool = False) -> None:
        # A third moment may take more phases; it gets as many as leave the solution quick.
        phases = 2
        while three_moments and phases < 20 and phase_counts.size(servers, phases + 1) <= _QUICK_STATES:
            phases += 1
        law, self.fitted = phase_type_or_fit("service", service, phases * three_moments)
        self.servers = servers
        self.service = PhaseType(law.initial, law.generator * (law.mean / servers))
        self.within = phase_counts.moves(servers, self.service.generator)
        self.starts = phase_counts.starts(servers, self.service.initial)
        down = phase_counts.completions(servers, self.service.exit_rates) @ self.starts
        # Most laws start in their first phase, and then only the first states can follow a start. So `down`,
        # G and M1 keep only those columns.
        self.down = down[:, : down.indices.max() + 1]
        self.states = self.within.shape[0]

    def equilibrium_start(self) -> Array:
        """Section 4.2: one service begins, while the other servers are independent and in equilibrium."""
        time_in_phase = np.maximum(np.linalg.solve(-self.service.generator.T, self.service.initial), 0.0)
        return phase_counts.multinomial(self.servers - 1, time_in_phase / time_in_phase.sum()) @ self.starts

    def sojourn(self, load: float, s: complex = 0.0) -> Array:
        """N(s): the discounted time in each state of a level before the chain first moves below it.

        The paper's G of (20) is ``N(0) @ down``.
        """
        leaving = (load + s) * np.eye(self.states) - self.within.toarray()
        return cyclic_reduction(leaving, load, self.down.toarray(), discounted=s != 0)


def cyclic_reduction(leaving: Array, up: Any, down: Array, discounted: bool = False) -> Array:
    """The time in each state of a level before the chain first moves below it.

    `leaving` is minus the generator within a level, and `up` and `down` hold the rates to its neighbours.
    `up` may be one number, and `down` may lack its last, empty columns. Each step doubles the levels covered.
    Unless the time is `discounted`, the eigenvalue 1 of G is moved to 0 first (He, Meini and Rhee), which
    keeps all digits in heavy traffic.
    """
    used, arrivals = down.shape[1], np.dot(up, np.ones(len(leaving)))
    shift = 0.0 if discounted else 1 / used
    down, top = down - shift * down.sum(axis=1, keepdims=True), leaving.copy()
    top[:, :used] -= arrivals[:, None] * shift
    middle, scale = top.copy(), arrivals.max()
    for _ in range(_MAX_DOUBLINGS if scale else 0):
        stay = inverse(middle)
        falls = stay @ down
        returns = np.dot(up, falls)
        top[:, :used] -= returns
        # The next step would change the answer by about the square of this.
        if _norm(returns) <= 1e-7 * scale:
            break
        rises = np.dot(stay, up)
        middle[:, :used] -= returns
        middle -= down @ rises[:used]
        down, up = down @ falls[:used], np.dot(up, rises)
    return inverse(top)


class Levels:
    """The chain with arrivals at the rate `load`."""

    def __init__(self, chain: Chain, load: float) -> None:
        self.load, self.sojourn = load, np.maximum(chain.sojourn(load), 0.0)
        self.passage = np.ascontiguousarray(self.sojourn @ chain.down)
        """G: where the chain lands when it first moves one level down."""
        self.used = self.passage.shape[1]
        self.ratio = load * self.sojourn
        """Neuts' R: the stationary vector of a level, times this, is that of the next."""

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return linalg.lu_factor(np.eye(len(self.ratio)) - self.ratio, check_finite=False)

    def summed(self, vector: Array, row: bool = False) -> Array:
        """(I + R + R² + ...) times a column, or a row times it."""
        if not self.load:
            return vector
        return linalg.lu_solve(self._factors, vector, trans=int(row), check_finite=False)

    @cached_property
    def passage_times(self) -> Array:
        """The paper's M1: the mean time of a passage, spread over its last state."""
        first = self.sojourn @ self.passage
        return stein(self.ratio, first, self.passage[: self.used]) if self.load else first

    @cached_property
    def busy_period(self) -> tuple[Array, Array]:
        """(21)-(22): two moments of the time of a passage, by first state. Their inverse is (I - R)^-1 N."""
        mean = self.summed(self.sojourn.sum(axis=1))
        return mean, 2 * self.summed(
            self.sojourn @ (mean + self.load * (self.passage_times @ mean[: self.used]))
        )


@dataclass(frozen=True)
class Boundary:
    """What the states with a free server contribute."""

    busy_servers: Array
    """The law of the number of busy servers; with exponential service, only its last entry."""
    phases: Array
    """The law of the phase counts, given that all servers are busy."""
    entry: Array
    """Their law at the moment when all become busy."""
    error: float

    @property
    def delay_probability(self) -> float:
        """The chance that all servers are busy."""
        return float(self.busy_servers[-1])


def free_servers(chain: Chain, levels: Levels) -> Boundary:
    """Eliminate the numbers of busy servers from c down to 0, and then go up again with probabilities."""
    servers, service, load = chain.servers, chain.service, levels.load
    if service.phases == 1:
        return Boundary(np.atleast_1d(erlang_c(servers, load)), np.ones(1), np.ones(1), 0.0)
    steps = [chain.starts @ levels.sojourn]
    for busy in range(servers - 1, 0, -1):
        returns = steps[-1] @ phase_counts.completions(busy + 1, service.exit_rates)
        # Rounding in the row sums would grow by (offered load / busy) at each step.
        returns /= returns.sum(axis=1, keepdims=True)
        within = phase_counts.moves(busy, service.generator).toarray()
        sojourn = inverse(load * (np.eye(len(returns)) - returns) - within)
        steps.append(phase_counts.starts(busy, service.initial) @ sojourn)
    phases, growth = np.ones(1), [1.0]
    for step in reversed(steps):
        before, phases = phases, np.maximum(phases @ step, 0.0)
        growth.append(phases.sum())
        phases /= growth[-1]
    phases = np.maximum(levels.summed(phases, row=True), 0.0)
    growth[-1] *= phases.sum()
    busy_servers = special.softmax(np.cumsum(np.log(growth)) + special.xlogy(np.arange(servers + 1), load))
    idle = busy_servers @ np.arange(servers, -1, -1)
    error = abs(idle / (servers * (1 - load)) - 1)
    return Boundary(busy_servers, phases / phases.sum(), before @ chain.starts, error)


def inverse(matrix: Array) -> Array:
    """Invert by halves, which is nearly all matrix products and three times as fast as LAPACK at 200 states.

    There is no pivoting between the halves: the matrices here are rates of leaving, led by their diagonal.
    """
    half = len(matrix) // 2
    if half < 24:
        return np.linalg.inv(matrix).astype(matrix.dtype, copy=False)
    first = inverse(matrix[:half, :half])
    right, below = first @ matrix[:half, half:], matrix[half:, :half] @ first
    result = np.empty_like(matrix)
    result[half:, half:] = last = inverse(matrix[half:, half:] - matrix[half:, :half] @ right)
    result[half:, :half] = corner = -last @ below
    result[:half, half:] = -right @ last
    result[:half, :half] = first - right @ corner
    return result


def stein(left: Array, middle: Array, right: Array) -> Array:
    """The sum over n >= 0 of left^n middle right^n, by doubling. G is singular, so no eigenvectors."""
    for _ in range(_MAX_DOUBLINGS):
        middle = middle + left @ middle @ right
        if _norm(left) * _norm(right) < 1e-7:
            break
        left, right = left @ left, right @ right
    return middle


def _norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, np.inf))
