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
# # Cross-checks: one queue, two models
#
# The six models come from different sources, and their solvers use different mathematics. Yet some queues
# belong to two of them. There the answers must agree, to the accuracy that the less accurate solver states.
# Each comparison below is an assertion, so this notebook is also a test.

# %%
import numpy as np
import pandas as pd

from qlib import appointments, finite_arrivals, iid_arrivals, priority, steady_state, time_varying, workbook
from qlib.distributions import Deterministic, Erlang, Exponential, Gamma, Lognormal, Uniform, fit_phase_type

workbook.setup()


def agree(answers, tolerance):
    """Show the answers side by side, and fail if they differ by more than `tolerance`."""
    table = pd.DataFrame(answers)
    difference = np.ptp(table.to_numpy(), axis=1).max()
    assert difference <= tolerance, f"the answers differ by {difference:.2g}"
    print(f"They agree to {tolerance:g}.")
    return table.round(5)


# %% [markdown]
# ## Appointments are finite arrivals with fixed gaps
#
# Punctual clients have gaps that are not random. The appointment solver uniformizes a chain over the whole
# day, and the finite-arrivals solver steps from arrival to arrival. Here the first two clients come together,
# and the service laws differ. Both solvers state 1e-8 or better.

# %%
gaps = [0, 1.5, 0.7, 2.0, 1.2]
services = [
    Exponential(1),
    Exponential(0.6),
    Erlang(3, 1.4),
    fit_phase_type(1, 3),
    Exponential(2),
    Erlang(2, 1),
]
booked = appointments.solve(appointments.AppointmentQueue(services), gaps)
fixed = finite_arrivals.solve(finite_arrivals.FiniteQueue([Deterministic(gap) for gap in gaps], services))
agree({"appointments": booked.waiting, "finite arrivals": fixed.waiting}, 1e-8)

# %% [markdown]
# ## Exponential arrival times are finite arrivals with rising gaps
#
# If $m$ customers each pick an exponential time of mean $a$, the first of the $k$ still to come takes an
# exponential time of mean $a / k$. So the gaps are independent, with means that rise.
#
# One model looks at customers and the other at the clock, but both give the area under the workload. A
# customer with wait $W$ and service $B$ adds $WB + B^2 / 2$ to it. We integrate the other side by
# Gauss-Legendre quadrature.

# %%
crowd, mean_time, service = 5, 2.0, Erlang(2, mean=0.8)
rising = [Exponential(mean_time / left) for left in range(crowd - 1, 0, -1)]
waits = finite_arrivals.solve(finite_arrivals.FiniteQueue(rising, service)).waiting
by_customer = waits.sum() * service.mean + crowd * service.moment(2) / 2

nodes, weights = np.polynomial.legendre.leggauss(60)
pool = iid_arrivals.IIDArrivalQueue(crowd, Exponential(mean_time), service)
by_clock = 25 * weights @ iid_arrivals.solve(pool, 25 * (nodes + 1)).mean_workload
agree({"finite arrivals": {"area": by_customer}, "i.i.d. arrivals": {"area": by_clock}}, 1e-6)

# %% [markdown]
# ## A constant day settles to the one-class priority queue
#
# With one class, priorities play no part. With constant rates, the day that repeats is the steady state.
# Little's law turns the mean queue into a mean wait.

# %%
rate, servers, service = 2.0, 3, Erlang(2, mean=1)
steady = priority.solve(priority.PriorityQueue([rate], servers, service))
constant = time_varying.solve(time_varying.TimeVaryingQueue(50, rate, servers, service), [25], periodic=True)
answers = {
    "priority": [steady.delay_probability, steady.mean_wait[0], steady.wait_cdf(1)[0]],
    "time-varying": [constant.delay_probability[0], constant.mean_queue[0] / rate, constant.wait_cdf(1)[0]],
}
agree(pd.DataFrame(answers, ["P(wait > 0)", "mean wait", "P(wait ≤ 1)"]), 1e-6)

# %% [markdown]
# ## A constant day with abandonment is the M/M/c+G queue
#
# The steady-state model integrates the density of the wait, and the time-varying model follows the first in
# line until the day repeats, to the 0.2% that it states. More work arrives than the servers can do.

# %%
rate, servers, service, patience = 3.5, 3, Exponential(1), Erlang(2, mean=1.5)
formula = steady_state.solve(steady_state.SteadyQueue(rate, service, servers, patience))
day = time_varying.solve(
    time_varying.TimeVaryingQueue(10, rate, servers, service, patience), [5], periodic=True
)
answers = {
    "steady state": [formula.delay_probability, formula.mean_queue, formula.wait_cdf(1)],
    "time-varying": [day.delay_probability[0], day.mean_queue[0], day.wait_cdf(1)[0]],
}
agree(pd.DataFrame(answers, ["P(wait > 0)", "mean queue", "P(wait ≤ 1)"]), 2e-3)

# %% [markdown]
# ## One class at one server is the M/G/1 queue
#
# The steady-state model solves an integral equation for the wait, which suits any law of service. The
# priority model needs a phase-type law, and follows its phases.

# %%
service = fit_phase_type(1, 3)
general = steady_state.solve(steady_state.SteadyQueue(0.8, service))
phases = priority.solve(priority.PriorityQueue([0.8], 1, service))
answers = {
    "steady state": [general.mean_wait, *general.wait_cdf([1, 20])],
    "priority": [phases.mean_wait[0], *phases.wait_cdf([1, 20])[0]],
}
agree(pd.DataFrame(answers, ["mean wait", "P(wait ≤ 1)", "P(wait ≤ 20)"]), 1e-6)

# %% [markdown]
# ## A long line of arrivals forgets its start
#
# The last of a thousand customers with exponential gaps sees the steady state too, which Erlang C
# describes. Priorities only move waiting between the classes, so their average is that same wait.

# %%
line = finite_arrivals.solve(finite_arrivals.FiniteQueue(Exponential(0.5), Exponential(1), 3, customers=1000))
classes = priority.solve(priority.PriorityQueue([0.5, 1.5], 3, Exponential(1)))
erlang_c = steady_state.solve(steady_state.SteadyQueue(2, Exponential(1), 3))
answers = {
    "steady state": [erlang_c.delay_probability, erlang_c.mean_wait],
    "finite arrivals": [line.delay_probabilities[-1], line.waiting[-1]],
    "priority": [classes.delay_probability, np.average(classes.mean_wait, weights=[0.5, 1.5])],
}
agree(pd.DataFrame(answers, ["P(wait > 0)", "mean wait"]), 1e-6)

# %% [markdown]
# ## A long day of equal appointments tends to D/M/1
#
# Clients who are booked 1.25 mean services apart form a queue with fixed gaps. Their mean waits rise from 0
# towards that of the steady state, which the steady-state model gets from the root of one equation.

# %%
day = appointments.solve(appointments.AppointmentQueue(Exponential(1), clients=1000), gaps=1.25)
settled = steady_state.solve(steady_state.SteadyQueue(0.8, Exponential(1), gaps=Deterministic(1)))
for client in (10, 30, 100):
    print(f"Client {client} waits {day.waiting[client - 1] / settled.mean_wait:.1%} of the steady mean wait.")
agree(
    {"steady state": {"mean wait": settled.mean_wait}, "client 1,000": {"mean wait": day.waiting[-1]}}, 1e-8
)

# %% [markdown]
# ## The last of many finite arrivals sees GI/M/1
#
# The same holds for independent gaps of any law, which Kendall's notation calls GI. Here the gaps are uniform
# between 0 and 3 mean services. The server is busy two thirds of the time, but fewer arrivals than that find
# it busy, since they come more steadily than Poisson ones.

# %%
gap = Uniform(0, 3)
line = finite_arrivals.solve(finite_arrivals.FiniteQueue(gap, Exponential(1), customers=500))
settled = steady_state.solve(steady_state.SteadyQueue(1 / gap.mean, Exponential(1), gaps=gap))
answers = {
    "steady state": [settled.delay_probability, settled.mean_wait],
    "customer 500": [line.delay_probabilities[-1], line.waiting[-1]],
}
agree(pd.DataFrame(answers, ["P(wait > 0)", "mean wait"]), 1e-8)

# %% [markdown]
# ## A Poisson stream with no crowd is a time-varying queue
#
# Without its pool, the i.i.d. model is one server with Poisson arrivals, started empty. Its workload is the
# virtual wait of the time-varying model. One side inverts a transform and runs a lattice; the other follows a
# Markov chain.

# %%
times, service = [1, 3, 8], Erlang(2, mean=1)
stream = iid_arrivals.solve(iid_arrivals.IIDArrivalQueue(0, Exponential(1), service, poisson_rate=0.7), times)
warming = time_varying.solve(time_varying.TimeVaryingQueue(8, 0.7, 1, service), times)
labels = [f"{measure} at time {time}" for measure in ("P(wait = 0)", "P(wait ≤ 2)") for time in times]
answers = {
    "i.i.d. arrivals": [*stream.empty_probability, *stream.workload_cdf(2)],
    "time-varying": [*(1 - warming.delay_probability), *warming.wait_cdf(2)],
}
agree(pd.DataFrame(answers, labels), 1e-6)

# %% [markdown]
# ## A batch at the door is a schedule with no gaps
#
# Four customers come at time 0. The work left at time 5 is the overtime of a clinic that closes then. With
# these laws both sides run a lattice, each its own; the appointment solver states 1e-4.

# %%
answers = {}
for law in (Lognormal(1, 0.5), Gamma(1, 0.3)):
    clinic = appointments.AppointmentQueue(law, 4, closing_time=5, overtime_weight=1)
    batch = iid_arrivals.IIDArrivalQueue(4, Deterministic(0), law)
    answers[repr(law)] = (
        appointments.solve(clinic, 0).overtime,
        iid_arrivals.solve(batch, 5).mean_workload[0],
    )
agree(pd.DataFrame(answers, ["appointments", "i.i.d. arrivals"]).T, 1e-4)
