"""Both tiers of the proof against pandapower's model, on random grids near their limits."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridsteer
from gridsteer.agent.judging.outages import OutageProofs
from gridsteer.agent.proof import screen
from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import take_rows
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.outages import bridges
from gridsteer.grid.readers import load_case
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.grid.rules import REAL
from gridsteer.sim.contingencies import solve_without
from gridsteer.sim.plant import Plant
from gridsteer.sim.world import World
from support.cases import edited, saved
from support.outages import every_outage, seen_after, small_move
from support.timing import GRIDS, PLANT_ACCURACY, grid

SEEDS = range(2 * GRIDS)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # boxes that run away


def audited(seed, tier):
    """Assert that the plant stays within every bound of this tier. Returns how many there were."""
    problem, setpoints = small_move(seed)
    proofs = OutageProofs(problem, every_outage(problem.model.network))
    if tier == "screen":
        proofs.own_bounds = lambda outages, _: {}
    bounds = (proofs.bounds if tier == "screen" else proofs.own_bounds)(proofs.outages, setpoints)
    proven = [outage for outage, found in bounds.items() if found and found.is_proof]
    for outage in proven:
        after = proofs.aftermath(outage)
        bound, excess = bounds[outage].during[after.places], seen_after(seed, outage.name)
        broken = np.flatnonzero(after.judged & (excess > bound + PLANT_ACCURACY))
        assert not len(broken), f"{outage.name}: {after.limits[broken[0]].name}"
    return len(proven)


@pytest.mark.parametrize("tier", ["screen", "own"])
def test_the_plant_stays_within_every_bound(tier):
    assert sum(audited(seed, tier) for seed in SEEDS) > 2 * len(SEEDS)


@pytest.mark.parametrize("fault", ["no flow is lost", "the loop is left open"])
def test_that_audit_would_catch_a_wrong_screen(monkeypatch, fault):
    lose = screen._lose

    def wrong(model, branches):
        spread, shift, usable = lose(model, branches)
        if fault == "no flow is lost":
            return spread, 0.9 * shift, usable
        return replace(spread, factors=0.9 * spread.factors), shift, usable

    monkeypatch.setattr(screen, "_lose", wrong)
    with pytest.raises(AssertionError):
        sum(audited(seed, "screen") for seed in SEEDS)


@pytest.mark.parametrize("seed", range(GRIDS))
def test_the_two_power_flows_agree_after_every_outage(seed):
    problem, _ = small_move(seed)
    start = problem.model.point
    proofs = OutageProofs(problem, rule := every_outage(start.network))
    solved = [after for after in map(proofs.aftermath, proofs.outages) if after]
    for after in solved:
        point = solve_without(after.outage, rule, problem.rules, start, start.dispatch)
        assert after.point.voltage == pytest.approx(point.voltage, abs=1e-7)
        assert after.point.p == pytest.approx(point.p, abs=1e-7)
    assert solved


def test_the_quick_circuit_is_the_one_that_pandapower_builds():
    start, plant, _ = grid(1)
    rule = every_outage(start.network)
    for outage in rule.listed(start.network)[:3]:
        quick = solve_without(outage, rule, plant.rules, start, start.dispatch)
        built = Plant(outage.applied_to(start.network), plant.rules)
        assert quick.flow == pytest.approx(built.solve(start.dispatch, start.load).flow, abs=1e-8)


def test_losing_the_only_source_has_no_solution():
    problem, setpoints = small_move(0)
    rule = every_outage(problem.model.network)
    [worst] = OutageProofs(problem, rule).findings(rule.outages[-1:], setpoints)
    assert (worst.outage.branches, worst.cause) == ((), "no_solution")
    with pytest.raises(PowerFlowError):
        solve_without(worst.outage, rule, problem.rules, problem.model.point, setpoints)


def test_bridges_are_the_branches_that_cut_buses_off():
    network = load_case("pandapower:case118")
    cutting = [network.without([each]).island_count > 1 for each in network.branches.ids]
    assert bridges(network).tolist() == cutting
    assert sum(cutting) == 9


@pytest.mark.parametrize("plant", ["ideal", "real"])
def test_a_real_trip_is_the_one_that_is_proven(plant):
    """With a unit held by its limiter, and with a winding whose iron draws current."""
    net = empty_net(sn_mva=100)
    hv, mv, lv = (pp.create_bus(net, kv, min_vm_pu=0.8, max_vm_pu=1.2) for kv in (110, 20, 10))
    for _ in range(2):
        pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [mv, lv], [20, 25], [2, 3])
    for bus, p_mw, least in ((hv, 25, 0), (mv, 10, 10), (lv, 20, 0)):
        limits = {"min_p_mw": least, "max_p_mw": 60, "min_q_mvar": -50, "max_q_mvar": 50}
        pp.create_gen(net, bus, p_mw, slack=bus == hv, controllable=True, **limits)
    keys = {"plant.kind": plant, "security.outages": "all", "target.dispatch": "case"}
    scenario = gridsteer.scenario_for_case(net, keys)
    network, rule = scenario.network, scenario.security
    for outage in rule.listed(network):
        world = World(scenario, network.dispatch, network.load)
        checked = solve_without(outage, rule, world.rules, world.now.point, world.now.setpoints)
        for branch in outage.branches:
            world.switch_branch(branch, in_service=False)
        for unit in outage.generators:
            world.switch_generator(unit, in_service=False)
        world.settle(network.load)
        assert world.now.point.flow == pytest.approx(checked.flow, abs=1e-8), outage.name


def test_a_fixed_q_unit_beside_a_regulator_counts_once(tmp_path):
    network = load_case(saved(tmp_path, edited()))
    units = network.generators
    fixed = {"q_min": 0.1, "q_max": 0.1, "bus": units.bus[1]}
    units = take_rows(units, np.array([0, 1, 1]))
    changes = {key: np.append(getattr(units, key)[:2], value) for key, value in fixed.items()}
    changes["q_max"][1] = changes["q_min"][1] + 0.01
    network = replace(network, generators=replace(units, ids=(1, 2, 3), **changes), costs=None)
    point = Plant(network, REAL).solve(network.dispatch, network.load)
    settled = settle(network, network.dispatch, network.load, point.voltage, REAL)
    assert settled.point.q == pytest.approx(point.q, abs=1e-7)
