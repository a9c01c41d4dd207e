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
# # Priority queues: the paper's tables and figures
#
# A. Al Hanbali, E. M. Alvarez and M. C. van der Heijden (2015), on approximating the waiting-time
# distribution in the M/PH/c priority queue.
#
# Customers of $K$ classes arrive as Poisson streams at $c$ servers, and share one law of service. A free
# server takes the highest class present, and never interrupts a service. The paper approximates two moments
# of $CW_k$, the wait of a class-$k$ customer who has to wait, by its methods AVA1 and AVA2, and compares them
# with Williams' older method. How good are they?
#
# The paper measures errors against simulation. We measure them against the exact solution, which counts the
# servers in each phase of service. (That is no new idea: Wagner, 1997, is related.)
#
# **The version that we read lacks the bodies of Tables 1-6.** So our test bed is a *reconstruction* from the
# running text, and the ledger marks those cells `unprinted`. Where a claim says "accurate" or "comparable",
# its row states our reading.

# %% tags=["parameters"]
full: bool = False  # run the paper's simulation on all 81 distinct two-class instances, not 3

# %%
import time
from functools import partial

import experiments
import kronecker
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from experiments import CASE_METHOD, INSTANCES, VARIANTS, Instance, case_study, moments, summary

from qlib import workbook
from qlib.distributions import Exponential, Gamma, fit_phase_type
from qlib.numerics import phase_counts
from qlib.priority import PriorityQueue, busy_period, formulas, solve, staff, symbolic

workbook.setup()
report = workbook.Report("priority")
ledger = workbook.Ledger(report)


def reproduce(number, table, digits=1):
    """Enter each number of a table in the ledger, and show the table."""
    for cell, value in table.select_dtypes("number").stack().items():
        ledger.record(f"Table {number}", ", ".join(cell), value)
    report.table(f"table_{number}", table, digits)


# %% [markdown]
# ## Sections 2-5: the formulas
#
# A class-$k$ customer waits a time $Z$ for those ahead, and for a busy period $B$ per higher arrival in that
# time. Differentiating that transform, (1), gives (2) and (3). Here $z_j$ and $b_j$ are $j$-th moments.

# %%
derived = symbolic.overtaking()
printed = formulas.with_overtaking((symbolic.z1, symbolic.z2), (symbolic.b1, symbolic.b2), symbolic.higher)
for number, ours, theirs in zip((2, 3), derived, printed, strict=True):
    ledger.record("Section 3.2", f"({number}) follows from (1)", sp.expand(ours - theirs) == 0)
summed_from_zero = symbolic.z1 + (symbolic.higher * symbolic.z1 + 1) * symbolic.b1
claim = "busy periods summed from i = 0 to N2 have the mean (2)"
ledger.record("Section 3.2", claim, sp.expand(summed_from_zero - derived[0]) == 0)
sp.Matrix([sp.collect(sp.expand(moment), [symbolic.z1, symbolic.z2], sp.factor) for moment in derived])

# %% [markdown]
# AVA2 mixes the M/D/c and M/M/c second moments with a weight $\alpha$. Asking that the mix agree with
# Pollaczek and Khinchine for one server gives (14), with $m_j = \mathbb{E}S^j / (\mathbb{E}S)^j$.

# %%
alpha, m2, m3 = symbolic.weight(), symbolic.m2, symbolic.m3
claim = "(14) makes (13) exact for one server"
ledger.record("Section 4.1", claim, sp.cancel(alpha - formulas.ava2_weight(symbolic.rho, m2, m3)) == 0)
ledger.record("Section 4.1", "alpha is 1 for exponential service", sp.cancel(alpha.subs({m2: 2, m3: 6})) == 1)
ledger.record("Section 4.1", "alpha is 0 for deterministic service", alpha.subs({m2: 1, m3: 1}) == 0)
alpha

# %% [markdown]
# Each method should be exact for one server, and for exponential service. These are its two moments less the
# classical ones, for any loads.

# %%
methods, cases = ("williams", "ava1", "ava2"), ("one server", "exponential")
residuals = pd.DataFrame({case: {name: symbolic.residuals(name, case) for name in methods} for case in cases})
for (name, case), pair in residuals.stack().items():
    ledger.record("Sections 2 and 4", f"{name} is exact: {case}", pair == (0, 0))
residuals

# %% [markdown]
# The rest we check with numbers: the M/D/c moments against their transform, and the busy period on the
# paper's $m^c$ states against ours on the counts.

# %%
closed, differentiated = (kronecker.deterministic_wait(6, 0.8, by) for by in (False, True))
ledger.record(
    "Section 4.1", "(16)-(17) are the moments of (15)", np.allclose(closed, differentiated, 1e-9, 0)
)
erlang = fit_phase_type(1, 0.25)
literal, counted = kronecker.busy_period(1.5, 3, erlang), busy_period(PriorityQueue([1.5], 3, erlang), "ava1")
ledger.record(
    "Section 4.2", "(21)-(22) are the moments of the passage", np.allclose(literal, counted, 1e-6, 0)
)
mass = kronecker.printed_start_mass(3, erlang)
ledger.record("Section 4.2", "the start vector, as a Kronecker sum, has total 1", np.isclose(mass, 1))
memoryless = PriorityQueue([7], 9, Exponential(1))
same = np.allclose(busy_period(memoryless, "ava1", scale_service=True), busy_period(memoryless), 1e-9, 0)
ledger.record("Section 5.1", "scaling changes nothing for exponential service", same)
ledger.record("Section 5.3", "phases of the mixed Erlang law with SCV 0.2", fit_phase_type(1, 0.2).phases)
print(f"M/D/6 at load 0.8: {np.round(closed, 6)} by (16)-(17), {np.round(differentiated, 6)} from (15)")
print(f"Busy period: {np.round(literal, 5)} on 64 states, {np.round(counted, 5)} on 20")

# %% [markdown]
# Section 3.2 takes the top class to wait as if it were alone. That is close, but the other classes do affect
# the phases of service that it finds.

# %%
alone, shared = (
    solve(PriorityQueue(rates, 3, erlang)).conditional_mean[0] for rates in ([0.24], [0.24, 2.16])
)
claim = "class 1 has the conditional wait of a queue fed by class 1 alone"
ledger.record("Section 3.2", claim, np.isclose(alone, shared, 1e-6, 0))
print(f"E[CW1] is {alone:.6f} alone, and {shared:.6f} beside a lower class")

# %% [markdown]
# ## Table 1: the test bed (a reconstruction)
#
# The values fit every count in the text. The mean service time only sets the unit of time, so 162 of the 648
# instances are distinct. Option 3 is tested on the extreme servers, loads, means and two-class shares.

# %%
reproduce(1, experiments.design())
record, copies = partial(ledger.record, "Section 6.1"), len(experiments.MEANS)
two_classes = [instance for instance in INSTANCES if len(instance.split) == 2]
record("instances in the reconstruction", copies * len(INSTANCES))
record("of which with two classes", copies * len(two_classes))
record("of which with three classes", copies * (len(INSTANCES) - len(two_classes)))

errors = pd.concat(workbook.map_instances(experiments.compare, INSTANCES), ignore_index=True)
errors["measure"] = "E[CW" + errors["class"].astype(str) + np.where(errors["moment"] == 2, "²]", "]")
claim = "Erlang's C formula is fairly accurate (within 5% on the reconstruction)"
ledger.record("Section 3.1", claim, errors["delay error"].abs().max() < 5)
print(f"Erlang's C is {errors['delay error'].min():.1f}% to {errors['delay error'].max():.1f}% too high")

# %% [markdown]
# The paper simulates runs of a million arrivals until its averages settle. We do that too, on a few instances
# of the reconstruction. It checks the exact solver, and shows how much noise the paper's own yardstick has.

# %%
chosen = (
    two_classes if full else [Instance(c, rho, 0.5, (0.5, 0.5)) for c, rho in ((3, 0.8), (6, 0.9), (9, 0.95))]
)
runs = pd.DataFrame(workbook.map_instances(experiments.until_converged, chosen))
runs.index = pd.MultiIndex.from_tuples([(*one[:3], one.split[0]) for one in chosen])
runs.index.names = ["servers", "load", "SCV", "top share"]
record("fewest runs until convergence", runs["runs"].min())
record("average runs until convergence", runs["runs"].mean())
report.table("simulation", runs, digits=2)

# %% [markdown]
# ## Table 2: scaling to three servers (reconstructed test bed)
#
# Option 1 finds the busy period $B_1$ with three faster servers. These are AVA1's errors in percent, with
# that scaling and without, for two classes and six servers.

# %%
six = [instance for instance in two_classes if instance.servers == 6]
waits = errors.query("servers == 6 and classes == 2 and `class` == 2 and method in ['AVA1', 'AVA1 unscaled']")
table_2 = summary(pd.concat([*map(experiments.busy_errors, six), waits]), "measure")
reproduce(2, table_2.rename_axis("measure (reconstruction)"))

record = partial(ledger.record, "Section 6.2.1")
scaled, unscaled = table_2["AVA1 avg %"], table_2["AVA1 unscaled avg %"]
record("instances with two classes and six servers", copies * len(six))
record("E[B1] stays accurate under scaling (average error below 2.5%)", scaled["E[B1]"] < 2.5)
record("E[B1²] is less accurate under scaling", scaled["E[B1²]"] > unscaled["E[B1²]"])
record("the errors in E[CW2] are comparable (within a point)", abs(scaled - unscaled)["E[CW2]"] < 1)
record("the errors in E[CW2²] are smallest under scaling", scaled["E[CW2²]"] < unscaled["E[CW2²]"])
nine = errors.query("servers == 9 and classes == 2 and method == 'AVA1' and measure == 'E[CW2]'")
record("E[CW2] stays accurate with more servers (average error below 2.5%)", nine["error"].mean() < 2.5)

# %% [markdown]
# The paper needs the scaling because it follows each server by name. With nine servers and four phases it
# runs out of memory. Counting servers per phase leaves 220 states.

# %%
sizes = pd.DataFrame({c: (4**c, 8e-9 * 16**c, phase_counts.size(c, 4)) for c in (3, 6, 9)}).T
sizes.columns = ["states by name", "GB per matrix", "states by count"]
record("the Kronecker matrices for nine servers are too large (over 100 GB)", sizes.iloc[-1, 1] > 100)
largest = Instance(9, 0.9, 0.25, (0.1, 0.9)).queue()
claim = "scaling is necessary for nine servers"
ledger.record("Section 8", claim, not np.isfinite(moments(solve(largest, "ava1"))).all())
report.table("states", sizes.astype({"states by name": int, "states by count": int}).rename_axis("servers"))


# %% tags=["nbval-ignore-output"]
def cpu_seconds(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


top = PriorityQueue([4.86], 6, erlang)
timings = {
    ("Section 6.2.1", "busy period, scaled"): cpu_seconds(busy_period, top, "ava1", scale_service=True),
    ("Section 6.2.1", "busy period, six servers unscaled"): cpu_seconds(busy_period, top, "ava1"),
    ("Section 6.2.2", "Williams, two classes"): cpu_seconds(solve, largest, "williams"),
    ("Section 8", "AVA1, two classes"): cpu_seconds(solve, largest, **VARIANTS["AVA1"]),
}
for (item, cell), seconds in timings.items():
    ledger.record(item, f"seconds: {cell}", seconds)
    print(f"{cell}: {1000 * seconds:.1f} ms")

# %% [markdown]
# ## Tables 3 and 4: the three methods (reconstructed test bed)
#
# Errors in percent: first in the mean, then in the second moment. From here on AVA1 and AVA2 use scaling, as
# in the paper.

# %%
main = errors.query("method in ['AVA1', 'AVA2', 'Williams']")
main = main.assign(**{"test bed (reconstruction)": main["classes"].astype(str) + " classes"})
for number, moment in ((3, 1), (4, 2)):
    reproduce(number, summary(main[main["moment"] == moment], ["test bed (reconstruction)", "measure"]))


# %% [markdown]
# Williams' method is far too low for the top class, and on average the best for the lowest.
# Now each claim of the text.


# %%
def average(condition="classes > 0", by=None):
    """Each method's average error where the condition holds."""
    rows = main.query(condition)
    return rows.pivot_table("error", by, "method") if by else rows.groupby("method")["error"].mean()


record, last = partial(ledger.record, "Section 6.2.2"), "`class` == classes"
record("AVA1 and AVA2 both outperform Williams", average().idxmax() == "Williams")
record(
    "Williams always underestimates class 1",
    (main.query("method == 'Williams' and `class` == 1")["signed"] < 0).all(),
)
record("Williams is the most accurate for E[CW3²]", average("measure == 'E[CW3²]'").idxmin() == "Williams")
record("AVA1 is the most accurate for class 1", average("`class` == 1").idxmin() == "AVA1")
rest, middle = average("`class` > 1"), average("1 < `class` < classes")
record(
    "for the other classes AVA1 is comparable to AVA2 (within a point) or better",
    rest["AVA1"] < rest["AVA2"] + 1,
)
record(
    "for the middle class AVA1 is much better than Williams (twice)", 2 * middle["AVA1"] < middle["Williams"]
)
record("AVA1 is most accurate when the top class is small", average(by="top share")["AVA1"].idxmin() == 0.1)
favourable = average(f"{last} and load == 0.95 and `top share` > 0.5 and servers == 3")
record(
    "Williams is best for the lowest class at high load, large top class, few servers",
    favourable.idxmin() == "Williams",
)
record("AVA2 gains accuracy as servers decrease", average(by="servers")["AVA2"].is_monotonic_increasing)
few = average("`class` > 1 and servers == 3")
record("with few servers AVA2 is at least as good as AVA1 below class 1", few["AVA2"] <= few["AVA1"])
light = average(f"{last} and load == 0.8 and moment == 1")
record("AVA2 is best for the lowest class's mean at low load", light.idxmin() == "AVA2")
record("its error there, in percent", light["AVA2"])
record("AVA1's error there, in percent", light["AVA1"])
record("all methods gain accuracy as the SCV nears 1", (average(by="scv").diff().iloc[1:] < 0).all(axis=None))
ledger.record("Section 8", "AVA1 is the most accurate overall", average().idxmin() == "AVA1")
report.table(
    "lowest_class", average(f"{last} and moment == 1", "load").rename_axis("load (reconstruction)"), 2
)

# %% [markdown]
# That is the average error in the lowest class's mean, by load. As the paper says, AVA2 is ahead at low load
# and Williams at high load. Next come the SCV of the wait itself, and the paper's summary of AVA1.

# %%
ava = main.query("method != 'Williams'")
ava = ava.assign(place=np.where(ava["class"] == ava["classes"], "lowest class", "other classes"))
spread = ava.pivot_table("wait SCV", "load", "place").assign(all=ava.groupby("load")["wait SCV"].mean())
record(
    "the wait's SCV, averaged over all classes, rises with the load", spread["all"].is_monotonic_increasing
)
record("the lowest class's SCV moves towards 1", (spread["lowest class"] - 1).abs().is_monotonic_decreasing)
record("the other classes' SCV stays constant (within 0.05)", np.ptp(spread["other classes"]) < 0.05)
ava1 = main.query("method == 'AVA1'")
worst_average = ava1.groupby(["classes", "measure"])["error"].mean().max()
ledger.record("Section 8", "AVA1's average error is below 2.5% for every measure", worst_average < 2.5)
ledger.record("Section 8", "AVA1's maximum error, in percent", ava1["error"].max())
print(f"AVA1 on the reconstruction: average {ava1['error'].mean():.1f}%, worst measure {worst_average:.1f}%")
print("maximum by load:", ava1.groupby("load")["error"].max().round(1).to_dict())
spread.round(2)

# %% [markdown]
# ## Table 5: interpolating the middle class (reconstructed test bed)

# %%
second = errors.query("classes == 3 and `class` == 2 and method not in ['Williams', 'AVA1 unscaled']")
table_5 = summary(second, "method", "measure")
reproduce(5, table_5.rename_axis("method (reconstruction)"))
loss = table_5.loc[["AVA1 interpolated", "AVA2 interpolated"]] - table_5.loc[["AVA1", "AVA2"]].to_numpy()
claim = "interpolation is of similar quality for E[CW2] (within a point)"
ledger.record("Section 6.3.1", claim, (loss["E[CW2] avg %"].abs() < 1).all())
ledger.record(
    "Section 6.3.1", "and clearly worse for E[CW2²] (by over a point)", (loss["E[CW2²] avg %"] > 1).all()
)

# %% [markdown]
# ## Figure 1: the moments against the service SCV
#
# The paper does not say in its text which instance it draws. We take one of the reconstruction: three
# servers, load 0.8, and 10% in the top class.

# %%
scvs = [0.1, 0.2, *experiments.SUPPORT[:3], 0.75, 1]
queues = [Instance(3, 0.8, scv, (0.1, 0.9)).queue() for scv in scvs]
curves = {
    name: np.array([moments(solve(queue, method)) for queue in queues])
    for name, method in (("exact", "exact"), ("AVA1", "ava1"))
}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4))
numbers = pd.DataFrame(index=pd.Index(scvs, name="SCV"))
for order, (ax, label) in enumerate(
    zip(axes, ("E[CW₂] (mean services)", "E[CW₂²] (mean services²)"), strict=True)
):
    for name, style in (("exact", "-"), ("AVA1", "--x")):
        numbers[f"{name}, moment {order + 1}"] = curves[name][:, 1, order]
        ax.plot(scvs, curves[name][:, 1, order], style, label=name)
    ax.set(xlabel="SCV of the service time", ylabel=label)
    ax.legend()
caption = (
    "Figure 1, for an instance of the reconstruction: both moments are nearly linear in the service SCV."
)
report.figure("figure_1", figure, numbers, caption)

straight = all(np.corrcoef(scvs, column)[0, 1] > 0.99 for column in curves["AVA1"].reshape(len(scvs), -1).T)
ledger.record("Figure 1", "the moments are more or less linear in the SCV (correlation above 0.99)", straight)
ledger.record(
    "Section 5.3", "the moments increase with the SCV", (np.diff(curves["exact"], axis=0) > 0).all()
)

# %% [markdown]
# So option 3 draws a line through a few support points and extends it to low SCVs. Here are its errors in
# percent on the reconstruction. At SCV 0, and at SCV 0.1 with nine servers, the yardstick is simulation.

# %%
low = workbook.map_instances(experiments.extrapolation_errors, experiments.LOW_VARIABILITY)
low = pd.concat(low, ignore_index=True)
report.table("extrapolation", summary(low, "support SCVs", "SCV"), digits=1)

record = partial(ledger.record, "Section 6.3.2")
by_strategy = low.groupby("support SCVs")["error"].mean()
record("strategies", len(by_strategy))
record("starred instances in the reconstruction", np.prod([len(x) for x in experiments.STARRED.values()]))
record("the lowest support points are the most accurate", by_strategy.idxmin() == "0.25, 0.33")
record("more support points do not always help", by_strategy["0.25, 0.33, 0.5, 1"] > by_strategy.min())
best = low[low["support SCVs"] == by_strategy.idxmin()]
for cell, rows in (("SCV 0", best.query("SCV == 'SCV 0'")), ("SCV above 0", best.query("SCV != 'SCV 0'"))):
    worst = rows.loc[rows["error"].idxmax()]
    record(f"maximum error of the best strategy at {cell}, in percent", worst["error"], worst["noise"])

# %% [markdown]
# ## Table 6: the case study
#
# Four engineers repair printers at load 0.93. A repair takes 2.3662 hours on average, with SCV 0.2161.
# Premium customers, 15% of all, should wait under 3 hours in 99.9% of cases, and the others under 3.5 hours
# on average. With probability $p$ another customer is upgraded to premium.
#
# "Paper" is AVA1 with options 1 and 3 and the gamma fit. "Exact" takes a mixed Erlang law with that mean and
# SCV, since the paper gives no more than these.

# %%
rows = {}
for servers, p in ((4, 0), (4, 1), (5, 0), (5, 1)):
    for name, options in (("paper", CASE_METHOD), ("exact", {})):
        result = solve(case_study(servers, p), **options)
        rows[f"c = {servers}", f"p = {p}", name] = 100 * result.wait_cdf(3)[0], result.mean_wait[1]
table_6 = pd.DataFrame(rows, ["P(W1 ≤ 3 h) %", "E[W2] h"]).T.rename_axis(["servers", "upgrade", "method"])
reproduce(6, table_6, digits=4)

# %% [markdown]
# Now the search over $c$ and $p$.

# %%
targets = {"wait": [3, None], "service_level": 0.999, "mean_wait": [None, 3.5]}
decisions = {"paper": staff(case_study(), **targets, **CASE_METHOD), "exact": staff(case_study(), **targets)}
on_time, standard = table_6.loc["c = 4", "p = 0", "paper"]
ledger.record("Section 7.1", "premium customers who wait at most 3 h, in percent", on_time)
ledger.record("Section 7.1", "mean wait of class 2, in hours", standard)
record = partial(ledger.record, "Section 7.2")
record("engineers needed", decisions["paper"].servers)
record(
    "four engineers miss the class 2 target even at p = 1",
    table_6.loc["c = 4", "p = 1", "paper"].iloc[1] > 3.5,
)
for name, queue in decisions.items():
    print(f"{name}: {queue.servers} engineers, p = {queue.upgrade_probability:g}")

# %% [markdown]
# ## Figure 2: upgrading
#
# The case study with four engineers and SCV 0.2.

# %%
grid = pd.Index(np.linspace(0, 1, 21), name="p")
upgrading = {}
for name, options in (("exact", {}), ("AVA1", VARIANTS["AVA1"])):
    results = [solve(case_study(4, p, scv=0.2), **options) for p in grid]
    upgrading["mean", name] = pd.DataFrame([result.mean_wait for result in results], grid, [1, 2])
    upgrading["90th percentile", name] = pd.DataFrame(
        [one.wait_quantile(0.9) for one in results], grid, [1, 2]
    )
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6))
for (measure, name), table in upgrading.items():
    ax = axes[int(measure != "mean")]
    for k, marker in ((1, "o"), (2, "s")):
        style = {"linestyle": "-" if name == "exact" else "--", "marker": marker, "markevery": 4}
        ax.plot(grid, table[k], color=f"C{k - 1}", label=f"class {k}, {name}", **style)
    ax.set(xlabel="upgrade probability p", ylabel=f"{measure} of the wait (hours)")
    ax.legend(loc="center left", handlelength=3.5)
caption = "Figure 2: upgrading gains class 2 little and costs class 1 much."
report.figure("figure_2", figure, pd.concat(upgrading, axis=1), caption)

# %%
means, percentile = upgrading["mean", "AVA1"], upgrading["90th percentile", "AVA1"][2]
change = means.iloc[-1] / means.iloc[0]
ledger.record("Figure 2", "E[W2] decreases slightly with p (by under 20%)", 0.8 < change[2] < 1)
ledger.record("Figure 2", "E[W1] explodes for large p (over fivefold)", change[1] > 5)
ledger.record(
    "Figure 2", "the 90th percentile of class 2 initially increases", percentile.iloc[1] > percentile.iloc[0]
)
record("upgrading has its strong impact on the low-priority class", abs(change - 1).idxmax() == 2)
overall = pd.DataFrame({name: upgrading["mean", name] @ [0.15, 0.85] for name in ("exact", "AVA1")})
overall.iloc[::4].round(3).T

# %% [markdown]
# That is the mean wait over all customers, in hours. Reordering a queue cannot change it, and the exact row
# is constant. AVA1's row sags, so it promises class 2 more from upgrading than it gets.
#
# ## Beyond the paper: where the approximations mislead
#
# The test bed stops below SCV 1. On the left we go on, with balanced hyperexponential service, six servers at
# load 0.9, and 10% in the top class. On the right is the tail that the case study's target is about.

# %%
scvs = pd.Index([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4], name="SCV")
queues = [Instance(6, 0.9, scv, (0.1, 0.9)).queue(fit_phase_type(1, scv)) for scv in scvs]
names = {"exact": "exact", "ava1": "AVA1", "ava2": "AVA2", "williams": "Williams"}
solved = {name: np.array([moments(solve(queue, key))[0] for queue in queues]) for key, name in names.items()}
ratios = pd.DataFrame({name: values[:, 1] / solved["exact"][:, 1] for name, values in solved.items()}, scvs)

hours, exact = pd.Index(np.linspace(0, 4, 41), name="hours"), solve(case_study())
mean, square = moments(exact)[0]
tails = pd.DataFrame({"exact": 1 - exact.wait_cdf(hours)[0]}, hours)
tails["gamma, exact moments"] = exact.delay_probability * Gamma(mean, square / mean**2 - 1).survival(hours)
tails["paper"] = 1 - solve(case_study(), **CASE_METHOD).wait_cdf(hours)[0]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6))
ratios.plot(
    ax=left, style=["-", "--o", "--s", "--^"], ylabel="E[CW₁²] / exact", xlabel="SCV of the service time"
)
tails.plot(
    ax=right, style=["-", "--o", "--s"], markevery=5, logy=True, xlabel="t (hours)", ylabel="P(W₁ > t)"
)
right.lines[1].set_markevery((2, 5))  # the two gamma curves all but coincide
caption = (
    "Ours: above SCV 1 the methods overstate the top class's wait, and the gamma fit overstates its tail."
)
report.figure(
    "beyond", figure, pd.concat({"ratio": ratios.stack(), "tail": tails.stack()}).to_frame("value"), caption
)

# %%
gamma_miss = (tails["gamma, exact moments"] - tails["exact"]).abs().max()
ledger.record(
    "Section 3.1", "the gamma fit is fairly accurate (within 0.05, case study class 1)", gamma_miss < 0.05
)
variable = PriorityQueue([5.4], 6, fit_phase_type(1, 2))
high = solve(variable, "ava2").conditional_mean / solve(variable).conditional_mean
ledger.record(
    "Section 4.1", "(12) is accurate at SCV 2 (within 5%, six servers, load 0.9)", abs(high[0] - 1) < 0.05
)
late = 100 - table_6.xs("p = 0", level="upgrade").iloc[:, 0].unstack()
print("Too high at SCV 4, in percent:", (100 * ratios.loc[4].iloc[1:] - 100).round().to_dict())
print("P(W1 > 3 h), paper / exact:", (late["paper"] / late["exact"]).round(1).to_dict())
print(f"The gamma fit misses no probability by more than {gamma_miss:.3f}.")

# %% [markdown]
# The gamma law is close in the body but not in the tail, even with exact moments. Here it errs on the safe
# side, and the decision stands.
#
# ## Verdict

# %% tags=["decision"]
ledger.close()

# %% [markdown]
# The formulas hold, the case study is reproduced, and AVA1 is the best of the three methods. Our errors
# on the reconstruction are somewhat above the printed ones, and well above them for extrapolation to low
# SCVs. These are the reasons for the rows that differ.

# %%
ledger.differences()
