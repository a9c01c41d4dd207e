"""One server at full load. The first rows have increasing exponential gaps (Table 1) and unit services, and
our time includes making the queue. The baseline is equations (1) and (4), term by term in plain Python; the
second row takes qlib's own printed form instead, which computes each factor of (4) only once per customer.
The growth rows keep that pattern and vary the law of the gaps. The stiff rows have 100 customers with unit
gaps, and give the worst ratio over four positions of the short service. The exact method is quicker while the
line stays short, so the two-moment method gains less at a constant load below 1."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from notebooks.finite_arrivals.experiments import laws, make_queue
from qlib.distributions import Deterministic, Exponential, Gamma, Lognormal, Uniform
from qlib.finite_arrivals import FiniteQueue, published, solve

LARGE = """
from qlib.distributions import Deterministic, Exponential
from qlib.finite_arrivals import FiniteQueue, pattern, solve
result = solve(FiniteQueue([Deterministic(mean) for mean in pattern("increasing", 9_999)], Exponential(1)))
result.wait_cdf(1000), result.found(10_000)
"""


def term_by_term(arrival_rates: list[float], service_rates: list[float]) -> float:
    """The mean wait by (1), (3) and (4). The lists are padded, so that the indices are the paper's."""
    lam, mu = [0.0, 0.0, *arrival_rates], [0.0, *service_rates]

    def transition(m: int, i: int, j: int) -> float:
        rate = lam[m]
        probability = rate / (mu[m - i] + rate)
        for served in mu[m - j - 1 : m - i]:
            probability *= served / (served + rate)
        return probability

    found, total = [1.0], 0.0
    for m in range(2, len(mu)):
        busy = [sum(found[j] * transition(m, i, j) for j in range(i - 1, m - 1)) for i in range(1, m)]
        found, ahead = [1 - sum(busy), *busy], 0.0
        for i in range(1, m):
            ahead += 1 / mu[m - i]
            total += found[i] * ahead
    return total / len(service_rates)


def measure() -> Iterator[Measurement]:
    gaps, unit = laws("I", 99), Exponential(1)

    def printed() -> float:
        return published.mean_waits(published.found_probabilities(gaps, 1, method="printed"), 1).mean()

    plain = partial(term_by_term, [1 / gap.mean for gap in gaps], [1.0] * 100)
    ours = seconds(lambda: solve(FiniteQueue(gaps, unit)))
    for case, baseline, target in (("term by term", plain, 500), ("qlib's printed form", printed, None)):
        error = f"mean waits differ by {abs(solve(FiniteQueue(gaps, unit)).mean_wait / baseline() - 1):.0e}"
        name = f"100 customers: {case} / exact"
        yield ratio(name, seconds(baseline, 2), ours, at_least=target, detail=error)

    families = {"exponential": {}, "deterministic": {"gap_scv": 0}, "lognormal": {"gap_law": "lognormal"}}
    for family, options in families.items():
        small, large = (make_queue("I", size, 1.0, **options) for size in (1_000, 10_000))
        base = seconds(partial(solve, small))
        name = f"10,000 customers / 1,000, {family} gaps"
        yield ratio(name, seconds(partial(solve, large), warm_up=False), base, at_most=100)

    steady = FiniteQueue(Lognormal(1.25, 1), unit, customers=10_000)
    for case, queue, target in (("increasing", large, 20), ("a constant load of 0.8", steady, None)):
        results = []
        exact = seconds(lambda queue=queue, results=results: results.append(solve(queue)), warm_up=False)
        fast = partial(solve, queue, "two_moment")
        error = f"mean waits differ by {abs(fast().mean_wait / results[0].mean_wait - 1):.0e}"
        name = f"10,000 customers, lognormal gaps, {case}: exact / two-moment"
        yield ratio(name, exact, seconds(fast), at_least=target, detail=error)
    yield peak_memory("10,000 customers, with a distribution function: peak memory", LARGE, at_most=500)

    for gap in (unit, Deterministic(1), Gamma(1, 2), Uniform(0, 2), Lognormal(1, 1)):
        stiff = [
            FiniteQueue(gap, [unit] * at + [Exponential(1e-6)] + [unit] * (99 - at)) for at in (0, 10, 30, 50)
        ]
        worst = max(seconds(partial(solve, queue), 0.3) for queue in stiff)
        base = seconds(partial(solve, FiniteQueue(gap, [unit] * 100)), 0.3)
        name = f"One service a million times shorter / none, {type(gap).__name__} gaps"
        yield ratio(name, worst, base, at_most=1000, detail="both at the default accuracy")
