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
# # Lesson 1: Why do queues form?
#
# A barista needs 3 minutes per customer on average, and 16 customers come in an hour. So she is idle a fifth
# of the time, and yet her customers wait 12 minutes on average. When business grows to 19 an hour, they wait
# almost an hour. Why is there a queue at all, and why does it grow so suddenly?
#
# **Goals.** After this lesson you can
#
# - describe random arrivals by the Poisson process, and turn a queue's length into a wait by Little's law;
# - solve a birth-death queue by hand, and name it in Kendall's notation;
# - choose between Erlang's formulas B, C and A, and use them to find a number of servers;
# - say what variability costs, by the formulas of Pollaczek-Khinchine and Kingman, and what pooling gains;
# - weigh the cost of servers against the cost of waiting.
#
# **Prerequisites.** Means, variances and conditional probability; the geometric series; a little Python. We
# write $\mathbb{E}X$ for the mean of $X$, and call its probability distribution its *law*. Run each cell with
# Shift+Enter.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from diagrams import birth_death_diagram
from lesson_checks import check

from qlib import workbook
from qlib.distributions import Deterministic, Exponential, Gamma
from qlib.steady_state import SteadyQueue, capacity, published, solve, staff, symbolic

workbook.setup()

# %% [markdown]
# ## Customers come at random
#
# Many people each decide for themselves, and rarely, to fetch a coffee. So in any short time $h$ somebody
# arrives with a chance of about $\lambda h$, whatever happened before. Such arrivals are a *Poisson process*,
# and $\lambda$ is their *rate*: here 16 an hour.
#
# Cut a time $t$ into $n$ short pieces, each with the chance $\lambda t / n$ of an arrival. The number of
# arrivals is binomial, and as $n$ grows its law tends to the Poisson law, whose mean and variance are both
# $\lambda t$:
#
# $$P(k \text{ arrivals in a time } t) = e^{-\lambda t} \frac{(\lambda t)^k}{k!}.$$
#
# The *gap* until the next arrival exceeds $t$ if nobody comes, which has the chance $e^{-\lambda t}$. That is
# the *exponential law* with rate $\lambda$, and its mean is $1 / \lambda$. Short gaps are the most likely, so
# random arrivals come in clumps.

# %%
rng = np.random.default_rng(8)
arrivals = np.cumsum(Exponential(mean=60 / 16).sample(40, rng))  # in minutes

_, ax = plt.subplots(figsize=(7, 1.7))
ax.eventplot([arrivals, 60 / 16 * np.arange(1, 41)], linelengths=0.6)
ax.set(xlabel="minutes", xlim=(0, 120), yticks=[0, 1], yticklabels=["Poisson", "evenly spaced"])
ax.grid(False)
plt.show()

# %% [markdown]
# Three facts follow from "whatever happened before". We shall use them in every lesson.
#
# 1. **No memory.** However long an exponential time has lasted, what is left of it has the same law as a new
#    one: $e^{-\lambda (s + t)} / e^{-\lambda s} = e^{-\lambda t}$.
# 2. **Races.** Let two independent exponential times have the rates $\lambda$ and $\mu$. In a short time $h$
#    one of them ends with the chance $(\lambda + \mu) h$. So the winner's time is exponential with the rate
#    $\lambda + \mu$, and the first wins with the chance $\lambda / (\lambda + \mu)$.
# 3. **Poisson arrivals see time averages.** An arrival is as likely at one moment as at any other, whatever
#    the queue is like. If the barista is busy 80% of the time, then 80% of the customers find her busy.
#
# ## Little's law
#
# Whoever does the work is a *server*. A customer's *service time* $S$ is the time with the server, and the
# *wait* $W$ is the time before that. Let us play one morning with exponential service times, and draw the
# number of customers *present*, which counts both those who wait and the one in service.

# %%
departures, free_at = [], 0.0
for arrival, service in zip(arrivals, Exponential(mean=3).sample(40, rng), strict=True):
    free_at = max(free_at, arrival) + service
    departures.append(free_at)

moments = np.sort([0, *arrivals, *departures])
present = [np.sum((arrivals <= moment) & (moment < departures)) for moment in moments[:-1]]
_, ax = plt.subplots(figsize=(7, 2.6))
ax.stairs(present, moments, fill=True)
ax.set(xlabel="minutes", ylabel="customers present")
plt.show()

print(f"the area under the curve:      {np.diff(moments) @ present:.1f} customer-minutes")
print(f"all customers' stays together: {np.sum(departures - arrivals):.1f} minutes")

# %% [markdown]
# The two numbers are equal, since each customer adds 1 to the curve for as long as they stay. Over a long
# time $t$, the area is $t$ times the mean number present. The stays add up to $\lambda t$ customers times the
# mean stay. Divide both by $t$, and you have **Little's law**:
#
# $$\text{mean number inside} = \text{rate of entering} \times \text{mean time inside}.$$
#
# It needs no assumption about laws, and "inside" may be any part of the system.
#
# - For the waiting line, the mean number waiting is $\lambda \, \mathbb{E}W$.
# - For the servers, the mean number busy is $a = \lambda \, \mathbb{E}S$, provided that everybody is served.
#   We call $a$ the *offered load*. With $c$ servers, each is busy for a share $\rho = a / c$ of the time, its
#   *utilisation*.
#
# If $\rho \ge 1$ and nobody leaves unserved, the line grows without end, and the queue is *unstable*.
# Otherwise it forgets how it began, and its probabilities stop changing. That is the *steady state*, and this
# lesson is about it.
#
# ## Kendall's notation
#
# A queue is named by its arrivals, its service times and its number of servers, as in M/M/1. The letter M
# stands for memoryless (Poisson arrivals, or exponential times), D for deterministic (fixed), and G for a
# general law. A fourth entry limits the number present. A letter after a plus sign gives the law of
# *patience*, the time after which a waiting customer gives up. Customers are served in order of arrival
# unless we say otherwise.
#
# | Name | Queue |
# |---|---|
# | M/M/1 | Our café, with exponential service times |
# | M/G/1 | The same, with any law of service |
# | G/G/1 | The same, with any law of the gaps too. The gaps are independent |
# | M/M/c/c | There are $c$ servers, and no place to wait |
# | M/M/c+M | There are $c$ servers, and patience is exponential |
#
# ## Birth and death
#
# In the M/M/1 queue nothing has a memory, so the number present, $n$, is all that we need to know. We call it
# the *state*. It rises by one at the rate $\lambda_n$ (a birth), and falls by one at the rate $\mu_n$ (a
# death). In the café $\lambda_n = \lambda$, and $\mu_n = \mu = 1 / \mathbb{E}S$.

# %%
birth_death_diagram(births=[r"$\lambda$"] * 4, deaths=[r"$\mu$"] * 4)
plt.show()

# %% [markdown]
# Let $p_n$ be the share of the time spent in state $n$. Every step up from $n$ to $n + 1$ must be undone by a
# step down before it can happen again. So in the long run both are equally frequent:
#
# $$p_n \lambda_n = p_{n+1} \mu_{n+1}.$$
#
# These *balance equations* give each $p_n$ from the one before, and $p_0$ follows because they sum to 1. In
# the café $p_{n+1} = \rho \, p_n$, so $p_n = (1 - \rho) \rho^n$, and the mean number present is
# $\rho / (1 - \rho)$. An arrival finds that many on average, by fact 3. Each of them needs a mean time
# $\mathbb{E}S$, even the one in service, by fact 1. So
#
# $$\mathbb{E}W = \frac{\rho}{1 - \rho} \, \mathbb{E}S.$$
#
# In `qlib`, a `SteadyQueue` describes a queue and `solve` computes its measures. Rates and times must share
# one unit, which here is the minute.

# %%
for per_hour in (16, 19):
    rho = per_hour / 60 * 3
    cafe = solve(SteadyQueue(arrival_rate=per_hour / 60, service=Exponential(mean=3)))
    by_hand = rho / (1 - rho) * 3
    print(f"utilisation {rho:.2f}: a wait of {by_hand:.1f} minutes by hand, and {cafe.mean_wait:.1f} by qlib")

# %% [markdown]
# That answers the puzzle. A clump of customers leaves a backlog, and only the spare capacity $1 - \rho$ works
# it off. From 16 to 19 customers an hour, that spare capacity shrinks from 20% to 5%.
#
# ## Several servers: Erlang B, C and A
#
# With $c$ servers and $n \le c$ present, $n$ services race each other, so $\mu_n = n \mu$. The balance
# equations then make $p_n$ proportional to $a^n / n!$. Three classical models differ in what a customer does
# who finds all servers busy.
#
# **Erlang B: the customer is turned away**, or *blocked* (M/M/c/c). The states end at $c$, and the share
# blocked is $p_c$:
#
# $$B = \frac{a^c / c!}{1 + a + a^2 / 2! + \dots + a^c / c!}.$$
#
# The algebra package sympy can solve the balance equations for us. Here they are for two servers, with time
# counted in mean services, so that $\mu = 1$ and $\lambda = a$.

# %%
a = symbolic.a
sp.Eq(sp.Symbol("B"), symbolic.balance(births=[a, a], deaths=[1, 2])[-1])

# %% [markdown]
# **Erlang C: the customer waits** (M/M/c). Beyond state $c$ the death rate stays at $c \mu$, so each further
# state is $\rho$ times as likely as the last. The states from $c$ on then weigh
# $1 + \rho + \rho^2 + \dots = 1 / (1 - \rho)$ times as much as state $c$ alone. The chance of having to wait,
# the *delay probability*, is
#
# $$C = \frac{B / (1 - \rho)}{1 - B + B / (1 - \rho)}.$$
#
# While all servers are busy, the line moves like that of one server of rate $c \mu$. Those who wait turn out
# to do so for an exponential time, whose rate is the spare capacity $c \mu - \lambda$. The share who start
# service within a time $t$ is called the *service level*:
#
# $$P(W \le t) = 1 - C e^{-(c \mu - \lambda) t}, \qquad \mathbb{E}W = \frac{C}{c \mu - \lambda}.$$
#
# **Erlang A: the customer waits, but may give up**, or *abandon* (M/M/c+M). If patience is exponential with
# rate $\theta$, each waiting customer adds $\theta$ to the death rate. A long line therefore shrinks fast,
# and this queue is never unstable.

# %%
deaths = [r"$\mu$", r"$2\mu$", r"$2\mu + \theta$", r"$2\mu + 2\theta$"]
birth_death_diagram(births=[r"$\lambda$"] * 4, deaths=deaths, title="Erlang A with two servers")
plt.show()

# %% [markdown]
# With $j$ customers waiting, the death rate is $c \mu + j \theta$. So by the balance equations, the states
# from $c$ on weigh $A$ times as much as state $c$ alone, where
#
# $$A = 1 + \frac{\lambda}{c \mu + \theta} + \frac{\lambda^2}{(c \mu + \theta)(c \mu + 2 \theta)} + \dots$$
#
# This sum takes the place of Erlang C's $1 / (1 - \rho)$, which it becomes at $\theta = 0$. For the share
# that gives up, look at the time in which all servers are busy. Arrivals then come at the rate $\lambda$.
# Somebody is waiting for a share $1 - 1 / A$ of that time, and then the line passes customers to the servers
# at the rate $c \mu$. All the others who join the line give up. That gives the **Erlang A formulas**:
#
# $$P(\text{delay}) = \frac{A B}{1 - B + A B}, \qquad
# P(\text{abandon}) = P(\text{delay}) \left(1 - \frac{1 - 1 / A}{\rho}\right).$$
#
# A call centre gets 200 calls an hour, which take 3 minutes on average. That is an offered load of 10. It has
# 12 agents, and its callers have a mean patience of 5 minutes. The module `published` has each formula of
# this lesson as a function; `erlang_a` counts the patience in mean services.

# %%
lam, mu, theta, c = 200 / 60, 1 / 3, 1 / 5, 12
A = 1 + np.cumprod(lam / (c * mu + theta * np.arange(1, 100))).sum()
B = published.erlang_b(servers=c, load=lam / mu)
delayed = A * B / (1 - B + A * B)
print(f"by hand: {delayed:.4f} are delayed, and {delayed * (1 - (1 - 1 / A) * c * mu / lam):.4f} give up")

shares = published.erlang_a(servers=12, load=10, patience=5 / 3)
print(
    f"by qlib: {shares.delay_probability:.4f} are delayed, and {shares.abandonment_probability:.4f} give up"
)

# %% [markdown]
# `solve` gives further measures. Here is that call centre under each of the three models.

# %%
centres = {
    "Erlang B": SteadyQueue(200 / 60, Exponential(3), servers=12, max_queue=0),
    "Erlang C": SteadyQueue(200 / 60, Exponential(3), servers=12),
    "Erlang A": SteadyQueue(200 / 60, Exponential(3), servers=12, patience=Exponential(5)),
}
rows = {}
for name, centre in centres.items():
    result = solve(centre)
    rows[name] = {
        "find all agents busy": result.delay_probability,
        "are lost": result.blocking_probability + result.abandonment_probability,
        "are answered within 20 s": result.service_level(20 / 60),
        "mean wait if answered (s)": 60 * result.mean_wait,
    }
pd.DataFrame(rows).round(3)

# %% [markdown]
# Under Erlang A only 4% of the callers give up, but the mean wait falls to less than a third of Erlang C's.
# They leave just when the line is long, which is when it helps the others most.
#
# `staff` asks the reverse question: what are the fewest servers that answer 80% within 20 seconds?

# %%
for name in ("Erlang C", "Erlang A"):
    print(f"{name}: {staff(centres[name], wait=20 / 60, service_level=0.8).servers} agents")

# %% [markdown]
# ## The price of variability
#
# Service times are seldom exponential. We measure how much they vary by the *squared coefficient of
# variation*,
#
# $$\text{SCV} = \frac{\text{variance}}{\text{mean}^2},$$
#
# which is 0 for a fixed time and 1 for an exponential one. Note that
# $\mathbb{E}S^2 = (1 + \text{SCV}) (\mathbb{E}S)^2$.
#
# In the M/G/1 queue an arrival first waits for the rest of the service in progress. During a service of
# length $S$ that rest falls from $S$ to 0, which draws a triangle of area $S^2 / 2$. There are $\lambda$ such
# triangles per unit of time, so the rest is $\lambda \, \mathbb{E}S^2 / 2$ on average, counting 0 when the
# server is idle.
#
# Then the arrival waits for those in line. By Little's law there are $\lambda \, \mathbb{E}W$ of them, and
# each takes $\mathbb{E}S$. So $\mathbb{E}W = \lambda \, \mathbb{E}S^2 / 2 + \rho \, \mathbb{E}W$. Solving
# gives the **Pollaczek-Khinchine formula**:
#
# $$\mathbb{E}W = \frac{1 + \text{SCV}}{2} \cdot \frac{\rho}{1 - \rho} \cdot \mathbb{E}S.$$
#
# The wait is variability times congestion times the length of a service. In the plot, `Gamma` is a family of
# laws with any mean and SCV.

# %%
laws = {"SCV 4": Gamma(3, scv=4), "exponential, SCV 1": Exponential(3), "fixed, SCV 0": Deterministic(3)}
utilisations = np.linspace(0, 0.96, 49)

_, ax = plt.subplots()
for (name, law), marker in zip(laws.items(), "^os", strict=True):
    waits = published.pollaczek_khinchine(arrival_rate=utilisations / 3, service=law)
    ax.plot(utilisations, waits, marker=marker, markevery=5, label=name)
ax.set(xlabel=r"utilisation $\rho$", ylabel="mean wait (minutes)", ylim=(0, 40))
ax.legend(title="services of 3 minutes")
plt.show()

# %% [markdown]
# A machine that takes exactly 3 minutes would halve the café's waits. The other half comes from the clumps in
# the arrivals.
#
# ### Kingman's formula
#
# Arrivals need not be Poisson either. Bookings make the gaps steadier, and groups make them more erratic. The
# G/G/1 queue has no simple exact formula, but a busy server does not care whether a backlog came from long
# services or from short gaps. So replace the 1 in the last formula, which is the SCV of Poisson gaps, by the
# SCV of the real gaps. That is **Kingman's formula**:
#
# $$\mathbb{E}W \approx \frac{\text{SCV}_\text{gaps} + \text{SCV}_\text{service}}{2} \cdot
# \frac{\rho}{1 - \rho} \cdot \mathbb{E}S.$$
#
# With several servers, the same first factor multiplies Erlang C's mean wait. In `qlib`, `gaps` gives the
# shape of the law between arrivals, and the arrival rate sets its mean. The table holds the formula against
# the exact mean wait in minutes, for the café with its exponential services.

# %%
gap_laws = {"fixed, SCV 0": Deterministic(1), "Poisson, SCV 1": Exponential(1), "SCV 4": Gamma(1, scv=4)}
rows = {}
for name, law in gap_laws.items():
    for rho in (0.5, 0.8, 0.95):
        cafe = SteadyQueue(rho / 3, Exponential(3), gaps=law)
        exact, kingman = solve(cafe).mean_wait, solve(cafe, "kingman").mean_wait
        rows[name, rho] = {"exact": exact, "Kingman": kingman, "Kingman / exact": kingman / exact}
pd.DataFrame(rows).T.rename_axis(["gaps", "utilisation"]).round(2)

# %% [markdown]
# For Poisson arrivals the formula is exact. Otherwise its relative error vanishes as $\rho$ nears 1, which is
# called *heavy traffic*. At a utilisation of 0.95 it is within 4% here, but at 0.5 it can be twice the truth.
#
# ## The gain from pooling
#
# Two cafés side by side waste capacity whenever one barista is idle while the other has a line. *Pooling*
# them into one line with two servers ends that waste. Below, every server is busy 80% of the time. The last
# column shows how busy they could be if a mean wait of one minute were acceptable; `capacity` finds the
# highest arrival rate that meets a target.

# %%
rows = {}
for servers in (1, 2, 4, 16, 64, 256):
    pool = SteadyQueue(servers * 16 / 60, Exponential(3), servers)
    rows[servers] = {
        "delay probability": solve(pool).delay_probability,
        "mean wait (minutes)": solve(pool).mean_wait,
        "utilisation at a mean wait of 1 minute": capacity(pool, mean_wait=1) * 3 / servers,
    }
pd.DataFrame(rows).T.rename_axis("servers").round(3)

# %% [markdown]
# A large system can be both busy and quick. With ample servers, the number busy would be Poisson with mean
# $a$, and so with standard deviation $\sqrt{a}$. A cushion of one or two times $\sqrt{a}$ servers therefore
# covers most clumps, and that is an ever smaller share of $a$. This is the *square-root staffing rule*.
#
# ## Explore
#
# The plot shows the law of the number present, for patient callers and for callers who give up. Move the
# utilisation towards 1: which of the two runs away? Then add servers: what happens to the share of the time
# in the shaded part, where all are busy?


# %%
def numbers_present(servers, utilisation, patience):
    _, ax = plt.subplots()
    for name, law, marker in (("Erlang C", None, "o"), ("Erlang A", Exponential(patience), "s")):
        result = solve(SteadyQueue(utilisation * servers / 3, Exponential(3), servers, law))
        label = f"{name}: {result.delay_probability:.0%} are delayed"
        ax.plot(result.probabilities[: 2 * servers + 21], marker=marker, markersize=3, label=label)
    ax.axvspan(servers - 0.5, 2 * servers + 20, color="0.92", zorder=0)
    ax.set(xlabel="customers present, $n$", ylabel="share of the time, $p_n$", ylim=(0, None))
    ax.legend(loc="upper right")


workbook.explore(
    numbers_present, servers=(12, 1, 100, 1), utilisation=(0.84, 0.3, 0.98, 0.02), patience=(5, 1, 30, 1)
)

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: Beds (pencil)
#
# A ward admits 6 patients a day, and on average 27 of its beds are taken. Of those patients, 3 on average are
# ready to go home and only wait for transport. How many days does a patient stay, and how many hours of that
# are spent waiting for transport?
#
# <details>
# <summary>Hint</summary>
#
# Use Little's law twice, with a different "inside" each time. Patients pass through both at the same rate.
#
# </details>

# %% tags=["answer"]
stay = ...  # days
transport = ...  # hours
check(1, stay, transport)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The time inside is the number inside divided by the rate. For the ward that is 27 / 6 = 4.5 days. Every
# patient also passes through the group that waits for transport, so that takes 3 / 6 of a day, or 12 hours.
# We needed to know nothing about the laws.
#
# ```python
# stay = 27 / 6
# transport = 24 * 3 / 6
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: A quiet spell (pencil)
#
# Customers come as a Poisson process, at 16 an hour. Nobody has come for 10 minutes. What is the chance that
# nobody comes in the next 5 minutes either? Later, the barista starts on an order, which takes an exponential
# time with a mean of 3 minutes. What is the chance that she finishes before the next customer comes?
#
# <details>
# <summary>Hint</summary>
#
# Use facts 1 and 2. First write both rates per minute.
#
# </details>

# %% tags=["answer"]
nobody = ...
finishes_first = ...
check(2, nobody, finishes_first)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The 10 quiet minutes do not matter, as the gap has no memory. The chance is $e^{-5 \cdot 16 / 60} = 0.264$.
# The second question is a race between the rates 20 and 16 an hour, which the barista wins with the chance 20
# / 36 = 0.556.
#
# ```python
# nobody = np.exp(-5 * 16 / 60)
# finishes_first = 20 / (20 + 16)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: A small shop (pencil)
#
# A barber has one chair for cutting and two for waiting. Customers come at 4 an hour, and walk on if all
# three chairs are taken. A cut takes an exponential time with a mean of 20 minutes. What share of the
# customers is lost, and how long do the others wait on average?
#
# <details>
# <summary>Hint</summary>
#
# The states are 0 to 3, and each is $\lambda / \mu$ times as likely as the one before. For the wait, use
# Little's law with the rate of those who really enter.
#
# </details>

# %% tags=["answer"]
lost = ...
wait = ...  # minutes
check(3, lost, wait)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Here $\lambda / \mu = 4 / 3$, so the four states have the weights 27, 36, 48 and 64, out of 175. Arrivals
# see time averages, so 64 / 175 = 0.366 of them are lost. The mean number waiting is (48 + 2 × 64) / 175, and
# customers enter at 4 × 111 / 175 an hour. The ratio of the two is 0.396 hours, or 23.8 minutes. The offered
# load is above 1, but the small room keeps the queue stable.
#
# ```python
# lost = 64 / 175
# wait = 60 * (48 + 2 * 64) / (4 * 111)
#
# shop = solve(SteadyQueue(4 / 60, Exponential(20), max_queue=2))
# assert np.allclose([lost, wait], [shop.blocking_probability, shop.mean_wait])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: Faster or steadier? (pencil)
#
# The café of 16 customers an hour can buy one of two machines. With the first, service stays exponential but
# its mean falls from 3 to 2.7 minutes. With the second, every service takes exactly 3 minutes. What is the
# mean wait with each?
#
# <details>
# <summary>Hint</summary>
#
# Use the Pollaczek-Khinchine formula. The faster machine changes two of its three factors.
#
# </details>

# %% tags=["answer"]
faster = ...  # minutes
steadier = ...  # minutes
check(4, faster, steadier)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The faster machine gives $\rho = 0.72$, and a wait of 0.72 / 0.28 × 2.7 = 6.94 minutes. The steadier one
# halves the 12 minutes to 6. So removing the variability is worth a little more here than cutting the service
# by a tenth. Nearer to $\rho = 1$, speed would win.
#
# ```python
# faster = 0.72 / (1 - 0.72) * 2.7
# steadier = (1 + 0) / 2 * 0.8 / (1 - 0.8) * 3
#
# assert np.isclose(steadier, solve(SteadyQueue(16 / 60, Deterministic(3))).mean_wait)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: Erlang B for a thousand lines (code)
#
# A computer cannot hold 1000! as a floating-point number, so the formula for $B$ fails for large systems.
# Write $B_c$ for its value with $c$ servers. Express $1 / B_c$ in terms of $1 / B_{c-1}$, and use that to
# write a function which also works for 1,000 servers.
#
# <details>
# <summary>Hint</summary>
#
# Turn the formula upside down, and split off the last term of the sum. With no servers everybody is blocked,
# so $B_0 = 1$.
#
# </details>


# %% tags=["answer"]
def erlang_b(servers, load):
    return ...


check(5, erlang_b)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Upside down, the last term of the sum gives 1. The other terms are those of $1 / B_{c-1}$, but divided by
# $a^c / c!$ in place of $a^{c-1} / (c-1)!$. So $1 / B_c = 1 + (c / a) / B_{c-1}$. Each step adds positive
# numbers, so no digits cancel.
#
# ```python
# def erlang_b(servers, load):
#     inverse = 1.0
#     for count in range(1, servers + 1):
#         inverse = 1 + count / load * inverse
#     return 1 / inverse
#
#
# lines = solve(SteadyQueue(950, Exponential(1), 1000, max_queue=0))
# assert np.isclose(erlang_b(1000, 950), lines.blocking_probability)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: A target that misleads (code)
#
# A help desk gets 600 calls an hour, which take 5 minutes on average. Callers have a mean patience of 2
# minutes, and both times are exponential. The manager reports that, with 42 agents, the answered calls wait
# under half a minute on average. What share of the callers gives up? And how many agents would keep that
# share at 3% or less?
#
# <details>
# <summary>Hint</summary>
#
# Make a `SteadyQueue` with a `patience`. Then see `help(staff)` for the target on abandonment.
#
# </details>

# %% tags=["answer"]
gives_up = ...
agents = ...
check(6, gives_up, agents)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The offered load is 50, so 42 agents can serve at most 84% of the calls. In fact 0.178 of the callers give
# up. The waits look good only because those callers leave, so a target on the wait needs one on abandonment
# beside it. It takes 55 agents to lose at most 3%.
#
# ```python
# desk = SteadyQueue(600 / 60, Exponential(5), servers=42, patience=Exponential(2))
# gives_up = solve(desk).abandonment_probability
# agents = staff(desk, max_abandonment=0.03).servers
#
# assert solve(desk).mean_wait < 0.5
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: Should three offices merge? (project)
#
# Three offices get 30, 60 and 150 calls an hour. Calls are exponential with a mean of 6 minutes, and nobody
# gives up. Each office must answer 80% within 30 seconds. How many agents do they need together as they are,
# and how many if all calls join one line?
#
# After a merger every agent must know all three regions, so calls will take longer. Up to what mean length of
# a call does the merged centre meet the target with no more agents than the three offices have today?
#
# <details>
# <summary>Hint</summary>
#
# Use `staff` for the first two. For the third, keep the agents and the arrivals fixed, and raise the mean
# until the service level falls to 0.8. Trying values will do, or use `scipy.optimize.brentq`.
#
# </details>

# %% tags=["answer"]
separate = ...  # agents
merged = ...  # agents
break_even = ...  # minutes
check(7, separate, merged, break_even)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Each office needs a cushion of its own, and together they need 33 agents for a load of 24. One line needs
# only 29. But the gain is fragile: if calls grow from 6 to 7.03 minutes, it is gone. Pooling removes idle
# time, and it pays only while the work itself stays about the same.
#
# ```python
# from scipy.optimize import brentq
#
#
# def needed(per_hour):
#     return staff(SteadyQueue(per_hour / 60, Exponential(6)), wait=0.5, service_level=0.8).servers
#
#
# def margin(mean):
#     return solve(SteadyQueue(240 / 60, Exponential(mean), separate)).service_level(0.5) - 0.8
#
#
# separate = needed(30) + needed(60) + needed(150)
# merged = needed(240)
# break_even = brentq(margin, 6, 8)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 8: Bookings for a car wash (pencil)
#
# A car wash has one bay, and gets 9 cars an hour as a Poisson process. A wash takes 6 minutes on average,
# with an SCV of 0.5. The owner thinks of taking bookings. As people are not quite punctual, the gaps would
# then have an SCV of 0.25. What is the mean wait today, and what does Kingman's formula predict with
# bookings?
#
# Then let `solve` find the exact mean wait with bookings, if gaps and washes have `Gamma` laws. Is Kingman's
# formula too high or too low?
#
# <details>
# <summary>Hint</summary>
#
# Bookings change only the first of the three factors. For the exact wait, give `SteadyQueue` the argument
# `gaps=Gamma(1, scv=0.25)`.
#
# </details>

# %% tags=["answer"]
today = ...  # minutes
predicted = ...  # minutes
exact = ...  # minutes
check(8, today, predicted, exact)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The utilisation is 0.9, so the last two factors give 9 × 6 = 54 minutes. Today the first factor is (1 + 0.5)
# / 2, and the wait is 40.5 minutes. Bookings halve that factor, so the formula predicts 20.25 minutes. The
# exact wait is 19.0 minutes, so the formula is a little too high. Steadier arrivals halve the wait, and the
# bay works no faster than before.
#
# ```python
# today = (1 + 0.5) / 2 * 0.9 / (1 - 0.9) * 6
# predicted = (0.25 + 0.5) / 2 * 0.9 / (1 - 0.9) * 6
#
# booked = SteadyQueue(9 / 60, Gamma(6, scv=0.5), gaps=Gamma(1, scv=0.25))
# exact = solve(booked).mean_wait
#
# assert np.isclose(predicted, solve(booked, "kingman").mean_wait)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 9: The cheapest number of servers (project)
#
# A depot gets 20 lorries an hour as a Poisson process. A crew unloads one in an exponential time with a mean
# of 30 minutes, and no lorry leaves unserved. A crew costs 30 an hour, busy or not, and a lorry costs 200 for
# each hour that it waits. How many crews give the least total cost, and what is that cost per hour?
#
# The manager would rather keep the crews busy, and takes the fewest with which the queue is stable. What does
# that cost per hour?
#
# <details>
# <summary>Hint</summary>
#
# With $c$ crews, an hour costs $30c$ plus 200 times the mean number waiting, which is the `mean_queue` of a
# result. Try each $c$ above the offered load. Then see whether `staff` agrees, with its arguments
# `server_cost` and `wait_cost`.
#
# </details>

# %% tags=["answer"]
crews = ...
least_cost = ...  # per hour
managers_cost = ...  # per hour
check(9, crews, least_cost, managers_cost)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The offered load is 10, so the manager takes 11 crews. Then 6.82 lorries wait on average, and an hour costs
# 1694. A further crew pays for itself as long as it takes more than 30 / 200 of a lorry off the mean queue.
# That holds up to 15 crews, who cost 491 an hour with the waiting, and are idle a third of the time. One crew
# too many adds only 8 an hour, and one too few 16, so when in doubt, round up.
#
# ```python
# depot = SteadyQueue(20, Exponential(0.5))  # in hours
# costs = {c: 30 * c + 200 * solve(depot.with_servers(c)).mean_queue for c in range(11, 21)}
# crews = min(costs, key=costs.get)
# least_cost, managers_cost = costs[crews], costs[11]
#
# assert crews == staff(depot, server_cost=30, wait_cost=200).servers
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# Queues come from variability, and they grow like $1 / (1 - \rho)$. Little's law links numbers to times.
# Where nothing has a memory, balance equations give the rest. Elsewhere, Kingman's formula says what the
# variability of gaps and of services costs.
#
# The [study](study.ipynb) applies these formulas to your own numbers. [Lesson 2](phase_type_lesson.ipynb)
# shows what to do when service times do have a memory.
