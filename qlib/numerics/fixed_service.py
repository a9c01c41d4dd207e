"""The queue with Poisson arrivals and fixed service times (M/D/c). The priority paper's AVA2 leans on it.

Let z[1], ..., z[c-1] be the roots of z^c = exp(cρ(z - 1)) inside the unit circle. A customer has to wait with
the probability 1 - c(1 - ρ) / prod(1 - z[i]). The mean queue is

    (cρ² - c + 1) / (2(1 - ρ)) + sum of 1 / (1 - z[i]),

and dividing it by the arrival rate and that probability gives the mean wait of those who wait, (16) in that
paper. Its second moment (17) adds the products of pairs of those terms. Time counts in units of E[S] / c.
"""

import math

import numpy as np
from scipy import special

Triple = tuple[float, float, float]


def deterministic_wait(servers: int, load: float) -> tuple[float, float]:
    """(16)-(17): two moments of the wait of those who wait, at this `load` per server."""
    return delay_and_wait(servers, load)[1:]


def delay_and_wait(servers: int, load: float) -> Triple:
    """The chance of waiting, and two moments of the wait of those who wait.

    The printed forms cancel when hardly anybody waits, and there a series of positive terms takes over.
    """
    load = max(load, 1e-30)  # the limit at 0, to all digits
    decay = servers * (load - 1 - math.log(load))
    return _by_series(servers, load, decay) if decay > 0.5 else _by_roots(servers, load)


def _by_roots(servers: int, load: float) -> Triple:
    turns = np.exp(2j * np.pi * np.arange(1, servers) / servers)
    gaps = 1 + special.lambertw(-load * math.exp(-load) * turns) / load  # 1 - z
    delay = -math.expm1(math.log(servers * (1 - load)) - np.log(np.abs(gaps)).sum())
    lead = (1 / (1 - load) - servers * (1 + load)) / 2
    queue = lead + (1 / gaps).sum().real
    # (17), with its double sum written as a square, which loses fewer digits.
    constant = ((3 * servers - 2) / (1 - load) - servers**2 * (1 + load + load**2)) / 3
    pairs = constant + lead**2 - (gaps**-2).sum().real + queue**2
    return delay, queue / (load * delay), pairs / (load**2 * delay)


def _by_series(servers: int, load: float, decay: float) -> Triple:
    """Spitzer's identity: the queue length is compound Poisson, with jumps of j at the rate
    u_j = sum over n of P(Poisson(n c load) = n c + j) / n. Nobody waits if there is no jump, even of 0."""
    periods = np.arange(1, 3 + 45 / decay)[:, None]
    jumps = np.arange(5 - 50 / math.log(load))
    mean, count = periods * servers * load, periods * servers + jumps
    logs = count * np.log(mean) - mean - special.gammaln(count + 1) - np.log(periods)
    relative = np.exp(logs - logs.max()).sum(axis=0)
    total = math.exp(logs.max()) * relative.sum()
    shares = relative / relative.sum()
    first, second, per_delay = shares @ jumps, shares @ (jumps * (jumps - 1)), 1 / special.exprel(-total)
    return -math.expm1(-total), per_delay * first / load, per_delay * (second + total * first**2) / load**2
