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
# # Who waits when some go first?
#
# A firm repairs printers with four engineers. It sells a premium contract: when an engineer comes free,
# premium customers go first. Sales wants to promise them a visit within three hours, and to sell as many such
# contracts as it can. What can it promise, and who pays for it?
#
# **Goals.** After this hour you can
#
# - derive the mean wait of each class at one server, by hand;
# - explain why priorities move waiting around but never remove it;
# - get a wait's moments from its transform, and say when the approximations for several servers mislead;
# - choose a number of servers for targets on means and percentiles.
#
# **Prerequisites.** The Poisson process, Little's law, and the Laplace transform $\mathbb{E}e^{-sX}$.
#
# **The model.** Class $k$ arrives at rate $\lambda_k$, and class 1 is the highest. All classes share one law
# of service $S$. A service is never interrupted. Times are in hours.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

from qlib import workbook
from qlib.distributions import Erlang, Exponential, Lognormal, fit_phase_type
from qlib.priority import PriorityQueue, simulate, solve, staff, symbolic

workbook.setup()

# %% [markdown]
# ## One engineer, by hand
#
# Repairs take one hour on average. Premium calls come at 0.2 per hour and standard calls at 0.6, so the
# classes keep the engineer busy for shares $\rho_1 = 0.2$ and $\rho_2 = 0.6$ of the time.
#
# Everybody first waits for the repair in progress. On average over all arrivals, that takes
# $R = \lambda\,\mathbb{E}S^2 / 2$, where $\lambda = \lambda_1 + \lambda_2$. For exponential repairs,
# $R = 0.8$.
#
# A **premium** customer also waits for the premium customers in the queue. By Little's law there are
# $\lambda_1 W_1$ of them, so $W_1 = R + \rho_1 W_1$.
#
# A **standard** customer waits for everybody in the queue, and for the premium customers who arrive
# meanwhile: $W_2 = R + \rho_1 W_1 + \rho_2 W_2 + \rho_1 W_2$. Solving gives Cobham's formulas:
#
# $$W_1 = \frac{R}{1 - \rho_1}, \qquad W_2 = \frac{R}{(1 - \rho_1)(1 - \rho_1 - \rho_2)}.$$

# %%
print(f"by hand: {0.8 / (1 - 0.2):g} and {0.8 / ((1 - 0.2) * (1 - 0.8)):g} hours")
one = solve(PriorityQueue([0.2, 0.6], servers=1, service=Exponential(1)))
one

# %% [markdown]
# `mean_wait` counts everybody. The *conditional* columns count only those who find the engineer busy, which
# is 80% of either class.
#
# ## Nothing is gained overall
#
# The engineer works just as hard in any order, and all repairs look alike. So the number waiting does not
# depend on the order, and by Little's law neither does the mean wait over all customers. This is the
# *conservation law*.

# %%
plain = solve(PriorityQueue([0.8], servers=1, service=Exponential(1)))
print(
    f"with priorities {np.average(one.mean_wait, weights=[0.2, 0.6]):g} h, without {plain.mean_wait[0]:g} h"
)

# %% [markdown]
# ## Beyond the mean
#
# A promise is about the tail, so we need at least a second moment. Picture a standard customer who has to
# wait. Clearing those ahead of her takes a time $Z$. Each premium arrival during $Z$ costs her more than one
# repair, as others arrive during that repair too. It costs a whole *busy period* $B$ of premium work.
#
# Given $Z$, the number of such arrivals is Poisson with mean $\lambda Z$, where $\lambda$ is now the rate of
# the higher classes. So her wait has the transform
#
# $$\tilde Z\big(s + \lambda(1 - \tilde B(s))\big).$$
#
# Two moments need only the first terms of each transform. Write $z_j = \mathbb{E}Z^j$ and
# $b_j = \mathbb{E}B^j$, and let sympy differentiate at $s = 0$.

# %%
s, lam = symbolic.s, symbolic.higher
busy = symbolic.transform([symbolic.b1, symbolic.b2])
wait = symbolic.transform([symbolic.z1, symbolic.z2], s + lam * (1 - busy))
first, second = -wait.diff(s).subs(s, 0), wait.diff(s, 2).subs(s, 0)
sp.Matrix([sp.factor(first), sp.collect(sp.expand(second), [symbolic.z1, symbolic.z2], sp.factor)])

# %% [markdown]
# The mean is stretched by $1 + \lambda b_1$. The second moment gains a further term, from the variability of
# the busy periods.
#
# For one server both ingredients are known. $Z$ comes from the Pollaczek-Khinchine formula, and $B$ from
# Takács' equation. With a mean service of 1, $m_j = \mathbb{E}S^j$, and $\rho$ the load of her class and
# those above it, we get Cobham's mean again, now for those who wait.

# %%
names = [symbolic.z1, symbolic.z2, symbolic.b1, symbolic.b2]
known = dict(zip(names, [*symbolic.pollaczek_khinchine(), *symbolic.takacs_busy_period()], strict=True))
sp.factor(first.subs(known))

# %% [markdown]
# ## Four engineers
#
# With several servers there are no such formulas for $Z$ and $B$. **Williams** pretends that $c$ busy servers
# are one server, $c$ times as fast. Al Hanbali, Alvarez and van der Heijden refine that in two ways, **AVA1**
# and **AVA2**.
#
# An exact answer needs more bookkeeping. Let a repair consist of exponential *phases*. It is enough to know
# how many engineers are in each phase, and the queue becomes a Markov chain that a computer can solve.
#
# Our firm has repairs of five phases and 2.4 hours, and 1.55 calls per hour, 15% of them premium.

# %%
repair = Erlang(5, mean=2.4)
firm = PriorityQueue([0.15 * 1.55, 0.85 * 1.55], servers=4, service=repair)
table = {method: solve(firm, method).mean_wait for method in ("exact", "ava1", "ava2", "williams")}
check = simulate(firm, customers=4_000_000, seed=1)
table |= {"simulation": check.mean_wait, "± 95%": check.half_width["mean_wait"]}
pd.DataFrame(table, index=["premium", "standard"]).round(3)

# %% [markdown]
# Williams is almost a quarter too low for premium customers. They mostly wait for the first of four repairs
# to end, and one fast server gets that time wrong. Standard customers wait through many repairs, and for them
# the picture of one fast server is good.
#
# ## Explore
#
# The plot shows the chance of waiting longer than $t$. The dashed lines are AVA1, which fits a gamma law to
# its two moments. The SCV is the repair time's variance over its squared mean.
#
# Before you move a slider, predict: which class feels the load? And which feels the premium share?


# %%
def tails(load, premium_share, scv):
    rates = load * 4 / 2.4 * np.array([premium_share, 1 - premium_share])
    queue, hours = PriorityQueue(rates, 4, fit_phase_type(2.4, scv)), np.linspace(0, 12, 61)
    _, ax = plt.subplots()
    for method, line in (("exact", "-"), ("ava1", "--")):
        late = 1 - solve(queue, method).wait_cdf(hours)
        ax.semilogy(hours, late[0], f"C0o{line}", markevery=5, label=f"premium, {method}")
        ax.semilogy(hours, late[1], f"C1s{line}", markevery=5, label=f"standard, {method}")
    ax.set(xlabel="t (hours)", ylabel="P(wait > t)", ylim=(1e-5, 1.2))
    ax.legend(loc="lower right", handlelength=3.5)


workbook.explore(
    tails, load=(0.93, 0.5, 0.98, 0.01), premium_share=(0.15, 0.05, 0.95, 0.05), scv=(0.2, 0.2, 4.0, 0.1)
)

# %% [markdown] tags=["exercise"]
# ## Exercises
#
# Predict each answer before you compute it.
#
# **1. A third class.** One engineer has exponential repairs of one hour, and three classes with rates 0.2,
# 0.3 and 0.3. Find the mean waits by hand. Did splitting the standard class affect the premium class?

# %% tags=["solution"]
# Solution
# R is still 0.8, so the waits are 0.8 / 0.8, 0.8 / (0.8 * 0.5) and 0.8 / (0.5 * 0.2). Premium is unaffected.
solve(PriorityQueue([0.2, 0.3, 0.3], 1, Exponential(1))).mean_wait.round(3)

# %% [markdown] tags=["exercise"]
# **2. Selling more contracts.** The firm keeps its 1.55 calls per hour, but more of them become premium. What
# happens to each class's mean wait, and to the mean over all customers? Is that a paradox?

# %% tags=["solution"]
# Solution
# Both classes wait longer, yet the overall mean stays: customers move from the slow class to the fast one.
rows = {}
for share in (0.15, 0.5, 0.85):
    shares = np.array([share, 1 - share])
    means = solve(PriorityQueue(1.55 * shares, 4, repair)).mean_wait
    rows[share] = [*means, means @ shares]
pd.DataFrame(rows, ["premium", "standard", "overall"]).T.rename_axis("premium share").round(2)

# %% [markdown] tags=["exercise"]
# **3. The promise.** Premium customers must wait at most 3 hours in 99.9% of cases, and standard customers at
# most 3.5 hours on average. How many engineers does that take? What if standard customers accept 5 hours, and
# some of them may be upgraded to premium at random? See `help(staff)`.

# %% tags=["solution"]
# Solution
# Five: by conservation, four cannot bring both classes under the overall mean of 4.4 hours. For a limit of
# 5 hours four suffice, but only with upgrades, and then the premium promise has to be looser too.
for limit, level in ((3.5, 0.999), (5, 0.999), (5, 0.9)):
    best = staff(firm, wait=[3, None], service_level=level, mean_wait=[None, limit])
    print(f"{limit} h and {level:.1%}: {best.servers} engineers, upgrading {best.upgrade_probability:.0%}")

# %% [markdown] tags=["exercise"]
# **4. Erratic repairs.** Give the repairs an SCV of 4 with `fit_phase_type`. Is Williams still too low for
# the premium class? Explain the sign of its error.

# %% tags=["solution"]
# Solution
# It is now far too high. One long repair blocks a single fast server, but only one of four engineers.
erratic = PriorityQueue(firm.arrival_rates, 4, fit_phase_type(2.4, 4))
pd.Series({name: solve(erratic, name).mean_wait[0] for name in ("exact", "ava1", "ava2", "williams")}).round(
    2
)

# %% [markdown] tags=["exercise"]
# **5. Are two moments of the repair time enough?** Simulate lognormal repairs with mean 2.4 and SCV 4, and
# compare with the exact answer for the phase-type law with those moments. Look at the means and at the
# premium class's 99th percentile. Which would you trust?

# %% tags=["solution"]
# Solution
# The means agree closely, but the phase-type percentile is a fifth too high: a tail depends on the shape of
# the law. Trust the means, and simulate before you promise a percentile.
real = simulate(PriorityQueue(firm.arrival_rates, 4, Lognormal(2.4, 4)), customers=10_000_000, seed=1)
pd.DataFrame(
    {
        name: [*waits.mean_wait, waits.wait_quantile(0.99)[0]]
        for name, waits in (("lognormal", real), ("phase-type", solve(erratic)))
    },
    index=["premium mean", "standard mean", "premium 99th percentile"],
).round(1)
