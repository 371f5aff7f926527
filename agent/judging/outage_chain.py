"""The outages along one move of a plan, which may be too long for one certificate."""

from gridsteer.agent.judging.outages import Finding, OutageProofs
from gridsteer.agent.proof.chain import is_one_box
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import PowerFlowError
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.outages import Outage
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.security import SecurityRule

_HALVINGS = 4


def unproven_along(
    start: OperatingPoint,
    end: Dispatch,
    rule: SecurityRule,
    loads: LoadSet | None,
    rules: PlantRules,
) -> list[Finding]:
    """In the rule's order. `by_move` marks those that are proven at the start, and lost later."""

    def over(
        here: OperatingPoint, there: Dispatch, outages: list[Outage], halvings: int
    ) -> list[Finding]:
        try:
            problem = Problem.at(here, loads=loads, load_jumps=True, rules=rules)
        except PowerFlowError:
            return [Finding(outage, "not_judged") for outage in outages]
        found = [f for f in OutageProofs(problem, rule).findings(outages, there) if not f.is_proven]
        again = [f.outage for f in found if f.by_move and f.cause == "beyond_proof"]
        if not (again and halvings):
            return found
        halfway = here.dispatch.toward(there, 0.5)
        try:
            middle = solve_power_flow(here.network, halfway, here.load, here.voltage)
        except PowerFlowError:
            return found
        left = {f.outage for f in over(here, halfway, again, halvings - 1)}
        if rest := [outage for outage in again if outage not in left]:
            left |= {f.outage for f in over(middle, there, rest, halvings - 1)}
        return [f for f in found if f.outage in left or f.outage not in again]

    return over(
        start, end, rule.listed(start.network), 0 if is_one_box(start, end, rules) else _HALVINGS
    )
