"""Exercises that check themselves, without giving the answer away.

A module beside each lesson says what is right, and the lesson's answer cells call its `Exercises`. Right
answers are kept as seals: short digests, which a guess can be held against but which cannot be read. A
number's seal is that of its step on a logarithmic scale, so a guess is right if one of the steps near it has
that seal. This keeps an answer from meeting the eye; it does not keep it from a program that tries them all.
"""

import hashlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from qlib.common.checks import Array

_SLIPS: dict[str, list[Callable[[float], float]]] = {
    "Check the unit of time.": [lambda x: x * 60, lambda x: x / 60, lambda x: x * 24, lambda x: x / 24],
    "Give a share, not a percentage.": [lambda x: x / 100],
    "Check whether a rate or a mean is asked for.": [lambda x: 1 / x],
    "That is the chance of the opposite event.": [lambda x: 1 - x if 0 < x < 1 else math.nan],
}
_SYNONYMS = {"true": "yes", "y": "yes", "false": "no", "n": "no"}


@dataclass(frozen=True)
class Sealed:
    """A right answer: a number, a word, or a list of them.

    A number may come as text, such as ``"55.6%"`` or ``"5/9"``. A word's case, article, plural and full stop
    do not count, and True and False stand for yes and no.

    Parameters
    ----------
    seal
        What `seal_of` gives for the right answer.
    advice
        What to look at after a wrong one.
    tolerance
        How far a number may be off, relative to its size; 0 for a whole number.
    mistakes
        Advice for particular wrong numbers.
    probe
        For an answer that is a function: turns it into the numbers that are judged.
    choices
        For an answer that is a word: the words to choose from, which are named after any other answer.
    """

    seal: str
    advice: str
    tolerance: float = 0.01
    mistakes: Mapping[float, str] = field(default_factory=dict)
    probe: Callable[[Any], Any] | None = None
    choices: Sequence[str] = ()

    def seal_of(self, answer: Any) -> str:
        """The seal that makes `answer` the right one."""
        return " ".join(
            self._digest(entry) for entry in _entries(self.probe(answer) if self.probe else answer)
        )

    def __call__(self, answer: Any) -> str | None:
        """What is wrong with `answer`, or None if it is right."""
        seals = self.seal.split()
        if self.probe:
            return self._try(answer, self.probe, seals)
        entries = _entries(answer)
        if len(entries) != len(seals):
            wanted = "one value" if len(seals) == 1 else f"a list of {len(seals)} values"
            comma = len(seals) == 1 and isinstance(answer, tuple)  # Python reads 0,5 as two numbers
            return f"Give {wanted}, not {len(entries)}." + " Write decimals with a point." * comma
        for position, (entry, seal) in enumerate(zip(entries, seals, strict=True), 1):
            if not self._fits(entry, seal):
                where = f"Entry {position} is wrong. " if len(seals) > 1 else ""
                return where + self._diagnosis(entry, seal)
        return None

    def _try(self, function: Any, probe: Callable[[Any], Any], seals: list[str]) -> str | None:
        if not callable(function):
            return "It must be a function. Give its name, with no brackets after it."
        try:
            with np.errstate(all="ignore"):
                entries = _entries(probe(function))
        except Exception as error:
            return f"For some arguments it stops with {_described(error)}."
        if any(entry is ... for entry in entries):
            return "It returns ..., so it is not written yet."
        if len(entries) == len(seals) and all(map(self._fits, entries, seals)):
            return None
        if len(entries) != len(seals) or not all(isinstance(entry, float) for entry in entries):
            return "It must return one number."
        if not np.isfinite(entries).all():
            return "For some arguments it returns nan or inf. Does a number in it grow too large?"
        return f"It gives a wrong result for some arguments. {self.advice}"

    def _digest(self, entry: Any, shift: int = 0) -> str:
        if isinstance(entry, float | bool) and math.isfinite(entry):
            if not self.tolerance or abs(entry) < 1e-9:
                entry = round(entry, 6) + 0.0
            else:
                entry = entry > 0, round(4 * math.log(abs(entry)) / self.tolerance) + shift
        return hashlib.sha256(repr(entry).encode()).hexdigest()[:8]

    def _fits(self, entry: Any, seal: str, steps: int = 4) -> bool:
        if isinstance(entry, bool):  # a seal of True or False is that of 1 or 0
            return self._fits(str(entry).lower(), seal) or self._fits(float(entry), seal)
        if isinstance(entry, str):
            return any(self._digest(word) == seal for word in _readings(entry))
        return any(self._digest(entry, shift) == seal for shift in range(-steps, steps + 1))

    def _diagnosis(self, entry: Any, seal: str) -> str:
        choices = self.choices or ["yes", "no"] * (self._fits("yes", seal) or self._fits("no", seal))
        entry = str(entry).lower() if isinstance(entry, bool) else entry
        if choices:
            if isinstance(entry, str) and _readings(entry) & {choice.lower() for choice in choices}:
                return self.advice
            return "Answer with one word: " + " or ".join(f'"{choice}"' for choice in choices) + "."
        if isinstance(entry, str):
            if re.search(r"\d", entry):
                return "Give the number alone, with a decimal point, and with no quotes or unit."
            return f"If a number is asked for, give it in digits. {self.advice}"
        if not isinstance(entry, float):
            return f"Give a number or a word, and not this {type(entry).__name__}."
        if entry:
            for mistake, advice in self.mistakes.items():
                if math.isclose(entry, mistake, rel_tol=self.tolerance):
                    return advice
            for advice, slips in _SLIPS.items():
                if any(self._fits(slip(entry), seal) for slip in slips):
                    return advice
            if self._fits(entry, seal, steps=12):
                return f"That is close. Keep three digits or more. {self.advice}"
        return self.advice


class Exercises:
    """A lesson's checks: for each exercise's number, a judge for each answer that it asks for, by name.

    A judge is a `Sealed` answer, or any function that returns what is wrong with an answer, or None.
    An error in a judge, or in a student's function that it calls, becomes part of the verdict.

    >>> check = Exercises({1: {"load": Sealed("048b56ee", "Multiply the rate by the mean.")}})
    >>> check(1, 0.5)
    Exercise 1 is not right yet.
      load: Multiply the rate by the mean.
    >>> check(1, 0.8)
    Exercise 1 is right.
    """

    def __init__(self, judges: Mapping[int, Mapping[str, Callable[[Any], str | None]]]) -> None:
        self.judges = judges

    def __call__(self, exercise: int, *answers: Any, strict: bool = False) -> None:
        """Say whether the `answers` are right. With `strict`, as for marks, anything else is an error."""
        if exercise not in self.judges:
            raise ValueError(f"exercise must be one of {list(self.judges)}, got {exercise!r}")
        judges = self.judges[exercise]
        if len(answers) != len(judges):
            raise TypeError(f"write check({exercise}, {', '.join(judges)}); got {len(answers)} answers")
        faults, blanks = {}, 0
        for (name, judge), answer in zip(judges.items(), answers, strict=True):
            try:
                faults[name] = "Not answered yet." if _blank(answer) else judge(answer)
            except Exception as error:
                faults[name] = (
                    f"Give the form that the exercise asks for. This one led to {_described(error)}."
                )
            blanks += _blank(answer) or (faults[name] or "").startswith("It returns ...")
        wrong = any(fault is not None for fault in faults.values())
        if blanks == len(judges):
            verdict = f"Exercise {exercise} is not answered yet. Replace each ... and run the cell again."
        elif wrong:
            lines = [f"  {name}: {'Right.' if fault is None else fault}" for name, fault in faults.items()]
            verdict = "\n".join([f"Exercise {exercise} is not right yet.", *lines])
        else:
            verdict = f"Exercise {exercise} is right."
        if strict and wrong:
            raise AssertionError(verdict)
        print(verdict)

    @staticmethod
    def numbers(answer: Any) -> Array:
        """For a judge: the numbers in `answer`, read as `Sealed` reads them. Empty unless all are finite.

        >>> Exercises.numbers(["25%", "3/4"]).tolist(), Exercises.numbers([1, "many"]).tolist()
        ([0.25, 0.75], [])
        """
        entries = _entries(answer)
        readable = all(isinstance(entry, float) and math.isfinite(entry) for entry in entries)
        return np.array(entries if readable else [], float)


def _blank(answer: Any) -> bool:
    return any(map(_blank, answer)) if isinstance(answer, list | tuple) else answer is ... or answer is None


def _described(error: Exception) -> str:
    reason = str(error.args[-1]) if error.args else ""
    return f"{type(error).__name__}: {reason}".partition("\n")[0].rstrip(".: ")


def _entries(answer: Any) -> list[Any]:
    """The plain values in a list, array or table of any depth."""
    if isinstance(answer, list | tuple | range | Iterator | ValuesView):
        return [entry for part in answer for entry in _entries(part)]
    if hasattr(answer, "__array__"):
        return [_plain(value) for value in np.array(answer, object).ravel()]
    return [_plain(answer)]


def _plain(value: Any) -> Any:
    """Numbers of any kind (numpy's, sympy's, fractions, text) as floats, and words in lower case."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    try:
        if not isinstance(value, str):
            return float(value)
        value = value.strip().lower()
        number = value.replace("\N{MINUS SIGN}", "-").replace(" / ", "/").removesuffix("%").rstrip(" .")
        return float(Fraction(number) if "/" in number else number) / (100 if value.endswith("%") else 1)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, ZeroDivisionError):
        return value


def _readings(text: str) -> set[str]:
    """The words that `text` may stand for."""
    word = text.strip(" .!\"'").removeprefix("the ")
    return {text, word, word + "s", word.removesuffix("s"), _SYNONYMS.get(word, word)}
