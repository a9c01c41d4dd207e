"""Call the integer solver HiGHS so that Ctrl-C works, nothing is printed, and every outcome is handled."""

import os
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any

from scipy import optimize

from qlib import OutOfReach
from qlib.common.checks import Array

_INFEASIBLE = 2
_OUTPUT_LOCK = threading.Lock()


def minimize(
    costs: Array, constraints: Any, whole: Any, bounds: Any, gap: float, nodes: int, insist: bool = True
) -> Any:
    """The result of `scipy.optimize.milp`, or None if the programme has no solution.

    The solver stops at the relative `gap`, or after `nodes` nodes: unlike a limit on time, that gives the
    same plan on any machine. If it stops without a solution, it has not shown that there is none. If we
    `insist`, it then tries far longer for any solution at all.
    """
    tries = {"mip_rel_gap": gap, "node_limit": nodes}, {"mip_rel_gap": 1.0, "node_limit": 200 * nodes}
    for options in tries:
        result = _interruptible(
            costs, constraints=constraints, integrality=whole, bounds=bounds, options=options
        )
        if result.x is not None:
            return result
        if result.status == _INFEASIBLE or not insist:
            return None
    raise OutOfReach(
        f"the integer programme stopped without a plan, though one may exist ({result.message}); offer fewer "
        "shifts, or use longer staffing intervals"
    )


def _interruptible(costs: Array, **arguments: Any) -> Any:
    """Solve in another thread, since Python sees Ctrl-C only when compiled code returns.

    After an interrupt that thread finishes its one programme unheeded, or ends with the process.
    """
    future: Future[Any] = Future()

    def solve() -> None:
        try:
            future.set_result(optimize.milp(costs, **arguments))
        except Exception as error:
            future.set_exception(error)

    with _without_stray_lines():
        threading.Thread(target=solve, daemon=True).start()
        while not future.done():
            wait([future], timeout=0.2)
    return future.result()


@contextmanager
def _without_stray_lines() -> Iterator[None]:
    """HiGHS prints debugging lines that no option turns off. Hold back all output, and pass on the rest."""
    with _OUTPUT_LOCK, ExitStack() as stack:
        try:
            held, output = stack.enter_context(tempfile.TemporaryFile()), os.dup(1)
        except OSError:  # there is no standard output, or nowhere to hold it
            output = None
        if output is None:
            yield
            return
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(output, 1)
            held.seek(0)
            with open(output, "wb") as passed:
                passed.writelines(line for line in held if not line.startswith(b"Highs"))
