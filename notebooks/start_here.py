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
# This workbook holds five queueing models. Each comes from a paper, and has an exact solver and a simulator
# beside the paper's own method. Choose by what you know about the arrivals.
#
# | You know | You ask | Model |
# |---|---|---|
# | You set the arrival times | When should each client be booked? | `appointments` |
# | A rate that changes over the day | How many servers in each interval? | `time_varying` |
# | Steady rates, and some classes go first | How long does each class wait? | `priority` |
# | The number of customers, and each gap | How long is the rush, and what does it need? | `finite_arrivals` |
# | The size of the crowd, and its day profile | When is the wait worst? | `iid_arrivals` |
#
# All five work alike: a `Queue` describes, `solve` computes and `simulate` checks. Use any time unit; here it
# is minutes. A *law* describes a duration, mostly by its mean and its squared coefficient of variation
# (SCV = variance / mean²), which is 0 for a fixed time and 1 for an exponential one.

# %%
import matplotlib.pyplot as plt

from qlib import appointments, finite_arrivals, iid_arrivals, priority, time_varying, workbook
from qlib.distributions import Erlang, Exponential, Histogram, Lognormal

workbook.setup()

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
# Each model has a *lesson* (an hour, with exercises), a *study* (your own numbers or file in, a decision
# out) and a *paper* notebook (every table and figure, with a verdict). Read the lessons in this order.
#
# 1. [Appointments](appointments/lesson.ipynb): Lindley's recursion.
#    Then its [study](appointments/study.ipynb) and [paper](appointments/paper.ipynb).
# 2. [Finite arrivals](finite_arrivals/lesson.ipynb): a Markov chain, and fluid limits.
#    Then its [study](finite_arrivals/study.ipynb) and [paper](finite_arrivals/paper.ipynb).
# 3. [Time-varying queues](time_varying/lesson.ipynb): transients, and abandonment.
#    Then its [study](time_varying/study.ipynb) and [paper](time_varying/paper.ipynb).
# 4. [Priorities](priority/lesson.ipynb): steady state, and busy periods.
#    Then its [study](priority/study.ipynb) and [paper](priority/paper.ipynb).
# 5. [I.i.d. arrival times](iid_arrivals/lesson.ipynb): transforms.
#    Then its [study](iid_arrivals/study.ipynb) and [paper](iid_arrivals/paper.ipynb).
#
# Last, [the cross-checks](cross_checks.ipynb) show where the five models describe the same queue.
