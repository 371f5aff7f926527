"""Steer PGLib grids through measured days of load, with one set of settings for all.

    python benchmarks/real_day.py DATA_DIR [--real] [CASE:DAY ...]

DATA_DIR/scenarios holds day-118.toml and the summer, winter and jumpy days. The other grids need
the `pglib` extra, and start from an OPF. The cost is compared with an OPF at the same load, once
an hour after the first three hours. The plant is ideal, unless --real is given.
"""

import sys
from pathlib import Path

import numpy as np

import gridsteer
from gridsteer.grid.opf import OptimalPowerFlow

DAYS = ("summer", "winter", "jumpy")
OTHER_GRIDS = ("case14_ieee", "case24_ieee_rts", "case30_ieee", "case39_epri", "case57_ieee",
               "case73_ieee_rts", "case300_ieee")  # fmt: skip
RUNS = [f"case118_ieee:{day}" for day in DAYS] + [f"{grid}:summer" for grid in OTHER_GRIDS]


def above_opf(scenario: gridsteer.Scenario, result: gridsteer.RunResult) -> float:
    network, opf, costs = scenario.network, OptimalPowerFlow(scenario.network), []
    for step in range(36, len(result.steps), 12):
        rows = result.loads[result.loads.step == step + 1]
        load = np.zeros(network.bus_count, dtype=complex)
        load[[network.bus_position[str(bus)] for bus in rows.bus]] = rows.p_mw + 1j * rows.q_mvar
        try:
            optimum = opf.solve(load / network.base_mva)
        except gridsteer.GridsteerError:
            continue
        costs.append((result.steps.cost_per_h[step], network.require_costs().per_hour(optimum.p)))
    ours, best = np.sum(costs, axis=0) if costs else (np.nan, np.nan)
    return float(100 * (ours / best - 1))


def main(data: Path, runs: list[str], plant: str) -> None:
    print("| grid | day | steps | certified | partial | violating | above the OPF |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in runs:
        grid, day = name.split(":")
        overrides = {"load.profile": f"{day}-day.csv", "plant.kind": plant}
        if name != RUNS[0]:
            overrides |= {"grid.case": f"pglib:{grid}", "start.dispatch": "opf"}
        try:
            scenario = gridsteer.load_scenario(data / "scenarios" / "day-118.toml", overrides)
            result = gridsteer.run(scenario)
        except gridsteer.GridsteerError as error:
            print(f"| {grid} | {day} | {error} |", flush=True)
            continue
        found = result.summary
        counts = found.steps, found.certified_steps, found.partial_steps, found.violating_steps
        cells = grid, day, *map(str, counts), f"{above_opf(scenario, result):.2f}%"
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    named = [each for each in sys.argv[2:] if each != "--real"]
    main(Path(sys.argv[1]), named or RUNS, "real" if "--real" in sys.argv else "ideal")
