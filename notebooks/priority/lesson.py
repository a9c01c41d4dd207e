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
# # Lesson 6: Who waits when some go first?
#
# A firm repairs printers with four engineers. It sells a premium contract: when an engineer comes free,
# premium customers go first. Sales wants to promise them a visit within three hours, and to sell as many such
# contracts as it can. What can it promise, and who pays for it?
#
# **Goals.** After this lesson you can
#
# - derive the mean wait of each class at one server, by hand;
# - explain why priorities move waiting around but do not remove it;
# - get a wait's moments from its transform, and say when the approximations for several servers mislead;
# - choose a number of servers for targets on means and percentiles.
#
# **Prerequisites.** Little's law, Erlang C and the Pollaczek-Khinchine formula from [lesson
# 1](../steady_state/lesson.ipynb), and phase-type laws from [lesson
# 2](../steady_state/phase_type_lesson.ipynb).
#
# **The model.** A *class* is a kind of customer. Class $k$ arrives as a Poisson process of rate $\lambda_k$,
# and class 1 is the highest. In this lesson all classes share one law of service $S$, and a service is never
# interrupted. The queue is in steady state, and times are in hours.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp
from IPython.display import display
from lesson_checks import check

from qlib import workbook
from qlib.distributions import Erlang, Exponential, fit_phase_type
from qlib.priority import PriorityQueue, published, simulate, solve, staff

workbook.setup()

# %% [markdown]
# ## One engineer, by hand
#
# Repairs take one hour on average. Premium calls come at 0.2 per hour and standard calls at 0.6, so the
# classes keep the engineer busy for the shares $\rho_1 = 0.2$ and $\rho_2 = 0.6$ of the time. Write $w_k$ for
# the mean wait of class $k$.
#
# Everybody first waits for the rest of the repair in progress. By the triangles of lesson 1, its mean over
# all arrivals is $r = (\lambda_1 + \lambda_2) \, \mathbb{E}S^2 / 2$. For exponential repairs $r = 0.8$.
#
# A **premium** customer also waits for the premium customers in line. By Little's law there are
# $\lambda_1 w_1$ of them, so $w_1 = r + \rho_1 w_1$.
#
# A **standard** customer waits for everybody in line, and for the premium customers who arrive meanwhile:
# $w_2 = r + \rho_1 w_1 + \rho_2 w_2 + \rho_1 w_2$. Solving gives *Cobham's formulas*:
#
# $$w_1 = \frac{r}{1 - \rho_1}, \qquad w_2 = \frac{r}{(1 - \rho_1)(1 - \rho_1 - \rho_2)}.$$

# %%
print(f"by hand: {0.8 / (1 - 0.2):g} and {0.8 / ((1 - 0.2) * (1 - 0.8)):g} hours")
one = solve(PriorityQueue([0.2, 0.6], servers=1, service=Exponential(1)))
print("by qlib:", one.mean_wait.round(6))

# %% [markdown]
# ## Nothing is gained overall
#
# The engineer works just as hard in any order, and all repairs look alike. So the number waiting does not
# depend on the order, and by Little's law neither does the mean wait over all customers. This is the
# *conservation law*.

# %%
plain = solve(PriorityQueue([0.8], servers=1, service=Exponential(1)))
overall = np.average(one.mean_wait, weights=[0.2, 0.6])
print(f"the mean over all customers is {overall:g} hours with priorities, and {plain.mean_wait[0]:g} without")

# %% [markdown]
# ## A new tool: the transform
#
# A promise is about the longest waits, so the mean is not enough. The *Laplace transform* of a duration $X$
# is the function $\tilde X(s) = \mathbb{E}e^{-sX}$, for $s \ge 0$. It has two properties that we need.
#
# 1. For independent durations, the transform of the sum is the product of the transforms, as
#    $e^{-s(X + Y)} = e^{-sX} e^{-sY}$.
# 2. It holds all the moments. The series of the exponential function gives
#    $\tilde X(s) = 1 - s \, \mathbb{E}X + s^2 \, \mathbb{E}X^2 / 2 - \dots$, so $\mathbb{E}X = -\tilde X'(0)$
#    and $\mathbb{E}X^2 = \tilde X''(0)$.
#
# For example, an exponential time of rate $\mu$ has the transform
# $\int_0^\infty e^{-sx} \mu e^{-\mu x} dx = \mu / (\mu + s)$.
#
# ## Beyond the mean
#
# Picture a standard customer who has to wait. Clearing those ahead of her takes a time $Z$. Each premium
# arrival during $Z$ costs her more than one repair, as others arrive during that repair too. It costs a whole
# *busy period* $B$: the time until that customer, and all premium customers who come meanwhile, are out of
# her way.
#
# Let $\lambda$ now be the arrival rate of the higher classes. Given $Z$, their number $N$ is Poisson with
# mean $\lambda Z$. Her wait is $Z$ plus $N$ busy periods, and by property 1 its transform, given $Z$, is
#
# $$e^{-sZ} \sum_{n=0}^\infty e^{-\lambda Z} \frac{(\lambda Z)^n}{n!} \tilde B(s)^n =
# e^{-(s + \lambda - \lambda \tilde B(s)) Z}.$$
#
# The mean of that over $Z$ is $\tilde Z(s + \lambda - \lambda \tilde B(s))$. Write $z_j = \mathbb{E}Z^j$ and
# $b_j = \mathbb{E}B^j$, and let sympy apply property 2. We call her wait $V$, to remember that it is that of
# a customer who has to wait.

# %%
s, lam, z_1, z_2, b_1, b_2 = sp.symbols("s lambda z_1 z_2 b_1 b_2", positive=True)


def transform(first, second, at):
    """The first terms of a transform, which are all that two moments need."""
    return 1 - at * first + at**2 * second / 2


wait = transform(z_1, z_2, s + lam - lam * transform(b_1, b_2, s))
first, second = -wait.diff(s).subs(s, 0), wait.diff(s, 2).subs(s, 0)
display(sp.Eq(sp.Symbol(r"\mathbb{E}V"), sp.factor(first)))
display(sp.Eq(sp.Symbol(r"\mathbb{E}V^{2}"), sp.collect(sp.expand(second), [z_1, z_2], sp.factor)))

# %% [markdown]
# The mean is stretched by the factor $1 + \lambda b_1$. The second moment gains a further term, from the
# variability of the busy periods.
#
# For one engineer both ingredients are known. A busy period is one repair plus a busy period for each arrival
# in it, so $b_1 = \mathbb{E}S \, (1 + \lambda b_1)$, and the stretch is $1 / (1 - \rho_1)$. And $Z$ is the
# wait in a queue without priorities, for those who wait: $z_1 = 4 / 0.8 = 5$ hours. So
# $\mathbb{E}V = 5 / 0.8$. As 80% have to wait, the mean over all standard customers is 5 hours, as Cobham
# says.
#
# ## Four engineers
#
# With $c$ servers the formulas for $V$ still serve, but there are none for $Z$ and $B$. Three approximations
# fill that gap. All take the delay probability from Erlang C, which (as in lesson 2) is nearly right for
# any law. Below, $\rho$ is the load per server of the customer's own class and those above it, and
# $u = \mathbb{E}S^2 / (2 \, \mathbb{E}S)$ is the mean rest of a repair in progress.
#
# **Williams** pretends that $c$ busy servers are one server, $c$ times as fast. The Pollaczek-Khinchine
# formula then splits $z_1$ into the time until a server comes free, and the time for the line ahead:
#
# $$z_1 = \frac{u}{c} + \frac{\rho}{1 - \rho} \cdot \frac{u}{c}.$$
#
# Al Hanbali, Alvarez and van der Heijden refine that in two ways.
#
# **AVA1** mends the first term. A server comes free when the *first of $c$* repairs ends. Each has more than
# $t$ left with the chance $\mathbb{E}(S - t)^+ / \mathbb{E}S$. If they are independent, the first of them
# ends after a mean time $\gamma$:
#
# $$z_1 = \gamma + \frac{\rho}{1 - \rho} \cdot \frac{u}{c}, \qquad
# \gamma = \int_0^\infty \left( \frac{\mathbb{E}(S - t)^+}{\mathbb{E}S} \right)^c dt.$$
#
# **AVA2** starts from two queues that can be solved exactly: M/D/c, whose SCV is 0, and M/M/c, whose SCV
# is 1. It draws a straight line through their values:
#
# $$z_1 = (1 - \text{SCV}) \, z_1^{\text{M/D/c}} + \text{SCV} \, z_1^{\text{M/M/c}}.$$
#
# Both have a like formula for $z_2$. Both also replace Williams' busy period by that of $c$ real servers,
# which they get from the Markov chain that counts the servers in each phase. `qlib` takes that chain all the
# way, and so has the exact answer too.
#
# Our firm has repairs of five phases and 2.4 hours, and 1.55 calls per hour, 15% of them premium. Nobody
# overtakes a premium customer, so for them $V = Z$, and we can check two of the formulas directly. The
# module `published` has each of the paper's formulas as a function, and `first_completion` gives $\gamma$.

# %%
repair = Erlang(5, mean=2.4)
firm = PriorityQueue([0.15 * 1.55, 0.85 * 1.55], servers=4, service=repair)

rho, rest = 0.15 * 1.55 * 2.4 / 4, repair.moment(2) / (2 * repair.mean)
gamma = published.first_completion(servers=4, service=repair).mean
for method, first_free in (("williams", rest / 4), ("ava1", gamma)):
    by_hand = first_free + rho / (1 - rho) * rest / 4
    assert np.isclose(by_hand, solve(firm, method).conditional_mean[0])
    print(f"{method}: an engineer comes free after {first_free:.3f} hours, and z_1 is {by_hand:.3f}")

table = {method: solve(firm, method).mean_wait for method in ("exact", "ava1", "ava2", "williams")}
played = simulate(firm, customers=4_000_000, seed=1)
table |= {"simulation": played.mean_wait, "± 95%": played.half_width["mean_wait"]}
pd.DataFrame(table, index=["premium", "standard"]).rename_axis("mean wait (hours)").round(3)

# %% [markdown]
# Williams is almost a quarter too low for premium customers. They mostly wait for the first of four repairs
# to end, and one fast server gets that time wrong. Standard customers wait through many repairs, and for them
# the picture of one fast server is good.
#
# ## The promise
#
# `wait_cdf(t)` gives each class's chance of waiting at most $t$. A *percentile* turns that round: the 99th is
# the wait that 99% do not exceed, and `wait_quantile(0.99)` gives it.

# %%
waits = solve(firm)
promise = {"seen within 3 hours": waits.wait_cdf(3), "99th percentile (hours)": waits.wait_quantile(0.99)}
pd.DataFrame(promise, index=["premium", "standard"]).round(3)

# %% [markdown]
# So sales can make its promise, and the standard customers pay for it with a long tail of waits. To protect
# them too, give `staff` a target for each class, with `None` where there is none. Here 90% of the standard
# customers must be seen within a working day of 8 hours.

# %%
staff(firm, wait=[None, 8], service_level=0.9, upgrade_step=None).servers

# %% [markdown]
# Without `upgrade_step=None`, it would also consider treating a random share of the standard calls as
# premium, which can save an engineer.
#
# ## Explore
#
# The plot shows the chance of waiting longer than $t$. The dashed lines are AVA1, which turns its two moments
# into a whole law by taking the gamma law that has them.
#
# Before you move a slider, predict: which class feels the utilisation? And which feels the premium share?


# %%
def tails(utilisation, premium_share, scv):
    rates = utilisation * 4 / 2.4 * np.array([premium_share, 1 - premium_share])
    queue, hours = PriorityQueue(rates, 4, fit_phase_type(2.4, scv)), np.linspace(0, 12, 61)
    _, ax = plt.subplots()
    for method, line in (("exact", "-"), ("ava1", "--")):
        late = 1 - solve(queue, method).wait_cdf(hours)
        ax.semilogy(hours, late[0], f"C0o{line}", markevery=5, label=f"premium, {method}")
        ax.semilogy(hours, late[1], f"C1s{line}", markevery=5, label=f"standard, {method}")
    ax.set(xlabel="$t$ (hours)", ylabel="P(wait > $t$)", ylim=(1e-5, 1.2))
    ax.legend(loc="lower right", handlelength=3.5)


workbook.explore(
    tails,
    utilisation=(0.93, 0.5, 0.98, 0.01),
    premium_share=(0.15, 0.05, 0.95, 0.05),
    scv=(0.2, 0.2, 4.0, 0.1),
)

# %% [markdown]
# ## Exercises
#
# Replace each `...` by your answer, and run the cell. The check says whether you are right, or what to look
# at. Give numbers to three digits or more, and shares as fractions of 1. If you are stuck, click on *Hint*.

# %% [markdown] tags=["exercise"]
# ### Exercise 1: A third class (pencil)
#
# One engineer has exponential repairs of one hour, and three classes with the rates 0.2, 0.3 and 0.3. Find
# the three mean waits. Did splitting the standard class affect the premium class?
#
# <details>
# <summary>Hint</summary>
#
# In Cobham's formula for $w_2$, one factor holds the load of the classes above, and the other that load and
# the class's own.
#
# </details>

# %% tags=["answer"]
mean_waits = [..., ..., ...]  # hours
check(1, mean_waits)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The rest $r$ is still 0.8. The waits are 0.8 / 0.8 = 1, then 0.8 / (0.8 × 0.5) = 2, and 0.8 / (0.5 × 0.2) =
# 8 hours. The premium class is unaffected: it meets the lower classes only in the repair in progress, and
# does not care how they are ordered.
#
# ```python
# mean_waits = [0.8 / 0.8, 0.8 / (0.8 * 0.5), 0.8 / (0.5 * 0.2)]
#
# assert np.allclose(mean_waits, solve(PriorityQueue([0.2, 0.3, 0.3], 1, Exponential(1))).mean_wait)
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 2: Who pays? (pencil)
#
# Without priorities, the customers of another firm wait 3 hours on average. It then gives priority to 40% of
# them, and their mean wait falls to 45 minutes. What is the mean wait of the others?
#
# <details>
# <summary>Hint</summary>
#
# Use the conservation law. You need neither the number of servers nor the law of service.
#
# </details>

# %% tags=["answer"]
others = ...  # hours
check(2, others)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The mean over all customers stays at 3 hours, so $0.4 \times 0.75 + 0.6 \, w_2 = 3$, and $w_2 = 4.5$ hours.
#
# ```python
# others = (3 - 0.4 * 0.75) / 0.6
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 3: Moments from a transform (pencil)
#
# The transform of a busy period of one exponential server, with the service rate 1 and the arrival rate
# $\lambda$, satisfies $\tilde B(s) \, (1 + s + \lambda - \lambda \tilde B(s)) = 1$. Find its mean and its
# second moment for $\lambda = 0.2$.
#
# <details>
# <summary>Hint</summary>
#
# Put in $\tilde B(s) = 1 - b_1 s + b_2 s^2 / 2$. The terms in $s$ must cancel, and so must those in $s^2$.
#
# </details>

# %% tags=["answer"]
busy_mean = ...
busy_second_moment = ...
check(3, busy_mean, busy_second_moment)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The terms in $s$ give $1 + \lambda b_1 - b_1 = 0$, so $b_1 = 1 / (1 - \lambda) = 1.25$. Those in $s^2$ give
# $(1 - \lambda) \, b_2 / 2 = b_1 (1 + \lambda b_1) = b_1^2$, so $b_2 = 2 / (1 - \lambda)^3 = 3.91$. The SCV
# is 1.5: a busy period is more erratic than a repair.
#
# ```python
# busy_mean = 1 / (1 - 0.2)
# busy_second_moment = 2 / (1 - 0.2) ** 3
#
# busy = transform(busy_mean, busy_second_moment, s)
# product = sp.expand(busy * (1 + s + 0.2 - 0.2 * busy))
# assert abs(product.coeff(s, 1)) + abs(product.coeff(s, 2)) < 1e-12
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 4: Selling more contracts (code)
#
# The firm keeps its 1.55 calls per hour, but now 85% of them are premium. What are the mean waits of the two
# classes, and the mean over all customers? Compare them with those for 15%. Is that a paradox?
#
# <details>
# <summary>Hint</summary>
#
# Make a new `PriorityQueue` with the law `repair`, and weigh the two means by the classes' shares.
#
# </details>

# %% tags=["answer"]
mean_waits = [..., ...]  # hours: premium, standard
overall = ...  # hours
check(4, mean_waits, overall)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Premium customers now wait 1.54 hours and standard ones 20.6, so both classes are worse off. Yet the overall
# mean stays at 4.41 hours. There is no paradox: many customers have moved from the slow class to the fast
# one. Priority is worth less the more people have it.
#
# ```python
# shares = np.array([0.85, 0.15])
# mean_waits = solve(PriorityQueue(1.55 * shares, 4, repair)).mean_wait
# overall = mean_waits @ shares
#
# assert np.isclose(overall, solve(firm).mean_wait @ [0.15, 0.85])
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 5: Erratic repairs (code)
#
# Give the `firm`'s repairs an SCV of 4, with `fit_phase_type`. Divide Williams' mean wait for the premium
# class by the exact one, and do the same for AVA1. Explain the sign of Williams' error.
#
# <details>
# <summary>Hint</summary>
#
# Think of what one very long repair does to a single fast server, and what it does to four engineers.
#
# </details>

# %% tags=["answer"]
williams = ...  # a ratio
ava1 = ...  # a ratio
check(5, williams, ava1)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# Williams now gives 1.80 times the exact wait. One long repair blocks a single fast server altogether, but it
# blocks only one of four engineers. AVA1 knows that the first of four repairs counts, and gives 1.04 times
# the exact wait.
#
# ```python
# erratic = PriorityQueue(firm.arrival_rates, 4, fit_phase_type(2.4, 4))
# exact = solve(erratic).mean_wait[0]
# williams, ava1 = (solve(erratic, method).mean_wait[0] / exact for method in ("williams", "ava1"))
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 6: Two promises (code)
#
# Premium customers of the `firm` must be seen within 3 hours in 99.9% of the cases, and standard customers
# must wait at most 3.5 hours on average. How many engineers does that take? Could any other order of service
# do it with four?
#
# <details>
# <summary>Hint</summary>
#
# `staff` takes a `mean_wait` for each class too. For the second question, think of the conservation law.
#
# </details>

# %% tags=["answer"]
engineers = ...
four_can_do = ...  # "yes" or "no"
check(6, engineers, four_can_do)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# It takes 5. With four, the mean over all customers is 4.4 hours in any order that does not look at the
# repair times. Standard customers could get down to 3.5 only if premium customers waited over 9 hours on
# average, so the answer is no.
#
# ```python
# engineers = staff(firm, wait=[3, None], service_level=0.999, mean_wait=[None, 3.5]).servers
# four_can_do = "no"
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 7: How many contracts can sales sell? (project)
#
# The firm keeps its four engineers and 1.55 calls per hour. It promises that 99% of the premium calls are
# seen within 3 hours. What is the largest share of the calls that can be premium? And what mean wait must it
# then admit to the standard customers?
#
# <details>
# <summary>Hint</summary>
#
# Write the premium class's `wait_cdf(3)` as a function of the share, and find where it falls to 0.99. Trying
# values will do, or use `scipy.optimize.brentq`.
#
# </details>

# %% tags=["answer"]
largest_share = ...
standard_wait = ...  # hours
check(7, largest_share, standard_wait)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# The promise holds up to a share of 0.521, and standard customers then wait 8.45 hours on average. Premium
# customers mostly wait for each other, so each contract that is sold weakens the promise to all the others.
#
# ```python
# from scipy.optimize import brentq
#
#
# def waits_at(share):
#     return solve(PriorityQueue([1.55 * share, 1.55 * (1 - share)], 4, repair))
#
#
# largest_share = brentq(lambda share: waits_at(share).wait_cdf(3)[0] - 0.99, 0.1, 0.9, xtol=1e-4)
# standard_wait = waits_at(largest_share).mean_wait[1]
# ```
#
# </details>

# %% [markdown] tags=["exercise"]
# ### Exercise 8: Rerun the paper for erratic repairs (project)
#
# The paper tests its approximations at SCVs below 1. Do they survive an SCV of 4? This command makes the
# paper's Table 3 for that SCV, at a load of 0.9 per server and with one premium call to nine standard ones.
# It gives each class's $\mathbb{E}V$ in mean services: exactly in the column `value`, and by each
# approximation.
#
# ```bash
# qlib run priority/rerun --out project -p items table_3 \
#     -p law phase_type -p scvs 4 -p loads 0.9 -p splits 1:9 -p servers 1
# ```
#
# Run it in a terminal, or in a new cell with `!` in front. It saves its table as
# `project/priority/rerun/table_3.csv`. You can also set the same values in the [rerun notebook](rerun.ipynb),
# and run that.
#
# Why are all errors 0? Now try 2, 4 and 8 servers too. Which method comes closest for the premium class? At 8
# servers, how many times the exact value does Williams give for each class?
#
# <details>
# <summary>Hint</summary>
#
# A setting takes a list with commas and no spaces. The premium class is class 1.
#
# </details>

# %% tags=["answer"]
closest = ...  # "AVA1", "AVA2" or "Williams"
ratios = [..., ...]  # Williams divided by the exact value: premium, standard
check(8, closest, ratios)

# %% [markdown] tags=["solution"]
# <details>
# <summary>Solution</summary>
#
# End the command with `-p servers 1,2,4,8`. All three methods are exact for one server, so that row tests
# nothing. With more, AVA1 comes closest for the premium class, and stays within 7%. Williams gets worse with
# every doubling of the servers, and at 8 gives 2.18 times the exact value. For the standard class that ratio
# is only 1.08, so an average over all customers would hide the failure.
#
# ```python
# closest = "AVA1"
# ratios = [2.18, 1.08]
# ```
#
# </details>

# %% [markdown]
# ## What to remember
#
# Among customers with the same law of service, priorities only move waiting from one class to another. A low
# class waits for those ahead, stretched by the busy periods of those who overtake. Several servers are not
# one fast server, least of all for the highest class.
#
# The [study](study.ipynb) staffs your own classes, and the [paper notebook](paper.ipynb) has AVA1 and AVA2 in
# full. [Lesson 7](../iid_arrivals/lesson.ipynb) takes transforms a step further.
