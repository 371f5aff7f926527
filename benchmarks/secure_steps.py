"""Secure runs: how many steps are proven, what they cost, and what a step takes.

The yardsticks are an OPF, both built and cold, and a secure OPF at the run's last load. Times are
the processor's, summed over the cores that a large step uses.
"""

import argparse
import time

from printing import peak_gb, print_header, print_row
from setups import secure
from yardstick import YardstickOpf, secure_optimum

import gridsteer
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.translate import loads_from
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import StepResult

# The load's scale, the steps, and the emergency rating in percent.
RUNS = {
    "case39_epri": (0.8, 48, 120),
    "case118_ieee": (0.8, 48, 120),
    "case1354_pegase": (0.9, 3, 130),
    "case2869_pegase": (0.9, 2, 130),
}
LARGEST_SECURE_OPF = 500  # buses


def measured(scenario: gridsteer.Scenario) -> tuple[list[StepResult], State, float]:
    """The steps, the last state, and the mean seconds of a step, the simulator's part included."""
    results, states, times = [], [], []

    def keep(message: Message) -> None:
        if isinstance(message, StepResult):
            results.append(message)
        elif isinstance(message, State):
            states.append(message)
            times.append(time.process_time())

    simulate_directly(scenario, keep)
    return results, states[-1], (times[-1] - times[0]) / len(results)


def report(case: str) -> None:
    scale, count, rating = RUNS[case]
    scenario = secure(case, scale, count, rating_percent=rating)
    steps, last, seconds = measured(scenario)
    memory, grid, above = peak_gb(), scenario.network, ""
    began = time.process_time()
    load, opf, solves = loads_from(last.loads, grid), YardstickOpf(grid), []
    building = time.process_time() - began
    for _ in range(4):
        began = time.process_time()
        opf.solve(load)
        solves.append(time.process_time() - began)
    if grid.bus_count <= LARGEST_SECURE_OPF:
        best = secure_optimum(grid, load, scenario.security)
        above = f"{steps[-1].cost_per_h / best.cost_per_h - 1:.1%}"
    proven = sum(step.status == "certified" and bool(step.secure) for step in steps)
    first, end = (sum(not each.is_proven for each in steps[k].outages or ()) for k in (0, -1))
    print_row(
        case, f"{proven} of {len(steps)}", f"{first}, {end}", above, f"{seconds:.2f} s",
        f"{seconds / min(solves):.0f}", f"{seconds / (building + solves[0]):.1f}",
        f"{memory:.2f} GB",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=RUNS, help="by default, all")
    chosen = parser.parse_args().case
    print_header(
        "case", "certified and secure", "unproven, first and last step", "above the secure OPF",
        "a step", "in built OPFs", "in cold ones", "peak memory so far",
    )  # fmt: skip
    for case in [chosen] if chosen else RUNS:
        report(case)


if __name__ == "__main__":
    main()
