"""Moves, plans and real-plant steps against the solve of one OPF that is already built.

    python benchmarks/speed.py DATA_DIR

Each job runs in a new process, one after another, and short ones are repeated for a median.
Reading the case is not timed. The 9,241-bus case needs the `pglib` extra.
"""

import csv
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from paper_table import gaps, planned, table_cases

import gridsteer
from gridsteer.plans.api import scenario_to_plan
from gridsteer.runs.direct import simulate_directly
from gridsteer.wire.messages import Message

CASES = ("case118_ieee", "case300_ieee", "case1354_pegase", "case2869_pegase")
REAL_PLANTS = {CASES[0]: ("day-118", 96), CASES[2]: ("steady-1354", 12)}
LARGEST = "case9241_pegase"
REPEAT_FOR_S = 4.0

Figures = dict[str, float]
Job = Callable[[Path, str], Figures]


def time_opf(data: Path, case: str) -> Figures:
    sys.dont_write_bytecode = True
    sys.path.append(str(data / "referee"))
    from acgrid import Grid
    from acopf import opf

    grid = Grid(data / "cases" / "table" / f"{case}.m")
    opf(grid)
    return {"solve": grid.solve_seconds}


def time_plan(data: Path, case: str) -> Figures:
    folder = data / "cases" / "table"
    scenario = scenario_to_plan(
        folder / f"{case}.m", {"start.dispatch": folder / f"{case}.start.csv"}
    )
    began, plan = time.perf_counter(), planned(scenario, "sparse", 100)
    whole = time.perf_counter() - began
    with (folder / "table.csv").open(newline="") as file:
        row = next(row for row in csv.DictReader(file) if row["case"] == case)
    gap = gaps(plan, float(row["optimum_cost"]))[-1]
    return {"move": plan.seconds_per_move, "plan": whole, "count": plan.restrictions, "gap": gap}


def time_real_step(data: Path, case: str) -> Figures:
    """Agent, plant and dispatcher together, after the first step."""
    (name, steps), times = REAL_PLANTS[case], []

    def note(message: Message) -> None:
        if message.type == "result":
            times.append(time.perf_counter())

    path = data / "studies" / "real-plant" / f"{name}.toml"
    simulate_directly(gridsteer.load_scenario(path, {"time.steps": steps}), note)
    return {"step": (times[-1] - times[0]) / (len(times) - 1)}


def save_start(folder: Path, case: str) -> Figures:
    path = gridsteer.plan(f"pglib:{case}", "least-generation", "least-generation").path
    path[path.move == 0].to_csv(folder / "start.csv", index=False)
    return {}


def time_largest(folder: Path, case: str) -> Figures:
    found = gridsteer.plan(f"pglib:{case}", folder / "start.csv", max_moves=2).summary
    return {"move": found["seconds_per_move"]}


def count_moves(data: Path, _: str) -> Figures:
    moves, behind = [], 0
    for row, scenario in table_cases(data / "cases" / "table", []):
        plan = planned(scenario, "sparse", 100)
        moves.append(len(plan.moves))
        first = round(gaps(plan, float(row["optimum_cost"]))[0], 2)
        behind += first > float(row["paper_first_gap_percent"] or "nan")
    return {"cases": len(moves), "most": max(moves), "behind": behind}


def repeated(job: Job, data: Path, case: str) -> Figures:
    began, samples = time.perf_counter(), [job(data, case)]
    while time.perf_counter() - began < REPEAT_FOR_S:
        samples.append(job(data, case))
    medians = {key: statistics.median(each[key] for each in samples) for key in samples[0]}
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return medians | {"gb": peak_gb, "first plan": samples[0].get("plan", 0.0)}


def main(data: Path) -> None:
    def alone(job: Job, case: str = "", folder: Path = data) -> Figures:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(repeated, job, folder, case).result()

    print(
        "| case | an OPF solve | a move | a plan | a new process's first plan | restrictions "
        f"| above the optimum | a real-plant step | peak memory |\n|---|{'--:|' * 8}"
    )
    for case in CASES:
        solve, plan = alone(time_opf, case)["solve"], alone(time_plan, case)
        step = f"{alone(time_real_step, case)['step'] / solve:.2f}" if case in REAL_PLANTS else ""
        cells = [
            case, f"{solve:.3f} s", f"{plan['move'] / solve:.2f}", f"{plan['plan'] / solve:.1f}",
            f"{plan['first plan'] / solve:.1f}", f"{plan['count']:.0f}", f"{plan['gap']:.3f}%",
            step, f"{plan['gb']:.2f} GB",
        ]  # fmt: skip
        print(f"| {' | '.join(cells)} |", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        start, largest = (alone(job, LARGEST, Path(folder)) for job in (save_start, time_largest))
    paths = alone(count_moves)
    print(
        f"\nAt 9,241 buses a move takes {largest['move']:.0f} s and {largest['gb']:.2f} GB. "
        f"The OPF for its start takes {start['gb']:.2f} GB.\n"
        f"On {paths['cases']:.0f} cases of up to 588 buses, a plan has at most {paths['most']:.0f} "
        f"moves. Our first is behind the paper's on {paths['behind']:.0f}."
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
