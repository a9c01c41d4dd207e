"""Calls take 3 minutes, and 80% must be answered within 20 seconds. Both sides of the staffing start from
plain numbers. The M/M/100+G queue has a load of 100 and lognormal patience (mean 5 minutes, SCV 1); each side
gives its measures and one point of the wait's distribution. Against most-queue, each side gives the mean wait
at a load of 0.9 per server, through its cheapest call; the gaps are gamma with an SCV of 0.4. For M/D/c that
peer lists probabilities, and stops at the first that rounding makes negative, so its mean is too low."""

from collections.abc import Iterator

from most_queue.theory.fifo.gi_m_n import GiMn
from most_queue.theory.fifo.m_d_n import MDn
from pyworkforce.queuing import ErlangC

from benchmarks.harness import Measurement, peak_memory, ratio, seconds
from qlib import time_varying
from qlib.distributions import Deterministic, Exponential, Gamma, Lognormal
from qlib.steady_state import SteadyQueue, solve, staff

WAIT = 20 / 60
PATIENCE = Lognormal(5, 1)


def ours() -> int:
    return staff(SteadyQueue(9900 / 30, Exponential(3)), WAIT, 0.8).servers


def peer() -> int:
    centre = ErlangC(transactions=9900, aht=3, asa=WAIT, interval=30, shrinkage=0)
    return centre.required_positions(0.8)["raw_positions"]


def steady(servers: int, max_queue: int | None = None) -> float:
    return solve(SteadyQueue(servers / 3, Exponential(3), servers, PATIENCE, max_queue)).wait_cdf(WAIT)


def periodic() -> float:
    day = time_varying.TimeVaryingQueue(60, 100 / 3, 100, Exponential(3), PATIENCE)
    return time_varying.solve(day, 30, periodic=True).wait_cdf(WAIT)[0]


def renewal(servers: int) -> float:
    return solve(SteadyQueue(0.9 * servers, Exponential(1), servers, gaps=Gamma(1, 0.4))).mean_wait


def renewal_by_peer(servers: int) -> float:
    peer, gaps = GiMn(servers), Gamma(1 / (0.9 * servers), 0.4)
    peer.set_sources([gaps.moment(k) for k in (1, 2, 3)])
    peer.set_servers(1.0)
    return peer.get_w(1)[0]


def fixed(servers: int) -> float:
    return solve(SteadyQueue(0.9 * servers, Deterministic(1), servers)).mean_wait


def fixed_by_peer(servers: int) -> float:
    peer = MDn(servers)
    peer.set_sources(0.9 * servers)
    peer.set_servers(1.0)
    return sum(max(n - servers, 0) * share for n, share in enumerate(peer.calc_p())) / (0.9 * servers)


def measure() -> Iterator[Measurement]:
    name, detail = "Erlang C staffing at a load of 990: pyworkforce / ours", f"{peer()} and {ours()} servers"
    yield ratio(name, seconds(peer), seconds(ours), at_least=1, detail=detail)

    name, detail = (
        "M/M/100+G: a periodic day / the formula",
        f"they differ by {abs(periodic() - steady(100)):.0e}",
    )
    yield ratio(
        name, seconds(periodic, warm_up=False), seconds(lambda: steady(100)), at_least=100, detail=detail
    )

    for name, room in ("M/M/c+G", None), ("The same with 50 places to wait", 50):
        many, few = (seconds(lambda c=servers, room=room: steady(c, room)) for servers in (100_000, 10_000))
        yield ratio(f"{name}: 100,000 servers / 10,000", many, few, at_most=15)

    for name, own, other in ("GI/M", renewal, renewal_by_peer), ("M/D", fixed, fixed_by_peer):
        for servers in (3, 10):
            times = [seconds(lambda side=side, c=servers: side(c)) for side in (other, own)]
            detail = f"they differ by {abs(other(servers) / own(servers) - 1):.0e}"
            yield ratio(f"{name}/{servers}: most-queue / ours", *times, at_least=1, detail=detail)

    code = """from qlib.distributions import Erlang
from qlib.steady_state import SteadyQueue, solve
result = solve(SteadyQueue(45, Erlang(2, 1), 50, gaps=Erlang(2, 1)))
result.probabilities, result.wait_quantile(0.99)"""
    yield peak_memory("E2/E2/50, with both distributions", code, at_most=500)
