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
# # How many servers do your priority classes need?
#
# 1. **Edit** the next cell: each class's arrivals and targets, highest priority first, and the service times.
# 2. **Run** *Run > Run All Cells*. If an input is refused, the message stands under "The input".
# 3. **Download** the page and the spreadsheet from the links under [the recommendation](#The-recommendation).
#
# All times are in minutes. The defaults are the paper's repair engineers, and their targets apply only to
# them. Give a file of past service times, or only their mean and their *SCV*: the variance divided by the
# squared mean.
#
# Arrivals are Poisson at a steady rate, and nobody gives up. Each class may have its own service times: name
# the file's column of classes in `by`, or list `means` and `scvs`. The parameter `where` takes a condition on
# the rows of the file, such as `outcome=served`.

# %% tags=["parameters"]
from typing import Optional

# The classes and their targets, highest priority first
arrivals_per_hour: list[float] = [0.2358, 1.3363]  # one per class
wait: list[float] = [180.0, 0.0]  # per class: minutes within which service should start
service_level: list[float] = [0.999, 0.0]  # per class: share to start within it; 0 for no target
mean_wait: list[float] = [0.0, 210.0]  # per class: the highest mean wait in minutes; 0 for no target
classes: Optional[list[str]] = None  # their names; with by, as in that column

# The rules
upgrades: bool = True  # may some customers be upgraded to the first class at random?
preemptive: bool = False  # may a customer interrupt the service of a lower class?

# Service times, without a file
mean: float = 142.0  # mean service time in minutes
scv: float = 0.2161  # its SCV
law: str = "phase_type"  # its law: phase_type, which is solved exactly, gamma, lognormal or weibull
means: Optional[list[float]] = None  # or a mean per class
scvs: Optional[list[float]] = None  # and an SCV per class

# Service times, from a file
file: Optional[str] = None  # past service times: .csv, .tsv, .txt or .xlsx
column: Optional[str] = None  # the file's column of durations
start: Optional[str] = None  # or its column of start times
end: Optional[str] = None  # and its column of end times
unit: Optional[str] = None  # of bare numbers in the file: s, min or h
by: Optional[str] = None  # its column of classes, for a law per class
where: Optional[str] = None  # use only the rows that meet this condition

# The form of the file, if the reader asks
zone: Optional[str] = None  # the time zone of its clock times, such as Europe/Paris
one_per: Optional[str] = None  # a column of ids, if a customer has several rows
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found

# The check and the report
customers: int = 2_000_000  # simulated in the check
seed: int = 1  # of that simulation
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the mean number of busy servers.

# %% tags=["decision"]
import itertools
import math
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import AccuracyWarning, OutOfReach, workbook
from qlib.priority import PriorityQueue, simulate, solve, staff
from qlib.workbook import counted, listed, percent

study = workbook.Study("priority/study", globals(), "Servers for priority classes")
names, laws = zip(*study.classes(study.family()).items(), strict=True)
wait, service_level, limits = study.class_targets(names)
queue = PriorityQueue(np.divide(arrivals_per_hour, 60), 1, laws, preemptive=preemptive)
load = queue.offered_load

# %% tags=["decision", "hide-input"]
rates = listed(f"{rate:g} of {name}" for rate, name in zip(arrivals_per_hour, names, strict=True))
source = "as given" if "arrivals_per_hour" in study.given else "from the example"
study.note(f"Arrivals per hour, {source}: {rates}. They are steady and random, and nobody gives up.")
stable = math.floor(load * (1 + 1e-9)) + 1
study.note(f"Offered load: {load:.2f}, so a stable queue takes at least {counted(stable, 'server')}.")
if not 0.05 < load < 2000 or not all(0.1 < own.mean < 2880 for own in laws):
    study.warn("That load or service time is implausible. Are the units right?")

# %% tags=["hide-input"]
study.durations("input", dict(zip(names, laws, strict=True)) if len(set(laws)) > 1 else {"service": laws[0]})

# %% [markdown]
# ## The decision
#
# `staff` solves each number of servers exactly where it can: for any service times at one server, and for
# phase-type laws at several. Otherwise it simulates, with the service times as they are. We ask for
# simulation at once if the exact solution would take long.

# %%
phases = max(getattr(own.as_phase_type(), "phases", 1) for own in laws)
roomy = math.ceil(load + 2 * math.sqrt(load))
quick = math.comb(roomy + phases - 1, roomy) <= 500 and (phases == 1 or roomy <= 150)
options = {"upgrade_step": 0.01 if upgrades else None, "method": "exact" if quick else "simulation"}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "solve cannot take", AccuracyWarning)  # the note below says so
    best = staff(queue, wait, service_level, mean_wait=limits, seed=seed + 1, **options)
chosen, check = best.evidence, simulate(best, customers, seed)

# %% [markdown]
# The first table shows the servers around that choice, with the same upgrading. "On time" is the share that
# starts within the class's `wait`. In the second, a fresh simulation draws from the service times as given.
# Where the computed value is exact, the 95% interval should hold it 19 times in 20.


# %% tags=["decision", "hide-input"]
def waits_of(trial):
    """Exact if the decision was and this queue allows it, and simulated otherwise."""
    with warnings.catch_warnings(action="ignore"):  # the decision's own warnings have been given
        try:
            if exact and (waits := solve(trial)).method == "exact":
                on_time(waits)  # a distribution is refused only when it is asked for
                return waits
        except OutOfReach:
            pass
        return simulate(trial, customers, seed + 1)


def on_time(waits):
    """For each class with such a target, the share that starts within its `wait`."""
    return np.array([waits.wait_cdf(time)[k] if service_level[k] else 1.0 for k, time in enumerate(wait)])


def measures(mean_waits, shares):
    entries = {f"{name} mean wait (min)": value for name, value in zip(names, mean_waits, strict=True)}
    return entries | {f"{names[k]} on time (%)": 100 * shares[k] for k in np.flatnonzero(service_level)}


exact = chosen.method == "exact"
study.note(f"The waits are {'computed exactly' if exact else 'simulated, from the service times above'}.")
nearby = range(max(best.servers - 1, stable), best.servers + 2)
results = {n: chosen if n == best.servers else waits_of(replace(best, servers=n)) for n in nearby}
table = {count: measures(waits.mean_wait, on_time(waits)) for count, waits in results.items()}
study.table("servers", pd.DataFrame(table).T.rename_axis("servers"), 2, title="One server fewer or more")

noise = check.half_width["wait_cdf"](wait).diagonal()
comparison = {
    "target": measures(np.where(limits < np.inf, limits, np.nan), service_level),
    "computed": table[best.servers],
    "simulated": measures(check.mean_wait, on_time(check)),
    "± 95%": measures(check.half_width["mean_wait"], noise),
}
study.table("check", pd.DataFrame(comparison).rename_axis("measure"), 2, title="The check by simulation")
spread = np.hypot(check.half_width["mean_wait"], 0 if exact else chosen.half_width["mean_wait"])
study.check(f"the mean wait of {names[-1]} in minutes", chosen.mean_wait[-1], check.mean_wait[-1], spread[-1])
missed = (check.mean_wait - check.half_width["mean_wait"] > limits) | (on_time(check) + noise < service_level)
if missed.any():
    study.warn(f"In the simulation {names[missed.argmax()]} misses its target. Consider one more server.")

# %% tags=["hide-input"]
# At one server each point of a curve is a numerical inversion, so we ask for few.
reference = chosen if best.servers > 1 else check
longest = max(reference.wait_quantile(1 - reference.delay_probability / 1000).max(), *wait) or laws[0].mean
minutes = pd.Index(np.linspace(0, 1.05 * longest, 121 if best.servers > 1 else 21), name="minutes")
late = pd.DataFrame(1 - chosen.wait_cdf(minutes).T, minutes, names)
points = minutes[:: len(minutes) // 20]
figure, ax = plt.subplots()
for k, name in enumerate(names):
    colour, label = f"C{k % 7}", name.replace("$", r"\$")
    ax.semilogy(late[name], "-" if exact else "--", color=colour)
    simulated, widths = 1 - check.wait_cdf(points)[k], check.half_width["wait_cdf"](points)[k]
    ax.errorbar(
        points, simulated, widths, fmt="os^Dv"[k % 5], color=colour, label=f"{label} (points: the check)"
    )
    if service_level[k]:
        ax.plot(wait[k], 1 - service_level[k], "*", color=colour, markersize=13, label=f"{label} target")
floor = min(chosen.delay_probability / 1e4, (1 - max(service_level)) / 3) or 1e-6
ax.set(xlabel="t (minutes)", ylabel="P(wait > t)", ylim=(floor, 1.2), title=f"servers: {best.servers}")
ax.legend()
study.figure("waits", figure, late, "Each class's chance of waiting longer than t, with the chosen servers.")

# %% [markdown]
# ## The recommendation
#
# The usual rule is to serve everybody in order of arrival, so we also find the servers which that would take.


# %% tags=["decision", "hide-input"]
def outcome(waits):
    shares = on_time(waits)
    parts = [
        f"{percent(shares[k])} of {names[k]} start within {wait[k]:g} min"
        for k in np.flatnonzero(service_level)
    ]
    means = listed(f"{own:,.1f} min for {name}" for name, own in zip(names, waits.mean_wait, strict=True))
    return "; ".join([*parts, f"the mean wait is {means}"])


share, usual, rival = best.upgrade_probability, best.servers, ""
rule = f"upgrade {share:.0%} of the others to {names[0]}, at random" if share else "keep strict priorities"
if share == 1 or len(names) == 1:
    rule = "serve in order of arrival"
else:
    in_order = replace(best, upgrade_probability=1.0, preemptive=False)
    # With upgrades, staff has tried the order of arrival at fewer servers already.
    for usual in itertools.count(best.servers if upgrades else stable):
        waits = waits_of(replace(in_order, servers=usual))
        if (waits.mean_wait <= limits).all() and (on_time(waits) >= service_level).all():
            break
    more = usual - best.servers
    saving = f"{counted(usual, 'server')}, {abs(more)} {'more' if more > 0 else 'fewer'}"
    rival = (
        "Serving everybody in order of arrival would meet the targets with "
        f"{saving if more else 'the same number of servers'}. Then {outcome(waits)}."
    )
totals = listed(f"{own:.1f} for {name}" for name, own in zip(names, chosen.time_in_system, strict=True))
study.recommend(
    f"Use {counted(best.servers, 'server')}, busy {best.utilisation:.0%} of the time, and {rule}.",
    f"Then {outcome(chosen)}.",
    f"With interruptions, the mean minutes from arrival to departure are {totals}." * preemptive,
    rival,
)
study.save(report_folder)

# %% tags=["hide-input"]
study.headline(
    servers=best.servers,
    upgrade_probability=best.upgrade_probability,
    offered_load=load,
    delay_probability=chosen.delay_probability,
    first_class_mean_wait=chosen.mean_wait[0],
    last_class_mean_wait=chosen.mean_wait[-1],
    solved_by=chosen.method,
    simulation_agrees="no" if missed.any() else "yes",
    servers_without_priorities=usual,
)
