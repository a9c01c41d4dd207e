"""Poisson arrivals and fixed service times (M/D/c).

One service time D from now, those present are those who wait now and those who come meanwhile (Crommelin).
So the law of the number waiting gives that of the number present, and that of the wait (Franx).
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import fft, special

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.numerics.fixed_service import delay_and_wait
from qlib.steady_state.model import MAX_STATES, SteadyQueue, SteadyState
from qlib.steady_state.published.many_servers import everybody_answered


def solve(queue: SteadyQueue) -> SteadyState:
    """The means come from the roots of the queue's generating function."""
    servers, load, duration = queue.servers, queue.offered_load, queue.service.mean
    delay, wait, _ = delay_and_wait(servers, load / servers)
    present, longer = partial(_present, servers, load), partial(_longer, servers, load, duration, delay)
    return everybody_answered(queue, "exact", delay, wait * duration / servers, present, longer)


@lru_cache(maxsize=2)
def _waiting(servers: int, load: float) -> Array:
    """The law of the number waiting: the highest point of a walk with steps Poisson(load) - c.

    By Spitzer's identity its generating function is the exponential of the positive powers in
    -log(1 - E z^step), which a Fourier transform on a circle just outside the unit one separates.
    """
    log_radius = min(math.log(servers / load), 0.7)
    if (size := fft.next_fast_len(math.ceil(128 / log_radius))) > 2 * MAX_STATES:
        raise OutOfReach(
            f"at the load per server {load / servers:.10g}, only the means of M/D/c are in reach"
        )
    logs = log_radius + 2j * np.pi * fft.fftfreq(size)
    series = fft.fft(-np.log(-np.expm1(load * np.expm1(logs) - servers * logs))).real / size
    powers = np.arange(size // 2)
    jumps = series[: size // 2] * np.exp(-log_radius * powers) * (powers > 0)
    return np.maximum(fft.irfft(np.exp(fft.rfft(jumps, size) - jumps.sum()), size)[: size // 2], 0.0)


def _present(servers: int, load: float) -> Array:
    from scipy import signal

    from qlib.numerics.poisson import last_term, poisson_weights  # numba loads only when it is needed

    shares = np.maximum(signal.convolve(_waiting(servers, load), poisson_weights(load, last_term(load))), 0.0)
    return shares[: np.flatnonzero(shares > 1e-16)[-1] + 1]


def _longer(servers: int, load: float, duration: float, delay: float, t: Array) -> Array:
    """With (k - 1) D <= t < k D, a wait exceeds t if those waiting and the arrivals in k D - t reach k c."""
    waiting, result = _waiting(servers, load), np.zeros(len(t))
    for index in np.flatnonzero(t / duration < 2 + len(waiting) / servers + 40 / servers) if delay else ():
        periods = math.floor(t[index] / duration) + 1
        short = periods * servers - np.arange(len(waiting))
        reach = special.gammainc(np.maximum(short, 1), load * (periods - t[index] / duration))
        result[index] = waiting @ np.where(short > 0, reach, 1.0) / delay
    return np.where(t > 0, result, 1.0)
