from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridsteer.grid.load_gauge import contains, gauge
from gridsteer.grid.loadset import LoadSet

seeds = st.integers(0, 2**32)
LOAD = np.array([1 + 0.3j, 0, -0.5 + 0.1j, 0.2j, 2])


def normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def mixed_set(random, buses=3):
    return LoadSet(normal(random, 2, buses), normal(random, 2, buses), normal(random, buses))


def value(gradient, change):
    return (gradient.conj() * change).real.sum(axis=-1)


@given(seeds)
def test_the_furthest_point_of_a_box_is_its_best_corner(seed):
    random = np.random.default_rng(seed)
    box = LoadSet(normal(random, 1, 3), normal(random, 2, 3), np.zeros(3, complex))
    directions = np.vstack((np.diag(box.each[0]), box.together))
    corners = np.array(list(product((-1, 1), repeat=5))) @ directions
    gradient = normal(random, 3)
    assert box.furthest(gradient) == pytest.approx(corners[value(gradient, corners).argmax()])
    assert box.reach[0] == pytest.approx(corners.real.max(axis=0))
    assert box.reach[1] == pytest.approx(corners.imag.max(axis=0))


@given(seeds)
def test_the_furthest_point_is_on_the_boundary_and_attains_the_support(seed):
    random = np.random.default_rng(seed)
    changes, gradient = mixed_set(random), normal(random, 3)
    furthest = changes.furthest(gradient)
    assert changes.support(gradient[None])[0] == pytest.approx(value(gradient, furthest))
    assert gauge(changes, 0.4 * furthest) == pytest.approx(0.4, abs=1e-6)
    assert contains(changes, furthest)
    assert not contains(changes, 1.0001 * furthest)


@given(seeds, st.sampled_from([0.0, 0.005, 0.02]), st.sampled_from([0.0, 0.003]))
def test_the_test_without_a_solver_agrees_with_the_gauge(seed, each, together):
    random = np.random.default_rng(seed)
    changes = LoadSet.proportional(LOAD, each, together)
    change = LOAD * (each * random.uniform(-1.3, 1.3, 5) + together * random.uniform(-1.5, 1.5))
    assert contains(changes, change) == (gauge(changes, change) <= 1)


def test_the_common_part_cannot_go_both_ways():
    changes = LoadSet.proportional(LOAD, 0.005, 0.003)
    assert contains(changes, LOAD * [0.008, 0, 0.008, -0.002, 0.008])
    assert not contains(changes, LOAD * [0.008, 0, 0.008, -0.0021, 0.008])
    assert not contains(changes, LOAD * 0.00801)


@pytest.mark.parametrize("change", [[0, 1e-6, 0, 0, 0], [1e-6j, 0, 0, 0, 0]])
def test_a_new_load_or_power_factor_is_outside(change):
    changes = LoadSet.proportional(LOAD, 0.005, 0.003)
    assert not contains(changes, np.array(change, complex))
    assert gauge(changes, np.array(change, complex)) == np.inf


def test_an_ellipsoid_holds_its_axes_but_not_the_corners_of_its_box():
    nothing = LoadSet.empty(5)
    ellipsoid = LoadSet(nothing.each, nothing.together, 0.01 * LOAD)
    assert contains(ellipsoid, 0.01 * LOAD * [0, 0, -1, 0, 0])
    assert gauge(ellipsoid, 0.01 * LOAD) == pytest.approx(2)


def test_the_empty_set_holds_only_no_change():
    nothing = LoadSet.empty(5)
    assert nothing.is_empty
    assert contains(nothing, 0 * LOAD)
    assert not contains(nothing, 1e-6 * LOAD)
    assert not nothing.furthest(LOAD).any()
