"""The bookkeeping of the paper notebook: it tests the paper's claims, and enters them in the ledger.

Where a claim says "accurate" or "comparable", its row states how we read that. `errors` is the table that
`with_details` makes for all instances. The functions at the end lay tables out as the paper does.
"""

import time
from functools import partial, reduce

import experiments
import numpy as np
import pandas as pd
from experiments import METHODS, instance

from qlib.distributions import Exponential, fit_phase_type
from qlib.priority import PriorityQueue, busy_period, published, solve
from qlib.workbook import Ledger, Report

ERLANG = fit_phase_type(1, 0.25)
MEANS = 1.25, 2.5, 5, 10
"""The test bed's mean service times, of which two are starred. They only set the unit, so we compute one."""
INSTANCE = ["servers", "load", "scv", "split"]


def table(ledger: Ledger, report: Report, number: int, values: pd.DataFrame, digits: int = 1) -> None:
    """Enter each number of a table in the ledger, and save and show the table."""
    for cell, value in values.select_dtypes("number").stack().items():
        ledger.record(f"Table {number}", ", ".join(cell), value)
    report.table(f"table_{number}", values, digits)


def formulas(ledger: Ledger) -> None:
    """The formulas of Sections 4 and 5 that are checked with numbers."""
    transform = partial(published.deterministic_transform, 4.8, 6, 1)
    heights = 0.4 * np.cos(np.pi * (np.arange(16) + 0.5) / 16)  # E exp(ihW) is smooth around h = 0
    curve = np.polynomial.Chebyshev.fit(heights, [transform(-1j * height) for height in heights], 15)
    derived = np.array([curve.deriv()(0).imag, -curve.deriv(2)(0).real]) / (1 - transform(1e15))
    same = np.allclose(derived, published.deterministic_wait(4.8, 6, 1), 1e-9, 0)
    ledger.record("Section 4.1", "(16)-(17) are the moments of (15)", same)
    high = PriorityQueue([5.4], 6, fit_phase_type(1, 2))
    error = abs(solve(high, "ava2").conditional_mean[0] / solve(high).conditional_mean[0] - 1)
    ledger.record("Section 4.1", "(12) is accurate at SCV 2 (within 5%, six servers, load 0.9)", error < 0.05)
    literal, counted = (
        published.busy_period(1.5, 3, ERLANG, printed=True),
        busy_period(PriorityQueue([1.5], 3, ERLANG), "ava1"),
    )
    record = partial(ledger.record, "Section 4.2")
    in_progress = -ERLANG.initial @ np.linalg.inv(ERLANG.generator) / ERLANG.mean
    record("(21)-(22) are the moments of the passage", np.allclose(literal, counted, 1e-6, 0))
    record(
        "the start vector, as a Kronecker sum, has total 1",
        np.isclose(reduce(np.add.outer, [ERLANG.initial, in_progress, in_progress]).sum(), 1),
    )
    memoryless = PriorityQueue([7], 9, Exponential(1))
    same = np.allclose(busy_period(memoryless, "ava1", scale_service=True), busy_period(memoryless), 1e-9, 0)
    ledger.record("Section 5.1", "scaling changes nothing for exponential service", same)
    ledger.record("Section 5.3", "phases of the mixed Erlang law with SCV 0.2", fit_phase_type(1, 0.2).phases)


def reconstruction(ledger: Ledger, errors: pd.DataFrame, runs: pd.DataFrame) -> None:
    """The counts that the reconstruction was made to fit, and the simulation of Section 6.1."""
    record, copies = partial(ledger.record, "Section 6.1"), len(MEANS)
    instances = errors.drop_duplicates(INSTANCE)
    two = instances.query("classes == 2")
    record("instances in the reconstruction", copies * len(instances))
    record("of which with two classes", copies * len(two))
    record("of which with three classes", copies * (len(instances) - len(two)))
    record("fewest runs until convergence", runs["runs"].min())
    record("average runs until convergence", runs["runs"].mean())
    six = (two["servers"] == 6).sum()
    ledger.record("Section 6.2.1", "instances with two classes and six servers", copies * six)
    claim = "Erlang's C formula is fairly accurate (within 5% on the reconstruction)"
    queues = [instance(*own) for own in two.drop_duplicates(INSTANCE[:3])[INSTANCE].itertuples(index=False)]
    ratios = [solve(queue, "williams").delay_probability / solve(queue).delay_probability for queue in queues]
    ledger.record("Section 3.1", claim, np.allclose(ratios, 1, 0, 0.05))


def scaling(ledger: Ledger, errors: pd.DataFrame, table_2: pd.DataFrame, gigabytes: float) -> None:
    """Section 6.2.1; `gigabytes` is the size of one of the paper's matrices for nine servers."""
    record = partial(ledger.record, "Section 6.2.1")
    scaled, unscaled = table_2["AVA1 avg %"], table_2["AVA1 unscaled avg %"]
    record("E[B1] stays accurate under scaling (average error below 2.5%)", scaled["E[B1]"] < 2.5)
    record("E[B1²] is less accurate under scaling", scaled["E[B1²]"] > unscaled["E[B1²]"])
    record("the errors in E[CW2] are comparable (within a point)", abs(scaled - unscaled)["E[CW2]"] < 1)
    record("the errors in E[CW2²] are smallest under scaling", scaled["E[CW2²]"] < unscaled["E[CW2²]"])
    nine = errors.query("servers == 9 and classes == 2 and method == 'AVA1' and measure == 'E[CW2]'")
    record("E[CW2] stays accurate with more servers (average error below 2.5%)", nine["error"].mean() < 2.5)
    record("the Kronecker matrices for nine servers are too large (over 100 GB)", gigabytes > 100)


def timings(ledger: Ledger) -> None:
    """The timings that the paper quotes. They depend on the machine, so they are context and no match."""
    top, largest = PriorityQueue([4.86], 6, ERLANG), instance(9, 0.9, 0.25, "1:9")
    calls = {
        ("Section 6.2.1", "busy period, scaled"): partial(busy_period, top, "ava1", scale_service=True),
        ("Section 6.2.1", "busy period, six servers unscaled"): partial(busy_period, top, "ava1"),
        ("Section 6.2.2", "Williams, two classes"): partial(solve, largest, "williams"),
        ("Section 8", "AVA1, two classes"): partial(solve, largest, **METHODS["AVA1"]),
    }
    for (item, cell), call in calls.items():
        start = time.process_time()
        call()
        ledger.record(item, f"seconds: {cell}", time.process_time() - start)


def methods(ledger: Ledger, errors: pd.DataFrame) -> None:
    """How Sections 6.2.2 and 8 rank the three methods."""
    main = errors.query("method in ['AVA1', 'AVA2', 'Williams']")

    def average(condition: str = "classes > 0", by: str | None = None) -> pd.DataFrame | pd.Series:
        rows = main.query(condition)
        return rows.pivot_table("error", by, "method") if by else rows.groupby("method")["error"].mean()

    last = "`class` == classes"
    rest, middle = average("`class` > 1"), average("1 < `class` < classes")
    favourable = average(f"{last} and load == 0.95 and `top share` > 0.5 and servers == 3")
    few, light = average("`class` > 1 and servers == 3"), average(f"{last} and load == 0.8 and moment == 1")
    record = partial(ledger.record, "Section 6.2.2")
    record("AVA1 and AVA2 both outperform Williams", average().idxmax() == "Williams")
    top = main.query("method == 'Williams' and `class` == 1")
    record("Williams always underestimates class 1", (top["signed"] < 0).all())
    record(
        "Williams is the most accurate for E[CW3²]", average("measure == 'E[CW3²]'").idxmin() == "Williams"
    )
    record("AVA1 is the most accurate for class 1", average("`class` == 1").idxmin() == "AVA1")
    claim = "for the other classes AVA1 is comparable to AVA2 (within a point) or better"
    record(claim, rest["AVA1"] < rest["AVA2"] + 1)
    claim = "for the middle class AVA1 is much better than Williams (twice)"
    record(claim, 2 * middle["AVA1"] < middle["Williams"])
    record(
        "AVA1 is most accurate when the top class is small", average(by="top share")["AVA1"].idxmin() == 0.1
    )
    claim = "Williams is best for the lowest class at high load, large top class, few servers"
    record(claim, favourable.idxmin() == "Williams")
    record("AVA2 gains accuracy as servers decrease", average(by="servers")["AVA2"].is_monotonic_increasing)
    record("with few servers AVA2 is at least as good as AVA1 below class 1", few["AVA2"] <= few["AVA1"])
    record("AVA2 is best for the lowest class's mean at low load", light.idxmin() == "AVA2")
    record("its error there, in percent", light["AVA2"])
    record("AVA1's error there, in percent", light["AVA1"])
    record(
        "all methods gain accuracy as the SCV nears 1", (average(by="scv").diff().iloc[1:] < 0).all(axis=None)
    )

    ava1, record = main.query("method == 'AVA1'"), partial(ledger.record, "Section 8")
    record("AVA1 is the most accurate overall", average().idxmin() == "AVA1")
    worst = ava1.groupby(["classes", "measure"])["error"].mean().max()
    record("AVA1's average error is below 2.5% for every measure", worst < 2.5)
    record("AVA1's maximum error, in percent", ava1["error"].max())


def wait_scvs(ledger: Ledger, errors: pd.DataFrame) -> pd.DataFrame:
    """The remarks on the SCV of the wait that close Section 6.2.2. Returns that SCV's averages by load."""
    ava, rows = errors.query("method in ['AVA1', 'AVA2']"), {}
    for servers, load, scv in ava[INSTANCE[:3]].drop_duplicates().itertuples(index=False):
        for formula in (published.ava1, published.ava2):
            mean, square = formula(load * servers, servers, published.support_law(scv))
            rows.setdefault(load, {})[formula.__name__, servers, scv] = square / mean**2 - 1
    single = pd.DataFrame(rows).T
    place = np.where(ava["class"] == ava["classes"], "lowest class", "other classes")
    spread = ava.assign(place=place).pivot_table("wait SCV", "load", "place").rename_axis(columns=None)
    record = partial(ledger.record, "Section 6.2.2")
    claim = (
        "the SCV of the wait over all classes rises towards 1 with the load (read as the single-class wait)"
    )
    record(claim, (single.diff().iloc[1:] > 0).all(axis=None) and (single < 1).all(axis=None))
    record(
        "the lowest class's SCV moves towards 1", (spread["lowest class"] - 1).abs().is_monotonic_decreasing
    )
    record("the other classes' SCV stays constant (within 0.05)", np.ptp(spread["other classes"]) < 0.05)
    return spread.assign(**{"all as one class": single.mean(axis=1)})


def interpolation(ledger: Ledger, table_5: pd.DataFrame) -> None:
    """Section 6.3.1."""
    loss = table_5.loc[["AVA1 interpolated", "AVA2 interpolated"]] - table_5.loc[["AVA1", "AVA2"]].to_numpy()
    record = partial(ledger.record, "Section 6.3.1")
    record(
        "interpolation is of similar quality for E[CW2] (within a point)",
        (loss["E[CW2] avg %"].abs() < 1).all(),
    )
    record("and clearly worse for E[CW2²] (by over a point)", (loss["E[CW2²] avg %"] > 1).all())


def extrapolation(ledger: Ledger, curves: pd.DataFrame, low: pd.DataFrame) -> None:
    """Figure 1's `curves`, and the errors at `low` SCVs of Section 6.3.2."""
    straight = all(np.corrcoef(curves.index, column)[0, 1] > 0.99 for _, column in curves["AVA1"].items())
    ledger.record(
        "Figure 1", "the moments are more or less linear in the SCV (correlation above 0.99)", straight
    )
    rising = (curves["exact"].diff().iloc[1:] > 0).all(axis=None)
    ledger.record("Section 5.3", "the moments increase with the SCV", rising)
    record, by_strategy = partial(ledger.record, "Section 6.3.2"), low.groupby("support SCVs")["error"].mean()
    record("strategies", len(by_strategy))
    record(
        "starred instances in the reconstruction", 2 * len(low.drop_duplicates(["servers", "load", "split"]))
    )
    record("the lowest support points are the most accurate", by_strategy.idxmin() == "0.25, 0.33")
    record("more support points do not always help", by_strategy["0.25, 0.33, 0.5, 1"] > by_strategy.min())
    best = low[low["support SCVs"] == by_strategy.idxmin()]
    for cell, rows in (
        ("SCV 0", best.query("scv == 0")),
        ("SCV above 0", best.query("scv > 0")),
    ):
        worst = rows.loc[rows["error"].idxmax()]
        noise = worst["half-width %"] * abs(worst["estimate"] / worst["value"])
        record(f"maximum error of the best strategy at {cell}, in percent", worst["error"], noise)
    scored = ledger.to_frame().query("item == 'Section 6.3.2' and verdict != 'input'")
    ledger.show("Section 6.3.2", scored["cell"].tolist())


def case_study(ledger: Ledger, table_6: pd.DataFrame, engineers: int) -> None:
    """The numbers that Section 7 gives in its text."""
    on_time, standard = table_6.loc["c = 4", "p = 0", "paper"]
    ledger.record("Section 7.1", "premium customers who wait at most 3 h, in percent", on_time)
    ledger.record("Section 7.1", "mean wait of class 2, in hours", standard)
    ledger.record("Section 7.2", "engineers needed", engineers)
    missed = table_6.loc[("c = 4", "p = 1", "paper"), "E[W2] h"] > 3.5
    ledger.record("Section 7.2", "four engineers miss the class 2 target even at p = 1", missed)


def figures(ledger: Ledger, upgrading: pd.DataFrame, tails: pd.DataFrame) -> None:
    """What the text says of Figure 2, and of the gamma fit."""
    means, percentile = upgrading["mean"]["AVA1"], upgrading["90th percentile"]["AVA1"][2]
    change, record = means.iloc[-1] / means.iloc[0], partial(ledger.record, "Figure 2")
    record("E[W2] decreases slightly with p (by under 20%)", 0.8 < change[2] < 1)
    record("E[W1] explodes for large p (over fivefold)", change[1] > 5)
    record("the 90th percentile of class 2 initially increases", percentile.iloc[1] > percentile.iloc[0])
    claim = "upgrading has its strong impact on the low-priority class"
    ledger.record("Section 7.2", claim, abs(change - 1).idxmax() == 2)
    miss = (tails["gamma, exact moments"] - tails["exact"]).abs().max()
    ledger.record(
        "Section 3.1", "the gamma fit is fairly accurate (within 0.05, case study class 1)", miss < 0.05
    )


def with_details(table: pd.DataFrame) -> pd.DataFrame:
    """`wait_errors` by method, with the share of class 1 and the SCV of each class's wait."""
    errors = experiments.by_method(table)
    both = errors.groupby([*INSTANCE, "method", "class"])["estimate"]
    details = {
        "top share": [experiments.shares(split)[0] for split in errors["split"]],
        "wait SCV": both.transform("last") / both.transform("first") ** 2 - 1,
    }
    return errors.assign(**details)


def design(servers: list, loads: list, scvs: list, splits: list) -> pd.DataFrame:
    """Table 1."""
    shares = [
        [f"({', '.join(f'{x:.2g}' for x in experiments.shares(s))})" for s in splits if s.count(":") == n]
        for n in (1, 2)
    ]
    rows = {
        "servers": (servers, "stated in the text"),
        "load per server": (loads, "assumed"),
        "service SCV": (scvs, "0.25 and 0.75 stated, 0.5 assumed"),
        "mean service time": (MEANS, "assumed; changes no relative error"),
        "shares of two classes": (shares[0], "assumed"),
        "shares of three classes": (shares[1], "assumed"),
    }
    cells = [(", ".join(map(str, values)), len(values), source) for values, source in rows.values()]
    return pd.DataFrame(cells, list(rows), ["values", "levels", "source"]).rename_axis(
        "parameter (reconstruction)"
    )


def simulation_layout(table: pd.DataFrame) -> pd.DataFrame:
    """`convergence`, with the settings as its index."""
    top = [experiments.shares(split)[0] for split in table["split"]]
    rows = table.assign(split=top).drop(columns="law").set_index(INSTANCE)
    return rows.rename_axis(["servers", "load", "SCV", "share of class 1"])


def figure_1_layout(table: pd.DataFrame) -> pd.DataFrame:
    """A row per SCV, and a column per method, class and moment."""
    columns = {
        (name, f"class {k}", f"moment {order}"): rows.set_index("scv")[column]
        for name, column in (("exact", "value"), ("AVA1", "AVA1"))
        for (k, order), rows in table.groupby(["class", "moment"])
    }
    return pd.DataFrame(columns).rename_axis("SCV")


def table_6_layout(table: pd.DataFrame) -> pd.DataFrame:
    """A row per number of engineers, upgrade probability and method."""
    rows = table.assign(
        servers=table["servers"].map("c = {}".format), upgrade=table["upgrade"].map("p = {:g}".format)
    )
    names = {"premium on time %": "P(W1 ≤ 3 h) %", "standard mean wait": "E[W2] h"}
    return rows.set_index(["servers", "upgrade", "method"])[list(names)].rename(columns=names)


def figure_2_layout(table: pd.DataFrame) -> pd.DataFrame:
    """A row per upgrade probability, and a column per measure, method and class."""
    columns = {
        (measure, method): rows.pivot(index="upgrade", columns="class", values=column)
        for method, rows in table.groupby("method", sort=False)
        for measure, column in (("mean", "mean wait"), ("90th percentile", "percentile of the wait"))
    }
    return pd.concat(columns, axis=1).rename_axis("p")


def ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's second moment for class 1 over the exact one, by SCV."""
    names = {"value": "exact", "AVA1 unscaled": "AVA1", "AVA2 unscaled": "AVA2", "Williams": "Williams"}
    rows = table.query("`class` == 1 and moment == 2").set_index("scv").rename_axis("SCV")
    return rows[list(names)].div(rows["value"], axis=0).rename(columns=names)
