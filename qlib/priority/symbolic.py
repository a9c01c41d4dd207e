"""The paper's closed forms, derived with sympy and held against the very functions that the solvers call.

A customer who finds all c servers busy waits a time Z for those ahead, with the moments `z1` and `z2`. Each
customer of a higher class who comes meanwhile adds a busy period B, with the moments `b1` and `b2`. Every
derivation here writes such a statement as a Laplace transform in `s`, and differentiates it at s = 0.

Time counts in units of E[S] / c, for a service time S. So an arrival rate is a load per server: `rho` for a
class together with those above it, and `higher` for those above it. `m2` and `m3` are E[S²] / E[S]² and
E[S³] / E[S]³. A pair is a first and a second moment, of the wait of those who have to wait. `gamma_1` and
`gamma_2` are the integrals (7) and (10).

>>> overtaking()[0]
z_1*(b_1*lambda + 1)
"""

from functools import cache

import sympy as sp

from qlib.common import checks
from qlib.numerics import erlang
from qlib.numerics.transforms import m2, m3, moments_of, pollaczek_khinchine, rho, s, transform
from qlib.priority.published import formulas
from qlib.priority.published.formulas import Pair

__all__ = [
    "ava1",
    "b1",
    "b2",
    "cobham",
    "gamma_1",
    "gamma_2",
    "higher",
    "m2",
    "m3",
    "moments_of",
    "overtaking",
    "pollaczek_khinchine",
    "residuals",
    "rho",
    "s",
    "takacs_busy_period",
    "transform",
    "weight",
    "z1",
    "z2",
]

t, higher = sp.symbols("t lambda", positive=True)
z1, z2, b1, b2 = sp.symbols("z_1 z_2 b_1 b_2", positive=True)
"""Two moments of the wait Z for those ahead, and of the busy period B."""
gamma_1, gamma_2 = sp.symbols("gamma_1 gamma_2", positive=True)


def overtaking() -> Pair:
    """(2) and (3): two moments of a class's wait, from those of Z and B.

    A Poisson number of busy periods joins Z, so the wait has the transform Z(s + λ - λ B(s)), which is (1).
    """
    return moments_of(transform((z1, z2), s + higher * (1 - transform((b1, b2)))))


@cache
def takacs_busy_period() -> Pair:
    """Two moments of the busy period of one server, fed at the rate `higher`.

    A busy period is one service, and a busy period for each arrival during it: B(s) = S(s + λ - λ B(s)). Its
    first two derivatives are linear equations for the moments.
    """
    busy = transform((b1, b2))
    implied = moments_of(transform((1, m2), s + higher * (1 - busy)))
    (solution,) = sp.solve([implied[0] - b1, implied[1] - b2], [b1, b2], dict=True)
    return sp.factor(solution[b1]), sp.factor(solution[b2])


@cache
def ava1() -> Pair:
    """(6) and (9): AVA1's two moments of Z, each divided by that for exponential service, (11).

    The paper assumes that while a server is free, the services in progress are independent and each seen at a
    random moment, and that while all are busy, they act as one server that is c times as fast. The first
    assumption gives the customer who opens a line the wait M, the least of c residual services, whose moments
    are γ1 and 2 γ2. By the second, each customer after that one waits as at a single server, so that Z is M
    plus k residual services R of the fast server with the probability (1 - ρ) ρ^k:

        Z(s) = (1 - ρ) M(s) / (1 - ρ R(s)),    with R(s) = (1 - S(s)) / s.

    At s = λ (1 - z) this generates the queue's length, which is how the paper reaches the moments, by (4)
    and (5). The paper's own steps are in an appendix that we do not have.
    """
    least, residual = transform((gamma_1, 2 * gamma_2)), sp.cancel((1 - transform((1, m2, m3))) / s)
    moments = moments_of((1 - rho) * least / (1 - rho * residual))
    pairs = zip(moments, formulas.exponential_wait(rho), strict=True)
    first, second = (sp.expand(sp.cancel(ours / exponential)) for ours, exponential in pairs)
    return sp.collect(first, gamma_1, sp.factor), sp.collect(second, [gamma_1, gamma_2, m3], sp.factor)


def weight() -> sp.Expr:
    """(14): the weight α with which AVA2 mixes the second moments for fixed and for exponential service.

    The mixture (13) is to be exact for one server. There `pollaczek_khinchine` gives all three second
    moments, which leaves a linear equation for α.
    """
    second, alpha = pollaczek_khinchine()[1], sp.Symbol("alpha")
    mixture = (1 - alpha) * second.subs({m2: 1, m3: 1}) + alpha * second.subs({m2: 2, m3: 6})
    return sp.factor(sp.solve(mixture - second, alpha)[0])


def cobham() -> Pair:
    """The classical two moments of a class's conditional wait at one server (Cobham; Kesten and Runnenburg).

    With m2 = 2 and m3 = 6 they are Kella and Yechiali's, for any number of exponential servers.
    """
    own, above = 1 - rho, 1 - higher
    spread = m2**2 * (rho * above + higher * own) / (2 * own**2 * above**3)
    return m2 / (2 * own * above), m3 / (3 * own * above**2) + spread


def residuals(method: str, case: str) -> Pair:
    """A method's two moments less the exact ones of `cobham`, in a case where both should agree.

    `method` is "williams", "ava1" or "ava2", and `case` is "one server" or "exponential". The solver's own
    formulas are called with symbols, so (0, 0) proves that the code is exact there, for all loads.
    """
    checks.choice("method", method, ("williams", "ava1", "ava2"))
    if checks.choice("case", case, ("one server", "exponential")) == "exponential":
        shape = {m2: 2, m3: 6}
        least = sp.exp(-t)  # (7): c residual services, each of mean c
        gammas = (sp.integrate(least, (t, 0, sp.oo)), sp.integrate(t * least, (t, 0, sp.oo)))
        deterministic = sp.symbols("d_1 d_2")  # whatever they are, their weight must vanish
    else:
        shape, gammas = {}, (m2 / 2, m3 / 6)  # (7) and (10) are then moments of one residual service
        deterministic = tuple(moment.subs({m2: 1, m3: 1}) for moment in pollaczek_khinchine())
    queued = {
        "williams": erlang.pollaczek_khinchine(rho, m2, m3),
        "ava1": formulas.ava1_wait(rho, m2, m3, *gammas),
        "ava2": formulas.ava2_wait(rho, m2, m3, deterministic),
    }[method]
    # In both cases (21)-(22) describe the busy period of a single server, which Takács' equation gives.
    busy = formulas.williams_busy_period(higher, m2) if method == "williams" else takacs_busy_period()
    pairs = zip(formulas.with_overtaking(queued, busy, higher), cobham(), strict=True)
    first, second = (sp.cancel((ours - exact).subs(shape)) for ours, exact in pairs)
    return first, second
