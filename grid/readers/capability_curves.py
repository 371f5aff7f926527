"""Gives a network the capability curves of its case, whichever format states them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.capability import safe_range, within_capability
from gridsteer.grid.elements import Capability, Id
from gridsteer.grid.network import Network
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import note_on


def curve_through(
    generator: Id, points: FloatArray, limits: tuple[float, float], is_stepped: bool
) -> Capability:
    """From rows of P, Qmin and Qmax. A stepped curve keeps each row's Q until the next row's P."""
    p, q_min, q_max = points[np.argsort(points[:, 0], kind="stable")].T
    if is_stepped:
        p, q_min, q_max = p.repeat(2)[1:], q_min.repeat(2)[:-1], q_max.repeat(2)[:-1]
    return Capability(generator, p, q_min, q_max, *limits)


def with_curves(network: Network, curves: Sequence[Capability], origin: CaseOrigin) -> Network:
    """A unit whose Q follows from its P, with no range to hold a voltage, stays at its setpoint."""
    units = network.generators
    p_min, p_max = units.p_min.copy(), units.p_max.copy()
    pinned = np.zeros(len(units.ids), dtype=bool)
    for curve in curves:
        row = network.generator_position[str(curve.generator)]
        if not (len(curve.p) and np.isfinite([curve.p, curve.q_min, curve.q_max]).all()):
            cause = "has a capability curve that is empty or not all finite numbers"
            raise origin.refusal("generator", curve.generator, cause)
        is_tied = p_min[row] < p_max[row] and not curve.has_width
        if is_tied and safe_range(curve, p_min[row], p_max[row]) is None:
            pinned[row] = True
            p_min[row] = p_max[row] = np.clip(units.p_set[row], p_min[row], p_max[row])
    meaning = (
        "its Q follows from its P, which is not steered, so it stays at its setpoint. "
        "p_min_mw and p_max_mw in [[generator]] can choose another"
    )
    notes = note_on("generator", units.ids, pinned, "The case's P limits are not used for", meaning)
    network = replace(
        network,
        generators=replace(units, p_min=p_min, p_max=p_max),
        capabilities=tuple(curves),
        notes=(*network.notes, *notes),
    )
    try:
        return within_capability(network)
    except InputError as error:
        raise InputError(f"{origin.name}: {error}") from None
