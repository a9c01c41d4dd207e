"""docs/formulas.md lists every numbered item of the five papers, and its names are public and cite them."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "formulas.md").read_text("utf-8")
SECTIONS = {re.search(r"`(\w+)\.published\.", text)[1]: text for text in PAGE.split("\n## ")[1:]}


def equations(last, section=""):
    return [f"({section}{number})" for number in range(1, last + 1)]


# Counted in the papers.
NUMBERED = {
    "appointments": [*equations(26), "Algorithm 1", "Algorithm 2", "Algorithm 3"],
    "finite_arrivals": equations(5),
    "time_varying": equations(36),
    "priority": equations(24),
    "iid_arrivals": [
        *(
            label
            for section, last in {2: 10, 3: 4, 4: 7, 5: 4, 6: 4, "A": 1, "B": 1}.items()
            for label in equations(last, f"{section}.")
        ),
        *(f"Theorem {section}.1" for section in range(2, 7)),
        *("Lemma 2.1", "Lemma 5.1"),
    ],
}


def rows(model):
    lines = [line for line in SECTIONS[model].splitlines() if line.startswith("| ")][1:]
    return [[cell.strip() for cell in line.strip("|").split(" | ")] for line in lines]


@pytest.mark.parametrize("model", NUMBERED)
def test_every_numbered_item_stands_once(model):
    listed = [row[0] for row in rows(model) if not row[0].startswith(("Section", "Table", "Remark"))]
    assert sorted(listed) == sorted(NUMBERED[model])


@pytest.mark.parametrize("model", NUMBERED)
def test_each_name_is_public_and_a_published_function_cites_its_item(model):
    for label, _, function, derivation in rows(model):
        for name in {function.strip("`"), derivation.strip("`")} - {"none"}:
            home, _, own = f"qlib.{name}".rpartition(".")
            assert own in importlib.import_module(home).__all__, name
        if ".published." in function:
            assert label in " ".join(
                inspect.getdoc(pkgutil.resolve_name(f"qlib.{function.strip('`')}")).split()
            ), label
        assert derivation == "none" or ".symbolic." in derivation


@pytest.mark.parametrize("model", NUMBERED)
def test_every_published_name_is_listed(model):
    published = importlib.import_module(f"qlib.{model}.published")
    assert [name for name in published.__all__ if f"`{model}.published.{name}`" not in SECTIONS[model]] == []
