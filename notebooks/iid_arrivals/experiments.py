"""The paper's experiments at any settings. Each returns a table with a column per setting and per measure.

A *model* is a dict of plain numbers, the arguments of `pool` other than the customers. An SCV is a duration's
variance over its squared mean, and 0 is a fixed duration.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from qlib import workbook
from qlib.distributions import (
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    Weibull,
    fit_phase_type,
)
from qlib.iid_arrivals import IIDArrivalQueue, published, simulate, solve

LAWS = {"phase_type": fit_phase_type, "gamma": Gamma, "lognormal": Lognormal, "weibull": Weibull}
TOLERANCE = 1e-2
"""Enough for a picture; the true error is usually far smaller, and each table has the solver's estimate."""


def duration(name: str, family: str, mean: float, scv: float) -> Law:
    """The law of this family with this mean and SCV, for the settings that begin with `name`."""
    if family not in LAWS:
        raise ValueError(f"the law of {name} must be one of {', '.join(LAWS)}, got {family!r}")
    if mean <= 0 or scv < 0:
        raise ValueError(f"{name}_mean must be above 0 and {name}_scv at least 0, got {mean:g} and {scv:g}")
    if scv == 1 and family != "lognormal":
        return Exponential(mean)
    return LAWS[family](mean, scv) if scv else Deterministic(mean)


def pool(
    customers: int,
    arrival_mean: float = 1.0,
    arrival_scv: float = 1.0,
    arrival_law: str = "phase_type",
    service_mean: float = 1.0,
    service_scv: float = 1.0,
    law: str = "phase_type",
    poisson_mean: float = 1.0,
    poisson_scv: float = 1.0,
    **extensions: Any,
) -> IIDArrivalQueue:
    """The queue for these settings; `law` is the family of the services, of the pool and of any stream."""
    arrival_time = duration("arrival", arrival_law, arrival_mean, arrival_scv)
    service = duration("service", law, service_mean, service_scv)
    stream = duration("poisson", law, poisson_mean, poisson_scv)
    return IIDArrivalQueue(customers, arrival_time, service, poisson_service=stream, **extensions)


def workloads(
    customers: list[int], end: float, points: int, model: dict[str, Any], **extension: float
) -> pd.DataFrame:
    """Figures 1 to 4: the workload up to the time `end`; with an `extension`, beside the base model's."""
    if end <= 0 or points < 2:
        raise ValueError(f"end must be above 0 and points at least 2, got {end:g} and {points}")
    table = workbook.run_cases(_workloads, customers=customers, **model, **extension, end=end, points=points)
    return table.drop(columns=["end", "points"])


def _workloads(end: float, points: int, **settings: Any) -> pd.DataFrame:
    # Times crowd towards the fast start, and frame the jump when an initial workload is done.
    jump = settings.get("initial_workload", 0) * np.array([0.999, 1])
    times = np.unique([*(end * np.linspace(0, 1, points) ** 2), *jump[jump < end]])
    result = solve(pool(**settings), times, tolerance=TOLERANCE)
    table = result.to_frame()
    base = {
        name: value
        for name, value in settings.items()
        if not name.startswith(("initial", "poisson", "balking"))
    }
    if base != settings:
        plain = solve(pool(**base), times, tolerance=TOLERANCE).to_frame()
        table = table.join(plain.drop(columns="workload_variance").add_prefix("base_"))
    return table.assign(error_of_the_mean=result.errors["mean_workload"].round(6))


def printed_mean(queue: IIDArrivalQueue, time: float, digits: int = 15) -> float:
    """The mean workload by the printed recursion in these digits, and one Euler series of 46 terms.

    It is the work that has arrived, less the time, plus the idle time. The last has the transform Σ 𝒫_n / β.
    """
    idle_time = 0.0
    for k in range(46):
        beta = complex(12, math.pi * k) / time
        idle = published.remark_2_3(
            queue.customers, 1 / queue.arrival_time.mean, queue.service, 0, beta, digits
        ).idle
        weight = sum(math.comb(15, j) for j in range(max(k - 30, 0), 16)) / 2**15 / (1 + (k == 0))
        idle_time += (-1) ** k * weight * math.exp(12) / time * (sum(idle.tolist()) / beta).real
    return queue.customers * queue.arrival_time.cdf(time) * queue.service.mean - time + idle_time


def stability(customers: list[int], service: dict[str, Any]) -> pd.DataFrame:
    """Whether the mean workload is right to a thousandth of a service, if arrivals are spread over the work.

    The time and the mean of the exponential arrival times both equal the pool's mean total work.
    """
    return workbook.run_cases(_stability, customers=customers, **service)


def _stability(**settings: Any) -> dict[str, Any]:
    unit = settings.get("service_mean", 1.0)
    time = max(settings["customers"], 1) * unit
    queue = pool(**settings, arrival_mean=time)
    printed = printed_mean(queue, time)
    lattice = solve(queue, time, "lattice", tolerance=1e-4).mean_workload[0]
    row = {
        "mean workload (lattice)": lattice,
        "printed recursion is right": abs(printed - lattice) < 1e-3 * unit,
    }
    if queue.service.atoms() is not None:
        return row | {"reason": "qlib does not invert the transform for a fixed service time"}
    return row | {
        "qlib's transform is right": abs(solve(queue, time, "transform").mean_workload[0] - lattice)
        < 1e-3 * unit
    }


def digits_kept(customers: list[int], arrival_means: list[float], service: dict[str, Any]) -> pd.DataFrame:
    """The correct digits that Remark 2.3 keeps in double precision, at β = 1 / the mean arrival time.

    One column is for the worst of the 𝒫_n, and one for their sum, which gives the chance of an empty system.
    """
    return workbook.run_cases(_digits_kept, customers=customers, arrival_mean=arrival_means, **service)


def _digits_kept(**settings: Any) -> dict[str, int]:
    queue = pool(**settings)
    rate = 1 / queue.arrival_time.mean
    given = queue.customers, rate, queue.service, 0, rate
    rough, true = published.remark_2_3(*given, digits=15).idle, published.theorem_2_1(*given).idle
    seen = true > 1e-290  # smaller terms are no doubles
    with np.errstate(all="ignore"):
        errors = np.array([np.abs(rough[seen] / true[seen] - 1).max(), abs(sum(rough) / sum(true) - 1)])
        digits = np.nan_to_num(np.clip(np.floor(-np.log10(errors)), 0, 15)).astype(int)
    return {"digits of the worst term": digits[0], "digits of the sum": digits[1]}


def open_problems(
    customers: list[int],
    end: float,
    model: dict[str, Any],
    balking_rate: float,
    retrial_rate: float,
    pause: float,
    speed: float,
    seed: int = 0,
) -> pd.DataFrame:
    """The mean workload with balking, and in three variants for which the paper has no recursion.

    Every fourth time is simulated too. In the last variant the server waits until `pause`, and then has
    `speed`.
    """
    if min(end, balking_rate, pause) <= 0:
        raise ValueError(
            f"end, balking_rate and pause must be above 0, got {end:g}, {balking_rate:g} and {pause:g}"
        )
    levers = {"balking_rate": balking_rate, "retrial_rate": retrial_rate, "pause": pause, "speed": speed}
    variants = ["balking", "Erlang balking", "balking and retrials", "a pause, then another speed"]
    table = workbook.run_cases(
        _open_problem, customers=customers, variant=variants, **model, **levers, end=end, seed=seed
    )
    return table.drop(columns=["end", "seed"])


def _open_problem(
    variant: str,
    balking_rate: float,
    retrial_rate: float,
    pause: float,
    speed: float,
    end: float,
    seed: int,
    **settings: Any,
) -> pd.DataFrame:
    extensions = {
        "balking": {"balking_rate": balking_rate},
        "Erlang balking": {"joining": Erlang(2, 2 / balking_rate).survival},
        "balking and retrials": {"balking_rate": balking_rate, "retrial_rate": retrial_rate},
        "a pause, then another speed": {"speed": [0, speed], "speed_changes": [pause]},
    }
    queue, times = pool(**settings, **extensions[variant]), np.linspace(0, end, 25)
    table = solve(queue, times, "lattice", tolerance=0.05).to_frame()[["mean_workload"]]
    laws = queue.customers, queue.arrival_time, queue.service
    check = simulate(queue, times[4::4], 5000, workbook.case_seed(seed, variant, *laws))
    points = {"simulated": check.mean_workload, "half_width": check.half_width["mean_workload"]}
    return table.join(pd.DataFrame(points, check.times))
