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
# # The worst moment of your day, and the speed that mends it
#
# A crowd visits one server, and each customer picks a time from the same day profile. When is the wait
# worst, and how much faster must the server work to keep it under a target? Give a log of arrivals, or only
# the shape of the day. All times are in minutes.
#
# The wait at a time is that of one more customer who comes then. Everybody who joins is served, after closing
# time too.

# %% tags=["parameters"]
file: str | None = None  # past arrivals, one a row: .csv, .tsv, .txt or .xlsx
time: str | None = None  # the file's column of arrival times, or two: date,clock
count: str | None = None  # its column of counts, if a row is an interval
interval: int = 60  # minutes per step of the profile read from the file
weekdays: str | None = None  # use only these days, such as Mon-Fri
date_order: str | None = None  # ymd, dmy or mdy, if the dates are ambiguous
where: str | None = None  # use only these rows, such as outcome=served
column: str | None = None  # the file's column of service durations, if it has one
unit: str | None = None  # of bare numbers in that column: s, min or h
profile: list[float] = [2, 4, 7, 9, 5, 3]  # without a file: arrivals in equal parts of the day, in proportion
opens: str = "09:00"  # without a file: the start of the profile
closes: str = "15:00"  # and its end
customers: int | None = None  # the crowd; by default the file's daily mean, or the sum of the profile
mean: float = 10.0  # mean service in minutes, without a column
scv: float = 0.5  # its variance / mean², without a column; the law is then gamma
backlog: float = 0.0  # minutes of work present at the start
wait: float = 15.0  # the longest acceptable wait in minutes
service_level: float | None = None  # the chance of meeting it at any time; None to judge the mean wait
runs: int = 20_000  # simulated days in the check
seed: int = 1  # of that simulation
decimal: str | None = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: str | None = None  # its code page, such as cp1251
sheet: str | None = None  # its sheet, if it has several
header: int | None = None  # the row of its column names, if that is not found

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import data, workbook
from qlib.distributions import Deterministic, Empirical, Gamma, Histogram
from qlib.iid_arrivals import IIDArrivalQueue, required_speed, simulate, solve

workbook.setup()
report = workbook.Report("iid_arrivals/study")
form = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the day's work divided by its length.

# %% tags=["decision"]
if file:
    rates = data.read_arrivals(file, time, count, f"{interval}min", weekdays=weekdays, where=where, **form)
    width, used = 1440 / len(rates), np.flatnonzero(rates)
    counts, first = width * rates.to_numpy()[used[0] : used[-1] + 1], width * used[0]
    source = f"{rates.attrs['rows']:,} rows read, over {rates.attrs['days']} days"
else:
    counts, first, source = np.array(profile, float), workbook.minutes(opens), "No file"
    width = ((workbook.minutes(closes) - first) % 1440 or 1440) / len(counts)
if file and column:
    service = Empirical(data.read_durations(file, column, unit, where=where, **form))
else:
    service = Gamma(mean, scv) if scv else Deterministic(mean)
edges = width * np.arange(len(counts) + 1)
crowd = round(counts.sum()) if customers is None else customers
queue = IIDArrivalQueue(crowd, Histogram(edges, counts), service, backlog)
load = crowd * service.mean / edges[-1]
peak_load = crowd * service.mean * queue.arrival_time.weights.max() / width

print(f"{source}: {crowd:,} customers from {workbook.clock(first)} to {workbook.clock(first + edges[-1])}.")
print(f"Service: mean {service.mean:.1f} min, SCV {service.scv:.3f}.")
print(f"Offered load: {load:.2f} over the day, and {peak_load:.2f} at the peak.")
if not 0.05 <= load <= 2:
    print("WARNING: that is implausible for one server. Is the unit right?")

# %%
report.durations("input", {"service": service})

# %% [markdown]
# ## The day as it is, and at the speed that meets the target
#
# A speed of 1.2 does an hour's work in 50 minutes. The target is checked at 60 or more times of the day,
# which include every change of the profile.

# %% tags=["decision"]
times = np.linspace(0, edges[-1], len(counts) * -(-60 // len(counts)) + 1)
speed = required_speed(queue, times, wait, service_level)
queues = {"now": queue, "at that speed": replace(queue, speed=speed or 1.0)}
days = {name: solve(each, times, tolerance=1e-2) for name, each in queues.items()}
waits = {name: day.mean_workload / queues[name].speed[0] for name, day in days.items()}
worst = times[waits["now"].argmax()]

goal = "the mean wait" if service_level is None else f"{service_level:.0%} of waits"
print(f"The wait is worst at {workbook.clock(first + worst)}: {waits['now'].max():.1f} min on average.")
print(f"A speed of {speed:.2f} keeps {goal} within {wait:g} min all day.")

# %% [markdown]
# The wait peaks when arrivals fall back below what the server can do, which may be long after they peak.

# %%
figure, (top, ax) = plt.subplots(2, sharex=True, figsize=(7, 5), height_ratios=[1, 2.5])
top.stairs(60 * crowd * queue.arrival_time.weights / width, first + edges, fill=True, color="0.75")
top.axhline(60 / service.mean, color="k", linestyle="-.", label="capacity now")
top.set_ylabel("customers\nper hour")
top.legend(loc="upper left")
checks = {name: simulate(each, times, runs, seed) for name, each in queues.items()}
for (name, check), colour, marker in zip(checks.items(), ("C0", "C1"), "os", strict=True):
    own = queues[name].speed[0]
    points = first + times[::5], check.mean_workload[::5] / own, check.half_width["mean_workload"][::5] / own
    ax.plot(first + times, waits[name], color=colour)
    ax.errorbar(*points, fmt=marker, color=colour, markersize=4, label=f"speed {own:.2f} (points: simulated)")
ax.axhline(wait, color="0.3", linestyle=":", label="target wait")
ax.set_ylabel("mean wait (minutes)")
ax.legend(loc="upper left")
workbook.clock_axis(ax)
numbers = pd.DataFrame(waits, pd.Index(first + times, name="minute"))
report.figure("day", figure, numbers, "The day profile and the mean wait, now and at the required speed.")

# %% [markdown]
# ## The worst moment of each day
#
# Simulation checks the exact mean; its 95% interval should hold that mean 19 times in 20.

# %% tags=["decision"]
rows = {}
for name, day in days.items():
    at, own = waits[name].argmax(), queues[name].speed[0]
    rows[name] = {
        "speed": own,
        "worst at": workbook.clock(first + times[at]),
        "mean wait": waits[name][at],
        "simulated": checks[name].mean_workload[at] / own,
        "± 95%": checks[name].half_width["mean_workload"][at] / own,
        "least chance within target": day.wait_cdf(wait).min(),
        "mean overtime": waits[name][-1],
    }
report.table("comparison", pd.DataFrame.from_dict(rows, orient="index").rename_axis("day"), digits=2)

# %% tags=["decision"]
report.headline(
    worst_time=rows["now"]["worst at"],
    worst_mean_wait=rows["now"]["mean wait"],
    simulated_worst_mean_wait=rows["now"]["simulated"],
    least_chance_within_target=rows["now"]["least chance within target"],
    required_speed=speed,
    offered_load=load,
)
