"""From a study's parameters to its day of arrivals. `Study` documents and offers each step.

Whatever the user gave that is ignored, left out or spread is named in a note or a warning.
"""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib import data
from qlib.common import checks
from qlib.data.days.counting import Request
from qlib.workbook.notebook.arrivals import Arrivals, busy_hours, from_counts, from_totals
from qlib.workbook.notebook.clocks import DAY, clock, day_length, minutes
from qlib.workbook.notebook.phrases import counted, listed

_OF_ARRIVALS = (
    "time",
    "count",
    "weekdays",
    "pivot",
    "stamp",
    "file_zone",
    "time_unit",
    "count_interval",
    "empty_days",
    "missing_counts",
)
_OF_DURATIONS = ("column", "start", "end", "unit", "wait_column")
_OF_ANY_FILE = ("where", "served", "abandoned", "one_per", "last_days", "holdout", "zone", "date_order")
_OF_THE_FORM = ("decimal", "encoding", "sheet", "header")


class DayInputs:
    """Reads the parameters in `values`, of which the user set those in `given`."""

    def __init__(
        self,
        study: str,
        values: Mapping[str, Any],
        given: set[str],
        note: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._values, self._given, self._note, self._warn = values, given, note, warn
        self._study, self._get = study, values.get
        self._day: Arrivals | None = None
        if not self._get("file"):
            form = () if self._get("shifts_file") else _OF_THE_FORM
            self.ignored(*_OF_ARRIVALS, *_OF_DURATIONS, *_OF_ANY_FILE, *form, because="no file is given")
        elif "time" in values and not any(map(self._get, ("column", "start", "wait_column"))):
            self.ignored("unit", "end", because="no column of durations is named")

    def ignored(self, *names: str, because: str) -> None:
        if unused := [name for name in names if name in self._given and self._get(name) is not None]:
            subject = "The parameter {} is" if len(unused) == 1 else "The parameters {} are"
            self._warn(f"{subject.format(listed(unused))} ignored, because {because}.")

    def read(self, reader: Callable[..., Any], **arguments: Any) -> Any:
        names = inspect.signature(reader).parameters
        taken = {name: value for name, value in self._values.items() if name in names and value is not None}
        return reader(self._values["file"], **{**taken, **arguments})

    def _request(self, **arguments: Any) -> Request:
        return self.read(Request, interval="1min", **arguments)

    def _among(self, condition: str | None) -> str | None:
        """The condition for the rows that meet both ``where`` and `condition`."""
        where = self._get("where")
        return f"({where}) and ({condition})" if where and condition else where or condition

    def day_length(self) -> float | None:
        closes = self._get("closes")
        return day_length(minutes(self._values["opens"]), minutes(closes)) if closes else None

    def arrivals(self, hours: tuple[int, int], example_scv: float) -> Arrivals:
        interval = checks.integer("interval", self._values["interval"], 1, DAY)
        if self._get("file"):
            day, source = self._recorded_day(interval, hours), ""
        else:
            name = "profile" if "profile" in self._values else "arrivals_per_hour"
            rates = checks.vector(name, self._values[name])
            day = self._empty_day(1 if name == "profile" else interval, hours)
            if name == "profile":  # it holds counts, or only their proportions
                self.ignored("interval", because="no file is given")
                rates = (
                    rates / (rates.mean() or 1) * (self._get("customers") or rates.sum()) * 60 / day.length
                )
            is_example = name not in self._given and self._get("volume_scv") is None
            variation = np.full(len(rates), example_scv if is_example else day.volume_scv[0])
            day = replace(day, rates=rates / 60, volume_scv=variation)
            source = ", as given" if name in self._given else f" (the example's {name})"
        repeats = " Each day inherits the queue of the last." if day.periodic else ""
        when = f"from {clock(day.opens)} to {clock(day.opens + day.length)}"
        customers = counted(round(day.customers, 1 if day.customers < 20 else 0), "customer")
        self._note(
            f"An average day brings {customers} "
            f"{'around the clock' if day.length == DAY else when}{source}.{repeats}"
        )
        if "volume_scv" in self._values:
            spread = np.average(np.sqrt(day.volume_scv), weights=day.rates + 1e-12)
            self._note(
                f"The rate varies between days, with a standard deviation of {spread:.0%}."
                if spread >= 0.005
                else "Customers come at random, at the same rates every day."
            )
        self._day = day
        return day

    def _empty_day(self, interval: int, hours: tuple[int, int]) -> Arrivals:
        """The day without its rates. Where the user gave no opening or closing, it comes from `hours`."""
        opens, closes = (self._get(name) if name in self._given else None for name in ("opens", "closes"))
        first = int(minutes(opens)) if opens else hours[0]
        last = int(minutes(closes)) if closes else hours[1]
        length = int(day_length(first, last)) if closes else (last - first) % DAY or DAY
        if spare := -length % interval:
            if (opens and closes) or length + spare > DAY:
                raise ValueError(
                    f"from {clock(first)} to {clock(last)} is no whole number of intervals of {interval} "
                    "minutes; change opens, closes or interval"
                )
            first, length = first - spare * bool(closes), length + spare
        periodic = length == DAY if self._get("periodic", False) is None else self._get("periodic", False)
        variation = np.array([self._get("volume_scv") or 0.0])
        return Arrivals(first % DAY, length, interval, periodic, np.zeros(1), variation)

    def _recorded_day(self, interval: int, hours: tuple[int, int]) -> Arrivals:
        if DAY % interval:
            raise ValueError(f"interval must divide the day, as 15, 30 and 60 do, got {interval}")
        try:
            by_minute = self._counts_by_minute()
        except ValueError as error:  # a study's unit is that of the durations
            error.args = (re.sub(r"\bunit=", "time_unit=", str(error)),)
            raise
        width, estimate = by_minute.attrs.get("count_minutes"), self._get("volume_scv", 0) is None
        if width == DAY:
            day = self._spread_totals(by_minute, interval, hours, estimate)
        else:
            self.ignored("arrivals_per_hour", "profile", because="the file gives the arrivals")
            hours = (0, DAY) if self._get("periodic") else busy_hours(by_minute, interval)
            day = from_counts(self._empty_day(interval, hours), by_minute, width, estimate)
            closed = (np.arange(DAY) - day.opens) % DAY >= day.length
            if (outside := by_minute.mean()[closed].sum()) >= 0.005:
                about = f"{outside:,.0f}" if outside >= 10 else f"{outside:.2g}"
                self._note(f"{about} arrivals a day fall outside opening hours, and are left out.")
            if width and width > interval:
                self._note(f"Each count covers {width:g} minutes, and is spread evenly over them.")
            elif width != interval:
                self._note(f"The rate is taken as constant within each interval of {interval} minutes.")
        assert day.recorded is not None
        if not 0 <= (holdout := self._get("holdout", 0)) < 1:
            raise ValueError(f"holdout must be a share from 0 to below 1, got {holdout:g}; write 25% as 0.25")
        cut = len(day.recorded) - int(holdout * len(day.recorded))
        fit, test = day.recorded.iloc[:cut], day.recorded.iloc[cut:].dropna()
        if not day.recorded.sum().any():
            raise ValueError("no arrival falls within the opening hours; check opens and closes")
        day = replace(day.fitted_to(fit), test=test)
        if len(day.rates) > day.intervals:
            busy, step = np.flatnonzero(day.rates), day.length // len(day.rates)
            first, last = (clock((day.opens + step * part) % DAY) for part in (busy[0], busy[-1] + 1))
            self._note(
                f"Arrivals start at {first} and stop at {last}, and are not spread beyond those times."
            )
        if holdout:
            self._note(
                f"The fit is to the first {counted(cut, 'day')}, and the test on the last {len(test):,}."
            )
        return day

    def _counts_by_minute(self) -> pd.DataFrame:
        """The file's latest days, without the rows that are neither served nor abandoned."""
        options = {"interval": "1min", "unit": self._get("time_unit")}
        served, abandoned = self._get("served"), self._get("abandoned")
        if served and abandoned:
            with warnings.catch_warnings(action="ignore"):  # the second reading gives them
                everybody = self.read(data.read_days, **options).attrs["rows"]
            options["where"] = self._among(f"({served}) or ({abandoned})")
        days = self.read(data.read_days, **options)
        rows = "A table" if self._get("pivot") else counted(days.attrs["rows"], "row")
        self._note(f"{rows} of arrivals read, on {counted(len(days), 'day')}.")
        if served and abandoned and (others := everybody - days.attrs["rows"]):
            self._warn(
                f"Left out of the arrivals: {counted(others, 'row')} with an outcome that is neither served "
                "nor abandoned. If those were customers too, widen one of the two conditions."
            )
        latest = self._get("last_days")
        if latest is not None and len(days) > checks.integer("last_days", latest, 1):
            days = days.tail(latest)
            self._note(f"Only the latest {latest:,} are used, since volumes drift; last_days sets that.")
        if not days.sum().any():
            raise ValueError(
                "the file holds no arrivals on the chosen days; check where, weekdays and last_days"
            )
        return days

    def _spread_totals(
        self, by_minute: pd.DataFrame, interval: int, hours: tuple[int, int], estimate: bool
    ) -> Arrivals:
        shapes = [name for name in ("arrivals_per_hour", "profile") if isinstance(self._get(name), list)]
        profile = next((name for name in shapes if name in self._given), None)
        has_hours = self._get("opens") and self._get("closes") and self._given & {"opens", "closes"}
        if not (profile or has_hours):
            raise ValueError(
                f"{Path(self._values['file']).name} has a total for each day, and no times of day. Give the "
                "opening hours in opens and closes (00:00 and 24:00 around the clock)"
                + "".join(f", or the shape of the day in {name}" for name in shapes)
            )
        if not profile:
            self.ignored("arrivals_per_hour", because="the file gives the arrivals")
        day = self._empty_day(interval, (0, DAY) if self._get("periodic") else hours)
        self._warn(
            f"The file has no times of day, so each day's total is spread from {clock(day.opens)} to "
            + f"{clock(day.opens + day.length)}, "
            + (
                f"in the proportions of {profile}."
                if profile
                else "evenly. A real day's peak needs more servers."
            )
        )
        totals = by_minute.sum(axis=1, skipna=False)
        return from_totals(day, totals, self._values[profile] if profile else [1], estimate)
