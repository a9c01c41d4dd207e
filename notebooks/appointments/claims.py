"""The bookkeeping of the paper notebook: it enters our values in the ledger, and lays them out."""

from functools import partial
from typing import Any, NamedTuple

import experiments
import numpy as np
import pandas as pd

from qlib.appointments import bailey_welch, simulate, solve
from qlib.workbook import Ledger, Report

PAPER_RUNS = 100_000
INITIALS = {"phase_type": "Ph", "weibull": "W", "lognormal": "LN"}
DAY = ["law", "scv", "clients", "idle_weight", "second_scv", "scenario"]
SERVICES = {"Ph": "Ph service", "W": "W service", "LN": "LN service"}
QUANTITIES = {
    "L": "exact loss",
    "L_sim": "exact loss",
    "L(x*)": "least loss",
    "L(x*_Ph)": "exact loss of the Ph schedule",
    "Δ_opt": "difference of those two (%)",
}
for _fit in SERVICES:
    QUANTITIES |= {
        f"L^{_fit}": f"loss by the {_fit} fit",
        f"Δ^{_fit}": f"error of the {_fit} fit (%)",
        f"L_sim(x*_{_fit})": f"exact loss of the {_fit} schedule",
        f"L^{_fit}(x*_Ph)": f"Ph schedule's loss by the {_fit} fit",
    }
"""The ledger names a row as the paper does. These labels say what we computed for it."""


class Cell(NamedTuple):
    """Our value, and the 95% sampling error that the paper's has if it comes from simulation."""

    value: float
    noise: float = 0.0


def _queue(row: dict[str, Any]) -> Any:
    return experiments.make_queue(**{name: row[name] for name in DAY if name in row})


def _exact(row: dict[str, Any], column: str, gaps: Any) -> Cell:
    """An exact loss. Where the paper simulates it, the noise of its runs is scaled from a tenth as many."""
    if row["law"] == "phase_type":
        return Cell(row[column])
    sample = simulate(_queue(row), gaps, runs=PAPER_RUNS // 10, seed=1)
    return Cell(row[column], sample.half_width["loss"] / np.sqrt(10))


def _percent(cell: Cell, reference: Cell) -> Cell:
    """The paper's Δ: the absolute difference as a percentage of `reference`."""
    noise = np.hypot(cell.noise, cell.value / reference.value * reference.noise)
    return Cell(abs(experiments.percent(cell.value, reference.value)), 100 * noise / reference.value)


def _fixed_schedule(row: dict[str, Any], number: int) -> dict[str, Cell]:
    """One block of a column of Table 1, 2 or 4, under the paper's labels."""
    exact = _exact(row, "exact_loss", bailey_welch(_queue(row), row["gap"]) if number == 2 else row["gap"])
    own, law = Cell(row["own_fit"]), INITIALS[row["law"]]
    cells = {"L" if law == "Ph" else "L_sim": exact, f"L^{law}": own, f"Δ^{law}": _percent(own, exact)}
    return cells | {"Δ^Ph": _percent(Cell(row["phase_type_fit"]), exact)}


def _optimised_schedules(row: dict[str, Any], number: int) -> dict[str, Cell]:
    """The same for Table 3 or 5. The printed Δ^Ph is relative to L(x*_Ph) in the one, L(x*) in the other."""
    queue, law, fit = _queue(row), INITIALS[row["law"]], Cell(row["phase_type_fit"])
    at_ph = _exact(row, "loss_of_phase_type_schedule", experiments.best_schedule(queue, "phase_type").gaps)
    if law == "Ph":
        least = Cell(row["least_loss"])
        cells = {"L(x*)": least, "L(x*_Ph)": at_ph, "Δ_opt": _percent(at_ph, least), "L^Ph(x*_Ph)": fit}
        return cells | {"Δ^Ph": _percent(fit, at_ph if number == 3 else least)}
    at_own = _exact(row, "loss_of_own_schedule", experiments.best_schedule(queue, row["law"]).gaps)
    cells = {f"L_sim(x*_{law})": at_own, "L_sim(x*_Ph)": at_ph}
    cells["Δ_opt"] = _percent(max(at_own, at_ph), min(at_own, at_ph))
    if number == 3:
        cells |= {f"L^{law}(x*_Ph)": Cell(row["own_fit"]), f"Δ^{law}": _percent(Cell(row["own_fit"]), at_ph)}
    return cells | {"Δ^Ph": _percent(fit, at_ph)}


def table(ledger: Ledger, report: Report, number: int, cases: pd.DataFrame) -> pd.DataFrame:
    """Lay out the `cases` of one of Tables 1-5 as the paper does, save that, and show it beside the print."""
    item, values, names = f"Table {number}", {}, {}
    for row in cases.to_dict("records"):
        heading = row.get("scenario") or f"SCV {row['scv']:g}" + (f" y {row['gap']:g}" if number == 1 else "")
        law = INITIALS[row["law"]]
        for name, cell in (_fixed_schedule if "gap" in row else _optimised_schedules)(row, number).items():
            label, key = (SERVICES[law], QUANTITIES[name]), f"{law}: {name}, {heading}"
            ledger.record(item, key, cell.value, cell.noise)
            values.setdefault(heading, {})[label], names.setdefault(heading, {})[label] = cell.value, key
    ours, layout = (
        pd.DataFrame(values),
        pd.DataFrame(names).rename(columns=lambda name: name.replace(" y", ", gap")),
    )
    report.table(f"table_{number}", ours.rename_axis(["service", "quantity"]), show=False)
    for first in range(0, layout.shape[1], 6):  # more columns would not fit a page
        ledger.show(item, layout.iloc[:, first : first + 6])
    return ours


def simulated_rows(ledger: Ledger, crossed: pd.DataFrame) -> pd.DataFrame:
    """Table 3's printed loss of the W and LN schedules, less their exact loss under two laws of service."""
    columns = {}
    for row in crossed.itertuples():
        fit, heading = INITIALS[row.fit], f"SCV {row.scv:g}"
        printed = ledger.printed("Table 3", f"{fit}: L_sim(x*_{fit}), {heading}")
        for law, exact in ((fit, row.under_own_law), ("Ph", row.under_phase_type_law)):
            label = f"{fit} schedule", f"printed - exact under {law} service"
            columns.setdefault(heading, {})[label] = printed - exact
    return pd.DataFrame(columns)


def optima(cases: pd.DataFrame) -> pd.DataFrame:
    """`experiments.true_optima` under the initials of the other tables."""
    names = {f"more_by_{fit}_percent": f"% more with the {short} schedule" for fit, short in INITIALS.items()}
    names = {"least_loss": "least loss"} | names
    table = cases.set_index([cases["law"].map(INITIALS).rename("service"), cases["scv"].rename("SCV")])
    return table[list(names)].rename(columns=names)


def domes(cases: pd.DataFrame) -> pd.DataFrame:
    """`experiments.optimal_gaps` with a column for each SCV and method."""
    columns = {
        f"{method}, SCV {scv:g}": rows.set_index("position")[column]
        for scv, rows in cases.groupby("scv")
        for method, column in (("exact", "exact_gap"), ("phase_type", "gap_by_phase_type_fit"))
    }
    return pd.DataFrame(columns).rename_axis("gap")


def timings(ledger: Ledger, figure_1: pd.DataFrame) -> None:
    """The timings that Section 4.5 quotes. They depend on the machine, so they are context and no match."""
    record = partial(ledger.record, "Section 4.5")
    at_40 = figure_1.query("clients == 40").set_index("method")
    speed_up = at_40["cpu_seconds_loss"]["dense"] / at_40["cpu_seconds_loss"]["phase_type"]
    record("speed-up of the phase-type fit over the dense loss, 40 clients", speed_up)
    record("seconds for the phase-type fit's optimum, 40 clients", at_40["cpu_seconds_optimum"]["phase_type"])
    mixed = experiments.make_queue("phase_type", 0.7, 41, 0.5, 1.3, "A")
    calls = {method: partial(solve, mixed, 1.5, method) for method in experiments.FITS}
    for method, call in {"dense": partial(experiments.dense_loss, np.full(40, 1.5), mixed), **calls}.items():
        record(f"seconds for Table 4's loss, {method}", experiments.cpu_seconds(call))


def in_words(
    ledger: Ledger, tables: dict[int, pd.DataFrame], optima: pd.DataFrame, domes: pd.DataFrame
) -> None:
    """What Section 4 concludes from its tables."""
    by_ph, by_ln = "error of the Ph fit (%)", "error of the LN fit (%)"
    tight, lognormal = tables[1].loc["LN service", "SCV 1.3 y 1.2"], tables[3].loc["LN service", "SCV 0.4"]
    mixed = tables[4].xs(by_ph, level=1).mean(axis=1)
    turns = np.diff(np.sign(np.diff(domes.filter(like="exact"), axis=0)), axis=0)
    claims = {
        "the phase-type fit is within 5% of the true loss in all of Table 1 (our reading of accurate)": (
            "4.1",
            tables[1].xs(by_ph, level=1).max(axis=None) < 5,
        ),
        "the lognormal fit is worse than the phase-type fit for lognormal service at SCV 1.3 and y 1.2": (
            "4.1",
            tight[by_ln] > tight[by_ph],
        ),
        "the lognormal fit's error grows with the SCV in Table 2": (
            "4.2",
            tables[2].loc["LN service", by_ln].is_monotonic_increasing,
        ),
        "the three fits' schedules are all within 1% of the optimum (our reading of equally good)": (
            "4.3",
            optima.filter(like="% more").max(axis=None) < 1,
        ),
        "for lognormal service at SCV 0.4 the Ph schedule costs over 1% more than the LN schedule": (
            "4.3",
            lognormal["exact loss of the Ph schedule"] > 1.01 * lognormal["exact loss of the LN schedule"],
        ),
        "in Table 4 the phase-type fit is on average closer for Weibull than for lognormal service": (
            "4.4",
            mixed["W service"] < mixed["LN service"],
        ),
        "the optimal gaps form a dome": ("4.5", (turns <= 0).all() and turns.any(axis=0).all()),
    }
    for claim, (section, holds) in claims.items():
        ledger.record(f"Section {section}", claim, holds)
