"""The equations of Sections 3 and 4, for exponential service, in the paper's own symbols.

Customer m, counted from 1, comes a gap T[m] after customer m - 1, is served at rate μ[m], and finds R[m]
others in the system. With s servers, all customers have one rate μ.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import OutOfReach
from qlib.common import checks
from qlib.common.checks import Array
from qlib.distributions import Exponential, Law
from qlib.distributions.coercion import as_law, is_law
from qlib.finite_arrivals.exact.services import Services
from qlib.finite_arrivals.model import FiniteQueue
from qlib.finite_arrivals.published.embedded_chain import ChainLaws, converged_walk

MAX_TABULATED = 5_000
"""Customers in `found_probabilities`, whose table then takes 200 MB."""
MAX_PRINTED = 400, 100, 30
"""Customers, term by term: with exponential gaps; with other gaps; with those and `digits` or servers."""

Transition = Callable[[int, int], Any]


def transition_probability(i: int, j: int, gap: Any, service_rates: ArrayLike, servers: int = 1) -> float:
    """P(R[m] = i | R[m-1] = j), as printed: the chance that j + 1 - i services end during the law `gap`.

    `service_rates` is one rate for all, or μ[1], ..., μ[m-1]. While l customers are present, services end at
    the rate d[l], which is μ[m-l] at one server and min(l, s) μ at several. For an exponential gap of rate λ,
    each service races against the gap::

        d[i+1] / (d[i+1] + λ) ... d[j+1] / (d[j+1] + λ) · λ / (d[i] + λ)                 (4)

    For any other gap T at one server, the integrals in (2) come to a sum over l from i to j + 1::

        d[i+1] ... d[j+1] Σ E exp(-d[l] T) / Π (d[n] - d[l]),   where n ≠ l runs from i to j + 1.

    This needs distinct rates, and warns when its terms cancel. At several servers, Section 4 averages over T
    a Poisson probability (Case 1: all stay busy), a binomial one (Case 2: nobody waits), or a binomial one
    for the time that is left once the line has emptied (Case 3).

    >>> transition_probability(1, 1, Exponential(1), service_rates=1)
    0.25
    """
    j, servers = checks.integer("j", j, 0, MAX_TABULATED), checks.integer("servers", servers, 1)
    i, rates = checks.integer("i", i, 0, j + 1), _rates(service_rates, servers)
    if 1 < len(rates) <= j:
        raise ValueError(f"service_rates must be one rate, or at least {j + 1} for j={j}, got {len(rates)}")
    listed = np.resize(rates, max(len(rates), j + 1)).tolist()
    return float(_transition(as_law("gap", gap), listed, servers, None)(i, j))


def found_probabilities(
    gaps: Any, service_rates: ArrayLike, servers: int = 1, method: str = "stable", digits: int | None = None
) -> Array:
    """The table p[m, i] = P(R[m] = i), with customer m in row m - 1. It starts from p[1, 0] = 1::

        p[m, i] = Σ p[m-1, j] P(R[m] = i | R[m-1] = j),   for j from i - 1 to m - 2       (1), (2)
        p[m, 0] = 1 - p[m, 1] - ... - p[m, m-1]                                           (3)

    Parameters
    ----------
    gaps, service_rates
        M - 1 laws and M rates. Either may be a single one for all.
    method
        ``"stable"`` is the code that `solve` runs. It takes the sum (1) for all i in one sweep, and never
        subtracts. ``"printed"`` evaluates `transition_probability` term by term.
    digits
        For the printed form at one server with fixed or discrete gaps: work with so many decimal digits.

    Examples
    --------
    >>> found_probabilities(Exponential(1), [1, 1, 1], method="printed").tolist()
    [[1.0, 0.0, 0.0], [0.5, 0.5, 0.0], [0.375, 0.375, 0.25]]
    """
    services = [
        Exponential(1 / rate) for rate in _rates(service_rates, checks.integer("servers", servers, 1))
    ]
    if is_law(gaps) and not np.ndim(service_rates):
        raise ValueError("gaps or service_rates must be a list, which says how many customers there are")
    queue = FiniteQueue(gaps, services if np.ndim(service_rates) else services[0], servers)
    count, printed = queue.customers, checks.choice("method", method, ("stable", "printed")) == "printed"
    if digits is not None:
        digits = checks.integer("digits", digits, 16, 1000)
        if not (printed and servers == 1 and all(gap.atoms() for gap in queue.gaps)):
            raise ValueError(
                f"digits={digits} is for method='printed', one server and fixed or discrete gaps"
            )
    effort = 0 if all(map(_is_exponential, queue.gaps)) else 2 if digits or servers > 1 else 1
    if count > (most := MAX_PRINTED[effort] if printed else MAX_TABULATED):
        raise OutOfReach(f"method={method!r} takes {most:,} such customers, got {count:,}; use solve")
    table = np.eye(1, count * count).reshape(count, count)
    if not printed and count > 1:
        system = Services(queue.service, servers).system()
        laws = ChainLaws(system, converged_walk(system, queue.gaps), queue.gaps, identical=False)
        for index, found in enumerate(laws.found_by(range(count))):
            table[index, : index + 1] = found
        return table
    rates, row = [1 / law.mean for law in queue.service], [1.0]
    for m, gap in enumerate(queue.gaps, 2):
        step = _transition(gap, rates[: m - 1], servers, digits)
        busy = [sum(row[j] * step(i, j) for j in range(i - 1, m - 1)) for i in range(1, m)]  # (1)
        table[m - 1, :m] = row = [1 - sum(busy), *busy]  # (3)
    return table


def mean_waits(found: ArrayLike, service_rates: ArrayLike, servers: int = 1) -> Array:
    """Each customer's mean wait E X[m], from the table `found` of `found_probabilities`::

        E X[m] = Σ p[m, i] (1 / μ[m-i] + ... + 1 / μ[m-1])      at one server (Section 3)
        E X[m] = Σ p[m, i] (i - s + 1) / (s μ),   for i >= s    at s servers (5)

    >>> mean_waits(found_probabilities(Exponential(1), [1, 1, 1]), 1).tolist()
    [0.0, 0.5, 0.875]
    """
    table, servers = checks.floats("found", found), checks.integer("servers", servers, 1)
    rates = _rates(service_rates, servers)
    if table.ndim != 2 or table.shape[0] != table.shape[1] or len(rates) not in (1, len(table)):
        raise ValueError(
            f"found must be square, with a row for each of the service_rates, got shape {table.shape} and "
            f"{len(rates)} rates"
        )
    if servers > 1:
        return table @ np.maximum(np.arange(len(table)) - servers + 1, 0) / (servers * rates[0])
    work = np.resize(1 / rates, len(table))
    return np.array([row[1 : index + 1] @ np.cumsum(work[:index][::-1]) for index, row in enumerate(table)])


def _rates(service_rates: ArrayLike, servers: int) -> Array:
    rates = checks.vector("service_rates", service_rates)
    checks.positive("service_rates", rates.min())
    if servers > 1 and np.ptp(rates):
        raise ValueError(f"with servers={servers} the paper needs one service rate for all, got {rates}")
    return rates


def _is_exponential(gap: Law) -> bool:
    return (phases := gap.as_phase_type()) is not None and phases.phases == 1


def _transition(gap: Law, rates: Sequence[float], servers: int, digits: int | None) -> Transition:
    """`transition_probability` as a function of i and j, for checked arguments."""
    ends: list[Any] = [0.0, *(rate * min(present, servers) for present, rate in enumerate(rates[::-1], 1))]
    if _is_exponential(gap):
        wins = [rate / (rate + 1 / gap.mean) for rate in ends]
        return lambda i, j: math.prod(wins[i + 1 : j + 2]) / (1 + ends[i] * gap.mean)  # (4)
    if servers > 1:
        return partial(_several_servers, gap, rates[0], servers)
    if digits is None or (atoms := gap.atoms()) is None:
        return partial(_partial_fractions, ends, gap.transform(ends).tolist(), 15)
    import mpmath

    context = mpmath.mp.clone()
    context.dps = digits
    ends = [context.mpf(rate) for rate in ends]
    transforms = [context.fdot(atoms[1], [context.exp(-rate * x) for x in atoms[0]]) for rate in ends]
    return partial(_partial_fractions, ends, transforms, digits)


def _partial_fractions(ends: list[Any], transforms: list[Any], digits: int, i: int, j: int) -> Any:
    rates = ends[i : j + 2]
    if len(set(rates)) < len(rates):
        raise ValueError(
            "the printed form (2) divides by differences of service_rates, and got equal ones; use "
            "found_probabilities with method='stable'"
        )
    factor = math.prod(rates[1:])
    terms = [
        factor * transform / math.prod(other - rate for other in rates if other != rate)
        for rate, transform in zip(rates, transforms[i:], strict=False)
    ]
    if not max(map(abs, terms)) < 10 ** (digits - 6):
        checks.warn(
            "the terms of the printed form (2) cancel, so that a probability may be off by over 1e-6; use "
            "found_probabilities with method='stable', or with more digits"
        )
    return sum(terms)


def _several_servers(gap: Law, rate: float, servers: int, i: int, j: int) -> float:
    """The three cases of Section 4. Case 3 as printed has no meaning at j + 1 = s, where Case 2 holds."""
    from scipy import integrate, special

    def still_busy(busy: int, time: Any) -> Any:
        return math.comb(busy, i) * (-np.expm1(-rate * time)) ** (busy - i) * np.exp(-rate * time * i)

    def ended(count: int, time: Any) -> Any:
        mean = servers * rate * time
        return np.exp(special.xlogy(count, mean) - mean - math.lgamma(count + 1))

    def given(x: Array) -> Array:
        if i >= servers:
            return ended(j + 1 - i, x)
        if j + 1 <= servers:
            return still_busy(j + 1, x)
        x = np.minimum(x, (2 * j + 60) / rate)  # by then all have left
        emptied = integrate.tanhsinh(
            lambda t, x: servers * rate * ended(j - servers, t) * still_busy(servers, x - t), 0, x, args=(x,)
        )
        return np.nan_to_num(emptied.integral)

    if (atoms := gap.atoms()) is not None:
        return float(atoms[1] @ given(atoms[0]))
    cuts = np.unique([0, *gap.cdf(gap.breakpoints()), 1 - 1e-15])
    parts = integrate.tanhsinh(lambda level: given(gap.quantile(level)), cuts[:-1], cuts[1:], atol=1e-11)
    return float(parts.integral.sum())
