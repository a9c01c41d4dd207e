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
# # An appointment schedule for your own day
#
# When should each client be booked, and in which order?
#
# 1. **Edit** the next cell: the day, and either a file of past durations or their mean and SCV.
# 2. **Run** *Run > Run All Cells*. If an input is refused, the message stands under "The input".
# 3. **Download** the page and the spreadsheet from the links under [the recommendation](#The-recommendation).
#
# All times are in minutes. The *SCV* is the variance divided by the squared mean, which is 0 for a fixed time
# and 1 for an exponential one. A *server* is whatever serves one client at a time: a doctor, a desk or an
# operating theatre.
#
# Booking tightly makes clients wait, and booking loosely leaves servers idle. The schedule minimises the
# *loss*
#
# $$w \times \text{idle time} + (1 - w) \times \text{total wait} + v \times \text{overtime},$$
#
# where $w$ is `idle_weight` and $v$ is `overtime_weight`. With $w = 0.8$, an idle minute costs as much as
# four minutes of waiting.
#
# If clients come in kinds, name the file's column that tells them apart in `kind`, and the day's numbers in
# `mix`. The parameter `where` takes a condition on the rows of the file, such as `optype=Breast`.

# %% tags=["parameters"]
from typing import Optional

# The day
clients: int = 8  # appointments in the day
servers: int = 1  # doctors, desks or theatres that share them
opens: str = "08:00"  # the first appointment
closes: Optional[str] = None  # work after this clock time is overtime
slot: Optional[float] = 5.0  # book on multiples of this many minutes; None for any time

# The durations, from a file
file: Optional[str] = None  # past durations: .csv, .tsv, .txt or .xlsx
column: Optional[str] = None  # the file's column of durations
start: Optional[str] = None  # or its column of start times
end: Optional[str] = None  # and its column of end times
unit: Optional[str] = None  # of bare numbers in the file: s, min or h
where: Optional[str] = None  # use only the rows that meet this condition

# The durations, without a file
mean: float = 30.0  # mean duration in minutes
scv: float = 0.5  # its SCV
law: str = "lognormal"  # its law: lognormal, gamma, weibull, or phase_type (exact at several servers)

# What a minute costs
idle_weight: float = 0.5  # cost of an idle minute; a minute of waiting costs 1 minus this
overtime_weight: float = 0.0  # cost of a minute of overtime

# Kinds of client, absence and lateness
kind: Optional[str] = None  # the file's column that names the kind of each row
mix: Optional[str] = None  # the day's clients, such as: 6 first, 11 return; by default in the file's shares
means: Optional[list[float]] = None  # without a file, the mean duration of each kind in the mix
no_show: float = 0.0  # chance that a client does not come
lateness: float = 0.0  # mean minutes by which a client is late; for one server
lateness_scv: float = 1.0  # the SCV of that lateness, whose law is gamma

# A day that is under way, at one server; opens is then the time now
present: int = 1  # how many of the clients are there already
elapsed: float = 0.0  # minutes for which the first of them has been in service

# The form of the file, if the reader asks
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found
zone: Optional[str] = None  # its time zone, such as Europe/Paris, if the clocks change during a service

# The check and the report
runs: int = 100_000  # simulated days
seed: int = 1  # of the simulation
client_name: str = "client"  # what the report calls a client, such as patient or operation
server_name: str = "server"  # and a server, such as doctor or theatre
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the work that the day is expected to hold.

# %% tags=["decision"]
import functools
import itertools
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import appointments, workbook
from qlib.distributions import Deterministic, Gamma
from qlib.workbook import counted, listed

study = workbook.Study("appointments/study", globals(), f"When to book each {client_name}")
kinds, service = zip(*study.mix(study.family()), strict=True)
length = study.day_length()
if overtime_weight and not closes:
    raise ValueError("overtime_weight prices the work after closing, so set closes too")
late = Gamma(lateness, lateness_scv) if lateness and lateness_scv else Deterministic(lateness)
day = (idle_weight, no_show, length, overtime_weight, servers, late)
queue = appointments.AppointmentQueue(service, len(kinds), *day, present=present, elapsed=elapsed)

# %% tags=["decision", "hide-input"]
work, under_way = (1 - no_show) * sum(own.mean for own in service), present > 1 or elapsed > 0
study.note(
    f"Offered load: {work / 60:.1f} hours of work, for {counted(len(kinds), client_name)} and "
    f"{counted(servers, server_name)}. Any time between two {client_name}s, as for cleaning, counts only if "
    "the durations include it."
)
if under_way:
    study.note(
        f"At {opens}, {present} of them {'is' if present == 1 else 'are'} there, and the first has been in "
        f"service for {elapsed:g} minutes. Waits count from then."
    )
study.note(
    f"Each {'other ' * under_way}{client_name} is "
    + (f"{lateness:g} minutes late on average (gamma, SCV {lateness_scv:g})" if lateness else "ready on time")
    + (f", or absent with a chance of {100 * no_show:g}%" if no_show else "")
    + ". They are served in the booked order, and their durations are independent."
)
study.ignored(*["lateness_scv"] * (not lateness), because="lateness is 0")
study.note(
    f"A minute costs {1 - idle_weight:g} for each {client_name} that waits, {idle_weight:g} for each idle "
    f"{server_name}" + (f", and {overtime_weight:g} for each at work after {closes}." if closes else ".")
)
if slot is None or slot % 1:
    study.note("The diary shows each time to the nearest minute; its figures are for the unrounded times.")
if work / servers > 1440 or work < (1 - no_show) * len(kinds):
    study.warn("That load is implausible for one day. Is the unit right?")

# %% tags=["hide-input"]
laws = dict(zip(kinds, service, strict=True))
study.durations("input", {name: laws[name] for name in sorted(laws, key=kinds.count, reverse=True)[:4]})

# %% [markdown]
# ## The diary, and its rivals
#
# With one server the loss is computed exactly. With several it is exact for one phase-type law; otherwise the
# schedule is tuned on one sample of simulated days, and judged on another. Percentiles are always simulated.
#
# The usual rule, *equal spacing*, allows each client their mean duration, and rounds the resulting times to
# the slot. The *Bailey-Welch* rule books one extra client at the start, and moves the others up by one. Both
# keep the kinds in the order given.
#
# A diary *fits* if it ends by closing on at least half of the days; without a closing time, within ten hours.
# If the diary of least loss does not, we look for the best that does.

# %%
search = appointments.best_order if len(laws) > 1 else appointments.optimize
best = search(queue, slot=slot, runs=runs, seed=seed)
booked = [kinds[client] for client in best.order or range(len(kinds))]
planned = replace(queue, service=[laws[name] for name in booked], closing_time=length or 600)

spaced = appointments.equal_spacing(queue, slot)
one_extra = np.append(0.0, spaced)[:-1]

quick = {"runs": min(runs, 20_000), "seed": seed}
fitting = appointments.clients_that_fit(planned, best.gaps, **quick)
squeezed = appointments.best_that_fits(planned, slot, **quick) if fitting < len(kinds) else None


# %% tags=["decision", "hide-input"]
def clock(time):
    """The clock time, `time` minutes after opening."""
    return workbook.clock(workbook.minutes(opens) + time).replace("+1d", "next day")


def judged(queue, gaps):
    """Every plan is judged alike: exactly if the diary was, and on simulated days."""
    queue = replace(queue, closing_time=length)
    days = appointments.simulate(queue, gaps, runs, seed)
    return appointments.solve(
        queue, gaps
    ) if best.method == "exact" and queue.servers == servers else days, days


@functools.cache
def optimised(**changes):
    other = replace(planned, **changes)
    return judged(other, appointments.optimize(other, slot=slot, **quick).gaps)


def diary_of(result, days):
    ends = result.times + arrives + result.waiting + durations
    columns = {
        "time": list(map(clock, result.times)),
        "kind": booked,
        "mean wait (min)": result.waiting,
        "mean idle before (min)": result.idle,
        "wait on 9 days in 10, at most (min)": np.quantile(days.waits_by_day, 0.9, axis=0),
        "ends on average at": list(map(clock, ends)),
    }
    return pd.DataFrame(columns, numbers).drop(columns=[] if mix or kind else "kind")


def show(name, diary, title):
    shown = diary.drop(columns="mean idle before (min)").rename(columns={"time": "booked at"}).round()
    shown = shown.astype(dict.fromkeys(shown.select_dtypes("number"), int)).rename_axis(client_name)
    study.table(name, shown, title=title)


numbers, first = pd.RangeIndex(1, len(kinds) + 1, name="client"), planned.service[0]
arrives = lateness * (numbers > present * under_way)
durations = np.array([own.mean for own in planned.service])
durations[0] = first.excess(elapsed) / (1 - first.cdf(elapsed)) if elapsed else first.mean
days = (
    best
    if best.half_width
    else appointments.simulate(replace(planned, closing_time=length), best.gaps, runs, seed)
)
study.table("schedule", diary_of(best, days), show=False)
if squeezed:
    squeezed = judged(planned, squeezed.gaps)
    show("diary_that_fits", diary_of(*squeezed), "The diary that fits")
show("diary", diary_of(best, days), "The cheapest diary" if squeezed else "The diary")
if best.half_width:
    study.note(
        f"The schedule was found by simulation. On {runs:,} other simulated days its loss, the weighted sum "
        f"of those minutes, is {best.loss:.1f} ± {best.half_width['loss']:.2g} (95% interval)."
    )
else:
    study.check("the exact loss", best.loss, days.loss, days.half_width["loss"])

# %% [markdown]
# Each bar runs from the time when the client is ready to their departure, on an average day.

# %% tags=["hide-input"]
figure, ax = plt.subplots()
due = workbook.minutes(opens) + best.times
ax.barh(numbers, best.waiting, left=due + arrives, color="C1", hatch="//", label="mean wait")
ax.barh(numbers, durations, left=due + arrives + best.waiting, color="C0", label="mean duration")
ax.plot(due, numbers, "k>", label="appointment", clip_on=False)
if closes:
    ax.axvline(due[0] + length, color="0.3", linestyle=":", label="closing time")
ax.set(ylabel=client_name.replace("$", r"\$"), ylim=(len(kinds) + 0.6, 0.4))
ax.locator_params(axis="y", integer=True)
if len(laws) > 1 and len(kinds) <= 25:
    ax.set_yticks(numbers, [name.replace("$", r"\$") for name in booked])
workbook.clock_axis(ax)
ax.legend(loc="upper right")
study.figure("day", figure, best.to_frame(), "The cheapest diary, on an average day.")

# %% [markdown]
# The last rows change what was asked: they weigh idle time three times as heavily against waiting, or add a
# server.

# %% tags=["decision", "hide-input"]
rules = {
    "optimal": (best, days),
    "equal spacing": judged(queue, spaced),
    "Bailey-Welch": judged(queue, one_extra),
}
rows = {
    name: [own.loss, sample.loss, sample.half_width["loss"], own.waiting.mean(), own.idle.sum(), own.overtime]
    for name, (own, sample) in rules.items()
}
measures = ["loss", "simulated", "± 95%", "mean wait", "total idle", "overtime"]
study.table("comparison", pd.DataFrame(rows, measures).T.rename_axis("schedule"), show=False)

labels = ["Cheapest diary" if squeezed else "Recommended diary", "Usual rule: mean duration each"]
choices = dict(zip([*labels, "Bailey-Welch: one extra at the start"], rules.values(), strict=True))
choices |= {"Diary that fits": squeezed} if squeezed else {}
if 0 < idle_weight < 1:
    tighter = 3 * idle_weight / (1 + 2 * idle_weight)
    weights = {"idle_weight": tighter, "overtime_weight": overtime_weight * tighter / idle_weight}
    choices[f"Tighter diary (idle_weight {tighter:.2g})"] = optimised(**weights)
more_servers = [] if lateness or under_way else range(servers + 1, min(servers + 4, len(kinds)) + 1)
for count in more_servers[:1]:
    choices[f"With {counted(count, server_name)}"] = optimised(servers=count)
rows = {
    name: {
        "mean wait (min)": round(own.waiting.mean(), 1),
        "idle in all (min)": round(own.idle.sum()),
        **({"overtime (min)": round(own.overtime)} if closes else {}),
        "last booked at": clock(own.times[-1]),
        "half of days end by": clock(np.median(sample.finish_by_day)),
        "9 days in 10 end by": clock(np.quantile(sample.finish_by_day, 0.9)),
    }
    for name, (own, sample) in choices.items()
}
outcomes = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")
study.table("choices", outcomes, title="The diary beside other plans")

# %% [markdown]
# ## The recommendation


# %% tags=["decision", "hide-input"]
def times_of(result):
    together = [(time, len(list(own))) for time, own in itertools.groupby(map(clock, result.times))]
    if len(together) > 12:
        return f"from {clock(0)} to {clock(result.times[-1])}, as in its table below"
    return "at " + ", ".join(time + f" ({count} at once)" * (count > 1) for time, count in together)


def effect(label):
    wait, idle, *_, half, most = outcomes.loc[label]
    return (
        f"a mean wait of {wait:g} minutes per {client_name}, and {counted(idle, 'idle minute')} in all "
        f"before the last appointment. Half of its days end by {half}, and 9 in 10 by {most}"
    )


limit, everybody, advice = planned.closing_time, f"the {counted(len(kinds), client_name)}", []
what = f"Book {everybody} {times_of(best)}."
if fitting < len(kinds):
    overruns = np.mean(days.finish_by_day > limit)
    overruns = f"after {clock(limit)} on {'nearly all' if overruns > 0.99 else f'{overruns:.0%} of'} days"
    remedies = [f"book only its first {fitting}"] if fitting else []
    enough = (n for n in more_servers if np.median(optimised(servers=n)[1].finish_by_day) <= limit)
    remedies += [f"use {counted(count, server_name)}" for count in itertools.islice(enough, 1)]
    if squeezed:
        advice = [
            f"To end by {clock(limit)} on at least half of the days, book {everybody} "
            f"{times_of(squeezed[0])}. That is the best diary found that fits. It has "
            f"{effect('Diary that fits')}."
        ]
        what = f"The cheapest diary books them {times_of(best)}, but ends {overruns}."
    else:
        before = f"before {closes}" if closes else "a day of ten hours"
        advice = [f"This list does not fit {before}: even if all come at {clock(0)}, most days end later."]
        what = f"If the whole list must be done, book {everybody} {times_of(best)}. That ends {overruns}."
    what += f" To end in time on most days, {listed(remedies, 'or')}." * bool(remedies)
advice = [*advice, what]
booking = 0 if squeezed else -1
if len(laws) > 1:
    blocks = [f"{len(list(own))} × {name}" for name, own in itertools.groupby(booked)]
    advice[booking] += (
        f" The order is {', then '.join(blocks)}."
        if len(blocks) <= 4
        else " Keep the kinds in the table's order."
    )
if servers > 1:
    advice[booking] += f" Each goes to whichever of the {counted(servers, server_name)} is free first."

usual = rules["equal spacing"][0].loss
saving, subject = (
    1 - best.loss / usual if usual else 0.0,
    "the cheapest diary" if squeezed else "the diary",
)
verdict = f"{subject} costs {saving:.0%} less" if saving >= 0.005 else f"it is as good as {subject}"
if squeezed and usual:
    change = squeezed[0].loss / usual - 1
    verdict += f", and the diary that fits costs {abs(change):.0%} {'more' if change > 0 else 'less'}"
study.recommend(
    *advice,
    f"{subject.capitalize()} has {effect(labels[0])}.",
    f"The usual rule, which allows each {client_name} the mean duration"
    f"{' and keeps the kinds in the order given' * (len(laws) > 1)}, has {effect(labels[1])}. At the "
    f"costs per minute below, {verdict}.",
)
study.save(report_folder)

# %% tags=["decision", "hide-input"]
study.headline(
    loss=best.loss,
    simulated_loss=days.loss,
    equal_spacing_loss=usual,
    bailey_welch_loss=rules["Bailey-Welch"][0].loss,
    mean_wait=best.waiting.mean(),
    total_idle=best.idle.sum(),
    overtime=best.overtime,
    last_appointment=workbook.clock(workbook.minutes(opens) + best.times[-1]),
    method=best.method,
)
