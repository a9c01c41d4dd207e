"""The distribution of the makespan, for gaps that are phase-type or fixed.

The time of an arrival and the state that it finds depend on each other, so the embedded chain alone does not
give this distribution. Instead each state carries E[exp(-s A); that state], where A is the sum of the random
gaps so far. A phase of a gap is then a sweep whose rate is shifted by s. One last sweep empties the system,
and leaves the Laplace transform of the distribution function, which is inverted numerically.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import linalg

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Law
from qlib.finite_arrivals.exact.fixed_times import march
from qlib.finite_arrivals.exact.sweeps import resolve
from qlib.finite_arrivals.exact.tables import Chain, System
from qlib.numerics.inversion import Complex, invert
from qlib.numerics.server_chain import admit

TOLERANCE = 1e-7
MAX_SWEPT_STATES = 2e7
"""States times phases, over all gaps from the first random one on: about 4,000 exponential customers."""
MAX_ENTRIES = 2e5
"""States times the phases of one gap, which are held for hundreds of values of s at once."""


def makespan_cdf(system: System, gaps: Sequence[Law], first: int, mass: Array, times: Array) -> Array:
    """P(makespan <= t), given the `mass` that customer `first` finds, who comes after fixed gaps only."""
    if other := next((gap for gap in gaps if gap.variance and gap.as_phase_type() is None), None):
        raise OutOfReach(
            f"the exact makespan_cdf needs phase-type or fixed gaps, got {other!r}; use simulate"
        )
    phases = [len(_triangular(gap)[0]) if gap.variance else 4 for gap in gaps[first:]] or [0]
    if len(mass) * sum(phases) > MAX_SWEPT_STATES or len(mass) * max(phases) > MAX_ENTRIES:
        raise OutOfReach(
            f"the exact makespan_cdf cannot carry {len(mass):,} states through {sum(phases):,} phases of "
            "gaps; use simulate"
        )
    transform, values = partial(_transform, system, gaps, first, mass), np.zeros(len(times))
    for index, time in enumerate(times - sum(gap.mean for gap in gaps if not gap.variance)):
        if time > 0:
            (values[index],), (error,) = invert(transform, time, TOLERANCE)
            if error > TOLERANCE:
                checks.warn(f"makespan_cdf({times[index]:g}) may be off by {error:.1g}; check with simulate")
    return values


def _transform(system: System, gaps: Sequence[Law], first: int, mass: Array, s: Complex) -> Complex:
    (chain, line), masses = system, np.tile(mass.astype(complex), (len(s), 1))
    for index in range(first, len(gaps) + 1):
        live, end = chain.offset[index + 1 : index + 3] if chain.servers == 1 else (len(mass) - 1, len(mass))
        view = masses[:, :end]
        for row in masses if chain.servers > 1 else ():
            admit(row[::-1], 0, end - line.block, 1.0, line.starts, line.chances, line.block)
        if index == len(gaps):
            return _swept(chain, view.copy(), live, s)[:, -1:]
        if gaps[index].variance:
            initial, generator, exits = _triangular(gaps[index])
            entering = initial[:, None, None] * view
            for phase, rates in enumerate(generator):
                _swept(chain, entering[phase], live, s - rates[phase])
                for later in np.flatnonzero(rates[phase + 1 :]) + phase + 1:
                    entering[later] += rates[later] * entering[phase]
            view[:] = np.einsum("p,psi->si", exits, entering)
        elif gaps[index].mean:
            view[:] = _after_a_fixed_gap(chain, view.copy(), live, gaps[index].mean)
    raise AssertionError


@lru_cache(maxsize=4096)
def _triangular(gap: Law) -> tuple[Any, Any, Any]:
    """A phase-type law's start, generator and exit rates, in a basis in which no phase recurs (Schur's)."""
    law = gap.as_phase_type()
    assert law is not None
    generator, basis = law.generator + 0j, np.eye(law.phases, dtype=complex)
    if np.tril(generator, -1).any():
        generator, basis = linalg.schur(generator, "complex")
    return law.initial @ basis, generator, basis.conj().T @ law.exit_rates


@kernel
def _swept(chain: Chain, masses: Complex, live: int, shifts: Complex) -> Complex:
    """Replace each row x by x (shift - Q)^-1, where Q is the generator."""
    for row in range(len(masses)):
        mass, inverse = masses[row], 1 / shifts[row]
        resolve(chain, mass, 0, len(mass), live, shifts[row], shifts[row])
        for i in range(len(mass)):
            mass[i] = mass[i] * inverse if abs(mass[i].real) + abs(mass[i].imag) > 1e-200 else 0
    return masses


@kernel
def _after_a_fixed_gap(chain: Chain, masses: Complex, live: int, gap: float) -> Complex:
    """`march` takes probabilities, so each row is split into four parts of one sign."""
    result = np.zeros_like(masses)
    for row in range(len(masses)):
        for unit in (1 + 0j, 1j, -1 + 0j, -1j):
            part = np.maximum((masses[row] / unit).real, 0.0)
            march(chain, part, 0, len(part), live, np.ones((1, 3)), gap)
            result[row] += unit * part
    return result
