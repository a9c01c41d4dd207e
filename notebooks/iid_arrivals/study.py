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
# A crowd visits one server, and each customer picks a time from the same *day profile*, which says how
# popular each part of the day is. When is the wait worst, and how much faster must the server work to keep it
# under a target? Or, at today's speed, how many desks must be open, and when?
#
# 1. **Edit** the next cell: the target, and either the shape of the day or a log of arrivals.
# 2. **Run** *Run > Run All Cells*. If an input is refused, the message stands under "The input".
# 3. **Download** the page and the spreadsheet from the links under [the recommendation](#The-recommendation).
#
# All times are in minutes. The wait at a time is that of one more customer who comes then. The *SCV* of the
# service time is its variance divided by its squared mean: 0 for a fixed time, 1 for an exponential one. The
# parameter `where` takes a condition on the rows of the file, such as `outcome=served`.

# %% tags=["parameters"]
from typing import Optional

# The target
wait: float = 15.0  # the longest acceptable wait in minutes
service_level: Optional[float] = None  # the chance of meeting it at any time; None to judge the mean wait
desks: bool = True  # also find how many desks each part of the day needs

# The day, without a file
profile: list[float] = [2, 4, 7, 9, 5, 3]  # arrivals in equal parts of the day, in proportion
opens: str = "09:00"  # the start of the profile; with a file, by default its first arrivals
closes: str = "15:00"  # and its end
customers: Optional[int] = None  # the crowd; by default the file's daily mean, or the sum of the profile
mean: float = 10.0  # mean service in minutes, without a column
scv: float = 0.5  # its SCV, without a column
law: str = "gamma"  # its law: gamma, lognormal, weibull or phase_type
backlog: float = 0.0  # minutes of work present at the start

# The day, from a file
file: Optional[str] = None  # past arrivals, one a row: .csv, .tsv, .txt or .xlsx
time: Optional[str] = None  # the file's column of arrival times, or two: date,clock
count: Optional[str] = None  # its column of counts, if a row is an interval
interval: int = 60  # minutes per step of the profile read from the file
weekdays: Optional[str] = None  # use only these days, such as Mon-Fri
where: Optional[str] = None  # use only the rows that meet this condition
column: Optional[str] = None  # the file's column of service durations, if it has one
unit: Optional[str] = None  # of bare numbers in that column: s, min or h

# The form of the file, if the reader asks
zone: Optional[str] = None  # the time zone to count in, such as Europe/Paris
stamp: str = "start"  # which moment of its interval a count's time is: start, middle or end
pivot: Optional[str] = None  # for a table of days by hours, where the hours are: rows or columns
count_interval: Optional[str] = None  # the time that each count covers, such as 15min
file_zone: Optional[str] = None  # the zone of times that are written without one, such as UTC
time_unit: Optional[str] = None  # of arrival times that are bare numbers: s, ms, min, h or excel
one_per: Optional[str] = None  # a column of ids, if a customer has several rows
empty_days: Optional[str] = None  # days without a row: zero or skip
missing_counts: Optional[str] = None  # blank counts: zero or skip
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found

# The check and the report
runs: int = 20_000  # simulated days in the check
seed: int = 1  # of that simulation
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the day's work divided by its length.

# %% tags=["decision"]
import math
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import time_varying, workbook
from qlib.distributions import Histogram
from qlib.iid_arrivals import IIDArrivalQueue, required_speed, simulate, solve
from qlib.workbook import clock, counted, percent

study = workbook.Study("iid_arrivals/study", globals(), "How fast the server must work")
day = study.arrivals((int(workbook.minutes(opens)), int(workbook.minutes(closes))))
service = study.service(study.family())
crowd = round(day.customers) if customers is None else customers
edges = np.linspace(0, day.length, len(day.rates) + 1)
queue = IIDArrivalQueue(crowd, Histogram(edges, day.rates), service, backlog)
load = crowd * service.mean / day.length

# %% tags=["decision", "hide-input"]
study.note(
    f"The plan is for a crowd of exactly {crowd:,}. The offered load is {load:.2f} over the day, and "
    f"{load * day.rates.max() / day.rates.mean():.2f} at the peak."
)
study.note("One server takes the customers in order of arrival, and serves all of them, after closing too.")
if not 0.05 <= load <= 2:
    study.warn("That load is implausible for one server. Is the unit right?")

# %% tags=["hide-input"]
study.durations("input", {"service": service})

# %% [markdown]
# ## The speed that meets the target
#
# A speed of 1.2 does an hour's work in 50 minutes. The target is checked at 60 or more times of the day,
# which include every change of the profile. The least speed is then rounded up to a whole percent.

# %%
times = np.linspace(0, day.length, len(day.rates) * math.ceil(60 / len(day.rates)) + 1)
least_speed = required_speed(queue, times, wait, service_level)
speed = math.ceil(100 * least_speed - 1e-9) / 100
queues = {"now": queue, "at that speed": replace(queue, speed=speed or 1.0)}
results = {name: solve(each, times, tolerance=1e-2) for name, each in queues.items()}
checks = {name: simulate(each, times, runs, seed) for name, each in queues.items()}

# %% [markdown]
# The wait peaks when arrivals fall back below what the server can do, which may be long after they peak. A
# simulation checks the exact mean; its 95% interval should hold that mean 19 times in 20.

# %% tags=["hide-input"]
figure, (top, ax) = plt.subplots(2, sharex=True, figsize=(7, 5), height_ratios=[1, 2.5])
per_hour = 60 * day.rates * crowd / day.customers
top.stairs(per_hour, day.opens + edges, fill=True, color="0.75")
top.axhline(60 / service.mean, color="k", linestyle="-.", label="capacity now")
top.set_ylabel("customers\nper hour")
top.legend(loc="upper left")
waits, rows = pd.DataFrame(index=pd.Index(day.opens + times, name="minute")), {}
for (name, check), colour, marker in zip(checks.items(), ("C0", "C1"), "os", strict=True):
    own = queues[name].speed[0]
    waits[name], at = results[name].mean_workload / own, results[name].mean_workload.argmax()
    points = waits.index, check.mean_workload / own, check.half_width["mean_workload"] / own
    ax.plot(waits[name], color=colour)
    label = f"speed {own:.2f} (points: simulated)"
    ax.errorbar(*(part[::5] for part in points), fmt=marker, color=colour, markersize=4, label=label)
    rows[name] = {
        "speed": own,
        "worst at": clock(waits.index[at]),
        "mean wait": waits[name].max(),
        "simulated": points[1][at],
        "± 95%": points[2][at],
        "least chance within target": results[name].wait_cdf(wait).min(),
        "mean overtime": waits[name].iloc[-1],
    }
ax.axhline(wait, color="0.3", linestyle=":", label="target wait")
ax.set_ylabel("mean wait (minutes)")
ax.legend(loc="upper left")
workbook.clock_axis(ax)
study.figure("day", figure, waits, "The day profile and the mean wait, now and at the required speed.")

# %% tags=["decision", "hide-input"]
comparison = pd.DataFrame.from_dict(rows, orient="index").rename_axis("day")
chance = "least chance within target"
study.table("comparison", comparison, 2, title="The worst moment, in minutes", shares=[chance])
now, then = rows.values()
_ = study.check("the worst mean wait now, in minutes", now["mean wait"], now["simulated"], now["± 95%"])

# %% [markdown]
# ## How many desks, and when?
#
# More desks may be easier to get than a faster server. Here the same crowd forms one line for several desks,
# each at today's speed. Every part of the day gets enough of them to serve the share `service_level` of its
# customers within the target wait, or 80% if no share is given. A desk that closes finishes its customer.

# %%
share = 0.8 if service_level is None else service_level
if desks:
    parts = len(day.rates) if file is None else day.intervals
    waiting = round(backlog / service.mean)
    hall = time_varying.TimeVaryingQueue(
        day.length, day.rates, [1] * parts, service, initial_customers=waiting, customers=crowd
    )
    hall = time_varying.staff(hall, wait, share, per="interval", min_servers=1, seed=seed)

# %% tags=["decision", "hide-input"]
with_desks, desk_hours = "", None
if desks:
    served, desk_hours = hall.evidence, hall.server_time / 60
    names = {"servers": "desks", "offered": "customers", "service_level": "served in time"}
    roster = served.intervals.rename(columns=names | {"mean_wait": "mean wait"})[
        [*names.values(), "mean wait"]
    ]
    roster.index = pd.Index([clock(day.opens + start) for start in roster.index], name="from")
    study.table("desks", roster, 1, title="The desks to open, at today's speed", shares=["served in time"])
    if backlog:
        study.note(f"For the desks, the backlog counts as {counted(waiting, 'customer')} at the opening.")
    most = hall.servers.max()
    with_desks = (
        f"At today's speed, {'one desk' if most == 1 else f'up to {most} desks'} can serve {100 * share:g}% "
        f"of the customers within {wait:g} minutes in every part of the day. The table of desks has the "
        f"times. That takes {desk_hours:.4g} desk hours, against {day.length / 60:.4g} today, and "
        f"{served.overtime:.0f} minutes of overtime on average."
    )

# %% [markdown]
# ## The recommendation

# %% tags=["decision", "hide-input"]
goal = "the mean wait" if service_level is None else f"{100 * service_level:g}% of waits"
goal += f" within {wait:g} minutes all day"
advice = f"Change nothing: the server keeps {goal}."
advice += f" It would still do so at {speed:.0%} of its speed." * (0 < speed < 1)
effect = (
    f"At today's speed the wait is worst at {now['worst at']}: {now['mean wait']:.1f} minutes on average. "
    f"The chance of a wait within {wait:g} minutes is {percent(now[chance])} at its lowest."
)
if speed > 1:
    advice = (
        f"Work {speed - 1:.0%} faster, so that a service takes {service.mean / speed:.3g} minutes on average "
        f"and not {service.mean:.3g}. That keeps {goal}."
    )
    effect += (
        f" At the new speed these are {then['mean wait']:.1f} minutes and {percent(then[chance])}, and the "
        f"work left at closing takes {then['mean overtime']:.0f} minutes and not {now['mean overtime']:.0f}."
    )

weekday = ""
if week := day.by_weekday():
    name = max(week, key=lambda name: week[name].customers)
    most = round(crowd * week[name].customers / day.customers)
    needed = required_speed(replace(queue, customers=most), times, wait, service_level)
    weekday = (
        f"That is for the average day. The busiest weekday is {name}, with {counted(most, 'customer')} "
        f"({counted(len(week[name].fit), 'day')} on record). With the same profile it needs "
        f"{math.ceil(100 * needed - 1e-9)}% of today's speed."
    )
    if week[name].customers - day.customers < 2 * math.sqrt(day.customers / len(week[name].fit)):
        weekday += " That difference may be chance."
    elif needed > max(speed, 1):
        study.warn(f"{name}s miss the target. To plan for them, set weekdays to {name[:3]}.")
study.recommend(advice, effect, with_desks, weekday)
study.save(report_folder)

# %% tags=["hide-input"]
study.headline(
    worst_time=now["worst at"],
    worst_mean_wait=now["mean wait"],
    simulated_worst_mean_wait=now["simulated"],
    least_chance_within_target=now[chance],
    required_speed=least_speed,
    offered_load=load,
    desk_hours=desk_hours,
)
