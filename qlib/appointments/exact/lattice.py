"""Waits at one server for any laws, with the law of each client's time in the system on a lattice.

Let U be the time from a client's appointment until the server is free, L the client's lateness, B the service
time and x the next gap. The client leaves R = max(U, L) + B after the appointment, and the next U is (R -
x)+. On a lattice the maximum is a product of distribution functions, the sum is a convolution, and the gap a
shift.

The means are not read from the lattice. They follow from E (R - x)+ = E R - x + E (x - R)+ and from
E max(U, L) = E U + E (L - U)+, which need only short times. So a lattice as long as the rest of the schedule
makes no tail error, however heavy the tail of the service time. The second moments follow likewise.
"""

import math

import numpy as np
from scipy import fft

from qlib.appointments.model import AppointmentQueue
from qlib.common.checks import Array
from qlib.common.compiled import kernel
from qlib.distributions import Law
from qlib.numerics.lattice import lattice_masses

_DIRECT = 800_000
"""Up to this many products, a convolution is quicker term by term than by FFT."""

Shifts = tuple[int, tuple[float, float, float], tuple[float, float, float]]
"""The first of three consecutive shifts, their weights, and the derivatives of those."""


class Lattice:
    """The engine with cells `spacing` apart. A time in the system beyond `cap` counts as `cap`."""

    def __init__(self, queue: AppointmentQueue, spacing: float, cap: float) -> None:
        self.queue, self.spacing, self.cap = queue, spacing, cap
        self._tables: dict[Law, tuple[int, Array]] = {}
        self._latest = min(latest_arrival(queue), cap)
        self._still_late = np.empty(0)

    def refined(self) -> "Lattice":
        return Lattice(self.queue, self.spacing / 2, self.cap)

    def cells(self, steps: Array) -> Array:
        """The lattice's length at each step: the cap, or what the rest of the schedule can drain."""
        ahead = np.cumsum(np.ceil(steps / self.spacing)[::-1] + 2)[::-1]
        return np.minimum(ahead + math.ceil(self._latest / self.spacing), np.ceil(self.cap / self.spacing))

    def moments(self, steps: Array) -> Array:
        return self._forward(steps, None)

    def waits_and_gradient(self, steps: Array, weights: Array) -> tuple[Array, Array]:
        """Each step of `_forward` is linear, so its transpose carries back the loss to come in each cell."""
        sojourns: list[Array] = []
        moments, queue = self._forward(steps, sojourns), self.queue
        later = np.cumsum(np.atleast_2d(weights).sum(axis=0)[::-1])[::-1]
        gradient, value = -later, np.zeros(0)
        for i in reversed(range(len(steps))):
            sojourn, size = sojourns[i], len(sojourns[i])
            value = _resized(value, size)
            if queue._lateness(i + 1) is not None:
                passed_on = weights[1, i] + (later[i + 1] if i + 1 < len(steps) else 0.0)
                value += (weights[0, i] + (1 - queue._no_show[i + 1]) * passed_on) * self._excess(size)
            shifts = self._shifts(min(steps[i] / self.spacing, size + 1))
            before, slope = _carry_back(value, sojourn, shifts, later[i] * self.spacing)
            gradient[i] += slope / self.spacing
            # The transposed convolution is a correlation.
            value = _convolve(before[::-1], self._masses(queue._service[i], size - 1), size - 1)[::-1]
            if queue._lateness(i) is not None:
                value = np.cumsum(self._ready(size - 1)[::-1] * np.diff(value[::-1], prepend=0.0))[::-1]
            if absent := queue._no_show[i]:
                value = value + absent * (before - value)
        return moments[0] if queue.lateness is None else moments[:2], gradient

    def _forward(self, steps: Array, sojourns: list[Array] | None) -> Array:
        """`free` is the law of U on the lattice, and `mean` and `variance` are those of U off the lattice."""
        queue, spacing = self.queue, self.spacing
        moments, free, mean, variance = np.empty((3, len(steps))), np.ones(1), 0.0, 0.0
        held = held_variance = 0.0  # what waiting for a late client adds to the mean and variance of R
        if queue._lateness(0) is not None:
            _, held, _, held_variance = self._with_lateness(0, free, 0.0, 0.0)
        for i, cells in enumerate(self.cells(steps).astype(int).tolist()):
            start = free[:cells]
            if queue._lateness(i) is not None:
                start = np.diff(np.cumsum(_resized(start, cells)) * self._ready(cells), prepend=0.0)
            sojourn = _resized(_convolve(start, self._masses(queue._service[i], cells), cells), cells + 1)
            if absent := queue._no_show[i]:
                sojourn += absent * (_resized(free[:cells], cells + 1) - sojourn)
            if sojourns is not None:
                sojourns.append(sojourn)
            position = min(steps[i] / spacing, len(sojourn) + 1)  # a longer gap only adds idle time
            free, idle, idle_square = _drain(sojourn, self._shifts(position), spacing)
            overrun = mean + held + queue._means[i] - position * spacing  # E (R - x)
            mean = overrun + idle
            variance += held_variance + queue._variances[i] + overrun**2 - idle_square - mean**2
            moments[:, i] = mean, mean, variance + mean**2
            if queue._lateness(i + 1) is not None:
                *moments[:, i], held_variance = self._with_lateness(i + 1, free, mean, variance)
                held = moments[1, i] - mean
        return moments

    def _with_lateness(self, client: int, free: Array, mean: float, variance: float) -> tuple[float, ...]:
        """The three moments of a client who may be late, and what the lateness adds to the variance of R."""
        law, comes = self.queue.lateness, 1 - self.queue._no_show[client]
        assert law is not None
        excess, square = self._excess(len(free)), law.variance + law.mean**2
        squares = square - self.spacing * (
            2 * np.cumsum(excess) - excess - excess[0]
        )  # by the trapezoidal rule
        squares[excess <= 1e-12 * law.mean] = 0.0
        late, late_square = float(free @ excess), float(free @ squares)  # two moments of (L - U)+
        wait_square = variance + law.variance + (mean - law.mean) ** 2 - late_square
        cross = float(free @ (excess * np.arange(len(free)))) * self.spacing - mean * late
        cross += (1 - comes) * late * self.queue._service[client].mean
        added = comes * (late_square - comes * late**2 + 2 * cross)
        return mean + late - law.mean, mean + comes * late, wait_square, added

    def _masses(self, law: Law, cells: int) -> Array:
        """The law's probabilities in the first `cells` cells; zeros at the end may be left out."""
        known, masses = self._tables.get(law, (0, self._still_late))
        if known < cells:
            self._tables[law] = known, masses = cells + cells // 4, self._discretise(law, cells + cells // 4)
        return masses[:cells]

    def _discretise(self, law: Law, cells: int) -> Array:
        return lattice_masses(law, self.spacing, cells)

    def _ready(self, cells: int) -> Array:
        """P(L <= t) in each cell."""
        assert self.queue.lateness is not None
        return np.cumsum(_resized(self._masses(self.queue.lateness, cells), cells))

    def _excess(self, cells: int) -> Array:
        """E (L - t)+ in each cell."""
        assert self.queue.lateness is not None
        if len(self._still_late) < cells:
            self._still_late = self.queue.lateness.excess(self.spacing * np.arange(cells + cells // 4))
        return self._still_late[:cells]

    def _shifts(self, position: float) -> Shifts:
        """Whole shifts with mean `position`.

        Quadratic B-spline weights keep the loss smooth in the gaps, and its error even in the spacing.
        """
        nearest = math.floor(position + 0.5)
        rest = float(position - nearest)
        if nearest == 0:
            return 0, (1 - rest, rest, 0.0), (-1.0, 1.0, 0.0)
        weights = (rest - 0.5) ** 2 / 2, 0.75 - rest**2, (rest + 0.5) ** 2 / 2
        return nearest - 1, weights, (rest - 0.5, -2 * rest, rest + 0.5)


@kernel
def _drain(sojourn: Array, shifts: Shifts, spacing: float) -> tuple[Array, float, float]:
    """The law of (R - x)+, and two moments of (x - R)+. The last cell gets what the others lack of 1."""
    sojourn[-1] = 1 - sojourn[:-1].sum()
    first, weights, _ = shifts
    free, idle, idle_square = np.zeros(len(sojourn)), 0.0, 0.0
    for shift, weight in enumerate(weights, first):
        emptied = 0.0
        for cell in range(min(shift, len(sojourn))):
            mass, length = weight * sojourn[cell], spacing * (shift - cell)
            emptied, idle, idle_square = emptied + mass, idle + mass * length, idle_square + mass * length**2
        for cell, mass in enumerate(sojourn[shift:]):
            free[cell] += weight * mass
        free[0] += emptied
    return free, idle, idle_square


@kernel
def _carry_back(value: Array, sojourn: Array, shifts: Shifts, idle_cost: float) -> tuple[Array, float]:
    """The transpose of `_drain`, where an idle cell costs `idle_cost`; and the derivative in the position."""
    first, weights, slopes = shifts
    before, derivative = np.zeros(len(sojourn)), 0.0
    for k in range(len(weights)):
        for cell in range(len(sojourn)):
            left = cell - first - k
            to_come = value[left] if left > 0 else value[0] - left * idle_cost
            before[cell] += weights[k] * to_come
            derivative += slopes[k] * to_come * sojourn[cell]
    return before[:-1] - before[-1], derivative


def latest_arrival(queue: AppointmentQueue) -> float:
    """A time after the appointment beyond which lateness adds less than 1e-12 of its mean."""
    if queue.lateness is None:
        return 0.0
    if (atoms := queue.lateness.atoms()) is not None:
        return float(atoms[0][-1])
    times = queue.lateness.mean * 1.5 ** np.arange(60)
    return float(times[np.append(queue.lateness.excess(times[:-1]) <= 1e-12 * times[0], True).argmax()])


def _resized(values: Array, size: int) -> Array:
    """A copy, cut or filled up with zeros."""
    result = np.zeros(size)
    result[: len(values)] = values[:size]
    return result


def _convolve(first: Array, second: Array, cells: int) -> Array:
    """The convolution, cut to at most `cells` entries."""
    if len(first) * len(second) <= _DIRECT:
        return _term_by_term(np.ascontiguousarray(first), np.ascontiguousarray(second), cells)
    size = fft.next_fast_len(len(first) + len(second), real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[:cells]


@kernel
def _term_by_term(first: Array, second: Array, cells: int) -> Array:
    """Unlike `np.convolve`, this skips the entries that would be cut off, which are half of the work."""
    result = np.zeros(min(cells, len(first) + len(second) - 1))
    for shift in range(min(len(first), len(result))):
        mass, rest = first[shift], result[shift:]
        for cell in range(min(len(second), len(rest))):
            rest[cell] += mass * second[cell]
    return result
