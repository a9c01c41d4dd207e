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
# # I.i.d. arrival times: the paper of Mandjes and Rutgers
#
# A known number of people must hand in a form, and each picks a moment to come, independently of the others.
# In most queueing models the *gaps* between arrivals are independent and identically distributed (i.i.d.).
# Here the arrival *times* are, so the stream dries up and the queue never settles. **How much work is waiting
# at time $t$?**
#
# This notebook derives the paper's main recursion, builds it in a few lines, states all five theorems, and
# redraws the four figures. The paper prints no numbers, so we hold each theorem against an independent method
# instead. We read the journal's version of 2024, and equations carry its numbers. The reference is at the
# end.
#
# This notebook stays at the paper's settings. For your own, use [rerun](rerun.ipynb): each figure below says
# how.

# %% tags=["parameters"]
full: bool = False  # draw each curve at 161 times, not 81

# %%
from qlib import workbook

report = workbook.Paper("iid_arrivals", globals())
ledger = workbook.Ledger(report)

from functools import cache

import claims
import experiments
import mpmath
import numpy as np
import plots
import sympy as sp
from experiments import pool

from qlib.iid_arrivals import joint_transform, published, solve, symbolic
from qlib.workbook import equation

# %% [markdown]
# ## The base model
#
# Each of $m$ customers, the *pool*, comes after an exponential time of rate $\lambda$ and brings a service
# time $B$. One server works at speed 1, and starts with no work.
#
# | Symbol | Meaning |
# |---|---|
# | $W(t)$ | The *workload*: the time that the server needs to finish all work present at $t$ |
# | $N(t)$ | The number of customers still to come |
# | $\mathcal B(\alpha) = \mathbb E\, e^{-\alpha B}$ | The transform of the service time |
# | $T_\beta$ | An independent exponential time of rate $\beta$ |
#
# The law of $W(t)$ has no simple form, but its transform in both workload and time has. The paper's two
# unknowns are
#
# $$\mathcal G_n(\alpha, \beta) = \int_0^\infty e^{-\beta t}\,
# \mathbb E\big[e^{-\alpha W(t)};\ N(t) = n\big]\, dt,$$
#
# $$\mathcal P_n(\beta) = \int_0^\infty e^{-\beta t}\, \mathbb P\big(W(t) = 0,\ N(t) = n\big)\, dt.$$
#
# The semicolon means that only the outcomes with $N(t) = n$ count. Multiplied by $\beta$, these describe the
# queue at the random time $T_\beta$. Derivatives at $\alpha = 0$ give the moments of the workload, and a
# numerical inversion in $\beta$ gives those at a fixed time $t$.
#
# ## The method
#
# Follow $g_n(t) = \mathbb E[e^{-\alpha W(t)};\ N(t) = n]$ over a short time. Three things change it.
#
# 1. The server works, which makes $e^{-\alpha W}$ grow at rate $\alpha$, unless the workload is 0.
# 2. One of the $n$ customers comes, at rate $\lambda n$, and the state is left.
# 3. One of $n + 1$ customers comes, and the state is entered. That multiplies $e^{-\alpha W}$ by
#    $e^{-\alpha B}$.
#
# $$g_n'(t) = \alpha\, \big[g_n(t) - \mathbb P(W(t) = 0,\ N(t) = n)\big] - \lambda n\, g_n(t)
# + \lambda (n + 1)\, \mathcal B(\alpha)\, g_{n+1}(t).$$
#
# For $n < m$ we have $g_n(0) = 0$, so the transform in time turns $g_n'$ into $\beta\, \mathcal G_n$. That
# leaves a linear equation, which sympy solves.

# %%
alpha, beta, lam, B = symbolic.alpha, symbolic.beta, symbolic.lam, symbolic.B
n, G, P = sp.symbols(r"n \mathcal{G}_n \mathcal{P}_n")
G_above = sp.Function(r"\mathcal{G}_{n+1}")

balance = sp.Eq(beta * G, alpha * (G - P) - lam * n * G + lam * (n + 1) * B(alpha) * G_above(alpha))
(solution,) = sp.solve(balance, G)
equation(r"\text{(2.4)} \quad \mathcal G_n(\alpha)", sp.collect(solution, G_above(alpha), sp.factor))

# %% [markdown]
# We have left out the argument $\beta$, and sympy writes $B$ for $\mathcal B$. This gives $\mathcal G_n$ from
# $\mathcal G_{n+1}$, but it holds the unknown $\mathcal P_n$ too. Here is the paper's key step. The
# denominator vanishes at $\alpha_n = \beta + \lambda n$. A transform is finite there, **so the numerator must
# vanish as well**, and that determines $\mathcal P_n$.

# %%
numerator, root = sp.numer(sp.together(solution)), sp.Symbol("alpha_n")
equation(r"\text{(2.9)} \quad \mathcal P_n", sp.solve(numerator.subs(alpha, root), P)[0])

# %% [markdown]
# > **Theorem 2.1.** Start from $\mathcal G_m = \mathcal P_m = 1 / (\beta + \lambda m)$, which holds because
# > there is no work before the first arrival. For $n = m - 1, \dots, 0$ in turn, (2.9) gives $\mathcal P_n$
# > and then (2.4) gives $\mathcal G_n$.
#
# That is the form of the paper's Remark 2.3. The theorem itself writes the same solution out as sums of
# products. For two customers the recursion gives these transforms of the probability of an idle server:

# %%
idle, _ = symbolic.solve_recursion(2)
for (pending,), transform in idle.items():
    equation(rf"\mathcal P_{pending}", transform)

# %% [markdown]
# ## Theorem 2.1 in Python


# %%
def transforms(m, rate, service, beta):
    """The functions G(n, alpha) and P(n), for a `service` transform."""

    def inflow(n, alpha):
        return 1 if n == m else rate * (n + 1) * service(alpha) * G(n + 1, alpha)

    @cache
    def P(n):  # (2.9)
        return inflow(n, beta + rate * n) / (beta + rate * n)

    def G(n, alpha):  # (2.4)
        return (inflow(n, alpha) - alpha * P(n)) / (beta - alpha + rate * n)

    return G, P


# %% [markdown]
# From here on, arrival and service times are exponential with mean 1 unless we say otherwise. The queue
# `pool(m)` is that model, and `qlib` gives the same transform for it. Inverting $\sum_n \mathcal P_n$ gives
# the probability that the server is idle at a given time, and that agrees too.


# %%
def service(alpha):
    return 1 / (1 + alpha)


G, _ = transforms(5, 1, service, beta=0.7)
assert np.allclose([0.7 * G(n, 0.3) for n in range(6)], joint_transform(pool(5), alpha=0.3, beta=0.7))
assert np.allclose(
    [G(n, 0.3) for n in range(6)], published.theorem_2_1(5, 1, pool(5).service, 0.3, 0.7).joint
)

ours = mpmath.invertlaplace(lambda beta: sum(map(transforms(5, 1, service, beta)[1], range(6))), 2)
assert np.isclose(float(ours), solve(pool(5), 2).empty_probability[0])
print(f"With five customers, P(W(2) = 0) = {float(ours):.6f}")

# %% [markdown]
# We check every theorem in two ways. First, its printed procedure in high precision, which is
# `joint_transform(..., method="printed")`, must give the same transform as `qlib`'s default method, which
# shares no step with it. With balking there is no such second form, and exact fractions take its place.
# Second, the inverted transform must give the same mean, variance and $\mathbb P(W = 0)$ as a method without
# transforms. That is a Markov chain for the number present, or, where customers balk, `qlib`'s solver on a
# *lattice* of times and workloads.

# %% tags=["hide-input"]
claims.theorem(ledger, "2.1", pool(5))

# %% [markdown]
# ### Figure 1
#
# The paper's text does not give its figures' values of $m$, so those are ours.
#
# To rerun: `qlib run iid_arrivals/rerun -p items figure_1 -p customers 5,20 -p service_scv 2`.

# %%
customers, points = [2, 5, 10], 161 if full else 81
model = {"arrival_mean": 1, "arrival_scv": 1, "service_mean": 1, "service_scv": 1}

base = experiments.workloads(customers, 25, points, model)
caption = "In the base model the work piles up fast, and then drains."
report.figure("figure_1", plots.workload(base), claims.layout(base), caption)

# %% [markdown]
# Most customers come within two time units, and the workload then drains at speed 1. Its variance rises
# towards $m$, the variance of the pool's total work, and falls once the server may have finished. It peaks at
# 1.4 for $m = 2$, and at 10 for $m = 10$.

# %% tags=["remove-cell"]
peaks = base.groupby("customers")["workload_variance"].max()
assert round(peaks[2], 1) == 1.4 and round(peaks[10]) == 10

# %% [markdown]
# ### The recursion in double precision
#
# The paper's setting is kind to its recursion, and slow arrivals are not. In this table the mean arrival time
# and $t$ both equal $m$. It says whether the mean workload is right to three decimals.
#
# To rerun: `qlib run iid_arrivals/rerun -p items stability,error_map -p customers 10,30,50`.

# %%
table = experiments.stability([20, 40, 100], service={})
report.table("stability", table.set_index("customers"), digits=5)

# %% [markdown]
# Each use of (2.4) divides a difference of nearly equal numbers by a small one, so rounding errors grow
# exponentially with $m$. The theorem is right, but a large pool needs more digits or another form. `qlib`
# follows the pool from one end of service to the next, which takes only sums of positive terms.
#
# ## Theorem 3.1: an initial workload
#
# Now the server starts with work $x$. Let $\sigma(x)$ be the first time that it is idle. Until then the
# workload is $x + Y(t)$, where the *free process* $Y(t)$ is the work that has arrived less $t$. From then on,
# the queue is the base model with the customers who remain. So two more quantities are needed.
#
# The first is $\check{\mathcal G}_n(k) = \mathbb E[e^{-\alpha Y(T_\beta)};\ N(T_\beta) = n]$, for a pool of
# $k$. Either $T_\beta$ or an arrival comes first, so
#
# $$\check{\mathcal G}_n(n) = \frac{\beta}{\lambda n + \beta - \alpha}, \qquad \check{\mathcal G}_n(k) =
# \frac{\lambda k\, \mathcal B(\alpha)}{\lambda k + \beta - \alpha}\, \check{\mathcal G}_n(k - 1)
# \quad \text{for } k > n. \tag{3.3}$$
#
# The second is the probability $p_k$ that the server falls idle before $T_\beta$, with $k$ still to come:
#
# $$p_k = \big(V e^{-D x}\, V^{-1}\big)_{m, k}. \tag{3.4}$$
#
# Here $D$ is diagonal with the roots $\alpha_0, \dots, \alpha_m$. Column $j$ of $V$ has zeros above
# $V_{jj} = 1$, and below it $V_{ij} = \lambda i\, \mathcal B(\alpha_j)\, V_{i-1, j} / (\alpha_i - \alpha_j)$.
#
# > **Theorem 3.1.** With $\mathcal G_n(k)$ from Theorem 2.1 for a pool of $k$,
# >
# > $$\mathbb E\big[e^{-\alpha W(T_\beta)};\ N(T_\beta) = n\big] = e^{-\alpha x}\, \check{\mathcal G}_n(m)
# > + \sum_{k=n}^m p_k\, \big[\beta\, \mathcal G_n(k) - \check{\mathcal G}_n(k)\big].$$
#
# The first term pretends that the workload may go negative. The sum corrects that on the paths that reach 0.
#
# To rerun: `qlib run iid_arrivals/rerun -p items figure_2 -p initial_workload 4`.

# %%
claims.theorem(ledger, "3.1", pool(5, initial_workload=1))
caption = "An initial workload of 1 delays the emptying; the base model is in grey."
table = experiments.workloads(customers, 25, points, model, initial_workload=1)
report.figure("figure_2", plots.workload(table), claims.layout(table), caption)

# %% [markdown]
# The server cannot be idle before $t = 1$. There $\mathbb P(W = 0)$ jumps to $e^{-m}$, the
# chance that nobody has come.
#
# The paper draws two consequences, and both hold. The first busy period is $\sigma(B)$ with a pool of
# $m - 1$, so its transform is $\sum_k p_k$ averaged over $x = B$. And the queue can be restarted from its
# state at $T_\beta$, which gives its state after a sum of two exponential times. `qlib` offers these as
# `busy_period_transform`, with `busy_period_moments`, and `joint_transform(..., phases=2)`.
#
# ## Theorem 4.1: a Poisson stream
#
# Now other customers come too, as a Poisson stream of rate $\bar\lambda$ whose service times have the
# transform $\bar{\mathcal B}$. Between arrivals from the pool, $e^{-\alpha W}$ then grows at the rate
# $\Phi(\alpha) = \alpha - \bar\lambda\,(1 - \bar{\mathcal B}(\alpha))$ in place of $\alpha$. Nothing else
# changes in the argument.
#
# > **Theorem 4.1.** Let $\alpha_n$ be the positive root of $\Phi(\alpha) = \beta + \lambda n$. For $n < m$,
# >
# > $$\mathcal G_n(\alpha) = \frac{\lambda (n + 1)\, \mathcal B(\alpha)\, \mathcal G_{n+1}(\alpha)
# > - \alpha\, \mathcal P_n}{\beta + \lambda n - \Phi(\alpha)}, \tag{4.6}$$
# >
# > $$\mathcal P_n = \frac{\lambda (n + 1)\, \mathcal B(\alpha_n)\, \mathcal G_{n+1}(\alpha_n)}{\alpha_n}.
# > \tag{4.7}$$
# >
# > The start is $\mathcal P_m = 1 / \alpha_m$ and
# > $\mathcal G_m(\alpha) = (1 - \alpha\, \mathcal P_m) / (\beta + \lambda m - \Phi(\alpha))$.
#
# To rerun: `qlib run iid_arrivals/rerun -p items figure_3 -p poisson_rate 3`.

# %%
stream = {"poisson_rate": 1, "poisson_mean": 0.2}
claims.theorem(ledger, "4.1", pool(5, **stream))
caption = "A Poisson stream of rate 1 and mean service 0.2 slows the draining; the base model is in grey."
table = experiments.workloads(customers, 25, points, model, **stream)
report.figure("figure_3", plots.workload(table), claims.layout(table), caption)

# %% [markdown]
# The stream takes a fifth of the server's time. So the pool's work drains more slowly, and
# $\mathbb P(W = 0)$ tends to four fifths.
#
# ## Theorem 5.1: phase-type arrival times
#
# Exponential arrival times put the peak at $t = 0$. For other shapes, let each customer first pass through a
# Markov chain of $d$ phases. From phase $i$ a customer moves to phase $j$ at rate $q_{ij}$ and arrives at
# rate $\bar q_i$; the total rate out is $q_i$. The state $\mathbf n$ counts the customers in each phase, and
# starts at $\mathbf n_0$. With $\mathbf e_i$ for one customer in phase $i$, the same three effects give
#
# $$\Big(\beta - \alpha + \sum_i n_i q_i\Big) \mathcal G_{\mathbf n}
# = \mathbf 1_{\{\mathbf n = \mathbf n_0\}} - \alpha\, \mathcal P_{\mathbf n} + J_{\mathbf n}. \tag{5.3}$$
#
# The last term is for entering the state, by an arrival or by a change of phase:
#
# $$J_{\mathbf n} = \sum_i (n_i + 1) \Big[\bar q_i\, \mathcal B(\alpha)\, \mathcal G_{\mathbf n + \mathbf e_i}
# + \sum_{j \ne i} q_{ij}\, \mathcal G_{\mathbf n + \mathbf e_i - \mathbf e_j}\Big],$$
#
# where a state that does not exist counts as 0. This is the paper's Lemma 5.1. Write these equations as
# $M(\alpha)\, \mathcal G = \mathbf r$, where the right side $\mathbf r$ holds the unknown $\mathcal
# P_{\mathbf n}$. (The paper calls it $V$, as it does the eigenvectors of (3.4).)
#
# > **Theorem 5.1.** The determinant of $M(\alpha)$ has as many roots in the right half-plane as there are
# > states. Suppose that they are distinct. At each root, the determinant of $M$ with one column replaced by
# > $\mathbf r$ must vanish too. These linear equations give the $\mathcal P_{\mathbf n}$, and (5.3) then
# > gives the $\mathcal G_{\mathbf n}$.
#
# It is the key step again, with Cramer's rule in place of a single fraction. If no phase can be visited
# twice, the roots are $\beta + \sum_i n_i q_i$, and the states can be solved one after the other. We run the
# procedure itself on two phases with a cycle, where no such order exists.

# %% tags=["hide-input"]
claims.theorem_5_1(ledger)

# %% [markdown]
# Erlang arrival times, whose phases follow each other at one rate $\lambda$, deserve a warning. Before the
# first arrival all is well. These are the paper's three worked examples, derived from (5.3) for any $m$.
# The subscript is the state $\mathbf n$ for three phases.

# %%
for state, moved in {"m-1, 1, 0": (1, 0), "m-1, 0, 1": (0, 1), "m-2, 2, 0": (2, 0)}.items():
    equation(rf"\mathcal G_{{({state})}}", symbolic.before_first_arrival(moved))

# %% [markdown]
# But states with the same number still to come share one root. After the first arrival, the recursion asks
# for a $\mathcal G$ at its own root and becomes 0/0, already for two customers and two phases. Its limit is
# right.
#
# ## Theorem 6.1: balking
#
# Finally, a customer who finds the workload $w$ joins only with probability $e^{-\theta w}$, and otherwise
# leaves for good. That factor shifts the argument of the transform from $\alpha$ to $\alpha + \theta$.
#
# > **Theorem 6.1.** Start as in Theorem 2.1, with the same roots $\alpha_n = \beta + \lambda n$. For $n < m$,
# >
# > $$\mathcal G_n(\alpha) = \frac{J_n(\alpha) - \alpha\, \mathcal P_n}{\beta - \alpha + \lambda n}, \qquad
# > \mathcal P_n = \frac{J_n(\alpha_n)}{\alpha_n}, \tag{6.2, 6.3}$$
# >
# > where $J_n(\alpha) = \lambda (n + 1) \big[\mathcal G_{n+1}(\alpha) - (1 - \mathcal B(\alpha))\,
# > \mathcal G_{n+1}(\alpha + \theta)\big]$.
#
# To rerun: `qlib run iid_arrivals/rerun -p items figure_4 -p balking_rate 0.3`.

# %%
claims.theorem(ledger, "6.1", pool(5, balking_rate=1.1))
caption = "Balking at rate 1.1 damps the effect of the pool's size; the base model is in grey."
table = experiments.workloads(customers, 10, points, model, balking_rate=1.1)
report.figure("figure_4", plots.workload(table), claims.layout(table), caption)

# %% [markdown]
# Here $\theta = 1.1$. The size of the pool matters much less, because latecomers see the queue and leave.
#
# A remark of our own: the recursion evaluates $\mathcal G_n$ at $\alpha_j + k \theta$ for whole $j$ and $k$,
# and that can land on the root $\alpha_n$. With this $\theta$ it does so from 12 customers on. The recursion
# is then 0/0, and `qlib` takes its limit.

# %% tags=["remove-cell"]
# The statements in the text since Figure 2.
assert np.isclose(solve(pool(5, initial_workload=1), 1).empty_probability[0], np.exp(-5))
assert np.isclose(solve(pool(5, **stream), 60).empty_probability[0], 4 / 5)
assert min(n + 1 for n in range(1, 30) for k in range(1, n + 1) if 11 * k == 10 * n) == 12  # kθ = λn

# %% [markdown]
# ## Beyond the paper: two of its open problems
#
# The paper finds no recursion if customers who balk try again later, or if the server's speed changes over
# time. `qlib`'s lattice solver takes both, and any probability of joining. In *Erlang balking* that is the
# chance that an Erlang time of two phases exceeds the workload. Here there are three customers. The points
# are simulated, with $95\%$ intervals. [open_questions](../open_questions.ipynb) takes up the paper's
# question of a staffing profile.
#
# To rerun: `qlib run iid_arrivals/rerun -p items open_problems -p retrial_rate 0.2`.

# %%
table = experiments.open_problems([3], 6, model, balking_rate=1.1, retrial_rate=1, pause=2, speed=2)
names = [
    "balking at rate 1.1",
    "Erlang balking",
    "balking, retrials at rate 1",
    "speed 0, then 2 from $t = 2$",
]
table["variant"] = table["variant"].map(dict(zip(table["variant"].unique(), names, strict=True)))
means = table.pivot(index="time", columns="variant", values="mean_workload")[names]
caption = "Ours: other balking, retrials and a changing speed."
report.figure("open_problems", plots.with_simulation(table), means, caption)

# %% [markdown]
# ## What a user of the paper should know
#
# - **All five theorems hold.**
# - In double precision the recursion fails for a large pool that arrives slowly. Use more digits, or `qlib`.
# - With Erlang arrival times, and with some rates of balking, the recursion must be read as a limit.
# - Theorem 5.1 needs that nobody arrives at time 0. At root $j$, replace column $j$: some other columns give
#   only $0 = 0$.
# - A few steps on the way have slips that do not reach the theorems. They are listed below. We also read two
#   formulas as they must be meant: in Section 3.3, $\mathcal G$ stands for $\beta\, \mathcal G$, and in
#   Remark 6.1 the second term of the bracket is a derivative.

# %% tags=["remove-cell"]
claims.determinants(ledger)
claims.section_3(ledger)
claims.section_5(ledger)
claims.erlang_balking(ledger)

# %% [markdown]
# ### The score
#
# Every theorem and step that we tested is a row of the ledger `figures/iid_arrivals/claims.csv`. A *match* is
# a claim that holds.

# %% tags=["decision", "hide-input"]
ledger.close()

# %% [markdown]
# These are the reasons for the rows that differ. One concerns the paper's route to (5.3), which follows
# $F_t(x) = \mathbb P(W(t) \le x;\ \text{the state is } \mathbf n)$. Leaving out the terms for entering that
# state, its two steps should read
#
# $$F_{t + \Delta t}(x) = \Big(1 - \sum_i n_i q_i\, \Delta t\Big) F_t(x + \Delta t) + \dots, \tag{5.1}$$
#
# $$\frac{\partial F_t}{\partial t} = \frac{\partial F_t}{\partial x} - \sum_i n_i q_i\, F_t + \dots
# \tag{5.2}$$

# %% tags=["hide-input"]
ledger.explain()

# %% [markdown]
# ## References

# %% tags=["hide-input"]
workbook.cite("mandjes")
