import json

import pytest

from gridsteer.grid.readers import load_case
from gridsteer.inspection import inspect_network
from support.cases import SQUARE, edited, saved, substation
from support.commands import command


@pytest.fixture
def described(tmp_path):
    def describe(*changes):
        text = inspect_network(load_case(saved(tmp_path, edited(*changes)))).as_text()
        return " ".join(text.split())

    return describe


def test_json(tmp_path):
    found = json.loads(command("inspect", saved(tmp_path, SQUARE), "--json").stdout)
    keys = "buses", "branches", "generators", "load_mw", "load_mvar", "notes"
    assert [found[key] for key in keys] == [4, 4, 2, 90, 24, []]
    assert found["own_dispatch"]["within_limits"]


def test_bad_input_gives_one_message_and_status_2(tmp_path):
    result = command("inspect", saved(tmp_path, edited(("20 30 0.03", "20 77 0.03"))))
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "square.m, line 16" in result.stderr and "bus 77" in result.stderr


def test_the_verdict_on_the_cases_own_dispatch(described):
    assert "solvable and within limits" in described()
    overloaded = described(("0.02 80", "0.02 5"))
    assert "violates 1 limit." in overloaded and "branch 2 (20-30) is" in overloaded
    assert "does not converge" in described(("45 12", "4500 1200"))


def test_a_feeder_with_one_source_has_almost_nothing_to_steer(described):
    one_source, radial = ("100 1 80", "100 0 80"), ("1.01 0 1", "1.01 0 0")
    assert "radial feeder with one source, so there is almost nothing" in described(
        one_source, radial
    )
    assert "nothing to steer" not in described(radial)


def test_a_net_counts_its_own_buses_and_keeps_fixed_generation_apart():
    found = inspect_network(load_case(substation()))
    assert (found.buses, found.load_mw, found.fixed_generation_mw) == (9, 12, 0.5)
