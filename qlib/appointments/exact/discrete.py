"""Exact waits at one server for laws with finitely many values, such as recorded durations.

Records are usually multiples of one step: a minute, say. A lattice with that spacing makes no error while the
appointments lie on it too. Other appointment times are no harder. Rounding down after adding a fraction u of
the step commutes with adding a duration and with taking a maximum. So every mean wait is the average, over u,
of the mean waits of the schedules rounded in that way, and there are no more of these than clients.

Values that share no step are listed one by one, while there are few enough.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from qlib.appointments.exact.lattice import Lattice, Shifts
from qlib.appointments.model import AppointmentQueue
from qlib.common.checks import Array
from qlib.distributions import Law

_MOST_STEPS = 1_000_000
"""The longest duration may be this many steps of the grid."""
_ON_GRID = 1e-12


class DataGrid(Lattice):
    """The lattice for durations and gaps that are all multiples of its spacing.

    The loss has a kink at each such schedule. The gradient is the one just beyond it, where every gap is
    longer.
    """

    def _discretise(self, law: Law, cells: int) -> Array:
        atoms = law.atoms()
        assert atoms is not None
        return np.bincount(np.rint(atoms[0] / self.spacing).astype(int), atoms[1]).astype(float)

    def _shifts(self, position: float) -> Shifts:
        return round(position), (1.0, 0.0, 0.0), (-1.0, 1.0, 0.0)


def common_step(queue: AppointmentQueue, also: Iterable[float] = ()) -> float | None:
    """The longest step of which every duration, and every time in `also`, is a multiple, if there is one."""
    atoms = [law.atoms() for law in queue._laws]
    if not all(atoms):
        return None
    values = np.concatenate([list(also), *(found[0] for found in atoms if found)])
    if not (longest := float(values.max())):
        return None
    shares, count = values / longest, 1
    while (off := np.abs(shares - np.rint(shares * count) / count) > _ON_GRID).any():
        fraction = Fraction(shares[off.argmax()]).limit_denominator(_MOST_STEPS)
        count, before = math.lcm(count, fraction.denominator), count
        if count == before or count > _MOST_STEPS:
            return None
    return longest / count


def roundings(steps: Array, spacing: float) -> list[tuple[float, Array]]:
    """Steps that are multiples of `spacing`, with weights under which they average to `steps`."""
    times = np.cumsum(steps) / spacing
    whole = np.floor(times + 1e-9)
    fractions = np.maximum(times - whole, 0.0)
    cuts = np.append(0.0, np.append(np.sort(fractions), 1.0))
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-9)]  # closer ones differ only by rounding
    return [
        (high - low, spacing * np.diff(whole + (fractions > high - 5e-10), prepend=0.0))
        for low, high in zip(cuts[:-1], cuts[1:], strict=True)
    ]


def on_data_grid(queue: AppointmentQueue, steps: Array, most_cells: float) -> Array | None:
    """The moments, if the durations share a step and its lattices need at most `most_cells` cells in all."""
    if (spacing := common_step(queue)) is None:
        return None
    # No wait can outlast all services and one lateness together, each at its longest.
    longest = {law: float(law.quantile(1.0)) for law in queue._laws}
    cap = sum(longest[law] for law in queue._service) + max(longest.values()) + spacing
    grid = DataGrid(queue, spacing, cap)
    if (cells := grid.cells(steps).sum()) > most_cells:
        return None
    rounded = roundings(steps, spacing)
    if cells * len(rounded) > most_cells:
        return None
    total, fraction = np.zeros((3, len(steps))), 1.0
    for weight, own in rounded:
        # If N is a wait W plus v, rounded down, then W² is the average over v of N² + N (spacing - 2 v).
        moments, added = grid.moments(own), spacing * (fraction - weight / 2) + np.cumsum(steps - own)
        moments[2] += moments[0] * (spacing - 2 * added)
        total, fraction = total + weight * moments, fraction - weight
    return total


def by_listing(queue: AppointmentQueue, steps: Array, most_values: int) -> Array | None:
    """The moments, by listing up to `most_values` values of the time until the server is free."""
    moments, values, chances = np.empty((3, len(steps))), np.zeros(1), np.ones(1)
    resolution = 2.0 ** (math.frexp(max(law.mean for law in queue._laws))[1] - 40)
    punctual = np.zeros(1), np.ones(1)
    if (lateness := punctual if queue.lateness is None else queue.lateness.atoms()) is None:
        return None
    for i, step in enumerate(steps):
        late = punctual if queue._lateness(i) is None else lateness
        service, absent = queue._service[i].atoms(), queue._no_show[i]
        if service is None or len(values) * len(late[0]) * len(service[0]) > most_values:
            return None
        leaves = np.add.outer(np.maximum.outer(values, late[0]), service[0]).ravel()
        shares = (1 - absent) * np.multiply.outer(np.outer(chances, late[1]), service[1]).ravel()
        if absent:
            leaves, shares = np.append(leaves, values), np.append(shares, absent * chances)
        values = np.maximum(leaves - step, 0.0)
        moments[:, i] = shares @ values, shares @ values, shares @ values**2
        _, first, group = np.unique(np.round(values / resolution), return_index=True, return_inverse=True)
        values, chances = values[first], np.bincount(group, shares).astype(float)
        if queue._lateness(i + 1) is not None:
            if len(values) * len(lateness[0]) > most_values:
                return None
            ahead = np.subtract.outer(values, lateness[0])
            waits, held = np.maximum(ahead, 0.0), chances @ np.maximum(-ahead, 0.0) @ lateness[1]
            moments[0, i], moments[2, i] = chances @ waits @ lateness[1], chances @ waits**2 @ lateness[1]
            moments[1, i] += (1 - queue._no_show[i + 1]) * held
    return moments
