import codecs
import csv
import json
import shutil
import signal
from pathlib import Path

import pytest

from qlib.workbook.running import execution
from qlib.workbook.running.catalogue import find
from qlib.workbook.running.errors import UsageError
from qlib.workbook.sweeps.runner import sweep
from qlib.workbook.sweeps.store import open_store
from tests.waiting import until

pytestmark = pytest.mark.slow


def results(folder):
    with (folder / "results.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def started(log):
    return sorted(map(int, log.read_text().split())) if log.exists() else []


def test_failures_are_recorded_and_the_rest_go_on(qlib, probe, tmp_path):
    (tmp_path / "grid.yaml").write_text("size: [0, 2, 3]\ngate: never\n")
    finished = qlib("sweep", probe, "grid.yaml", "--out", "out", "--timeout", "8", "--jobs", "3")
    rows = results(tmp_path / "out")
    assert finished.returncode == 1
    assert [(row["size"], row["status"], row["load"]) for row in rows] == [
        ("0", "failed", ""),
        ("2", "ok", "1.0"),
        ("3", "failed", ""),
    ]
    assert "ZeroDivisionError" in rows[0]["error"] and "time limit of 8 s" in rows[2]["error"]
    assert all((tmp_path / "out" / row["notebook"]).exists() for row in rows)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_without_repeating_a_run(qlib, probe, tmp_path, stop):
    log, gate, out = tmp_path / "log", tmp_path / "gate", tmp_path / "out"
    (tmp_path / "grid.json").write_text(json.dumps({"size": [1, 3], "log": str(log), "gate": str(gate)}))
    command = ("sweep", probe, "grid.json", "--out", out, "--jobs", "1")
    with qlib(*command, wait=False) as first:
        try:
            until(lambda: 3 in started(log) and list(out.glob("runs/*/run.json")))
            with pytest.raises(UsageError, match="another sweep is running"), open_store(out, "mine/probe"):
                pass
            first.send_signal(stop)
            assert first.wait(60) != 0
        finally:
            gate.touch()
    assert qlib(*command).returncode == 0
    assert started(log) == [1, 3, 3]
    assert [row["status"] for row in results(out)] == ["ok", "ok"]


def test_changes_and_damage_are_noticed(probe, tmp_path, capsys):
    log, data, out = tmp_path / "log", tmp_path / "data.txt", tmp_path / "out"

    def again():
        assert sweep(find(str(probe)), [{"file": str(data), "log": str(log)}], out, 1, None, None)
        return len(started(log))

    data.write_text("old")
    assert (again(), again()) == (1, 1)
    data.write_text("new")
    assert again() == 2 and "An input file has changed" in capsys.readouterr().out
    assert results(out)[0]["content"] == "new" and "old" in next(out.glob("results-*.csv")).read_text()
    notebook = out / results(out)[0]["notebook"]
    notebook.write_bytes(notebook.read_bytes()[:100])
    assert again() == 3


def test_a_changed_notebook_is_noticed_but_changed_prose_is_not(probe, tmp_path, capsys):
    source = probe.read_text()
    for text, done in (
        (source, 0),
        (source.replace("A probe", "The probe"), 1),
        (source.replace("size * rate", "-rate"), 0),
    ):
        probe.write_text(text)
        sweep(find(str(probe)), [{"size": 1}], tmp_path / "out", 1, None, None)
        assert f"{done} already done" in (shown := capsys.readouterr().out)
    assert "The notebook has changed" in shown and results(tmp_path / "out")[0]["load"] == "-0.5"


def test_text_stays_text(probe, tmp_path):
    labels = ['"; open("made", "w"); "\n\\ {x} é', "=1+1;@a/../../../escape"]
    assert sweep(find(str(probe)), [{"label": label} for label in labels], tmp_path / "out", 2, None, None)
    rows = results(tmp_path / "out")
    assert (
        [row["echo"] for row in rows]
        == [row["label"] for row in rows]
        == [labels[0], "'=1+1;'@a/../../../escape"]
    )
    assert {path.name for path in tmp_path.iterdir()} == {"mine", "out"} and not probe.with_name(
        "made"
    ).exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("sweep.json", '{"format": 2, "notebook": "a/b"}', "upgrade qlib"),
        ("sweep.json", '{"format": 1, "notebook": "other"}', "a sweep of other"),
        ("sweep.json", "{", "damaged"),
        ("results.csv", "the user's own", "no sweep.json"),
    ],
)
def test_a_foreign_folder_is_left_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(UsageError, match=message), open_store(tmp_path, "a/b"):
        pass
    assert (tmp_path / name).read_text() == content


def test_a_folder_of_format_1_opens_and_resumes(qlib, tmp_path):
    """The folder was stored by release 0.1.0, after two of its three runs. Never regenerate it."""
    shutil.copytree(Path(__file__).with_name("format_1"), folder := tmp_path / "format_1")
    stored = {path: path.read_bytes() for path in folder.glob("sweep/runs/*/*")}
    before = results(folder / "sweep")
    finished = qlib("sweep", folder / "study.ipynb", folder / "grid.yaml", "--out", folder / "sweep")
    assert finished.returncode == 0 and "2 already done, 1 to run" in finished.stdout
    after = results(folder / "sweep")
    assert [(row["total"], row["notebook"]) for row in after[:2]] == [
        (row["total"], row["notebook"]) for row in before
    ]
    assert after[2]["total"] == "21" and all(path.read_bytes() == content for path, content in stored.items())


def test_notes_reach_the_results_and_redo_no_run(probe, tmp_path):
    log, out = tmp_path / "log", tmp_path / "out"
    for note, marked in (("short day", False), ("journée courte", True)):
        assert sweep(find(str(probe)), [{"log": str(log), "Remarks": note}], out, 1, None, None)
        assert [row["Remarks"] for row in results(out)] == [note] and started(log) == [1]
        assert (out / "results.csv").read_bytes().startswith(codecs.BOM_UTF8) == marked


def test_any_trouble_in_a_run_is_that_runs_failure(probe, tmp_path, monkeypatch):
    def execute_notebook(*_, **__):
        raise TimeoutError("no output came")

    monkeypatch.setattr(execution.papermill, "execute_notebook", execute_notebook)
    assert not sweep(find(str(probe)), [{"size": 1}, {"size": 2}], tmp_path / "out", 1, None, None)
    assert [row["error"] for row in results(tmp_path / "out")] == [
        "the runner: TimeoutError: no output came"
    ] * 2


def test_a_table_that_is_open_in_a_spreadsheet_stops_nothing(probe, tmp_path, monkeypatch, capsys):
    def replace(path, target, replace=Path.replace):
        if "results.csv" in (path.name, target.name):
            raise PermissionError(13, "Permission denied")
        return replace(path, target)

    notebook, out = find(str(probe)), tmp_path / "out"
    sweep(notebook, [{"size": 1}], out, 1, None, None)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert sweep(notebook, [{"size": 2}], out, 1, None, None)
    assert capsys.readouterr().out.count("results.csv cannot be replaced") == 1
    table = (out / "results.new.csv").read_bytes()
    assert sweep(notebook, [{"size": 2}], out, 1, None, None) and "0 to run" in capsys.readouterr().out
    assert (out / "results.csv").read_bytes() == table and not (out / "results.new.csv").exists()
