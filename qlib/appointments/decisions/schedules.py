"""When to book each client: by the Bailey-Welch rule, or so that the loss is least, as in (23).

The search starts from a cheap guess, descends along the gradient of the most accurate engine that suits the
queue, and then moves the times onto the slots. Where no exact engine does, sampled days take its place.
"""

import contextlib
import dataclasses
import heapq

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.appointments.decisions import slots
from qlib.appointments.decisions.descent import descend, descend_for_several, newton
from qlib.appointments.decisions.sampled_days import Sample, SampledDays
from qlib.appointments.exact import discrete, selection
from qlib.appointments.exact.lattice import Lattice
from qlib.appointments.exact.objective import Engine, Objective, schedule, steps_of
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.appointments.simulation import simulate
from qlib.appointments.solver import METHODS, solve, two_moments
from qlib.common import checks
from qlib.common.checks import Array

MAX_SEARCH_UPDATES = 2e9
"""Multiplications in one pass over the chain of several servers. A search makes about a hundred passes."""

_FINEST_GRID = 200
"""Slots are searched on the data's own grid if a mean service is at most this many of its steps."""
_JUDGED = 20_000_000
"""Clients times days, at most, on which a schedule from sampled days is judged by default."""


def bailey_welch(queue: AppointmentQueue, gap: ArrayLike | None = None) -> Array:
    """The gaps of the Bailey-Welch rule (Section 4): two clients at time 0, then one every `gap`.

    With several servers, the day starts with one client more than there are servers. By default each gap is
    the mean service time of the client before it, divided by the number of servers. If several are `present`,
    the next is due when the last of them should start, so that the rule still keeps one client in hand.

    >>> from qlib.distributions import Exponential
    >>> bailey_welch(AppointmentQueue(Exponential(15), clients=4))
    array([ 0., 15., 15.])
    """
    checks.instance("queue", queue, AppointmentQueue)
    means = np.array([law.mean / queue.servers for law in queue.service[:-1]])
    means[: queue.present - 1] = 0.0
    if 1 < queue.present < queue.clients:
        means[queue.present - 1] = queue._means[: queue.present - 1].sum()
    gaps = queue._gaps(means if gap is None else gap)
    gaps[: queue.servers] = 0.0
    return gaps


def optimize(
    queue: AppointmentQueue,
    method: str = "exact",
    slot: float | None = None,
    *,
    runs: int | None = None,
    seed: int = 0,
) -> Schedule:
    """The schedule of least loss, for the clients in the given order. Those `present` keep the time 0.

    Parameters
    ----------
    method
        As in `solve`, or ``"simulation"``. With an approximation, the result's loss is approximate too.
        ``"exact"`` turns to simulation where it must: at several servers, unless all clients have one
        phase-type law, and beyond the size limits. The result's `method` then says so, and `half_width` holds
        its 95% intervals.
    slot
        Keep the times on multiples of this. For up to 14 clients at one server the result is the best such
        schedule; beyond that, no run of consecutive appointments can move by one slot to advantage.
    runs, seed
        For simulation. The schedule is tuned on one sample of days, and judged on `runs` others: by default
        100,000, or fewer for over 200 clients.

    Examples
    --------
    >>> from qlib.distributions import Erlang
    >>> round(optimize(AppointmentQueue(Erlang(2, 15), clients=10, servers=2)).loss, 5)
    27.86625
    """
    checks.instance("queue", queue, AppointmentQueue)
    checks.choice("method", method, (*METHODS, "simulation"))
    slot, seed = None if slot is None else checks.positive("slot", slot), checks.integer("seed", seed)
    runs = min(100_000, _JUDGED // queue.clients) if runs is None else checks.integer("runs", runs, 2)
    if slot is not None and queue.clients > slots.MAX_CLIENTS:
        raise OutOfReach(
            f"slot works for up to {slots.MAX_CLIENTS} clients, got {queue.clients}; "
            "leave it out and round the times"
        )
    if method not in ("exact", "simulation"):
        return solve(queue, _by_two_moments(queue, method, slot), method)
    if method == "exact":
        with contextlib.suppress(OutOfReach):
            return _at_one_server(queue, slot) if queue.servers == 1 else _at_several_servers(queue, slot)
    return simulate(queue, on_sampled_days(queue, Sample(queue.clients, seed), slot), runs, seed)


def on_sampled_days(
    queue: AppointmentQueue, sample: Sample, slot: float | None, tolerance: float = 1e-7
) -> Array:
    """The gaps of least average loss over the days of `sample`."""
    gaps, final = _without_search(queue, slot, exact=True)
    if gaps is not None and final:
        return gaps
    engine = SampledDays(queue, sample)
    if gaps is None:
        tolerance = tolerance if slot is None else 1e-4  # the optimum between the slots is only a start
        gaps = (descend_for_several if queue.servers > 1 else descend)(
            queue, engine, _guess(queue), tolerance
        )
    return _on_slots(queue, engine, gaps, slot)


def _by_two_moments(queue: AppointmentQueue, method: str, slot: float | None) -> Array:
    engine = two_moments(queue, method)
    gaps, final = _without_search(queue, slot, exact=False)
    if gaps is not None and final:
        return gaps
    return _on_slots(queue, engine, descend(queue, engine, _guess(queue)) if gaps is None else gaps, slot)


def _at_one_server(queue: AppointmentQueue, slot: float | None) -> Schedule:
    gaps, final = _without_search(queue, slot, exact=True)
    if gaps is not None and final:
        return solve(queue, gaps)
    punctual = queue if queue.lateness is None else dataclasses.replace(queue, lateness=None)
    approximation, evident = two_moments(punctual, "phase_type"), gaps is not None
    if gaps is None:
        gaps = (
            descend(punctual, approximation, _guess(queue)) if queue._variances[:-1].any() else _guess(queue)
        )
    engine: Engine
    if (chain := selection.chain(queue, steps_of(queue, gaps))) is not None:
        engine, gaps = (
            chain,
            gaps if evident else descend(queue, chain, newton(queue, chain, approximation, gaps)),
        )
    elif slot is not None and (grid := _data_grid(queue, gaps, slot)) is not None:
        engine = grid
    elif evident:  # only the last service can be random
        cap = sum(law.mean for law in (*queue._service, *queue._laws)) + (queue.closing_time or 0.0)
        cap += queue.clients * (slot or 0.0)
        engine = (
            Lattice(queue, cap / 20_000, cap) if queue.overtime_weight or queue.lateness else approximation
        )
    elif slot is not None:  # the optimum between the slots is only a start, so a rough one will do
        coarse = selection.coarse_lattice(queue, steps_of(queue, gaps))
        engine, gaps = _finer(queue, coarse), descend(queue, coarse, gaps, 1e-5)
    else:
        return solve(queue, _at_a_corner(queue, on_lattices(queue, gaps)[1]))
    return solve(queue, _on_slots(queue, engine, gaps, slot))


def _at_several_servers(queue: AppointmentQueue, slot: float | None) -> Schedule:
    gaps, final = _without_search(queue, slot, exact=True)
    if gaps is not None and (queue.servers >= queue.clients or not queue._variances.any()):
        return solve(
            queue, gaps if final else on_sampled_days(queue, Sample(queue.clients, 0, share=0), slot)
        )
    if (law := selection.shared_phase_type(queue)) is None:
        raise OutOfReach
    start = _guess(queue) if gaps is None else gaps
    engine = selection.several_servers(queue, law, steps_of(queue, start), MAX_SEARCH_UPDATES)
    if gaps is None or not final:
        gaps = _on_slots(queue, engine, descend_for_several(queue, engine, start), slot)
    return schedule(queue, gaps, engine.moments(steps_of(queue, gaps)), "exact")


def _on_slots(queue: AppointmentQueue, engine: Engine, gaps: Array, slot: float | None) -> Array:
    if slot is None:
        return gaps
    objective, fixed = Objective(queue, engine), np.zeros(queue.present - 1)

    def of_free_gaps(free: Array) -> tuple[float, Array]:
        loss, gradient = objective(np.append(fixed, free))
        return loss, gradient[len(fixed) :]

    return np.append(fixed, slots.best_on_grid(of_free_gaps, gaps[len(fixed) :], slot, queue.servers == 1))


def _guess(queue: AppointmentQueue) -> Array:
    """Gaps to start from: a client for each server at once, and then the mean work with some slack."""
    gaps = (queue._means[:-1] + np.sqrt(queue._variances[:-1] / queue.servers) / 2) / queue.servers
    gaps[: queue.servers - 1] = 0.0
    return _after_those_present(queue, gaps)


def _after_those_present(queue: AppointmentQueue, gaps: Array) -> Array:
    """The same times, except that the clients present have the time 0."""
    head = gaps[: queue.present]
    return np.concatenate([np.zeros(len(head) - 1), [head.sum()], gaps[queue.present :]])


def _without_search(queue: AppointmentQueue, slot: float | None, exact: bool) -> tuple[Array | None, bool]:
    """The optimal gaps where they are evident, and whether they are also the optimum on the slots."""
    late = (0.0, 0.0) if queue.lateness is None else queue.lateness.quantile([0.0, 1.0])
    nobody_waits = queue.servers >= queue.clients or not (queue._means[:-1].any() or late[1] > late[0])
    if nobody_waits or not queue._wait_costs[queue.present :].any():
        return np.zeros(queue.clients - 1), True
    only_waits_cost = not (queue.idle_weight or queue.overtime_weight)
    if not (queue._variances[:-1].any() or late[1] > late[0]):
        longest = queue._means[:-1]
    elif only_waits_cost:
        longest = np.array([law.quantile(1.0) for law in queue._service[:-1]])
        longest[queue._arrived :] += late[1] - late[0]
        if not exact or np.isinf(longest).any():
            raise ValueError(
                "idle_weight=0 has no finite optimum, since longer gaps always shorten the waits; "
                "give an idle_weight above 0, or a closing_time with an overtime_weight"
            )
    else:
        return None, False
    if queue._arrived:  # the next client is at least late[0] late, and those present are not
        longest = _after_those_present(queue, longest)
        longest[queue.present - 1] = max(longest[queue.present - 1] - late[0], 0.0)
    if slot is not None and only_waits_cost:
        longest = slot * np.ceil(longest / slot - 1e-9)
    return _back_to_back(longest, queue.servers), slot is None or only_waits_cost


def _back_to_back(durations: Array, servers: int) -> Array:
    """The gaps that book each client for the moment when a server becomes free."""
    if servers == 1:
        return durations.copy()
    free, times = [0.0] * servers, [0.0]
    for duration in durations:
        heapq.heapreplace(free, free[0] + duration)
        times.append(free[0])
    return np.diff(times)


def _data_grid(queue: AppointmentQueue, gaps: Array, slot: float) -> discrete.DataGrid | None:
    """The engine for durations that share a coarse step with the slots and the closing time."""
    spacing = discrete.common_step(queue, (slot, queue.closing_time or 0.0))
    if spacing is None or queue._means.mean() > _FINEST_GRID * spacing:
        return None
    return discrete.DataGrid(
        queue, spacing, selection.coarse_lattice(queue, steps_of(queue, gaps + slot / 2)).cap
    )


def _finer(queue: AppointmentQueue, coarse: Lattice) -> Lattice:
    """Discrete laws put kinks in the loss, which a lattice blurs; a continuous lateness smooths them."""
    discrete_lateness = queue.lateness is None or queue.lateness.atoms() is not None
    kinked = discrete_lateness and any(law.atoms() is not None for law in queue._laws)
    return Lattice(queue, coarse.spacing / (8 if kinked else 2), coarse.cap)


def on_lattices(queue: AppointmentQueue, gaps: Array) -> tuple[Lattice, Array]:
    """Minimise on ever finer lattices, until one more hardly improves on the last one's optimum."""
    lattice = selection.coarse_lattice(queue, steps_of(queue, gaps))
    gaps, lattice = descend(queue, lattice, gaps), _finer(queue, lattice)
    while True:
        loss = Objective(queue, lattice)
        before = loss(gaps)[0]
        gaps = descend(queue, lattice, gaps)
        after = loss(gaps)[0]
        if before - after <= selection.allowance(queue, after) / 10:
            break
        if lattice.cells(steps_of(queue, gaps)).sum() > selection.MAX_CELLS / 40:
            if before - after > selection.allowance(queue, after):
                checks.warn(
                    f"the least loss may be about {before - after:.1g} lower; the lattice is at its limit"
                )
            break
        lattice = lattice.refined()
    return lattice, gaps


def _at_a_corner(queue: AppointmentQueue, gaps: Array) -> Array:
    """Durations with a common step have an optimum on its multiples, which a lattice only comes near.

    The loss of `gaps` is an average over their roundings, so the best of these is at least as good.
    """
    if (spacing := discrete.common_step(queue, [queue.closing_time or 0.0])) is None:
        return gaps
    likeliest = sorted(discrete.roundings(gaps, spacing), key=lambda pair: -pair[0])[:5]
    candidates = [*(rounded for _, rounded in likeliest), gaps]
    losses = np.array([selection.solve_exactly(queue, own, warn=False).loss for own in candidates])
    return candidates[int(np.argmax(losses <= losses.min() * (1 + 1e-10)))]
