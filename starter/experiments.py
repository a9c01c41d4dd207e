"""The experiments of my_paper. They take their settings as arguments, so `paper` and `rerun` share them."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

from qlib import steady_state, workbook
from qlib.distributions import fit_phase_type


def mean_waits(loads: list[float], scvs: list[float], servers: int) -> pd.DataFrame:
    """A row for each load per server and each SCV."""
    return workbook.run_cases(_mean_wait, scv=scvs, load=loads, servers=servers)


def _mean_wait(scv: float, load: float, servers: int) -> dict[str, float]:
    law = fit_phase_type(1, scv)
    queue = steady_state.SteadyQueue(load * servers, law, servers, gaps=law)
    exact = steady_state.solve(queue).mean_wait
    approximate = steady_state.solve(queue, "kingman").mean_wait  # put your paper's method here
    return {"approximate": approximate, "exact": exact, "error_percent": 100 * (approximate / exact - 1)}


def plot_errors(table: pd.DataFrame) -> Axes:
    """A curve for each SCV."""
    _, ax = plt.subplots()
    curves = table.groupby("scv")
    for index, (scv, rows) in enumerate(curves):
        style = workbook.curve_style(index, len(curves))
        ax.plot(rows["load"], rows["error_percent"], label=f"SCV {scv:g}", **style)
    ax.set(xlabel="load per server", ylabel="error of the approximation (%)")
    ax.legend()
    return ax
