"""The experiments behind the tables and figures, at any settings. Both `paper` and `rerun` call them.

The mean service time is 1. A *fit* is one of the paper's three algorithms, and the *own* fit of a law of
service is the one of the same family. A fit's *schedule* is the one of least loss according to that fit.
"""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.optimize import OptimizeResult, minimize

from qlib import OutOfReach, workbook
from qlib.appointments import AppointmentQueue, Schedule, bailey_welch, optimize, solve
from qlib.distributions import Deterministic, Gamma, Lognormal, Weibull, fit_phase_type

FITS = ("phase_type", "weibull", "lognormal")
LAWS = {"phase_type": fit_phase_type, "weibull": Weibull, "lognormal": Lognormal, "gamma": Gamma}
SCENARIOS = {
    "A": "11112222",
    "B": "22221111",
    "C": "11221122",
    "D": "22112211",
    "E": "12121212",
    "F": "21212121",
}
"""Section 4.4's batches of clients, who have the first or the second of two SCVs."""
MOST_DENSE_PHASES = 400
"""Over all clients. Beyond this, timing the dense method takes minutes."""


def alike(scvs: Sequence[float]) -> list[dict[str, Any]]:
    """The kinds of day in Tables 1-3: all clients have one SCV."""
    return [{"scv": scv} for scv in scvs]


def in_batches(scvs: Sequence[float], scenarios: Sequence[str]) -> list[dict[str, Any]]:
    """The kinds of day in Tables 4 and 5: each scenario, for each pair of the SCVs."""
    for name in scenarios:
        if not name or set(SCENARIOS.get(name, name)) - {"1", "2"}:
            raise ValueError(f"each of scenarios must be A to F, or batches such as 1221, got {name!r}")
    pairs = list(itertools.combinations(scvs, 2)) or [(scv, scv) for scv in scvs]
    return [{"scv": one, "second_scv": other, "scenario": name} for one, other in pairs for name in scenarios]


@lru_cache
def make_queue(
    law: str, scv: float, clients: int, idle_weight: float, second_scv: float = 0.0, scenario: str = "1"
) -> AppointmentQueue:
    """The batches share the clients evenly, but for the last client, whose service never enters the loss."""
    if law not in LAWS:
        raise ValueError(f"each of laws must be one of {', '.join(LAWS)}, got {law!r}")
    laws = {
        key: LAWS[law](1, own) if own else Deterministic(1) for key, own in (("1", scv), ("2", second_scv))
    }
    batches = SCENARIOS.get(scenario, scenario)
    places = np.arange(clients) * len(batches) // max(clients - 1, 1) % len(batches)
    return AppointmentQueue([laws[batches[place]] for place in places], clients, idle_weight)


@lru_cache
def best_schedule(queue: AppointmentQueue, method: str) -> Schedule:
    """`optimize`, which several tables ask for. A simulated optimum does not pass for the exact one."""
    if method == "exact":
        solve(queue, best_schedule(queue, "phase_type").gaps)  # refuses what optimize would simulate
    return optimize(queue, method)


def percent(value: float, reference: float) -> float:
    """By how many percent `value` exceeds `reference`."""
    return 100 * (value / reference - 1) if reference else np.nan


def fixed_schedules(
    days: list[dict[str, Any]],
    laws: Sequence[str],
    gaps: Sequence[float],
    clients: int,
    idle_weight: float,
    rule: str = "equal gaps",
) -> pd.DataFrame:
    """Tables 1, 2 and 4, for `days` from `alike` or `in_batches`. The other `rule` is "Bailey-Welch"."""
    case = partial(_fixed_schedule, rule)
    return workbook.run_cases(case, days, gap=gaps, law=laws, clients=clients, idle_weight=idle_weight)


def _fixed_schedule(rule: str, gap: float, **day: Any) -> dict[str, Any]:
    queue = make_queue(**day)
    gaps = bailey_welch(queue, gap) if rule == "Bailey-Welch" else gap
    by_fit = solve(queue, gaps, "phase_type").loss
    by_own = solve(queue, gaps, day["law"]).loss if day["law"] in FITS else np.nan
    try:
        exact, refusal = solve(queue, gaps).loss, {}
    except OutOfReach as reason:
        exact, refusal = np.nan, {"reason": str(reason)}
    return {
        "exact_loss": exact,
        "phase_type_fit": by_fit,
        "phase_type_error_percent": percent(by_fit, exact),
        "own_fit": by_own,
        "own_error_percent": percent(by_own, exact),
    } | refusal


def optimised_schedules(
    days: list[dict[str, Any]],
    laws: Sequence[str],
    clients: int,
    idle_weight: float,
    every_optimum: bool = True,
) -> pd.DataFrame:
    """Tables 3 and 5. The fits' own values and errors are those at the phase-type fit's schedule.

    Without `every_optimum`, the least loss is sought only for phase-type service, as in the paper.
    """
    return workbook.run_cases(
        partial(_optimised, every_optimum), days, law=laws, clients=clients, idle_weight=idle_weight
    )


def _optimised(every_optimum: bool, **day: Any) -> dict[str, float]:
    queue, has_fit = make_queue(**day), day["law"] in FITS
    schedule = best_schedule(queue, "phase_type")
    least = best_schedule(queue, "exact").loss if every_optimum or day["law"] == "phase_type" else np.nan
    exact = solve(queue, schedule.gaps).loss
    by_own = solve(queue, schedule.gaps, day["law"]).loss if has_fit else np.nan
    return {
        "least_loss": least,
        "loss_of_phase_type_schedule": exact,
        "loss_of_own_schedule": solve(queue, best_schedule(queue, day["law"]).gaps).loss
        if has_fit
        else np.nan,
        "optimality_gap_percent": percent(exact, least),
        "phase_type_fit": schedule.loss,
        "phase_type_error_percent": percent(schedule.loss, exact),
        "own_fit": by_own,
        "own_error_percent": percent(by_own, exact),
    }


def crossed_laws(scvs: Sequence[float], clients: int, idle_weight: float) -> pd.DataFrame:
    """The exact loss of the Weibull and lognormal fits' schedules, under their own and phase-type service."""
    return workbook.run_cases(_crossed, fit=FITS[1:], scv=scvs, clients=clients, idle_weight=idle_weight)


def _crossed(fit: str, **day: Any) -> dict[str, float]:
    gaps = best_schedule(make_queue(fit, **day), fit).gaps
    own, other = (solve(make_queue(law, **day), gaps).loss for law in (fit, "phase_type"))
    return {"under_own_law": own, "under_phase_type_law": other, "offset": other - own}


def true_optima(scvs: Sequence[float], laws: Sequence[str], clients: int, idle_weight: float) -> pd.DataFrame:
    """The least loss, and the percentage that each fit's schedule adds to it."""
    return workbook.run_cases(_true_optimum, law=laws, scv=scvs, clients=clients, idle_weight=idle_weight)


def _true_optimum(**day: Any) -> dict[str, float]:
    queue = make_queue(**day)
    least = best_schedule(queue, "exact").loss
    losses = {fit: solve(queue, best_schedule(queue, fit).gaps).loss for fit in FITS}
    return {"least_loss": least} | {f"more_by_{fit}_percent": percent(losses[fit], least) for fit in FITS}


def optimal_gaps(
    scvs: Sequence[float], laws: Sequence[str], clients: int, idle_weight: float
) -> pd.DataFrame:
    """The best gap at each position, exactly and by the phase-type fit."""
    return workbook.run_cases(_optimal_gaps, law=laws, scv=scvs, clients=clients, idle_weight=idle_weight)


def _optimal_gaps(**day: Any) -> pd.DataFrame | dict[str, str]:
    if day["clients"] == 1:
        return {"reason": "one client has no gaps"}
    exact, fitted = (best_schedule(make_queue(**day), method).gaps for method in ("exact", "phase_type"))
    positions = pd.RangeIndex(1, day["clients"], name="position")
    return pd.DataFrame({"exact_gap": exact, "gap_by_phase_type_fit": fitted}, positions)


def timings(
    scvs: Sequence[float], gaps: Sequence[float], sizes: Iterable[int], idle_weight: float, dense_up_to: int
) -> pd.DataFrame:
    """Figures 1-4: the time for a loss and an optimum. The dense optimum stops at `dense_up_to` clients."""
    settings = {"scv": scvs, "gap": gaps, "clients": list(sizes), "idle_weight": idle_weight}
    return workbook.run_cases(partial(_timing, dense_up_to), **settings, method=["dense", "exact", *FITS])


def _timing(dense_up_to: int, gap: float, method: str, **day: Any) -> dict[str, float]:
    queue = make_queue("phase_type", **day)
    if method != "dense":
        loss, optimum = (
            cpu_seconds(partial(*call, method)) for call in ((solve, queue, gap), (optimize, queue))
        )
    elif not day["scv"] or queue.clients < 2 or queue.clients * queue.service[0].phases > MOST_DENSE_PHASES:
        raise OutOfReach(
            f"the dense method is timed from two clients on, with 1 to {MOST_DENSE_PHASES} phases"
        )
    else:
        loss = cpu_seconds(partial(dense_loss, np.full(queue.clients - 1, gap), queue))
        optimum = cpu_seconds(partial(dense_optimum, queue)) if queue.clients <= dense_up_to else np.nan
    return {"cpu_seconds_loss": loss, "cpu_seconds_optimum": optimum}


def cpu_seconds(function: Callable[[], object]) -> float:
    """Processor time per call, over at least 10 ms; the best of two unless one call is long."""
    best = np.inf
    for _ in range(2):
        start, calls = time.process_time(), 0
        while (spent := time.process_time() - start) < 0.01:
            function()
            calls += 1
        best = min(best, spent / calls)
        if best > 0.05:
            break
    return best


def dense_loss(gaps: np.ndarray, queue: AppointmentQueue) -> float:
    """The loss (2) by the method that the paper sets out to replace: a dense matrix exponential per client.

    It needs `PhaseType` service, under which every time in the system is phase-type too.
    """
    start, generator, loss = np.empty(0), np.empty((0, 0)), 0.0
    for law, gap in zip(queue.service, gaps, strict=False):
        size = len(start)
        grown = np.zeros((size + law.phases, size + law.phases))
        grown[:size, :size], grown[size:, size:] = generator, law.generator
        grown[:size, size:] = np.outer(-generator.sum(axis=1), law.initial)
        start, generator = np.append(start, (1 - start.sum()) * law.initial), grown
        remaining = np.linalg.solve(-generator, np.ones(len(start)))
        sojourn = start @ remaining
        start = start @ linalg.expm(generator * gap)
        loss += start @ remaining + queue.idle_weight * (gap - sojourn)
    return float(loss)


def dense_optimum(queue: AppointmentQueue) -> OptimizeResult:
    """Minimise `dense_loss` by L-BFGS-B with finite differences, from gaps of 1.5 mean services."""
    start = np.array([1.5 * law.mean for law in queue.service[:-1]])
    return minimize(dense_loss, start, (queue,), "L-BFGS-B", bounds=[(0, None)] * len(start))
