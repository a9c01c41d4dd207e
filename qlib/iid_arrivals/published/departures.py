"""The transforms 𝒫_n of Theorems 2.1 to 5.1, in a form that loses no digits.

The printed recursion subtracts nearly equal numbers at each of its m steps, and loses about m / 3 digits. We
follow the customers still to come from one end of service to the next instead. They form a Markov chain, with
the generator Q. The matrix R = βI - Q takes the place of the paper's roots α_n, and E exp(-RB) moves the
chain over one service B. With a Poisson stream of rate λ' and services B', R solves

    R - λ' (I - E exp(-RB')) = βI - Q,

which the paper writes as R = Ψ(βI - Q). For real β every term is a probability. As no root or eigenvector is
needed, repeated roots (Erlang arrival times) and phases that are visited twice do no harm.

For a phase-type, gamma or small discrete law, E exp(-RB) has a closed form. For any other it is a power
series in Q, whose coefficients come from the law's own transform.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, linalg, sparse

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Gamma, Law, PhaseType
from qlib.iid_arrivals.model import IIDArrivalQueue
from qlib.numerics import phase_counts
from qlib.numerics.interrupts import allow_interrupt
from qlib.numerics.inversion import Complex
from qlib.numerics.poisson import last_term

MAX_STATES = 400
"""States of the pool, (m + d)! / (m! d!) for d arrival phases, where the matrices are dense."""
MAX_ATOMS = 100
"""Values of a discrete service law: each takes one matrix exponential. A law with more takes the series."""
MAX_TERMS = 100_000
"""Of that series; with over 100 states, fewer in proportion to their square."""

_MAX_ITERATIONS = 2000


def has_matrix_form(law: Law) -> bool:
    """Whether `matrix_transform` can take the law."""
    atoms = law.atoms()
    few_atoms = atoms is not None and len(atoms[0]) <= MAX_ATOMS
    return few_atoms or isinstance(law, Gamma) or law.as_phase_type() is not None


def matrix_transform(law: Law, matrices: Complex) -> Complex:
    """E exp(-M B) for each matrix M of a stack."""
    identity = np.eye(matrices.shape[-1])
    if (phases := law.as_phase_type()) is not None:
        # A triangular form of the generator leaves one small solve per phase.
        form, basis = linalg.schur(phases.generator, output="complex")
        exits = basis.conj().T @ phases.exit_rates
        columns: dict[int, Complex] = {}
        inverse, inverted = matrices, None
        for i in reversed(range(len(form))):
            if form[i, i] != inverted:
                inverse, inverted = np.linalg.inv(matrices - form[i, i] * identity), form[i, i]
            later = [form[i, j] * columns[j] for j in np.flatnonzero(form[i]).tolist() if j > i]
            columns[i] = exits[i] * inverse + (inverse @ sum(later) if later else 0)
        return np.asarray(sum(weight * columns[i] for i, weight in enumerate(phases.initial @ basis)))
    if (atoms := law.atoms()) is not None:
        return np.asarray(
            sum(chance * linalg.expm(-value * matrices) for value, chance in zip(*atoms, strict=True))
        )
    shifted = identity + law.mean * law.scv * matrices
    return np.array([linalg.fractional_matrix_power(matrix, -1 / law.scv) for matrix in shifted], complex)


def state_count(queue: IIDArrivalQueue) -> int:
    """The size of the pool's chain."""
    arrival = queue.arrival_time.as_phase_type()
    return phase_counts.size(queue.customers, arrival.phases + 1) if arrival else 1


@dataclass(frozen=True)
class Pool:
    """The customers still to come, counted per phase (Section 5.1); the fullest states come first."""

    generator: Array
    arrivals: Array
    """The part of the generator in which somebody arrives."""
    start: Array
    pending: Array
    blocks: list[slice]
    """The states with m, m - 1, ..., 0 still to come."""
    decay: float = 0.0
    """If the last state is left out: a rate, at most that at which the chain leaves the others."""


def pool_chain(customers: int, arrival: PhaseType) -> Pool:
    """The chain of `customers` independent copies of `arrival`."""
    counts = range(customers, -1, -1)
    sizes = [phase_counts.size(count, arrival.phases) for count in counts]
    ends = np.cumsum(sizes)
    blocks = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
    moves, arrivals = np.zeros((2, ends[-1], ends[-1]))
    for count, block, below in zip(counts, blocks, blocks[1:], strict=False):
        moves[block, block] = phase_counts.moves(count, arrival.generator).toarray()
        arrivals[block, below] = phase_counts.completions(count, arrival.exit_rates).toarray()
    start = np.zeros(ends[-1])
    start[blocks[0]] = phase_counts.multinomial(customers, arrival.initial)
    return Pool(moves + arrivals, arrivals, start, np.repeat(counts, sizes), blocks)


class Roots:
    """The `matrices` R = Ψ(βI - Q) for each β, with Ψ of Section 4.2, and the laws' transforms at them."""

    def __init__(self, queue: IIDArrivalQueue, pool: Pool, betas: Complex) -> None:
        self._queue, self._pool, self._betas = queue, pool, betas
        if queue.poisson_rate and not has_matrix_form(queue.poisson_service):
            self.matrices = self._series(lambda roots: roots)
        else:
            plain = betas[:, None, None] * np.eye(len(pool.start)) - pool.generator
            self.matrices = self._psi(plain, partial(matrix_transform, queue.poisson_service), 2e-15)

    def transform(self, law: Law) -> Complex:
        """E exp(-RB) for each β."""
        return (
            matrix_transform(law, self.matrices) if has_matrix_form(law) else self._series(law.transform, law)
        )

    def difference(self, law: Law, alpha: complex) -> Complex:
        """The divided difference (𝓑(α) - 𝓑(R)) / (R - α) for the first β, of the law's transform 𝓑."""
        if has_matrix_form(law):
            size = len(self._pool.start)
            return matrix_transform(law, self.beside(alpha)[None])[0, :size, size:]

        def quotient(roots: Complex) -> Complex:
            return (law.transform(alpha) - law.transform(roots)) / (roots - alpha)

        return self._series(quotient, law)[0]

    def beside(self, alpha: complex) -> Complex:
        """[[R, -I], [0, αI]] for the first β. A function of it has the divided difference in its corner."""
        identity = np.eye(len(self._pool.start))
        return np.block([[self.matrices[0], -identity], [0 * identity, alpha * identity]])

    def _psi(self, levels: Complex, transform: Callable[[Complex], Complex], precision: float) -> Complex:
        """Ψ of each matrix of a stack. The iteration contracts in the right half-plane."""
        rate, identity = self._queue.poisson_rate, np.eye(levels.shape[-1])
        if not rate:
            return levels
        roots, going = levels + rate * identity, np.arange(len(levels))
        for _ in range(_MAX_ITERATIONS):
            better = levels[going] + rate * (identity - transform(roots[going]))
            change = np.abs(better - roots[going]).max(axis=(1, 2))
            roots[going] = better
            going = going[change > precision * (np.abs(better).max(axis=(1, 2)) + rate)]
            if not len(going):
                return roots
        raise OutOfReach(
            f"poisson_rate={rate:g} loads the server so nearly fully, for so long, that the "
            "transform's roots do not converge; use solve with method='lattice', or simulate"
        )

    def _series(self, function: Callable[[Complex], Complex], law: Law | None = None) -> Complex:
        """function(R) for each β, from the function's values at numbers; it is a transform of `law`.

        With q the fastest rate of leaving a state, P = I + Q / q holds probabilities. So f(βI - Q) is the
        power series of f(β + q (1 - z)) at z = P, and Fourier's transform around the unit circle gives its
        coefficients.
        """
        pool, stream = self._pool, self._queue.poisson_service
        size, lowest = len(pool.start), float(self._betas.real.min())
        fastest = -pool.generator.diagonal().min() or lowest
        radius = fastest - pool.decay / 2
        terms = 36 / math.log((fastest + lowest) / radius)
        if law is not None and not self._queue.poisson_rate:  # the coefficients count events during a service
            terms = min(terms, last_term(min(fastest * float(law.quantile(1 - 1e-15)), 1e9)))
        if terms * max(size / 100, 1) ** 2 > MAX_TERMS:
            raise OutOfReach(
                f"the transform of {law or stream!r} needs {terms:,.0f} terms for this pool over so long "
                "a time, which is above the limit; use solve with method='lattice', or simulate"
            )
        count = 2 * fft.next_fast_len(int(terms / 2) + 2)
        # Half a step keeps the points off the real axis, where α may lie.
        turns = np.exp(1j * np.pi * np.arange(count) / count)
        levels = self._betas[:, None] + fastest - radius * turns**2 * turns[1]
        roots = self._psi(levels.reshape(-1, 1, 1), stream.transform, 1e-13).reshape(levels.shape)
        coefficients = fft.fft(function(roots)) / (count * turns)
        step = sparse.csr_array((pool.generator + fastest * np.eye(size)) / radius)
        total, power = np.zeros((len(levels), size, size), complex), np.eye(size)
        for part in np.array_split(coefficients, math.ceil(count / 32), axis=1):
            powers = [power, *(power := step @ power for _ in range(part.shape[1]))]
            total += np.tensordot(part, powers[:-1], 1)
        return total


def passes(
    pool: Pool, roots: Complex, service: Complex, start: Complex
) -> Iterator[tuple[slice, Complex, Complex]]:
    """Take the customers into service one by one, for n = m, ..., 0 who have not yet started.

    Each pass yields the states in which all n are still to come, 𝒫 on those states, and the law of the chain
    when the next service starts. `service` is E exp(-RB). `start` holds, for each β, the law of the chain
    when the initial work is done. These laws are discounted: each path counts exp(-βt), with t the time so
    far.
    """
    vector = start[:, None, :].copy()
    for block in pool.blocks:
        rest = slice(block.stop, None)
        idle = vector[:, :, block] @ np.linalg.inv(roots[:, block, block])
        starting = vector[:, :, rest] - idle @ roots[:, block, rest]
        yield block, idle[:, 0], starting[:, 0]
        vector[:, :, rest] = starting @ service[:, rest, rest]


def exponential_idle(rate: float, service: PhaseType, betas: Complex, start: Array) -> Complex:
    """`passes` for exponential arrivals and no stream, in m² operations: 𝒫 by β and state."""
    shifts = betas[:, None] + rate * np.arange(len(start) - 1, -1, -1)
    matrices = shifts[..., None, None] * np.eye(service.phases) - service.generator
    resolvents = 1 / matrices if service.phases == 1 else np.linalg.inv(matrices)
    initial, exits = np.array(service.initial), np.array(service.exit_rates)
    return _sweep(rate, shifts, np.asarray(resolvents, complex), initial, exits, np.array(start))


@kernel
def _sweep(
    rate: float, shifts: Complex, resolvents: Complex, initial: Array, exits: Array, start: Array
) -> Complex:
    states, phases = len(start), len(initial)
    idle = np.zeros(shifts.shape, np.complex128)
    inflow, serving = np.zeros(phases, np.complex128), np.zeros(phases, np.complex128)
    for beta in range(len(shifts)):
        allow_interrupt()
        vector = start.astype(np.complex128)
        for block in range(states):
            idle[beta, block] = vector[block] / shifts[beta, block]
            if block + 1 < states:
                vector[block + 1] += idle[beta, block] * rate * (states - 1 - block)
            if phases == 1:  # the loop below, with its one value kept in a register
                carried = 0j
                for state in range(block + 1, states):
                    resolvent = resolvents[beta, state, 0, 0]
                    carried = vector[state] * resolvent + carried * (rate * (states - state) * resolvent)
                    if (abs(carried.real) + abs(carried.imag)) * rate < 1e-200:
                        carried = 0j
                    vector[state] = carried * exits[0]
                continue
            serving[:] = 0
            for state in range(block + 1, states):
                for i in range(phases):
                    inflow[i] = vector[state] * initial[i] + rate * (states - state) * serving[i]
                done = 0j
                for j in range(phases):
                    total = 0j
                    for i in range(phases):
                        total += inflow[i] * resolvents[beta, state, i, j]
                    # Denormal numbers are a hundred times slower.
                    serving[j] = total if (abs(total.real) + abs(total.imag)) * rate > 1e-200 else 0j
                    done += serving[j] * exits[j]
                vector[state] = done
    return idle
