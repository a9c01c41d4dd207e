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
# # my_paper: rerun a table or figure
#
# Change a number in the next cell, and run all cells. Or, in this folder: `qlib run rerun -p scvs 2,3`.
# The SCV is the variance over the squared mean, of both the gaps between arrivals and the services.

# %% tags=["parameters"]
items: list[str] = ["all"]  # table_1, figure_1 or all
loads: list[float] = [0.5, 0.7, 0.9]  # the loads per server
scvs: list[float] = [0.5, 2.0]  # the SCVs
servers: int = 3  # the number of servers

# %%
from qlib import workbook

report = workbook.Rerun("my_paper", globals(), ["table_1", "figure_1"])

import experiments

# %% [markdown]
# ## Table 1: mean waits
# Kingman's approximation beside the exact mean wait, in mean services.

# %%
if report.wants("table_1", "loads", "scvs", "servers"):
    report.table("table_1", experiments.mean_waits(loads, scvs, servers), caption="Mean waits.")

# %% [markdown]
# ## Figure 1: the error

# %%
if report.wants("figure_1", "loads", "scvs", "servers"):
    errors = experiments.mean_waits(loads, scvs, servers)
    report.plot("figure_1", experiments.plot_errors, errors, "The error against the load.")

# %%
report.finish()
