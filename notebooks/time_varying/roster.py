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
# # From your arrivals to people on shifts
#
# **To use it,** edit the parameters in the first cell of code, starting with the target and the arrivals.
# Then choose *Run > Run All Cells*. The recommendation is at the end, with links to download it as a page and
# as a spreadsheet. Folded cells only draw figures and build sentences.
#
# How many people should work each shift, so that the share `service_level` of the customers is answered
# within `wait` minutes? Give a file of past arrivals, and a table of shifts or a few rules for them. The
# notebook then takes four steps:
#
# 1. It learns the average day from the earlier days of the file, and how much days differ. With `week`, it
#    learns each weekday.
# 2. It finds a cheap plan that meets the target on such days.
# 3. It plans the same shifts in the usual way, with Erlang C, to compare.
# 4. It *replays* both plans on the latest days of the file, which neither has seen.
#
# The service level is that of a planner's report: answered in time, divided by all who arrive. A customer who
# gives up counts as a miss. The *SCV* of a quantity is its variance divided by its squared mean.
#
# A `shifts_file` has a row per shift, with clock times in the columns `start` and `end`. It may also have
# `break_start` and `break_end` (and `break_start_2`, `break_end_2` and so on), `cost` per person,
# `min_people`, `max_people`, and the `days` on which the shift exists, such as Mon-Fri. A column `people`
# says how many have worked each shift, and that roster is then set beside ours.

# %% tags=["parameters"]
from typing import Optional

# The target
wait: float = 0.5  # the acceptable wait in minutes
service_level: float = 0.8  # the share to answer within it
per: str = "day"  # where that must hold: day or interval
floor: Optional[float] = None  # with per day, the least level of any interval; by default 3/4 of the target
week: bool = False  # make a plan for each weekday, and not one for all days

# The arrivals
file: Optional[str] = None  # a log of customers, or counts: .csv, .tsv, .txt or .xlsx
time: Optional[str] = None  # its column of arrival times, or two as date,clock
count: Optional[str] = None  # its column of counts, if a row is not one customer
weekdays: Optional[str] = None  # use only these days, such as Mon-Fri
where: Optional[str] = None  # use only the rows that meet this condition
last_days: Optional[int] = 180  # use only this many of the latest days, since volumes drift; None for all
holdout: float = 0.25  # the share of the days, the latest, that is kept from the fit to test the plan
growth: float = 0.0  # plan for this much more volume, such as 0.1 for 10%
opens: Optional[str] = None  # clock time; by default the file's first arrivals, or 08:00
closes: Optional[str] = None  # clock time; by default the file's last arrivals, or 20:00
periodic: Optional[bool] = None  # whether the day repeats; by default if it is open for 24 hours
arrivals_per_hour: list[float] = [60, 150, 230, 220, 170, 150, 180, 190, 160, 110, 70, 40]  # without a file
volume_scv: Optional[float] = None  # the SCV of the volume between days; by default from the file

# Service and patience
mean: float = 5.0  # mean service in minutes, without a column
scv: float = 1.0  # its SCV, without a column; 0 is a fixed time, and 1 an exponential one
law: str = "lognormal"  # for any other SCV: lognormal, gamma, weibull or phase_type
mean_patience: Optional[float] = None  # mean minutes before giving up; by default nobody does
column: Optional[str] = None  # the file's column of service times, or with count of their averages
start: Optional[str] = None  # or its column of the times at which service starts
end: Optional[str] = None  # and that of the times at which it ends
wait_column: Optional[str] = None  # its column of waits, from which the mean patience is estimated
unit: Optional[str] = None  # of bare service times and waits: s, min or h
served: Optional[str] = None  # the condition for the rows of served customers
abandoned: Optional[str] = None  # the condition for the rows of those who gave up

# The shifts
shifts_file: Optional[str] = None  # a table of shifts; without one, the rules below make them
shift_hours: list[float] = [8.5, 4]  # the lengths of a shift, its break included
break_minutes: int = 30  # the unpaid break in a shift of over 6 hours
break_after: list[float] = [3.5, 4, 4.5]  # the hours into the shift at which it may start
start_every: Optional[int] = None  # minutes between possible starts; by default the interval
max_people: Optional[int] = None  # on any one shift
shrinkage: float = 0.0  # the share of the time on duty that is lost to sickness, training and the like
interval: int = 30  # minutes between changes of staffing

# Further limits, and the roster that was worked
max_abandonment: Optional[float] = None  # the highest share who may give up
max_utilisation: Optional[float] = None  # the highest busy share of the time on duty
min_servers: int = 1  # in every interval
roster: Optional[list[int]] = None  # the servers who were on duty, spread over the day, to test the model

# The form of the file, if the reader asks
pivot: Optional[str] = None  # for a table of days by hours, where the hours are: rows or columns
stamp: str = "start"  # whether a count's time is the start, middle or end of its interval
count_interval: Optional[str] = None  # the time that each count covers, such as 15min
zone: Optional[str] = None  # the time zone to count in, such as Europe/Berlin
file_zone: Optional[str] = None  # the zone of times that are written without one, such as UTC
time_unit: Optional[str] = None  # of arrival times that are bare numbers: s, ms, min, h or excel
one_per: Optional[str] = None  # a column of ids, each of which counts once
empty_days: Optional[str] = None  # days without a row count as zero, or skip
missing_counts: Optional[str] = None  # intervals without a count are zero, or skip
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates do not show it
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found

# The report
seed: int = 1  # of the simulations
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %%
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from qlib import data, time_varying, workbook
from qlib.workbook import counted, listed, percent

study = workbook.Study("time_varying/roster", globals(), "People on shifts")
if per not in ("day", "interval"):
    raise ValueError(f"per must be day or interval, got {per!r}")

# %% [markdown]
# ## The days
#
# If arrivals came at the same rate every day, a count with mean $m$ would have variance $m$. Real counts vary
# more, since the rate itself changes with the day. If $v$ is the SCV of that rate, then
# $$\text{variance} = m + v\,m^2,$$
# which gives $v$ for each interval. It matters because a busy day brings both the longest waits and the most
# customers.

# %% tags=["decision"]
arrivals = study.arrivals(hours=(0, 1440) if periodic else (480, 1200), example_scv=0.01)
service, patience = study.service(study.family()), study.patience()
first, length, periodic = arrivals.opens, arrivals.length, arrivals.periodic
rates, servers = (1 + growth) * arrivals.rates, [0] * arrivals.intervals
queue = time_varying.TimeVaryingQueue(length, rates, servers, service, patience)
queue = replace(queue, volume_scv=arrivals.volume_scv)

# %% [markdown]
# ## The shifts to choose from

# %% tags=["decision"]
grid = {"length": length, "interval": interval, "max_people": max_people, "periodic": periodic}
rules = {"shift_hours": shift_hours, "break_minutes": break_minutes, "break_after": break_after}
table = data.read_shifts(shifts_file) if shifts_file else pd.DataFrame()
if shifts_file:
    shifts = time_varying.shifts_from_table(table, first, **grid)
    study.ignored(*rules, "start_every", because="shifts_file is given")
else:
    offered = time_varying.shifts_from_rules(**grid, **rules, start_every=start_every)
    shifts = dict.fromkeys(time_varying.WEEKDAYS, offered)

# %% [markdown]
# ## One day, or a week
#
# With `week`, each weekday gets its own volume. A few days per weekday say little about its shape, so the
# weekdays share one, except in the intervals where the file shows that they differ. The variation $v$ is then
# that within a weekday. A service that never closes is planned as one cycle of seven days.

# %% tags=["decision"]
names = arrivals.weekdays or [name for name in shifts if shifts[name]]
days = dict.fromkeys(names, queue) if week else queue
if week and file:
    factors, alike = time_varying.weekday_effects(arrivals.fit, arrivals.intervals)
    variation = arrivals.fitted_to(alike).volume_scv
    for name, own in factors.reindex(names, fill_value=1.0).iterrows():
        own_rates = rates * own.to_numpy().repeat(len(rates) // len(own))
        days[name] = replace(queue, arrival_rates=own_rates, volume_scv=variation)

# %% [markdown]
# ## Two plans
#
# The usual way has two steps. The Erlang C formula gives each interval the servers that it would need if it
# lasted for ever, on an average day and with nobody giving up. An integer programme then finds the cheapest
# people who cover those needs.
#
# Our search uses an integer programme too, but it checks each proposal by following the queue through busy
# and quiet days, and corrects it until the target holds. With a target for the day, it can also set the spare
# people of one hour against a shortage in another. Both plans get the same forecast, the same shifts, the
# same `min_servers` and `max_utilisation`, and the same tests.

# %% tags=["decision"]
floor = None if per == "interval" else 0.75 * service_level if floor is None else floor
options = {"per": per, "floor": floor, "max_abandonment": max_abandonment, "max_utilisation": max_utilisation}
options |= {"min_servers": min_servers, "shrinkage": shrinkage, "opens": first, "periodic": periodic}


def planned(rule, shifts):
    offered = {name: shifts[name] for name in names}
    return time_varying.plan_week(days, offered, wait, service_level, rule=rule, seed=seed, **options)


plan = planned("search", shifts)
chosen = plan.shifts[["start", "end", "breaks", "people"]].reset_index(drop=not week)
study.table("shifts", chosen, title="People per shift")

plans, rivals = {"ours": plan}, {"Erlang C": ("erlang_c", shifts)}
if "people" in table:
    fixed = table.assign(min_people=table.people, max_people=table.people)
    rivals["worked"] = "given", time_varying.shifts_from_table(fixed, first, **grid)
for name, rival in rivals.items():
    try:
        plans[name] = planned(*rival)
    except ValueError as error:
        study.note(f"There is no {name} plan to compare with: {error}.")

# %% [markdown]
# ## Promised and delivered
#
# The *promise* is what the model expects. The *replay* takes the counts of each real day, gives each arrival
# a random moment within the file's own interval and a random service time, and serves them under the plan. It
# does so many times, so that chance hardly matters. A plan that meets its target over many days still misses
# it on the busy ones. Without a file we make up 84 days, so that every step can still be shown.

# %% tags=["decision"]
tested = arrivals.to_replay(seed, names if week else ())
found = time_varying.compare_plans(plans, tested, seed)

# %% tags=["decision", "hide-input"]
priced = bool(shifts_file and table.cost.notna().any())
shares = [name for own in found if own is not None for name in own if "level" in name or "in time" in name]
shown = {"digits": 1, "shares": [*shares, "utilisation", "share who give up", "its worst interval"]}
comparison = found.plans.drop(columns=["margin"] if priced else ["margin", "cost"])
study.table("comparison", comparison, show=False)
study.table("plans", comparison.T.rename_axis("a day"), title="The plans, promised and delivered", **shown)
if found.weekdays is not None:
    weekly = found.weekdays.drop(columns=["falls behind", "may be chance"])
    study.table("weekdays", weekly, title="Our plan, weekday by weekday", **shown)
detail = found.intervals if week else found.intervals.droplevel("weekday")
study.table("intervals", detail, show=False, title="Our plan, interval by interval", **shown)
study.table("days", found.days, 2, show=False, title="The replayed days", shares=shares)

# %% tags=["hide-input"]
beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
figure, ax = plt.subplots(figsize=(9, 3))
edges = first + arrivals.edges
hourly = arrivals.per_interval(arrivals.fit if file else tested) * 60 / interval
band = {"mean": hourly.mean(), "5%": hourly.quantile(0.05), "95%": hourly.quantile(0.95)}
numbers = pd.DataFrame({"from": edges[:-1], **band}).fillna(0)
ax.stairs(numbers["95%"], edges, baseline=numbers["5%"], fill=True, color="0.85", label="9 days in 10")
ax.stairs(numbers["mean"], edges, baseline=None, linewidth=1.6, label="average day")
ax.set(ylabel="arrivals per hour", ylim=0)
ax.legend(**beside)
workbook.clock_axis(ax)
study.figure("input", figure, numbers, "The arrivals, and how much days differ.")

figure, (top, bottom) = plt.subplots(2, figsize=(9, 5.5), sharex=True)
edges = first + interval * np.arange(len(detail) + 1)
top.stairs(detail.customers * service.mean / interval, edges, fill=True, color="0.88", label="offered load")
for number, (name, own) in enumerate(plans.items()):
    style = {"baseline": None, "linewidth": 1.3, "color": f"C{number}", "linestyle": ("-", "--", ":")[number]}
    top.stairs(own.intervals.servers, edges, label=name, **style)
    bottom.stairs(own.intervals.service_level, edges, label=f"{name}, promised", **style)
bottom.plot(edges[1:] - interval / 2, detail["delivered level"], "k.", markersize=4, label="ours, delivered")
bottom.axhline(service_level, color="0.3", linestyle=":", label="target")
top.locator_params(axis="y", integer=True)
bottom.yaxis.set_major_formatter(PercentFormatter(1))
workbook.clock_axis(bottom)
if week:
    bottom.set(xticks=edges[: -1 : arrivals.intervals], xticklabels=names, xlabel="the start of each day")
for ax, label in ((top, "servers"), (bottom, "share answered in time")):
    ax.set(ylabel=label)
    ax.legend(**beside)
study.figure("day", figure, detail, "The servers on duty, and the service level of each interval.")

figure, ax = plt.subplots(figsize=(9, 3.2))
numbers = found.days.filter(like="answered in time").set_axis(list(plans), axis=1).reset_index(drop=True)
for name, style in zip(plans, ("C0o", "C1x", "C2+"), strict=False):
    ax.plot(found.days.customers, numbers[name], style, markersize=4, label=name)
ax.axhline(service_level, color="0.3", linestyle=":", label="target")
ax.yaxis.set_major_formatter(PercentFormatter(1))
ax.set(xlabel="customers in the day", ylabel="share answered in time")
ax.legend(**beside)
numbers["customers"] = found.days.customers.to_numpy()
study.figure("replay", figure, numbers, "The service level of each replayed day, against its volume.")

# %% [markdown]
# ## Against the record
#
# All of that rests on the model's assumptions about service and patience. Only your own record can test
# those. If the file has waits, give the roster that was worked: as `people` in the `shifts_file`, or as
# servers in `roster`. The model replays the file's days under it, and its prediction is set beside what
# happened.

# %% tags=["decision"]
record, complete = study.record(), arrivals.complete
if record and roster:
    past = time_varying.replay(queue.with_servers(roster), complete, wait, seed=seed, periodic=periodic)
    agrees = study.compare_record(record, past.service_level, past.abandonment_probability, "that roster")
elif record and "worked" in plans:
    past = time_varying.compare_plans({"worked": plans["worked"]}, complete, seed)
    predicted = past.plans["delivered level"].item(), past.days["gave up"].sum() / past.days.customers.sum()
    agrees = study.compare_record(record, *predicted, "the roster in shifts_file")

# %% [markdown]
# ## The recommendation

# %% tags=["decision", "hide-input"]
ours, load = found.plans.loc["ours"], rates.mean() * service.mean
possible = {shift for name in names for shift in shifts[name]}
spans = listed((f"{own / 60:g}" for own in sorted({own.end - own.start for own in possible})), "or")
study.note(f"Shifts: {len(possible):,} to choose from, of {spans} hours. Any break within them is unpaid.")
study.note(f"The work is {load * length / 60:,.1f} hours a day, or {load:,.1f} busy servers on average.")
study.ignored(*["floor"] * (per == "interval"), because="per is interval")
study.ignored(*["roster"] * (not record), because="wait_column names no recorded waits to compare with")
if record and not roster and "worked" not in plans:
    study.note("To test the model against that record, give roster, or a column people in shifts_file.")
if not 0.1 < load < 2000 or not 0.1 < service.mean < max(length / 4, 60):
    study.warn("That much work, or that service time, is implausible for such a day. Is the unit right?")
if growth:
    study.note(f"The plan is for {growth:+.0%} volume; the replay takes the days as they were.")
if shrinkage:
    study.note(f"Shrinkage: {shrinkage:.0%} of the people on duty do not serve.")
if week and file:
    spread = np.average(np.sqrt(variation), weights=rates)
    study.note(f"Each weekday's plan allows for a rate with a standard deviation of {spread:.0%}.")
    if few := [name for name in names if (alike.index.day_name() == name).sum() < 3]:
        study.warn(f"The fit has under 3 complete days of {listed(few)}, so those plans are rough.")
if idle := sum((detail.servers > 1.3 * detail["Erlang C asks for"] + 2) & (detail["promised level"] > 0.99)):
    study.note(f"Far more people than needed in {counted(idle, 'interval')} leave time for training.")
if (leaving := ours["share who give up"]) > 0.05:
    study.warn(f"The plan counts on {leaving:.0%} giving up. To limit that, set max_abandonment.")
study.note(f"The promise was {'solved exactly' if plan.method == 'exact' else 'simulated'}.")

unseen = bool(file) and len(arrivals.test) > 0
if file and not unseen:
    study.warn("No complete day was kept from the fit, so the replay flatters the plan. Give more days.")
fails = bool(file) and bool(ours["delivered level"] < service_level - min(ours["margin"], 0.03))
if fails:
    daily = detail.customers.groupby("weekday").sum()[found.days.weekday] if week else detail.customers.sum()
    change = found.days.customers.mean() / (np.mean(daily) or 1) - 1
    study.warn(
        f"The plan misses its target in the replay. Those days were {abs(change):.0%} "
        f"{'busier' if change > 0 else 'quieter'} than planned for. If the volume has changed for good, fit "
        "to recent days with last_days, or set growth."
    )
if arrivals.weekdays and week:
    study.weak_weekdays(found.weekdays, "The plan", "If such days recur, set growth or a higher target.")
    if untested := listed(found.weekdays.index[found.weekdays.days.isna()], "or"):
        study.warn(f"The replay holds no {untested}, so those plans are untested. Give more days.")
elif arrivals.weekdays and len(complete):  # all the file's days say more about a weekday than the latest few
    whole = time_varying.replay(*plan.queues.values(), complete, wait, seed=seed, periodic=periodic)
    weekly = time_varying.weekday_levels(whole.daily, service_level)
    study.weak_weekdays(weekly, "The plan", "Set week for a plan per weekday.")
elif file:
    study.note("The file has no complete days with dates, so the weekdays could not be checked one by one.")


def outcome(own, days):
    text = (
        f"can be expected to answer {percent(own['promised level'])} in time, and "
        f"{percent(own['its worst interval'])} in its worst interval. {days} it delivers "
        f"{percent(own['delivered level'], own['margin'])}, and misses the target on "
        f"{int(own['days that miss']) or 'none'} of them."
    )
    if arrivals.weekdays and found.days.weekday.nunique() > 1:
        text += f" Its worst weekday is {own['worst weekday']}, with {percent(own['level on that weekday'])}."
    return text + f" Its worst day gets {percent(own['level on the worst day'])}." * (len(tested) > 1)


def against(name, subject):
    extra = found.plans.at[name, measure] - ours[measure]
    amount = f"{abs(extra):,.2f}" if priced else counted(abs(extra), "paid hour")
    price = f"{amount} {'more' if extra > 0 else 'less'} a day" if abs(extra) >= 0.05 else "as much"
    verb = "costs" if priced else "takes"
    return f"{subject} {verb} {price}. It {outcome(found.plans.loc[name], 'On the same days')}"


subjects = {"Erlang C": "Erlang C, on the same shifts,", "worked": "The roster that was worked"}
measure, usual = "cost" if priced else "paid hours", found.plans.T.get("Erlang C", {})
target = "in every interval" if floor is None else f"over each day, and {floor:.0%} in every interval"
which = "that we made up" if not file else "that the fit did not use" if unseen else "of the fit"
within = counted(round(60 * wait), "second") if 0 < wait < 2 else f"{wait:g} minutes"
cost = f" and a cost of {ours['cost']:,.2f}" if priced else ""
study.recommend(
    "Do not adopt this plan as it is: it misses the target on the replayed days. See the warning." * fails,
    f"The plan has {counted(len(chosen), 'shift')}{' over the week' * week}. "
    f"{'An average' if week else 'Each'} day takes {counted(ours['people'], 'person', 'people')}, for "
    f"{counted(ours['paid hours'], 'paid hour')}{cost}. The servers are busy {ours['utilisation']:.0%} of "
    f"the time, with {counted(ours['overtime hours'], 'hour')} of overtime a day.",
    f"The target is {100 * service_level:g}% within {within} {target}. The plan "
    + outcome(ours, f"Replayed on {counted(len(tested), 'day')} {which},"),
    *(against(name, subject) for name, subject in subjects.items() if name in plans),
)
study.save(report_folder)

# %% tags=["hide-input"]
study.headline(
    people=ours["people"] if week else int(ours["people"]),
    paid_hours=ours["paid hours"],
    cost=ours["cost"],
    overtime_hours=ours["overtime hours"],
    promised_level=ours["promised level"],
    promised_worst_interval=ours["its worst interval"],
    delivered_level=ours["delivered level"],
    days_replayed=len(tested),
    days_missed=int(ours["days that miss"]),
    erlang_c_paid_hours=usual.get("paid hours"),
    erlang_c_delivered_level=usual.get("delivered level"),
    gap=plan.gap,
    worst_weekday=ours.get("worst weekday"),
    worst_weekday_level=ours.get("level on that weekday"),
)
