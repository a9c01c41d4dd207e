"""The patience phase of the customer who has waited longest (Section 3.5).

Counts per phase do not tell the order of a queue, so either rule is an approximation. Each gives the
probability Pr(e_u | b) that this customer is in phase u, when b[v] customers wait in each phase v. G-RAND
reads it from a table of every b with at most `room` customers.
"""

from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law, PhaseType
from qlib.numerics.server_phases import Indices, below, counts, rows_of
from qlib.time_varying.model.timeline import fastest
from qlib.time_varying.published.one_step import phase_type, require_size, whole
from qlib.time_varying.published.phases import is_coxian

RULES = ("paper", "equilibrium")


def longest_waiting(waiting: ArrayLike, patience: Law, service_rate: float | None = None) -> Array:
    """Pr(e_u | b) for each phase u of a Coxian `patience`, when b[u] customers are `waiting` in it.

    For two phases the paper has

        Pr(e_1 | b) = b1 / (b1 + b2) P(X > Y)  (18),    Pr(e_2 | b) = 1 - Pr(e_1 | b)  (19),

    where X is the largest of b1 exponential times at the first phase's rate, and Y of b2 at the second's.
    Given the `service_rate` of all servers together, our equilibrium rule is used instead. It takes any
    number of phases, and is exact in a steady queue with Poisson arrivals and exponential service.

    >>> from qlib.distributions import Erlang
    >>> longest_waiting([1, 1], Erlang(2, mean=1)).tolist()
    [0.25, 0.75]
    """
    vector, table = _checked(waiting, patience, service_rate)
    return table[rows_of(vector)].copy()


def longest_waiting_group(
    waiting: ArrayLike, patience: Law, taken: int, service_rate: float | None = None, printed: bool = False
) -> dict[tuple[int, ...], float]:
    """Pr(bs | b): how the `taken` customers who have waited longest are spread over the phases, (21).

    They are taken one after the other by `longest_waiting`, which describes the other arguments:

        Pr(bs | b) = sum over u of Pr(bs - e_u | b - e_u) Pr(e_u | b).

    The paper's (20) has b in place of b - e_u, and ``printed=True`` follows it. That draws with replacement,
    and so gives a probability to groups that are not there.

    >>> from qlib.distributions import Erlang
    >>> [longest_waiting_group([1, 1], Erlang(2, 1), 2, printed=printed)[1, 1] for printed in (False, True)]
    [1.0, 0.375]
    """
    vector, table = _checked(waiting, patience, service_rate)
    groups = {(0,) * len(vector): 1.0}
    for _ in range(checks.integer("taken", taken, 0, int(vector.sum()))):
        larger: dict[tuple[int, ...], float] = defaultdict(float)
        for group, chance in groups.items():
            rule = table[rows_of(vector if printed else vector - group)].tolist()
            for u in np.flatnonzero(rule):
                larger[(*group[:u], group[u] + 1, *group[u + 1 :])] += chance * rule[u]
        groups = dict(larger)
    return groups


def _checked(waiting: ArrayLike, patience: Law, service_rate: float | None) -> tuple[Indices, Array]:
    """The vector b, and the table of the rule that the arguments ask for."""
    vector, law = np.atleast_1d(whole("waiting", waiting, flat=True)), phase_type("patience", patience)
    if not is_coxian(law):
        raise ValueError(f"patience must be Coxian, got {law!r}; use coxian_form(patience)")
    if len(vector) != law.phases:
        raise ValueError(f"waiting must hold a count for each of the {law.phases} phases, got {len(vector)}")
    if service_rate is None and law.phases > 2:
        raise ValueError(f"(18) is for two phases, got {law!r}; give service_rate, for the equilibrium rule")
    rule, rate = ("paper", 0.0) if service_rate is None else ("equilibrium", service_rate)
    require_size(f"waiting={vector.tolist()}", 500 * below(int(vector.sum()) + 1, law.phases))
    return vector, head_phase(rule, int(vector.sum()), law, checks.number("service_rate", rate))


def head_phase(rule: str, room: int, patience: PhaseType | None, service_rate: float) -> Array:
    """Entry [b, u] is Pr(e_u | b). The paper's rule stops at two phases; the equilibrium rule goes on."""
    if patience is None or patience.phases == 1:
        return np.minimum(counts(room, 1).vectors, 1.0)
    if not patience.generator.diagonal(1).all():
        return _left_over_first(rule, room, patience, service_rate)
    if rule == "paper" and patience.phases == 2:
        return paper_rule(room, patience)
    return equilibrium_rule(room, patience, service_rate)


@lru_cache(maxsize=16)
def _left_over_first(rule: str, room: int, patience: PhaseType, service_rate: float) -> Array:
    """Whoever is in the phases that arrivals no longer reach came in an earlier epoch, and is in front."""
    split, vectors = np.argmin(patience.generator.diagonal(1) > 0) + 1, counts(room, patience.phases).vectors
    table = np.zeros(vectors.shape)
    for part in (slice(split), slice(split, None)):
        generator = patience.generator[part, part]
        law = PhaseType(np.eye(len(generator))[0], generator)
        table[vectors[:, part].any(axis=1)] = 0.0
        table[:, part] = head_phase(rule, room, law, service_rate)[rows_of(vectors[:, part])]
    return table


@lru_cache(maxsize=64)
def paper_rule(room: int, patience: PhaseType) -> Array:
    """The table of (18) and (19).

    We find P(X > Y) by asking which of all those times ends first, as the closed form is a sum that cancels.
    """
    first, second = -patience.generator.diagonal()
    outlasts = np.zeros((room + 1, room + 1))
    outlasts[1:, 0] = 1.0
    for total in range(2, room + 1):
        b1 = np.arange(1, total)
        b2 = total - b1
        share = b1 * first / (b1 * first + b2 * second)
        outlasts[b1, b2] = share * outlasts[b1 - 1, b2] + (1 - share) * outlasts[b1, b2 - 1]
    b1, b2 = counts(room, 2).vectors.T
    in_first = b1 / np.maximum(b1 + b2, 1) * outlasts[b1, b2]
    return np.column_stack([in_first, np.where(b2 > 0, 1 - in_first, 0.0)])


@lru_cache(maxsize=256)
def equilibrium_rule(room: int, patience: PhaseType, service_rate: float) -> Array:
    """The rule that is exact in a stationary M/M/s+PH queue whose servers together work at `service_rate`.

    Pr(e_u | b) is proportional to b_u times the integral over the head's age x of
    exp(-service_rate x) p_u(x) prod_v F_v(x)^(b - e_u)_v, where p_u(x) is the probability of being in
    phase u at age x, and F_u its integral.
    """
    table = counts(room, patience.phases)
    log_ages, log_occupancy, log_integral = _ages(patience)
    weight = log_ages - service_rate * np.exp(log_ages)
    logs = np.full(table.vectors.shape, -np.inf)
    others = table.vectors[: len(table.plus)]
    for low in range(0, len(others), 2048):
        rows = slice(low, low + 2048)
        exponent = weight + others[rows] @ log_integral
        peak = exponent.max(axis=1, keepdims=True)
        integrals = np.exp(np.maximum(exponent - peak, -300.0)) @ np.exp(log_occupancy.T)
        logs[table.plus[rows], np.arange(patience.phases)] = peak + np.log((others[rows] + 1) * integrals)
    return np.vstack([np.zeros(patience.phases), special.softmax(logs[1:], axis=1)]) if room else np.exp(logs)


@lru_cache(maxsize=64)
def _ages(patience: PhaseType) -> tuple[Array, Array, Array]:
    """Logarithms of ages on a geometric grid, and of p and F there; the trapezoid rule then excels."""
    phases, slowest = patience.phases, -patience.generator.diagonal().max()
    log_ages = np.arange(np.log(1e-9 / fastest(patience)), np.log((60 + 3 * phases) / slowest), 0.05)
    augmented = np.zeros((2 * phases, 2 * phases))
    augmented[:phases] = np.hstack([patience.generator, np.eye(phases) / patience.mean])
    rows = linalg.expm(np.exp(log_ages)[:, None, None] * augmented)[:, 0]
    logs = np.log(np.maximum(rows, 1e-150)).T
    return log_ages, logs[:phases], logs[phases:]
