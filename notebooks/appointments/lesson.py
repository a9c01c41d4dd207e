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
# # Lesson 3: How far apart should appointments be?
#
# A doctor needs 15 minutes per patient on average, so the desk books one patient every 15 minutes. By noon
# the waiting room is full. Nobody came late and the average was right. What went wrong?
#
# **Goals.** After this lesson you can
#
# - explain why variability alone makes a queue;
# - find the best gap for two clients by hand;
# - derive the two-moment recursion, and say when to trust it.
#
# **Prerequisites.** The SCV from [lesson 1](../steady_state/lesson.ipynb), phase-type fits from [lesson
# 2](../steady_state/phase_type_lesson.ipynb), and derivatives.
#
# **The model.** In this lesson there is one server, and the customers, here called *clients*, all come
# exactly on time. Their service times are independent. Times are in minutes.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from lesson_checks import check
from scipy.linalg import expm

from qlib import workbook
from qlib.appointments import AppointmentQueue, optimize, solve
from qlib.distributions import Gamma, fit_phase_type

workbook.setup()

# %% [markdown]
# ## Delay is passed on; spare time is not
#
# If a consultation runs over, the next patient waits. If it ends early, the doctor sits idle, since the next
# patient is not there yet. Lost time carries forward, and gained time is gone.
#
# Let $W_i$ be the wait of client $i$, $B_i$ the service time, and $x_i$ the gap to the next appointment. (We
# follow the paper, which writes $B$ where lesson 1 had $S$.) The client is present for a time
# $R_i = W_i + B_i$. Write $y^+$ for $\max(y, 0)$. Then the next client's wait, and the doctor's idle time
# before that client, are
#
# $$W_{i+1} = (R_i - x_i)^+, \qquad I_{i+1} = (x_i - R_i)^+.$$
#
# This is *Lindley's recursion*, and it starts from $W_1 = 0$. To *simulate* it is to play it with random
# numbers. Here we do so for 16 patients, on 100,000 mornings at once.

# %%
consultation = Gamma(mean=15, scv=0.5)
rng = np.random.default_rng(1)

wait = np.zeros(100_000)
for _ in range(15):
    wait = np.maximum(wait + consultation.sample(len(wait), rng) - 15, 0)
print(f"the 16th patient waits {wait.mean():.1f} minutes on average")

# %% [markdown]
# `qlib` computes the same without random numbers. This consultation is an Erlang law of two phases, so the
# number of phases that the doctor still has to do is a Markov chain. It jumps up at each appointment, and
# uniformization carries it across each gap.

# %%
clinic = AppointmentQueue(consultation, clients=16)
morning = solve(clinic, gaps=15)
morning.plot().set_ylabel("minutes")
plt.show()
print(f"the 16th patient waits {morning.waiting[-1]:.1f} minutes, exactly")

# %% [markdown]
# That answers the puzzle. Booking at the mean is a utilisation of 1, and lesson 1 showed that such a queue
# never settles.
#
# Longer gaps would shorten the waits, at the price of idle time. To choose, we give a minute of idle time the
# weight $\omega$ and a minute of waiting the weight $1 - \omega$. The best schedule is the one with the least
# *loss*
#
# $$L = \omega \sum_i \mathbb{E} I_i + (1 - \omega) \sum_i \mathbb{E} W_i.$$
#
# In `qlib`, $\omega$ is the `idle_weight`, which is 0.5 unless you set it, and `optimize` finds the best
# gaps.
#
# ## Two clients, by hand
#
# There is one gap $x$. Stretch it by a moment. If the first client has already left, which has the
# probability $F(x) = P(B_1 \le x)$, that moment is idle time. Otherwise it is a moment less of waiting. So
#
# $$L'(x) = \omega F(x) - (1 - \omega)(1 - F(x)),$$
#
# which is zero at $F(x) = 1 - \omega$. The best gap is thus the time within which a share $1 - \omega$ of the
# services end. That is a *quantile* of the service time, and not its mean.

# %%
pair = AppointmentQueue(consultation, clients=2, idle_weight=0.2)
print(f"best gap {optimize(pair).gaps[0]:.2f}; 80% quantile {consultation.quantile(0.8):.2f}")

# %% [markdown]
# ## Many clients: keep two moments
#
# With more clients we need the law of $R_i$, which grows more intricate at every step. Bekker, Bharti and
# Mandjes keep only its mean $r_i$ and its variance $v_i$.
#
# Let a service have the mean $\beta$ and the variance $\sigma^2$. The first client does not wait, so
# $r_1 = \beta$ and $v_1 = \sigma^2$. A client's service is independent of their wait, so in
# $R_{i+1} = W_{i+1} + B_{i+1}$ both the means and the variances add up:
#
# $$r_{i+1} = \mathbb{E}W_{i+1} + \beta, \qquad
# v_{i+1} = \mathbb{E}W_{i+1}^2 - (\mathbb{E}W_{i+1})^2 + \sigma^2.$$
#
# So far all is exact. But the two moments of $W_{i+1} = (R_i - x_i)^+$ depend on the whole law of $R_i$. Here
# comes the one approximation: **pretend that $R_i$ has the phase-type law of lesson 2 with the mean $r_i$ and
# the SCV $v_i / r_i^2$.**
#
# Call that law $(\alpha, T)$. When the gap $x_i$ is over, $R_i$ is in its phases with the chances
# $q = \alpha e^{T x_i}$, or else it has ended. Phases have no memory, so the wait is the same chain started
# from $q$. The moment formulas of lesson 2 apply, with $m = (-T)^{-1} \mathbf{1}$ as the mean time left from
# each phase:
#
# $$\mathbb{E}W_{i+1} = q \, m, \qquad \mathbb{E}W_{i+1}^2 = 2 \, q \, (-T)^{-1} m.$$
#
# These two pairs of equations are the *two-moment recursion*. The idle time comes for free: Lindley's
# recursion gives $I_{i+1} - W_{i+1} = x_i - R_i$, so $\mathbb{E}I_{i+1} = x_i - r_i + \mathbb{E}W_{i+1}$.


# %%
def two_moment_waits(gaps, mean, variance):
    """The mean wait of each client."""
    waits, r, v = [0.0], mean, variance
    for gap in gaps:
        law = fit_phase_type(r, v / r**2)
        q = law.initial @ expm(law.generator * gap)  # expm is the exponential of a matrix
        time_in_phase = np.linalg.inv(-law.generator)
        m = time_in_phase.sum(axis=1)
        first, second = q @ m, 2 * q @ time_in_phase @ m
        waits.append(first)
        r, v = first + mean, second - first**2 + variance
    return np.array(waits)


ours = two_moment_waits([15] * 15, consultation.mean, consultation.variance)
assert np.allclose(ours, solve(clinic, 15, method="phase_type").waiting)
waits = pd.DataFrame({"two moments": ours, "exact": morning.waiting}, pd.RangeIndex(1, 17, name="patient"))
waits.loc[[2, 3, 4, 8, 16]].round(2)

# %% [markdown]
# The second patient's wait is exact, because the fit to $R_1$ happens to be the true law. After that the
# errors stay small. `qlib` calls this method `"phase_type"`, and the assertion shows that it computes the
# same. The module `qlib.appointments.published` has each step as a function: `excess_moments` gives the two
# moments of a wait, and `sojourn_moments` all $r_i$ and $v_i$.
#
# The recursion costs the same for every client, however long the day is. That is its point: it can be run
# thousands of times in a search for the best schedule.
#
# ## When to trust it
#
# The refit forgets everything about $R_i$ but two moments. The table shows what that does to the loss of 16
# clients who are booked 20 minutes apart.

# %%
rows = {}
for scv in (0.2, 0.5, 1, 2, 4):
    queue = AppointmentQueue(fit_phase_type(15, scv), clients=16)
    exact, approximate = solve(queue, 20).loss, solve(queue, 20, method="phase_type").loss
    rows[scv] = {"exact": exact, "two moments": approximate, "error (%)": 100 * (approximate / exact - 1)}
pd.DataFrame(rows).T.rename_axis("SCV").round(1)

# %% [markdown]
# Up to an SCV of about 1, which covers most consultations, the error here is under 1%. With erratic services
# it grows. A wait is then mostly zero but now and then very long, and two moments describe such a law poorly.
#
# ## Explore
#
# The plot shows the best gaps, found exactly and by two moments. They form a dome. They are short at first,
# when no delay has built up, and short at the end, when few are left to suffer from one.
#
# Raise the idle weight: does the dome rise or sink? Raise the SCV: where do the two curves part?


# %%
def dome(scv, idle_weight):
    queue = AppointmentQueue(fit_phase_type(15, scv), clients=16, idle_weight=idle_weight)
    _, ax = plt.subplots()
    ax.plot(range(1, 16), optimize(queue).gaps, "o-", label="exact")
    ax.plot(range(1, 16), optimize(queue, "phase_type").gaps, "s--", label="two moments")
    ax.axhline(15, color="0.5", linestyle=":", label="mean consultation")
    ax.set(xlabel="gap after patient $i$", ylabel="best gap (minutes)", ylim=(0, None))
    ax.legend()


workbook.explore(dome, scv=(0.5, 0.1, 4.0, 0.1), idle_weight=(0.5, 0.05, 0.95, 0.05))

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: One morning (pencil)
#
# Five patients are booked 15 minutes apart. The first four consultations take 22, 5, 21 and 12 minutes, which
# is 15 on average. How long does each of the five patients wait, and how long is the doctor idle before the
# last one starts?
#
# <details>
# <summary>Hint</summary>
#
# Apply Lindley's recursion four times. At each step there is either a wait or an idle time, never both.
#
# </details>

# %% tags=["answer"]
waits = [..., ..., ..., ..., ...]  # minutes
idle = ...  # minutes
check(1, waits, idle)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The second patient waits 22 − 15 = 7 minutes and is present for 12, so the doctor is then idle for 3. The
# third starts on time, the fourth waits 6 minutes, and the fifth 6 + 12 − 15 = 3. The four consultations took
# just the hour that was planned, but the 3 idle minutes are lost, and the last patient pays for them.
#
# ```python
# waits, idle = [0], 0
# for service in (22, 5, 21, 12):
#     stay = waits[-1] + service
#     waits.append(max(stay - 15, 0))
#     idle += max(15 - stay, 0)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: Two exponential clients (pencil)
#
# Two clients have exponential service times with a mean of 15 minutes. What is the best gap for
# $\omega = 0.2$? And for which $\omega$ is it best to book at the mean?
#
# <details>
# <summary>Hint</summary>
#
# Solve $F(x) = 1 - \omega$ with $F(x) = 1 - e^{-x / 15}$.
#
# </details>

# %% tags=["answer"]
gap = ...  # minutes
weight = ...
check(2, gap, weight)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The equation is $e^{-x / 15} = \omega$, so $x = -15 \ln \omega$. For $\omega = 0.2$ that is 24.1 minutes.
# The gap equals the mean at $\omega = 1 / e = 0.368$. At equal weights the best gap is the median, which is
# shorter than the mean.
#
# ```python
# gap = -15 * np.log(0.2)
# weight = np.exp(-1)
#
# two = AppointmentQueue(Gamma(15, scv=1), clients=2, idle_weight=0.2)
# assert np.isclose(gap, optimize(two).gaps[0], rtol=1e-3)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: One step of the recursion (pencil)
#
# Services are exponential with a mean of 15 minutes, and the first gap is 15 minutes. Find the mean $r_2$ and
# the variance $v_2$ of the time that the second client is present. How many phases has the law that the
# recursion fits to them?
#
# <details>
# <summary>Hint</summary>
#
# The fit to $R_1$ has one phase, so $q$, $T$ and $m$ are plain numbers. For the phases, work out the SCV.
#
# </details>

# %% tags=["answer"]
r_2 = ...  # minutes
v_2 = ...  # minutes squared
phases = ...
check(3, r_2, v_2, phases)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Here $q = e^{-1}$ and $m = 15$, so the wait has the mean $15 / e = 5.52$ and the second moment
# $450 / e = 165.5$. Adding a service gives $r_2 = 20.5$ and $v_2 = 165.5 - 30.5 + 225 = 360$. The SCV is
# 0.855, which lies between 1/2 and 1, so the fit is a mixed Erlang law of 2 phases.
#
# ```python
# first, second = 15 / np.e, 2 * 15**2 / np.e
# r_2 = first + 15
# v_2 = second - first**2 + 15**2
# phases = fit_phase_type(r_2, v_2 / r_2**2).phases
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: An old rule (code)
#
# The rule of Bailey and Welch books two patients at the start, and then one per mean consultation. Take the
# 16 patients with the law `consultation`. How many times the least possible loss does the rule cost at
# $\omega = 0.5$, and at $\omega = 0.95$? Whom does it favour, the "doctor" or the "patients"?
#
# <details>
# <summary>Hint</summary>
#
# The rule's gaps are `[0] + [15] * 14`. Both `solve(queue, gaps)` and `optimize(queue)` have a `loss`.
#
# </details>

# %% tags=["answer"]
ratios = [..., ...]  # the rule's loss divided by the least loss, at 0.5 and at 0.95
favours = ...  # "doctor" or "patients"
check(4, ratios, favours)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# At equal weights the rule costs 2.10 times the least loss. When idle time is 19 times as dear as waiting, it
# costs only 1.07 times the least. So it favours the doctor: the second patient is a stock of work that keeps
# the doctor from ever running out.
#
# ```python
# ratios = []
# for weight in (0.5, 0.95):
#     queue = AppointmentQueue(consultation, clients=16, idle_weight=weight)
#     ratios.append(solve(queue, [0] + [15] * 14).loss / optimize(queue).loss)
# favours = "doctor"
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: Who goes first? (code)
#
# Four operations each take 60 minutes on average. They have `Gamma` laws with the SCVs 1.0, 0.1, 0.5 and 0.2.
# Guess the best order, and then test your guess. What is the least loss in that order, at $\omega = 0.5$?
#
# <details>
# <summary>Hint</summary>
#
# `AppointmentQueue` also takes a list with a law for each client. Ask yourself who suffers when an operation
# runs over.
#
# </details>

# %% tags=["answer"]
order = [..., ..., ..., ...]  # the four SCVs, from the first operation to the last
loss = ...
check(5, order, loss)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# A delay hurts everybody after it. So the most predictable operation goes first, and the least predictable
# goes last, where it hurts nobody. The loss is then 36.9, against 59.5 in the given order. The function
# `qlib.appointments.best_order` makes such a search for you.
#
# ```python
# from itertools import permutations
#
#
# def least_loss(scvs):
#     return optimize(AppointmentQueue([Gamma(60, scv) for scv in scvs])).loss
#
#
# order = min(permutations([1.0, 0.1, 0.5, 0.2]), key=least_loss)
# loss = least_loss(order)
#
# assert round(least_loss([1.0, 0.1, 0.5, 0.2]), 1) == 59.5
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: Where two moments fail (code)
#
# Take 41 clients with the law `fit_phase_type(1, 4)`. Find the best schedule by two moments. What loss does
# the approximation promise, what does its schedule really cost, and what is the true minimum? Which would you
# trust more, its schedule or its loss?
#
# <details>
# <summary>Hint</summary>
#
# `optimize(queue, "phase_type")` has `gaps` and a `loss`. Give those gaps to `solve`, which is exact by
# default.
#
# </details>

# %% tags=["answer"]
promised = ...
real = ...
least = ...
check(6, promised, real, least)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The approximation promises 40.4, its schedule costs 51.7, and the true minimum is 48.1. So the promise is
# 22% too low, but the schedule is only 8% too dear. Near a minimum the loss is flat, and a somewhat wrong
# schedule costs little. Trust the schedule more, and evaluate it exactly.
#
# ```python
# erratic = AppointmentQueue(fit_phase_type(1, 4), clients=41)
# approximate = optimize(erratic, "phase_type")
# promised = approximate.loss
# real = solve(erratic, approximate.gaps).loss
# least = optimize(erratic).loss
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: A diary that a desk can use (project)
#
# The desk books only at multiples of 5 minutes. The doctor wants the last of the 16 patients booked no later
# than 4 hours and 15 minutes after the first. Find 15 gaps with which no patient waits more than 14.5 minutes
# on average. The law is still `consultation`.
#
# <details>
# <summary>Hint</summary>
#
# Look at `solve(clinic, gaps).waiting`, and start from a mix of 15 and 20 minutes. The loss is no guide here,
# since it adds the waits up. Which patients have room to wait longer?
#
# </details>

# %% tags=["answer"]
gaps = ...  # a list of 15 numbers
check(7, gaps)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The first patients hardly wait, so the early gaps can be short. That saves minutes for later, when delay has
# built up. A simple way is to take each gap in turn, and make it as short as the next patient's limit allows.
# The gaps rise as in the dome, but do not fall at the end: a limit for each patient protects the last one
# too, whom the loss is happy to keep waiting.
#
# ```python
# gaps = []
# for clients in range(2, 17):
#     so_far = AppointmentQueue(consultation, clients)
#     gaps.append(next(gap for gap in range(0, 60, 5) if solve(so_far, [*gaps, gap]).waiting[-1] <= 14.5))
# print(gaps, sum(gaps))
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 8: Rerun the paper for a shorter day (project)
#
# Real consultations are often lognormal. The paper therefore also offers a recursion that gives $R_i$ a
# lognormal law in place of a phase-type one. Is that the better fit when the services really are lognormal?
# This command makes the paper's Table 1 for 16 clients who are booked 1.5 mean services apart, at an SCV of
# 0.5.
#
# ```bash
# qlib run appointments/rerun --out project -p items table_1 \
#     -p laws lognormal -p clients 16 -p gaps 1.5 -p scvs 0.5
# ```
#
# Run it in a terminal, or in a new cell with `!` in front. It saves its table as
# `project/appointments/rerun/table_1.csv`. You can also set the same values in the
# [rerun notebook](rerun.ipynb), and run that.
#
# Now try the SCVs 0.25, 0.5, 1 and 2. What is the largest of them at which the lognormal fit comes closer to
# the exact loss than the phase-type fit does? And what are the three losses at an SCV of 2?
#
# <details>
# <summary>Hint</summary>
#
# A setting takes a list with commas and no spaces. The table calls the lognormal fit the *own* fit, as it is
# of the same family as the services.
#
# </details>

# %% tags=["answer"]
largest_scv = ...
losses = [..., ..., ...]  # exact, by the phase-type fit, by the lognormal fit
check(8, largest_scv, losses)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# End the command with `-p scvs 0.25,0.5,1,2`. Up to an SCV of 0.5 the lognormal fit is closer, with errors of
# about half a percent or less. At 1 and at 2 the phase-type fit is closer. At 2 the exact loss is 11.55, and
# the fits give 11.28 and 10.66. The fit stands for $R_i$, which is a wait plus a service. That sum is not
# lognormal even if the service is, so the right family for the service need not be the best one for the
# recursion.
#
# ```python
# largest_scv = 0.5
# losses = [11.55, 11.28, 10.66]
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# Delay carries forward and spare time does not, so booking at the mean makes waits grow. The best gaps weigh
# idle time against waiting, and form a dome. Two moments are enough to find them unless services are erratic.
#
# The [study](study.ipynb) books your own day, and the [paper notebook](paper.ipynb) has the method in full.
# In [lesson 4](../finite_arrivals/lesson.ipynb) the gaps are random too.
