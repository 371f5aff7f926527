"""A user's function as the controller, bare and shielded, by every way in."""

import json

import numpy as np
import pandas as pd
import pytest
import zmq

import gridsteer
from gridsteer import InputError, Move
from gridsteer.audits.folder import audit_folder
from gridsteer.runs.replay import replay
from support import cosim
from support.manual import names_in

chase = names_in("guides/controller.md", "mine.py")["chase"]
MINE = """
from helper import SHIFT_MW


def shift(state):
    p = state.generators.p_mw
    return {"gen": [1, 2], "p_mw": [p[0] - SHIFT_MW, p[1] + SHIFT_MW]}


def fragile(state):
    print("thinking about step", state.step)
    return shift(state) if state.step < 2 else 1 / 0
"""


@pytest.fixture
def square(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("SHIFT_MW = 3")
    return cosim.write_scenario(tmp_path)


def command(square, *arguments):
    with cosim.forked(*arguments, cwd=square.parent) as process:
        out, err = process.communicate(timeout=cosim.PATIENCE_S)
    return process.returncode, out, err


def test_the_shield_makes_an_unsafe_controller_safe(tmp_path):
    bare = gridsteer.run("steady", tmp_path / "bare", controller=chase)
    safe = gridsteer.run("steady", tmp_path / "safe", controller=chase, shield=True)
    assert bare.summary.violating_steps > 0
    assert not bare.steps.query("status == 'certified'").violated.any()
    assert bare.summary.shielded_steps is None
    assert (safe.summary.violating_steps, safe.summary.certified_steps) == (0, 16)
    assert safe.summary.shielded_steps > 0
    page = (tmp_path / "safe/report.html").read_text("utf-8")
    assert "The shield stepped in at" in page and "shielded chase" in page
    for result in (bare, safe):
        assert result.summary.policy == "chase"
        assert list(result.compared) == ["certified"]
        assert not any(each.fault_count for each in audit_folder(result.folder).values())
        assert replay(result.folder).difference is None


@pytest.mark.parametrize("form", ["move", "frame", "indexed", "series"])
def test_every_form_of_answer_is_the_same_move(square, form):
    def controller(state):
        state.generators.p_mw[0] = -1  # its own copy
        table = {"gen": [2, 1], "p_mw": [45.0, 117.0], "v_pu": [1.021, 1.022]}
        return {
            "move": Move(run="x", step=9, status="recovering", generators=table),
            "frame": pd.DataFrame(table),
            "indexed": pd.DataFrame(table).set_index("gen"),
            "series": {name: pd.Series(column) for name, column in table.items()},
        }[form]

    result = gridsteer.run(square, steps=1, controller=controller, overrides={"report.compare": []})
    assert result.generators.query("step == 1").p_set_mw.tolist() == pytest.approx([117, 45])
    assert result.generators.p_mw.min() > 0
    assert result.steps.status.tolist() == ["certified"]
    assert not result.compared


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "not NoneType"),
        ({"gen": [7], "p_mw": [1]}, "no generator 7"),
        ({"gen": [1], "p_mw": [np.nan]}, "p_mw: must be a finite number"),
        ({"gen": [1, 2], "p_mw": [1]}, "1 values for 2 generators"),
        ({"gen": [1], "p_mw": [120], "vm": [1]}, "vm is none of those"),
    ],
)
def test_an_unusable_answer_is_explained(square, answer, words):
    with pytest.raises(InputError, match=f"at step 0, gave no usable move: .*{words}"):
        gridsteer.run(square, controller=lambda _: answer)


@pytest.mark.parametrize("kind", [ValueError, gridsteer.GridsteerError])
def test_what_it_raises_comes_through_with_the_record(square, kind):
    def fragile(state):
        if state.step == 2:
            raise kind("mine")
        return state.generators

    with pytest.raises(kind, match="mine") as caught:
        gridsteer.run(square, controller=fragile)
    assert caught.traceback[-1].name == "fragile"
    summary = caught.value.gridsteer_result.summary
    assert (summary.steps, summary.outcome) == (2, "failed")


def test_the_command_line_finds_it_and_gives_the_numbers_of_python(square):
    status, out, _ = command(square, "run", square, "--policy", "mine:shift", "--out", "out")
    wired = gridsteer.RunResult.from_folder(square.parent / "out")

    def shift(state):
        return {"gen": [1, 2], "p_mw": np.add(state.generators.p_mw, [-3, 3])}

    assert (status, wired.summary.policy) == (0, "mine:shift")
    assert "the certified policy" in out
    pd.testing.assert_frame_equal(
        wired.generators, gridsteer.run(square, controller=shift).generators
    )


def test_the_command_line_shows_its_traceback_and_keeps_the_record(square):
    status, _, err = command(square, "run", square, "--policy", "mine:fragile", "--out", "out")
    assert status == 1
    assert "thinking about step 1" in err
    assert 'mine.py", line 12, in fragile' in err and "service.py" not in err
    assert len(pd.read_csv(square.parent / "out/steps.csv")) == 2
    assert "ZeroDivisionError" in (square.parent / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (["--policy", "yours:shift"], "no module yours"),
        (["--policy", "mine:shfit"], "no function shfit"),
        (["--set", "agent.policy=mine:shift"], "a scenario never runs code"),
    ],
)
def test_a_wrong_name_is_refused_before_any_output(square, option, words):
    status, _, err = command(square, "run", square, *option, "--out", "out")
    assert status == 2 and words in err and "Traceback" not in err
    assert not (square.parent / "out").exists()


def test_stress_takes_it_to_the_workers(square):
    options = "--runs", 2, "--workers", 1, "--out", "out"
    status, out, _ = command(
        square, "stress", square, "--policy", "mine:shift", "--shield", *options
    )
    runs = pd.read_csv(square.parent / "out/runs.csv")
    assert status == 0 and "shielded mine:shift" in out
    assert runs.groupby("policy").certified_steps.sum().to_dict() == {
        "certified": 10,
        "mine:shift": 10,
    }

    (square.parent / "mine.py").write_text(MINE + "# edited")
    status, _, err = command(
        square, "stress", square, "--policy", "mine:shift", "--shield", *options
    )
    assert status == 2 and "before it was changed" in err


def test_stress_shows_its_traceback_and_keeps_the_steps(square):
    options = "--policies", "mine:fragile", "--runs", 1, "--workers", 1, "--out", "out"
    status, out, _ = command(square, "stress", square, *options)
    assert status == 1 and "in fragile\n    return shift(state) if" in out
    assert pd.read_csv(square.parent / "out/runs.csv").steps.tolist() == [2]


def test_the_simulator_shields_a_controller_on_the_wire(square):
    feed, commands = cosim.free_endpoints(2)
    out = square.parent / "out"
    options = "--feed", feed, "--commands", commands, "--steps", 2, "--shield", "--out", out
    with (
        cosim.forked("sim", square, *options) as sim,
        cosim.connected(zmq.SUB, feed) as states,
        cosim.connected(zmq.REQ, commands) as moves,
    ):
        for step, shift_mw in enumerate((2, 500)):
            state = cosim.next_message(states, "state", step=step)
            reply = cosim.request(moves, cosim.move_for(state, shift_mw))
            assert ("the shield" in reply["reason"]) == bool(step)
        assert cosim.finish(sim).returncode == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["policy"], summary["certified_steps"], summary["shielded_steps"]) == (
        "external",
        2,
        1,
    )
    assert summary["shield_max_mw"] == pytest.approx(490, abs=0.1)
