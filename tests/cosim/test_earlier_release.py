"""Replaying a folder of the first release, whose search and wording were not today's."""

import json
import shutil
from pathlib import Path

import pytest

from gridsteer.runs.replay import replay
from support.cosim import journal

STORED = Path(__file__).parents[1] / "formats" / "1"


def edited(tmp_path, name, edit):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    lines = [json.dumps(each) + "\n" for message in journal(folder) for each in edit(message)]
    (folder / "journal.jsonl").write_text("".join(lines))
    return folder


def reworded(value):
    if isinstance(value, dict):
        words = {key: "other words" for key in ("text", "reason", "limit") if key in value}
        return {key: reworded(item) for key, item in value.items()} | words
    return list(map(reworded, value)) if isinstance(value, list) else value


def test_its_moves_come_from_the_journal_and_its_words_do_not_count(tmp_path):
    def edit(message):
        if message["type"] == "header":
            return [message | {"uncertainty": "said otherwise", "notes": ["an old remark"]}]
        return [] if message["type"] == "note" else [reworded(message)]

    folder = edited(tmp_path, "events", edit)
    result = replay(folder)
    assert (result.difference, result.recomputed_moves) == (None, 0)
    assert result.copied_moves == len(journal(folder, "move"))
    assert result.steps == len(journal(folder, "result"))
    assert "An earlier release wrote this run. Its moves were taken from the journal" in str(result)


@pytest.mark.parametrize("recompute", [False, True])
def test_a_changed_number_is_still_found_at_its_line(tmp_path, recompute):
    def edit(message):
        return [message | {"load_mw": 1.0} if message["type"] == "reading" else message]

    folder = edited(tmp_path, "run", edit)
    line = 1 + [message["type"] for message in journal(folder)].index("reading")
    result = replay(folder, recompute=recompute)
    assert result.difference.startswith(f"step 0, journal line {line}: reading.load_mw is 1.0")
    assert "An earlier release" in str(result)
    assert ("--recompute" in str(result)) == recompute
