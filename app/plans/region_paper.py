"""The outline of one of the paper's restrictions. It is convex, so its extreme points give it."""

from typing import Any

import cvxpy as cp
import numpy as np

from gridsteer.agent.paper.restriction import PaperRestriction
from gridsteer.agent.solvers.routes import NoSolutionError, solve_problem
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import OperatingPoint
from gridsteer.plans.region import Plane, directions, moved_to, place

_NO_GAIN = 3e-4  # less than a pixel, where the picture is about 1 wide


def paper_outline(
    point: OperatingPoint, plane: Plane, size: FloatArray, count: int = 24
) -> FloatArray:
    """The restriction at `point`, with every setpoint outside the plane held as it is there."""
    network, base = point.network, point.dispatch
    restriction, centre = PaperRestriction(point, forgive=True), place(plane, base)
    units = [moved_to(plane, base, centre + step) for step in np.diag(size)]
    dp = np.column_stack([unit.p - base.p for unit in units])
    dv = np.column_stack([(unit.v - base.v)[network.voltage_holders] for unit in units])
    offset, balancing = cp.Variable(2), cp.Variable()
    in_plane = [
        restriction.dp == dp @ offset + network.shares * balancing,
        restriction.dv == dv @ offset,
        cp.abs(offset) <= 1,
    ]
    return centre + size * extreme_points(offset, restriction.constraints + in_plane, count)


def extreme_points(pair: Any, constraints: list[Any], count: int) -> FloatArray:
    """A polygon inside the set of a pair of cvxpy variables, from up to `count` solves.

    Each solve pushes the longest side outwards, until no side gives way.
    """
    direction = cp.Parameter(2)
    problem = cp.Problem(cp.Maximize(direction @ pair), constraints)

    def furthest(towards: FloatArray) -> list[FloatArray]:
        direction.value = towards
        try:
            solve_problem(problem, "clarabel")
        except NoSolutionError:
            return []  # the other corners still lie inside the set
        return [pair.value.copy()]

    corners = [corner for towards in directions(4) for corner in furthest(towards)]
    settled = [False] * len(corners)
    for _ in range(count - 4 if corners else 0):
        sides = np.roll(corners, -1, axis=0) - corners
        lengths = np.where(settled, 0, np.linalg.norm(sides, axis=1))
        side = int(lengths.argmax())
        if lengths[side] < _NO_GAIN:
            break
        outwards = np.array([sides[side, 1], -sides[side, 0]]) / lengths[side]
        found = furthest(outwards)
        if found and (found[0] - corners[side]) @ outwards > _NO_GAIN:
            corners.insert(side + 1, found[0])
            settled.insert(side + 1, False)
        else:
            settled[side] = True
    return np.array(corners).reshape(-1, 2)
