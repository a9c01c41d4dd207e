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
# # Start here
#
# This workbook is about queues: why they form, how long people wait, and how many servers it takes.
#
# **Here for a paper?** Its *paper* notebook explains the method, and sets each printed number beside ours.
# Its *rerun* notebook makes any of the tables and figures at your own settings, as CSV, LaTeX and PDF. Change
# a value in its first cell and run all cells, or give one command in a terminal:
#
# ```text
# qlib run appointments/rerun -p items table_1 -p scvs 2,3 -p idle_weight 0.8 --out results
# ```
#
# - Appointment schedules: [paper](appointments/paper.ipynb) and [rerun](appointments/rerun.ipynb).
# - Time-varying queues: [paper](time_varying/paper.ipynb) and [rerun](time_varying/rerun.ipynb).
# - Priorities: [paper](priority/paper.ipynb) and [rerun](priority/rerun.ipynb).
# - Finite arrivals: [paper](finite_arrivals/paper.ipynb) and [rerun](finite_arrivals/rerun.ipynb).
# - I.i.d. arrival times: [paper](iid_arrivals/paper.ipynb) and [rerun](iid_arrivals/rerun.ipynb).
#
# [Open questions](open_questions.ipynb) lists what the five papers leave open, and answers some of it. Each
# paper's equations are plain functions in its model's `published`, such as `priority.published.ava1`.
#
# **New to queues?** Take the course, and begin with [lesson 1](steady_state/lesson.ipynb). It needs only
# basic probability and a little Python. Each lesson ends in exercises that check your answers.
#
# 1. [Why do queues form?](steady_state/lesson.ipynb) Random arrivals, Little's law and Erlang's formulas.
# 2. [How much longer will it take?](steady_state/phase_type_lesson.ipynb) Durations built from phases.
# 3. [How far apart should appointments be?](appointments/lesson.ipynb) Lindley's recursion.
# 4. [Should the rush come early or late?](finite_arrivals/lesson.ipynb) Queues that end, and fluid models.
# 5. [Why is the queue still there?](time_varying/lesson.ipynb) Staffing a day on which demand changes.
# 6. [Who waits when some go first?](priority/lesson.ipynb) Priorities, busy periods and transforms.
# 7. [When is the queue at its worst?](iid_arrivals/lesson.ipynb) A crowd that picks its own times.
#
# **Have a question of your own?** The rest of this page gets a first answer from each model. The first holds
# the classical queues. The other five each come from a paper, and have an exact solver and a simulator beside
# the paper's own method. Choose by what you know about the arrivals.
#
# | You know | You ask | Model |
# |---|---|---|
# | One steady rate | How many servers, or how many arrivals? | `steady_state` |
# | You set the arrival times | When should each client be booked? | `appointments` |
# | A rate that changes over the day | How many servers in each interval? | `time_varying` |
# | Steady rates, and some classes go first | How long does each class wait? | `priority` |
# | The number of customers, and each gap | How long is the rush, and what does it need? | `finite_arrivals` |
# | The size of the crowd, and its day profile | When is the wait worst? | `iid_arrivals` |
#
# All six work alike: a `Queue` describes, `solve` computes and `simulate` checks. Use any time unit; here it
# is minutes. A *law* describes a duration, mostly by its mean and its squared coefficient of variation
# (SCV = variance / mean²), which is 0 for a fixed time and 1 for an exponential one.

# %%
import matplotlib.pyplot as plt

from qlib import appointments, finite_arrivals, iid_arrivals, priority, steady_state, time_varying, workbook
from qlib.distributions import Erlang, Exponential, Histogram, Lognormal

workbook.setup()

# %% [markdown]
# ## How many agents for a steady load?
#
# There are 200 calls an hour, which take 3 minutes. Of those, 80% should be answered within 20 seconds.

# %%
centre = steady_state.SteadyQueue(arrival_rate=200 / 60, service=Exponential(mean=3))
steady_state.staff(centre, wait=20 / 60, service_level=0.8).servers

# %% [markdown]
# ## When should six patients be booked?
#
# A consultation takes 20 minutes on average, and the diary has slots of 5.

# %%
clinic = appointments.AppointmentQueue(Lognormal(mean=20, scv=0.5), clients=6)
appointments.optimize(clinic, slot=5).to_frame().round(1)

# %% [markdown]
# ## How many agents in each hour?
#
# Calls come at 0.5, 1.5, 2 and 1 a minute in four successive hours, and take 4 minutes. Callers hang up after
# 3 minutes on average. At any moment, a caller should have an 80% chance of an answer within half a minute.

# %%
calls = time_varying.TimeVaryingQueue(240, [0.5, 1.5, 2, 1], [1] * 4, Exponential(4), patience=Exponential(3))
time_varying.staff(calls, wait=0.5, service_level=0.8).servers.tolist()

# %% [markdown]
# ## What does priority buy?
#
# Three engineers do repairs of an hour. One call in five is urgent, and goes to the front of the line.

# %%
repairs = priority.PriorityQueue([0.5 / 60, 2 / 60], servers=3, service=Erlang(4, mean=60))
urgent, others = priority.solve(repairs).mean_wait
print(f"urgent calls wait {urgent:.0f} minutes, and the others {others:.0f}")

# %% [markdown]
# ## How bad is an early rush?
#
# Sixty passengers come to two desks. The gaps between them start short and grow, with a mean of one minute.

# %%
gaps = [Exponential(mean) for mean in finite_arrivals.pattern("increasing", 59, mean=1)]
rush = finite_arrivals.solve(finite_arrivals.FiniteQueue(gaps, Exponential(1.5), servers=2))
print(f"mean wait {rush.mean_wait:.1f} minutes; all are done after {rush.makespan:.0f}")

# %% [markdown]
# ## When is the wait worst?
#
# Fifteen visitors each pick a time in three hours, most of them in the second. With one clerk, the work
# present is the wait of whoever comes next.

# %%
office = iid_arrivals.IIDArrivalQueue(15, Histogram([0, 60, 120, 180], [1, 3, 1]), Exponential(10))
day = iid_arrivals.solve(office, times=range(0, 241, 10), tolerance=1e-3)
day.plot().set(xlabel="minutes after opening", ylabel="wait (minutes)")
plt.show()

# %% [markdown]
# ## What to read next
#
# A *study* takes your own numbers or file, and ends in a recommendation. Each model has one:
#
# - [Steady state](steady_state/study.ipynb), which is an Erlang calculator.
# - [Appointments](appointments/study.ipynb), for the diary of a day.
# - [Time-varying queues](time_varying/study.ipynb), for the servers in each interval. The
#   [roster](time_varying/roster.ipynb) notebook goes on to people on shifts.
# - [Priorities](priority/study.ipynb), for classes with targets of their own.
# - [Finite arrivals](finite_arrivals/study.ipynb), for a rush that ends.
# - [I.i.d. arrival times](iid_arrivals/study.ipynb), for a crowd of known size.
#
# Last, [the cross-checks](cross_checks.ipynb) show where two models describe the same queue.
