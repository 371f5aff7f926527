"""Splits after which an island's fate, or who balances, is not what it seems; and unsure orders."""

from dataclasses import replace

import numpy as np
import pytest

import gridsteer
from gridsteer import State
from gridsteer.agent.judging.branch_laws import BranchLaws
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.islands import dark_buses, in_doubt, without_buses
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.stepping import at_steps
from gridsteer.scenarios.translate import dispatch_to, loads_to
from gridsteer.sim.world import World
from gridsteer.wire.messages import Setpoints

SLACK = 'balancing = "slack"\n'
SET = "[uncertainty]\neach_load_percent = {}\nall_loads_percent = 0\n"


def scenario_of(folder, loads, units, lines, keys):
    """Units are (bus, Pmin, Pmax), and lines (from, to, MVA). Bus 1 is the reference."""
    kinds = {unit[0]: 2 for unit in units} | {1: 3}
    tables = {
        "bus": [
            f"{k} {kinds.get(k, 1)} {p} {p / 10} 0 0 1 1 0 110 1 1.1 0.9"
            for k, p in enumerate(loads, 1)
        ],
        "gen": [f"{bus} {low} 0 200 -200 1 100 1 {high} {low}" for bus, low, high in units],
        "branch": [f"{a} {b} 0.005 0.05 0 {mva} 0 0 0 0 1 -60 60" for a, b, mva in lines],
        "gencost": [f"2 0 0 3 0.01 {10 * k} 0" for k, _ in enumerate(units, 1)],
    }
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    (folder / "c.m").write_text(f"function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    (folder / "s.toml").write_text(f'[grid]\ncase = "c.m"\n{keys}')
    return gridsteer.load_scenario(folder / "s.toml")


def state_of(scenario, p_mw, network=None, v_pu=1.02, **fields):
    network = network or scenario.network
    told = Dispatch(np.array(p_mw) / 100, np.ones(len(p_mw)) * v_pu)
    flat = np.ones(network.bus_count, complex)
    point = settle(network, told, network.load, flat, scenario.rules).point
    return {
        "run": "r", "step": 0, "time_s": 0, "step_s": 300,
        "loads": loads_to(network.load, network).model_dump(),
        "generators": dispatch_to(point.dispatch, network).model_dump(),
        "setpoints": dispatch_to(told, network).model_dump(),
    } | fields  # fmt: skip


def verdict(scenario, content, proposal=None):
    wish = proposal or Setpoints(**content["setpoints"])
    return gridsteer.Agent(scenario).decide(State(**content, proposal=wish))


def test_an_island_that_may_go_dark_counts_against_the_most_lost_load(tmp_path):
    lines = [(1, 2, 300), (2, 3, 300), (1, 3, 300), (3, 4, 300), (4, 5, 300)]
    keys = SET.format(3) + '[plant]\nkind = "ideal"\n[security]\noutages = ["branch:4"]\n'
    found = {}
    for load in (40, 49.5, 51):
        grid = [0, 60, 40, 0, load], [(1, 0, 300), (4, 0, 50)], lines
        scenario = scenario_of(tmp_path, *grid, keys + "max_lost_load_mw = 0\n")
        move = verdict(scenario, state_of(scenario, [110, 30]))
        found[load] = move.secure, move.outages[0].cause, move.outages[0].lost_load_mw
    assert found == {
        40: (True, "proven", None),
        49.5: (False, "loses_load", None),
        51: (False, "loses_load", pytest.approx(51)),
    }


def test_no_proof_where_the_fate_of_an_island_decides_who_is_the_slack(tmp_path):
    grid = [0, 0, 100, 0, 49.5], [(1, 0, 50), (2, 0, 200), (4, 0, 300)]
    lines = [(1, 2, 300), (2, 3, 300), (3, 4, 45), (1, 5, 300)]
    keys = SET.format(3) + '[plant]\nkind = "ideal"\n[security]\noutages = ["branch:1"]\n'
    scenario = scenario_of(tmp_path, *grid, lines, SLACK + keys)
    assert verdict(scenario, state_of(scenario, [0, 146, 2])).outages[0].cause == "beyond_proof"


def test_a_slack_that_stops_being_one_goes_back_to_its_setpoint(tmp_path):
    grid = [0, 0, 100, 0, 20], [(1, 0, 50), (2, 0, 200), (4, 0, 300), (5, 0, 50)]
    lines = [(1, 2, 300), (2, 3, 60), (3, 4, 300), (1, 5, 300)]
    keys = SET.format(1) + '[security]\noutages = ["branch:1"]\n[[generator]]\nid=1\nlocked=true'
    scenario = scenario_of(tmp_path, *grid, lines, SLACK + keys)
    move = verdict(scenario, state_of(scenario, [10, 50, 20, 10]))
    assert (move.status, move.outages[0].cause) == ("certified", "violates")


def after_trips(scenario, *branches):
    """The dark buses by the plant's rule, and the network that is left."""
    live, wiring = scenario.network, scenario.network
    for branch in branches:
        wiring = wiring.without([branch])
        dark = dark_buses(wiring, live, wiring.load.real, wiring.load.real)
        live = without_buses(wiring, dark)
    return dark, live


def test_the_plant_and_the_proof_agree_on_what_a_second_split_cuts_off(tmp_path):
    grid = [0, 30, 30, 10, 0, 60, 0], [(1, 0, 300), (5, 0, 50), (7, 0, 50)]
    keys = '[plant]\nkind = "ideal"\n[security]\noutages = ["branch:6"]\nmax_lost_load_mw = 0\n'
    lines = [(k, k + 1, 300) for k in range(1, 7)]
    scenario = scenario_of(tmp_path, *grid, lines, SET.format(1) + keys)
    split = after_trips(scenario, 4)[1]
    move = verdict(
        scenario, state_of(scenario, [70, 30, 30], split, out_of_service={"branches": [4]})
    )
    assert move.secure and not move.outages[0].lost_load_mw
    assert after_trips(scenario, 4, 6)[0] == (7,)


def test_a_dark_island_stays_dark_when_it_becomes_the_largest(tmp_path):
    grid = [0, 30, 30, 10, 0, 60, 0], [(1, 0, 300), (5, 0, 20)]
    scenario = scenario_of(tmp_path, *grid, [(k, k + 1, 300) for k in range(1, 7)], "")
    assert after_trips(scenario, 4)[0] == (5, 6, 7)
    assert after_trips(scenario, 4, 2)[0] == (3, 4, 5, 6, 7)


def test_a_reference_that_stands_in_gives_no_unit_the_right_to_be_the_slack(tmp_path):
    grid = [0, 0, 100, 0], [(1, 0, 100), (2, 0, 300), (2, 0, 150), (4, 0, 200)]
    scenario = scenario_of(tmp_path, *grid, [(1, 2, 300), (2, 3, 300), (3, 4, 40)], SLACK)
    by_the_proof = after_trips(scenario, 1)[1].without(generators=[2])
    by_the_plant = without_buses(scenario.network.without([1], [2]), (1,))
    assert by_the_proof.shares.tolist() == by_the_plant.shares.tolist() == [0, 1]


def test_a_unit_on_its_q_limiter_stays_the_slack_of_its_island(tmp_path):
    grid = [0, 30, 30, 0, 60, 0, 10], [(1, 0, 300), (4, 0, 100), (6, 0, 100)]
    lines = [(1, 2, 300), (2, 3, 300), (3, 4, 300), (4, 5, 300), (5, 6, 60), (3, 7, 300)]
    keys = SLACK + SET.format(0.5) + '[security]\noutages = ["branch:3"]\nrating_percent = 70\n'
    scenario_of(tmp_path, *grid, lines, keys)
    case = tmp_path / "c.m"
    case.write_text(case.read_text().replace("4 0 0 200 -200", "4 0 0 2 -2"))
    scenario = gridsteer.load_scenario(tmp_path / "s.toml")
    content = state_of(scenario, [70, 40, 20], v_pu=[1.02, 1.05, 1.02])
    wish = Setpoints(**content["setpoints"] | {"p_mw": [70.0, 40.0, 44.0]})
    assert verdict(scenario, content, wish).outages[0].cause == "violates"


def test_the_small_side_goes_on_if_it_has_the_only_source(tmp_path):
    keys = '[security]\noutages = ["branch:1"]\nmax_lost_load_mw = 0\n'
    scenario = scenario_of(tmp_path, [0, 20, 20], [(1, 0, 99)], [(1, 2, 99), (2, 3, 99)], keys)
    (found,) = verdict(scenario, state_of(scenario, [40])).outages
    assert (found.is_proven, found.lost_load_mw) == (False, pytest.approx(40))


def test_an_island_of_the_case_returns_with_its_only_unit(tmp_path):
    grid = [0, 20, 0, 20], [(1, 0, 300), (3, 0, 100)], [(1, 2, 99), (3, 4, 99)]
    scenario = scenario_of(tmp_path, *grid, "")
    world, dark = World(scenario, Dispatch(np.full(2, 0.2), np.ones(2)), scenario.network.load), []
    for in_service in (False, True):
        world.switch_generator(2, in_service=in_service)
        world.settle(scenario.network.load)
        dark.append(world.switches.dark)
    assert dark == [(3, 4), ()]


def test_a_trip_elsewhere_starts_no_dark_island(tmp_path):
    grid = [0, 20, 0, 10, 0, 60], [(1, 0, 300), (3, 0, 100), (5, 0, 30)]
    lines = [(1, 2, 99), (1, 2, 99), (3, 4, 99), (4, 5, 99), (5, 6, 99)]
    scenario = scenario_of(tmp_path, *grid, lines, '[plant]\nkind = "ideal"')
    world = World(scenario, Dispatch(np.array([0.2, 0.5, 0.2]), np.ones(3)), scenario.network.load)
    for switch, element in (
        (World.switch_branch, 4),
        (World.switch_generator, 2),
        (World.switch_branch, 1),
    ):
        switch(world, element, in_service=False)
        world.settle(scenario.network.load)
    assert world.switches.dark == (3, 4, 5, 6)


def test_a_ward_counts_in_an_island_s_load(tmp_path):
    grid = [0, 60, 0, 30], [(1, 0, 300), (4, 0, 50)], [(1, 2, 300), (2, 3, 300), (2, 4, 300)]
    case = scenario_of(tmp_path, *grid, "").network
    for ward, is_in_doubt in ((0, False), (-0.199, True)):
        buses = replace(case.buses, transfer=np.array([0, 0, 0, ward], complex))
        before, load = replace(case, buses=buses), case.load.real
        assert in_doubt(before, before.without([3]), 0.98 * load, 1.02 * load)[3] == is_in_doubt


def test_where_either_of_two_units_may_have_kept_another_setpoint_none_is_guessed(tmp_path):
    grid = [0, 100, 0], [(1, 0, 200), (3, 0, 200)], [(1, 2, 63), (2, 3, 300)]
    scenario = scenario_of(tmp_path, *grid, SET.format(0))
    content = state_of(scenario, [30, 40])
    content["setpoints"]["p_mw"] = [50.0, 40.0]
    wish = Setpoints(**content["setpoints"] | {"p_mw": [70.0, 60.0]})
    move = verdict(scenario, content, wish)
    assert (move.status, len(move.suspects)) == ("uncertified", 2)
    content["ordered"] = content.pop("setpoints")
    assert "refute the last order" in verdict(scenario, content, wish).on_trust


def test_a_tap_leaves_the_ratio_of_a_transformer_with_a_magnetising_branch_true(tmp_path):
    (tmp_path / "k.raw").write_text(
        "0,100.0,33,0,0,50.0\na\nb\n1,'A',110.0,3\n2,'B',20.0,1\n0\n2,'1',1,1,1,30.0,10.0\n0\n0\n"
        "1,'1',30.0,0.0,100.0,-100.0,1.02,0,100.0,0,1,0,0,1,1,100.0,200.0,0.0\n0\n0\n"
        "1,2,0,'1',1,1,1,0.002,-0.02,2,'T',1\n0.004,0.12,100.0\n1.0,0,0,100,100,100\n1.0,0\n0\nQ\n"
    )
    tap = 'id = "trafo:1:2:1"\nstep_percent = 1.25\nmin_position = -8\nmax_position = 8\n'
    (tmp_path / "k.toml").write_text(f'[grid]\ncase="k.raw"\n[controls]\ntaps=true\n[[tap]]\n{tap}')
    network = at_steps(gridsteer.load_scenario(tmp_path / "k.toml").network, np.array([8.0]))
    assert 1 / BranchLaws(network, 0.01).per_ratio[0] == pytest.approx(1.1**2, abs=1e-12)
