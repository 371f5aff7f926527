"""A plan's output folder. `proof.json` holds what an audit needs to check each move again."""

from pathlib import Path

from gridsteer.agent.planning.plan import Plan
from gridsteer.plans.result import MOVE_COLUMNS, PATH_COLUMNS, move_rows, path_rows, summarise
from gridsteer.records.csvfile import write_csv
from gridsteer.records.folder import SCENARIO, SUMMARY, write_json
from gridsteer.scenarios.scenario import Scenario
from gridsteer.scenarios.translate import dispatch_to

PATH, MOVES, PROOF = "path.csv", "moves.csv", "proof.json"


def write_plan(folder: Path, plan: Plan, scenario: Scenario) -> None:
    network, target = scenario.network, plan.task.target
    scenario.save(folder / SCENARIO)
    write_csv(folder / PATH, PATH_COLUMNS, path_rows(plan))
    write_csv(folder / MOVES, MOVE_COLUMNS, move_rows(plan))
    proof = {
        "load_set": plan.task.loads is not None,
        "target": None if target is None else dispatch_to(target, network).model_dump(),
        "start": dispatch_to(plan.task.start.dispatch, network).model_dump(),
        "moves": [
            {
                "status": move.status,
                "links": list(move.links),
                "setpoints": dispatch_to(move.end.dispatch, network).model_dump(),
            }
            for move in plan.moves
        ],
    }
    write_json(folder / PROOF, proof)
    write_json(folder / SUMMARY, summarise(plan))
