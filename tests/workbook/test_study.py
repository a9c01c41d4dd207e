"""What every study shares: parameters under plain papermill, the notes, the page and the spreadsheet."""

import subprocess
import sys
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import openpyxl
import pandas as pd
import papermill
import pytest

from qlib import AccuracyWarning
from qlib.distributions import Deterministic, Gamma
from qlib.workbook import Study, collect_headlines
from qlib.workbook.running.catalogue import bundled_notebooks

CELL = """from typing import Optional

# The day
periodic: bool = True  # does it repeat?
rates: list[float] = [1.0]  # per hour
sheet: Optional[str] = None  # of the file
file: Optional[str] = None  # of durations
column: Optional[str] = None  # in that file
unit: Optional[str] = None  # of that column
mean: float = 5.0  # without a file
scv: float = 0.5  # likewise
"""
HOSTILE = ["=1+1", "+SUM(A1)", "@name", "<script>alert(1)</script>", "a & b", "bell\x07", "Zoë"]
STUDIES = {name: own for name, own in bundled_notebooks().items() if own.path.stem in ("study", "roster")}


@pytest.fixture(autouse=True)
def settings_are_restored(monkeypatch):
    monkeypatch.delenv("QLIB_OUTPUT", raising=False)
    monkeypatch.setattr("qlib.workbook.notebook.parameterised.setup", lambda: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)


def started(**passed):
    """A study after the cells that papermill would run."""
    cells = [CELL, "# Parameters\n" + "".join(f"{name} = {value!r}\n" for name, value in passed.items())]
    namespace = {"In": cells}
    for cell in cells:
        exec(cell, namespace)
    return Study("mine/study", namespace, "A <b>title</b>"), namespace


def test_values_are_converted_as_under_qlib_run():
    study, values = started(periodic="false", rates="24,24", sheet=2024, mean=5)
    assert (values["periodic"], values["rates"], values["sheet"]) == (False, [24.0, 24.0], "2024")
    assert study.given == {"periodic", "rates", "sheet", "mean"}


@pytest.mark.parametrize(
    ("passed", "message"),
    [
        ({"periodc": True}, "did you mean 'periodic'"),
        ({"mean": "five"}, "finite number"),
        ({"file": "x"}, "no file"),
    ],
)
def test_a_wrong_parameter_is_refused(passed, message):
    with pytest.raises(ValueError, match=message):
        started(**passed)


def test_an_edited_cell_counts_as_given():
    source = next(c.source for c in STUDIES["iid_arrivals/study"].document.cells if c.cell_type == "code")
    namespace = {"In": [source.replace("wait: float = 15.0", "wait: float = 9.0")]}
    exec(namespace["In"][0], namespace)
    assert Study("iid_arrivals/study", namespace, "").given == {"wait"}


@pytest.mark.parametrize("name", STUDIES)
def test_papermill_lists_every_parameter_and_each_has_a_heading(name):
    notebook = STUDIES[name]
    listed = papermill.inspect_notebook(str(notebook.path.with_suffix(".ipynb")))
    assert {own: entry["help"] for own, entry in listed.items()} == {
        own: parameter.help for own, parameter in notebook.parameters.items()
    }
    assert all(parameter.group for parameter in notebook.parameters.values())
    assert "report_folder" in notebook.parameters


def test_the_service_law_comes_from_the_moments_or_the_file(tmp_path, capsys):
    assert started(mean=3)[0].service(Gamma) == Gamma(3, 0.5)
    assert "SCV from the example" in capsys.readouterr().out
    assert started(scv=0)[0].service() == Deterministic(5)
    usual = np.random.default_rng(1).exponential(180, 500).round()
    for seconds, warned in ((usual, False), ([*usual, 86400], True)):
        pd.DataFrame({"talk": seconds, "agent": "a"}).to_csv(tmp_path / "calls.csv", index=False)
        study, _ = started(file=str(tmp_path / "calls.csv"), column="talk", unit="s")
        assert study.service().mean == pytest.approx(np.mean(seconds) / 60)
        assert ("one duration, of 1,440 min" in capsys.readouterr().out) == warned


def test_a_disagreement_is_put_in_words(capsys):
    study, _ = started()
    assert study.check("the wait", 10.0, 10.2, 0.2) and "confirms" in capsys.readouterr().out
    assert study.check("the wait", 10.0, 10.25, 0.2) and "exceeds that margin" in capsys.readouterr().out
    assert not study.check("the wait", 10.0, 14.0, 0.2) and "disagree" in capsys.readouterr().out


@pytest.fixture
def saved(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        study, _ = started(sheet="=cmd()")
        warnings.warn("a fitted law", AccuracyWarning, stacklevel=1)
    study.note("=HYPERLINK(1) was read.")
    table = pd.DataFrame({"kind": HOSTILE, "mean_wait": 1 / 3, "time": "08:30", "=count": 2, "gap": np.nan})
    for _ in range(2):
        study.table("diary", table, digits=1, title="Diary: [kinds]")
    study.figure("day", plt.subplots()[0], table, 'A "caption" <i>')
    study.recommend("Book <u>eight</u>.")
    study.save(tmp_path)
    return tmp_path


def test_the_page_opens_with_the_recommendation_and_keeps_text_as_text(saved):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((saved / "report.html").read_text("utf-8"))
    assert not {"script", "link", "b", "u", "i"} & {name for name, _ in tags}
    assert [dict(own)["src"][:22] for name, own in tags if name == "img"] == ["data:image/png;base64,"]
    order = ["Book <u>eight</u>.", "a fitted law.", "=HYPERLINK(1) was read.", "Mean wait", *HOSTILE]
    assert [text for text in texts if text in order] == order


def test_the_spreadsheet_reopens_with_rounded_numbers_and_no_formula(saved):
    book = openpyxl.load_workbook(saved / "report.xlsx")
    summary, diary, settings = book
    assert [cell.coordinate for sheet in book for row in sheet for cell in row if cell.data_type == "f"] == []
    assert "Book <u>eight</u>." in [cell.value for cell in summary["A"]]
    head, *rows = diary.values
    assert head == ("Kind", "Mean wait", "Time", "=count", "Gap")
    assert rows == [(text.replace("\x07", " "), 0.3, "08:30", 2, None) for text in HOSTILE]
    assert list(settings.values)[1] == ("sheet", "=cmd()", "of the file")


def test_plain_papermill_runs_a_study_and_the_headlines_are_collected(tmp_path):
    cells = [
        nbformat.v4.new_code_cell(CELL, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(
            "import qlib\nstudy = qlib.workbook.Study('mine/study', globals(), 'Mine')"
        ),
        nbformat.v4.new_code_cell(
            "study.headline(total=sum(rates) * (2 if periodic else 1), rates=len(rates))"
        ),
    ]
    kernel = {"name": "python3", "language": "python", "display_name": "Python"}
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / "in.ipynb"
    )
    for name, given in {"a": "-p periodic false -p rates 3,4", "b": "-p periodic maybe"}.items():
        command = [sys.executable, "-m", "papermill", "in.ipynb", f"{name}.ipynb", *given.split()]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == (name == "b")
    (tmp_path / "broken.ipynb").write_text("{")
    with pytest.warns(UserWarning, match="broken.ipynb is left out"):
        table = collect_headlines(tmp_path)
    assert list(table.columns) == ["periodic", "rates", "status", "result_rates", "total", "error"]
    assert table.loc["a.ipynb"].tolist()[:5] == [False, [3.0, 4.0], "ok", 2, 7.0]
    assert table.loc["b.ipynb", "status"] == "failed" and "true or false" in table.loc["b.ipynb", "error"]


def test_a_studys_own_csv_files_are_safe_to_open_in_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.setenv("QLIB_OUTPUT", str(tmp_path))
    started()[0].table("kinds", pd.DataFrame({"kind": ["=1+1", "é"], "minutes": [-1.5, 2]}))
    content = (tmp_path / "mine/study/kinds.csv").read_bytes()
    assert content.decode().splitlines() == ["\ufeffkind,minutes", "'=1+1,-1.5", "é,2"]


def test_numbers_are_written_as_a_manager_would(tmp_path):
    study, _ = started()
    table = pd.DataFrame(
        {"customers": [213.3, 180], "level": [0.8333, 0.999999], "on time (%)": [99.9999, 1e-5]}
    )
    study.table("columns", table, shares=["level"])
    study.table("rows", table.T.rename_axis("measure"), shares=["level"])
    study.table("long", pd.DataFrame({"interval": range(51)}))
    study.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("213.3", "83.3%", "over 99.99%", "&gt; 99.999", "&lt; 0.001"):
        assert page.count(f">{text}<") == 2
    assert page.count("<details>") == 1
    cell = openpyxl.load_workbook(tmp_path / "report.xlsx")["Columns"]["B2"]
    assert (cell.value, cell.number_format) == (0.8333, "0.0%")


def test_a_label_in_japanese_brings_no_font_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started()[0].durations("input", {"初診": Gamma(3, 0.5)})
    assert not [own for own in caught if "lyph" in str(own.message)]


def test_a_mistyped_column_is_refused_in_a_few_lines(tmp_path):
    (tmp_path / "calls.csv").write_text("talk\n1\n")
    sources = [
        CELL.replace("file: Optional[str] = None", "file: Optional[str] = 'calls.csv'"),
        "import qlib\nstudy = qlib.workbook.Study('mine/study', globals(), '')\nstudy.service(column='tlak')",
    ]
    document = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.execute(document, cwd=tmp_path, allow_errors=True)
    (error,) = [output for output in document.cells[1].outputs if output.output_type == "error"]
    assert "did you mean 'talk'" in "".join(error.traceback) and "".join(error.traceback).count("\n") <= 2


def test_a_page_scrolls_its_tables_on_a_phone_and_jupyterlab_gets_whole_paragraphs(tmp_path, monkeypatch):
    study, _ = started()
    shown, sentence = [], "A sentence that is far longer than a line. " * 5
    monkeypatch.setattr("qlib.workbook.notebook.study.get_ipython", lambda: True)
    monkeypatch.setattr("qlib.workbook.notebook.study.display", lambda what, **_: shown.append(what))
    study._interactive = True
    study.note(sentence)
    assert f">{sentence}</p>" in shown[0]["text/html"]
    study.table("wide", pd.DataFrame([range(30)]))
    study.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        "width=device-width" in page and page.count('<div class="wide"><table>') == page.count("<table>") > 0
    )
