"""What the three studies share: the paper's Algorithm 1, and where a picture goes."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridsteer.agent.paper.step import EPSILON, paper_move, step_length
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.readers import load_case

BLUE, PALE_BLUE, GREEN, RED, GREY = "#0b66b2", "#d6e7f5", "#009e73", "#c62828", "#444c55"


def with_slack(case: Any) -> Network:
    """The paper steers the slack's voltage too."""
    return replace(load_case(case), balancing="slack", fixed_voltages=())


def algorithm_1(
    network: Network,
    start: Dispatch,
    target: Dispatch,
    *,
    weight: float = 1.0,
    count_slack: bool = False,
    epsilon: float = EPSILON,
    max_moves: int = 30,
) -> Iterator[OperatingPoint]:
    """The start, and the end of each move."""
    point, limits = solve_power_flow(network, start), Limits(network)
    yield point
    for _ in range(max_moves):
        before = point.dispatch
        after = paper_move(point, target, weight=weight, solver="clarabel", count_slack=count_slack)
        point = solve_power_flow(network, after, guess=point.voltage)
        excess = limits.excess(point)
        if excess.max() > VIOLATION:
            print(f"The solver was inexact: {limits[int(excess.argmax())].describe(excess.max())}")
        yield point
        if step_length(network, before, after) <= epsilon:
            return


def arguments(description: str | None, picture: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(picture), help="default: %(default)s")
    return parser


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"Picture: {path}")
