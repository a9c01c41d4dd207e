"""The figures of `paper` and `rerun`. Each function draws a table of `experiments`, and computes nothing."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from qlib import workbook

METHODS = {
    "dense": ("dense matrix exponential", "s-"),
    "exact": ("qlib's exact method", "o-"),
    "phase_type": ("Ph fit", "^--"),
    "weibull": ("W fit", "v--"),
    "lognormal": ("LN fit", "d--"),
}


def computing_time(times: pd.DataFrame) -> Figure:
    """One of Figures 1-4, with a row of panels for each SCV and gap."""
    groups = times.groupby(["scv", "gap"], sort=False)
    figure, axes = plt.subplots(len(groups), 2, figsize=(9, 2.8 * len(groups)), squeeze=False)
    for pair, ((scv, gap), own) in zip(axes, groups, strict=True):
        titles = f"(A) the loss at gaps of {gap:g}", "(B) the optimal gaps"
        for ax, column, title in zip(pair, ("cpu_seconds_loss", "cpu_seconds_optimum"), titles, strict=True):
            for index, (method, (label, style)) in enumerate(METHODS.items()):
                rows = own[own["method"] == method].sort_values("clients")
                ax.semilogy(rows["clients"], rows[column], style, color=f"C{index}", label=label)
            ax.set(xlabel="clients $n$", ylabel="processor time (s)", title=f"{title}, SCV {scv:g}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def domes(gaps: pd.DataFrame) -> Figure:
    """The optimal gaps: exact ones solid, and those of the phase-type fit dashed."""
    figure, ax = plt.subplots(figsize=(8, 4))
    groups = gaps.groupby(["law", "scv"], sort=False)
    for index, ((law, scv), rows) in enumerate(groups):
        style = workbook.curve_style(index, len(groups)) | {"markevery": max(len(rows) // 8, 1)}
        ax.plot(rows["position"], rows["exact_gap"], label=f"{_words(law)}, SCV {scv:g}", **style)
        ax.plot(rows["position"], rows["gap_by_phase_type_fit"], "--", color=style["color"])
    ax.plot([], [], "k--", label="by the Ph fit")
    ax.set(xlabel="position $i$", ylabel="optimal gap $x_i$ (mean services)")
    ax.locator_params(axis="x", integer=True)
    figure.legend(loc="outside right center", ncols=1 + len(groups) // 16)
    return figure


def error_map(table: pd.DataFrame) -> Figure:
    """The phase-type fit's error over gaps and SCVs, with a panel for each law of service."""
    groups = table.groupby("law", sort=False)
    figure, axes = plt.subplots(1, len(groups), figsize=(1 + 4.2 * len(groups), 4.6), squeeze=False)
    for ax, (law, rows) in zip(axes[0], groups, strict=True):
        ax.set_title(f"{_words(law)} service")
        label, tried = "error of the fit's loss (%)", ((1.2, 1.8), (0.4, 1.3))
        workbook.plot_error_map(rows, "gap", "scv", "phase_type_error_percent", label, tried, ax)
        ax.set(xlabel="gap $x$ (mean services)", ylabel="SCV of service")
    return figure


def _words(law: str) -> str:
    return law.replace("_", "-").replace("weibull", "Weibull")
