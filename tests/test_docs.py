"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from qlib.workbook.notebook.ledger import score
from qlib.workbook.running.catalogue import bundled_notebooks
from qlib.workbook.running.copies import copy_notebooks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh|yaml)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_notebooks(tmp_path, student=False)
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml":
            Path(code.split()[1]).write_text(code)  # the first line is a comment with the file's name
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("qlib "):  # the make targets are what runs this test
                    subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(`+).*?\1", "", page.read_text("utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_the_book_builds_without_a_warning_and_needs_no_network(tmp_path):
    pytest.importorskip("sphinx")
    subprocess.run([sys.executable, ROOT / "docs" / "book.py", tmp_path], check=True)
    pages = [path.read_text("utf-8") for path in tmp_path.rglob("*.html")]
    assert any(re.search(r"<details>\s*<summary>Solution</summary>", page) for page in pages)
    for name in bundled_notebooks():
        page = tmp_path / "notebooks" / f"{name}.html"
        (link,) = re.findall(r'href="([^"]*_downloads/[^"]*\.ipynb)"', page.read_text("utf-8"))
        assert (
            nbformat.read(page.parent / link, 4)
            .cells[0]
            .source.startswith(f"# {bundled_notebooks()[name].title}")
        )
    # Sphinx wraps a formula of several lines in an environment where MathJax refuses a number.
    assert not any(re.search(r"\\tag\{[^}]*\}\s*\\end\{split\}", page) for page in pages)
    assert not any(re.search(r"<(script|link|img)[^>]*(src|href)=\"(https?:)?//", page) for page in pages)


def test_the_readme_has_the_ledgers_scores():
    rows = re.findall(
        r"\| (\d+) \| (\d+) \| (\d+) \| \[ledger\]\((.*)\)", (ROOT / "README.md").read_text("utf-8")
    )
    assert len(rows) == len(list(ROOT.glob("notebooks/*/printed.csv")))
    for *counts, ledger in rows:
        totals = score(pd.read_csv(ROOT / ledger)).loc["All"]
        assert list(map(int, counts)) == list(totals[["match", "weak", "differs"]])
    errors = score(pd.read_csv(ROOT / "figures/time_varying/claims.csv")).loc[
        [f"Table {n}" for n in (2, 4, 7, 9)]
    ]
    matches, scored = errors["match"].sum(), errors[["match", "differs"]].sum().sum()
    assert f"in {matches} of {scored} cells" in (ROOT / "README.md").read_text("utf-8")
