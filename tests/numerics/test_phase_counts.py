"""Counting servers per phase, against following each server."""

import itertools

import numpy as np
import pytest

from qlib.numerics import phase_counts


@pytest.mark.parametrize(("items", "phases"), [(0, 1), (0, 3), (1, 1), (7, 1), (1, 6), (4, 2), (3, 4)])
def test_every_vector_is_listed_once_and_found_again(items, phases):
    counts = phase_counts.vectors(items, phases)
    expected = [row for row in itertools.product(range(items, -1, -1), repeat=phases) if sum(row) == items]
    assert list(map(tuple, counts)) == expected
    assert phase_counts.size(items, phases) == len(expected)
    assert phase_counts.index(counts).tolist() == list(range(len(expected)))
    more = counts[:, None, :] + np.eye(phases, dtype=int)
    assert np.array_equal(phase_counts.added(counts), phase_counts.index(more))


def lumping(items, phases):
    """The 0-1 matrix from the phase of each item to the count vector."""
    counts = [np.bincount(row, minlength=phases) for row in itertools.product(range(phases), repeat=items)]
    return np.eye(phase_counts.size(items, phases))[phase_counts.index(np.array(counts))]


def test_matrices_are_lumped_kronecker_forms():
    rng = np.random.default_rng(0)
    generator, exits, initial = rng.random((3, 3)) - 4 * np.eye(3), rng.random(3), rng.dirichlet(np.ones(3))
    one, two = lumping(1, 3), lumping(2, 3)
    eye, column = np.eye(3), exits[:, None]
    assert np.allclose(
        two @ phase_counts.moves(2, generator), (np.kron(generator, eye) + np.kron(eye, generator)) @ two
    )
    assert np.allclose(
        two @ phase_counts.completions(2, exits), (np.kron(column, eye) + np.kron(eye, column)) @ one
    )
    assert np.allclose(one @ phase_counts.starts(2, initial), np.kron(eye, initial) @ two)
    assert np.allclose(phase_counts.multinomial(2, initial), np.kron(initial, initial) @ two)


@pytest.mark.parametrize("phases", [1, 3])
def test_no_items(phases):
    assert phase_counts.moves(0, -np.eye(phases)).toarray().tolist() == [[0.0]]
    assert phase_counts.completions(0, np.ones(phases)).shape == (1, 0)
    assert phase_counts.starts(0, np.ones(phases) / phases).shape == (0, 1)
