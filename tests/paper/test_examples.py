"""The three studies run, and show what the paper says they show."""

import re
import runpy
import sys
from pathlib import Path

import pytest

pytest.importorskip("matplotlib", reason="needs the examples extra")

STUDIES = Path(__file__).parents[2] / "examples" / "paper"


@pytest.fixture
def study(monkeypatch, tmp_path, capsys):
    def run(name, *options):
        picture = tmp_path / "picture.png"
        monkeypatch.syspath_prepend(STUDIES)
        monkeypatch.setattr(sys, "argv", [name, "--out", str(picture), *options])
        runpy.run_path(str(STUDIES / name), run_name="__main__")
        assert picture.read_bytes().startswith(b"\x89PNG")
        printed = capsys.readouterr().out.partition("Picture:")[0]
        assert "inexact" not in printed
        return [float(number) for number in re.findall(r"\d+\.\d+(?:e[-+]\d+)?", printed)]

    return run


def test_the_two_bus_restriction_lies_inside_the_exact_set_and_nearly_fills_its_height(study):
    loading, lowest, highest = study("two_bus.py")
    assert 0.08 < loading < 0.25
    assert 0.9 <= lowest < 0.92
    assert 1.08 < highest <= 1.1


def test_the_nine_bus_path_arrives(study):
    (left_mw,) = study("nine_bus.py", "--corners", "5")
    assert left_mw < 0.1


def test_lambda_trades_power_against_voltage(study):
    power_light, voltage_light, power_heavy, voltage_heavy = study(
        "thirty_nine_bus.py", "--weights", "1e-6", "1000", "--moves", "2"
    )
    assert power_heavy < power_light / 10
    assert voltage_light < voltage_heavy / 10
