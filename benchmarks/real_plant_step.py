"""What a step costs on a real plant, against the same scenario on an ideal one.

    python benchmarks/real_plant_step.py DATA_DIR

Times are of the processor, in one process, so that a busy machine changes them little.
"""

import sys
import time
from pathlib import Path

import gridsteer
from gridsteer.runs.direct import simulate_directly
from gridsteer.wire.messages import Message
from gridsteer.wire.records import StepResult

KEYS = ("uncertainty.timing", "plant.response", "grid.reactive_limits", "grid.power_limits",
        "grid.ramp_limits")  # fmt: skip


def measured(scenario: gridsteer.Scenario) -> tuple[list[StepResult], float]:
    """The steps, and the mean seconds of those after the first."""
    results, times = [], []

    def keep(message: Message) -> None:
        if isinstance(message, StepResult):
            results.append(message)
            times.append(time.process_time())

    simulate_directly(scenario, keep)
    return results, (times[-1] - times[0]) / (len(times) - 1)


def main(data: Path) -> None:
    print("| scenario | plant | certified | violating | cost an hour, first and last | a step |")
    print("|---|---|--:|--:|--:|--:|")
    for name in ("day-118", "steady-1354"):
        real = gridsteer.load_scenario(data / "studies" / "real-plant" / f"{name}.toml")
        for plant, scenario in (
            ("ideal", real.with_overrides(dict.fromkeys(KEYS))),
            ("real", real),
        ):
            steps, seconds = measured(scenario)
            certified = sum(step.status == "certified" for step in steps)
            print(
                f"| {name} | {plant} | {certified} of {len(steps)} | "
                f"{sum(step.violated for step in steps)} | "
                f"{steps[0].cost_per_h:,.0f}, {steps[-1].cost_per_h:,.0f} | {seconds:.3f} s |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
