"""The M/G/c queue with priorities, preemptive or not (after Al Hanbali, Alvarez and van der Heijden).

>>> from qlib.distributions import Exponential
>>> queue = PriorityQueue([3, 3, 3], servers=2, service=Exponential(0.2))
>>> solve(queue).mean_wait.round(6).tolist()
[0.121805, 0.304511, 2.131579]
"""

from qlib.common import lazy
from qlib.priority import published
from qlib.priority.decisions import staff
from qlib.priority.model import PriorityQueue, Waits
from qlib.priority.simulation.estimates import simulate
from qlib.priority.solver import busy_period, solve

__all__ = ["PriorityQueue", "Waits", "busy_period", "published", "simulate", "solve", "staff", "symbolic"]

__getattr__ = lazy.submodules(__name__, "symbolic")
