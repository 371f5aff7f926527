"""Units that hold another bus than their own: the power flows, the proof, outages and a run."""

from dataclasses import replace

import numpy as np
import pytest

import gridsteer
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof.certificate import certify
from gridsteer.audits.folder import audit_folder
from gridsteer.grid.capability import within_capability
from gridsteer.grid.elements import Capability
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.opf import OptimalPowerFlow
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.grid.rules import REAL
from gridsteer.sim.limit_reader import reactive_outputs
from gridsteer.sim.loads.adversary import excess_gradients
from gridsteer.sim.plant import Plant
from support.inexact import Trial
from support.outages import every_outage, seen_after, small_move
from support.timing import PLANT_ACCURACY, REMOTE, audit

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away

# Units 2 and 3 hold bus 4, each behind its own branch.
RAW = """0, 100.0, 33, 0, 0, 50.0


1,'A',132,3,1,1,1,1.02,0,1.1,0.9,1.1,0.9
2,'B',132,2,1,1,1,1,0,1.1,0.9,1.1,0.9
3,'C',132,2,1,1,1,1,0,1.1,0.9,1.1,0.9
4,'D',132,1,1,1,1,1,0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA
3,'1',1,1,1,4,1,0,0,0,0,1,1,0
4,'1',1,1,1,120,45,0,0,0,0,1,1,0
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1,'1',40,0,150,-150,1.02,0,200,0,0.2,0,0,1,1,100,300,0,1,1
2,'1',40,0,60,-20,1.01,4,200,0,0.2,0,0,1,1,100,100,0,1,1
3,'1',40,0,20,-20,1.01,4,200,0,0.2,0,0,1,1,100,100,0,1,1
0 / END OF GENERATOR DATA
1,4,'1',0.01,0.08,0.02,250,250,250,0,0,0,0,1,1,0,1,1
1,4,'2',0.01,0.08,0.02,250,250,250,0,0,0,0,1,1,0,1,1
2,4,'1',0.005,0.06,0,250,250,250,0,0,0,0,1,1,0,1,1
3,4,'1',0.005,0.1,0,250,250,250,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA
Q
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "grid.raw").write_text(RAW)
    return tmp_path / "grid.raw"


@pytest.mark.parametrize(("v_set", "share"), [(1.01, None), (1.06, 1.0), (0.94, 0.0)])
def test_they_give_the_same_share_of_their_ranges_and_stop_together(case, v_set, share):
    network = gridsteer.load_case(case)
    setpoints = replace(network.dispatch, v=np.array([1.02, v_set, v_set]))
    point = Plant(network, REAL).solve(setpoints, network.load)
    into_branches = point.flow[2:4].imag + network.load[1:3].imag
    shares = (into_branches + 0.2) / [0.8, 0.4]
    assert shares == pytest.approx([share if share is not None else shares[0]] * 2, abs=1e-8)
    assert (abs(point.voltage[3]) == pytest.approx(v_set)) == (share is None)
    assert reactive_outputs(point)[1:] == pytest.approx(into_branches)
    own = settle(network, setpoints, network.load, np.ones(4, dtype=complex), REAL).point
    assert own.voltage == pytest.approx(point.voltage, abs=1e-8)


def test_the_optimum_is_a_power_flow_of_its_own_setpoints(case):
    best = OptimalPowerFlow(gridsteer.load_case(case), "least-generation").solve()
    again = solve_power_flow(best.network, best.dispatch)
    assert again.voltage == pytest.approx(best.voltage, abs=1e-6)


def test_the_plant_stays_within_every_bound():
    assert sum(map(audit, range(REMOTE, REMOTE + 18))) > 9


def test_so_it_does_after_every_outage():
    proven = 0
    for seed in range(REMOTE, REMOTE + 6):
        problem, setpoints = small_move(seed)
        proofs = OutageProofs(problem, every_outage(problem.model.network))
        for outage, bounds in proofs.bounds(proofs.outages, setpoints).items():
            if bounds and (after := proofs.aftermath(outage)):
                excess = seen_after(seed, outage.name) - bounds.during[after.places]
                assert (excess[after.judged & ~REAL.guarded(after.limits)] <= PLANT_ACCURACY).all()
                proven += 1
    assert proven > 20


def test_and_so_does_a_grid_that_is_not_the_case():
    proven = 0
    for trial in (Trial(seed, "all") for seed in range(REMOTE, REMOTE + 18)):
        if proof := certify(trial.problem, trial.change):
            assert (trial.excess(is_end=False) <= proof.during + 1e-6).all()
            proven += 1
    assert proven > 9


def test_a_run_is_certified_secure_and_audited_through_a_trip_that_parts_a_unit(case, tmp_path):
    scenario = gridsteer.scenario_for_case(
        case,
        {
            "time.steps": 4,
            "load": {"each_load_percent": 1, "adversary": True},
            "target.dispatch": "least-generation",
            "security.outages": "all",
            "report.compare": [],
            "event": [{"at_s": 600, "trip_branch": "line:3:4:1"}],
        },
    )
    result = gridsteer.run(scenario, out=tmp_path / "out")
    assert list(result.steps.status) == ["certified"] * 4 and not result.steps.violated.any()
    assert result.steps.secure[:2].all()
    assert not any(each.fault_count for each in audit_folder(tmp_path / "out").values())


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("0,20,-9999,1.01,4", "3:1 .* on one side only"),
        ("0,20,-20,1.01,2", "2:1 holds another bus while its own is held"),
    ],
)
def test_what_has_no_fixed_parts_is_refused_by_name(case, new, cause):
    case.write_text(RAW.replace("0,20,-20,1.01,4", new))
    with pytest.raises(gridsteer.InputError, match=cause):
        gridsteer.load_case(case)


def test_a_meter_reads_its_own_bus_once_a_unit_is_parted_from_the_other(case):
    events = [{"at_s": 300, "trip_branch": "line:3:4:1"}]
    settings = {"time.steps": 2, "meters.voltage_pu": 1e-4, "target.dispatch": "case"}
    result = gridsteer.run(gridsteer.scenario_for_case(case, settings | {"event": events}))
    assert list(result.steps.status) == ["certified"] * 2


def test_a_unit_that_has_no_hold_on_its_bus_runs_to_its_limit(case):
    """Unit 3 is behind the slack, which holds its own voltage."""
    text = RAW.replace("3,4,'1'", "3,1,'1'").replace("60,-20,1.01,4", "60,-20,1.0,0")
    case.write_text(text)
    network = gridsteer.load_case(case)
    point = Plant(network, REAL).solve(network.dispatch, network.load)
    assert abs(point.voltage[3]) < 1.01 and reactive_outputs(point)[2] == pytest.approx(0.2)
    assert np.isfinite(excess_gradients(point)[0]).all()


def test_a_shared_unit_keeps_a_range_that_its_curve_allows_at_any_power(case):
    network = gridsteer.load_case(case)
    p, q = np.array([0, 0.4, 0.9]), np.array([0.1, 0.3, 0.2])
    units = replace(network.generators, p_min=np.array([0, 0.4, 0]))
    curve = Capability(units.ids[1], p, -q, q, -np.inf, np.inf)
    network = replace(network, generators=units, capabilities=(curve,))
    assert within_capability(network).generators.q_max[1] == pytest.approx(0.2)
    with pytest.raises(gridsteer.InputError, match="pass its capability curve"):
        network.require_fixed_parts()
    once = within_capability(replace(network, weather_units=units.ids[1:2]))
    for each in (once.generators, within_capability(once).generators):
        assert (each.p_max[1], each.q_min[1], each.q_max[1]) == pytest.approx((1, -0.1, 0.1))
