"""The operators, functions and constants that a case file may use. There are no others."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridsteer.grid.readers.matlab.scanner import ScriptError
from gridsteer.grid.readers.matlab.workspace import (
    Matrix,
    Value,
    Workspace,
    as_matrix,
    as_number,
    scalar,
)

_OPERATORS: dict[str, Callable[[Matrix, Matrix], Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide,
    "./": np.divide, "^": np.power, ".^": np.power, "==": np.equal, "~=": np.not_equal,
    "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_OF_EACH_NUMBER: dict[str, Callable[[Matrix], Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "deg2rad": np.radians, "rad2deg": np.degrees, "floor": np.floor,
    "ceil": np.ceil, "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), 1)}


# What each of MATPOWER's idx functions returns, in the order in which it returns it.
INDEX_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
        "MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | {"PF": 14, "QF": 15, "PT": 16, "QT": 17, "MU_SF": 18, "MU_ST": 19}
    | {"ANGMIN": 12, "ANGMAX": 13, "MU_ANGMIN": 20, "MU_ANGMAX": 21},
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | {"MU_PMAX": 22, "MU_PMIN": 23, "MU_QMAX": 24, "MU_QMIN": 25, "PC1": 11, "PC2": 12}
    | {"QC1MIN": 13, "QC1MAX": 14, "QC2MIN": 15, "QC2MAX": 16, "RAMP_AGC": 17, "RAMP_10": 18}
    | {"RAMP_30": 19, "RAMP_Q": 20, "APF": 21},
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


def operate(space: Workspace, operator: str, left: Value, right: Value) -> Matrix:
    a, b = as_matrix(left).astype(float, copy=False), as_matrix(right).astype(float, copy=False)
    scalars = {"*": a.size == 1 or b.size == 1, "/": b.size == 1, "^": a.size == b.size == 1}
    if not scalars.get(operator, True):
        raise ScriptError(
            f"matrix algebra is not understood. To go number by number, write .{operator}"
        )
    try:
        space.spend(math.prod(np.broadcast_shapes(a.shape, b.shape)))
    except ValueError:
        raise ScriptError(
            f"the two sides of {operator} differ in size: {a.shape} and {b.shape}"
        ) from None
    return _real(_OPERATORS[operator](a, b), a, b)


def count_up(space: Workspace, bounds: Sequence[Value]) -> Matrix:
    """`first:last` or `first:step:last`."""
    first, *steps, last = map(as_number, bounds)
    step = steps[0] if steps else 1.0
    if len(steps) > 1 or step == 0 or not math.isfinite(first + step + last):
        raise ScriptError("this range is not understood")
    count = max((last - first) / step + 1 + 1e-10, 0)
    space.spend(count)
    return first + step * np.arange(int(count))[None, :]


def call(space: Workspace, name: str, arguments: Sequence[Value]) -> Matrix:
    if not arguments and name in _CONSTANTS:
        return scalar(_CONSTANTS[name])
    if not arguments and name in ("true", "false"):
        return np.array([[name == "true"]])
    match name, arguments:
        case _, [np.ndarray() as x] if name in _OF_EACH_NUMBER:
            space.spend(x.size)
            return _real(_OF_EACH_NUMBER[name](x.astype(float)), x)
        case "find", [np.ndarray() as x]:
            space.spend(x.size)
            found = np.flatnonzero(x.T) + 1.0
            return found[None, :] if len(x) == 1 else found[:, None]
        case "size", [np.ndarray() as x, axis] if as_number(axis) in (1, 2):
            return scalar(x.shape[int(as_number(axis)) - 1])
        case "zeros" | "ones", [first, second]:
            shape = as_number(first), as_number(second)
            if not all(size >= 0 and size.is_integer() for size in shape):
                raise ScriptError(f"{name} needs two whole numbers")
            space.spend(max(shape[0], 1) * max(shape[1], 1))
            return np.full((int(shape[0]), int(shape[1])), float(name == "ones"))
    raise ScriptError(_why_unknown(space, name, bool(arguments)))


def side_by_side(space: Workspace, parts: Sequence[Matrix]) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({len(part) for part in parts}) > 1:
        raise ScriptError("the parts in these brackets differ in size")
    space.spend(sum(part.size for part in parts))
    return np.hstack(parts) if parts else np.zeros((0, 0))


def _real(result: Matrix, *operands: Matrix) -> Matrix:
    """MATLAB would go on with a complex number where NumPy gives NaN."""
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise ScriptError("this arithmetic has no real result")
    return result


def _why_unknown(space: Workspace, name: str, called: bool) -> str:
    if space.is_struct(name):
        return f"a use of the whole of {name} is not understood"
    if any(name in names for names in INDEX_NAMES.values()):
        return f"{name} is not defined. Put define_constants; above this line"
    what = f"this call of {name} is not understood" if called else f"{name} is not defined"
    return (
        f"{what}, and the statement could change the data. Load the case in MATPOWER and write it "
        "out with savecase"
    )
