"""The paper's equations: two moments of each class's wait, for those customers who have to wait.

A customer who finds all c servers busy waits for two things. Those already ahead take a time Z, the wait in a
single-class queue fed by the customer's class and all higher ones. Each higher-class customer who arrives
meanwhile adds a busy period B. `ava1`, `ava2` and `williams` approximate Z, `busy_period` approximates B, and
`class_wait` joins the two. These are the functions that ``solve(queue, "ava1")`` and its like call.

Rates and durations are in any one unit of time. Here is the second of two classes, of rates 0.24 and 0.72:

>>> from qlib.distributions import Erlang
>>> repair = Erlang(4, mean=1)
>>> round(class_wait(ava1(0.24 + 0.72, 3, repair), busy_period(0.24, 3, repair), 0.24).mean, 4)
0.3904
"""

from qlib.priority.published.approximations import class_wait, extrapolate, interpolate_class, support_law
from qlib.priority.published.busy_periods import busy_period, williams_busy_period
from qlib.priority.published.single_class import (
    Moments,
    ava1,
    ava2,
    ava2_weight,
    deterministic_transform,
    deterministic_wait,
    exponential_wait,
    first_completion,
    residual_cdf,
    williams,
)

__all__ = [
    "Moments",
    "ava1",
    "ava2",
    "ava2_weight",
    "busy_period",
    "class_wait",
    "deterministic_transform",
    "deterministic_wait",
    "exponential_wait",
    "extrapolate",
    "first_completion",
    "interpolate_class",
    "residual_cdf",
    "support_law",
    "williams",
    "williams_busy_period",
]
