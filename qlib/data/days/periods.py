"""Which days count: those that `where` and `weekdays` ask for, with or without the empty ones."""

import re
from typing import Any

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells.selection import Selection
from qlib.data.days import coverage
from qlib.data.days.timestamps import Timestamps

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def rows_asked_for(name: str, selection: Selection, found: Timestamps, empty_days: str | None) -> Any:
    """The rows in the period that `where` asks for.

    Under ``queue=Sales`` the other queues' rows still show that a day was observed; under ``date>=...`` the
    earlier rows do not. A comparison is of the second sort if it is on the time or the count, or if it takes
    or leaves whole days of several rows, as ``holiday=no`` does.
    """
    narrowing = [one for one in selection.comparisons if one.column in found.columns and not one.other_column]
    for one in selection.comparisons if empty_days != "zero" else ():
        if one not in narrowing:
            per_day = pd.Series(one.holds).groupby(found.day).agg(["mean", "size"])
            if per_day["mean"].isin([0, 1]).all() and per_day["size"].mean() >= 2:
                narrowing.append(one)
                if empty_days is None and (number := (per_day["mean"] == 0).sum()):
                    checks.warn(
                        f"{name}: {one.name}{one.sign}{one.value} leaves out {number:,} of "
                        f"{len(per_day):,} days; to count them as days without arrivals, pass "
                        "empty_days='zero'",
                        UserWarning,
                    )
    return selection.combined(lambda one: one.holds if one in narrowing else True)


def days_to_report(
    name: str,
    day: Array,
    known: np.ndarray,
    period: np.ndarray,
    chosen: np.ndarray,
    arrivals: Array,
    weekdays: Any,
    empty_days: str | None,
) -> Array:
    """The days to report, in days since 1970 began, which was on a Thursday.

    The masks mark the rows whose `day` is known, those in the period asked for, and those that meet `where`.
    """

    def among(days: Array) -> Array:
        return np.sort(days[np.isin((days + 3) % 7, weekdays)])

    def occurring(mask: np.ndarray) -> Array:
        return pd.unique(day[mask].astype(np.int32)).astype(float)

    observed = occurring(period)
    seen, met = among(observed), among(observed if chosen.all() else occurring(period & chosen))
    if empty_days == "skip":
        return met
    empty = among(np.setdiff1d(np.arange(observed.min(), observed.max()), occurring(known)))
    if empty_days == "zero":
        return np.union1d(seen, empty)
    if len(met) < len(seen):
        checks.warn(
            f"{name}: on {len(seen) - len(met)} of {len(seen)} days no row meets where=; they count as zero, "
            "unless you pass empty_days='skip'",
            UserWarning,
        )
    sparse = max(period.sum(), np.nansum(arrivals)) < coverage.FEW * len(observed)
    if len(empty) and len(seen) and sparse:
        checks.warn(
            f"{name}: {len(empty):,} empty days lie between the {len(seen):,} with arrivals, and are left "
            "out. If they were open, pass empty_days='zero', with weekdays= if need be; if they were closed, "
            "pass empty_days='skip'",
            UserWarning,
        )
    return seen


def weekday_numbers(weekdays: Any) -> list[int]:
    """From text such as "Mon-Fri" or "Sat,Sun", or from numbers; Monday is 0."""

    def index(day: Any) -> int:
        if not isinstance(day, str) or day.strip().isdigit():
            return checks.integer("weekdays", int(day) if isinstance(day, str) else day, 0, 6)
        found = [number for number, name in enumerate(_WEEK) if name.startswith(day.strip().lower())]
        if len(found) != 1:
            raise ValueError(f"weekdays must be like 'Mon-Fri' or 'Sat,Sun', got {weekdays!r}")
        return found[0]

    chosen, parts = [], list(weekdays) if np.iterable(weekdays) else [weekdays]
    if isinstance(weekdays, str):
        text = re.sub(r"\s*(-|–|\bto\b)\s*", "-", weekdays.strip().lower())
        text = re.sub(r"weekends?", "sat-sun", text.replace("weekdays", "mon-fri"))
        parts = re.split(r"(?:[\s,;/&]|\band\b)+", text)
    for part in parts:
        ends = [index(day) for day in (part.split("-") if isinstance(part, str) else [part])]
        chosen += [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
    return chosen
