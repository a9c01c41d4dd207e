"""The `where` argument: comparisons joined by "and" and "or". It is parsed, never evaluated as code."""

import operator
import re

import numpy as np

from qlib.common import checks
from qlib.data import cells
from qlib.data.columns import distinct, numbers_in
from qlib.data.table import Table

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISON = re.compile(r"\s*([^<>=!]+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*?)\s*")


class Selection:
    """A condition such as ``outcome=AGENT or outcome=HANG and wait>0``; "and" binds tighter than "or"."""

    def __init__(self, where: str | None) -> None:
        if not (where is None or isinstance(where, str)):
            raise TypeError(f"where must be text such as 'outcome=AGENT', got {type(where).__name__}")
        self._where = where
        self._alternatives = [
            [self._comparison(part) for part in _split(alternative, "and")]
            for alternative in _split(where or "", "or")
        ]
        self.names = [name for alternative in self._alternatives for name, _, _ in alternative]

    def _comparison(self, part: str) -> tuple[str, str, str]:
        found = _COMPARISON.fullmatch(part)
        if not found or (found[2] in _ORDER and "." not in cells.number(found[3])):
            raise ValueError(
                f"where={self._where!r}: {part!r} is not a comparison such as outcome=AGENT or wait>0; "
                "quote a value that holds 'and' or 'or'"
            )
        return found[1].strip("'\"`"), found[2], found[3].strip("'\"")

    def columns(self, table: Table) -> list[str]:
        return [table.find("where", name) for name in self.names]

    def mask(self, table: Table, decimal: str | None) -> np.ndarray:
        """The rows that meet the condition; meeting none is an error."""
        if not self._alternatives:
            return np.ones(len(table.rows), bool)
        masks = [
            [_compare(table, *comparison, decimal) for comparison in both] for both in self._alternatives
        ]
        chosen = np.any([np.all(both, axis=0) for both in masks], axis=0)
        if not chosen.any():
            raise ValueError(f"no row of {table.name} meets where={self._where!r}")
        return np.asarray(chosen)


def _split(text: str, word: str) -> list[str]:
    """Split at `word`, but not inside double or single quotes."""
    hidden = re.sub(r"\"[^\"]*\"|(?<!\w)'[^']*'", lambda quoted: "_" * len(quoted[0]), text)
    cuts = [
        0,
        *(at for found in re.finditer(rf"\s+{word}\s+", hidden, re.IGNORECASE) for at in found.span()),
        len(text),
    ]
    return [text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True)] if text.strip() else []


def _compare(table: Table, name: str, sign: str, value: str, decimal: str | None) -> np.ndarray:
    column = table.find("where", name)
    if sign in _ORDER:
        return _ORDER[sign](numbers_in(table, column, decimal), cells.number(value)["."])
    uniques, codes = distinct(table, column)
    texts = ["" if cell is None else str(cell).lower() for cell in uniques]
    wanted, number = set(map(cells.text, table.spellings(value))), cells.number(value).get(".")
    equal = np.array([text in wanted or number in cells.number(text).values() for text in texts], bool)
    if value and not equal.any():
        checks.warn(
            f"{table.name}: no {column!r} is {value!r}{checks.suggestion(value, texts[:1000])}", UserWarning
        )
    return (~equal if sign == "!=" else equal)[codes]
