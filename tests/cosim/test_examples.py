"""The peers in examples/cosim, each against real processes of ours."""

import importlib.util
import math
import shutil
import subprocess
import sys

import pytest

from support.cosim import (
    EXAMPLES,
    PATIENCE_S,
    finish,
    free_endpoints,
    journal,
    started,
)

SCENARIO = EXAMPLES / "case9.toml"


def peer(*command):
    done = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def agent():
    (endpoint,) = free_endpoints(1)
    with started("agent", SCENARIO, "--serve", endpoint):
        yield endpoint


@pytest.fixture(scope="module")
def plain_loop(agent):
    return peer(sys.executable, "pandapower_loop.py", agent)


def drive_simulator(out, program, *more_endpoints):
    feed, commands = free_endpoints(2)
    options = ("--feed", feed, "--commands", commands, "--out", out, "--timeout", PATIENCE_S)
    with started("sim", SCENARIO, *options) as sim:
        printed = peer(*program, feed, commands, *more_endpoints)
        assert finish(sim).returncode == 0
    assert printed.count("; ack") == 8 and "finished after 8 steps" in printed
    results = journal(out, "result")
    assert [(each["status"], each["violated"]) for each in results] == 8 * [("certified", False)]
    states = journal(out, "state")
    gaps = [math.dist(each["generators"]["p_mw"], each["target"]["p_mw"]) for each in states]
    assert gaps[-1] < gaps[0] / 2


def test_the_pandapower_loop(plain_loop):
    assert plain_loop.count(": certified;") == 8
    assert "import gridsteer" not in (EXAMPLES / "pandapower_loop.py").read_text()


@pytest.mark.skipif(not importlib.util.find_spec("helics"), reason="needs the helics package")
def test_the_helics_federation_gives_the_plain_loop_s_run(agent, plain_loop):
    printed = peer(sys.executable, "-B", "helics_federation.py", agent).splitlines()
    assert [line for line in printed if line.startswith("step")] == plain_loop.splitlines()


@pytest.mark.skipif(not importlib.util.find_spec("mosaik"), reason="needs the mosaik extra")
def test_the_mosaik_world_gives_the_plain_loop_s_run(plain_loop):
    assert peer(sys.executable, "-B", "mosaik_world.py") == plain_loop


def test_the_outside_controller(tmp_path):
    drive_simulator(tmp_path, (sys.executable, "controller.py"))


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
@pytest.mark.skipif(
    not (EXAMPLES / "node_modules" / "zeromq").is_dir(),
    reason="needs `npm install --prefix examples/cosim`",
)
def test_the_node_gateway(agent, tmp_path):
    drive_simulator(tmp_path, ("node", "gateway.mjs"), agent)
