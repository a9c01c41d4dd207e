"""The customers' service laws as one Markov chain, in the form of `tables.Chain`.

The chain needs phase-type laws, and at several servers the same one for all. Any other law is replaced by a
fit. What is too large is refused before anything is built.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlib import OutOfReach
from qlib.common.checks import Array
from qlib.distributions import Exponential, Law, PhaseType
from qlib.distributions.fits import stand_in, warn_of_stand_in
from qlib.distributions.phase_type import MAX_PHASES
from qlib.finite_arrivals.exact.tables import Chain, SharedLine, System
from qlib.finite_arrivals.model import means
from qlib.numerics import server_chain
from qlib.numerics.finite_day import fitted_service
from qlib.numerics.server_chain import Indices

MAX_PHASE_TYPE_CUSTOMERS = 200_000
"""Unless every service is exponential."""
MAX_SIZE = 5_000_000
"""Phases, and moves between them, over all customers."""
MAX_ENTRIES = 25_000_000
"""Of the dense generators of the distinct laws: 200 MB."""
FITTED = "phase_type_fit"

_FITTED_CLOSELY = 100
"""With more distinct laws than this, fits match two moments: a third takes milliseconds for each law."""


class _Block(NamedTuple):
    """One law, with its moves as (source, target, rate) and its remaining service from each phase."""

    law: PhaseType
    moves: tuple[Indices, Indices, Array]
    rest: Array
    rest_square: Array


class Services:
    """Checked service laws, which `system` lines up in any order. `method` says whether any was fitted."""

    def __init__(self, laws: Sequence[Law], servers: int = 1, name: str = "service") -> None:
        self.means, self.servers, self.method = means(laws), min(servers, len(laws)), "exact"
        self._name, self._blocks, self._fit = name, list[_Block](), list[tuple[Law, PhaseType]]()
        distinct = {id(law): law for law in laws}
        exponential = all(type(law) is Exponential or _is_exponential(law) for law in distinct.values())
        if self.servers > 1:
            alike = exponential and np.ptp(self.means) <= 1e-12 * self.means[0]
            self._shared = self._one_for_all(
                [Exponential(self.means[0])] if alike else list(distinct.values())
            )
            self.identical = True
            return
        if exponential:
            self.identical = bool((self.means == self.means[0]).all())
            return
        _check_size(name, len(laws), MAX_PHASE_TYPE_CUSTOMERS, "phase-type laws")
        # Counted before any generator is built: a law of SCV c has at least 1 / c phases.
        phases = {key: 1 / max(law.scv, 1 / MAX_PHASES) for key, law in distinct.items() if law.scv}
        _check_size(name, sum(2 * phases.get(id(law), 0) for law in laws))
        unique = dict.fromkeys(distinct.values())
        entries = sum(phases.get(id(law), 0) ** 2 for law in unique)
        _check_size(name, entries, MAX_ENTRIES, "generator entries")
        blocks = {law: _block(self._as_phase_type(law, len(unique) <= _FITTED_CLOSELY)) for law in unique}
        by_identity = {key: blocks[law] for key, law in distinct.items()}
        self._blocks, self.identical = [by_identity[id(law)] for law in laws], len(blocks) == 1
        starts = max(int((block.law.initial > 0).sum()) for block in blocks.values())
        sizes = {
            key: block.law.phases + len(block.moves[0]) + starts * int((block.law.exit_rates > 0).sum())
            for key, block in by_identity.items()
        }
        _check_size(name, sum(sizes[id(law)] for law in laws))

    def _one_for_all(self, laws: list[Law]) -> PhaseType:
        first = laws[0].as_phase_type() or laws[0]
        if other := next((law for law in laws if (law.as_phase_type() or law) != first), None):
            raise OutOfReach(
                f"with servers={self.servers} the exact method needs one {self._name} law for all, "
                f"got different laws ({laws[0]!r} and {other!r}); use simulate"
            )
        count = len(self.means)
        law = self._as_phase_type(laws[0])
        if server_chain.size(law, self.servers, count) > server_chain.MAX_SIZE:
            raise OutOfReach(
                f"{count:,} customers on servers={self.servers:,} with {law.phases:,} {self._name} phases "
                f"need more states and transitions than the limit of {server_chain.MAX_SIZE:,}; use simulate"
            )
        return law

    def _as_phase_type(self, law: Law, closely: bool = True) -> PhaseType:
        if (exact := law.as_phase_type()) is not None:
            return exact
        try:
            sizes = self.servers, len(self.means)
            fit = fitted_service(self._name, law, *sizes) if closely else stand_in(self._name, law)
        except ValueError as error:
            raise OutOfReach(error) from None
        self.method, self._fit = FITTED, self._fit or [(law, fit)]
        return fit

    def warn_if_fitted(self) -> None:
        """One warning, about the first law that was fitted."""
        for law, fit in self._fit:
            warn_of_stand_in(self._name, law, fit)

    def system(self, order: Indices | slice = slice(None)) -> System:
        """The chain of the customers that `order` picks."""
        if self.servers > 1:
            count = len(self.means[order])
            if count > 1:
                return _shared_chain(self._shared, self.servers, count)
            return System(_phase_chain([_block(self._shared)]))
        if not self._blocks:
            return System(_exponential_chain(self.means[order]))
        return System(_phase_chain([self._blocks[index] for index in np.arange(len(self.means))[order]]))


def faster(system: System, speed: float) -> System:
    """The chain with every service time divided by `speed`."""
    chain, line = system
    powers = {"leave": 1, "onward": 1, "rate": 1, "rest": -1, "mean": -1, "rest_square": -2, "variance": -2}
    scaled = {name: getattr(chain, name) * speed**power for name, power in powers.items()}
    measures = line.measures / speed ** np.array([0.0, 1.0, 2.0, 0.0, 1.0])
    return System(chain._replace(**scaled), line._replace(measures=measures))


def _is_exponential(law: Law) -> bool:
    if abs(law.scv - 1) > 1e-12 or (phases := law.as_phase_type()) is None:
        return False
    return bool(np.allclose(phases.exit_rates * law.mean, 1, rtol=0, atol=1e-12))


def _check_size(name: str, size: float, limit: int = MAX_SIZE, what: str = "phases and moves") -> None:
    if size > limit:
        raise OutOfReach(
            f"{name} needs at least {size:,.0f} {what}, above the limit of "
            f"{limit:,}; use simulate, or method='fluid'"
        )


def _block(law: PhaseType) -> _Block:
    source, target = np.nonzero(law.generator > 0)
    rest_square = 2 * np.linalg.solve(-law.generator, law.remaining_means)
    return _Block(law, (source, target, law.generator[source, target]), law.remaining_means, rest_square)


def _exponential_chain(mean: Array) -> Chain:
    count, rates, variance = len(mean), 1 / mean, mean**2
    states, nothing = np.arange(count + 2), np.zeros(count + 2, np.int64)
    moves = rates, rates, nothing, nothing[:0], rates[:0]
    return Chain(states, *moves, states, mean, 2 * variance, mean, variance, np.ones(1), 1, False, 1)


def _shared_chain(law: PhaseType, servers: int, customers: int) -> System:
    """The states of several servers, in reverse, so that service moves towards later ones."""
    shared = server_chain.ServerChain(law, servers, customers)
    size, present = len(shared.leave), shared.present
    source, target, rate = size - 1 - shared.source[::-1], size - 1 - shared.target[::-1], shared.rate[::-1]
    offset, states = size - shared.first[::-1], np.arange(size + 1)
    step, cyclic = target == source + 1, bool((target < source).any())
    measures = np.column_stack([present >= servers, *shared.wait_moments(2), present, shared.time_to_empty()])
    until_a_departure = np.full(size, law.remaining_means.max())  # a bound, which is all that `plan` needs
    chain = Chain(
        offset,
        shared.leave[::-1].copy(),
        np.bincount(source[step], rate[step], size).astype(float),
        np.searchsorted(source[~step], states),
        target[~step],
        rate[~step],
        np.repeat(offset[:-1], np.diff(offset)) if cyclic else states,
        until_a_departure,
        np.zeros(0),
        np.full(customers, law.mean),
        np.zeros(0),
        np.ones(1),
        int(np.abs(target - source).max()),
        cyclic,
        shared.servers,
    )
    return System(chain, SharedLine(*shared.arrival, measures[::-1].copy()))


def _phase_chain(blocks: list[_Block]) -> Chain:
    laws = [block.law for block in blocks]
    offset = np.cumsum([0, *(law.phases for law in laws), 1])
    pairs: dict[tuple[int, int], tuple[Array, ...]] = {}
    listed = []
    for block, following in zip(blocks, [*laws[1:], None], strict=True):
        if (key := (id(block), id(following))) not in pairs:
            pairs[key] = _moves(block, np.ones(1) if following is None else following.initial)
        listed.append(pairs[key])
    source, target, rate = (np.concatenate(part) for part in zip(*listed, strict=True))
    shift = np.repeat(offset[:-2], [len(moves[0]) for moves in listed])
    source, target, states = source + shift, target + shift, np.arange(offset[-1] + 1)
    onward, step, cyclic = np.zeros(offset[-2]), target == source + 1, bool((target < source).any())
    onward[source[step]] = rate[step]
    return Chain(
        offset,
        np.concatenate([-law.generator.diagonal() for law in laws]),
        onward,
        np.searchsorted(source[~step], states),
        target[~step],
        rate[~step],
        np.repeat(offset[:-1], np.diff(offset)) if cyclic else states,
        np.concatenate([block.rest for block in blocks]),
        np.concatenate([block.rest_square for block in blocks]),
        means(laws),
        np.array([law.variance for law in laws]),
        laws[0].initial.copy(),
        int(np.abs(target - source).max()),
        cyclic,
        1,
    )


def _moves(block: _Block, following: Array) -> tuple[Array, ...]:
    """The moves within a service and into the next one, in the order of their sources."""
    ends, starts = np.flatnonzero(block.law.exit_rates), np.flatnonzero(following)
    rates = np.outer(block.law.exit_rates[ends], following[starts]).ravel()
    across = np.repeat(ends, len(starts)), block.law.phases + np.tile(starts, len(ends)), rates
    parts = [np.concatenate(pair) for pair in zip(block.moves, across, strict=True)]
    order = np.argsort(parts[0], kind="stable")
    return tuple(part[order] for part in parts)
