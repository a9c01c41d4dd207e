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
# # Time-varying queues: rerun G-RAND's experiments
#
# This notebook makes the tables and figures of Creemers, Defraeye and Van Nieuwenhuyse at your own settings.
# [The paper notebook](paper.ipynb) explains the method. Choose the `items`, change a setting, and run all
# cells. Or, from a terminal:
#
# ```text
# qlib run time_varying/rerun -p items table_2 -p scvs 1,3 -p capacities 4 -p steps 0.5,2
# ```
#
# An *instance* is one day whose arrival rate and servers follow a sine wave, and every combination of the
# first five lists is one. Its gaps, service and patience share one squared coefficient of variation (SCV),
# the variance over the squared mean. An error is the *weighted relative error* (WRE) over the day that
# repeats: the sum of the absolute errors, over the sum of the true values.
#
# A list that is left at `None` takes the paper's values for each item. **The paper's whole test bed takes
# tens of minutes per table**, so narrow some lists first. Short steps, many servers and an SCV below 0.5 cost
# most. A case that is out of reach becomes a row that gives the reason.

# %% tags=["parameters"]
from typing import Optional

# What to make
items: list[str] = ["table_5", "figure_9", "error_map"]  # names from the cells below, or all

# The instances
scvs: Optional[list[float]] = None  # the paper has 0.5, 1, 2
service_rates: Optional[list[float]] = None  # services per server and hour; the paper has 1, 2, 6
abandonment_ratios: Optional[list[float]] = None  # mean service over mean patience; the paper has 0.5, 1
capacities: Optional[list[int]] = None  # the day's mean number of servers; the paper has 2, 5, 10
loads: Optional[list[float]] = None  # the day's mean load per server; the paper has 0.5, 0.75, 0.95
amplitude: float = 0.5  # how far arrivals and servers swing, as a share of their mean

# G-RAND
steps: Optional[list[float]] = None  # minutes, each dividing 10; the paper has 0.0625, 0.125, 0.25, 0.5, 1
reading: str = "inferred"  # inferred, which gives the paper's tables; or text, the method as it is described
max_queue: int = 25  # the longest line that G-RAND allows; raise it with the load and the servers
kappas: Optional[list[float]] = None  # above SCV 1, the first phase's share of the mean

# Laws that are not phase-type
law: str = "lognormal"  # the true law: lognormal, weibull or gamma
replaced: Optional[list[str]] = None  # which durations follow it: both, service or patience
simulated_customers: int = 16_000_000  # in each reference that has to be simulated
seed: int = 0  # of the simulations

# %%
from qlib import workbook

available = [f"table_{number}" for number in range(1, 10)] + [f"figure_{number}" for number in range(4, 10)]
report = workbook.Rerun("time_varying", globals(), [*available, "one_day", "head_of_line", "error_map"])

# %%
import experiments
import plots
from experiments import only, spread

INSTANCE = ["scvs", "service_rates", "abandonment_ratios", "capacities", "loads", "amplitude"]
GRAND = [*INSTANCE, "steps", "reading", "max_queue"]
TRUTH = ["law", "replaced", "simulated_customers", "seed"]
ONE_DAY = {"service_rates": [2], "abandonment_ratios": [0.5], "loads": [0.75]}


def settings(**own):
    """The parameters above. One that is None takes the item's `own` value, or else that of Table 1."""
    return experiments.choose(globals(), **own)


def show(name, table, by, measures, caption, digits=4):
    """Save a row per case, and show the paper's summary of them: the least, average and greatest value."""
    report.table(name, table, digits, caption=caption)
    summary = spread(table, by, *measures)
    report.table(f"{name}_summary", summary, digits, caption=f"{caption} Summary over the instances.")


# %% [markdown]
# ## Table 1: the instances

# %%
if report.wants("table_1", *INSTANCE, "max_queue"):
    report.table("table_1", experiments.instance_sizes(settings()), caption="The instances of the test bed.")

# %% [markdown]
# ## Tables 2 and 4, and Figures 5 and 7: the error of the step
#
# G-RAND is held against the exact answer for the same phase-type laws, in an unlimited room. An error below
# `reference_error` says little. If `share_turned_away` is not tiny, raise `max_queue`. Each box spans all
# instances.

# %%
MEAN, OTHERS = "mean_queue_error", ["queue_variance_error", "abandonments_error", "delay_probability_error"]
if report.wants("table_2", *GRAND):
    table = only(experiments.step_errors(settings()), MEAN, "reference_error", "share_turned_away")
    show("table_2", table, ["scv", "step"], [MEAN], "G-RAND's WRE in the mean queue.")
if report.wants("figure_5", *GRAND):
    table = only(experiments.step_errors(settings()), MEAN)
    report.plot("figure_5", plots.error_boxes, table, "G-RAND's WRE in the mean queue, by step and by SCV.")

# %%
if report.wants("table_4", *GRAND):
    table = only(experiments.step_errors(settings()), *OTHERS)
    show("table_4", table, ["scv", "step"], OTHERS, "G-RAND's WRE in the other measures.")
if report.wants("figure_7", *GRAND):
    table = only(experiments.step_errors(settings()), *OTHERS)
    report.plot("figure_7", plots.error_boxes, table, "G-RAND's WRE in the other measures.")

# %% [markdown]
# ## Table 3 and Figures 6 and 8: computing time
#
# These are seconds of processor time on this machine, for G-RAND, the exact method, and a simulation scaled
# up to a million days. Each line of Figure 8 has a point for each step.

# %% tags=["nbval-ignore-output"]
if report.wants("table_3", *GRAND):
    table = experiments.timings(settings())
    show("table_3", table, ["scv", "step"], ["cpu_seconds"], "Processor time in seconds.", digits=2)
if report.wants("figure_6", *GRAND):
    report.plot(
        "figure_6", plots.time_boxes, experiments.timings(settings()), "Processor time by step and SCV."
    )
if report.wants("figure_8", *GRAND):
    table = only(experiments.step_errors(settings()), MEAN, "cpu_seconds")
    report.plot("figure_8", lambda rows: plots.trade_off(rows)[0], table, "Accuracy against processor time.")

# %% [markdown]
# ## Tables 5 and 8, and Figures 4 and 9: a law and its fit
#
# G-RAND replaces a law by phases with the same mean and SCV. The tables show how the two differ in shape.
# Above an SCV of 1 the fit has a free parameter, kappa.

# %%
if report.wants("figure_4", "scvs", "kappas"):
    table = experiments.phases(settings(scvs=[1, 2, 0.4], kappas=[0.5]))
    report.plot("figure_4", plots.phase_diagrams, table, "The phases of the fits with mean 1.")
if report.wants("table_5", "scvs", "law"):
    report.table("table_5", experiments.shapes(settings()), caption="The shapes of a law and of its fit.")
if report.wants("table_8", "scvs", "kappas", "law"):
    table = experiments.shapes(settings(scvs=[2]), vary_kappa=True)
    report.table("table_8", table, caption="The shape of the Coxian fit, by kappa.")
if report.wants("figure_9", "scvs", "kappas", "law"):
    table = experiments.distribution_functions(settings(scvs=[2], kappas=[0.1, 0.5, 0.9]))
    report.plot(
        "figure_9", plots.distributions, table, "The distribution functions of a law and of its fits."
    )

# %% [markdown]
# ## Tables 6, 7 and 9: queues with the true law
#
# A queue is named arrivals/service+patience: M is Poisson, PH the fit, and LN, WB or GA the true `law`. The
# reference is exact where service is PH, and otherwise simulated. Table 6 has the half-width of the 95%
# interval that a million simulated days would give for the mean queue, over the minutes of the day.

# %%
if report.wants("table_6", *INSTANCE, *TRUTH):
    table, widths = experiments.half_widths(settings()), experiments.HALF_WIDTHS
    show("table_6", table, ["queue", "scv"], widths, "Half-widths of a million simulated days.", digits=5)
if report.wants("table_7", *GRAND, *TRUTH):
    table = experiments.fit_errors(settings())
    show("table_7", table, ["queue", "scv", "step"], [MEAN], "G-RAND's WRE against the true laws.")
if report.wants("table_9", *GRAND, *TRUTH, "kappas"):
    table = experiments.fit_errors(settings(scvs=[2], steps=[0.25], replaced=["both"]), vary_kappa=True)
    show("table_9", table, ["queue", "scv", "step", "kappa"], [MEAN], "G-RAND's WRE by kappa.")

# %% [markdown]
# ## One day, and the head of the line
#
# These two are not in the paper. The first draws each instance's mean queue over the day. The second shows
# the error that no step removes, which comes from guessing who has waited longest. It takes a steady queue
# with arrival rate 0.35, three exponential servers of mean 10, and a fitted patience of mean 20. The paper's
# rule for that guess exists only for SCVs from 0.5.

# %%
if report.wants("one_day", *GRAND, "seed"):
    table = experiments.one_day(settings(**ONE_DAY, scvs=[0.5], capacities=[5], steps=[1]), [reading])
    report.plot(
        "one_day", plots.one_day, table, "The mean queue over the day: exact, by G-RAND and simulated."
    )
if report.wants("head_of_line", "scvs"):
    table = experiments.head_of_line(settings(scvs=[0.5, 2]))
    report.table("head_of_line", table, 4, caption="The steady mean queue, with G-RAND's step taken to 0.")

# %% [markdown]
# ## Where G-RAND may be trusted
#
# The map shows the error of the mean queue by step and SCV, with a frame around the paper's range. Unless you
# set the lists, it takes one small instance. If a cell has several instances, it shows the worst.

# %%
if report.wants("error_map", *GRAND):
    wider = settings(**ONE_DAY, capacities=[2], scvs=[0.5, 1, 2, 4, 8], steps=[0.5, 1, 2, 5, 10])
    table = only(experiments.step_errors(wider), MEAN, "reference_error", "share_turned_away")
    report.plot("error_map", plots.error_map, table, "Ours: G-RAND's error against the exact answer.")

# %%
report.finish()
