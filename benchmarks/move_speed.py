"""Time a certified move against one Ipopt OPF solve and against a move of the paper's method.

    python benchmarks/move_speed.py DATA_DIR [CASE ...]

DATA_DIR holds cases/table and referee/acopf.py, the OPF, of which only the solve is timed. A move
is build, solve and certify: the mean over a whole plan to the cheapest dispatch. Each job runs in
a process of its own, one after another, and small ones are repeated for a median.
"""

import csv
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CASES = ["case118_ieee", "case300_ieee", "case1354_pegase", "case2869_pegase"]
MOST_FOR_PAPER = 300
REPEAT_FOR_S = 4.0

Job = Callable[[Path, str], list[float]]


def time_opf(data: Path, case: str) -> list[float]:
    sys.dont_write_bytecode = True
    sys.path.append(str(data / "referee"))
    from acgrid import Grid
    from acopf import opf

    grid = Grid(data / "cases" / "table" / f"{case}.m")
    opf(grid)
    return [grid.solve_seconds]


def time_plan(data: Path, case: str, max_moves: int = 100) -> list[float]:
    import gridsteer

    stem, began = data / "cases" / "table" / case, time.perf_counter()
    found = gridsteer.plan(f"{stem}.m", f"{stem}.start.csv", max_moves=max_moves).summary
    whole_s = time.perf_counter() - began
    return [found["seconds_per_move"], found["cost_per_h"], found["restrictions"], whole_s]


def time_first_move(data: Path, case: str) -> list[float]:
    return time_plan(data, case, 1)


def time_paper(data: Path, case: str) -> list[float]:
    import gridsteer

    stem = data / "cases" / "table" / case
    found = gridsteer.plan(f"{stem}.m", f"{stem}.start.csv", method="paper", max_moves=2).summary
    return [found["seconds_per_move"]]


def repeated(job: Job, data: Path, case: str) -> list[float]:
    """The median of each figure, then the process's peak memory in MB."""
    began, samples = time.perf_counter(), [job(data, case)]
    while time.perf_counter() - began < REPEAT_FOR_S:
        samples.append(job(data, case))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return [*map(statistics.median, zip(*samples, strict=True)), peak_mb]


def alone(job: Job, data: Path, case: str) -> list[float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(repeated, job, data, case).result()


def main(data: Path, cases: list[str]) -> None:
    with (data / "cases" / "table" / "table.csv").open(newline="") as file:
        optima = {row["case"]: float(row["optimum_cost"]) for row in csv.DictReader(file)}
    print(
        "| case | OPF | our move | of the OPF | 1st move alone | paper's move | times ours "
        "| restrictions | whole plan | gap at the end | peak memory |\n|---|" + "--:|" * 10
    )
    for case in cases:
        opf_s = alone(time_opf, data, case)[0]
        move_s, cost, count, whole_s, peak_mb = alone(time_plan, data, case)
        first_s, paper = alone(time_first_move, data, case)[0], ["", ""]
        if int("".join(filter(str.isdigit, case.split("_")[0]))) <= MOST_FOR_PAPER:
            paper_s = alone(time_paper, data, case)[0]
            paper = [f"{paper_s:.2f} s", f"{paper_s / move_s:.0f}"]
        cells = [
            case, f"{opf_s:.3f} s", f"{move_s:.3f} s", f"{move_s / opf_s:.2f}",
            f"{first_s / opf_s:.2f}", *paper, f"{count:.0f}", f"{whole_s:.1f} s",
            f"{abs(100 * (cost / optima[case] - 1)):.3f}%", f"{peak_mb:.0f} MB",
        ]  # fmt: skip
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or CASES)
