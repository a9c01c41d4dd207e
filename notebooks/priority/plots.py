"""The figures of `paper` and `rerun`. Each draws a table from `experiments`, and computes nothing."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qlib import workbook

SETTINGS = ["servers", "load", "split"]
SCV = "SCV of the service time"


def _curves(table: pd.DataFrame, settings: list[str]) -> Iterator[tuple[dict, str, pd.DataFrame]]:
    """For each combination of the `settings`: its style, its label if there are others, and its rows."""
    varying = [name for name in settings if table[name].nunique() > 1]
    groups = list(table.groupby(varying)) if varying else [((), table)]
    for index, (values, rows) in enumerate(groups):
        label = ", ".join(f"{name} {value}" for name, value in zip(varying, values, strict=True))
        yield workbook.curve_style(index, len(groups)), label, rows


def _legend(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    columns = 1 + len(labels) // 19
    figure.set_figwidth(8.5 + columns * (0.7 + 0.06 * max(map(len, labels))))
    figure.legend(handles, labels, loc="outside right upper", fontsize=8, handlelength=3, ncols=columns)


def against_scv(table: pd.DataFrame) -> Figure:
    """Figure 1: both moments of the conditional wait of class 2."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6))
    for moment, ax in enumerate(axes, 1):
        own = table[(table["class"] == 2) & (table["moment"] == moment)].sort_values("scv")
        for style, label, rows in _curves(own, SETTINGS):
            exact, label = rows["yardstick"] == "exact", f", {label}" if label else ""
            if exact.any():
                ax.plot(rows["scv"], rows["value"].where(exact), label=f"exact{label}", **style)
            ax.plot(rows["scv"], rows["AVA1"], "--x", color=style["color"], label=f"AVA1{label}")
            if len(noisy := rows[~exact]):
                widths = noisy["value"] * noisy["half-width %"] / 100
                ax.errorbar(
                    noisy["scv"], noisy["value"], widths, ls="", label=f"simulated (95%){label}", **style
                )
        ax.set(xlabel=SCV, ylabel="E[CW₂] (mean services)" if moment == 1 else "E[CW₂²] (mean services²)")
    _legend(figure, axes[0])
    return figure


def upgrading(table: pd.DataFrame) -> Figure:
    """Figure 2."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6))
    labels = {
        "mean wait": "mean wait",
        "percentile of the wait": f"percentile {table['percentile'].iloc[0]:g} of the wait",
    }
    for ax, (measure, label) in zip(axes, labels.items(), strict=True):
        for (method, k), rows in table.sort_values("upgrade").groupby(["method", "class"]):
            name = rows["computed by"].iloc[0] if method == "exact" else method
            style = workbook.curve_style(int(k) - 1, 2) | {"markevery": 1 + len(rows) // 7}
            line = "-" if method == "exact" else "--"
            ax.plot(rows["upgrade"], rows[measure], line, label=f"class {k:g}, {name}", **style)
        ax.set(xlabel="upgrade probability $p$", ylabel=f"{label} (hours)")
    _legend(figure, axes[0])
    return figure


def overstatement(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each method's second moment for class 1, over the yardstick's."""
    alone, ax = ax is None, ax or plt.subplots(figsize=(8, 3.8))[1]
    own = table[(table["class"] == 1) & (table["moment"] == 2)].sort_values("scv")
    methods = [name.removesuffix(" error %") for name in table if name.endswith(" error %")]
    methods = [name for name in methods if name in table]
    curves = list(_curves(own, SETTINGS))
    yardstick = "exact" if set(own["yardstick"]) == {"exact"} else "exact or simulated"
    ax.axhline(1, color="0.4", label=yardstick)
    for index, (_, label, rows) in enumerate(curves):
        for place, name in enumerate(methods):
            style = workbook.curve_style(index * len(methods) + place, len(curves) * len(methods))
            ax.plot(
                rows["scv"],
                rows[name] / rows["value"],
                "--",
                label=f"{name}, {label}" if label else name,
                **style,
            )
    ax.set(xlabel=SCV, ylabel=f"E[CW₁²] / {yardstick}")
    if alone:
        _legend(ax.figure, ax)
    else:
        ax.legend()
    return ax


def tails(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The chance that a premium customer of the case study waits longer than t."""
    ax = ax or plt.subplots()[1]
    ax.plot(table["hours"], table["exact"], label=table["yardstick"].iloc[0])
    for name, line, first in (("gamma, exact moments", "--o", 2), ("paper", "--s", 0)):
        ax.plot(table["hours"], table[name], line, markevery=(first, 5), label=name)
    ax.set(yscale="log", xlabel="$t$ (hours)", ylabel="P(W₁ > $t$)")
    ax.legend()
    return ax


def error_map(table: pd.DataFrame) -> Figure:
    """The largest error by SCV and load, in a panel for each number of servers."""
    panels = list(table.groupby("servers"))
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = plt.figure(figsize=(6 * columns, 4.2 * rows))
    for place, (servers, own) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, place)
        label = f"largest error of {own['method'].iloc[0]} (%), $c = {servers}$"
        cells = own.reindex(columns=["scv", "load", "largest error %"])
        workbook.plot_error_map(cells, *cells.columns, label, ((0.25, 0.75), (0.8, 0.95)), ax)
        ax.set_title("" if 3 <= servers <= 9 else "The paper has 3 to 9 servers", pad=32)
        ax.set(xlabel=SCV, ylabel="load per server")
    return figure
