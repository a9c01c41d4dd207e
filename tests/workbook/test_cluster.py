"""A real scheduler and two workers, on loopback."""

import json
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from unittest.mock import MagicMock

import psutil
import pytest

from qlib.workbook import map_instances
from qlib.workbook.running.catalogue import find
from qlib.workbook.sweeps import cluster as cluster_module
from qlib.workbook.sweeps.cluster import connect
from qlib.workbook.sweeps.runner import sweep
from tests.waiting import has_ended, until

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    address, common = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    commands = [["scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0", *common]]
    commands += [
        ["worker", address, "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0", *common]
    ] * 2
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with ExitStack() as stack:
        processes = []
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *command], cwd=elsewhere, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        with connect(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]


def test_a_sweep_survives_a_killed_worker_and_equals_the_local_one(
    qlib, probe, cluster, tmp_path, monkeypatch
):
    address, workers = cluster
    log, gate, data = tmp_path / "log", tmp_path / "gate", tmp_path / "data.txt"
    data.write_text("sent along")
    probe.with_name("helper.py").write_text(
        "import functools\n@functools.cache\ndef square(x):\n    return x * x\n"
    )
    # The run proves that it got a copy of the file, and the module beside the notebook.
    probe.write_text(probe.read_text() + "\nimport helper\nopen(log + '.files', 'a').write(file + '\\n')\n")
    grid = {"size": [3, 4, 5], "log": str(log), "gate": str(gate), "file": "data.txt"}
    (tmp_path / "grid.json").write_text(json.dumps(grid))
    with qlib("sweep", probe, "grid.json", "--out", "remote", "--scheduler", address, wait=False) as remote:
        try:
            until(lambda: log.exists() and len(log.read_text().split()) == 2)
            workers[0].kill()
        finally:
            gate.touch()
        assert remote.wait(240) == 0, remote.stdout.read()
    assert len(log.read_text().split()) == 4
    assert str(data) not in (tmp_path / "log.files").read_text()
    assert qlib("sweep", probe, "grid.json", "--out", "local").returncode == 0
    table = (tmp_path / "local/results.csv").read_text()
    assert (tmp_path / "remote/results.csv").read_text() == table and table.count("sent along") == 3

    # Ctrl-C ends the kernel on the worker, though the run would wait for ever.
    probe.write_text(probe.read_text().replace('f"{size}', 'f"{os.getpid()}'))
    (tmp_path / "grid.json").write_text(
        json.dumps({"size": 3, "log": str(pid := tmp_path / "pid"), "gate": "no"})
    )
    with qlib("sweep", probe, "grid.json", "--out", "stopped", "--scheduler", address, wait=False) as stopped:
        try:
            until(lambda: pid.exists() and pid.read_text())
        finally:
            stopped.send_signal(signal.SIGINT)
        assert stopped.wait(60) == 130
    until(lambda: has_ended(int(pid.read_text())), 30)

    monkeypatch.syspath_prepend(probe.parent)
    from helper import square

    for variable, value in (("QLIB_JOBS", "2"), ("QLIB_SCHEDULER", address)):
        monkeypatch.setenv(variable, value)
        assert map_instances(square, range(4)) == [0, 1, 4, 9]


def test_a_job_holds_no_path_object_which_another_system_could_not_unpickle(probe, tmp_path, monkeypatch):
    client = MagicMock(**{"__enter__.return_value.submit.side_effect": [b"", KeyboardInterrupt]})
    monkeypatch.setattr(cluster_module, "connect", lambda address: client)
    with pytest.raises(SystemExit):
        sweep(find(str(probe)), [{"file": str(probe)}], tmp_path / "out", 1, "a mock", None)
    sent = pickle.dumps(client.__enter__.return_value.submit.call_args.args)
    assert b"Job" in sent and b"PosixPath" not in sent and b"WindowsPath" not in sent


def test_a_scheduler_that_dies_gets_a_plain_message(qlib, probe, cluster, tmp_path):
    address, _ = cluster
    log = tmp_path / "log"
    (tmp_path / "grid.json").write_text(json.dumps({"size": [3, 4], "log": str(log), "gate": "never"}))
    port = address.rpartition(":")[2]
    (scheduler,) = [child for child in psutil.Process().children() if port in child.cmdline()]
    with qlib("sweep", probe, "grid.json", "--out", "remote", "--scheduler", address, wait=False) as remote:
        until(log.exists)
        scheduler.kill()
        said = remote.communicate(timeout=120)[0]
    assert remote.returncode == 2 and "no longer answers" in said and "Traceback" not in said, said
