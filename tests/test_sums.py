"""Sums on any back end are added from the front, whatever the shape around them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gputs._arrays import to_host
from gputs._numerics.sums import averaged, running_sum, summed, total
from tests.oracles import assert_close, assert_same


@pytest.mark.parametrize("length", [1, 37, 700])
def test_zeros_at_the_end_and_neighbours_change_no_bit(backend, rng, length):
    values = rng.standard_normal((40, length))
    padded = backend.array(np.pad(values, [(0, 0), (0, 600)]))
    expected = np.add.accumulate(values, axis=1)
    assert_same(to_host(total(padded)), expected[:, -1])
    assert_same(to_host(total(backend.array(values[:1]))), expected[:1, -1])
    assert_same(to_host(running_sum(padded, axis=1))[:, :length], expected)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(-4, 3), st.booleans())
def test_any_axis_of_real_or_complex_values(backend, shape, axis, is_complex):
    real, imaginary = np.random.default_rng(0).uniform(1, 2, (2, *shape))
    values = (real + 1j * imaginary if is_complex else real).T
    axis = axis % values.ndim - values.ndim * (axis < 0)
    given = backend.array(values.T).T
    for found, expected in [
        (summed(given, axis), values.sum(axis)),
        (averaged(given, axis, keepdims=True), values.mean(axis, keepdims=True)),
        (running_sum(given, axis), values.cumsum(axis)),
    ]:
        assert found.shape == expected.shape
        assert_close(to_host(found), expected, 1e-14)


def test_an_empty_axis_sums_to_zero(backend):
    assert to_host(total(backend.xp.empty((3, 0)))).tolist() == [0, 0, 0]
    assert running_sum(backend.xp.empty((3, 0)), axis=1).shape == (3, 0)
