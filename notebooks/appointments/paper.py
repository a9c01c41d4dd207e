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
# # Appointment schedules: the paper's tables and figures
#
# R. Bekker, B. Bharti and M. Mandjes, *Accurate and efficient approximation of large-scale appointment
# schedules* (manuscript).
#
# One server sees $n$ punctual clients in a fixed order, with gaps $x_1, \dots, x_{n-1}$ between their
# appointments. A schedule costs
#
# $$L(x) = \omega \sum_i \mathbb{E} I_i + (1 - \omega) \sum_i \mathbb{E} W_i,$$
#
# where $I_i$ is the server's idle time before client $i$ and $W_i$ is that client's wait. The paper
# approximates $L$ by carrying only two moments from client to client, and refitting a phase-type (Ph),
# Weibull (W) or lognormal (LN) law at each step. How much accuracy does that give up, and how much time
# does it save?
#
# Every mean service time is 1, and $\omega = 0.5$. We recompute all of Tables 1-5 and Figures 1-4. Where
# the paper simulates, we have the exact loss.

# %% tags=["parameters"]
full: bool = False  # time the dense optimum up to 40 clients, not 15

# %%
from functools import partial

import experiments
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from dense import dense_loss, dense_optimum

from qlib import workbook
from qlib.appointments import optimize, solve, symbolic

workbook.setup()
report = workbook.Report("appointments")
ledger = workbook.Ledger(report)

# %% [markdown]
# ## Forty clients, or forty gaps?
#
# Section 4 states $n = 40$. The first cell of Table 1 tells otherwise.

# %%
first_cell = {n: solve(experiments.make_queue("Ph", [0.4] * n), 1.2).loss for n in (40, 41)}
printed = ledger.printed("Table 1", "Ph: L, SCV 0.4 y 1.2")
ledger.record(
    "Section 4", "the stated 40 clients give the first cell of Table 1", abs(first_cell[40] - printed) < 0.005
)
print(f"printed {printed}; 40 clients give {first_cell[40]:.2f}, and 41 give {first_cell[41]:.2f}")

# %% [markdown]
# So we use 41 clients, with 40 gaps, throughout.
#
# In each table a row starts with the family of the service law. `L` is the exact loss, `L^Ph` the loss by
# the phase-type fit, and `Δ^Ph` that fit's error in percent. `L_sim` is a loss that the paper simulates:
# there the ledger allows the 95% sampling error of its 100,000 runs.


# %%
def reproduce(number):
    """Compute a table, enter each cell in the ledger, and show it."""
    columns = experiments.table(number, clients=41)
    for heading, column in columns.items():
        for row, cell in column.items():
            ledger.record(f"Table {number}", f"{row}, {heading}", cell.value, cell.noise)
    table = pd.DataFrame(columns).map(lambda cell: cell.value).rename_axis("service: quantity")
    report.table(f"table_{number}", table, digits=2)
    return table


# %% [markdown]
# ## Table 1: equal gaps $y$

# %%
table_1 = reproduce(1)

# %% [markdown]
# The phase-type fit stays within 5%, whatever the true family. The lognormal fit is the weak one, even for
# lognormal service, when the SCV is high and the schedule tight.

# %%
worst = table_1.filter(like="Δ^Ph", axis=0).max(axis=None)
claim = "the phase-type fit is within 5% of the true loss in all of Table 1 (our reading of accurate)"
ledger.record("Section 4.1", claim, worst < 5)
tight = table_1["SCV 1.3 y 1.2"]
claim = "the lognormal fit is worse than the phase-type fit for lognormal service at SCV 1.3 and y 1.2"
ledger.record("Section 4.1", claim, tight["LN: Δ^LN"] > tight["LN: Δ^Ph"])

# %% [markdown]
# ## Table 2: the Bailey-Welch rule
#
# Two clients come at time 0, and then one every 1.2.

# %%
table_2 = reproduce(2)
claim = "the lognormal fit's error grows with the SCV in Table 2"
ledger.record("Section 4.2", claim, table_2.loc["LN: Δ^LN"].is_monotonic_increasing)

# %% [markdown]
# ## Table 3: optimised schedules
#
# `x*` is the true optimum, and `x*_Ph` the schedule that minimises the phase-type fit's loss. `Δ_opt` is the
# percentage between the true costs of the two schedules above it.

# %%
table_3 = reproduce(3)

# %% [markdown]
# This table differs most from the printed one, and in the method's favour. The paper has `Δ_opt` up to 0.46%
# for phase-type service and 3.6% for lognormal service. The exact loss lets us ask what it could not: how
# far is each fit's schedule from the true optimum?

# %%
optima = experiments.true_optima(clients=41)
report.table("true_optima", optima)

# %% [markdown]
# No fit loses as much as half a percent. The least loss under lognormal service at SCV 0.4 is 14.05, so the
# printed 13.66 for `L_sim(x*_LN)` cannot be the cost of any schedule.

# %%
claim = "the three fits' schedules are all within 1% of the optimum (our reading of equally good)"
ledger.record("Section 4.3", claim, optima.filter(like="% more").max(axis=None) < 1)
own, fast = table_3.loc[["LN: L_sim(x*_LN)", "LN: L_sim(x*_Ph)"], "SCV 0.4"]
claim = "for lognormal service at SCV 0.4 x*_Ph costs over 1% more than x*_LN"
ledger.record("Section 4.3", claim, fast > 1.01 * own)

# %% [markdown]
# ## Tables 4 and 5: clients who differ
#
# Scenarios A-F arrange eight batches of five clients, half with SCV 0.7 and half with SCV 1.3. In A the
# steady clients come first, in B last; the others alternate. Table 4 has equal gaps of 1.5.

# %%
table_4 = reproduce(4)
claim = "in Table 4 the phase-type fit is on average closer for Weibull than for lognormal service"
ledger.record("Section 4.4", claim, table_4.loc["W: Δ^Ph"].mean() < table_4.loc["LN: Δ^Ph"].mean())

# %% [markdown]
# Table 5 optimises the gaps. Scenario A, smallest variance first, is the cheapest in both.

# %%
table_5 = reproduce(5)

# %% [markdown]
# ## Figures 1-4: computing time
#
# The slow line is the dense matrix exponential, optimised with finite differences. We add `exact`, which
# gives the same numbers by uniformization. The times are those of the machine that ran this notebook; ours
# are so short that the cost of a Python call flattens them.

# %% tags=["nbval-ignore-output"]
lines = {"dense": "s-", "exact": "o-", "phase_type": "^--", "weibull": "v--", "lognormal": "d--"}
panels = {"cpu_seconds_loss": "(A) the loss at gaps of 1.5", "cpu_seconds_optimum": "(B) the optimal gaps"}
times = {}
for number, scv in enumerate(experiments.SCVS, 1):
    times[scv] = experiments.timings(scv, dense_loss, dense_optimum, dense_up_to=40 if full else 15)
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4))
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        for method, rows in times[scv].groupby("method", sort=False):
            ax.semilogy(rows["clients"], rows[column], lines[method], label=method)
        ax.set(xlabel="clients $n$", ylabel="processor time (s)", title=f"{title}, SCV {scv:g}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    caption = f"Computing time at SCV {scv:g}: the dense method is the slowest, and grows fastest."
    report.figure(f"figure_{number}", figure, times[scv], caption)

# %% [markdown]
# The text quotes a few timings. They enter the ledger as context, not as matches.

# %%
at_40 = times[0.4].query("clients == 40").set_index("method")
speed_up = at_40["cpu_seconds_loss"]["dense"] / at_40["cpu_seconds_loss"]["phase_type"]
ledger.record("Section 4.5", "speed-up of the phase-type fit over the dense loss, 40 clients", speed_up)
seconds = at_40["cpu_seconds_optimum"]["phase_type"]
ledger.record("Section 4.5", "seconds for the phase-type fit's optimum, 40 clients", seconds)

mixed = experiments.make_queue("Ph", experiments.scenario("A", 41))
calls = {method: partial(solve, mixed, 1.5, method) for method in ("phase_type", "weibull", "lognormal")}
for method, call in {"dense": partial(dense_loss, np.full(40, 1.5), mixed), **calls}.items():
    ledger.record("Section 4.5", f"seconds for Table 4's loss, {method}", experiments.cpu_seconds(call))

# %% [markdown]
# ## The dome
#
# Section 4.5 remarks that the optimal gaps rise, level off and fall. The paper does not draw them; this
# figure is ours.

# %%
domes = pd.DataFrame(index=pd.RangeIndex(1, 41, name="gap"))
figure, ax = plt.subplots()
for colour, scv in enumerate(experiments.SCVS):
    for method, line in {"exact": "-", "phase_type": "--"}.items():
        domes[f"{method}, SCV {scv:g}"] = gaps = optimize(
            experiments.make_queue("Ph", [scv] * 41), method
        ).gaps
        ax.plot(domes.index, gaps, line, color=f"C{colour}", label=f"{method}, SCV {scv:g}")
ax.set(xlabel="position $i$", ylabel="optimal gap $x_i$ (mean services)")
ax.legend(ncols=2)
report.figure(
    "optimal_gaps", figure, domes, "Ours: the optimal gaps form a dome, which the phase-type fit finds."
)
turns = np.diff(np.sign(np.diff(domes.filter(like="exact"), axis=0)), axis=0)
ledger.record("Section 4.5", "the optimal gaps form a dome", (turns <= 0).all() and turns.any(axis=0).all())

# %% [markdown]
# ## Appendix A
#
# We subtract the printed coefficients of the second moment from those that sympy derives. The lesson goes
# through the derivation.

# %%
k, p, z = symbolic.k, symbolic.p, symbolic.mu * symbolic.x
as_printed = {"c1": (k - z) ** 2 + k - 2 * p * (k + z), "c2": z * (1 + k + 2 * p - z)}
for (name, formula), derived in zip(as_printed.items(), symbolic.mixed_erlang_coefficients(2), strict=True):
    difference = sp.expand(derived - formula)
    ledger.record("Appendix A", f"{name} as printed equals the derived coefficient", difference == 0)
    print(f"{name}: derived - printed = {difference}")

# %% [markdown]
# ## Verdict

# %% tags=["decision"]
ledger.close()

# %% [markdown]
# The paper's conclusion holds, and by a wider margin than it prints: the phase-type fit finds schedules that
# are all but optimal. These are the reasons for the cells that differ.

# %%
ledger.differences()
