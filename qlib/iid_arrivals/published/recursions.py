"""The paper's recursions as printed, in the digits of an mpmath `context`. `theorems` shows the equations.

`rate` is that of the arrival times, and `service` the transform 𝓑. Lists are by the number n still to come.
"""

import itertools
from typing import Any, TypeAlias

from qlib.distributions import PhaseType
from qlib.iid_arrivals.published.precision import Transform
from qlib.numerics import phase_counts

Values: TypeAlias = list[Any]


def explicit(m: int, rate: Any, service: Transform, alpha: Any, beta: Any) -> tuple[Values, Values]:
    """𝒢_n by (2.5), in its nested form (2.4), and 𝒫_n by (2.8)."""
    idle, joint, arrival = {m: 1 / (beta + rate * m)}, [1 / (beta + rate * m)], service(alpha)
    for n in reversed(range(m)):
        root = beta + rate * n
        # Each term is ℋ_i / ℋ_n at the root; the factor that takes one to the next is λ i 𝓑 / (λ (i - n)).
        factor, ratio, total = service(root), 1, 0
        for i in range(n + 1, m):
            ratio *= i * factor / (i - n)
            total += ratio * idle[i]
        idle[n] = ratio * rate * m * factor * idle[m] / root - total
        joint.append((rate * (n + 1) * arrival * joint[-1] - alpha * idle[n]) / (root - alpha))
    return joint[::-1], [idle[n] for n in range(m + 1)]


def alternating(
    m: int,
    rate: Any,
    service: Transform,
    alphas: Values,
    roots: Values,
    levels: Values,
    exponent: Transform = lambda alpha: alpha,
    theta: Any = 0,
) -> tuple[list[Values], Values]:
    """𝒢_n at each of `alphas`, and 𝒫_n, by the two steps in turn of Remark 2.3 and Theorems 4.1 and 6.1.

    `levels` are β + λn, and `roots` the points at which the `exponent` Φ takes them. Each root and each α has
    a row of the table, which holds 𝒢_n there; with balking, also at that point plus θ, 2θ, and so on.
    """
    starts, steps = [*roots, *alphas], [*range(m, -1, -1), *[m] * len(alphas)]
    points = [
        [start + k * theta for k in range(count + 1 if theta else 1)]
        for start, count in zip(starts, steps, strict=True)
    ]
    services, exponents = ([list(map(own, row)) for row in points] for own in (service, exponent))
    table, idle, results = [[1] * len(row) for row in points], [], []
    for n in range(m, -1, -1):
        for j in [n, *range(n), *range(m + 1, len(table))]:
            inflow = above = table[j]
            if n < m and theta:
                pairs = zip(itertools.pairwise(above), services[j], strict=False)
                inflow = [rate * (n + 1) * (here - (1 - own) * beyond) for (here, beyond), own in pairs]
            elif n < m:
                inflow = [rate * (n + 1) * services[j][0] * above[0]]
            if j == n:  # the denominator vanishes, so the numerator must
                idle.append(inflow[0] / roots[n])
                continue
            parts = zip(inflow, points[j], exponents[j], strict=False)
            table[j] = [(into - point * idle[-1]) / (levels[n] - phi) for into, point, phi in parts]
        results.append([row[0] for row in table[m + 1 :]])
    return [list(column) for column in zip(*results[::-1], strict=True)], idle[::-1]


def inverse_exponent(context: Any, exponent: Transform, level: Any) -> Any:
    """Ψ(level), the root of Φ(α) = level in the right half-plane: by a contraction first, then by secants."""
    root = level
    for _ in range(2000):
        root += (step := level - exponent(root))
        if abs(step) < 1e-6 * abs(root):
            break
    near = root / level, root / level * (1 + 1e-6)
    return level * context.findroot(lambda x: exponent(x * level) / level - 1, near, verify=False)


def free_process(k: int, rate: Any, service: Transform, alpha: Any, beta: Any) -> Values:
    """(3.3), for a pool of k."""
    values, reach, arrival = [], 1, service(alpha)
    for n in range(k, -1, -1):
        values.append(reach * beta / (rate * n + beta - alpha))
        reach *= rate * n * arrival / (rate * n + beta - alpha)
    return values[::-1]


def passage(m: int, rate: Any, service: Transform, beta: Any, start: Transform) -> Values:
    """Row m of V start(D) V⁻¹, which is (3.4) if ``start(d)`` is exp(-d x)."""
    columns = []
    for j in range(m + 1):  # entries j to m of column j of V
        factor = service(beta + rate * j)
        ratios = (i * factor / (i - j) for i in range(j + 1, m + 1))
        columns.append(list(itertools.accumulate(ratios, lambda entry, ratio: entry * ratio, initial=1)))
    row: Values = []
    for j, column in reversed(list(enumerate(columns))):
        known = sum(value * entry for value, entry in zip(row, column[1:], strict=True))
        row.insert(0, column[-1] * start(beta + rate * j) - known)
    return row


def determinants(
    context: Any, m: int, arrival: PhaseType, service: Transform, alpha: Any, beta: Any
) -> tuple[Values, Values]:
    """Theorem 5.1, with 𝒢 and 𝒫 summed over the states that have n still to come."""
    rates = context.matrix(arrival.generator.tolist())
    for phase in range(arrival.phases):  # the theorem needs distinct roots
        rates[phase, phase] *= 1 + context.exp(context.sqrt(phase + 2)) % 1 * 1e-17
    states = [list(map(tuple, phase_counts.vectors(n, arrival.phases).tolist())) for n in range(m + 1)]
    moves, arrivals = zip(*(_blocks(context, rates, states, n) for n in range(m + 1)), strict=True)
    start = context.matrix(phase_counts.multinomial(m, arrival.initial).tolist())

    def diagonal(n: int, point: Any) -> Any:
        return (point - beta) * context.eye(len(states[n])) + moves[n]

    # M is block triangular, so its determinant vanishes where that of a diagonal block does.
    decays = context.eig(-rates, right=False) if arrival.phases > 1 else [-rates[0, 0]]
    idle: dict[int, Any] = {}
    for n in range(m, -1, -1):
        equations, right = [], []
        for state in states[n]:
            root = beta + context.fdot(state, decays)
            # det M with a column replaced by V is V times that column's cofactors. At a root, all columns
            # have the same cofactors up to a factor, and solving with M just beside the root gives them.
            beside = diagonal(n, root * (1 + context.sqrt(context.eps)))
            own = context.lu_solve(beside, [context.sqrt(k + 2) for k in range(len(states[n]))])
            cofactors = own = own / context.norm(own)
            known, factor = 0, service(root)
            for above in range(n + 1, m + 1):
                cofactors = context.lu_solve(diagonal(above, root), -factor * (arrivals[above] * cofactors))
                known += context.fdot(cofactors, idle[above])
            equations.append(list(own))
            right.append(context.fdot(cofactors, start) / root - known)
        idle[n] = context.lu_solve(context.matrix(equations), right)
    joint, inflow = [], start
    for n in range(m, -1, -1):  # (5.3)
        joint.append(context.lu_solve(diagonal(n, alpha).T, alpha * idle[n] - inflow))
        inflow = service(alpha) * (arrivals[n].T * joint[-1])
    return [sum(block) for block in joint[::-1]], [sum(idle[n]) for n in range(m + 1)]


def _blocks(context: Any, rates: Any, states: list[list[tuple[int, ...]]], n: int) -> tuple[Any, Any]:
    """The generator's blocks from the states with n to come: to each other, and to those with n - 1."""
    moves, arrivals = (context.zeros(len(states[n]), len(states[k])) for k in (n, max(n - 1, 0)))
    for row, state in enumerate(states[n]):
        for i in (i for i, count in enumerate(state) if count):
            others = tuple(count - (k == i) for k, count in enumerate(state))
            arrivals[row, states[n - 1].index(others)] = -state[i] * sum(rates[i, :])
            for j in range(len(state)):
                moved = tuple(count + (k == j) for k, count in enumerate(others))
                moves[row, states[n].index(moved)] += state[i] * rates[i, j]
    return moves, arrivals
