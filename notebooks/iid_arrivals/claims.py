"""The bookkeeping of the paper notebook: it tests each theorem and step, and enters it in the ledger.

Arrival and service times are exponential with mean 1, and transforms are taken at α = 0.3 and β = 0.7.
"""

from functools import cache

import numpy as np
import pandas as pd
import sympy as sp
from references import markov_chain

from qlib.distributions import Erlang, Exponential, PhaseType
from qlib.iid_arrivals import (
    IIDArrivalQueue,
    busy_period_transform,
    joint_transform,
    published,
    solve,
    symbolic,
)
from qlib.workbook import Ledger

ONE, TIMES = Exponential(1), [0.5, 2.0, 5.0]


def layout(table: pd.DataFrame) -> pd.DataFrame:
    """The measures that one of Figures 1 to 4 draws, by pool size and time."""
    variance = ["workload_variance"] * ("base_mean_workload" not in table)
    return table.set_index(["customers", "time"])[["mean_workload", *variance, "empty_probability"]]


def _recursion(
    ledger: Ledger, item: str, queue: IIDArrivalQueue, case: str = "the printed recursion"
) -> None:
    """Hold the printed procedure against another computation of the same transform."""
    printed = joint_transform(queue, 0.3, 0.7, method="printed")
    other = _with_balking(queue) if queue.balking_rate else joint_transform(queue, 0.3, 0.7)
    ledger.record(item, f"{case} gives the transform to 1e-12", np.abs(printed - other).max() < 1e-12)


def _with_balking(queue: IIDArrivalQueue) -> list[float]:
    """qlib has no other form with balking, so this solves the balance equation (6.1) in exact fractions."""
    m, theta, beta = queue.customers, sp.nsimplify(queue.balking_rate), sp.Rational(7, 10)

    @cache
    def inflow(n: int, alpha: sp.Rational) -> sp.Rational:
        joins = joint(n + 1, alpha + theta)
        return (n + 1) * (joins / (1 + alpha) + joint(n + 1, alpha) - joins)

    def joint(n: int, alpha: sp.Rational) -> sp.Rational:
        root = beta + n
        return 1 / root if n == m else (inflow(n, alpha) - alpha * inflow(n, root) / root) / (root - alpha)

    beside = sp.Rational(3, 10) + sp.Rational(1, 10**20)  # 0.3 + 4θ is a root, where the recursion is 0/0
    return [float(beta * joint(n, beside)) for n in range(m + 1)]


def _inversion(ledger: Ledger, item: str, queue: IIDArrivalQueue, case: str = "") -> None:
    if queue.balking_rate:
        name, other = "the lattice", solve(queue, TIMES, "lattice").to_frame().T
    else:
        name, other = "a Markov chain", markov_chain(queue, TIMES)
    gap = np.abs(solve(queue, TIMES, "transform").to_frame().T - other).max(axis=None)
    ledger.record(item, f"{case}the inverted transform agrees with {name} to 1e-7", gap < 1e-7)


def theorem(ledger: Ledger, number: str, queue: IIDArrivalQueue) -> None:
    """Hold Theorem 2.1, 3.1, 4.1 or 6.1 against `queue` in two ways, and show the verdicts."""
    _recursion(ledger, f"Theorem {number}", queue)
    _inversion(ledger, f"Theorem {number}", queue)
    ledger.show(f"Theorem {number}")


def theorem_5_1(ledger: Ledger) -> None:
    """The same for three kinds of phase-type arrival times."""
    two_types = PhaseType([0.3, 0.7], np.diag([-1, -(2**0.5)]))
    _recursion(ledger, "Section 5.3.2", IIDArrivalQueue(4, two_types, ONE))
    cyclic = PhaseType([1, 0], [[-2, 2], [1, -3]])
    _recursion(
        ledger, "Theorem 5.1", IIDArrivalQueue(4, cyclic, ONE), "cyclic arrivals: the printed procedure"
    )
    for name, law in {"Erlang": Erlang(2, 2), "hyperexponential": two_types, "cyclic": cyclic}.items():
        _inversion(ledger, "Theorem 5.1", IIDArrivalQueue(5, law, ONE), f"{name} arrivals: ")
    ledger.show("Theorem 5.1")


def determinants(ledger: Ledger) -> None:
    """Section 2.4, which solves (2.3) by Cramer's rule."""
    gaps = [symbolic.cramer_determinant(m, n) - symbolic.lemma_2_1(m, n) for m in (1, 2, 3) for n in range(m)]
    ledger.record(
        "Lemma 2.1", "the determinant is as stated for up to 3 customers", not any(map(sp.cancel, gaps))
    )
    first, second = (
        sp.factor(symbolic.cramer_determinant(2, n).subs(symbolic.alpha, symbolic.beta)) for n in (0, 1)
    )
    ledger.record(
        "Section 2.4", "every column gives the same equation at a root", (first == 0) == (second == 0)
    )


def section_3(ledger: Ledger) -> None:
    """The remark on (3.3), and the two consequences of Theorem 3.1."""
    dominant = all(abs(k + 0.7 - 3.2) >= k * ONE.transform(3.2) for k in range(6))
    ledger.record("Section 3.1", "(3.3) is diagonally dominant at alpha 3.2 and beta 0.7", dominant)
    queue = IIDArrivalQueue(5, ONE, ONE)
    gap = abs(published.first_passage(4, 1, ONE, 0.7, None).sum() - busy_period_transform(queue, 0.7))
    ledger.record("Section 3.2", "the busy period is as stated", gap < 1e-12)
    slope = published.theorem_2_1(5, 1, ONE, 0.3, 0.7 + 1e-9j).joint.sum().imag / 1e-9  # by a complex step
    gap = abs(-(0.7**2) * slope - joint_transform(queue, 0.3, 0.7, phases=2).sum())
    ledger.record("Section 3.3", "the Erlang horizon follows from Theorem 2.1", gap < 1e-11)


def section_5(ledger: Ledger) -> None:
    """Three steps towards Theorem 5.1, for one customer with one phase; and the Erlang example."""
    alpha, beta, lam, m = symbolic.alpha, symbolic.beta, symbolic.lam, symbolic.m
    x, dt, idle, cdf = *sp.symbols("x dt P"), sp.Function("F")
    change = ((1 - lam * dt) * cdf(x) - cdf(x)).diff(dt)
    ledger.record("Section 5.1", "(5.1) as printed leads to (5.2)", change == cdf(x).diff(x) - lam * cdf(x))
    total = beta * sum((beta * sp.eye(2) - sp.Matrix([[0, lam], [0, 0]])).inv()[0, :])
    ledger.record("Section 5.2", "the printed rate matrix conserves probability", sp.simplify(total) == 1)
    by_lemma = sp.solve((1 - alpha * idle).subs(alpha, beta), idle)[0]
    true = symbolic.EXPONENTIAL.subs(alpha, beta) / beta  # idle once the one service is over
    ledger.record(
        "Lemma 5.1", "it holds for a customer who comes at time 0", sp.simplify(by_lemma - true) == 0
    )

    item, root = "Section 5.3.1", beta + lam * m
    printed = {
        (1, 0): lam * m / root**2,
        (0, 1): lam**2 * m / root**3,
        (2, 0): lam**2 * m * (m - 1) / root**3,
    }
    gaps = [sp.simplify(symbolic.before_first_arrival(state) - form) for state, form in printed.items()]
    ledger.record(item, "the three worked transforms are as stated", not any(gaps))
    literal, _ = symbolic.solve_recursion(2, symbolic.EXPONENTIAL, phases=2, cancel=False)
    ledger.record(
        item, "the recursion can be evaluated as printed", not sum(literal.values()).has(sp.nan, sp.zoo)
    )
    _, joint = symbolic.solve_recursion(2, symbolic.EXPONENTIAL, phases=2)
    limit = (beta * sum(joint.values())).subs({alpha: 0.3, beta: 0.7, lam: 1, symbolic.mu: 1})
    gap = abs(float(limit) - joint_transform(IIDArrivalQueue(2, Erlang(2, 2), ONE), 0.3, 0.7).sum())
    ledger.record(item, "the limit of the recursion gives the transform to 1e-12", gap < 1e-12)


def erlang_balking(ledger: Ledger) -> None:
    """Remark 6.1, for a workload with the density exp(-y)."""
    alpha, (y, theta) = symbolic.alpha, sp.symbols("y theta", positive=True)
    left = sp.integrate((1 + theta * y) * sp.exp(-(1 + alpha + theta) * y), (y, 0, sp.oo))
    shifted = 1 / (1 + alpha + theta)
    same = sp.simplify(left - (shifted - theta * shifted.diff(alpha))) == 0
    ledger.record("Remark 6.1", "the bracket holds with a derivative in its second term", same)
