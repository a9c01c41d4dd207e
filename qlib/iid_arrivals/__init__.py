"""A queue whose customers pick their arrival times independently (Mandjes and Rutgers).

>>> from qlib.distributions import Exponential
>>> queue = IIDArrivalQueue(customers=5, arrival_time=Exponential(1), service=Exponential(1))
>>> solve(queue, [1, 2]).mean_workload.round(4).tolist()
[2.4171, 2.6427]
"""

from qlib.common import lazy
from qlib.iid_arrivals import published
from qlib.iid_arrivals.decisions import required_speed
from qlib.iid_arrivals.model import IIDArrivalQueue, Workload
from qlib.iid_arrivals.published import (
    busy_period_moments,
    busy_period_transform,
    empty_probability,
    joint_transform,
)
from qlib.iid_arrivals.simulation import simulate
from qlib.iid_arrivals.solver import solve

__all__ = [
    "IIDArrivalQueue",
    "Workload",
    "busy_period_moments",
    "busy_period_transform",
    "empty_probability",
    "joint_transform",
    "published",
    "required_speed",
    "simulate",
    "solve",
    "symbolic",
]

__getattr__ = lazy.submodules(__name__, "symbolic")
