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
# # When is the queue at its worst?
#
# Twenty students must each see the registrar today. The office is open for two hours, and a visit takes five
# minutes on average. Each student picks a moment without asking the others. You are one more: when should you
# go?
#
# **Goals.** After this hour you can say how a fixed crowd differs from a Poisson stream, find the workload of
# one customer by hand, derive the recursion of Mandjes and Rutgers, and size a server for a day profile.
#
# **Prerequisites.** The exponential and binomial laws, and the idea of a Laplace transform.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

from qlib import workbook
from qlib.distributions import Deterministic, Exponential, Histogram, Uniform
from qlib.iid_arrivals import IIDArrivalQueue, joint_transform, required_speed, simulate, solve, symbolic

workbook.setup()

# %% [markdown]
# ## The workload is your wait
#
# The *workload* $W(t)$ is the time that the registrar needs for everybody present. It jumps by a service time
# at each arrival, and falls at speed 1 in between. If you walk in at time $t$, you wait $W(t)$.
#
# Here are two days, and the mean over all days.

# %%
office = IIDArrivalQueue(customers=20, arrival_time=Uniform(0, 120), service=Exponential(5))
minutes = np.arange(0, 181, 5)
mean_day = solve(office, minutes, tolerance=1e-3)

rng, clock = np.random.default_rng(4), np.linspace(0, 180, 1801)
_, ax = plt.subplots()
for day, style in ((1, "--"), (2, ":")):
    arrivals, services = office.arrival_time.sample(20, rng), office.service.sample(20, rng)
    free = (arrivals <= clock[:, None]) @ services - clock  # work come, less time gone
    ax.plot(
        clock, free - np.minimum.accumulate(np.minimum(free, 0)), style, linewidth=1.2, label=f"day {day}"
    )
ax.plot(minutes, mean_day.mean_workload, color="k", label="mean, exact")
ax.set(xlabel="time $t$ (minutes)", ylabel="workload $W(t)$ (minutes)")
ax.legend()
plt.show()

worst = mean_day.mean_workload.argmax()
print(f"worst at minute {minutes[worst]}: a mean wait of {mean_day.mean_workload[worst]:.1f} minutes")

# %% [markdown]
# The arrivals are spread evenly, yet the wait is not: it builds up until the door closes. So go early.
#
# ## A crowd is not a stream
#
# Most queueing models draw the *gaps* between arrivals independently. Here the arrival *times* are
# independent, and their number is fixed. A busy first hour therefore promises a quiet second one. In a
# Poisson stream of the same rate it promises nothing, and bad luck can pile up.

# %%
stream = IIDArrivalQueue(0, Uniform(0, 120), Exponential(5), poisson_rate=20 / 120)
waits = {
    "crowd of 20": solve(office, [30, 60, 120], tolerance=1e-3).mean_workload,
    "Poisson stream": solve(stream, [30, 60, 120]).mean_workload,
}
pd.DataFrame(waits, pd.Index([30, 60, 120], name="mean wait at minute")).round(1)

# %% [markdown]
# ## One customer, by hand
#
# One customer comes at an exponential time $A$ of rate $\lambda$, and needs an exponential service of rate
# $\mu$. The server is busy at $t$ if the customer came at some $a \le t$ and is not done:
#
# $$P(W(t) > 0) = \int_0^t \lambda e^{-\lambda a} e^{-\mu (t - a)} \, da
#   = \frac{\lambda}{\mu - \lambda} \big(e^{-\lambda t} - e^{-\mu t}\big).$$
#
# What is left of the service is again exponential, so $\mathbb{E} W(t)$ is this probability divided by $\mu$.

# %%
alone = solve(IIDArrivalQueue(1, Exponential(1), Exponential(1 / 2)), times=1.5)
print(f"by hand {np.exp(-1.5) - np.exp(-3):.6f}, qlib {1 - alone.empty_probability[0]:.6f}")

# %% [markdown]
# ## Many customers: look at a random time
#
# With more customers the integrals nest. The way out is to stop the clock at an exponential time $T$ of rate
# $\beta$, which has no memory either. Let $N$ be the number still to come, and
#
# $$\beta \, \mathcal{G}_n(\alpha) = \mathbb{E}\big[e^{-\alpha W(T)};\ N(T) = n\big], \qquad
#   \beta \, \mathcal{P}_n = P\big(W(T) = 0,\ N(T) = n\big).$$
#
# State $n$ is entered at rate $\lambda (n + 1)$, when the workload grows by a service with transform
# $\mathcal{B}(\alpha)$. It is left at rate $\lambda n + \beta$. Meanwhile the workload falls, unless it is 0.
# Balancing these gives the paper's (2.4):
#
# $$\mathcal{G}_n(\alpha) = \frac{\lambda (n + 1) \mathcal{B}(\alpha) \mathcal{G}_{n+1}(\alpha)
#   - \alpha \mathcal{P}_n}{\beta + \lambda n - \alpha}.$$
#
# That is one equation with two unknowns. But $\mathcal{G}_n$ is an average of numbers below 1, and cannot
# blow up. So where the denominator is 0 the numerator must be too, and that gives $\mathcal{P}_n$. Start
# from $\mathcal{G}_m = 1 / (\beta + \lambda m)$ and work down. For two customers and any service law, sympy
# finds $\mathcal{P}_2$, $\mathcal{P}_1$ and $\mathcal{P}_0$:

# %%
idle, _ = symbolic.solve_recursion(2)
sp.Matrix(list(idle.values()))

# %% [markdown]
# For one customer with exponential service, we can invert the sum of the $\mathcal{P}_n$ back to a fixed
# time. It is the answer found by hand, here at $\lambda = 1$ and $\mu = 2$.

# %%
idle, _ = symbolic.solve_recursion(1, symbolic.EXPONENTIAL)
transform = sum(idle.values()).subs({symbolic.lam: 1, symbolic.mu: 2})
t = sp.Symbol("t", positive=True)
sp.inverse_laplace_transform(sp.apart(transform), symbolic.beta, t)

# %% [markdown]
# Note the difference in $\mathcal{P}_0$ for two customers. With $m$ customers it is a difference of order
# $m$, and rounding can ruin it. `qlib` computes the same numbers from sums of probabilities, and inverts
# them numerically. For arrival times that have no simple transform, like the office's, it moves the whole
# distribution of $W$ forward on a fine grid.
#
# ## Explore
#
# A share of the students comes in the first half hour, and the rest later. How large must that rush be before
# the worst moment moves from closing time to the end of the rush? Does a faster registrar move it too?


# %%
def rush_hour(rush_share, speed):
    profile = Histogram([0, 30, 120], [rush_share, 1 - rush_share])
    day = solve(IIDArrivalQueue(20, profile, Exponential(5), speed=speed), minutes, tolerance=0.02)
    _, ax = plt.subplots()
    ax.plot(minutes, day.mean_workload / speed)
    ax.axvspan(0, 30, color="0.9", label="the rush")
    ax.set(xlabel="time $t$ (minutes)", ylabel="mean wait (minutes)", ylim=(0, None))
    ax.legend()


workbook.explore(rush_hour, rush_share=(0.5, 0.1, 0.9, 0.05), speed=(1.0, 0.5, 2.0, 0.25))

# %% [markdown] tags=["exercise"]
# ## Exercises
#
# Predict each answer before you compute it. The solutions are folded.
#
# **1. All at once.** All twenty students are at the door at time 0, and each takes exactly five minutes. What
# is the workload after half an hour, and when is the registrar first idle?

# %% tags=["solution"]
# Solution
# There are 100 minutes of work: 70 are left after 30, and none after 100.
solve(IIDArrivalQueue(20, Deterministic(0), Deterministic(5)), [30, 99, 100]).to_frame().round(4) + 0.0

# %% [markdown] tags=["exercise"]
# **2. A race of clocks.** Three customers have arrival rate $\lambda = 1$, and the clock stops at rate
# $\beta = 2$. What is the chance that nobody has come by then? That everybody has? Check with
# `joint_transform` at $\alpha = 0$.

# %% tags=["solution"]
# Solution
# Nobody: the clock beats three customers, 2/5. Everybody: it loses three times, 3/5 * 2/4 * 1/3 = 1/10.
chances = joint_transform(IIDArrivalQueue(3, Exponential(1), Exponential(1)), alpha=0, beta=2)
print(f"nobody {chances[3]:.4f}, everybody {chances[0]:.4f}")

# %% [markdown] tags=["exercise"]
# **3. The ballot theorem.** Arrivals are uniform on $[0, T]$, and the total work $S$ is fixed and below $T$.
# Then $P(W(T) = 0) = 1 - S / T$, however the work is divided. Test this with 4 and with 20 customers who
# share 100 minutes. Is the mean workload at $T$ the same too?

# %% tags=["solution"]
# Solution
# The chance is 1/6 for both. The mean is not the same: a few long visits leave more work at closing time.
for customers in (4, 20):
    closing = solve(IIDArrivalQueue(customers, Uniform(0, 120), Deterministic(100 / customers)), 120)
    idle, left = closing.empty_probability[0], closing.mean_workload[0]
    print(f"{customers:2} customers: idle {idle:.4f}, mean {left:.1f}")

# %% [markdown] tags=["exercise"]
# **4. How fast is fast enough?** The registrar wants the worst mean wait of the day below five minutes. The
# wait is now about three times that. Must the work go three times as fast? Confirm by simulation.

# %% tags=["solution"]
# Solution
# Far less will do: speed shortens the queue, and also each visit in it.
speed = required_speed(office, times=120, wait=5)
check = simulate(IIDArrivalQueue(20, Uniform(0, 120), Exponential(5), speed=speed), 120, seed=1)
wait, margin = check.mean_workload[0] / speed, check.half_width["mean_workload"][0] / speed
print(f"speed {speed:.2f}; simulated wait {wait:.1f} ± {margin:.1f} minutes")

# %% [markdown] tags=["exercise"]
# **5. Does coming back later help?** Six students come in the first ten minutes. One who would wait over ten
# minutes leaves. Compare the mean workload at minutes 10 and 60 when nobody leaves, when they leave for good,
# and when they try again after half an hour on average. Can retrials leave more work than staying does?

# %% tags=["solution"]
# Solution
# Yes, later on. The same work comes later, and the registrar may sit idle while students are away.
options = {
    "stay": {},
    "leave": {"joining": lambda w: w <= 10},
    "try again": {"joining": lambda w: w <= 10, "retrial_rate": 1 / 30},
}
means = {
    name: solve(
        IIDArrivalQueue(6, Uniform(0, 10), Exponential(5), **extra), [10, 60], tolerance=0.05
    ).mean_workload
    for name, extra in options.items()
}
pd.DataFrame(means, pd.Index([10, 60], name="minute")).round(1)
