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
# Give each class's arrival rate and targets, highest priority first. Give a file of past service times, or
# only their mean and squared coefficient of variation (SCV = variance / mean²). All times are in minutes.
#
# Arrivals are Poisson at a steady rate, all classes share one law of service, no service is interrupted, and
# nobody gives up. The defaults are the paper's repair engineers.

# %% tags=["parameters"]
file: str | None = None  # past service times: .csv, .tsv, .txt or .xlsx
column: str | None = None  # the file's column of durations
start: str | None = None  # or its column of start times
end: str | None = None  # and its column of end times
unit: str | None = None  # of bare numbers in the file: s, min or h
where: str | None = None  # use only these rows, such as outcome=served
mean: float = 142.0  # mean service time in minutes, without a file
scv: float = 0.2161  # its SCV, without a file; the law is then phase-type
arrivals_per_hour: list[float] = [0.2358, 1.3363]  # one per class, highest priority first
wait: list[float] = [180.0, 0.0]  # per class: minutes within which service should start
service_level: list[float] = [0.999, 0.0]  # per class: share to start within it; 0 for no target
mean_wait: list[float] = [0.0, 210.0]  # per class: the highest mean wait in minutes; 0 for no target
upgrades: bool = True  # may some customers be upgraded to the first class at random?
customers: int = 2_000_000  # simulated in the check
seed: int = 1  # of that simulation
date_order: str | None = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: str | None = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: str | None = None  # its code page, such as cp1251
sheet: str | None = None  # its sheet, if it has several
header: int | None = None  # the row of its column names, if that is not found

# %%
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import data, workbook
from qlib.distributions import Deterministic, Empirical, fit_phase_type
from qlib.priority import PriorityQueue, simulate, solve, staff

workbook.setup()
report = workbook.Report("priority/study")
form = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the mean number of busy servers.

# %% tags=["decision"]
if file:
    durations = data.read_durations(file, column, unit, start, end, where=where, **form)
    service, source = Empirical(durations), f"{len(durations):,} service times read"
else:
    service, source = (fit_phase_type(mean, scv) if scv else Deterministic(mean)), "No file"
rates = np.array(arrivals_per_hour) / 60
load = rates.sum() * service.mean

print(f"{source}: mean {service.mean:.1f} min, SCV {service.scv:.3f}.")
print(f"Offered load: {load:.2f}, so a stable queue takes at least {math.floor(load) + 1} servers.")
if not 0.05 < load < 200 or not 0.1 < service.mean < 2880:
    print("WARNING: that load or service time is implausible. Are the units right?")

# %%
report.durations("input", {"service": service})

# %% [markdown]
# ## The decision
#
# We solve a phase-type law with this mean and SCV exactly. If that takes many states, the paper's
# approximation AVA1 stands in.

# %% tags=["decision"]
phases = 2 if service.scv > 1 else math.ceil(1 / max(service.scv, 1e-3) - 1e-9)
roomy = math.ceil(load + 2 * math.sqrt(load))
if math.comb(roomy + phases - 1, roomy) <= 500 and (phases == 1 or roomy <= 150):
    law, options = fit_phase_type(service.mean, service.scv), {"method": "exact"}
    print(
        "Method: exact" + (" for a phase-type law fitted to the file, so an approximation." if file else ".")
    )
else:
    law, options = service, {"method": "ava1", "scale_service": True}
    if phases > 10:
        options["support_scvs"] = [0.1, 0.125]
    else:
        law = fit_phase_type(service.mean, service.scv)
    print("Method: the approximation AVA1, since the exact solution would take long.")

best = staff(
    PriorityQueue(rates, math.floor(load) + 2, law),
    wait,
    service_level,
    mean_wait=[limit or None for limit in mean_wait],
    upgrade_step=0.01 if upgrades else None,
    **options,
)
rule = (
    f"upgrade {best.upgrade_probability:.0%} at random"
    if best.upgrade_probability
    else "keep strict priorities"
)
print(f"Use {best.servers} servers, each busy {best.utilisation:.0%} of the time, and {rule}.")

# %% [markdown]
# The table shows the servers around that choice, with the same upgrading. "On time" is the share that starts
# within the class's `wait`.


# %% tags=["decision"]
def measures(means, on_time):
    """One entry per class and measure."""
    entries = {f"class {k + 1} mean wait (min)": value for k, value in enumerate(means)}
    return entries | {f"class {k + 1} on time (%)": 100 * on_time[k] for k in np.flatnonzero(service_level)}


nearby = [count for count in range(best.servers - 1, best.servers + 2) if count > load * (1 + 1e-9)]
results = {
    count: solve(PriorityQueue(rates, count, law, best.upgrade_probability), **options) for count in nearby
}
table = {count: measures(one.mean_wait, one.wait_cdf(wait).diagonal()) for count, one in results.items()}
report.table("servers", pd.DataFrame(table).T.rename_axis("servers"), digits=3)

# %% [markdown]
# ## The check
#
# The simulation draws from the service times as given, without a fit. Where the computed value is exact,
# the 95% interval should hold it 19 times in 20. A target of `inf` is no target.

# %% tags=["decision"]
chosen = results[best.servers]
check = simulate(PriorityQueue(rates, best.servers, service, best.upgrade_probability), customers, seed)
on_time, noise = check.wait_cdf(wait).diagonal(), check.half_width["wait_cdf"](wait).diagonal()
limits = np.array([limit or np.inf for limit in mean_wait])
comparison = {
    "target": measures(limits, service_level),
    "computed": table[best.servers],
    "simulated": measures(check.mean_wait, on_time),
    "± 95%": measures(check.half_width["mean_wait"], noise),
}
report.table("check", pd.DataFrame(comparison).rename_axis("measure"), digits=3)
missed = (check.mean_wait - check.half_width["mean_wait"] > limits) | (on_time + noise < service_level)
if missed.any():
    print(
        f"WARNING: in the simulation class {missed.argmax() + 1} misses its target. Consider one more server."
    )
else:
    print("The simulation contradicts no target.")

# %%
longest = max(chosen.wait_quantile(1 - chosen.delay_probability / 1000).max(), *wait) or service.mean
minutes = pd.Index(np.linspace(0, 1.05 * longest, 121), name="minutes")
late = pd.DataFrame(1 - chosen.wait_cdf(minutes).T, minutes, [f"class {k + 1}" for k in range(len(rates))])
points = minutes[::6]
figure, ax = plt.subplots()
for k, name in enumerate(late):
    ax.semilogy(late[name], "-" if options["method"] == "exact" and not file else "--", color=f"C{k}")
    simulated, widths = 1 - check.wait_cdf(points)[k], check.half_width["wait_cdf"](points)[k]
    ax.errorbar(
        points, simulated, widths, fmt=f"C{k % 7}{'os^Dv'[k % 5]}", label=f"{name} (points: simulated)"
    )
    if service_level[k]:
        ax.plot(wait[k], 1 - service_level[k], f"C{k % 7}*", markersize=13, label=f"{name} target")
floor = min(chosen.delay_probability / 1e4, (1 - max(service_level)) / 3) or 1e-6
ax.set(xlabel="t (minutes)", ylabel="P(wait > t)", ylim=(floor, 1.2), title=f"{best.servers} servers")
ax.legend()
report.figure("waits", figure, late, "Each class's chance of a longer wait, with the chosen servers.")

# %% tags=["decision"]
report.headline(
    servers=best.servers,
    upgrade_probability=best.upgrade_probability,
    offered_load=load,
    delay_probability=chosen.delay_probability,
    first_class_mean_wait=chosen.mean_wait[0],
    last_class_mean_wait=chosen.mean_wait[-1],
    solved_by=options["method"].replace("exact", "phase_type_fit" if file else "exact"),
    simulation_agrees="no" if missed.any() else "yes",
)
