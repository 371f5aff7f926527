"""Secure runs: how many steps are proven, what they cost, and what a step takes.

    python benchmarks/secure_steps.py DATA_DIR [39] [118] [1354]

The yardsticks are the referee's: a cold OPF, which includes building it, and a secure OPF at the
run's last load. Times are by the clock, since a large step uses every core.
"""

import resource
import sys
import time
from pathlib import Path

import gridsteer
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.translate import loads_from
from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import StepResult

SIZES = ("39", "118", "1354")
LARGEST_SECURE_OPF = 500  # buses


def measured(scenario: gridsteer.Scenario) -> tuple[list[StepResult], State, float]:
    """The steps, the last state, and the mean seconds of a step, the simulator's part included."""
    results, states, times = [], [], []

    def keep(message: Message) -> None:
        if isinstance(message, StepResult):
            results.append(message)
        elif isinstance(message, State):
            states.append(message)
            times.append(time.perf_counter())

    simulate_directly(scenario, keep)
    return results, states[-1], (times[-1] - times[0]) / len(results)


def row(path: Path) -> str:
    from acopf import opf
    from realplant import Plant
    from secure_opf import secure_opf

    scenario = gridsteer.load_scenario(path)
    steps, last, seconds = measured(scenario)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    grid, cold = Plant(path.parent / scenario.spec.grid.case), []
    for _ in range(3):
        began = time.perf_counter()
        opf(grid)
        cold.append(time.perf_counter() - began)
    above, rule = "", scenario.spec.security
    if grid.n <= LARGEST_SECURE_OPF:
        load = loads_from(last.loads, scenario.network)
        outages = [k for k in range(grid.nl) if grid.without_branch(k)]
        _, p, _ = secure_opf(grid, load, outages, rule.rating_percent, rule.voltage_margin_pu)
        above = f"{steps[-1].cost_per_h / grid.cost(p) - 1:.1%}"
    proven = sum(step.status == "certified" and bool(step.secure) for step in steps)
    unproven = sum(not each.is_proven for each in steps[-1].outages or ())
    return (
        f"| {path.stem} | {proven} of {len(steps)} | {unproven} | {above} | {seconds:.2f} s | "
        f"{seconds / min(cold):.1f} | {peak_gb:.2f} GB |"
    )


def main(data: Path, sizes: list[str]) -> None:
    sys.path.insert(0, str(data / "referee"))
    print(
        "| scenario | certified and secure | unproven at the end | above the secure OPF | a step "
        "| in cold OPFs | peak memory so far |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for size in sizes or SIZES:
        print(row(data / "studies" / "secure" / f"secure-{size}.toml"), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
