"""How a notebook's kernel shows things: the style, tables in full, figures with a checksum, sliders."""

import base64
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.core.pylabtools import print_figure
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qlib.common import environment
from qlib.common.checks import Array
from qlib.common.plotting import STYLE


def setup() -> None:
    """Apply the project's figure style and display settings; call it once, after a notebook's imports.

    nbval compares text only. So tables show all their rows, and a figure's text form is a checksum of
    what it plots. Warnings lose their file path, which differs between machines.
    """
    plt.close(plt.figure())  # the inline backend sets its own defaults on first use
    plt.style.use(STYLE)
    pd.set_option("display.max_rows", 200, "display.max_columns", 40, "display.width", 160)
    pd.set_option("display.max_colwidth", None)
    warnings.formatwarning = _format_warning
    shell = get_ipython()
    if shell is not None:
        text = shell.display_formatter.formatters["text/plain"]
        text.for_type(Figure, lambda figure, printer, _: printer.text(checksum(figure)))


def _format_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


def checksum(figure: Figure) -> str:
    """Each panel's labels, and position-weighted sums of the numbers that it draws."""
    panels = []
    for ax in figure.axes:
        points = np.concatenate([np.zeros((0, 2)), *_points(ax)])
        points = np.where(np.isfinite(points), np.abs(points), 0.0)
        weights = 1 + np.arange(len(points)) * (5**0.5 - 1) / 2 % 1
        x, y = np.round(weights @ points, 6)
        panels.append(f"{ax.get_ylabel()} against {ax.get_xlabel()} (checksum {x:.5g}, {y:.5g})")
    return f"<Figure: {'; '.join(panels)}>"


def _points(ax: Axes) -> Iterator[Array]:
    for line in ax.lines:
        yield np.asarray(line.get_xydata(), float)
    for patch in ax.patches:
        yield patch.get_patch_transform().transform(patch.get_path().vertices)
    for collection in ax.collections:
        yield np.asarray(collection.get_offsets(), float)
        yield from (np.asarray(path.vertices, float) for path in collection.get_paths())
    for mapped in (*ax.collections, *ax.images):
        if (colours := mapped.get_array()) is not None:
            yield np.column_stack([np.zeros(colours.size), np.ravel(colours)])


def explore(draw: Callable[..., object], **sliders: tuple[float, float, float, float]) -> None:
    """Show the figure that ``draw(**values)`` makes, with a slider per keyword: (start, low, high, step).

    The picture follows the sliders after a reload of the page too. Where there is no kernel, a still picture
    of the starting values takes their place. A batch run shows no sliders; it tries both ends of each, so
    that a value which `draw` cannot take fails the run.
    """
    values = {name: slider[0] for name, slider in sliders.items()}

    def picture(**changed: float) -> Figure:
        blank = plt.figure()  # in case `draw` makes none, and would add to an earlier one
        try:
            draw(**{**values, **changed})
            return plt.gcf()
        finally:
            plt.close(plt.gcf())
            plt.close(blank)

    if environment.OUTPUT in os.environ:
        display(picture())
        for name, (_, low, high, _) in sliders.items():
            picture(**{name: low})
            picture(**{name: high})
    else:
        _show_sliders(picture, sliders)


def _show_sliders(
    picture: Callable[..., Figure], sliders: dict[str, tuple[float, float, float, float]]
) -> None:
    """The picture is a widget too, since a reloaded page follows widgets and no other output."""
    import ipywidgets

    first = picture()
    image = ipywidgets.Image(value=print_figure(first), format="png")
    image.layout.align_self, image.layout.max_width = "flex-start", "100%"
    advice = "If the picture stops following the sliders, run this cell again."
    note = ipywidgets.Label(advice)
    controls: dict[str, Any] = {}

    def redraw(_: Any) -> None:
        try:
            image.value = print_figure(picture(**{name: own.value for name, own in controls.items()}))
            image.layout.visibility, note.value = "visible", advice
        except Exception as error:  # Jupyter would only log it, and leave the old picture
            image.layout.visibility, note.value = "hidden", f"No picture for these values: {error}"

    for name, (start, low, high, step) in sliders.items():
        whole = all(isinstance(number, int) for number in (start, low, high, step))
        kind = ipywidgets.IntSlider if whole else ipywidgets.FloatSlider
        slider = kind(value=start, min=low, max=high, step=step, description=name, continuous_update=False)
        slider.style.description_width = "initial"
        slider.layout.width = "30em"
        slider.observe(redraw, "value")
        controls[name] = slider

    # Widgets go with their kernel, so a still picture is saved too. This style hides it while they are there.
    still, png = f"still-{image.model_id}", base64.b64encode(image.value).decode()
    hiding = ipywidgets.HTML(f"<style>.{still} {{ display: none; }}</style>")
    display(ipywidgets.VBox([*controls.values(), note, image, hiding]))
    html = (
        f'<div class="{still}"><img src="data:image/png;base64,{png}" alt="The starting figure">'
        "<p>This is the picture at the starting values. Run this cell to get its sliders.</p></div>"
    )
    display({"text/html": html, "image/png": png, "text/plain": checksum(first)}, raw=True)
