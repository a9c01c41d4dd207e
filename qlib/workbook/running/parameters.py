"""Read a notebook's parameters cell, and check given values against it; papermill does neither."""

import ast
import io
import math
import os
import re
import tokenize
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qlib.common.checks import suggestion
from qlib.workbook.running.errors import UsageError

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_WANTED = {"int": "a whole number", "float": "a finite number", "bool": "true or false", "str": "text"}


@dataclass(frozen=True)
class Parameter:
    """One line of a parameters cell. Its type is its annotation, or else its default's."""

    name: str
    default: Any
    annotation: str
    help: str
    group: str = ""
    """The nearest comment above it that has a line to itself: a heading."""

    @property
    def is_file(self) -> bool:
        """Whether the value is the path of an input file, which its name tells."""
        return self.name == "file" or self.name.endswith("_file")

    def convert(self, value: Any, folder: Path = Path()) -> Any:
        """`value`, as typed or already parsed, in this parameter's type.

        A relative path is looked for in the working directory, and then in `folder`.
        """
        try:
            result = _convert(value, ast.parse(self.annotation, mode="eval").body)
        except (ValueError, OverflowError):
            wanted = _WANTED.get(self.annotation, f"of type {self.annotation}")
            raise UsageError(
                f"parameter {self.name} must be {wanted}, got {value!r} (its default is {self.default!r})"
            ) from None
        if self.is_file and result:
            # The kernel runs in the notebook's folder, not in the user's.
            given = os.path.expanduser(str(result))
            for path in (given, os.path.join(folder, given)):
                if os.path.isfile(path):
                    return os.path.abspath(path)
            searched = " or ".join(dict.fromkeys([os.getcwd(), os.path.abspath(folder)]))
            where = "" if os.path.isabs(given) else f" in {searched}"
            raise UsageError(f"parameter {self.name}: there is no file {given!r}{where}")
        return result


def declared_parameters(notebook: str, source: str) -> dict[str, Parameter]:
    """The assignments in a parameters cell, each with its trailing comment as help."""
    try:
        statements = ast.parse(source).body
    except SyntaxError as error:
        raise UsageError(f"the parameters cell of {notebook} is not valid Python: {error}") from None
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {
        token.start[0]: token.string.lstrip("# ") for token in tokens if token.type == tokenize.COMMENT
    }
    headings = {row: text for row, text in comments.items() if source.split("\n")[row - 1].startswith("#")}
    found = {}
    for statement in statements:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        annotated = isinstance(statement, ast.AnnAssign)
        target = statement.target if isinstance(statement, ast.AnnAssign) else statement.targets[0]
        pairs = [(target, statement.value)]
        if isinstance(target, ast.Tuple) and isinstance(statement.value, ast.Tuple):
            pairs = list(zip(target.elts, statement.value.elts, strict=False))
        for name, expression in pairs:
            try:
                default = ast.literal_eval(expression)
                kind = "object" if default is None else type(default).__name__
            except ValueError:
                default, kind = ast.unparse(expression), "object"
            kind = ast.unparse(statement.annotation) if annotated else kind  # type: ignore[union-attr]
            kind = re.sub(r"^Optional\[(.*)\]$", r"\1 | None", kind)  # the form that papermill can read
            comment = comments.get(statement.end_lineno or 0, "")
            group = headings.get(max((row for row in headings if row < statement.lineno), default=0), "")
            found[ast.unparse(name)] = Parameter(ast.unparse(name), default, kind, comment, group)
    return found


def lookup(notebook: str, declared: Mapping[str, Parameter], name: str) -> Parameter:
    """The parameter so named; an unknown name is refused with the nearest valid one."""
    if name not in declared:
        others = f" It takes: {', '.join(declared)}" if declared else ""
        if notebook.endswith("/paper"):
            others += (
                f". It stays at the paper's settings; for others, use {notebook.removesuffix('paper')}rerun"
            )
        raise UsageError(
            f"{notebook} has no parameter {name!r}{suggestion(name, declared, 0) or '.'}{others}"
        )
    return declared[name]


def _convert(value: Any, annotation: ast.expr) -> Any:
    if isinstance(annotation, ast.BinOp):
        # None goes first, as `str` would take the word for text.
        first, second = sorted(
            [annotation.left, annotation.right], key=lambda part: ast.unparse(part) != "None"
        )
        try:
            return _convert(value, first)
        except ValueError:
            return _convert(value, second)
    kind = ast.unparse(annotation)
    text = value.strip().lower() if isinstance(value, str) else None
    if kind == "None" and (value is None or text in ("", "none", "null")):
        return None
    if kind == "str" and isinstance(value, str):
        return value
    if kind == "bool" and (word := text or str(value).lower()) in _TRUTH:
        return _TRUTH[word]
    if kind in ("int", "float") and isinstance(value, str | int | float) and not isinstance(value, bool):
        number = float(value)
        if kind == "float" and math.isfinite(number):
            return number
        if number.is_integer():
            return int(value) if re.fullmatch(r"\s*[-+]?\d+\s*", str(value)) else int(number)
    if kind.startswith(("list", "tuple")):
        item = annotation.slice if isinstance(annotation, ast.Subscript) else ast.Name("object")
        item = item.elts[0] if isinstance(item, ast.Tuple) else item
        return [_convert(part, item) for part in _items(value)]
    if kind.partition("[")[0] not in ("None", *_WANTED):
        return _literal(value) if isinstance(value, str) else value
    raise ValueError


def _items(value: Any) -> list[Any]:
    """A list as given, or typed as ``[1, 2]`` or ``1,2``."""
    if isinstance(value, str):
        parsed = _literal(value)
        if isinstance(parsed, list | tuple):
            return list(parsed)
        return [part.strip() for part in value.strip().strip("[]").split(",")]
    if value is None:
        raise ValueError
    return list(value) if isinstance(value, list | tuple) else [value]


def _literal(text: str) -> Any:
    try:
        parsed = ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return text
    return parsed if parsed is None or isinstance(parsed, int | float | list | tuple | dict) else text
