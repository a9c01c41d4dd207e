"""Ctrl-C stops the long compiled loops of the models that follow customers one by one."""

import signal
import time

import pytest

from qlib import appointments, finite_arrivals
from qlib.distributions import Deterministic, Erlang, Exponential

LONG_CALLS = {
    "embedded chain": lambda size: finite_arrivals.solve(
        finite_arrivals.FiniteQueue(Deterministic(1), Exponential(1), customers=40 * size)
    ),
    "several servers": lambda size: appointments.solve(
        appointments.AppointmentQueue(Erlang(2, 1), size, servers=8), 0.1
    ),
}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("name", LONG_CALLS)
def test_a_signal_ends_a_kernel_that_would_run_for_many_seconds(name):
    LONG_CALLS[name](10)  # compiles
    before, start = signal.signal(signal.SIGVTALRM, signal.default_int_handler), time.process_time()
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.7)  # processor time, so a busy machine changes nothing
        with pytest.raises(KeyboardInterrupt):
            LONG_CALLS[name](7000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert time.process_time() - start < 3
