"""The paper's tables and figures, laid out from the rows that `experiments.measure` returns."""

import io
from collections.abc import Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from qlib.distributions import PhaseType

STATISTICS = ("Min", "Avg", "Max")
SUBSET = (
    "This run covers 9 of the 162 instances, so its extremes and averages are not the paper's; see --full."
)
_NEED_ALL = "Table [24679]|Section 4.[34]"
_FACTORS = {
    "load": "(a) load",
    "service_rate": "(b) services per hour",
    "capacity": "(c) mean servers",
    "abandonment_ratio": "(d) abandonment rate / service rate",
}


def printed(full: bool) -> io.StringIO:
    """printed.csv. Its reasons are about all 162 instances; on the subset, the first reason is the subset."""
    table = pd.read_csv(Path(__file__).with_name("printed.csv"), dtype=str, keep_default_na=False)
    if not full:
        sampled = table["item"].str.fullmatch(_NEED_ALL) | table["cell"].str.contains("reflected")
        table.loc[sampled & (table["printed"] != ""), "reason"] = SUBSET
    return io.StringIO(table.to_csv(index=False))


def spread(rows: pd.DataFrame, by: list[str], column: str = "value") -> pd.DataFrame:
    """The least, mean and greatest value in each group, each with the sampling noise that belongs to it."""
    found = {}
    for key, group in rows.groupby(by, sort=False):
        values, noise = group[column].to_numpy(), group["noise"].fillna(0.0).to_numpy()
        found[*key, "Min"] = values.min(), noise[values.argmin()]
        found[*key, "Avg"] = values.mean(), noise.mean()
        found[*key, "Max"] = values.max(), noise[values.argmax()]
    table = pd.DataFrame(found, index=["value", "noise"]).T
    return table.rename_axis([*by, "statistic"])


def side_by_side(columns: Mapping[str, pd.Series], across: list[str]) -> pd.DataFrame:
    """Series with one index as a wide table in their own order, with the levels `across` on top."""
    long = pd.concat(columns, names=["source"]).rename("value").reset_index()
    down = [name for name in long.columns if name not in (*across, "source", "value")]
    long["scv"] = long["scv"].map("C² = {:g}".format)
    wide = long.pivot(index=down, columns=[*across, "source"], values="value")
    headings = [(*key, source) for key in long[across].drop_duplicates().to_numpy() for source in columns]
    return wide.reindex(index=pd.MultiIndex.from_frame(long[down].drop_duplicates()), columns=headings)


def phase_diagrams(laws: Mapping[str, PhaseType]) -> tuple[Figure, pd.DataFrame]:
    """Figure 4: each law's phases as circles, with their rates and the chances of the arrows."""
    figure, axes = plt.subplots(len(laws), 1, figsize=(7, 1.45 * len(laws)))
    numbers = []
    for ax, (title, law) in zip(axes, laws.items(), strict=True):

        def arrow(
            start: tuple[float, float], end: tuple[float, float], chance: float = 1, ax: Axes = ax
        ) -> None:
            ax.annotate("", end, start, arrowprops={"arrowstyle": "->"})
            if chance < 1 - 1e-9:
                ax.text(
                    (start[0] + end[0]) / 2 + 0.06,
                    (start[1] + end[1]) / 2 + 0.06,
                    f"{chance:.2f}",
                    ha="center" if start[1] == end[1] else "left",
                    va="bottom" if start[1] == end[1] else "top",
                )

        arrow((-1, 0), (-0.45, 0))
        for phase, rate in enumerate(-law.generator.diagonal()):
            x, ends = 2 * phase, law.exit_rates[phase] / rate
            ax.add_patch(Circle((x, 0), 0.45, facecolor="#DDEBF5", edgecolor="C0"))
            ax.text(x, 0, f"rate\n{rate:.3g}", ha="center", va="center", fontsize=9)
            last = phase == law.phases - 1
            arrow((x + 0.45, 0), (x + 1.55, 0), 1 if last else 1 - ends)
            if ends and not last:
                arrow((x, -0.45), (x, -0.95), ends)
                ax.text(x, -1, "end", ha="center", va="top")
            numbers.append({"law": title, "phase": phase + 1, "rate": rate, "chance of ending": ends})
        ax.text(2 * law.phases - 0.4, 0, "end", va="center")
        ax.set(xlim=(-1.2, 7), ylim=(-1.2, 0.55), aspect="equal")
        ax.set_title(title, loc="left")
        ax.axis("off")
    return figure, pd.DataFrame(numbers)


def boxes(ax: Axes, groups: Mapping[str, pd.Series], xlabel: str, ylabel: str) -> pd.DataFrame:
    """A box per group, with whiskers to the extremes. Returns the five numbers of each."""
    ax.boxplot(list(groups.values()), tick_labels=list(groups), whis=(0, 100), medianprops={"color": "C0"})
    ax.set(xlabel=xlabel, ylabel=ylabel, yscale="log")
    ax.tick_params(axis="y", which="minor", labelsize=7)
    levels = {"least": 0, "first quartile": 0.25, "median": 0.5, "third quartile": 0.75, "greatest": 1}
    numbers = {
        f"{xlabel}: {label}": np.quantile(values, list(levels.values())) for label, values in groups.items()
    }
    return pd.DataFrame(numbers, index=list(levels)).T.rename_axis("group")


def box_pair(
    axes: np.ndarray, rows: pd.DataFrame, column: str, ylabel: str, paper: pd.Series, **others: pd.Series
) -> pd.DataFrame:
    """Boxes by step, and by SCV at the shortest step. `paper` holds its averages by step and SCV."""
    by_step = {f"{step:g}": group[column] for step, group in rows.groupby("step")}
    finest = rows[rows["step"] == rows["step"].min()]
    by_scv = {f"{scv:g}": group[column] for scv, group in finest.groupby("scv")}
    numbers = [
        boxes(axes[0], by_step | others, "step Δ (min)", ylabel),
        boxes(axes[1], by_scv, f"C², at Δ = {rows['step'].min():g}", ylabel),
    ]
    table = paper.unstack("scv").sort_index(axis=0).sort_index(axis=1)
    ours = rows.groupby("step")[column].mean(), finest.groupby("scv")[column].mean()
    for ax, mine, theirs in zip(axes, ours, (table.mean(axis=1), table.iloc[0]), strict=True):
        places = np.arange(1, len(mine) + 1)
        ax.plot(places, mine, "C0o", label="our average")
        ax.plot(places + 0.12, theirs, "C1D", markerfacecolor="none", label="the paper's average")
    return pd.concat(numbers)


def trade_off(rows: pd.DataFrame) -> tuple[Figure, pd.DataFrame]:
    """Figure 8: a line for each level of a factor, and on it a point for each step."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True)
    numbers = {}
    for ax, (factor, title) in zip(axes.flat, _FACTORS.items(), strict=True):
        numbers[factor] = means = rows.groupby([factor, "step"])[["value", "cpu_seconds"]].mean()
        for marker, (level, line) in zip("os^", means.groupby(level=0), strict=False):
            ax.loglog(line["cpu_seconds"], line["value"], "--", marker=marker, label=f"{level:g}")
        ax.set(title=title, xlabel="processor time (s)", ylabel="WRE of the mean queue")
        ax.label_outer()
        ax.legend()
    return figure, pd.concat(numbers).rename_axis(["factor", "level", "step"]).rename(
        columns={"value": "WRE"}
    )
