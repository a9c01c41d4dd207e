"""The figures of `paper` and `rerun`. Each draws a table from `experiments`, and computes nothing."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from qlib import workbook

TIME = "time $t$ (unit of the means)"
LABELS = {
    "mean_workload": r"mean workload $\mathbb{E}\,W(t)$ (same unit)",
    "workload_variance": r"$\mathrm{Var}\,W(t)$ (unit squared)",
    "empty_probability": "server idle, $P(W(t) = 0)$",
}


def workload(table: pd.DataFrame) -> Figure:
    """A panel per measure and a line per pool size, with the base model in grey if the table has it."""
    beside = "base_mean_workload" in table
    names = [name for name in LABELS if not beside or f"base_{name}" in table]
    figure, axes = plt.subplots(1, len(names), figsize=(11, 3.7))
    pools = list(table.groupby("customers"))
    for index, (customers, rows) in enumerate(pools):
        style = workbook.curve_style(index, len(pools)) | {"markevery": 0.15}
        for ax, name in zip(axes, names, strict=True):
            if beside:
                label = "" if index else "base model"
                ax.plot(
                    rows["time"], rows[f"base_{name}"], label=label, zorder=1, **style | {"color": "0.75"}
                )
            ax.plot(rows["time"], rows[name], label=f"$m = {customers}$", **style)
            ax.set(xlabel=TIME, ylabel=LABELS[name])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", ncols=1 + len(pools) // 14)
    return figure


def with_simulation(table: pd.DataFrame) -> Figure:
    """A panel per pool size. Each variant is a line, and its simulation points with 95% intervals."""
    pools = list(table.groupby("customers"))
    columns = min(len(pools), 3)
    rows = -(-len(pools) // columns)
    figure = plt.figure(figsize=(3 + 4 * columns, 3.8 * rows))
    variants = list(table["variant"].unique())
    for place, (customers, own) in enumerate(pools, 1):
        ax = figure.add_subplot(rows, columns, place, xlabel=TIME, ylabel=LABELS["mean_workload"])
        for variant, curve in own.groupby("variant", sort=False):
            style = workbook.curve_style(variants.index(variant), len(variants))
            ax.plot(curve["time"], curve["mean_workload"], color=style["color"])
            points = curve.dropna(subset="simulated")
            ax.errorbar(
                points["time"], points["simulated"], points["half_width"], ls="", label=variant, **style
            )
        ax.legend(title=f"$m = {customers}$", fontsize=8)
    return figure


def error_map(table: pd.DataFrame) -> Figure:
    """The digits that are left, by the size of the pool and the mean arrival time."""
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.2))
    labels = {
        "digits of the sum": r"$\sum_n \mathcal{P}_n$",
        "digits of the worst term": r"the worst $\mathcal{P}_n$",
    }
    paper = (2, 10), (table["service_mean"].iloc[0],) * 2
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        workbook.plot_error_map(
            table, "customers", "arrival_mean", column, f"correct digits of {label}", paper, ax
        )
        ax.set(xlabel="customers $m$", ylabel=r"mean arrival time $1 / \lambda$")
    return figure
