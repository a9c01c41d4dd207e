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
# How many servers does each interval need, so that a customer who arrives *at any moment* is served within
# `wait` minutes with probability `service_level`? Give a log with a row per customer, a file of counts, or
# only the hourly rates. All times are in minutes.
#
# Arrivals are Poisson, at the mean rate of their interval. A server whose shift ends finishes the customer in
# hand. The service level is that of a customer who would not give up. After closing, the last interval's
# servers stay until the queue is empty; that overtime is not counted.

# %% tags=["parameters"]
file: str | None = None  # a log of customers, or counts: .csv, .tsv, .txt or .xlsx
time: str | None = None  # its column of arrival times, or two as date,clock
count: str | None = None  # its column of counts, if a row is not one customer
pivot: str | None = None  # for a table of days by hours, where the hours are: rows or columns
weekdays: str | None = None  # average the arrivals over these days, such as Mon-Fri
date_order: str | None = None  # ymd, dmy or mdy, if the dates do not show it
where: str | None = None  # the rows that count as arrivals; by default all
column: str | None = None  # its column of service times
wait_column: str | None = None  # its column of waits, from which patience is estimated
unit: str | None = None  # of those two columns: s, min or h
served: str | None = None  # the rows of served customers, such as outcome=served
abandoned: str | None = None  # the rows of those who gave up, such as outcome=abandoned
patience_law: str = "exponential"  # to estimate: exponential, weibull or kaplan_meier
arrivals_per_hour: list[float] = [30, 70, 110, 95, 55, 50, 85, 75, 45, 20]  # over the day, without a file
mean: float = 5.0  # mean service in minutes, without a column
scv: float = 1.0  # its variance / mean², without a column
mean_patience: float | None = 6.0  # minutes, without wait_column; None if nobody gives up
patience_scv: float = 1.0  # 1 is exponential; any other is lognormal
opens: str | None = None  # clock time; by default the file's first arrivals, or 08:00
closes: str | None = None  # clock time; by default the file's last arrivals, or 18:00
periodic: bool = False  # the day repeats, as in a service that never closes
interval: int = 30  # minutes between changes of staffing
wait: float = 0.5  # the acceptable wait in minutes
service_level: float = 0.8  # the chance of being served within it
min_servers: int = 1  # in every interval
roster: list[int] | None = None  # servers to evaluate, spread evenly over the day; by default a flat roster
runs: int | None = None  # simulated days in the check; by default those of 10 million customers
seed: int = 1  # of that simulation
decimal: str | None = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: str | None = None  # its code page, such as cp1251
sheet: str | None = None  # its sheet, if it has several
header: int | None = None  # the row of its column names, if that is not found

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import data, workbook
from qlib.common import checks
from qlib.distributions import Empirical, Exponential, Gamma, Lognormal, fit_phase_type
from qlib.time_varying import TimeVaryingQueue, erlang_c_staff, lowest_service_level, simulate, solve, staff

workbook.setup()
report = workbook.Report("time_varying/study")
form = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the number of servers that the work would
# keep busy.

# %% tags=["decision"]
first, last = 480, 1080
checks.integer("interval", interval, 1)
if file:
    options = {"weekdays": weekdays, "where": where, "pivot": pivot}
    profile = data.read_arrivals(file, time, count, f"{interval}min", **options, **form)
    print(f"{profile.attrs['rows']:,} rows of arrivals read, on {profile.attrs['days']:,} days.")
    used = np.flatnonzero(profile)
    first, last = (interval * used[0], interval * (used[-1] + 1)) if len(used) and not periodic else (0, 1440)
first, last = (workbook.minutes(opens) if opens else first), (workbook.minutes(closes) if closes else last)
length = (last - first) % 1440 or 1440
if length % interval or (file and first % interval):
    raise ValueError(f"opens and closes must fall on whole intervals of {interval} minutes")
intervals = int(length // interval)
rates = np.roll(profile, -int(first // interval))[:intervals] if file else np.divide(arrivals_per_hour, 60)
if file and (left_out := interval * (profile.sum() - rates.sum())) > 0.05:
    print(f"{left_out:.1f} arrivals a day fall outside the opening hours, and are left out.")

# %% tags=["decision"]
if file and column:
    durations = data.read_durations(file, column, unit, where=served or where, **form)
    service, source = Empirical(durations), f"{len(durations):,} service times read"
else:
    service, source = Gamma(mean, scv), "Service, as given"
print(f"{source}: mean {service.mean:.2f} min, SCV {service.scv:.3f}.")

if file and wait_column:
    if not (served and abandoned):
        raise ValueError(
            "wait_column needs served and abandoned, such as outcome=served and outcome=abandoned"
        )
    stayed, left = (
        data.read_durations(file, wait_column, unit, where=rows, **form) for rows in (served, abandoned)
    )
    gave_up = np.repeat([False, True], [len(stayed), len(left)])
    patience = data.estimate_patience(np.append(stayed, left), gave_up, patience_law)
    print(f"{len(left):,} of {len(gave_up):,} gave up: mean patience {patience.mean:.2f} min.")
elif mean_patience is None:
    patience = None
else:
    patience = Exponential(mean_patience) if patience_scv == 1 else Lognormal(mean_patience, patience_scv)
    print(f"Patience, as given: mean {patience.mean:.2f} min, SCV {patience.scv:.3f}.")

customers, peak = rates.mean() * length, rates.max() * service.mean
print(f"{customers:,.0f} customers from {workbook.clock(first)} to {workbook.clock(first + length)}.")
print(f"Offered load: {rates.mean() * service.mean:.2f} servers on average, and {peak:.2f} at the peak.")
if not 0.1 < peak < 250 or not 0.1 < service.mean < length / 8:
    print("WARNING: that load or that service time is implausible for such a day. Is the unit right?")

# %%
figure, ax = plt.subplots(figsize=(9, 2.8))
epochs = first + np.linspace(0, length, len(rates) + 1)
ax.stairs(60 * rates, epochs, fill=True)
ax.set(ylabel="arrivals per hour")
workbook.clock_axis(ax)
report.figure(
    "arrivals", figure, pd.DataFrame({"from": epochs[:-1], "per hour": 60 * rates}), "The arrivals."
)
report.durations("input", {"service": service} | ({"patience": patience} if patience else {}))

# %% [markdown]
# ## The roster
#
# The solver takes patience as it is, and service as a phase-type law with the same mean and SCV. No single
# server can be removed from its roster. Erlang C is the usual rule: it treats each interval as if it lasted
# for ever, with exponential service and nobody giving up.
#
# The levels below are the *lowest* of each interval. Erlang C *understaffs* where its level misses the
# target, and *overstaffs* where it has more servers than we need.

# %% tags=["decision"]
queue = TimeVaryingQueue(length, rates, [0] * intervals, fit_phase_type(service.mean, service.scv), patience)
best = staff(queue, wait, service_level, periodic=periodic, min_servers=min_servers)
erlang = queue.with_servers(np.maximum(erlang_c_staff(queue, wait, service_level).servers, min_servers))
lowest = {
    "ours": lowest_service_level(best, wait, periodic),
    "Erlang C": lowest_service_level(erlang, wait, periodic),
}
under = lowest["Erlang C"] < service_level
over = ~under & (erlang.servers > best.servers)

edges = interval * np.arange(intervals + 1.0)
plan = {
    "servers": best.servers,
    "lowest level": lowest["ours"],
    "Erlang C servers": erlang.servers,
    "its lowest level": lowest["Erlang C"],
    "Erlang C": np.select([under, over], ["understaffs", "overstaffs"], ""),
}
report.table(
    "roster", pd.DataFrame(plan, pd.Index([workbook.clock(first + t) for t in edges[:-1]], name="from"))
)

# %% [markdown]
# ## The reverse question
#
# What does a given roster deliver? Without one, we spread our own server hours evenly, rounded up. The
# average level weights each moment by its arrivals.

# %% tags=["decision"]
label = "given" if roster else "flat"
rosters = {
    "ours": best,
    "Erlang C": erlang,
    label: queue.with_servers(roster or [np.ceil(best.servers.mean())]),
}
lowest[label] = lowest_service_level(rosters[label], wait, periodic)

# Twenty even moments in each interval give the averages; the moments next to a change show the extremes.
even = (np.arange(20 * intervals) + 0.5) * interval / 20
near = np.concatenate([edges, edges - 1e-6, edges - wait, edges - wait - 1e-6])
times = np.concatenate([even, np.sort(near[near >= 0])])
weights = rates[(even / length * len(rates)).astype(int)] + 1e-12

levels, summary = {}, {}
for name, candidate in rosters.items():
    day = solve(candidate, times, periodic=periodic)
    levels[name] = day.wait_cdf(wait)
    summary[name] = {
        "server hours": candidate.server_time / 60,
        "lowest level": lowest[name].min(),
        "average level": np.average(levels[name][: len(even)], weights=weights),
        "abandonment share": day.abandonments.max() / (customers or 1),
        "utilisation": day.mean_busy[: len(even)].mean() / (candidate.servers.mean() or 1),
        "waiting at closing": day.mean_queue[times.argmax()],
    }
summary = pd.DataFrame(summary).T.rename_axis("roster")
report.table("comparison", summary)

# %% [markdown]
# ## The check
#
# The simulation draws from the service times themselves, so it also tests the phase-type fit. For the average
# level, the interval is the mean of the moments' own, which errs on the wide side.

# %% tags=["decision"]
runs = runs or int(np.clip(1e7 / (customers + 100), 200, 20_000))
check = simulate(
    TimeVaryingQueue(length, rates, best.servers, service, patience), times, runs, seed, periodic=periodic
)
simulated, widths, worst = check.wait_cdf(wait), check.half_width["wait_cdf"](wait), levels["ours"].argmin()
shares = np.array([check.abandonments.max(), check.half_width["abandonments"][times.argmax()]]) / (
    customers or 1
)
compared = {
    f"level at its lowest, {workbook.clock(first + times[worst])}": (
        levels["ours"][worst],
        simulated[worst],
        widths[worst],
    ),
    "average level": [
        np.average(values[: len(even)], weights=weights) for values in (levels["ours"], simulated, widths)
    ],
    "abandonment share": (summary.loc["ours", "abandonment share"], *shares),
}
compared = pd.DataFrame(compared, index=["predicted", "simulated", "± 95%"]).T.rename_axis("our roster")
report.table("check", compared, digits=4)
if (missed := simulated + 2 * widths < service_level).any():
    print(
        f"WARNING: the simulated level falls to {simulated[missed].min():.3f}; ask for a higher "
        "service_level."
    )

# %%
figure, (top, bottom) = plt.subplots(2, figsize=(9, 6), sharex=True)
order, shown = np.argsort(times), slice(10, len(even), 20)
for name, colour, line in (("ours", "C0", "-"), ("Erlang C", "C1", "--")):
    top.stairs(
        rosters[name].servers,
        first + edges,
        baseline=None,
        color=colour,
        linestyle=line,
        linewidth=1.6,
        label=name,
    )
    bottom.plot(first + times[order], levels[name][order], line, color=colour, linewidth=1.2, label=name)
top.stairs(rates * service.mean, epochs, fill=True, color="0.88", label="offered load")
bottom.errorbar(
    first + even[shown], simulated[shown], widths[shown], fmt="ko", markersize=3, label="ours, simulated"
)
bottom.axhline(service_level, color="0.3", linestyle=":", label="target")
top.set(ylabel="servers")
bottom.set(ylabel=f"P(wait ≤ {wait:.3g} min)")
workbook.clock_axis(bottom)
for ax in (top, bottom):
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
numbers = pd.DataFrame({"minute": first + times, **levels, "ours, simulated": simulated}).iloc[order]
report.figure("day", figure, numbers.reset_index(drop=True), "Our roster holds the level all day.")

# %% tags=["decision"]
report.headline(
    server_hours=summary.loc["ours", "server hours"],
    peak_servers=best.servers.max(),
    lowest_level=summary.loc["ours", "lowest level"],
    simulated_lowest_level=simulated[worst],
    average_level=summary.loc["ours", "average level"],
    simulated_average_level=compared.loc["average level", "simulated"],
    abandonment_share=summary.loc["ours", "abandonment share"],
    utilisation=summary.loc["ours", "utilisation"],
    erlang_c_server_hours=summary.loc["Erlang C", "server hours"],
    erlang_c_lowest_level=summary.loc["Erlang C", "lowest level"],
    erlang_c_understaffed_intervals=under.sum(),
    erlang_c_overstaffed_intervals=over.sum(),
    roster_server_hours=summary.loc[label, "server hours"],
    roster_lowest_level=summary.loc[label, "lowest level"],
)
