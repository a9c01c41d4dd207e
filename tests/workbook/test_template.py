"""A sweep's kernels are forked from a template, and nothing passes from one run to the next."""

import json
import sys
from contextlib import closing

import nbformat
import pandas as pd
import psutil
import pytest

from qlib.workbook.running.catalogue import find
from qlib.workbook.running.execution import Job, execute, kernel_variables
from qlib.workbook.running.template import Template, packages_used

pytestmark = pytest.mark.slow

forks = pytest.mark.skipif(sys.platform != "linux", reason="other systems start fresh kernels")

MEDDLER = """# %% tags=["parameters"]
deed: str = ""
turn: int = 0
# %%
import builtins, os, signal, sys, time, warnings
import helper, matplotlib.pyplot as plt, numpy as np, pandas as pd
from qlib import distributions, workbook
from qlib.numerics import poisson

def look():
    plt.plot([1, 2])
    plt.show()
    warnings.warn("a warning")
    display(pd.DataFrame({"x": [1 / 3]}), np.array([1 / 3]), plt.rcParams["lines.linewidth"], helper.VALUE)
    print(os.getenv("MEDDLED"), os.path.basename(os.getcwd()), hasattr(builtins, "left"), "left" in globals())
    print(distributions.Exponential(1).cdf(1), poisson.poisson_weights(1.0, 2))
    print(signal.getsignal(signal.SIGCHLD))
    display("done", metadata={"qlib_headline": {"draw": np.random.rand(), "parent": os.getppid()}})

if deed:
    pd.set_option("display.precision", 1), np.set_printoptions(1), plt.rc("lines", linewidth=9)
    warnings.simplefilter("ignore"), getattr(os, "environ").__setitem__("MEDDLED", "yes"), os.chdir("..")
    helper.VALUE = builtins.left = left = 2
    distributions.Exponential.cdf = poisson.poisson_weights = None
else:
    look()
assert deed != "fail"
if deed == "crash":
    os.kill(os.getpid(), signal.SIGSEGV)
time.sleep(600 * (deed == "hang"))
"""


@pytest.fixture
def meddler(probe):
    probe.write_text(MEDDLER)
    probe.with_name("helper.py").write_text("VALUE = 1\n")
    return probe


def shown(document):
    return [{**output, "metadata": None} for output in document.cells[-1].outputs]


@forks
def test_a_run_is_as_in_a_fresh_kernel_whatever_ran_before(meddler):
    notebook = find(str(meddler))

    def run(deed, template):
        job = Job(notebook.document, {"deed": deed}, str(meddler.parent), 1.0 if deed == "hang" else None)
        return execute(job, template=template)

    fresh = run("", None)
    with closing(Template(packages_used(notebook.code), kernel_variables())) as template:
        plain, errors = [run("", template)], []
        before = psutil.Process(plain[0].headline["parent"]).memory_info().rss
        for deed in ("meddle", "fail", "crash", "hang"):
            errors.append(run(deed, template).error)
            plain.append(run("", template))
        parent = psutil.Process(plain[0].headline["parent"])
        assert parent.pid != fresh.headline["parent"] and not parent.children()
        assert parent.memory_info().rss <= before + 2**20
    assert errors[0] is None and "AssertionError" in errors[1]
    assert "the kernel stopped" in errors[2] and "time limit" in errors[3]
    for outcome in plain:
        # A warning names its cell's file, whose folder is the kernel's own.
        assert [own for own in shown(outcome.document) if own.get("name") != "stderr"] == [
            own for own in shown(fresh.document) if own.get("name") != "stderr"
        ]
        assert "a warning" in outcome.warnings
    assert len({outcome.headline["draw"] for outcome in plain}) == len(plain)  # not one random stream for all


@forks
def test_without_its_template_a_kernel_starts_afresh(probe):
    probe.with_name("zmq.py").touch()  # the template has loaded a module of this name
    job = Job(find(str(probe)).document, {}, str(probe.parent))
    with closing(Template((), kernel_variables())) as template:
        assert template.fork([], job.folder, {}) is None
    probe.with_name("zmq.py").unlink()
    probe.write_text("# %%\nprint(6 * 7)\n")
    outcome = execute(Job(find(str(probe)).document, {}, job.folder), template=template)
    assert outcome.document.cells[0].outputs[0].text == "42\n"


def test_other_systems_and_notebooks_that_set_the_environment_get_fresh_kernels(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert packages_used(["from qlib import priority, workbook"]) == ("priority", "workbook")
    assert packages_used(["import os", "os.environ['NUMBA_DISABLE_JIT'] = '1'"]) is None
    monkeypatch.setattr(sys, "platform", "darwin")
    assert packages_used(["import qlib"]) is None


def test_a_study_gives_the_same_files_from_a_template_and_each_run_its_report(qlib, tmp_path):
    (tmp_path / "grid.yaml").write_text("clients: [3, 4]\nreport_folder: handout\n")
    assert qlib("sweep", "appointments/study", "grid.yaml", "--out", "sweep").returncode == 0
    single = qlib(
        "run", "appointments/study", "-p", "clients", 4, "-p", "report_folder", "handout", "--out", "one"
    )
    assert single.returncode == 0, single.stdout
    run = (tmp_path / "sweep" / pd.read_csv(tmp_path / "sweep/results.csv")["notebook"][1]).parent
    assert len(list(tmp_path.glob("handout/*/report.html"))) == 2
    page = (tmp_path / "handout/report.html").read_bytes()
    assert page == (tmp_path / "handout" / run.name / "report.html").read_bytes()
    for path in (tmp_path / "one/appointments/study").glob("*.[cp][sn][vg]"):
        assert path.read_bytes() == (run / "appointments/study" / path.name).read_bytes(), path.name
    forked, fresh = (
        nbformat.read(path, 4) for path in (run / "notebook.ipynb", tmp_path / "one/appointments/study.ipynb")
    )
    assert [cell.get("outputs") for cell in forked.cells] == [cell.get("outputs") for cell in fresh.cells]
    assert json.loads((run / "appointments/study/provenance.json").read_text())["parameters"]["clients"] == 4
