"""``qlib init``: the user's own copies of the notebooks, copies for students, and assignments for nbgrader.

An exercise is three cells, tagged ``exercise``, ``answer`` and ``solution``. The answer cell ends in a call
of ``check``, and the solution is folded prose around a block of code that fills in the answer.
"""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell

from qlib.workbook.running.catalogue import FIGURES, NOTEBOOKS, Notebook, bundled_notebooks
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import tidy
from qlib.workbook.running.files import write_atomically

NBGRADER_CONFIGURATION = """c = get_config()
c.CourseDirectory.course_id = "queueing"
c.ClearSolutions.code_stub = {"python": "# Replace each ... above, and add any code that you need."}
c.ExecutePreprocessor.timeout = 300  # the solvers are compiled when they are first used
"""


def copy_notebooks(folder: Path, student: bool) -> tuple[list[str], list[str]]:
    """Copy what is not there yet; returns the names copied and the names left alone."""
    paired = {notebook.path.with_suffix("") for notebook in bundled_notebooks().values()}
    copied, kept = [], []
    sources = [*NOTEBOOKS.glob("*"), *NOTEBOOKS.glob("[!._]*/*")]
    # An .ipynb sorts before its .py, which must be the newer of the two.
    for source in sorted(
        path for path in sources if path.suffix in (".py", ".ipynb", ".csv", ".yaml", ".bib")
    ):
        name = source.relative_to(NOTEBOOKS)
        is_notebook = source.with_suffix("") in paired
        # Half a pair beside the user's edited other half would overwrite it on the next save.
        rivals = [name.with_suffix(".py"), name.with_suffix(".ipynb")] if is_notebook else [name]
        if any(rival.as_posix() not in copied and os.path.lexists(folder / rival) for rival in rivals):
            kept.append(name.as_posix())
        else:
            write_atomically(
                folder / name, _without_solutions(source) if student and is_notebook else source.read_bytes()
            )
            copied.append(name.as_posix())
    # The stored tables are what ``qlib check`` compares with.
    tables = {
        f"figures/{path.relative_to(FIGURES).as_posix()}": path.read_bytes()
        for path in FIGURES.rglob("*.csv")
    }
    more = _write_missing(
        folder, {name: own for name, own in tables.items() if not name.startswith("figures/full/")}
    )
    return copied + more[0], kept + more[1]


def write_example(folder: Path) -> None:
    """Make `folder` with the small example of a paper, under the folder's name. It overwrites nothing."""
    name = folder.resolve().name
    if not re.fullmatch(r"\w[\w.-]*", name) or any(own.startswith(f"{name}/") for own in bundled_notebooks()):
        raise UsageError(
            f"NAME must be of letters, digits, _ and -, and not one of qlib's models, got {name!r}"
        )
    sources = [path for path in NOTEBOOKS.with_name("starter").iterdir() if path.suffix in (".py", ".csv")]
    files = {path.name: path.read_text("utf-8").replace("my_paper", name) for path in sources}
    if folder.is_dir() and (there := sorted(path.name for path in folder.glob("[!.]*"))):
        raise UsageError(
            f"{folder} already holds {', '.join(there[:3])}, and nothing is overwritten; choose another NAME"
        )
    _write_missing(folder, files)


def write_assignments(folder: Path) -> tuple[list[str], list[str]]:
    """Make `folder` a course for nbgrader, with an assignment per lesson. This too overwrites nothing."""
    files: dict[str, str | bytes] = {"nbgrader_config.py": NBGRADER_CONFIGURATION}
    for number, lesson in enumerate(lessons(), 1):
        document = nbformat.v4.new_notebook(metadata={"kernelspec": lesson.document.metadata.kernelspec})
        document.cells = list(_graded(lesson.document.cells))
        own = {f"lesson_{number}.ipynb": nbformat.writes(document), **lesson.companions}
        files |= {f"source/lesson_{number}/{name}": content for name, content in own.items()}
    return _write_missing(folder, files)


def _write_missing(folder: Path, files: Mapping[str, str | bytes]) -> tuple[list[str], list[str]]:
    kept = [name for name in files if os.path.lexists(folder / name)]
    copied = [name for name in files if name not in kept]
    for name in copied:
        write_atomically(folder / name, files[name])
    return copied, kept


def lessons() -> list[Notebook]:
    """The lessons in the order of the course, which their titles give."""
    found = [notebook for notebook in bundled_notebooks().values() if notebook.path.stem.endswith("lesson")]
    return sorted(found, key=lambda lesson: int(re.findall(r"\d+", lesson.title)[0]))


def solution_code(solution: Any) -> str:
    """The code in a cell tagged ``solution``."""
    return "\n".join(re.findall(r"^```python\n(.*?)\n```", solution.source, re.MULTILINE | re.DOTALL))


def _tagged(cell: Any, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def _without_solutions(source: Path) -> str:
    document = nbformat.read(source.with_suffix(".ipynb"), 4)
    document.cells = [cell for cell in document.cells if not _tagged(cell, "solution")]
    return jupytext.writes(tidy(document), "py:percent" if source.suffix == ".py" else "ipynb")


def _graded(cells: list[Any]) -> Iterator[Any]:
    """An answer cell becomes two: the answer with its solution, and a locked check that is worth a point."""
    for position, cell in enumerate(cells):
        if _tagged(cell, "answer"):
            blanks, _, call = cell.source.rpartition("\n")
            name = "exercise_" + re.findall(r"\d+", call)[0]
            code = solution_code(cells[position + 1])
            solved = f"{blanks.rstrip()}\n\n### BEGIN SOLUTION\n{code}\n### END SOLUTION"
            yield _marked(solved, name, solution=True)
            yield _marked(f"{call[:-1]}, strict=True)", f"{name}_check", grade=True, locked=True, points=1)
        elif cell.cell_type == "code":
            yield new_code_cell(cell.source)
        elif not _tagged(cell, "solution"):
            # The other notebooks are not part of an assignment, so links to them become plain text.
            yield new_markdown_cell(re.sub(r"\[([^]]+)\]\([\w./]+\.ipynb\)", r"\1", cell.source))


def _marked(source: str, name: str, **roles: Any) -> Any:
    plain = {"schema_version": 3, "grade": False, "solution": False, "locked": False, "task": False}
    return new_code_cell(source, metadata={"nbgrader": {**plain, "grade_id": name, **roles}})
