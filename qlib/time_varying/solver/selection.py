"""Choose and set up the method for a queue, and refuse a problem that is too large for it."""

import math

import numpy as np

from qlib import OutOfReach
from qlib.common import checks
from qlib.distributions import Law, PhaseType
from qlib.distributions.fits import stand_in, warn_of_stand_in
from qlib.numerics.server_phases import Indices
from qlib.time_varying.exact import queue_length
from qlib.time_varying.exact.chain import Chain
from qlib.time_varying.exact.first_in_line import FirstInLine
from qlib.time_varying.exact.pool import Pool
from qlib.time_varying.exact.volumes import Volumes
from qlib.time_varying.model import TimeVaryingQueue, equally_many_phases
from qlib.time_varying.model.method import Method
from qlib.time_varying.model.timeline import Timeline, fastest, fluid_queue
from qlib.time_varying.published.grand import Grand, Variant
from qlib.time_varying.published.phases import coxian_form, is_acyclic, shapes_of, side_by_side

MAX_WORK = 3e11
"""The most state updates in one day, as estimated beforehand; about a billion take a second."""
MAX_PATIENCE_PHASES = 20
MAX_PHASES_SIDE_BY_SIDE = 5
"""G-RAND follows each shape of patience in phases of its own, if there are at most this many in all."""


def exact_method(
    queue: TimeVaryingQueue, periodic: bool, warn: bool = True, rough: bool = False
) -> tuple[Method, Timeline, str]:
    """The exact method for the queue's patience, its timeline, and the name that the result deserves."""
    queue._require_a_start(periodic)
    markov = queue.patience is None or queue.max_queue == 0 or all(map(_exponential, queue.patience))
    method: Method
    if queue.customers is not None:
        if not markov or any(law.as_phase_type() is None for law in queue.service):
            raise OutOfReach(
                f"with customers={queue.customers}, solve needs phase-type service and exponential or no "
                f"patience, got {queue!r}; use simulate"
            )
        method = Pool(queue.max_queue, queue.customers)
    elif markov:
        method = Chain(queue.max_queue)
    else:
        method = FirstInLine(queue._gap_laws, queue.patience or (), queue.max_queue)
    service, fitted = _phase_types("service", queue.service, coxian=False, warn=warn)
    timeline = Timeline(queue, equally_many_phases(service), queue.patience, periodic)
    return _with_volumes(method, timeline, rough), timeline, "phase_type_fit" if fitted else "exact"


def grand_method(
    queue: TimeVaryingQueue, periodic: bool, step: float | None, variant: Variant
) -> tuple[Method, Timeline, str]:
    """The same for G-RAND."""
    queue._require_a_start(periodic)
    if queue.customers is not None:
        raise OutOfReach(f"G-RAND takes no fixed pool, got customers={queue.customers}; use method='exact'")
    service, service_fitted = _phase_types("service", queue.service, coxian=True)
    patience, patience_fitted = _phase_types("patience", queue.patience or (), coxian=True)
    if (most := max((law.phases for law in patience), default=1)) > MAX_PATIENCE_PHASES:
        raise OutOfReach(
            f"patience takes {most} phases, above G-RAND's limit of {MAX_PATIENCE_PHASES}; use method='exact'"
        )
    given = [law.as_phase_type() or own for law, own in zip(queue.service, service, strict=True)]
    if given != list(service) and len(set(shapes_of(given))) > 1 and not service_fitted:
        _warn_of_kept_phase("service")
    placed = _placed_patience(patience)
    timeline = Timeline(queue, equally_many_phases(service), [law for law, _ in placed], periodic)
    method = Grand(queue.max_queue, dict(placed), _step(queue, timeline, step), variant)
    name = "grand_phase_type_fit" if service_fitted or patience_fitted else "grand"
    return _with_volumes(method, timeline), timeline, name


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
    remedy = method.core.remedy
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
    while 0 < method.core.refinement < 8 and estimate(method, timeline, max_queue)[1] < 5e7:
        method.core.refinement *= 2


def _with_volumes(method: Method, timeline: Timeline, rough: bool = False) -> Method:
    varying = any(segment.volume_scv and segment.rate for segment in timeline.segments)
    return Volumes(method, timeline, rough) if varying else method


def _exponential(law: Law) -> bool:
    phase_type = law.as_phase_type()
    return phase_type is not None and phase_type.phases == 1


def _phase_types(
    name: str, laws: tuple[Law, ...], coxian: bool, warn: bool = True
) -> tuple[tuple[PhaseType, ...], bool]:
    """The laws as phase-type laws, or for G-RAND as `coxian` ones; and whether any had to be fitted."""
    found, fitted = {}, []
    for law in dict.fromkeys(laws):
        own = law.as_phase_type()
        if own is None or (coxian and not is_acyclic(own)):
            try:
                own = stand_in(name, law, "creemers" if coxian else "tijms")
            except ValueError as error:
                raise OutOfReach(*error.args) from None
            fitted.append(law)
        found[law] = coxian_form(own) if coxian else own
    if fitted and warn:
        warn_of_stand_in(name, fitted[0], found[fitted[0]], "Coxian" if coxian else "phase-type")
    return tuple(found[law] for law in laws), bool(fitted)


def _placed_patience(laws: tuple[PhaseType, ...]) -> list[tuple[PhaseType, Indices]]:
    """G-RAND's patience in each epoch, and the places of its phases in the state.

    Among laws with equally many phases a customer keeps their phase, as in the paper. Otherwise they keep the
    shape in force at their arrival, as in the other methods, unless that takes too many phases.
    """
    sizes = [laws[shape].phases for shape in set(shapes_of(laws))]
    if len(set(sizes)) > 1 and sum(sizes) <= MAX_PHASES_SIDE_BY_SIDE:
        return side_by_side(laws)
    if len(sizes) > 1:
        _warn_of_kept_phase("patience")
    return [(law, np.arange(law.phases)) for law in equally_many_phases(laws)]


def _warn_of_kept_phase(name: str) -> None:
    checks.warn(
        f"{name} changes its shape during the day, and in G-RAND a duration under way then keeps its Coxian "
        "phase. Just after such a change, no step is short enough to agree with method='exact' and simulate"
    )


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
