"""The baseline that proves nothing: a straight line to the target, as fast as ramps allow."""

import numpy as np

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.errors import PowerFlowError
from gridsteer.grid.controls import controls_of
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.dispatches import resolve_dispatch

_RAMP_PASSES = 4


def straight_line(observation: Observation) -> Choice:
    """As far along the line to the target as the slowest ramp allows, whatever is in the way."""
    network, present, target = observation.network, observation.present, observation.next_target
    if target is None:
        target = resolve_dispatch("opf", network, observation.load, present=present)
    controls, step_s = controls_of(network), observation.step_s
    target = controls.clipped(target, present)
    needed_s = controls.seconds_for(controls.change(present, target), grace=1e-9)
    share = min(step_s / max(needed_s, 1e-300), 1.0)
    for _ in range(_RAMP_PASSES):
        setpoints = controls.clipped(present.toward(target, share), present, step_s)
        if (strain := _output_ramp_used(observation, setpoints)) <= 1:
            break
        share /= 1.02 * strain
    return Choice(setpoints)


def _output_ramp_used(observation: Observation, setpoints: Dispatch) -> float:
    """The most that balancing and the move take of any unit's ramp, where that is a limit."""
    network, rules, now = (
        observation.network,
        observation.scenario.rules,
        observation.readings.outputs.p,
    )
    if not rules.output_ramps:
        return 0.0
    try:
        outputs = solve_power_flow(network, setpoints, observation.forecast).p
    except PowerFlowError:
        return 0.0
    if rules.p_limiters:  # what stopped units leave falls on the others
        low, high = network.ranges_at(1.0)[:2]
        kept = np.clip(outputs, low, high)
        shares = network.shares * (kept == outputs)
        left = network.per_island(outputs - kept) / np.maximum(network.per_island(shares), 1e-9)
        outputs = kept + left[network.unit_island] * shares
    ramps = controls_of(network).output_ramps(now, observation.step_s)
    return float((np.abs(outputs - now) / (ramps + VIOLATION)).max())
