"""From a study's parameters to its service, its patience, and the service that is on record."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlib import data
from qlib.common import checks
from qlib.data.days.counting import arrival_times
from qlib.data.durations import durations_by_row
from qlib.distributions import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Law,
    Lognormal,
    Weibull,
    fit_phase_type,
)
from qlib.workbook.notebook.clocks import DAY, clock
from qlib.workbook.notebook.day_inputs import DayInputs
from qlib.workbook.notebook.phrases import counted, percent

Family = Callable[[float, float], Law]

FAMILIES: dict[str, Family] = {
    "lognormal": Lognormal,
    "gamma": Gamma,
    "weibull": Weibull,
    "phase_type": fit_phase_type,
}

_TITLES = {"weibull": "Weibull", "phase_type": "phase-type", "kaplan_meier": "Kaplan-Meier"}


@dataclass(frozen=True)
class Record:
    """The service that a file's customers got."""

    customers: int
    service_level: float
    """The share of them who were served within the parameter ``wait``."""
    abandonment: float
    mean_wait: float
    """Of those served, in minutes."""


class Inputs(DayInputs):
    """Adds the durations to the arrivals."""

    def family(self) -> Family:
        return FAMILIES[checks.choice("law", self._values["law"], FAMILIES)]

    def service(self, family: Family, label: str, arguments: dict[str, Any]) -> Law:
        mean, scv, arguments = (
            self._values["mean"],
            self._values["scv"],
            {"where": self._among(self._get("served"))} | arguments,
        )
        examples = [word for word in ("mean", "SCV") if word.lower() not in self._given]
        source = f" ({' and '.join(examples)} from the example)" if examples else ", as given"
        if self._get("file") and self._get("column") and self._get("count"):
            self.ignored("mean", "start", "end", because="the file's averages give the mean service")
            mean = self.read(data.read_mean_duration, **arguments)
            source = f" (mean from the file's averages, SCV {'assumed' if 'SCV' in examples else 'as given'})"
        elif self._get("file") and (self._get("column") or self._get("start") or "time" not in self._values):
            self.ignored("mean", "scv", "law", because="the file gives the durations")
            self._note_every_day(label)
            return self.empirical(self.read(data.read_durations, **arguments), label)
        if scv == 1 and family is Lognormal and self._study == "appointments/study":
            # That study was released with a lognormal law here, where the others take the exponential one.
            self._note(f"{label}{source}: lognormal, with {_moments(Lognormal(mean, scv))}.")
            return Lognormal(mean, scv)
        law = self.law(mean, scv, family, label + source)
        if scv == 0 or (scv == 1 and family is Lognormal):
            self.ignored(
                "law", because=f"an SCV of {scv:g} stands for {'an exponential' if scv else 'a fixed'} time"
            )
        return law

    def _note_every_day(self, what: str) -> None:
        if self._get("weekdays") or "last_days" in self._given:
            self._note(f"{what} comes from all the file's days, whichever of them give the arrivals.")

    def law(self, mean: float, scv: float, family: Family, label: str) -> Law:
        law: Law
        if scv == 0 or mean == 0:
            name, law = "fixed", Deterministic(mean)
        elif scv == 1:
            name, law = "exponential", Exponential(mean)
        else:
            law = family(mean, scv)
            name = next((name for name, own in FAMILIES.items() if own is family), type(law).__name__)
        self._note(f"{label}: {_TITLES.get(name, name)}, with {_moments(law)}.")
        return law

    def empirical(self, durations: Any, label: str) -> Empirical:
        law, ordered = Empirical(durations), np.sort(np.asarray(durations, float))
        source = f" from {Path(self._values['file']).name}" if self._get("file") else ""
        self._note(f"{label}: {counted(len(ordered), 'duration')} read{source}, with {_moments(law)}.")
        if len(ordered) >= 5 and ordered[-1] > 5 * (rest := Empirical(ordered[:-1])).mean:
            share = 1 - rest.variance * (len(ordered) - 1) / (law.variance * len(ordered))
            if share > 0.5:
                self._warn(
                    f"{label}: one duration, of {ordered[-1]:,.0f} min, makes {share:.0%} of the variance. "
                    f"The others have {_moments(rest)}. If it is a mistake, correct it, or leave it out "
                    "with the parameter where."
                )
        return law

    @cached_property
    def _waits(self) -> tuple[pd.Series, pd.Series] | None:
        """The waits of those who were served, and of those who gave up, by their rows in the file."""
        if not (self._get("file") and self._get("wait_column")):
            return None
        if not self._get("served"):
            raise ValueError(
                "wait_column needs served and abandoned, such as outcome=served and outcome=abandoned"
            )
        column, unit = self._values["wait_column"], self._get("unit")
        stayed, left = (
            durations_by_row(self._request(where=self._among(rows)), column, unit) if rows else pd.Series()
            for rows in (self._get("served"), self._get("abandoned"))
        )
        return stayed, left

    def patience(self, family: Family) -> Law | None:
        named = self._get("patience_law", "exponential")
        if self._waits and len(self._waits[1]):
            stayed, left = self._waits
            self.ignored("mean_patience", "patience_scv", because="the file's waits give the patience")
            self._note_every_day("Patience")
            gave_up = np.repeat([False, True], [len(stayed), len(left)])
            named = checks.choice(
                "patience_law, with wait_column,", named, ("exponential", "weibull", "kaplan_meier")
            )
            law = data.estimate_patience(np.append(stayed, left), gave_up, named)
            self._note(
                f"Patience: {len(left):,} of {len(gave_up):,} gave up. Its law is estimated as "
                f"{_TITLES.get(named, named)}, and its mean is {law.mean:.3g} min."
            )
            return law
        mean, scv = self._get("mean_patience"), self._get("patience_scv", 1.0)
        own_day = self._get("file") or self._given & {"arrivals_per_hour", "mean"}
        if mean is None or (own_day and "mean_patience" not in self._given):
            self.ignored("patience_scv", "patience_law", because="mean_patience is not given")
            self._note("Nobody gives up. If some do, set mean_patience or wait_column.")
            return None
        if checks.choice("patience_law", named, ["exponential", *FAMILIES]) == "exponential" and scv != 1:
            self.ignored("patience_law", because=f"patience_scv is {scv:g}, which no exponential law has")
        source = "as given" if "mean_patience" in self._given else "from the example"
        return self.law(mean, scv, FAMILIES.get(named, family), f"Patience, {source}")

    def record(self, hours: tuple[float, float] | None) -> Record | None:
        if not self._waits:
            return None
        (stayed, left), wait, when = self._waits, self._values["wait"], ""
        if self._day is not None and self._day.recorded is not None:
            first, last = hours or (self._day.opens, self._day.opens + self._day.length)
            with warnings.catch_warnings(action="ignore"):  # reading the arrivals gave them
                times = arrival_times(self._request(unit=self._get("time_unit")))
            within = times["day"].isin(self._day.recorded.index) & (
                (times["minute"] - first) % DAY < last - first
            )
            stayed, left = (own[own.index.isin(times.index[within])] for own in (stayed, left))
            when = (
                f" from {clock(first)} to {clock(last)} on those days"
                if last - first < DAY
                else " on those days"
            )
        if not len(stayed):
            self._warn(f"The file holds no wait of a served customer{when}, so there is no record to show.")
            return None
        customers = len(stayed) + len(left)
        level = float(np.sum(stayed <= wait * (1 + 1e-9)) / customers)
        gave_up = f"{percent(len(left) / customers)} gave up" if len(left) else "none is marked as abandoned"
        self._note(
            f"On record: of {counted(customers, 'customer')}{when}, {percent(level)} were served "
            f"within {wait:.3g} min, and {gave_up}."
        )
        return Record(customers, level, len(left) / customers, float(stayed.mean()))


def _moments(law: Law) -> str:
    return f"mean {law.mean:.4g} min, standard deviation {law.variance**0.5:.3g} min and SCV {law.scv:.3g}"
