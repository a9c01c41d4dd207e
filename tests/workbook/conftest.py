import subprocess
import sys

import pytest

# It starts quickly, as it imports nothing; it logs each start, and can fail, die or hang on request.
PROBE = """# %% [markdown]
# # A probe

# %% tags=["parameters"]
size: int = 1  # size = 2 would be larger
rate, label = 0.5, "plain"
file: str | None = None
log: str = ""
gate: str = ""

# %%
import os
import time
from pathlib import Path

from IPython.display import display

if log:
    with open(log, "a") as opened:
        opened.write(f"{size}\\n")
while gate and size > 2 and not os.path.exists(gate):
    time.sleep(0.05)

# %% tags=["decision"]
Path(os.environ["QLIB_OUTPUT"]).mkdir(exist_ok=True)
Path(os.environ["QLIB_OUTPUT"], "size.txt").write_text(str(size))
if size == -2:
    os._exit(1)
print("inverse", 1 / size)
numbers = {"load": size * rate, "echo": label, "content": Path(file).read_text() if file else None}
display("done", metadata={"qlib_headline": numbers})
"""


@pytest.fixture
def probe(tmp_path):
    (path := tmp_path / "mine" / "probe.py").parent.mkdir()
    path.write_text(PROBE)
    return path


@pytest.fixture
def qlib(tmp_path):
    """The command, in an empty working directory."""

    def call(*arguments, wait=True):
        command = [sys.executable, "-m", "qlib", *map(str, arguments)]
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return (
            subprocess.run(command, timeout=300, **options) if wait else subprocess.Popen(command, **options)
        )

    return call
