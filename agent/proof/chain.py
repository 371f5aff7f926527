"""Proves a long straight line with a chain of certificates, each built where the last one ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.certificate import Certificate, certify, certify_wandering
from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.point import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow

_MOST_LINKS = 200
_SHORTEST_LINK = 1e-5  # of the line
_SHRINK, _GROW = 0.6, 2.5


@dataclass(frozen=True, eq=False)
class Chain:
    links: tuple[float, ...]  # the share of the line at which each certificate ends
    end: OperatingPoint  # where the last one does

    @property
    def share(self) -> float:
        return self.links[-1] if self.links else 0.0


def follow_line(start: OperatingPoint, end: Dispatch, loads: LoadSet | None = None) -> Chain:
    """Prove as much of the line as possible. Load may wander within `loads` throughout."""
    chain, stride = Chain((), start), 1.0
    while chain.share < 1 and len(chain.links) < _MOST_LINKS:
        if (link := _longest_link(start.dispatch, end, chain, loads, stride)) is None:
            break
        stride = _GROW * (link[0] - chain.share)
        chain = Chain((*chain.links, link[0]), link[1])
    return chain


def check_chain(
    start: OperatingPoint, end: Dispatch, links: Sequence[float], loads: LoadSet | None = None
) -> Chain:
    """The leading part of a stored chain that holds. The line is proven if its share is 1."""
    chain = Chain((), start)
    for share in links:
        if not chain.share < share <= 1:
            break
        try:
            headroom = Headroom(Linearisation(chain.end, loads=loads))
        except PowerFlowError:
            break
        if (reached := _link(headroom, start.dispatch.toward(end, share))) is None:
            break
        chain = Chain((*chain.links, share), reached)
    return chain


def prove_link(headroom: Headroom, setpoints: Dispatch) -> Certificate | None:
    """The certificate of one link, if it keeps every limit while load wanders in the set."""
    model = headroom.model
    prove = certify if model.loads.is_empty else certify_wandering
    proof = prove(headroom, model.controls(setpoints))
    return proof if proof is not None and proof.keeps_limits else None


def arrive(model: Linearisation, setpoints: Dispatch, proof: Certificate) -> OperatingPoint | None:
    """The power flow at the end of a move, if it is the solution that the certificate is about."""
    start, z = model.point, model.layout.watched
    try:
        reached = solve_power_flow(model.network, setpoints, start.load, start.voltage)
    except PowerFlowError:
        return None
    turn = np.angle(np.exp(1j * (reached.angle_difference - start.angle_difference)))
    found = np.concatenate((turn, np.log(np.abs(reached.voltage / start.voltage))))
    box = proof.reached[np.concatenate((z.angle, z.log_voltage))]
    return reached if (np.abs(found - box.middle) <= box.radius + 1e-7).all() else None


def _longest_link(
    start: Dispatch, end: Dispatch, chain: Chain, loads: LoadSet | None, stride: float
) -> tuple[float, OperatingPoint] | None:
    try:
        headroom = Headroom(Linearisation(chain.end, loads=loads))
    except PowerFlowError:
        return None
    while True:
        share = min(chain.share + stride, 1.0)
        if (reached := _link(headroom, start.toward(end, share))) is not None:
            return share, reached
        stride = _SHRINK * (share - chain.share)
        if stride < _SHORTEST_LINK:
            return None


def _link(headroom: Headroom, setpoints: Dispatch) -> OperatingPoint | None:
    proof = prove_link(headroom, setpoints)
    return None if proof is None else arrive(headroom.model, setpoints, proof)
