"""The two time-varying studies as `qlib run` executes them, in wall time. The file holds a week of hourly
counts, generated for a service that never closes: about 1,900 customers a day, with a quiet weekend and
services of 6.4 minutes. Each run is set against the same notebook with its defaults."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, ratio, seconds
from benchmarks.workbook import call

SHAPE = np.interp(range(24), [0, 2, 5, 8, 10, 15, 19, 23], [13, 4, 15, 125, 165, 165, 110, 35])
VOLUMES = [1.1, 1.05, 1.0, 1.0, 1.05, 0.65, 0.65]


def round_the_clock(path: Path) -> Path:
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.outer(VOLUMES, SHAPE).ravel() * rng.gamma(40, 1 / 40, 168))
    pd.DataFrame({"t": pd.date_range("2024-01-01", periods=168, freq="h"), "n": counts}).to_csv(
        path, index=False
    )
    return path


def measure() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:

        def timed(name: str, **parameters: object) -> float:
            options = [part for pair in parameters.items() for part in ("-p", *pair)]
            command = sys.executable, "-m", "qlib", "run", f"time_varying/{name}", "--out", folder, *options
            return seconds(partial(call, *command), budget=0, warm_up=False)

        file = round_the_clock(Path(folder, "counts.csv"))
        given = {"file": file, "time": "t", "count": "n", "mean": 6.4, "periodic": True, "interval": 60}
        # The first of each pair of default runs may compile.
        default = min(timed("study"), timed("study"))
        for per in ("moment", "interval", "day"):
            own = timed("study", **given, per=per)
            yield ratio(f"The study around the clock, per {per} / the default study", own, default, at_most=5)
        default, own = min(timed("roster"), timed("roster")), timed("roster", **given, week=True)
        yield ratio("A week's roster around the clock / the default roster", own, default, at_most=10)
