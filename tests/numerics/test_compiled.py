"""The cache of compiled kernels notices edits in other files, and is never the cause of an error."""

import os
import signal
import subprocess
import sys

import pytest

CALLEE = (
    "from qlib.common.compiled import kernel\nSTEP = {step}\n@kernel\ndef inner(x):\n    return x + {term}\n"
)
CALLER = """from qlib.common.compiled import kernel
from callee import STEP, inner
@kernel
def outer(x):
    return inner(x) * STEP
"""
FULL_DISK = """
def full(*_):
    raise OSError(28, "No space left on device")
import numba.core.caching
numba.core.caching.IndexDataCacheFile._open_for_write = full
"""


@pytest.fixture
def run(tmp_path):
    """In a new process: the kernel's value at 1, and whether it came from the cache."""
    (tmp_path / "caller.py").write_text(CALLER)

    def outer(term=1, step=1, first=""):
        (tmp_path / "callee.py").write_text(CALLEE.format(term=term, step=step))
        code = f"{first}\nfrom caller import outer\nprint(outer(1), len(outer.stats.cache_hits))"
        variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=variables)
        return tuple(map(int, output.split()))

    outer.folder = tmp_path
    return outer


def test_an_edit_to_a_callee_or_a_constant_is_noticed(run):
    assert [run(), run(term=20), run(term=20, step=10)] == [(2, 0), (21, 0), (210, 0)]


def test_a_full_disk_or_an_emptied_file_costs_only_the_cache(run, tmp_path):
    assert run(first=FULL_DISK) == run() == (2, 0)
    for suffix in ("nbi", "nbc"):
        assert (files := list(tmp_path.rglob(f"*.{suffix}")))
        for path in files:
            path.write_bytes(b"")
        assert run() == (2, 0)
    assert run() == (2, 1)


def test_old_code_never_runs_when_only_the_index_could_be_saved(run):
    no_data = "import numba.core.caching as own\nown.IndexDataCacheFile._save_data = lambda *_: 1 / 0"
    assert run() == (2, 0)
    (run.folder / "caller.py").write_text(CALLER.replace("* STEP", "* STEP + 100"))
    assert [run(first=no_data), run(), run()] == [(102, 0), (102, 0), (102, 1)]


@pytest.mark.parametrize(
    "change",
    [
        "del own.FunctionCache",
        "own.Cache.__init__ = lambda self, function, something_new: None",
        "del own.IndexDataCacheFile.load",
    ],
)
def test_a_change_in_numbas_private_parts_costs_only_the_cache(run, change):
    first = f"import numba, numba.core.caching as own\nnumba.njit(lambda: 1)()\n{change}"
    assert [run(first=first), run(term=5, first=first)] == [(2, 0), (6, 0)]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that raises inside compiled code")
def test_an_interrupt_inside_a_kernel_is_a_keyboard_interrupt():
    code = """
import signal, numpy as np
from qlib.common.compiled import kernel
@kernel
def slow(count):
    total = 0.0
    for step in range(count):
        total += np.sin(step)
    return np.full(1, total), np.zeros(1), 0
slow(1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.01)
try:
    slow(10**7)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "interrupted\n"
