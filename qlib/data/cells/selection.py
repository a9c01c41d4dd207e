"""The `where` argument: comparisons joined by "and", "or" and brackets. It is parsed, never run as code."""

import operator
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from qlib.common import checks
from qlib.common.checks import Array
from qlib.data.cells import columns, shapes, spelling, times
from qlib.data.cells.table import Table, cells_of
from qlib.data.cells.times import DAY, Form

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISON = re.compile(r"([^<>=!]*[^<>=!\s])\s*(<=|>=|!=|==|=|<|>)(.*)")
_JOINT = re.compile(r"(?<=[\s)])(and|or)(?=[\s(])", re.IGNORECASE)
_QUOTED = re.compile(r"\"[^\"]*\"|`[^`]*`|(?<!\w)'[^']*'")
_MAX_LENGTH, _MAX_DEPTH = 100_000, 50


@dataclass(eq=False)
class Comparison:
    """One comparison as written and, once it is applied to a table, its outcome there."""

    name: str
    sign: str
    value: str
    quoted: bool
    column: str = ""
    other_column: str | None = None
    holds: Any = None
    unreadable: Any = False


Condition = Comparison | list[list["Condition"]]
"""A list holds alternatives, and each alternative holds conditions that must all be met."""


class Selection:
    """A condition such as ``outcome=AGENT or outcome=HANG and wait>0``; "and" binds tighter than "or"."""

    def __init__(self, where: str | None) -> None:
        if not (where is None or isinstance(where, str)):
            raise TypeError(f"where must be text such as 'outcome=AGENT', got {type(where).__name__}")
        self._where = where
        self.comparisons: list[Comparison] = []
        self._condition = self._parse(where) if where and where.strip() else [[]]

    def _refuse(self, problem: str) -> NoReturn:
        raise ValueError(f"where={self._where!r:.300}: {problem}")

    def _not_a_comparison(self, part: str) -> NoReturn:
        self._refuse(
            f"{part.strip()!r} is not a comparison such as outcome=AGENT, wait>0, at>=2024-03-19 or "
            "end>start; quote a value that holds 'and' or 'or'"
        )

    def _parse(self, text: str) -> list[list[Condition]]:
        if len(text) > _MAX_LENGTH:
            self._refuse(f"it is longer than {_MAX_LENGTH:,} characters")
        hidden = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
        cuts = [0, *(at for joint in _JOINT.finditer(hidden) for at in joint.span()), len(text)]
        stack: list[list[list[Condition]]] = [[[]]]
        for start, end in zip(cuts[::2], cuts[1::2], strict=True):
            if not (found := _COMPARISON.fullmatch(hidden[:end].rstrip(), start)):
                self._not_a_comparison(text[start:end])
            name, value = text[start : found.end(1)].strip(), text[found.start(3) : end].strip()
            if start and text[:start].lower().endswith("or"):
                stack[-1].append([])
            # A bracket with its partner on the same side belongs to the text, as in "wait (s)>5".
            for _ in range(found[1].count("(") - found[1].count(")")):
                if name.startswith("("):
                    name = name[1:].strip()
                    stack.append([[]])
            closed = 0
            while closed < found[3].count(")") - found[3].count("(") and value.endswith(")"):
                value, closed = value[:-1].strip(), closed + 1
            if len(stack) > _MAX_DEPTH or closed >= len(stack):
                self._refuse("its brackets do not match, or lie too deep; quote a value that holds one")
            comparison = Comparison(name.strip("'\"`"), found[2], value.strip("'\"`"), value[:1] in "'\"")
            self.comparisons.append(comparison)
            stack[-1][-1].append(comparison)
            for _ in range(closed):
                inner = stack.pop()
                stack[-1][-1].append(inner)
        if len(stack) > 1:
            self._refuse("a bracket is never closed")
        return stack[0]

    def columns(self, table: Table) -> list[str]:
        """The columns of `table` that the condition needs."""
        for one in self.comparisons:
            one.column = table.find("where", one.name)
            literal = spelling.is_value(one.value)
            if not literal and (one.sign in _ORDER or not one.quoted) and len(table.matches(one.value)) == 1:
                one.other_column = table.find("where", one.value)
            elif not literal and one.sign in _ORDER:
                self._not_a_comparison(f"{one.name}{one.sign}{one.value}")
        return [name for one in self.comparisons for name in (one.column, one.other_column) if name]

    def combined(self, outcome: Callable[[Comparison], Any], condition: Condition | None = None) -> Any:
        """The condition's value, if each comparison has the given outcome."""
        condition = self._condition if condition is None else condition
        if isinstance(condition, Comparison):
            return outcome(condition)
        met = (
            reduce(operator.and_, (self.combined(outcome, one) for one in each), True) for each in condition
        )
        return reduce(operator.or_, met)

    def mask(self, table: Table, form: Form) -> np.ndarray:
        """The rows that meet the condition. A bad cell is an error only where the outcome hangs on it."""
        if not self.comparisons:
            return np.ones(len(table.rows), bool)
        lenient = replace(table, needed=False)
        for one in self.comparisons:
            (_compare_in_order if one.sign in _ORDER else _compare_for_equality)(lenient, one, form)
        chosen = self.combined(lambda one: one.holds)
        open_rows = self.combined(lambda one: one.holds | one.unreadable) & ~chosen
        for one in self.comparisons:
            if (bad := open_rows & one.unreadable).any():
                _sides(table.part(bad), one, form)  # names the cell, if it is bad in itself
                table.refuse(one.column, bad, f"cannot be compared with {one.value!r}")
        if not chosen.any():
            raise ValueError(f"no row of {table.name} meets where={self._where!r}")
        return np.asarray(chosen)


def _compare_in_order(table: Table, one: Comparison, form: Form) -> None:
    left, right = _sides(table, one, form)
    one.holds, one.unreadable = _ORDER[one.sign](left, right), np.isnan(left) | np.isnan(right)
    for name in filter(None, (one.column, one.other_column)):
        one.unreadable[one.unreadable] = ~shapes.numbers(table.columns[name][one.unreadable])[2]


def _sides(table: Table, one: Comparison, form: Form) -> tuple[Array, Any]:
    """Both sides as numbers: as they are, or as the seconds of times or durations."""
    plain = spelling.text(one.value)
    sample = table.columns[one.column][:: len(table.rows) // 200 + 1]
    point, comma, _ = shapes.numbers(sample)
    numeric = not np.isnan(np.fmin(point, comma)).all()
    if one.other_column:
        if numeric:
            left, right = (columns.numbers_in(table, n, form.decimal) for n in (one.column, one.other_column))
            return left, right
        first, second = (times.times_in(table, name, form) for name in (one.column, one.other_column))
        dated = not (np.isnan(first.day).all() or np.isnan(second.day).all())
        timed = not (np.isnan(first.seconds).all() or np.isnan(second.seconds).all()) or not dated
        offset = np.nan_to_num(second.offset - first.offset) * timed
        pairs = ((one.column, first, second), (one.other_column, second, first))
        left, right = (_seconds(table, n, _settled(t, other), dated, timed, Form()) for n, t, other in pairs)
        return left, right - offset
    number, stamp = spelling.number(plain), spelling.stamp(plain)
    if number and (numeric or not stamp):
        mark = "." if "." in number else ","
        return columns.numbers_in(table, one.column, form.decimal), number[mark]
    span = spelling.span(plain)
    if (
        not stamp
        or "" in span
        and any("" in spelling.span(spelling.text(str(cell))) for cell in cells_of(sample))
    ):
        return columns.seconds_in(table, one.column, form.unit, form.decimal), span.get("", np.nan)
    found = times.times_in(table, one.column, form)
    value = stamp.seconds or 0.0
    if stamp.date:
        days = spelling.days(stamp.date)
        order = form.date_order or next(iter(found.days))
        if re.fullmatch(r"(19|20)\d{6}", stamp.date) and "ymd" in days:
            order = "ymd"
        fitting = {days[order]} if order in days else set(days.values())
        if len(fitting) > 1:
            raise ValueError(f"where: the date {one.value!r} is ambiguous; write it as in 2024-03-19")
        value += DAY * (fitting.pop() - times.UNIX_ORDINAL)
    return _seconds(table, one.column, found, bool(stamp.date), stamp.seconds is not None, form), value


def _settled(own: times.Times, other: times.Times) -> times.Times:
    """`own`, in the date order of the other column if only that one shows it."""
    shared = {order: own.days[order] for order in other.days if order in own.days}
    return own._replace(days=shared or own.days)


def _seconds(table: Table, column: str, found: times.Times, dated: bool, timed: bool, form: Form) -> Array:
    """Times in seconds, by their date, their time of day or both."""
    if dated:
        times.refuse_order(table, column, found)
    moments = times.on_clock(DAY * found.day + np.nan_to_num(found.seconds), found.offset, form)
    if not dated:
        return np.where(np.isnan(moments), found.seconds, moments % DAY)
    return moments if timed else moments // DAY * DAY


def _compare_for_equality(table: Table, one: Comparison, form: Form) -> None:
    texts, codes = columns.distinct(table, one.column)
    wanted, number = set(map(spelling.text, table.spellings(one.value))), spelling.number(one.value).get(".")
    equal = np.array(
        [text in wanted or number is not None and number in spelling.number(text).values() for text in texts],
        bool,
    )[codes]
    if equal.any():
        one.other_column = None  # a value that occurs in the column is a value, though a column has its name
    if one.other_column:
        others, other_codes = columns.distinct(table, one.other_column)
        left, right = (
            columns.bare_numbers(table, n, form.decimal)[0] for n in (one.column, one.other_column)
        )
        equal = (np.array(texts, object)[codes] == np.array(others, object)[other_codes]) | (left == right)
    elif not equal.any() and spelling.stamp(spelling.text(one.value)):
        with suppress(ValueError):  # then it was meant as text
            equal = operator.eq(*_sides(table, one, form))
    if one.value and not one.other_column and not equal.any():
        hint = checks.suggestion(one.value, texts[:1000])
        checks.warn(f"{table.name}: no {one.column!r} is {one.value!r}{hint}", UserWarning)
    one.holds = ~equal if one.sign == "!=" else equal
