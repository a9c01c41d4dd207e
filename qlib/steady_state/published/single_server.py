"""The M/G/1 queue, for any law of service.

The means come from the formula of Pollaczek and Khinchine. For the distributions, picture the work that an
arrival finds as a pile of residual service times. Their number is geometric, P(k) = (1 - ρ) ρ^k, and each
exceeds x with the probability E(S - x)+ / E[S]. The wait is the height of the pile.
"""

import math
from functools import partial

import numpy as np
from scipy import fft

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law
from qlib.numerics.erlang import pollaczek_khinchine
from qlib.numerics.lattice import extrapolate
from qlib.numerics.renewal import more_ticks
from qlib.steady_state.model import SteadyQueue, SteadyState
from qlib.steady_state.published.many_servers import everybody_answered

MAX_CELLS = 2**19
MAX_PRESENT = 2**14


def solve(queue: SteadyQueue) -> SteadyState:
    """A share ρ waits, for E[S²] / (2 E[S] (1 - ρ)) on average."""
    law, load = queue.service, queue.offered_load
    wait = law.mean * pollaczek_khinchine(load, 1 + law.scv, 0.0)[0]
    return everybody_answered(
        queue, "exact", load, wait, partial(_probabilities, law, load), partial(_longer, law, load)
    )


def _longer(law: Law, load: float, times: Array) -> Array:
    """P(wait > t | wait > 0), on lattices from 0 to t that are refined until two limits agree."""
    result = np.where(times > 0, 0.0, 1.0)
    for index in np.flatnonzero((times > 0) & (times < 1e100)):
        coarse, fine = (_on_lattice(law, load, times[index], cells) for cells in (256, 512))
        cells, errors, limit = 512, [math.inf], extrapolate(coarse, fine)
        # One agreement can be luck where the law has atoms, so it takes two in a row.
        while (error := max(errors[-2:])) > 3e-9 and cells < MAX_CELLS:
            cells *= 2
            coarse, fine = fine, _on_lattice(law, load, times[index], cells)
            earlier, limit = limit, extrapolate(coarse, fine)
            errors.append(float(load * abs(limit - earlier) / (1 - load * fine)))
        if error > 1e-8:
            checks.warn(
                f"the chance of a wait within {times[index]:g} has a relative error of about {error:.0e}, as "
                f"that is {times[index] / law.mean:.3g} mean services; the means are not affected"
            )
        result[index] = limit
    return result


def _on_lattice(law: Law, load: float, time: float, cells: int) -> Array:
    """Solve T(t) = P(R > t) + ρ ∫ T(t - x) P(R in dx) for the residual service R, with T linear in each cell.

    The sums are convolutions, so they become a division after a Fourier transform. Damping by `scale` keeps
    the transform's wrapping around from reaching the answer.
    """
    beyond = law.excess(time / cells * np.arange(cells + 2)) / law.mean
    within = -np.diff(beyond)
    masses = (within + np.append(0.0, within[:-1])) / 2
    scale = 1e-3 ** (np.arange(cells + 1) / cells)
    source = fft.rfft((beyond[:-1] - load * within / 2) * scale, 4 * cells)
    return fft.irfft(source / (1 - load * fft.rfft(masses * scale, 4 * cells)))[cells] / scale[-1]


def _probabilities(law: Law, load: float) -> Array:
    """The number left behind by a departure, which has the law of the number present at any time.

    It falls from n + 1 to n only if nobody arrives in a service, and as often it jumps from n or less to
    above n. With A arrivals in a service, p(n+1) P(A = 0) = p(0) P(A > n) + Σ p(j) P(A > n + 1 - j).
    """
    size = 64
    while True:
        more = more_ticks(law, load / law.mean, size)
        result = np.zeros(size)
        result[0] = 1 - load
        for n in range(size - 1):
            result[n + 1] = (result[0] * more[n] + result[1 : n + 1] @ more[n:0:-1]) / (1 - more[0])
        if result[-1] * size < 1e-13 or size == MAX_PRESENT:
            return result[: np.flatnonzero(result > 1e-18)[-1] + 1]
        size *= 4
