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
# # Finite, heterogeneous arrivals at your own settings
#
# This notebook makes the tables and figures of Wang, Jouini and Benjaafar at any settings. Change a value in
# the next cell and run all cells, or use a terminal:
#
# ```bash
# qlib run finite_arrivals/rerun -p items figure_1 -p customers 30,60 -p servers 3 --out results
# ```
#
# Exactly $M$ customers come to $s$ servers, and the mean service time $1 / \mu$ is 1. The average gap between
# arrivals is $1 / \lambda$, and the *load* is $\lambda / (s \mu)$. The mean gaps follow a *pattern*: constant
# (C), decreasing (D), increasing (I), or turning halfway (DI and ID). The *SCV* of a duration is its variance
# divided by its squared mean. The [paper notebook](paper.ipynb) explains the method and tests the paper's
# claims.

# %% tags=["parameters"]
from typing import Optional

# What to make
items: list[str] = ["figure_1", "error_map"]  # any of those that the next cell lists, or all

# The queue. A value that is left at None gives each item its own, which stands in its cell.
customers: Optional[list[int]] = None  # the numbers M of customers, jobs or passengers
loads: Optional[list[float]] = None  # arrival rates per server
servers: Optional[int] = None  # None is 1, or 4 for the item pooling
varied: str = "gaps"  # which means follow the patterns: gaps or service

# The laws, which are exponential in the paper
gap_law: str = "gamma"  # gamma, lognormal, weibull or phase_type
gap_scv: float = 1.0  # 1 makes a gamma gap exponential, and 0 makes any gap fixed
service_scv: float = 1.0  # of a phase-type service time; 1 is exponential
scvs: list[float] = [0.1, 0.25, 0.5, 1.0, 2.0, 4.0]  # of service, for the item phase_type

# The order of jobs
weights: Optional[list[float]] = None  # costs of a unit of waiting at stage 2; at stage 1 it costs 1
trials: int = 5  # random sets of jobs of each size, for the item heuristic

# Boarding
zones: Optional[list[int]] = None  # numbers of zones; None is every divisor of M
time_to_gate: float = 10.0  # a passenger's mean time from the call to the gate
wait_costs: list[float] = [0.1, 1.0, 3.0, 10.0, 30.0, 100.0]  # of a unit of mean wait, in units of makespan

seed: int = 0  # of the items phase_type and heuristic

# %%
from qlib import workbook

of_the_paper = [*(f"table_{number}" for number in (1, 2, 3)), *(f"figure_{number}" for number in range(1, 7))]
ours = [
    "threshold",
    "orders",
    "searched_orders",
    "heuristic",
    "best_zones",
    "phase_type",
    "pooling",
    "error_map",
]
report = workbook.Rerun("finite_arrivals", globals(), of_the_paper + ours)

import experiments
import numpy as np
import plots

SIZE, LAWS = ["customers", "loads"], ["gap_law", "gap_scv", "service_scv"]
MODEL = ["servers", "varied", *LAWS]


def chosen(*names, usual_servers=1):
    """The present values of these parameters."""
    values = globals() | {"servers": usual_servers if servers is None else servers}
    return {name: values[name] for name in names}


# %% [markdown]
# ## Tables 1-3: the patterns
#
# Table 1 has the mean gap before each customer, and Table 2 each mean service time. Table 3 has the mean
# times of jobs at the first of two stages.

# %%
if report.wants("table_1", *SIZE, "servers"):
    table = experiments.mean_gaps(customers or [10], loads or [1.0], **chosen("servers"))
    report.table("table_1", table, caption="The mean gap before each customer, by pattern.")

if report.wants("table_2", "customers"):
    table = experiments.mean_services(customers or [10])
    report.table("table_2", table, caption="The mean service time of each customer, by pattern.")

if report.wants("table_3", "customers"):
    table = experiments.mean_services(customers or [10]).drop(columns="C")
    report.table("table_3", table, caption="The mean time of each job at the first stage, by order.")

# %% [markdown]
# ## Figures 1-3: what the pattern does
#
# In Figure 1, the best pattern is the one on the zero line of the right panel. Figure 2 adds the *makespan*,
# which is the mean time of the last departure. Figure 3 has the service rate that gives each pattern the mean
# wait that the constant one has at rate 1. The paper's text gives no ranges of loads, so those are ours.

# %%
if report.wants("figure_1", *SIZE, *MODEL):
    grid = [load for load in np.geomspace(0.05, 20, 61) if 0.1 <= load <= 5]
    table = experiments.measures(customers or [10, 20, 40, 100], loads or grid, **chosen(*MODEL))
    report.plot("figure_1", plots.mean_waits, table, "The mean wait of each pattern.")

if report.wants("figure_2", *SIZE, *MODEL):
    table = experiments.measures(customers or [40], loads or np.linspace(0.6, 3, 49), **chosen(*MODEL))
    report.plot(
        "figure_2", plots.three_measures, table, "The makespan, arrival time and wait of each pattern."
    )

if report.wants("figure_3", *SIZE, *MODEL):
    table = experiments.least_rates(customers or [100], loads or np.geomspace(0.1, 5, 35), **chosen(*MODEL))
    report.plot("figure_3", plots.service_rates, table, "The service rate that matches the constant pattern.")

# %% [markdown]
# ## The fluid approximation
#
# It replaces every duration by its mean. Its time in system is the area between the curves of Figure 4,
# divided by $M$. The *threshold* is the arrival rate from which it prefers decreasing gaps to constant ones
# at one server: by the paper's closed forms, and by the recursion that they stand for.
#
# The error map holds that time in system against the exact one. Each cell shows the pattern with the largest
# error. The frame marks the numbers of customers that the paper's captions name; it sets no limit on the
# load.

# %%
if report.wants("figure_4", *SIZE, "servers", "varied"):
    table = experiments.fluid_times(customers or [6], loads or [1.0], **chosen("servers", "varied"))
    report.plot("figure_4", plots.fluid, table, "Arrivals and departures in the fluid approximation.")

if report.wants("threshold", "customers"):
    table = experiments.thresholds(customers or range(3, 13))
    report.table("threshold", table, 4, caption="The rate from which decreasing gaps beat constant ones.")

if report.wants("error_map", *SIZE, *MODEL):
    sizes = customers or [4, 10, 20, 40, 100, 200, 500]
    grid = loads or [0.1, 0.25, 0.5, 0.8, 1, 1.25, 2, 4, 10]
    table = experiments.fluid_errors(sizes, grid, **chosen(*MODEL))
    report.plot("error_map", plots.error_map, table, "The error of the fluid time in system, at its worst.")

# %% [markdown]
# ## Figure 5: the order of jobs
#
# $M$ jobs pass two stages, with one server at each. Their mean times at stage 1 average 1, and their laws are
# those of the gaps. At stage 2 each has the mean time `load`. An order costs its mean wait at stage 1, plus a
# weight times that at stage 2.
#
# `orders` lists those waits. `searched_orders` shows the orders that a heuristic search finds, and
# `heuristic` checks that search on up to nine random jobs, by trying every order.

# %%
if report.wants("figure_5", *SIZE, "weights", *LAWS):
    table = experiments.orders(
        customers or [100], loads or [2.0], weights or np.linspace(0, 4, 9), **chosen(*LAWS)
    )
    report.plot("figure_5", plots.order_costs, table, "The cost of each order of the jobs.")

if report.wants("orders", *SIZE, "weights", *LAWS):
    table = experiments.orders(customers or [100], loads or [2.0], weights or [1.0], **chosen(*LAWS))
    report.table("orders", table, 2, caption="The mean waits at two stages, for each order of the jobs.")

if report.wants("searched_orders", *SIZE, "weights", *LAWS):
    table = experiments.searched_orders(
        customers or [100], loads or [2.0], weights or [1.5, 2, 4], **chosen(*LAWS)
    )
    report.plot("searched_orders", plots.orders, table, "The orders that a heuristic search finds.")

if report.wants("heuristic", "customers", "trials", "seed"):
    table = experiments.against_brute_force(customers or [4, 5, 6, 7], trials, seed)
    report.table("heuristic", table, caption="The heuristic search against every order, on random jobs.")

# %% [markdown]
# ## Figure 6: boarding zones
#
# $M$ passengers board in zones, and a zone is called when the one before it is on board. Each passenger then
# takes an exponential time to reach the gate. `best_zones` finds the cheapest of all numbers of zones.

# %%
if report.wants("figure_6", "customers", "zones", "time_to_gate", "servers", "service_scv"):
    table = experiments.boarding(customers or [120], zones, time_to_gate, **chosen("servers", "service_scv"))
    report.plot("figure_6", plots.boarding, table, "The mean wait and the makespan of boarding by zones.")

if report.wants("best_zones", "customers", "wait_costs", "time_to_gate", "servers", "service_scv"):
    table = experiments.best_zones(
        customers or [120], wait_costs, time_to_gate, **chosen("servers", "service_scv")
    )
    report.table("best_zones", table, 2, caption="The cheapest number of zones.")

# %% [markdown]
# ## Beyond the paper
#
# `phase_type` gives the mean wait with ID gaps and I services of several SCVs: exactly, by simulation with a
# 95% half-width, and by the fluid approximation. `pooling` compares one line for all servers with a line for
# each, to which the customers are dealt in turn.

# %%
if report.wants("phase_type", *SIZE, "scvs", "seed", "servers", "gap_law", "gap_scv"):
    model = chosen("servers", "gap_law", "gap_scv")
    table = experiments.service_laws(customers or [40], loads or [1.0], scvs, seed, **model)
    report.table("phase_type", table, caption="The mean wait for service times of several SCVs.")

if report.wants("pooling", *SIZE, *MODEL):
    model = chosen(*MODEL, usual_servers=4)
    table = experiments.pooling(customers or [100], loads or np.geomspace(0.5, 4, 19), **model)
    report.plot("pooling", plots.pooling, table, "The mean wait in separate lines, over that in one line.")

# %%
report.finish()
