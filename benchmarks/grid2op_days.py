"""The Grid2Op agent beside doing nothing, on the environments that Grid2Op ships.

A step counts as inside the set if the load and the outputs stayed there and no line was attacked.
"""

import argparse
import warnings
from dataclasses import dataclass
from typing import Any

import grid2op
import numpy as np
from printing import print_header, print_row

from gridsteer.grid2op import Grid2OpAgent

ENVIRONMENTS = (
    "educ_case14_storage", "l2rpn_case14_sandbox", "l2rpn_icaps_2021", "l2rpn_neurips_2020_track1",
    "l2rpn_wcci_2020", "l2rpn_wcci_2022_dev", "l2rpn_idf_2023",
)  # fmt: skip


@dataclass
class Episode:
    steps: int = 0
    survived: bool = False
    redispatch_mwh: float = 0.0  # up and down
    curtailed_mwh: float = 0.0
    refused: int = 0  # actions that Grid2Op did not carry out
    certified: int = 0
    inside: int = 0  # of the certified steps
    overloads_inside: int = 0  # after a certified step: it must be 0
    failures_outside: int = 0  # an overload or a lost game, after any other certified step

    @property
    def length(self) -> str:
        return f"{self.steps}" if self.survived else f"{self.steps}, lost"


def play(env: Any, scenario: int, steps: int, agent: Grid2OpAgent | None) -> Episode:
    obs = env.reset(seed=0, options={"time serie id": scenario})
    episode, done, hours = Episode(), False, obs.delta_time / 60
    while not done and episode.steps < steps:
        was_in_service = obs.line_status
        obs, _, done, info = env.step(agent.act(obs) if agent else env.action_space({}))
        episode.steps += 1
        episode.refused += any(
            info[k] for k in ("is_illegal", "is_ambiguous", "failed_redispatching")
        )
        episode.survived = not (done and info["exception"])
        episode.redispatch_mwh += np.abs(obs.actual_dispatch).sum() * hours
        episode.curtailed_mwh += obs.curtailment_mw.sum() * hours
        if agent and agent.move and agent.move.status == "certified":
            attacked = info["opponent_attack_line"]
            is_new_attack = attacked is not None and (attacked & was_in_service).any()
            is_inside = episode.survived and not is_new_attack and agent.share_of_the_set(obs) <= 1
            failed = not episode.survived or obs.rho.max() > 1 or (info["disc_lines"] >= 0).any()
            episode.certified += 1
            episode.inside += is_inside
            episode.overloads_inside += failed and is_inside
            episode.failures_outside += failed and not is_inside
    return episode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("environments", nargs="*", default=ENVIRONMENTS)
    parser.add_argument("--steps", type=int, default=288, help="at most, in each scenario")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="grid2op")
    print_header(
        "environment and scenario", "doing nothing", "gridsteer", "redispatch", "curtailed",
        "certified", "of those, inside the set", "overloads inside", "failures outside",
        "refused actions",
    )  # fmt: skip
    for name in options.environments:
        with grid2op.make(name, test=True) as env:
            for scenario in range(len(env.chronics_handler.subpaths)):
                idle, own = (
                    play(env, scenario, options.steps, agent) for agent in (None, Grid2OpAgent(env))
                )
                print_row(
                    f"{name}, {scenario}", idle.length, own.length,
                    f"{own.redispatch_mwh:,.0f} MWh", f"{own.curtailed_mwh:,.0f} MWh",
                    own.certified, own.inside, own.overloads_inside, own.failures_outside,
                    own.refused,
                )  # fmt: skip


if __name__ == "__main__":
    main()
