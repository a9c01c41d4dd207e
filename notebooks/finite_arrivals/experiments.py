"""The experiments behind the tables and figures, at any settings. Both `paper` and `rerun` call them.

The mean service time is 1, and the *load* is the arrival rate per server. Patterns go by their initials: C,
D, I, DI and ID. Where a function takes `**model`, those are the keyword arguments of `make_queue`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from qlib import OutOfReach, finite_arrivals, workbook
from qlib.distributions import Deterministic, Exponential, Gamma, Law, Lognormal, Weibull, fit_phase_type
from qlib.finite_arrivals import PATTERNS, FiniteQueue, best_order, evaluate_order, simulate, solve

NAMES = dict(zip(["C", "D", "I", "DI", "ID"], PATTERNS, strict=True))
UNEVEN = list(NAMES)[1:]
MEASURES = ["mean_wait", "wait_variance", "makespan", "arrival_time", "time_in_system"]
LAWS = {"gamma": Gamma, "lognormal": Lognormal, "weibull": Weibull, "phase_type": fit_phase_type}

Sizes, Numbers = Sequence[int], Sequence[float]


@lru_cache  # an experiment varies the gaps or the services, and keeps the others
def laws(
    pattern: str, count: int, mean: float = 1.0, scv: float = 1.0, law: str = "gamma"
) -> tuple[Law, ...]:
    """`count` laws whose means follow `pattern`, and average `mean`."""
    if law not in LAWS:
        raise ValueError(f"gap_law must be one of {', '.join(LAWS)}, got {law!r}")
    means = finite_arrivals.pattern(NAMES[pattern], count, mean).tolist()
    if scv == 0 or (scv == 1 and law != "lognormal"):
        made = {own: (Exponential if scv else Deterministic)(own) for own in means}
    else:
        made = {own: LAWS[law](own, scv) for own in set(means)}
    return tuple(made[own] for own in means)


def make_queue(
    pattern: str,
    customers: int,
    load: float,
    *,
    servers: int = 1,
    varied: str = "gaps",
    gap_law: str = "gamma",
    gap_scv: float = 1.0,
    service_scv: float = 1.0,
) -> FiniteQueue:
    """The means of the `varied` durations, "gaps" or "service", follow `pattern`. Service is phase-type."""
    if varied not in ("gaps", "service"):
        raise ValueError(f"varied must be gaps or service, got {varied!r}")
    _check(customers=customers, loads=load, servers=servers)
    gaps, service = (pattern, "C") if varied == "gaps" else ("C", pattern)
    between = laws(gaps, customers - 1, 1 / (load * servers), gap_scv, gap_law)
    return FiniteQueue(between, laws(service, customers, 1.0, service_scv, "phase_type"), servers)


def _check(**settings: float) -> None:
    for name, value in settings.items():
        if not value > 0:
            raise ValueError(f"{name} must be above 0, got {value:g}")


def wide(cases: pd.DataFrame, measures: str | list[str] = MEASURES) -> pd.DataFrame:
    """Rows by (M, load), and for each of the `measures` a column per pattern."""
    table = cases.rename(columns={"customers": "M"}).set_index(["M", "load", "pattern"])[measures].unstack()
    order = {"level": 1} if isinstance(measures, list) else {}
    return table.reindex(columns=cases["pattern"].unique(), **order).rename_axis(
        columns=[None] * (1 + len(order))
    )


def mean_gaps(customers: Sizes, loads: Numbers, servers: int = 1) -> pd.DataFrame:
    """Table 1: the mean gap before each customer, by pattern."""
    return workbook.run_cases(_mean_gaps, customers=customers, load=loads, servers=servers)


def _mean_gaps(customers: int, load: float, servers: int) -> pd.DataFrame | dict[str, str]:
    means = {
        key: [gap.mean for gap in make_queue(key, customers, load, servers=servers).gaps] for key in NAMES
    }
    table = pd.DataFrame(means, pd.RangeIndex(2, customers + 1, name="customer"))
    return table if customers > 1 else {"reason": "one customer has no gaps"}


def mean_services(customers: Sizes) -> pd.DataFrame:
    """Table 2: each customer's mean service time, by pattern. Table 3 leaves out the constant one."""
    return workbook.run_cases(_mean_services, customers=customers)


def _mean_services(customers: int) -> pd.DataFrame:
    _check(customers=customers)
    means = {key: finite_arrivals.pattern(name, customers) for key, name in NAMES.items()}
    return pd.DataFrame(means, pd.RangeIndex(1, customers + 1, name="customer"))


def measures(customers: Sizes, loads: Numbers, **model: Any) -> pd.DataFrame:
    """Figures 1 and 2: every measure of every pattern. `model` may hold a `method` too."""
    return workbook.run_cases(_measures, customers=customers, load=loads, pattern=list(NAMES), **model)


def _measures(method: str = "exact", **model: Any) -> dict[str, float]:
    result = solve(make_queue(**model), method)
    return {name: getattr(result, name) for name in MEASURES}


def overtaking_load(
    customers: int, leader: str = "C", measure: str = "mean_wait", low: float = 0.05
) -> float:
    """The load above `low` at which the pattern `leader` stops being the best, with exponential laws."""

    def lead(load: float) -> float:
        values = {key: _measures(pattern=key, customers=customers, load=load)[measure] for key in NAMES}
        return values.pop(leader) - min(values.values())

    return brentq(lead, low, 3, xtol=1e-9)


def least_rates(customers: Sizes, loads: Numbers, **model: Any) -> pd.DataFrame:
    """Figure 3: the service rate that gives each pattern the mean wait of the constant one at rate 1."""
    return workbook.run_cases(_least_rate, customers=customers, load=loads, pattern=UNEVEN, **model)


def _least_rate(pattern: str, **model: Any) -> dict[str, Any]:
    target, queue = solve(make_queue("C", **model)).mean_wait, make_queue(pattern, **model)
    if target < 1e-12:
        return {"reason": "with the constant pattern nobody waits, so there is no target"}
    solve(queue)  # refuses what the search would simulate
    return {
        "target_wait": target,
        "service_rate": finite_arrivals.least_service_rate(queue, mean_wait=target),
    }


def fluid_times(customers: Sizes, loads: Numbers, **model: Any) -> pd.DataFrame:
    """Figure 4: each customer's arrival and departure in the fluid approximation, for decreasing means."""
    return workbook.run_cases(_fluid_times, customers=customers, load=loads, pattern="D", **model)


def _fluid_times(**model: Any) -> pd.DataFrame:
    queue = make_queue(**model)
    fluid = solve(queue, "fluid")
    departures = fluid.arrival_times + fluid.waiting + [law.mean for law in queue.service]
    times = {"arrival": fluid.arrival_times, "departure": departures, "time_in_system": fluid.time_in_system}
    return pd.DataFrame(times, fluid.to_frame().index)


def fluid_errors(customers: Sizes, loads: Numbers, **model: Any) -> pd.DataFrame:
    """The fluid time in system beside the exact one."""
    return workbook.run_cases(_fluid_error, customers=customers, load=loads, pattern=list(NAMES), **model)


def _fluid_error(**model: Any) -> dict[str, float]:
    exact, fluid = (_measures(method, **model)["time_in_system"] for method in ("exact", "fluid"))
    return {"exact": exact, "fluid": fluid, "error_percent": 100 * (fluid / exact - 1)}


def thresholds(customers: Sizes) -> pd.DataFrame:
    """The arrival rate from which decreasing gaps beat constant ones in the fluid approximation."""
    return workbook.run_cases(_threshold, customers=customers)


def _threshold(customers: int) -> dict[str, Any]:
    if customers < 3:
        return {"reason": "the patterns differ only from three customers on"}
    printed, general = (float(finite_arrivals.symbolic.threshold(customers, own)) for own in (False, True))
    return {"printed_forms": printed, "recursion": general}


def _stages(
    pattern: str,
    customers: int,
    load: float,
    gap_law: str = "gamma",
    gap_scv: float = 1.0,
    service_scv: float = 1.0,
) -> tuple[tuple[Law, ...], tuple[Law, ...]]:
    """The jobs' laws at stage 1, of average mean 1, and at stage 2, where each has the mean `load`."""
    _check(customers=customers, loads=load)
    stages = (
        laws(pattern, customers, 1.0, gap_scv, gap_law),
        laws("C", customers, load, service_scv, "phase_type"),
    )
    solve(FiniteQueue(stages[0][1:], stages[1]))  # refuses what the orders' functions would simulate
    return stages


def orders(customers: Sizes, loads: Numbers, weights: Numbers = (1.0,), **model: Any) -> pd.DataFrame:
    """Figure 5: the mean waits and the cost of Table 3's four orders, for each weight of the second stage."""
    return workbook.run_cases(
        _order, customers=customers, load=loads, weight=weights, pattern=UNEVEN, **model
    )


def _order(weight: float, **model: Any) -> dict[str, float]:
    result = evaluate_order(*_stages(**model), second_cost=weight)
    return {name: getattr(result, name) for name in ("first_wait", "second_wait", "makespan", "cost")}


def searched_orders(customers: Sizes, loads: Numbers, weights: Numbers, **model: Any) -> pd.DataFrame:
    """The order that a search of 5,000 trials finds, and what it saves on the best of the four patterns."""
    return workbook.run_cases(_searched_order, customers=customers, load=loads, weight=weights, **model)


def _searched_order(weight: float, **model: Any) -> pd.DataFrame:
    first, second = _stages("I", **model)
    found = best_order(first, second, second_cost=weight, evaluations=5000)
    least = min(_order(weight, pattern=key, **model)["cost"] for key in UNEVEN)
    columns = {"mean_at_first_stage": [first[job].mean for job in found.order], "cost": found.cost}
    columns["saving_percent"] = round(100 * (1 - found.cost / least), 9) + 0.0 if least else 0.0
    return pd.DataFrame(columns, pd.RangeIndex(1, len(first) + 1, name="position"))


def against_brute_force(customers: Sizes, trials: int, seed: int) -> pd.DataFrame:
    """How often the search finds the best order of random exponential jobs, and by how much it can miss."""
    return workbook.run_cases(_against_brute_force, customers=customers, trials=trials, seed=seed)


def _against_brute_force(customers: int, trials: int, seed: int) -> dict[str, float]:
    _check(customers=customers, trials=trials)
    rng, misses = np.random.default_rng(workbook.case_seed(seed, customers)), []
    for _ in range(trials):
        stages = [[Exponential(mean) for mean in rng.uniform(0.2, 3, customers)] for _ in range(2)]
        weight = rng.uniform(1, 4)
        least, found = (
            best_order(*stages, how, second_cost=weight).cost for how in ("brute_force", "heuristic")
        )
        misses.append(round(100 * (found / least - 1), 6) + 0.0 if least else 0.0)
    return {"optimal": misses.count(0), "worst_miss_percent": max(misses)}


def boarding(customers: Sizes, zones: Sizes | None, time_to_gate: float, **model: Any) -> pd.DataFrame:
    """Figure 6: the mean wait and makespan for each number of `zones`; by default each divisor of M."""
    for size in customers:
        _check(customers=size)
    cases = [
        {"customers": size, "zones": count}
        for size in customers
        for count in zones or [count for count in range(1, size + 1) if size % count == 0]
    ]
    return workbook.run_cases(_boarding, cases, time_to_gate=time_to_gate, **model)


def _boarding(zones: int, **model: Any) -> dict[str, Any]:
    if zones > model["customers"]:
        return {"reason": "there are more zones than passengers"}
    plan = _plan(**model, zones=[zones])
    return {"mean_wait": plan.mean_wait, "makespan": plan.makespan}


def best_zones(customers: Sizes, wait_costs: Numbers, time_to_gate: float, **model: Any) -> pd.DataFrame:
    """The cheapest number of zones, where a unit of mean wait costs so many units of makespan."""
    settings = {"customers": customers, "wait_cost": wait_costs, "time_to_gate": time_to_gate}
    return workbook.run_cases(_best_zones, **settings, **model)


def _best_zones(**model: Any) -> dict[str, float]:
    plan = _plan(**model)
    return {"zones": plan.zones, "mean_wait": plan.mean_wait, "makespan": plan.makespan}


def _plan(customers: int, time_to_gate: float, service_scv: float = 1.0, **options: Any) -> Any:
    service = laws("C", 1, 1.0, service_scv, "phase_type")[0]
    plan = finite_arrivals.best_zones(customers, time_to_gate, service, **options)
    if plan.method != "exact":
        raise OutOfReach(
            "the exact method cannot take these zones; finite_arrivals.best_zones simulates them"
        )
    return plan


def service_laws(customers: Sizes, loads: Numbers, scvs: Numbers, seed: int, **model: Any) -> pd.DataFrame:
    """The mean wait with ID gaps and I services of each SCV: exact, simulated and fluid."""
    return workbook.run_cases(
        _service_law, customers=customers, load=loads, service_scv=scvs, **model, seed=seed
    )


def _service_law(customers: int, load: float, service_scv: float, seed: int, **model: Any) -> dict[str, Any]:
    plain = make_queue("ID", customers, load, **model)
    queue = FiniteQueue(plain.gaps, laws("I", customers, 1.0, service_scv, "phase_type"), plain.servers)
    runs = min(max(2_000_000 // customers, 200), 20_000)
    check = simulate(queue, runs, workbook.case_seed(seed, customers, load, service_scv))
    row = {"exact": np.nan, "simulated": check.mean_wait, "half_width": check.half_width["mean_wait"]}
    row["fluid"] = solve(queue, "fluid").mean_wait
    try:
        return row | {"exact": solve(queue).mean_wait}
    except OutOfReach as reason:
        return row | {"reason": str(reason)}


def pooling(customers: Sizes, loads: Numbers, **model: Any) -> pd.DataFrame:
    """The mean wait in one line for all servers, and in a line per server."""
    return workbook.run_cases(_pooling, customers=customers, load=loads, pattern=list(NAMES), **model)


def _pooling(**model: Any) -> dict[str, float]:
    pooled = solve(queue := make_queue(**model)).mean_wait  # refuses what the comparison would simulate
    separate = finite_arrivals.compare_pooling(queue).separate_wait
    return {
        "pooled_wait": pooled,
        "separate_wait": separate,
        "ratio": separate / pooled if pooled else np.nan,
    }
