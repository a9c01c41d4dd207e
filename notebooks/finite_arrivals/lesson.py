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
# # Should the rush come early or late?
#
# Forty passengers check in for one flight, at one desk. A check-in takes a minute on average, and a passenger
# arrives every minute on average. A textbook says that such a queue grows without bound. But this one ends
# after forty people. How long do they wait? And would they wait less if most came early, or late?
#
# **Goals.** After this hour you can follow a queue from arrival to arrival by hand, explain why a late rush
# waits less but ends later, derive the fluid formulas, and say when they mislead.
#
# **Prerequisites.** The exponential law and its lack of memory, conditional probability, and sums of powers.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

from qlib import finite_arrivals, workbook
from qlib.distributions import Deterministic, Exponential, fit_phase_type
from qlib.finite_arrivals import PATTERNS, FiniteQueue, pattern, simulate, solve, symbolic

workbook.setup()

# %% [markdown]
# ## A backlog is inherited
#
# A passenger waits for the work left by those before, and never for those who come later. So an early rush
# leaves a backlog that everybody after it inherits, while a late rush has nobody after it.
#
# Here are three mornings with the same forty passengers, and the same average gap of a minute. Increasing
# gaps make an early rush, and decreasing gaps a late one. All times are exponential.


# %%
def check_in(name, passengers=40, rate=1.0):
    gaps = [Exponential(mean) for mean in pattern(name, passengers - 1, 1 / rate)]
    return FiniteQueue(gaps, service=Exponential(1))


figure, ax = plt.subplots()
for name, marker in zip(PATTERNS[:3], "ov^", strict=True):
    result = solve(check_in(name))
    label = f"{name} gaps: mean wait {result.mean_wait:.1f}, done at {result.makespan:.1f}"
    ax.plot(range(1, 41), result.waiting, marker=marker, markersize=3, label=label)
ax.set(xlabel="passenger, in order of arrival", ylabel="mean wait (minutes)", ylim=(0, 15))
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# The early rush has the longest mean wait, yet the desk closes soonest, since it is rarely idle. The time of
# the last departure is the *makespan*. Waiting and makespan pull in opposite directions.
#
# ## Three passengers, by hand
#
# Let $p_{m,i}$ be the chance that passenger $m$ finds $i$ others. With arrival rate $\lambda$ and service
# rate $\mu$, the next event at a busy desk is an arrival with chance $\lambda / (\lambda + \mu)$, however
# long the service has run. Take $\lambda = \mu = 1$, so that each such race is a coin toss.
#
# Passenger 2 finds passenger 1 still there, or not: $p_{2,0} = p_{2,1} = 1/2$.
#
# - If passenger 2 found nobody, one is present. Passenger 3 finds 1 or 0, each with chance $1/2$.
# - Otherwise two are present. Passenger 3 finds 2 with chance $1/2$, and 1 or 0 with chance $1/4$ each.
#
# So $p_{3,0} = p_{3,1} = 3/8$ and $p_{3,2} = 1/4$. Each person found means a minute of waiting on average,
# even the one in service. Passenger 3 waits $3/8 + 2/4 = 7/8$ of a minute.

# %%
three = solve(check_in("constant", passengers=3))
print("finds 0, 1, 2:", three.found(3), " mean waits:", three.waiting)

# %% [markdown]
# ## Any number of passengers
#
# That step is the whole method of Wang, Jouini and Benjaafar: add the newcomer, then let people leave until
# the next arrival. Go down from the longest line. Whatever reaches a length either stays there, because the
# arrival wins the race, or moves one down.

# %%
found, total = np.ones(1), 0.0
for gap in pattern("increasing", 39):
    found, stays = np.append(0.0, found), 1 / (1 + gap)  # the newcomer joins
    for present in range(len(found) - 1, 0, -1):
        found[present - 1] += (1 - stays) * found[present]
        found[present] *= stays
    total += found @ np.arange(len(found))

early, check = solve(check_in("increasing")), simulate(check_in("increasing"), seed=1)
print(f"by this loop {total / 40:.4f}; by qlib {early.mean_wait:.4f}")
print(f"simulated {check.mean_wait:.2f} ± {check.half_width['mean_wait']:.2f}")

# %% [markdown]
# The same probabilities give the whole distribution of the wait, and not only its mean.

# %%
print(
    f"{early.wait_cdf(10):.0%} wait at most 10 minutes; one in 20 waits over {early.wait_quantile(0.95):.1f}"
)

# %% [markdown]
# ## A formula, if we forget chance
#
# The recursion gives numbers, but no formula. For that, replace every duration by its mean: the *fluid*
# model. If services take 1, passenger $m$ arrives at $A_m$ and leaves at
#
# $$D_m = \max(D_{m-1}, A_m) + 1.$$
#
# Draw the arrivals so far and the departures so far, joining the points by straight lines. The area between
# the two, divided by the number $M$ of passengers, is the fluid time in system $E^F(Y)$.
#
# Increasing gaps have means $2(m-1) / (\lambda M)$. sympy adds them up to $A_m$:

# %%
M, lam, m = symbolic.M, symbolic.lam, symbolic.m
sp.factor(symbolic.arrivals("increasing")[0].formula)

# %% [markdown]
# Suppose that arrivals are so fast that the desk never idles. Then $D_m = m$, and the areas under the two
# curves are sums of trapezoids:

# %%
never_idle = [symbolic.Piece(first=1, last=M, formula=m)]
above, below = symbolic.areas(symbolic.gaps("increasing"), never_idle)
sp.Eq(sp.Symbol("E^F(Y)"), sp.collect(sp.expand((above - below) / M), M))

# %% [markdown]
# The same for constant, decreasing and increasing gaps gives, per passenger and for large $M$:

# %%
sp.Matrix(
    [[sp.expand(sp.limit(symbolic.case_2(name).time_in_system / M, M, sp.oo)) for name in PATTERNS[:3]]]
)

# %% [markdown]
# The $1/2$ is what a single batch would cost: on average half the others are ahead of you. From it we
# subtract the mean arrival time, since whoever comes later has less left to wait. Decreasing gaps subtract
# the most.
#
# ## Explore
#
# Solid lines are exact, and dashed ones fluid. Raise the arrival rate: when does the late rush start to beat
# constant gaps? Lower it: what does the fluid model miss? Does it improve with more passengers?


# %%
def mornings(rate, passengers):
    _, ax = plt.subplots(figsize=(8.5, 4))
    numbers = range(1, passengers + 1)
    for index, (name, marker) in enumerate(zip(PATTERNS[:3], "ov^", strict=True)):
        for method, line in (("exact", "-"), ("fluid", "--")):
            result = solve(check_in(name, passengers, rate), method)
            style = {"color": f"C{index}", "marker": marker, "markersize": 4, "markevery": 0.1}
            ax.plot(numbers, result.waiting, line, label=f"{name}, {method}: {result.mean_wait:.1f}", **style)
    ax.set(xlabel="passenger, in order of arrival", ylabel="mean wait (minutes)")
    ax.legend(title="mean over passengers", loc="center left", bbox_to_anchor=(1, 0.5))


workbook.explore(mornings, rate=(1.0, 0.2, 4.0, 0.1), passengers=(40, 5, 400, 5))

# %% [markdown] tags=["exercise"]
# ## Exercises
#
# Predict each answer before you compute it. The solutions are folded.
#
# **1. A bus.** All forty passengers arrive at once. What are the mean wait and the makespan?

# %% tags=["solution"]
# Solution
# Passenger m waits m - 1 minutes on average, so the mean is 39 / 2. The desk is never idle, and ends at 40.
bus = solve(FiniteQueue(Deterministic(0), Exponential(1), customers=40))
print(f"mean wait {bus.mean_wait:g}, makespan {bus.makespan:g}")

# %% [markdown] tags=["exercise"]
# **2. The fourth passenger.** Continue the calculation by hand: find $p_{4,i}$ and the mean wait.

# %% tags=["solution"]
# Solution
# With 1, 2 or 3 present (chances 3/8, 3/8, 1/4), toss again: 5/16, 5/16, 1/4, 1/8, and a wait of 19/16.
four = solve(check_in("constant", passengers=4))
print("in sixteenths:", (16 * four.found(4)).round(9), "and", round(16 * four.waiting[-1], 9))

# %% [markdown] tags=["exercise"]
# **3. Desks.** In the early rush, 90% should wait at most 2 minutes. How many desks does that take? With that
# many, what does it cost to deal the passengers in turn to a line per desk?

# %% tags=["solution"]
# Solution
# Separate lines let one desk stand idle while people wait at another.
morning = check_in("increasing")
desks = finite_arrivals.staff(morning, wait=2, service_level=0.9).servers
lines = finite_arrivals.compare_pooling(FiniteQueue(morning.gaps, morning.service, desks))
print(f"{desks} desks; mean wait {lines.pooled_wait:.2f} pooled, {lines.separate_wait:.2f} separate")

# %% [markdown] tags=["exercise"]
# **4. When does the fluid model fail?** With constant gaps, compare the exact and the fluid mean wait at
# rates 1 and 2, for 10, 100 and 1,000 passengers. How does each grow with $M$?

# %% tags=["solution"]
# Solution
# In overload both grow like M / 4, and their ratio tends to 1. At rate 1 the fluid wait is 0, while the exact
# one grows like the square root of M: there the queue is made by chance alone.
waits = {
    (f"rate {rate}", method): {
        size: solve(check_in("constant", size, rate), method).mean_wait for size in (10, 100, 1000)
    }
    for rate in (1, 2)
    for method in ("exact", "fluid")
}
pd.DataFrame(waits).round(2)

# %% [markdown] tags=["exercise"]
# **5. Boarding.** 120 passengers board in zones. Once called, each takes 10 minutes on average to reach the
# gate, and then 1 minute to pass it; the next zone is called when all have passed. A minute of mean wait
# costs as much as 10 minutes of boarding time. How many zones are best? Does it matter if the time at the
# gate is much more regular, with variance 0.1 in place of 1?

# %% tags=["solution"]
# Solution
# Hardly. The queue at the gate comes from the burst that follows each call, not from chance in the service.
for variance in (1, 0.1):
    plan = finite_arrivals.best_zones(120, 10, fit_phase_type(1, variance), wait_cost=10)
    print(f"variance {variance}: {plan.zones} zones, wait {plan.mean_wait:.1f}, makespan {plan.makespan:.0f}")
