import re
from pathlib import Path

from gridsteer.scenarios.loading import load_scenario
from gridsteer.wire.actions import Action
from gridsteer.wire.codec import decode
from support.simulation import play

PAGE = (Path(__file__).parents[2] / "docs/reference/operator.md").read_text(encoding="utf-8")


def example(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL).group(1)


def test_the_example_runs_and_its_message_is_its_first_event(tmp_path):
    path = tmp_path / "example.toml"
    path.write_text(example("toml"))
    outcomes = play(load_scenario(path)).of("outcome")
    assert [(outcome.step, outcome.applied) for outcome in outcomes] == [
        (step, True) for step in (1, 2, 3, 4)
    ]
    assert decode(example("json")).action == outcomes[0].action


def test_every_action_is_documented():
    assert [key for key in Action.model_fields if f"`{key}`" not in PAGE] == []
