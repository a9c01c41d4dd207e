"""`solve`: pick the solver for a queue, and turn the waits of its lines into those of its classes."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Exponential, Law
from qlib.numerics.erlang import erlang_c
from qlib.numerics.tails import GammaTail, Tail, Upgraded
from qlib.priority import published
from qlib.priority.exact.one_server import one_server_lines
from qlib.priority.exact.shared_law import exact_busy_period, shared_law_lines
from qlib.priority.exact.small_chain import chain_lines
from qlib.priority.model import Lines, PriorityQueue, Waits, check_switches
from qlib.priority.published.approximations import support_points
from qlib.priority.published.busy_periods import SCALED_SERVERS, service_phases

_SINGLE_CLASS = {"ava1": published.ava1, "ava2": published.ava2, "williams": published.williams}
METHODS = ("exact", *_SINGLE_CLASS)


def solve(
    queue: PriorityQueue,
    method: str = "exact",
    *,
    scale_service: bool = False,
    interpolate_classes: bool = False,
    support_scvs: ArrayLike | None = None,
) -> Waits:
    """The delay probability, and the moments and distribution of each class's wait.

    Parameters
    ----------
    method
        ``"exact"``: for any laws at one server, and to 1e-6 relative for phase-type service at several,
        where any other law is fitted, with a warning. ``"ava1"``, ``"ava2"`` or ``"williams"``: the paper's
        approximations of the first two moments, for one law of service and no preemption. They use Erlang's
        delay probability, and a gamma law for the wait of those who wait.
    scale_service
        Option 1: find the busy periods with three faster servers.
    interpolate_classes
        Option 2: place the middle classes between the first and the last, by (23)-(24).
    support_scvs
        Option 3: solve at these SCVs of the service time, and read a straight line at its own SCV.

    Examples
    --------
    >>> from qlib.distributions import Erlang
    >>> queue = PriorityQueue([0.24, 0.72, 1.44], servers=3, service=Erlang(4, mean=1))
    >>> solve(queue).conditional_mean.round(4).tolist()
    [0.2759, 0.3788, 1.5568]
    >>> solve(queue, "ava1").conditional_mean.round(4).tolist()
    [0.2796, 0.3904, 1.5866]
    """
    _check(queue, method, scale_service=scale_service, interpolate_classes=interpolate_classes)
    if queue.promote_after:
        raise OutOfReach(f"solve has no method for promote_after={queue.promote_after:g}; use simulate")
    if queue.promote_after == 0:  # everybody is promoted on arrival
        queue = replace(queue, promote_after=None, upgrade_probability=1)
    if method == "exact":
        if support_scvs is not None:
            raise ValueError(f"support_scvs={support_scvs!r} is for the approximations; use method='ava1'")
        return _by_class(queue, _exact(queue))
    name, tails = _approximate(queue, method, scale_service, interpolate_classes, support_scvs)
    delay = float(erlang_c(queue.servers, queue.utilisation))
    return _by_class(queue, Lines(name, delay, delay, tails))


def _exact(queue: PriorityQueue) -> Lines:
    law = queue._shared_law
    phases = None if law is None else law.as_phase_type()
    if queue.servers == 1 and (phases is None or queue.preemptive or phases.phases > 200):
        return one_server_lines(queue)
    if law is not None and (not queue.preemptive or (phases is not None and phases.phases == 1)):
        return shared_law_lines(queue)
    return chain_lines(queue)


def _by_class(queue: PriorityQueue, lines: Lines) -> Waits:
    upgrade, unit, tails = queue.upgrade_probability, queue._unit, list(lines.tails)
    chances = np.broadcast_to(lines.chances, len(tails)).astype(float)
    if upgrade:
        chances = chances + upgrade * (chances[0] - chances)
        first = np.divide(upgrade * chances[0], chances, np.full(len(tails), upgrade), where=chances > 0)
        tails[1:] = [
            Upgraded(min(share, 1.0), tails[0], own) for share, own in zip(first[1:], tails[1:], strict=True)
        ]
    mean = np.array([tail.mean for tail in tails]) * unit
    second_moment = np.array([tail.second_moment for tail in tails]) * unit**2
    outside = chances * mean + (1 - upgrade) * lines.interrupted * unit
    measures = (
        mean,
        second_moment,
        chances * mean,
        chances,
        outside + queue._means,
        outside * queue.arrival_rates,
    )
    return Waits(lines.method, lines.all_busy, *measures, tuple(tails), unit, lines.error)


def busy_period(
    queue: PriorityQueue, method: str = "exact", *, scale_service: bool = False
) -> tuple[float, float]:
    """The mean and second moment of a period in which all servers are busy, fed by all of `queue`'s classes.

    ``"ava1"`` and ``"ava2"`` give (21)-(22), which take the services in progress at its start to be
    independent and in equilibrium; ``"exact"`` uses their true law.

    >>> from qlib.distributions import Exponential
    >>> [round(moment, 6) for moment in busy_period(PriorityQueue([1], 2, Exponential(1)))]
    [1.0, 4.0]
    """
    _check(queue, method, scale_service=scale_service)
    if queue._shared_law is None:
        raise OutOfReach("busy_period needs one law of service for all classes, got one per class")
    if method != "exact":
        return _busy_period(method, queue.arrival_rates.sum(), queue.servers, queue._laws[0], scale_service)
    mean, second_moment = exact_busy_period(queue)
    return published.Moments(float(mean * queue._unit), float(second_moment * queue._unit**2))


def _check(queue: PriorityQueue, method: str, **switches: bool) -> None:
    checks.instance("queue", queue, PriorityQueue)
    checks.choice("method", method, METHODS)
    queue._require_stable()
    if method != "exact" and (queue.preemptive or queue._shared_law is None):
        raise OutOfReach(
            f"method={method!r} is the paper's, for one law of service and no preemption; use "
            "method='exact' or simulate"
        )
    check_switches(**switches)
    for name, value in switches.items():
        if value and method == "exact":
            raise ValueError(f"{name}=True is for the approximations; use method='ava1', or leave it out")


def _approximate(
    queue: PriorityQueue, method: str, scale: bool, interpolate: bool, support_scvs: ArrayLike | None
) -> tuple[str, list[Tail]]:
    name, law, servers = method, queue._laws[0], queue.servers
    if support_scvs is not None:
        scvs = support_points(support_scvs)
        points = [
            _moments(queue, method, published.support_law(scv), None, scale, interpolate) for scv in scvs
        ]
        moments = published.extrapolate(scvs, points, law.scv)
    else:
        phases = None
        if method != "williams" and servers > 1 and queue._loads[:-1].any():  # one fit serves all classes
            phases = service_phases(law, min(servers, SCALED_SERVERS) if scale else servers)
            name += "_phase_type_fit" if law.as_phase_type() is None else ""
        moments = _moments(queue, method, law, phases, scale, interpolate)
    mean, second_moment = moments.T
    if not ((mean > 0) & (second_moment > mean**2)).all():
        remedy = "method='exact' or simulate" if support_scvs is None else "support_scvs nearer to that SCV"
        raise OutOfReach(
            f"method={method!r} breaks down at the service SCV {queue._laws[0].scv:.3g}: it gives a wait "
            f"without a positive mean and variance; use {remedy}"
        )
    return name, [GammaTail(*pair) for pair in moments]


def _moments(
    queue: PriorityQueue, method: str, law: Law, phases: Law | None, scale: bool, interpolate: bool
) -> Array:
    """Two moments for each line, with service `law` at the queue's loads, in units of E[S] / c.

    The busy periods take `phases` in place of `law`, if it is given.
    """
    unit = law.mean / queue.servers
    rates = np.append(0.0, queue._loads / unit).tolist()

    def wait(line: int) -> published.Moments:
        ahead, higher = _SINGLE_CLASS[method](rates[line + 1], queue.servers, law), rates[line]
        busy = _busy_period(method, higher, queue.servers, phases or law, scale) if higher else (0.0, 0.0)
        return published.class_wait(ahead, busy, higher)

    lines = range(len(queue._loads))
    if interpolate and len(lines) > 2:
        first, last = wait(0), wait(lines[-1])
        exponential = _moments(queue, "williams", Exponential(1), None, False, False)
        waits = [published.interpolate_class(first, last, exponential[[0, line, -1]]) for line in lines]
    else:
        waits = [wait(line) for line in lines]
    return np.array(waits) / [unit, unit**2]


def _busy_period(method: str, rate: float, servers: int, law: Law, scale: bool) -> published.Moments:
    if method == "williams":
        return published.williams_busy_period(rate, servers, law)
    return published.busy_period(rate, servers, law, scale_service=scale)
