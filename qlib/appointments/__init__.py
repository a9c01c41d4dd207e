"""Appointment schedules (Bekker, Bharti and Mandjes), here also for several servers and for late clients.

>>> from qlib.distributions import Exponential
>>> queue = AppointmentQueue(Exponential(1), clients=2)
>>> round(float(optimize(queue).gaps[0]), 4)  # the median, log 2
0.6931
"""

from qlib.appointments import published
from qlib.appointments.decisions.order import best_order
from qlib.appointments.decisions.rules import best_that_fits, clients_that_fit, equal_spacing
from qlib.appointments.decisions.schedules import bailey_welch, optimize
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.appointments.simulation import simulate
from qlib.appointments.solver import solve
from qlib.common import lazy

__all__ = [
    "AppointmentQueue",
    "Schedule",
    "bailey_welch",
    "best_order",
    "best_that_fits",
    "clients_that_fit",
    "equal_spacing",
    "optimize",
    "published",
    "simulate",
    "solve",
    "symbolic",
]

__getattr__ = lazy.submodules(__name__, "symbolic")
