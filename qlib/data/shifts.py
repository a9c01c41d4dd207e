"""A table of shifts, with their breaks, costs, limits and days."""

import itertools
import math
import re
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from qlib.common import checks
from qlib.data.cells import columns, spelling
from qlib.data.cells.clocks import clock_reader
from qlib.data.cells.table import Table
from qlib.data.days.periods import weekday_numbers
from qlib.data.files.loading import load
from qlib.data.files.sources import Layout

_DAY = 1440
_START, _END = "starts?|begins?|from|in", "ends?|finish(?:es)?|until|to|stop|out"
_LIMIT = "(imum)?( ?(people|staff|agents)|(?!.*(hour|min|time|length|dur|cost|day|shift))( .*)?)"
_ROLES = {
    "start": rf"(shift ?|time ?|clock ?)?({_START})( ?time| at)?",
    "end": rf"(shift ?|time ?|clock ?)?({_END})( ?time| at)?",
    "name": r"(shift ?)?(name|label|code|id)|shift",
    "cost": r"(shift )?(cost|price|pay)s?(?!.*(hour|\bhr?\b|rate|cent|code))( .*)?",
    "min_people": f"min{_LIMIT}",
    "max_people": f"max{_LIMIT}",
    "people": r"people|staff|agents|head ?count",
    "days": r"(week ?)?days?",
}
_BREAK = r"(break|lunch|meal|pause|dinner)s?"
_BREAK_PARTS = {"start": _START, "end": _END, "duration": "duration|length|minutes|mins?|hours|hrs?|h"}
_RANGE = r" ?(?:-|–|\bto\b) ?"
_FLAGS = dict.fromkeys(["1", "1.0", "x", "y", "yes", "true", "✓"], True)
_FLAGS |= dict.fromkeys(["0", "0.0", "", "n", "no", "false", "off"], False)


def read_shifts(
    source: Any,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """The shifts that a table offers, one a row, with their times in minutes after midnight.

    The table needs the columns ``start`` and ``end``. It may have breaks (``break_start`` with ``break_end``
    or ``break_duration``, numbered if there are several, or named ``lunch``), ``cost``, ``min_people``,
    ``max_people``, and ``days`` or a column of ticks for each weekday. A warning names any other column.
    The other arguments are those of `read_table`.

    Returns
    -------
    DataFrame
        ``name``; ``start``; ``end``, which is above 1440 past midnight; ``breaks``, a list of pairs on that
        same axis; ``cost`` and ``max_people``, NaN if not given; ``min_people``; and ``days``, the weekdays
        on which the shift starts, with Monday 0. If the table has ``people``, so has the result. The
        index holds each row's number in the file.

    Examples
    --------
    >>> table = pd.DataFrame({"Start": ["10 PM"], "End": ["6 AM"], "Meal": ["2:00-2:30"], "Days": ["Sun"]})
    >>> read_shifts(table)[["start", "end", "breaks", "days"]].to_numpy().tolist()
    [[1320.0, 1800.0, [(1560.0, 1590.0)], (6,)]]
    """
    layout = Layout(encoding, sheet, header, may_be_pivot=False)
    table = load(source, lambda table: table.names, ["start", "end", "start time", "end time"], layout)
    reader = _Reader(table, decimal)
    hours = [reader.hours(row) for row in range(len(reader.table.rows))]
    shifts = pd.DataFrame(hours, pd.Index(reader.table.rows, name="row"), ["start", "end"], float)
    shifts.insert(0, "name", reader.names())
    shifts["breaks"] = [reader.breaks(row, *pair) for row, pair in enumerate(hours)]
    shifts["cost"] = reader.numbers("cost")
    shifts["min_people"] = np.nan_to_num(reader.numbers("min_people")).astype(int)
    shifts["max_people"] = reader.numbers("max_people")
    shifts["days"] = [reader.days(row) for row in range(len(hours))]
    if "people" in reader.roles:
        shifts["people"] = np.nan_to_num(reader.numbers("people")).astype(int)
    if (crossed := (shifts["min_people"] > shifts["max_people"]).to_numpy()).any():
        reader.table.refuse(reader.roles["min_people"], crossed, "is above the most people for that shift")
    return shifts


def _role(title: str) -> Any:
    """What a column holds: a key of `_ROLES`, a weekday's number, a break with its part, or None."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))
    if re.search(_BREAK, words):
        parts = re.sub(_BREAK, r" \1 ", words).split()
        named = [part for part, own in _BREAK_PARTS.items() if any(re.fullmatch(own, word) for word in parts)]
        known = "|".join([*_BREAK_PARTS.values(), "time|at|of|hh|mm|1"])
        which = " ".join(word for word in parts if not re.fullmatch(known, word))
        part = named[-1] if "in" in parts and named else named[0] if named else "start"
        return (
            None if which.startswith(("paid", "max", "number")) or which.endswith("paid") else (which, part)
        )
    short = re.sub(r" (hh? mm|24 h|local)$", "", words)
    return next((role for role, own in _ROLES.items() if re.fullmatch(own, short)), spelling.weekday(title))


class _Reader:
    """Finds the role of each column of `table`, and reads its rows."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self.roles: dict[Any, str] = {}
        self._decimal, self._texts, unused = decimal, {}, []
        for name in table.names:
            texts, codes = columns.distinct(table, name)
            self._texts[name] = np.array(texts, object)[codes]
            role = _role(name)
            if role is None or (role == "name" and role in self.roles):
                unused += [name] * any(texts)
            elif role in self.roles:
                raise ValueError(f"{table.name}: {self.roles[role]!r} and {name!r} mean the same; keep one")
            elif any(texts) or role not in ("cost", "people"):
                self.roles[role] = name
        if missing := [role for role in ("start", "end") if role not in self.roles]:
            raise ValueError(f"{table.name} needs a column named {missing[0]!r}. It has: {table.listed()}")
        if unused:
            checks.warn(
                f"{table.name}: these columns are not used: {', '.join(map(repr, unused))}. Those that are "
                "read are start, end, break_start, break_end, break_duration, cost, min_people, max_people "
                "and days",
                UserWarning,
            )
        # Notes and units are skipped, where a lone time is a shift that lacks its end.
        rows = list(zip(*self._texts.values(), strict=True))
        lone = np.array([not any(row[1:]) and not row[0][:1].isdigit() for row in rows], bool)
        timeless = (self._texts[self.roles["start"]] == "") & (self._texts[self.roles["end"]] == "")
        notes = lone | timeless & np.array([not re.search(r"\d", "".join(row)) for row in rows], bool)
        table.warn_of(notes, "of the rows hold no times, and are skipped")
        if notes.all():
            raise ValueError(f"{table.name} holds no shifts")
        self.table, self._texts = table.part(~notes), {name: own[~notes] for name, own in self._texts.items()}
        timed = [name for role, name in self.roles.items() if _holds_times(role)]
        times = [part for name in timed for cell in self._texts[name] for part in _parts(cell)]
        self._minutes = clock_reader(times)
        self._has_24_hours = any(not 60 <= (self._minutes(time) or 60) < 13 * 60 for time in times)

    def _text(self, role: Any, row: int) -> str:
        return self._texts[self.roles[role]][row] if role in self.roles else ""

    def _refuse(self, role: Any, row: int, problem: str) -> NoReturn:
        if not self._text(role, row):
            place = f"{self.table.name}, row {self.table.rows[row]}, column {self.roles[role]!r}"
            raise ValueError(f"{place} is blank; {problem}")
        self.table.refuse(self.roles[role], np.arange(len(self.table.rows)) == row, problem)

    def _clock(self, role: Any, row: int, text: str | None = None) -> float:
        text = self._text(role, row) if text is None else text
        if (minutes := self._minutes(text) if len(_parts(text)) == 1 else None) is None:
            advice = "write a time like 16:30 or 4:30 PM"
            self._refuse(role, row, f"is not a sure clock time; {advice}" if text else advice)
        return minutes

    def hours(self, row: int) -> tuple[float, float]:
        start, end = self._clock("start", row) % _DAY, self._clock("end", row)
        length = (end - start) % _DAY or _DAY
        usual = length <= 16 * 60 or length == _DAY
        may_be_afternoon = 60 <= end <= start < 13 * 60 and not self._text("end", row).endswith(("m", "m."))
        if may_be_afternoon and not (usual and self._has_24_hours):
            problem = f"would make a shift of {length / 60:g} hours; use the 24-hour clock, or add AM or PM"
            self._refuse("end", row, problem)
        if not usual:
            message = f"row {self.table.rows[row]} is read as a shift of {length / 60:g} hours"
            checks.warn(f"{self.table.name}: {message}; check its start and end", UserWarning)
        return start, start + length

    def breaks(self, row: int, start: float, end: float) -> list[tuple[float, float]]:
        found = []
        for which in dict.fromkeys(role[0] for role in self.roles if isinstance(role, tuple)):
            for role, begins, length in self._break_times(which, row):
                begins = start + (begins - start) % _DAY
                if begins + length > end:
                    self._refuse(role, row, "gives a break outside its shift; use the 24-hour clock")
                found += [(begins, begins + length)] * bool(length)
        found.sort()
        if any(later[0] < earlier[1] for earlier, later in itertools.pairwise(found)):
            raise ValueError(f"{self.table.name}, row {self.table.rows[row]}: two breaks overlap")
        return found

    def _break_times(self, which: str, row: int) -> list[tuple[Any, float, float]]:
        """The column, the clock time and the length of each break that the columns of `which` give."""
        start, end, duration = ((which, part) for part in _BREAK_PARTS)
        parts, length = _parts(self._text(start, row)), self._duration(duration, row)
        if len(parts) > 1 and len(parts) % 2 == 0:  # ranges, such as 12:00-12:30, 15:00-15:15
            times = [self._clock(start, row, part) for part in parts]
            return [(start, a, (b - a) % _DAY) for a, b in zip(times[::2], times[1::2], strict=True)]
        if not (parts or length or self._text(end, row)):
            return []
        if start not in self.roles or not (end in self.roles or duration in self.roles):
            given = next(role for role in (start, end, duration) if self._text(role, row))
            self._refuse(given, row, "is half of a break; give its start, and its end or its duration")
        begins = self._clock(start, row)
        if length is None or self._text(end, row):
            if end not in self.roles:
                self._refuse(duration, row, "give the minutes of the break")
            stated, length = length, (self._clock(end, row) - begins) % _DAY
            if stated not in (None, length):
                self._refuse(duration, row, "disagrees with the start and end of that break")
        return [(start, begins, length)]

    def _duration(self, role: Any, row: int) -> float | None:
        if not (text := self._text(role, row)):
            return None
        if number := spelling.number(text):
            minutes = min(number.values()) * (
                60 if re.search(r"\b(hours|hrs?|h)\b", self.roles[role].lower().replace("_", " ")) else 1
            )
        else:  # 0:30 is half an hour, and so is 30:00
            minutes = next((own / 60 for own in spelling.span(text).values() if own <= 8 * 3600), math.nan)
        if not (minutes == 0 or 3 <= minutes < _DAY):
            self._refuse(role, row, "is not the length of a break; write it like 30 or 0:30, for 30 minutes")
        return minutes

    def names(self) -> list[str]:
        cells = (
            self.table.columns[self.roles["name"]]
            if "name" in self.roles
            else np.full(len(self.table.rows), "")
        )
        written, codes = columns.factorize(cells)
        return ["" if spelling.is_blank(written[code]) else str(written[code]).strip() for code in codes]

    def numbers(self, role: str) -> np.ndarray:
        """The costs, without their currency, or the numbers of people; NaN for a blank."""
        if (name := self.roles.get(role)) is None:
            return np.full(len(self.table.rows), np.nan)
        table = self.table
        if role == "cost":
            bare = [re.sub(r"[$£€¥₹]|^[a-z]{3} | [a-z]{2,3}$", "", text) for text in self._texts[name]]
            table = replace(table, columns={name: np.array(bare, object)})
        values = columns.numbers_in(table, name, self._decimal, counts=role != "cost")
        if role == "cost" and np.isnan(values).any():
            self._refuse(role, int(np.isnan(values).argmax()), "give every shift a cost, or none")
        table.check(name, (values < 0) | (values > 1e12), "is negative or too large")
        table.check(name, (values % 1 > 0) & (role != "cost"), "is not a whole number of people")
        return values

    def days(self, row: int) -> tuple[int, ...]:
        days = set(range(7))
        if (text := self._text("days", row)) not in ("", "all", "daily", "every day"):
            try:
                days = set(weekday_numbers(text)) if not re.search(r"\d", text) else set()
            except ValueError:
                days = set()
            if not days:
                self._refuse("days", row, "is not a list of weekdays, such as Mon-Fri or Sat, Sun")
        if flagged := [day for day in range(7) if day in self.roles]:
            if odd := [day for day in flagged if self._text(day, row) not in _FLAGS]:
                self._refuse(
                    odd[0], row, "is not a tick; write 1 if the shift exists on that day, and else 0"
                )
            days &= {day for day in flagged if _FLAGS[self._text(day, row)]}
        if not days:
            message = f"the shift in row {self.table.rows[row]} is ticked on no day"
            checks.warn(f"{self.table.name}: {message}", UserWarning)
        return tuple(sorted(days))


def _holds_times(role: Any) -> bool:
    return (role[1] if isinstance(role, tuple) else role) in ("start", "end")


def _parts(text: str) -> list[str]:
    """The times in a cell: one, or the ends of its ranges."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return [text]
    return re.split(rf"{_RANGE}|; ?|, | and |(?<=:\d\d),", text) if text else []
