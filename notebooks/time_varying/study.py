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
# # Staffing your own day
#
# **To use it,** edit the parameters in the first cell of code, starting with the target and the arrivals.
# Then choose *Run > Run All Cells*. The recommendation is at the end, with links to download it as a page and
# as a spreadsheet. Folded cells only draw figures and build sentences.
#
# How many servers does each interval need, so that the share `service_level` of the customers is served
# within `wait` minutes? Give a log with a row per customer, a file of counts, or only the hourly rates. All
# times are in minutes. To turn the answer into people on shifts, use the [roster](roster.ipynb) notebook.
#
# The parameter `per` says where the target must hold:
#
# - `moment`: at every moment, for a customer who would never give up. This is the strictest on the clock.
# - `interval`: in every staffing interval, as a planner's report counts it: answered in time, divided by all
#   who arrive. A customer who gives up counts as a miss.
# - `day`: the same over the whole day, and no interval below `floor`.
#
# The *SCV* of a quantity is its variance divided by its squared mean. The parameters `where`, `served` and
# `abandoned` take a condition on the rows of the file, such as `outcome=served`.

# %% tags=["parameters"]
from typing import Optional

# The target
wait: float = 0.5  # the acceptable wait in minutes
service_level: float = 0.8  # the share to serve within it
per: str = "moment"  # where that must hold: moment, interval or day
interval: int = 30  # minutes between changes of staffing

# The day, without a file
arrivals_per_hour: list[float] = [30, 70, 110, 95, 55, 50, 85, 75, 45, 20]  # in equal parts of the day
mean: float = 5.0  # mean service in minutes, without a column
scv: float = 1.0  # its SCV, without a column; 0 is a fixed time, and 1 an exponential one
law: str = "gamma"  # for any other SCV: gamma, lognormal, weibull or phase_type
mean_patience: Optional[float] = 6.0  # minutes before giving up; on your own day, only if you set it
patience_scv: float = 1.0  # 1 is exponential, 0 is fixed, and any other is lognormal
volume_scv: Optional[float] = None  # the SCV of the volume between days; by default from the file, or 0
opens: Optional[str] = None  # clock time; by default the file's first arrivals, or 08:00
closes: Optional[str] = None  # clock time; by default the file's last arrivals, or 18:00
periodic: bool = False  # the day repeats, as in a service that never closes

# The day, from a file
file: Optional[str] = None  # a log of customers, or counts: .csv, .tsv, .txt or .xlsx
time: Optional[str] = None  # its column of arrival times, or two as date,clock
count: Optional[str] = None  # its column of counts, if a row is not one customer
weekdays: Optional[str] = None  # use only these days, such as Mon-Fri
where: Optional[str] = None  # use only the rows that meet this condition
column: Optional[str] = None  # its column of service times, or with count of their averages
start: Optional[str] = None  # or its column of the times at which service starts
end: Optional[str] = None  # and that of the times at which it ends
wait_column: Optional[str] = None  # its column of waits, from which patience is estimated
unit: Optional[str] = None  # of bare service times and waits: s, min or h
served: Optional[str] = None  # the condition for the rows of served customers
abandoned: Optional[str] = None  # the condition for the rows of those who gave up
patience_law: str = "exponential"  # to estimate: exponential, weibull or kaplan_meier

# Further limits, and a roster of your own
floor: Optional[float] = None  # with per day, the least level of any interval; by default half the target
max_abandonment: Optional[float] = None  # the highest share who may give up
max_utilisation: Optional[float] = None  # the highest busy share of the time on duty
min_servers: int = 1  # in every interval
roster: Optional[list[int]] = None  # servers to evaluate, spread over the day; by default a flat roster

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

# The check and the report
runs: Optional[int] = None  # simulated days in the check; by default those of 10 million customers
seed: int = 1  # of that simulation
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from qlib import time_varying, workbook
from qlib.workbook import clock, counted, percent

study = workbook.Study("time_varying/study", globals(), "How many servers the day needs")

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The *offered load* is the number of servers that the work would
# keep busy. Real days differ by more than the chance of single arrivals, and a roster for the average day
# fails on the busy ones, which hold the most customers. So a file of several days also gives that variation.

# %% tags=["decision"]
arrivals = study.arrivals(hours=(480, 1080))
service, patience = study.service(study.family()), study.patience()
first, length, rates, servers = arrivals.opens, arrivals.length, arrivals.rates, [0] * arrivals.intervals
variation = arrivals.volume_scv
queue = time_varying.TimeVaryingQueue(length, rates, servers, service, patience, volume_scv=variation)

# %% tags=["decision", "hide-input"]
load, peak = rates.mean() * service.mean, rates.max() * service.mean
study.note(f"Offered load: {load:.2f} servers on average, and {peak:.2f} at the peak.")
study.note("A server whose shift ends finishes the customer in hand.")
if not 0.1 < peak < 2000 or not 0.1 < service.mean < max(length / 4, 60):
    study.warn("That load or that service time is implausible for such a day. Is the unit right?")

# %% tags=["hide-input"]
figure, ax = plt.subplots(figsize=(9, 2.8))
epochs = first + np.linspace(0, length, len(rates) + 1)
ax.stairs(60 * rates, epochs, fill=True)
ax.set(ylabel="arrivals per hour")
workbook.clock_axis(ax)
numbers = pd.DataFrame({"from": epochs[:-1], "per hour": 60 * rates})
study.figure("arrivals", figure, numbers, "The arrivals of an average day.")
study.durations("input", {"service": service} | ({"patience": patience} if patience else {}))

# %% [markdown]
# ## The roster
#
# `staff` follows the queue through the day, exactly where it can and by simulation otherwise. We set two
# rosters beside its own. *Erlang C* is the usual rule: it treats each interval as if it lasted for ever, with
# exponential service, equal days and nobody giving up. It gets the same `min_servers` and `max_utilisation`.
# The other is your `roster`, or without one our own server hours, spread evenly and rounded up.

# %%
limits = {"min_servers": min_servers, "max_utilisation": max_utilisation}
targets = {"per": per, "floor": floor if per == "day" else None, "max_abandonment": max_abandonment}
best = time_varying.staff(queue, wait, service_level, periodic=periodic, **targets, **limits)
erlang_c = time_varying.erlang_c_staff(queue, wait, service_level, **limits)
flat = [np.ceil(best.servers.mean())] * len(servers)
third = {"given": queue.with_servers(roster)} if roster else {"flat": queue.with_servers(flat)}
rosters = {"ours": best, "Erlang C": erlang_c, **third}

# %% [markdown]
# Each roster is measured in two ways. *Answered in time* counts customers. The *level* at a moment is the
# chance that one more customer, who never gives up, would be served in time; its average weights each moment
# by its arrivals.

# %% tags=["decision"]
found = {name: time_varying.assess(own, wait, periodic=periodic) for name, own in rosters.items()}
summary = pd.DataFrame({name: own.measures.value for name, own in found.items()}).T.rename_axis("roster")

# %% tags=["decision", "hide-input"]
shares = [name for name in summary if "hours" not in name and "wait" not in name]
study.table("comparison", summary, show=False)
study.table("rosters", summary.T.rename_axis("measure"), 2, title="The rosters over the day", shares=shares)
study.note(
    "Answered in time is a share of all customers. The level at a moment is the chance that a customer who "
    "comes then, and never gives up, is served in time."
)
if found["ours"].summary.half_width:
    study.note("The rosters are measured by simulation, whose noise makes each lowest level read a bit low.")
study.ignored(*["floor"] * (per != "day"), because=f"per is {per}")

# %% [markdown]
# Erlang C *understaffs* an interval if too few of its customers are answered in time. It *dips* if they are,
# but the level falls short at some moment, as it often does just after servers leave. It *overstaffs* where
# it has more servers than ours, and ours meets the target there too.

# %% tags=["decision", "hide-input"]
in_time = {name: own.summary.intervals.service_level.to_numpy() for name, own in found.items()}
under = {name: own < service_level for name, own in in_time.items()}
dips = ~under["Erlang C"] & (found["Erlang C"].lowest < service_level) & (per == "moment")
over = ~under["Erlang C"] & ~under["ours"] & ~dips & (erlang_c.servers > best.servers)
verdicts = {"understaffs, as ours does": under["Erlang C"] & under["ours"], "understaffs": under["Erlang C"]}
verdicts |= {"dips": dips, "overstaffs": over}
plan = {
    "servers": best.servers,
    "lowest level": found["ours"].lowest,
    "Erlang C servers": erlang_c.servers,
    "its lowest level": found["Erlang C"].lowest,
    "Erlang C": np.select(list(verdicts.values()), list(verdicts), ""),
    "answered in time, ours": in_time["ours"],
    "answered in time, Erlang C": in_time["Erlang C"],
}
plan = pd.DataFrame(plan, pd.Index([clock(first + edge) for edge in arrivals.edges[:-1]], name="from"))
study.table("roster", plan, title="The roster", shares=plan.filter(regex="level|in time").columns)

# %% [markdown]
# ## The check
#
# New simulated days check the computation, under the same assumptions. A file's own days are then *replayed*:
# each recorded arrival gets a random service time and patience, and is served under the roster.

# %% tags=["decision"]
runs = runs or int(np.clip(1e7 / (arrivals.customers + 100), 200, 20_000))
check = time_varying.assess(best, wait, periodic=periodic, runs=runs, seed=seed + 1)
complete = arrivals.complete
past = time_varying.replay(best, complete, wait, seed=seed, periodic=periodic) if len(complete) else None

# %% tags=["decision", "hide-input"]
predicted, worst = found["ours"].measures, found["ours"].levels.value.argmin()
rows = ["average level", "abandonment share", "answered in time"]
compared = pd.concat([predicted.value[rows], check.measures.loc[rows]], axis=1)
compared.columns = ["predicted", "simulated", "± 95%"]
lowest = f"level at its lowest, {clock(first + check.levels.index[worst])}"
compared.loc[lowest] = found["ours"].levels.value.iloc[worst], *check.levels.iloc[worst]
compared = compared.loc[[lowest, *rows]].rename_axis("our roster")
study.table("check", compared, title="The prediction, checked by simulation", shares=compared.columns)
# A prediction that was simulated itself has an error of its own.
margin = np.hypot(predicted.half_width["answered in time"], check.measures.half_width["answered in time"])
study.check("the percentage answered in time", *100 * compared.iloc[-1, :2], 100 * margin)
if per == "moment" and (missed := check.levels.value + 2 * check.levels.half_width < service_level).any():
    depth = percent(check.levels.value[missed].min())
    study.warn(f"The simulated level falls to {depth}; ask for a higher service_level.")

replayed = ""
if past is not None:
    replayed = (
        f"Replayed on the file's {counted(len(complete), 'complete day')}, it answers "
        f"{percent(past.service_level)} in time, and misses the target on "
        f"{(past.daily.service_level < service_level).sum() or 'none'} of them."
    )
if past is not None and len(arrivals.weekdays) > 1:
    weekly = time_varying.weekday_levels(past.daily, service_level)
    levels = weekly["delivered level"]
    study.table("weekdays", weekly.iloc[:, :3], title="The replay, weekday by weekday", shares=[levels.name])
    replayed += f" Its worst weekday is {levels.idxmin()}, with {percent(levels.min())}."
    study.weak_weekdays(weekly, "The roster", "Set weekdays to staff them apart.")

# %% tags=["hide-input"]
figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True)
times, edges = first + check.levels.index, first + arrivals.edges
for name, style in {"ours": {"color": "C0"}, "Erlang C": {"color": "C1", "linestyle": "--"}}.items():
    top.stairs(rosters[name].servers, edges, baseline=None, linewidth=1.6, label=name, **style)
    bottom.plot(times, found[name].levels.value, linewidth=1.2, label=name, **style)
top.stairs(rates * service.mean, epochs, fill=True, color="0.88", label="offered load")
shown = check.levels.iloc[check.levels.index.searchsorted(arrivals.edges[1:] - interval / 2)]
bottom.errorbar(first + shown.index, shown.value, shown.half_width, fmt="k.", label="ours, simulated")
bottom.axhline(service_level, color="0.3", linestyle=":", label="target")
top.locator_params(axis="y", integer=True)
bottom.yaxis.set_major_formatter(PercentFormatter(1))
workbook.clock_axis(bottom)
for ax, label in ((top, "servers"), (bottom, f"P(wait ≤ {wait:.3g} min)")):
    ax.set(ylabel=label)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
numbers = {
    name: np.interp(check.levels.index, own.levels.index, own.levels.value) for name, own in found.items()
}
numbers = pd.DataFrame({"minute": times, **numbers, "ours, simulated": check.levels.value.to_numpy()})
study.figure("day", figure, numbers, "The rosters, and the level at each moment.")

# %% [markdown]
# ## Against the record
#
# All of that rests on the model's assumptions about service and patience. Only your own record can test
# those. If the file has waits, and you give the `roster` that was worked, the model replays the file's days
# under that roster, and its prediction is set beside what happened.

# %% tags=["decision"]
record = study.record()
if record and roster:
    past = time_varying.replay(queue.with_servers(roster), complete, wait, seed=seed, periodic=periodic)
    agrees = study.compare_record(record, past.service_level, past.abandonment_probability, "that roster")
elif record:
    study.note("To test the model against that record, give the servers who were on duty in roster.")

# %% [markdown]
# ## The recommendation

# %% tags=["decision", "hide-input"]
ours, usual, other = (summary.loc[name] for name in rosters)
if patience and (ours["abandonment share"] > 0.05 or best.server_time < load * length):
    short = ours["server hours"] + ours["overtime hours"] < load * length / 60
    study.warn(
        f"{'The target is met only because' if short else 'The roster expects that'} customers give up: "
        f"{ours['abandonment share']:.0%} of them do, and the roster pays {ours['server hours']:,.1f} "
        f"hours for {load * length / 60:,.1f} hours of work. If that is not acceptable, set max_abandonment."
    )
if ours["overtime hours"] > 0.1 * ours["server hours"]:
    study.warn(
        "Overtime is over a tenth of the paid time, as services run past the end of a shift or the day."
    )


def service_of(name):
    overall, worst = map(percent, summary.loc[name, ["answered in time", "in the worst interval"]])
    return (
        f"answers {overall} of all customers in time, and {worst} in its worst interval. Counted so, it "
        f"misses the target in {under[name].sum() or 'none'} of its {counted(len(under[name]), 'interval')}."
    )


whole_day = f"over the day, and {service_level / 2 if floor is None else floor:.0%} in every interval"
promise = {"moment": "at every moment", "interval": "in every interval", "day": whole_day}[per]
extra, fewest, most = round(usual["server hours"] - ours["server hours"], 1), *np.sort(best.servers)[[0, -1]]
within = counted(round(60 * wait), "second") if 0 < wait < 2 else f"{wait:g} minutes"
price = f"{counted(abs(extra), 'hour')} {'more' if extra > 0 else 'less'}" if extra else "as many hours"
at_a_time = f"{fewest} to {most} servers" if fewest < most else counted(most, "server")
dip = f"{percent(usual['lowest level'])}, against our {percent(ours['lowest level'])}"
study.recommend(
    f"Staff {counted(ours['server hours'], 'server hour')} a day, with {at_a_time} at a time, to serve "
    f"{100 * service_level:g}% within {within} {promise}. This roster {service_of('ours')}"
    + f" Of the customers, {percent(ours['abandonment share'])} give up."
    * bool(patience)
    + f" The servers are busy {ours['utilisation']:.0%} of the time, and work "
    f"{counted(ours['overtime hours'], 'hour')} of overtime.",
    replayed,
    f"The usual rule, Erlang C, takes {price}. It {service_of('Erlang C')}"
    + f" At its lowest moment the level is {dip}." * (per == "moment"),
    f"{'Your' if roster else 'A flat'} roster, of {counted(other['server hours'], 'hour')}, "
    + service_of(other.name),
)
study.save(report_folder)

# %% tags=["hide-input"]
study.headline(
    server_hours=ours["server hours"],
    peak_servers=most,
    lowest_level=ours["lowest level"],
    simulated_lowest_level=compared.loc[lowest, "simulated"],
    average_level=ours["average level"],
    simulated_average_level=compared.loc["average level", "simulated"],
    abandonment_share=ours["abandonment share"],
    utilisation=ours["utilisation"],
    erlang_c_server_hours=usual["server hours"],
    erlang_c_lowest_level=usual["lowest level"],
    erlang_c_understaffed_intervals=under["Erlang C"].sum(),
    erlang_c_overstaffed_intervals=over.sum(),
    roster_server_hours=other["server hours"],
    roster_lowest_level=other["lowest level"],
    answered_in_time=ours["answered in time"],
    erlang_c_answered_in_time=usual["answered in time"],
    overtime_hours=ours["overtime hours"],
    mean_service=service.mean,
    mean_patience_used=patience.mean if patience else None,
)
