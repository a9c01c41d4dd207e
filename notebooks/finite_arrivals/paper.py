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
# # Finite, heterogeneous arrivals: the paper's tables, figures and claims
#
# R. Wang, O. Jouini and S. Benjaafar, *Service systems with finite and heterogeneous customer arrivals*
# (manuscript).
#
# Exactly $M$ customers come, the first at time 0. Each has their own law for the gap since the last arrival,
# with mean $1/\lambda_m$, and an exponential service time of rate $\mu_m$. The paper follows the number of
# others that each arrival finds. Does it matter whether the rush comes early or late?
#
# We recompute Tables 1-3 and Figures 1-6. The paper states its results in words, so the ledger holds claims:
# each is tested over the range that its note gives, and one that fails gets a counter-example. Where the
# wording is loose, the claim says how we read it. The figures' own numbers are not printed, and the text does
# not give their axes' ranges, so those are ours. The mean service time is the unit, and *load* is
# $\lambda / (s \mu)$ on $s$ servers.

# %% tags=["parameters"]
full: bool = False  # test the claims at 241 loads, not 61, and the search on 100 small cases, not 20

# %%
import claims
import experiments
import formulas
import literal
import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pandas as pd
import sympy as sp
from experiments import NAMES, SIZES, UNEVEN, Setting, draw, laws, make_queue

from qlib import finite_arrivals, workbook
from qlib.distributions import Deterministic, Exponential, fit_phase_type
from qlib.finite_arrivals import FiniteQueue, pattern, simulate, solve, symbolic

workbook.setup()
report = workbook.Report("finite_arrivals")
ledger = workbook.Ledger(report)


def enter(item, tested):
    """Record claims in the ledger, and show them."""
    rows = [(claim, bool(holds), note) for claim, holds, note in tested]
    for claim, holds, note in rows:
        ledger.record(item, claim, holds, note=note)
    return pd.DataFrame(rows, columns=["claim", "holds", "note"]).set_index("claim")


# %% [markdown]
# ## Sections 3 and 4: the chain
#
# For fixed gaps the paper gives partial fractions, which divide by differences of rates. They are right: at
# 100 digits they agree with our chain. In ordinary floating point they fall apart as $M$ grows, and they are
# undefined for equal rates. Here the gaps are 1, and the services decrease as in Table 2.

# %%
rows = {}
for size in (10, 20, 50):
    rates, ones = (1 / pattern("decreasing", size)).tolist(), [1] * (size - 1)
    ours = solve(FiniteQueue(Deterministic(1), laws("D", size))).mean_wait
    rows[size] = {
        "our mean wait": ours,
        "floats within 0.1%": abs(literal.fixed_gaps(ones, rates) / ours - 1) < 1e-3,
    }
with mpmath.workdps(100):
    precise = literal.fixed_gaps(
        [1] * 19, [mpmath.mpf(21) / (2 * rank) for rank in range(20, 0, -1)], mpmath.exp
    )
agree = abs(precise / rows[20]["our mean wait"] - 1) < 1e-12
ledger.record("Section 3", "the partial fractions for fixed gaps, at 100 digits", agree, note="At M = 20.")
pd.DataFrame.from_dict(rows, orient="index").rename_axis("M").round(6)

# %% [markdown]
# Equation (4), for exponential gaps, is stable, and we agree with it. The formula for a single batch on
# several servers needs $s \le M$.

# %%
by_terms = literal.exponential_gaps(1 / pattern("increasing", 39), 1 / pattern("decreasing", 40))
agree = abs(by_terms / solve(FiniteQueue(laws("I", 39), laws("D", 40))).mean_wait - 1) < 1e-12
ledger.record("Section 3", "equations (1), (3) and (4) term by term", agree, note="At M = 40.")
enter("Section 4", formulas.instantaneous_servers())

# %% [markdown]
# ## Table 1: five patterns of gaps
#
# Constant (C), decreasing (D), increasing (I), and the two that turn (DI and ID) all have the same average
# gap. Here they are for $M = 10$ and $\lambda = 1$. The printed index ranges need an even $M$; `pattern`
# extends their rule to any size.


# %%
def patterns(number, customers, keys):
    """Show the means of Table `number`, and check its formulas."""
    table = pd.DataFrame({key: pattern(NAMES[key], len(customers)) for key in keys}, customers)
    report.table(f"table_{number}", table.T.rename_axis(index="pattern", columns="m"))
    enter(f"Table {number}", formulas.table(number))


patterns(1, range(2, 11), NAMES)

# %% [markdown]
# ## Figure 1: the mean wait
#
# The gaps are exponential, and there is one server.

# %%
loads = np.geomspace(0.05, 20, 241 if full else 61)
gaps = experiments.bed(SIZES, loads, workbook.map_instances)
waits = gaps["mean_wait"].query("M in (10, 20, 40, 100) and 0.1 <= load <= 5")

figure, axes = plt.subplots(2, 2, figsize=(9, 7.5))
for ax, size in zip(axes.flat, (10, 20, 40, 100), strict=True):
    draw(ax, waits.loc[size])
    ax.set(xscale="log", yscale="log", title=f"$M$ = {size}")
    ax.set(xlabel=r"arrival rate $\lambda$ (per mean service)", ylabel="mean wait (mean services)")
    ax.set_xticks([0.1, 0.2, 0.5, 1, 2, 5], ["0.1", "0.2", "0.5", "1", "2", "5"])
axes[0, 0].legend()
report.figure(
    "figure_1", figure, waits, "Constant gaps wait least at low load, and decreasing gaps at high load."
)

# %% [markdown]
# The rankings hold. Two remarks need a condition: the patterns draw together only beyond a peak, and C stays
# best for longer as $M$ grows only from $M = 10$ on.

# %%
rush = experiments.bed(SIZES, [1e6])
loses = {
    measure: pd.Series({size: experiments.constant_loses(size, measure) for size in SIZES})
    for measure in ("mean_wait", "wait_variance")
}
enter("Section 5.1", claims.mean_wait(gaps, rush, loses["mean_wait"]))

# %% [markdown]
# The paper reports similar results for other laws of the gaps, and for several servers. With three servers
# and a light load, D loses to I.

# %%
others = {
    f"{name} gaps": experiments.bed([40], loads, family=name) for name in list(experiments.FAMILIES)[1:]
}
others["3 servers"] = experiments.bed([40], loads, servers=3)
enter("Section 5.1", claims.other_models(others))

# %% [markdown]
# The variance is that of the wait of a customer picked at random.

# %%
enter("Section 5.1", claims.variance(gaps, loses["wait_variance"]))

# %% [markdown]
# ## Figure 2: makespan and arrival time
#
# At $M = 40$. The paper overlays the mean wait on both panels; we give it a third. DI and ID have the same
# mean arrival time, so their lines coincide.

# %%
at_40 = experiments.bed([40], np.linspace(0.6, 3, 49)).loc[40]
panels = {"makespan": "(a) makespan", "arrival_time": "(b) mean arrival time", "mean_wait": "mean wait"}
figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.6))
for ax, (measure, title) in zip(axes, panels.items(), strict=True):
    draw(ax, at_40[measure])
    ax.set(xlabel=r"arrival rate $\lambda$ (per mean service)", ylabel="time (mean services)", title=title)
axes[0].legend()
report.figure(
    "figure_2", figure, at_40[list(panels)], "An early rush (I) ends soonest; a late one (D) ends last."
)

# %%
enter("Section 5.1", claims.makespan(gaps, rush))

# %% [markdown]
# ## Table 2: five patterns of service times
#
# Now the gaps all have the same mean, and the services vary. The claims that fail do so only for $M \le 10$.

# %%
patterns(2, range(1, 11), NAMES)
services = experiments.bed(SIZES, loads, workbook.map_instances, varied="service")
enter("Section 5.2", claims.service(services))

# %% [markdown]
# ## Figure 3: capacity
#
# At $M = 100$: which service rate gives each pattern the mean wait that constant gaps have at $\mu = 1$?

# %%
rates = pd.DataFrame(
    index=pd.Index(np.geomspace(0.1, 5, 35), name="arrival rate"), columns=UNEVEN, dtype=float
)
for rate in rates.index:
    target = solve(make_queue("C", Setting(100, rate))).mean_wait
    for key in UNEVEN:
        queue = make_queue(key, Setting(100, rate))
        rates.loc[rate, key] = finite_arrivals.least_service_rate(queue, mean_wait=target)

figure, ax = plt.subplots()
draw(ax, rates.assign(C=1.0))
ax.set(
    xscale="log", xlabel=r"arrival rate $\lambda$ (per unit time)", ylabel=r"least rate $\mu$ (per unit time)"
)
ax.set_xticks([0.1, 0.2, 0.5, 1, 2, 5], ["0.1", "0.2", "0.5", "1", "2", "5"])
ax.legend()
report.figure(
    "figure_3", figure, rates, "Planning for constant gaps can buy far too little capacity, or too much."
)
enter("Section 5.3", claims.capacity(rates))

# %% [markdown]
# ## Figure 4: the fluid approximation
#
# Every duration becomes its mean. The area between the two curves, divided by $M$, is the fluid time in
# system $E^F(Y)$. The paper's figure is a sketch; ours has six customers with decreasing gaps.

# %%
fluid = solve(make_queue("D", Setting(6, 1.0)), "fluid")
curves = pd.DataFrame(
    {"A": fluid.arrival_times, "D": fluid.arrival_times + fluid.waiting + 1}, fluid.to_frame().index
)
figure, ax = plt.subplots()
above = ax.plot([*curves["A"], fluid.makespan], [*curves.index, 6], "o--", label="arrivals $A^F(t)$")
below = ax.plot([0, *curves["D"]], [0, *curves.index], "s--", label="departures $D^F(t)$")
outline = np.vstack([above[0].get_xydata(), below[0].get_xydata()[::-1]])
ax.fill(*outline.T, color="0.88", label=f"area = 6 × {fluid.time_in_system:.3f}")
ax.set(xlabel="time $t$ (mean services)", ylabel="customers so far")
ax.legend()
report.figure(
    "figure_4", figure, curves, "The fluid time in system is the area between arrivals and departures."
)
enter("Section 6", formulas.general_fluid())

# %% [markdown]
# ### Cases 1 and 2
#
# In Case 1 nobody waits, and in Case 2 the server never idles. sympy sums the trapezoids for any $M$. These
# are its five forms of $E^F(Y)$ in Case 2, for C, D, I, DI and ID.

# %%
sp.Matrix([symbolic.case_2(name).time_in_system for name in NAMES.values()])

# %%
enter("Section 6", formulas.cases_1_and_2())

# %% [markdown]
# ### Case 3
#
# In between, the recursion changes branch at a customer, so at a whole number: $k = \lfloor \lambda M / 2
# \rfloor$ for D, and $k = \lfloor \lambda M \rfloor$ for I below $\lambda = 1$. The rows are D and I; the
# columns are the makespan and $E^F(Y)$.

# %%
sp.Matrix([[sp.apart(form, symbolic.lam) for form in symbolic.case_3(NAMES[key])] for key in ("D", "I")])

# %% [markdown]
# Dropping the floor gives the printed forms. So those are exact where $\lambda M / 2$, or $\lambda M$, is
# whole, and slightly off elsewhere.

# %%
enter("Section 6", formulas.case_3())

# %% [markdown]
# ### The orderings and the threshold
#
# By the printed forms, D beats C above the root $\alpha^F(M)$ in $(1, 2)$ of

# %%
sp.Eq(symbolic.threshold_equation(), 0)

# %% [markdown]
# That root rises with $M$. The crossing of the recursion itself stays close to it, but zigzags.

# %%
alpha = pd.DataFrame(index=pd.RangeIndex(3, 13, name="M"))
for name, general in (("printed forms", False), ("recursion", True)):
    alpha[name] = [float(symbolic.threshold(size, general)) for size in alpha.index]
report.table("threshold", alpha, digits=4)
print(f"limit as M grows: {float(symbolic.threshold()):.6f}")
enter("Section 6", formulas.orderings(alpha["recursion"].tolist()))

# %% [markdown]
# How much of this carries over to the exact model? The extremes do, at high load. The ranks between them do
# not: in Case 2 the fluid model cannot tell DI from ID, while the exact model can.

# %%
enter("Section 6", claims.fluid(experiments.bed(SIZES, loads, method="fluid"), gaps))

# %% [markdown]
# ## Table 3 and Figure 5: the order of jobs
#
# Jobs pass two stages. Their order sets the mean times at stage 1, which are the gaps of stage 2.

# %%
patterns(3, range(1, 11), UNEVEN)

# %% [markdown]
# With $M = 100$, $\varepsilon = 1$ and $\mu = 0.5$, an order costs its mean wait at stage 1 plus $w_2$ times
# that at stage 2. The stars are ours: the orders that a heuristic search finds.

# %%
orders = experiments.sequences(100, 0.5)
weights = pd.Index(np.linspace(0, 4, 9), name="w2")
costs = pd.DataFrame(
    orders["first_wait"].to_numpy() + np.outer(weights, orders["second_wait"]), weights, UNEVEN
)
jobs = laws("I", 100), Exponential(2)
found = {
    w2: finite_arrivals.best_order(*jobs, second_cost=w2, evaluations=5000)
    for w2 in (1.0, 1.5, 2.0, 3.0, 4.0)
}
costs["search"] = pd.Series({w2: result.cost for w2, result in found.items()})

figure, ax = plt.subplots()
draw(ax, costs)
ax.plot(costs["search"], "k*", markersize=9, label="heuristic search")
ax.set(xlabel="delay cost at stage 2, $w_2$ ($w_1$ = 1)", ylabel="mean delay cost per job")
ax.legend()
report.figure("figure_5", figure, costs, "Shortest first (I) is best only while delay at stage 2 is cheap.")
report.table("orders", orders, digits=2)

# %% [markdown]
# In the next table the load is that of stage 2, $1 / \mu$. We leave the remark on NP-hardness, which the
# paper cites from the literature, untested.

# %%
points = [(size, load) for size in (10, 40, 100) for load in (0.25, 0.5, 1.0, 2.0, 4.0)]
lines = pd.DataFrame([experiments.sequences(size, 1 / load).unstack() for size, load in points])
enter(
    "Section 7.1", claims.sequencing(lines.set_axis(pd.MultiIndex.from_tuples(points, names=["M", "load"])))
)

# %% [markdown]
# ## Figure 6: boarding zones
#
# 120 passengers board in $K$ equal zones, with $\lambda = 0.1$ and $\mu = 1$.

# %%
divisors = [count for count in range(1, 121) if 120 % count == 0]
zones = finite_arrivals.best_zones(120, 10, Exponential(1), zones=divisors).to_frame().drop(columns="cost")
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4))
for ax, measure in zip(axes, zones, strict=True):
    ax.plot(zones[measure], "o-")
    ax.set(xlabel="zones $K$", ylabel=f"{measure.replace('_', ' ')} (mean services)")
report.figure(
    "figure_6", figure, zones, "A few zones remove most of the wait; each one lengthens the boarding."
)

# %% [markdown]
# The paper stops short of a best $K$. Here it is among all $K$ up to 120, for several prices of the mean
# wait.

# %%
plans = {
    cost: finite_arrivals.best_zones(120, 10, Exponential(1), wait_cost=cost)
    for cost in (0.1, 1, 3, 10, 30, 100)
}
best = pd.DataFrame([(plan.zones, plan.mean_wait, plan.makespan) for plan in plans.values()], list(plans))
best = best.set_axis(["zones", "mean_wait", "makespan"], axis=1).rename_axis(
    "cost of wait / cost of makespan"
)
report.table("best_zones", best, digits=2)
enter("Section 7.2", [*formulas.boarding_makespan(), *claims.boarding(zones, best["zones"])])

# %% [markdown]
# The section closes with two general remarks: on waiting against makespan, and on appointments, which are
# fixed gaps.

# %%
enter("Section 7.2", claims.trade_off(gaps, services, others["deterministic gaps"]))

# %% [markdown]
# ## Beyond the paper
#
# ### Service that is not exponential
#
# One server takes any phase-type service. With 40 customers, ID gaps and I services, the wait grows with the
# squared coefficient of variation (SCV) of the service. The fluid model does not see it.

# %%
rows = {}
for scv in (0.1, 0.25, 0.5, 1, 2, 4):
    queue = FiniteQueue(laws("ID", 39), [fit_phase_type(mean, scv) for mean in pattern("increasing", 40)])
    check = simulate(queue, seed=1)
    rows[scv] = (
        solve(queue).mean_wait,
        check.mean_wait,
        check.half_width["mean_wait"],
        solve(queue, "fluid").mean_wait,
    )
table = pd.DataFrame.from_dict(rows, "index", columns=["exact", "simulated", "± 95%", "fluid"])
report.table("phase_type", table.rename_axis("service SCV"))

# %% [markdown]
# ### Pooling
#
# Four servers share one line, or the 100 customers are dealt in turn to four lines. Pooling always pays here,
# but by less when the load is high or the rush comes early: then all four lines are long anyway.

# %%
ratios = pd.DataFrame(index=pd.Index(np.geomspace(0.5, 4, 19), name="load"))
for key in NAMES:
    results = [
        finite_arrivals.compare_pooling(make_queue(key, Setting(100, load, servers=4)))
        for load in ratios.index
    ]
    ratios[key] = [result.separate_wait / result.pooled_wait for result in results]
figure, ax = plt.subplots()
draw(ax, ratios)
ax.set(xlabel=r"load $\lambda / (s \mu)$", ylabel="mean wait, separate / pooled")
ax.legend()
report.figure("pooling", figure, ratios, "Ours: pooling gains most at light load with even arrivals.")

# %% [markdown]
# ### A better order of jobs
#
# In Figure 5's setting the search saves up to 6% on the best of the four patterns. Its orders are lopsided
# domes, whose peak moves forward as $w_2$ grows.

# %%
shapes = pd.DataFrame(
    {f"w2 = {w2:g}": [jobs[0][job].mean for job in found[w2].order] for w2 in (1.5, 2.0, 4.0)}
)
shapes.index = pd.RangeIndex(1, 101, name="position")
figure, ax = plt.subplots()
for (label, column), marker in zip(shapes.items(), "os^", strict=True):
    ax.plot(column, marker, markersize=3, label=label)
ax.set(xlabel="position in the order", ylabel="mean time at stage 1 (average jobs)")
ax.legend()
report.figure("searched_orders", figure, shapes, "Ours: the heuristic's orders rise, then fall.")
(100 * (1 - costs["search"] / costs[UNEVEN].min(axis=1))).dropna().round(1).abs().to_frame("saving (%)").T

# %% [markdown]
# It is a heuristic, with no guarantee. On small random cases brute force can check it.

# %%
cases = [(size, seed) for size in (4, 5, 6, 7) for seed in range(25 if full else 5)]
misses = pd.Series(
    workbook.map_instances(experiments.against_brute_force, cases), [size for size, _ in cases]
)
summary = misses.groupby(level=0).agg(cases="size", optimal=lambda miss: int((miss == 0).sum()), worst="max")
report.table("heuristic", summary.rename(columns={"worst": "worst miss (%)"}).rename_axis("jobs"))

# %% [markdown]
# ## Verdict

# %% tags=["decision"]
ledger.close()

# %% [markdown]
# The main findings hold: a late rush waits less, an early one ends sooner, and the pattern matters. These are
# the claims that fail or need a condition.

# %%
ledger.differences()
