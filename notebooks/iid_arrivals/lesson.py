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
# # Lesson 7: When is the queue at its worst?
#
# Twenty students must each see the registrar today. The office is open for two hours, and a visit takes five
# minutes on average. Each student picks a moment without asking the others. You are one more: when should you
# go?
#
# **Goals.** After this lesson you can
#
# - say how a fixed crowd differs from a Poisson stream;
# - find the workload of one customer by hand;
# - derive the recursion of Mandjes and Rutgers;
# - size a server for a day profile.
#
# **Prerequisites.** Races of exponential times from [lesson 1](../steady_state/lesson.ipynb), the Laplace
# transform from [lesson 6](../priority/lesson.ipynb), and the binomial law.
#
# **The model.** A *crowd* of $m$ customers visits one server. Their arrival times are independent and
# identically distributed (i.i.d.): each is drawn from one law, the *day profile*. Everybody who has come is
# served, after closing time too. Times are in minutes.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from IPython.display import display
from lesson_checks import check

from qlib import workbook
from qlib.distributions import Exponential, Histogram, Uniform
from qlib.iid_arrivals import IIDArrivalQueue, required_speed, solve

workbook.setup()

# %% [markdown]
# ## The workload is your wait
#
# The *workload* $W(t)$ is the time that the registrar needs for everybody present at time $t$. It jumps by a
# service time at each arrival, and in between it falls by a minute per minute, until it is 0. If you walk in
# at time $t$, you wait $W(t)$.
#
# Here are two days, and the mean over all days. The `tolerance` is the numerical error that we allow.

# %%
office = IIDArrivalQueue(customers=20, arrival_time=Uniform(0, 120), service=Exponential(5))
minutes = np.arange(0, 181, 5)
mean_day = solve(office, minutes, tolerance=1e-3)

rng, clock = np.random.default_rng(4), np.linspace(0, 180, 1801)
_, ax = plt.subplots()
for day, style in ((1, "--"), (2, ":")):
    arrivals, services = office.arrival_time.sample(20, rng), office.service.sample(20, rng)
    net = (arrivals <= clock[:, None]) @ services - clock  # the work that has come, less the time gone
    idle = -np.minimum.accumulate(np.minimum(net, 0))  # the time in which there was nothing to do
    ax.plot(clock, net + idle, style, linewidth=1.2, label=f"day {day}")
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
# In the earlier lessons the *gaps* between arrivals were independent. Here the arrival *times* are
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
# One customer comes at an exponential time of rate $\lambda$, and needs an exponential service of rate $\mu$.
# The server is busy at $t$ if the customer came at some time $a \le t$ and is not done:
#
# $$P(W(t) > 0) = \int_0^t \lambda e^{-\lambda a} e^{-\mu (t - a)} \, da =
# \frac{\lambda}{\mu - \lambda} \big(e^{-\lambda t} - e^{-\mu t}\big).$$
#
# What is left of the service is again exponential, so $\mathbb{E} W(t)$ is this probability divided by $\mu$.
# Here it is for $\lambda = 1$, $\mu = 2$ and $t = 1.5$.

# %%
alone = solve(IIDArrivalQueue(1, Exponential(1), Exponential(1 / 2)), times=1.5)
print(f"busy by hand {np.exp(-1.5) - np.exp(-3):.6f}, by qlib {1 - alone.empty_probability[0]:.6f}")

# %% [markdown]
# ## Many customers: transform twice
#
# With more customers the integrals nest. Mandjes and Rutgers avoid them with transforms. Let the arrival
# times be exponential with rate $\lambda$, and let $N(t)$ be the number of customers still to come. While
# $N(t) = n$, those $n$ race each other, so the next comes at the rate $\lambda n$.
#
# **First transform the workload.** Let $g_n(t)$ be the mean of $e^{-\alpha W(t)}$, counted only on the days
# with $N(t) = n$. The argument $\alpha$ plays the part of $s$ in lesson 6. Let $p_n(t)$ be the chance that
# $N(t) = n$ and the server is idle. Three things change $g_n$.
#
# - An arrival leads here from $n + 1$, at the rate $\lambda (n + 1)$. It adds a service to the workload,
#   which multiplies the transform by that of a service, $\mathcal{B}(\alpha)$.
# - An arrival leads away, at the rate $\lambda n$.
# - The workload falls, so $e^{-\alpha W}$ grows at the rate $\alpha$, except on the days when the server is
#   idle.
#
# $$g_n'(t) = \lambda (n + 1) \mathcal{B}(\alpha) \, g_{n+1}(t) - \lambda n \, g_n(t) +
# \alpha \, \big(g_n(t) - p_n(t)\big).$$
#
# **Then transform time.** Multiply by $e^{-\beta t}$ and integrate over all $t$. Call the results
# $\mathcal{G}_n(\alpha)$ and $\mathcal{P}_n$. Integration by parts turns $g_n'$ into $\beta \mathcal{G}_n$,
# since $g_n(0) = 0$ for $n < m$. The derivative is gone, and solving for $\mathcal{G}_n$ gives the paper's
# (2.4):
#
# $$\mathcal{G}_n(\alpha) = \frac{\lambda (n + 1) \mathcal{B}(\alpha) \mathcal{G}_{n+1}(\alpha) -
# \alpha \mathcal{P}_n}{\beta + \lambda n - \alpha}.$$
#
# This second transform has a plain meaning. If we stop the clock at an exponential time of rate $\beta$, then
# $\beta \mathcal{P}_n$ is the chance that we find the server idle and $n$ still to come.
#
# We have one equation with two unknowns. But $\beta \mathcal{G}_n$ is a mean of numbers between 0 and 1, and
# cannot blow up. So at $\alpha = \beta + \lambda n$, where the denominator is 0, the numerator must be 0 too,
# and that gives $\mathcal{P}_n$. Before the first arrival the server is idle, so
# $\mathcal{G}_m = \mathcal{P}_m = 1 / (\beta + \lambda m)$. From there we work down.

# %%
alpha, beta, lam, t = sp.symbols("alpha beta lambda t", positive=True)


def idle_transforms(customers, service):
    """P_n for each n. `service` is the transform of a service time, as a function."""
    joint = 1 / (beta + lam * customers)
    idle = {customers: joint}
    for n in reversed(range(customers)):
        inflow, root = lam * (n + 1) * service(alpha) * joint, beta + lam * n
        idle[n] = sp.factor(inflow.subs(alpha, root) / root)
        joint = (inflow - alpha * idle[n]) / (root - alpha)
    return idle


for n, formula in idle_transforms(2, sp.Function(r"\mathcal{B}")).items():
    display(sp.Eq(sp.Symbol(rf"\mathcal{{P}}_{n}"), formula))

# %% [markdown]
# Those are the results for two customers and any law of service. Their sum is the transform of the chance
# that the server is idle. To *invert* a transform is to find the function of $t$ that it came from. For one
# customer, with $\lambda = 1$ and $\mu = 2$, sympy does that, and finds what we found by hand.

# %%
total = sum(idle_transforms(1, lambda s: 2 / (2 + s)).values()).subs(lam, 1)
sp.Eq(sp.Symbol("P(W(t) = 0)"), sp.inverse_laplace_transform(sp.apart(total), beta, t))

# %% [markdown]
# Note the subtraction in $\mathcal{P}_0$ for two customers. With many customers such subtractions pile up,
# and rounding can ruin them. So `qlib` computes the same numbers from sums of probabilities, and inverts them
# numerically. For a day profile without a simple transform, like the office's, it moves the whole law of $W$
# forward in small steps. The recursion itself is `remark_2_3` in `qlib.iid_arrivals.published`, which works
# with as many digits as it needs.
#
# ## How fast must the server be?
#
# A server of `speed` 1.2 does an hour's work in 50 minutes, so a workload $W$ means a wait of $W / 1.2$.
# `required_speed` finds the least speed that keeps the mean wait within a limit at the given times. Take a
# day on which half of the students come in the first half hour. `Histogram` makes a profile from the edges of
# some intervals and the share of each.

# %%
early = IIDArrivalQueue(20, Histogram(edges=[0, 30, 120], weights=[0.5, 0.5]), Exponential(5))
speed = required_speed(early, times=[15, 30, 60, 120], wait=10)
print(f"a speed of {speed:.2f} keeps the mean wait within 10 minutes")

# %% [markdown]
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

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: Crowd and stream (pencil)
#
# Twenty students each pick a time in the two hours, uniformly. What is the variance of the number who come in
# the first hour? And what is it for a Poisson stream with the same mean?
#
# <details>
# <summary>Hint</summary>
#
# Each student tosses a coin for the first hour.
#
# </details>

# %% tags=["answer"]
crowd_variance = ...
stream_variance = ...
check(1, crowd_variance, stream_variance)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# For the crowd the number is binomial, with the variance 20 × 1/2 × 1/2 = 5. A Poisson number has a variance
# equal to its mean, which is 10. Over both hours the crowd's number does not vary at all, which is why the
# two differ most at closing time.
#
# ```python
# crowd_variance = 20 * 0.5 * 0.5
# stream_variance = 10
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: The worst moment of one customer (pencil)
#
# One customer has $\lambda = 1$ and $\mu = 2$. At what time is the mean workload highest, and how high is it
# then?
#
# <details>
# <summary>Hint</summary>
#
# Set the derivative of $e^{-t} - e^{-2t}$ to 0.
#
# </details>

# %% tags=["answer"]
worst_time = ...
highest = ...
check(2, worst_time, highest)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The derivative vanishes where $e^{-t} = 1/2$, at $t = \ln 2 = 0.693$. The server is then busy with the
# chance 1/2 − 1/4, and the mean workload is half of that: 0.125. The arrival is most likely at time 0, but
# the workload peaks later, just as the work lagged the arrivals in lesson 5.
#
# ```python
# worst_time = np.log(2)
# highest = (1 / 2 - 1 / 4) / 2
#
# one = solve(IIDArrivalQueue(1, Exponential(1), Exponential(1 / 2)), worst_time)
# assert np.isclose(highest, one.mean_workload[0])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: A race of clocks (pencil)
#
# Three customers each have the arrival rate $\lambda = 1$, and the clock stops at the rate $\beta = 2$. What
# is the chance that nobody has come by then? And that everybody has?
#
# <details>
# <summary>Hint</summary>
#
# These are races. Or put $\alpha = 0$ in the recursion, as $\beta \mathcal{G}_n(0)$ is the chance that $n$
# are still to come.
#
# </details>

# %% tags=["answer"]
nobody = ...
everybody = ...
check(3, nobody, everybody)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# For nobody to have come, the clock must beat three customers, which has the chance 2 / 5 = 0.4. For
# everybody to have come it must lose three races in a row: 3/5 × 2/4 × 1/3 = 0.1. The recursion at
# $\alpha = 0$ multiplies the same factors.
#
# ```python
# nobody = 2 / (2 + 3)
# everybody = 3 / 5 * 2 / 4 * 1 / 3
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: The ballot theorem (code)
#
# Let the arrivals be uniform over the two hours, and let the customers share 100 minutes of work in equal,
# fixed parts. Find the chance that the server is idle at closing time, with 4 customers and with 20. Can you
# guess a formula? Is the mean workload at closing time the same too?
#
# <details>
# <summary>Hint</summary>
#
# Import `Deterministic` from `qlib.distributions`, and use the result's `empty_probability` and
# `mean_workload`.
#
# </details>

# %% tags=["answer"]
idle = [..., ...]  # with 4 and with 20 customers
work_left = [..., ...]  # minutes
check(4, idle, work_left)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The chance is 0.167 for both. It is 1 − 100 / 120, however the work is divided; this is known as the ballot
# theorem. The mean is not the same: 4 long visits leave 20.2 minutes of work at closing time, and 20 short
# ones 7.22.
#
# ```python
# from qlib.distributions import Deterministic
#
# idle, work_left = [], []
# for customers in (4, 20):
#     closing = solve(IIDArrivalQueue(customers, Uniform(0, 120), Deterministic(100 / customers)), 120)
#     idle.append(closing.empty_probability[0])
#     work_left.append(closing.mean_workload[0])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: How fast is fast enough? (code)
#
# The registrar of the `office` wants the worst mean wait of the day to be five minutes. It is now almost
# three times that. Must the work go three times as fast? Find the speed.
#
# <details>
# <summary>Hint</summary>
#
# The worst moment is still closing time.
#
# </details>

# %% tags=["answer"]
needed_speed = ...
check(5, needed_speed)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# A speed of 1.36 will do. Speed helps twice, as in the Pollaczek-Khinchine formula: it shortens each visit in
# the line, and it lowers the utilisation, so that the line is shorter too.
#
# ```python
# needed_speed = required_speed(office, times=120, wait=5)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: Advice to the students (project)
#
# The registrar cannot work faster, but can advise the students when to come. Choose the shares of the day
# profile for the four half hours. Find shares with which the mean wait stays within 12 minutes at all times.
# The uniform profile fails that at closing time.
#
# <details>
# <summary>Hint</summary>
#
# Use `Histogram([0, 30, 60, 90, 120], shares)`, and look at the mean workload at the end of each half hour.
# With the best profile those four are about equal. When is the registrar most often idle?
#
# </details>

# %% tags=["answer"]
shares = [..., ..., ..., ...]
check(6, shares)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The office opens empty, so the first half hour can take more than its quarter. That builds the backlog up to
# the limit early, and keeps the registrar from idling. Later, students should come just fast enough to hold
# it there. The code moves share from the half hours that end badly to those that end well, until they are
# level.
#
# ```python
# shares = np.full(4, 0.25)
# for _ in range(8):
#     profile = Histogram([0, 30, 60, 90, 120], shares)
#     day = solve(IIDArrivalQueue(20, profile, Exponential(5)), [30, 60, 90, 120], tolerance=0.02)
#     shares = shares * (day.mean_workload.mean() / day.mean_workload) ** 0.4
#     shares /= shares.sum()
# print(shares.round(3), day.mean_workload.round(1))
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: Rerun the paper for a larger crowd (project)
#
# Let the arrival times be exponential with a mean of 5, and the services exponential with a mean of 1. If we
# forget chance, the work $m (1 - e^{-t / 5})$ has come by the time $t$, and the server has done $t$ of it.
# The difference is the *fluid* workload. How good a guide is its peak? This command makes the paper's Figure
# 1 for a crowd of 10.
#
# ```bash
# qlib run iid_arrivals/rerun --out project -p items figure_1 -p arrival_mean 5 -p end 20 -p customers 10
# ```
#
# Run it in a terminal, or in a new cell with `!` in front. It saves its table as
# `project/iid_arrivals/rerun/figure_1.csv`. You can also set the same values in the
# [rerun notebook](rerun.ipynb), and run that.
#
# Add a crowd of 40. What is the highest mean workload of each crowd? Find the two fluid peaks with a pencil,
# and compare.
#
# <details>
# <summary>Hint</summary>
#
# A setting takes a list with commas and no spaces. `pd.read_csv` reads the table, and `groupby("customers")`
# splits it. The fluid workload peaks when work arrives just as fast as it is done.
#
# </details>

# %% tags=["answer"]
peaks = [..., ...]  # with 10 and with 40 customers
fluid_peaks = [..., ...]
check(7, peaks, fluid_peaks)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# End the command with `-p customers 10,40`. The mean workloads peak at 2.55 and 24.7. The fluid workload
# peaks at $t = 5 \ln(m / 5)$, where it is $m - 5 - t$. That gives 1.53 and 24.6. The work that has come is
# right on average, so all that the fluid model misses is the idle time. With the small crowd the server is
# often idle by chance, and the work that comes later piles up. With the large crowd it is hardly ever idle
# before the peak.
#
# ```python
# peaks = [2.55, 24.7]
# fluid_peaks = [crowd - 5 - 5 * np.log(crowd / 5) for crowd in (10, 40)]
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# A fixed crowd varies less than a Poisson stream, and its wait peaks after its arrivals do. Transforms turn
# the equations for the workload into a recursion, and a root of the denominator supplies the missing unknown.
#
# The [study](study.ipynb) sizes a server for your own day, and the [paper notebook](paper.ipynb) has the
# theorems. This is the last lesson. The [cross-checks](../cross_checks.ipynb) show where the models of the
# course describe the same queue.
