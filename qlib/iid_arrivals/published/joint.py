"""The workload and the pool at a random time."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from qlib import OutOfReach
from qlib.common import checks
from qlib.iid_arrivals.model import IIDArrivalQueue
from qlib.iid_arrivals.published import departures, theorems, transform
from qlib.numerics.inversion import Complex

METHODS = ("exact", "printed")
MAX_HORIZON_PHASES = 100
"""An Erlang horizon takes 12 evaluations of the transform per phase."""


def joint_transform(
    queue: IIDArrivalQueue, alpha: complex, beta: complex, phases: int = 1, method: str = "exact"
) -> Any:
    """E[exp(-alpha W(T)); N(T) = n] for n = 0, ..., customers, where N counts those still to come.

    The horizon T is exponential with rate `beta`, which gives β𝒢_n(α, β) of Theorems 2.1 to 6.1, or the sum
    of `phases` such times (Section 3.3). Arguments may be complex, in the right half-plane. The removable
    singularities at α = α_n need no care, and an infinite `alpha` gives P(W(T) = 0, N(T) = n).

    The default method follows the pool from one departure to the next, and takes an initial workload, a
    Poisson stream and phase-type arrival times together. ``"printed"`` runs the procedure of the one theorem
    that covers the queue, in high precision. With balking, both run Theorem 6.1.

    >>> from qlib.distributions import Exponential
    >>> joint_transform(IIDArrivalQueue(1, Exponential(1), Exponential(1)), 0, beta=3).round(6).tolist()
    [0.25, 0.75]
    """
    transform.check_queue(queue)
    empty = isinstance(alpha, float) and alpha == math.inf
    alpha, beta = (
        theorems.argument("alpha", 0 if empty else alpha, zero=True),
        theorems.argument("beta", beta),
    )
    phases = checks.integer("phases", phases, 1, MAX_HORIZON_PHASES)
    # β𝒢(α, β(1 - z)) generates the horizons with 1, 2, ... phases; Cauchy's formula picks one out.
    points = 1 if phases == 1 else 12 * phases
    radius = 0.0 if phases == 1 else 10 ** (-14 / points) * beta.real / abs(beta)
    circle = radius * np.exp(2j * np.pi * np.arange(points) / points)
    betas = np.asarray(beta * (1 - circle), complex)
    if checks.choice("method", method, METHODS) == "printed" or queue.balking_rate:
        pairs = [_by_theorem(queue, alpha, each) for each in betas]
    else:
        pool = departures.pool_chain(queue.customers, transform.arrival_phases(queue))
        pairs = [_by_departures(queue, pool, alpha, each) for each in betas]
    result = (
        beta
        * circle ** (1 - phases)
        @ np.array([pair.idle if empty else pair.joint for pair in pairs])
        / points
    )
    return result if alpha.imag or beta.imag else np.clip(result.real, 0.0, 1.0)


def empty_probability(queue: IIDArrivalQueue, beta: float, phases: int = 1, method: str = "exact") -> float:
    """The chance of an empty system at an exponential time of rate `beta`: β Σ 𝒫_n(β), by Remark 2.2.

    `phases` and `method` are those of `joint_transform`.

    >>> from qlib.distributions import Exponential
    >>> round(empty_probability(IIDArrivalQueue(1, Exponential(1), Exponential(1)), beta=3), 6)
    0.8125
    """
    return min(
        float(joint_transform(queue, math.inf, checks.positive("beta", beta), phases, method).sum()), 1.0
    )


def _by_theorem(queue: IIDArrivalQueue, alpha: complex, beta: complex) -> theorems.Transforms:
    arrival = transform.arrival_phases(queue)
    if bool(queue.initial_workload) + bool(queue.poisson_rate) + (arrival.phases > 1) > 1:
        raise OutOfReach(
            "no printed theorem combines initial_workload, poisson_rate and arrival times of several phases; "
            "use method='exact'"
        )
    if arrival.phases > 1:
        return theorems.theorem_5_1(queue.customers, arrival, queue.service, alpha, beta)
    given = queue.customers, 1 / arrival.mean, queue.service, alpha, beta
    if queue.initial_workload:
        return theorems.theorem_3_1(*given, queue.initial_workload)
    if queue.poisson_rate:
        return theorems.theorem_4_1(*given, queue.poisson_rate, queue.poisson_service)
    return (
        theorems.theorem_6_1(*given, queue.balking_rate)
        if queue.balking_rate
        else theorems.theorem_2_1(*given)
    )


def _by_departures(
    queue: IIDArrivalQueue, pool: departures.Pool, alpha: complex, beta: complex
) -> theorems.Transforms:
    """𝒢_n and 𝒫_n, summed over the stretches between departures.

    Each stretch contributes a divided difference (f(α) - f(R)) / (R - α), for the transform f of its length.
    A customer who waits during it contributes the factor 𝓑(α).
    """
    roots, size = departures.Roots(queue, pool, np.array([beta])), len(pool.start)
    initial = pool.start @ linalg.expm(-roots.beside(alpha) * queue.initial_workload)[:size]
    stream: Complex = np.eye(size, dtype=complex)
    if queue.poisson_rate:
        stream -= queue.poisson_rate * roots.difference(queue.poisson_service, alpha)
    stretch, factor = np.linalg.inv(stream), complex(queue.service.transform(alpha))
    serving = roots.difference(queue.service, alpha) @ stretch
    joint, empty = initial[size:] @ stretch * factor ** (queue.customers - pool.pending), []
    for block, idle, starting in departures.passes(
        pool, roots.matrices, roots.transform(queue.service), initial[None, :size]
    ):
        onward, rest = slice(block.start, None), slice(block.stop, None)
        waiting = pool.pending[block.start] - pool.pending
        joint[onward] += idle[0] @ stretch[block, onward] * factor ** waiting[onward]
        joint[rest] += starting[0] @ serving[rest, rest] * factor ** (waiting[rest] - 1)
        empty.append(idle.sum())
    return theorems.Transforms(
        np.array([joint[block].sum() for block in pool.blocks[::-1]]), np.array(empty[::-1])
    )
