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
# # Finite, heterogeneous arrivals: the paper of Wang, Jouini and Benjaafar
#
# A fixed number of passengers board a plane, or a batch of jobs passes a machine. Such a queue ends before it
# settles, so the formulas for the long run do not apply. The gaps between arrivals may also shrink or grow as
# the customers come. **How long do they wait, and does it matter whether the rush comes early or late?**
#
# This notebook explains the paper's exact method and builds it in a few lines, derives its fluid
# approximation, and redraws all its tables and figures. The paper prints no computed numbers. It states its
# findings in words, and we test each over a wide range. We read the manuscript, and equations carry its
# numbers; the published article may differ. The reference is at the end.
#
# The text quotes numbers, so this notebook stays at fixed settings. The [rerun notebook](rerun.ipynb) makes
# the same tables and figures at yours.

# %% tags=["parameters"]
full: bool = False  # test the claims at 241 loads, not 61, and the search on 100 small cases, not 20

# %%
from qlib import workbook

report = workbook.Paper("finite_arrivals", globals())

import warnings
from functools import partial

import claims
import experiments
import formulas
import numpy as np
import pandas as pd
import plots
import sympy as sp
from experiments import NAMES, UNEVEN, wide

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Exponential
from qlib.finite_arrivals import FiniteQueue, pattern, published, solve, symbolic
from qlib.workbook import equation

ledger = workbook.Ledger(report)
enter = partial(claims.enter, ledger)

# %% [markdown]
# ## The model
#
# Exactly $M$ customers come, the first at time 0, and one server takes them in order. All gaps and service
# times are independent.
#
# | Symbol | Meaning |
# |---|---|
# | $T_m$ | The gap between customers $m - 1$ and $m$, with any law of mean $1 / \lambda_m$ |
# | $\mu_m$ | The rate of customer $m$'s service time, which is exponential |
# | $A_m$, $D_m$ | The times at which customer $m$ arrives and departs; $D_M$ is the *makespan* |
# | $R_m$ | The number of others that customer $m$ finds, with $p_{m,i} = \mathbb P(R_m = i)$ |
# | $X_m$, $X$ | The wait of customer $m$, and of a customer picked at random |
#
# ## The method
#
# Look at the queue only when somebody arrives. A customer $m$ who finds $i$ others knows who they are:
# customers $m - i, \dots, m - 1$. And as service is exponential, it does not matter how long the first of
# them has been in service. So $R_1, R_2, \dots$ is a Markov chain. It starts at $R_1 = 0$, and
#
# $$p_{m,i} = \sum_{j = i-1}^{m-2} p_{m-1,j}\; \mathbb P(R_m = i \mid R_{m-1} = j) \quad \text{for } i \ge 1,
# \tag{1}$$
#
# $$p_{m,0} = 1 - \sum_{i=1}^{m-1} p_{m,i}. \tag{3}$$
#
# To go from $j$ to $i$, exactly $j + 1 - i$ services must end during the gap $T_m$. If that gap is
# exponential, each service races against it. Those services must win, one after the other, and the next must
# lose:
#
# $$\mathbb P(R_m = i \mid R_{m-1} = j) = \Bigg(\prod_{l = i+1}^{j+1} \frac{\mu_{m-l}}{\mu_{m-l} + \lambda_m}
# \Bigg) \frac{\lambda_m}{\mu_{m-i} + \lambda_m}. \tag{4}$$
#
# For any other law of the gap, the paper finds the chance of those ends of service within a fixed time, as a
# sum of exponentials, and integrates it over that law. Customers $a = m - j - 1$ to $b - 1$ must finish, and
# customer $b = m - i$ must not. With $l$ and $n$ running from $a$ to $b$, the paper's integrals come to
#
# $$\mathbb P(R_m = i \mid R_{m-1} = j) = \mu_a \cdots \mu_{b-1} \sum_l
# \frac{\mathbb E\, e^{-\mu_l T_m}}{\prod_{n \ne l} (\mu_n - \mu_l)}.$$
#
# Once the $p_{m,i}$ are known, a customer waits for the services of those whom they find:
#
# $$\mathbb E X_m = \sum_{i=1}^{m-1} p_{m,i} \sum_{l = m-i}^{m-1} \frac{1}{\mu_l}, \qquad
# \mathbb E X = \frac1M \sum_{m=1}^M \mathbb E X_m, \qquad
# \mathbb E D_M = \mathbb E A_M + \mathbb E X_M + \frac{1}{\mu_M}.$$
#
# ## The method in Python


# %%
def mean_wait(arrival_rates, service_rates):
    """E X for exponential gaps. The dictionaries count from 1, as the paper does."""
    lam, mu = dict(enumerate(arrival_rates, 2)), dict(enumerate(service_rates, 1))

    def transition(m, i, j):  # (4)
        wins = np.prod([mu[m - n] / (mu[m - n] + lam[m]) for n in range(i + 1, j + 2)])
        return wins * lam[m] / (mu[m - i] + lam[m])

    p, total = [1.0], 0.0
    for m in lam:
        busy = [sum(p[j] * transition(m, i, j) for j in range(i - 1, m - 1)) for i in range(1, m)]  # (1)
        p = [1 - sum(busy), *busy]  # (3)
        total += sum(p[i] * sum(1 / mu[n] for n in range(m - i, m)) for i in range(1, m))
    return total / len(mu)


gaps, services = np.array([2, 1.5, 1, 0.5, 0.25]), np.array([1, 1, 2, 0.5, 1, 1])
ours = mean_wait(1 / gaps, 1 / services)
assert np.isclose(ours, solve(FiniteQueue(map(Exponential, gaps), map(Exponential, services))).mean_wait)
print(f"Six customers wait {ours:.4f} on average, and qlib agrees")

# %% [markdown]
# The formula for other gaps divides by differences of service rates. It is right: for fixed gaps, and in
# $100$ digits, it agrees with `qlib`. But it is undefined for equal rates, and in ordinary floating point it
# falls apart as $M$ grows. `qlib` uses only sums of positive terms. Here the gaps are fixed at 1, and the
# services get shorter.

# %% tags=["hide-input"]
rows = {}
for size in (10, 20, 50):
    rates = 1 / pattern("decreasing", size)
    exact = solve(FiniteQueue(Deterministic(1), map(Exponential, 1 / rates))).mean_wait
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # of the loss that we show
        found = published.found_probabilities(Deterministic(1), rates, method="printed")
    in_floats = published.mean_waits(found, rates).mean()
    rows[size] = {"mean wait": exact, "printed formula within 0.1%": abs(in_floats / exact - 1) < 1e-3}
pd.DataFrame.from_dict(rows, orient="index").rename_axis("M").round(6)

# %% [markdown]
# **Several servers.** With $s$ servers, the paper's Section 4 gives all customers one service rate $\mu$. The
# chain is the same, except that with $l$ customers present a service ends at rate $\min(l, s)\, \mu$. Given a
# gap of length $x$, the chance of going from $j$ to $i$ takes three forms, which are then averaged over the
# gap's law.
#
# *Case 1.* If $i \ge s$, all servers stay busy, and the number of services that end is Poisson:
#
# $$\frac{(s \mu x)^{j+1-i}}{(j+1-i)!}\, e^{-s \mu x}.$$
#
# *Case 2.* If $j + 1 \le s$, nobody waits, and each of the $j + 1$ services ends or not by itself:
#
# $$\binom{j+1}{i} (1 - e^{-\mu x})^{j+1-i}\, e^{-i \mu x}.$$
#
# *Case 3.* If $i < s < j + 1$, the line empties at an Erlang time $t$, and Case 2 takes over:
#
# $$\int_0^x \frac{(s \mu)^{j+1-s}\, t^{j-s}}{(j-s)!}\, e^{-s \mu t} \binom{s}{i}
# \big(1 - e^{-\mu (x-t)}\big)^{s-i} e^{-i \mu (x-t)}\, dt.$$
#
# The paper puts $j + 1 = s$ in Case 3, where $(j - s)!$ has no meaning; it belongs to Case 2. A
# customer who finds $i \ge s$ others waits for $i - s + 1$ ends of service:
#
# $$\mathbb E X_m = \sum_{i = s}^{m-1} p_{m,i}\, \frac{i - s + 1}{s \mu}. \tag{5}$$
#
# `published` evaluates these forms term by term. Eight customers at three servers meet all three cases.

# %%
found = published.found_probabilities([Deterministic(0.3)] * 7, service_rates=1, servers=3, method="printed")
waits = published.mean_waits(found, service_rates=1, servers=3)
assert np.allclose(waits, solve(FiniteQueue(Deterministic(0.3), Exponential(1), 3, customers=8)).waiting)
print(f"The last customer waits {waits[-1]:.4f} on average, and solve agrees")

# %% [markdown]
# ## The experiments
#
# The mean service time is the unit of time. The average gap is $1 / \lambda$, and the *load* is
# $\lambda / (s \mu)$. Unless we say otherwise, gaps are exponential and there is one server.
#
# ### Table 1: five patterns of gaps
#
# The mean gaps are constant (C), decreasing (D), increasing (I), or they turn halfway (DI and ID). The last
# four are orders of the same values $2 k / (M \lambda)$, for $k = 1, \dots, M - 1$. So D is a late rush, I an
# early one, DI one in the middle, and ID one at each end. The paper's table holds formulas; these are their
# values for $M = 10$ and $\lambda = 1$.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items table_1 -p customers 15`.

# %%
gaps = experiments.mean_gaps(customers=[10], loads=[1.0])
report.table("table_1", claims.by_customer(gaps))

# %% [markdown]
# ### Figure 1: the mean wait
#
# The paper's text does not give the ranges of its figures, so those are ours. The right panels magnify the
# differences: at each load, the best pattern is the one on the zero line. Their scale is logarithmic
# above 10%.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_1 -p customers 30,60 -p servers 3`.

# %%
sizes, loads = [4, 10, 20, 40, 100, 200], np.geomspace(0.05, 20, 241 if full else 61)
cases = experiments.measures(sizes, loads)
by_gaps, shown = wide(cases), cases.query("customers in (10, 20, 40, 100) and 0.1 <= load <= 5")
caption = "Constant gaps wait least at low load, and decreasing gaps at high load."
report.figure("figure_1", plots.mean_waits(shown), wide(shown, "mean_wait"), caption)

# %% [markdown]
# At a low load it is best to spread the customers evenly. At a high load a queue is certain, and it is best
# that it forms late, when few customers remain to join it. In between lies a range that the paper does not
# mention, where ID is best: its two small rushes fall where they do least harm, at the start to an empty
# system and at the end with nobody behind. For $M = 40$ that range runs from a load of 0.91 to 1.23. At
# $M = 100$ it no longer shows.
#
# Here are the paper's claims about this figure. We test each for $M$ from $4$ to $200$, and at loads from
# $0.05$ to $20$. Where the wording is loose, the row says how we read it. The *spread* is the difference
# between the worst and the best pattern. A claim that fails comes with a counter-example.

# %% tags=["remove-cell"]
# The numbers in the text above.
first = experiments.overtaking_load(40)
assert np.round([first, experiments.overtaking_load(40, "ID", low=first + 0.01)], 2).tolist() == [0.91, 1.23]
winners = by_gaps["mean_wait"].idxmin(axis=1).groupby("M").unique()
assert all(list(winners[size]) == ["C", "ID", "D"] for size in (10, 20, 40))
assert list(winners[100]) == ["C", "D"]

# %% tags=["hide-input"]
at_once = wide(experiments.measures(sizes, [1e6]))
constant_loses = {
    measure: pd.Series({size: experiments.overtaking_load(size, "C", measure) for size in sizes})
    for measure in ("mean_wait", "wait_variance")
}
enter("Section 5.1", claims.mean_wait(by_gaps, at_once, constant_loses["mean_wait"]))

# %% [markdown]
# The paper reports similar results for other laws of the gaps, and for several servers.

# %%
models = {
    "deterministic gaps": {"gap_scv": 0},
    "Erlang-3 gaps": {"gap_scv": 1 / 3},
    "lognormal gaps": {"gap_law": "lognormal"},
    "3 servers": {"servers": 3},
}
others = {name: wide(experiments.measures([40], loads, **model)) for name, model in models.items()}
enter("Section 5.1", claims.other_models(others))

# %% [markdown]
# It also ranks the patterns by the variance of $X$.

# %% tags=["hide-input"]
enter("Section 5.1", claims.variance(by_gaps, constant_loses["wait_variance"]))

# %% [markdown]
# ### Figure 2: makespan and arrival time
#
# Short waits have a price: a late rush leaves the server idle early on, and so it is the last to end.
# Here $M = 40$. The paper overlays the mean wait on both panels, and we give it a third. DI and ID have the
# same mean arrival time, so their lines coincide.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_2 -p customers 80 -p gap_scv 0`.

# %%
cases = experiments.measures(customers=[40], loads=np.linspace(0.6, 3, 49))
at_40 = wide(cases, ["makespan", "arrival_time", "mean_wait"]).loc[40]
caption = "An early rush (I) ends soonest; a late one (D) ends last."
report.figure("figure_2", plots.three_measures(cases), at_40, caption)
enter("Section 5.1", claims.makespan(by_gaps, at_once))

# %% [markdown]
# ### Table 2: five patterns of service times
#
# Now all gaps have the same mean, and the mean services follow the patterns, with the values $2 k / (M + 1)$
# for $k = 1, \dots, M$. At a high load, short services should come first.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items table_2,figure_1 -p varied service`.

# %%
services = claims.by_customer(experiments.mean_services(customers=[10]))
report.table("table_2", services)
by_service = wide(experiments.measures(sizes, loads, varied="service"))
enter("Section 5.2", claims.service(by_service))

# %% [markdown]
# ### Figure 3: capacity
#
# Suppose that a planner sizes the server for constant gaps, at $\mu = 1$ and $M = 100$. Which service rate
# would each other pattern of gaps need, to give the same mean wait?
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_3 -p customers 50 -p servers 2`.

# %%
cases = experiments.least_rates(customers=[100], loads=np.geomspace(0.1, 5, 35))
rates = wide(cases, "service_rate").loc[100].rename_axis("arrival rate")
caption = "Planning for constant gaps can buy far too little capacity, or too much."
report.figure("figure_3", plots.service_rates(cases), rates, caption)
enter("Section 5.3", claims.capacity(rates))

# %% [markdown]
# ## The fluid approximation
#
# The chain gives numbers, but no formulas from which to see why one pattern beats another. So the paper
# replaces every gap and every service by its mean. Then
#
# $$D_m = \max(D_{m-1}, A_m) + \frac{1}{\mu_m}.$$
#
# It also lets each customer flow in and out evenly, like a fluid. The numbers who have arrived and departed
# then become straight lines through the points $(A_m, m)$ and $(D_m, m)$. The area between those two curves
# is the total time that customers spend in the system. Divided by $M$, it is the fluid time in system
# $E^F(Y)$. The paper's Figure 4 is a sketch; ours has six customers with decreasing gaps.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_4 -p customers 12 -p loads 1.5`.

# %%
cases = experiments.fluid_times(customers=[6], loads=[1.0])
times = cases.set_index("customer")[["arrival", "departure"]].set_axis(["A", "D"], axis=1)
caption = "The fluid time in system is the area between arrivals and departures."
report.figure("figure_4", plots.fluid(cases), times, caption)

# %% [markdown]
# Cut that area into horizontal strips, one for each customer. Strip $m$ is a trapezoid whose parallel sides
# are $D_{m-1} - A_{m-1}$ and $D_m - A_m$; the first is a triangle. Each side is shared by two strips, except
# the last, so
#
# $$E^F(Y) = \frac1M \Big[\sum_{m=1}^M (D_m - A_m) - \tfrac12\,(D_M - A_M)\Big].$$
#
# The paper subtracts the areas $S(A)$ and $S(D)$ under the two curves, which comes to the same. From here on
# every service takes 1. There are three cases, by how the gaps compare with a service.
#
# ### Case 1: nobody waits
#
# If $\lambda \le 2 / M$, no gap is shorter than a service. Then $D_m = A_m + 1$, whatever the pattern,
# and the fluid makespan is $D_M = (M - 1) / \lambda + 1$.

# %%
M, m, k, lam = symbolic.M, symbolic.m, symbolic.k, symbolic.lam


def time_in_system(*stretches):
    """E^F(Y), where each stretch (first, last, stay) gives D_m - A_m for the customers from first to last."""
    total = sum(sp.summation(sp.expand(stay), (m, first, last)) for first, last, stay in stretches)
    return (total - stretches[-1][2].subs(m, M) / 2) / M


equation("E^F(Y)", sp.expand(time_in_system((1, M, sp.Integer(1)))))

# %% [markdown]
# ### Case 2: the server never idles
#
# If $\lambda \ge 2 (M - 1) / M$, no gap is longer than a service, and $D_m = m$. So the makespan is $M$ for
# every pattern. Take decreasing gaps, with $T_m = 2 (M - m + 1) / (M \lambda)$.
# We sum the gaps to get $A_m$, and then sum the strips.

# %%
j = sp.Symbol("j", integer=True)
gap = 2 * (M - m + 1) / (M * lam)
arrival = sp.factor(sp.summation(gap.subs(m, j), (j, 2, m)))
case_2 = sp.factor(time_in_system((1, M, m - arrival)))

equation("A_m", arrival)
equation(r"E^F(Y)_\text{D}", case_2)
assert sp.cancel(case_2 - symbolic.case_2("decreasing").time_in_system) == 0

# %% [markdown]
# `symbolic` does the same for the other four patterns, with an even $M$ for the two that turn.

# %%
for key in ("ID", "DI", "C", "I"):
    equation(rf"E^F(Y)_\text{{{key}}}", symbolic.case_2(NAMES[key]).time_in_system)

# %% [markdown]
# All five equal the printed forms. Their differences have fixed signs, which proves the paper's ranking
# D < ID = DI < C < I.

# %%
initials = {name: key for key, name in NAMES.items()}
for (low, high), step in symbolic.case_2_steps().items():
    equation(rf"E^F(Y)_\text{{{initials[high]}}} - E^F(Y)_\text{{{initials[low]}}}", step)

# %% [markdown]
# ### Case 3: in between
#
# Now some gaps are longer than a service and some shorter. With decreasing gaps, the short ones are the last
# $k = \lfloor \lambda M / 2 \rfloor$. Nobody waits up to customer $M - k$, and from then on the server never
# idles. That makes two stretches.

# %%
departure = arrival.subs(m, M - k) + 1 + m - (M - k)  # for m > M - k
case_3 = time_in_system((1, M - k, sp.Integer(1)), (M - k + 1, M, departure - arrival))

equation(r"D_{M, \text{D}}", sp.collect(sp.expand(departure.subs(m, M)), lam, sp.factor))
equation(r"E^F(Y)_\text{D}", sp.collect(sp.expand(case_3), lam, sp.factor))
assert sp.cancel(departure.subs(m, M) - symbolic.case_3("decreasing").makespan) == 0
assert sp.cancel(case_3 - symbolic.case_3("decreasing").time_in_system) == 0

# %% [markdown]
# The paper's form follows if we drop the floor, and put $k = \lambda M / 2$. So it is exact where that is a
# whole number, and slightly off elsewhere. The same goes for increasing gaps below $\lambda = 1$, where the
# server is busy throughout up to customer $\lfloor \lambda M \rfloor$, and nobody waits after that. So
# their makespan is that of Case 1, and from $\lambda = 1$ on that of Case 2, as it is for constant gaps.

# %%
smooth = sp.factor(case_3.subs(k, lam * M / 2))
equation(r"D_{M, \text{D}}", sp.factor(departure.subs(m, M).subs(k, lam * M / 2)))
equation(r"E^F(Y)_\text{D}", smooth)
equation(r"E^F(Y)_\text{I}", symbolic.case_3("increasing", general=False).time_in_system)

# %% [markdown]
# ### The threshold
#
# Constant gaps are in Case 1 below $\lambda = 1$, and in Case 2 above it. Decreasing gaps overtake them at a
# rate that the paper calls $\alpha^F(M)$. It is the root between 1 and 2 of this cubic in $\lambda$:

# %%
cubic = sp.expand(24 * M * lam * (smooth - symbolic.case_2("constant").time_in_system))
equation(r"24 M \lambda\, \big[E^F(Y)_\text{D} - E^F(Y)_\text{C}\big]", sp.collect(cubic, lam, sp.factor))
assert sp.expand(cubic - symbolic.threshold_equation()) == 0

threshold = experiments.thresholds(customers=range(3, 13))
threshold = threshold.set_axis(["M", "printed forms", "recursion"], axis=1).set_index("M")
report.table("threshold", threshold, digits=4)

# %% [markdown]
# The root rises with $M$, as the paper says, towards 1.1157. The column "recursion" keeps the floor: it stays
# close, but zigzags.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items threshold -p customers 50,100`.
#
# How much of this carries over to the exact model? The best and the worst pattern mostly do. The ranks
# between them do not. In these rows, E(Y) is the fluid time in system, and the *fluid wait* is the mean wait
# by the recursion for $D_m$.

# %% tags=["hide-input"]
assert round(float(symbolic.threshold()), 4) == 1.1157
enter("Section 6", claims.fluid(wide(experiments.measures(sizes, loads, method="fluid")), by_gaps))

# %% [markdown]
# ## Two applications
#
# ### Table 3 and Figure 5: the order of jobs
#
# All $M$ jobs are ready at time 0, and pass two stages in the same order. The times at the first stage are
# then the gaps of the second. So choosing the order is choosing a pattern. Table 3 has the mean times at the
# first stage, here for $M = 10$.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items table_3 -p customers 7`.

# %%
report.table("table_3", services.loc[UNEVEN])

# %% [markdown]
# Take $M = 100$ and $\mu = 0.5$ at the second stage. An order costs its mean wait at the first stage, plus
# $w_2$ times that at the second. Shortest first (I) is best for the first stage, but it sends an early rush
# to the second. The stars are ours: the best orders that a heuristic search finds.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_5 -p customers 30 -p loads 1`.

# %%
cases = experiments.orders(customers=[100], loads=[2.0], weights=np.linspace(0, 4, 9))
searched = experiments.searched_orders(customers=[100], loads=[2.0], weights=[1.0, 1.5, 2.0, 3.0, 4.0])
costs = cases.pivot(index="weight", columns="pattern", values="cost")[UNEVEN].rename_axis("w2")
costs["search"] = searched.groupby("weight")["cost"].first()
caption = "Shortest first (I) is best only while delay at stage 2 is cheap."
report.figure("figure_5", plots.order_costs(cases, searched), costs, caption)

# %% [markdown]
# These are the four orders' mean waits at each stage, and the paper's claims about them.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items orders -p loads 0.5`.

# %%
stages = ["first_wait", "second_wait", "makespan"]
sequences = wide(experiments.orders(customers=[10, 40, 100], loads=[0.25, 0.5, 1.0, 2.0, 4.0]), stages)
orders = pd.DataFrame({name: sequences.loc[(100, 2.0), name] for name in stages}).rename_axis("order")
report.table("orders", orders, digits=2)
enter("Section 7.1", claims.sequencing(sequences))

# %% [markdown]
# ### Figure 6: boarding zones
#
# $M = 120$ passengers board in $K$ equal zones, and a zone is called when the one before it is on board. Each
# passenger then takes an exponential time of rate $\lambda = 0.1$ to reach the gate, where $\mu = 1$. As
# fewer remain to come, the gaps within a zone increase: $\lambda_m = (M / K + 1 - m)\, \lambda$.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items figure_6 -p customers 180 -p time_to_gate 5`.

# %%
cases = experiments.boarding(customers=[120], zones=None, time_to_gate=10)  # every divisor of 120
zones = cases.set_index("zones")[["mean_wait", "makespan"]]
caption = "A few zones remove most of the wait; each one lengthens the boarding."
report.figure("figure_6", plots.boarding(cases), zones, caption)

# %% [markdown]
# The paper stops short of a best $K$. Here it is, for several prices of the mean wait.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items best_zones -p wait_costs 2,5`.

# %%
cases = experiments.best_zones(customers=[120], wait_costs=[0.1, 1, 3, 10, 30, 100], time_to_gate=10)
best = cases.set_index("wait_cost")[["zones", "mean_wait", "makespan"]]
report.table("best_zones", best.rename_axis("cost of wait / cost of makespan"), digits=2)
enter("Section 7.2", claims.boarding(zones, best["zones"]))

# %% [markdown]
# ## Beyond the paper
#
# ### Service that is not exponential
#
# `qlib` also takes service times made of several exponential phases. With $40$ customers, ID gaps and I
# services, the wait grows with the squared coefficient of variation (SCV) of service, which is its variance
# over its squared mean. The fluid approximation cannot see that.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items phase_type -p scvs 0.3,3 -p loads 0.7`.

# %%
seed = 0
cases = experiments.service_laws(customers=[40], loads=[1.0], scvs=[0.1, 0.25, 0.5, 1, 2, 4], seed=seed)
waits = cases.set_index("service_scv")[["exact", "simulated", "half_width", "fluid"]]
report.table("phase_type", waits.rename(columns={"half_width": "± 95%"}).rename_axis("service SCV"))

# %% [markdown]
# ### Pooling
#
# Four servers share one line, or $100$ customers are dealt in turn to four lines. Pooling always pays here.
# It pays less when the load is high or the rush comes early, for then all four lines are long anyway.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items pooling -p servers 10`.

# %%
cases = experiments.pooling(customers=[100], loads=np.geomspace(0.5, 4, 19), servers=4)
ratios = wide(cases, "ratio").loc[100]
assert (ratios > 1).all(axis=None)
report.figure(
    "pooling", plots.pooling(cases), ratios, "Ours: pooling gains most at light load with even arrivals."
)

# %% [markdown]
# ### A better order of jobs
#
# In Figure 5's setting the search saves up to 6% on the best of the four patterns. Its orders are lopsided
# domes, whose peak moves forward as $w_2$ grows.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items searched_orders -p customers 40 -p weights 3`.

# %% tags=["hide-input"]
assert 5.5 < searched["saving_percent"].max() <= 6
shown = searched.query("weight in (1.5, 2, 4)")
shapes = shown.pivot(index="position", columns="weight", values="mean_at_first_stage")
caption = "Ours: the heuristic's orders rise, then fall."
report.figure("searched_orders", plots.orders(shown), shapes.rename(columns="w2 = {:g}".format), caption)

# %% [markdown]
# The search comes with no guarantee. On small random cases, trying every order can check it.
#
# To rerun it: `qlib run finite_arrivals/rerun -p items heuristic -p customers 8 -p trials 3`.

# %%
cases = experiments.against_brute_force(customers=[4, 5, 6, 7], trials=25 if full else 5, seed=seed)
summary = cases.drop(columns="seed").set_axis(["jobs", "cases", "optimal", "worst miss (%)"], axis=1)
report.table("heuristic", summary.set_index("jobs"))

# %% [markdown]
# ## What a user of the paper should know
#
# - **The method is exact, and the main findings hold.** The pattern matters: a late rush waits less, and an
#   early one ends sooner.
# - Several findings need a condition. The patterns draw together as the load grows only beyond a peak, and
#   some rankings fail for a handful of customers.
# - Do not evaluate the formula for fixed gaps in floating point.
# - The fluid forms of Case 3 are exact only at whole values of $k$, and the fluid model does not rank DI and
#   ID reliably. The item `error_map` of the [rerun notebook](rerun.ipynb) shows how far its values are off.
# - The paper's directions for further research are taken up in [Open questions](../open_questions.ipynb).
#
# Three remarks are our own, on cases that the paper does not claim. Its formulas for DI and ID need an even
# $M$, while `pattern` takes any. Its mean wait for customers who all come at once,
# $(M - s)(M - s + 1) / (2 s \mu M)$, needs $s \le M$. And shortest first gives the longest wait at the second
# stage in Figure 5, but not if that stage is fast.

# %% tags=["remove-cell"]
assert sequences.loc[(40, 0.25), "second_wait"].idxmax() != "I" == orders["second_wait"].idxmax()
enter("Section 3", formulas.one_server(), show=False)
enter("Section 4", formulas.instantaneous_servers(), show=False)
for number in (1, 2, 3):
    enter(f"Table {number}", formulas.table(number), show=False)
enter("Section 6", [*formulas.general_fluid(), *formulas.cases_1_and_2(), *formulas.case_3()], show=False)
enter("Section 6", formulas.orderings(threshold["recursion"].tolist()), show=False)
enter("Section 7.2", formulas.boarding_makespan(), show=False)
enter("Section 7.2", claims.trade_off(by_gaps, by_service, others["deterministic gaps"]), show=False)

# %% [markdown]
# ### The score
#
# Every claim and every printed formula is a row of the ledger `figures/finite_arrivals/claims.csv`, with the
# range over which we tested it. A *match* is one that holds. Tables 1-3 only define the patterns, so they are
# *inputs* and no matches.

# %% tags=["decision", "hide-input"]
ledger.close()

# %% [markdown]
# Most rows that differ stand above, with their reasons. This list has them all.

# %% tags=["hide-cell"]
ledger.explain()

# %% [markdown]
# ## References

# %% tags=["hide-input"]
workbook.cite("wang")
