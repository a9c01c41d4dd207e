"""What the papers' plots share: styles for any number of curves, and the map of an approximation's error."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from qlib.common.plotting import axes
from qlib.workbook.notebook.latex import heading

_MARKERS = "os^Dv<>pP*Xh"

Range = tuple[float, float]


def curve_style(index: int, count: int) -> dict[str, Any]:
    """The colour and marker of curve number `index`, from 0, among `count`: ``ax.plot(x, y, **style)``."""
    colour = f"C{index}" if count <= 7 else mpl.colormaps["viridis"](0.92 * index / (count - 1))
    return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}


def plot_error_map(
    table: pd.DataFrame,
    x: str,
    y: str,
    value: str,
    label: str,
    paper: tuple[Range, Range] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour a cell for each pair of the settings `x` and `y` by the column `value`, which `label` describes.

    `paper` holds the ranges of `x` and `y` that the paper tried; a frame surrounds the cells within them. A
    cell without a result is grey. If several rows share a cell, it shows the one that is furthest from 0.
    """
    ordered = table.sort_values(value, key=np.abs, na_position="first").drop_duplicates([x, y], keep="last")
    grid = ordered.pivot(index=y, columns=x, values=value).astype(float)
    values = np.ma.masked_invalid(grid.to_numpy())
    reach = float(np.abs(values).max()) or 1.0 if values.count() else 1.0
    signed = bool((values < 0).any())
    ax = axes(ax, heading(x), heading(y))
    colours = mpl.colormaps["RdBu_r" if signed else "YlGnBu"].with_extremes(bad="0.8")
    mesh = ax.pcolormesh(values, cmap=colours, vmin=-reach * signed, vmax=reach, edgecolors="white", lw=0.5)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    for axis, ticks in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        names = [
            f"{tick:.{3 if tick < 1000 else 9}g}" if isinstance(tick, float) else str(tick) for tick in ticks
        ]
        step = 1 + (len(names) - 1) // 14
        axis.set_ticks(np.arange(0, len(names), step) + 0.5, names[::step])
    ax.grid(False)
    if max(grid.shape) <= 14:
        for (row, column), own in np.ndenumerate(grid.to_numpy()):
            text = (
                "" if np.isnan(own) else f"{round(own, 0 if reach > 200 else 1 if reach > 2 else 3) + 0.0:g}"
            )
            colour = "white" if abs(own) > 0.6 * reach else "black"
            ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, color=colour)
    if paper is not None:
        _mark(ax, [np.asarray(ticks, float) for ticks in (grid.columns, grid.index)], paper)
    return ax


def _mark(ax: Axes, ticks: list[Any], paper: tuple[Range, Range]) -> None:
    spans = [
        np.searchsorted(own, [low - 1e-9, high + 1e-9]).tolist()
        for own, (low, high) in zip(ticks, paper, strict=True)
    ]
    (left, right), (bottom, top) = spans
    ranges = "; ".join(
        f"{name} {low:g} to {high:g}" if high > low else f"{name} {low:g}"
        for name, (low, high) in zip((ax.get_xlabel(), ax.get_ylabel()), paper, strict=True)
        if (low, high) != (0, np.inf)
    )
    inside = right > left and top > bottom
    label = f"The paper's range{'' if inside else ' has no cell here'}\n({ranges})"
    frame = Rectangle(
        (left, bottom), right - left, top - bottom, fill=False, lw=2.2, label=label, clip_on=False
    )
    frame.set_path_effects([withStroke(linewidth=4.5, foreground="white")])  # to show on dark cells too
    ax.add_patch(frame)
    ax.legend(handles=[frame], loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderaxespad=0.1)
    frame.set_visible(inside)
    if title := ax.get_title():
        ax.set_title(title, pad=32)
