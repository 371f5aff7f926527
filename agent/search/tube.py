"""The box that a restriction is built on: a tube around an expected move."""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.lockstep import enclose
from gridsteer.agent.proof.residuals import Residual, load_change, residual
from gridsteer.grid.arrays import FloatArray

_LEAST_WIDTH = 1e-7
_SHRINK, _ATTEMPTS = 0.7, 16
_LEAST_FLOW_MARGIN, _CREDITED = 0.2, 0.7  # shares that leave room for the move to turn a little


@dataclass(frozen=True, eq=False)
class Margins:
    """What errors take from each limit: sigma times `load`, plus tau times `rest`."""

    load: FloatArray
    rest: FloatArray


@dataclass(frozen=True, eq=False)
class Tube:
    """A box B, and what the residual over it costs. `load` shrinks with sigma, `rest` with tau."""

    axis: FloatArray  # the move that the box lies around
    box: Interval
    load: Interval  # errors from the change of load
    rest: Interval
    anywhere: Margins  # enough for every move in the box
    near_axis: Margins  # smaller: an estimate for moves close to the axis


def tube(headroom: Headroom, expected: FloatArray, spread: float, covers: float) -> Tube | None:
    """A box for moves within about the share `spread` of `expected`, or of a shorter move.

    None means that no box maps into itself, because the load set alone is too large.
    """
    model, z = headroom.model, headroom.model.layout.watched
    width = spread * (np.abs(expected) + _typical(headroom, expected)) + _LEAST_WIDTH
    width[z.v_set] = width[z.log_voltage][model.network.held_buses]
    for share in _SHRINK ** np.arange(_ATTEMPTS):
        linear = Interval.around(share * expected, share * width + covers * model.load_reach)
        if (found := enclose(model, linear, covers)) is not None:
            break
    else:
        return None
    rest = found.errors
    if model.forecast.any() or not model.loads.is_empty:
        still = load_change(model, covers).scaled(0.0)
        rest = model.errors(residual(model, found.box, still).equations)
    load = Interval(found.errors.low - rest.low, found.errors.high - rest.high).with_zero()
    axis, ends = share * expected, found.residual
    own = np.abs(model.coupling) * np.hypot(ends.end_real.size, ends.end_imaginary.size)
    anywhere = Margins(headroom.taken_by(load), headroom.taken_by(rest.with_zero()))
    anywhere.rest[headroom.flow_rows] += own[model.layout.rated_ends]
    near_axis = _near_axis(headroom, axis, rest, ends, anywhere)
    return Tube(axis, found.box, load, rest.with_zero(), anywhere, near_axis)


def _near_axis(
    headroom: Headroom, axis: FloatArray, errors: Interval, ends: Residual, anywhere: Margins
) -> Margins:
    """Along the axis the errors have a direction, and some lead away from their limit."""
    with np.errstate(invalid="ignore"):
        bent = headroom.excess(axis + errors.middle, errors.radius, ends.end_bend)
        taken = np.nan_to_num(bent - headroom.excess(axis, 0 * axis))
    rest, flows = anywhere.rest.copy(), headroom.flow_rows
    rest[flows] = np.maximum(taken[flows], _LEAST_FLOW_MARGIN * rest[flows])
    # The certificate's half-way check lets a limit be credited with no more than its room.
    credit = np.clip(-taken, 0, np.maximum(-headroom.present, 0))
    return Margins(anywhere.load - _CREDITED * credit, rest)


def _typical(headroom: Headroom, expected: FloatArray) -> FloatArray:
    """A usual size for each watched quantity, so that the box is open where the move is still."""
    model, z = headroom.model, headroom.model.layout.watched
    size, typical = np.abs(expected), np.zeros(z.size)
    # A stiff branch gets less room, so that each adds about the same error.
    give = np.abs(model.coupling[: len(z.angle)]) ** -0.5
    for rows in (z.log_ratio, z.angle):
        typical[rows] = give * (size[rows] / give).sum() / max(len(rows), 1)
    for rows in (z.log_voltage, z.p, z.q):
        typical[rows] = size[rows].sum() / max(len(rows), 1)
    typical[z.log_ratio] = np.maximum(typical[z.log_ratio], typical[z.angle] / 10)
    typical[z.log_voltage] = np.maximum(
        typical[z.log_voltage], typical[z.angle].max(initial=0) / 30
    )
    typical[z.q] = np.maximum(typical[z.q], typical[z.p].max() / 10)
    return typical
