"""The figures of `paper` and `rerun`. Each function draws a table of `experiments`, and solves no queue."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from experiments import NAMES
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from qlib import workbook

LOAD = r"load $\lambda / (s \mu)$"
MOST_GROUPS = 24
TITLES = {"customers": "$M$ = {:g}", "load": "load {:.3g}"}

Panel = tuple[np.ndarray, pd.DataFrame]


def _panels(table: pd.DataFrame, keys: list[str], each: int = 1) -> tuple[Figure, list[Panel]]:
    """`each` panels side by side for every combination of the settings `keys`, with its rows of `table`."""
    groups = list(table.groupby(keys, sort=False))
    shown = groups[:MOST_GROUPS]
    across = 1 if each > 1 else 2 if len(shown) == 4 else min(len(shown), 3)
    down, width = -(-len(shown) // across), 6.4 if across * each == 1 else 3.8
    size = 1.9 + width * across * each, 4 if down == across * each == 1 else 0.5 + 2.9 * down
    figure, axes = plt.subplots(down, across * each, figsize=size, squeeze=False)
    if len(groups) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} settings; the table has them all")
    axes = axes.reshape(-1, each)
    for ax in axes[len(shown) :].flat:
        ax.remove()
    for own, (values, _) in zip(axes, shown, strict=False):
        for ax in own:
            ax.set_title(
                ", ".join(TITLES[key].format(value) for key, value in zip(keys, values, strict=True))
            )
    return figure, [(own, rows) for own, (_, rows) in zip(axes, shown, strict=False)]


def _by_pattern(ax: Axes, rows: pd.DataFrame, x: str, y: str, **labels: object) -> None:
    """A line per pattern, each always in its own colour and marker. A wide range of loads has a log scale."""
    for index, (key, name) in enumerate(NAMES.items()):
        if len(own := rows[rows["pattern"] == key].sort_values(x)):
            every = {"markevery": slice(index, None, len(own) // 6)} if len(own) > 12 else {}
            label = f"{key}: {name.replace('_', '/')}"
            ax.plot(own[x], own[y], label=label, **workbook.curve_style(index, len(NAMES)), **every)
    ax.set(**{"xlabel": LOAD} | labels)
    if x == "load" and (span := rows[x].max() / rows[x].min()) > 10:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 100 else (1,)))
        ax.xaxis.set(
            major_formatter=FuncFormatter(lambda load, _: f"{load:g}"), minor_formatter=NullFormatter()
        )


def _with_legend(figure: Figure) -> Figure:
    entries = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    figure.legend(entries.values(), entries, loc="outside right upper", ncols=1 + len(entries) // 16)
    return figure


def mean_waits(table: pd.DataFrame) -> Figure:
    """Figure 1. The right panels magnify the differences: the best pattern is the one on the zero line."""
    figure, panels = _panels(table, ["customers"], each=2)
    for (left, right), rows in panels:
        _by_pattern(left, rows, "load", "mean_wait", ylabel="mean wait (mean services)")
        more = 100 * (rows["mean_wait"] / rows.groupby("load")["mean_wait"].transform("min") - 1)
        _by_pattern(right, rows.assign(more=more), "load", "more", ylabel="above the best pattern (%)")
        right.set_yscale("symlog", linthresh=10, linscale=1)
        right.set_yticks([0, 5, 10, 30, 100, 300], ["0", "5", "10", "30", "100", "300"])
        right.set_ylim(-0.7, max(1.5 * more.fillna(0).clip(upper=1000).max(), 10))
    return _with_legend(figure)


def three_measures(table: pd.DataFrame) -> Figure:
    """Figure 2."""
    titles = {"makespan": "(a) makespan", "arrival_time": "(b) mean arrival time", "mean_wait": "mean wait"}
    figure, panels = _panels(table, ["customers"], each=3)
    for axes, rows in panels:
        for ax, (measure, title) in zip(axes, titles.items(), strict=True):
            _by_pattern(
                ax, rows, "load", measure, ylabel="time (mean services)", title=f"{title}, {ax.get_title()}"
            )
    return _with_legend(figure)


def service_rates(table: pd.DataFrame) -> Figure:
    """Figure 3. The constant pattern sets the target, so its rate is 1."""
    constant = table.drop_duplicates(["customers", "load"]).assign(pattern="C", service_rate=1.0)
    figure, panels = _panels(pd.concat([constant, table]), ["customers"])
    labels = {"xlabel": r"arrival rate per server $\lambda / s$", "ylabel": r"service rate $\mu$ needed"}
    for (ax,), rows in panels:
        _by_pattern(ax, rows, "load", "service_rate", **labels)
    return _with_legend(figure)


def pooling(table: pd.DataFrame) -> Figure:
    """What separate lines cost."""
    figure, panels = _panels(table, ["customers"])
    for (ax,), rows in panels:
        _by_pattern(ax, rows, "load", "ratio", ylabel="mean wait, separate / pooled")
    return _with_legend(figure)


def fluid(table: pd.DataFrame) -> Figure:
    """Figure 4: the numbers arrived and departed, and the area between them."""
    figure, panels = _panels(table, ["customers", "load"])
    for (ax,), rows in panels:
        counts, ends = rows["customer"].tolist(), sorted(rows["departure"])
        style = {"markersize": 5 if len(rows) < 30 else 0}
        above = ax.plot([*rows["arrival"], ends[-1]], [*counts, len(rows)], "o--", label="arrivals", **style)
        below = ax.plot([0, *ends], [0, *counts], "s--", label="departures", **style)
        outline = np.vstack([above[0].get_xydata(), below[0].get_xydata()[::-1]])
        ax.fill(*outline.T, color="0.88", label=f"area = {len(rows)} × {rows['time_in_system'].iloc[0]:.3f}")
        ax.set(xlabel="time $t$ (mean services)", ylabel="customers so far")
        ax.legend()
    return figure


def order_costs(table: pd.DataFrame, searched: pd.DataFrame | None = None) -> Figure:
    """Figure 5, with stars for the `searched` orders of a single setting."""
    figure, panels = _panels(table, ["customers", "load"])
    for (ax,), rows in panels:
        labels = {"xlabel": "weight $w_2$ of the wait at stage 2", "ylabel": "mean delay cost per job"}
        _by_pattern(ax, rows, "weight", "cost", **labels)
        if searched is not None:
            ax.plot(searched.groupby("weight")["cost"].first(), "k*", markersize=9, label="heuristic search")
    return _with_legend(figure)


def boarding(table: pd.DataFrame) -> Figure:
    """Figure 6."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4))
    for style, (size, rows) in _styled(table.sort_values("zones"), "customers"):
        for ax, measure in zip(axes, ("mean_wait", "makespan"), strict=True):
            ax.plot(rows["zones"], rows[measure], label=TITLES["customers"].format(size), **style)
            ax.set(xlabel="zones $K$", ylabel=f"{measure.replace('_', ' ')} (mean services)")
    return _with_legend(figure)


def orders(table: pd.DataFrame) -> Figure:
    """The mean time at stage 1 of the job in each position."""
    figure, panels = _panels(table, ["customers", "load"])
    for (ax,), own in panels:
        for style, (weight, rows) in _styled(own, "weight"):
            label = f"$w_2$ = {weight:g}"
            ax.plot(rows["position"], rows["mean_at_first_stage"], linestyle="", label=label, **style)
        ax.set(xlabel="position in the order", ylabel="mean time at stage 1 (average jobs)")
    return _with_legend(figure)


def _styled(table: pd.DataFrame, key: str) -> Iterator[tuple[dict, tuple]]:
    groups = table.groupby(key)
    return ((workbook.curve_style(index, len(groups)), group) for index, group in enumerate(groups))


def error_map(table: pd.DataFrame) -> Figure:
    """The fluid approximation's error for the pattern where it is worst. The paper states it for any load."""
    figure, ax = plt.subplots(figsize=(7.5, 4.6))
    label = "error of the fluid time in system (%)"
    workbook.plot_error_map(table, "load", "customers", "error_percent", label, ((0, np.inf), (40, 120)), ax)
    ax.set(xlabel=LOAD, ylabel="customers $M$")
    return figure
