"""The queue while all servers are busy: a quasi-birth-death process, with servers counted per phase.

These are the blocks of the paper's (19), lumped. Time counts in units of E[S] / c.
"""

import math
from functools import cached_property

import numpy as np

from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import phase_type_or_fit
from qlib.numerics import phase_counts

MAX_STATES = 2500
"""Of the ways to spread the servers over the phases. Work grows with its cube."""

_MAX_DOUBLINGS = 64


def count_states(service: Law, servers: int, remedy: str) -> tuple[int, int]:
    """The phases of `service` or of its fit, and the states with all servers busy; too many are refused."""
    exact = service._phase_type()
    if exact is None and service.scv < 1e-3:
        raise ValueError(f"service={service!r} varies too little for a phase-type fit; use {remedy}")
    phases = exact.phases if exact else math.ceil((1 - 1e-9) / service.scv) if service.scv <= 1 else 2
    states = phase_counts.size(servers, phases)
    if states > MAX_STATES:
        shown = f"{states:,}" if states < 1e9 else f"about 1e{math.log10(states):.0f}"
        raise ValueError(
            f"the state space is too large: {servers:,} servers with {phases} service phases give {shown} "
            f"states, above the limit of {MAX_STATES:,}; use {remedy}"
        )
    return phases, states


class Chain:
    """`within` holds the rates between phase counts; `down` those of a completion with the next start."""

    def __init__(self, service: Law, servers: int) -> None:
        law, self.fitted = phase_type_or_fit("service", service)
        self.servers = servers
        self.service = PhaseType(law.initial, law.generator * (law.mean / servers))
        self.within = phase_counts.moves(servers, self.service.generator)
        self.starts = phase_counts.starts(servers, self.service.initial)
        self.down = phase_counts.completions(servers, self.service.exit_rates) @ self.starts
        self.states = self.within.shape[0]

    def equilibrium_start(self) -> Array:
        """Section 4.2: one service begins, while the other servers are independent and in equilibrium."""
        time_in_phase = np.maximum(np.linalg.solve(-self.service.generator.T, self.service.initial), 0.0)
        return phase_counts.multinomial(self.servers - 1, time_in_phase / time_in_phase.sum()) @ self.starts

    def passage(self, load: float, s: complex = 0.0) -> Array:
        """G(s): the transform of the time to move one level down, by first and last state; (20) at s = 0.

        Cyclic reduction doubles the levels covered in each step. At s = 0 the eigenvalue 1 is moved to 0
        first (He, Meini and Rhee), which keeps all digits in heavy traffic.
        """
        identity, down = np.eye(self.states), self.down.toarray()
        shift = 1 / self.states if s == 0 else 0.0
        first_down = down = down - shift * down.sum(axis=1, keepdims=True)
        top = middle = self.within.toarray() - (load + s) * identity + load * shift
        up = load * identity
        for _ in range(_MAX_DOUBLINGS if load else 0):
            inverse = np.linalg.inv(middle)
            falls, rises = inverse @ down, inverse @ up
            returns = up @ falls
            top = top - returns
            # The next step would change G by about the square of this.
            if _norm(falls) * _norm(rises) < 1e-8:
                break
            middle = middle - returns - down @ rises
            down, up = -down @ falls, -up @ rises
        result = shift - np.linalg.solve(top, first_down)
        if s == 0:
            result = np.maximum(result, 0.0)
            result /= result.sum(axis=1, keepdims=True)
        return result


class Levels:
    """The chain with arrivals at the rate `load`."""

    def __init__(self, chain: Chain, load: float) -> None:
        self.load = load
        self.passage = chain.passage(load)
        self._drift = -chain.within.toarray() - load * self.passage
        self._sojourn = np.linalg.inv(self._drift + load * np.eye(chain.states))
        self.ratio = load * self._sojourn
        """Neuts' R: the stationary vector of a level, times this, is that of the next."""

    @cached_property
    def passage_times(self) -> Array:
        """The paper's M1: the mean time of a passage, spread over its last state."""
        return stein(self.ratio, self._sojourn @ self.passage, self.passage)

    @cached_property
    def busy_period(self) -> tuple[Array, Array]:
        """(21)-(22): two moments of the time of a passage, by first state."""
        mean = np.linalg.solve(self._drift, np.ones(len(self._drift)))
        return mean, 2 * np.linalg.solve(self._drift, mean + self.load * self.passage_times @ mean)


def stein(left: Array, middle: Array, right: Array) -> Array:
    """The sum over n >= 0 of left^n middle right^n, by doubling. G is singular, so no eigenvectors."""
    for _ in range(_MAX_DOUBLINGS):
        middle = middle + left @ middle @ right
        if _norm(left) * _norm(right) < 1e-8:
            break
        left, right = left @ left, right @ right
    return middle


def _norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max())
