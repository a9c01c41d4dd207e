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
# # How far apart should appointments be?
#
# A doctor needs 15 minutes per patient on average, so the desk books one patient every 15 minutes. By noon
# the waiting room is full. Nobody came late and the average was right. What went wrong?
#
# **Goals.** After this hour you can explain why variability alone makes a queue, find the best gap for two
# clients by hand, derive the two-moment recursion, and say when to trust it.
#
# **Prerequisites.** Means and variances, the exponential law, and a little calculus.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import sympy as sp

from qlib import workbook
from qlib.appointments import AppointmentQueue, bailey_welch, best_order, optimize, simulate, solve, symbolic
from qlib.distributions import Deterministic, Exponential, Gamma, Lognormal, fit_phase_type

workbook.setup()

# %% [markdown]
# ## Delay is passed on; spare time is not
#
# If a consultation runs over, the next patient waits. If it ends early, the doctor sits idle, since the next
# patient is not there yet. Lost time carries forward, and gained time is gone.
#
# Let $W_i$ be the wait of client $i$, $B_i$ the service time and $x_i$ the gap to the next appointment.
# The client is present for $R_i = W_i + B_i$. With $y^+ = \max(y, 0)$, the next wait and the idle time are
#
# $$W_{i+1} = (R_i - x_i)^+, \qquad I_{i+1} = (x_i - R_i)^+.$$
#
# This is Lindley's recursion. Here it is for 16 patients, on many mornings at once. We measure variability
# by the squared coefficient of variation, SCV = variance / mean²: 0 for a fixed time, 1 for an exponential.

# %%
consultation = Gamma(mean=15, scv=0.5)
rng = np.random.default_rng(1)

wait = np.zeros(100_000)
for _ in range(15):
    wait = np.maximum(wait + consultation.sample(len(wait), rng) - 15, 0)
print(f"the 16th patient waits {wait.mean():.1f} minutes on average")

# %% [markdown]
# `qlib` computes the same without sampling, for every patient.

# %%
clinic = AppointmentQueue(consultation, clients=16)
morning = solve(clinic, gaps=15)
morning.plot().set_ylabel("minutes")
plt.show()
print(f"exactly: {morning.waiting[-1]:.1f} minutes")

# %% [markdown]
# Longer gaps would shorten the waits, at the price of idle time. To choose, we give a minute of idle time
# the weight $\omega$ and a minute of waiting the weight $1 - \omega$, and minimise the *loss*
#
# $$L = \omega \sum_i \mathbb{E} I_i + (1 - \omega) \sum_i \mathbb{E} W_i.$$
#
# ## Two clients, by hand
#
# There is one gap $x$. Stretch it by a moment. If the first client has already left, which has probability
# $F(x) = P(B \le x)$, that moment is idle time. Otherwise it is a moment less of waiting. So
#
# $$L'(x) = \omega F(x) - (1 - \omega)(1 - F(x)),$$
#
# which is zero at $F(x) = 1 - \omega$. The best gap is a *quantile* of the service time, not its mean.

# %%
pair = AppointmentQueue(consultation, clients=2, idle_weight=0.2)
print(f"optimal gap {optimize(pair).gaps[0]:.2f}; 80% quantile {consultation.quantile(0.8):.2f}")

# %% [markdown]
# ## Many clients: keep two moments
#
# With more clients we need the law of $R_i$, which grows more intricate with every step. Bekker, Bharti and
# Mandjes keep only its mean and variance. At each step they pretend that $R_i$ has a simple law with those
# two moments, and compute $\mathbb{E}(R_i - x)^+$ and $\mathbb{E}((R_i - x)^+)^2$ for that law. Adding the
# next service time's mean and variance closes the loop.
#
# Above SCV 1 the simple law is a mixture of two exponentials. sympy integrates its density:

# %%
symbolic.hyperexponential_excess(1)

# %% [markdown]
# Below SCV 1 it is a *mixed Erlang* law: $k$ exponential phases of rate $\mu$, of which one is skipped with
# probability $p$. Its density is

# %%
symbolic.MIXED_ERLANG

# %% [markdown]
# Integrating $(y - x)^2$ against it gives incomplete gamma functions, which reduce to two terms:
#
# $$\mu^2 \, \mathbb{E}((R - x)^+)^2 = c_1 P(N < k) + c_2 P(N = k - 1),$$
#
# where $N$, the number of phases that end within $x$, is Poisson with mean $\mu x$. sympy finds $c_1$ and
# $c_2$:

# %%
k, p, mu, x, y = symbolic.k, symbolic.p, symbolic.mu, symbolic.x, symbolic.y
derived = symbolic.mixed_erlang_coefficients(2)
sp.Matrix([sp.collect(coefficient, p, sp.factor) for coefficient in derived])

# %% [markdown]
# That is $c_1 = (k - \mu x)^2 + k - 2p(k - \mu x)$ and $c_2 = \mu x (1 + k - 2p - \mu x)$. Appendix A, in
# the version we read, has $k + \mu x$ in the first and $+2p$ in the second. Numerical integration decides.

# %%
as_printed = ((k - mu * x) ** 2 + k - 2 * p * (k + mu * x), mu * x * (1 + k + 2 * p - mu * x))
point = {k: 3, p: 0.3, mu: 2, x: 1.2}
below, last = sp.uppergamma(k, mu * x) / sp.gamma(k), sp.exp(-mu * x) * (mu * x) ** (k - 1) / sp.gamma(k)

for name, (c1, c2) in {"derived": derived, "printed": as_printed}.items():
    print(f"{name:>10}: {float(((c1 * below + c2 * last) / mu**2).subs(point)):.6f}")
integral = sp.Integral((y - x) ** 2 * symbolic.MIXED_ERLANG, (y, x, sp.oo)).subs(point)
print(f"quadrature: {float(integral):.6f}")

# %% [markdown]
# The paper's tables do not suffer, as its algorithm uses another, correct form.
#
# ## Explore
#
# The plot shows the optimal gaps, exactly and by two moments. They form a dome: short at first, when no
# delay has built up, and short at the end, when few are left to suffer from one.
#
# Raise the idle weight: does the dome rise or sink? Raise the SCV: where do the two curves part?


# %%
def dome(scv, idle_weight):
    queue = AppointmentQueue(fit_phase_type(15, scv), clients=16, idle_weight=idle_weight)
    _, ax = plt.subplots()
    ax.plot(range(1, 16), optimize(queue).gaps, "o-", label="exact")
    ax.plot(range(1, 16), optimize(queue, "phase_type").gaps, "s--", label="two moments")
    ax.axhline(15, color="0.5", linestyle=":", label="mean consultation")
    ax.set(xlabel="gap after patient $i$", ylabel="optimal gap (minutes)", ylim=(0, None))
    ax.legend()


workbook.explore(dome, scv=(0.5, 0.1, 4.0, 0.1), idle_weight=(0.5, 0.05, 0.95, 0.05))

# %% [markdown] tags=["exercise"]
# ## Exercises
#
# Predict each answer before you compute it. The solutions are folded.
#
# **1. No variability.** Every consultation takes exactly 15 minutes, but the gaps are 14. What does the 16th
# patient wait, and what is the loss at $\omega = 0.5$?

# %% tags=["solution"]
# Solution
# Each patient waits a minute more than the last: 15 at the end, and 0.5 * (1 + ... + 15) = 60 in all.
rushed = solve(AppointmentQueue(Deterministic(15), clients=16), gaps=14)
print(f"last wait {rushed.waiting[-1]:g}, loss {rushed.loss:g}")

# %% [markdown] tags=["exercise"]
# **2. Two exponential clients.** Show that the best gap for mean $\beta$ is $-\beta \ln \omega$. For which
# $\omega$ is it right to book at the mean?

# %% tags=["solution"]
# Solution
# Solve 1 - exp(-x / beta) = 1 - omega. The gap equals the mean at omega = 1/e, about 0.37.
two = AppointmentQueue(Exponential(15), clients=2, idle_weight=np.exp(-1))
print(f"optimal gap {optimize(two).gaps[0]:.3f}")

# %% [markdown] tags=["exercise"]
# **3. An old rule.** Bailey and Welch book two patients at the start, and then one per mean consultation.
# Compare that with equal gaps of 15 and with the optimum, at idle weights 0.5 and 0.95. Whom does the rule
# favour? Confirm one loss by simulation.

# %% tags=["solution"]
# Solution
# It favours the doctor: it is the worst at equal weights, and near the optimum when idle time is dear.
losses = {}
for weight in (0.5, 0.95):
    queue = AppointmentQueue(consultation, clients=16, idle_weight=weight)
    results = solve(queue, 15), solve(queue, bailey_welch(queue)), optimize(queue)
    losses[f"idle weight {weight}"] = [result.loss for result in results]
check = simulate(queue, bailey_welch(queue), seed=1)
print(f"Bailey-Welch at 0.95, simulated: {check.loss:.1f} ± {check.half_width['loss']:.1f}")
pd.DataFrame(losses, index=["equal gaps", "Bailey-Welch", "optimum"]).round(1)

# %% [markdown] tags=["exercise"]
# **4. Who goes first?** Four operations take 60 minutes on average, with SCVs 1.0, 0.1, 0.5 and 0.2. In which
# order would you do them, and how much does that save?

# %% tags=["solution"]
# Solution
# A delay hurts everybody after it, so the least predictable goes last, where it hurts nobody.
theatre = AppointmentQueue([Lognormal(60, scv) for scv in (1.0, 0.1, 0.5, 0.2)])
best = best_order(theatre)
print("SCVs in the best order:", [theatre.service[client].scv for client in best.order])
print(f"loss {best.loss:.1f}, against {optimize(theatre).loss:.1f} in the given order")

# %% [markdown] tags=["exercise"]
# **5. Where two moments fail.** The paper stops at SCV 1.3. Take 41 clients with mean 1 and SCV 4. Compare
# the loss that the approximation promises, what its schedule really costs, and the true minimum. Which of
# its two outputs, the schedule or the loss, would you trust more?

# %% tags=["solution"]
# Solution
# The schedule is 8% too dear, but the promised loss is 22% below its real cost: the refitted law forgets
# how long the rare long services last. Trust the schedule more, and evaluate it exactly.
erratic = AppointmentQueue(fit_phase_type(1, 4), clients=41)
approximate = optimize(erratic, "phase_type")
print(f"promised {approximate.loss:.2f}, real {solve(erratic, approximate.gaps).loss:.2f}")
print(f"true minimum {optimize(erratic).loss:.2f}")
