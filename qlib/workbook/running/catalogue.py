"""Find notebooks, by name or by path."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from qlib.common.checks import suggestion
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.parameters import Parameter, declared_parameters

_PACKAGE = Path(__file__).resolve().parents[2]

CHECKOUT = None if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent
"""The repository, when qlib runs from one; a wheel holds the notebooks inside the package."""

NOTEBOOKS = (CHECKOUT or _PACKAGE) / "notebooks"
FIGURES = NOTEBOOKS.with_name("figures")
"""What the notebooks saved. A wheel holds only the tables."""


@dataclass(frozen=True)
class Notebook:
    """A notebook's source: a percent-format .py, or an .ipynb that has none."""

    path: Path

    @property
    def bundled(self) -> bool:
        """Whether this is one of the project's own notebooks."""
        return self.path.is_relative_to(NOTEBOOKS)

    @property
    def name(self) -> str:
        """Such as ``priority/study``."""
        if self.bundled:
            return self.path.relative_to(NOTEBOOKS).with_suffix("").as_posix()
        return f"{self.path.parent.name}/{self.path.stem}".lstrip("/")

    @cached_property
    def document(self) -> Any:
        """The cells, as an nbformat notebook."""
        import jupytext

        try:
            return jupytext.read(self.path, fmt="py:percent" if self.path.suffix == ".py" else "ipynb")
        except Exception as error:  # jupytext passes on the errors of several parsers
            raise UsageError(f"{self.path} cannot be read as a notebook: {error}") from error

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """What the cell tagged ``parameters`` declares."""
        if self.bundled and self.path.suffix == ".py":  # a study's kernel asks, and jupytext is slow to load
            cell = re.search(
                r'(?ms)^# %% tags=\["parameters"\]\n(.*?)(?=^# %%|\Z)', self.path.read_text("utf-8")
            )
            if cell:
                return declared_parameters(self.name, cell[1])
        cells = [cell for cell in self.document.cells if "parameters" in cell.metadata.get("tags", [])]
        return declared_parameters(self.name, cells[0].source) if cells else {}

    @cached_property
    def companions(self) -> dict[str, bytes]:
        """The modules beside the notebook that it imports, directly or not, and the tables that it names."""
        found: dict[str, bytes] = {}
        sources = self.code
        while sources:
            source = sources.pop()
            statements = re.findall(r"^\s*(?:from|import) ([\w, ]+)", source, re.MULTILINE)
            names = [f"{word}.py" for statement in statements for word in re.findall(r"\w+", statement)]
            tables = re.findall(r"[\"'](\w+\.csv)[\"']", source) + ["printed.csv"] * ("Ledger(" in source)
            for name in names + tables:
                if name not in found and name != self.path.name and self.path.with_name(name).is_file():
                    found[name] = self.path.with_name(name).read_bytes()
                    sources.append(found[name].decode(errors="replace"))
        return found

    @property
    def code(self) -> list[str]:
        """The sources of the code cells."""
        return [cell.source for cell in self.document.cells if cell.cell_type == "code"]

    def report_folder(self, given: Mapping[str, Any]) -> str:
        """Where a run with the parameters `given` is to put a copy of its report; empty if nowhere."""
        own = self.parameters.get("report_folder")
        return str(own and given.get(own.name, own.default) or "")

    def input_files(self, given: Mapping[str, Any]) -> dict[str, Path]:
        """The files that a run with the parameters `given` reads, by parameter; defaults count too."""
        values = {name: given.get(name, own.default) for name, own in self.parameters.items() if own.is_file}
        return {name: self.path.parent / value for name, value in values.items() if value}

    @property
    def title(self) -> str:
        """The first heading."""
        texts = (cell.source for cell in self.document.cells if cell.cell_type == "markdown")
        return next(texts, "").partition("\n")[0].lstrip("# ")


def bundled_notebooks() -> dict[str, Notebook]:
    """The project's notebooks by name. A .py without a jupytext header is a helper module."""
    paths = [*sorted(NOTEBOOKS.glob("*.py")), *sorted(NOTEBOOKS.glob("[!.]*/*.py"))]
    found = [Notebook(path) for path in paths if path.read_text("utf-8").startswith("# ---")]
    return {notebook.name: notebook for notebook in found}


def notebooks_in(folder: Path) -> dict[str, Notebook]:
    """The notebooks in `folder` and its folders, by their paths there, but for copies among the outputs."""
    stems = {
        path.with_suffix("")
        for path in [*folder.glob("[!.]*"), *folder.glob("[!._]*/[!.]*")]
        if path.parent == folder or path.parent.name not in ("figures", "runs")
        if path.suffix == ".ipynb" or (path.suffix == ".py" and re.search(rb"(?m)^# %%", path.read_bytes()))
    }
    if not stems:
        raise UsageError(f"there is no notebook in {folder}; `qlib new NAME` makes a folder with an example")
    return {stem.relative_to(folder).as_posix(): find(str(stem.absolute())) for stem in sorted(stems)}


def find(name: str) -> Notebook:
    """The notebook at the path `name` (a user's own copy comes first), or else the bundled one so named.

    If the halves of a pair disagree, the one that is named runs. If neither is, the .py must be the newer.
    """
    suffix = Path(name).suffix if name.endswith((".py", ".ipynb")) else ""
    paths = [Path(name.removesuffix(suffix) + own) for own in (".py", ".ipynb")]
    found = [Notebook(path.resolve()) for path in paths if path.is_file()]
    if len(found) == 2 and suffix != ".py":
        source, executed = found
        newer = executed.path.stat().st_mtime > source.path.stat().st_mtime and not source.bundled
        if (suffix or newer) and _statements(source) != _statements(executed):
            if suffix and not source.bundled:
                return executed
            raise UsageError(
                f"{paths[1]} and {paths[0].name} hold different code. To keep the .ipynb's, run "
                f"`jupytext --to py:percent {paths[1]}`; to run the other, name {paths[0]}"
            )
    if found:
        return found[0]
    known = bundled_notebooks()
    if name not in known:
        raise UsageError(
            f"no notebook is named {name!r}{suggestion(name, known)} (`qlib list` shows them all)"
        )
    return known[name]


def _statements(notebook: Notebook) -> list[str]:
    return [source.strip() for source in notebook.code if source.strip()]
