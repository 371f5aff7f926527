"""Plans that follow curved limits, or that once fell short of the paper's first move."""

import pytest

import gridsteer
from gridsteer.agent.planning import bridges
from gridsteer.audits.folder import audit_folder
from support.data import REFERENCE, needs_reference

TABLE = REFERENCE / "cases" / "table"
pytestmark = needs_reference


def planned(case, **keys):
    return gridsteer.plan(TABLE / f"{case}.m", TABLE / f"{case}.start.csv", **keys)


def test_a_bridge_saves_moves_and_is_proven_like_any_other(tmp_path, monkeypatch):
    short = planned("case179_goc__api", out=tmp_path / "out")
    monkeypatch.setattr(bridges, "_FEW", 1000)
    long = planned("case179_goc__api").summary
    assert short.summary.certified_moves == short.summary.moves < long.moves
    assert short.summary.cost_per_h == pytest.approx(long.cost_per_h)
    assert audit_folder(short.folder)[short.folder].faults == []


def test_the_search_does_not_buy_power_with_a_change_of_all_voltages():
    optimum, papers_gap = 17551.891, 0.0164
    assert planned("case5_pjm", max_moves=1).summary.cost_per_h < optimum * (1 + papers_gap)
