"""Writes a folder of problems and moves with today's verdicts: `frozen.py FOLDER`.

The folder has a `source.toml`: a `scenario`, the `keys` to change in it, and the `steps` to take.
Run this for a new folder only. A verdict that is frozen changes only if it was false.
"""

import json
import sys
import tomllib
from pathlib import Path

import gridsteer
from gridsteer.runs.direct import simulate_directly
from gridsteer.wire.messages import Setpoints

SHARES = (0.0, 1.0, 1.6, -0.5)  # of the agent's own move


def source_of(folder):
    source = tomllib.loads((folder / "source.toml").read_text())
    name = source["scenario"]
    path = folder / name if name.endswith(".toml") else name
    return gridsteer.load_scenario(path, source.get("keys", {})), source["steps"]


def verdict_of(agent, state, proposal):
    move = agent.decide(state.model_copy(update={"proposal": proposal}))
    unproven = sorted(each.outage for each in move.outages or () if not each.is_proven)
    return {
        "status": move.status,
        "covers": move.covers,
        "secure": move.secure,
        "unproven": unproven,
    }


def part_of(move, state, share):
    now, then = state.generators, move.generators
    p_mw, v_pu = (
        [a + share * (b - a) for a, b in zip(getattr(now, key), getattr(then, key), strict=True)]
        for key in ("p_mw", "v_pu")
    )
    return then if share == 1 else Setpoints(gen=now.gen, p_mw=p_mw, v_pu=v_pu)


def freeze(folder):
    (scenario, steps), messages = source_of(folder), []
    simulate_directly(scenario.with_overrides({"time.steps": max(steps) + 1}), messages.append)
    agent, lines = gridsteer.Agent(scenario), []
    for step in steps:
        *_, state = (m for m in messages if m.type == "state" and m.step == step)
        proposals = [part_of(agent.decide(state), state, share) for share in SHARES]
        moves = [
            {"setpoints": each.model_dump(exclude_none=True), **verdict_of(agent, state, each)}
            for each in proposals
        ]
        lines.append(json.dumps({"state": state.model_dump(exclude_none=True), "moves": moves}))
    (folder / "verdicts.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        freeze(Path(name))
