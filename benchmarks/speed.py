"""Moves, plans and real-plant steps against the solve of one OPF that is already built.

Each job runs in a new process, one after another, and short ones are repeated for a median.
Reading the case and finding the start are not timed.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from paper_table import planned
from printing import peak_gb, print_header, print_row
from setups import steady, through_a_day
from yardstick import YardstickOpf

import gridsteer
from gridsteer.plans.api import scenario_to_plan
from gridsteer.runs.direct import simulate_directly
from gridsteer.wire.messages import Message

CASES = ("case118_ieee", "case300_ieee", "case1354_pegase", "case2869_pegase")
LARGEST = "case9241_pegase"
REPEAT_FOR_S = 4.0
_REAL = {"plant.kind": "real", "target.dispatch": "cheapest"}
REAL_PLANTS: dict[str, Callable[[], gridsteer.Scenario]] = {
    CASES[0]: lambda: through_a_day(CASES[0], keys=_REAL | {"time.steps": 96}),
    CASES[2]: lambda: steady(CASES[2], 0.9, 12, _REAL),
}

Figures = dict[str, float]
Job = Callable[[str, Path], Figures]  # of a case, and of the file that holds its start


def save_start(case: str, start: Path) -> Figures:
    path = gridsteer.plan(f"pglib:{case}", "least-generation", "least-generation").path
    path[path.move == 0].to_csv(start, index=False)
    return {}


@cache
def _built(case: str) -> tuple[YardstickOpf, gridsteer.Network]:
    """CasADi builds its program in the first solve."""
    opf = YardstickOpf(network := gridsteer.load_case(f"pglib:{case}"))
    opf.solve(network.load)
    return opf, network


def time_opf(case: str, _: Path) -> Figures:
    opf, network = _built(case)
    began, optimum = time.perf_counter(), opf.solve(network.load)
    return {"solve": time.perf_counter() - began, "cost": optimum.cost_per_h}


def time_plan(case: str, start: Path) -> Figures:
    scenario = scenario_to_plan(f"pglib:{case}", {"start.dispatch": start})
    began, plan = time.perf_counter(), planned(scenario, "sparse", 100)
    return {
        "plan": time.perf_counter() - began,
        "move": plan.seconds_per_move,
        "count": plan.restrictions,
        "cost": scenario.network.require_costs().per_hour(plan.points[-1].p),
    }


def time_real_step(case: str, _: Path) -> Figures:
    """Agent, plant and dispatcher together, after the first step."""
    times = []

    def note(message: Message) -> None:
        if message.type == "result":
            times.append(time.perf_counter())

    simulate_directly(REAL_PLANTS[case](), note)
    return {"step": (times[-1] - times[0]) / (len(times) - 1)}


def time_two_moves(case: str, start: Path) -> Figures:
    return {"move": gridsteer.plan(f"pglib:{case}", start, max_moves=2).summary["seconds_per_move"]}


def repeated(job: Job, case: str, start: Path) -> Figures:
    began, samples = time.perf_counter(), [job(case, start)]
    while job is not save_start and time.perf_counter() - began < REPEAT_FOR_S:
        samples.append(job(case, start))
    medians = {key: statistics.median(each[key] for each in samples) for key in samples[0]}
    return medians | {"gb": peak_gb()}


def alone(job: Job, case: str, start: Path) -> Figures:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(repeated, job, case, start).result()


def report(case: str, start: Path) -> None:
    starting = alone(save_start, case, start)
    if case == LARGEST:
        found = alone(time_two_moves, case, start)
        print(
            f"\nAt 9,241 buses a move takes {found['move']:.0f} s and {found['gb']:.2f} GB. "
            f"The OPF for its start takes {starting['gb']:.2f} GB."
        )
        return
    opf, plan = alone(time_opf, case, start), alone(time_plan, case, start)
    solve = opf["solve"]
    step = (
        f"{alone(time_real_step, case, start)['step'] / solve:.2f}" if case in REAL_PLANTS else ""
    )
    print_row(
        case, f"{solve:.3f} s", f"{plan['move'] / solve:.2f}", f"{plan['plan'] / solve:.1f}",
        f"{plan['count']:.0f}", f"{plan['cost'] / opf['cost'] - 1:.3%}", step,
        f"{plan['gb']:.2f} GB",
    )  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, LARGEST], metavar="CASE")
    cases = parser.parse_args().cases
    print_header(
        "case", "an OPF solve", "a move", "a plan", "restrictions", "above the optimum",
        "a real-plant step", "peak memory",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        for case in cases:
            report(case, Path(folder, "start.csv"))


if __name__ == "__main__":
    main()
