"""Read many cells at once, with the grammar that `spelling` has for one.

A cell's shape is its text with every digit made a 1. A million times of arrival have a handful of shapes,
such as "1111-11-11 11:11". The grammar is applied once to each shape, and numpy reads the digits.
"""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlib.common.checks import Array
from qlib.data.cells import spelling
from qlib.data.cells.table import cells_of

_BLOCK = 1 << 14
_LONGEST = 120
"""No longer cell is a number or a time."""


def _fixed_width(raw: Any, as_text: Callable[[Any], str]) -> np.ndarray:
    """The cells as an array of ASCII bytes where they are that already, and else of text."""
    if raw.dtype.kind == "S" and (packed := np.ascontiguousarray(raw)).view(np.uint8).max() < 128:
        return packed
    texts = (cell if isinstance(cell, str) else as_text(cell) for cell in cells_of(raw))
    plain = (text if len(text) <= _LONGEST else spelling.text(text) for text in texts)
    return np.array([text if len(text) <= _LONGEST else "?" for text in plain], str)


def _letters(texts: np.ndarray) -> np.ndarray:
    """The code points, with a row per text."""
    return texts.view(np.uint8 if texts.dtype.kind == "S" else np.uint32).reshape(len(texts), -1)


def _equal_rows(matrix: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of equal rows."""
    if (matrix == matrix[0]).all():
        return [np.arange(len(matrix))]
    packed = matrix.view(np.uint8)
    first, *others = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64).T
    codes = pd.factorize(first, size_hint=64)[0]
    for word in others:
        if (word != word[0]).any():
            codes = pd.factorize(codes * len(word) + pd.factorize(word, size_hint=64)[0], size_hint=64)[0]
    return np.split(np.argsort(codes.astype(np.int16), kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _by_shape(raw: Any, as_text: Callable[[Any], str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each shape, as `spelling.text` makes it, with the indices and texts of cells that have it."""
    for start in range(0, len(raw), _BLOCK):
        texts = _fixed_width(raw[start : start + _BLOCK], as_text)
        digits = _letters(texts) - ord("0")  # unsigned, so that only digits are below 10
        shapes = _letters(texts) - (digits - 1) * (digits < 10)
        for indices in _equal_rows(shapes):
            shape, group = cells_of(shapes[indices[0]].view(texts.dtype))[0], texts.take(indices)
            plain = spelling.text(shape)
            if plain != shape.lower() or len(plain) != len(shape):
                group = np.array(list(map(spelling.text, cells_of(group))), str)
            yield plain, start + indices, group


def numbers(raw: Any) -> tuple[Array, Array, np.ndarray]:
    """Each cell's number if the decimal mark is a point, and if it is a comma (else NaN); and the blanks."""
    if raw.dtype.kind in "iufM":
        values = np.full(len(raw), np.nan) if raw.dtype.kind == "M" else np.where(np.isinf(raw), np.nan, raw)
        return values, values, np.asarray(pd.isna(raw))
    readings, blank = np.full((2, len(raw)), np.nan), np.zeros(len(raw), bool)
    for shape, indices, texts in _by_shape(raw, lambda cell: "" if spelling.is_blank(cell) else "?"):
        blank[indices] = spelling.is_blank(shape)
        values = np.empty(0)
        for mark in spelling.number(shape):
            if not len(values) or not shape.isdigit():
                values = _floats(texts, shape, mark)
            readings[".,".index(mark), indices] = values
    if raw.dtype.kind == "O":
        typed = np.fromiter(map(spelling.is_number, raw), bool, len(raw))
        readings[:, typed] = raw[typed].astype(float)
    readings[np.isinf(readings)] = np.nan
    return readings[0], readings[1], blank


def _floats(texts: np.ndarray, shape: str, mark: str) -> Array:
    letters = _letters(texts)
    kept = [at for at, letter in enumerate(shape) if letter == mark or letter not in ".,' "]
    if shape.count("1") <= 15 and not shape.strip("1.,' "):  # a float holds these digits exactly
        whole = _whole(letters.T, [at for at in kept if shape[at] == "1"], shape)
        values = whole / 10.0 ** shape.partition(mark)[2].count("1")
    else:
        bare = letters.take(kept, axis=1).astype(np.uint32)
        bare[bare == ord(",")] = ord(".")
        values = np.array(list(map(float, bare.view(f"U{len(kept)}").ravel().tolist())))
    if re.search("[.,' ]", shape.partition(mark)[0]):  # 0,123 has no thousands
        values[letters[:, int(shape[0] in "+-")] == ord("0")] = np.nan
    return values


def _whole(columns: np.ndarray, places: list[int], shape: str) -> np.ndarray:
    """The digits at `places` as one number, from the code points with a column per text."""
    value: np.ndarray = np.zeros(columns.shape[1], np.int32 if len(places) < 10 else np.int64)
    for at in places:  # other scripts' digits stay in the shape
        value *= 10
        value += (columns[at] - ord("0")).astype(np.int8) if shape[at] == "1" else int(shape[at])
    return value.astype(np.int64, copy=False)


class Stamps(NamedTuple):
    """A column of `spelling.Stamp`. A row's date and zone are indices into a list of spellings, or -1."""

    seconds: Array
    date: np.ndarray
    dates: list[str]
    zone: np.ndarray
    zones: list[str]
    blank: np.ndarray
    bad: np.ndarray


def _stamp_text(cell: Any) -> str:
    if spelling.is_blank(cell):
        return ""
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():f} elapsed"
    return str(int(cell) if spelling.is_number(cell) and float(cell).is_integer() else cell)


def stamps(raw: Any) -> Stamps:
    """Every cell as a date, a clock time or both."""
    seconds, (date, zone) = np.full(len(raw), np.nan), np.full((2, len(raw)), -1, np.int32)
    blank, bad = np.zeros((2, len(raw)), bool)
    dates: dict[str, int] = {}
    zones: dict[str, int] = {}
    for shape, indices, texts in _by_shape(raw, _stamp_text):
        if spelling.is_blank(shape):
            blank[indices] = True
        elif shape.endswith("1.111111 elapsed") and raw.dtype.kind == "O":
            seconds[indices] = [getattr(cell, "total_seconds", lambda: np.nan)() for cell in raw[indices]]
            bad[indices] = np.isnan(seconds[indices])
        elif layout := spelling.layout(shape):
            digits = _Digits(texts, layout)
            scale = 10.0 ** min(len(layout["fraction"] or ""), 9)
            second = (digits.number("second") * scale + digits.number("fraction", 9)) / scale
            clock, real = spelling.clock_seconds(
                digits.number("hour"), digits.number("minute"), second, layout["half"]
            )
            seconds[indices], bad[indices] = clock, ~real
            date[indices], zone[indices] = digits.codes("date", dates), digits.codes("zone", zones)
        else:  # dates alone, ranges and bad cells
            codes, distinct = pd.factorize(np.array(cells_of(texts), object))
            found = [spelling.stamp(spelling.text(text)) for text in distinct]
            seconds[indices] = np.array([one and one.seconds for one in found], float)[codes]
            date[indices] = np.array([_code(one and one.date, dates) for one in found])[codes]
            bad[indices] = np.array([one is None for one in found])[codes]
    bad |= np.array([*(not spelling.days(text) for text in dates), False])[date]
    seconds[bad], date[bad], zone[bad] = np.nan, -1, -1
    return Stamps(seconds, date, list(dates), zone, list(zones), blank, bad)


def _code(text: Any, known: dict[str, int]) -> int:
    return known.setdefault(text.lower(), len(known)) if text else -1


class _Digits:
    """Texts of one shape as a matrix, to read the parts that `layout` found in that shape."""

    def __init__(self, texts: np.ndarray, layout: re.Match[str]) -> None:
        self._texts, self._layout = texts, layout
        self._matrix = np.ascontiguousarray(_letters(texts).T)

    def number(self, part: str, most: int = 18) -> np.ndarray:
        """The first `most` digits of a part as one number; 0 if the part is absent."""
        shape = self._layout.string
        places = [at for at in range(*self._layout.span(part)) if shape[at].isdecimal()]
        return _whole(self._matrix, places[:most], shape)

    def codes(self, part: str, known: dict[str, int]) -> np.ndarray | int:
        """The index of each text's part among the `known` spellings, which grow as needed."""
        if not self._layout[part]:
            return -1
        codes, distinct = pd.factorize(self.number(part), size_hint=64)
        examples = np.empty(len(distinct), int)
        examples[codes] = np.arange(len(codes))
        span = slice(*self._layout.span(part))
        return np.array([_code(text[span], known) for text in cells_of(self._texts[examples])])[codes]
