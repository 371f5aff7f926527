"""Makes any policy safe: its setpoints are a wish, and the nearest certified move is made."""

from dataclasses import replace

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.policies import Policy, if_safe, searched
from gridsteer.agent.search.advice import WantedSteps
from gridsteer.agent.search.objectives import approach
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
    model = problem.model
    # In lockstep the next move can steer away from a limit. In any order it needs room to begin.
    reserve = observation.settings.reserve if problem.rules.any_order else 1.0
    steps = (
        problem.controls.clipped(setpoints, problem.present).devices.steps
        - problem.present.devices.steps
    )
    is_in_range = (
        replace(problem, steps=steps).bounds.widened(1e-9).holds(model.change_to(setpoints))
    )
    if (
        is_in_range
        and not device_out_of_range(model.network, setpoints)
        and (safe := if_safe(observation, problem, observation.secure_search, wish, reserve))
    ):
        return safe
    # Setpoints that differ only along the balancing shares are one wish, so outputs are compared.
    change = model.change_to(setpoints.with_devices(steps=problem.present.devices.steps + steps))
    outputs = model.point.p + model.predict(change)[model.layout.watched.p]
    objective = approach(
        model, replace(setpoints, p=outputs), observation.settings.weight, count_devices=True
    )
    wanted = WantedSteps((steps,) * bool(steps.any()))
    return searched(observation, problem, observation.secure_search, objective, reserve, wanted)
