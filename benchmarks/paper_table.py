"""Plan to the cheapest dispatch on the paper's cases, and print the gaps beside the paper's.

    python benchmarks/paper_table.py TABLE_DIR [CASE ...]

TABLE_DIR holds table.csv and, for each case in it, CASE.m and CASE.start.csv. A gap is the cost
above the optimum in table.csv. Every path is walked again with pandapower.
"""

import csv
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridsteer.agent.planning.plan import Method, Plan
from gridsteer.agent.planning.planner import make_plan
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.plans.api import scenario_to_plan, task_for
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.plant import Plant

MOST_BUSES, MOST_FOR_PAPER = 588, 118
HEADER = (
    "case", "1st: ours", "paper", "its method here", "5th: ours", "paper's last", "end",
    "restrictions", "moves", "behind at",
)  # fmt: skip


def planned(scenario: Scenario, method: Method, max_moves: int) -> Plan:
    return make_plan(task_for(scenario, method, max_moves, with_load_set=False)[0])


def stays_inside(plan: Plan) -> bool:
    network = plan.task.start.network
    plant, limits = Plant(network), Limits(network)
    return all(
        limits.excess(plant.solve(a.dispatch.toward(b.dispatch, share), a.load)).max() <= VIOLATION
        for a, b in pairwise(plan.points)
        for share in np.linspace(0, 1, 9)
    )


def gaps(plan: Plan, optimum: float) -> list[float]:
    """In percent: after one restriction, after five, and at the end of the joined path."""
    costs, points = plan.task.start.network.require_costs(), plan.visited
    stops = points[:2][-1], points[:6][-1], plan.points[-1]
    return [100 * (costs.per_hour(point.p) / optimum - 1) for point in stops]


def shown(gap: float, digits: int = 2) -> str:
    return "" if np.isnan(gap) else f"{round(gap, digits) + 0.0:.{digits}f}"


def table_cases(folder: Path, chosen: list[str]) -> Iterator[tuple[dict[str, str], Scenario]]:
    with (folder / "table.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if not chosen or row["case"] in chosen]
    for row in rows:
        start = {"start.dispatch": folder / f"{row['case']}.start.csv"}
        scenario = scenario_to_plan(folder / f"{row['case']}.m", start)
        if chosen or scenario.network.bus_count <= MOST_BUSES:
            yield row, scenario


def main(folder: Path, chosen: list[str]) -> None:
    print(f"| {' | '.join(HEADER)} |\n|---|{'--:|' * (len(HEADER) - 2)}---|")
    results = []
    for row, scenario in table_cases(folder, chosen):
        name, optimum = row["case"], float(row["optimum_cost"])
        plan = planned(scenario, "sparse", 100)
        first, fifth, end = gaps(plan, optimum)
        theirs = [float(row[f"paper_{k}_gap_percent"] or "nan") for k in ("first", "last")]
        rerun = np.nan
        if scenario.network.bus_count <= MOST_FOR_PAPER and not np.isnan(theirs[0]):
            rerun = gaps(planned(scenario, "paper", 1), optimum)[0]
        pairs = zip(("1st", "5th"), (first, fifth), theirs, strict=True)
        behind = ", ".join(when for when, ours, paper in pairs if round(ours, 2) > paper)
        figures = [shown(gap) for gap in (first, theirs[0], rerun, fifth, theirs[1])]
        cells = name, *figures, shown(end, 3), str(plan.restrictions), str(len(plan.moves)), behind
        print(f"| {' | '.join(cells)} |", flush=True)
        results.append((end <= 0.05, len(plan.moves) <= 5, stays_inside(plan)))
    near, short, inside = np.sum(results, axis=0)
    print(
        f"\nOf {len(results)} cases, {near} end within 0.05% of the optimum, {short} take five "
        f"moves or fewer, and {inside} stay inside the limits by pandapower."
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:])
