import numpy as np
import pytest

from gridsteer.errors import InputError, OpfError
from gridsteer.grid.limits import Limits
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.scenarios.dispatches import (
    parse_dispatch,
    read_dispatch,
    resolve_dispatch,
    resolve_start,
)
from gridsteer.scenarios.loading import scenario_for_case
from support.data import REFERENCE, needs_reference
from support.four_bus import CASE, DISPATCH, scenario_in

UNSOLVABLE = CASE.replace("1 50 0 80", "1 90000 0 80")


@pytest.fixture
def network(tmp_path):
    return scenario_in(tmp_path).network


def schedule(*times):
    rows = [f"{t},{gen},{10 * k + gen},1\n" for gen in (1, 2, 3) for k, t in enumerate(times)]
    return "time,gen,p_mw,v_pu\n" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        DISPATCH,
        DISPATCH + "4,,\n",
        "Morning;;\n\nV [p.u.];Generator;P (MW)\n1,035;3,0;15,250\n1,020;1;55,500\n1,035;02;30\n",
        ",gen,name,p_mw,v_pu\n0,1,North,55.5,1.02\n1,2,A,30,1.035\n2,3,B,15.25,1.035\n",
    ],
)
def test_a_dispatch_is_matched_by_id(network, text):
    dispatch = parse_dispatch(text.encode(), "plan.csv", network)
    assert dispatch.p.tolist() == [0.555, 0.3, 0.1525]
    assert dispatch.v.tolist() == [1.02, 1.035, 1.035]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISPATCH + "9,1,1\n", "line 5: the case has no generator 9"),
        (DISPATCH + "1,1,1\n", "line 5: generator 1 is repeated from line 2"),
        (DISPATCH.replace("2,30,1.035\n", ""), "generator 2 is in service but not listed"),
        (DISPATCH.replace("25,1.035", "25,1.03"), "line 4: generators 2 and 3 both hold bus 4"),
        (DISPATCH.replace("1.02", "112.2"), "line 2: 112.2 is not a voltage in p.u."),
        (DISPATCH.replace("1.02", ""), "line 2: generator 1 holds a voltage, but has no v_pu"),
        (DISPATCH.replace("55.5", ""), "line 2: generator 1 has no p_mw"),
        (DISPATCH.replace("p_mw", "p_kw"), "has no column p_mw"),
        (DISPATCH.replace("v_pu\n", "v_pu\n,kW,\n"), "has no column p_mw"),
        (schedule(0, 600), "Only a target can be a schedule"),
    ],
    ids=range(10),
)
def test_faults_are_named(network, text, message):
    with pytest.raises(InputError, match=f"plan.csv.*{message}"):
        parse_dispatch(text.encode(), "plan.csv", network)


@pytest.mark.parametrize(
    ("times", "more", "times_s"),
    [
        ((0, 600), "", (0, 600)),
        (("06:00", "23:00"), "", (0, 61200)),
        (("06:00", "06:10"), '[time]\nstart = "05:00"', (3600, 4200)),
        (("2026-04-23 06:00", "2026-04-23 06:10"), "", (0, 600)),
        (("2026-04-23 06:00", "2026-04-23 06:10"), '[load]\nprofile = "load.csv"', (900, 1500)),
        (("06:00", "06:10"), '[load]\nprofile = "load.csv"', (900, 1500)),
    ],
)
def test_a_schedule_is_put_on_the_run_s_clock(tmp_path, times, more, times_s):
    load = "time,total\n2026-04-23 05:45,1\n2026-04-23 08:00,1\n"
    text = f'[target]\ndispatch = "plan.csv"\n{more}'
    target = scenario_in(tmp_path, text, plan=schedule(*times), load=load).target
    assert target.times_s == times_s
    assert target.at(times_s[0] - 1) is None
    assert target.at(times_s[1] - 1).p.tolist() == [0.01, 0.02, 0.03]
    assert target.at(times_s[1]).p.tolist() == [0.11, 0.12, 0.13]


def test_each_time_of_a_schedule_lists_every_generator(tmp_path):
    with pytest.raises(InputError, match='at time "900": generators 2 and 3 are in service'):
        scenario_in(tmp_path, '[target]\ndispatch = "plan.csv"', plan=schedule(0) + "900,1,5,1\n")


def test_the_start_is_the_case_if_that_solves(tmp_path):
    dispatch, notes = resolve_start(scenario_in(tmp_path), room=True)
    assert dispatch.p.tolist() == [0.5, 0.3, 0.2]
    assert notes == ()


def test_setpoints_in_the_wrong_unit_do_not_pass_in_silence(tmp_path):
    per_unit = "gen,p_mw,v_pu\n1,0.5,1\n2,0.3,1\n3,0.2,1\n"
    scenario = scenario_in(tmp_path, '[start]\ndispatch = "start.csv"', start=per_unit)
    assert "sum to 1 MW, but the grid needs 100" in resolve_start(scenario, room=True)[1][0]
    hours = scenario_in(tmp_path, '[target]\ndispatch = "plan.csv"', plan=schedule(0, 12))
    assert any("less than one step" in note for note in hours.notes)


def test_otherwise_it_is_an_opf_which_leaves_room_for_a_run(tmp_path):
    scenario = scenario_in(tmp_path, case=UNSOLVABLE)
    network = scenario.network

    def margin(room):
        dispatch, notes = resolve_start(scenario, room)
        assert 'the start is "opf"' in notes[0]
        return -Limits(network).excess(solve_power_flow(network, dispatch)).max()

    assert margin(room=True) > 1e-3
    assert margin(room=False) == pytest.approx(0, abs=1e-6)


def test_a_start_that_was_asked_for_is_never_replaced(tmp_path):
    scenario = scenario_in(tmp_path, '[start]\ndispatch = "case"', case=UNSOLVABLE)
    with pytest.raises(InputError, match=r'start\.dispatch: cannot start from "case"'):
        resolve_start(scenario, room=True)


def test_a_load_that_nothing_can_serve_is_named(tmp_path):
    with pytest.raises(OpfError, match="no start at a load of 4000 MW"):
        resolve_start(scenario_in(tmp_path, "[load]\nscale = 40"), room=False)


def test_the_two_opfs_each_win_on_their_own_objective(network):
    cheap, least = (resolve_dispatch(word, network) for word in ("opf", "least-generation"))
    assert network.costs.per_hour(cheap.p) < network.costs.per_hour(least.p)
    assert least.p.sum() < cheap.p.sum()


@needs_reference
def test_the_reference_spreadsheet_equals_its_plain_copy():
    folder = REFERENCE / "files"
    network = scenario_for_case(folder / "clean.m").network
    for name in ("start.csv", "start-spreadsheet.csv"):
        dispatch = read_dispatch(folder / name, network)
        assert np.array_equal([dispatch.p, dispatch.v], [[0.5, 0.3], [1.02, 1.02]])
