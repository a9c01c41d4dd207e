"""What a run's results depend on, for its reader to repeat it. No path of the user's machine goes in."""

import json
import numbers
import platform
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path, PureWindowsPath
from typing import Any

from qlib import __version__
from qlib.workbook.running.catalogue import CHECKOUT
from qlib.workbook.running.files import file_digest
from qlib.workbook.running.parameters import Parameter

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "sympy", "mpmath", "matplotlib")


def provenance(notebook: str, declared: Mapping[str, Parameter], namespace: Mapping[str, Any]) -> str:
    """The text of ``provenance.json``. A seed is any whole number named ``seed`` or ``..._seed``."""
    values = {name: namespace[name] for name in declared}
    files = {
        name: Path(value).expanduser() for name, value in values.items() if declared[name].is_file and value
    }
    beside = [
        Path(name) for name in ("experiments.py", "printed.csv") if notebook.endswith(("paper", "rerun"))
    ]
    inputs = files | {path.name: path for path in beside if path.is_file()}
    record = {
        "notebook": notebook,
        **_software(),
        "parameters": {name: _without_folder(name, value) for name, value in values.items()},
        "seeds": {
            name: int(value)
            for name, value in namespace.items()
            if name.lower().rpartition("_")[2] == "seed" and isinstance(value, numbers.Integral)
        },
        "inputs": {name: {"name": path.name, "sha256": file_digest(path)} for name, path in inputs.items()},
    }
    return json.dumps(record, indent=1, default=repr) + "\n"


def _without_folder(name: str, value: Any) -> Any:
    is_path = name.rpartition("_")[2] in ("file", "folder")
    return PureWindowsPath(value).name if is_path and value else value  # this kind splits at either slash


@cache
def _software() -> dict[str, Any]:
    return {
        "qlib": {"version": __version__, "commit": _commit()},
        "python": platform.python_version(),
        "libraries": {name: metadata.version(name) for name in _LIBRARIES},
    }


def _commit() -> str | None:
    """That of the checkout, ending in "-dirty" if it was edited; or the one that pip installed from git."""
    with suppress(OSError, subprocess.SubprocessError, metadata.PackageNotFoundError, KeyError):
        if CHECKOUT is not None and (CHECKOUT / ".git").exists():
            git = ["git", "--no-optional-locks", "-C", str(CHECKOUT)]
            commit, edits = (
                subprocess.check_output(git + words, text=True, stderr=subprocess.DEVNULL, timeout=10).strip()
                for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "qlib"])
            )
            return commit + "-dirty" * bool(edits)
        origin = metadata.distribution("queueing-workbook").read_text("direct_url.json")
        return str(json.loads(origin or "{}")["vcs_info"]["commit_id"])
    return None
