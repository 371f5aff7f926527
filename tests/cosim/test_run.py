import json
import os
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from gridsteer import run
from gridsteer.errors import GridsteerError, InputError
from gridsteer.runs.replay import replay
from gridsteer.wire.actions import Operator
from gridsteer.wire.client import Requester
from support.commands import command
from support.cosim import (
    PATIENCE_S,
    finish,
    forked,
    gridsteer,
    journal,
    started,
    wait_until,
    write_scenario,
)

COMPARE = '[report]\ncompare = ["straight", "certified"]\n'
NO_START = {"start.dispatch": "case", "load.scale": 50}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("run")
    scenario = write_scenario(home, COMPARE)
    options = ("--seed", 8, "--set", "load.scale=0.95", "--strict")
    return scenario, home / "runs" / "square", gridsteer("run", scenario, *options, cwd=home)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "copy")


def without_timing(folder):
    return [message | {"decide_ms": 0} for message in journal(folder)]


def test_a_run_writes_its_folder_and_says_what_happened(finished):
    _, out, done = finished
    assert done.returncode == 3  # five steps do not reach the target
    assert "certified" in done.stdout and "report.html" in done.stdout
    assert "of 5 steps" in done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["seed"], summary["certified_steps"], summary["violating_steps"]) == (8, 5, 0)
    assert [path.name for path in (out / "compare").iterdir()] == ["straight"]
    assert (out / "loads.csv").read_text() == (out / "compare/straight/loads.csv").read_text()


def test_python_gives_the_same_numbers_with_no_socket(finished, tmp_path):
    scenario, out, _ = finished
    options = {"seed": 8, "overrides": {"load.scale": 0.95}}
    on_disk, in_memory = run(scenario, tmp_path, **options), run(scenario, **options)
    assert without_timing(tmp_path) == without_timing(out)
    assert in_memory.generators.equals(on_disk.generators)
    assert in_memory.compared["straight"].loads.equals(on_disk.loads)


def test_an_earlier_run_is_only_replaced_when_asked(finished, copy):
    before = (copy / "journal.jsonl").read_bytes()
    done = command("run", finished[0], "--out", copy)
    assert done.returncode == 2 and "--overwrite" in done.stderr
    with pytest.raises(InputError, match=r"start\.dispatch"):
        run(finished[0], copy, overwrite=True, overrides=NO_START)
    assert (copy / "journal.jsonl").read_bytes() == before
    assert run(finished[0], copy, overwrite=True, steps=1).summary.steps == 1


def test_bad_input_gets_one_message_and_leaves_nothing(finished, tmp_path):
    done = command("run", finished[0], "--set", "load.scal=2", cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("gridsteer:") == 1
    assert "load.scal" in done.stderr
    with pytest.raises(InputError, match=r"start\.dispatch"):
        run(finished[0], tmp_path / "out", overrides=NO_START)
    assert not list(tmp_path.iterdir())


def test_a_diverged_run_gives_its_cause_once_to_each_reader(tmp_path):
    scenario = write_scenario(tmp_path, "[[event]]\nat_s = 300\nstep_load = { percent = 1000 }\n")
    cause = "the grid cannot carry this load"
    apart = command("run", scenario, cwd=tmp_path)
    assert (apart.returncode, apart.stdout.count(cause), apart.stderr.count(cause)) == (1, 1, 1)

    line = [sys.executable, "-m", "gridsteer", "run", scenario]
    one_pipe = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    together = subprocess.run(
        line, cwd=tmp_path, text=True, timeout=PATIENCE_S, check=False, **one_pipe
    )
    assert (together.returncode, together.stdout.count(cause)) == (1, 1)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_agent_is_restarted_and_ctrl_c_leaves_a_readable_folder(finished, tmp_path):
    arguments = ("run", finished[0], "--steps", 100_000, "--out", tmp_path)
    with started(*arguments, start_new_session=True) as parent:
        wait_until(lambda: journal(tmp_path, "result"))
        (agent,) = psutil.Process(parent.pid).children()
        agent.kill()
        enough = len(journal(tmp_path, "result")) + 5
        wait_until(lambda: len(journal(tmp_path, "result")) >= enough)
        (agent,) = psutil.Process(parent.pid).children()
        os.killpg(parent.pid, signal.SIGINT)
        done = finish(parent)
    assert done.returncode == 1 and is_gone(agent)
    assert "Starting it again" in done.stderr and "interrupted" in done.stderr
    steps = json.loads((tmp_path / "summary.json").read_text())["steps"]
    assert len((tmp_path / "steps.csv").read_text().splitlines()) == 1 + steps
    assert journal(tmp_path)[-1]["cause"] == "stopped"
    assert (tmp_path / "report.html").exists()
    assert (replay(tmp_path).difference, replay(tmp_path).steps) == (None, steps)


def test_ctrl_c_after_the_last_step_does_not_fail_the_run(finished, tmp_path):
    with started("run", finished[0], "--console", "--out", tmp_path) as parent:
        commands = re.search(r"commands (tcp://[\d.]+:\d+)", parent.stderr.readline())[1]
        wait_until(lambda: journal(tmp_path, "proposal"))
        with Requester(commands) as simulator:
            for action in ({"speed": "max"}, {"clock": "run"}):
                simulator.request(Operator(**action), PATIENCE_S)
        wait_until(lambda: journal(tmp_path, "end"))
        parent.send_signal(signal.SIGINT)
        assert finish(parent).returncode == 0
    assert (tmp_path / "report.html").exists()


def test_the_agent_ends_with_a_killed_parent(finished, tmp_path):
    with forked("run", finished[0], "--steps", 100_000, "--out", tmp_path) as parent:
        (agent,) = wait_until(psutil.Process(parent.pid).children)
        wait_until(lambda: (tmp_path / "scenario").exists())
        parent.kill()
        assert wait_until(lambda: is_gone(agent))


def test_a_replay_needs_only_the_folder(copy):
    done = command("replay", copy, "--strict")
    assert done.returncode == 0 and "identical to the journal in all 5" in done.stdout


def test_a_replay_names_the_first_difference(copy):
    messages = journal(copy)
    for message in messages:
        if message["type"] == "move" and message["step"] >= 2:
            message["generators"]["p_mw"][1] += 1e-7
    (copy / "journal.jsonl").write_text("".join(json.dumps(each) + "\n" for each in messages))
    difference = replay(copy).difference
    assert difference.startswith("step 2, journal line")
    assert "move.generators.p_mw of gen 2 is" in difference
    assert replay(copy, tolerance=1e-6).difference is None


def test_what_an_operator_does_to_the_grid_is_replayed_and_compared(finished, tmp_path):
    with forked("run", finished[0], "--console", "--out", tmp_path) as parent:
        assert parent.stdout.readline().startswith("Console: http://127.0.0.1:")
        commands = re.search(r"commands (tcp://[\d.]+:\d+)", parent.stderr.readline())[1]
        wait_until(lambda: journal(tmp_path, "proposal"))
        with Requester(commands) as simulator:
            for action in ({"step_load": {"percent": -5}}, {"speed": "max"}, {"clock": "run"}):
                assert not journal(tmp_path, "result")  # it began paused
                assert simulator.request(Operator(**action), PATIENCE_S).type == "ack"
        assert any("stays open" in line for line in parent.stderr)
        parent.send_signal(signal.SIGINT)
        assert finish(parent).returncode == 0
    assert (tmp_path / "loads.csv").read_text() == (
        tmp_path / "compare/straight/loads.csv"
    ).read_text()
    assert journal(tmp_path, "reading")[-1]["load_mw"] == pytest.approx(152, rel=0.02)
    assert replay(tmp_path).difference is None


def test_a_grid_too_large_for_the_memory_is_refused_before_any_output(tmp_path, monkeypatch):
    little = psutil.virtual_memory()._replace(available=100)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: little)
    with pytest.raises(GridsteerError, match="too large for this machine"):
        run("tiny", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("compare", "words"), [("stright", 'not "stright"'), ("paper", "report.compare: ")]
)
def test_a_comparison_that_cannot_run_is_refused_before_the_run(tmp_path, compare, words):
    (tmp_path / "s.toml").write_text(
        f'grid.case = "pandapower:case1354pegase"\nreport.compare = ["{compare}"]'
    )
    done = command("run", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert done.returncode == 2 and words in done.stderr
    assert not (tmp_path / "out").exists()
