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
# # Time-varying queues: the paper's tables and figures
#
# S. Creemers, M. Defraeye and I. Van Nieuwenhuyse, *G-RAND: a phase-type approximation for the nonstationary
# $G(t)/G(t)/s(t)+G(t)$ queue* (manuscript).
#
# Arrivals and staffing change over the day, waiting customers may give up, and a server whose shift ends
# finishes the customer in hand. G-RAND replaces each law by a phase-type one, and lets arrivals, service and
# abandonment take turns in steps of length $\Delta$. How accurate is that, and at what cost?
#
# We recompute Tables 1-9 and Figures 1 and 4-9; Figures 2 and 3 are sketches of the notation. The paper
# measures errors against a million simulated days. We use the exact answer wherever service is phase-type.
#
# **The default run takes 9 of the 162 instances**, in which every two levels of variability, service rate,
# capacity and load meet once. `qlib run time_varying/paper --full` takes them all, in about 25 minutes of
# processor time; its tables are in `figures/full/time_varying`. Only those can be held against the paper's
# minima, averages and maxima.

# %% tags=["parameters"]
full: bool = False  # all 162 instances, and simulated references four times as long

# %%
from functools import partial

import experiments
import layouts
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from experiments import KAPPAS, MINUTES, SCVS, STEPS, Instance, make_queue
from stationary import stationary

from qlib import workbook
from qlib.distributions import Deterministic, Exponential, Lognormal, fit_phase_type
from qlib.time_varying import TimeVaryingQueue, counts, grand, head_of_line, simulate, solve, symbolic

workbook.setup()
report = workbook.Report("time_varying")
ledger = workbook.Ledger(report, layouts.printed(full))

# %% [markdown]
# ## Figure 1: a day at an emergency department
#
# The paper's Belgian data are not available. This is the same kind of profile **from another hospital**, in
# Des Moines, Iowa: A. Choudhury and E. Urena (2020), Dryad, doi:10.5061/dryad.q57d4g4.

# %%
profile = pd.read_csv("emergency_profile.csv", comment="#", index_col="hour")
figure, ax = plt.subplots(figsize=(7, 3))
ax.stairs(profile["arrivals"], 60 * np.arange(25), baseline=None, linewidth=1.6)
ax.set(ylabel="mean arrivals per hour", xlim=(0, 1440), ylim=(0, None))
workbook.clock_axis(ax)
caption = (
    "Hourly arrivals in Des Moines (Choudhury and Urena, 2020), in place of the paper's Belgian hospital."
)
report.figure("figure_1", figure, profile, caption)

# %% [markdown]
# ## Figure 4: the fits
#
# A law is fitted by its mean $\mu$ and its squared coefficient of variation $C^2$.

# %%
titles = {1: "C² = 1: exponential", 2: "C² = 2: Coxian, κ = 0.5", 0.4: "C² = 0.4: hypoexponential"}
fits = {title: fit_phase_type(1, scv, "creemers") for scv, title in titles.items()}
report.figure("figure_4", *layouts.phase_diagrams(fits), "The three phase-type fits, each with mean 1.")

# %% [markdown]
# sympy solves the moment equations. We subtract the printed solutions from its own.

# %%
mu, c2, kappa, z = symbolic.mu, symbolic.scv, symbolic.kappa, symbolic.phases
coxian, series, root = symbolic.coxian_fit(), symbolic.hypoexponential_fit(), sp.sqrt((z - 1) * (z * c2 - 1))
equations = {
    "(5)": (coxian[symbolic.rate_2], 2 * (kappa - 1) / (mu * (2 * kappa - 1 - c2))),
    "(6)": (coxian[symbolic.beta], 2 * (kappa - 1) ** 2 / (1 + c2 - 2 * kappa)),
    "(10)": (series[symbolic.rate_1], (z - 1 - root) / (mu * (1 - c2))),
    "(11)": (series[symbolic.rate_2], (1 + root) / (mu * (1 - z * c2 + c2))),
}
for name, (derived, as_printed) in equations.items():
    difference = sp.expand(sp.numer(sp.together(derived - as_printed)))
    ledger.record("Section 3.2", f"{name} equals the derived formula", difference == 0)
    print(f"{name}: derived - printed = {difference}")

# %% [markdown]
# ## Who has waited longest?
#
# G-RAND counts the waiting customers per patience phase, and so forgets their order. Equation (18) guesses
# the phase of the one in front, and (20) repeats that guess for several. As printed, (20) draws with
# replacement; we draw without.

# %%
vectors = counts.counts(2, 2).vectors.tolist()
first, second = head_of_line.paper_rule(2, fit_phase_type(1, 0.5))[vectors.index([1, 1])]
print(f"one customer in each of two equal phases: (20) takes both with probability {2 * first * second:g}")
claim = "by (20), taking both of two waiting customers has probability 1"
ledger.record("Section 3.5", claim, bool(np.isclose(2 * first * second, 1)))

# %% [markdown]
# The guess itself is an approximation, which no step removes. A stationary M/M/3+G queue shows it, since its
# mean queue has a closed form. We extrapolate G-RAND to $\Delta = 0$. Our *equilibrium rule* uses the same
# states and is right here, and so is the exact method, which also takes laws that have no phases.

# %%
patiences = {f"fit with C² = {scv:g}": fit_phase_type(20, scv, "creemers") for scv in (0.5, 2)}
steady = {}
for label, patience in (
    patiences | {"lognormal, C² = 2": Lognormal(20, 2), "fixed": Deterministic(20)}
).items():
    queue = TimeVaryingQueue(600, 0.35, 3, Exponential(10), patience)
    steady[label] = {"closed form": stationary(0.35, 3, 10, patience).mean_queue}
    steady[label]["exact method"] = solve(queue, 600, tolerance=1e-4).mean_queue[0]
    for rule in head_of_line.RULES if label in patiences else ():
        coarse, fine = (
            solve(queue, 600, "grand", step=step, rule=rule).mean_queue[0] for step in (0.1, 0.05)
        )
        steady[label][f"G-RAND, {rule} rule"] = 2 * fine - coarse
steady = pd.DataFrame(steady).T.rename_axis("patience, mean 20")
report.table("head_of_line", steady)
bias = (steady["G-RAND, paper rule"] / steady["closed form"] - 1).abs().max()
claim = "with phase-type laws and a large room, the error tends to 0 with the step"
ledger.record("Section 3.7", claim, bias < 1e-3)

# %% [markdown]
# ## Table 1: the test bed
#
# Arrivals and staffing follow one sine wave a day, (31) and (32); we round the servers to the nearest whole
# number. These cells are inputs, read back from the 162 queues and from the settings of the runs. Our allowed
# deviation is on the state from cycle to cycle, since (30) divides by 0 after an empty start.

# %%
everything = experiments.instances(full=True)
queues = [make_queue(instance) for instance in everything]
settings = {
    "horizon": [queue.horizon for queue in queues],
    "step": STEPS,
    "arrival epoch": [queue.horizon / len(queue.arrival_rates) for queue in queues],
    "staffing epoch": [queue.horizon / len(queue.servers) for queue in queues],
    "performance interval": [minutes.step or 1 for minutes in experiments.MEASURES.values()],
    "arrival amplitude": [
        round(queue.arrival_rates.max() / queue.arrival_rates.mean() - 1, 2) for queue in queues
    ],
    "service rate": [60 / queue.service[0].mean for queue in queues],
    "abandonment rate / service rate": [queue.service[0].mean / queue.patience[0].mean for queue in queues],
    "average capacity": [queue.servers.mean() for queue in queues],
    "staffing amplitude": [queues[-1].servers.max() / queues[-1].servers.mean() - 1],
    "traffic intensity": [q.arrival_rates.mean() * q.service[0].mean / q.servers.mean() for q in queues],
    "SCV": [queue.service[0].scv for queue in queues],
    "longest wait": [longest_wait := 30],
    "allowed deviation": [grand.Grand.settled],
    "longest queue": [queue.max_queue for queue in queues],
}
settings = {name: np.unique(np.round(values, 9)) for name, values in settings.items()}
for name, values in settings.items():
    for place, value in enumerate(values, 1):
        ledger.record("Table 1", f"{name}, value {place}" if len(values) > 1 else name, value)
listed = {name: ", ".join(f"{value:g}" for value in values) for name, values in settings.items()}
report.table(
    "table_1", pd.Series(listed, name="values (minutes; rates per hour)").rename_axis("setting").to_frame()
)

# %%
hourly = [60 * queue.arrival_rates.mean() for queue in queues]
ledger.record("Section 4.1", "instances", len(queues))
ledger.record("Section 4.1", "lowest mean arrival rate per hour", min(hourly))
ledger.record("Section 4.1", "highest mean arrival rate per hour", max(hourly))
sizes = [counts.below(25 + 1, phases) for phases in (1, 2, 3)]
print(f"a queue of up to 25 takes {sizes} count vectors for 1, 2 and 3 patience phases")
ledger.record("Section 4.2", "the states grow linearly with the number of phases", np.diff(sizes, 2)[0] == 0)

# %% [markdown]
# ## One instance
#
# This figure is ours. Each added server takes a customer from the queue at once, and after each cut the queue
# builds up again: hence the teeth. G-RAND at its longest step follows the shape, but too high.

# %%
queue = make_queue(Instance(scv=0.5, service_rate=2, abandonment_ratio=0.5, capacity=5, load=0.75))
hours, waits = MINUTES[30::60], np.arange(longest_wait + 1.0)
methods = {"exact": {}, "G-RAND, Δ = 1": {"method": "grand", "step": 1}}
day = pd.DataFrame(
    {label: solve(queue, MINUTES, periodic=True, **how).mean_queue for label, how in methods.items()}
)
evening = {
    label: solve(queue, 1080, periodic=True, **how).wait_cdf(waits)[0] for label, how in methods.items()
}
check, at_six = (simulate(queue, times, 20_000, periodic=True) for times in (hours, 1080))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(2, 1))
for label, line in zip(methods, ("-", "--"), strict=True):
    left.plot(MINUTES, day[label], line, label=label)
    right.plot(waits, evening[label], line)
points = {"fmt": "ko", "markersize": 3}
left.errorbar(hours, check.mean_queue, check.half_width["mean_queue"], label="simulation, 95%", **points)
right.errorbar(
    waits[::5], at_six.wait_cdf(waits[::5])[0], at_six.half_width["wait_cdf"](waits[::5])[0], **points
)
left.set(ylabel="mean queue (customers)", xlim=(0, 1440))
right.set(xlabel="wait $w$ (min)", ylabel="P(virtual wait at 18:00 ≤ $w$)")
workbook.clock_axis(left)
left.legend()
report.figure("one_day", figure, day.rename_axis("minute")[::5], "Ours: one instance, exactly and by G-RAND.")

# %% [markdown]
# ## The experiment
#
# The error is the paper's weighted relative error (34), $\text{WRE} = \sum_t |Q_t - Q^\text{ref}_t| / \sum_t
# Q^\text{ref}_t$, over the periodic day. The table names the reference for each family of queues, written as
# arrivals / service + patience, with PH the fitted law and LN the lognormal one. A reference's own error is
# its estimated lattice error, or the WRE that its sampling noise alone would give.

# %%
customers = 16_000_000 if full else 4_000_000
instances = experiments.instances(full)
measured = workbook.map_instances(partial(experiments.measure, customers=customers), instances)
rows = pd.DataFrame([row for found in measured for row in found])

exact = "exact method, unlimited room, every minute"
simulated = f"simulation of about {customers:,} customers, unlimited room, every fifth minute"
references = {"PH/PH+PH": exact, "M/LN+LN": simulated, "M/LN+PH": simulated, "M/PH+LN": exact}
own = rows.query("quantity == 'reference error'").groupby("laws", sort=False)["value"].agg(["mean", "max"])
report.table(
    "references", own.add_prefix("own error, ").assign(reference=references, instances=len(instances)), 4
)
reflected = rows.query("quantity == 'reflected' and variant == 'printed'")["value"].max()
ledger.record("Section 4.1", "an arrival is reflected with probability at most 0.00006", reflected <= 6e-5)
print(f"G-RAND's room of 25 turns away at most a share {reflected:.0e} of a day's arrivals")

# %% [markdown]
# The paper's errors include the noise of its own simulations. So the ledger allows each cell the WRE that
# this noise, and ours where we simulate, would give by itself.


# %%
def enter(item, summary, cell):
    """Record a summary in the ledger, and return the paper's values. `cell` formats a row's name."""
    names = [cell.format(**dict(zip(summary.index.names, key, strict=True))) for key in summary.index]
    for name, (value, noise) in zip(names, summary.to_numpy(), strict=True):
        ledger.record(item, name, value, noise)
    return pd.Series([ledger.printed(item, name) for name in names], summary.index)


def averages(values):
    return values.xs("Avg", level="statistic")


# %% [markdown]
# ## Table 2 and Figure 5: the mean queue
#
# Section 3.6 lets arrivals join the queue, then serves, and only then starts those who wait: the *printed*
# order. An arrival who finds a free server starts only after the service step. In the *immediate* order
# arrivals take free servers first. The ledger holds the printed order; the table shows both.

# %%
same_laws = rows.query("laws == 'PH/PH+PH'")
mean_queue = dict(list(same_laws.query("quantity == 'mean_queue'").groupby("variant", sort=False)))
by_order = {order: layouts.spread(found, ["step", "scv"]) for order, found in mean_queue.items()}
paper_2 = enter("Table 2", by_order["printed"], "step {step:g} {statistic}, SCV {scv:g}")
columns = {"paper": paper_2} | {order: summary["value"] for order, summary in by_order.items()}
report.table("table_2", layouts.side_by_side(columns, ["scv"]))

# %% [markdown]
# How close does each order come? We count the cells within the rounding and the paper's noise, and divide our
# average at $\Delta = 1$, where noise hardly matters, by the paper's.

# %%
closeness = {}
for order, summary in by_order.items():
    within = (summary["value"] - paper_2).abs() <= 0.0005 + summary["noise"]
    ratio = averages(summary["value"] / paper_2)[1.0]
    closeness[order] = pd.DataFrame(
        {"cells within, of 15": within.groupby("scv").sum(), "ours / paper's": ratio}
    )
report.table("step_orders", pd.concat(closeness, names=["order"]), digits=2)

# %% [markdown]
# Neither order gives Table 2 cell by cell. On all 162 instances, the printed order's average error at
# $\Delta = 1$ is 1.7 to 3.7 times the paper's. Each phase lasts about half a step too long, which adds
# load; two phases in a row add twice as much. The immediate order starts services earlier, which offsets half
# a step: it gives the paper's averages for $C^2 = 1$, but still 1.8 times its error for $C^2 = 0.5$. So the
# paper's program seems to differ from its text in some such detail; which one is unknown.
#
# At $C^2 = 2$ the error stops falling with the step, in the paper as here. That floor is rule (18).

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=(5, 3))
numbers = layouts.box_pair(axes, mean_queue["printed"], "value", "WRE of the mean queue", averages(paper_2))
axes[0].legend()
report.figure(
    "figure_5",
    figure,
    numbers,
    "The error of the mean queue grows with the step, and is largest at C² = 0.5.",
)

# %% [markdown]
# ## Table 3 and Figure 6: computing time
#
# These are the times of the machine that ran this notebook, and enter the ledger only as context. They are
# not like for like: the paper's include four cycles and the waiting-time distribution, while ours stop as
# soon as the day repeats. Our simulator's time is extrapolated from a thousand days to a million.

# %% tags=["nbval-ignore-output"]
timed = rows.query("quantity == 'time' and variant != 'immediate'")
timed = timed.assign(
    method=timed["step"].map("step {:g}".format).where(timed["variant"] == "printed", timed["variant"])
)
seconds = layouts.spread(timed, ["method", "scv"], "cpu_seconds")
paper_3 = enter("Table 3", seconds.query("method != 'exact'"), "{method} {statistic}, SCV {scv:g}")
report.table("table_3", layouts.side_by_side({"cpu_seconds": seconds["value"], "paper": paper_3}, ["scv"]), 2)

# %% tags=["nbval-ignore-output"]
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=(7, 3))
others = {name: timed.loc[timed["method"] == name, "cpu_seconds"] for name in ("exact", "simulation")}
theirs = (
    averages(paper_3)
    .drop("simulation", level="method")
    .rename(lambda name: float(name.split()[1]), level="method")
)
numbers = layouts.box_pair(
    axes, timed.query("variant == 'printed'"), "cpu_seconds", "processor time (s)", theirs, **others
)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
caption = "Computing time: the exact method costs about as much as G-RAND at a long step."
report.figure("figure_6", figure, numbers.add_prefix("cpu_seconds, "), caption)

# %% [markdown]
# ## Table 4 and Figure 7: the other measures
#
# We compare abandonments as totals since midnight. Counted per minute, as Section 4.1 describes them, the
# noise of a million days alone would exceed the 0.000 that Table 4 prints. The version we read lacks the
# column for the delay probability at $C^2 = 2$, so the paper's averages in Figure 7 leave it out.

# %%
floor = same_laws.query("quantity == 'abandonments per minute'")["noise"].min()
print(f"per minute, the least WRE from noise alone would be {floor:.4f}")

# %%
names = {"queue_variance": "variance", "abandonments": "abandonments", "delay_probability": "delay"}
measures = same_laws[same_laws["quantity"].isin(names)].assign(
    measure=lambda found: found["quantity"].map(names)
)
measures = dict(list(measures.groupby("variant", sort=False)))
summaries = {order: layouts.spread(found, ["step", "measure", "scv"]) for order, found in measures.items()}
paper_4 = enter("Table 4", summaries["printed"], "step {step:g} {statistic}, {measure} SCV {scv:g}")
columns = {"paper": paper_4} | {order: summary["value"] for order, summary in summaries.items()}
table_4 = layouts.side_by_side(columns, ["scv"])
report.table("table_4", table_4.reorder_levels(["measure", "step", "statistic"]).loc[list(names.values())])

# %%
figure, axes = plt.subplots(3, 2, figsize=(9, 8), width_ratios=(5, 3))
numbers = {}
for pair, (measure, found) in zip(axes, measures["printed"].groupby("measure", sort=False), strict=True):
    theirs = averages(paper_4).xs(measure, level="measure")
    numbers[measure] = layouts.box_pair(pair, found, "value", f"WRE, {measure}", theirs)
axes[0, 0].legend()
caption = "The errors of the variance, the abandonments and the delay probability."
report.figure("figure_7", figure, pd.concat(numbers, names=["measure"]), caption)

# %% [markdown]
# ## Figure 8: accuracy against time
#
# On each line the step falls from 1 at the left to 0.0625 at the right.

# %% tags=["nbval-ignore-output"]
keys = [*Instance._fields, "step"]
both = mean_queue["printed"][[*keys, "value"]].merge(timed[[*keys, "cpu_seconds"]])
report.figure(
    "figure_8", *layouts.trade_off(both), "Slow service and few servers give accuracy most cheaply."
)

# %% [markdown]
# Section 4.3 sums these up in words. We test each on the averages over all steps, unless it names one.

# %%
errors = mean_queue["printed"]
overall = measures["printed"].groupby("measure")["value"].mean()
overall["mean"] = errors["value"].mean()
claims = {
    "the mean queue is least accurate at SCV 0.5": errors.groupby("scv")["value"].mean().idxmax() == 0.5,
    "abandonments and the delay probability are more accurate than the mean queue and its variance": (
        overall[["abandonments", "delay"]].max() < overall[["mean", "variance"]].min()
    ),
    "the variance has the largest WRE": overall.idxmax() == "variance",
    "at step 1 a lower load is less accurate": (
        errors.query("step == 1").groupby("load")["value"].mean().is_monotonic_decreasing
    ),
    "a lower service rate is more accurate": errors.groupby("service_rate")["value"]
    .mean()
    .is_monotonic_increasing,
    "a lower capacity is more accurate": errors.groupby("capacity")["value"].mean().is_monotonic_increasing,
}
for claim, holds in claims.items():
    ledger.record("Section 4.3", claim, holds)
pd.Series(claims, name="holds").to_frame()

# %% [markdown]
# The ranking of the measures depends on the step order. On all 162 instances the immediate order has the
# paper's: the variance is the least accurate, and abandonments and delay the most.

# %%
ranked = same_laws[same_laws["quantity"].isin(experiments.MEASURES)]
report.table("average_errors", ranked.pivot_table("value", "quantity", "variant", sort=False))

# %% [markdown]
# ## Table 5: what two moments leave open
#
# sympy derives the skewness and the excess kurtosis. At $C^2 = 1$ the hypoexponential formulas, with two
# phases of which the last takes no time, are those of the exponential law.


# %%
def shape(law, scv, share=0.5):
    values = {c2: sp.nsimplify(scv), kappa: sp.nsimplify(share), z: 2}
    found = (float(formula.subs(values)) for formula in symbolic.shape(law))
    return pd.Series(dict(zip(("skewness", "excess kurtosis"), found, strict=True)))


table_5 = {}
for scv in SCVS:
    fitted = shape("coxian" if scv > 1 else "hypoexponential", scv)
    table_5[f"SCV {scv:g}"] = pd.concat(
        [shape("lognormal", scv).add_prefix("lognormal "), fitted.add_prefix("PH ")]
    )
table_5 = pd.DataFrame(table_5).T.rename_axis("variability")
for (row, column), value in table_5.stack().items():
    ledger.record("Table 5", f"{row}, {column}", value)
report.table("table_5", table_5)

# %% [markdown]
# ## Table 6: the noise of a million days
#
# A half-width is $1.96 \sqrt{\text{Var}(Q_t) / 10^6}$, so the reference's variance gives it without a million
# runs. We pool all minutes of all instances. On all 162, every average is within 0.00001 of the paper's,
# provided that its last two rows change places.

# %%
widths = rows.query("quantity == 'half-width'")
pooled = pd.concat(
    layouts.spread(widths[widths["variant"] == name], ["laws", "scv"]).xs(
        name, level="statistic", drop_level=False
    )
    for name in layouts.STATISTICS
).loc[list(references)]
paper_6 = enter("Table 6", pooled, "{laws} {statistic}, SCV {scv:g}")
report.table("table_6", layouts.side_by_side({"paper": paper_6, "ours": pooled["value"]}, ["scv"]), digits=5)

# %% [markdown]
# ## Table 7: lognormal laws
#
# Arrivals are now Poisson. G-RAND still uses its fits, while the reference has lognormal service, patience or
# both. A simulated reference adds its own error, from the table of references above, to ours.

# %%
lognormal = rows.query("quantity == 'mean_queue' and laws != 'PH/PH+PH' and variant == 'printed'")
summary = layouts.spread(lognormal.query("kappa == 0.5"), ["laws", "step", "scv"])
paper_7 = enter("Table 7", summary, "step {step:g} {statistic}, {laws} SCV {scv:g}")
table_7 = layouts.side_by_side({"paper": paper_7, "ours": summary["value"]}, ["scv"])
report.table("table_7", table_7.loc[list(references)[1:]])

# %% [markdown]
# The fit of patience does the damage, and a shorter step does not repair it. For M/PH+LN the exact method has
# no such error.

# %%
typical = averages(summary["value"]).groupby(["laws", "step"]).mean().unstack("laws")
finest = typical.loc[min(STEPS)]
ledger.record(
    "Section 4.4", "the fit matters less for service than for patience", finest["M/LN+PH"] < finest["M/PH+LN"]
)
claim = "a shorter step does not remove the error of the fit"
ledger.record("Section 4.4", claim, finest["M/PH+LN"] > typical.loc[0.25, "M/PH+LN"] / 2)

# %% [markdown]
# ## Table 8 and Figure 9: the free parameter $\kappa$

# %%
laws = {f"kappa {share:g}": fit_phase_type(1, 2, "creemers", share) for share in KAPPAS} | {
    "lognormal": Lognormal(1, 2)
}
shapes = [*(shape("coxian", 2, share) for share in KAPPAS), shape("lognormal", 2)]
table_8 = pd.DataFrame(shapes, pd.Index(laws, name="law"))
table_8.insert(0, "SCV", [law.scv for law in laws.values()])
for (row, column), value in table_8.stack().items():
    ledger.record("Table 8", f"{row}, {column}", value)
report.table("table_8", table_8)
nearest = (table_8.drop("lognormal") - table_8.loc["lognormal"]).abs().drop(columns="SCV").idxmin()
ledger.record(
    "Section 4.4",
    "kappa 0.9 is closest to the lognormal skewness and kurtosis",
    (nearest == "kappa 0.9").all(),
)

# %%
x = np.linspace(0, 4, 161)
curves = pd.DataFrame(
    {name: laws[name].cdf(x) for name in ("kappa 0.1", "kappa 0.5", "kappa 0.9", "lognormal")}, x
)
figure, ax = plt.subplots()
for (name, curve), line in zip(curves.items(), (":", "-.", "--", "k-"), strict=True):
    ax.plot(x, curve, line, label=name.replace("kappa", "Coxian, κ ="))
ax.set(xlabel="duration $x$ (means)", ylabel="P(duration ≤ $x$)")
ax.legend()
caption = (
    "At C² = 2 every Coxian fit has too many very short durations; κ = 0.9 has the fewest of these three."
)
report.figure("figure_9", figure, curves.rename_axis("x"), caption)

# %% [markdown]
# ## Table 9: choosing $\kappa$ for patience
#
# The reference is the simulated M/LN+LN queue with $C^2 = 2$, and $\Delta = 0.25$. The ledger holds $\kappa$
# for patience alone, as the paper's heading says. We add the same $\kappa$ for service too, which on all 54
# instances is much closer to the printed averages.

# %%
summary = layouts.spread(lognormal.query("laws == 'M/LN+LN' and scv == 2 and step == 0.25"), ["kappa"])
paper_9 = enter("Table 9", summary, "kappa {kappa:g}, {statistic}")
service_too = layouts.spread(rows.query("variant == 'service too'"), ["kappa"])["value"]
table_9 = pd.DataFrame({"paper": paper_9, "patience": summary["value"], "service too": service_too})
table_9 = table_9.unstack().swaplevel(axis=1)
report.table("table_9", table_9[list(layouts.STATISTICS)])
ledger.record(
    "Section 4.4", "kappa 0.9 gives the least average WRE", averages(summary["value"]).idxmin() == 0.9
)

# %% [markdown]
# ## Verdict

# %% tags=["decision"]
ledger.close()

# %% [markdown]
# The fits, their moments and the test bed are as printed. On all 162 instances the paper's two conclusions
# hold as well: with a short step and phase-type laws G-RAND is within 2% on average, and with lognormal
# patience it can be 15-30% off at any step. Its errors at long steps we could not reproduce. The exact method
# has neither a step nor a fit of patience. These are the reasons for the cells that differ.

# %%
ledger.differences()
