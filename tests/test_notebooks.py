"""What nbval does not check about the committed notebooks, ledgers and gallery."""

import re

import nbformat
import pandas as pd
import pytest

from qlib.workbook.notebook.ledger import COLUMNS, UNEXAMINED
from qlib.workbook.running.catalogue import CHECKOUT, NOTEBOOKS, bundled_notebooks
from qlib.workbook.running.gallery import gallery

KNOWN = bundled_notebooks()
MODELS = sorted(path.parent.name for path in NOTEBOOKS.glob("*/printed.csv"))
FIGURES = CHECKOUT / "figures"


def executed(name):
    return nbformat.read(KNOWN[name].path.with_suffix(".ipynb"), 4)


def tagged(name, tag):
    return [cell for cell in KNOWN[name].document.cells if tag in cell.metadata.get("tags", [])]


def test_every_ipynb_has_a_source():
    paths = [*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("[!.]*/*.ipynb")]
    assert {path.relative_to(NOTEBOOKS).with_suffix("").as_posix() for path in paths} == set(KNOWN)


@pytest.mark.parametrize("name", KNOWN)
def test_the_ipynb_is_executed_and_agrees_with_its_source(name):
    def content(document):
        return [(cell.cell_type, cell.source, cell.metadata.get("tags", [])) for cell in document.cells]

    document = executed(name)
    assert content(document) == content(KNOWN[name].document), f"run `qlib run {name}`"
    counts = [cell.execution_count for cell in document.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert document.metadata.jupytext.formats == "ipynb,py:percent"


@pytest.mark.parametrize("name", KNOWN)
def test_outputs_hold_no_error_no_path_and_no_unchecked_figure(name):
    for cell in executed(name).cells:
        for output in cell.get("outputs", []):
            text = output.get("text") or output.get("data", {}).get("text/plain", "")
            assert output.output_type != "error"
            assert not re.search(r"(?<![\w.])/(home|root|tmp|work|Users)/|site-packages", text)
            assert "<Figure size" not in text, "call workbook.setup(), so that nbval sees the plotted numbers"


@pytest.mark.parametrize("model", MODELS)
def test_a_model_has_its_four_notebooks(model):
    assert all(parameter.help for parameter in KNOWN[f"{model}/rerun"].parameters.values())
    assert KNOWN[f"{model}/paper"].parameters["full"].default is False
    assert f"{model}/lesson" in KNOWN
    assert tagged(f"{model}/study", "decision")
    assert all(parameter.help for parameter in KNOWN[f"{model}/study"].parameters.values())


@pytest.mark.parametrize("model", MODELS)
def test_the_ledger_is_complete_and_explains_each_difference(model):
    claims, printed = (
        pd.read_csv(FIGURES / model / "claims.csv"),
        pd.read_csv(NOTEBOOKS / model / "printed.csv"),
    )
    assert list(claims.columns) == COLUMNS
    assert claims[["item", "cell"]].equals(printed[["item", "cell"]])
    reasons = claims.loc[claims["verdict"] == "differs", "reason"]
    assert [reason for reason in reasons if reason.startswith(UNEXAMINED)] == []


def test_the_gallery_is_current():
    assert (FIGURES / "README.md").read_text("utf-8") == gallery(FIGURES)
