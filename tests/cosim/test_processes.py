"""Ctrl-C at awkward moments, the working folder, and what can be imitated of Windows."""

import os
import signal

import numpy as np
import pytest

from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.readers import load_case
from support.cosim import gridsteer, write_scenario

CONTROLLER = """
import select, sys

def hold(state):
    if state.step == 0:
        assert select.select([0], [], [], 0)[0], "the input is open, so a read of it would wait"
        print("\\u03a9 from the controller")
    return {"gen": state.generators.gen, "p_mw": state.generators.p_mw}
"""

INTERRUPTER = """
import signal, sys

def plainly():
    signal.raise_signal(signal.SIGINT)

def as_another_error():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

class in_a_finaliser:
    def __del__(self):
        plainly()

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {how}()

sys.meta_path.insert(0, Finder())
"""


@pytest.fixture
def network(tmp_path):
    write_scenario(tmp_path)
    return load_case(tmp_path / "square.m")


def test_the_agents_input_is_closed_and_any_name_can_be_printed_in_cp1252(tmp_path):
    (tmp_path / "mine.py").write_text(CONTROLLER)
    scenario = write_scenario(tmp_path, "[report]\ncompare = []\n")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": "cp1252"}}
    done = gridsteer("run", scenario, "--policy", "mine:hold", "--steps", 1, **options)
    assert done.returncode == 0, done.stderr
    assert "\\u03a9 from the controller" in done.stderr
    done = gridsteer("keys", "\u03a9", **options)
    assert done.returncode == 0 and "Made \\u03a9" in done.stdout


@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("typer", "plainly"),
        ("numpy", "plainly"),
        ("numpy", "as_another_error"),
        ("numpy", "in_a_finaliser"),
    ],
)
def test_ctrl_c_during_start_up_gives_one_message(tmp_path, module, how):
    (tmp_path / "sitecustomize.py").write_text(INTERRUPTER.format(module=module, how=how))
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = gridsteer("inspect", "pandapower:case9", env=env)
    assert (done.returncode, done.stderr) == (1, "gridsteer: interrupted\n")


def test_ctrl_c_inside_ipopt_is_not_a_failed_opf(network, capfd):
    def interrupt_only_inside(number, frame):
        if frame.f_code.co_name == "call" and "casadi" in frame.f_code.co_filename:
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_REAL, 0.001)

    opf = OptimalPowerFlow(network)
    before = {
        signal.SIGINT: signal.signal(signal.SIGINT, interrupt_only_inside),
        signal.SIGALRM: signal.signal(
            signal.SIGALRM, lambda *args: signal.getsignal(signal.SIGINT)(*args)
        ),
    }
    try:
        for _ in range(10):
            signal.setitimer(signal.ITIMER_REAL, 0.001)
            with pytest.raises(KeyboardInterrupt):
                for _ in range(1000):
                    opf.solve()
        assert signal.getsignal(signal.SIGINT) is interrupt_only_inside
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)
    assert capfd.readouterr().err == ""
    opf.solve()


def test_an_ipopt_opt_in_the_working_folder_changes_nothing(network, tmp_path, monkeypatch):
    expected = OptimalPowerFlow(network).solve().dispatch.p
    (tmp_path / "ipopt.opt").write_text("obj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    assert np.array_equal(OptimalPowerFlow(network).solve().dispatch.p, expected)
