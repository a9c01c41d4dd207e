"""A paper of the user's own: ``qlib new``, ``qlib check`` and ``qlib list``; and pairs that disagree."""

import os
import threading

import filelock
import jupytext
import pytest

from qlib.workbook.running import runner
from qlib.workbook.running.catalogue import find
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import Outcome
from qlib.workbook.running.files import locked


def replace(path, old, new):
    assert old in (text := path.read_text("utf-8"))
    path.write_text(text.replace(old, new), "utf-8")


@pytest.mark.slow
def test_from_a_new_paper_to_a_check_that_names_what_moved(qlib, tmp_path):
    made, folder = qlib("new", "mine"), tmp_path / "mine"
    assert made.returncode == 0, made.stdout
    assert ",differs," not in (folder / "figures/mine/claims.csv").read_text()
    assert "mine/rerun" in (listed := qlib("list", "mine").stdout) and "servers: int = 3" in listed
    assert qlib("check", "mine").returncode == 0
    replace(folder / "rerun.py", "servers: int = 3", "servers: int = 4")
    again = qlib("new", "mine")
    assert again.returncode == 2 and "nothing is overwritten" in again.stdout
    failed = qlib("check", "mine")
    assert failed.returncode == 1 and "ok paper" in failed.stdout and "DIFFERS rerun" in failed.stdout
    assert "mine/rerun/table_1.csv, row 3, exact: 1.299445" in failed.stdout
    assert "cell [3], 1.299 became 0.9" in failed.stdout


@pytest.mark.slow
def test_a_copy_of_a_paper_reproduces(qlib, tmp_path):
    assert qlib("init", "copy").returncode == 0
    for path in (tmp_path / "copy/appointments").iterdir():  # rerun alone is enough, and quick
        if path.stem in ("lesson", "paper", "study"):
            path.unlink()
    done = qlib("check", "copy/appointments")
    assert done.returncode == 0 and "ok rerun" in done.stdout, done.stdout


def test_the_half_of_a_pair_that_is_named_runs(probe):
    edited = jupytext.read(probe)
    jupytext.write(edited, other := probe.with_suffix(".ipynb"))
    assert find(str(other)).path == find(str(probe.with_suffix(""))).path == probe
    edited.cells[-1].source = "print('edited')"
    jupytext.write(edited, other)
    os.utime(probe, (0, 0))
    assert (find(str(other)).path, find(str(probe)).path) == (other, probe)
    with pytest.raises(UsageError, match="hold different code"):
        find(str(probe.with_suffix("")))
    os.utime(probe, (2e9, 2e9))
    assert find(str(probe.with_suffix(""))).path == probe


def test_two_commands_with_one_folder_leave_one_whole_set(probe, tmp_path):
    notebook, out = find(str(probe)), tmp_path / "out"
    plan = runner.plan(notebook, {}, False, out)
    outcomes = [
        Outcome(notebook.document, {f"{n}.txt": own for n in range(60)}, None, 0) for own in (b"a", b"b")
    ]
    threads = [threading.Thread(target=runner._publish, args=(plan, outcome)) for outcome in outcomes]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert sorted(path.read_bytes() for path in out.glob("*.txt")) in ([b"a"] * 60, [b"b"] * 60)


def test_a_folder_without_locks_gets_a_plain_warning(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise NotImplementedError("FileSystem does not appear to support flock")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    with pytest.warns(UserWarning, match="cannot be locked"), locked(tmp_path / ".lock", 0):
        pass
