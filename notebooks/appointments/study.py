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
# When should each client be booked? Give a file of past durations, or only their mean and squared
# coefficient of variation (SCV = variance / mean²). All times are in minutes.
#
# The schedule minimises a *loss*: the server's idle time and the clients' total wait, weighted, plus any
# overtime. Clients are punctual, and their durations independent.

# %% tags=["parameters"]
file: str | None = None  # past durations: .csv, .tsv, .txt or .xlsx
column: str | None = None  # the file's column of durations
start: str | None = None  # or its column of start times
end: str | None = None  # and its column of end times
unit: str | None = None  # of bare numbers in the file: s, min or h
where: str | None = None  # use only these rows, such as optype=Breast
mean: float = 30.0  # mean duration in minutes, without a file
scv: float = 0.5  # its SCV, without a file; the law is then lognormal
clients: int = 8  # appointments in the day
idle_weight: float = 0.5  # cost of an idle minute; a minute of waiting costs 1 minus this
no_show: float = 0.0  # chance that a client does not come
opens: str = "08:00"  # the first appointment
closes: str | None = None  # work after this clock time is overtime
overtime_weight: float = 0.0  # cost of a minute of overtime
slot: float | None = 5.0  # book on multiples of this many minutes; None for any time
runs: int = 100_000  # simulated days in the check
seed: int = 1  # of that simulation
date_order: str | None = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: str | None = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: str | None = None  # its code page, such as cp1251
sheet: str | None = None  # its sheet, if it has several
header: int | None = None  # the row of its column names, if that is not found

# %%
import matplotlib.pyplot as plt
import pandas as pd

from qlib import data, workbook
from qlib.appointments import AppointmentQueue, bailey_welch, optimize, simulate, solve
from qlib.distributions import Deterministic, Empirical, Lognormal

workbook.setup()
report = workbook.Report("appointments/study")
form = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the work that the day is expected to hold.

# %% tags=["decision"]
if file:
    durations = data.read_durations(file, column, unit, start, end, where=where, **form)
    service, source = Empirical(durations), f"{len(durations):,} durations read"
else:
    service, source = (Lognormal(mean, scv) if scv else Deterministic(mean)), "No file"
first = workbook.minutes(opens)
length = (workbook.minutes(closes) - first) % 1440 if closes else None
queue = AppointmentQueue(service, clients, idle_weight, no_show, length, overtime_weight)
work = clients * (1 - no_show) * service.mean

print(f"{source}: mean {service.mean:.1f} min, SCV {service.scv:.3f}.")
print(f"Offered load: {work / 60:.1f} hours of work for {clients} clients.")
if work > 1440 or service.mean < 1:
    print("WARNING: that is implausible for one day. Is the unit right?")

# %%
report.durations("input", {"service": service})

# %% [markdown]
# ## The schedule

# %% tags=["decision"]
best = optimize(queue, slot=slot)
diary = pd.DataFrame(
    {
        "time": [workbook.clock(first + time) for time in best.times],
        "mean wait (min)": best.waiting,
        "mean idle before (min)": best.idle,
    },
    index=pd.RangeIndex(1, clients + 1, name="client"),
)
report.table("schedule", diary, digits=1)

# %% [markdown]
# Each bar runs from the appointment to the client's expected departure.

# %%
figure, ax = plt.subplots()
ax.barh(diary.index, best.waiting, left=first + best.times, color="C1", hatch="//", label="mean wait")
ax.barh(diary.index, service.mean, left=first + best.times + best.waiting, color="C0", label="mean service")
ax.plot(first + best.times, diary.index, "k>", label="appointment")
if closes:
    ax.axvline(first + length, color="0.3", linestyle=":", label="closing time")
ax.set(ylabel="client", ylim=(clients + 0.6, 0.4))
ax.locator_params(axis="y", integer=True)
workbook.clock_axis(ax)
ax.legend(loc="upper right")
report.figure("day", figure, best.to_frame(), "The optimal day.")

# %% [markdown]
# ## Beside the usual rules
#
# Equal spacing books one client per mean duration. The Bailey-Welch rule does too, but starts with two
# clients. Both are rounded to the slot here. Simulation checks each exact loss; its 95% interval should hold
# that loss 19 times in 20.

# %% tags=["decision"]
gap = max(round(service.mean / slot), 1) * slot if slot else service.mean
rules = {
    "optimal": best,
    "equal spacing": solve(queue, gap),
    "Bailey-Welch": solve(queue, bailey_welch(queue, gap)),
}
checks = {name: simulate(queue, result.gaps, runs=runs, seed=seed) for name, result in rules.items()}
rows = {
    name: {
        "loss": result.loss,
        "simulated": checks[name].loss,
        "± 95%": checks[name].half_width["loss"],
        "mean wait": result.waiting.mean(),
        "total idle": result.idle.sum(),
        "overtime": result.overtime,
    }
    for name, result in rules.items()
}
report.table("comparison", pd.DataFrame(rows).T.rename_axis("schedule"), digits=1)

# %% tags=["decision"]
report.headline(
    loss=best.loss,
    simulated_loss=checks["optimal"].loss,
    equal_spacing_loss=rules["equal spacing"].loss,
    bailey_welch_loss=rules["Bailey-Welch"].loss,
    mean_wait=best.waiting.mean(),
    total_idle=best.idle.sum(),
    overtime=best.overtime,
    last_appointment=diary["time"].iloc[-1],
)
