"""A sweep's grid, from YAML or a table, checked whole against the notebook's parameters."""

import itertools
import math
import re
from pathlib import Path
from typing import Any

import yaml

from qlib.common.checks import warn
from qlib.workbook.running.catalogue import Notebook
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.parameters import Parameter, lookup

MAX_RUNS = 100_000
_MAX_YAML_BYTES = 2_000_000
_NOTES = re.compile(r"#.*|notes?|remarks?|comments?", re.IGNORECASE)


def read_grid(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    """One dict of converted parameters per run, with any notes as text under their own headings."""
    try:
        runs = (
            _from_yaml(path, notebook)
            if path.suffix.lower() in (".yaml", ".yml", ".json")
            else _from_table(path, notebook)
        )
    except ValueError as error:
        raise UsageError(str(error) if path.name in str(error) else f"{path.name}: {error}") from None
    if not runs:
        raise UsageError(f"{path.name} holds no runs")
    return runs


def _check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise ValueError(f"{runs:,} runs are above the limit of {MAX_RUNS:,}; split the grid")


def _warn_of_encoding(path: Path) -> None:
    warn(
        f"{path.name} is not UTF-8, and is read as Windows-1252; if letters look wrong, resave it",
        UserWarning,
    )


def _parameter(notebook: Notebook, name: str) -> Parameter:
    """Letter case and spaces do not matter in a name."""
    spelled = {own.lower(): own for own in notebook.parameters}
    name = (
        name
        if name in notebook.parameters
        else spelled.get("_".join(name.lower().replace("-", " ").split()), name)
    )
    return lookup(notebook.name, notebook.parameters, name)


def _convert(parameter: Parameter, value: Any, path: Path, place: str) -> Any:
    try:
        return parameter.convert(value, path.parent)
    except UsageError as error:
        raise ValueError(f"{path.name}, {place}: {error}") from None


def _from_yaml(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    # Only the nodes are read. The parameter's type then decides, where YAML would turn 08:30 into 510.
    if path.stat().st_size > _MAX_YAML_BYTES:
        raise ValueError(f"the file is above the limit of {_MAX_YAML_BYTES:,} bytes; use a CSV grid")
    content = path.read_bytes()
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = content.decode("cp1252", "replace")
        _warn_of_encoding(path)
    try:
        text = text.replace("\xa0", " ")  # as pasted from a web page
        root = yaml.compose(text.expandtabs(2) if "\n\t" in text else text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"not valid YAML: {error}") from None
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise ValueError("each line must give a parameter and its values, as in `clients: [4, 6, 8]`")
    options: dict[str, list[Any]] = {}
    for name, node in root.value:
        parameter, place = _parameter(notebook, str(_plain(name, 0))), f"line {name.start_mark.line + 1}"
        values = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if parameter.name in options or not values:
            raise ValueError(
                f"{place}: {parameter.name} " + ("is given twice" if values else "has no values")
            )
        _check_size(len(values) * math.prod(map(len, options.values())))
        options[parameter.name] = [_convert(parameter, _plain(value, 1), path, place) for value in values]
    return [dict(zip(options, values, strict=True)) for values in itertools.product(*options.values())]


def _plain(node: yaml.Node, depth: int) -> Any:
    if node.tag.startswith("tag:yaml.org,2002:") and "python" not in node.tag:
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode) and depth:
            return [_plain(item, depth - 1) for item in node.value]
    raise ValueError(f"line {node.start_mark.line + 1}: a value must be a number, a text or a flat list")


def _from_table(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    from qlib.data.cells.columns import bare_numbers
    from qlib.data.cells.table import cells_of
    from qlib.data.files.loading import load

    table = load(path, lambda table: table.names, list(notebook.parameters), totals=False)
    _check_size(len(table.rows))
    if table.guessed_encoding:
        _warn_of_encoding(path)
    parameters: dict[str, Parameter] = {}
    notes: dict[str, list[str]] = {}
    for name in table.names:
        try:
            parameters[name] = _parameter(notebook, table.titles.get(name, name))
        except UsageError as error:
            if not _NOTES.fullmatch(table.titles.get(name, name)):
                raise UsageError(f"{error}\nIf the column holds notes, head it '# {name}'.") from None
            notes[name] = [str(cell).strip() for cell in cells_of(table.columns[name])]
    if not parameters:
        raise ValueError("no column names a parameter")
    if len({parameter.name for parameter in parameters.values()}) < len(parameters):
        raise ValueError("two columns name the same parameter")
    runs: list[dict[str, Any]] = [{} for _ in table.rows]
    for name, parameter in parameters.items():
        values: list[Any] = [str(cell).strip() for cell in cells_of(table.columns[name])]
        if parameter.annotation.split(" | ")[0] in ("int", "float"):
            numbers = bare_numbers(table, name, None)[0].tolist()
            values = [
                text if text.isdigit() or math.isnan(number) else number
                for text, number in zip(values, numbers, strict=True)
            ]
        for run, row, value in zip(runs, table.rows, values, strict=True):
            if value != "":  # an empty cell keeps the default
                run[parameter.name] = _convert(parameter, value, path, f"row {row}, column {name!r}")
    return [run | {name: texts[index] for name, texts in notes.items()} for index, run in enumerate(runs)]
