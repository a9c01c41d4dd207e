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
# many servers keep their waits within a target?
#
# 1. **Edit** the next cell: the rush, the target, and a file of past service times or their mean and SCV.
# 2. **Run** *Run > Run All Cells*. If an input is refused, the message stands under "The input".
# 3. **Download** the page and the spreadsheet from the links under [the recommendation](#The-recommendation).
#
# All times are in minutes. The *SCV* is the variance divided by the squared mean, which is 0 for a fixed time
# and 1 for an exponential one. The parameter `where` takes a condition on the rows of the file, such as
# `outcome=served`.
#
# The customers share one line, and nobody leaves it. The gaps between them are independent, so the window is
# the *mean* time from the first arrival to the last. Increasing gaps make an early rush, and decreasing gaps
# a late one; `decreasing_increasing` peaks in the middle, and `increasing_decreasing` at both ends.

# %% tags=["parameters"]
from typing import Optional

# The rush
customers: int = 120  # how many come
window: float = 90.0  # mean minutes from the first arrival to the last; 0 if all come at once
gaps: str = "increasing"  # constant, increasing, decreasing, decreasing_increasing or increasing_decreasing
gap_scv: float = 1.0  # SCV of each gap, which is gamma: 1 for walk-ins, 0 for punctual appointments

# The target
wait: float = 5.0  # the longest acceptable wait in minutes
service_level: float = 0.9  # the share of customers who should wait no longer

# The service times, from a file
file: Optional[str] = None  # past service times: .csv, .tsv, .txt or .xlsx
column: Optional[str] = None  # the file's column of durations
start: Optional[str] = None  # or its column of start times
end: Optional[str] = None  # and its column of end times
unit: Optional[str] = None  # of bare numbers in the file: s, min or h
where: Optional[str] = None  # use only the rows that meet this condition

# The service times, without a file
mean: float = 3.0  # mean service time in minutes
scv: float = 1.0  # its SCV: 1 is exponential and 0 is fixed
law: str = "lognormal"  # at any other SCV: lognormal, gamma, weibull, or phase_type (solved exactly)

# The form of the file, if the reader asks
date_order: Optional[str] = None  # ymd, dmy or mdy, if the dates are ambiguous
decimal: Optional[str] = None  # the file's decimal mark, if 1.234 is ambiguous
encoding: Optional[str] = None  # its code page, such as cp1251
sheet: Optional[str] = None  # its sheet, if it has several
header: Optional[int] = None  # the row of its column names, if that is not found
zone: Optional[str] = None  # its time zone, such as Europe/Paris, if the clocks change during a service

# The check and the report
runs: int = 2_000  # simulated days
seed: int = 1  # of the simulation
report_folder: Optional[str] = None  # where to save the page and the spreadsheet

# %% [markdown]
# ## The input
#
# Check this first: a wrong unit shows here. The offered load is the number of servers that the work would
# keep busy throughout the window.

# %% tags=["decision"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib import OutOfReach, steady_state, workbook
from qlib.distributions import Deterministic, Exponential, Gamma
from qlib.finite_arrivals import PATTERNS, FiniteQueue, pattern, simulate, solve, staff
from qlib.workbook import counted, percent

study = workbook.Study("finite_arrivals/study", globals(), "How many servers the rush needs")
service = study.service(study.family())


def rush(name):
    means = pattern(name, customers - 1, window / max(customers - 1, 1))
    laws = [Gamma(gap, gap_scv) if gap and gap_scv else Deterministic(gap) for gap in means]
    return FiniteQueue(laws, service)


# %% tags=["decision", "hide-input"]
shapes = {
    "constant": "at an even rate",
    "increasing": "mostly early",
    "decreasing": "mostly late",
    "decreasing_increasing": "mostly in the middle",
    "increasing_decreasing": "mostly at both ends",
}
if gaps not in PATTERNS:
    raise ValueError(f"gaps must be one of {', '.join(PATTERNS)}, got {gaps!r}")
if customers < 1 or window < 0:
    raise ValueError(f"customers must be at least 1 and window at least 0, got {customers} and {window}")
if window:
    load, assumed = (
        customers * service.mean / window,
        " (the example's pattern)" * ("gaps" not in study.given),
    )
    study.note(
        f"The rush is {counted(customers, 'customer')} in about {window:g} minutes, {shapes[gaps]}{assumed}. "
        f"Each gap between two of them has an SCV of {gap_scv:g}."
    )
    study.note(f"Offered load: {load:.1f} servers for {window:g} minutes.")
    if not 0.02 < load < max(customers / 2, 2):
        study.warn("That load is implausible for this many customers. Is the unit right?")
else:
    study.note(f"The rush is {counted(customers, 'customer')}, all at once.")
    study.ignored("gaps", "gap_scv", because="window is 0")
study.note("The customers share one line, and nobody leaves it. Every server stays until all are served.")

# %% tags=["hide-input"]
study.durations("input", {"service": service})

# %% [markdown]
# ## The decision
#
# With exponential or other phase-type service the answer is exact, unless its Markov chain is too large. With
# any other law it is simulated, on the same days for every number of servers. We also staff the same
# customers in the same window for the other patterns, in case you can steer when they come.

# %%
target = {"wait": wait, "service_level": service_level, "seed": seed}
staffed = staff(rush(gaps), **target, runs=None if service.as_phase_type() else runs)
needed, best, check = staffed.servers, staffed.evidence, simulate(staffed, runs, seed + 1)
exact = best.method == "exact"
staffing = {
    name: needed if name == gaps else staff(rush(name), **target, runs=None if exact else runs).servers
    for name in PATTERNS
}


# %% tags=["decision", "hide-input"]
def measures(count):
    queue = staffed.with_servers(count)
    try:
        return best if count == needed else solve(queue) if exact else simulate(queue, runs, seed)
    except OutOfReach:  # one more server can make the chain too large
        return simulate(queue, runs, seed)


results = {count: measures(count) for count in range(max(needed - 2, 1), needed + 2)}
rows = [
    [100 * own.wait_cdf(wait), own.mean_wait, own.makespan, 100 * own.utilisation] for own in results.values()
]
columns = ["within target (%)", "mean wait (min)", "all done (min)", "utilisation (%)"]
options = pd.DataFrame(rows, pd.Index(results, name="servers"), columns)
study.table("options", options, digits=1, title="What each number of servers gives")

level = best.wait_cdf(wait)
if exact:
    simulated = 100 * check.wait_cdf(wait), 100 * check.half_width["wait_cdf"](wait)
    study.check("the exact percentage within the target", 100 * level, *simulated)
else:
    margins = {count: own.half_width["wait_cdf"](wait) for count, own in results.items()}
    study.note(
        f"The decision rests on simulated days, on which {percent(level, margins[needed])} are in time."
    )
    for count in {max(needed - 1, 1), needed}:
        if abs(results[count].wait_cdf(wait) - service_level) + 1e-9 < margins[count]:
            study.warn(f"Whether {count} would do is too close to call. More runs can settle it.")

patterns = pd.DataFrame(
    {"servers needed": staffing, "customers come": shapes}, pd.Index(PATTERNS, name="gaps")
)
study.table("patterns", patterns, title="If the customers came in another pattern")

# %% [markdown]
# The target holds for a customer picked at random. Those at the peak fare worse, as the left panel shows. Its
# points are simulated, with 95% intervals.

# %% tags=["hide-input"]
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
left.set(xlabel="mean arrival time (minutes)", ylabel="mean wait (minutes)", title=counted(needed, "server"))
for (label, share), marker in zip(shares.items(), "v^os", strict=False):
    right.plot(share, marker=marker, markersize=3, linestyle="-" if exact else "none", label=label)
right.plot(wait, 100 * service_level, "k*", markersize=11, label="target")
right.set(xlabel="wait (minutes)", ylabel="customers who wait no longer (%)", title=basis)
left.legend()
right.legend()
study.figure(
    "waits", figure, shares, "Who waits, and how the share within the target grows with the servers."
)

# %% [markdown]
# ## The recommendation
#
# The usual rule is Erlang's C formula. It takes the average arrival rate as lasting for ever, and the service
# as exponential, so it sees neither the peak nor the empty start.


# %% tags=["decision", "hide-input"]
def outcome(result):
    return (
        f"{percent(result.wait_cdf(wait))} of the customers wait at most {wait:g} minutes. The mean wait is "
        f"{result.mean_wait:.1f} minutes, and {result.waiting.max():.1f} for those who come at the worst time"
    )


rule, easiest = "", min(staffing, key=staffing.get)
if window and service.mean and service_level:
    steady = steady_state.SteadyQueue(customers / window, Exponential(service.mean))
    usual = steady_state.staff(steady, wait, service_level).servers
    rule = "agrees" if usual == needed else f"asks for {usual}. Then {outcome(measures(usual))}"
study.recommend(
    f"Use {counted(needed, 'server')}, for a target of {100 * service_level:g}%. Then {outcome(best)}."
    + (f" One fewer has {percent(results[needed - 1].wait_cdf(wait))} in time." if needed > 1 else ""),
    f"All are served after {best.makespan:.0f} minutes on average, which takes "
    f"{needed * best.makespan / 60:.1f} server hours, {best.utilisation:.0%} of them busy.",
    rule and f"The usual rule, Erlang C at the average arrival rate, {rule}.",
    f"If the customers came {shapes[easiest]}, {staffing[easiest]} would do." * (staffing[easiest] < needed),
)
study.save(report_folder)

# %% tags=["decision", "hide-input"]
study.headline(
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
