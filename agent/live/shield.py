"""Makes any policy safe: its setpoints are a wish, and the nearest certified move is made."""

from dataclasses import replace

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.policies import Policy
from gridsteer.agent.live.searching import if_safe, searched
from gridsteer.agent.search.objectives import approach
from gridsteer.agent.search.schedule import WantedSteps
from gridsteer.errors import GridsteerError
from gridsteer.grid.controls import device_out_of_range


def shielded(policy: Policy) -> Policy:
    def choose(observation: Observation) -> Choice:
        wish = policy.choose(observation)
        try:
            return replace(_nearest(observation, wish), wish=wish.setpoints)
        except GridsteerError as error:
            return Choice(observation.present, remark=f"held: {error}", wish=wish.setpoints)

    return Policy(choose, searches=True)


def _nearest(observation: Observation, wish: Choice) -> Choice:
    problem, setpoints = observation.problem, wish.setpoints
    model, freedom = problem.model, observation.freedom
    # In lockstep the next move can steer away from a limit. In any order it needs room to begin.
    reserve = observation.settings.reserve if problem.rules.any_order else 1.0
    steps = (
        problem.controls.clipped(setpoints, problem.present).devices.steps
        - problem.present.devices.steps
    )
    is_in_range = (
        replace(freedom, steps=steps).bounds.widened(1e-9).holds(model.change_to(setpoints))
    )
    if (
        is_in_range
        and not device_out_of_range(model.network, setpoints)
        and (safe := if_safe(observation, freedom, observation.outage_limits, wish, reserve))
    ):
        return safe
    # Setpoints that differ only along the balancing shares are one wish, so outputs are compared.
    change = model.change_to(setpoints.with_devices(steps=problem.present.devices.steps + steps))
    outputs = model.point.p + model.predict(change)[model.layout.watched.p]
    objective = approach(
        model, replace(setpoints, p=outputs), observation.settings.weight, count_devices=True
    )
    wanted = WantedSteps((steps,) * bool(steps.any()))
    return searched(observation, freedom, observation.outage_limits, objective, reserve, wanted)
