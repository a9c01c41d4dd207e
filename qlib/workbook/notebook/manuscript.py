"""The reports of a ``paper`` and a ``rerun`` notebook, whose tables and figures go into a manuscript."""

import sys
import textwrap
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import HTML, display
from matplotlib.figure import Figure

from qlib.common import checks
from qlib.workbook.notebook import latex
from qlib.workbook.notebook.cases import REASON, SETTINGS, WARNING
from qlib.workbook.notebook.parameterised import ParameterisedReport, download_link
from qlib.workbook.notebook.report import flattened, picture, title
from qlib.workbook.running.catalogue import NOTEBOOKS
from qlib.workbook.running.errors import UsageError


class _Manuscript(ParameterisedReport):
    """Saves each table as LaTeX too. Where nothing is saved, as in JupyterLab, links download the files."""

    def __init__(self, name: str, namespace: MutableMapping[str, Any], folder: str) -> None:
        self._tables: dict[str, tuple[latex.Part, bytes]] = {}
        super().__init__(name, namespace, folder)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        digits: int = 3,
        show: bool = True,
        caption: str | None = None,
        headings: Mapping[str, str] | None = None,
    ) -> None:
        """As `Report.table`, and save it as ``<name>.tex`` with this `caption`.

        Its headings are the columns' names in words. `headings` gives others by column, with any
        mathematics between dollar signs.
        """
        super().table(name, table, digits, show)
        flat = flattened(table)
        keys = [*flat.columns[: flat.shape[1] - table.shape[1]], *table.attrs.get(SETTINGS, [])]
        part = latex.Part(flat, caption or f"{title(name)}.", digits, keys or flat.columns[:1], headings)
        self._tables[name] = part, self._csv(table)
        self._publish(name, links=show)

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame, caption: str) -> None:
        """As `Report.figure`, and its `numbers` are saved as LaTeX too."""
        super().figure(name, figure, numbers, caption)
        pdf = {f"{name}.pdf": picture(figure, "pdf", caption)} if self._folder is None else {}
        self._tables[name] = self._tables[name][0]._replace(caption=caption), self._tables[name][1]
        self._publish(name, links=True, others=pdf)

    def _parts(self, name: str) -> list[latex.Part]:
        return [self._tables[name][0]] if name in self._tables else []

    def _publish(self, name: str, links: bool, others: Mapping[str, bytes] | None = None) -> None:
        if self._folder is None and not links:
            return
        files = {f"{name}.tex": latex.document(name, self._parts(name)).encode()}
        self._store(files)
        if self._folder is None:
            numbers = {f"{name}.csv": self._tables[name][1]} if name in self._tables else {}
            files = {**numbers, **files, **(others or {}), "provenance.json": self._provenance()}
            display(HTML(f"Download {', '.join(download_link(*file) for file in files.items())}."))


class Paper(_Manuscript):
    """The outputs of ``<model>/paper``. Make it before the modules beside the notebook are imported.

    It applies the figure style, and refuses a parameter that the notebook does not have, also under plain
    papermill. `namespace` is ``globals()``. Where the `Ledger` shows a table, the LaTeX has its printed
    values.
    """

    def __init__(self, model: str, namespace: MutableMapping[str, Any]) -> None:
        self._printed: dict[str, dict[object, latex.Part]] = {}
        self._laid_out: set[str] = set()
        super().__init__(f"{model}/paper", namespace, model)
        if not (_among_its_modules(model) and Path("printed.csv").is_file()):
            raise UsageError(
                f"{model}/paper was started in {Path.cwd()}, but it needs printed.csv and the modules in its "
                "own folder. Start it there, give papermill that folder as --cwd, or use "
                f"`qlib run {model}/paper`"
            )

    def _beside_printed(self, item: str, table: pd.DataFrame, layout: bool) -> None:
        name = item.lower().replace(" ", "_")
        if not name.startswith("table"):
            return
        legend = "our values, with the printed ones in brackets; ≠ marks a difference, and ° a weak match"
        caption = f"{item}: {legend if layout else 'our values beside the printed ones'}."
        flat = flattened(table)
        part = latex.Part(flat, caption, keys=flat.columns[: flat.shape[1] - table.shape[1]])
        self._printed.setdefault(name, {})[tuple(table.index), *table.columns] = part
        self._laid_out |= {name} if layout else set()
        self._publish(name, links=True)

    def _parts(self, name: str) -> list[latex.Part]:
        own = [] if name in self._laid_out else super()._parts(name)
        return own + list(self._printed.get(name, {}).values())


class Rerun(_Manuscript):
    """The outputs of ``<model>/rerun``. Make it before the modules beside the notebook are imported.

    It applies the figure style, and checks and converts the parameters in `namespace`, which is
    ``globals()``, also under plain papermill. The parameter ``items`` chooses among the tables and figures
    `available`. The settings that all rows of a table share go into the caption of its LaTeX.
    """

    def __init__(self, model: str, namespace: MutableMapping[str, Any], available: Sequence[str]) -> None:
        self._available, self._read = list(available), {"items"}
        self._settings: dict[str, Any] = {}
        super().__init__(f"{model}/rerun", namespace, f"{model}/rerun")
        if not _among_its_modules(model):
            if not (NOTEBOOKS / model / "experiments.py").is_file():
                raise UsageError(
                    f"{model}/rerun needs its experiments.py; start it in the folder that has it"
                )
            print(
                f"This folder lacks the experiments.py of {model}, so the one that comes with qlib is used."
            )
            sys.path.insert(0, str(NOTEBOOKS / model))

    def _check(self) -> None:
        super()._check()
        self.given |= self._declared.keys() - (self._example or self._declared).keys()  # misspelt, perhaps
        items = [item.strip().lower().replace(" ", "_") for item in self._namespace.get("items", ["all"])]
        for item in items or [""]:
            checks.choice("each of items", item, [*self._available, "all"])
        self._items = self._available if "all" in items else items

    def wants(self, item: str, *parameters: str) -> bool:
        """Whether `item` is to be made. Name the `parameters` that it reads, so that it can show them."""
        checks.choice("item", item, self._available)
        self._check()  # in JupyterLab, the parameters may have been edited since the last cell
        if item not in self._items:
            return False
        self._read.update(parameters)
        self._settings = {name: self._namespace[name] for name in parameters}
        return True

    def figure(self, name: str, figure: Figure, numbers: pd.DataFrame, caption: str) -> None:
        """As `Report.figure`. The settings that all of `numbers` share are written under the figure."""
        if settings := self._shared_settings(numbers[~_without_result(numbers)])[1]:
            lines = textwrap.wrap(settings.replace("$", r"\$"), int(15 * figure.get_figwidth()))
            figure.supxlabel("\n".join(filter(None, [figure.get_supxlabel(), *lines])), fontsize=8)
        super().figure(name, figure, numbers, caption)

    def plot(
        self, name: str, draw: Callable[[pd.DataFrame], Any], numbers: pd.DataFrame, caption: str
    ) -> None:
        """Make the figure `name` by ``draw(numbers)``, which returns its axes or the figure.

        Cases without any result are listed with their reasons and not drawn. If none has a result, only the
        table is saved.
        """
        failed, empty = _failed(numbers), _without_result(numbers)
        if empty.all():
            return self.table(name, numbers, caption=caption)
        if failed.any():
            reasons = numbers.loc[failed, REASON].value_counts(sort=False)
            print(
                *(f"No full result in {rows} of the rows: {why}" for why, rows in reasons.head(5).items()),
                sep="\n",
            )
        drawn = draw(numbers[~empty])
        self.figure(name, drawn if isinstance(drawn, Figure) else drawn.figure, numbers, caption)

    def finish(self) -> None:
        """Name the parameters that were set but that no chosen item reads. Call it in the last cell."""
        if ignored := sorted(self.given - self._read):
            checks.warn(
                f"{', '.join(ignored)} had no effect: none of the chosen items ({', '.join(self._items)}) "
                f"reads {'them' if len(ignored) > 1 else 'it'}",
                UserWarning,
            )

    def _parts(self, name: str) -> list[latex.Part]:
        (part,) = super()._parts(name)
        columns, settings = self._shared_settings(part.table)
        caption = f"{part.caption} Settings: {settings}." if settings else part.caption
        return [part._replace(table=part.table.drop(columns=columns), caption=caption)]

    def _shared_settings(self, table: pd.DataFrame) -> tuple[list[str], str]:
        """The columns of settings that have one value throughout, and all single settings in words."""
        settings = [name for name in table.attrs.get(SETTINGS, []) if name in table]
        columns = [name for name in settings if len(table) and table[name].nunique(dropna=False) == 1]
        single = {
            name: value
            for name, value in self._settings.items()
            if name not in table and not isinstance(value, list)
        }
        values = {name: table[name].iloc[0] for name in columns} | single
        words = [
            name.replace("_", " ").replace("scv", "SCV")
            + (f" = {value:.6g}" if isinstance(value, float) else f" = {value}")
            for name, value in values.items()
            if not pd.isna(value) and value != ""
        ]
        return columns, ", ".join(words)


def _failed(table: pd.DataFrame) -> pd.Series:
    return table[REASON].fillna("") != "" if REASON in table else pd.Series(False, table.index)


def _without_result(table: pd.DataFrame) -> pd.Series:
    measures = table.drop(columns=[*table.attrs.get(SETTINGS, []), REASON, WARNING], errors="ignore")
    return _failed(table) & measures.isna().all(axis=1)


def _among_its_modules(model: str) -> bool:
    """Whether the working directory has an experiments.py, and not that of another bundled model."""
    if not Path("experiments.py").is_file():
        return False
    own = Path("experiments.py").read_bytes()
    return all(
        path.parent.name == model or path.read_bytes() != own for path in NOTEBOOKS.glob("*/experiments.py")
    )
