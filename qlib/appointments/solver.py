"""The cost of a given schedule, by the method that the caller names."""

from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.appointments.exact.objective import schedule, steps_of
from qlib.appointments.exact.selection import solve_exactly
from qlib.appointments.model import AppointmentQueue, Schedule
from qlib.appointments.published import TwoMoment
from qlib.common import checks
from qlib.numerics.excess import FITS

METHODS = ("exact", *FITS)


def solve(queue: AppointmentQueue, gaps: ArrayLike, method: str = "exact") -> Schedule:
    """The loss (1), the waits' means and variances, and the mean idle times, for these gaps.

    Parameters
    ----------
    gaps
        One number for equal spacing, or clients - 1 of them. Those between clients who are `present` are 0.
    method
        ``"exact"``: to 1e-8 relative for phase-type laws, and to 1e-4 or better on a lattice for the rest;
        recorded durations with a common step, such as whole minutes, make no error. Several servers need one
        law for all clients, and one that is not phase-type is fitted, with a warning.
        ``"phase_type"``, ``"weibull"`` or ``"lognormal"``: the paper's Algorithm 1, 2 or 3, which use only
        the mean and variance of each law. They are for punctual clients and one server.

    Examples
    --------
    >>> from qlib.distributions import fit_phase_type
    >>> queue = AppointmentQueue(fit_phase_type(mean=1, scv=0.4), clients=41)
    >>> round(solve(queue, 1.5).loss, 2), round(solve(queue, 1.5, "phase_type").loss, 2)  # Table 1
    (14.02, 13.95)
    """
    checks.instance("queue", queue, AppointmentQueue)
    checked = queue._gaps(gaps)
    if checks.choice("method", method, METHODS) == "exact":
        return solve_exactly(queue, checked)
    return schedule(queue, checked, two_moments(queue, method).moments(steps_of(queue, checked)), method)


def two_moments(queue: AppointmentQueue, method: str) -> TwoMoment:
    """The engine of one of the paper's algorithms, for a queue that they cover."""
    if not queue._as_in_the_paper:
        got = "lateness" if queue.servers == 1 else f"servers={queue.servers}"
        raise OutOfReach(
            f"method={method!r} is the paper's two-moment method, for a single server and punctual clients, "
            f"got {got}; use method='exact'"
        )
    return TwoMoment(queue._means, queue._variances, method)
