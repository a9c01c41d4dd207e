"""Run a study notebook in this process, as papermill would, to save the start of a kernel."""

import contextlib
import io
import os
import warnings
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from qlib.workbook.running.catalogue import find


def run_study(name, **passed):
    """The notebook's `names`, its `headline` and all its `text`, on one line. Figures are not rendered."""
    cells = [cell.source for cell in find(name).document.cells if cell.cell_type == "code"]
    cells.insert(1, "# Parameters\n" + "".join(f"{key} = {value!r}\n" for key, value in passed.items()))
    names = {"In": cells[:2]}
    with (
        mock.patch.dict(os.environ),
        mock.patch("qlib.workbook.notebook.parameterised.setup"),
        mock.patch("qlib.workbook.Study.figure", lambda _, name, figure, *rest: plt.close(figure)),
        mock.patch("qlib.workbook.Study.headline") as headline,
        warnings.catch_warnings(action="default"),
        contextlib.redirect_stdout(io.StringIO()) as text,
    ):
        os.environ.pop("QLIB_OUTPUT", None)
        warnings.showwarning = lambda message, *rest: print("WARNING:", message)
        for cell in cells:
            exec(cell, names)
    return SimpleNamespace(
        names=names, headline=headline.call_args.kwargs, text=" ".join(text.getvalue().split())
    )


def hourly_counts(folder, table):
    """The parameters for a file of counts from 09:00, with a row of `table` per day from a Monday on."""
    days, hours = np.shape(table)
    dates = pd.date_range("2024-01-01 09:00", periods=days).to_numpy()
    times = dates[:, None] + np.arange(hours) * np.timedelta64(1, "h")
    pd.DataFrame({"t": times.ravel(), "n": np.ravel(table)}).to_csv(folder / "counts.csv", index=False)
    return {"file": str(folder / "counts.csv"), "time": "t", "count": "n"}
