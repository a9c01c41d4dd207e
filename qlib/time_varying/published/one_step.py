"""The probabilities of what happens within one of G-RAND's steps (Sections 3.3, 3.4 and 3.6)."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.distributions.coercion import as_law
from qlib.numerics import phase_counts
from qlib.numerics.poisson import last_term, poisson_weights
from qlib.numerics.server_phases import Indices, dismiss
from qlib.time_varying.model.timeline import fastest

COUNTS = ("binomial", "poisson")
RARE = 1e-8
"""Outcomes of one step that are less likely than this are left out, and the others scaled up."""
MAX_ENTRIES = 1e9
"""The most numbers that one of these formulas may compute."""


def arrival_counts(gap: Law, step: float) -> Array:
    """Pr(x, v | u) as [x, u, v]: x customers arrive in a `step`, and the phase of `gap` goes from u to v.

    `gap` is the phase-type time between arrivals. A chain that counts arrivals and follows that phase has the
    generator Q, and over a step Δ it moves by C = exp(Δ Q), (12) and (13). With λ the fastest phase's rate,

        C = exp(-λ Δ) sum over i of (λ Δ)^i / i! P^i  (14),    P = I + Q / λ  (15).

    Only the first block row of P^i is needed. It starts as (I, 0, ...), (16), and each power follows from the
    one before, (17). Counts that are less likely than 1e-8 are left off the end.

    >>> from qlib.distributions import Exponential
    >>> arrival_counts(Exponential(2), step=1)[:3, 0, 0].round(4).tolist()
    [0.6065, 0.3033, 0.0758]
    """
    law, step = phase_type("gap", gap), checks.number("step", step)
    require_size(
        f"step={step:g} with gap={law!r}", (last_term(min(fastest(law) * step, 1e15)) * law.phases) ** 2
    )
    return _arrival_counts(law, step).copy()


@lru_cache(maxsize=512)
def _arrival_counts(gap: PhaseType, step: float) -> Array:
    rate = fastest(gap)
    terms = last_term(rate * step)
    quiet, arrival = np.eye(gap.phases) + gap.generator / rate, np.outer(gap.exit_rates, gap.initial) / rate
    power, total = np.zeros((2, terms, gap.phases, gap.phases))
    power[0] = np.eye(gap.phases)
    for weight in poisson_weights(rate * step, terms):
        total += weight * power
        power, earlier = power @ quiet, power
        power[1:] += earlier[:-1] @ arrival
    total = total[: np.flatnonzero(total.max(axis=(1, 2)) > RARE * min(1.0, 100 * step / gap.mean))[-1] + 1]
    return total / total.sum(axis=(0, 2))[:, None]


def phase_completions(customers: ArrayLike, rate: float, step: float, count: str = "binomial") -> Array:
    """Pr(y | x) of Section 3.4: y of the x `customers` in a phase of this `rate` λ finish it in a `step` Δ.

    Each does so independently, which makes y Binomial(x, 1 - exp(-λ Δ)). The paper's tables follow instead
    from y = min(x, Poisson(x λ Δ)), which is ``count="poisson"``. The last axis is y, from 0 to x or until
    less than 1e-17 remains; a list of `customers` gives a row for each.

    >>> phase_completions(2, rate=1, step=0.1, count="poisson").round(4).tolist()
    [0.8187, 0.1637, 0.0175]
    """
    present, mean = (
        whole("customers", customers),
        checks.positive("rate", rate) * checks.positive("step", step),
    )
    if checks.choice("count", count, COUNTS) == "binomial":
        return _binomial(present, -math.expm1(-mean))
    gone, present = _outcomes(present, mean), present[..., None]
    chances = np.exp(special.xlogy(gone, present * mean) - present * mean - special.gammaln(gone + 1))
    everybody = np.where(present > 0, special.gammainc(present, present * mean), 1.0)
    return np.select([gone < present, gone == present], [chances, everybody])


def coxian_exits(finishers: ArrayLike, beta: float) -> Array:
    """Pr(y | x) of (24): y of the x `finishers` of a phase leave, where each goes on with probability `beta`.

        Pr(y | x) = x! / (y! (x - y)!) (1 - β)^y β^(x - y).

    The last axis is y, as for `phase_completions`.

    >>> coxian_exits(2, beta=0.25).round(4).tolist()
    [0.0625, 0.375, 0.5625]
    """
    return _binomial(whole("finishers", finishers), 1 - checks.number("beta", beta, 0, 1))


def after_dismissal(in_service: ArrayLike, servers: int, leaving: int) -> dict[tuple[int, ...], float]:
    """The law of k, the customers `in_service` per phase, once x = `leaving` of the s `servers` have left.

    Idle servers leave first. So with n customers in service, max(0, x - s + n) busy ones do, (22). Each of
    those takes a customer along, who is in phase u with probability k[u] / n, (23).

    >>> after_dismissal([1, 3], servers=5, leaving=2)
    {(1, 2): 0.75, (0, 3): 0.25}
    """
    vector = np.atleast_1d(whole("in_service", in_service, flat=True))
    present, phases = int(vector.sum()), len(vector)
    servers = checks.integer("servers", servers, present)
    staying = min(present, servers - checks.integer("leaving", leaving, 0, servers))
    require_size(f"in_service={vector.tolist()}", 100 * phases * phase_counts.size(present, phases + 1))
    mass = np.eye(1, phase_counts.size(present, phases), int(phase_counts.index(vector)))
    for busy in range(present, staying, -1):
        mass = dismiss(mass, busy, PhaseType(np.eye(phases)[0], -np.eye(phases)))
    found = zip(phase_counts.vectors(staying, phases).tolist(), mass[0].tolist(), strict=True)
    return {tuple(after): chance for after, chance in found if chance}


def phase_type(name: str, law: Law) -> PhaseType:
    """The argument `name`, which must be a phase-type law."""
    if (found := as_law(name, law).as_phase_type()) is None:
        raise ValueError(f"{name} must be phase-type, got {law!r}; fit one with two_moment_fit(mean, scv)")
    return found


def whole(name: str, values: ArrayLike, flat: bool = False) -> Indices:
    """The argument `name`, which must hold numbers of customers; if `flat`, as a plain list."""
    given = checks.floats(name, values)
    if (checks.vector(name, given if flat else given.ravel(), 0, 1e15) % 1).any():
        raise ValueError(f"{name} must hold whole numbers, got {given.tolist()}")
    return given.astype(np.int64)


def require_size(what: str, entries: float) -> None:
    """Refuse a formula that would compute more than `MAX_ENTRIES` numbers."""
    if entries > MAX_ENTRIES:
        raise OutOfReach(
            f"{what} takes more than the limit of {MAX_ENTRIES:.0e} numbers; use fewer customers or phases, "
            "or a shorter step"
        )


def _outcomes(present: Indices, chance: float) -> Indices:
    """The numbers that can go, when the `present` customers each do so with about this `chance`."""
    most = min(last_term(present.max() * min(chance, 1.0)), int(present.max()))
    require_size(f"a table for {present.max():,} customers", 10 * present.size * (most + 1))
    return np.arange(most + 1)


def _binomial(trials: Indices, chance: float) -> Array:
    successes, trials = _outcomes(trials, chance), trials[..., None]
    failures = np.maximum(trials - successes, 0)
    logs = special.xlogy(successes, chance) + special.xlog1py(failures, -chance)
    logs += special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
    return np.exp(np.where(successes <= trials, logs, -np.inf))
