"""The embedded chain of Sections 3 and 4, for any gaps: the state of the system as each customer finds it.

A *walk* is one pass over the customers. It gives each one's moments, and is repeated with finer quadrature
where the gaps need that. A wait is the time that the state found takes to free a server, so its distribution
comes from the same chain with no further arrivals.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Law
from qlib.distributions.coercion import ScipyLaw
from qlib.finite_arrivals.exact import fixed_times, makespan, sweeps, tables
from qlib.finite_arrivals.exact.gaps import STEPS, tabulate
from qlib.finite_arrivals.exact.services import Services, faster
from qlib.finite_arrivals.exact.tables import Chain, Gaps, System
from qlib.finite_arrivals.model import Distributions, FiniteQueue, Performance
from qlib.finite_arrivals.published import transitions
from qlib.finite_arrivals.published.measures import arrival_times, performance, quantile_by_search
from qlib.numerics.poisson import poisson_spread
from qlib.numerics.server_chain import admit

MAX_SOLVE_UPDATES = 2e11
"""Estimated updates of one state, in one pass over the customers: some minutes."""
TOLERANCE = 1e-6


class Walk(NamedTuple):
    """One pass. `mass` is what the last customer finds; `rows` are as `performance` takes them."""

    gaps: Gaps
    rows: Array
    mass: Array
    inexact: bool
    error: float = 0.0


def solve_exactly(
    queue: FiniteQueue, services: Services, speed: float = 1.0, most_updates: float | None = None
) -> Performance:
    """The measures of `queue`, with every service time divided by `speed`."""
    system = services.system() if speed == 1 else faster(services.system(), speed)
    result, arrivals = converged_walk(system, queue.gaps, most_updates=most_updates), arrival_times(queue)
    makespan = float(arrivals[-1]) + time_to_empty(system, result)
    laws = ChainLaws(system, result, queue.gaps, services.identical)
    work = float(services.means.sum()) / speed
    return performance(
        services.method, queue.servers, arrivals, work, makespan, result.rows, laws, result.error
    )


def time_to_empty(system: System, result: Walk) -> float:
    """The mean time from the last arrival to the last departure, as in the makespan of Sections 3 and 4."""
    chain, line = system
    if chain.servers == 1:
        return float(result.rows[1, -1] + chain.mean[-1])
    mass = result.mass.copy()
    admit(mass[::-1], 0, len(mass) - line.block, 1.0, line.starts, line.chances, line.block)
    return float(mass @ line.measures[:, 4])


def converged_walk(
    system: System, laws: Sequence[Law], stride: int = 1, most_updates: float | None = None
) -> Walk:
    """`walk`, with any quadrature refined until it no longer moves the waits."""
    chain, gaps = system.chain, tabulate(laws, STEPS[0])
    _check_updates(chain, gaps, most_updates or MAX_SOLVE_UPDATES)
    fine = walk(system, gaps, stride)
    if not fine.inexact:
        return fine
    # A law from scipy may have kinks. The error then falls irregularly, and one small change may be luck.
    kinked, latest = any(isinstance(law, ScipyLaw) for law in laws), np.zeros(4)
    for step in STEPS[1:]:
        coarse, fine = fine, walk(system, tabulate(laws, step), stride)
        earlier, latest = latest, np.abs(fine.rows - coarse.rows).max(axis=1)
        change = np.maximum(latest, earlier / 4) if kinked else latest
        relative = (change / np.maximum(fine.rows.max(axis=1), 1e-9 * _units(chain))).max()
        if relative <= TOLERANCE and not (kinked and step == STEPS[1]):
            break
    else:
        checks.warn(
            f"the quadrature over gaps reached a relative error of {relative:.1g}, not {TOLERANCE:g}; "
            "give a law with kinks or holes as a Histogram, or check with simulate"
        )
    return fine._replace(error=float(change[1]))


def walk(system: System, gaps: Gaps, stride: int = 1) -> Walk:
    """(1) for every customer; arrivals are `stride` gaps apart."""
    chain, line = system
    mass, low, high, rows = _start(chain)
    *_, inexact = transitions.walk(chain, line, gaps, stride, mass, low, high, 1, len(chain.mean), rows)
    return Walk(gaps, rows, mass, inexact)


def _start(chain: Chain) -> tuple[Array, int, int, Array]:
    """The probabilities that the first customer finds, their bounds, and room for all the measures."""
    mass = np.zeros(chain.offset[-1])
    low = 0 if chain.servers == 1 else len(mass) - 1
    mass[low : low + len(chain.initial)] = chain.initial
    return mass, low, low + len(chain.initial), np.zeros((4, len(chain.mean)))


def _units(chain: Chain) -> Array:
    """A natural size for each of the four rows."""
    return chain.mean.mean() ** np.array([0, 1, 2, 0])


def _check_updates(chain: Chain, gaps: Gaps, most: float) -> None:
    customers, states = len(chain.mean), len(chain.leave)
    if customers * states * chain.reach**2 < 100_000:
        return
    # The queue length spreads over some 20 standard deviations.
    width = states * min(1.0, 20 / customers**0.5) * (1 + len(chain.target) / states)
    events = np.minimum(gaps.mean * np.median(chain.leave), states)
    uniformized = np.minimum(events + poisson_spread(events) + 2, fixed_times.STIFF_STEPS)
    swept = (gaps.kind == tables.ERLANG) | (gaps.kind == tables.PHASES)
    per_sweep = 4 * chain.reach ** min(chain.servers, 2) if chain.cyclic else 4
    steps = np.where(swept, per_sweep * gaps.shape, uniformized)
    work = width * (steps * (gaps.mean > 0))[gaps.law].sum() + customers * states / 4
    if work > most:
        raise OutOfReach(
            f"customers={customers:,} with {states:,} states need about {work:.1e} operations, above "
            f"the limit of {most:.0e}; use simulate, or method='fluid'"
        )


class ChainLaws(Distributions):
    """Walks the chain again when asked: keeping all of p[m, i] would take 400 MB at 10,000 customers."""

    atoms = False

    def __init__(self, system: System, result: Walk, laws: Sequence[Law], identical: bool) -> None:
        self._chain, self._line = system
        self._gaps, self._rows, self._laws, self._identical = result.gaps, result.rows, laws, identical
        self._pooled: Array | None = None

    def _seen(self, indices: Sequence[int]) -> Iterator[tuple[int, Array, int, int]]:
        """For each of these rising indices: it, the vector that this customer finds, and its bounds."""
        chain, done = self._chain, 1
        mass, low, high, rows = _start(chain)
        for index in indices:
            low, high, _ = transitions.walk(
                chain, self._line, self._gaps, 1, mass, low, high, done, index + 1, rows
            )
            done = index + 1
            yield index, mass, low, high

    def _ahead(self, index: int | None) -> Iterator[tuple[Array, int, int, int]]:
        """(mass, low, width, live) for the kernels: the wait lasts while the mass is on live states."""
        chain, customers = self._chain, len(self._chain.mean)
        if index is not None:
            return self._waits([index], 1.0)
        if not self._identical or customers <= chain.servers:
            return self._waits(range(customers), 1 / customers)
        # With one law for all, only the distance to the first frozen state matters, so one vector serves.
        live, end = self._frozen(customers - 1)
        if self._pooled is None:
            pooled = np.zeros(end)
            for mass, _, width, own in self._waits(range(customers), 1 / customers):
                pooled[live - own :][:width] += mass[:width]
            self._pooled = pooled
        if not self._pooled.any():
            return iter([])
        low = int(chain.earliest[np.argmax(self._pooled > 0)])
        return iter([(self._pooled[low:].copy(), low, live - low, live - low)])

    def _frozen(self, index: int) -> tuple[int, int]:
        """The bounds of the states in which this customer's wait ends."""
        chain = self._chain
        at = index if chain.servers == 1 else len(chain.mean) - chain.servers + 1
        return int(chain.offset[at]), int(chain.offset[at + 1])

    def _waits(self, indices: Sequence[int], share: float) -> Iterator[tuple[Array, int, int, int]]:
        for index, mass, low, high in self._seen(indices):
            frozen, end = self._frozen(index)
            if (live := frozen - low) > 0:
                ahead, width = np.zeros(end - low), min(high - low, live)
                ahead[:width] = share * mass[low : low + width]
                yield ahead, low, width, live

    def found(self, index: int) -> Array:
        return next(self.found_by([index]))

    def found_by(self, indices: Sequence[int]) -> Iterator[Array]:
        """The row p[m, ·] for each of these rising indices."""
        offset, alone = self._chain.offset, self._chain.servers == 1
        for index, mass, _, _ in self._seen(indices):
            yield np.add.reduceat(mass, offset[: index + 1] if alone else offset[-index - 2 : -1])[::-1]

    def survival(self, times: Array, index: int | None) -> Array:
        atoms = np.column_stack([times, np.zeros((len(times), 2))])
        parts = (fixed_times.march(self._chain, *start, atoms, 1.0) for start in self._ahead(index))
        return sum(parts, np.zeros(len(times)))

    def moment(self, order: int, index: int | None) -> float:
        total = 0.0
        for mass, low, width, live in self._ahead(index):
            scale = 1.0
            for factor in range(1, order + 1):  # k! mass (-Q)^-k
                if size := mass[:live].sum():  # the kernel's floor is for probabilities
                    mass[live:] = 0.0
                    mass, scale = mass / size, scale * size
                width = sweeps.resolve(self._chain, mass, low, width, live, 0.0, float(factor))
            total += scale * mass[:live].sum()
        return total

    def quantile(self, levels: Array, index: int | None) -> Array:
        return quantile_by_search(self, self._rows, levels, index)

    def makespan_cdf(self, times: Array) -> Array:
        first = next((index for index, gap in enumerate(self._laws) if gap.variance), len(self._laws))
        mass = next(self._seen([first]))[1]
        return makespan.makespan_cdf(System(self._chain, self._line), self._laws, first, mass, times)
