"""Pick the formula that fits a queue."""

from qlib import OutOfReach
from qlib.common import checks
from qlib.numerics import phase_counts
from qlib.steady_state.exact import any_gaps, fixed_service, phase_type
from qlib.steady_state.model import SteadyQueue, SteadyState, is_exponential
from qlib.steady_state.published import birth_death, many_servers, single_server
from qlib.steady_state.simulation.estimates import simulate_enough

METHODS = ("exact", "kingman")

_QUICK = 2e9
"""Operations on the matrices of PH/PH/c that take about as long as a simulation."""


def solve(queue: SteadyQueue, method: str = "exact") -> SteadyState:
    """The queue's long-run measures. With Poisson arrivals they are exact to 1e-8 for

    - exponential service, with any patience, waiting room, population and balking;
    - any service, where nobody can wait;
    - any service at one server, and phase-type or fixed service at several, where everybody joins and stays.

    With `gaps` they are exact for

    - exponential service, with any waiting room and balking, and exponential or no patience;
    - phase-type service where everybody joins and stays, if the gaps are phase-type or there is one server.

    With Poisson arrivals who all join and stay, another law of service is replaced by a phase-type fit.
    Anything else, and a chain with too many states, is simulated. Both come with a warning, and the result's
    `method` says which.

    ``method="kingman"`` gives `published.kingman`'s mean wait instead. Its chance of waiting is Erlang C's,
    and its waits are exponential.

    Examples
    --------
    >>> from qlib.distributions import Erlang, Exponential
    >>> result = solve(SteadyQueue(8, Exponential(1 / 10)))
    >>> round(result.mean_present, 6), round(result.mean_queue, 6)
    (4.0, 3.2)
    >>> smooth = SteadyQueue(2.7, Erlang(2, 1), servers=3, gaps=Erlang(2, 1))
    >>> round(solve(smooth).mean_wait, 4), round(solve(smooth, "kingman").mean_wait, 4)
    (1.2994, 1.3618)
    """
    checks.instance("queue", queue, SteadyQueue)
    checks.choice("method", method, METHODS)
    queue._check_stable()
    if method == "kingman":
        if any(own is not None for own in (queue.patience, queue.max_queue, queue.population, queue.joining)):
            raise OutOfReach(
                "method='kingman' is for customers who all join and stay, so it takes no patience, "
                "max_queue, population or joining; use method='exact'"
            )
        return many_servers.by_kingman(queue)
    try:
        return by_formula(queue, quick=False)
    except OutOfReach as refusal:
        if not queue._gaps and is_exponential(queue.service):
            raise  # a line so long that no simulation would reach it either
        reason = str(refusal).removesuffix("; use simulate")
    checks.warn(f"{reason}, so the result is simulated; half_width holds its 95% intervals")
    return simulate_enough(queue)


def by_formula(queue: SteadyQueue, quick: bool = True) -> SteadyState:
    """The measures of a stable queue, or `OutOfReach`. If `quick`, fits and large chains are refused."""
    gaps, service, patience = queue._gaps, queue.service, queue.patience
    exponential, all_stay = is_exponential(service), queue._everybody_joins and patience is None
    if all_stay and exponential:
        return any_gaps.exponential_service(queue, gaps) if gaps else many_servers.patient(queue)
    if all_stay:
        return _all_stay(queue, quick)
    if exponential and queue._everybody_joins and patience and not gaps:
        return many_servers.impatient(queue, patience)
    nobody_waits = queue._most_present <= queue.servers or not queue._arrivals(queue.servers + 1)[1][-1]
    if gaps and not (exponential and (nobody_waits or birth_death.memoryless(patience))):
        raise OutOfReach(f"no formula covers gaps={gaps!r} with these laws where customers leave unserved")
    if not (exponential or nobody_waits):
        raise OutOfReach(
            f"no formula covers service={service!r} with abandonment, a finite room or source, or balking"
        )
    return birth_death.solve(queue)


def _all_stay(queue: SteadyQueue, quick: bool) -> SteadyState:
    """Service that is not exponential, for customers who all join and stay."""
    gaps, servers, law = queue._gaps, queue.servers, queue.service.as_phase_type()
    if not gaps and servers == 1:
        return single_server.solve(queue)
    if not gaps and queue.service.scv == 0:
        return fixed_service.solve(queue)
    arrival = gaps.as_phase_type() if gaps else None
    if gaps and law and servers == 1 and not (arrival and arrival.phases * law.phases <= 400):
        return any_gaps.one_server(queue, gaps, law)
    if quick:
        states = (
            min(phase_counts.size(servers, law.phases), 1e9) * (arrival.phases if arrival else 1)
            if law
            else 0
        )
        if law is None or (30 + servers / law.phases) * states**3 > _QUICK:
            raise OutOfReach("the chain would need a fit, or take longer than a simulation")
    return phase_type.solve(queue)
