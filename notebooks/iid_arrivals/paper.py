# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation.jupytext_version
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # I.i.d. arrival times: the paper's theorems and figures
#
# M. Mandjes and D. T. Rutgers, *A queue with independent and identically distributed arrivals*
# (Applied Probability Trust, 2024).
#
# Each of $m$ customers picks an arrival time, independently, from the same law. One server works at speed 1.
# What is the workload $W(t)$? With $N(t)$ the number still to come and $T_\beta$ an exponential time of rate
# $\beta$, the paper finds
#
# $$\beta \, \mathcal{G}_n(\alpha, \beta) = \mathbb{E}\big[e^{-\alpha W(T_\beta)};\ N(T_\beta) = n\big]$$
#
# for exponential arrival times, and for four extensions.
#
# The paper prints no numbers. So we hold each theorem against an independent method, redraw Figures 1-4, and
# check the formulas with sympy. Arrival and service times are exponential with mean 1 unless stated. The text
# does not give the figures' values of $m$, so those are ours. Markers only name the curves.

# %% tags=["parameters"]
full: bool = False  # draw each curve at 161 times, not 41

# %%
from fractions import Fraction

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pandas as pd
import recursions
import sympy as sp
from recursions import exponential
from references import markov_chain

from qlib import workbook
from qlib.distributions import Erlang, Exponential, PhaseType
from qlib.iid_arrivals import (
    IIDArrivalQueue,
    busy_period_transform,
    joint_transform,
    simulate,
    solve,
    symbolic,
)

workbook.setup()
report = workbook.Report("iid_arrivals")
ledger = workbook.Ledger(report)
mpmath.mp.dps = 50

# %% [markdown]
# ## Two checks for each theorem
#
# First, the recursion as printed, in 50 digits at $\alpha = 0.3$ and $\beta = 0.7$, must give the same
# transform as `qlib`, which uses a form without cancellation. Second, the inverted transform must give the
# same mean, variance and $P(W = 0)$ as a method without transforms: Kolmogorov's equations for the queue
# length, or the lattice where customers balk.

# %%
one, times = Exponential(1), [0.5, 2.0, 5.0]
a, b = mpmath.mpf(0.3), mpmath.mpf(0.7)


def pool(customers, arrival_time=one, **extensions):
    return IIDArrivalQueue(customers, arrival_time, one, **extensions)


def claim(item, cell, holds):
    ledger.record(item, cell, bool(holds))
    print(f"{item}: {cell}: {'yes' if holds else 'no'}")


def check_recursion(item, queue, printed):
    gap = np.abs(joint_transform(queue, 0.3, 0.7) - 0.7 * np.array(printed, float)).max()
    claim(item, "the printed recursion gives the transform to 1e-12", gap < 1e-12)


def check_inversion(item, queue, case=""):
    if queue.balking_rate:
        name, other = "the lattice", solve(queue, times, "lattice").to_frame().T
    else:
        name, other = "a Markov chain", markov_chain(queue, times)
    gap = np.abs(solve(queue, times, "transform").to_frame().T - other).max(axis=None)
    claim(item, f"{case}the inverted transform agrees with {name} to 1e-7", gap < 1e-7)


# %% [markdown]
# ## Theorem 2.1 and Figure 1: the base model

# %%
check_recursion("Theorem 2.1", pool(5), recursions.theorem_2_1(5, 1, exponential, a, b))
check_inversion("Theorem 2.1", pool(5))

# %%
LABELS = {
    "mean_workload": r"mean workload $\mathbb{E}\,W(t)$ (mean services)",
    "workload_variance": r"$\mathrm{Var}\,W(t)$ (mean services squared)",
    "empty_probability": "empty-buffer probability $P(W(t) = 0)$",
}
MARKERS = {2: "o", 5: "s", 10: "^"}


def draw(number, caption, end, **extensions):
    """One figure of the paper; an extension stands beside the base model in grey."""
    grid = np.linspace(0, end, 161 if full else 41)
    grid = np.unique(
        [*grid, 0.05, 0.1, 0.2, 0.3, 0.75, 0.999, 1.0, 1.25]
    )  # the fast start, and the jump at 1
    names = [name for name in LABELS if not (extensions and name == "workload_variance")]
    figure, axes = plt.subplots(1, len(names), figsize=(10.5, 3.7))
    tables = {}
    for customers, marker in MARKERS.items():
        tables[customers] = solve(pool(customers, **extensions), grid, tolerance=1e-2).to_frame()
        base = solve(pool(customers), grid).to_frame()
        for ax, name in zip(axes, names, strict=True):
            style = {"marker": marker, "markevery": 0.15, "markersize": 4}
            if extensions:
                ax.plot(base[name], color="0.75", label="base model" * (customers == 2), zorder=1, **style)
            ax.plot(tables[customers][name], label=f"$m = {customers}$", **style)
            ax.set(xlabel="time $t$ (mean services)", ylabel=LABELS[name])
    axes[0].legend()
    numbers = pd.concat(tables, names=["customers"])[names]
    report.figure(f"figure_{number}", figure, numbers, f"Figure {number}: {caption}")


draw(1, "mean, variance and empty-buffer probability in the base model.", 25)

# %% [markdown]
# Most customers come within two time units. The workload then drains at speed 1, and its variance stays near
# $m$, that of the total work, until the server may have finished.
#
# ## Lemma 2.1
#
# sympy expands the determinants of Section 2.4. That section also says that, at a root $\alpha_j$, the
# equation for one column holds the same information as that for any other.

# %%
gaps = [symbolic.cramer_determinant(m, n) - symbolic.lemma_2_1(m, n) for m in (1, 2, 3) for n in range(m)]
claim("Lemma 2.1", "the determinant is as stated for up to 3 customers", not any(map(sp.cancel, gaps)))

at_root = [sp.factor(symbolic.cramer_determinant(2, n).subs(symbolic.alpha, symbolic.beta)) for n in (0, 1)]
claim("Section 2.4", "every column gives the same equation at a root", (at_root[0] == 0) == (at_root[1] == 0))
sp.Matrix(at_root)

# %% [markdown]
# At $\alpha_0 = \beta$, column 1 says only $0 = 0$. The paper's own solution takes column $j$ for root $j$,
# which is right.
#
# ## The recursion in double precision
#
# The paper's setting is kind to its recursion. Slow arrivals are not. Here the mean arrival time and $t$ both
# equal $m$, and the table counts the correct decimals of the mean workload, up to 6, in steps of three.

# %%
rows = {}
for customers in (20, 40, 100):
    queue = pool(customers, Exponential(customers))
    lattice = solve(queue, customers, "lattice", tolerance=1e-4).mean_workload[0]
    found = {
        "printed recursion": recursions.measures(customers, 1 / customers, customers)[0],
        "qlib transform": solve(queue, customers, "transform").mean_workload[0],
    }
    decimals = {
        name: sum(3 for limit in (1e-3, 1e-6) if abs(mean - lattice) < limit) for name, mean in found.items()
    }
    rows[customers] = {"mean workload (lattice)": lattice, **decimals}
report.table("stability", pd.DataFrame.from_dict(rows, orient="index").rename_axis("customers"), digits=5)

# %% [markdown]
# The recursion is a finite difference of order $m$, so its rounding errors grow exponentially. The theorem is
# right; at 100 customers it needs either more digits or another form.
#
# ## Theorem 3.1 and Figure 2: an initial workload

# %%
started = pool(5, initial_workload=1)
check_recursion("Theorem 3.1", started, recursions.theorem_3_1(5, 1, exponential, a, b, 1))
check_inversion("Theorem 3.1", started)
draw(2, "initial workload 1, with the base model in grey.", 25, initial_workload=1)

# %% [markdown]
# The server cannot be idle before $t = 1$. There $P(W = 0)$ jumps to $e^{-m}$, the chance that nobody has
# come.
#
# Section 3.1 calls the system (3.3) diagonally dominant. Its row $k$ has $\lambda k + \beta - \alpha$ on the
# diagonal, which can be as small as we like. The theorem does not suffer, as those poles cancel.

# %%
dominant = all(abs(k + 0.7 - 3.2) >= k * exponential(3.2) for k in range(6))
claim("Section 3.1", "(3.3) is diagonally dominant at alpha 3.2 and beta 0.7", dominant)

# %% [markdown]
# ### The busy period and the Erlang horizon
#
# Section 3.2 averages the first passage (3.4) over the first service. Section 3.3 runs the queue for one
# exponential time after another; we read its $\mathcal{G}_n$ as $\beta \mathcal{G}_n$, as a probability
# needs. Two such times amount to $-\beta^2 \, \partial \mathcal{G}_n / \partial \beta$.

# %%
busy = busy_period_transform(pool(5), 0.7)
claim(
    "Section 3.2",
    "the busy period is as stated",
    abs(recursions.busy_period(5, 1, exponential, b) - busy) < 1e-12,
)

horizon = joint_transform(pool(5), 0.3, 0.7, phases=2).sum()
slope = mpmath.diff(lambda beta: sum(recursions.theorem_2_1(5, 1, exponential, a, beta)), b)
claim("Section 3.3", "the Erlang horizon follows from Theorem 2.1", abs(-(b**2) * slope - horizon) < 1e-11)
print(f"E exp(-0.7 busy period) = {busy:.9f}; E exp(-0.3 W) at the Erlang horizon = {horizon:.9f}")

# %% [markdown]
# ## Theorem 4.1 and Figure 3: a Poisson stream

# %%
stream = {"poisson_rate": 1, "poisson_service": Exponential(0.2)}
printed = recursions.theorem_4_1(5, 1, exponential, a, b, 1, lambda alpha: exponential(alpha / 5))
check_recursion("Theorem 4.1", pool(5, **stream), printed)
check_inversion("Theorem 4.1", pool(5, **stream))
draw(3, "a Poisson stream of rate 1 and mean service 0.2, with the base model in grey.", 25, **stream)

# %% [markdown]
# The stream takes a fifth of the server. The pool's work drains more slowly, and $P(W = 0)$ tends to 0.8.
#
# ## Theorem 5.1: phase-type arrival times

# %%
two_types = PhaseType([0.3, 0.7], np.diag([-1, -(2**0.5)]))
printed = recursions.hyperexponential(4, 0.3, (1, mpmath.sqrt(2)), exponential, a, b)
check_recursion("Section 5.3.2", pool(4, two_types), printed)

cyclic = PhaseType([1, 0], [[-2, 2], [1, -3]])
for name, law in {"Erlang": Erlang(2, 2), "hyperexponential": two_types, "cyclic": cyclic}.items():
    check_inversion("Theorem 5.1", pool(5, law), f"{name} arrivals: ")

# %% [markdown]
# Three steps on the way to the theorem need a correction, in the version we read.
#
# - The first term of (5.1) must be $F_t(x + \Delta t, n)$, or no work is served and (5.2) loses its $f_t$.
# - $Q^{(\mathrm{Ph})}$ needs the diagonal $-\sum_i n_i q_i$, or the probabilities do not sum to 1.
# - Lemma 5.1 leaves out the work of a customer who comes at time 0, so it needs $\gamma_{d+1} = 0$.
#
# One customer with one phase shows each.

# %%
alpha, beta, lam = symbolic.alpha, symbolic.beta, symbolic.lam
x, dt, F = sp.Symbol("x"), sp.Symbol("dt"), sp.Function("F")
rate_of_change = ((1 - lam * dt) * F(x) - F(x)).diff(dt)
claim("Section 5.1", "(5.1) as printed leads to (5.2)", rate_of_change == F(x).diff(x) - lam * F(x))

total = beta * sum((beta * sp.eye(2) - sp.Matrix([[0, lam], [0, 0]])).inv()[0, :])
claim("Section 5.2", "the printed rate matrix conserves probability", sp.simplify(total) == 1)

idle = sp.Symbol("P")
by_lemma = sp.solve((1 - alpha * idle).subs(alpha, beta), idle)[0]
true = symbolic.EXPONENTIAL.subs(alpha, beta) / beta  # idle once the one service is over
claim("Lemma 5.1", "it holds for a customer who comes at time 0", sp.simplify(by_lemma - true) == 0)

# %% [markdown]
# ### The Erlang example of Section 5.3.1
#
# sympy solves (5.4) for the states before the first arrival, for any $m$.

# %%
m, root = symbolic.m, beta + lam * symbolic.m
as_printed = {(1, 0): lam * m / root**2, (0, 1): lam**2 * m / root**3, (2, 0): lam**2 * m * (m - 1) / root**3}
derived = [symbolic.before_first_arrival(state) for state in as_printed]
same = sp.simplify(sp.Matrix(derived) - sp.Matrix(list(as_printed.values()))).is_zero_matrix
claim("Section 5.3.1", "the three worked transforms are as stated", same)
sp.Matrix([derived])

# %% [markdown]
# After the first arrival, the recursion asks for $\mathcal{G}$ at its own root, as Erlang phases share one
# rate. It is then 0/0, already for two customers and two phases. Its limit is right.

# %%
literal, _ = symbolic.solve_recursion(2, symbolic.EXPONENTIAL, phases=2, cancel=False)
claim(
    "Section 5.3.1",
    "the recursion can be evaluated as printed",
    not sum(literal.values()).has(sp.nan, sp.zoo),
)

_, joint = symbolic.solve_recursion(2, symbolic.EXPONENTIAL, phases=2)
limit = (beta * sum(joint.values())).subs({alpha: 0.3, beta: 0.7, lam: 1, symbolic.mu: 1})
gap = abs(limit - joint_transform(pool(2, Erlang(2, 2)), 0.3, 0.7).sum())
claim("Section 5.3.1", "the limit of the recursion gives the transform to 1e-12", gap < 1e-12)

# %% [markdown]
# ## Theorem 6.1 and Figure 4: balking

# %%
balking = pool(5, balking_rate=1.1)
check_recursion("Theorem 6.1", balking, recursions.theorem_6_1(5, 1, exponential, a, b, mpmath.mpf(1.1)))
check_inversion("Theorem 6.1", balking)
draw(4, "balking at rate 1.1, with the base model in grey.", 10, balking_rate=1.1)

# %% [markdown]
# Balking damps the effect of the pool's size: latecomers see the queue and leave.
#
# The recursion evaluates $\mathcal{G}_n$ at $\alpha_j + k\theta$. With the figure's own $\theta = 11/10$ that
# lands on the root $\alpha_n$ once the pool is large enough. Exact fractions show where.


# %%
def defined(customers):
    try:
        recursions.theorem_6_1(customers, 1, exponential, Fraction(1, 3), Fraction(5, 7), Fraction(11, 10))
    except ZeroDivisionError:
        return False
    return True


for customers in (11, 12):
    claim(
        "Figure 4", f"the recursion can be evaluated as printed for {customers} customers", defined(customers)
    )

# %% [markdown]
# Remark 6.1 extends this to Erlang balking. We read the second term of its bracket as a derivative,
# $\mathcal{F}(\alpha + \theta) - \theta \mathcal{F}'(\alpha + \theta)$, and check it for the density
# $e^{-y}$.

# %%
y, theta = sp.symbols("y theta", positive=True)
left = sp.integrate((1 + theta * y) * sp.exp(-(1 + alpha + theta) * y), (y, 0, sp.oo))
shifted = 1 / (1 + alpha + theta)
same = sp.simplify(left - (shifted - theta * shifted.diff(alpha))) == 0
claim("Remark 6.1", "the bracket holds with a derivative in its second term", same)

# %% [markdown]
# ## Past the paper: two of its open problems
#
# The lattice takes any joining probability, the retrials of Remark 6.2, and the changing speed of Section 7.
# There are four customers. Points are simulated, with 95% intervals.

# %%
variants = {
    "balking at rate 1.1": pool(4, balking_rate=1.1),
    "Erlang balking": pool(4, joining=Erlang(2, 2 / 1.1).survival),
    "balking, retrials at rate 1": pool(4, balking_rate=1.1, retrial_rate=1),
    "speed 0, then 2 from $t = 2$": pool(4, speed=[0, 2], speed_changes=[2]),
}
figure, ax = plt.subplots()
curves = {}
for index, (name, queue) in enumerate(variants.items()):
    curves[name] = solve(queue, np.arange(33) / 4, "lattice", tolerance=0.05).to_frame()["mean_workload"]
    check = simulate(queue, np.arange(1, 9), runs=5000, seed=index)
    ax.plot(curves[name], color=f"C{index}")
    widths = check.half_width["mean_workload"]
    ax.errorbar(check.times, check.mean_workload, widths, fmt="os^D"[index], color=f"C{index}", label=name)
ax.set(xlabel="time $t$ (mean services)", ylabel=LABELS["mean_workload"])
ax.legend()
report.figure(
    "open_problems", figure, pd.DataFrame(curves), "Ours: other balking, retrials and a changing speed."
)

# %% [markdown]
# ## Verdict

# %% tags=["decision"]
ledger.close()

# %% [markdown]
# All five theorems hold. The rows that differ concern steps on the way, or inputs at which a recursion must
# be read as a limit.

# %%
ledger.differences()
