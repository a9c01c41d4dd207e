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
# # Priority queues: the paper of Al Hanbali, Alvarez and van der Heijden
#
# A few engineers repair printers. Customers with a premium contract go to the front of the line, and their
# contract promises a limit on the wait. To keep such a promise, the mean wait is not enough. **What is the
# distribution of each class's wait, when there are several servers and service is not exponential?**
#
# This notebook explains the paper's two approximations, AVA1 and AVA2, builds AVA1 in a few lines, and
# measures both against the exact answer. Equations carry the paper's numbers, and the reference is at the
# end.
#
# We read the journal's text without the bodies of its Tables 1-6 or its appendix. So **no printed table
# stands beside ours**: we compare with the numbers and claims of the running text, on a test bed that we
# reconstructed from it.
#
# This notebook stays at the paper's settings. For your own, use [rerun](rerun.ipynb): each table and figure
# below says how.

# %% tags=["parameters"]
full: bool = False  # run the paper's simulation on all 81 distinct two-class instances, not 3

# %%
from qlib import workbook

report = workbook.Paper("priority", globals())
ledger = workbook.Ledger(report)

import math
from functools import reduce

import claims
import experiments
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import plots
import sympy as sp
from experiments import summary
from scipy import integrate

from qlib.distributions import fit_phase_type
from qlib.priority import PriorityQueue, published, solve, staff, symbolic
from qlib.workbook import equation

# %% [markdown]
# ## The model
#
# Customers of $K$ classes arrive as independent Poisson streams at $c$ servers. A server who comes free takes
# the longest-waiting customer of the highest class present, and class 1 is the highest. A service is never
# interrupted. All classes share one law of service.
#
# | Symbol | Meaning |
# |---|---|
# | $\lambda_k$ | The arrival rate of class $k$ |
# | $\lambda_k^* = \lambda_1 + \dots + \lambda_k$ | That of class $k$ together with all higher classes |
# | $S$ | A service time |
# | $m_j = \mathbb E S^j / (\mathbb E S)^j$ | Its scaled moments |
# | SCV | Its squared coefficient of variation, $m_2 - 1$: the variance over the squared mean |
# | $\rho = \lambda\, \mathbb E S / c$ | The load that an arrival rate $\lambda$ puts on each server |
# | $W_k$ | The wait of a customer of class $k$ |
# | $CW_k$ | The *conditional* wait: that of a customer who finds all servers busy |
# | $\pi_w$ | The probability of finding all servers busy |
#
# ## The method
#
# The plan is to approximate two moments of $CW_k$, and to give $CW_k$ the gamma law with those moments. For
# $\pi_w$ the paper takes Erlang's C formula, which is exact for exponential service. With $\rho$ the total
# load,
#
# $$\mathbb P(W_k > t) = \pi_w\, \mathbb P(CW_k > t), \qquad \frac{1}{\pi_w} = 1 + (1 - \rho)
# \sum_{j=0}^{c-1} \frac{c!}{j!\, (c \rho)^{c - j}}.$$
#
# ### Step 1: from several classes to one
#
# A customer of class $k$ who finds all servers busy waits for two things.
#
# 1. **Those already ahead.** They belong to classes $1, \dots, k$, and their order does not matter to our
#    customer. So they take a time $Z$, the conditional wait in a queue with a single class of rate
#    $\lambda_k^*$.
# 2. **Those who overtake.** During $Z$, higher classes arrive at rate $\lambda = \lambda_{k-1}^*$. Each of
#    them has to be served, and so has everybody of a higher class who comes meanwhile. That takes one *busy
#    period* $B$, a stretch in which all servers stay busy, of a single-class queue of rate $\lambda$.
#
# The paper treats these busy periods as independent. Write $\tilde X(s) = \mathbb E\, e^{-sX}$ for the
# transform of a duration $X$. A Poisson number of busy periods then gives
#
# $$\widetilde{CW}_k(s) = \tilde Z\big(s + \lambda\,(1 - \tilde B(s))\big). \tag{1}$$
#
# Moments are derivatives of a transform at $s = 0$, so two terms of each series suffice. We write $z_1, z_2$
# for the first two moments of $Z$ and $b_1, b_2$ for those of $B$. Differentiating gives the paper's (2) and
# (3).

# %%
s, lam, z1, z2, b1, b2 = symbolic.s, symbolic.higher, symbolic.z1, symbolic.z2, symbolic.b1, symbolic.b2

busy = 1 - b1 * s + b2 * s**2 / 2
argument = s + lam * (1 - busy)
wait = 1 - z1 * argument + z2 * argument**2 / 2
derived = {2: -wait.diff(s).subs(s, 0), 3: wait.diff(s, 2).subs(s, 0)}

equation(r"\text{(2)} \quad \mathbb E\, CW_k", sp.factor(derived[2]))
equation(r"\text{(3)} \quad \mathbb E\, CW_k^2", sp.collect(sp.expand(derived[3]), [z1, z2], sp.factor))

# %% tags=["remove-cell"]
printed = {2: (1 + lam * b1) * z1, 3: lam * b2 * z1 + (1 + lam * b1) ** 2 * z2}
for number, formula in printed.items():
    ledger.record("Section 3.2", f"({number}) follows from (1)", sp.expand(derived[number] - formula) == 0)
claim = "busy periods summed from i = 0 to N2 have the mean (2)"
ledger.record("Section 3.2", claim, sp.expand(z1 + (lam * z1 + 1) * b1 - derived[2]) == 0)

# %% [markdown]
# For class 1 nobody overtakes, and $CW_1 = Z$. What remains is to find $Z$ and $B$ for a single class. From
# here on $\lambda$ and $\rho$ are the rate and the load of that class.
#
# ### Step 2: the wait of a single class
#
# With exponential service the conditional wait is exponential too, and its moments are
#
# $$e_1 = \frac{\mathbb E S}{c\,(1 - \rho)}, \qquad e_2 = 2\, e_1^2. \tag{11}$$
#
# Three methods carry this over to other laws of service.
#
# **Williams' method** is the older one. It replaces the $c$ servers by one that works $c$ times as fast, for
# which $Z$ and $B$ are known in closed form. Their means are $e_1 m_2 / 2$ and $e_1$.
#
# **AVA1** improves on that in light traffic. There, a customer who must wait is alone in the line, and waits
# only for the first of $c$ services to end. The rest of a service in progress has the distribution
#
# $$S_e(t) = \frac{1}{\mathbb E S} \int_0^t \mathbb P(S > u)\, du, \tag{8}$$
#
# so the least of $c$ such rests has mean $\gamma_1$ and second moment $2 \gamma_2$, where
#
# $$\gamma_1 = \int_0^\infty (1 - S_e(t))^c\, dt, \qquad \gamma_2 = \int_0^\infty t\, (1 - S_e(t))^c\, dt.
# \tag{7, 10}$$
#
# AVA1 moves from that wait at $\rho = 0$ to the wait at one fast server as $\rho$ nears 1:
#
# $$\frac{\mathbb E Z}{e_1} = (1 - \rho)\, \frac{c\, \gamma_1}{\mathbb E S} + \rho\, \frac{m_2}{2}, \tag{6}$$
#
# $$\frac{\mathbb E Z^2}{e_2} = \frac{\lambda^2 (1 - \rho)^2}{\rho^2}\, \gamma_2
# + \frac{\lambda (1 - \rho)}{2}\, m_2 \gamma_1 + \frac{\rho^2 m_2^2}{4} + \frac{\rho (1 - \rho)}{6}\, m_3.
# \tag{9}$$
#
# Equation (9) is the paper's main new result. Its proof is in an appendix that we do not have, so we derive
# it from the two assumptions that the text names. While a server is free, the services in progress are
# independent, so the customer who opens a line waits for the least $M$ of $c$ rests. While all are busy, the
# servers act as one fast server. As at any single server, $Z$ then holds $k$ more rests $R$ of a fast service
# with the probability $(1 - \rho) \rho^k$:
#
# $$\tilde Z(s) = \frac{(1 - \rho)\, \tilde M(s)}{1 - \rho\, \tilde R(s)}.$$
#
# We count time in fast services, $\mathbb E S / c$, so that $\lambda = \rho$. Then $R$ has the moments $m_2 /
# 2$ and $m_3 / 3$, and two derivatives give (6) and (9).

# %%
rho, m2, m3, gamma_1, gamma_2 = symbolic.rho, symbolic.m2, symbolic.m3, symbolic.gamma_1, symbolic.gamma_2

least = 1 - gamma_1 * s + gamma_2 * s**2
rest = 1 - m2 / 2 * s + m3 / 6 * s**2
ahead = (1 - rho) * least / (1 - rho * rest)
e1 = 1 / (1 - rho)
ratios = {6: -ahead.diff(s).subs(s, 0) / e1, 9: ahead.diff(s, 2).subs(s, 0) / (2 * e1**2)}

for number, name in ((6, r"\mathbb E Z / e_1"), (9, r"\mathbb E Z^2 / e_2")):
    terms = sp.collect(sp.expand(sp.cancel(ratios[number])), [gamma_1, gamma_2, m3], sp.factor)
    equation(rf"\text{{({number})}} \quad {name}", terms)

# %% tags=["remove-cell"]
nine = (1 - rho) ** 2 * gamma_2 + rho * (1 - rho) * (m2 * gamma_1 / 2 + m3 / 6) + rho**2 * m2**2 / 4
assert sp.cancel(ratios[6] - (1 - rho) * gamma_1 - rho * m2 / 2) == sp.cancel(ratios[9] - nine) == 0

# %% [markdown]
# **AVA2** mixes two queues that can be solved: that with exponential service, and that with fixed service
# times, whose conditional wait has moments $d_1$ and $d_2$. The mixtures are
#
# $$\mathbb E Z = (2 - m_2)\, d_1 + (m_2 - 1)\, e_1, \qquad \mathbb E Z^2 = (1 - \alpha)\, d_2 + \alpha\, e_2.
# \tag{12, 13}$$
#
# For fixed service, take the $c - 1$ roots $\zeta_i$ of $\zeta^c = e^{c \rho (\zeta - 1)}$ inside the unit
# circle, and put $y_i = 1 / (1 - \zeta_i)$. A customer then has to wait with the probability
# $\pi_d = 1 - c\,(1 - \rho) \prod_i y_i$, and
#
# $$\lambda\, \pi_d\, d_1 = \frac{c \rho^2 - c + 1}{2 (1 - \rho)} + \sum_i y_i, \tag{16}$$
#
# $$\lambda^2 \pi_d\, d_2 = \frac{c^2 \rho^3 - (c - 1)(c - 2) + 3\, (c \rho^2 - c + 1)\, \lambda\, \pi_d\,
# d_1} {3 (1 - \rho)} + 2 \sum_{i < l} y_i\, y_l. \tag{17}$$
#
# The weight $\alpha$ is chosen to make (13) exact for one server. There the second moment is known for every
# law of service, from the formula of Pollaczek and Khinchine. Time again counts in services. Fixed service
# has $m_2 = m_3 = 1$, and exponential service has $m_2 = 2$ and $m_3 = 6$, which leaves one equation for
# $\alpha$.

# %%
alpha = sp.Symbol("alpha")

one_server = symbolic.pollaczek_khinchine()[1]
d2, e2 = one_server.subs({m2: 1, m3: 1}), one_server.subs({m2: 2, m3: 6})
(weight,) = sp.solve((1 - alpha) * d2 + alpha * e2 - one_server, alpha)

equation(r"\mathbb E Z^2", one_server)
equation(r"d_2", sp.factor(d2))
equation(r"e_2", sp.factor(e2))
equation(r"\text{(14)} \quad \alpha", sp.factor(weight))

# %% tags=["remove-cell"]
printed = (2 * (1 - rho) * m3 + 3 * rho * m2**2 - 2 - rho) / (10 - rho)
ledger.record("Section 4.1", "(14) makes (13) exact for one server", sp.cancel(weight - printed) == 0)
ledger.record(
    "Section 4.1", "alpha is 1 for exponential service", sp.cancel(printed.subs({m2: 2, m3: 6})) == 1
)
ledger.record("Section 4.1", "alpha is 0 for deterministic service", printed.subs({m2: 1, m3: 1}) == 0)

# %% [markdown]
# ### Step 3: the busy period
#
# Here service must be *phase-type*: the time that a Markov chain spends in $m$ phases. It starts in them with
# the probabilities $\beta$, moves at the rates of a matrix $V$, and ends at the rates $v = -V \mathbf 1$.
# While all servers are busy, the state is the length of the line and the phase of each server. Three matrices
# on the $m^c$ combinations of phases hold the rates at which the line grows, stays and shrinks:
#
# $$A_0 = \lambda I, \qquad A_1 = V \oplus \dots \oplus V - \lambda I, \qquad
# A_2 = v \beta \oplus \dots \oplus v \beta.$$
#
# The Kronecker sum, $X \oplus Y = X \otimes I + I \otimes Y$, lets each of the $c$ servers move by itself. A
# busy period is the time that the number of customers needs to fall by one. Let $G$ hold the probabilities of
# the phases at that moment, given those at the start. The number either falls at once, or rises and must then
# fall twice:
#
# $$G = C_0 + C_2\, G^2, \qquad \text{where } C_0 = -A_1^{-1} A_2 \text{ and } C_2 = -A_1^{-1} A_0. \tag{20}$$
#
# In the same way the mean times solve $M_1 = -A_1^{-1} G + C_2\, (G M_1 + M_1 G)$. Iteration solves both
# equations. With $H = -(A_0 + A_1 + A_0 G)$, the two moments from each start are
#
# $$bp_1 = H^{-1} \mathbf 1, \qquad bp_2 = 2 H^{-1} (A_0 M_1 + I)\, bp_1. \tag{21, 22}$$
#
# At the start, one server has just begun. The paper takes the other $c - 1$ to be independent, each in the
# phases $z^* = -\beta V^{-1} / \mathbb E S$ of a service seen at a random moment.
#
# ## AVA1 in Python


# %%
def single_class_wait(rate, c, service):
    """Two moments of Z."""
    mean, rho = service.mean, rate * service.mean / c
    m2, m3 = (service.moment(j) / mean**j for j in (2, 3))
    unit = mean / c

    def integral(j):  # (7) and (10); 1 - S_e(t) is E(S - t)+ / E S
        scaled, _ = integrate.quad(lambda u: u**j * (service.excess(u * unit) / mean) ** c, 0, np.inf)
        return scaled * unit ** (j + 1)

    gamma_1, gamma_2, e1 = integral(0), integral(1), unit / (1 - rho)  # (11)
    first = (1 - rho) * gamma_1 / unit + rho * m2 / 2  # (6)
    second = ((1 - rho) / unit) ** 2 * gamma_2 + rate * (1 - rho) * m2 * gamma_1 / 2  # (9)
    second += (rho * m2) ** 2 / 4 + rho * (1 - rho) * m3 / 6
    return first * e1, second * 2 * e1**2


def kronecker_sum(X, c):
    return reduce(lambda A, B: np.kron(A, np.eye(len(B))) + np.kron(np.eye(len(A)), B), [X] * c)


def busy_period(rate, c, service):
    """Two moments of B."""
    beta, V, identity = service.initial, service.generator, np.eye(service.phases**c)
    A1, A2 = kronecker_sum(V, c) - rate * identity, kronecker_sum(np.outer(service.exit_rates, beta), c)
    stay, G, M1, before = np.linalg.inv(-A1), 0 * identity, 0 * identity, -1
    while M1.sum() - before > 1e-14 * M1.sum():  # both matrices grow to their limits
        G, before = stay @ (A2 + rate * G @ G), M1.sum()  # (20)
        M1 = stay @ (G + rate * (G @ M1 + M1 @ G))
    H = -(rate * identity + A1 + rate * G)
    bp1 = np.linalg.solve(H, identity.sum(axis=1))  # (21)
    bp2 = 2 * np.linalg.solve(H, (rate * M1 + identity) @ bp1)  # (22)
    start = reduce(np.kron, [-beta @ np.linalg.inv(V) / service.mean] * (c - 1), beta)
    return start @ bp1, start @ bp2


def ava1(rates, c, service):
    """Two moments of the conditional wait, class by class."""
    assert sum(rates) * service.mean < c, "the queue is unstable"
    for k in range(len(rates)):
        higher = sum(rates[:k])
        (z1, z2), (b1, b2) = single_class_wait(higher + rates[k], c, service), busy_period(higher, c, service)
        yield (1 + higher * b1) * z1, higher * b2 * z1 + (1 + higher * b1) ** 2 * z2  # (2) and (3)


# %% [markdown]
# `qlib` has each of these steps in `priority.published`, and gives the same numbers. It also solves this
# queue exactly: it keeps track of the servers' phases all through the wait, and so need not treat $Z$ and the
# busy periods as independent. That is our yardstick where the paper uses simulation. Here are the mean
# conditional waits of three classes at three servers.

# %%
rates, erlang = [0.24, 0.72, 1.44], fit_phase_type(mean=1, scv=0.25)
queue = PriorityQueue(rates, 3, erlang)
assert np.allclose(list(ava1(rates, 3, erlang)), experiments.moments(solve(queue, "ava1")), rtol=1e-7)
assert np.allclose(single_class_wait(0.24, 3, erlang), published.ava1(0.24, 3, erlang), rtol=1e-7)

means = {name: solve(queue, name.lower()).conditional_mean for name in ("exact", "AVA1", "AVA2", "Williams")}
pd.DataFrame(means, pd.RangeIndex(1, 4, name="class")).round(4)

# %% tags=["remove-cell"]
# The code in view holds far from the example too.
for own, c, mean, scv in (([0.3, 0.5], 1, 1, 8), ([0.97, 0.01], 2, 2, 30), ([0, 2e-3, 1e-3], 4, 1e3, 0.5)):
    expected = experiments.moments(solve(PriorityQueue(own, c, fit_phase_type(mean, scv)), "ava1"))
    assert np.allclose(list(ava1(own, c, fit_phase_type(mean, scv))), expected, rtol=1e-6, atol=0)

# %% [markdown]
# Each method should be exact in the two cases whose answer is classical: one server, and exponential service.
# sympy subtracts the classical moments from the library's formulas, for any loads, and nothing is left.

# %%
for method in ("Williams", "AVA1", "AVA2"):
    for case in ("one server", "exponential"):
        left_over = symbolic.residuals(method.lower(), case)
        ledger.record("Sections 2 and 4", f"{method} is exact: {case}", left_over == (0, 0))
ledger.show("Sections 2 and 4")

# %% [markdown]
# Step 1 takes class 1 to wait as if it were alone. That is close but not exact, because the lower classes
# affect the phases in which class 1 finds the servers.

# %%
alone, shared = (solve(PriorityQueue(r, 3, erlang)).conditional_mean[0] for r in ([0.24], [0.24, 2.16]))
print(f"E[CW1] is {alone:.5f} alone, and {shared:.5f} beside a lower class")

# %% tags=["remove-cell"]
claim = "class 1 has the conditional wait of a queue fed by class 1 alone"
ledger.record("Section 3.2", claim, np.isclose(alone, shared, 1e-6, 0))

# %% [markdown]
# ### Three options to save time
#
# The matrices of Step 3 grow as $m^c$, so the paper offers three shortcuts.
#
# 1. **Scaling.** Find the busy period with three servers, each $c / 3$ times as fast.
# 2. **Interpolation.** Compute only classes 1 and $K$. Take each moment of a class in between as a weighted
#    mean of theirs, with the weight that is right for exponential service.
# 3. **Extrapolation.** A low SCV needs many phases. So solve the queue at a few higher SCVs, the *support
#    points*, and extend a straight line through the moments.
#
# ## The experiments
#
# ### Table 1: the test bed
#
# These values fit every count in the paper's text, such as its $648$ instances. The last column says which
# are stated there and which we assumed. All errors below are absolute percentages of the exact value.
#
# To rerun: `qlib run priority/rerun -p items table_1 -p scvs 0.1,2`.

# %%
two, three = ["1:9", "1:1", "9:1"], ["1:3:6", "1:1:1", "6:3:1"]  # the classes' shares, from the highest down
bed = {"servers": [3, 6, 9], "loads": [0.8, 0.9, 0.95], "scvs": [0.25, 0.5, 0.75], "splits": two + three}
methods = ["AVA1", "AVA2", "Williams", "AVA1 interpolated", "AVA2 interpolated"]
errors = claims.with_details(experiments.wait_errors(**bed, methods=methods))
claims.table(ledger, report, 1, claims.design(**bed))

# %% [markdown]
# The paper's yardstick is a simulation, in runs of a million arrivals until its averages settle. We do the
# same on a few instances. This checks our exact solver, and shows how much noise the paper's errors hold. The
# last column is the distance from the exact value, in half-widths of the simulation's confidence interval.
#
# To rerun: `qlib run priority/rerun -p items simulation -p servers 2 -p loads 0.7`.

# %% tags=["hide-input"]
few = bed | {"scvs": [0.5], "splits": ["1:1"], "paired": True}  # each number of servers at one load
runs = claims.simulation_layout(experiments.convergence(**(bed | {"splits": two} if full else few)))
report.table("simulation", runs, digits=2)

# %% [markdown]
# ### Table 2: what scaling costs
#
# These are AVA1's errors with scaling and without, for two classes and six servers. `B1` is the busy period
# of class 1, and `CW2` the conditional wait of class 2. Scaling spoils the busy period's second moment, but
# the waits become more accurate: two errors partly cancel.
#
# To rerun: `qlib run priority/rerun -p items table_2 -p servers 12`.

# %%
scaling = experiments.scaling_errors(**bed | {"servers": [6], "splits": two})
table_2 = summary(experiments.by_method(scaling), "measure")
claims.table(ledger, report, 2, table_2.rename_axis("measure (reconstruction)"))
assert (table_2["AVA1 avg %"] < table_2["AVA1 unscaled avg %"]).tolist()[1:] == [False, True, True]

# %% [markdown]
# The paper needs scaling for nine servers, because it follows each server by name. A remark of our own: the
# servers are alike, so it is enough to count how many are in each phase. `qlib` does so, and needs no
# scaling. These are the sizes for four phases.

# %% tags=["hide-input"]
sizes = pd.DataFrame(index=pd.Index([3, 6, 9], name="servers"))
sizes["states by name"] = 4**sizes.index
sizes["GB per matrix"] = 8e-9 * sizes["states by name"] ** 2
sizes["states by count"] = [math.comb(c + 3, 3) for c in sizes.index]
report.table("states", sizes)

# %% [markdown]
# ### Tables 3 and 4: the three methods
#
# Table 3 has the errors in the mean, and Table 4 those in the second moment. From here on AVA1 and AVA2 use
# scaling, as in the paper.
#
# To rerun: `qlib run priority/rerun -p items table_3,table_4 -p servers 12 -p splits 1:2:3:4`.

# %% tags=["hide-input"]
main = errors.query("method in ['AVA1', 'AVA2', 'Williams']")
main = main.assign(**{"test bed (reconstruction)": main["classes"].astype(str) + " classes"})
for number, moment in ((3, 1), (4, 2)):
    rows = main[main["moment"] == moment]
    claims.table(ledger, report, number, summary(rows, ["test bed (reconstruction)", "measure"]))

# %% [markdown]
# Williams' method is far off for class 1, by up to 55%. Such a customer mostly waits for the first of $c$
# services to end, and one fast server describes that badly. For the lowest class it is the best of the three
# when the load is high, as its average errors in the mean show (the item `lowest_class` of `rerun`):

# %% tags=["hide-input"]
lowest = main.query("`class` == classes and moment == 1").pivot_table("error", "load", "method")
report.table("lowest_class", lowest.rename_axis("load (reconstruction)"), 2)
assert 54.5 < main.query("method == 'Williams' and `class` == 1")["error"].max() <= 55
assert lowest.loc[0.95].idxmin() == "Williams"

# %% [markdown]
# The paper also remarks on the SCV of the conditional wait itself, and says that "over all classes" it rises
# to 1 with the load. We take that to mean the wait $Z$ of Step 2 with all customers in one class, and then it
# holds. These are the averages for AVA1 and AVA2.

# %% tags=["hide-input"]
claims.wait_scvs(ledger, errors).round(2)

# %% [markdown]
# Here is each claim that the paper draws from Tables 3 and 4, tested on the reconstruction.

# %% tags=["hide-input"]
claims.methods(ledger, errors)
ledger.show("Section 6.2.2")
ledger.show("Section 8")

# %% [markdown]
# ### Table 5: interpolating the middle class
#
# As the paper says, interpolation does little harm to the mean, and more to the second moment.
#
# To rerun: `qlib run priority/rerun -p items table_5 -p splits 1:1:1:1:1`.

# %% tags=["hide-input"]
middle = errors.query("classes == 3 and `class` == 2 and method not in ['Williams', 'AVA1 unscaled']")
table_5 = summary(middle, "method", "measure")
claims.table(ledger, report, 5, table_5.rename_axis("method (reconstruction)"))

# %% [markdown]
# ### Figure 1: extrapolating to low SCVs
#
# Extrapolation rests on the moments being nearly linear in the SCV of service. The paper does not name the
# instance that it draws. Ours has three servers at a load of $0.8$, with a tenth of the customers in class 1.
#
# To rerun: `qlib run priority/rerun -p items figure_1,extrapolation -p servers 2,4`.

# %%
table = experiments.wait_errors([3], [0.8], [0.1, 0.2, 0.25, 1 / 3, 0.5, 0.75, 1], ["1:9"], methods=["AVA1"])
curves = claims.figure_1_layout(table)
caption = "Both moments of class 2's wait are nearly linear in the SCV of service, on one instance."
report.figure("figure_1", plots.against_scv(table), curves, caption)

# %% [markdown]
# These are the errors of each choice of support points, by the SCV that is extrapolated to. Where the exact
# solver has no phases to work with, or too many, the yardstick is simulation. The two lowest points do best,
# as in the paper, but our largest errors are well above the printed ones.

# %%
starred = {"servers": [3, 9], "loads": [0.8, 0.95], "scvs": [0, 0.1, 0.2], "splits": ["1:9", "9:1"]}
low = experiments.by_method(experiments.extrapolation_errors(**starred, support_scvs=[0.25, 1 / 3, 0.5, 1]))
report.table("extrapolation", summary(low, "support SCVs", "scv"), digits=1)
claims.extrapolation(ledger, curves, low)

# %% [markdown]
# ## Table 6: the case study
#
# Four engineers repair printers at a load of $0.93$. A repair takes $2.3662$ hours on average, with an SCV of
# $0.2161$. Premium customers are $15\%$ of all, and $99.9\%$ of them should wait at most three hours. The
# others should wait at most $3.5$ hours on average. There are two levers: the number $c$ of engineers, and
# the probability $p$ with which a standard customer is upgraded to premium.
#
# The rows "paper" use AVA1 with scaling, and with the support points $0.2$ and $0.25$. The rows "exact" take
# a mixture of two Erlang laws with that mean and SCV, since the paper gives no more than these.
#
# To rerun: `qlib run priority/rerun -p items table_6 -p case_load 0.85 -p mean_wait 2`.

# %%
case = {"engineers": 4, "case_load": 0.93, "mean_service": 2.3662, "scv": 0.2161, "premium_share": 0.15}
support = [0.2, 0.25]
table = experiments.case_options(case, [4, 5], [0, 1], support, wait=3, service_level=0.999, mean_wait=3.5)
table_6 = claims.table_6_layout(table)
claims.table(ledger, report, 6, table_6, digits=4)

# %% [markdown]
# Four engineers miss the second target whatever $p$ is. `staff` searches over both levers, and the paper's
# method leads to the same decision as the exact one.

# %%
targets = {"wait": [3, None], "service_level": 0.999, "mean_wait": [None, 3.5]}
repairs = experiments.case_study(**case)
by_paper = staff(repairs, **targets, method="ava1", scale_service=True, support_scvs=support)
assert by_paper.servers == staff(repairs, **targets).servers

claims.case_study(ledger, table_6, by_paper.servers)
ledger.show("Section 7.1")
ledger.show("Section 7.2")

# %% [markdown]
# ### Figure 2: upgrading
#
# This is the case study with four engineers and an SCV of $0.2$. Upgrading gains the standard customers
# little, because they are the great majority and mostly overtake each other. Their high percentile, on the
# right, first rises, since those left behind are overtaken more often. It falls when few are left behind, and
# rises again as the premium line itself grows long.
#
# To rerun: `qlib run priority/rerun -p items figure_2 -p premium_share 0.5`.

# %%
table = experiments.upgrading(case | {"scv": 0.2}, np.arange(21) / 20, percentile=90)
upgrading = claims.figure_2_layout(table)
caption = "Upgrading gains class 2 little and costs class 1 much."
report.figure("figure_2", plots.upgrading(table), upgrading, caption)

# %% [markdown]
# Reordering a line cannot change the mean wait over all customers, and in the exact row below it is constant.
# AVA1's row sags, so AVA1 promises more from upgrading than it gives. The paper upgrades by
# chance only to imitate a promotion after some wait, which [open_questions](../open_questions.ipynb) takes
# up.

# %% tags=["hide-input"]
overall = pd.DataFrame({name: upgrading["mean"][name] @ [0.15, 0.85] for name in ("exact", "AVA1")})
assert np.ptp(overall["exact"]) < 1e-6 and overall["AVA1"].min() < overall["exact"].min()
overall.iloc[::4].round(3).T

# %% [markdown]
# ## Beyond the paper: where the approximations mislead
#
# The test bed stops below an SCV of 1. On the left we go on, with hyperexponential service at six servers, a
# load of $0.9$, and a tenth of the customers in class 1. On the right is the tail that the case study's first
# target is about. A gamma law with the *exact* moments is as far off there as the paper's, so the fault lies
# in the gamma law and not in AVA1.
#
# To rerun: `qlib run priority/rerun -p items beyond,tails,error_map -p servers 3`.

# %% tags=["hide-input"]
scvs, unscaled = [0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4], ["AVA1 unscaled", "AVA2 unscaled", "Williams"]
table = experiments.wait_errors([6], [0.9], scvs, ["1:9"], unscaled, law="phase_type")
late = experiments.case_tails(case, support, end=4)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
plots.overstatement(table, left)
plots.tails(late, right)
ratios, tails = claims.ratios(table), late.set_index("hours")[["exact", "gamma, exact moments", "paper"]]
numbers = pd.concat({"ratio": ratios.stack(), "tail": tails.stack()}).to_frame("value")
caption = "Ours: above SCV 1 the methods overstate the top class's wait; the gamma fit overstates its tail."
report.figure("beyond", figure, numbers, caption)

# %% [markdown]
# ## What a user of the paper should know
#
# - **The formulas hold, the case study is reproduced, and AVA1 is the best of the three methods.** On our
#   reconstruction its error averages 1.8% and reaches 15.7%, where the paper reports at most 12.3%.
# - Keep to an SCV below 1. At an SCV of $4$, the second moment of class 1 is too high by 31% with AVA1, by
#   182% with AVA2, and by 414% with Williams' method.
# - The gamma law fits the body of the wait, and not its far tail. In the case study it makes a premium wait
#   above three hours 3.3 times too likely. That errs on the safe side, and the decision stands.
# - If you implement the paper, join the start vectors of Step 3 by Kronecker products, where sums are
#   printed. In Step 1, sum the busy periods from 1, where 0 is printed.
# - For phase-type service `solve(queue)` is exact, up to 2,500 ways of spreading the servers over the phases.
#   That allows 22 servers with four phases, but only five with ten. Beyond it, use AVA1 with scaling, or
#   `simulate`.

# %% tags=["remove-cell"]
# The numbers in the text above.
assert main.query("method == 'AVA1'")["error"].agg(["mean", "max"]).round(1).tolist() == [1.8, 15.7]
assert ledger.printed("Section 8", "AVA1's maximum error, in percent") == 12.3
assert (100 * ratios.loc[4] - 100).round().tolist() == [0, 31, 182, 414]
assert round(tails.loc[3, "paper"] / tails.loc[3, "exact"], 1) == 3.3
assert math.comb(22 + 3, 3) <= 2500 < math.comb(23 + 3, 3)
assert math.comb(5 + 9, 9) <= 2500 < math.comb(6 + 9, 9)
claims.formulas(ledger)
claims.reconstruction(ledger, errors, runs)
claims.scaling(ledger, errors, table_2, sizes.loc[9, "GB per matrix"])
claims.interpolation(ledger, table_5)
claims.figures(ledger, upgrading, tails)
claims.timings(ledger)

# %% [markdown]
# ### The score
#
# Every number and claim of the text is a row of the ledger `figures/priority/claims.csv`. The cells of our
# tables are *unprinted* there, as are timings. An *input* is a count that the reconstruction was made to fit.
# Neither counts as a match.

# %% tags=["decision", "hide-input"]
ledger.close()

# %% [markdown]
# These are the reasons for the rows that differ.

# %% tags=["hide-input"]
ledger.explain()

# %% [markdown]
# ## References
#
# The paper credits (1) to Williams, (6) and (12) to Tijms, and the analysis of the busy period to Neuts. It
# also cites Wagner, whose matrix method for the mean waits is related to our exact solver.

# %% tags=["hide-input"]
workbook.cite("alhanbali")
