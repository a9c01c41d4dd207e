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
# # Lesson 5: The rush is over. Why is the queue still there?
#
# A walk-in clinic gets 6 patients an hour, but 14 an hour from 10:00 to 12:00. A visit takes 30 minutes on
# average. The manager staffs each hour for that hour's arrivals, with Erlang C. The worst waits come just
# after noon, when the door is quiet. Why?
#
# **Goals.** After this lesson you can
#
# - explain why congestion lags demand, and compute the lag by hand;
# - derive a phase-type fit, and say when two moments are not enough;
# - staff a day.
#
# **Prerequisites.** Erlang C and A from [lesson 1](../steady_state/lesson.ipynb), Coxian laws and
# uniformization from [lesson 2](../steady_state/phase_type_lesson.ipynb), and a first-order differential
# equation.
#
# **The model.** Arrivals are Poisson, with a rate $\lambda(t)$ that changes over the day. The number of
# servers $s(t)$ changes too, and the list of its values is the *roster*. Time is in minutes from the opening
# at 08:00, when the clinic is empty.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from lesson_checks import check

from qlib import workbook
from qlib.distributions import Exponential, Lognormal, fit_phase_type
from qlib.time_varying import TimeVaryingQueue, erlang_c_staff, lowest_service_level, solve, staff

workbook.setup()

# %% [markdown]
# ## Work outlasts its arrival
#
# A patient who comes at 11:55 still needs a doctor at 12:20. So first forget about waiting: give the clinic
# more doctors than it can use, and count the busy ones. The `horizon` is the length of the day, and the lists
# of rates and of servers each split it evenly.

# %%
rates = np.array([6, 6, 14, 14, 6, 6, 6, 6]) / 60
clinic = TimeVaryingQueue(horizon=480, arrival_rates=rates, servers=[40] * 8, service=Exponential(30))
minutes = np.arange(481)
ample = solve(clinic, minutes)

_, ax = plt.subplots(figsize=(7, 3))
ax.stairs(30 * rates, 480 + 60 * np.arange(9), fill=True, color="0.85", label="arrival rate × mean visit")
ax.plot(480 + minutes, ample.mean_busy, label="busy doctors")
ax.set(ylabel="doctors")
workbook.clock_axis(ax)
ax.legend()
plt.show()

# %% [markdown]
# ## The easy case by hand
#
# Let $m(t)$ be the mean number of busy doctors. Patients come at the rate $\lambda$, and each one present
# leaves at the rate $\mu$, which is 1/30 per minute. So while $\lambda$ stays the same,
#
# $$m'(t) = \lambda - \mu \, m(t).$$
#
# sympy solves this, from the value $m_0$ at $t = 0$.

# %%
t, arrival, mu, start = sp.symbols("t lambda mu m_0", positive=True)
m = sp.Function("m")
relaxation = sp.dsolve(sp.Eq(m(t).diff(t), arrival - mu * m(t)), ics={m(0): start}).rhs
sp.Eq(m(t), sp.collect(sp.expand(relaxation), sp.exp(-mu * t)))

# %% [markdown]
# The distance to the new offered load $\lambda / \mu$ shrinks by a factor $e$ in every mean visit. That is
# the *lag*: the work follows the arrivals about one mean service late. Apply the formula three times: to the
# quiet start, the rush, and the half hour after it.

# %%
busy = 0
for per_hour, duration in ((6, 120), (14, 120), (6, 30)):
    busy = relaxation.subs({start: busy, arrival: per_hour / 60, mu: 1 / 30, t: duration})
print(f"busy at 12:30: {float(busy):.4f} by hand, {ample.mean_busy[270]:.4f} by qlib; the arrivals suggest 3")

# %% [markdown]
# ## With few doctors
#
# Now patients wait. The number present, $n$, is a birth-death chain that rises at the rate $\lambda(t)$ and
# falls at the rate $\mu \min(n, s(t))$. Within an hour these rates are constant, so uniformization carries
# its law from the start of the hour to the end. `solve` does that hour after hour. A doctor whose shift ends
# finishes the patient in hand.
#
# The manager wants a service level of 80% within 10 minutes. Here that is asked of every moment: a patient
# who walks in then, and stays, must have an 80% chance of being seen in time. `erlang_c_staff` treats each
# hour as a steady state of its own. `staff` follows the queue through the day.

# %%
plans = {"Erlang C": erlang_c_staff(clinic, wait=10, service_level=0.8), "staff": staff(clinic, 10, 0.8)}

_, ax = plt.subplots(figsize=(7, 3.4))
for (name, plan), line in zip(plans.items(), ("C1--", "C0-"), strict=True):
    ax.plot(480 + minutes, solve(plan, minutes).wait_cdf(10), line, label=name)
    print(f"{name:8} {plan.servers}: lowest level {lowest_service_level(plan, 10).min():.2f}")
ax.axhline(0.8, color="0.3", linestyle=":", label="target")
ax.set(ylabel="P(wait ≤ 10 min)")
workbook.clock_axis(ax)
ax.legend()
plt.show()

# %% [markdown]
# That answers the puzzle. Erlang C sends doctors home at noon, when the patients of the rush are still there.
# It also pays for a full first hour, when the clinic is still filling up.
#
# ## A fit with a spare parameter
#
# For visits or patience that are not exponential, we fit phases as in lesson 2. Creemers, Defraeye and Van
# Nieuwenhuyse use a Coxian law when the SCV is above 1. Its first phase has the mean $m_1$. With the chance
# $\beta$, a second phase of mean $m_2$ follows.
#
# Take the mean as the unit, so that $m_1 + \beta m_2 = 1$. The second moment is
# $2 m_1^2 + 2 \beta m_1 m_2 + 2 \beta m_2^2$, by squaring the sum of the phases. That makes two equations for
# three unknowns. So give the first phase a share $\kappa$ of the mean, and solve for the other two.

# %%
beta, m_2, kappa, scv = sp.symbols("beta m_2 kappa SCV", positive=True)
first = kappa + beta * m_2
second = 2 * kappa**2 + 2 * beta * kappa * m_2 + 2 * beta * m_2**2
(fit,) = sp.solve([first - 1, second - (1 + scv)], [beta, m_2], dict=True)
sp.Eq(sp.Matrix([beta, m_2]), sp.Matrix([sp.factor(fit[beta]), sp.factor(fit[m_2])]))

# %% [markdown]
# Every $\kappa$ between 0 and 1 gives a law with the same two moments; `fit_phase_type` calls this recipe
# `"creemers"`, and `two_moment_fit` in `qlib.time_varying.published` has the paper's equations for it. The
# spare parameter is a warning, as such laws can differ a lot.
#
# ## Patients who give up
#
# Let each patient leave after a random patience, with a mean of 40 minutes and an SCV of 2. Seven doctors
# work all day. Does the shape of that law matter?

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
# It does. Most waits are short, so what counts is how many patients have *little* patience. Lesson 2 showed
# that moments say little about short times. That is why `solve` takes the law of patience as it is, and does
# not fit it.
#
# ## Explore
#
# The paper's own method, G-RAND, cuts the day into short steps. In each step it lets patients arrive, then be
# served, and then give up, although in truth these happen together. Lengthen the step and watch it leave the
# exact curve. Then change the doctors, and the variability of a visit.


# %%
def draw(step, doctors, visit_scv):
    queue = TimeVaryingQueue(480, rates, doctors, fit_phase_type(30, visit_scv, "creemers"), Exponential(40))
    moments = np.arange(0, 481, step)
    stepped = solve(queue, moments, "grand", step=step)
    _, ax = plt.subplots(figsize=(7, 3.4))
    ax.plot(480 + minutes, solve(queue, minutes).mean_queue, label="exact")
    ax.plot(480 + moments, stepped.mean_queue, "--", label=f"G-RAND, step {step} min")
    ax.set(ylabel="mean queue (patients)")
    workbook.clock_axis(ax)
    ax.legend()


workbook.explore(draw, step=(3, 1, 6, 1), doctors=(7, 3, 10, 1), visit_scv=(0.5, 0.25, 3.0, 0.25))

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: Filling up (pencil)
#
# The clinic opens empty, with ample doctors and 6 patients an hour. After how many minutes does the mean
# number of busy doctors reach 95% of its final level?
#
# <details>
# <summary>Hint</summary>
#
# Put $m_0 = 0$ in the formula for $m(t)$.
#
# </details>

# %% tags=["answer"]
filled_after = ...  # minutes
check(1, filled_after)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# From an empty start $m(t) = 3 (1 - e^{-t / 30})$. That is 95% of 3 when $e^{-t / 30} = 1 / 20$, at
# $t = 30 \ln 20 = 89.9$ minutes. It takes three mean visits, whatever the arrival rate is.
#
# ```python
# filled_after = 30 * np.log(20)
#
# assert np.isclose(solve(clinic, filled_after).mean_busy[0], 0.95 * 3)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: Closed doors (pencil)
#
# Patients arrive at 6 an hour from 08:00, but no doctor comes before 09:00. Patience is exponential with a
# mean of 40 minutes. How many patients are waiting at 09:00 on average, and how many have given up by then?
#
# <details>
# <summary>Hint</summary>
#
# Each waiting patient leaves at a fixed rate, whatever the others do. Where have you seen that equation?
#
# </details>

# %% tags=["answer"]
waiting = ...
gave_up = ...
check(2, waiting, gave_up)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Waiting is now like service with ample servers, with patience in the place of the visit. So
# $4 (1 - e^{-60 / 40}) = 3.11$ are waiting. Six have come on average, and the other 2.89 have given up.
#
# ```python
# waiting = 6 / 60 * 40 * (1 - np.exp(-60 / 40))
# gave_up = 6 - waiting
#
# closed = solve(TimeVaryingQueue(60, 0.1, 0, Exponential(30), Exponential(40)), 60)
# assert np.allclose([waiting, gave_up], [closed.mean_queue[0], closed.abandonments[0]])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: A Coxian law (pencil)
#
# Fit the Coxian law to a mean of 40 minutes and an SCV of 2, with $\kappa = 1/2$. What is the chance of the
# second phase, and what is its mean?
#
# <details>
# <summary>Hint</summary>
#
# Use the formulas that sympy found. They count time in means.
#
# </details>

# %% tags=["answer"]
chance = ...
second_mean = ...  # minutes
check(3, chance, second_mean)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The chance is $2 (1/2)^2 / (2 + 1 - 1) = 0.25$. The second phase must carry the other half of the mean, so
# it lasts 2 means, or 80 minutes. As a check, 20 + 80 / 4 = 40.
#
# ```python
# chance = 2 * (1 - 0.5) ** 2 / (2 + 1 - 2 * 0.5)
# second_mean = 40 * (1 - 0.5) / chance
#
# assert np.isclose(second_mean, -1 / fit_phase_type(40, 2, "creemers", kappa=0.5).generator[1, 1])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: A call centre (code)
#
# Keep the clinic's offered loads and its hours, but make everything else ten times as fast: calls take 3
# minutes, ten times as many come, and the acceptable wait is 1 minute. Staff it by Erlang C. For how many of
# the 481 `minutes` is the level under 0.8? And for how many in the clinic?
#
# <details>
# <summary>Hint</summary>
#
# `solve(plan, minutes).wait_cdf(wait)` gives the level at each minute.
#
# </details>

# %% tags=["answer"]
call_centre = ...  # minutes
in_the_clinic = ...  # minutes
check(4, call_centre, in_the_clinic)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The call centre misses its target for 9 minutes, and the clinic for 51. The lag is a few mean services, so
# with short calls the dip after noon is far shorter, although it is no shallower. Erlang C per interval is a
# fair rule when services are much shorter than the intervals.
#
# ```python
# def minutes_missed(speed):
#     day = TimeVaryingQueue(480, speed * rates, [0] * 8, Exponential(30 / speed))
#     plan = erlang_c_staff(day, 10 / speed, 0.8)
#     return np.sum(solve(plan, minutes).wait_cdf(10 / speed) < 0.8)
#
#
# call_centre, in_the_clinic = minutes_missed(10), minutes_missed(1)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: The price of a step (code)
#
# Give the clinic seven doctors all day. Compute G-RAND's mean queue at noon with steps of 2 minutes and of 1
# minute, and compare them with the exact value. How many times as large is the first error as the second? Use
# that to write a function which makes a much better answer from two such results.
#
# <details>
# <summary>Hint</summary>
#
# Use `solve(clinic.with_servers(7), 240, "grand", step=...)`. Suppose that a result is the truth plus a
# constant times the step, and round the ratio to a whole number.
#
# </details>

# %% tags=["answer"]
error_ratio = ...


def improved(coarse, fine):
    """From the results with some step and with half that step."""
    return ...


check(5, error_ratio, improved)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The ratio is 2.04, so the error is proportional to the step. The finer result then lies halfway between the
# coarser one and the truth, and twice the finer less the coarser removes most of the error. This trick is
# called Richardson extrapolation.
#
# ```python
# seven = clinic.with_servers(7)
# truth = solve(seven, 240).mean_queue[0]
# coarse, fine = (solve(seven, 240, "grand", step=step).mean_queue[0] for step in (2, 1))
# error_ratio = (coarse - truth) / (fine - truth)
#
#
# def improved(coarse, fine):
#     return 2 * fine - coarse
#
#
# assert abs(improved(coarse, fine) - truth) < abs(fine - truth) / 10
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: Same mean, another patience (code)
#
# The clinic uses the roster `[4, 5, 8, 9, 6, 5, 5, 5]`. Patients have a mean patience of 40 minutes. What is
# the lowest chance over the day of being seen within 10 minutes, if patience is exponential? And if it is
# exactly 40 minutes for everybody? Explain the difference.
#
# <details>
# <summary>Hint</summary>
#
# `lowest_service_level(queue, 10)` gives the lowest level in each hour. The fixed law is `Deterministic(40)`,
# which you can import from `qlib.distributions`.
#
# </details>

# %% tags=["answer"]
if_exponential = ...
if_fixed = ...
check(6, if_exponential, if_fixed)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The lowest level is 0.823 with exponential patience, and 0.756 with fixed patience. Under the exponential
# law, a fifth of the patients would leave within 10 minutes, which shortens the line for those behind. Under
# the fixed law hardly anybody leaves. A roster that counts on abandonment is only as good as the law of
# patience behind it.
#
# ```python
# from qlib.distributions import Deterministic
#
#
# def lowest(patience):
#     queue = TimeVaryingQueue(480, rates, [4, 5, 8, 9, 6, 5, 5, 5], Exponential(30), patience)
#     return lowest_service_level(queue, 10).min()
#
#
# if_exponential, if_fixed = lowest(Exponential(40)), lowest(Deterministic(40))
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: Real shifts (project)
#
# Doctors do not come for single hours. Each works one shift of four hours, which starts at 08:00, 09:00,
# 10:00, 11:00 or 12:00. Choose how many start at each of those times, so that the `clinic` keeps a level of
# 80% within 10 minutes at every moment. Nobody gives up. Use as few doctors as you can.
#
# <details>
# <summary>Hint</summary>
#
# Turn the five numbers into a roster of eight hours, and judge it with
# `lowest_service_level(clinic.with_servers(roster), 10)`. Only the first shift covers the first hour, and
# only the last covers the last. Settle those two first.
#
# </details>

# %% tags=["answer"]
starts = [..., ..., ..., ..., ...]  # doctors who start at 08:00, 09:00, 10:00, 11:00 and 12:00
check(7, starts)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The first hour depends on one shift, which needs four doctors. So does the last hour, and its shift needs
# five. The rush needs about nine, so five more must start in between. The code tries some ways to place
# those, from the smallest up, and ends with 14 doctors. That is 56 hours, well above the hourly roster, since
# the doctors for the rush stay when it is long over.
#
# ```python
# from itertools import product
#
#
# def level(starts):
#     roster = np.convolve(starts, [1, 1, 1, 1])
#     return lowest_service_level(clinic.with_servers(roster), 10).min()
#
#
# candidates = sorted(product([4], [0, 1], [3, 4], [0, 1], [5]), key=sum)
# starts = next(plan for plan in candidates if level(plan) >= 0.8)
# print(starts, f"lowest level {level(starts):.3f}")
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 8: Rerun the paper with longer steps (project)
#
# How long may G-RAND's step be? The paper measures its error on days whose arrivals and servers follow a sine
# wave. The error is the sum over the day of the absolute errors in the mean queue, divided by the sum of the
# true values. This command finds it for steps of 1 and 5 minutes, on a day with 2 services per server and
# hour. The reading `text` is G-RAND as the paper describes it.
#
# ```bash
# qlib run time_varying/rerun --out project -p items error_map \
#     -p reading text -p scvs 1 -p steps 1,5 -p service_rates 2
# ```
#
# Run it in a terminal, or in a new cell with `!` in front. It saves its table as
# `project/time_varying/rerun/error_map.csv`. You can also set the same values in the
# [rerun notebook](rerun.ipynb), and run that.
#
# Predict the errors at 6 services an hour, where the load is the same but everything happens three times as
# fast. Then run that too. What is the error with a step of 1 minute at each rate? And how many steps must fit
# in a mean service to keep the error at 5%?
#
# <details>
# <summary>Hint</summary>
#
# The column `mean_queue_error` holds the errors, as shares. Write each step as a share of the mean service,
# and hold the errors against that.
#
# </details>

# %% tags=["answer"]
errors = [..., ...]  # with a step of 1 minute, at 2 and at 6 services an hour
steps_per_service = ...  # to within a tenth of its value
check(8, errors, steps_per_service)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# End the command with `-p service_rates 2,6`. With a step of 1 minute the errors are 0.0165 and 0.0506, and
# with 5 minutes they are five times as large. In all four rows the error is about half of the step divided by
# the mean service. So an error of 5% takes about 10 steps per service on these days. A step that suits a
# clinic is far too long for a call centre.
#
# ```python
# errors = [0.0165, 0.0506]
# steps_per_service = 10
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# Work lags arrivals by about one mean service, so a roster must lag too. Erlang C per interval misses that
# when services are long. For patience, the short times matter and the moments do not.
#
# The [study](study.ipynb) staffs your own day, and the [paper notebook](paper.ipynb) has G-RAND in full.
# [Lesson 6](../priority/lesson.ipynb) returns to the steady state, and lets some customers go first.
