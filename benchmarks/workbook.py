"""The command line and the readers, in wall time. The sweep is 20 runs of `appointments/study`, on all cores;
the loop calls `papermill` on the same runs, one after another. The file is a synthetic call log, which
pandas reads with `parse_dates`."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from qlib import data
from qlib.workbook.running.catalogue import NOTEBOOKS

BIN = Path(sys.executable).parent
READERS = {"read_arrivals": ("arrival",), "read_durations": ("talk", "s"), "read_table": ()}
WITHOUT_PYARROW = "import sys; sys.modules['pyarrow'] = None; "


def call(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def call_log(path: Path, rows: int) -> Path:
    rng = np.random.default_rng(1)
    arrivals = pd.Timestamp("2025-01-01") + pd.to_timedelta(
        np.sort(rng.integers(0, 365 * 86400, rows)), unit="s"
    )
    pd.DataFrame(
        {"call": np.arange(rows), "arrival": arrivals, "talk": rng.exponential(200, rows).round(1)}
    ).to_csv(path, index=False)
    return path


def measure() -> Iterator[Measurement]:
    imports = seconds(partial(call, sys.executable, "-c", "import numpy, pandas"), 2)
    yield ratio(
        "Start-up: import numpy and pandas / `qlib --help`",
        imports,
        seconds(partial(call, BIN / "qlib", "--help")),
        at_least=1,
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, clients = Path(scratch), list(range(2, 22))
        log = call_log(folder / "calls.csv", 1_000_000)
        baseline = f"import pandas; pandas.read_csv({str(log)!r}, parse_dates=['arrival'])"
        pandas_time = seconds(partial(pd.read_csv, log, parse_dates=["arrival"]), 2)
        pandas_memory = peak_memory("", WITHOUT_PYARROW + baseline).value
        for reader, arguments in READERS.items():
            name, given = f"`{reader}` / `pandas.read_csv`, 1,000,000 rows", (str(log), *arguments)
            own_time = seconds(partial(getattr(data, reader), *given), 3, warm_up=False)
            yield ratio(f"{name}: time", own_time, pandas_time, at_most=5)
            code = f"from qlib import data; data.{reader}(*{given!r})"
            memory = peak_memory("", WITHOUT_PYARROW + code).value
            detail = f"{memory:.0f} MB / {pandas_memory:.0f} MB, whole processes without pyarrow"
            yield Measurement(f"{name}: peak memory", memory / pandas_memory, at_most=2, detail=detail)

        def loop(values: list[int]) -> None:
            for value in values:
                call(
                    BIN / "papermill",
                    NOTEBOOKS / "appointments/study.ipynb",
                    folder / "out.ipynb",
                    "-p",
                    "clients",
                    value,
                )

        loop([2, 21])  # fills numba's cache, for short days and for long ones
        (folder / "grid.yaml").write_text(f"clients: {clients}")
        sweep = partial(
            call, BIN / "qlib", "sweep", "appointments/study", folder / "grid.yaml", "--out", folder / "sweep"
        )
        times = (seconds(function, 0, warm_up=False) for function in (partial(loop, clients), sweep))
        yield ratio("20 runs: papermill loop / `qlib sweep`", *times, at_least=5)
