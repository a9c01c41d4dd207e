"""From a study's parameters to its kinds of client or its priority classes, each with a law of its own."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib import data
from qlib.common.checks import Array
from qlib.distributions import Law
from qlib.workbook.notebook.inputs import Family, Inputs
from qlib.workbook.notebook.phrases import listed


class ClassTargets(NamedTuple):
    """One entry per class. A service level of 0 and a mean wait of infinity are no targets."""

    wait: Array
    service_level: Array
    mean_wait: Array


class Kinds(Inputs):
    """The inputs of a study whose customers come in kinds."""

    def mix(self, family: Family) -> list[tuple[str, Law]]:
        counts, clients, means = _counts(self._get("mix")), self._values["clients"], self._get("means") or []
        if counts and "clients" in self._given and clients != sum(counts.values()):
            raise ValueError(
                f"mix holds {sum(counts.values())} clients, but clients is {clients}; leave clients out"
            )
        if self._get("file") and self._get("kind"):
            recorded = self.read(data.read_durations_by, by=self._get("kind"))
            if not counts:
                counts = _apportioned(clients, {name: len(own) for name, own in recorded.items()})
                day = ", ".join(f"{count} {name}" for name, count in counts.items())
                self._note(f"No mix was given, so the day follows the shares in the file: {day}.")
            laws = self._recorded_laws(recorded, list(counts), "mix", "{}")
        elif self._get("kind") or counts or means:
            if self._get("file") or self._get("kind") or len(means) != len(counts):
                raise ValueError(
                    "kinds of client need a file and its column kind; or else a mix, and means with one "
                    "mean per kind"
                )
            self.ignored("mean", because="means gives one for each kind")
            laws = [
                self.law(own, self._values["scv"], family, name)
                for name, own in zip(counts, means, strict=True)
            ]
        else:
            counts, laws = {"service": clients}, [self.service(family, "Duration", {})]
        return [(name, law) for name, law in zip(counts, laws, strict=True) for _ in range(counts[name])]

    def classes(self, family: Family) -> dict[str, Law]:
        size, by = len(self._values["arrivals_per_hour"]), self._get("by")
        names = self._get("classes") or [f"class {k + 1}" for k in range(size)]
        if len(set(names)) != size or len(names) != size:
            raise ValueError(f"classes must hold {size} different names, one for each of arrivals_per_hour")
        if by:
            if not self._get("file"):
                raise ValueError(f"by={by!r} names a column, so it needs a file")
            recorded = self.read(data.read_durations_by)
            if not self._get("classes"):
                raise ValueError(
                    f"list classes in order of priority, from the column {by!r}: {', '.join(recorded)}"
                )
            laws = self._recorded_laws(recorded, names, "classes", "Service of {}")
        elif self._get("means") or self._get("scvs"):
            if self._get("file"):
                raise ValueError("give means and scvs, or a file with by, but not both")
            moments = []
            for one, many in (("mean", "means"), ("scv", "scvs")):
                self.ignored(*[one] * bool(self._get(many)), because=f"{many} gives one for each class")
                moments.append(self._per_class(many, self._get(many) or [self._values[one]]))
            laws = [
                self.law(a, b, family, f"Service of {name}")
                for a, b, name in zip(*moments, names, strict=True)
            ]
        else:
            laws = [self.service(family, "Service", {})] * size
        return dict(zip(names, laws, strict=True))

    def _recorded_laws(
        self, recorded: dict[str, Array], names: list[str], parameter: str, label: str
    ) -> list[Law]:
        """The law of each of `names`, whatever its letter case, from the file's durations by kind."""
        self.ignored("mean", "scv", "law", "means", "scvs", because="the file gives the durations")
        spelled = {kind.casefold(): kind for kind in recorded}
        if unknown := [name for name in names if name.casefold() not in spelled]:
            raise ValueError(
                f"{parameter} names {unknown[0]!r}, but the kinds in the file are {', '.join(recorded)}"
            )
        chosen = {name: recorded[spelled[name.casefold()]] for name in names}
        laws: list[Law] = [self.empirical(own, label.format(name)) for name, own in chosen.items()]
        if unused := [kind for key, kind in spelled.items() if key not in map(str.casefold, names)]:
            shown = unused[:8] + ["others"] * (len(unused) > 8)
            self._note(f"These kinds in the file are not used: {listed(shown)}.")
        if few := [name for name, own in chosen.items() if len(own) < 30]:
            self._warn(f"Under 30 durations were read for {listed(few)}, so longer ones may well occur.")
        return laws

    def _per_class(self, name: str, values: Any) -> Array:
        """One value for each class; a single value serves all."""
        size = len(self._values["arrivals_per_hour"])
        if len(values) not in (1, size):
            raise ValueError(f"{name} has {len(values)} values, but arrivals_per_hour has {size} classes")
        return np.resize(np.array(values, float), size)

    def class_targets(self, names: Sequence[str]) -> ClassTargets:
        asked = {name: self._values[name] for name in ClassTargets._fields}
        if "arrivals_per_hour" in self._given:  # the example's targets are not the user's
            own, (first, last) = self._given & set(asked), np.eye(len(names))[[0, -1]]
            lent = {name: asked[name][0] * first for name in ("wait", "service_level")}
            if not own:
                self._warn(
                    "No target was given, so the example's are assumed. Give wait and service_level, or "
                    "mean_wait."
                )
                lent["mean_wait"] = asked["mean_wait"][-1] * last
            elif own == {"mean_wait"}:
                lent = {}
            elif missing := set(lent) - own:
                self._warn(
                    f"{missing.pop()} was not given, so the example's is assumed, for the first class."
                )
            asked = {name: asked[name] if name in own else lent.get(name, [0]) for name in asked}
        wait, levels, means = (self._per_class(name, values) for name, values in asked.items())
        goals = [
            f"{100 * levels[k]:g}% of {names[k]} start within {wait[k]:g} min"
            for k in np.flatnonzero(levels).tolist()
        ]
        goals += [
            f"{names[k]} waits at most {means[k]:g} min on average" for k in np.flatnonzero(means).tolist()
        ]
        if not goals:
            raise ValueError("there is no target; give wait and service_level, or mean_wait")
        self._note(f"Targets: {'; '.join(goals)}.")
        if "wait" in self._given and len(asked["wait"]) > 1 and (idle := (wait > 0) & (levels == 0)).any():
            self._warn(
                f"The wait of {listed(np.array(names)[idle])} is ignored, because its service_level is 0."
            )
        return ClassTargets(wait, levels, np.where(means == 0, np.inf, means))


def _counts(mix: str | None) -> dict[str, int]:
    """The number of each kind in a text like "6 first, 11 return"."""
    counts: dict[str, int] = {}
    for part in re.split(r"[,;]\s*(?=\d+\s)", mix.strip()) if mix else []:
        if not (found := re.fullmatch(r"(\d+)\s+(=?[^=]*\S)\s*", part)):
            raise ValueError(
                f"mix must give a number and then a kind, as in '6 first, 11 return', got {mix!r}"
            )
        counts[found[2]] = counts.get(found[2], 0) + int(found[1])
    return counts


def _apportioned(total: int, weights: dict[str, int]) -> dict[str, int]:
    """`total` in proportion to `weights`. The largest remainders get what rounding down leaves over."""
    shares = pd.Series(weights) * total / sum(weights.values())
    extra = (shares % 1).rank(method="first", ascending=False) <= total - (shares // 1).sum()
    return {str(name): int(count) for name, count in (shares // 1 + extra).items() if count}
