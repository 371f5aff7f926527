"""A cone program in the standard form that every solver route accepts."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridsteer.grid.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise x' curvature x / 2 + cost' x, with `bound - matrix x` in the cones.

    The rows are `equalities` zeros, then `inequalities` that are not negative, then `cones`
    second-order cones of three rows each.
    """

    curvature: "sp.csc_array[np.float64]"  # the upper triangle
    cost: FloatArray
    matrix: "sp.csc_array[np.float64]"
    bound: FloatArray
    equalities: int
    inequalities: int
    cones: int


@dataclass(frozen=True, eq=False)
class ConeSolution:
    x: FloatArray
    dual: FloatArray  # per row; of a cone, only its first row's is given by every route
