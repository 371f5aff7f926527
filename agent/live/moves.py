"""A choice and its verdict, as the message that answers a state."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridsteer.agent.judging.reasons import Explained, excesses
from gridsteer.agent.judging.shares import absorbed
from gridsteer.agent.live.meters import about_meters
from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.outage_words import reported, with_incurable
from gridsteer.agent.live.warnings import warning_of
from gridsteer.agent.ranges.answers import absorbed_mw
from gridsteer.errors import GridsteerError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import Limit
from gridsteer.grid.network import Network
from gridsteer.scenarios.translate import dispatch_to, limit_id
from gridsteer.wire.messages import LimitBound, Mismatch, Move, Shielding, ShortfallAhead


def move_for(seen: Observation, choice: Choice, verdict: Explained) -> Move:
    network, setpoints, proof, found = (
        seen.network,
        choice.setpoints,
        verdict.certificate,
        seen.situation and seen.situation.disagreement,
    )
    # A generator that holds no voltage has no use for a voltage setpoint: it keeps what it had.
    v = np.where(network.holds_voltage, setpoints.v, seen.present.v)
    is_proven = verdict.status != "uncertified"
    absorbs = absorbed(seen.problem, setpoints, verdict) if is_proven else None
    return Move(
        run=seen.state.run,
        step=seen.state.step,
        status=verdict.status,
        covers=verdict.covers,
        reason="; ".join(part for part in (choice.remark, verdict.reason, seen.sign) if part),
        generators=seen.state.proposal or dispatch_to(replace(setpoints, v=v), network),
        binding=[limit.name for limit in choice.binding],
        binding_ids=[limit_id(limit) for limit in choice.binding] or None,
        absorbs=absorbs,
        absorbs_mw=absorbs and absorbed_mw(seen.problem, absorbs),
        excesses=[_bound(*each) for each in excesses(seen.problem, proof)] if proof else [],
        shortfall=seen.situation and _shortfall(seen),
        mismatch=found
        and Mismatch(power_mw=found.power * network.base_mva, voltage_pu=found.voltage),
        out_of_time=seen.solver.is_out_of_time,
        secure=None if seen.scenario.security is None else False,
        shield=choice.wish and _shielding(choice.wish, setpoints, network),
        **choice.prices._asdict(),
        **_about_meters(seen, choice),
    )


def _about_meters(seen: Observation, choice: Choice) -> dict[str, Any]:
    try:
        return (
            about_meters(seen.situation, seen.readings, seen.problem, choice.worth)
            if seen.situation
            else {}
        )
    except (GridsteerError, MemoryError):
        return {}


def secured(seen: Observation, choice: Choice, verdict: Explained) -> Move:
    """The same, with what is proven about the outages."""
    move = move_for(seen, choice, verdict)
    try:
        if seen.outages is None or seen.sign:  # after an outage, limiters do much
            return move
        findings = seen.outages.assess(choice.setpoints)
    except (GridsteerError, MemoryError):
        return move
    secure = bool(findings) and all(each.is_proven for each in findings)
    needed = None if secure else choice.outlook.redispatch
    incurable = {outage.name for outage in choice.outlook.incurable}
    return move.model_copy(
        update={
            "secure": secure,
            "outages": with_incurable(reported(findings), incurable),
            "to_secure_mw": needed and needed * seen.network.base_mva,
        }
    )


def _shortfall(seen: Observation) -> ShortfallAhead | None:
    try:
        found = seen.look_ahead.shortfalls() if seen.later and not seen.proposal else None
    except (GridsteerError, MemoryError):
        return None
    return warning_of(found, seen.network, seen.state.time_s) if found else None


def _bound(limit: Limit, *amounts: float) -> LimitBound:
    now, during, at_end = (amount * limit.per_unit for amount in amounts)
    return LimitBound(
        limit=limit.name, id=limit_id(limit), unit=limit.unit, now=now, during=during, at_end=at_end
    )


def _shielding(wish: Dispatch, made: Dispatch, network: Network) -> Shielding:
    return Shielding(
        p_mw=float(np.abs(made.p - wish.p).max() * network.base_mva),
        v_pu=float(np.abs(made.v - wish.v)[network.holds_voltage].max()),
        devices=any((a != b).any() for a, b in zip(made.devices, wish.devices, strict=True))
        or None,
    )
