"""The figures of the notebooks paper and rerun. Each function draws a table, or its summary."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator, NullFormatter

from qlib.workbook import clock_axis, curve_style, plot_error_map

_FACTORS = {
    "load": "(a) load",
    "service_rate": "(b) services per hour",
    "capacity": "(c) mean servers",
    "abandonment_ratio": "(d) abandonment rate / service rate",
}


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """One panel alone, or several in two columns."""
    columns = min(count, 2)
    rows = -(-count // columns)
    size = (width if count == 1 else 11, 0.5 + rows * height)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float], chance: float = 1) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": "->"})
    if chance < 1 - 1e-9:
        level = start[1] == end[1]
        middle = (start[0] + end[0]) / 2 + 0.06, (start[1] + end[1]) / 2 + 0.06
        ax.text(*middle, f"{chance:.2f}", ha="center" if level else "left", va="bottom" if level else "top")


def law_title(scv: float, kappa: float) -> str:
    """The paper's fit in words."""
    kind = f"Coxian, κ = {kappa:g}" if scv > 1 else "exponential" if scv == 1 else "hypoexponential"
    return f"C² = {scv:g}: {kind}"


def phase_diagrams(table: pd.DataFrame) -> Figure:
    """Figure 4: each law's phases as circles, with their rates and the chances of the arrows."""
    laws = table.groupby(["scv", "kappa"], sort=False, dropna=False)
    figure, axes = plt.subplots(laws.ngroups, 1, figsize=(7, 0.2 + 1.45 * laws.ngroups), squeeze=False)
    for ax, ((scv, kappa), law) in zip(axes.flat, laws, strict=True):
        phases = list(zip(law["rate"], law["chance_of_ending"], strict=True))
        shown = phases if len(phases) <= 4 else [*phases[:2], (None, 0), phases[-1]]
        _arrow(ax, (-1, 0), (-0.45, 0))
        for place, (rate, ends) in enumerate(shown):
            x, last = 2 * place, place == len(shown) - 1
            if rate is not None:
                ax.add_patch(Circle((x, 0), 0.45, facecolor="#DDEBF5", edgecolor="C0"))
            words = f"{len(phases) - 3} more\nalike" if rate is None else f"rate\n{rate:.3g}"
            ax.text(x, 0, words, ha="center", va="center", fontsize=9)
            _arrow(ax, (x + 0.45, 0), (x + 1.55, 0), 1 if last else 1 - ends)
            if ends and not last:
                _arrow(ax, (x, -0.45), (x, -0.95), ends)
                ax.text(x, -1, "end", ha="center", va="top")
        ax.text(2 * len(shown) - 0.4, 0, "end", va="center")
        ax.set(xlim=(-1.2, 8.2), ylim=(-1.2, 0.55), aspect="equal")
        ax.set_title(law_title(scv, kappa), loc="left")
        ax.axis("off")
    return figure


def _boxes(ax: Axes, groups: Mapping[str, pd.Series], xlabel: str, ylabel: str) -> pd.DataFrame:
    """A box per group, with whiskers to the extremes. Returns the five numbers of each."""
    ax.boxplot(list(groups.values()), tick_labels=list(groups), whis=(0, 100), medianprops={"color": "C0"})
    ax.set(xlabel=xlabel, ylabel=ylabel, yscale="log")
    ax.tick_params(axis="x", labelrotation=45 * (len(groups) > 7))
    ax.tick_params(axis="y", which="minor", labelsize=7)
    levels = {"least": 0, "first quartile": 0.25, "median": 0.5, "third quartile": 0.75, "greatest": 1}
    numbers = {
        f"{xlabel}: {label}": np.quantile(values, list(levels.values())) for label, values in groups.items()
    }
    return pd.DataFrame(numbers, index=list(levels)).T.rename_axis("group")


def _box_pair(
    axes: np.ndarray,
    rows: pd.DataFrame,
    column: str,
    ylabel: str,
    paper: pd.Series | None,
    **others: pd.Series,
) -> pd.DataFrame:
    """Boxes by step, and by SCV at the shortest step. `paper` holds any printed averages by step and SCV."""
    by_step = {f"{step:g}": group[column] for step, group in rows.groupby("step")}
    finest = rows[rows["step"] == rows["step"].min()]
    by_scv = {f"{scv:g}": group[column] for scv, group in finest.groupby("scv")}
    numbers = [
        _boxes(axes[0], by_step | others, "step Δ (min)", ylabel),
        _boxes(axes[1], by_scv, f"C², at Δ = {rows['step'].min():g}", ylabel),
    ]
    ours = rows.groupby("step")[column].mean(), finest.groupby("scv")[column].mean()
    for ax, own in zip(axes, ours, strict=True):
        ax.plot(np.arange(1, len(own) + 1), own, "C0o", label="average" if paper is None else "our average")
    if paper is not None:
        table = paper.unstack("scv").sort_index(axis=0).sort_index(axis=1)
        for ax, theirs in zip(axes, (table.mean(axis=1), table.iloc[0]), strict=True):
            places = np.arange(len(theirs)) + 1.12
            ax.plot(places, theirs, "C1D", markerfacecolor="none", label="the paper's average")
    return pd.concat(numbers)


def box_plots(
    rows: pd.DataFrame,
    labels: Mapping[str, str],
    paper: Mapping[str, pd.Series] | None = None,
    **others: pd.Series,
) -> tuple[Figure, pd.DataFrame]:
    """Figures 5-7, for the columns of `rows` that have `labels`; `paper` may hold their printed averages."""
    size, widths = (9.5, 1 + 2.5 * len(labels)), (5 + len(others), 3)
    figure, axes = plt.subplots(len(labels), 2, figsize=size, width_ratios=widths, squeeze=False)
    numbers = {
        column: _box_pair(pair, rows, column, label, (paper or {}).get(column), **others)
        for pair, (column, label) in zip(axes, labels.items(), strict=True)
    }
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure, pd.concat(numbers, names=["measure"])


def error_boxes(table: pd.DataFrame) -> Figure:
    """Figure 5 or 7, for each column of errors in `table`."""
    errors = table.columns[table.columns.str.endswith("_error")]
    labels = {name: f"WRE, {name.removesuffix('_error').replace('_', ' ')}" for name in errors}
    return box_plots(table, labels)[0]


def time_boxes(table: pd.DataFrame) -> Figure:
    """Figure 6."""
    instances = table.drop_duplicates(list(_FACTORS) + ["scv"])
    others = {name: instances[f"cpu_seconds_{name}"] for name in ("exact", "simulation")}
    return box_plots(table, {"cpu_seconds": "time (s)"}, **others)[0]


def trade_off(rows: pd.DataFrame, error: str = "mean_queue_error") -> tuple[Figure, pd.DataFrame]:
    """Figure 8: a line for each level of a factor, and on it a point for each step."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True)
    numbers = {}
    for ax, (factor, title) in zip(axes.flat, _FACTORS.items(), strict=True):
        numbers[factor] = means = rows.groupby([factor, "step"])[[error, "cpu_seconds"]].mean()
        lines = means.groupby(level=0)
        for place, (level, line) in enumerate(lines):
            style = curve_style(place, lines.ngroups)
            ax.loglog(line["cpu_seconds"], line[error], "--", label=f"{level:g}", **style)
        ax.set(title=title, xlabel="processor time (s)", ylabel="WRE of the mean queue")
        for axis, values in ((ax.xaxis, rows["cpu_seconds"]), (ax.yaxis, rows[error])):
            marks = (1, 2, 5) if values.max() < 3000 * values.min() else (1,)
            axis.set(major_locator=LogLocator(subs=marks), minor_formatter=NullFormatter())
            axis.set_major_formatter("{x:g}")
        ax.label_outer()
        ax.legend(ncols=1 + lines.ngroups // 6)
    return figure, pd.concat(numbers).rename_axis(["factor", "level", "step"]).rename(columns={error: "WRE"})


def error_map(table: pd.DataFrame) -> Axes:
    """The error of the mean queue by step and SCV, with a frame around the paper's range."""
    paper = (0.0625, 1), (0.5, 2)
    percent = table.assign(percent=100 * table["mean_queue_error"])
    ax = plot_error_map(percent, "step", "scv", "percent", "WRE of the mean queue (%)", paper)
    ax.set(xlabel="step Δ (min)", ylabel="SCV of all three durations, C²")
    return ax


def arrivals(hourly: pd.Series) -> Figure:
    """Figure 1."""
    figure, ax = plt.subplots(figsize=(7, 3))
    ax.stairs(hourly, 60 * np.arange(25), baseline=None, linewidth=1.6)
    ax.set(ylabel="mean arrivals per hour", xlim=(0, 1440), ylim=(0, None))
    clock_axis(ax)
    return figure


def one_day(table: pd.DataFrame) -> Figure:
    """The mean queue by minute, in a panel per instance: exactly, by G-RAND and simulated."""
    factors = ["scv", *_FACTORS]
    instances = table.groupby(factors, sort=False)
    figure, axes = _panels(instances.ngroups, 9, 3.3)
    for ax, (levels, rows) in zip(axes, instances, strict=True):
        day, curves = rows.drop_duplicates("minute"), rows.groupby(["reading", "step"], sort=False)
        ax.plot(day["minute"], day["exact"], "k-", label="exact")
        for place, ((reading, step), curve) in enumerate(curves):
            style = {"color": curve_style(place, curves.ngroups)["color"], "ls": ("--", ":", "-.")[place % 3]}
            ax.plot(curve["minute"], curve["grand"], label=f"G-RAND, Δ = {step:g}, {reading}", **style)
        hourly = day.dropna(subset="simulated")
        points = hourly["minute"], hourly["simulated"], hourly["half_width"]
        ax.errorbar(*points, fmt="ko", markersize=3, label="simulation, 95%")
        named = (
            f"{name} {own:g}" for name, own in zip(factors, levels, strict=True) if table[name].nunique() > 1
        )
        ax.set_title(", ".join(named).replace("_", " ").replace("scv", "SCV"), fontsize=9)
        ax.set(ylabel="mean queue (customers)", xlim=(0, 1440))
        clock_axis(ax)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def distributions(table: pd.DataFrame) -> Figure:
    """Figure 9, in a panel per SCV."""
    scvs = table.groupby("scv", sort=False)
    figure, axes = _panels(scvs.ngroups, 6.4, 3.5)
    for ax, (scv, rows) in zip(axes, scvs, strict=True):
        fits, law = rows.groupby("kappa", sort=False, dropna=False), rows.drop_duplicates("duration")
        for place, (kappa, fit) in enumerate(fits):
            style = {**curve_style(place, fits.ngroups), "markevery": (4 + place, 20)}
            label = f"Coxian, κ = {kappa:g}" if scv > 1 else "the paper's fit"
            ax.plot(fit["duration"], fit["fit_cdf"], "--", label=label, **style)
        ax.plot(law["duration"], law["law_cdf"], "k-", label=law["law"].iloc[0])
        ax.set(xlabel="duration $x$ (means)", ylabel="P(duration ≤ $x$)", title=f"C² = {scv:g}")
        ax.legend(ncols=1 + fits.ngroups // 8)
    return figure
