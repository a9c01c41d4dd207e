"""The paper's claims about the exact model, each as a test on a table from `experiments.wide`.

Each function yields (claim, whether it holds, note). The note gives the range tested and any counter-example.
`enter` puts such claims in the ledger.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from qlib.workbook import Ledger

Claims = Iterator[tuple[str, bool, str]]
LARGE = 1.2
"""Our reading of "significantly different": the worst is at least this many times the best, somewhere."""


def enter(ledger: Ledger, item: str, tested: Iterable[tuple[str, bool, str]], show: bool = True) -> None:
    """Record claims in the ledger, and show their verdicts."""
    names = []
    for claim, holds, note in tested:
        ledger.record(item, claim, bool(holds), note=note)
        names.append(claim)
    if show:
        ledger.show(item, names)


def by_customer(cases: pd.DataFrame) -> pd.DataFrame:
    """Table 1 or 2 with a row per pattern, and a column per customer m."""
    table = cases.set_index("customer").drop(columns=cases.attrs["settings"])
    return table.T.rename_axis(index="pattern", columns="m")


def scope(table: pd.DataFrame) -> str:
    sizes, loads = (table.index.unique(level) for level in ("M", "load"))
    span = (
        f"{len(loads)} loads from {loads.min():.3g} to {loads.max():.3g}"
        if len(loads) > 1
        else f"load {loads[0]:g}"
    )
    return f"Tested for M = {', '.join(map(str, sizes))} and {span}."


def always(claim: str, table: pd.DataFrame, holds: pd.Series) -> tuple[str, bool, str]:
    """The counter-example is the middle one of the rows that fail."""
    failed = table[~holds]
    if failed.empty:
        return claim, True, scope(table)
    (size, load), row = failed.index[len(failed) // 2], failed.iloc[len(failed) // 2]
    values = ", ".join(f"{key} {round(value, 9):.4g}" for key, value in row.items())
    return claim, False, f"{scope(table)} At M = {size} and load {load:.3g}: {values}."


def at(table: pd.DataFrame, end: str) -> pd.DataFrame:
    """The rows at the "min" or "max" load."""
    loads = table.index.get_level_values("load")
    return table[loads == getattr(loads, end)()]


def best(claim: str, table: pd.DataFrame, key: str) -> tuple[str, bool, str]:
    return always(claim, table, table[key] < table.drop(columns=key).min(axis=1))


def ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Equal but for rounding is equal."""
    return table.div(table.max(axis=1), axis=0).round(11).rank(axis=1)


def varied(measure: str, table: pd.DataFrame) -> Claims:
    ratios = (table.max(axis=1) / table.min(axis=1)).groupby("M").max()
    note = f"{scope(table)} The largest ratio of worst to best is {ratios.max():.2f}."
    yield (
        f"patterns differ significantly in {measure} (our reading: by 20% at some load)",
        ratios.max() > LARGE,
        note,
    )
    beaten = (table.idxmin(axis=1) != "C").groupby("M").any().all()
    yield f"C does not always have the least {measure}", beaten, scope(table)


def shrinking(measure: str, table: pd.DataFrame) -> tuple[str, bool, str]:
    spread = table.max(axis=1) - table.min(axis=1)
    holds, (size, peak) = (spread.groupby("M").diff().dropna() <= 1e-12).all(), spread.idxmax()
    rise = f"rises from {spread[size].iloc[0]:.3g} at the least load to {spread.max():.3g} at {peak:.3g}"
    note = scope(table) if holds else f"{scope(table)} At M = {size} the spread {rise}."
    return f"the spread of {measure} over the patterns falls as λ grows", holds, note


def vanishing(measure: str, table: pd.DataFrame) -> tuple[str, bool, str]:
    claim = f"the spread of {measure} vanishes as λ becomes very large (below 0.01%)"
    return always(claim, table, table.max(axis=1) < 1.0001 * table.min(axis=1))


def _findings(waits: pd.DataFrame, where: str) -> Claims:
    yield always(
        f"{where}D always waits less than I and DI", waits, waits["D"] < waits[["I", "DI"]].min(axis=1)
    )
    yield best(f"{where}C has the least mean wait at low load", at(waits, "min"), "C")
    yield best(f"{where}D has the least mean wait at high load", at(waits, "max"), "D")


def _listed(thresholds: pd.Series) -> str:
    return (
        "C loses from load "
        + ", ".join(f"{load:.2f} (M = {size})" for size, load in thresholds.items())
        + "."
    )


def mean_wait(gaps: pd.DataFrame, rush: pd.DataFrame, thresholds: pd.Series) -> Claims:
    waits = gaps["mean_wait"]
    yield from varied("mean wait", waits)
    yield from _findings(waits, "")
    yield shrinking("mean wait", waits)
    yield vanishing("mean wait", rush["mean_wait"])
    yield "the larger M, the longer C stays best", thresholds.is_monotonic_increasing, _listed(thresholds)


def other_models(beds: dict[str, pd.DataFrame]) -> Claims:
    for name, bed in beds.items():
        yield from _findings(bed["mean_wait"], f"{name}: ")


def variance(gaps: pd.DataFrame, thresholds: pd.Series) -> Claims:
    table = gaps["wait_variance"]
    yield from varied("variance", table)
    yield shrinking("variance", table)
    yield "the load at which C loses on variance depends on M", np.ptp(thresholds) > 0.05, _listed(thresholds)
    holds = table[["C", "ID"]].max(axis=1) < table[["D", "I", "DI"]].min(axis=1)
    yield always("C and ID always have the two least variances", table, holds)
    yield best("C has the least variance at low load", at(table, "min"), "C")
    yield best("ID has the least variance at high load", at(table, "max"), "ID")


def makespan(gaps: pd.DataFrame, rush: pd.DataFrame) -> Claims:
    table, arrival = gaps["makespan"], gaps["arrival_time"]
    low, high = at(table, "min"), at(table, "max")
    yield from varied("makespan", table)
    for name, values in (("makespan", table), ("mean arrival time", arrival)):
        holds = (values.idxmin(axis=1) == "I") & (values.idxmax(axis=1) == "D")
        yield always(f"I has the least {name} and D the largest", values, holds)
    yield always("DI has a shorter makespan than ID at low load", low, low["DI"] < low["ID"])
    yield always("ID has a shorter makespan than DI at high load", high, high["ID"] < high["DI"])
    yield shrinking("makespan", table)
    yield vanishing("makespan", rush["makespan"])
    both = table.join(arrival.add_prefix("arrival time "))
    yield always(
        "arrival time ranks the patterns as makespan does", both, (ranks(table) == ranks(arrival)).all(axis=1)
    )


def service(bed: pd.DataFrame) -> Claims:
    waits, variances = bed["mean_wait"], bed["wait_variance"]
    yield from varied("mean wait", waits)
    yield best("I has the least mean wait at high load", at(waits, "max"), "I")
    yield best("C has the least mean wait at low load", at(waits, "min"), "C")
    yield best("DI has the least variance at high load", at(variances, "max"), "DI")
    yield best("C has the least variance at low load", at(variances, "min"), "C")
    yield best("short services last (D) give the least makespan", bed["makespan"], "D")


def capacity(rates: pd.DataFrame) -> Claims:
    extremes = f"{rates.min(axis=None):.2f} to {rates.max(axis=None):.2f}"
    note = f"M = 100, λ from {rates.index.min():g} to {rates.index.max():g}: the rates run from {extremes}."
    ratio = (rates.max(axis=1) / rates.min(axis=1)).max()
    yield (
        "the capacity needed differs dramatically between patterns (our reading: by 20%)",
        ratio > LARGE,
        note,
    )
    both = rates.min(axis=None) < 0.9 and rates.max(axis=None) > 1.1
    yield "assuming C can mean too little capacity or too much (our reading: by 10%)", both, note


def sequencing(bed: pd.DataFrame) -> Claims:
    """`bed` has rows by (M, load), where the load of stage 2 is 1 / mu; Figure 5 is (100, 2)."""
    first, second, ends = bed["first_wait"], bed["second_wait"], bed["makespan"]
    point = [(100, 2.0)]
    equal, dear = (first.loc[point] + weight * second.loc[point] for weight in (1, 100))
    yield always(
        "the orders' costs differ widely (by 20% at w2 = 100)",
        dear,
        dear.max(axis=1) > LARGE * dear.min(axis=1),
    )
    yield best("I has the least wait at stage 1", first, "I")
    losing = (equal.idxmin(axis=1) != "I") | (dear.idxmin(axis=1) != "I")
    yield always("I does not always have the least total cost", dear, losing)
    yield always("in Figure 5, I is the worst for a large w2", dear, dear.idxmax(axis=1) == "I")
    yield best("in Figure 5, D is the best for a large w2", dear, "D")
    ratio = (ends.max(axis=1) / ends.min(axis=1)).max()
    yield "the orders' makespans differ significantly (by 20% somewhere)", ratio > LARGE, scope(ends)
    yield best("I always has the least makespan", ends, "I")


def boarding(table: pd.DataFrame, chosen: pd.Series) -> Claims:
    note = "Tested for every divisor of 120, with λ = 0.1 and μ = 1."
    slopes = table.diff().div(table.index.to_series().diff(), axis=0).dropna()
    yield "fewer zones shorten the makespan", (slopes["makespan"] > 0).all(), note
    yield "more zones shorten the wait", (slopes["mean_wait"] < 0).all(), note
    yield (
        "each added zone saves less waiting than the last",
        slopes["mean_wait"].is_monotonic_increasing,
        note,
    )
    rise = slopes["makespan"]
    fall = f"A zone adds {rise.max():.1f} up to K = {rise.idxmax()}, and {rise.iloc[-1]:.1f} at the end."
    yield "the makespan's rise per zone does not diminish", rise.is_monotonic_increasing, f"{note} {fall}"
    costs = f"A unit of mean wait costs {chosen.index.min():g} to {chosen.index.max():g} units of makespan."
    yield "the best number of zones is small (our reading: at most 12 of 120)", chosen.max() <= 12, costs


def trade_off(gaps: pd.DataFrame, services: pd.DataFrame, appointments: pd.DataFrame) -> Claims:
    for name, bed in (("gap", gaps), ("service", services)):
        holds = bed["mean_wait"].idxmin(axis=1) != bed["makespan"].idxmin(axis=1)
        yield always(
            f"the {name} pattern with the least wait lacks the least makespan", bed["mean_wait"], holds
        )
    for measure in ("mean_wait", "wait_variance", "makespan", "arrival_time"):
        table = appointments[measure]
        claim = f"with appointments ID does relatively well on {measure} (our reading: never the worst)"
        yield always(claim, table, table.idxmax(axis=1) != "ID")


def fluid(fluid: pd.DataFrame, exact: pd.DataFrame) -> Claims:
    """Both beds have the same rows."""
    table, waits = fluid["time_in_system"], exact["mean_wait"]
    sizes, loads = (table.index.get_level_values(level) for level in ("M", "load"))
    second = loads >= 2 * (sizes - 1) / sizes
    third = ~second & (loads > 2.000001 / sizes)
    inside = table[third]
    yield always(
        "Case 3, the recursion: I is above C and D", inside, inside["I"] > inside[["C", "D"]].max(axis=1)
    )
    changes = (inside["D"] < inside["C"]).astype(int).groupby("M").diff().dropna()
    once = (changes.groupby("M").sum() == 1).all() and changes.min() == 0
    yield "Case 3, the recursion: D passes C once", once, scope(inside)
    keys = ["C", "D", "I"]
    both = table[keys].join(fluid["mean_wait"][keys].add_prefix("fluid wait "))[third]
    holds = inside[keys].idxmin(axis=1) == fluid["mean_wait"][keys][third].idxmin(axis=1)
    yield always("E(Y) and the fluid wait pick the same best of C, D and I", both, holds)
    busy = waits[second]
    holds = (busy["D"] < busy[["ID", "DI"]].min(axis=1)) & (busy["C"] < busy["I"])
    yield always("Case 2: the exact waits too have D < ID, D < DI and C < I", busy, holds)
    yield always(
        "Case 2: the exact waits too have ID and DI below C", busy, busy[["ID", "DI"]].max(axis=1) < busy["C"]
    )
    both = table.join(waits.add_prefix("exact wait "))[third]
    holds = (ranks(inside) == ranks(waits[third])).all(axis=1)
    yield always("Case 3: E(Y) ranks all five as the exact wait does", both, holds)
    yield shrinking("E(Y)", table)
