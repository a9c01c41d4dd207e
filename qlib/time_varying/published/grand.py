"""G-RAND, the paper's method (Section 3): arrivals, service and abandonment take turns in steps of Δ.

Every law is a chain of exponential phases. The state is (a, k, b): the phase a of the arrival process, the
number k[u] of customers in each phase u of service, and the number b[u] of waiting customers in each phase of
patience. One step moves the probabilities of all states through these turns (Section 3.6):

1. Arrivals. x customers come and the phase goes from u to v with probability Pr(x, v | u), the first block
   row of C = exp(Δ Q), (12), where Q is the generator of the counting process: see `arrival_counts`.
2. Service, last phase first. Of the x customers in a phase of rate λ, Binomial(x, 1 - exp(-λ Δ)) finish it
   (Section 3.4). If the phase leads on with probability β, then y of x finishers leave with probability
   C(x, y) (1 - β)^y β^(x - y), (24).
3. Free servers take the customers who have waited longest: see `patience_phase`.
4. Patience, in the same way as service.

This module builds the matrices of those turns, and `grand_steps` applies them. `Variant` lists the choices.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.numerics import phase_counts
from qlib.numerics.poisson import last_term, poisson_weights
from qlib.numerics.server_phases import Entries, Indices, below, counts, entries
from qlib.time_varying.exact.queue_length import CountedQueue, State
from qlib.time_varying.model.method import COLUMNS, MEAN, SQUARE
from qlib.time_varying.model.timeline import Segment, Timeline, fastest
from qlib.time_varying.published import grand_steps
from qlib.time_varying.published.patience_phase import RULES, head_phase

_RARE = 1e-8
"""Outcomes of one step that are less likely than this are left out, and the others scaled up."""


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
        checks.choice("count", self.finishing, ("binomial", "poisson"))
        checks.choice("observe", self.observe, ("end", "early"))
        return self


class _Stepped(State):
    """A state that remembers how many gave up from the first phase of patience in the step before it."""

    just_left = 0.0


class Grand(CountedQueue):
    """The steps of Section 3.6, for laws that pass their phases in order from the first."""

    settled = 1e-4
    negligible = 1e-6

    def __init__(self, max_queue: int | None, patience_phases: int, step: float, variant: Variant) -> None:
        super().__init__(max_queue, patience_phases)
        self.step, self.variant = step, variant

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

    def late(self, state: State, timeline: Timeline, index: int, times: Array, waits: Array) -> Array:
        return super().late(state, timeline, index, self.step * self._steps(times).astype(float), waits)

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
        after = np.zeros_like(state.full)
        np.add.at(after, targets, weights[:, None, None] * state.full[sources])
        return after

    def _run(self, state: State, segment: Segment, offsets: Array) -> tuple[State, Array]:
        busy, waiting = (
            counts(segment.servers, segment.service.phases),
            counts(state.room, self.patience_phases),
        )
        idle, full = state.idle.copy(), state.full.transpose(0, 2, 1).copy()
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
        after = _Stepped(*state._replace(idle=idle, full=full.transpose(0, 2, 1)))
        after.just_left = just_left[-1]
        return after, measures


@lru_cache(maxsize=512)
def arrival_counts(gap: PhaseType, length: float) -> Array:
    """Entry [x, u, v] is Pr(x, v | u): x arrivals in `length` and a move from phase u to v, by (14)-(17)."""
    rate = fastest(gap)
    terms = last_term(rate * length)
    quiet, arrival = np.eye(gap.phases) + gap.generator / rate, np.outer(gap.exit_rates, gap.initial) / rate
    power, total = np.zeros((2, terms, gap.phases, gap.phases))
    power[0] = np.eye(gap.phases)
    for weight in poisson_weights(rate * length, terms):
        total += weight * power
        power, earlier = power @ quiet, power
        power[1:] += earlier[:-1] @ arrival
    total = total[: np.flatnonzero(total.max(axis=(1, 2)) > _RARE * min(1.0, 100 * length))[-1] + 1]
    return total / total.sum(axis=(0, 2))[:, None]


def _phase_steps(most: int, law: PhaseType, step: float, count: str) -> list[sparse.csr_array]:
    """Section 3.4 and (24), as matrices on count vectors: last phase first, so nobody advances twice."""
    stages = []
    for phase in reversed(range(law.phases)):
        rate = -law.generator[phase, phase]
        if count == "poisson":
            ends = min(law.exit_rates[phase] / rate, 1.0) if phase + 1 < law.phases else 1.0
            stages.append(_poisson(most, law.phases, phase, rate * step, ends))
            continue
        # Customers act independently, so those who leave can go first, and then those who move on.
        finishes = -math.expm1(-rate * step)
        leaves = min(finishes * law.exit_rates[phase] / rate, finishes)
        if leaves:
            stages.append(_binomial(most, law.phases, phase, leaves, onward=False))
        if phase + 1 < law.phases and leaves < finishes:
            stages.append(_binomial(most, law.phases, phase, (finishes - leaves) / (1 - leaves), onward=True))
    return stages


def _log_binomial(successes: Indices, trials: Indices, chance: float) -> Array:
    failures = np.maximum(trials - successes, 0)
    logs = special.xlogy(successes, chance) + special.xlog1py(failures, -chance)
    logs += special.gammaln(trials + 1) - special.gammaln(successes + 1) - special.gammaln(failures + 1)
    return np.where(successes <= trials, logs, -np.inf)


def _binomial(most: int, phases: int, phase: int, chance: float, onward: bool) -> sparse.csr_array:
    """Each customer in `phase` goes with probability `chance`: to the next phase if `onward`, else away."""
    gone = np.arange(min(last_term(most * chance), most) + 1)
    chances = np.exp(_log_binomial(gone, np.arange(most + 1)[:, None], chance))
    return _stage(phases, phase, chances, gone, gone * onward)


def _poisson_counts(most: int, mean: float) -> Array:
    """Entry [x, y] is the probability that min(x, Poisson(x mean)) is y."""
    present, gone = np.arange(most + 1)[:, None], np.arange(min(last_term(most * mean), most) + 1)
    chances = np.exp(special.xlogy(gone, present * mean) - present * mean - special.gammaln(gone + 1))
    everybody = np.where(present > 0, special.gammainc(present, present * mean), 1.0)
    return np.select([gone < present, gone == present], [chances, everybody])


def _poisson(most: int, phases: int, phase: int, mean: float, ends: float) -> sparse.csr_array:
    """A Poisson count finishes `phase`. By (24) each of those leaves with probability `ends`, or moves on."""
    chances = _poisson_counts(most, mean)
    if ends in (0.0, 1.0):
        gone = np.arange(chances.shape[1])
        return _stage(phases, phase, chances, gone, gone * (ends == 0.0))
    gone, onward = np.tril_indices(chances.shape[1])
    split = np.exp(_log_binomial(onward, gone, 1 - ends))
    return _stage(phases, phase, chances[:, gone] * split, gone, onward)


def _stage(phases: int, phase: int, chances: Array, gone: Indices, onward: Indices) -> sparse.csr_array:
    """With probability chances[x, j], gone[j] of the x in `phase` finish it, and onward[j] enter the next."""
    table = counts(len(chances) - 1, phases)
    chances = np.where((chances > _RARE) | (gone == 1), chances, 0.0)
    kept = sparse.csr_array(chances / chances.sum(axis=1, keepdims=True))
    sources, outcomes, weights = entries(kept[table.vectors[:, phase]])
    after = table.vectors[sources]
    after[:, phase] -= gone[outcomes]
    if phase + 1 < phases:
        after[:, phase + 1] += onward[outcomes]
    targets = table.first[after.sum(axis=1)] + phase_counts.index(after)
    return sparse.csr_array((weights, (sources, targets)), shape=(len(table.vectors),) * 2)


@lru_cache(maxsize=32)
def _service_step(servers: int, law: PhaseType, step: float, count: str) -> tuple[Entries, Array]:
    """The step among idle vectors; and from full ones [x, k, k'], for x completions and as many starts."""
    matrix, *others = _phase_steps(servers, law, step, count)
    for stage in others:
        matrix = matrix @ stage
        matrix.data[matrix.data < _RARE * min(1.0, 100 * step / law.mean)] = 0.0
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
    finishing = vectors * -np.expm1(-rates * step)
    for phase in range(law.phases if count == "poisson" else 0):
        chances = _poisson_counts(room, rates[phase] * step)
        finishing[:, phase] = (chances @ np.arange(chances.shape[1]))[vectors[:, phase]]
    leaving = finishing * law.exit_rates / rates
    abandoning = np.array([leaving.sum(axis=1), leaving[:, 0]])
    return (sources, targets, weights), np.cumsum([0, *(len(stage[0]) for stage in stages)]), abandoning
