"""The paper's printed formulas (Tables 1-3, Sections 3, 4, 6 and 7.2), as data to compare with ours.

Each function yields (claim, whether it holds, note).
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp
from experiments import NAMES

from qlib.distributions import Deterministic, Exponential
from qlib.finite_arrivals import PATTERNS, FiniteQueue, best_zones, pattern, published, solve, symbolic
from qlib.finite_arrivals.symbolic import M, lam

Claims = Iterator[tuple[str, bool, str]]

CASE_2 = {
    "C": ((lam - 1) * M**2 + 2 * M - 1) / (2 * lam * M),
    "D": ((3 * lam - 4) * M**2 + 9 * M - 5) / (6 * lam * M),
    "I": ((3 * lam - 2) * M**2 + 3 * M - 1) / (6 * lam * M),
    "DI": ((2 * lam - 2) * M**2 + 3 * M) / (4 * lam * M),
    "ID": ((2 * lam - 2) * M**2 + 3 * M) / (4 * lam * M),
}
_IDLE = (M + (lam - 1)) / lam
_D = (
    ((lam**2 + 4) * M + (2 * lam - 4)) / (4 * lam),
    (lam**3 * M**2 - (3 * lam**2 - 24 * lam) * M - 10 * lam) / (24 * lam * M),
)
CASE_3 = {  # (pattern, lambda >= 1): (makespan, time in system)
    ("C", False): (_IDLE, (2 * lam * M - lam) / (2 * lam * M)),
    ("C", True): (M, CASE_2["C"]),
    ("D", False): _D,
    ("I", False): (_IDLE, (lam**3 * M**2 - (3 * lam**2 - 6 * lam) * M - lam) / (6 * lam * M)),
    ("I", True): (M, CASE_2["I"]),
}


def _same(one: sp.Expr, other: sp.Expr) -> bool:
    return sp.cancel(one - other) == 0


def _table_1(key: str, size: int) -> list[float]:
    rows = [sp.Tuple(*piece).subs({M: size, lam: 1}) for piece in symbolic.gaps(NAMES[key])]
    return [
        float(gap.subs(symbolic.m, m))
        for m in range(2, size + 1)
        for first, last, gap in rows
        if first <= m <= last
    ]


def _table_2(key: str, size: int) -> np.ndarray:
    m = np.arange(1, size + 1)
    early = m <= size / 2
    ranks = {
        "C": np.full(size, (size + 1) / 2),
        "D": size - m + 1,
        "I": m,
        "DI": np.where(early, size - 2 * m + 1, 2 * m - size),
        "ID": np.where(early, 2 * m, 2 * size - 2 * m + 1),
    }
    return ranks[key] * 2 / (size + 1)


def table(number: int) -> Claims:
    """Table 3 has the formulas of Table 2, without the constant row."""
    printed, fewer = (_table_1, 1) if number == 1 else (_table_2, 0)
    for key in list(NAMES)[number == 3 :]:
        holds = all(
            np.allclose(printed(key, size), pattern(NAMES[key], size - fewer)) for size in (4, 10, 40)
        )
        yield f"row {key} has the stated mean and ranks", holds, "Tested for M = 4, 10, 40."


def one_server() -> Claims:
    """The two closed forms of Section 3, each against the library's chain."""
    rates = 1 / pattern("decreasing", 20)
    found = published.found_probabilities(Deterministic(1), rates, method="printed", digits=100)
    precise = published.mean_waits(found, rates).mean()
    ours = solve(FiniteQueue(Deterministic(1), map(Exponential, pattern("decreasing", 20)))).mean_wait
    yield "the partial fractions for fixed gaps, at 100 digits", abs(precise / ours - 1) < 1e-12, "At M = 20."
    gaps, service = pattern("increasing", 39), pattern("decreasing", 40)
    ours = solve(FiniteQueue(map(Exponential, gaps), map(Exponential, service))).mean_wait
    found = published.found_probabilities(map(Exponential, gaps), 1 / service, method="printed")
    holds = abs(published.mean_waits(found, 1 / service).mean() / ours - 1) < 1e-12
    yield "equations (1), (3) and (4) term by term", holds, "At M = 40."


def instantaneous_servers() -> Claims:
    sizes = [(2, 2), (9, 3), (40, 7)]
    ours = [solve(FiniteQueue(Deterministic(0), Exponential(1), s, size)).mean_wait for size, s in sizes]
    printed = [((size - s) ** 2 + (size - s)) / (2 * s * size) for size, s in sizes]
    yield (
        "the wait for instantaneous arrivals, s <= M",
        np.allclose(ours, printed),
        f"Tested for (M, s) in {sizes}.",
    )


def general_fluid() -> Claims:
    gaps, service = np.random.default_rng(6).uniform(0.1, 2, (2, 30))
    gaps[0], m = 0, np.arange(1, 31)
    result = solve(FiniteQueue(map(Exponential, gaps[1:]), map(Exponential, service)), "fluid")
    ours, note = result.arrival_times + result.waiting + service, "Tested on 30 random gaps and services."
    ends = np.array([max(gaps[: i + 1].sum() + service[i:n].sum() for i in range(n)) for n in m])
    yield "D[m] is the maximum over i", np.allclose(ours, ends), note
    above, below = m @ gaps - 30.5 * gaps.sum() + 30 * ends[-1], 29.5 * ends[-1] - ends[:-1].sum()
    yield "S(A)", np.isclose(above, np.trapezoid([*m, 30], [*result.arrival_times, ours[-1]])), note
    yield "S(D)", np.isclose(below, np.trapezoid([0, *m], [0, *ours])), note
    printed = (m @ gaps - 30.5 * gaps.sum() + ends.sum() - ends[-1] / 2) / 30
    yield "E(Y) for any gaps and services", np.isclose(printed, result.time_in_system), note
    means = list(sp.symbols("b1:7"))
    printed = sum(sum(means[:n]) for n in range(6)) / 6 + sum(means) / 12
    yield (
        "E(Y) for instantaneous arrivals",
        _same(printed, symbolic.instantaneous(means)),
        "By sympy, at M = 6.",
    )
    fluid = sp.limit(symbolic.case_2("constant").time_in_system, lam, sp.oo)
    holds = sp.limit(fluid / ((M + 1) / 2), M, sp.oo) == 1
    yield "its ratio to the exact E(Y) tends to 1", holds, "By sympy, for equal services."


def cases_1_and_2() -> Claims:
    note = "By sympy; DI and ID for an even M."
    first, second = ([case(name) for name in PATTERNS] for case in (symbolic.case_1, symbolic.case_2))
    yield "Case 1: the makespan", all(_same(form.makespan, _IDLE) for form in first), note
    yield "Case 1: E(Y) is the same for all", len({form.time_in_system for form in first}) == 1, note
    yield "Case 2: the makespan", all(form.makespan == M for form in second), note
    for (key, printed), form in zip(CASE_2.items(), second, strict=True):
        yield f"Case 2: E(Y) of {key}", _same(printed, form.time_in_system), note
    steps = [step for step in symbolic.case_2_steps().values() if step != 0]
    holds = all(symbolic.is_positive(-step.diff(lam)) and sp.limit(step, lam, sp.oo) == 0 for step in steps)
    yield "Case 2: the differences fall to 0 as λ grows", holds, note


def case_3() -> Claims:
    for (key, overloaded), printed in CASE_3.items():
        name, where = (
            NAMES[key],
            "" if key == "D" else " from λ = 1" if overloaded else " below λ = 1",
        )
        forms = printed, symbolic.case_3(name, overloaded), symbolic.case_3(name, overloaded, general=False)
        for index, (measure, (theirs, general, whole)) in enumerate(
            zip(("makespan", "E(Y)"), zip(*forms, strict=True), strict=True)
        ):
            claim, note = f"Case 3: {measure} of {key}{where}", "By sympy."
            if general.has(symbolic.k):
                yield f"{claim}, where {symbolic.split(name)} is whole", _same(theirs, whole), note
                rate = sp.Rational(1, 2) if key == "D" else sp.Rational(11, 20)
                values = theirs.subs({M: 10, lam: rate}), symbolic.fluid_forms(name, 10, rate)[index]
                note = f"At M = 10 and λ = {float(rate)}: {values[0]:.4f} as printed, and {values[1]:.4f}."
            yield claim, _same(theirs, general), note


def orderings(crossings: list[float]) -> Claims:
    for claim, proved in symbolic.orderings().items():
        yield f"printed forms, {claim}", proved, "Proved by sympy for every M from 3."
    falls = np.flatnonzero(np.diff(crossings) < 0)[-1:]
    note = "".join(
        f" It is {crossings[i]:.4f} at M = {i + 3} and {crossings[i + 1]:.4f} at M = {i + 4}." for i in falls
    )
    yield (
        "the recursion's own crossing rises with M",
        not len(falls),
        f"Tested for M = 3 to {len(crossings) + 2}.{note}",
    )


def boarding_makespan() -> Claims:
    plan, printed = best_zones(120, 10, Exponential(1), zones=[1, 4, 30, 120]), []
    for zones in plan.candidates:
        size = 120 // zones
        gaps = [Exponential(10 / (size + 1 - m)) for m in range(2, size + 1)]
        found = solve(FiniteQueue(gaps, Exponential(1))).found(size)
        printed.append(zones * (10 * (1 / np.arange(1, size + 1)).sum() + np.arange(size) @ found + 1))
    yield (
        "the formula for the makespan",
        np.allclose(printed, plan.makespans),
        "Tested for K = 1, 4, 30, 120.",
    )
