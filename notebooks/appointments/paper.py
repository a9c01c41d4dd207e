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
# # Appointment schedules: the paper of Bekker, Bharti and Mandjes
#
# A doctor sees a list of clients in one session. If they are booked close together they wait, and if they are
# booked far apart the doctor is idle. The best schedule is found by a search, which evaluates the cost of a
# schedule many times over. **Can that cost be computed quickly, from nothing but the mean and the variance of
# each service time?**
#
# This notebook explains the paper's method, builds it in a few lines, derives its formulas, and recomputes
# all its tables and figures. We read the manuscript, and equations carry its numbers; the published article
# may differ. The references are at the end.
#
# The text quotes numbers, so this notebook stays at the paper's settings. The [rerun notebook](rerun.ipynb)
# makes the same tables and figures at yours.

# %% tags=["parameters"]
full: bool = False  # time the dense optimum up to 40 clients, not 15

# %%
from qlib import workbook

report = workbook.Paper("appointments", globals())

import claims
import experiments
import numpy as np
import plots
import sympy as sp

from qlib.appointments import AppointmentQueue, optimize, published, solve, symbolic
from qlib.distributions import fit_phase_type
from qlib.workbook import equation

ledger = workbook.Ledger(report)

# %% [markdown]
# ## The model
#
# One server sees $n$ punctual clients in a fixed order.
#
# | Symbol | Meaning |
# |---|---|
# | $x_i$ | The gap between the appointments of clients $i$ and $i + 1$ |
# | $B_i$ | Client $i$'s service time, independent of all others; mean $\beta_i$, variance $\sigma_i^2$ |
# | $W_i$, $I_i$ | The wait of client $i$, and the server's idle time just before that client |
# | $R_i = W_i + B_i$ | The time in the system, or *sojourn time*, with mean $r_i$ and variance $v_i$ |
# | $\omega$ | The weight of idle time, between 0 and 1 |
# | SCV | The squared coefficient of variation of a duration: its variance divided by its squared mean |
#
# The cost of a schedule is called its *loss*:
#
# $$\mathcal L(x) = \omega \sum_{i=1}^n \mathbb E I_i + (1 - \omega) \sum_{i=1}^n \mathbb E W_i. \tag{1}$$
#
# Write $y^+$ for $\max(y, 0)$. If client $i$ is still there when the next one comes, the next one waits for
# $(R_i - x_i)^+$, which we call the *excess*. Otherwise the server has been idle for $(x_i - R_i)^+$. So
#
# $$R_{i+1} = (R_i - x_i)^+ + B_{i+1}, \tag{3}$$
#
# which is Lindley's recursion. The idle time less the wait is $x_i - R_i$, so the loss needs only means:
#
# $$\mathcal L(x) = \sum_{i=1}^{n-1} \Big[\, \mathbb E (R_i - x_i)^+ + \omega\,(x_i - r_i) \Big].$$
#
# ## The method
#
# The difficulty is that the law of $R_i$ grows more intricate with every client. The paper keeps only its
# mean and variance. By (3), and since a service is independent of the wait before it,
#
# $$r_{i+1} = \mathbb E (R_i - x_i)^+ + \beta_{i+1}, \tag{4}$$
#
# $$v_{i+1} = \operatorname{Var} (R_i - x_i)^+ + \sigma_{i+1}^2. \tag{5}$$
#
# These need two moments of the excess, and so a whole law for $R_i$. The approximation is to *pretend* that
# $R_i$ has a simple law with the right mean and variance.
#
# **Algorithm 1.** Start with $r_1 = \beta_1$ and $v_1 = \sigma_1^2$. For $i = 1, \dots, n - 1$:
#
# 1. Fit a simple law to $r_i$ and $v_i$.
# 2. Compute two moments of its excess over $x_i$, and add client $i$'s term to the loss.
# 3. Find $r_{i+1}$ and $v_{i+1}$ from (4) and (5).
#
# The simple law of Algorithm 1 is *phase-type* (Ph): it is built from exponential phases. Let $c = v / r^2$
# be the SCV to fit. For $c \ge 1$ the law is *hyperexponential*: exponential of rate $\mu_1$ with probability
# $\alpha$, and otherwise of rate $\mu_2$, where
#
# $$\alpha = \tfrac12 \Big(1 + \sqrt{\tfrac{c - 1}{c + 1}}\Big), \qquad \mu_1 = \frac{2 \alpha}{r}, \qquad
# \mu_2 = \frac{2 (1 - \alpha)}{r}. \tag{24}$$
#
# For $c < 1$ it is *mixed Erlang*: the sum of $k - 1$ phases of rate $\mu$ with probability $p$, and
# otherwise of $k$ phases, where $k = \lceil 1 / c \rceil$ and
#
# $$p = \frac{k c - \sqrt{k (1 + c) - k^2 c}}{1 + c}, \qquad \mu = \frac{k - p}{r}. \tag{25}$$
#
# Algorithms 2 and 3 are the same loop with a Weibull (W) and a lognormal (LN) law in step 1. Each takes a
# time proportional to $n$.
#
# ## The excess moments, derived
#
# ### Mixed Erlang
#
# We follow the paper's Appendix A. Phases end at the moments of a Poisson process of rate $\mu$. So by time
# $x$, exactly $i$ of them have ended with probability $\pi_i = e^{-z} z^i / i!$, where $z = \mu x$. If
# $i < k$, what remains is again mixed Erlang, with $j = k - i$ in place of $k$.
#
# **Step 1: the moments of what remains.** We integrate the density of the mixed Erlang law,
#
# $$f(y) = p\, \frac{\mu^{k-1} y^{k-2}}{(k-2)!} e^{-\mu y} + (1 - p) \frac{\mu^k y^{k-1}}{(k-1)!} e^{-\mu y}.
# \tag{10}$$

# %%
k, p, mu, x, y = symbolic.k, symbolic.p, symbolic.mu, symbolic.x, symbolic.y
i, j, z, Q, P = sp.symbols("i j z Q P")

remaining = {}
for order in (1, 2):
    moment = sp.integrate(sp.expand(y**order * symbolic.MIXED_ERLANG), (y, 0, sp.oo))
    moment = sp.factor(sp.gammasimp(moment)).subs(k, j)
    equation(rf"\mathbb E[(R - x)^{order} \mid i \text{{ phases have ended}}]", moment)
    remaining[order] = moment.subs(j, k - i)

# %% [markdown]
# **Step 2: three Poisson sums.** These moments are polynomials in $i$, to be weighted by $\pi_i$ and summed
# over $i < k$. Write $Q = \sum_{i < k} \pi_i$ for the chance that fewer than $k$ phases have ended, and
# $P = \pi_{k-1}$ for its last term. Since $i\,\pi_i = z\,\pi_{i-1}$, each factor $i$ shifts the sum by one
# term.

# %%
sums = {0: Q, 1: z * (Q - P)}
sums[2] = sums[1] + z**2 * (Q - P) - z * (k - 1) * P  # as i² = i + i (i - 1)
for power, total in sums.items():
    equation(rf"\sum_{{i < k}} i^{power} \pi_i", sp.collect(sp.expand(total), [Q, P], sp.factor))

# %% [markdown]
# **Step 3: put them together,** by replacing each power of $i$ with its sum.

# %%
excess = {}
for order, moment in remaining.items():
    polynomial = sp.Poly(mu**order * moment, i)
    excess[order] = sp.expand(sum(factor * sums[power] for (power,), factor in polynomial.terms()))
    equation(rf"\mu^{order}\, \mathbb E\big((R - x)^+\big)^{order}", sp.collect(excess[order], [Q, P]))

    # The library integrates the density from x on instead, and finds the same.
    of_q, of_p = symbolic.mixed_erlang_coefficients(order)
    assert sp.expand(excess[order].subs(z, mu * x) - of_q * Q - of_p * P) == 0

# %% [markdown]
# Appendix A writes the second moment as $(c_1 Q + c_2 P) / \mu^2$, with
# $c_1 = (k - z)^2 + k - 2 p (k + z)$ and $c_2 = z (1 + k + 2 p - z)$. Each has one wrong sign, as the
# differences below show: $c_1$ needs $k - z$ in its last bracket, and $c_2$ needs $-2p$. The paper's
# algorithm does not suffer, because it uses another form of this moment, which is right.

# %%
printed = {1: (Q, (k - z) ** 2 + k - 2 * p * (k + z)), 2: (P, z * (1 + k + 2 * p - z))}
slips = {number: sp.expand(excess[2].coeff(term) - formula) for number, (term, formula) in printed.items()}
for number, difference in slips.items():
    equation(rf"c_{number}^\text{{derived}} - c_{number}^\text{{printed}}", difference)

# %% tags=["remove-cell"]
for number, difference in slips.items():
    ledger.record("Appendix A", f"c{number} as printed equals the derived coefficient", difference == 0)

# %% [markdown]
# ### The other three laws
#
# For these, `symbolic` integrates $(y - x) f(y)$ from $x$ on. The results are the paper's (6), (15) and (19),
# and the second moments follow in the same way.
#
# - The hyperexponential law has the parameters of (24).
# - The Weibull law has $\mathbb P(R > y) = e^{-(\lambda y)^\alpha}$. Its $\alpha$ is found numerically from
#   the SCV. Below, $\Gamma(s, t) = \int_t^\infty w^{s-1} e^{-w} dw$.
# - For the lognormal law, $\log R$ is normal with variance $\tau^2 = \log(1 + c)$ and mean
#   $m = \log r - \tau^2 / 2$. Below, $\Psi(u)$ is the chance that a standard normal variable exceeds $u$.

# %%
equation(r"\text{(6)} \quad \mathbb E (R - x)^+", symbolic.hyperexponential_excess(1))
equation(r"\text{(15)} \quad \mathbb E (R - x)^+", symbolic.weibull_excess(1))
with_tails = symbolic.lognormal_excess(1).replace(
    sp.erf, lambda u: 1 - 2 * sp.Function("Psi")(sp.sqrt(2) * u)
)
equation(r"\text{(19)} \quad \mathbb E (R - x)^+", with_tails)

# %% [markdown]
# ## Algorithm 1 in Python
#
# `published.excess_moments` does steps 1 and 2: it fits the law, and evaluates the formulas above.


# %%
def two_moment_loss(gaps, mean, variance, idle_weight):
    """Algorithm 1, for clients who are alike."""
    r, v, loss = mean, variance, 0.0
    for x in gaps:
        wait, square = published.excess_moments(r, v, x)
        loss += wait + idle_weight * (x - r)
        r, v = wait + mean, square - wait**2 + variance  # (4) and (5)
    return loss


# %% [markdown]
# `qlib` compiles the same recursion, and the two agree. `qlib` also has the exact loss, for any law of
# service: it carries the whole law of $R_i$ through (3). That is our yardstick from here on.

# %%
for scv in (0.4, 1.3):
    queue = AppointmentQueue(fit_phase_type(mean=1, scv=scv), clients=41)
    ours = two_moment_loss([1.5] * 40, 1, scv, 0.5)
    assert np.isclose(ours, solve(queue, 1.5, "phase_type").loss, rtol=1e-10)
    print(f"SCV {scv}: Algorithm 1 gives {ours:.4f}, and the exact loss is {solve(queue, 1.5).loss:.4f}")

# %% [markdown]
# ## The experiments
#
# In all tables the mean service time is 1 and $\omega = 0.5$. The paper states $n = 40$, but its numbers are
# those of $n = 41$ clients with $40$ gaps, as its very first cell shows. So we take $n = 41$ throughout.

# %%
clients, idle_weight = 41, 0.5
scvs, laws = [0.4, 0.7, 1.0, 1.3], ["phase_type", "weibull", "lognormal"]

first = {n: solve(AppointmentQueue(fit_phase_type(1, 0.4), clients=n), 1.2).loss for n in (40, 41)}
printed = ledger.printed("Table 1", "Ph: L, SCV 0.4 y 1.2")
print(f"printed {printed}; 40 clients give {first[40]:.2f}, and 41 give {first[41]:.2f}")

# %% tags=["remove-cell"]
claim = "the stated 40 clients give the first cell of Table 1"
ledger.record("Section 4", claim, abs(first[40] - printed) < 0.005)

# %% [markdown]
# Each table has three blocks, for service times that really are phase-type, Weibull or lognormal. A block
# gives the exact loss, the loss by a fit, and that fit's error as a percentage of the exact loss.
#
# **How to read a cell.** Our value comes first, and the printed one is in brackets. A cell marked ≠ differs
# by more than the printed rounding. For Weibull and lognormal service the paper simulates where we compute
# exactly, so there we also allow the sampling error of its $10^5$ runs, at $95\%$ confidence. A cell marked °
# matches only weakly: that allowance would accept 0 as well.
#
# ### Table 1: equal gaps
#
# All clients are booked the same gap apart. The columns combine four SCVs of service with three gaps.
#
# To rerun it: `qlib run appointments/rerun -p items table_1 -p scvs 2,3 -p gaps 1.5`.

# %%
cases = experiments.fixed_schedules(experiments.alike(scvs), laws, [1.2, 1.5, 1.8], clients, idle_weight)
tables = {1: claims.table(ledger, report, 1, cases)}

# %% [markdown]
# The Ph fit is never more than 4.2% off, whatever the true law. The LN fit is the weak one, even for
# lognormal service: it is 13% off when the SCV is high and the gaps are short. The marked cells differ by at
# most 0.11, and some of them were cut off after two decimals instead of rounded.

# %% tags=["remove-cell"]
# The numbers in the text above.
assert 4.1 < tables[1].xs("error of the Ph fit (%)", level=1).max(axis=None) <= 4.2
assert round(tables[1].loc[("LN service", "error of the LN fit (%)"), "SCV 1.3 y 1.2"]) == 13
marked = ledger.to_frame().query("item == 'Table 1' and verdict == 'differs'")
assert 0.10 < (marked["printed"] - marked["computed"]).abs().max() <= 0.11

# %% [markdown]
# ### Table 2: the Bailey-Welch rule
#
# This rule books two clients at the start, so that the server has a reserve of work. Here the others follow
# at gaps of $1.2$. The picture is that of Table 1, and every cell matches.
#
# To rerun it: `qlib run appointments/rerun -p items table_2 -p gaps 1,1.1`.

# %%
cases = experiments.fixed_schedules(
    experiments.alike(scvs), laws, [1.2], clients, idle_weight, "Bailey-Welch"
)
tables[2] = claims.table(ledger, report, 2, cases)

# %% tags=["remove-cell"]
assert ledger.to_frame().query("item == 'Table 2'")["verdict"].eq("match").all()

# %% [markdown]
# ### Table 3: optimised schedules
#
# An approximation is useful if it leads to a good schedule, even when it misjudges that schedule's loss. The
# *Ph schedule* is the one that minimises the loss by the Ph fit, and likewise for W and LN. The *least loss*
# is that of the true optimum.
#
# To rerun it: `qlib run appointments/rerun -p items table_3 -p idle_weight 0.8`.

# %%
cases = experiments.optimised_schedules(experiments.alike(scvs), laws, clients, idle_weight)
tables[3] = claims.table(ledger, report, 3, cases)

# %% [markdown]
# This table differs most from the printed one, and in the method's favour. The paper finds that the Ph
# schedule costs up to 3.57% more than the LN schedule under lognormal service; we find the two within 0.14%.
#
# The printed value 13.66 shows that something is amiss, for under that service no schedule at all costs less
# than 14.05 (see the next section). The likely cause is that the W and LN schedules were simulated with
# *phase-type* service. Here is each printed value less the exact loss, under both laws:

# %% tags=["hide-input"]
offsets = claims.simulated_rows(ledger, experiments.crossed_laws(scvs, clients, idle_weight))
report.table("table_3_offsets", offsets, digits=2)

# %% [markdown]
# Under their own laws the differences run from -0.52 to 0.24. Under phase-type service all eight lie between
# 0.05 and 0.11. Most simulated cells of Tables 3 and 5 are too high by some such amount, and we do not know
# why.
#
# A similar mix-up explains the first block. Its printed loss of the Ph schedule is, to within 0.006, that of
# the LN schedule.
#
# ### How good are the schedules really?
#
# The paper could find the true optimum only for phase-type service. With the exact loss we have it for all
# three laws. This table is ours.
#
# To rerun it: `qlib run appointments/rerun -p items true_optima -p laws gamma`.

# %%
optima = claims.optima(experiments.true_optima(scvs, laws, clients, idle_weight))
report.table("true_optima", optima)

# %% [markdown]
# No fit's schedule costs more than 0.56% above the optimum, and the Ph schedule never more than 0.10%.

# %% tags=["remove-cell"]
# The numbers in the text since Table 3.
assert ledger.printed("Table 3", "LN: Δ_opt, SCV 0.4") == 3.57
assert 0.13 < tables[3].loc["LN service", "difference of those two (%)"].max() <= 0.14
assert ledger.printed("Table 3", "LN: L_sim(x*_LN), SCV 0.4") == 13.66
assert round(optima.loc[("LN", 0.4), "least loss"], 2) == 14.05
assert offsets.iloc[::2].stack().agg(["min", "max"]).round(2).tolist() == [-0.52, 0.24]
assert offsets.iloc[1::2].stack().agg(["min", "max"]).round(2).tolist() == [0.05, 0.11]
for scv in scvs:
    printed = ledger.printed("Table 3", f"Ph: L(x*_Ph), SCV {scv:g}")
    queue = AppointmentQueue(fit_phase_type(1, scv), clients)
    assert abs(printed - solve(queue, optimize(queue, "lognormal").gaps).loss) < 0.006
assert 0.55 < optima.filter(like="% more").max(axis=None) <= 0.56
assert 0.09 < optima["% more with the Ph schedule"].max() <= 0.10

# %% [markdown]
# ### Tables 4 and 5: clients who differ
#
# The clients now come in eight batches of five. Four batches are steady, with an SCV of $0.7$, and four are
# erratic, with an SCV of $1.3$. Writing s and e for those, the six scenarios are:
#
# | A | B | C | D | E | F |
# |---|---|---|---|---|---|
# | ssss eeee | eeee ssss | ssee ssee | eess eess | sese sese | eses eses |
#
# Table 4 has equal gaps of $1.5$.
#
# To rerun it: `qlib run appointments/rerun -p items table_4 -p scvs 0.2,2`.

# %%
mixed = experiments.in_batches([0.7, 1.3], ["A", "B", "C", "D", "E", "F"])
cases = experiments.fixed_schedules(mixed, laws, [1.5], clients, idle_weight)
tables[4] = claims.table(ledger, report, 4, cases)

# %% [markdown]
# Table 5 optimises the gaps. In both tables the cheapest scenario is A: steady clients first, because an
# erratic client disturbs all who come later.
#
# To rerun it: `qlib run appointments/rerun -p items table_5 -p scenarios A,1221`.

# %%
cases = experiments.optimised_schedules(mixed, laws, clients, idle_weight, every_optimum=False)
tables[5] = claims.table(ledger, report, 5, cases)

# %% tags=["remove-cell"]
assert all(set(tables[number].filter(like="exact", axis=0).idxmin(axis=1)) == {"A"} for number in (4, 5))

# %% [markdown]
# ### The dome
#
# The paper remarks that optimal gaps rise, level off and fall. Early gaps can be short because no queue has
# built up yet, and late ones because few clients remain to be delayed. This figure is ours. The dashed lines
# of the Ph fit all but coincide with the exact ones.
#
# To rerun it: `qlib run appointments/rerun -p items optimal_gaps -p clients 12`.

# %%
cases = experiments.optimal_gaps(scvs, ["phase_type"], clients, idle_weight)
domes = claims.domes(cases)
caption = "Ours: the optimal gaps form a dome, which the phase-type fit finds."
report.figure("optimal_gaps", plots.domes(cases), domes, caption)

# %% [markdown]
# ### Figures 1-4: computing time
#
# For phase-type service the exact loss was known before the paper, through the exponential of a dense matrix
# with a row for every phase of every client. That is the slow method which the paper sets out to replace. We
# add `qlib`'s exact method, which gives the same numbers without forming that matrix.
#
# The times are those of the machine that ran this notebook. Those of the fits are so short that the cost of a
# Python call flattens their lines.
#
# To rerun it: `qlib run appointments/rerun -p items figure_1 -p scvs 0.1 -p timed_clients 10,20`.

# %% tags=["nbval-ignore-output"]
times, sizes = {}, [5, 10, 15, 20, 30, 40]
for number, scv in enumerate(scvs, 1):
    cases = experiments.timings([scv], [1.5], sizes, idle_weight, dense_up_to=40 if full else 15)
    times[scv] = cases[["method", "clients", "cpu_seconds_loss", "cpu_seconds_optimum"]]
    caption = f"Computing time at SCV {scv:g}: the dense method is the slowest, and grows fastest."
    report.figure(f"figure_{number}", plots.computing_time(cases), times[scv], caption)

# %% [markdown]
# ## What a user of the paper should know
#
# - **The method works, by a wider margin than the paper prints.** Use the Ph fit: its schedules are all but
#   optimal, whether service is phase-type, Weibull or lognormal.
# - To reproduce the tables, take $n = 41$. Do not rely on Table 3's rows for the W and LN schedules, or on
#   the percentages computed from them.
# - If you implement Appendix A, correct the two signs in $c_1$ and $c_2$.
# - The tables stop at an SCV of $1.3$. Far beyond that, two moments are too few. At an SCV of $4$ the Ph fit
#   reports a least loss of 40.4, its schedule really costs 51.7, and the true optimum costs 48.1. There, use
#   `optimize(queue)`, which is exact. The item `error_map` of the [rerun notebook](rerun.ipynb) shows where
#   the fit can be trusted.
# - The paper's directions for further research are taken up in [Open questions](../open_questions.ipynb).

# %% tags=["remove-cell"]
# The numbers in the text above.
erratic = experiments.optimised_schedules(experiments.alike([4]), ["phase_type"], clients, idle_weight).iloc[
    0
]
losses = erratic[["phase_type_fit", "least_loss", "loss_of_phase_type_schedule"]].astype(float)
assert losses.round(1).tolist() == [40.4, 48.1, 51.7]
claims.timings(ledger, times[0.4])
claims.in_words(ledger, tables, optima, domes)

# %% [markdown]
# ### The score
#
# Every printed number, and every claim in words, is a row of the ledger `figures/appointments/claims.csv`.
# *Unprinted* rows are timings, and *weak* counts the matches marked °.

# %% tags=["decision", "hide-input"]
ledger.close()

# %% [markdown]
# These are the reasons for the rows that differ.

# %% tags=["hide-input"]
ledger.explain()

# %% [markdown]
# ## References
#
# The paper credits the iteration of two moments to De Kok, and the fits (24) and (25) to Tijms.

# %% tags=["hide-input"]
workbook.cite("bekker")
