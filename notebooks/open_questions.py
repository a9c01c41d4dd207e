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
# # Open questions
#
# Each of the five papers in this workbook names directions for further research. This notebook lists them
# all, and then answers five questions. You need not have read the papers. Unless an argument is given, an
# answer is numerical evidence from the cases that it names, and no proof.
#
# | Paper | Direction | What this workbook answers | Still open |
# |---|---|---|---|
# | [Appointments](appointments/paper.ipynb) | Random gaps between arrivals | **Question 1** | A bound on the error |
# | | Several servers | [Exact schedules](appointments/study.ipynb) for one phase-type law, and simulated ones for others | A recursion of two moments |
# | | Networks, such as two stations in a row | Nothing | All of it |
# | | Priorities, or parallel queues | Nothing for a booked day | All of it |
# | | Rescheduling, which the paper does not name | **Question 2** | Several servers; a cost for changing a time |
# | [Finite arrivals](finite_arrivals/paper.ipynb) | General service times | [Exact](finite_arrivals/paper.ipynb) for phase-type laws; **Question 1** for any law at one server | Exact waits at several servers, if customers' laws differ |
# | | Networks, and priorities | Nothing | All of it |
# | | Further applications | [A study](finite_arrivals/study.ipynb) that staffs a rush from your data | Evidence from the field |
# | | Arrival rates that depend on time | **Question 3**, and the [time-varying model](time_varying/paper.ipynb) | Service that depends on the place in line, with such rates |
# | | Other approximations | Two moments, in **Question 1** | Diffusion approximations |
# | | Do principles such as pooling survive? | Pooling pays in every case that [the paper's notebook](finite_arrivals/paper.ipynb) tries | A proof; other principles |
# | [I.i.d. arrival times](iid_arrivals/paper.ipynb) | The far tail of the workload | Its distribution, numerically, from `iid_arrivals.solve` | The asymptotics |
# | | A staffing profile that holds a target at all times | **Question 3**; a changing speed in [the paper's notebook](iid_arrivals/paper.ipynb) | A roster that is proved the cheapest |
# | | Customers who balk and try again (its Section 6) | Numerically, in [the paper's notebook](iid_arrivals/paper.ipynb) | A transform |
# | [Priorities](priority/paper.ipynb) | Promotion after a wait (its Section 7.2) | **Question 4**, by simulation | An exact solver |
# | | A law of service for each class | `priority.solve` is exact at one server, and for phase-type laws at a few | A fast approximation for many servers |
# | [G-RAND](time_varying/paper.ipynb) | Capacity planning | [Rosters and shifts](time_varying/roster.ipynb), on the exact solver in G-RAND's place | A plan that is proved the cheapest |
# | | Its step against a simulation's replications | **Question 5** | Days that repeat; measures other than the mean queue |
#
# Three terms recur. The *SCV* of a duration is its variance over its squared mean: 0 for a fixed time, and 1
# for an exponential one. A *phase-type* law is built from exponential phases, so that a queue with it is a
# Markov chain; `fit_phase_type` makes one with a given mean and SCV. The *load* is the work that arrives per
# unit of time and per server. The longer experiments and the plots are in `open_experiments.py`, beside this
# notebook.

# %% tags=["hide-input"]
from dataclasses import replace

import numpy as np
import open_experiments as experiments
import pandas as pd
from scipy import optimize, stats

from qlib import appointments, finite_arrivals, iid_arrivals, priority, time_varying, workbook
from qlib.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Histogram,
    Lognormal,
    Uniform,
    fit_phase_type,
)

workbook.setup()
report = workbook.Report("open_questions")

# %% [markdown]
# ## 1. Do two moments suffice when the gaps are random?
#
# One server sees a known number of customers. Customer $i$ needs a service $B_i$ and spends $R_i$ in the
# system, and the next one comes a gap $T_i$ later. With $y^+$ for $\max(y, 0)$,
#
# $$R_{i+1} = (R_i - T_i)^+ + B_{i+1}.$$
#
# The appointment paper has fixed gaps. It keeps only the mean and variance of $R_i$, and pretends that $R_i$
# has a simple phase-type law with those two. Its authors ask for random gaps. The finite-arrivals paper has
# them, but its exact method needs exponential service, and slows down as the line grows.
#
# ### The method
#
# The appointment paper gives two moments of $(R_i - t)^+$ for any fixed $t$. The next wait is
# $W_{i+1} = (R_i - T_i)^+$. The gap is independent of $R_i$, so we average them over its law $F_i$:
#
# $$\mathbb E\, W_{i+1}^k = \int \mathbb E \big[((R_i - t)^+)^k\big] \, dF_i(t), \qquad k = 1, 2.$$
#
# Each customer costs one integral, however long the line. Here it is a plain average over quantiles of the
# gap, and `solve(queue, "two_moment")` does the same with a better quadrature.


# %%
def two_moment_waits(gap, service, customers):
    """Each customer's mean wait."""
    gaps = gap.quantile((np.arange(400) + 0.5) / 400)
    waits, square = [0.0], 0.0
    for _ in range(customers - 1):
        mean, variance = waits[-1] + service.mean, square - waits[-1] ** 2 + service.variance
        wait, square = np.mean([appointments.published.excess_moments(mean, variance, t) for t in gaps], 0)
        waits.append(wait)
    return waits


gap, service = Lognormal(1.25, scv=0.5), Erlang(2, mean=1)
line = finite_arrivals.FiniteQueue(gap, service, customers=10)
last = {method: finite_arrivals.solve(line, method).waiting[-1] for method in ("two_moment", "exact")}
last["the lines above"] = two_moment_waits(gap, service, 10)[-1]
pd.Series(last).to_frame("mean wait of customer 10").round(3)

# %% [markdown]
# ### Where it holds
#
# We compare the mean wait of $40$ customers with the exact one. Service is phase-type, and the gaps are fixed
# or gamma, with an SCV of $0.25$, $1$ or $4$. The maps show two of these, and the table has the largest error
# over all gaps and loads.

# %% tags=["hide-input"]
scvs, gap_scvs, loads = [0.1, 0.25, 0.5, 1, 2, 4], [0, 0.25, 1, 4], [0.3, 0.5, 0.7, 0.85, 1, 1.25]
errors = experiments.two_moment_errors(40, scvs, gap_scvs, loads)
caption = (
    "The error of the two-moment mean wait. It is small up to an SCV of 1, and smaller with random gaps."
)
report.figure("two_moments", experiments.plot_two_moments(errors), errors, caption)

longer = experiments.two_moment_errors(400, scvs, [0, 1], [0.7, 0.85, 1])
largest = pd.DataFrame(
    {
        name: table.groupby("service_scv")["error_percent"].agg(lambda own: max(own, key=abs))
        for name, table in {"40 customers": errors, "400 customers": longer}.items()
    }
)
report.table("two_moments_largest", largest.T.rename_axis(index="largest error (%)", columns="SCV"), 1)

# %% [markdown]
# The row for $400$ customers has fixed and exponential gaps, at the loads from $0.7$ to $1$. The exact solver
# takes no other laws of service, so we simulate those: $40$ customers, with lognormal gaps at a load of
# $0.7$.

# %% tags=["hide-input"]
laws = {"fixed": Deterministic(1)} | {f"lognormal, SCV {scv}": Lognormal(1, scv) for scv in (0.5, 1, 2)}
laws["gamma, SCV 2"] = Gamma(1, 2)
laws["one in 100 is very long, SCV 0.99"] = Empirical([0.9, 10.9], [0.99, 0.01])
others = experiments.two_moments_against_simulation(laws, Lognormal(1 / 0.7, 0.5), 40, runs=50_000)
report.table("two_moments_other_laws", others)

# %% [markdown]
# **Answer: yes, if the SCV of service is at most 1 and does not rest on rare, very long services.** With
# phase-type service the mean wait is then within 4% for $40$ customers, and within about 5% for $400$. With
# the last law above it is 12% too high. Beyond an SCV of 1 it is mostly too low: at an SCV of $4$, by up to
# 34% for $40$ customers and 44% for $400$. No method that sees only two moments can mend that fully, since
# the two laws of SCV $2$ above share theirs, and their waits differ by 9%. Random gaps do no harm. At an SCV
# of $2$ or $4$, the more the gaps vary, the smaller is the largest error.

# %% tags=["remove-cell"]
assert np.isclose(last["the lines above"], last["two_moment"], rtol=2e-3)
assert largest.loc[:1, "40 customers"].abs().max() < 4 and others["error (%)"].iloc[:3].abs().max() < 4
assert round(largest.loc[:1, "400 customers"].abs().max()) == 5
assert round(others["error (%)"].iloc[-1]) == 12
assert (-largest.loc[4]).round().tolist() == [34, 44]
assert (errors.query("service_scv > 1")["error_percent"] < 0).mean() > 0.9
assert round(100 * (others["simulated"].iloc[4] / others["simulated"].iloc[3] - 1)) == 9
by_gaps = errors["error_percent"].abs().groupby([errors["service_scv"], errors["gap_scv"]]).max()
assert by_gaps[2].is_monotonic_decreasing and by_gaps[4].is_monotonic_decreasing

# %% [markdown]
# ## 2. How much does rescheduling gain?
#
# A doctor books clients so as to keep the *loss* low: $\omega$ times the mean total idle time, plus
# $1 - \omega$ times the mean total wait. The appointment paper fixes all times in advance. Suppose that we
# may change those of the clients who have not yet come.
#
# ### The best times for the rest of a day
#
# The rest of a day is again a day, with two changes. Those present have the appointment time 0. And a service
# $B$ that has run for $u$ has $B - u$ left, given that $B > u$. So the exact solver takes it, for any law.
# The code of Mahes, Mandjes and Boon replans in this way, and we check our times against it. Here eight
# clients remain, three are present, and the first has had half a mean service.

# %%
rest = appointments.AppointmentQueue(Erlang(2, mean=1), clients=8, idle_weight=0.5, present=3, elapsed=0.5)
plan = appointments.optimize(rest)
print(f"loss {plan.loss:.4f}, times {plan.times.round(2).tolist()}")

# %% [markdown]
# ### The fully dynamic rule
#
# Such a plan pretends that it will never be changed again. The *dynamic rule* of Mahes, Mandjes, Boon and
# Taylor knows better: at each arrival it sets only the next appointment. With exponential service of mean 1,
# the past matters only through the number $k$ present. That includes the newcomer, who will wait $k - 1$ on
# average.
#
# In a gap $x$, the number who leave is $D = \min(k, \text{Poisson}(x))$, and the doctor is idle for
# $x - \mathbb E D$ on average. Let $V_m(k)$ be the least loss from here on, with $m$ clients still to come.
# Then $V_0(k) = (1 - \omega)(k - 1)$, and
#
# $$V_m(k) = (1 - \omega)(k - 1) + \min_{x \ge 0} \Big[\, \omega\,(x - \mathbb E D) +
# \mathbb E\, V_{m-1}(k - D + 1) \Big].$$


# %%
def dynamic_rule(clients, idle_weight):
    """The least loss V[m, k], and the gap that attains it."""
    loss = np.tile((1 - idle_weight) * (np.arange(clients + 1) - 1), (clients, 1))
    gaps = np.full(loss.shape, np.nan)

    def onward(gap, m, k):
        leaving = np.arange(k + 1)
        chances = stats.poisson.pmf(leaving, gap)
        chances[k] = 1 - chances[:k].sum()
        return idle_weight * (gap - chances @ leaving) + chances @ loss[m - 1, k - leaving + 1]

    for m in range(1, clients):
        for k in range(1, clients - m + 1):
            best = optimize.minimize_scalar(onward, bounds=(0, 2 * k + 10), args=(m, k))
            loss[m, k], gaps[m, k] = loss[m, k] + best.fun, best.x
    return loss, gaps


# %% tags=["hide-input"]
rules, rows = {weight: dynamic_rule(15, weight) for weight in (0.1, 0.5, 0.9)}, {}
for weight, clients in [(0.5, 5), (0.5, 8), (0.5, 15), (0.1, 15), (0.9, 15)]:
    fixed = appointments.optimize(appointments.AppointmentQueue(Exponential(1), clients, weight)).loss
    dynamic = rules[weight][0][clients - 1, 1]
    rows[weight, clients] = {"fixed": fixed, "dynamic": dynamic, "gain (%)": 100 * (1 - dynamic / fixed)}
losses = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["idle weight", "clients"])
report.table("dynamic_losses", losses, 2)

rule = pd.DataFrame({f"{k} present": rules[0.5][1][:0:-1, k] for k in (4, 3, 2, 1)})
rule["fixed in advance"] = appointments.optimize(appointments.AppointmentQueue(Exponential(1), 15)).gaps
rule.index = pd.RangeIndex(1, 15, name="client")
caption = "The dynamic rule for 15 clients at equal weights: each one present adds about a service."
report.figure("dynamic_rule", experiments.plot_rule(rule), rule, caption)

# %% [markdown]
# ### Other laws, and fewer changes
#
# For other laws we simulate days of eight clients at $\omega = 0.5$. One rule makes a new plan for the rest
# of the day at every arrival. The other does so once, when the fourth client comes. Service is phase-type,
# and the plans are interpolated between four elapsed times. The bars are $95\%$ intervals.

# %% tags=["hide-input"]
laws = [fit_phase_type(1, scv) for scv in (0.25, 0.5, 1, 2)]
gains = experiments.replanning_gains(laws, clients=8, idle_weight=0.5, runs=100_000)
caption = "What rescheduling saves on the best fixed schedule. Replanning all but matches the dynamic rule."
report.figure("rescheduling", experiments.plot_gains(gains, losses.loc[(0.5, 8), "gain (%)"]), gains, caption)

# %% [markdown]
# **Answer: about a tenth to a fifth of the loss, at equal weights and with phase-type service.** With
# exponential service the dynamic rule saves 12% on five clients, and 20% on fifteen. The weight matters: on
# fifteen it saves 5% at $\omega = 0.1$, and 35% at $\omega = 0.9$. The gain grows with the SCV, but the shape
# matters too: with uniform service, which never runs far over, replanning at every arrival saves only 4% on
# five clients. With exponential service, such plain replanning comes within about one percentage point of the
# dynamic rule. Replanning once gets about a third of its gain. The price is short notice, which the loss does
# not count: clients learn their time only when the client before them arrives.

# %% tags=["remove-cell"]
# The losses, times and gaps that the code of Mahes, Mandjes and Boon gives.
assert abs(plan.loss - 3.292524) < 1e-6
assert np.allclose(plan.times[3:], [3.092, 4.547, 5.951, 7.285, 8.420], atol=2e-3)
assert np.allclose(losses["dynamic"].iloc[[0, 2, 3]], [1.6537136, 6.0502957, 3.3239668], atol=1e-6)
assert np.allclose(losses["fixed"].iloc[[0, 2, 3]], [1.881261, 7.548934, 3.511722], atol=1e-5)
assert np.allclose(rule.loc[4].iloc[:4], [4.0294, 2.9913, 1.9436, 0.8793], atol=1e-3)

assert losses["gain (%)"].iloc[[0, 2, 3, 4]].round().tolist() == [12, 20, 5, 35]
uniform = experiments.replanning_gains([Uniform(0, 2)], clients=5, idle_weight=0.5, runs=100_000)
assert round(uniform["gain_percent"].max()) == 4
always, once = (own.set_index("scv") for _, own in gains.groupby("rule"))
assert always["gain_percent"].is_monotonic_increasing and always["gain_percent"].between(9.5, 22.5).all()
shortfall = losses.loc[(0.5, 8), "gain (%)"] - always.loc[1, "gain_percent"]
assert abs(shortfall - 1) < 0.5 and always.loc[1, "half_width"] < 0.25
assert (once["gain_percent"] / always["gain_percent"]).between(0.27, 0.4).all()

# %% [markdown]
# ## 3. How should one staff for a known crowd?
#
# In the i.i.d. paper exactly $N$ customers come, at times that are independent and identically distributed.
# We call that a *pool*. Its authors ask for a staffing profile that meets a target at all times. Planners
# would use Poisson arrivals with the same mean rates, although these leave the day's total to chance. How
# wrong is that?
#
# ### The method
#
# Given that $n$ have come by time $t$, their arrival times have the same law in the pool as in the Poisson
# stream, and so has the queue $Q(t)$. Only the law of $n$ differs. If each customer has come by then with
# chance $F(t)$,
#
# $$\mathbb P_{\text{pool}}\big(Q(t) = q\big) = \sum_{n=0}^N \binom Nn F(t)^n \big(1 - F(t)\big)^{N-n}\;
# \mathbb P_{\text{Poisson}}\big(Q(t) = q \mid n \text{ have come}\big).$$
#
# So the Markov chain of the Poisson queue, with a counter of arrivals added, solves the pool exactly. It
# takes several and changing servers, phase-type service, and customers who give up after an exponential time.
#
# Here $30$ customers come to three desks in two hours, whose thirds are popular in the ratio $1 : 4 : 2$.
# Service is exponential, with a mean of ten minutes.

# %%
pool = time_varying.TimeVaryingQueue(120, [1, 4, 2], servers=3, service=Exponential(10), customers=30)
poisson, minutes = replace(pool, customers=None), pd.Index(np.arange(121.0), name="minute")
days = {"pool": time_varying.solve(pool, minutes), "Poisson": time_varying.solve(poisson, minutes)}

# %% tags=["hide-input"]
curves = {("mean", name): day.mean_queue for name, day in days.items()}
curves |= {("seats", name): day.queue_quantile(0.95) for name, day in days.items()}
crowd = pd.DataFrame(curves, minutes)
figure = experiments.plot_panels(crowd, {"mean": "mean number waiting", "seats": "95th percentile"})
report.figure("pool", figure, crowd, "Poisson arrivals overstate the queue, and most of all late in the day.")

# %% [markdown]
# ### The rosters
#
# `staff` now sets the desks for each twenty minutes. The target holds at every moment: one more customer who
# came then must start within two minutes with a given chance, the *level*. We staff once for the pool and
# once as if it were Poisson, and let the pool come to both rosters. In the figure a service takes an hour,
# and the target is $99\%$.


# %%
def both_rosters(mean_service, level):
    """The queue staffed for the pool, and staffed as if it were Poisson."""
    crowd = replace(pool, servers=[1] * 6, service=Exponential(mean_service))
    return [time_varying.staff(own, 2, level) for own in (crowd, replace(crowd, customers=None))]


staffed = {case: both_rosters(*case) for case in [(10, 0.8), (10, 0.99), (60, 0.2), (60, 0.8), (60, 0.99)]}

# %% tags=["hide-input"]
(own, usual), desks, levels = staffed[60, 0.99], {}, {}
for name, roster in {"staffed for the pool": own.servers, "as if Poisson": usual.servers}.items():
    desks["desks", name] = roster[np.minimum(minutes // 20, 5).astype(int)]
    levels["level", name] = time_varying.solve(own.with_servers(roster), minutes).wait_cdf(2)
rosters = pd.DataFrame(desks | levels, minutes)
caption = "Both rosters hold the dotted target at all times, and the pool's own does so with fewer desks."
report.figure("pool_rosters", experiments.plot_rosters(rosters, 0.99), rosters, caption)

rows = {(mean, 100 * level): experiments.compare_rosters(*two, 2) for (mean, level), two in staffed.items()}
surplus = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["mean service", "target (%)"])
report.table("pool_surplus", surplus, 1)

# %% [markdown]
# The last column is the lowest level that the pool gets from the Poisson roster. The search is local, so a
# difference of one desk in one interval may be its doing.
#
# A rule of thumb explains the pattern. With enough desks for all, let $p$ be the chance that a given customer
# is present. The number present is then binomial with variance $N p (1 - p)$, where Poisson arrivals give $N
# p$. Desks beyond the mean $N p$ are a margin for that spread, so the pool needs only about $\sqrt{1 - p}$
# times the margin. A target below one half makes the margin negative, and then the error changes sides.
#
# **Answer: staffing as if it were Poisson is safe at the usual targets, and wastes little unless much of the
# crowd is present at once.** At a target of $80\%$ it costs at most 3% more desk hours here. With long
# services and a target of $99\%$ it costs 10% more. At a target of $20\%$ it opens too few desks. It also
# overstates the waiting room for a rush: at three desks it asks for 13 seats, where 11 are enough on $95\%$
# of the days at the worst moment.

# %% tags=["remove-cell"]
# At one server, the work present is the number present times the mean service, and another model gives it.
alone = time_varying.solve(replace(pool, servers=1, service=Exponential(3)), [40, 80, 120])
other = iid_arrivals.IIDArrivalQueue(30, Histogram([0, 40, 80, 120], [1, 4, 2]), Exponential(3))
work = iid_arrivals.solve(other, [40, 80, 120])
assert np.allclose(3 * (alone.mean_queue + alone.mean_busy), work.mean_workload, rtol=0, atol=work.error)

assert (crowd["mean", "pool"] <= crowd["mean", "Poisson"] + 1e-9).all()
assert crowd["seats"].max().tolist() == [11, 13]
assert (rosters["level"] >= 0.99).all(axis=None) and rosters["desks"].sum().is_monotonic_increasing
by_target = surplus.droplevel("mean service")
assert by_target.loc[80, "surplus (%)"].max() < 3 and round(by_target.loc[99, "surplus (%)"].max()) == 10
assert (by_target["its lowest level (%)"] >= by_target.index).tolist() == (by_target.index > 50).tolist()

# %% [markdown]
# ## 4. Is a coin a good stand-in for promotion after a wait?
#
# In the priority paper, premium customers go before standard ones, but no service is interrupted. Its authors
# would like to *promote* a standard customer who has waited long. They cannot analyse that, so they toss a
# *coin*: on arrival, each standard customer is treated as premium with a chance $p$.
#
# ### The method
#
# We simulate promotion: a standard customer who has waited for the time `limit` joins the end of the premium
# line. The coin is solved exactly, with the $p$ that gives premium customers the same mean wait. Here a
# quarter of the customers are premium, and three exponential servers have a load of $0.8$.

# %%
desk = priority.PriorityQueue([0.6, 1.8], servers=3, service=Exponential(1))


def promotion_and_coin(limit):
    """The waits under promotion, the matching p, and the waits under that coin."""
    promoted = priority.simulate(replace(desk, promote_after=limit), customers=3_000_000)

    def coin(p):
        return priority.solve(replace(desk, upgrade_probability=p))

    p = optimize.brentq(lambda p: coin(p).mean_wait[0] - promoted.mean_wait[0], 0, 1)
    return promoted, p, coin(p)


# %% tags=["hide-input"]
pairs, rows, classes = {limit: promotion_and_coin(limit) for limit in (1, 2, 5)}, {}, ["premium", "standard"]
columns = pd.MultiIndex.from_product([["mean wait", "99th percentile"], classes])
for limit, (promoted, p, coin) in pairs.items():
    for name, waits in {"promotion": promoted, f"coin, p = {p:.2f}": coin}.items():
        rows[limit, name] = [*waits.mean_wait, *waits.wait_quantile(0.99)]
matched = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["limit", "rule"]), columns)
report.table("promotion", matched, 2)

(promoted, _, coin), times = pairs[2], pd.Index(np.arange(0, 10.1, 0.5), name="t")
parts = {"promotion": 1 - promoted.wait_cdf(times), "± 95%": promoted.half_width["wait_cdf"](times)}
parts["coin"] = 1 - coin.wait_cdf(times)
tails = pd.DataFrame({(own, name): parts[name][k] for k, own in enumerate(classes) for name in parts}, times)
caption = "Promotion after two mean services, and the coin with the same means: the tails are far apart."
report.figure("promotion_tails", experiments.plot_tails(tails), tails, caption)

# %% [markdown]
# The standard customers' means agree too, to the simulation's accuracy, and they must. Take any rule that
# leaves no server idle while somebody waits, interrupts nobody, and does not look at service times. Since all
# customers share one law of service, the rule changes who starts, but not when somebody starts. So the mean
# wait over all customers is the same under all such rules. This is the *conservation law*.
#
# ### The fifth engineer
#
# In the paper's case study four engineers repair printers, at a load of $0.93$. A repair takes $2.3662$ hours
# on average, with an SCV of $0.2161$. Premium customers are $15\%$ of all, and only one in a thousand of them
# may wait over three hours. The others may wait $3.5$ hours on average. No coin meets both targets, so the
# paper hires a fifth engineer. Could a cleverer rule do without?
#
# By the conservation law, standard customers can wait less only if premium ones wait more. The premium target
# does not forbid that outright, since a rule may keep one in a thousand waiting for very long. But nobody
# waits longer than the time $L$ that they would wait if all others went first. So, by the Cauchy-Schwarz
# inequality, a premium wait $W$ that meets its target has
#
# $$\mathbb E W \le 3 + \mathbb E\,[L;\ W > 3] \le 3 + \sqrt{0.001\; \mathbb E L^2}.$$
#
# Here $\mathbb E\,[L;\ W > 3]$ counts $L$ only when $W > 3$. And $L$ is the wait of a lowest class whose rate
# is 0, which `solve` gives exactly.

# %%
repair, rate = fit_phase_type(2.3662, 0.2161), 0.93 * 4 / 2.3662
everyone = priority.solve(priority.PriorityQueue([rate, 0], servers=4, service=repair))
needed = (everyone.mean_wait[0] - 0.85 * 3.5) / 0.15
possible = 3 + np.sqrt(0.001 * everyone.delay_probability * everyone.conditional_second_moment[1])
print(f"The mean wait over all customers is {everyone.mean_wait[0]:.1f} hours.")
print(f"Premium customers would have to wait {needed:.1f} on average, and can wait at most {possible:.1f}.")

# %% [markdown]
# A rule that knows the repair times escapes the conservation law. We split the standard customers into seven
# equally large groups by the length of their repair, and serve the shorter first, after the premium ones.

# %% tags=["hide-input"]
repairs = priority.PriorityQueue([0.15 * rate, 0.85 * rate], 4, repair)
trials = {
    "premium first": repairs,
    "promotion after 10 hours": replace(repairs, promote_after=10),
    "then the shortest repair": experiments.shortest_first(repairs, groups=7),
}
rows = {}
for name, trial in trials.items():
    waits = priority.simulate(trial, customers=4_000_000 if "shortest" in name else 1_000_000)
    late = 1000 * (1 - waits.wait_cdf(3)[0]), 1000 * waits.half_width["wait_cdf"](3)[0]
    # The mean of the groups' half-widths is at least the half-width of their mean.
    rows[name] = [*late, waits.mean_wait[1:].mean(), waits.half_width["mean_wait"][1:].mean()]
measures = ["premium, late per thousand", "standard, mean wait"]
columns = pd.MultiIndex.from_product([measures, ["simulated", "± 95%"]])
options = pd.DataFrame(rows.values(), pd.Index(rows, name="four engineers"), columns)
report.table("fifth_engineer", options, 2)

# %% [markdown]
# **Answer: the coin gets the means right, and the long waits wrong.** It leaves the unlucky standard
# customers at the back for good, and so overstates their $99$th percentile, twofold in the figure's case. It
# understates that of premium customers, since promotions come just when the line is long. Do not use it for a
# target on percentiles.
#
# **No rule that obeys the conservation law can spare the fifth engineer**, whether it promotes, tosses a coin
# or does anything else. That rests on the argument and on the exact solver, for our phase-type law of repair.
# If repair times are known in advance, the simulation says that four engineers are just enough. Those with
# the longest repairs then wait about 15 hours on average.

# %% tags=["remove-cell"]
for promoted, _, coin in pairs.values():
    assert abs(promoted.mean_wait[1] - coin.mean_wait[1]) < 2 * promoted.half_width["mean_wait"][1]
    premium, standard = coin.wait_quantile(0.99) / promoted.wait_quantile(0.99)
    assert premium < 0.85 and standard > 1.3
assert round(pairs[2][2].wait_quantile(0.99)[1] / pairs[2][0].wait_quantile(0.99)[1]) == 2
assert needed > possible
met = options.xs("simulated", axis=1, level=1) + options.xs("± 95%", axis=1, level=1) < [1, 3.5]
assert met.all(axis=1).tolist() == [False, False, True] and abs(waits.mean_wait[-1] - 15) < 0.7

# %% [markdown]
# ## 5. G-RAND or simulation?
#
# G-RAND follows a queue whose arrivals and staffing change through the day, and whose customers give up when
# their *patience* runs out. It replaces each law by a phase-type one, and moves the probabilities of all
# states forward in steps of length $\Delta$. A shorter step buys accuracy with time, as more days do in a
# simulation. Its authors ask for an experiment that varies both.
#
# ### The method
#
# Four queues start empty and run for eight hours, with the arrivals and the servers on one sine wave and a
# load of $0.95$. The error is the paper's measure. With $Q_t$ the true mean queue and $\hat Q_t$ an estimate,
# every ten minutes, it is
#
# $$\frac{\sum_t |\hat Q_t - Q_t|}{\sum_t Q_t}.$$
#
# The truth comes from `qlib`'s exact solver, at a tenth of its usual tolerance, and the simulations agree
# with it to within their noise. For a simulation of $n$ days we draw the expected error, in which
# $|\hat Q_t - Q_t|$ is $\sqrt{2 / (\pi n)}$ standard deviations of the queue. The paper can be
# [read in several ways](time_varying/paper.ipynb), and in each queue G-RAND gets the best of three variants.
# All three methods are compiled, and run on one processor.

# %% tags=["hide-input", "nbval-ignore-output"]
day, steps = experiments.sine_day, [5, 1, 0.25, 0.0625]
queues = {
    "2 servers, services of an hour": (day(2, Exponential(60), Exponential(60)), steps),
    "20 servers, services of 5 minutes": (day(20, Exponential(5), Exponential(5)), steps),
    "5 servers, lognormal patience": (day(5, Exponential(30), Lognormal(30, 2)), steps),
    "7 servers, services of four phases": (day(7, Erlang(4, 60), Exponential(60)), [5, 2.5, 1]),
}
races = {name: experiments.race(*own, runs=[100, 1000, 10_000]) for name, own in queues.items()}
races = pd.concat(races, names=["queue", None]).reset_index("queue").reset_index(drop=True)
caption = "Error against time. The end points are labelled with the step in minutes, or the simulated days."
report.figure("error_against_time", experiments.plot_races(races), races, caption)

# %% [markdown]
# The laws that a title does not name are exponential, and lower left is better. The errors are the same on
# every machine. The times are those of the one that ran this notebook, and leave out the tables that a solver
# makes once and keeps.
#
# - **With phase-type laws, G-RAND's error falls at least in proportion to the step**. Ten times the
#   accuracy costs at most ten times the time here. A simulation needs a hundred times the days for that. An
#   error of 1% takes it between 20 and 25 thousand days in all four queues.
# - **The fit sets a floor.** With lognormal patience, G-RAND's error stays near 18% however short the step,
#   and a hundred simulated days do better.
# - **G-RAND pays for every state, and a simulation for every customer.** With four phases of service at seven
#   servers there are many states and few customers, and the simulation reaches each of these errors sooner.
#
# **Answer: use the exact solver wherever it takes the queue.** Its error is below 0.01% in all four, and it
# is quicker than G-RAND at its shortest step. Between the other two, choose G-RAND if the laws are phase-type
# with few phases, and you need about 1% or better. Simulate if patience is not phase-type, if service has
# many phases, or if a rough answer will do. With service that is not phase-type, the exact solver has to fit
# a law too, and only the simulation has no bias.

# %% tags=["remove-cell"]
grand, sampled, exact = (races[races["method"] == name] for name in ("G-RAND", "simulation", "exact"))
fitted = grand["queue"].str.contains("lognormal")
for _, own in grand[~fitted].groupby("queue"):
    assert np.polyfit(np.log(own["effort"]), np.log(own["error_percent"]), 1)[0] > 0.99
assert (sampled["error_percent"] / sampled["expected_percent"]).between(0.5, 2).all()
assert (sampled["effort"] * sampled["expected_percent"] ** 2 / 1000).between(20, 25).all()
assert grand[fitted]["error_percent"].iloc[-2:].round().tolist() == [18, 18]
assert sampled[sampled["queue"].str.contains("lognormal")]["expected_percent"].max() < 17
assert exact["error_percent"].max() < 0.01

# %% [markdown]
# ## References
#
# The five papers come first. Question 2 rests on the last three works. Of the article we have read only the
# abstract; the recursion of the dynamic rule is in the authors' notebook, and ours gives the gaps shown
# there.

# %% tags=["hide-input"]
workbook.cite("bekker", "wang", "mandjes", "alhanbali", "creemers", "mahes", "mahes_code", "mahes_updates")
