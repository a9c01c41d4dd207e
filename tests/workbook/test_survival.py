"""A run ends with its parent, and a failure to save leaves the earlier outputs whole."""

import errno
import os
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from jupyter_client.manager import AsyncKernelManager

from qlib.workbook.running import runner
from qlib.workbook.running.catalogue import find
from qlib.workbook.running.errors import UsageError
from qlib.workbook.running.execution import Job, Outcome, execute
from qlib.workbook.running.kernels import Kernel
from tests.waiting import has_ended, until

pytestmark = pytest.mark.slow

SLEEPER = """import os, time

def sleep(folder):
    open(f"{folder}/{os.getpid()}.worker", "w").close()
    time.sleep(600)
"""


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGTERM, 2), (signal.SIGKILL, 2), (signal.SIGKILL, 0)])
def test_kernels_and_their_workers_end_with_the_command(qlib, probe, tmp_path, stop, workers):
    """With no workers yet, the command is killed while its kernel starts."""
    probe.with_name("sleeper.py").write_text(SLEEPER)
    work = f"import sleeper, qlib.workbook as w\nw.map_instances(sleeper.sleep, [{str(tmp_path)!r}] * 2)\n"
    probe.write_text(f"# %%\n{work}")
    family = []
    with qlib("run", probe, "--jobs", "2", "--out", "out", wait=False) as command:
        try:
            parent = psutil.Process(command.pid)
            until(lambda: any("read line" in str(child.as_dict(["cmdline"])) for child in parent.children()))
            until(lambda: len(list(tmp_path.glob("*.worker"))) >= workers)
            family = parent.children(recursive=True)
            assert len(family) >= 2 + workers
            command.send_signal(stop)
            assert command.wait(60) != 0
            until(lambda: all(has_ended(member.pid) for member in family), 20)
        finally:
            for member in (command, *family):
                with suppress(psutil.NoSuchProcess):
                    member.kill()


def test_thousands_of_outputs_all_arrive_under_a_long_temporary_path(probe, tmp_path, monkeypatch):
    (long := tmp_path / ("t" * 85)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long))
    monkeypatch.setenv("TMPDIR", str(long))
    probe.write_text("# %%\nfor value in range(5000):\n    display(value)\n")
    outcome = execute(Job(find(str(probe)).document, {}, str(tmp_path)))
    assert outcome.error is None and not list(long.glob("qlib-*"))
    shown = [output.data["text/plain"] for output in outcome.document.cells[-1].outputs]
    assert shown == list(map(str, range(5000)))


def test_the_kernel_manager_overrides_only_public_methods(tmp_path):
    own = {name for name in vars(Kernel("", {}, tmp_path, None).manager_class()) if name[:2] != "__"}
    overridden = {name for name in own if callable(getattr(AsyncKernelManager, name, None))}
    assert overridden == {"start_kernel", "client", "shutdown_kernel"}


@pytest.mark.parametrize("trouble", ["a full disk", "a file in use"])
def test_outputs_are_replaced_together_or_not_at_all(probe, tmp_path, monkeypatch, capsys, trouble):
    notebook, out = find(str(probe)), tmp_path / "out"

    def run(**files):
        outcomes = [(notebook.name, Outcome(notebook.document, files, None, 0))]
        monkeypatch.setattr(runner, "run_locally", lambda *_: (pair for pair in outcomes))
        return runner.run([runner.plan(notebook, {}, False, out)], 1)

    def fsync(descriptor):
        if os.fstat(descriptor).st_size == len("too much"):
            raise OSError(errno.ENOSPC, "No space left on device")

    def replace(path, target, replace=Path.replace):
        if "c" in (path.name, target.name):
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(path, target)

    assert run(a=b"old", c=b"old")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    monkeypatch.setattr(*((os, "fsync", fsync) if trouble == "a full disk" else (Path, "replace", replace)))
    assert not run(a=b"new", b=b"new", c=b"too much")
    assert f"{out / 'c'} cannot be saved" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(probe, tmp_path, monkeypatch):
    def read_only(path, mode="r", *arguments, open=Path.open, **options):
        if "w" in mode:  # permissions would not bind the superuser
            raise OSError(errno.EROFS, "Read-only file system")
        return open(path, mode, *arguments, **options)

    plan = runner.plan(find(str(probe)), {}, False, out := tmp_path / "out")
    monkeypatch.setattr(Path, "open", read_only)
    monkeypatch.delattr(runner, "run_locally")
    with pytest.raises(UsageError, match=f"cannot write in {out} .Read-only"):
        runner.run([plan], 1)
