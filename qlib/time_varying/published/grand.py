"""G-RAND, the paper's method (Section 3): arrivals, service and abandonment take turns in steps of Δ.

Every law is a chain of exponential phases. The state is (a, k, b): the phase a of the arrival process, the
number k[u] of customers in each phase u of service, and the number b[u] of waiting customers in each phase of
patience. One step moves the probabilities of all states through these turns (Section 3.6):

1. Arrivals. x customers come and the phase goes from u to v with probability Pr(x, v | u), the first block
   row of C = exp(Δ Q), (12), where Q is the generator of the counting process: see `one_step`.
2. Service, last phase first. Of the x customers in a phase of rate λ, Binomial(x, 1 - exp(-λ Δ)) finish it
   (Section 3.4). If the phase leads on with probability β, then y of x finishers leave with probability
   C(x, y) (1 - β)^y β^(x - y), (24).
3. Free servers take the customers who have waited longest: see `patience_phase`.
4. Patience, in the same way as service.

This module builds the matrices of those turns, and `grand_steps` applies them. `Variant` lists the choices.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.numerics import phase_counts
from qlib.numerics.poisson import last_term
from qlib.numerics.server_phases import Entries, Indices, below, counts, entries, rows_of
from qlib.time_varying.exact.queue_length import CountedQueue, State
from qlib.time_varying.model.method import COLUMNS, MEAN, SQUARE, Days
from qlib.time_varying.model.timeline import Segment
from qlib.time_varying.published import grand_steps
from qlib.time_varying.published.one_step import COUNTS, RARE, arrival_counts, coxian_exits, phase_completions
from qlib.time_varying.published.patience_phase import RULES, head_phase


class Variant(NamedTuple):
    """The choices within G-RAND, which `solve` documents. The defaults are the text of the paper."""

    order: str = "printed"
    rule: str = "paper"
    finishing: str = "binomial"
    observe: str = "end"

    def checked(self) -> Variant:
        """Refuse a choice that does not exist."""
        checks.choice("order", self.order, ("printed", "immediate"))
        checks.choice("rule", self.rule, RULES)
        checks.choice("count", self.finishing, COUNTS)
        checks.choice("observe", self.observe, ("end", "early"))
        return self


class _Stepped(State):
    """A state that remembers how many gave up from the first phase of patience in the step before it."""

    just_left = 0.0


class Grand(CountedQueue):
    """The steps of Section 3.6, for laws that pass their phases in order from the first."""

    settled = 1e-4
    negligible = 1e-6
    remedy = "use simulate, method='exact' or a longer step"

    def __init__(
        self, max_queue: int | None, places: dict[PhaseType, Indices], step: float, variant: Variant
    ) -> None:
        """`places` gives, for each law of patience, where in b the state counts each of its phases."""
        super().__init__(max_queue, max(map(len, places.values()), default=1))
        self.places, self.step, self.variant = places, step, variant

    def size(self, segment: Segment, room: int) -> tuple[float, float]:
        states, full = self.states(segment, room), phase_counts.size(segment.servers, segment.service.phases)
        outcomes = last_term(min(segment.event_rate * self.step, 1e15)) / 2
        # The matrices of the service step are dense.
        dense = min(outcomes, segment.servers + 1) * full**2 / 50
        per_step = states * outcomes * (2 + full / 20) + 500
        return states + dense, per_step * segment.length / self.step

    def advance(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        after, measures = super().advance(state, segment, offsets)
        # The step before offset 0 belongs to the previous segment.
        self._count_in(measures, np.where(self._steps(offsets), 0.0, getattr(state, "just_left", 0.0)))
        return after, measures

    def _count_in(self, measures: Array, just_left: Array) -> None:
        """With observe="early", the mean queue includes `just_left`, and (28) is centred on that mean."""
        if self.variant.observe == "early":
            measures[:, MEAN] += just_left
            measures[:, SQUARE] += 2 * just_left * measures[:, MEAN]

    def late_over(self, days: Days, index: int, times: Array, waits: Array) -> Array:
        return super().late_over(days, index, self.observed(times), waits)

    def observed(self, times: Array) -> Array:
        return self.step * self._steps(times).astype(float)

    def _rows(self, state: State, segment: Segment) -> Indices | slice:
        """The rows of `state.full` in the order of the segment's phases, whose first takes the arrivals."""
        places = self.places.get(segment.patience)
        if places is None or (np.diff(places) > 0).all():
            return slice(None)
        return rows_of(counts(state.room, self.patience_phases).vectors[:, np.argsort(places)])

    def _steps(self, lengths: Array) -> Indices:
        """Between two observation moments the state is that of the first."""
        return np.floor(lengths / self.step + 1e-6).astype(np.int64)

    def _head(self, state: State, segment: Segment) -> Entries:
        table = counts(state.room, self.patience_phases)
        rule = head_phase(
            self.variant.rule, state.room, segment.patience, state.servers / segment.service.mean
        )
        weights = rule[table.plus, np.arange(self.patience_phases)]
        return table.plus.ravel(), np.arange(len(table.plus)).repeat(self.patience_phases), weights.ravel()

    def _take_head(self, state: State, segment: Segment) -> Array:
        sources, targets, weights = self._head(state, segment)
        after, rows = np.zeros_like(state.full), np.arange(len(state.full))[self._rows(state, segment)]
        np.add.at(after, rows[targets], weights[:, None, None] * state.full[rows[sources]])
        return after

    def _run(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        busy, waiting = (
            counts(segment.servers, segment.service.phases),
            counts(state.room, self.patience_phases),
        )
        rows = self._rows(state, segment)
        idle, full = state.idle.copy(), state.full[rows].transpose(0, 2, 1).copy()
        measures, just_left = np.zeros((len(offsets), COLUMNS)), np.zeros(len(offsets))
        patience, stages, abandoning = _patience_step(
            state.room, segment.patience, self.step, self.variant.finishing
        )
        grand_steps.run(
            idle,
            full,
            self._steps(offsets),
            self.variant.order == "immediate",
            arrival_counts(segment.gap, segment.rate * self.step),
            busy.first,
            waiting.first,
            *_service_step(segment.servers, segment.service, self.step, self.variant.finishing),
            self._head(state, segment),
            patience,
            stages,
            abandoning,
            measures,
            just_left,
        )
        self._count_in(measures, just_left)
        after = _Stepped(*state._replace(idle=idle, full=np.empty(state.full.shape)))
        after.full[rows] = full.transpose(0, 2, 1)
        after.just_left = just_left[-1]
        return after, measures


def _phase_steps(most: int, law: PhaseType, step: float, count: str) -> list[sparse.csr_array]:
    """Section 3.4 and (24), as matrices on count vectors: last phase first, so nobody advances twice."""
    stages, present = [], np.arange(most + 1)
    for phase in reversed(range(law.phases)):
        rate, stage = -law.generator[phase, phase], partial(_stage, law.phases, phase)
        beta = 1 - min(law.exit_rates[phase] / rate, 1.0)
        chances = phase_completions(present, rate, step, count)
        gone = np.arange(chances.shape[1])
        if beta in (0.0, 1.0):
            stages.append(stage(chances, gone, gone * (beta == 1.0)))
        elif count == "poisson":
            exits = coxian_exits(gone, beta)
            gone, leaving = np.nonzero(exits)
            stages.append(stage(chances[:, gone] * exits[gone, leaving], gone, gone - leaving))
        else:
            # Customers act independently, so those who leave can go first, and then those who move on. Two
            # such stages have far fewer entries than their product.
            stays, goes_on = math.exp(-rate * step), -math.expm1(-rate * step) * beta
            for kept, onward in ((stays + goes_on, False), (stays / (stays + goes_on), True)):
                chances = coxian_exits(present, min(kept, 1.0))
                gone = np.arange(chances.shape[1])
                stages.append(stage(chances, gone, gone * onward))
    return stages


def _stage(phases: int, phase: int, chances: Array, gone: Indices, onward: Indices) -> sparse.csr_array:
    """With probability chances[x, j], gone[j] of the x in `phase` finish it, and onward[j] enter the next."""
    table = counts(len(chances) - 1, phases)
    chances = np.where((chances > RARE) | (gone == 1), chances, 0.0)
    kept = sparse.csr_array(chances / chances.sum(axis=1, keepdims=True))
    sources, outcomes, weights = entries(kept[table.vectors[:, phase]])
    after = table.vectors[sources]
    after[:, phase] -= gone[outcomes]
    if phase + 1 < phases:
        after[:, phase + 1] += onward[outcomes]
    return sparse.csr_array((weights, (sources, rows_of(after))), shape=(len(table.vectors),) * 2)


@lru_cache(maxsize=32)
def _service_step(servers: int, law: PhaseType, step: float, count: str) -> tuple[Entries, Array]:
    """The step among idle vectors; and from full ones [x, k, k'], for x completions and as many starts."""
    matrix, *others = _phase_steps(servers, law, step, count)
    for stage in others:
        matrix = matrix @ stage
        matrix.data[matrix.data < RARE * min(1.0, 100 * step / law.mean)] = 0.0
        matrix.eliminate_zeros()
    table, idle = counts(servers, law.phases), below(servers, law.phases)
    sources, targets, weights = entries(matrix)
    weights /= np.bincount(sources, weights)[sources]
    split = np.searchsorted(sources, idle)
    left = table.totals[targets[split:]]
    full = np.zeros((servers - left.min() + 1, *(len(table.vectors) - idle,) * 2))
    full[servers - left, sources[split:] - idle, targets[split:] - table.first[left]] = weights[split:]
    return (sources[:split], targets[:split], weights[:split]), full


@lru_cache(maxsize=64)
def _patience_step(
    room: int, law: PhaseType | None, step: float, count: str
) -> tuple[Entries, Indices, Array]:
    """The stages one after the other, where each begins, and the expected abandonments in one step.

    Those have a column per vector b. The first row counts all phases, and the second the first phase alone.
    """
    if law is None:
        return entries(sparse.csr_array((1, 1))), np.zeros(1, np.int64), np.zeros((2, room + 1))
    stages = [entries(stage) for stage in _phase_steps(room, law, step, count)]
    sources, targets, weights = map(np.concatenate, zip(*stages, strict=True))
    rates, vectors = -law.generator.diagonal(), counts(room, law.phases).vectors
    finishing = np.zeros(vectors.shape)
    for phase in range(law.phases):
        chances = phase_completions(np.arange(room + 1), rates[phase], step, count)
        finishing[:, phase] = (chances @ np.arange(chances.shape[1]))[vectors[:, phase]]
    leaving = finishing * law.exit_rates / rates
    abandoning = np.array([leaving.sum(axis=1), leaving[:, 0]])
    return (sources, targets, weights), np.cumsum([0, *(len(stage[0]) for stage in stages)]), abandoning
