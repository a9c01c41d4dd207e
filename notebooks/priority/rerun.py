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
# # Priority queues: the paper's experiments at your own settings
#
# Choose the `items` to make, change any setting, and run all cells. The [paper notebook](paper.ipynb)
# explains the methods and calls the same functions. From a terminal:
#
# ```
# qlib run priority/rerun -p items table_3 -p servers 12 -p splits 1:2:3:4
# ```
#
# A *split* gives the classes' shares of the arrivals, from the highest class down; in a YAML file, put it in
# quotes. The *SCV* is the variance of the service time over its squared mean. *CW* is the wait of those who
# have to wait, in mean service times. A setting that is `None` gives each item the paper's own values; those
# of the test bed are our reconstruction.
#
# Errors are percentages of the *yardstick*, whose moment stands in the column `value`. That is the exact
# answer where there is one, and otherwise a simulation, with the half-width of its 95% interval. The law
# `paper` is Erlang or Coxian, as in the paper; `phase_type` is hyperexponential above an SCV of 1. An SCV of
# 0 is a fixed service time.

# %% tags=["parameters"]
from typing import Optional

# What to make
items: list[str] = ["table_6", "figure_1", "error_map"]  # those named in the next cell, or all

# The test bed
servers: Optional[list[int]] = None  # numbers of servers
loads: Optional[list[float]] = None  # loads per server, below 1
scvs: Optional[list[float]] = None  # SCVs of the service time
splits: Optional[list[str]] = None  # shares of any number of classes, each like "1:3:6" (quoted in YAML)
law: Optional[str] = None  # of service: paper, phase_type, gamma, lognormal or weibull
support_scvs: Optional[list[float]] = None  # the SCVs from which a straight line is extended
method: str = "AVA1"  # for error_map: AVA1, AVA2, Williams, or like "AVA1 unscaled" or "AVA2 interpolated"
seed: int = 0  # of the simulations

# The case study, in hours
engineers: int = 4  # how many there are today
case_load: float = 0.93  # the load on each of those
mean_service: float = 2.3662  # of a repair
case_scv: Optional[float] = None  # of a repair; the paper has 0.2161, and 0.2 in its Figure 2
premium_share: float = 0.15  # of the customers
wait: float = 3.0  # the limit on a premium customer's wait
service_level: float = 0.999  # the share of premium customers who must meet it
mean_wait: float = 3.5  # the limit on the standard customers' mean wait
extra_engineers: int = 1  # table_6 tries up to this many more
upgrades: Optional[list[float]] = None  # probabilities that a standard customer queues as premium
percentile: float = 90.0  # of the wait, in figure_2

# %%
from qlib import workbook

tables = [f"table_{number}" for number in range(1, 7)]
others = [
    "simulation",
    "lowest_class",
    "figure_1",
    "extrapolation",
    "figure_2",
    "beyond",
    "tails",
    "error_map",
]
report = workbook.Rerun("priority", globals(), tables + others)

import experiments
import plots

BED = "servers", "loads", "scvs", "splits", "law", "seed"
CASE = "engineers", "case_load", "mean_service", "case_scv", "premium_share"
TWO, THREE = ["1:9", "1:1", "9:1"], ["1:3:6", "1:1:1", "6:3:1"]


def bed(**own):
    """The settings of an item: yours where you gave any, then the item's `own`, then the whole test bed's."""
    whole = {
        "servers": [3, 6, 9],
        "loads": [0.8, 0.9, 0.95],
        "scvs": [0.25, 0.5, 0.75],
        "splits": TWO + THREE,
    }
    yours = {"servers": servers, "loads": loads, "scvs": scvs, "splits": splits, "law": law}
    return whole | own | {name: value for name, value in yours.items() if value is not None}


def case(scv=0.2161):
    """The case study's numbers."""
    numbers = {"engineers": engineers, "case_load": case_load, "mean_service": mean_service}
    return numbers | {"scv": scv if case_scv is None else case_scv, "premium_share": premium_share}


def errors(name, table, caption, rows, columns="method"):
    """Show the average and largest errors, in the paper's layout, and then every case."""
    if "value" in table:
        summary = experiments.summary(experiments.by_method(table), rows, columns)
        report.table(
            f"{name}_summary",
            summary,
            1,
            caption=f"{caption}: average and largest absolute error, over {experiments.described(table)}.",
        )
    caption = f"{caption}: the yardstick's value, and each method's with its error."
    report.table(name, experiments.for_print(table), caption=caption)


# %% [markdown]
# ## Table 1: the test bed
#
# The instances, each with the size of the busy period's matrices if the servers are followed by name, as in
# the paper, and if they are only counted per phase.

# %%
if report.wants("table_1", "servers", "loads", "scvs", "splits", "law"):
    report.table("table_1", experiments.design(**bed()), caption="The instances of the test bed.")

# %% [markdown]
# ## The paper's simulation
#
# How many runs of a million arrivals it takes until no average moves by 0.05%, and how far these then lie
# from the exact moments.

# %%
if report.wants("simulation", *BED):
    table = experiments.convergence(**bed(splits=TWO), seed=seed)
    report.table("simulation", table, 2, caption="The paper's simulation against the exact moments.")

# %% [markdown]
# ## Table 2: what scaling costs
#
# AVA1 with and without scaling, which finds the busy period with three faster servers. B1 is the busy period
# of class 1 alone.

# %%
if report.wants("table_2", *BED):
    table = experiments.scaling_errors(**bed(servers=[6], splits=TWO), seed=seed)
    errors("table_2", table, "AVA1 with and without scaling", "measure")

# %% [markdown]
# ## Tables 3 and 4: the three methods
#
# Each class's mean conditional wait, and then its second moment. AVA1 and AVA2 use scaling. Compare the
# methods at the highest class and at the lowest.

# %%
if report.wants("table_3", *BED):
    table = experiments.wait_errors(**bed(), seed=seed, moment=1)
    errors("table_3", table, "The mean conditional wait", ["classes", "measure"])

if report.wants("table_4", *BED):
    table = experiments.wait_errors(**bed(), seed=seed, moment=2)
    errors("table_4", table, "The second moment of the conditional wait", ["classes", "measure"])

if report.wants("lowest_class", *BED):
    table = experiments.wait_errors(**bed(), seed=seed, moment=1, classes="lowest")
    errors("lowest_class", table, "The lowest class's mean conditional wait", "load")

# %% [markdown]
# ## Table 5: interpolating the middle classes
#
# The classes between the first and the last, computed in full and by interpolation.

# %%
if report.wants("table_5", *BED):
    methods = ["AVA1", "AVA2", "AVA1 interpolated", "AVA2 interpolated"]
    table = experiments.wait_errors(**bed(splits=THREE), methods=methods, seed=seed, classes="middle")
    errors("table_5", table, "The middle classes with and without interpolation", "method", "measure")

# %% [markdown]
# ## Figure 1: extrapolating to low SCVs
#
# Extrapolation works as far as the curves are straight. The table after the figure gives its errors, for
# every choice of two or more support SCVs.

# %%
if report.wants("figure_1", *BED):
    own = bed(servers=[3], loads=[0.8], scvs=[0.1, 0.2, 0.25, 1 / 3, 0.5, 0.75, 1], splits=["1:9"])
    table = experiments.wait_errors(**own, methods=["AVA1"], seed=seed)
    report.plot(
        "figure_1", plots.against_scv, table, "Both moments of class 2's wait against the SCV of service."
    )

if report.wants("extrapolation", *BED, "support_scvs"):
    own = bed(servers=[3, 9], loads=[0.8, 0.95], scvs=[0, 0.1, 0.2], splits=["1:9", "9:1"])
    table = experiments.extrapolation_errors(
        **own, support_scvs=support_scvs or [0.25, 1 / 3, 0.5, 1], seed=seed
    )
    errors("extrapolation", table, "AVA1 along a straight line in the SCV", "support SCVs", "scv")

# %% [markdown]
# ## Table 6 and Figure 2: the case study
#
# The method `paper` is AVA1 with scaling, read off a straight line through the support SCVs. Those are 0.2
# and 0.25 for the paper's SCV; for another SCV the law itself is used, unless you give some. An *upgraded*
# standard customer queues as a premium one.

# %%
support = support_scvs or ([0.2, 0.25] if case_scv in (None, 0.2161) else [])
if report.wants(
    "table_6",
    *CASE,
    "wait",
    "service_level",
    "mean_wait",
    "extra_engineers",
    "upgrades",
    "support_scvs",
    "seed",
):
    tried = range(engineers, engineers + extra_engineers + 1)
    table = experiments.case_options(
        case(), tried, upgrades or [0, 1], support, wait, service_level, mean_wait, seed
    )
    report.table("table_6", table, 4, caption="Both targets of the case study, by engineers and upgrading.")

if report.wants("figure_2", *CASE, "upgrades", "percentile", "seed"):
    table = experiments.upgrading(case(0.2), upgrades or [step / 20 for step in range(21)], percentile, seed)
    report.plot("figure_2", plots.upgrading, table, "Each class's wait against the upgrade probability.")

# %% [markdown]
# ## Beyond the paper
#
# First, each method's second moment for class 1, without scaling, as the SCV grows. Then the far tail of a
# premium customer's wait in the case study, beside the gamma law that the paper gives it.

# %%
if report.wants("beyond", *BED):
    own = bed(
        servers=[6], loads=[0.9], scvs=[0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4], splits=["1:9"], law="phase_type"
    )
    table = experiments.wait_errors(**own, methods=["AVA1 unscaled", "AVA2 unscaled", "Williams"], seed=seed)
    report.plot(
        "beyond", plots.overstatement, table, "Ours: the second moment of class 1 over the yardstick's."
    )

if report.wants("tails", *CASE, "wait", "support_scvs", "seed"):
    table = experiments.case_tails(case(), support, wait * 4 / 3, seed)
    report.plot("tails", plots.tails, table, "Ours: the chance that a premium customer waits longer than t.")

# %% [markdown]
# ## Where may a method be trusted?
#
# Each cell holds the method's largest error over the classes, both moments and the splits. The frame marks
# the SCVs and loads of the test bed, which has 3 to 9 servers. A grey cell has no result.

# %%
if report.wants("error_map", *BED, "method"):
    own = bed(servers=[6], loads=[0.3, 0.6, 0.8, 0.9, 0.95, 0.99], splits=["1:9", "9:1"])
    own["scvs"] = scvs or [0.2, 0.25, 0.5, 0.75, 1, 1.5, 2, 4]
    table = experiments.error_grid(**own, method=method, seed=seed)
    report.plot(
        "error_map",
        lambda _: plots.error_map(table),
        table,
        "Ours: the method's largest error, by SCV and load.",
    )

# %%
report.finish()
