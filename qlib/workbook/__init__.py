"""What a notebook uses to show, save and check its results. The ``qlib`` command lives here too."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qlib.workbook.notebook.arrivals import Arrivals
    from qlib.workbook.notebook.cases import case_seed, run_cases
    from qlib.workbook.notebook.clocks import clock, clock_axis, minutes
    from qlib.workbook.notebook.equations import equation
    from qlib.workbook.notebook.exercises import Exercises, Sealed
    from qlib.workbook.notebook.ledger import Ledger
    from qlib.workbook.notebook.manuscript import Paper, Rerun
    from qlib.workbook.notebook.parallel import map_instances
    from qlib.workbook.notebook.phrases import counted, listed, percent
    from qlib.workbook.notebook.plots import curve_style, plot_error_map
    from qlib.workbook.notebook.presentation import explore, setup
    from qlib.workbook.notebook.references import cite
    from qlib.workbook.notebook.report import Report
    from qlib.workbook.notebook.study import Study
    from qlib.workbook.running.collection import collect_headlines, collect_tables

__all__ = [
    "Paper",
    "Rerun",
    "run_cases",
    "case_seed",
    "curve_style",
    "plot_error_map",
    "cite",
    "collect_tables",
    "Arrivals",
    "Exercises",
    "Ledger",
    "Report",
    "Sealed",
    "Study",
    "clock",
    "clock_axis",
    "collect_headlines",
    "counted",
    "equation",
    "explore",
    "listed",
    "map_instances",
    "minutes",
    "percent",
    "setup",
]

# Loaded on first use, so that the command line starts without pandas and matplotlib.
_HOMES = {
    "Paper": "notebook.manuscript",
    "Rerun": "notebook.manuscript",
    "run_cases": "notebook.cases",
    "case_seed": "notebook.cases",
    "curve_style": "notebook.plots",
    "plot_error_map": "notebook.plots",
    "cite": "notebook.references",
    "collect_tables": "running.collection",
    "Arrivals": "notebook.arrivals",
    "counted": "notebook.phrases",
    "listed": "notebook.phrases",
    "percent": "notebook.phrases",
    "Exercises": "notebook.exercises",
    "Sealed": "notebook.exercises",
    "Ledger": "notebook.ledger",
    "Report": "notebook.report",
    "Study": "notebook.study",
    "collect_headlines": "running.collection",
    "clock": "notebook.clocks",
    "clock_axis": "notebook.clocks",
    "equation": "notebook.equations",
    "explore": "notebook.presentation",
    "map_instances": "notebook.parallel",
    "minutes": "notebook.clocks",
    "setup": "notebook.presentation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
