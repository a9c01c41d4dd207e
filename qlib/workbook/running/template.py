"""A process that has loaded the libraries but run no notebook. A sweep's kernels are forked from it.

Each run thus starts in a new process, as with a fresh kernel, and nothing that it does can reach another run.
It only skips the imports, and the loading of compiled code.
"""

import atexit
import gc
import io
import json
import os
import pkgutil
import re
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import qlib

# As for any kernel, the working directory leaves the import path, and IPython puts its own there.
_PROGRAM = f"import sys; sys.path[:] = filter(None, sys.path); import {__name__} as own; own.serve()"
_KERNEL = ["ipykernel.kernelapp", "ipykernel.debugger", "IPython.extensions.storemagic"]
_LIBRARIES = [
    *("pandas", "pandas.io.formats.html", "pandas.io.formats.string", "pandas.io.formats.csvs", "openpyxl"),
    *("matplotlib.pyplot", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
    *("fontTools.subset", "PIL.PngImagePlugin", "IPython.core.pylabtools", "scipy.optimize"),
]
_CHANGES_IMPORTS = re.compile(
    r"environ\[[^\n]*\] *=[^=]|environ\.(setdefault|update)|putenv|%(set_)?env|sys\.path"
)


def packages_used(sources: Iterable[str]) -> tuple[str, ...] | None:
    """The packages of qlib that a notebook's code names, or None if it needs fresh kernels.

    That is so where forking is not safe (Windows and macOS), and if the code sets the environment or the
    import path, since the libraries read those as they load.
    """
    code = "\n".join(sources)
    if sys.platform != "linux" or _CHANGES_IMPORTS.search(code):
        return None
    known = [module.name for module in pkgutil.iter_modules(qlib.__path__) if module.ispkg]
    return tuple(name for name in known if re.search(rf"qlib\b.*\b{name}\b", code))


class Template:
    """The template process for notebooks that use these `packages` of qlib. It ends when this one does."""

    def __init__(self, packages: Iterable[str], variables: Mapping[str, str]) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            command = [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *packages]
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                env=variables,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
            self._line = ours.makefile("rw")
        self._lock = threading.Lock()
        self._loaded: set[str] | None = None

    def fork(self, arguments: list[str], folder: str, variables: Mapping[str, str]) -> int | None:
        """Start a kernel, and return its process id; or None if it must be started afresh."""
        with self._lock, suppress(OSError, ValueError):  # the template has ended
            if self._loaded is None:
                self._loaded = set(json.loads(self._line.readline()))
            # A fresh kernel would take the folder's own module, or settings, in place of what is loaded.
            if {path.name.removesuffix(".py") for path in Path(folder).iterdir()} & {
                *self._loaded,
                "matplotlibrc",
            }:
                return None
            print(json.dumps([arguments, folder, dict(variables)]), file=self._line, flush=True)
            return int(self._line.readline())
        return None

    def close(self) -> None:
        """End the template process."""
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._line.close()


def serve() -> None:
    """Be the template: load the libraries, and fork a kernel for each request until the sweep ends."""
    descriptor, packages = int(sys.argv[1]), sys.argv[2:]
    own = {"JPY_PARENT_PID": str(os.getpid()), "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    os.environ.update(own)
    atexit.register(_leave)  # before the libraries' own, so that it runs last
    gc.disable()
    _load(packages)
    gc.freeze()  # else each kernel's collector would visit, and so copy, all that it shares
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # ended kernels need no waiting for
    with suppress(ConnectionError), socket.socket(fileno=descriptor) as link, link.makefile("rw") as line:
        loaded = {name.partition(".")[0] for name in sys.modules} - sys.stdlib_module_names
        print(json.dumps(sorted(loaded)), file=line, flush=True)
        while (request := line.readline()) and os.fork():
            pass
        if request:
            os.setsid()
            print(os.getpid(), file=line, flush=True)
    if os.getppid() != int(own["JPY_PARENT_PID"]):  # the template itself, whose sweep has ended
        return
    arguments, folder, variables = json.loads(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update({**variables, **own})
    _become_kernel(arguments)


def _load(packages: list[str]) -> None:
    names = _KERNEL + _LIBRARIES * bool(packages)
    for package in packages:
        inner = "qlib.workbook.notebook" if package == "workbook" else f"qlib.{package}"
        found = pkgutil.walk_packages(import_module(inner).__path__, f"{inner}.")
        names += [module.name for module in found if not module.name.endswith(("symbolic", "equations"))]
    for name in names:
        with suppress(ImportError):
            import_module(name)
    if compiled := sys.modules.get("qlib.common.compiled"):
        compiled.load_cached()


def _become_kernel(arguments: list[str]) -> None:
    from ipykernel.kernelapp import IPKernelApp

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    gc.enable()
    if "numpy.random" in sys.modules:  # Python and numba seed themselves anew after a fork; numpy does not
        sys.modules["numpy.random"].seed()
    sys.argv[1:] = arguments
    IPKernelApp.launch_instance()


def _leave() -> None:
    """Exit without taking the libraries apart, which is slow. Files left open are still written out."""
    for thing in gc.get_objects():
        if issubclass(type(thing), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
            with suppress(OSError, ValueError):
                thing.flush()
    os._exit(0)
