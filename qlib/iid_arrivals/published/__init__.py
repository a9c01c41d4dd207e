"""The paper's equations: the transform of the workload in both amount and time.

The *pool* is the m customers who each arrive once, in the base model after an exponential time of rate λ.
W(t) is the workload, N(t) the number still to come, and 𝓑(α) = E exp(-αB) the transform of a service time.
The unknowns are the integrals over t of exp(-βt) times

    E[exp(-α W(t)); N(t) = n], called 𝒢_n(α, β),  and  P(W(t) = 0, N(t) = n), called 𝒫_n(β).

`theorem_2_1` to `theorem_6_1` find both by the printed procedures, in high precision. `joint_transform`,
`empty_probability` and the two functions of the busy period take a queue, which may combine the extensions.
They use an equivalent form that loses no digits, and so does ``solve(queue, times, "transform")``.

>>> from qlib.distributions import Exponential
>>> round(0.7 * float(theorem_2_1(5, 1, Exponential(1), alpha=0.3, beta=0.7).joint.sum()), 9)
0.660247735
"""

from qlib.iid_arrivals.published.busy_period import busy_period_moments, busy_period_transform
from qlib.iid_arrivals.published.joint import empty_probability, joint_transform
from qlib.iid_arrivals.published.theorems import (
    Transforms,
    first_passage,
    free_process,
    remark_2_3,
    theorem_2_1,
    theorem_3_1,
    theorem_4_1,
    theorem_5_1,
    theorem_6_1,
)

__all__ = [
    "Transforms",
    "busy_period_moments",
    "busy_period_transform",
    "empty_probability",
    "first_passage",
    "free_process",
    "joint_transform",
    "remark_2_3",
    "theorem_2_1",
    "theorem_3_1",
    "theorem_4_1",
    "theorem_5_1",
    "theorem_6_1",
]
