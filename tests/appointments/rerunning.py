"""Run a rerun notebook as a plain script, which spares the start of a kernel, and read what it saves."""

import os
import subprocess
import sys

import pandas as pd

from qlib.common import environment
from qlib.workbook.running.catalogue import CHECKOUT, NOTEBOOKS


def rerun(model, folder, **parameters):
    """The saved tables by name. Figures are drawn but not rendered."""
    head, start, rest = (
        (NOTEBOOKS / model / "rerun.py").read_text("utf-8").partition("from qlib import workbook")
    )
    settings = "".join(f"{name} = {value!r}\n" for name, value in parameters.items())
    quick = "import matplotlib.figure\nmatplotlib.figure.Figure.savefig = lambda *_, **__: None\n"
    own = {
        environment.OUTPUT: str(folder),
        environment.JOBS: "1",
        "MPLBACKEND": "agg",
        "PYTHONPATH": str(CHECKOUT),
    }
    command = [
        sys.executable,
        "-B",
        "-W",
        "error::RuntimeWarning",
        "-c",
        head + settings + quick + start + rest,
    ]
    run = subprocess.run(command, cwd=NOTEBOOKS / model, env=os.environ | own, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    return {path.stem: pd.read_csv(path) for path in (folder / model / "rerun").glob("*.csv")}


def of_the_paper(model, name, **options):
    return pd.read_csv(CHECKOUT / "figures" / model / f"{name}.csv", **options)
