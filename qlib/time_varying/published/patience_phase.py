"""The patience phase of the customer who has waited longest (Section 3.5).

Counts per phase do not tell the order of a queue, so either rule is an approximation. Both return the
probability Pr(e_u | b) that this customer is in phase u, when b[v] customers wait in each phase v. They do so
for every b with at most `room` customers.

Several customers are taken one after the other, which is (20) without replacement:

    Pr(bs | b) = sum over u of Pr(e_u | b) Pr(bs - e_u | b - e_u).
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.numerics.server_phases import counts
from qlib.time_varying.model.timeline import fastest

RULES = ("paper", "equilibrium")


def head_phase(rule: str, room: int, patience: PhaseType | None, service_rate: float) -> Array:
    """Entry [b, u] is Pr(e_u | b). The paper's rule stops at two phases; the equilibrium rule goes on."""
    if patience is None or patience.phases == 1:
        return np.minimum(counts(room, 1).vectors, 1.0)
    if rule == "paper" and patience.phases == 2:
        return paper_rule(room, patience)
    return equilibrium_rule(room, patience, service_rate)


@lru_cache(maxsize=64)
def paper_rule(room: int, patience: PhaseType) -> Array:
    """(18) and (19), for b1 customers in the first phase of patience and b2 in the second:

        Pr(e_1 | b) = b1 / (b1 + b2) P(X > Y),    Pr(e_2 | b) = 1 - Pr(e_1 | b).

    X is the largest of b1 exponential times at the first phase's rate, and Y that of b2 at the second's. We
    find P(X > Y) by asking which of all those times ends first, as the closed form is a sum that cancels.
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
