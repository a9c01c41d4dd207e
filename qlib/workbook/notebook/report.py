"""Show a notebook's tables, figures and headline numbers, and save them in a batch run."""

import base64
import html
import io
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from qlib.common import environment
from qlib.distributions import Law
from qlib.workbook.running.files import csv_file


class Report:
    """The outputs of one notebook. `folder` is "<model>" for a paper and "<model>/study" for a study.

    Only ``qlib run`` and ``qlib sweep`` save files, so exploring in JupyterLab overwrites nothing.
    Name a column of timings ``cpu_seconds...``: the regression test skips those.
    """

    _for_spreadsheets = False

    def __init__(self, folder: str) -> None:
        root = os.environ.get(environment.OUTPUT)
        self._folder = Path(root, folder) if root else None

    def table(self, name: str, table: pd.DataFrame, digits: int = 3, show: bool = True) -> None:
        """Save `table` as ``<name>.csv``, and show it with `digits` decimals. A named index is saved too."""
        content = self._csv(table)
        self._store({f"{name}.csv": content})
        if self._folder is None and hasattr(
            get_ipython(), "kernel"
        ):  # plain papermill keeps only the notebook
            display({}, raw=True, metadata={environment.TABLE: {name: content.decode("utf-8-sig")}})
        if show:
            # Adding 0.0 turns the -0.0 that rounding leaves into 0.0.
            display(table.map(lambda cell: round(cell, digits) + 0.0 if isinstance(cell, float) else cell))

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame, caption: str) -> None:
        """Show `figure`; save it as ``<name>.png`` and ``.pdf``, with the `numbers` it draws as ``.csv``.

        The one-line `caption` is shown under it, and stored in the PNG, where the gallery finds it.
        """
        self.table(name, numbers, show=False)
        # Drawing takes most of a small run's time, so one picture and one layout serve all purposes.
        png, engine = picture(figure, "png", caption), figure.get_layout_engine()
        self._pictured(name, png, caption)
        if self._folder is not None:
            with plt.rc_context({"figure.constrained_layout.use": False}):
                figure.set_layout_engine(None)  # with any engine at all, savefig would draw twice
                self._store({f"{name}.png": png, f"{name}.pdf": picture(figure, "pdf", caption)})
            figure.set_layout_engine(engine)
        if shell := get_ipython():
            text = shell.display_formatter.formatters["text/plain"](figure)
            size = {"image/png": {"width": round(figure.get_figwidth() * figure.dpi)}}
            display(
                {"text/plain": text, "image/png": base64.b64encode(png).decode()}, raw=True, metadata=size
            )
        plt.close(figure)
        label = f"{title(name)}. " if re.fullmatch(r"figure_\d+", name) else ""
        caption = without_title(name, caption)
        page = f"<p><b>{label}</b><em>{html.escape(caption)}</em></p>"
        display({"text/plain": label + caption, "text/html": page}, raw=True)

    def durations(self, name: str, laws: Mapping[str, Law], unit: str = "minutes") -> None:
        """Show and save, as the figure `name`, the laws that a study read or assumed: one panel per label."""
        rows, columns = math.ceil(len(laws) / 3), min(len(laws), 3)
        figure, tables = plt.figure(figsize=(4 + 2.5 * columns, 2.8 * rows)), []
        for place, (label, law) in enumerate(laws.items(), 1):
            ax = figure.add_subplot(rows, columns, place)
            edges = np.linspace(0, 1.05 * law.quantile(0.995) or 1.0, 41)
            shares = np.diff(law.cdf(edges[1:]), prepend=0.0)
            ax.stairs(100 * shares, edges, fill=True)
            ax.axvline(law.mean, color="C1", linestyle=":", label=f"mean {law.mean:.4g}, SCV {law.scv:.3g}")
            ax.set(xlabel=f"{label} ({unit})".replace("$", r"\$"), ylabel="share (%)")
            ax.legend()
            tables.append(pd.DataFrame({"law": label, "from": edges[:-1], "to": edges[1:], "share": shares}))
        self.figure(name, figure, pd.concat(tables), "The durations that this study uses.")

    def headline(self, **numbers: Any) -> None:
        """Show a study's named results. A sweep makes each a column of results.csv."""
        plain = {
            name: value.item() if isinstance(value, np.generic) else value for name, value in numbers.items()
        }
        for name, value in plain.items():
            if not (value is None or isinstance(value, int | float | str)):
                raise TypeError(f"headline {name} must be one number or a text, got {type(value).__name__}")
            if isinstance(value, float) and not np.isfinite(value):
                plain[name] = None  # JSON has no NaN
        shown = {name: f"{value:.5g}" if isinstance(value, float) else value for name, value in plain.items()}
        display(pd.Series(shown, dtype=object).to_frame("headline"), metadata={environment.HEADLINE: plain})

    def _csv(self, table: pd.DataFrame) -> bytes:
        return csv_file(flattened(table), self._for_spreadsheets)

    def _store(self, files: Mapping[str, bytes]) -> None:
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (self._folder / name).write_bytes(content)

    def _pictured(self, name: str, png: bytes, caption: str) -> None:
        """Hear that the figure `name` was drawn."""

    def _beside_printed(self, item: str, table: pd.DataFrame, layout: bool) -> None:
        """Hear that the ledger shows `item` as `table`: in the paper's `layout`, or else a line per cell."""


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with one row of headings, and with its index as columns unless that only counts the rows."""
    flat = table.copy()
    if isinstance(flat.columns, pd.MultiIndex):
        flat.columns = [", ".join(map(str, parts)) for parts in flat.columns]
    if any(flat.index.names) or not pd.api.types.is_integer_dtype(flat.index):
        return flat.reset_index(names=[name or "" for name in flat.index.names], allow_duplicates=True)
    return flat


def picture(figure: Figure, kind: str, caption: str) -> bytes:
    """`figure` as a "png" or "pdf" file that holds its caption, and no date."""
    notes = {
        "png": {"Software": None, "Description": caption},
        "pdf": {"CreationDate": None, "Subject": caption},
    }
    with plt.rc_context({"pdf.fonttype": 42}), _without_layout_tables():  # many publishers reject Type 3
        figure.savefig(file := io.BytesIO(), format=kind, metadata=notes[kind])
    return file.getvalue()


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Embed fonts without their kerning and ligature tables, which are slow to cut, and unused in a PDF.

    Matplotlib has no setting for that. If fontTools renames its list, the tables are merely kept.
    """
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*dropped, "GDEF", "GPOS", "GSUB", "kern", "MATH"]
    try:
        yield
    finally:
        Options._drop_tables_default = dropped


def title(name: str) -> str:
    """What a saved table or figure is called in a text: "Figure 1" for figure_1."""
    return name.replace("_", " ").capitalize()


def without_title(name: str, caption: str) -> str:
    """`caption`, less the title of the figure `name` if it begins with that."""
    return re.sub(rf"^{re.escape(title(name))}[:.] (.)", lambda start: start[1].upper(), caption)
