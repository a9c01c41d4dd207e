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
# # I.i.d. arrival times: the paper's figures at your own settings
#
# Choose the `items` to make, change any setting, and run all cells. The [paper notebook](paper.ipynb)
# explains the model and calls the same functions. From a terminal:
#
# ```
# qlib run iid_arrivals/rerun -p items figure_1 -p customers 5,20,40 -p service_scv 2 -p end 60
# ```
#
# The *workload* is the time that the server needs for all the work present. An *SCV* is a duration's variance
# over its squared mean, and 0 is a fixed duration. All times share one unit. A setting that is `None` gives
# each item its value in the paper notebook. The paper's text does not give its pool sizes or last times, so
# those are ours.
#
# The curves come from the paper's transforms where those apply and are quick, and otherwise from the lattice
# solver, which takes any laws. The tables hold the estimated error of the mean.

# %% tags=["parameters"]
from typing import Optional

# What to make
items: list[str] = ["figure_1", "error_map"]  # those named in the next cell, or all
customers: Optional[list[int]] = None  # sizes of the pool
end: Optional[float] = None  # the last time
points: int = 81  # times on each curve of Figures 1 to 4

# The laws
arrival_mean: float = 1.0  # of the time at which a customer comes
arrival_scv: float = 1.0  # of that time
arrival_law: str = "phase_type"  # phase_type, gamma, lognormal or weibull; phase_type is exponential at SCV 1
service_mean: float = 1.0  # of the work that a customer brings
service_scv: float = 1.0  # of that work
law: str = "phase_type"  # of all services, from the same choice

# The extensions
initial_workload: float = 1.0  # the work present at time 0, in figure_2
poisson_rate: float = 1.0  # of the extra stream of customers, in figure_3
poisson_mean: float = 0.2  # of their service
poisson_scv: float = 1.0  # of their service
balking_rate: float = 1.1  # a customer who finds the workload w joins with chance exp(-balking_rate w)

# Beyond the paper
retrial_rate: float = 1.0  # at which a customer who balked tries again
pause: float = 2.0  # the time until which a late server does not work
speed: float = 2.0  # that server's speed from then on
arrival_means: Optional[list[float]] = None  # the rows of error_map
seed: int = 0  # of the simulation in open_problems

# %%
from qlib import workbook

figures = [f"figure_{number}" for number in range(1, 5)]
report = workbook.Rerun("iid_arrivals", globals(), [*figures, "stability", "open_problems", "error_map"])

import experiments
import plots

SERVICE = "service_mean", "service_scv", "law"
MODEL = "arrival_mean", "arrival_scv", "arrival_law", *SERVICE


def settings(names):
    """The parameters with these names."""
    return {name: globals()[name] for name in names}


def curves(name, last, caption, *extension):
    """One of the paper's figures, which ends at the time `last` unless you set `end`."""
    if report.wants(name, "customers", "end", "points", *MODEL, *extension):
        sizes, last = customers or [2, 5, 10], last if end is None else end
        table = experiments.workloads(sizes, last, points, settings(MODEL), **settings(extension))
        report.plot(name, plots.workload, table, caption)


# %% [markdown]
# ## Figure 1: the base model
#
# The workload's mean and variance, and the chance that the server is idle, for each size $m$ of the pool.

# %%
curves("figure_1", 25, "The workload over time in the base model.")

# %% [markdown]
# ## Figure 2: an initial workload
#
# The server cannot be idle until that work is done. In Figures 2 to 4, the base model is in grey.

# %%
curves("figure_2", 25, "An initial workload, beside the base model in grey.", "initial_workload")

# %% [markdown]
# ## Figure 3: a Poisson stream
#
# The stream goes on after the pool has come, and takes the share `poisson_rate * poisson_mean` of the
# server's time, if that is below 1.

# %%
stream = "poisson_rate", "poisson_mean", "poisson_scv"
curves("figure_3", 25, "A Poisson stream, beside the base model in grey.", *stream)

# %% [markdown]
# ## Figure 4: balking
#
# Customers who find much work tend to leave, and their work is lost.

# %%
curves("figure_4", 10, "Balking, beside the base model in grey.", "balking_rate")

# %% [markdown]
# ## Two of the paper's open problems
#
# Retrials and a changing speed, and a chance of joining that is Erlang's with two phases and the same mean.
# The points are simulated, with 95% intervals.

# %%
levers = "balking_rate", "retrial_rate", "pause", "speed"
if report.wants("open_problems", "customers", "end", *MODEL, *levers, "seed"):
    last = 6 if end is None else end
    table = experiments.open_problems(customers or [3], last, settings(MODEL), **settings(levers), seed=seed)
    report.plot(
        "open_problems", plots.with_simulation, table, "Ours: other balking, retrials and a changing speed."
    )

# %% [markdown]
# ## Where may the printed recursion be trusted?
#
# Theorem 2.1 is exact, but its recursion magnifies rounding errors. Both items run it in double precision,
# which has 15 digits, and both have exponential arrival times, as the theorem does.
#
# The table inverts it, with the mean arrival time and the time $t$ both equal to the pool's total work. The
# maps hold it against the theorem in high precision, at $\beta = \lambda$. $\mathcal P_n$ is the transform of
# an idle server with $n$ still to come. On the left are the correct digits of the sum over $n$, which the
# figures rest on, and on the right those of the worst single term, however small. The frame marks the paper's
# equal means of arrival and service, with the pool sizes of our figures.

# %%
if report.wants("stability", "customers", *SERVICE):
    table = experiments.stability(customers or [20, 40, 100], settings(SERVICE))
    report.table(
        "stability", table, 5, caption="Whether the mean workload is right to a thousandth of a service."
    )

if report.wants("error_map", "customers", "arrival_means", *SERVICE):
    means = arrival_means or [service_mean * multiple for multiple in (0.3, 1, 3, 10, 30, 100, 1000)]
    table = experiments.digits_kept(customers or [2, 5, 10, 20, 40, 60, 100], means, settings(SERVICE))
    report.plot("error_map", plots.error_map, table, "Ours: the digits that the printed recursion keeps.")

# %%
report.finish()
