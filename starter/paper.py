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
# # my_paper: the paper's numbers beside ours
#
# This is a small working example to edit. It holds Kingman's approximation of the mean wait against the exact
# answer, for three servers with a mean service of 1. The gaps between arrivals and the services have the same
# SCV, which is the variance over the squared mean.
#
# 1. Type your paper's numbers into `printed.csv`, with its digits. Those there now are stand-ins. A claim in
#    words is printed as 1, and the column `reason` explains a row that differs.
# 2. Compute them in `experiments.py`, and record them below. [rerun](rerun.ipynb) calls the same functions.
# 3. `qlib check . --update` stores the outputs. From then on, `qlib check .` names each number that moves.

# %% tags=["parameters"]
full: bool = False  # also try loads close to 1

# %%
from qlib import workbook

report = workbook.Paper("my_paper", globals())
ledger = workbook.Ledger(report)

import experiments
import pandas as pd

# %% [markdown]
# ## Table 1: mean waits
# Each cell shows our value, with the printed one in brackets. For other settings, run
# `qlib run rerun -p items table_1 -p servers 12`.

# %%
table = experiments.mean_waits(loads=[0.5, 0.9], scvs=[0.5], servers=3)
report.table("table_1", table, show=False)

cells = pd.DataFrame(index=table["load"], columns=["approximate", "exact"])
for row in table.to_dict("records"):
    for method in cells:
        cells.loc[row["load"], method] = cell = f"{method}, load {row['load']}"
        ledger.record("Table 1", cell, row[method])
ledger.show("Table 1", cells)

# %% [markdown]
# ## Figure 1: the error

# %%
errors = experiments.mean_waits([0.5, 0.6, 0.7, 0.8, 0.9] + [0.95, 0.99] * full, scvs=[0.5], servers=3)
report.figure("figure_1", experiments.plot_errors(errors).figure, errors, "The error against the load.")
ledger.record(
    "Section 1", "The error falls as the load rises", errors["error_percent"].is_monotonic_decreasing
)

# %% [markdown]
# ## The score

# %%
ledger.close()
