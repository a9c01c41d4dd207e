"""The arithmetic of the closed forms, which the public functions give numbers and `symbolic` gives symbols.

Time counts in units of E[S] / c, so an arrival rate is its load per server. `second` and `third` are
E[S²] / E[S]² and E[S³] / E[S]³. A pair is a first and a second moment.
"""

from typing import Any, TypeAlias

from qlib.numerics.erlang import pollaczek_khinchine

Pair: TypeAlias = tuple[Any, Any]


def with_overtaking(queued: Pair, busy: Pair, higher_load: Any) -> Pair:
    """(2) and (3)."""
    stretch = 1 + higher_load * busy[0]
    return stretch * queued[0], higher_load * busy[1] * queued[0] + stretch**2 * queued[1]


def exponential_wait(load: Any) -> Pair:
    """(11)."""
    return pollaczek_khinchine(load, 2, 6)


def ava1_wait(load: Any, second: Any, third: Any, gamma_1: Any, gamma_2: Any) -> Pair:
    """(6) and (9)."""
    idle, exponential = 1 - load, exponential_wait(load)
    ratio = idle**2 * gamma_2 + load * idle * (second * gamma_1 / 2 + third / 6) + (load * second) ** 2 / 4
    return (idle * gamma_1 + load * second / 2) * exponential[0], ratio * exponential[1]


def ava2_weight(load: Any, second: Any, third: Any) -> Any:
    """(14)."""
    return (2 * (1 - load) * third + 3 * load * second**2 - 2 - load) / (10 - load)


def ava2_wait(load: Any, second: Any, third: Any, deterministic: Pair) -> Pair:
    """(12) and (13)."""
    scv, alpha, exponential = second - 1, ava2_weight(load, second, third), exponential_wait(load)
    return (
        (1 - scv) * deterministic[0] + scv * exponential[0],
        (1 - alpha) * deterministic[1] + alpha * exponential[1],
    )


def williams_busy_period(load: Any, second: Any) -> Pair:
    """The busy period of one server (Section 2)."""
    return 1 / (1 - load), second / (1 - load) ** 3
