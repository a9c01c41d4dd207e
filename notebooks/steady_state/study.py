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
# # An Erlang calculator: the servers for a steady load
#
# How many servers does a steady stream of customers need, and how many people must you schedule to have that
# many at work? Customers may give up, find the waiting room full, or come from a small population.
#
# 1. **Edit** the next cell: the targets, and either the arrivals and service or a log of them.
# 2. **Run** *Run > Run All Cells*. If an input is refused, the message stands under "The input".
# 3. **Download** the page and the spreadsheet from the links under [the recommendation](#The-recommendation).
#
# The *service level* is the share of all who arrive whose service starts within `wait`. *Shrinkage* is the
# share of paid time in which people are not there to serve, because of breaks, training or leave. The *SCV*
# of a duration is its variance divided by its squared mean: 0 for a fixed time, and 1 for an exponential one.
# [Lesson 1](lesson.ipynb) explains the formulas. For a whole day, use the [time-varying
# study](../time_varying/study.ipynb).
#
# All times are in minutes. Of a log, the busiest interval is staffed. The parameters `where`, `served` and
# `abandoned` take conditions on its rows, such as `queue=Sales` or `outcome=served`.

# %% tags=["parameters"]
from typing import Optional

# The work
arrivals_per_hour: float = 200.0  # without a file; with a population, per member who is not present
arrival_scv: float = 1.0  # the SCV of the gaps between arrivals: 1 at random, 0 evenly spaced
mean: float = 3.0  # mean service in minutes, without a column
scv: float = 1.0  # its SCV, without a column
law: str = "gamma"  # its law: gamma, lognormal, weibull or phase_type
shrinkage: float = 0.0  # the share of paid time that is lost, such as 0.3
servers: Optional[int] = None  # the servers at work today, to compare with

# The targets
wait: float = 0.5  # the acceptable wait in minutes; 20 seconds is 0.3333
service_level: Optional[float] = None  # the share served within it; 0.8 without other targets or costs
mean_wait: Optional[float] = None  # the longest mean wait of those served, in minutes
time_in_system: Optional[float] = None  # the longest mean stay of those served: wait and service
max_abandonment: Optional[float] = None  # the largest share who may give up
max_blocking: Optional[float] = None  # the largest share who may be turned away
max_utilisation: Optional[float] = None  # the largest share of the time that a server may be busy

# Costs, to find the cheapest number of servers that meets the targets
server_cost: Optional[float] = None  # of an hour of one server at work
wait_cost: Optional[float] = None  # of an hour for which one customer waits

# The customers
mean_patience: Optional[float] = None  # minutes until a waiting customer gives up; None if nobody does
patience_scv: float = 1.0  # its SCV; the law is gamma, unless the next names another
patience_law: str = "exponential"  # lognormal or weibull; from waits, weibull or kaplan_meier
max_queue: Optional[int] = None  # places to wait; 0 for Erlang B, None for no limit
population: Optional[int] = None  # the customers that exist, such as machines; None for no limit

# The work, from a file
file: Optional[str] = None  # a log of customers, or counts: .csv, .tsv, .txt or .xlsx
time: Optional[str] = None  # its column of arrival times, or two: date,clock
count: Optional[str] = None  # its column of counts, if a row is an interval
interval: int = 60  # minutes; the busiest interval of the average day is staffed
opens: Optional[str] = None  # clock time; needed if the file holds only daily totals
closes: Optional[str] = None  # and likewise
weekdays: Optional[str] = None  # use only these days, such as Mon-Fri
where: Optional[str] = None  # use only the rows that meet this condition
column: Optional[str] = None  # its column of service durations, or of their averages if there are counts
start: Optional[str] = None  # or its column of the times at which services start
end: Optional[str] = None  # and of those at which they end
wait_column: Optional[str] = None  # its column of waits, from which patience is estimated
served: Optional[str] = None  # the rows of those who were served
abandoned: Optional[str] = None  # the rows of those who gave up
unit: Optional[str] = None  # of bare numbers in the columns of durations: s, min or h

# The form of the file, if the reader asks
pivot: Optional[str] = None  # for a table of days by hours, where the hours are: rows or columns
stamp: str = "start"  # whether a count's time is the start, middle or end of its interval
count_interval: Optional[str] = None  # the time that each count covers, such as 15min
one_per: Optional[str] = None  # a column of ids, if a customer has several rows
empty_days: Optional[str] = None  # days without a row: zero or skip
missing_counts: Optional[str] = None  # blank counts: zero or skip
file_zone: Optional[str] = None  # the zone of times that are written without one, such as UTC
time_unit: Optional[str] = None  # of bare numbers in the column of times
zone: Optional[str] = None  # the time zone to count in, such as Europe/Paris
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found

# The check and the report
customers: int = 1_000_000  # simulated in the check
seed: int = 1  # of that simulation
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The *offered load* is the number of servers that the work would
# keep busy.

# %% tags=["decision"]
import math
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd

from qlib import AccuracyWarning, workbook
from qlib.distributions import Deterministic, Exponential, Gamma, fit_phase_type
from qlib.steady_state import SteadyQueue, capacity, simulate, solve, staff
from qlib.workbook import clock, counted, listed, percent

study = workbook.Study("steady_state/study", globals(), "How many servers a steady load needs")
day = study.arrivals() if file and (time or pivot or not (column or start)) else None
rate = day.rates.max() if day else arrivals_per_hour / 60
service, patience = study.service(study.family()), study.patience(Gamma)
if arrival_scv < 0 or (population and arrival_scv != 1):
    raise ValueError(f"arrival_scv must be at least 0, and 1 with a population; got {arrival_scv:g}")
shape = fit_phase_type if law == "phase_type" else Gamma
gaps = None if arrival_scv == 1 else shape(1, arrival_scv) if arrival_scv else Deterministic(1)
queue = SteadyQueue(rate, service, 1, patience, max_queue, population, gaps=gaps)
load = queue.offered_load

# %% tags=["decision", "hide-input"]
if not 0 <= shrinkage < 1:
    raise ValueError(f"shrinkage must be at least 0 and below 1, got {shrinkage:g}; write 30% as 0.3")
source, busiest = "as given" if "arrivals_per_hour" in study.given else "from the example", None
if day:
    if population:
        raise ValueError("a file gives the arrivals of all members together; leave out time or population")
    first = day.opens + day.length * day.rates.argmax() // len(day.rates) // interval * interval
    busiest = first, first + interval
    source = f"in the busiest interval of the average day, {clock(first)} to {clock(first + interval)}"
else:
    study.ignored("interval", "opens", "closes", because="no arrivals are read from a file")
    study.ignored(*["count", "weekdays"] * bool(file), because="time names no column of arrivals")
each = f" for each of {population:,} members while not present" if population else ""
study.note(f"Arrivals, {source}: {60 * rate:,.5g} an hour{each}.")
room = "There is room for all to wait" if max_queue is None else f"At most {max_queue:,} can wait"
study.note(f"{room}. The offered load is {load:,.2f}.")
spacing = f"with independent {'gamma' if shape is Gamma else 'phase-type'} gaps of SCV {arrival_scv:g}"
spacing = {0: "evenly spaced", 1: "at random"}.get(arrival_scv, spacing)
study.note(f"Customers come {spacing}, at a rate that holds for many services, and are served in turn.")
record = study.record(busiest)
study.ignored(*["max_abandonment"] * (not patience), because="nobody gives up")
study.ignored(*["max_blocking"] * (max_queue is None), because="without max_queue nobody is turned away")
if load > 2000 or 0 < load < 0.01:
    study.warn("That offered load is unusual. Are the arrivals per hour, and the service in minutes?")

# %% tags=["hide-input"]
study.durations("input", {"service": service} | ({"patience": patience} if patience else {}))

# %% [markdown]
# ## The number of servers
#
# `staff` finds the fewest servers, or with costs the cheapest number, and `capacity` finds the most arrivals
# that those can take. The usual rule is Erlang C, which takes arrivals to be random and services to be
# exponential, and lets everybody wait. Where the only limit on the service is on those turned away, it is
# Erlang B, which lets nobody wait.

# %%
costs = {"server_cost": server_cost, "wait_cost": wait_cost}
targets = {"mean_wait": mean_wait, "time_in_system": time_in_system}
targets |= {"max_abandonment": max_abandonment, "max_blocking": max_blocking}
if service_level is None and ("wait" in study.given or set((targets | costs).values()) == {None}):
    service_level = 0.8
targets |= {"wait": None if service_level is None else wait, "service_level": service_level}
targets |= {"max_utilisation": max_utilisation}
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "no quick formula|.*add max_abandonment")  # said in plain words below
    chosen = staff(queue, **targets, **costs)
    warnings.simplefilter("ignore", UserWarning)  # capacity would repeat the warnings of staff
    most = capacity(chosen, **targets) if any(targets.values()) else math.inf
best, priced = chosen.evidence, server_cost is not None

on_waits = service_level or mean_wait or time_in_system or priced
rule, places = ("Erlang C", None) if on_waits else ("Erlang B", 0)
classic = SteadyQueue(load / service.mean, Exponential(service.mean), max_queue=places)
usual = staff(classic, **targets, **costs).servers if on_waits or max_blocking else None

# %% [markdown]
# ## What each server buys
#
# Every row is judged under your assumptions, whichever rule proposed it. A row that is missing at the top
# would be unstable: its line would grow without end. *Find all busy* is a share of the arrivals, and
# *utilisation* a share of the time. If `arrival_scv` is not 1, the table also has Kingman's approximation:
# Erlang C's mean wait, times the mean of the SCVs of the gaps and of the service.


# %% tags=["decision", "hide-input"]
def measures(queue):
    """By formula where there is an exact one, and otherwise simulated as `staff` does it."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = solve(queue)
        return simulate(queue) if result.method == "phase_type_fit" else result


def people(count):
    return math.ceil(count / (1 - shrinkage) - 1e-9)


stable = 1 if patience or population or max_queue is not None else math.floor(load * (1 + 1e-14)) + 1
step = max(1, round(math.sqrt(load) / 10))
nearby = {chosen.servers + step * change for change in range(-3, 4)} | {chosen.servers - 1, usual, servers}
results = {
    count: best if count == chosen.servers else measures(queue.with_servers(count))
    for count in sorted(nearby - {None})
    if count >= stable
}
within = counted(round(60 * wait), "second") if 0 < wait < 2 else f"{wait:g} minutes"
roles, in_time = {"recommended": chosen.servers, rule: usual, "today": servers}, f"served within {within} (%)"
kingman = gaps and not (patience or max_queue is not None)
rows = {
    count: {
        "people": people(count),
        in_time: 100 * result.service_level(wait),
        "mean wait (min)": result.mean_wait,
        **({"by Kingman (min)": solve(queue.with_servers(count), "kingman").mean_wait} if kingman else {}),
        "mean stay (min)": result.time_in_system,
        "find all busy (%)": 100 * result.delay_probability,
        "give up (%)": 100 * result.abandonment_probability,
        "turned away (%)": 100 * result.blocking_probability,
        "utilisation (%)": 100 * result.utilisation,
        "cost per hour": count * server_cost + result.mean_queue * wait_cost if priced else None,
        "note": ", ".join(role for role, own in roles.items() if own == count),
    }
    for count, result in results.items()
}
options = pd.DataFrame.from_dict(rows, orient="index").rename_axis("servers")
applies = {"people": shrinkage, "give up (%)": patience, "turned away (%)": max_queue is not None}
applies |= {"mean stay (min)": time_in_system, "cost per hour": priced}
options = options[[name for name in options if applies.get(name, True)]]
study.table("options", options, digits=2, title="What each number of servers achieves")

# %% tags=["hide-input"]
figure, ax = plt.subplots(figsize=(7, 3.2))
shown = options[[in_time, "utilisation (%)"]]
for name, marker in zip(shown, "os", strict=True):
    ax.plot(shown.index, shown[name], marker=marker, label=name.removesuffix(" (%)"))
ax.axvline(chosen.servers, color="0.3", linestyle=":", label="recommended")
ax.set(xlabel="servers at work", ylabel="%")
ax.locator_params(axis="x", integer=True)
ax.legend()
study.figure("options", figure, shown, "More servers give better service, and each is less busy.")
if priced:
    figure, ax = plt.subplots(figsize=(7, 3.2))
    parts = pd.DataFrame({"servers": server_cost * options.index}, options.index)
    parts["waiting"] = options["cost per hour"] - parts["servers"]
    ax.bar(parts.index, parts["servers"], label="servers")
    ax.bar(parts.index, parts["waiting"], bottom=parts["servers"], hatch="//", label="waiting")
    ax.plot(chosen.servers, options["cost per hour"][chosen.servers], "kv", label="recommended")
    ax.set(xlabel="servers at work", ylabel="cost per hour", xticks=parts.index)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    numbers = parts.add_prefix("cost of ")
    study.figure("cost", figure, numbers, "Each further server costs the same, and saves some waiting.")

# %% [markdown]
# ## The recommendation
#
# A simulation with random numbers of its own checks the answer. The margin is how far the arrivals can rise
# before a target is missed.

# %% tags=["decision", "hide-input"]
spread = best.half_width["service_level"](wait) if best.half_width else 0.0
if best.half_width:
    study.note(
        "No formula covers these durations, so each number of servers was simulated. The share served in "
        f"time is {percent(best.service_level(wait), spread)}, and the mean wait is known to "
        f"± {best.half_width['mean_wait']:.2g} minutes."
    )
if load > 0:
    played = simulate(chosen, customers, seed)
    margin = math.hypot(played.half_width["service_level"](wait), spread)
    levels = 100 * best.service_level(wait), 100 * played.service_level(wait), 100 * margin
    study.check(f"the percentage served within {within}", *levels)
if patience and (chosen.servers <= load or best.abandonment_probability > 0.2):
    study.warn(
        f"With {counted(chosen.servers, 'server')} for an offered load of {load:,.1f}, the targets are met "
        f"only because {best.abandonment_probability:.0%} of the customers give up. The parameter "
        "max_abandonment limits that."
    )


def outcome(count):
    result = results[count]
    parts = [f"{percent(result.service_level(wait))} are served within {within}"] * (max_queue != 0)
    parts += [f"the mean wait is {result.mean_wait:.3g} minutes"] * bool(mean_wait or priced)
    parts += [f"the mean stay is {result.time_in_system:.3g} minutes"] * bool(time_in_system)
    parts += [f"an hour costs {options['cost per hour'][count]:,.2f}"] if priced else []
    parts += [f"{percent(result.abandonment_probability)} give up"] * bool(patience)
    parts += [f"{percent(result.blocking_probability)} are turned away"] * (max_queue is not None)
    return f"{', '.join(parts)}, and a server is busy {result.utilisation:.0%} of the time"


def compared(subject, count):
    if not (more := count - chosen.servers):
        return f"{subject} the same number."
    then = f", {outcome(count)}" if count in results else " the line grows without end"
    return f"{subject} {count:,}, which is {abs(more):,} {'more' if more > 0 else 'fewer'}. With those{then}."


goals = [f"{100 * service_level:g}% served within {within}"] if service_level else []
goals += [f"a mean wait of at most {mean_wait:g} minutes"] if mean_wait else []
goals += [f"a mean stay of at most {time_in_system:g} minutes"] if time_in_system else []
limits = {"giving up": max_abandonment, "turned away": max_blocking, "utilisation": max_utilisation}
goals += [f"at most {100 * limit:g}% {name}" for name, limit in limits.items() if limit]
payroll = counted(people(chosen.servers), "person", "people")
scheduled = f", which takes {payroll} when {100 * shrinkage:g}% of paid time is lost" if shrinkage else ""
why = f"the fewest for {listed(goals)}"
if priced:
    why = f"the cheapest number, at {server_cost:g} an hour for a server and {wait_cost:g} for waiting"
    why += f", that gives {listed(goals)}" * bool(goals)
margin, weekday = "The targets hold however many arrive." * bool(goals), ""
if math.isfinite(most):
    digits = max(3 - math.floor(math.log10(60 * most or 1)), 0)  # rounded down, so that the claim holds
    highest = math.floor(60 * most * 10**digits) / 10**digits
    margin = f"The targets hold up to {highest:,.{digits}f} arrivals an hour"
    margin += " per member" * bool(population) + (f", {most / rate - 1:.1%} more than now." if rate else ".")
if week := day and day.by_weekday():
    name = max(week, key=lambda name: week[name].rates[day.rates.argmax()])
    peak = week[name].rates[day.rates.argmax()]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        needed = staff(replace(queue, arrival_rate=peak), **targets, **costs).servers
    weekday = (
        f"That is for the average day. The busiest weekday in that interval is {name}, with {60 * peak:,.4g} "
        f"an hour ({counted(len(week[name].fit), 'day')} on record). It needs {counted(needed, 'server')}."
    )
    if peak - rate < 2 * math.sqrt(rate / interval / len(week[name].fit)):
        weekday += " That difference may be chance."
    elif peak > most:
        study.warn(f"{name}s miss the targets. To plan for them, set weekdays to {name[:3]}.")
if record and servers is not None:
    today = results.get(servers)  # with too few servers, hardly anybody would be served in time
    predicted = (today.service_level(wait), today.abandonment_probability) if today else (0.0, 0.0)
    study.compare_record(record, *predicted, servers=f"a staffing of {counted(servers, 'server')}")
study.recommend(
    f"Have {counted(chosen.servers, 'server')} at work{scheduled}. That is {why}.",
    f"Then {outcome(chosen.servers)}. {margin}".strip(),
    weekday,
    compared(f"The usual rule, {rule}, gives", usual) if usual else "",
    compared("Today you have", servers) if servers is not None else "",
)
study.save(report_folder)

# %% tags=["hide-input"]
study.headline(
    servers=chosen.servers,
    people=people(chosen.servers),
    service_level=best.service_level(wait),
    mean_wait=best.mean_wait,
    delay_probability=best.delay_probability,
    abandonment_probability=best.abandonment_probability,
    blocking_probability=best.blocking_probability,
    utilisation=best.utilisation,
    most_arrivals_per_hour=60 * most,
    usual_rule_servers=usual,
    offered_load=load,
    mean_stay=best.time_in_system,
    cost_per_hour=options["cost per hour"][chosen.servers] if priced else None,
)
