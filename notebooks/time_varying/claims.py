"""The bookkeeping of the paper notebook: it enters our values in the ledger, and lays them out as tables."""

import math
from functools import partial

import experiments
import numpy as np
import pandas as pd
import sympy as sp
from experiments import FITTED, LOGNORMAL, MEASURES, Settings, make_queue
from results import CELL, STATISTICS, Results, spread, with_noise

from qlib.distributions import Lognormal
from qlib.time_varying import published, symbolic
from qlib.workbook import Ledger, Report

_SHAPE = ["skewness", "excess kurtosis"]
LONGEST_WAIT = 30
ALLOWED_DEVIATION = 1e-4
"""The paper's bound on the change from one day to the next. The library puts the same bound on the state."""


class Tables:
    """Tables 1-9, for the `results` of all 162 instances."""

    def __init__(self, ledger: Ledger, report: Report, settings: Settings, results: Results) -> None:
        self.ledger, self.report, self.settings, self.results = ledger, report, settings, results
        self.errors = spread(with_noise(results), CELL).reset_index()
        text = results.text.melt(CELL, STATISTICS, "statistic", "text")
        self.errors = self.errors.merge(text)
        self.printed: dict[str, pd.Series] = {}
        """The paper's averages by step and SCV, for each measure whose table has been shown."""

    def _enter(self, item: str, rows: pd.DataFrame, cell: str) -> pd.DataFrame:
        """Record `rows`, each under the name that `cell` formats. Returns them with their printed values."""
        rows = rows.assign(cell=[cell.format(**row) for row in rows.to_dict("records")])
        for row in rows.itertuples():
            self.ledger.record(item, row.cell, row.value, row.noise)
        return rows.assign(printed=[self.ledger.printed(item, name) for name in rows["cell"]])

    def _show(self, item: str, rows: pd.DataFrame, down: list[str], across: str, digits: int = 3) -> None:
        """Lay `rows` out as the paper does, with the text's reading beside ours if there is one."""
        rows = rows.assign(scv=rows["scv"].map("C² = {:g}".format))
        columns = (
            {"cell": "inferred (printed)", "text": "text"} if "text" in rows else {"cell": "ours (printed)"}
        )
        table = {
            (heading, label): group.set_index(down)[column]
            for heading, group in rows.groupby(across, sort=False)
            for column, label in columns.items()
        }
        self.ledger.show(item, pd.DataFrame(table), digits)

    def _save(self, number: int, rows: pd.DataFrame, keys: list[str], ours: str = "inferred") -> None:
        table = rows.set_index(keys).filter(["printed", "value", "text"]).rename(columns={"value": ours})
        self.report.table(f"table_{number}", table, show=False)

    def by_step(self, number: int, measures: list[str]) -> pd.DataFrame:
        """Table 2, 4 or 7, with a block for each of `measures`. Returns its rows."""
        item, name = f"Table {number}", "" if number == 2 else "{measure} "
        rows = self.errors[self.errors["measure"].isin(measures) & (self.errors["kappa"] == 0.5)]
        rows = self._enter(item, rows, f"step {{step:g}} {{statistic}}, {name}SCV {{scv:g}}")
        self._save(number, rows, ["measure", "scv", "step", "statistic"])
        for measure in measures:
            block = rows[rows["measure"] == measure]
            self.printed[measure] = block[block["statistic"] == "Avg"].set_index(["step", "scv"])["printed"]
            labelled = block.assign(**{measure: block["step"].map("Δ = {:g}".format), "": block["statistic"]})
            self._show(item, labelled, [measure, ""], "scv")
        return rows

    def kappas(self) -> pd.DataFrame:
        """Table 9. Returns its rows."""
        rows = self.errors.query("measure == 'M/LN+LN' and scv == 2 and step == 0.25")
        rows = self._enter(
            "Table 9", rows.sort_values("kappa", kind="stable"), "kappa {kappa:g}, {statistic}"
        )
        self._save(9, rows, ["kappa", "statistic"])
        self._show("Table 9", rows, ["kappa"], "statistic")
        return rows

    def half_widths(self) -> pd.DataFrame:
        """Table 6, which pools all minutes of all instances. Returns its rows."""
        parts = [
            spread(self.results.references, ["laws", "scv"], f"half-width, {name}", f"noise, {name}")
            .reset_index()
            .query(f"statistic == '{name}'")
            for name in STATISTICS
        ]
        rows = pd.concat(parts).set_index("laws").loc[[FITTED, *LOGNORMAL]].reset_index()
        rows = self._enter("Table 6", rows, "{laws} {statistic}, SCV {scv:g}")
        self._save(6, rows, ["laws", "scv", "statistic"], "ours")
        self._show("Table 6", rows, ["laws", "statistic"], "scv")
        return rows

    def timings(self) -> None:
        """Table 3. Timings are context, and no match."""
        steps = self.results.errors.dropna(subset="cpu_seconds")
        own = self.results.references[self.results.references["laws"] == FITTED]
        parts = [steps.assign(method=steps["step"].map("step {:g}".format))]
        parts.append(own.assign(method="simulation", cpu_seconds=own["cpu_seconds, simulation"]))
        rows = spread(pd.concat(parts).assign(noise=0.0), ["method", "scv"], "cpu_seconds").reset_index()
        rows = self._enter("Table 3", rows, "{method} {statistic}, SCV {scv:g}")
        self._save(3, rows, ["method", "scv", "statistic"], "cpu_seconds")
        averages = rows.query("statistic == 'Avg' and method != 'simulation'")
        averages = averages.assign(step=averages["method"].str.removeprefix("step ").astype(float))
        self.printed["cpu_seconds"] = averages.set_index(["step", "scv"])["printed"]
        self._show("Table 3", rows, ["method", "statistic"], "scv", digits=2)

    def test_bed(self) -> None:
        """Table 1, read back from the 162 queues and from the settings of the runs."""
        queues = [make_queue(instance) for instance in experiments.instances(self.settings)]
        settings = {
            "horizon": [q.horizon for q in queues],
            "step": self.settings.steps,
            "arrival epoch": [q.horizon / len(q.arrival_rates) for q in queues],
            "staffing epoch": [q.horizon / len(q.servers) for q in queues],
            "performance interval": [minutes.step or 1 for _, minutes in MEASURES.values()],
            "arrival amplitude": [
                round(q.arrival_rates.max() / q.arrival_rates.mean() - 1, 2) for q in queues
            ],
            "service rate": [60 / q.service[0].mean for q in queues],
            "abandonment rate / service rate": [q.service[0].mean / q.patience[0].mean for q in queues],
            "average capacity": [q.servers.mean() for q in queues],
            "staffing amplitude": [queues[-1].servers.max() / queues[-1].servers.mean() - 1],
            "traffic intensity": [
                q.arrival_rates.mean() * q.service[0].mean / q.servers.mean() for q in queues
            ],
            "SCV": [q.service[0].scv for q in queues],
            "longest wait": [LONGEST_WAIT],
            "allowed deviation": [ALLOWED_DEVIATION],
            "longest queue": [self.settings.max_queue],
        }
        listed = {}
        for name, found in settings.items():
            values = np.unique(np.round(found, 9))
            for place, value in enumerate(values, 1):
                self.ledger.record("Table 1", f"{name}, value {place}" if len(values) > 1 else name, value)
            listed[name] = ", ".join(f"{value:g}" for value in values)
        table = pd.Series(listed, name="values (minutes; rates per hour)").rename_axis("setting").to_frame()
        self.report.table("table_1", table)
        hourly, record = (
            [60 * q.arrival_rates.mean() for q in queues],
            partial(self.ledger.record, "Section 4.1"),
        )
        record("instances", len(queues))
        record("lowest mean arrival rate per hour", min(hourly))
        record("highest mean arrival rate per hour", max(hourly))

    def shapes(self, number: int) -> pd.DataFrame:
        """Table 5 or 8, checked against sympy's formulas. Returns our values."""
        found = experiments.shapes(
            self.settings if number == 5 else self.settings._replace(scvs=[2]), number == 8
        )
        law, fit = (found.filter(regex=f"^{name}_").set_axis(_SHAPE, axis=1) for name in ("law", "fit"))
        for row, (scv, kappa) in enumerate(
            zip(found["scv"], found.get("kappa", [0.5] * len(found)), strict=True)
        ):
            assert np.allclose(law.iloc[row], _shape("lognormal", scv))
            assert np.allclose(fit.iloc[row], _shape("coxian" if scv > 1 else "hypoexponential", scv, kappa))
        if number == 5:
            table = law.add_prefix("lognormal ").join(fit.add_prefix("PH "))
            table.index = pd.Index(found["scv"].map("SCV {:g}".format), name="variability")
        else:
            table = pd.concat([fit, law[:1]])
            table.index = pd.Index([*found["kappa"].map("kappa {:g}".format), "lognormal"], name="law")
            laws = [*(published.two_moment_fit(1, 2, kappa) for kappa in found["kappa"]), Lognormal(1, 2)]
            table.insert(0, "SCV", [law.scv for law in laws])
        names = pd.DataFrame({column: table.index + f", {column}" for column in table}, table.index)
        for name, value in zip(names.stack(), table.stack(), strict=True):
            self.ledger.record(f"Table {number}", name, value)
        self.report.table(f"table_{number}", table, show=False)
        self.ledger.show(f"Table {number}", names)
        return table

    def section_4_3(self) -> None:
        """The claims on accuracy, each tested on the averages over all steps unless it names one."""
        errors, record = self.results.errors.dropna(subset="mean"), partial(self.ledger.record, "Section 4.3")
        overall = errors[list(MEASURES)].mean()

        def by(factor: str, rows: pd.DataFrame = errors) -> pd.Series:
            return rows.groupby(factor)["mean"].mean()

        record("the mean queue is least accurate at SCV 0.5", by("scv").idxmax() == 0.5)
        claim = (
            "abandonments and the delay probability are more accurate than the mean queue and its variance"
        )
        record(claim, overall[["abandonments", "delay"]].max() < overall[["mean", "variance"]].min())
        record("the variance has the largest WRE", overall.idxmax() == "variance")
        record(
            "at step 1 a lower load is less accurate",
            by("load", errors.query("step == 1")).is_monotonic_decreasing,
        )
        record("a lower service rate is more accurate", by("service_rate").is_monotonic_increasing)
        record("a lower capacity is more accurate", by("capacity").is_monotonic_increasing)
        self.ledger.show("Section 4.3")

    def other_claims(self, table_8: pd.DataFrame) -> None:
        """The claims in words of Sections 4.1, 4.2 and 4.4."""
        claim = "an arrival is reflected with probability at most 0.00006"
        self.ledger.record("Section 4.1", claim, self.results.errors["reflected"].max() <= 6e-5)
        sizes = [math.comb(self.settings.max_queue + phases, phases) for phases in (1, 2, 3)]
        self.ledger.record(
            "Section 4.2", "the states grow linearly with the number of phases", np.diff(sizes, 2)[0] == 0
        )
        averages, record = self.errors.query("statistic == 'Avg'"), partial(self.ledger.record, "Section 4.4")
        typical = averages.query("kappa == 0.5").pivot_table("value", "step", "measure")
        finest = typical.loc[min(self.settings.steps)]
        record("the fit matters less for service than for patience", finest["M/LN+PH"] < finest["M/PH+LN"])
        claim = "a shorter step does not remove the error of the fit"
        record(claim, finest["M/PH+LN"] > typical.loc[0.25, "M/PH+LN"] / 2)
        nearest = (table_8.drop("lognormal") - table_8.loc["lognormal"]).abs().drop(columns="SCV").idxmin()
        record("kappa 0.9 is closest to the lognormal skewness and kurtosis", (nearest == "kappa 0.9").all())
        by_kappa = averages.query("measure == 'M/LN+LN' and scv == 2 and step == 0.25").set_index("kappa")
        record("kappa 0.9 gives the least average WRE", by_kappa["value"].idxmin() == 0.9)


def _shape(law: str, scv: float, kappa: float = 0.5) -> list[float]:
    """At C² = 1 the last hypoexponential phase takes no time, which gives the exponential law."""
    values = {symbolic.scv: sp.nsimplify(scv), symbolic.kappa: sp.nsimplify(kappa), symbolic.phases: 2}
    return [float(formula.subs(values)) for formula in symbolic.shape(law)]


def fits(ledger: Ledger) -> None:
    """The printed rates of Section 3.2, against those that sympy derives."""
    mu, c2, kappa, z = symbolic.mu, symbolic.scv, symbolic.kappa, symbolic.phases
    coxian, series, root = (
        symbolic.coxian_fit(),
        symbolic.hypoexponential_fit(),
        sp.sqrt((z - 1) * (z * c2 - 1)),
    )
    equations = {
        "(5)": (coxian[symbolic.rate_2], 2 * (kappa - 1) / (mu * (2 * kappa - 1 - c2))),
        "(6)": (coxian[symbolic.beta], 2 * (kappa - 1) ** 2 / (1 + c2 - 2 * kappa)),
        "(10)": (series[symbolic.rate_1], (z - 1 - root) / (mu * (1 - c2))),
        "(11)": (series[symbolic.rate_2], (1 + root) / (mu * (1 - z * c2 + c2))),
    }
    for name, (derived, printed) in equations.items():
        same = sp.expand(sp.numer(sp.together(derived - printed))) == 0
        ledger.record("Section 3.2", f"{name} equals the derived formula", same)
