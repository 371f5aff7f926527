"""The search may choose other setpoints from one release to the next. These verdicts stay."""

import json
from pathlib import Path

import pytest

import gridsteer
from gridsteer.wire.messages import Setpoints, State
from support.frozen import source_of, verdict_of

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/source.toml"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_each_move_gets_its_frozen_verdict(folder):
    agent = gridsteer.Agent(source_of(folder)[0])
    for line in map(json.loads, (folder / "verdicts.jsonl").read_text().splitlines()):
        state = State(**line["state"])
        for move in line["moves"]:
            found = verdict_of(agent, state, Setpoints(**move.pop("setpoints")))
            assert found == move | {"covers": pytest.approx(move["covers"], abs=0.02)}, state.step
