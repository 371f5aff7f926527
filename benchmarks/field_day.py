"""Grids that are not the case, through meters that err, beside the same runs with no errors.

`days` compares the two on a real plant. `stress` counts broken certificates over drawn grids.
"""

import argparse
import time

from printing import peak_gb, print_header, print_row
from setups import Keys, steady, through_a_day

import gridsteer
from gridsteer.sim.simulation import simulate
from gridsteer.wire.messages import Message, Move, State
from gridsteer.wire.records import StepResult

ERRORS: Keys = {
    "model.impedance_percent": 5, "model.share_percent": 20, "meters.voltage_pu": 0.002,
    "meters.power_percent": 1, "meters.power_floor_mw": 0.1,
}  # fmt: skip
REAL: Keys = {"plant.kind": "real", "target.dispatch": "cheapest", "report.compare": []}
STEPS = {"case39_epri": 96, "case118_ieee": 96, "case300_ieee": 24, "case1354_pegase": 12}


def measured(case: str, keys: Keys) -> tuple[list[StepResult], float]:
    """The steps, and the median processor time of a decision."""
    steps, keys = STEPS[case], REAL | keys
    scenario = (
        through_a_day(case, keys=keys | {"time.steps": steps})
        if steps > 24
        else steady(case, 0.9, steps, keys)
    )
    agent, results, times = gridsteer.Agent(scenario), list[StepResult](), list[float]()

    def decide(state: State) -> Move:
        began, move = time.process_time(), agent.decide(state)
        times.append(time.process_time() - began)
        return move

    def keep(message: Message) -> None:
        if isinstance(message, StepResult):
            results.append(message)

    simulate(scenario, decide, keep, run="field")
    return results, sorted(times)[len(times) // 2]


def days(cases: list[str]) -> None:
    print_header(
        "case", "steps", "certified", "violating", "cost, beside no errors", "a decision",
        "beside no errors", "peak memory so far",
    )  # fmt: skip
    for case in cases:
        (exact, quick), (steps, slow) = measured(case, {}), measured(case, ERRORS)
        costs = [sum(step.cost_per_h or 0 for step in run) for run in (steps, exact)]
        print_row(
            case, len(steps), sum(step.status == "certified" for step in steps),
            sum(step.violated for step in steps), f"{costs[0] / costs[1] - 1:+.2%}",
            f"{slow:.2f} s", f"{slow / quick:.1f}", f"{peak_gb():.2f} GB",
        )  # fmt: skip


def stress(runs: int) -> None:
    keys = REAL | ERRORS | {"start.dispatch": "least-generation", "plant.response": "random"}
    print(
        gridsteer.stress_test(
            steady("case14_ieee", 0.9, 100, keys), runs=runs, policies=["certified"]
        )
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("days", "stress"))
    parser.add_argument("--case", choices=STEPS, action="append", help="by default, all")
    parser.add_argument("--runs", type=int, default=200, help="of 100 steps each")
    options = parser.parse_args()
    days(options.case or list(STEPS)) if options.part == "days" else stress(options.runs)


if __name__ == "__main__":
    main()
