"""Compiled sampling of a phase-type law; apart, so that numba loads only when it is needed."""

import numpy as np
from numpy.typing import NDArray

from qlib.common.checks import Array
from qlib.common.compiled import kernel


def absorption_times(
    initial: Array, generator: Array, exits: Array, size: int, rng: np.random.Generator
) -> Array:
    """Walk the chain `size` times."""
    # The start is one more row of moves, and absorption one more column.
    moves = np.vstack([np.column_stack([np.maximum(generator, 0.0), exits]), np.append(initial, 0.0)])
    sources, targets = np.nonzero(moves)
    thresholds = (np.cumsum(moves, axis=1) / moves.sum(axis=1, keepdims=True))[sources, targets]
    first = np.searchsorted(sources, np.arange(len(moves) + 1))
    return _walk(first, np.ascontiguousarray(targets), thresholds, -1 / generator.diagonal(), size, rng)


@kernel
def _walk(
    first: NDArray[np.intp],
    targets: NDArray[np.intp],
    thresholds: Array,
    means: Array,
    size: int,
    rng: np.random.Generator,
) -> Array:
    outside = len(means)
    times = np.zeros(size)
    for draw in range(size):
        phase = outside
        while True:
            move, last = first[phase], first[phase + 1] - 1
            if move < last:
                uniform = rng.random()
                while move < last and uniform > thresholds[move]:
                    move += 1
            phase = targets[move]
            if phase == outside:
                break
            times[draw] += means[phase] * rng.standard_exponential()
    return times
