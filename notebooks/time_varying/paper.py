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
# # Time-varying queues: G-RAND, by Creemers, Defraeye and Van Nieuwenhuyse
#
# At an emergency department, arrivals rise and fall over the day, and so does the staff. Some patients give
# up and leave. Such a queue never settles, and its durations are not exponential. **How long is the queue at
# each minute of the day, and can that be computed without simulation?**
#
# This notebook explains the paper's method, G-RAND, builds its simplest case in a few lines, and recomputes
# Tables 1-9 and Figures 1 and 4-9. (Figures 2 and 3 only sketch the notation.) We read the manuscript, and
# equations carry its numbers; the published article may differ. The references are at the end.
#
# It stays at the paper's settings. For your own, use [rerun](rerun.ipynb): a line beside each table says how.

# %% tags=["parameters"]
full: bool = False  # recompute all 162 instances and not 9, which takes about 100 minutes of processor time

# %%
from functools import cache, partial

import numpy as np
import pandas as pd
import sympy as sp
from scipy import stats

from qlib import workbook
from qlib.distributions import Erlang, Exponential
from qlib.time_varying import TimeVaryingQueue, published, solve, symbolic
from qlib.workbook import equation

report = workbook.Paper("time_varying", globals())

# %%
import claims
import experiments
import plots
import results
from experiments import FITTED, LOGNORMAL, MEASURES, Settings

ledger = workbook.Ledger(report)

# %% [markdown]
# The paper's Figure 1 shows such a day at a Belgian hospital, whose data we do not have. This is the same
# kind of profile **from another hospital**, in Des Moines, Iowa.

# %% tags=["hide-input"]
profile = pd.read_csv("emergency_profile.csv", comment="#", index_col="hour")
caption = "Hourly arrivals in Des Moines (Choudhury and Urena, 2020), in place of the paper's hospital."
report.figure("figure_1", plots.arrivals(profile["arrivals"]), profile, caption)

# %% [markdown]
# ## The model
#
# Customers are served in order of arrival, and each leaves the line when their *patience* runs out. The day
# is cut into *epochs*, within which the laws and the number of servers stay the same. A server whose shift
# ends still finishes the customer in hand.
#
# | Symbol | Meaning |
# |---|---|
# | $s$ | The number of servers on duty |
# | $\mu$ | The mean of a duration |
# | $C^2$ | Its squared coefficient of variation (SCV): its variance over $\mu^2$ |
# | $\Delta$ | The length of one step of the method |
# | $Q_{\max}$ | The longest line that the method allows; further arrivals are turned away |
# | $Q_t$ | The mean number waiting at time $t$ |
#
# ## The method
#
# G-RAND makes two approximations. It replaces every duration by a few exponential *phases*, a so-called
# *phase-type* law, which turns the queue into a Markov chain. And it moves that chain on in steps of length
# $\Delta$, in which arrivals, service and patience take turns.
#
# ### The phases
#
# A duration is fitted by its mean and its SCV. For $C^2 = 1$, one exponential phase does that.
#
# For $C^2 > 1$ the paper takes a *Coxian* law: a phase of rate $\lambda_1$, which with probability $\beta$ is
# followed by one of rate $\lambda_2$. That is one parameter too many, so the first phase gets a chosen share
# $\kappa$ of the mean, $\lambda_1 = 1 / (\kappa \mu)$. By default $\kappa$ is a half. The mean and the
# variance of this law are:

# %%
rate_1, rate_2, beta, theta = symbolic.rate_1, symbolic.rate_2, symbolic.beta, symbolic.theta
mu, c, kappa = symbolic.mu, symbolic.scv, symbolic.kappa

# The derivatives of log E exp(theta X) at 0 are the mean and the variance of X.
log_transform = sp.log(rate_1 / (rate_1 - theta) * (1 - beta + beta * rate_2 / (rate_2 - theta)))
mean, variance = (sp.expand(sp.factor(log_transform.diff(theta, n).subs(theta, 0))) for n in (1, 2))
equation(r"\text{(3)} \quad \mu", mean)
equation(r"\text{(4)} \quad C^2 \mu^2", variance)

# %% [markdown]
# We solve these two equations for $\lambda_2$ and $\beta$. In sympy's results, $c$ stands for $C^2$.

# %%
conditions = [
    (mean - mu).subs(rate_1, 1 / (kappa * mu)),
    (variance - c * mu**2).subs(rate_1, 1 / (kappa * mu)),
]
(coxian,) = sp.solve(conditions, [rate_2, beta], dict=True)
equation(r"\text{(5)} \quad \lambda_2", sp.factor(coxian[rate_2]))
equation(r"\text{(6)} \quad \beta", sp.factor(coxian[beta]))
assert all(sp.cancel(value - symbolic.coxian_fit()[name]) == 0 for name, value in coxian.items())

# %% [markdown]
# For $C^2 < 1$ it takes a *hypoexponential* law: $Z = \lceil 1 / C^2 \rceil$ phases in a row, the last of
# rate $\lambda_2$ and the others of rate $\lambda_1$. Its mean is $(Z - 1) / \lambda_1 + 1 / \lambda_2$ and
# its variance $(Z - 1) / \lambda_1^2 + 1 / \lambda_2^2$. Solving those in the same way gives forms that equal
# the printed ones. In `qlib` the three fits are `published.two_moment_fit`, and `published` has each of the
# formulas below as a function too.

# %%
equation(r"\text{(10)} \quad \lambda_1", symbolic.hypoexponential_fit()[rate_1])
equation(r"\text{(11)} \quad \lambda_2", symbolic.hypoexponential_fit()[rate_2])

# %% tags=["hide-input"]
claims.fits(ledger)
fits = experiments.phases(Settings(scvs=[1, 2, 0.4], kappas=[0.5]))
caption = "The three phase-type fits, each with mean 1."
report.figure("figure_4", plots.phase_diagrams(fits), results.phases_by_law(fits), caption)

# %% [markdown]
# ### One step
#
# The state is $(a, \mathbf k, \mathbf b)$: the phase $a$ of the time until the next arrival, the number $k_u$
# of customers in each phase $u$ of service, and the number $b_u$ of waiting customers in each phase of
# patience. G-RAND holds the probability of every state, and moves all of them through these turns.
#
# 1. **Staffing.** A new server takes the customer who has waited longest. If servers go home, idle ones go
#    first. Busy ones are then picked at random, and leave the model together with their customers.
# 2. **Arrivals.** The customers who come during $\Delta$ join the line. Their number and the new phase $a$
#    have an exact law, which is given below.
# 3. **Service,** from the last phase to the first, so that nobody advances twice. Each of the $x$ customers
#    in a phase of rate $\lambda$ finishes it independently, so the number who do is
#    $\text{Binomial}(x,\, 1 - e^{-\lambda \Delta})$. Those who finish a Coxian first phase go on with
#    probability $\beta$. Free servers then take the customers who have waited longest.
# 4. **Patience,** in the same way. A customer who finishes the last phase gives up.
#
# For the arrivals, let $\mathbf Q$ hold the rates of a chain that counts them and follows their phase, and
# let $r$ be the rate of the fastest phase. The probabilities of its moves in one step are
#
# $$e^{\Delta \mathbf Q} = e^{-r \Delta} \sum_{i = 0}^\infty \frac{(r \Delta)^i}{i!}
# \Big(\mathbf I + \frac{\mathbf Q}{r}\Big)^i. \tag{14}$$
#
# This series is called *randomization*, and the method is named after it; the G stands for general laws.
# Repeating the day until it no longer changes gives the *periodic* day.
#
# ## G-RAND in Python
#
# With exponential laws and a constant staff, the state is just the number present, and a step is one matrix.
# We also allow a second way to count those who finish a phase, for a reason that will appear below.


# %%
@cache
def finishers(x, rate, step, count):
    """The probabilities that 0, 1, ..., x of x customers finish a phase in one step."""
    if count == "binomial":
        return stats.binom.pmf(range(x + 1), x, 1 - np.exp(-rate * step))
    fewer = stats.poisson.pmf(range(x), x * rate * step)
    return np.append(fewer, 1 - fewer.sum())


def one_step(arrival_rate, servers, service_rate, patience_rate, longest, step, count):
    """The matrix of one step, on the number of customers present."""
    most = servers + longest
    matrix, arrivals = np.zeros((most + 1, most + 1)), stats.poisson.pmf(range(12), arrival_rate * step)
    for present in range(most + 1):
        for came, p_came in enumerate(arrivals):
            # Only those who were in service when the step began can finish.
            for served, p_served in enumerate(finishers(min(present, servers), service_rate, step, count)):
                left = min(present + came, most) - served
                for gave_up, p_gave_up in enumerate(
                    finishers(max(left - servers, 0), patience_rate, step, count)
                ):
                    matrix[present, left - gave_up] += p_came * p_served * p_gave_up
    return matrix


# %% [markdown]
# Here two servers meet a quiet epoch and then a busy one. `qlib` gives the same mean queue at the end. It
# also solves the queue exactly, in continuous time, and that is our yardstick.

# %%
queue = TimeVaryingQueue(4, [1, 3], 2, service=Exponential(1), patience=Exponential(2), max_queue=20)
for count in ("binomial", "poisson"):
    law = np.eye(23)[0]  # nobody is present at first
    for arrival_rate in (1, 3):
        law = law @ np.linalg.matrix_power(one_step(arrival_rate, 2, 1, 0.5, 20, 0.1, count), 20)
    mean_queue = law @ np.maximum(np.arange(23) - 2, 0)
    assert np.isclose(mean_queue, solve(queue, 4, "grand", step=0.1, count=count).mean_queue[0])
    print(f"G-RAND with a {count} count: {mean_queue:.4f}")
print(f"exact: {solve(queue, 4).mean_queue[0]:.4f}")

# %% [markdown]
# ## Who has waited longest?
#
# With several phases of patience there is a further difficulty. The state counts the waiting customers per
# phase, and so forgets their order. Take two phases, and write $\mathbf e_u$ for one customer in phase $u$.
# The paper puts a customer of the first phase in front if two things hold.
#
# 1. Of all who wait, this customer has spent the longest time in the first phase. The chance that it is one
#    of the $b_1$ who are still there is taken to be $b_1 / (b_1 + b_2)$.
# 2. That time $X$ is also longer than the longest time $Y$ that anybody has spent in the second phase. $X$ is
#    taken as the largest of $b_1$ exponential times at the first phase's rate, and $Y$ of $b_2$ at the
#    second's.
#
# It treats the two as independent, so the customer in front is in the first phase with the probability
#
# $$\Pr(\mathbf e_1 \mid \mathbf b) = \frac{b_1}{b_1 + b_2}\; \mathbb P(X > Y), \tag{18}$$
#
# and otherwise in the second. For a group $\mathbf b^s$ of several customers at the front, the paper has
#
# $$\Pr(\mathbf b^s \mid \mathbf b) = \sum_u \Pr(\mathbf b^s - \mathbf e_u \mid \mathbf b)\,
# \Pr(\mathbf e_u \mid \mathbf b). \tag{20}$$
#
# That draws with replacement: the first factor should be conditioned on $\mathbf b - \mathbf e_u$, which is
# what `qlib` does. To see the fault, put one customer in each of two equal phases, and take both.

# %%
first = 1 / 2 * 1 / 2  # (18)
both = 2 * first * (1 - first)  # (20)
assert both == published.longest_waiting_group([1, 1], Erlang(2, mean=1), taken=2, printed=True)[1, 1]
print(f"Taking both of two customers is certain, but (20) gives it the probability {both}")

# %% tags=["remove-cell"]
ledger.record("Section 3.5", "by (20), taking both of two waiting customers has probability 1", both == 1)

# %% [markdown]
# Rule (18) is itself an approximation, and no step is short enough to remove its error. A steady queue with
# three servers and exponential service shows that, since its mean queue has a closed form. The table has that
# mean by four methods, with G-RAND extrapolated to $\Delta = 0$. The arrival rate is $0.35$, the mean service
# $10$, and patience is the fit with mean $20$ and the SCV shown.
#
# - The *equilibrium rule* is `qlib`'s alternative to (18). It takes the probability that holds in a steady
#   queue with Poisson arrivals and exponential service, so it is right here.
# - `qlib`'s exact method needs no rule. It follows the arrival time of the customer at the head of the line.
#   Everybody who came later, and whose patience has lasted, is still waiting. That works for any law of
#   patience.

# %% tags=["hide-input"]
steady = results.methods_by_patience(experiments.head_of_line(Settings(scvs=[0.5, 2])))
report.table("head_of_line", steady)
bias = (steady["G-RAND, paper rule"] / steady["closed form"] - 1).abs().max()
claim = "with phase-type laws and a large room, the error tends to 0 with the step"
ledger.record("Section 3.7", claim, bias < 1e-3)

# %% [markdown]
# ## The experiment
#
# The paper tests G-RAND on $162$ instances. In each, the arrival rate and the number of servers follow one
# sine wave a day. If the day has $n$ epochs, the value in epoch $j$ is the day's mean times
#
# $$1 + \frac14 \sin \frac{2 \pi j}{n} + \frac14 \sin \frac{2 \pi (j + 1)}{n}. \tag{31, 32}$$
#
# We round the servers to the nearest whole number. Arrivals, service and patience share one SCV. The error
# over the periodic day is the *weighted relative error*
#
# $$\text{WRE} = \frac{\sum_t \lvert Q_t - Q_t^\text{ref} \rvert}{\sum_t Q_t^\text{ref}}, \tag{34}$$
#
# and likewise for other measures. The paper's reference $Q^\text{ref}$ is a simulation of a million days.
# Ours is the exact answer, unless service is lognormal; then we simulate too. These are the paper's settings:

# %%
settings = Settings(
    scvs=(0.5, 1.0, 2.0),
    service_rates=(1, 2, 6),  # per server and hour
    abandonment_ratios=(0.5, 1.0),  # the mean service over the mean patience
    capacities=(2, 5, 10),  # the day's mean number of servers
    loads=(0.5, 0.75, 0.95),  # the day's mean load per server
    steps=(0.0625, 0.125, 0.25, 0.5, 1.0),  # minutes
    kappas=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95),  # for Tables 8 and 9
    amplitude=0.5,
    max_queue=25,
)
assert settings == Settings(), "this notebook quotes the paper's numbers; for other settings, use rerun"

# %% [markdown]
# ### Two readings of the method
#
# **G-RAND as the text describes it does not give the paper's tables.** Its errors at long steps are up to
# several times the printed ones. The tables follow instead from a program that differs in four details.
#
# 1. Of $x$ customers in a phase, $\min(x, \text{Poisson}(x \lambda \Delta))$ finish it, and not a binomial
#    number. This matters most. The binomial count makes every phase about half a step too long, and the
#    Poisson count largely avoids that when $x$ is above 1.
# 2. The mean queue is read early: just before those in the first phase of patience give up.
# 3. Abandonments are compared as the day's total.
# 4. In Table 9, $\kappa$ applies to service as well as to patience.
#
# We call this the *inferred* reading, and the other the *text's* reading. The paper states none of these
# details. We inferred the first three by trying many variants against Tables 2 and 4, so agreement there is
# weak evidence by itself. Tables 7 and 9 played no part in that choice, and they confirm it. The fourth
# detail comes from Table 9 alone. In `qlib` the default is the text's reading, and the inferred one is
# `solve(..., "grand", count="poisson", observe="early")`.
#
# This figure is ours, and shows both readings at the longest step. Each added server takes a customer from
# the line at once, and after each cut the line builds up again: hence the teeth.

# %% tags=["hide-input"]
typical = Settings(
    scvs=[0.5], service_rates=[2], abandonment_ratios=[0.5], capacities=[5], loads=[0.75], steps=[1]
)
day = experiments.one_day(typical, ["text", "inferred"])
caption = "Ours: one instance, exactly and by two readings of G-RAND."
report.figure("one_day", plots.one_day(day), results.curves_by_reading(day), caption)

# %% [markdown]
# ### Where our numbers come from
#
# All instances together take too long for a notebook. So **the tables below use stored results for all of
# them**, from the files `stored_*.csv` beside this notebook, which `qlib run time_varying/paper --full`
# writes. To show that those still hold, we recompute nine instances that cover every level of every setting,
# and stop if an error has moved by more than its reference is uncertain. All nine take the longest step, and
# the three with the fewest servers take every step.
#
# The first four rows below are the measures of Tables 2 and 4. The others are the queues of Table 7, named
# arrivals/service+patience: M is Poisson, PH the fitted phases, and LN lognormal. Two of them have simulated
# references, which are much shorter in this check than the stored ones.

# %% tags=["hide-input"]
chosen = experiments.instances(settings) if full else experiments.balanced_sample(settings)
measured = workbook.map_instances(partial(experiments.measure, settings=settings, full=full), chosen)
fresh = results.collect(measured)
everything = fresh if full else results.stored()
tables = claims.Tables(ledger, report, settings, everything)
if full:
    results.keep(report, fresh)
else:
    report.table("recomputed", results.confirm(everything, fresh), digits=4)

# %% [markdown]
# Our references have errors of their own. For the exact method that is the estimated error of its grid, and
# for a simulation the WRE that its noise alone would give.

# %% tags=["hide-input"]
own = (
    everything.references.groupby("laws", sort=False)["own error"]
    .agg(["mean", "max"])
    .add_prefix("own error, ")
)
own["reference"] = np.where(
    own.index.str.contains("/LN"), "simulation of about 16 million customers", "exact"
)
report.table("references", own, digits=4)

# %% [markdown]
# ### Table 1: the test bed
#
# These are the paper's settings, read back from our queues. Every combination of service rate, abandonment
# rate, capacity (the mean number of servers), traffic intensity (the mean load per server) and SCV is one
# instance. The *performance interval* is the time between two readings of a measure, and is longer for the
# probability of waiting. The *longest wait* is how far the paper follows the law of the wait. The day is
# repeated until it changes by less than the *allowed deviation*.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_1 -p capacities 20,50 -p amplitude 0.8`.

# %% tags=["hide-input"]
tables.test_bed()

# %% [markdown]
# ### Table 2 and Figure 5: the error of the mean queue
#
# The table gives the least, average and greatest WRE over the instances with each SCV.
#
# **How to read a cell.** Our value under the inferred reading comes first, and the printed one is in
# brackets. The column beside it has the text's reading. A cell marked ≠ differs by more than the printed
# rounding plus the WRE that the noise of the simulations would give by itself. A cell marked ° matches only
# weakly: that allowance would accept 0 as well.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_2,figure_5 -p scvs 3 -p capacities 4 -p steps 1,2`.

# %% tags=["hide-input"]
table_2 = tables.by_step(2, ["mean"])
figure, numbers = plots.box_plots(everything.errors.dropna(subset="mean"), {"mean": "WRE"}, tables.printed)
caption = "The error of the mean queue grows with the step (inferred reading); boxes span all instances."
report.figure("figure_5", figure, numbers, caption)

# %% [markdown]
# The error is roughly proportional to the step. It is largest at $C^2 = 0.5$, where two short phases in a row
# each last a little too long. At $C^2 = 2$ it stops falling with the step, in the paper as here. What remains
# is the error of rule (18).
#
# ### Table 4 and Figure 7: the other measures
#
# These are the errors of the queue's variance, of the abandonments, and of the *delay*, the probability
# of having to wait. The text speaks of abandonments per minute, but counted that way the noise of a million
# days would alone exceed some printed errors. So for the text's reading we compare totals since midnight. We
# have no printed values for the delay at $C^2 = 2$. Like Figures 5, 6 and 8, Figure 7 shows the inferred
# reading.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_4,figure_7 -p capacities 2 -p steps 1,2,5`.

# %% tags=["hide-input"]
table_4 = tables.by_step(4, ["variance", "abandonments", "delay"])
panels = {name: f"WRE, {name}" for name in ("variance", "abandonments", "delay")}
figure, numbers = plots.box_plots(everything.errors.dropna(subset="mean"), panels, tables.printed)
caption = (
    "The errors of the variance, the abandonments and the delay probability, under the inferred reading."
)
report.figure("figure_7", figure, numbers, caption)

# %% [markdown]
# The inferred reading leaves two things unexplained. At short steps the printed maxima are above ours, as if
# the paper's simulation were further from the exact answer than its noise accounts for. And at long steps our
# errors in the delay are above the printed ones.
#
# Here are the four measures' errors averaged over all instances and steps, and the paper's claims about them.

# %% tags=["hide-input"]
averages = tables.errors.query("statistic == 'Avg' and kappa == 0.5").rename(columns={"value": "inferred"})
report.table(
    "average_errors", averages.groupby("measure")[["inferred", "text"]].mean().loc[list(MEASURES)], 4
)
tables.section_4_3()

# %% [markdown]
# ### Table 3 and Figures 6 and 8: computing time
#
# These are seconds of processor time per instance; the stored ones are from a Xeon at $2$ GHz. They are
# context and no comparison: the paper's come from another machine, and include four days and the distribution
# of the wait. The time of our simulation is scaled up to a million days.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_3,figure_6,figure_8 -p scvs 1 -p steps 0.5,1`.

# %% tags=["hide-input"]
tables.timings()
timed = everything.errors.dropna(subset="cpu_seconds")
others = {name: everything.references[f"cpu_seconds, {name}"].dropna() for name in ("exact", "simulation")}
figure, numbers = plots.box_plots(timed, {"cpu_seconds": "time (s)"}, tables.printed, **others)
caption = "Computing time: the exact method costs about as much as G-RAND at a middling step."
report.figure("figure_6", figure, numbers.add_prefix("cpu_seconds, "), caption)

# %% [markdown]
# Figure 8 sets accuracy against time, for each level of four settings. Along a line, the step shrinks from
# left to right. More servers and a higher load cost time, since more states have to be followed. Faster
# service costs accuracy, since more happens within one step. The paper finds the same.

# %% tags=["hide-input"]
report.figure(
    "figure_8", *plots.trade_off(timed, "mean"), "Slow service and few servers give accuracy most cheaply."
)

# %% [markdown]
# ## When the laws are not phase-type
#
# So far the reference had the same phases as G-RAND, so the fit did no harm. The paper now makes service,
# patience or both lognormal in the reference, with Poisson arrivals.
#
# ### Table 5: what two moments leave open
#
# A lognormal law and its fit share the mean and the variance, but not the shape. The table gives the skewness
# and the excess kurtosis, which are the standardised third and fourth cumulants. `symbolic.shape` derives
# them, and is checked against every cell.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_5,figure_4 -p scvs 0.25,3 -p law weibull`.

# %% tags=["hide-input"]
table_5 = tables.shapes(5)

# %% [markdown]
# ### Table 6: the noise of a million days
#
# The table gives the half-width of the $95\%$ confidence interval for the simulated mean queue, over all
# minutes and instances. If the queue has the variance $V$, that is $1.96 \sqrt{V / 10^6}$, so our references
# give it without a million runs. The paper's last two blocks seem to have changed places: exchange them, and
# every average is within 0.00002 of ours.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_6 -p scvs 3 -p capacities 2 -p service_rates 1`.

# %% tags=["hide-input"]
table_6 = tables.half_widths()
blocks = table_6.query("statistic == 'Avg'").set_index("laws")
exchanged = blocks.loc[[FITTED, "M/LN+LN", "M/PH+LN", "M/LN+PH"], "printed"].to_numpy()
assert (blocks["value"] - exchanged).abs().max() < 0.00002

# %% [markdown]
# ### Table 7: the error of the fit
#
# Each block gives the WRE of the mean queue against one of the three lognormal queues.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_7 -p law weibull -p replaced patience -p steps 1`.

# %% tags=["hide-input"]
table_7 = tables.by_step(7, list(LOGNORMAL))

# %% [markdown]
# The fit of patience does the damage, and a shorter step does not repair it. Most waits are short beside the
# mean patience, so what matters is how many customers give up *early*, and two moments say little about that.
#
# ### Table 8 and Figure 9: the free parameter $\kappa$
#
# At $C^2 = 2$ the Coxian fit has a parameter to spare. With $\kappa = 0.9$ it comes closest to the lognormal
# shape.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_8,figure_9 -p scvs 4 -p kappas 0.5,0.9,0.99`.

# %% tags=["hide-input"]
table_8 = tables.shapes(8)
curves = experiments.distribution_functions(Settings(scvs=[2], kappas=[0.1, 0.5, 0.9]))
caption = "At C² = 2 every Coxian fit has too many very short durations; κ = 0.9 has the fewest of these."
report.figure("figure_9", plots.distributions(curves), results.curves_by_kappa(curves), caption)

# %% [markdown]
# ### Table 9: choosing $\kappa$
#
# The reference is the M/LN+LN queue with $C^2 = 2$, and the step is $\Delta = 0.25$. The best $\kappa$ more
# than halves the average error of the default.
#
# *To rerun:* `qlib run time_varying/rerun -p items table_9 -p scvs 4 -p kappas 0.5,0.9 -p capacities 2`.

# %% tags=["hide-input"]
table_9 = tables.kappas()
by_kappa = table_9.query("statistic == 'Avg'").set_index("kappa")["value"]
assert by_kappa.min() < by_kappa[0.5] / 2

# %% [markdown]
# ### The two readings, side by side
#
# For each table of errors, this is how far our values lie from the printed ones, as a percentage of their
# sum.

# %% tags=["hide-input"]
distances = {}
for number, rows in {2: table_2, 4: table_4.dropna(), 7: table_7, 9: table_9}.items():
    gaps = rows[["value", "text"]].sub(rows["printed"], axis=0).abs().rename(columns={"value": "inferred"})
    distances[f"Table {number}"] = 100 * gaps.sum() / rows["printed"].sum()
report.table(
    "step_orders", pd.DataFrame(distances).T.add_suffix(" reading (%)").rename_axis("table"), digits=1
)

# %% [markdown]
# ## What a user of the paper should know
#
# - **Both of its conclusions hold.** With the shortest step and phase-type laws, the mean queue is within 1%
#   on average at each SCV. That is the inferred reading; the text's, which is `qlib`'s default, gives up to
#   1.6%. With lognormal patience it can be 30% off at any step.
# - The printed errors are those of a Poisson count. If you implement the text, with its binomial count,
#   expect an average error of 27% at $C^2 = 0.5$ and $\Delta = 1$, where 7.4% is printed.
# - Correct (20), and know that (18) leaves a small error however short the step.
# - The number of states grows much faster than the number of phases, although the paper calls the growth
#   linear.
# - `qlib`'s default method, `solve(queue, times)`, has no step and needs no fit of patience.
# - The item `error_map` of [rerun](rerun.ipynb) shows the error beyond the paper's steps and SCVs. The paper
#   leaves open when G-RAND is quicker than a simulation: see [open questions](../open_questions.ipynb).

# %% tags=["remove-cell"]
# The numbers in the text above, and before Table 4.
average = table_2.query("statistic == 'Avg'").set_index(["step", "scv"])
assert 100 * average.loc[0.0625, "value"].max() < 1
assert round(100 * average.loc[0.0625, "text"].max(), 1) == 1.6
assert 100 * table_7.query("measure == 'M/PH+LN'").groupby("step")["value"].max().min() > 30
assert (round(100 * average.loc[(1, 0.5), "text"]), round(100 * average.loc[(1, 0.5), "printed"], 1)) == (
    27,
    7.4,
)
least_printed = table_4.query("measure == 'abandonments'")["printed"].min()
assert everything.references["noise, abandonments per minute"].min() > least_printed + 0.0005
tables.other_claims(table_8)

# %% [markdown]
# ### The score
#
# Every printed number, and every claim in words, is a row of the ledger `figures/time_varying/claims.csv`.
# The tables of errors are scored under the inferred reading. *Weak* counts the matches marked °. The settings
# of Table 1 are *inputs*, and timings are *unprinted*; neither counts as a match.

# %% tags=["decision", "hide-input"]
ledger.close()

# %% [markdown]
# These are the reasons for the rows that differ.

# %% tags=["hide-input"]
ledger.explain()

# %% [markdown]
# ## References

# %% tags=["hide-input"]
workbook.cite("creemers", "choudhury")
