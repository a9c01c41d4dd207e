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
# # Lesson 4: Should the rush come early or late?
#
# Forty passengers check in for one flight, at one desk. A check-in takes a minute on average, and a passenger
# arrives every minute on average. By lesson 1 such a queue is unstable, and grows without end. But this one
# ends after forty people. How long do they wait? And would they wait less if most came early, or late?
#
# **Goals.** After this lesson you can
#
# - follow a queue from arrival to arrival by hand;
# - explain why a late rush waits less than an early one, but ends later;
# - derive the fluid formulas, and say when they mislead.
#
# **Prerequisites.** Races of exponential times and Little's law from [lesson
# 1](../steady_state/lesson.ipynb), the Erlang law from [lesson 2](../steady_state/phase_type_lesson.ipynb),
# and Lindley's recursion from [lesson 3](../appointments/lesson.ipynb).
#
# **The model.** There are $M$ passengers. The first comes at time 0, and the gaps between them are
# independent, each with a law of its own. Times are in minutes, and exponential unless we say otherwise.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from IPython.display import display
from lesson_checks import check

from qlib import workbook
from qlib.distributions import Exponential
from qlib.finite_arrivals import FiniteQueue, pattern, simulate, solve, staff

workbook.setup()

# %% [markdown]
# ## A backlog is inherited
#
# A passenger waits for the work left by those before, and never for those who come later. So an early rush
# leaves a backlog that everybody after it inherits, while a late rush has nobody after it.
#
# Here are three mornings with the same average gap $1 / \lambda$, which for now is a minute. They differ in
# the mean gap before passenger $m$, for $m = 2, \dots, M$. The function `pattern` lists these means.
#
# | Pattern | Mean gap before passenger $m$ | The rush is |
# |---|---|---|
# | constant | $1 / \lambda$ | absent |
# | decreasing | $2 (M - m + 1) / (\lambda M)$ | late |
# | increasing | $2 (m - 1) / (\lambda M)$ | early |

# %%
PATTERNS = ["constant", "decreasing", "increasing"]


def check_in(name, passengers=40, rate=1.0):
    gaps = [Exponential(mean) for mean in pattern(name, passengers - 1, 1 / rate)]
    return FiniteQueue(gaps, service=Exponential(1))


_, ax = plt.subplots()
for name, marker in zip(PATTERNS, "ov^", strict=True):
    result = solve(check_in(name))
    label = f"{name} gaps: mean wait {result.mean_wait:.1f}, done at {result.makespan:.1f}"
    ax.plot(range(1, 41), result.waiting, marker=marker, markersize=3, label=label)
ax.set(xlabel="passenger, in order of arrival", ylabel="mean wait (minutes)", ylim=(0, 15))
ax.legend(loc="upper left")
plt.show()

# %% [markdown]
# The early rush has the longest mean wait, yet the desk closes soonest, since it is rarely idle. The mean
# time of the last departure is called the *makespan*. The late rush waits less than the early one, but it
# wastes the desk's first minutes, and ends last.
#
# ## Three passengers, by hand
#
# Let $p_{m,i}$ be the chance that passenger $m$ finds $i$ others. With the arrival rate $\lambda$ and the
# service rate $\mu$, the next event at a busy desk is an arrival with the chance $\lambda / (\lambda + \mu)$,
# however long the service has run. Take $\lambda = \mu = 1$, so that each such race is a coin toss.
#
# Passenger 2 finds passenger 1 still there, or not: $p_{2,0} = p_{2,1} = 1/2$.
#
# - If passenger 2 found nobody, one is present. Passenger 3 finds 1 or 0, each with the chance $1/2$.
# - Otherwise two are present. Passenger 3 finds 2 with the chance $1/2$, and 1 or 0 with $1/4$ each.
#
# So $p_{3,0} = p_{3,1} = 3/8$ and $p_{3,2} = 1/4$. Each person found means a minute of waiting on average,
# even the one in service. Passenger 3 therefore waits $3/8 + 2/4 = 7/8$ of a minute.

# %%
three = solve(check_in("constant", passengers=3))
print("passenger 3 finds 0, 1 or 2 with the chances", three.found(3))
print("the three mean waits are", three.waiting)

# %% [markdown]
# ## Any number of passengers
#
# That step is the method of Wang, Jouini and Benjaafar. It looks at the queue only when somebody arrives: add
# the newcomer, and then let people leave until the next arrival.
#
# To compute it, go down from the longest line. The probability that reaches a length either stays there,
# because the arrival wins the race, or moves one down. With a mean gap $g$ and $\mu = 1$, the arrival wins
# with the chance $(1 / g) / (1 / g + 1) = 1 / (1 + g)$.

# %%
found, total = np.ones(1), 0.0
for gap in pattern("increasing", 39):
    found, stays = np.append(0.0, found), 1 / (1 + gap)  # the newcomer joins
    for present in range(len(found) - 1, 0, -1):
        found[present - 1] += (1 - stays) * found[present]
        found[present] *= stays
    total += found @ np.arange(len(found))

early, played = solve(check_in("increasing")), simulate(check_in("increasing"), seed=1)
print(f"mean wait by this loop {total / 40:.4f}; by qlib {early.mean_wait:.4f}")
print(f"simulated {played.mean_wait:.2f} ± {played.half_width['mean_wait']:.2f}")

# %% [markdown]
# The function `found_probabilities` in `qlib.finite_arrivals.published` gives all $p_{m,i}$, for any laws of
# the gaps.
#
# A simulation has a sampling error. The number after ± is the *half-width* of a 95% confidence interval: 19
# times in 20, the truth lies within that distance of the estimate.
#
# A passenger who finds $i$ others waits for $i$ exponential phases, which is an Erlang law. So the same
# probabilities give the whole law of the wait. In `qlib`, `wait_cdf(t)` is the share who wait at most $t$.

# %%
print(f"{early.wait_cdf(10):.0%} wait at most 10 minutes")
print(f"one in 20 waits over {early.wait_quantile(0.95):.1f} minutes")

# %% [markdown]
# With that law, `staff` finds the fewest desks for a service level, as in lesson 1.

# %%
desks = staff(check_in("decreasing"), wait=2, service_level=0.8).servers
print(f"in the late rush, {desks} desks see 80% within 2 minutes")

# %% [markdown]
# ## A formula, if we forget chance
#
# The recursion gives numbers, but no formula. For that, replace every duration by its mean. This is called
# the *fluid* model, as work then flows as evenly as water. Passenger $m$ arrives at the time $A_m$, the sum
# of the mean gaps so far. A service takes 1, so by Lindley's argument the passenger leaves at
#
# $$D_m = \max(D_{m-1}, A_m) + 1.$$
#
# Draw the arrivals so far, and the departures so far. The height between the two curves is the number
# present, and the width between them is a passenger's stay. As in Little's law, the area between them is the
# sum of all stays. Here passengers come twice as fast as the desk can serve them, so $\lambda = 2$.

# %%
_, panels = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True)
numbers = np.arange(1, 41)
for ax, name in zip(panels, PATTERNS, strict=True):
    fluid = solve(check_in(name, rate=2), "fluid")
    arrivals, departures = fluid.arrival_times, fluid.arrival_times + fluid.waiting + 1
    ax.barh(numbers - 0.5, departures - arrivals, height=1, left=arrivals, color="0.85")
    ax.step([0, *arrivals], [0, *numbers], where="post", label="arrived")
    ax.step([0, *departures], [0, *numbers], where="post", linewidth=0.9, label="left")
    ax.set(xlabel="minutes", title=f"{name}: area {np.sum(departures - arrivals):.0f}")
panels[0].set_ylabel("passengers so far")
panels[0].legend(loc="lower right")
plt.show()

# %% [markdown]
# The desk is never idle, so the departures are the same on all three mornings. Passenger $m$ starts service
# at $m - 1$, and the mean wait is
#
# $$\overline{W} = \frac{1}{M} \sum_{m=1}^{M} (m - 1 - A_m).$$
#
# sympy adds up the gaps of each pattern to get $A_m$, and then takes this sum.

# %%
M, m, j, lam = sp.symbols("M m j lambda", positive=True)
mean_gaps = {
    "constant": 1 / lam,
    "decreasing": 2 * (M - j + 1) / (lam * M),
    "increasing": 2 * (j - 1) / (lam * M),
}

for name, gap in mean_gaps.items():
    arrival = sp.summation(gap, (j, 2, m))
    wait = sp.summation(sp.expand(m - 1 - arrival), (m, 1, M)) / M
    assert np.isclose(float(wait.subs({M: 40, lam: 2})), solve(check_in(name, rate=2), "fluid").mean_wait)
    display(sp.Eq(sp.Symbol(rf"\overline{{W}}_\text{{{name}}}"), sp.collect(sp.expand(wait), M)))

# %% [markdown]
# For large $M$ only the first term of each counts. Its $1/2$ is what a single batch would cost, as on average
# half of the others are ahead of you. From that we subtract the mean arrival time, since whoever comes later
# has less left to wait. A late rush subtracts the most.
#
# These formulas hold only while the desk is never idle. That takes $\lambda \ge 1$ for constant and
# increasing gaps, and about $\lambda \ge 2$ for decreasing ones. And they ignore the queue that chance makes:
# for the forty passengers of our puzzle, with constant gaps and $\lambda = 1$, they predict no wait at all.
#
# ## Explore
#
# Solid lines are exact, and dashed ones fluid. Raise the arrival rate: when does the late rush start to beat
# constant gaps? Lower it: what does the fluid model miss? Does it improve with more passengers?


# %%
def mornings(rate, passengers):
    _, ax = plt.subplots(figsize=(8.5, 4))
    numbers = range(1, passengers + 1)
    for index, (name, marker) in enumerate(zip(PATTERNS, "ov^", strict=True)):
        for method, line in (("exact", "-"), ("fluid", "--")):
            result = solve(check_in(name, passengers, rate), method)
            style = {"color": f"C{index}", "marker": marker, "markersize": 4, "markevery": 0.1}
            ax.plot(numbers, result.waiting, line, label=f"{name}, {method}: {result.mean_wait:.1f}", **style)
    ax.set(xlabel="passenger, in order of arrival", ylabel="mean wait (minutes)")
    ax.legend(title="mean over passengers", loc="center left", bbox_to_anchor=(1, 0.5))


workbook.explore(mornings, rate=(1.0, 0.2, 4.0, 0.1), passengers=(40, 5, 400, 5))

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: A bus (pencil)
#
# All forty passengers arrive at once. What are the mean wait and the makespan?
#
# <details>
# <summary>Hint</summary>
#
# How many services does passenger $m$ wait for?
#
# </details>

# %% tags=["answer"]
mean_wait = ...  # minutes
makespan = ...  # minutes
check(1, mean_wait, makespan)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Passenger $m$ waits for $m - 1$ services, and the mean of 0 to 39 is 19.5 minutes. The desk is never idle,
# and is done after 40 minutes on average. Chance plays no part in either mean, so the fluid model is exact
# here.
#
# ```python
# mean_wait = np.mean(range(40))
# makespan = 40
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: The fourth passenger (pencil)
#
# Continue the calculation by hand, with $\lambda = \mu = 1$. Find the chances that passenger 4 finds 0, 1, 2
# or 3 others, and that passenger's mean wait.
#
# <details>
# <summary>Hint</summary>
#
# Just after passenger 3 has joined, 1, 2 or 3 are present. Toss the coin for each case.
#
# </details>

# %% tags=["answer"]
finds = [..., ..., ..., ...]
wait = ...  # minutes
check(2, finds, wait)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# After passenger 3 has joined, 1, 2 or 3 are present with the chances 3/8, 3/8 and 1/4. Half of the 1/4 stays
# at 3. The other 1/8 moves down and joins the 3/8 at 2, and half of that stays, and so on. This gives 5/16,
# 5/16, 1/4 and 1/8 for 0 to 3. The mean number found, and so the mean wait, is 19/16 = 1.19.
#
# ```python
# finds = np.array([5, 5, 4, 2]) / 16
# wait = finds @ np.arange(4)
#
# assert np.allclose(finds, solve(check_in("constant", passengers=4)).found(4))
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: A rush in the fluid model (pencil)
#
# A hundred passengers come exactly 20 seconds apart, and each takes exactly a minute. How long does the last
# one wait? And what is the mean wait?
#
# <details>
# <summary>Hint</summary>
#
# Passenger $m$ arrives at $(m - 1) / 3$. When does that passenger's service start?
#
# </details>

# %% tags=["answer"]
last = ...  # minutes
mean_wait = ...  # minutes
check(3, last, mean_wait)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Passenger $m$ starts at $m - 1$ and so waits $(2/3)(m - 1)$, which is 66 minutes for the last. The waits
# rise in a straight line from 0, so their mean is half of that: 33 minutes. This is the formula for constant
# gaps, with $M = 100$ and $\lambda = 3$.
#
# ```python
# last = 99 * (1 - 1 / 3)
# mean_wait = last / 2
#
# assert np.isclose(mean_wait, solve(check_in("constant", 100, rate=3), "fluid").mean_wait)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: Desks (code)
#
# In the early rush of `check_in("increasing")`, 90% of the passengers should wait at most 2 minutes. How many
# desks does that take? What share would wait at most 2 minutes with one desk fewer?
#
# <details>
# <summary>Hint</summary>
#
# Use `staff`. `queue.with_servers(servers)` is the same morning with other desks.
#
# </details>

# %% tags=["answer"]
desks = ...
with_one_fewer = ...
check(4, desks, with_one_fewer)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# It takes 3 desks; with two, the share is 0.831. On average there is work for only one desk, but the first
# ten passengers come within about two minutes. The rush sets the capacity, and the average does not.
#
# ```python
# morning = check_in("increasing")
# desks = staff(morning, wait=2, service_level=0.9).servers
# with_one_fewer = solve(morning.with_servers(desks - 1)).wait_cdf(2)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: When does the fluid model fail? (code)
#
# Take constant gaps. By what factor does the exact mean wait grow when the passengers go from 100 to 400, at
# the rate 2? And at the rate 1, where the fluid wait is 0? What power of $M$ does each factor suggest?
#
# <details>
# <summary>Hint</summary>
#
# Use `solve(check_in("constant", passengers, rate)).mean_wait`.
#
# </details>

# %% tags=["answer"]
overloaded = ...  # the factor at rate 2
balanced = ...  # the factor at rate 1
check(5, overloaded, balanced)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# In overload the factor is 3.97, near 4: the wait grows like $M$, as the fluid formula says. At the rate 1
# the factor is 2.15, near 2: the wait grows like $\sqrt{M}$. There the queue is made by chance alone, and a
# sum of $M$ random times strays by about $\sqrt{M}$. So the fluid model is good when overload outweighs
# chance.
#
# ```python
# def growth(rate):
#     few, many = (solve(check_in("constant", size, rate)).mean_wait for size in (100, 400))
#     return many / few
#
#
# overloaded, balanced = growth(2), growth(1)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: Design the morning (project)
#
# The airline can steer when passengers come, by the reminders that it sends. Choose the 39 mean gaps, which
# must add up to 39 minutes as before. Gaps and services stay exponential. Find a pattern with a mean wait
# under 3.3 minutes, which beats all three patterns above.
#
# <details>
# <summary>Hint</summary>
#
# Think of the dome of lesson 3. Where does a long gap do the least good? Try a family of patterns with one or
# two numbers to tune, and scale each to the sum 39.
#
# </details>

# %% tags=["answer"]
mean_gaps = ...  # a list of 39 numbers
check(6, mean_gaps)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# A long gap is wasted at the start, when there is no backlog to work off, and at the end, when few are left
# to gain from it. So the gaps should form a dome, as appointments do, and the end matters more. The code
# tries domes with a short rise and a longer fall, and keeps the best.
#
# ```python
# def dome(rise, fall):
#     position = np.arange(1, 40)
#     shape = (1 - np.exp(-position / rise)) * (1 - np.exp((position - 40) / fall))
#     return 39 * shape / shape.sum()
#
#
# def wait_with(means):
#     return solve(FiniteQueue([Exponential(mean) for mean in means], Exponential(1))).mean_wait
#
#
# mean_gaps = min((dome(rise, fall) for rise in (0.5, 1, 2) for fall in (2, 4, 6, 8)), key=wait_with)
# print(f"mean wait {wait_with(mean_gaps):.2f} minutes")
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: Rerun the paper for three desks (project)
#
# The paper compares five patterns of gaps: constant (C), decreasing (D), increasing (I), first decreasing and
# then increasing (DI), and the reverse of that (ID). Does the best one depend on how busy the desks are? This
# command makes the paper's Figure 1 for forty passengers at three desks. The *load* is the arrival rate per
# desk.
#
# ```bash
# qlib run finite_arrivals/rerun --out project -p items figure_1 -p customers 40 -p servers 3 -p loads 0.5,3
# ```
#
# Run it in a terminal, or in a new cell with `!` in front. It saves its table as
# `project/finite_arrivals/rerun/figure_1.csv`. You can also set the same values in the
# [rerun notebook](rerun.ipynb), and run that.
#
# Add a load of 1. Which pattern has the least mean wait at each of the loads 0.5, 1 and 3? And what is that
# least wait at a load of 1?
#
# <details>
# <summary>Hint</summary>
#
# A setting takes a list with commas and no spaces. The table has a row for each load and pattern.
#
# </details>

# %% tags=["answer"]
best = [..., ..., ...]  # each is "C", "D", "I", "DI" or "ID"
least_wait = ...  # minutes
check(7, best, least_wait)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# End the command with `-p loads 0.5,1,3`. At a light load constant gaps are best, since the only queues come
# from clumps. In overload a late rush is best, as in the fluid model. In between, ID wins with a mean wait of
# 0.811 minutes. Its gaps first rise and then fall, so it is a dome like that of exercise 6.
#
# ```python
# best = ["C", "ID", "D"]
# least_wait = 0.811
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# A queue that ends needs no steady state: follow it from one arrival to the next. The order of the gaps
# matters, since a backlog is inherited. The fluid model is right in overload, and blind to the queue that
# chance makes.
#
# The [study](study.ipynb) sizes your own rush, and the [paper notebook](paper.ipynb) has the method in full.
# [Lesson 5](../time_varying/lesson.ipynb) follows a queue by the clock, through a whole day.
