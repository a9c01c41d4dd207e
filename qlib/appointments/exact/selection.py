"""The loss without approximation: choose the engine that suits the laws and the servers.

One server takes any laws. Phase-type ones go to `chain`, discrete ones to `discrete`, and all others to a
`lattice`, which is refined until the loss stops moving. Several servers go to `servers`.
"""

import numpy as np

from qlib import OutOfReach
from qlib.appointments.exact import discrete, servers
from qlib.appointments.exact.chain import Uniformization, affordable
from qlib.appointments.exact.lattice import Lattice, latest_arrival
from qlib.appointments.exact.objective import schedule, steps_of
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import PhaseType
from qlib.distributions.fits import warn_of_stand_in
from qlib.numerics import server_chain
from qlib.numerics.finite_day import fitted_service
from qlib.numerics.lattice import extrapolate

TOLERANCE = 1e-4
"""The promised relative error on a lattice. Refinement aims at a tenth of it."""

MAX_CELLS = 4e7
"""Lattice cells, summed over the clients."""

MAX_SOLVE_UPDATES = 2e10
"""Multiplications in one pass over the chain of several servers: about half a minute."""

_FEW_VALUES, _MOST_VALUES = 500, 200_000


def solve_exactly(queue: AppointmentQueue, gaps: Array, warn: bool = True) -> Schedule:
    """The exact result for checked `gaps`."""
    steps = steps_of(queue, gaps)
    if not len(steps):
        return schedule(queue, gaps, np.empty((3, 0)), "exact")
    if queue.servers > 1:
        return _solve_several(queue, gaps, steps)
    engine = chain(queue, steps)
    moments = engine.moments(steps) if engine else discrete.by_listing(queue, steps, _FEW_VALUES)
    if moments is None:
        moments = discrete.on_data_grid(queue, steps, MAX_CELLS)
    if moments is None:
        moments = discrete.by_listing(queue, steps, _MOST_VALUES)
    if moments is not None:
        return schedule(queue, gaps, moments, "exact")
    result = _refine(queue, gaps, steps)
    if warn and result.error > allowance(queue, result.loss):
        checks.warn(
            f"the loss {result.loss:.6g} has an estimated error of {result.error:.1g}, above {TOLERANCE:g} "
            "relative, at the finest lattice that fits; simulate can check it"
        )
    return result


def _solve_several(queue: AppointmentQueue, gaps: Array, steps: Array) -> Schedule:
    if queue.servers >= queue.clients or not queue._variances.any():
        return schedule(queue, gaps, servers.with_known_starts(queue, steps), "exact")
    law, *others = queue._laws
    if (phases := shared_phase_type(queue)) is not None:
        return schedule(
            queue, gaps, several_servers(queue, phases, steps, MAX_SOLVE_UPDATES).moments(steps), "exact"
        )
    if others:
        raise OutOfReach(
            f"with servers={queue.servers} the exact method needs one service law for all clients, "
            f"got {law!r} and {others[0]!r}; use simulate"
        )
    fit = fitted_service("service", law, queue.servers, queue.clients)
    engine = several_servers(queue, fit, steps, MAX_SOLVE_UPDATES)
    warn_of_stand_in("service", law, fit)
    return schedule(queue, gaps, engine.moments(steps), "phase_type_fit")


def shared_phase_type(queue: AppointmentQueue) -> PhaseType | None:
    """The service law, if it is phase-type and the same for all clients, however it is spelt."""
    laws = {law.as_phase_type() for law in queue._laws}
    return laws.pop() if len(laws) == 1 else None


def several_servers(
    queue: AppointmentQueue, law: PhaseType, steps: Array, most: float
) -> servers.SeveralServers:
    """The engine for several servers, if one pass takes at `most` so many multiplications."""
    size, problem = server_chain.size(law, queue.servers, queue.clients), f"{queue.clients:,} clients"
    problem += f" on servers={queue.servers:,} with {law.phases:,} service phases"
    if size > server_chain.MAX_SIZE:
        raise OutOfReach(
            f"{problem} need more states and transitions than the limit of {server_chain.MAX_SIZE:,}; "
            "use simulate"
        )
    if (updates := servers.updates(law, queue.servers, queue.clients, steps)) > most:
        raise OutOfReach(
            f"{problem} need about {updates:.1e} operations, above the limit of {most:.0e}; use simulate"
        )
    return servers.SeveralServers(queue, law)


def allowance(queue: AppointmentQueue, loss: float) -> float:
    """The absolute error allowed; a loss near 0 is measured against a thousandth of the total work."""
    return TOLERANCE * max(loss, 1e-3 * queue._means.sum())


def chain(queue: AppointmentQueue, steps: Array) -> Uniformization | None:
    """The uniformization engine, for punctual clients, phase-type laws and an affordable chain."""
    if not queue._as_in_the_paper:
        return None
    converted = {key: law.as_phase_type() for key, law in {id(law): law for law in queue._service}.items()}
    laws = [law for given in queue._service if (law := converted[id(given)]) is not None]
    return Uniformization(queue, laws) if len(laws) == queue.clients and affordable(laws, steps) else None


def coarse_lattice(queue: AppointmentQueue, steps: Array) -> Lattice:
    """The lattice to start refining from, with a cap that has been doubled until the waits settle."""
    mean = queue._means.mean() or 1.0
    scale = min(mean, np.sqrt(queue._variances).mean()) or mean
    reach = steps.sum() + latest_arrival(queue)
    drift = np.cumsum(np.append(0.0, queue._means[: len(steps)] - steps))
    cap = (drift - np.minimum.accumulate(drift)).max() + queue._means.max() + 10 * scale
    while cap < 2 * reach and max(law.excess(cap) for law in queue._laws) > 1e-9 * mean:
        cap *= 1.5
    lattice = Lattice(queue, max(scale / 8, min(cap, reach) / 20_000), cap)
    while True:
        size = 8 * lattice.cells(steps).sum()
        if size > MAX_CELLS:
            raise OutOfReach(
                f"method='exact' needs about {size:.1g} lattice cells for these {queue.clients} clients, "
                f"above the limit of {MAX_CELLS:.0g}; use "
                + ("method='phase_type', and simulate to check it" if queue.lateness is None else "simulate")
            )
        wider = Lattice(queue, lattice.spacing, 2 * lattice.cap)
        if lattice.cap >= reach:
            return wider
        if np.allclose(lattice.moments(steps)[:2], wider.moments(steps)[:2], rtol=1e-6, atol=1e-6 * mean):
            return wider
        lattice = wider


def _refine(queue: AppointmentQueue, gaps: Array, steps: Array) -> Schedule:
    """Halve the spacing until the extrapolated loss stops moving."""
    lattice = coarse_lattice(queue, steps)
    # Atoms make the error irregular, so that one small change may be luck.
    atoms = any(law.atoms() is not None for law in queue._laws)
    fine, losses = lattice.moments(steps), []
    while True:
        lattice = lattice.refined()
        coarse, fine = fine, lattice.moments(steps)
        moments = extrapolate(coarse, fine)
        losses.append(schedule(queue, gaps, moments, "exact").loss)
        if len(losses) < 2:
            continue
        changes = np.abs(np.diff(losses))[::-1][: 1 + atoms]
        change = float((changes / [1, 2][: len(changes)]).max())
        # Two results can agree by chance, so some of what the extrapolation added also counts as error.
        added = abs(losses[-1] - schedule(queue, gaps, fine, "exact").loss)
        error = 5 * change + added if atoms else max(change, added / 20)
        allowed, cells = allowance(queue, losses[-1]), lattice.cells(steps)
        settled = len(changes) > atoms and change <= allowed / 10 and error <= allowed
        if settled or 2 * cells.sum() > MAX_CELLS or cells.max() > 2e6:
            return schedule(queue, gaps, moments, "exact", error)
