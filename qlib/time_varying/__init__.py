"""Queues whose arrivals and staffing change over the day (Creemers, Defraeye and Van Nieuwenhuyse).

>>> from qlib.distributions import Exponential
>>> queue = TimeVaryingQueue(horizon=6, arrival_rates=[1, 3, 2], servers=[2, 3, 1], service=Exponential(1))
>>> solve(queue, [1, 3, 5]).mean_queue.round(3).tolist()
[0.039, 0.432, 2.134]
"""

from qlib.common import lazy
from qlib.time_varying import published
from qlib.time_varying.decisions.comparison import assess, compare_plans
from qlib.time_varying.decisions.erlang_c import erlang_c_staff
from qlib.time_varying.decisions.shift_tables import shifts_from_rules, shifts_from_table
from qlib.time_varying.decisions.shifts import Shift, ShiftPlan, cover_with_shifts, plan_shifts
from qlib.time_varying.decisions.staffing import staff
from qlib.time_varying.decisions.week import WeekPlan, plan_week
from qlib.time_varying.decisions.weekdays import WEEKDAYS, weekday_effects, weekday_levels
from qlib.time_varying.model import Performance, Summary, TimeVaryingQueue
from qlib.time_varying.simulation.replay import replay
from qlib.time_varying.simulation.simulate import simulate
from qlib.time_varying.solver.lowest_level import lowest_service_level
from qlib.time_varying.solver.summarize import summarize
from qlib.time_varying.solver.transient import solve

__all__ = [
    "WEEKDAYS",
    "Performance",
    "Shift",
    "ShiftPlan",
    "Summary",
    "TimeVaryingQueue",
    "WeekPlan",
    "assess",
    "compare_plans",
    "cover_with_shifts",
    "erlang_c_staff",
    "lowest_service_level",
    "plan_shifts",
    "plan_week",
    "published",
    "replay",
    "shifts_from_rules",
    "shifts_from_table",
    "simulate",
    "solve",
    "staff",
    "summarize",
    "symbolic",
    "weekday_effects",
    "weekday_levels",
]

__getattr__ = lazy.submodules(__name__, "symbolic")
