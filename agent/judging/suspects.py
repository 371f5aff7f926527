"""Which one meter, unit or open branch would explain readings that cannot all be true."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsteer.agent.judging.model_bounds import by_the_model
from gridsteer.agent.judging.narrowing import Contradiction, Narrowed, narrowed
from gridsteer.agent.judging.readings import Readings, stacked
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.screen import after_losing
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import Element, branch_at, bus_at, generator_at
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.outages import bridges
from gridsteer.grid.splits import BranchLoss

_METERS, _BRANCHES = 8, 3  # that are tried, the likeliest first
_BATCH = 128
_LEAST_DOUBT = 0.005  # p.u., and a share: by which the model is taken to miss any reading


class Suspect(NamedTuple):
    element: Element
    text: str
    readings: Readings  # as they are if it is the one


def suspects_in(readings: Readings, blame: FloatArray) -> tuple[list[Suspect], Narrowed | None]:
    """Those that would each explain it all, and what is known whichever of them it is.

    Nothing is known if they differ in which branches are open, or which setpoints are in force.
    """
    tried, fitting = _candidates(readings, blame), list[tuple[Suspect, Narrowed | None]]()
    for suspect in tried:
        try:
            fitting.append((suspect, narrowed(suspect.readings)))
        except Contradiction:
            continue
        except GridsteerError:  # nothing refutes it, but nothing is bounded without it
            fitting.append((suspect, None))
    suspects, each = [k for k, _ in fitting], [found for _, found in fitting if found]
    grids = {(id(k.readings.network), k.readings.is_set.tobytes()) for k in each}
    if len(each) < len(fitting) or len(grids) != 1:
        return suspects, None
    unread = np.flatnonzero(~np.all([k.readings.is_read for k in each], axis=0))
    return suspects, replace(
        each[0],
        readings=each[0].readings.without(unread),
        known=Interval.hull(*(k.known for k in each)),
        is_shown_closed=np.all([k.is_shown_closed for k in each], axis=0),
    )


def _candidates(readings: Readings, blame: FloatArray) -> Iterator[Suspect]:
    at, network, values = readings.at, readings.network, readings.filled_in(readings.expected)
    surprise = np.zeros(at.size)
    with suppress(GridsteerError):
        point = by_the_model(readings, values)
        expected = at.at(point)
        doubt = readings.bounds.radius.clip(0) + _LEAST_DOUBT
        doubt[at.flow] += (readings.errors.impedance + _LEAST_DOUBT) * np.tile(
            np.abs(point.flow), 2
        )
        surprise = readings.is_read * (values - expected) / doubt
        for row in _likely_open(readings, point, surprise, doubt):
            element = branch_at(network, row)
            yield Suspect(element, f"{element.label} seems to be open", readings.with_open(row))

    score = blame + np.abs(surprise) / (1 + np.abs(surprise).max())
    meters = sorted(_meters(readings), key=lambda meter: -score[meter[2]].sum())
    for element, what, entries, control in meters[:_METERS]:
        if readings.is_read[entries].any():
            yield Suspect(
                element, f"{what} of {element.label} seems to be misread", readings.without(entries)
            )
        if control is not None and readings.is_set[control]:
            is_set = readings.is_set & (np.arange(len(readings.is_set)) != control)
            kind = "power" if control < len(at.p) else "voltage"
            text = f"{element.label} seems not to keep its {kind} setpoint"
            yield Suspect(element, text, replace(readings, is_set=is_set))


def _meters(readings: Readings) -> Iterator[tuple[Element, str, IntArray, int | None]]:
    """Each one's element, what it reads, its entries, and the control that sets that."""
    at, network, is_read = readings.at, readings.network, readings.is_read
    controls = {bus: len(at.p) + k for k, bus in enumerate(network.held_buses.tolist())}
    for row in np.flatnonzero(is_read[at.flow[: len(network.branches.ids)]]).tolist():
        yield branch_at(network, row), "the flow", at.of_branch(row), None
    for row in np.flatnonzero(is_read[at.voltage]).tolist():
        yield bus_at(network, row), "the voltage", at.voltage[[row]], controls.get(row)
    for row in np.flatnonzero((readings.load != 0) | (network.load != 0)).tolist():
        yield bus_at(network, row), "the load", at.load.reshape(2, -1)[:, row], None
    for row, bus in enumerate(network.voltage_bus.tolist()):
        entries = at.outputs[[row, controls.get(bus, row)]]
        yield generator_at(network, row), "the output", np.unique(entries), row


def _likely_open(
    readings: Readings, point: OperatingPoint, surprise: FloatArray, doubt: FloatArray
) -> list[int]:
    """The branches whose loss would, by the linear model, bring it nearest to the readings."""
    at, model, bounds = readings.at, Linearisation(point), readings.bounds[readings.at.flow]
    may_be_open = ((bounds.low <= 0) & (bounds.high >= 0)).reshape(4, -1).all(axis=0)
    rows, z = np.flatnonzero(may_be_open & ~bridges(readings.network)), model.layout.watched
    misfit = []
    for batch in (rows[k : k + _BATCH] for k in range(0, len(rows), _BATCH)):
        moved = after_losing(
            model, [BranchLoss(row, np.zeros(len(at.voltage), bool)) for row in batch]
        )
        for row, watched in zip(batch.tolist(), moved, strict=True):
            flows = stacked(model.coupling * model.end_changes(watched))
            change = np.concatenate(
                (watched[z.log_voltage], flows, watched[z.p], watched[z.q], 0.0 * at.load)
            )
            change[at.of_branch(row)] = -at.at(point)[at.of_branch(row)]
            misfit.append(np.abs(surprise - readings.is_read * change / doubt).sum())
    best = np.argsort(misfit, kind="stable")[:_BRANCHES]
    return [int(rows[k]) for k in best if misfit[k] < np.abs(surprise).sum()]
