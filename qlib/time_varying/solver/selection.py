"""Choose and set up the method for a queue, and refuse a problem that is too large for it."""

import math

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import stand_in, warn_of_stand_in
from qlib.time_varying.exact import queue_length
from qlib.time_varying.exact.chain import Chain
from qlib.time_varying.exact.first_in_line import FirstInLine
from qlib.time_varying.exact.volumes import Volumes
from qlib.time_varying.model import TimeVaryingQueue, same_phases
from qlib.time_varying.model.method import Method
from qlib.time_varying.model.timeline import Timeline, fastest, fluid_queue
from qlib.time_varying.published.grand import Grand, Variant

MAX_WORK = 3e11
"""The most state updates in one day, as estimated beforehand; about a billion take a second."""
MAX_PATIENCE_PHASES = 20


def exact_method(
    queue: TimeVaryingQueue, periodic: bool, warn: bool = True, rough: bool = False
) -> tuple[Method, Timeline, str]:
    """The exact method for the queue's patience, its timeline, and the name that the result deserves."""
    queue._require_a_start(periodic)
    service, fitted = _phase_types("service", queue.service, in_order=False, warn=warn)
    timeline = Timeline(queue, service, queue.patience, periodic)
    name = "phase_type_fit" if fitted else "exact"
    if queue.patience is None or queue.max_queue == 0 or all(map(_exponential, queue.patience)):
        return _with_volumes(Chain(queue.max_queue), timeline, rough), timeline, name
    method = FirstInLine(queue._gap_laws, queue.patience, queue.max_queue)
    return _with_volumes(method, timeline, rough), timeline, name


def grand_method(
    queue: TimeVaryingQueue, periodic: bool, step: float | None, variant: Variant
) -> tuple[Method, Timeline, str]:
    """The same for G-RAND."""
    queue._require_a_start(periodic)
    service, service_fitted = _phase_types("service", queue.service, in_order=True)
    patience, patience_fitted = _phase_types("patience", queue.patience or (), in_order=True)
    phases = patience[0].phases if patience else 1
    if phases > MAX_PATIENCE_PHASES:
        raise ValueError(
            f"patience takes {phases} phases, above G-RAND's limit of {MAX_PATIENCE_PHASES}; use "
            "method='exact'"
        )
    timeline = Timeline(queue, service, patience, periodic)
    method = _with_volumes(Grand(queue.max_queue, phases, _step(queue, timeline, step), variant), timeline)
    return method, timeline, "grand_phase_type_fit" if service_fitted or patience_fitted else "grand"


def estimate(method: Method, timeline: Timeline, max_queue: int | None) -> tuple[float, float]:
    """The most states and the total work of one day, from a fluid model with a margin."""
    if method is not method.core:
        found = [estimate(method.core, line, max_queue) for _, _, line in method.days(None, timeline)]
        return max(states for states, _ in found), sum(work for _, work in found)
    states = work = 0.0
    queue = float(max(timeline.initial_customers - timeline[0].servers, 0))
    for segment in timeline.segments:
        before, queue = queue, fluid_queue(queue, segment, segment.length)
        peak = max(before, queue)
        room = min(
            peak + 6 * math.sqrt(peak + segment.servers) + 10, math.inf if max_queue is None else max_queue
        )
        held, updates = method.size(segment, int(min(room, 1e15)))
        states, work = max(states, held), work + updates
    return states, work


def require_affordable(method: Method, timeline: Timeline, max_queue: int | None) -> float:
    """Refuse a problem beyond `MAX_STATES` or `MAX_WORK`. Returns the estimated work."""
    remedy = "use simulate" + (", method='exact' or a longer step" if isinstance(method.core, Grand) else "")
    try:
        states, work = estimate(method, timeline, max_queue)
        states = float(states)
    except OverflowError:
        states = work = math.inf
    if states > (limit := queue_length.MAX_STATES):
        raise OutOfReach(
            f"too many states: about {states:.2g}, above the limit of {limit:,}. They grow with "
            "the servers, the length of the queue and the phases of each law (an SCV near 0 takes many); "
            f"{remedy}"
        )
    if work > MAX_WORK:
        raise OutOfReach(
            f"too much work: about {work:.2g} state updates, above the limit of {MAX_WORK:.0e}. Check that "
            f"the horizon, the rates and the laws share one unit, and that no phase is very fast; or {remedy}"
        )
    return work


def sharpen(method: Method, timeline: Timeline, max_queue: int | None) -> None:
    """Use a finer grid where there is one, and that is cheap: a decision may turn on the fourth digit."""
    if isinstance(core := method.core, FirstInLine):
        while core.refinement < 8 and estimate(method, timeline, max_queue)[1] < 5e7:
            core.refinement *= 2


def _with_volumes(method: Method, timeline: Timeline, rough: bool = False) -> Method:
    varying = any(segment.volume_scv and segment.rate for segment in timeline.segments)
    return Volumes(method, timeline, rough) if varying else method


def _exponential(law: Law) -> bool:
    phase_type = law.as_phase_type()
    return phase_type is not None and phase_type.phases == 1


def _phase_types(
    name: str, laws: tuple[Law, ...], in_order: bool, warn: bool = True
) -> tuple[tuple[PhaseType, ...], bool]:
    """The laws as phase-type laws, and whether any was fitted. G-RAND needs phases passed `in_order`."""
    found, fitted = {}, []
    for law in dict.fromkeys(laws):
        own = law.as_phase_type()
        if own is None or (in_order and not _coxian(own)):
            try:
                own = stand_in(name, law, "creemers" if in_order else "tijms")
            except ValueError as error:
                raise OutOfReach(*error.args) from None
            fitted.append(law)
        found[law] = own
    result = tuple(found[law] for law in laws)
    same_phases(name, result, OutOfReach)
    if fitted and warn:
        warn_of_stand_in(name, fitted[0], found[fitted[0]], "Coxian" if in_order else "phase-type")
    return result, bool(fitted)


def _coxian(law: PhaseType) -> bool:
    moves = np.count_nonzero(law.generator) - law.phases
    return law.initial[0] == 1 and moves == np.count_nonzero(law.generator.diagonal(1)) == law.phases - 1


def _step(queue: TimeVaryingQueue, timeline: Timeline, step: float | None) -> float:
    """The checked step; by default the longest that divides every epoch and holds a tenth of an event."""
    lists = queue.arrival_rates, queue.arrival_scv, queue.servers, queue.service, queue.patience or [None]
    common = queue.horizon / math.lcm(*map(len, lists), len(queue.volume_scv))
    if step is None:
        rate = max(
            segment.event_rate + (0 if segment.patience is None else fastest(segment.patience))
            for segment in timeline.segments
        )
        return common / max(math.ceil(10 * rate * common - 1e-6), 1)
    steps = common / checks.positive("step", step)
    if abs(steps - round(steps)) > 1e-9 * steps or steps < 0.5:
        raise ValueError(
            f"step must divide every epoch, and so {common:g}, got {step:g}; use "
            f"{common / math.ceil(steps):.12g}"
        )
    return common / round(steps)
