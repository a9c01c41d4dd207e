"""One look for every figure. Importing this changes no matplotlib setting."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STYLE = Path(__file__).with_name("qlib.mplstyle")


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or the axes of a new figure in the project's style, labelled."""
    if ax is None:
        import matplotlib.pyplot as plt

        with plt.style.context(STYLE):
            _, ax = plt.subplots()
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def draw(ax: Axes, x: Any, y: Any, *, exact: bool = True, half_width: Any = None, **style: Any) -> None:
    """One series: a solid line if exact, dashed if approximate, points with intervals if simulated."""
    if half_width is not None:
        ax.errorbar(x, y, half_width, **{"linestyle": "none", "marker": "o", "markersize": 3, **style})
    else:
        ax.plot(x, y, **{"linestyle": "-" if exact else "--", **style})
