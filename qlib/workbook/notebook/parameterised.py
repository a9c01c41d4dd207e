"""The report of a notebook with parameters: it checks them, and records them beside what it saves."""

import base64
from collections.abc import Mapping, MutableMapping
from typing import Any

from qlib.workbook.notebook.presentation import setup
from qlib.workbook.notebook.provenance import provenance
from qlib.workbook.notebook.report import Report
from qlib.workbook.notebook.settings import check_parameters
from qlib.workbook.running.catalogue import bundled_notebooks


class ParameterisedReport(Report):
    """Applies the figure style, and checks and converts the parameters in `namespace` as ``qlib run`` does.

    `name` is the notebook's, like ``"priority/study"``, and `namespace` is its ``globals()``.
    """

    def __init__(self, name: str, namespace: MutableMapping[str, Any], folder: str | None = None) -> None:
        super().__init__(folder or name)
        setup()
        known = bundled_notebooks().get(name)
        self._name, self._namespace, self._example = name, namespace, known.parameters if known else {}
        self._check()

    def _check(self) -> None:
        self._declared, self.given = check_parameters(self._namespace, self._name, self._example)

    def _provenance(self) -> bytes:
        return provenance(self._name, self._declared, self._namespace).encode()

    def _store(self, files: Mapping[str, bytes]) -> None:
        if self._folder is not None:
            super()._store({**files, "provenance.json": self._provenance()})


def download_link(name: str, content: bytes) -> str:
    """A link that holds the file itself, so that it works wherever the notebook's page is shown."""
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<a download="{name}" href="{address}">{name}</a>'
