"""Narrows what is known of the grid by the laws that it keeps, or finds that nothing can keep them.

The laws are those of each branch, the sum at each bus, the units' own, and the angles around each
loop. A truth that is within the bounds is within every narrower one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsteer.agent.judging.branch_laws import BranchLaws, laws_of
from gridsteer.agent.judging.model_bounds import through_the_model
from gridsteer.agent.judging.readings import ROUNDING, Readings, stacked
from gridsteer.agent.judging.units import UnitStates
from gridsteer.agent.proof.interval import Interval
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray, sum_at

_PASSES = 200
_HEADWAY = 0.9  # a pass that leaves more than this share of every width is the last
_VAGUE_VOLTAGE, _VAGUE_POWER = 0.05, 100.0  # p.u.: bounds that are wider need the model


class Contradiction(Exception):
    """`blame` counts, for each entry, the laws at odds in which it has a part."""

    def __init__(self, blame: FloatArray) -> None:
        self.blame = blame


@dataclass(frozen=True, eq=False)
class Narrowed:
    readings: Readings
    known: Interval  # by entry
    angles: FloatArray  # by bus: some that fit every branch
    is_shown_closed: BoolArray  # by branch


def narrowed(readings: Readings) -> Narrowed:
    """Raises Contradiction, or GridsteerError if too little is read to bound the rest."""
    at, laws = readings.at, laws_of(readings.network, readings.errors.impedance)
    if not readings.keeps_fixed_q:
        raise GridsteerError("a unit reads another Q than the fixed one that the case gives it")
    known = _by_laws(readings, laws, readings.bounds)
    # Its laws give a branch some Q even with no flow, so only a meter's own Q shows that it is in.
    flows = Interval.joined(known[at.flow].halves()[0], readings.bounds[at.flow].halves()[1])
    is_shown = np.asarray(((flows.low > 0) | (flows.high < 0)).reshape(4, -1).any(axis=0))
    if known.radius[at.voltage].max() > _VAGUE_VOLTAGE or known.radius.max() > _VAGUE_POWER:
        if (by_model := through_the_model(readings, known)) is None:
            raise GridsteerError(
                "too little is metered for the model to bound the rest of the grid"
            )
        gaps = readings.bounds.within(by_model)
        if gaps.is_empty.any():
            raise Contradiction(
                -gaps.radius.clip(max=0) / (by_model.radius + readings.bounds.radius + ROUNDING)
            )
        known = _by_laws(readings, laws, known.within(by_model))
    return Narrowed(readings, known, _angles(readings, laws, known), is_shown)


def _by_laws(readings: Readings, laws: BranchLaws, known: Interval) -> Interval:
    if known.is_empty.any():
        raise Contradiction(known.is_empty.astype(float))
    for _ in range(_PASSES):
        found, blame = Interval(known.low.copy(), known.high.copy()), np.zeros(len(known.low))
        for entries, implied in _implied(readings, laws, known):
            np.add.at(blame, entries, known[entries].within(implied).is_empty)
            np.maximum.at(found.low, entries, implied.low)
            np.minimum.at(found.high, entries, implied.high)
        if found.is_empty.any():
            raise Contradiction(blame + found.is_empty / 2)
        if (found.radius >= _HEADWAY * known.radius - ROUNDING).all():
            return found
        known = found
    return known


def _implied(
    readings: Readings, laws: BranchLaws, known: Interval
) -> Iterator[tuple[IntArray, Interval]]:
    """Entries, and the bounds that one law gives them."""
    network, at, count = readings.network, readings.at, readings.network.bus_count
    outputs, held = UnitStates(readings, known).hull()
    yield at.outputs, outputs
    yield at.voltage[network.held_buses], held
    voltage, flow = laws.at_other_ends(known[at.voltage], known[at.flow])
    yield at.voltage[laws.near], voltage.widened(ROUNDING)
    yield at.flow, flow.widened(ROUNDING)

    # At a bus, the flows, the load and the shunt take what is given.
    v, buses = Interval.joined(*2 * [known[at.voltage]]), network.buses
    factor = Interval(*np.ones((2, 2 * count)))
    if buses.const_i is not None and buses.const_z is not None:
        for shares, rise in ((buses.const_i, v), (buses.const_z, v.squared())):
            factor += Interval(*2 * [stacked(shares)]) * rise.shifted(-1.0)
    regulation, otherwise = network.regulation, network.reactive_input(np.zeros(len(at.q)))
    given = network.transfer(readings.setpoints.devices) + 1j * otherwise
    outputs_at = np.append(at.p, at.q[regulation.group])
    parts = np.append(np.ones(len(at.p)), regulation.part)
    rest = (laws.within(stacked(buses.shunt.conj())) * v.squared()).shifted(-stacked(given))
    rest = rest.widened(readings.transfer_errors + ROUNDING)
    terms = Interval.joined(
        known[at.flow], -known[outputs_at].scaled(parts), known[at.load] * factor
    )
    units = np.append(network.generators.bus, count + regulation.sources)
    sums = np.concatenate((laws.near, count + laws.near, units, np.arange(2 * count)))
    low, high = (sum_at(sums, end, 2 * count) for end in (terms.low, terms.high))
    left = Interval(terms.high - (high + rest.high)[sums], terms.low - (low + rest.low)[sums])
    flows, outputs_end = len(at.flow), len(at.flow) + len(parts)
    yield at.flow, left[:flows]
    gives = np.flatnonzero(parts > 0)
    yield outputs_at[gives], -left[flows + gives].scaled(1 / parts[gives])
    if factor.low.min() > 0:
        yield at.load, left[outputs_end:] * factor.inverse()


def _angles(readings: Readings, laws: BranchLaws, known: Interval) -> FloatArray:
    """Shortest paths give angles that fit every branch, unless some loop cannot close."""
    across = laws.angles(known[readings.at.voltage], known[readings.at.flow]).widened(ROUNDING)
    most, angles = np.append(across.high, -across.low), np.zeros(readings.network.bus_count)
    for _ in range(len(angles) + 1):
        reached = angles[laws.far] + most
        if (angles[laws.near] <= reached).all():
            return angles
        np.minimum.at(angles, laws.near, reached)
    raise Contradiction(np.zeros(len(known.low)))
