"""Start a kernel for one run, and see to it that neither it nor its own processes outlive the run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from queue import Empty
from typing import Any

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner

from qlib.workbook.running.template import Template

_LONGEST_SOCKET = 100
"""Bytes in a socket's path; systems allow 103 or 107."""

_ORDERLY_EXIT = "__import__('atexit').register(get_ipython().kernel.control_thread.join, 1) and None"
"""The thread that answers the request to stop hangs for seconds, if the kernel ends its outputs before it."""


class Kernel:
    """One run's kernel, to work in `folder`. Its files lie in `scratch`, and it ends when `stack` closes.

    With a `template` it is forked from that process, where it can be.
    """

    def __init__(
        self,
        folder: str,
        variables: dict[str, str],
        scratch: Path,
        stack: ExitStack,
        template: Template | None = None,
    ) -> None:
        self._template = template
        self._options, self._scratch, self._stack = {"cwd": folder, "env": variables}, scratch, stack
        self._pid: int | None = None

    def manager_class(self) -> type:
        """The kernel manager that nbclient is to use."""
        kernel = self

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                # With no folders to search, "python3" is this interpreter and not a user's other kernel.
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
                if sys.platform != "win32":  # sockets in a private folder: no ports to race for
                    self.transport, self.ip = "ipc", kernel._socket_path()
                self.connection_file = str(kernel._scratch / "kernel.json")

            async def start_kernel(self, **options: Any) -> None:
                if kernel._template is not None:
                    self.provisioner = _Forking(kernel_spec=self.kernel_spec, parent=self)
                    self.provisioner.template = kernel._template
                extra = [*options.pop("extra_arguments", []), f"--IPKernelApp.code_to_run={_ORDERLY_EXIT}"]
                await super().start_kernel(**{**options, **kernel._options}, extra_arguments=extra)
                kernel._guard(self.provisioner.pid)

            def client(self, **options: Any) -> Any:
                client = super().client(**options)
                client.context.setsockopt(zmq.RCVHWM, 0)  # else outputs are dropped once 1,000 are waiting
                client.context.setsockopt(zmq.RECONNECT_IVL, 10)  # milliseconds, while the kernel starts
                client.wait_for_ready = partial(_wait_for_ready, client)
                return client

            async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:
                """The usual steps, without the interrupt, which an idle kernel would report as an error."""
                await self.request_shutdown()
                await self.finish_shutdown(pollinterval=0.01)
                await self.cleanup_resources()

        return Manager

    def _socket_path(self) -> str:
        path = self._scratch / "kernel"
        if len(os.fsencode(f"{path}-1")) > _LONGEST_SOCKET:
            path = Path(self._stack.enter_context(tempfile.TemporaryDirectory("", "qlib-", "/tmp")), "kernel")
        return str(path)

    def _guard(self, pid: int) -> None:
        """Have a shell kill the kernel's process group when a pipe from here closes, as it does on kill -9.

        A kernel's own watch on its parent starts late, stalls in compiled code, and spares its workers.
        """
        self._pid = pid
        if sys.platform != "win32":
            command = ["/bin/sh", "-c", f"read line; kill -s KILL -- -{pid}"]
            quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            self._stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **quiet)
            )

    def kill(self) -> None:
        """End the kernel with any processes that it started."""
        if self._pid is None:
            return
        with suppress(OSError):  # it has ended already
            if sys.platform == "win32":
                os.kill(self._pid, signal.SIGTERM)
            else:
                os.killpg(self._pid, signal.SIGKILL)  # a kernel leads its own group


async def _wait_for_ready(client: Any, timeout: float) -> None:
    """Wait until the kernel answers, and its outputs reach us.

    jupyter_client then waits for 0.2 seconds of silence, to drop the messages so far. nbclient skips those.
    """
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline and await client.is_alive():
        client.kernel_info()
        with suppress(Empty):
            await client.get_shell_msg(timeout=1)
            await client.get_iopub_msg(timeout=0.05)
            return
    raise RuntimeError("it did not start")


class _Forking(LocalProvisioner):
    """Starts the kernel from a template, or else in the usual way."""

    template: Template

    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        pid = self.template.fork(cmd[cmd.index("-f") :], options["cwd"], options["env"])
        if pid is None:
            return await super().launch_kernel(cmd, **options)
        self.process, self.pid, self.pgid = _Forked(pid), pid, pid
        return self.connection_info


class _Forked:
    """What jupyter_client asks of a `subprocess.Popen`, for a process that is the template's child."""

    stdin = stdout = stderr = None

    def __init__(self, pid: int) -> None:
        self.pid, self._ended = pid, False

    def send_signal(self, number: int) -> None:
        try:
            if not self._ended:
                os.kill(self.pid, number)
        except OSError:
            self._ended = True

    def poll(self) -> int | None:
        self.send_signal(0)
        return 0 if self._ended else None

    wait = poll
