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
# # Appointment schedules at your own settings
#
# This notebook makes the tables and figures of Bekker, Bharti and Mandjes at any settings. Change a value in
# the next cell and run all cells, or use a terminal:
#
# ```bash
# qlib run appointments/rerun -p items table_1 -p scvs 2,3 -p idle_weight 0.8 --out results
# ```
#
# One server sees punctual clients, whose mean service time is 1. The *SCV* of service is its variance divided
# by its squared mean. The *loss* of a schedule is `idle_weight` times the server's mean idle time, plus
# 1 - `idle_weight` times the clients' total mean wait. A *fit* is the paper's approximation of that loss,
# which gives each client's time in the system a phase-type, Weibull or lognormal law. The *own fit* is the
# one of the same family as the service law; a gamma law has none. An error is negative where the fit is too
# low. The [paper notebook](paper.ipynb) explains the method, and compares with the printed values.

# %% tags=["parameters"]
from typing import Optional

# What to make
items: list[str] = ["table_1", "error_map"]  # any of those that the next cell lists, or all

# The day. A list that is left at None gives each item its own values, which its section names.
scvs: Optional[list[float]] = None  # SCVs of service; 0 is a fixed time
gaps: Optional[list[float]] = None  # times between appointments, in mean services
clients: int = 41  # the paper states 40, but its tables are those of 41
idle_weight: float = 0.5  # between 0 and 1
laws: Optional[list[str]] = None  # of service: phase_type, weibull and lognormal; gamma works too

# Tables 4 and 5
scenarios: list[str] = ["A", "B", "C", "D", "E", "F"]  # or batches of your own, such as 1221

# Figures 1-4
timed_clients: list[int] = [5, 10, 15, 20, 30, 40]  # the numbers of clients to time
dense_up_to: int = 15  # the most clients for whom the slow dense optimum is timed

# %%
from qlib import workbook

tables = ["table_1", "table_2", "table_3", "table_3_offsets", "true_optima", "table_4", "table_5"]
figures = ["optimal_gaps", "figure_1", "figure_2", "figure_3", "figure_4", "error_map"]
report = workbook.Rerun("appointments", globals(), tables + figures)

import experiments
import plots
from experiments import FITS, alike, in_batches

SCVS, DAY = [0.4, 0.7, 1.0, 1.3], ["scvs", "laws", "clients", "idle_weight"]

# %% [markdown]
# ## Tables 1 and 2: fixed schedules
#
# Table 1 books all clients the same gap apart: 1.2, 1.5 or 1.8 in the paper. Table 2 follows the Bailey-Welch
# rule, which books two clients at the start; the paper's later gaps are 1.2. Its SCVs are 0.4, 0.7, 1 and
# 1.3.

# %%
if report.wants("table_1", "gaps", *DAY):
    days = alike(scvs or SCVS)
    table = experiments.fixed_schedules(days, laws or FITS, gaps or [1.2, 1.5, 1.8], clients, idle_weight)
    report.table("table_1", table, caption="The loss with equal gaps, exactly and by two-moment fits.")

if report.wants("table_2", "gaps", *DAY):
    days = alike(scvs or SCVS)
    table = experiments.fixed_schedules(
        days, laws or FITS, gaps or [1.2], clients, idle_weight, "Bailey-Welch"
    )
    report.table(
        "table_2", table, caption="The loss of the Bailey-Welch rule, exactly and by two-moment fits."
    )

# %% [markdown]
# ## Table 3: optimised schedules
#
# A fit's *schedule* is the one that minimises the loss according to that fit. The first three losses are
# exact. The *optimality gap* is what the phase-type fit's schedule adds to the least loss, and the last four
# columns say how well the fits judge that schedule.
#
# Two more tables are ours. `table_3_offsets` shows how much the exact loss of a fit's schedule moves if
# service is phase-type instead. `true_optima` gives the optimality gap of every fit.

# %%
if report.wants("table_3", *DAY):
    table = experiments.optimised_schedules(alike(scvs or SCVS), laws or FITS, clients, idle_weight)
    report.table("table_3", table, caption="The losses of optimised schedules.")

if report.wants("table_3_offsets", "scvs", "clients", "idle_weight"):
    table = experiments.crossed_laws(scvs or SCVS, clients, idle_weight)
    report.table(
        "table_3_offsets", table, caption="The exact loss of a fit's schedule under two service laws."
    )

if report.wants("true_optima", *DAY):
    table = experiments.true_optima(scvs or SCVS, laws or FITS, clients, idle_weight)
    report.table("true_optima", table, caption="The least loss, and what each fit's schedule adds to it.")

# %% [markdown]
# ## Tables 4 and 5: clients who differ
#
# The clients come in batches of equal size, as nearly as their number allows. A batch marked 1 has the first
# of two SCVs, and a batch marked 2 the second: 0.7 and 1.3 in the paper. With more SCVs, every pair is tried.
#
# | A | B | C | D | E | F |
# |---|---|---|---|---|---|
# | 11112222 | 22221111 | 11221122 | 22112211 | 12121212 | 21212121 |
#
# Table 4 has the columns of Table 1, with gaps of 1.5 in the paper. Table 5 has those of Table 3.

# %%
if report.wants("table_4", "gaps", "scenarios", *DAY):
    days = in_batches(scvs or [0.7, 1.3], scenarios)
    table = experiments.fixed_schedules(days, laws or FITS, gaps or [1.5], clients, idle_weight)
    report.table("table_4", table, caption="The loss with equal gaps, for batches of clients who differ.")

if report.wants("table_5", "scenarios", *DAY):
    days = in_batches(scvs or [0.7, 1.3], scenarios)
    table = experiments.optimised_schedules(days, laws or FITS, clients, idle_weight)
    report.table("table_5", table, caption="The losses of optimised schedules, for clients who differ.")

# %% [markdown]
# ## The optimal gaps
#
# This figure is ours, and has phase-type service unless `laws` is set. Where a dashed line leaves its solid
# one, the phase-type fit misses the best schedule.

# %%
if report.wants("optimal_gaps", *DAY):
    table = experiments.optimal_gaps(scvs or SCVS, laws or ["phase_type"], clients, idle_weight)
    report.plot("optimal_gaps", plots.domes, table, "The optimal gaps, exactly and by the phase-type fit.")

# %% [markdown]
# ## Figures 1-4: computing time
#
# Service is phase-type. The *dense* method is the exact one that the paper sets out to replace. The four
# figures differ only in their SCVs, so if you set `scvs`, one figure is enough.

# %% tags=["nbval-ignore-output"]
for number, scv in enumerate(SCVS, 1):
    if report.wants(f"figure_{number}", "scvs", "gaps", "timed_clients", "idle_weight", "dense_up_to"):
        table = experiments.timings(scvs or [scv], gaps or [1.5], timed_clients, idle_weight, dense_up_to)
        report.plot(f"figure_{number}", plots.computing_time, table, "The processor time of each method.")

# %% [markdown]
# ## Where the phase-type fit can be trusted
#
# Each cell is the error of the phase-type fit's loss with equal gaps, as in Table 1. Unless you set them, the
# SCVs and gaps reach well beyond the paper's, which the frame marks. Each panel has its own colour scale.

# %%
if report.wants("error_map", "gaps", *DAY):
    days, spacings = alike(scvs or [0.1, *SCVS, 2, 3, 4]), gaps or [0.8, 1, 1.2, 1.5, 1.8, 2.5]
    table = experiments.fixed_schedules(days, laws or FITS, spacings, clients, idle_weight)
    report.plot(
        "error_map", plots.error_map, table, "The error of the phase-type fit against the exact loss."
    )

# %%
report.finish()
