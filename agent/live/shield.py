"""Makes any policy safe: its setpoints are a wish, and the nearest certified move is made."""

from dataclasses import replace

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.policies import Policy, if_safe, searched
from gridsteer.agent.search.objectives import approach
from gridsteer.errors import GridsteerError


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
    is_in_range = problem.bounds.widened(1e-9).holds(model.change_to(setpoints))
    if is_in_range and (
        safe := if_safe(observation, problem, observation.secure_search, wish, reserve)
    ):
        return safe
    # Setpoints that differ only along the balancing shares are one wish, so outputs are compared.
    outputs = model.point.p + model.predict(model.change_to(setpoints))[model.layout.watched.p]
    objective = approach(model, replace(setpoints, p=outputs), observation.settings.weight)
    return searched(observation, problem, observation.secure_search, objective, reserve)
