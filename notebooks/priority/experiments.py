"""The paper's experiments at any settings. Each returns a table with a column per setting and per measure.

Outside the case study the mean service time is 1, since it only sets the unit of time. A `split` gives the
classes' shares of the arrivals from the highest class down, like "1:3:6". An SCV is the variance of the
service time over its squared mean, and a `law` is one of `LAWS`.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from qlib import OutOfReach, workbook
from qlib.distributions import Deterministic, Gamma, Lognormal, Weibull, fit_phase_type
from qlib.priority import PriorityQueue, Waits, busy_period, published, simulate, solve

LAWS = {
    "paper": lambda _, scv: published.support_law(scv),
    "phase_type": fit_phase_type,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "weibull": Weibull,
}
METHODS = {
    "AVA1": {"method": "ava1", "scale_service": True},
    "AVA2": {"method": "ava2", "scale_service": True},
    "Williams": {"method": "williams"},
    "AVA1 unscaled": {"method": "ava1"},
    "AVA2 unscaled": {"method": "ava2"},
    "AVA1 interpolated": {"method": "ava1", "scale_service": True, "interpolate_classes": True},
    "AVA2 interpolated": {"method": "ava2", "scale_service": True, "interpolate_classes": True},
}
MAIN = ["AVA1", "AVA2", "Williams"]


def shares(split: str) -> np.ndarray:
    """The classes' shares of the arrivals, from a text like "1:3:6"."""
    try:
        parts = np.array(str(split).split(":"), float)
    except ValueError:
        parts = np.zeros(0)
    if len(parts) < 2 or not np.isfinite(parts).all() or parts.min() < 0 or not parts.sum():
        raise ValueError(
            f'each of splits must be two or more shares joined by colons, like "1:3:6", got {split!r}. '
            "Put it in quotes, since YAML reads an unquoted 1:3:6 as the number 3786"
        )
    return parts / parts.sum()


def instance(servers: int, load: float, scv: float, split: str, law: str = "paper") -> PriorityQueue:
    """One queue of the test bed. An SCV of 0 is a fixed service time."""
    service = LAWS[law](1.0, scv) if scv else Deterministic(1)
    return PriorityQueue(shares(split) * load * servers, servers, service)


def moments(waits: Waits) -> np.ndarray:
    """The conditional waits: a row per class, and a column per moment."""
    return np.column_stack([waits.conditional_mean, waits.conditional_second_moment])


def yardstick(queue: PriorityQueue, seed: int) -> tuple[Waits, np.ndarray]:
    """The exact waits, or simulated ones where there are none; and the 95% half-widths of their `moments`."""
    if queue.servers == 1 or queue.service.as_phase_type() is not None:
        try:
            return solve(queue), np.zeros((len(queue.arrival_rates), 2))
        except OutOfReach:
            pass
    waits = simulate(queue, 10_000_000 if queue.utilisation > 0.9 else 2_000_000, seed)
    return waits, np.column_stack([waits.half_width[f"conditional_{x}"] for x in ("mean", "second_moment")])


def _error(estimate: Any, value: pd.Series) -> pd.Series:
    """In percent. Where a method is exact, the rounding that is left shows as 0."""
    error = 100 * (estimate / value - 1)
    return error.mask(error.abs() < 1e-7, 0.0)


def _by_class(waits: Waits, noise: np.ndarray) -> pd.DataFrame:
    """A row per class and moment, with the yardstick's value."""
    values = moments(waits)
    if not values.all():
        raise OutOfReach("there is no exact answer here, and in the simulation hardly anybody had to wait")
    places, orders = np.indices(values.shape).reshape(2, -1) + 1
    columns = {"class": places, "moment": orders, "yardstick": waits.method, "value": values.ravel()}
    return pd.DataFrame(columns | {"half-width %": 100 * (noise / values).ravel()})


def _grid(
    servers: list[int], loads: list[float], scvs: list[float], splits: list[str], law: str
) -> dict[str, Any]:
    """The settings of `run_cases`. A mistyped one is refused before any work is done."""
    for split in splits:
        shares(split)
    if law not in LAWS:
        raise ValueError(f"law must be one of {', '.join(LAWS)}, got {law!r}")
    for name, values in {"servers": servers, "loads": loads}.items():
        if min(values, default=1) <= 0:
            raise ValueError(f"each of {name} must be above 0, got {values}")
    if min(scvs, default=0) < 0:
        raise ValueError(f"each of scvs must be at least 0, got {scvs}")
    return {
        "servers": list(servers),
        "load": list(loads),
        "scv": list(scvs),
        "split": list(splits),
        "law": law,
    }


def design(
    servers: list[int], loads: list[float], scvs: list[float], splits: list[str], law: str = "paper"
) -> pd.DataFrame:
    """Table 1: the instances, each with its phases of service and its busy period's states."""
    return workbook.run_cases(_design, **_grid(servers, loads, scvs, splits, law))


def _design(servers: int, load: float, scv: float, split: str, law: str) -> dict[str, Any]:
    queue = instance(servers, load, scv, split, law)
    row = {"classes": len(queue.arrival_rates), "arrival rate": queue.arrival_rates.sum()}
    if (phases := queue.service.as_phase_type()) is None:
        return row
    m = phases.phases
    named = 10 ** min(servers * math.log10(m), 300)
    return row | {
        "phases": m,
        "states by name": named,
        "states by count": float(math.comb(servers + m - 1, servers)),
    }


def wait_errors(
    servers: list[int],
    loads: list[float],
    scvs: list[float],
    splits: list[str],
    methods: list[str] = MAIN,
    law: str = "paper",
    seed: int = 0,
    moment: int | None = None,
    classes: str = "all",
) -> pd.DataFrame:
    """Tables 3 to 5: the moments of each class's conditional wait by each method, and their signed errors.

    `moment` may be 1 or 2 for that one alone, and `classes` may be "middle" or "lowest".
    """
    wanted = {"methods": ",".join(methods), "seed": seed, "order": moment, "classes": classes}
    table = workbook.run_cases(_chosen_errors, **_grid(servers, loads, scvs, splits, law), **wanted)
    return table.drop(columns=list(wanted))


def _chosen_errors(order: int | None, classes: str, **settings: Any) -> pd.DataFrame | dict[str, str]:
    count = len(shares(settings["split"]))
    kept = {"all": range(1, count + 1), "middle": range(2, count), "lowest": [count]}[classes]
    if not kept:
        return {"reason": "a middle class needs a split of three or more classes"}
    table = _wait_errors(**settings)
    return table[table["class"].isin(kept) & table["moment"].isin([order] if order else [1, 2])]


def _wait_errors(
    servers: int, load: float, scv: float, split: str, law: str, methods: str, seed: int
) -> pd.DataFrame:
    queue = instance(servers, load, scv, split, law)
    table = _by_class(*yardstick(queue, workbook.case_seed(seed, servers, load, scv, *shares(split), law)))
    for name in methods.split(","):
        try:
            table[name] = moments(solve(queue, **METHODS[name])).ravel()
        except OutOfReach as refusal:
            table[name], table["reason"] = np.nan, f"{name}: {refusal}"
        table[f"{name} error %"] = _error(table[name], table["value"])
    return table


def scaling_errors(
    servers: list[int],
    loads: list[float],
    scvs: list[float],
    splits: list[str],
    law: str = "paper",
    seed: int = 0,
) -> pd.DataFrame:
    """Table 2: AVA1 with and without scaling, for the busy period of class 1 and the wait of class 2."""
    return workbook.run_cases(_scaling_errors, **_grid(servers, loads, scvs, splits, law), seed=seed).drop(
        columns="seed"
    )


def _scaling_errors(servers: int, load: float, scv: float, split: str, law: str, seed: int) -> pd.DataFrame:
    table = _wait_errors(servers, load, scv, split, law, "AVA1,AVA1 unscaled", seed).query("`class` == 2")
    table.insert(0, "duration", "CW")
    queue = instance(servers, load, scv, split, law)
    if table["yardstick"].iloc[0] != "exact" or queue.service.as_phase_type() is None:
        return table.assign(reason="the busy period has no exact value here, so only the waits are compared")
    top = PriorityQueue(queue.arrival_rates[:1], servers, queue.service)
    busy = pd.DataFrame({"duration": "B", "class": 1, "moment": [1, 2], "yardstick": "exact"})
    busy["value"], busy["half-width %"] = list(busy_period(top)), 0.0
    for name in ("AVA1", "AVA1 unscaled"):
        busy[name] = list(busy_period(top, **METHODS[name]))
        busy[f"{name} error %"] = _error(busy[name], busy["value"])
    return pd.concat([busy, table], ignore_index=True)


def extrapolation_errors(
    servers: list[int],
    loads: list[float],
    scvs: list[float],
    splits: list[str],
    support_scvs: list[float],
    law: str = "paper",
    seed: int = 0,
) -> pd.DataFrame:
    """Section 6.3.2: AVA1 with option 3, for every choice of two or more of the `support_scvs`."""
    if len(set(support_scvs)) < 2:
        raise ValueError(f"support_scvs must hold two or more different SCVs, got {support_scvs}")
    support = ",".join(map(str, sorted(set(support_scvs))))
    settings = _grid(servers, loads, scvs, splits, law)
    return workbook.run_cases(_extrapolation, **settings, support=support, seed=seed).drop(
        columns=["support", "seed"]
    )


def _extrapolation(
    servers: int, load: float, scv: float, split: str, law: str, support: str, seed: int
) -> pd.DataFrame:
    truth, tables = _wait_errors(servers, load, scv, split, law, "Williams", seed).iloc[:, :5], []
    points = {
        point: moments(solve(instance(servers, load, point, split), **METHODS["AVA1"])).ravel()
        for point in map(float, support.split(","))
    }
    for chosen in (chosen for size in range(2, len(points) + 1) for chosen in combinations(points, size)):
        line = published.extrapolate(chosen, [points[point] for point in chosen], scv)
        table = truth.assign(**{"AVA1": line, "AVA1 error %": _error(line, truth["value"])})
        table.insert(0, "support SCVs", ", ".join(f"{point:.2g}" for point in chosen))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def error_grid(
    servers: list[int],
    loads: list[float],
    scvs: list[float],
    splits: list[str],
    method: str,
    law: str = "paper",
    seed: int = 0,
) -> pd.DataFrame:
    """A method's largest error over the classes, both moments and the `splits`, by the other settings."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    settings = _grid(servers, loads, scvs, splits, law) | {"split": ", ".join(splits)}
    return workbook.run_cases(_largest_error, **settings, method=method, seed=seed).drop(columns="seed")


def _largest_error(
    servers: int, load: float, scv: float, split: str, law: str, method: str, seed: int
) -> dict[str, Any]:
    table = pd.concat([_wait_errors(servers, load, scv, own, law, method, seed) for own in split.split(", ")])
    if "reason" in table:
        return {"reason": table["reason"].dropna().iloc[0]}
    worst = table.iloc[table[f"{method} error %"].abs().argmax()]
    where = {"in class": worst["class"], "in moment": worst["moment"], "yardstick": worst["yardstick"]}
    return {
        "largest error %": abs(worst[f"{method} error %"]),
        **where,
        "half-width %": worst["half-width %"],
    }


def by_method(table: pd.DataFrame) -> pd.DataFrame:
    """A table of errors with a row per method: its `estimate`, and its `signed` and absolute `error`."""
    table = table.dropna(subset="value").astype({"class": int, "moment": int})
    names = table.get("duration", "CW") + table["class"].astype(str) + np.where(table["moment"] == 2, "²", "")
    table = table.assign(classes=table["split"].str.count(":") + 1, measure="E[" + names + "]")
    parts = [
        table.assign(method=name, estimate=table[name], signed=table[f"{name} error %"])
        for name in METHODS
        if name in table
    ]
    return pd.concat(parts, ignore_index=True).assign(error=lambda rows: rows["signed"].abs())


def summary(errors: pd.DataFrame, rows: str | list[str], columns: str = "method") -> pd.DataFrame:
    """The paper's layout of `by_method`'s rows: the average and the largest absolute error."""
    table = errors.pivot_table("error", rows, columns, ["mean", "max"], sort=False)
    label = "SCV {:g}" if columns == "scv" else "{}"
    table.columns = [
        f"{label.format(name)} {'avg' if kind == 'mean' else 'max'} %" for kind, name in table.columns
    ]
    return table[sorted(table.columns)]


def for_print(table: pd.DataFrame) -> pd.DataFrame:
    """The errors with class and moment among the settings, and no intervals unless some are simulated."""
    if "half-width %" in table and not table["half-width %"].any():
        table = table.drop(columns="half-width %")
    table.attrs["settings"] = [
        *table.attrs["settings"],
        "support SCVs",
        "duration",
        "class",
        "moment",
        "yardstick",
    ]
    table.attrs["settings"] = [name for name in table.attrs["settings"] if name in table]
    return table


def described(table: pd.DataFrame) -> str:
    """The settings of a table's cases in words, and how many of its rows are simulated or lack a result."""
    names = {"servers": "servers", "load": "loads", "scv": "SCVs", "split": "splits"}
    listed = [
        f"{word} " + ", ".join(own if isinstance(own, str) else f"{own:.4g}" for own in table[name].unique())
        for name, word in names.items()
    ]
    missing = table.filter(like="error %").isna().any(axis=1).sum()
    counts = {"rest on simulation": (table["yardstick"] == "simulation").sum(), "lack a result": missing}
    listed.append(f"law {table['law'].iloc[0]}")
    return "; ".join(
        listed + [f"{count} of the {len(table)} rows {text}" for text, count in counts.items() if count]
    )


def convergence(
    servers: list[int],
    loads: list[float],
    scvs: list[float],
    splits: list[str],
    law: str = "paper",
    seed: int = 0,
    paired: bool = False,
) -> pd.DataFrame:
    """Section 6.1: independent runs of a million arrivals, until no average moves by 0.05%.

    If `paired`, each number of servers goes with the load in the same place, and not with every load.
    """
    settings, cases = _grid(servers, loads, scvs, splits, law), None
    if paired:
        pairs = zip(settings.pop("servers"), settings.pop("load"), strict=True)
        cases = [{"servers": count, "load": load} for count, load in pairs]
    return workbook.run_cases(_convergence, cases, **settings, seed=seed).drop(columns="seed")


def _convergence(servers: int, load: float, scv: float, split: str, law: str, seed: int) -> dict[str, Any]:
    queue, runs = instance(servers, load, scv, split, law), []
    if servers > 1 and queue.service.as_phase_type() is None:
        raise OutOfReach(
            "there is no exact answer to hold the simulation against, as the law is not phase-type"
        )
    exact = moments(solve(queue))
    rng = np.random.default_rng(workbook.case_seed(seed, servers, load, scv, *shares(split), law))
    while len(runs) < 2 or (np.abs(np.mean(runs, axis=0) / np.mean(runs[:-1], axis=0) - 1) >= 5e-4).any():
        runs.append(moments(simulate(queue, 1_000_000, rng)))
    average = np.mean(runs, axis=0)
    half_width = stats.t.ppf(0.975, len(runs) - 1) * stats.sem(runs, axis=0)
    return {
        "runs": len(runs),
        "largest error %": 100 * np.abs(average / exact - 1).max(),
        "largest error in half-widths": (np.abs(average - exact) / half_width).max(),
    }


def case_study(
    engineers: int, case_load: float, mean_service: float, scv: float, premium_share: float
) -> PriorityQueue:
    """Section 7: the queue in which these engineers have this load. Repairs take a mixed Erlang time."""
    if not 0 <= premium_share <= 1:
        raise ValueError(f"premium_share must be a fraction from 0 to 1, got {premium_share:g}")
    if case_load <= 0:
        raise ValueError(f"case_load must be above 0, got {case_load:g}")
    service = fit_phase_type(mean_service, scv) if scv else Deterministic(mean_service)
    rates = np.array([premium_share, 1 - premium_share]) * case_load * engineers / service.mean
    return PriorityQueue(rates, engineers, service)


def _case_waits(method: str, support: str, servers: int, upgrade: float, seed: int, **case: Any) -> Waits:
    """The case study's waits with these servers, by AVA1 with scaling and any support points, or exactly."""
    queue = case_study(**case)
    queue = PriorityQueue(queue.arrival_rates, servers, queue.service, upgrade)
    if method == "exact":
        return yardstick(queue, workbook.case_seed(seed, servers, upgrade, *case.values()))[0]
    return solve(
        queue, **METHODS["AVA1"], support_scvs=[float(x) for x in support.split(", ")] if support else None
    )


def case_options(
    case: dict[str, float],
    servers: list[int],
    upgrades: list[float],
    support_scvs: list[float],
    wait: float,
    service_level: float,
    mean_wait: float,
    seed: int = 0,
) -> pd.DataFrame:
    """Table 6: the measures of both targets. `case` holds the arguments of `case_study`."""
    if not 0 <= service_level <= 1:
        raise ValueError(f"service_level must be a fraction such as 0.999, got {service_level:g}")
    levers = {"servers": list(servers), "upgrade": list(upgrades), "method": ["paper", "exact"]}
    targets = {"wait": wait, "service_level": service_level, "mean_wait": mean_wait}
    support = ", ".join(map(str, support_scvs))
    return workbook.run_cases(_case_option, **case, support=support, **targets, **levers, seed=seed).drop(
        columns="seed"
    )


def _case_option(wait: float, service_level: float, mean_wait: float, **settings: Any) -> dict[str, Any]:
    waits = _case_waits(**settings)
    on_time, mean = waits.wait_cdf(wait)[0], waits.mean_wait[1]
    row = {"computed by": waits.method, "premium on time %": 100 * on_time, "standard mean wait": mean}
    return row | {"meets both targets": "yes" if on_time >= service_level and mean <= mean_wait else "no"}


def upgrading(
    case: dict[str, float], upgrades: list[float], percentile: float, seed: int = 0
) -> pd.DataFrame:
    """Figure 2: each class's mean wait and a percentile of it, against the upgrade probability."""
    if not 0 < percentile < 100:
        raise ValueError(f"percentile must lie between 0 and 100, got {percentile:g}")
    levers = {"method": ["exact", "AVA1"], "upgrade": list(upgrades)}
    return workbook.run_cases(_upgrading, **case, percentile=percentile, **levers, seed=seed).drop(
        columns="seed"
    )


def _upgrading(percentile: float, **settings: Any) -> pd.DataFrame:
    waits = _case_waits(support="", servers=settings["engineers"], **settings)
    measures = {"mean wait": waits.mean_wait, "percentile of the wait": waits.wait_quantile(percentile / 100)}
    return pd.DataFrame({"class": [1, 2], "computed by": waits.method, **measures})


def case_tails(case: dict[str, float], support_scvs: list[float], end: float, seed: int = 0) -> pd.DataFrame:
    """P(W1 > t) in the case study: exactly, by a gamma law with the exact moments, and by the paper."""
    support = ", ".join(map(str, support_scvs))
    return workbook.run_cases(_case_tails, **case, support=support, end=end, seed=seed).drop(
        columns=["end", "seed"]
    )


def _case_tails(end: float, **settings: Any) -> pd.DataFrame:
    exact, paper = (
        _case_waits(name, servers=settings["engineers"], upgrade=0, **settings) for name in ("exact", "")
    )
    hours, (mean, square) = np.linspace(0, end, 41), moments(exact)[0]
    tails = {
        "exact": 1 - exact.wait_cdf(hours)[0],
        "gamma, exact moments": exact.delay_probability * Gamma(mean, square / mean**2 - 1).survival(hours),
        "paper": 1 - paper.wait_cdf(hours)[0],
    }
    return pd.DataFrame({"hours": hours, "yardstick": exact.method, **tails})
