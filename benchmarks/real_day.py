"""Steer PGLib grids through days of load, with one set of settings for all.

The cost is compared with the yardstick OPF at the same load, once an hour after the first three.
"""

import argparse

import numpy as np
from printing import print_header, print_row
from setups import DAYS, through_a_day
from yardstick import YardstickOpf

import gridsteer

OTHER_GRIDS = ("case14_ieee", "case24_ieee_rts", "case30_ieee", "case39_epri", "case57_ieee",
               "case73_ieee_rts", "case300_ieee")  # fmt: skip
RUNS = [f"case118_ieee:{day}" for day in DAYS] + [f"{grid}:summer" for grid in OTHER_GRIDS]


def above_opf(scenario: gridsteer.Scenario, result: gridsteer.RunResult) -> float:
    network, opf, costs = scenario.network, YardstickOpf(scenario.network), []
    for step in range(36, len(result.steps), 12):
        rows = result.loads[result.loads.step == step + 1]
        load = np.zeros(network.bus_count, dtype=complex)
        load[[network.bus_position[str(bus)] for bus in rows.bus]] = rows.p_mw + 1j * rows.q_mvar
        try:
            optimum = opf.solve(load / network.base_mva)
        except gridsteer.GridsteerError:
            continue
        costs.append((result.steps.cost_per_h[step], optimum.cost_per_h))
    ours, best = np.sum(costs, axis=0) if costs else (np.nan, np.nan)
    return float(ours / best - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", default=RUNS, metavar="CASE:DAY")
    parser.add_argument("--real", action="store_true", help="on a real plant, not an ideal one")
    options = parser.parse_args()
    print_header("grid and day", "steps", "certified", "partial", "violating", "above the OPF")
    for name in options.runs:
        grid, day = name.split(":")
        try:
            scenario = through_a_day(grid, day, {"plant.kind": "real" if options.real else "ideal"})
            result = gridsteer.run(scenario)
        except gridsteer.GridsteerError as error:
            print_row(f"{grid}, {day}", error)
            continue
        found = result.summary
        counts = found.steps, found.certified_steps, found.partial_steps, found.violating_steps
        print_row(f"{grid}, {day}", *counts, f"{above_opf(scenario, result):.2%}")


if __name__ == "__main__":
    main()
