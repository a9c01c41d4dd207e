"""The errors and timings of all 162 instances: stored or fresh, checked, and summed up for the tables.

The last functions lay out the numbers that the paper notebook saves with its figures.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd
from experiments import FACTORS, FITTED, LOGNORMAL, MEASURES
from plots import law_title

from qlib.workbook import Report

CELL = ["measure", "scv", "step", "kappa"]
STATISTICS = ["Min", "Avg", "Max"]
ERRORS = [*MEASURES, *LOGNORMAL]
"""The columns of errors: four measures for G-RAND's own laws, and the mean queue for three lognormal ones."""


class Results(NamedTuple):
    errors: pd.DataFrame
    """The inferred reading: a row per instance, step and kappa."""
    references: pd.DataFrame
    """A row per instance and laws."""
    text: pd.DataFrame
    """The text's reading: the least, average and greatest error over the instances."""


def stored() -> Results:
    """The results of all 162 instances."""
    return Results(*(pd.read_csv(Path(__file__).with_name(f"stored_{name}.csv")) for name in Results._fields))


def collect(measured: list[list[pd.DataFrame]]) -> Results:
    """The results of the instances for which `experiments.measure` was called."""
    errors, references = (pd.concat(tables, ignore_index=True) for tables in zip(*measured, strict=True))
    text = (
        _long(errors[errors["reading"] == "text"])
        .groupby(CELL)["value"]
        .agg(Min="min", Avg="mean", Max="max")
    )
    return Results(
        errors[errors["reading"] == "inferred"].drop(columns="reading"), references, text.reset_index()
    )


def keep(report: Report, results: Results) -> None:
    """Save `results` under the names that `stored` reads."""
    for name, table in results._asdict().items():
        report.table(f"stored_{name}", table.reset_index(drop=True).map(_five_digits), show=False)


def _five_digits(cell: object) -> object:
    return float(f"{cell:.5g}") if isinstance(cell, float) else cell


def _long(errors: pd.DataFrame) -> pd.DataFrame:
    return errors.melt([*FACTORS, "step", "kappa"], ERRORS, "measure").dropna()


def with_noise(results: Results) -> pd.DataFrame:
    """A row per error, with its reference's own error, and the `noise` that sampling alone would give."""
    parts = []
    for measure, rows in _long(results.errors).groupby("measure"):
        laws, name = (measure, "mean") if measure in LOGNORMAL else (FITTED, measure)
        references = results.references[results.references["laws"] == laws]
        references = references[[*FACTORS, "own error"]].assign(noise=references[f"noise, {name}"])
        parts.append(rows.merge(references))
    return pd.concat(parts, ignore_index=True)


def spread(rows: pd.DataFrame, by: list[str], column: str = "value", noise: str = "noise") -> pd.DataFrame:
    """The least, mean and greatest value in each group, each with the sampling noise that belongs to it."""
    found = {}
    for key, group in rows.groupby(by, sort=False):
        values, noises = group[column].to_numpy(), group[noise].to_numpy()
        found[*key, "Min"] = values.min(), noises[values.argmin()]
        found[*key, "Avg"] = values.mean(), noises.mean()
        found[*key, "Max"] = values.max(), noises[values.argmax()]
    return pd.DataFrame(found, index=["value", "noise"]).T.rename_axis([*by, "statistic"])


def confirm(kept: Results, fresh: Results) -> pd.DataFrame:
    """Raise unless the `fresh` results agree with the `kept` ones. Returns the largest changes.

    An error may change by as much as its reference is uncertain. For two simulations that is twice the sum of
    their expected noise. Of the text's reading only the range is kept, so a fresh error must lie within it.
    """
    both = with_noise(fresh).merge(
        with_noise(kept), on=[*FACTORS, *CELL[2:], "measure"], suffixes=("", " kept")
    )
    both["change"] = (both["value"] - both["value kept"]).abs()
    both["allowed"] = 2e-5 + (2 * (both["own error"] + both["own error kept"])).where(
        both["measure"].str.contains("/LN"), both["own error"]
    )
    text = fresh.text.merge(kept.text, on=CELL, suffixes=("", " kept"))
    slack = text["measure"].map(both.groupby("measure")["allowed"].max())
    outside = (text["Min"] < text["Min kept"] - slack) | (text["Max"] > text["Max kept"] + slack)
    if len(both) < len(with_noise(fresh)) or (both["change"] > both["allowed"]).any() or outside.any():
        raise ValueError(
            "the stored results no longer hold; run `qlib run time_varying/paper --full`, "
            "and copy its stored_*.csv to this folder"
        )
    summary = both.groupby("measure")["change"].agg(**{"errors recomputed": "size", "largest change": "max"})
    return summary.loc[ERRORS]


def phases_by_law(phases: pd.DataFrame) -> pd.DataFrame:
    """The numbers of Figure 4, with each law named in words."""
    names = list(map(law_title, phases["scv"], phases["kappa"]))
    table = phases.drop(columns=["scv", "kappa"]).rename(columns={"chance_of_ending": "chance of ending"})
    return pd.concat([pd.Series(names, name="law"), table], axis=1)


def curves_by_kappa(curves: pd.DataFrame) -> pd.DataFrame:
    """The numbers of Figure 9, with a column per curve."""
    fits = curves.pivot(index="duration", columns="kappa", values="fit_cdf").add_prefix("kappa ")
    return fits.assign(lognormal=curves.groupby("duration")["law_cdf"].first()).rename_axis(
        index="x", columns=None
    )


def curves_by_reading(day: pd.DataFrame) -> pd.DataFrame:
    """The mean queue at every fifth minute, with a column per method."""
    rows = day[day["minute"] % 5 == 0].set_index("minute")
    curves = {
        f"G-RAND, Δ = {step:g}, {how}": own
        for (step, how), own in rows.groupby(["step", "reading"], sort=False)["grand"]
    }
    return pd.DataFrame({"exact": rows["exact"].groupby("minute").first(), **curves})


def methods_by_patience(steady: pd.DataFrame) -> pd.DataFrame:
    """The table of `experiments.head_of_line`, with its rows and methods named in words."""
    methods = {"closed_form": "closed form", "exact_method": "exact method"}
    methods |= {f"grand_by_{rule}_rule": f"G-RAND, {rule} rule" for rule in ("paper", "equilibrium")}
    rows = pd.Index(steady["scv"].map("fit with C² = {:g}".format), name="patience, mean 20")
    return steady[list(methods)].rename(columns=methods).set_axis(rows)
