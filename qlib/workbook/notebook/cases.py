"""An experiment as a table: one function, called for every combination of its settings."""

import hashlib
import itertools
import math
import numbers
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qlib import OutOfReach
from qlib.common import checks, environment, progress
from qlib.workbook.notebook.parallel import map_instances

REASON, WARNING = "reason", "warning"
SETTINGS = "settings"
"""The entry of a table's ``attrs`` that names its columns of settings."""

_WORTH_PROCESSES = 8.0
"""Seconds of work from which it pays to start processes, which each import the library anew."""

Case = Mapping[str, Any]


def run_cases(
    function: Callable[..., Any], cases: Iterable[Case] | None = None, /, **settings: Any
) -> pd.DataFrame:
    """A table of ``function(**case)``, with a column for each setting and then for each measure.

    The cases are all combinations of those `settings` that are lists, for each of `cases` if given.
    `function` returns a dict of measures, or a DataFrame if a case has several rows. A case that is unstable
    or `qlib.OutOfReach` becomes a row with the column ``reason``, and the others go on. A case's warnings are
    passed on, and kept in the column ``warning``. Long work goes through `map_instances`.

    >>> run_cases(lambda load, servers: {"idle": servers - load}, load=[0.5, 1.5], servers=2)
    Computing 2 cases.
       load  servers  idle
    0   0.5        2   1.5
    1   1.5        2   0.5
    """
    axes = {
        name: list(values) if isinstance(values, list | tuple | range | np.ndarray) else [values]
        for name, values in settings.items()
    }
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    grid = [
        {**case, **combination} for case in ([{}] if cases is None else cases) for combination in combinations
    ]
    if not grid:
        empty = " and ".join(name for name, values in axes.items() if not values) or "cases"
        raise ValueError(f"there is no case to compute; give at least one value for {empty}")
    if len(grid) > 1:
        print(f"Computing {len(grid):,} cases.", flush=True)
    answers = _answers(_Attempt(function), grid)
    rows = [
        {**{name: _plain(value) for name, value in case.items()}, **row}
        | ({WARNING: " ".join(said)} if said else {})
        for case, (own, said) in zip(grid, answers, strict=True)
        for row in own
    ]
    heard = {text: category for _, said in answers for text, category in said.items()}
    for text, category in list(heard.items())[:3]:
        checks.warn(text, category)
    if len(heard) > 3:
        checks.warn(f"{len(heard) - 3} more warnings stand in the table's column {WARNING!r}")
    table, names = pd.DataFrame(rows), list(dict.fromkeys(name for case in grid for name in case))
    last = [name for name in (REASON, WARNING) if name in table]
    table = table[names + [name for name in table if name not in names + last] + last]
    table = table.fillna(dict.fromkeys(last, ""))
    table.attrs[SETTINGS] = names
    return table


def case_seed(seed: int, *settings: Any) -> int:
    """A seed for one case. It depends on `seed` and the case's `settings`, and not on its place in a list.

    >>> case_seed(0, 2, "lognormal") == case_seed(0, 2.0, "lognormal") != case_seed(1, 2, "lognormal")
    True
    """
    text = repr(_canonical([checks.integer("seed", seed), *settings]))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


class _Attempt:
    """Calls `func` on a case, and returns its rows and its warnings."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.func = getattr(function, "func", function)  # map_instances sends this one's module to a cluster

    def __call__(self, case: Case) -> tuple[list[dict[str, Any]], dict[str, type[Warning]]]:
        with warnings.catch_warnings(record=True) as caught, progress.hidden():
            warnings.simplefilter("always", UserWarning)
            try:
                answer = self._function(**case)
            except (OutOfReach, checks.Unstable) as refusal:
                answer = {REASON: str(refusal) or "the method cannot take this case"}
        if isinstance(answer, pd.DataFrame):
            rows = answer.reset_index(drop=not any(answer.index.names)).to_dict("records")
        else:
            rows = [dict(answer)]
        return rows, {str(warning.message): warning.category for warning in caught}


def _answers(attempt: _Attempt, grid: list[dict[str, Any]]) -> list[Any]:
    """Begin here, and hand the rest to `map_instances` as soon as the work proves long."""
    portable = attempt.func.__module__ != "__main__" and "<" not in attempt.func.__qualname__
    if portable and os.environ.get(environment.SCHEDULER):
        return map_instances(attempt, grid)
    answers: list[Any] = []
    since = math.inf  # the first case does not count, since it loads the compiled code
    for done, case in enumerate(progress.track(grid, "Cases")):
        ahead = (time.monotonic() - since) / max(done - 1, 1) * (len(grid) - done)
        if portable and ahead > _WORTH_PROCESSES and len(grid) - done > 1:
            return answers + map_instances(attempt, grid[done:])
        answers.append(attempt(case))
        since = min(since, time.monotonic())
    return answers


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, numbers.Number | str | np.generic) else str(value)


def _canonical(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_canonical(item) for item in value]
    return f"{float(value) + 0.0:.15g}" if isinstance(value, numbers.Real) else str(value)
