"""Gather the headline numbers and tables of executed notebooks, whether papermill or qlib ran them."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qlib.common import checks, environment
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.parameters import declared_parameters

if TYPE_CHECKING:
    import pandas as pd

Table = tuple[dict[str, Any], Any]
"""A run's parameters, and the path or the open file of one of its tables."""


class _Run(NamedTuple):
    document: Any
    parameters: dict[str, Any]
    """Those that any run in the folder was given."""
    status: str
    error: str | None


def collect_headlines(folder: str | Path) -> "pd.DataFrame":
    """A row for each executed notebook in `folder` and below it, indexed by its path there.

    The columns are the parameters that any of the runs was given, ``status`` (``ok``, ``failed``, or
    ``unfinished``), the headline numbers, and ``error``. A headline that is named like a parameter gets the
    prefix ``result_``, as in a sweep. A notebook that was never run is left out.
    """
    import pandas as pd

    runs, rows = _runs(Path(folder).expanduser()), []
    for run in runs.values():
        numbers, taken = (
            headline(run.document) if run.status == "ok" else {},
            [*run.parameters, "status", "error"],
        )
        results = {f"result_{name}" if name in taken else name: value for name, value in numbers.items()}
        rows.append(run.parameters | {"status": run.status} | results)
    return pd.DataFrame(rows, pd.Index(runs, name="notebook")).assign(
        error=[run.error for run in runs.values()]
    )


def collect_tables(folder: str | Path, name: str) -> "pd.DataFrame":
    """The table `name` from every run in `folder`, one under the other, with the parameters as first columns.

    `folder` is that of a sweep, or holds notebooks that papermill or ``qlib run`` executed. The parameters
    are those that any of the runs was given. One that is named like a column of the table, with other values,
    gets the prefix ``parameter_``. A warning names the runs that failed or lack the table.
    """
    root, name = Path(folder).expanduser(), name.removesuffix(".csv")
    tables = swept_tables(root, name) if (root / "sweep.json").is_file() else _notebooks_tables(root, name)
    if (result := joined(tables)) is None:
        saved = {path.stem for path in root.rglob("*.csv")}
        saved.update(own for run in _runs(root).values() for own in _marked(run.document, environment.TABLE))
        raise ValueError(f"no finished run in {root} has a table {name!r}{checks.suggestion(name, saved)}")
    if lacking := [run for run, table in tables.items() if table is None]:
        checks.warn(
            f"these runs failed or have no {name}, and are left out: {', '.join(lacking)}", UserWarning
        )
    return result


def swept_tables(folder: Path, name: str) -> dict[str, Table | None]:
    """The table `name` of each run in a sweep's results.csv; None where the run failed or lacks it."""
    import pandas as pd

    results, tables = pd.read_csv(folder / "results.csv", keep_default_na=False, na_values=[""]), {}
    parameters = results.columns[1 : results.columns.get_loc("status")]
    for row in results.to_dict("records"):
        paths = (
            sorted((folder / row["notebook"]).parent.rglob(f"{name}.csv")) if row["status"] == "ok" else []
        )
        tables[f"run {row['run']}"] = ({own: row[own] for own in parameters}, paths[0]) if paths else None
    return tables


def joined(tables: dict[str, Table | None]) -> "pd.DataFrame | None":
    """The runs' tables one under the other, after their parameters; None if no run has one."""
    import pandas as pd

    found = [(table[0], _read(table[1])) for table in tables.values() if table]
    if not found:
        return None
    rows = pd.concat([table for _, table in found], ignore_index=True)
    given = pd.DataFrame([parameters for parameters, table in found for _ in range(len(table))], rows.index)
    shared = given.columns.intersection(rows.columns)
    same = [name for name in shared if given[name].tolist() == rows[name].tolist()]
    given = given.rename(columns={name: f"parameter_{name}" for name in shared.difference(same)})
    return pd.concat([given, rows.drop(columns=same)], axis=1)


def _read(source: Any) -> "pd.DataFrame":
    import pandas as pd

    try:
        return pd.read_csv(source, keep_default_na=False, na_values=[""])  # a kind may be called "NA"
    except (pd.errors.EmptyDataError, pd.errors.ParserError, UnicodeError):
        checks.warn(f"{source} is left out, since it holds no table", UserWarning)
        return pd.DataFrame()


def _notebooks_tables(root: Path, name: str) -> dict[str, Table | None]:
    tables: dict[str, Table | None] = {}
    for own, run in _runs(root).items():
        path, text = root / own, _marked(run.document, environment.TABLE).get(name)
        folder = path.parent if path.stem in ("paper", "notebook") else path.with_suffix("")
        source = io.StringIO(text) if text else next(iter(sorted(folder.rglob(f"{name}.csv"))), None)
        parameters = {key: _as_in_a_sweep(value) for key, value in run.parameters.items()}
        tables[own] = (parameters, source) if source and run.status == "ok" else None
    return tables


def _as_in_a_sweep(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def _runs(root: Path) -> dict[str, _Run]:
    """The executed notebooks in `root` and below it, by their paths there."""
    import nbformat

    if not root.is_dir():
        raise ValueError(f"folder must be a folder of executed notebooks, but there is none at {str(root)!r}")
    documents = {}
    for path in sorted(root.rglob("*.ipynb")):
        name = path.relative_to(root).as_posix()
        if ".ipynb_checkpoints/" in name:
            continue
        try:
            document = nbformat.read(path, 4)
        except Exception as error:  # nbformat passes on the errors of several parsers
            checks.warn(f"{name} is left out, since it cannot be read as a notebook: {error}", UserWarning)
            continue
        if any(cell.get("execution_count") for cell in document.cells):
            documents[name] = document
    if not documents:
        raise ValueError(f"{root} holds no executed notebook")
    settings = {name: _parameters(name, document) for name, document in documents.items()}
    varied, runs = list(dict.fromkeys(own for _, given in settings.values() for own in given)), {}
    for name, document in documents.items():
        defaults, given = settings[name]
        failure = next((output for output in _outputs(document) if output.output_type == "error"), None)
        code = [cell for cell in document.cells if cell.cell_type == "code" and cell.source.strip()]
        status = "failed" if failure else "ok" if code[-1].execution_count else "unfinished"
        parameters = {own: given.get(own, defaults.get(own)) for own in varied}
        runs[name] = _Run(document, parameters, status, failure and f"{failure.ename}: {failure.evalue}")
    return runs


def headline(document: Any) -> dict[str, Any]:
    """The named numbers that an executed notebook passed to `Report.headline`."""
    return _marked(document, environment.HEADLINE)


def _marked(document: Any, key: str) -> dict[str, Any]:
    """What the notebook's outputs hold under `key` in their metadata."""
    entries = (output.get("metadata", {}).get(key, {}) for output in _outputs(document))
    return {name: value for entry in entries for name, value in entry.items()}


def _outputs(document: Any) -> Iterator[Any]:
    return (output for cell in document.cells for output in cell.get("outputs", []))


def _parameters(name: str, document: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The defaults, and the values that the run was given, in their declared types where they have them."""
    sources = {tag: cell.source for cell in document.cells for tag in cell.metadata.get("tags", [])}
    declared, injected = (
        declared_parameters(name, sources.get(tag, "")) for tag in ("parameters", "injected-parameters")
    )
    given = {}
    for own, parameter in injected.items():
        try:
            as_typed = own not in declared or parameter.is_file
            given[own] = parameter.default if as_typed else declared[own].convert(parameter.default)
        except UsageError:
            given[own] = parameter.default
    return {own: parameter.default for own, parameter in declared.items()}, given
