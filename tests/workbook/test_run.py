import os
import subprocess
import sys

import pytest

from qlib.workbook.running.catalogue import CHECKOUT, NOTEBOOKS, find
from qlib.workbook.running.copies import copy_notebooks
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.parameters import declared_parameters
from qlib.workbook.running.runner import plan


def test_list_shows_notebooks_and_parameters(qlib):
    shown = qlib("list").stdout
    assert "appointments/study" in shown and "clients: int = 8" in shown


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, qlib.workbook.cli; print({'numpy', 'pandas', 'sympy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("appointments/study", {"client": "6"}, "did you mean 'clients'"),
        ("appointments/study", {"clients": "6.5"}, "clients must be a whole number, got '6.5'"),
        ("appointments/study", {"mean": "nan"}, "finite number"),
        ("appointments/study", {"file": "absent.csv"}, "no file 'absent.csv'"),
        ("apointments/study", {}, "did you mean 'appointments/study'"),
    ],
)
def test_a_bad_request_is_refused_before_anything_runs(name, given, message):
    with pytest.raises(UsageError, match=message):
        plan(find(name), given, False, None)


@pytest.mark.parametrize(
    ("line", "text", "value"),
    [
        ("a = 1", "1e3", 1000),
        ("a = 1.0", "2", 2.0),
        ("a = 'x'", "007", "007"),
        ("a = False", "yes", True),
        ("a: float | None = 1.0", "None", None),
        ("a: list[float] = [1]", "1, 2", [1.0, 2.0]),
        ("a: list[int] | None = None", "[3]", [3]),
        ("b, a = 1, 2  # c = 3", "4", 4),
    ],
)
def test_values_take_the_declared_type(line, text, value):
    assert repr(declared_parameters("n", line)["a"].convert(text)) == repr(value)


def test_only_an_unchanged_run_replaces_committed_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paper, study = find("appointments/paper"), find("appointments/study")
    assert plan(paper, {}, False, None).executed == NOTEBOOKS / "appointments/paper.ipynb"
    assert plan(paper, {}, True, None).executed == CHECKOUT / "figures/full/appointments/paper.ipynb"
    assert plan(paper, {"full": "true"}, False, None).executed.is_relative_to(tmp_path / "runs")
    for out in (CHECKOUT / "figures", NOTEBOOKS, CHECKOUT / "figures/appointments"):
        with pytest.raises(UsageError, match="committed"):
            plan(study, {"clients": "3"}, False, out)


def test_a_failure_names_its_cell_and_leaves_earlier_outputs_whole(qlib, probe, tmp_path):
    good = qlib("run", probe, "-p", "size", "4", "--out", "out")
    assert (good.returncode, "inverse 0.25" in good.stdout) == (0, True), good.stdout
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    assert len(before) == 2
    for size, cause in (("0", "ZeroDivisionError"), ("-2", "the kernel stopped")):
        failed = qlib("run", probe, "-p", "size", size, "--out", "out")
        assert (
            failed.returncode == 1 and "cell 5 (`Path(os.environ" in failed.stdout and cause in failed.stdout
        )
    assert {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")} == before
    assert qlib("run", probe, "-p", "sise", "4").returncode == 2


def test_plain_papermill_runs_a_study_on_a_file(tmp_path):
    parameters = {
        "file": "examples/synthetic_operations.csv",
        "column": "minutes",
        "unit": "min",
        "clients": "3",
    }
    options = [part for pair in parameters.items() for part in ("-p", *pair)]
    command = [
        sys.executable,
        "-m",
        "papermill",
        "appointments/study.ipynb",
        tmp_path / "out.ipynb",
        *options,
    ]
    inline = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    subprocess.run(command, cwd=NOTEBOOKS, check=True, capture_output=True, env=inline)
    assert "200 durations read" in (tmp_path / "out.ipynb").read_text()


def test_init_overwrites_nothing(tmp_path):
    (mine := tmp_path / "appointments/lesson.py").parent.mkdir()
    mine.write_text("my edits")
    copied, kept = copy_notebooks(tmp_path, student=False)
    assert (mine.read_text(), kept) == ("my edits", ["appointments/lesson.ipynb", "appointments/lesson.py"])
    assert {"appointments/printed.csv", "appointments/experiments.py", "examples/synthetic_calls.csv"} <= set(
        copied
    )
    assert copy_notebooks(tmp_path, student=False)[0] == []
