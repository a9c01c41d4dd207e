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
# # How many servers for your own rush?
#
# A known number of customers come within a limited time: to a check-in, a registration desk or a gate. How
# many servers keep their waits within a target? Give a file of past service times, or only their mean and
# squared coefficient of variation (SCV = variance / mean²). All times are in minutes.
#
# The customers share one line, and nobody leaves it. The gaps between them are independent, so the window is
# the *mean* time from the first arrival to the last. Increasing gaps make an early rush, and decreasing gaps
# a late one; `decreasing_increasing` peaks in the middle, and `increasing_decreasing` at both ends.

# %% tags=["parameters"]
file: str | None = None  # past service times: .csv, .tsv, .txt or .xlsx
column: str | None = None  # the file's column of durations
start: str | None = None  # or its column of start times
end: str | None = None  # and its column of end times
unit: str | None = None  # of bare numbers in the file: s, min or h
where: str | None = None  # use only these rows, such as outcome=served
mean: float = 3.0  # mean service time in minutes, without a file
scv: float = 1.0  # its SCV, without a file: 1 is exponential, 0 fixed, any other lognormal
customers: int = 120  # how many come
window: float = 90.0  # mean minutes from the first arrival to the last; 0 if all come at once
gaps: str = "increasing"  # constant, increasing, decreasing, decreasing_increasing or increasing_decreasing
gap_scv: float = 1.0  # SCV of each gap, which is gamma: 1 for walk-ins, 0 for punctual appointments
wait: float = 5.0  # the longest acceptable wait in minutes
service_level: float = 0.9  # the share of customers who should wait no longer
runs: int = 2_000  # simulated days
seed: int = 1  # of the simulation
date_order: str | None = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: str | None = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: str | None = None  # its code page, such as cp1251
sheet: str | None = None  # its sheet, if it has several
header: int | None = None  # the row of its column names, if that is not found

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import data, workbook
from qlib.distributions import Deterministic, Empirical, Exponential, Gamma, Lognormal
from qlib.finite_arrivals import PATTERNS, FiniteQueue, pattern, simulate, solve, staff

workbook.setup()
report = workbook.Report("finite_arrivals/study")
form = {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "header": header}

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the number of servers that the work would
# keep busy throughout the window.

# %% tags=["decision"]
if file:
    durations = data.read_durations(file, column, unit, start, end, where=where, **form)
    service, source = Empirical(durations), f"{len(durations):,} durations read"
else:
    service = Exponential(mean) if scv == 1 else Lognormal(mean, scv) if scv else Deterministic(mean)
    source = "No file"
if gaps not in PATTERNS:
    raise ValueError(f"gaps must be one of {', '.join(PATTERNS)}, got {gaps!r}")
if customers < 1 or window < 0:
    raise ValueError(f"customers must be at least 1 and window at least 0, got {customers} and {window}")
load = customers * service.mean / window if window else None

print(f"{source}: mean {service.mean:.2f} min, SCV {service.scv:.3f}.")
print(f"Offered load: {load:.1f} servers for {window:g} minutes." if window else "All come at once.")
if window and not (0.02 < load < max(customers / 2, 2)):
    print("WARNING: that is implausible for this many customers. Is the unit right?")

# %%
report.durations("input", {"service": service})

# %% [markdown]
# ## The decision
#
# With exponential service the answer is exact. With any other law it is simulated, on the same days for every
# number of servers.


# %% tags=["decision"]
def rush(name, servers=1):
    means = pattern(name, customers - 1, window / max(customers - 1, 1))
    laws = [Gamma(gap, gap_scv) if gap and gap_scv else Deterministic(gap) for gap in means]
    return FiniteQueue(laws, service, servers)


exact = isinstance(service, Exponential)
target = {"wait": wait, "service_level": service_level, "runs": None if exact else runs, "seed": seed}
needed = staff(rush(gaps), **target).servers
queues = {count: rush(gaps, count) for count in range(max(needed - 2, 1), needed + 2)}
results = {count: solve(queue) if exact else simulate(queue, runs, seed) for count, queue in queues.items()}
options = pd.DataFrame(
    {
        "within target (%)": 100 * result.wait_cdf(wait),
        "mean wait (min)": result.mean_wait,
        "all done (min)": result.makespan,
        "utilisation (%)": 100 * result.utilisation,
    }
    for result in results.values()
).set_axis(pd.Index(results, name="servers"))
best = results[needed]
print(
    f"Servers needed for {100 * service_level:g}% to wait at most {wait:g} minutes: {needed} ({best.method})."
)
report.table("options", options, digits=1)

# %% [markdown]
# The target holds for a customer picked at random. Those at the peak fare worse, as the left panel shows. Its
# points are simulated, with 95% intervals.

# %%
check = simulate(queues[needed], runs, seed + 1)
times = pd.Index(np.linspace(0, max(3 * wait, service.mean), 31), name="wait")
shares = pd.DataFrame(
    {f"{count} servers": 100 * result.wait_cdf(times) for count, result in results.items()}, times
)
basis = "exact" if exact else f"simulated, 95% intervals within ±{98 / runs**0.5:.1f} points"
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8))
if exact:
    left.plot(best.arrival_times, best.waiting, label="exact")
shown = slice(None, None, max(customers // 25, 1))
points = check.arrival_times[shown], check.waiting[shown], check.half_width["waiting"][shown]
left.errorbar(*points, fmt="ko", markersize=3, label="simulated")
left.set(xlabel="mean arrival time (minutes)", ylabel="mean wait (minutes)", title=f"{needed} servers")
for (label, share), marker in zip(shares.items(), "v^os", strict=False):
    right.plot(share, marker=marker, markersize=3, linestyle="-" if exact else "none", label=label)
right.plot(wait, 100 * service_level, "k*", markersize=11, label="target")
right.set(xlabel="wait (minutes)", ylabel="customers who wait no longer (%)", title=basis)
left.legend()
right.legend()
report.figure(
    "waits", figure, shares, "Who waits, and how the share within the target grows with the servers."
)

# %% [markdown]
# ## Would another pattern of arrivals help?
#
# The same customers in the same window, if you could steer when they come.

# %% tags=["decision"]
staffing = pd.Series({name: staff(rush(name), **target).servers for name in PATTERNS}, name="servers needed")
report.table("patterns", staffing.rename_axis("gaps").to_frame())

# %% tags=["decision"]
report.headline(
    servers=needed,
    method=best.method,
    within_target=best.wait_cdf(wait),
    mean_wait=best.mean_wait,
    simulated_mean_wait=check.mean_wait,
    simulated_half_width=check.half_width["mean_wait"],
    makespan=best.makespan,
    utilisation=best.utilisation,
    servers_with_constant_gaps=staffing["constant"],
)
