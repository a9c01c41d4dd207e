"""The paper notebooks can be read without the paper, and their prose agrees with their output."""

import ast
import re

import pandas as pd
import pytest

from qlib.workbook.running.catalogue import NOTEBOOKS, bundled_notebooks

MODELS = sorted(path.parent.name for path in NOTEBOOKS.glob("*/printed.csv"))
LABEL = r"\((\d+(?:\.\d+)?)\)"
NO_RESULT = [
    r"\$\$.*?\$\$|\$.*?\$|`.*?`",  # settings and formulas are written as mathematics
    r"(Table|Figure|Theorem|Lemma|Remark|Section)s? [-\d.]+(,? (and )?[-\d.]+)*",
    LABEL,
    r"\b20\d\d\b",
]


def cells(model):
    return bundled_notebooks()[f"{model}/paper"].document.cells


def prose(cell):
    return cell.source.partition("## References")[0] if cell.cell_type == "markdown" else ""


@pytest.mark.parametrize("model", MODELS)
def test_each_result_in_the_prose_is_asserted(model):
    """A number of two or more digits, or a percentage, must stand in an assertion further down."""
    notebook, loose = cells(model), []
    for place, cell in enumerate(notebook):
        text = re.sub("|".join(NO_RESULT), "", prose(cell), flags=re.DOTALL)
        text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text)  # 2,500 is one number
        code = [later.source for later in notebook[place:] if later.cell_type == "code"]
        statements = [node for source in code for node in ast.walk(ast.parse(source))]
        constants = [part for node in statements if isinstance(node, ast.Assert) for part in ast.walk(node)]
        asserted = [part.value for part in constants if isinstance(part, ast.Constant)]
        loose += [
            found for found in re.findall(r"\d+\.\d+|\d\d+|\d(?=%)", text) if float(found) not in asserted
        ]
    assert loose == []


@pytest.mark.parametrize("model", MODELS)
def test_each_equation_that_is_cited_is_shown(model):
    whole = "\n".join(cell.source for cell in cells(model))
    tags = [number for tag in re.findall(r"\\tag\{(.*?)\}", whole) for number in tag.split(", ")]
    shown = {*tags, *re.findall(rf"\\text\{{{LABEL}\}}", whole)}
    text = re.sub(NO_RESULT[0], "", "\n".join(map(prose, cells(model))), flags=re.DOTALL)
    reasons = pd.read_csv(NOTEBOOKS / model / "printed.csv")["reason"].dropna()
    assert set(re.findall(LABEL, " ".join([text, *reasons]))) - shown == set()


@pytest.mark.parametrize("model", MODELS)
def test_a_paper_ends_with_advice_and_references(model):
    headings = re.findall(r"^## (.*)", "\n".join(cell.source for cell in cells(model)), re.MULTILINE)
    assert headings[-2:] == ["What a user of the paper should know", "References"]
