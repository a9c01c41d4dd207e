"""The classical queues in steady state: Erlang B, C and A, M/M/c+G, M/G/1, M/D/c, GI/M/c and PH/PH/c.

A hundred calls in 30 minutes, which take 3 minutes each; 80% must be answered within 20 seconds:

>>> from qlib.distributions import Exponential
>>> queue = staff(SteadyQueue(100 / 30, Exponential(3)), wait=20 / 60, service_level=0.8)
>>> queue.servers, round(solve(queue).service_level(20 / 60), 4)
(14, 0.8884)
"""

from qlib.common import lazy
from qlib.steady_state import published
from qlib.steady_state.decisions import capacity, staff
from qlib.steady_state.model import SteadyQueue, SteadyState
from qlib.steady_state.published import erlang_a, erlang_b, erlang_c
from qlib.steady_state.simulation.estimates import simulate
from qlib.steady_state.solver import solve

__all__ = [
    "SteadyQueue",
    "SteadyState",
    "capacity",
    "erlang_a",
    "erlang_b",
    "erlang_c",
    "published",
    "simulate",
    "solve",
    "staff",
    "symbolic",
]

__getattr__ = lazy.submodules(__name__, "symbolic")
