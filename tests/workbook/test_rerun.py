"""The kit of the paper and rerun notebooks: cases, LaTeX, provenance, and tables gathered from many runs."""

import hashlib
import json
import math
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from qlib import AccuracyWarning, OutOfReach, workbook
from qlib.common import checks, environment
from qlib.workbook.notebook import cases, latex

EXPERIMENTS = """
from qlib import OutOfReach, workbook

def case(load, servers):
    if load >= 1:
        raise OutOfReach("too busy")
    return {"idle_servers": servers * (1 - load)}

def idle(loads, servers):
    return workbook.run_cases(case, load=loads, servers=servers)
"""
RERUN = """# %% tags=["parameters"]
items: list[str] = ["table_1"]  # what to make
loads: list[float] = [0.5, 0.75]  # per server
servers: int = 2  # how many
seed: int = 7  # of the figure
# %%
from qlib import workbook
report = workbook.Rerun("own", globals(), ["table_1", "figure_1"])
import experiments
# %%
if report.wants("table_1", "loads", "servers"):
    report.table("table_1", experiments.idle(loads, servers))
if report.wants("figure_1", "loads", "servers", "seed"):
    draw = lambda table: workbook.plot_error_map(table, "load", "servers", "idle_servers", "idle")
    report.plot("figure_1", draw, experiments.idle(loads, servers), "Idle servers.")
report.finish()
"""
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.fixture
def folder(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "experiments.py").write_text(EXPERIMENTS)
    (own / "rerun.py").write_text(RERUN)
    return own


def command(folder, *words):
    return subprocess.run([sys.executable, "-m", *words], cwd=folder, capture_output=True, text=True)


def compiled(folder, text):
    """The log of pdflatex on `text`, which must compile."""
    (folder / "main.tex").write_text(text, "utf-8")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "main"], cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stdout.decode(errors="replace")[-2000:]
    return run.stdout.decode(errors="replace")


def test_a_refused_case_is_a_row_and_a_bug_is_not():
    def case(load, servers):
        if load > 1:
            raise (OutOfReach if servers == 1 else checks.Unstable)(f"no, at {servers}")
        if load == 1:
            checks.warn("barely")
        return pd.DataFrame({"wait": [load, 2 * load]}, pd.Index([1, 2], name="class"))

    with pytest.warns(AccuracyWarning, match="barely"):
        table = workbook.run_cases(case, load=[2, 1], servers=range(1, 3))
    assert list(table) == ["load", "servers", "class", "wait", "reason", "warning"]
    assert table["reason"].tolist() == ["no, at 1", "no, at 2", "", "", "", ""]
    assert table["wait"].tolist()[2:] == [1, 2, 1, 2] and table["warning"].iloc[-1] == "barely"
    with pytest.raises(ValueError, match="math domain|expected a"):
        workbook.run_cases(lambda x: {"root": math.sqrt(x)}, x=[1, -1])
    with pytest.raises(ValueError, match="at least one value for load"):
        workbook.run_cases(case, load=[], servers=1)


def test_long_work_goes_to_other_processes_with_the_same_result(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    (folder / "pids.py").write_text("import os\ndef case(x):\n    return {'y': x * x, 'pid': os.getpid()}\n")
    monkeypatch.setattr(cases, "_WORTH_PROCESSES", 0.0)
    monkeypatch.setenv(environment.JOBS, "2")
    table = workbook.run_cases(__import__("pids").case, x=range(5))
    assert table["y"].tolist() == [0, 1, 4, 9, 16] and table["pid"].nunique() > 1


def test_a_cases_seed_follows_its_settings():
    seeds = {workbook.case_seed(seed, scv, [1, 3]) for seed in range(3) for scv in (0.5, 1, 1.0, np.int64(1))}
    assert len(seeds) == 6


@needs_latex
def test_awkward_tables_compile_alone_and_inside_a_manuscript(tmp_path):
    texts = [
        "50% of R&D_1 #2 {a} ~^\\ $5 $$",
        "[1]",
        "*",
        "é ü ñ ő ρ ≠ ≤ ² <|>",
        "日本語",
        "word " * 60,
        None,
    ]
    wide = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (130, 14))).add_prefix("mean_wait_percent_")
    wide.iloc[:3, 1] = [np.nan, np.inf, -1e-12]
    parts = [
        latex.Part(
            pd.DataFrame({"[kind]_&": texts, "ok": True}), "100% of $", headings={"ok": r"Is $\rho<1$?"}
        ),
        latex.Part(wide.reset_index(), "Wide.", keys=["index"]),
        latex.Part(pd.DataFrame({"nothing": []}), "Empty."),
    ]
    text = latex.document("table_1", parts)
    assert r"50\% of R\&D\_1" in text and r"$-1.0\times10^{-12}$" in text
    (tmp_path / "table.tex").write_text(text, "utf-8")
    around = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    around += r"\input{table}\typeout{GOES ON}\end{document}"
    alone, inside = compiled(tmp_path, text), compiled(tmp_path, around)
    assert "GOES ON" in inside
    assert "Overfull" not in alone + inside and "too large" not in alone + inside


def test_a_sweep_saves_a_manuscripts_files_and_joins_the_tables(folder):
    (folder / "grid.yaml").write_text("servers: [2, 4]\nloads: [[0.5, 1.5]]\nitems: [[all]]\n")
    run = command(folder, "qlib", "sweep", "rerun.py", "grid.yaml", "--out", "sweep")
    assert run.returncode == 0, run.stdout + run.stderr
    table = workbook.collect_tables(folder / "sweep", "table_1")
    assert table[["servers", "load"]].to_numpy().tolist() == [[2, 0.5], [2, 1.5], [4, 0.5], [4, 1.5]]
    assert (
        table["idle_servers"].tolist()[::2] == [1, 2] and table["reason"].tolist()[1::2] == ["too busy"] * 2
    )
    assert pd.read_csv(folder / "sweep/tables/table_1.csv").equals(table)
    saved = next((folder / "sweep").rglob("provenance.json")).parent
    assert "Settings: servers = " in (saved / "table_1.tex").read_text()
    assert b"/Type3" not in (saved / "figure_1.pdf").read_bytes()
    record = json.loads(text := (saved / "provenance.json").read_text())
    assert record["seeds"] == {"seed": 7} and record["parameters"]["loads"] == [0.5, 1.5]
    assert record["inputs"]["experiments.py"]["sha256"] == hashlib.sha256(EXPERIMENTS.encode()).hexdigest()
    assert record["libraries"]["numpy"] == np.__version__ and "/" not in text.replace("own/rerun", "")
    with pytest.raises(ValueError, match="did you mean 'table_1'"):
        workbook.collect_tables(folder / "sweep", "table1")


def test_plain_papermill_checks_parameters_and_keeps_the_tables(folder):
    assert command(folder, "jupytext", "--to", "ipynb", "--set-kernel", "python3", "rerun.py").returncode == 0
    (folder / "out").mkdir()
    given = {"a": ["servers", "10", "-p", "seed", "1"], "b": ["loads", "0.1,0.2"], "c": ["server", "3"]}
    runs = {n: command(folder, "papermill", "rerun.ipynb", f"out/{n}.ipynb", "-p", *given[n]) for n in given}
    assert [run.returncode for run in runs.values()] == [0, 0, 1]
    assert "did you mean 'servers'" in runs["c"].stderr
    notebook = (folder / "out/a.ipynb").read_text()
    assert "seed had no effect" in notebook and 'download=\\"table_1.tex' in notebook
    with pytest.warns(UserWarning, match="left out: c.ipynb"):
        table = workbook.collect_tables(folder / "out", "table_1")
    assert table["idle_servers"].tolist() == [5, 2.5, 1.8, 1.6]
    assert table["servers"].tolist() == [10, 10, 2, 2] and table["loads"].iloc[-1] == "[0.1, 0.2]"


def test_a_paper_has_its_printed_values_in_latex_and_knows_its_folder(folder, monkeypatch):
    monkeypatch.setenv(environment.OUTPUT, str(folder / "saved"))
    monkeypatch.chdir(folder)
    with pytest.raises(ValueError, match="Start it there"):
        workbook.Paper("own", {})
    cells = ["full: bool = False", "# Parameters\nscv = 2"]
    with pytest.raises(ValueError, match="for others, use own/rerun"):
        workbook.Paper("own", {"In": cells, "full": False, "scv": 2})
    (folder / "printed.csv").write_text(
        "item,cell,printed,kind,reason\nTable 1,a,1.25,,\nTable 1,b,7.5,,Slip.\n"
    )
    ledger = workbook.Ledger(workbook.Paper("own", {}))
    ledger.record("Table 1", "a", 1.3)
    ledger.record("Table 1", "b", 8)
    ledger.show("Table 1", pd.DataFrame({"loss": ["a"]}))
    ledger.close()
    text = (folder / "saved/own/table_1.tex").read_text("utf-8")
    assert r"1.30 $\neq$ (1.25)" in text and "b & 8.0 & 7.5" in text


def test_a_reference_is_shown_in_full(capsys):
    workbook.cite("wang")
    assert "Manufacturing & Service Operations Management 16(3), 365–380, 2014" in capsys.readouterr().out
