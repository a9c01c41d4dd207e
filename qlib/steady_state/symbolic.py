"""The formulas of Erlang, of Pollaczek and Khinchine, and of Kingman, derived with sympy.

Erlang's come from the balance equations, for any whole number of servers. Time counts in mean services, so
the arrival rate is the offered load `a`. `theta` is the rate at which a waiting customer gives up. For one
server `rho` is the load, and `m2` and `m3` are E[S²] / E[S]² and E[S³] / E[S]³.

>>> erlang_b(2)
a**2/(a**2 + 2*a + 2)
>>> erlang_c(2)
a**2/(a + 2)
"""

from collections.abc import Sequence

import sympy as sp

from qlib.common import checks
from qlib.numerics.transforms import m2, m3, pollaczek_khinchine, rho

__all__ = [
    "a",
    "arrival_scv",
    "balance",
    "erlang_a",
    "erlang_b",
    "erlang_c",
    "kingman",
    "m2",
    "m3",
    "pollaczek_khinchine",
    "rho",
    "theta",
]

a, theta = sp.symbols("a theta", positive=True)
arrival_scv = sp.Symbol("c_a^2", nonnegative=True)

_MAX_SERVERS = 50


def balance(births: Sequence[sp.Expr], deaths: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The probabilities p(0), p(1), ... that solve ``births[n] p(n) = deaths[n] p(n + 1)`` and sum to 1."""
    if len(births) != len(deaths):
        raise ValueError(f"births and deaths must be equally long, got {len(births)} and {len(deaths)} rates")
    weights = [sp.Integer(1)]
    for birth, death in zip(births, deaths, strict=True):
        weights.append(weights[-1] * birth / death)
    return [sp.factor(weight / sum(weights)) for weight in weights]


def erlang_b(servers: int) -> sp.Expr:
    """The share of customers lost where nobody can wait: the chance of the last state."""
    servers = checks.integer("servers", servers, 1, _MAX_SERVERS)
    return balance([a] * servers, range(1, servers + 1))[-1]


def erlang_c(servers: int) -> sp.Expr:
    """The delay probability for a below `servers`. Each further customer multiplies the chance by a / c."""
    blocked, busy = erlang_b(servers), sp.Dummy("busy")
    # The states from c on weigh 1, and then a / c times the same again.
    (weight,) = sp.solve(sp.Eq(busy, 1 + a / servers * busy), busy)
    return sp.factor(_delay(blocked, weight))


def erlang_a(servers: int) -> sp.Expr:
    """The delay probability with exponential patience. With j waiting, customers leave at the rate c + jθ."""
    blocked, j, x, k = erlang_b(servers), sp.Dummy("j", integer=True), sp.Dummy("x"), sp.Dummy("k")
    # With k = c / θ the states from c on weigh the sum of x^j / ((k + 1) ... (k + j)), where x = a / θ.
    series = sp.concrete.summations.eval_sum_hyper(x**j / sp.RisingFactorial(k + 1, j), (j, 0, sp.oo))
    return _delay(blocked, series.subs({x: a / theta, k: servers / theta}))


def kingman() -> sp.Expr:
    """The limit of (1 - ρ) E[W] at one server as the load ρ rises to 1, for gaps with the SCV `arrival_scv`.

    Let U be a service minus the next gap, and I the idle time in that gap. Then the next wait is
    W' = W + U + I, where W' I = 0. Square W' - I = W + U and take means: in steady state E[W²] cancels, and
    0 = 2 E[W] E[U] + E[U²] - E[I²]. The server is hardly ever idle in heavy traffic, so E[I²] tends to 0.
    `published.kingman` has this limit, the mean of the two SCVs.
    """
    wait, drift = sp.Dummy("wait"), 1 - 1 / rho
    square = (m2 - 1) + arrival_scv / rho**2 + drift**2
    (bound,) = sp.solve(2 * wait * drift + square, wait)
    return sp.cancel((1 - rho) * bound).subs(rho, 1)


def _delay(blocked: sp.Expr, busy: sp.Expr) -> sp.Expr:
    """The states below c keep the proportions of Erlang B, and those from c on weigh `busy` times state c."""
    return blocked * busy / (1 - blocked + blocked * busy)
