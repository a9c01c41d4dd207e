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
# # The rush is over. Why is the queue still there?
#
# A walk-in clinic gets 6 patients an hour, but 14 an hour from 10:00 to 12:00. A visit takes 30 minutes on
# average. The manager staffs each hour for that hour's arrivals, with the standard formula. The worst waits
# come just after noon, when the door is quiet. Why?
#
# **Goals.** After this hour you can explain why congestion lags demand, compute the lag by hand, derive a
# phase-type fit, say when two moments are not enough, and staff a day.
#
# **Prerequisites.** The Poisson process, the exponential law, and a first-order differential equation.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

from qlib import workbook
from qlib.distributions import Deterministic, Exponential, Lognormal, fit_phase_type
from qlib.time_varying import (
    TimeVaryingQueue,
    erlang_c_staff,
    lowest_service_level,
    simulate,
    solve,
    staff,
    symbolic,
)

workbook.setup()

# %% [markdown]
# ## Work outlasts its arrival
#
# A patient who comes at 11:55 still needs a doctor at 12:20. So first forget about waiting: give the clinic
# more doctors than it can use, and count the busy ones. Time is in minutes from the opening at 08:00.

# %%
rates = np.array([6, 6, 14, 14, 6, 6, 6, 6]) / 60
clinic = TimeVaryingQueue(horizon=480, arrival_rates=rates, servers=[40] * 8, service=Exponential(30))
minutes = np.arange(481)
ample = solve(clinic, minutes)

figure, ax = plt.subplots(figsize=(7, 3))
ax.stairs(30 * rates, 480 + 60 * np.arange(9), fill=True, color="0.85", label="arrival rate × mean visit")
ax.plot(480 + minutes, ample.mean_busy, label="busy doctors")
ax.set(ylabel="doctors")
workbook.clock_axis(ax)
ax.legend()
plt.show()

# %% [markdown]
# ## The easy case by hand
#
# Let $m(t)$ be the mean number of busy doctors. Patients come at rate $\lambda$, and each one present leaves
# at rate $\mu$, so
#
# $$m'(t) = \lambda - \mu\, m(t).$$

# %%
t, arrival, mu, start = sp.symbols("t lambda mu m_0", positive=True)
m = sp.Function("m")
relaxation = sp.dsolve(sp.Eq(m(t).diff(t), arrival - mu * m(t)), ics={m(0): start}).rhs
sp.collect(sp.expand(relaxation), sp.exp(-mu * t))

# %% [markdown]
# The gap to the new level $\lambda / \mu$ shrinks by a factor $e$ in every mean visit. Apply that three
# times: to the quiet start, the rush, and the half hour after it.

# %%
busy = 0
for per_hour, duration in ((6, 120), (14, 120), (6, 30)):
    busy = relaxation.subs({start: busy, arrival: per_hour / 60, mu: 1 / 30, t: duration})
print(f"busy at 12:30: {float(busy):.4f} by hand, {ample.mean_busy[270]:.4f} by qlib; the arrivals suggest 3")

# %% [markdown]
# ## With few doctors
#
# Now patients wait. The number present, $n$, rises at rate $\lambda(t)$ and falls at rate $\mu \min(n,
# s(t))$. Its probabilities obey one linear equation each, like that of $m$, and `solve` integrates them
# exactly. A doctor whose shift ends finishes the patient in hand.
#
# The manager wants 80% seen within 10 minutes. The standard formula, Erlang C, treats each hour as if it
# lasted for ever. `staff` follows the queue through the day.

# %%
plans = {"Erlang C": erlang_c_staff(clinic, wait=10, service_level=0.8), "staff": staff(clinic, 10, 0.8)}

figure, ax = plt.subplots(figsize=(7, 3.4))
for (name, plan), line in zip(plans.items(), ("C1--", "C0-"), strict=True):
    ax.plot(480 + minutes, solve(plan, minutes).wait_cdf(10), line, label=name)
    print(f"{name:8} {plan.servers}: lowest level {lowest_service_level(plan, 10).min():.2f}")
ax.axhline(0.8, color="0.3", linestyle=":", label="target")
ax.set(ylabel="P(wait ≤ 10 min)")
workbook.clock_axis(ax)
ax.legend()
plt.show()

# %% [markdown]
# Erlang C sends doctors home at noon, when those who stay are all still busy. It also pays for a full first
# hour, when the clinic is still filling up.
#
# ## Visits that are not exponential
#
# The equations need a state with no memory. The trick is to build a duration from exponential *phases*, and
# to count the doctors in each. We match the mean $\mu$ (the paper's letter, no longer a rate) and the squared
# coefficient of variation $C^2$ = variance / mean².
#
# For $C^2 > 1$, take one phase of rate $\lambda_1$ and then, with probability $\beta$, a slow one of rate
# $\lambda_2$. This is a Coxian law. Its mean and variance come from its moment generating function.

# %%
transform = symbolic.coxian_transform()
sp.Matrix([sp.expand(symbolic.cumulant(transform, order)) for order in (1, 2)])

# %% [markdown]
# That makes two equations for three unknowns. Give the first phase a share $\kappa$ of the mean, and solve;
# sympy writes $c$ for $C^2$.

# %%
sp.Dict(symbolic.coxian_fit())

# %% [markdown]
# For $C^2 < 1$, put $Z = \lceil 1 / C^2 \rceil$ phases in a row: $Z - 1$ of rate $\lambda_1$, and a last of
# rate $\lambda_2$.

# %%
sp.Dict(symbolic.hypoexponential_fit())

# %% [markdown]
# The spare $\kappa$ is a warning: laws with the same two moments can differ. Here are the Coxian law's
# skewness and excess kurtosis at $C^2 = 2$. The lognormal law has 7.07 and 156.

# %%
sp.Matrix([sp.factor(formula.subs(symbolic.scv, 2)) for formula in symbolic.shape("coxian")])

# %% [markdown]
# ## Patients who give up
#
# Let each patient leave after a random *patience*, with mean 40 minutes and $C^2 = 2$. Seven doctors work all
# day. Does the shape of that law matter?

# %%
laws = {
    "Coxian, κ = 0.1": fit_phase_type(40, 2, "creemers", kappa=0.1),
    "Coxian, κ = 0.9": fit_phase_type(40, 2, "creemers", kappa=0.9),
    "lognormal": Lognormal(40, 2),
}
outcomes = {}
for name, patience in laws.items():
    day = solve(TimeVaryingQueue(480, rates, 7, Exponential(30), patience), [240, 480])
    outcomes[name] = {
        "P(patience < 5 min)": patience.cdf(5),
        "queue at noon": day.mean_queue[0],
        "gave up in the day": day.abandonments[1],
    }
pd.DataFrame(outcomes).T.round(2)

# %% [markdown]
# It does. Most waits are short, so what counts is how many patients have *little* patience, and two moments
# do not say. That is why the exact method takes the patience law as it is.
#
# ## Explore
#
# The paper's method, G-RAND, moves in steps: arrivals, then service, then abandonment. Lengthen the step and
# watch it leave the exact curve. Then change the doctors and the variability of a visit.


# %%
def draw(step, doctors, visit_scv):
    queue = TimeVaryingQueue(480, rates, doctors, fit_phase_type(30, visit_scv, "creemers"), Exponential(40))
    moments = np.arange(0, 481, step)
    _, ax = plt.subplots(figsize=(7, 3.4))
    ax.plot(480 + minutes, solve(queue, minutes).mean_queue, label="exact")
    ax.plot(
        480 + moments,
        solve(queue, moments, "grand", step=step).mean_queue,
        "--",
        label=f"G-RAND, step {step} min",
    )
    ax.set(ylabel="mean queue (patients)")
    workbook.clock_axis(ax)
    ax.legend()


workbook.explore(draw, step=(3, 1, 6, 1), doctors=(7, 3, 10, 1), visit_scv=(0.5, 0.25, 3.0, 0.25))

# %% [markdown] tags=["exercise"]
# ## Exercises
#
# Predict each answer before you compute it. The solutions are folded.
#
# **1. Filling up.** The clinic opens empty, with ample doctors and 6 patients an hour. When does the mean
# number of busy doctors reach 95% of its final level?

# %% tags=["solution"]
# Solution
# 3 (1 - exp(-t / 30)) = 0.95 * 3 at t = 30 log 20, three mean visits.
moment = 30 * np.log(20)
print(f"after {moment:.0f} minutes; busy then: {solve(clinic, moment).mean_busy[0]:.2f} of 3")

# %% [markdown] tags=["exercise"]
# **2. Closed doors.** Patients arrive at 6 an hour, but no doctor comes before 09:00. Patience is exponential
# with mean 40 minutes. How many are waiting when the doctors arrive, and what is the variance of that number?

# %% tags=["solution"]
# Solution
# Waiting is now like service with ample servers: Poisson, with mean and variance 4 (1 - exp(-60 / 40)).
closed = solve(TimeVaryingQueue(60, 0.1, 0, Exponential(30), Exponential(40)), 60)
print(
    f"by hand {4 * (1 - np.exp(-1.5)):.3f}; mean {closed.mean_queue[0]:.3f}, variance "
    f"{closed.queue_variance[0]:.3f}"
)

# %% [markdown] tags=["exercise"]
# **3. A call centre.** Keep the clinic's loads, but make everything ten times as fast: calls take 3 minutes,
# ten times as many come, and the acceptable wait is 1 minute. For what share of the day does Erlang C's
# roster miss the target, here and in the clinic?

# %% tags=["solution"]
# Solution
# The lag is a few mean services, so the dip after noon is far shorter. It is no shallower.
for name, speed in (("clinic", 1), ("call centre", 10)):
    plan = erlang_c_staff(
        TimeVaryingQueue(480, speed * rates, [0] * 8, Exponential(30 / speed)), 10 / speed, 0.8
    )
    level = solve(plan, minutes).wait_cdf(10 / speed)
    print(f"{name}: below the target {np.mean(level < 0.8):.0%} of the day, at worst {level.min():.2f}")

# %% [markdown] tags=["exercise"]
# **4. The price of a step.** With seven doctors and exponential visits, compute G-RAND's error in the queue
# at noon for steps of 4, 2 and 1 minutes. How does it shrink? Use that to get a much better answer from two
# of them.

# %% tags=["solution"]
# Solution
# The error halves with the step, so twice the finer answer less the coarser one removes most of it.
seven = clinic.with_servers(7)
truth = solve(seven, 240).mean_queue[0]
stepped = {step: solve(seven, 240, "grand", step=step).mean_queue[0] for step in (4, 2, 1)}
print("errors:", ", ".join(f"{value - truth:.3f}" for value in stepped.values()))
print(f"extrapolated from steps 2 and 1: error {2 * stepped[1] - stepped[2] - truth:.3f}")

# %% [markdown] tags=["exercise"]
# **5. Same mean, another roster.** Staff the clinic for a mean patience of 40 minutes, once exponential and
# once fixed at exactly 40. Which needs more doctors, and why? What level does the first roster give if
# patience is in truth fixed? Confirm by simulation.

# %% tags=["solution"]
# Solution
# Fixed patience needs more: nobody leaves early to shorten the queue for those behind.
queues = [
    TimeVaryingQueue(480, rates, [0] * 8, Exponential(30), law)
    for law in (Exponential(40), Deterministic(40))
]
hopeful, careful = (staff(queue, 10, 0.8) for queue in queues)
print(f"doctor hours: {hopeful.server_time / 60:g} if exponential, {careful.server_time / 60:g} if fixed")
mistaken = queues[1].with_servers(hopeful.servers)
level = solve(mistaken, minutes).wait_cdf(10)
check = simulate(mistaken, level.argmin(), runs=50_000)
print(
    f"lowest level {level.min():.3f}; simulated {check.wait_cdf(10)[0]:.3f} ± "
    f"{check.half_width['wait_cdf'](10)[0]:.3f}"
)
