"""The formulas of Erlang, of Pollaczek and Khinchine, and of Kingman, with their arguments checked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Exponential, Law
from qlib.distributions.coercion import as_law
from qlib.numerics import erlang
from qlib.numerics.offered_wait import poisson_arrivals
from qlib.steady_state.model import MAX_SERVERS


class ErlangA(NamedTuple):
    """Two shares of all who arrive."""

    delay_probability: Any
    """Those who find no server free."""
    abandonment_probability: Any
    """Those who give up."""


def erlang_b(servers: ArrayLike, load: ArrayLike) -> Any:
    """Erlang B: the share of the customers who are lost where nobody can wait, for any law of service.

    ::

        B(c, a) = (a^c / c!) / (1 + a + a² / 2! + ... + a^c / c!)

    >>> round(erlang_b(10, 7), 7)
    0.0787409
    """
    counts, loads = _arrays(0, servers=servers, load=load)
    return _plain(erlang.erlang_b(counts, loads))


def erlang_c(servers: ArrayLike, load: ArrayLike) -> Any:
    """Erlang C: the share who must wait, with Poisson arrivals, exponential service and endless patience.

    With B from `erlang_b`, and a load below the number of servers, ::

        C(c, a) = c B / (c - a (1 - B))

    The mean wait is C / (c - a) mean services.

    >>> erlang_c([11, 14], 10).round(4).tolist()
    [0.6821, 0.1741]
    """
    counts, loads = _stable(*_arrays(1, servers=servers, load=load))
    return _plain(erlang.erlang_c(counts, loads / counts))


def erlang_a(servers: ArrayLike, load: ArrayLike, patience: ArrayLike) -> ErlangA:
    """Erlang A: as Erlang C, but a customer gives up after an exponential wait, so that any load is stable.

    `patience` is the mean of that wait, in mean services. With k = c `patience`, y = a `patience` and B from
    `erlang_b`, ::

        A = 1 + y / (k + 1) + y² / ((k + 1) (k + 2)) + ...
        P(delay) = A B / (1 + (A - 1) B)
        P(abandon) = P(delay) (1 - (1 - 1 / A) c / a)

    >>> [round(share, 6) for share in erlang_a(14, 10, patience=5 / 3)]
    [0.14526, 0.013984]
    """
    counts, loads, means = _arrays(1, servers=servers, load=load, patience=patience)
    checks.positive("patience", means.min(initial=1.0))
    delayed, abandoning = map(np.array, erlang.erlang_a(counts, loads, means)[:2])
    # The closed form takes 1 minus the share answered, which cancels where nearly all who wait are answered.
    for place in map(tuple, np.argwhere((counts * means > 1e3) & (loads > 0))):
        delay, _, line = with_patience(counts[place], loads[place], Exponential(means[place]), 1.0)
        delayed[place], abandoning[place] = delay, delay * line.abandoned[0]
    return ErlangA(_plain(delayed), _plain(abandoning))


def pollaczek_khinchine(arrival_rate: ArrayLike, service: Any) -> Any:
    """The mean wait at one server with Poisson arrivals at the rate λ, and any law of `service` S.

    ::

        E[W] = λ E[S²] / (2 (1 - λ E[S]))

    >>> from qlib.distributions import Deterministic
    >>> pollaczek_khinchine(0.5, Deterministic(1))
    0.5
    """
    law, rates = as_law("service", service), _amounts("arrival_rate", arrival_rate)
    _, loads = _stable(np.ones(rates.shape), rates * law.mean)
    return _plain(loads * law.mean * erlang.pollaczek_khinchine(loads, 1 + law.scv, 0.0)[0])


def kingman(servers: ArrayLike, load: ArrayLike, arrival_scv: ArrayLike, service_scv: ArrayLike) -> Any:
    """Kingman's approximation of the mean wait, in mean services, for any laws of gaps and of service.

    An SCV is a variance over the squared mean; `arrival_scv` is that of the gaps between arrivals. With C
    from `erlang_c`, ::

        E[W] ≈ C / (c - a) × (arrival_scv + service_scv) / 2

    It is exact for Poisson arrivals at one server or with exponential service, and its relative error
    vanishes as the load nears the number of servers. For several servers it is also named after Allen and
    Cunneen.

    >>> round(kingman(1, 0.9, 0.5, 0.5), 6)
    4.5
    """
    given = {"servers": servers, "load": load, "arrival_scv": arrival_scv, "service_scv": service_scv}
    counts, loads, gaps, services = _arrays(1, **given)
    return _plain(erlang_c(counts, loads) / (counts - loads) * (gaps + services) / 2)


def with_patience(servers: int, load: float, patience: Law, mean_service: float) -> tuple[float, float, Any]:
    """M/M/c+G: the chances that an arrival must wait and need not, and what becomes of those who must."""
    busy = poisson_arrivals(patience, mean_service / servers, load / servers)
    odds = busy.log_weight[0] - erlang.log_free(servers, load)
    return float(special.expit(odds)), float(special.expit(-odds)), busy


def _amounts(name: str, values: ArrayLike, low: float = 0.0, high: float = 1e15) -> Array:
    if not (result := checks.floats(name, values)).ndim:
        checks.number(name, result, low, high)
    checks.vector(name, result.ravel(), low, high, empty=True)
    return result


def _arrays(fewest: int, **given: ArrayLike) -> tuple[Array, ...]:
    """The arguments in one shape. The first is ``servers``, which must be `fewest` or more."""
    counts = _amounts("servers", given["servers"], fewest, MAX_SERVERS)
    checks.integer("servers", counts[counts % 1 > 0].max(initial=0))
    arrays = [counts, *(_amounts(name, given[name]) for name in list(given)[1:])]
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {own.shape}" for name, own in zip(given, arrays, strict=True))
        raise ValueError(f"the arguments must broadcast to one shape, got {shapes}") from None


def _stable(counts: Array, loads: Array) -> tuple[Array, Array]:
    if (over := loads >= counts).any():
        raise checks.Unstable(
            f"the queue is unstable: load must be below servers, got load={loads[over][0]:g} and "
            f"servers={counts[over][0]:g}; add servers, or use erlang_a or erlang_b, where customers leave"
        )
    return counts, loads


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
