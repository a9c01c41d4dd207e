"""A finite number of arrivals, each with its own gap and service law (Wang, Jouini and Benjaafar).

>>> from qlib.distributions import Exponential
>>> gaps = [Exponential(mean) for mean in pattern("increasing", 39)]
>>> round(solve(FiniteQueue(gaps, Exponential(1))).mean_wait, 4)
6.8083
"""

from qlib.common import lazy
from qlib.finite_arrivals import published
from qlib.finite_arrivals.decisions.boarding import Boarding, best_zones
from qlib.finite_arrivals.decisions.capacity import least_service_rate, staff
from qlib.finite_arrivals.decisions.order import JobOrder, best_order, evaluate_order
from qlib.finite_arrivals.decisions.pooling import Pooling, compare_pooling
from qlib.finite_arrivals.model import FiniteQueue, Performance
from qlib.finite_arrivals.published.patterns import PATTERNS, pattern
from qlib.finite_arrivals.simulation import simulate
from qlib.finite_arrivals.solver import solve

__all__ = [
    "PATTERNS",
    "Boarding",
    "FiniteQueue",
    "JobOrder",
    "Performance",
    "Pooling",
    "best_order",
    "best_zones",
    "compare_pooling",
    "evaluate_order",
    "least_service_rate",
    "pattern",
    "published",
    "simulate",
    "solve",
    "staff",
    "symbolic",
]

__getattr__ = lazy.submodules(__name__, "symbolic")
