"""The measures of a given queue, by the method that the caller names."""

from qlib.common import checks
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.model import FiniteQueue, Performance
from qlib.finite_arrivals.published.embedded_chain import solve_exactly
from qlib.finite_arrivals.published.fluid import solve_by_means, solve_fluid
from qlib.finite_arrivals.published.two_moment import solve_by_two_moments


def solve(queue: FiniteQueue, method: str = "exact") -> Performance:
    """Waits, makespan and the other measures of Sections 3 and 4.

    Parameters
    ----------
    method
        ``"exact"``: the embedded chain (1), to 1e-9 relative, or 1e-6 where the gaps need quadrature. It
        takes phase-type services, and fits other laws with a warning. Several servers need the same service
        law for all customers.
        ``"fluid"``: Section 6, which uses only the means.
        ``"two_moment"``: for one server and any laws, the recursion of Bekker, Bharti and Mandjes, averaged
        over each gap's law. It uses only the mean and variance of each service, in a time linear in M.

    Examples
    --------
    >>> from qlib.distributions import Exponential
    >>> queue = FiniteQueue(Exponential(1), Exponential(1), customers=3)
    >>> result = solve(queue)
    >>> result.waiting.tolist(), result.found(3).tolist()
    ([0.0, 0.5, 0.875], [0.375, 0.375, 0.25])
    >>> result.makespan, solve(queue, "fluid").makespan
    (3.875, 3.0)
    """
    checks.instance("queue", queue, FiniteQueue)
    if checks.choice("method", method, ("exact", "fluid", "two_moment")) == "fluid":
        return solve_fluid(queue)
    if method == "two_moment":
        return solve_by_two_moments(queue)
    if means_suffice(queue):
        return solve_by_means(queue, "exact")
    services = Services(queue.service, queue.servers)
    result = solve_exactly(queue, services)
    services.warn_if_fitted()
    return result


def means_suffice(queue: FiniteQueue) -> bool:
    """Whether there is only one customer, or every duration is fixed."""
    return queue.customers == 1 or not any(law.scv for laws in (queue.service, queue.gaps) for law in laws)
