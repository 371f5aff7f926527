from datetime import datetime

import numpy as np
import pandapower as pp
import pytest

from gridsteer.errors import InputError
from gridsteer.grid.readers.pandapower.empty_net import empty_net
from gridsteer.scenarios.loading import scenario_for_case
from support.four_bus import scenario_in

HOURLY = "time,total\n" + "".join(f"2026-04-23 {hour:02}:00,1.{hour:02}\n" for hour in range(24))


def profiled(folder, rows, more=""):
    return scenario_in(folder, f'[load]\nprofile = "load.csv"\n{more}', load=rows)


def load_mva(scenario, time_s):
    return scenario.profile.load_at(time_s) * scenario.network.base_mva


@pytest.mark.parametrize(
    ("header", "row", "scale", "expected"),
    [
        ("total", "1.5", 1, [0, 90 + 18j, 60 + 30j, 0]),
        ("total", "1.5", 2, [0, 180 + 36j, 120 + 60j, 0]),
        ("total", "150%", 1, [0, 90 + 18j, 60 + 30j, 0]),
        ("Total (%)", "150", 1, [0, 90 + 18j, 60 + 30j, 0]),
        ("total_mw", "50", 2, [0, 30 + 6j, 20 + 10j, 0]),
        ("total_mvar", "64", 1, [0, 60 + 24j, 40 + 40j, 0]),
        ("area_2", "0.5", 1, [0, 60 + 12j, 20 + 10j, 0]),
        ("bus_2_mw", "30", 1, [0, 30 + 6j, 40 + 20j, 0]),
        ("bus_2_mw,bus_2_mvar", "30,-5", 1, [0, 30 - 5j, 40 + 20j, 0]),
        ("bus_4_mw,bus_4_mvar", "7,2", 1, [0, 60 + 12j, 40 + 20j, 7 + 2j]),
        ("total,bus_3", "2,0.5", 1, [0, 120 + 24j, 20 + 10j, 0]),
        ("total_mw,bus_3_mw", "100,10", 1, [0, 90 + 18j, 10 + 5j, 0]),
    ],
)
def test_columns(tmp_path, header, row, scale, expected):
    scenario = profiled(tmp_path, f"time,{header}\n0,{row}\n300,{row}\n", f"scale = {scale}")
    assert load_mva(scenario, 0) == pytest.approx(expected)


def test_uneven_unsorted_rows_are_joined_by_straight_lines(tmp_path):
    scenario = profiled(tmp_path, "time,total_mw\n1800,130\n0,100\n600,70\n")
    totals = [load_mva(scenario, time_s).real.sum() for time_s in (0, 300, 600, 1200, 1800)]
    assert totals == pytest.approx([100, 85, 70, 100, 130])
    assert scenario.steps == 6
    assert any("sorted" in note for note in scenario.notes)


@pytest.mark.parametrize(
    "start", ["21600", '"06:00"', "06:00:00", '"23 April 2026 6:00"', "2026-04-23T06:00:00"]
)
def test_the_run_begins_at_time_start(tmp_path, start):
    scenario = profiled(tmp_path, HOURLY, f"[time]\nstart = {start}")
    assert load_mva(scenario, 1800).real.sum() == pytest.approx(106.5)
    assert scenario.steps == 17 * 12
    assert scenario.profile.moment(60) == datetime(2026, 4, 23, 6, 1)
    assert scenario.profile.clock_s(60) == 21660


@pytest.mark.parametrize(
    ("rows", "more", "message"),
    [
        (HOURLY, "[time]\nsteps = 277", "shorter than the run.* Set time.steps to 276 or fewer"),
        (HOURLY, '[time]\nstart = "2026-04-25"', "time.start: .* after the last row"),
        (HOURLY, '[time]\nstart = "noon"', 'time.start: "noon" is not a time'),
        (HOURLY.replace("03:00", "02:00"), "", "line 5: .* repeated from line 4.*load.time_zone"),
        ("time,total\n0,1\n1,1\n2,1\n", "", "read as seconds"),
        ("time,totl\n0,1\n300,1\n", "", 'unknown column "totl". Did you mean total'),
        ("time,bus_2_kw\n0,1\n300,1\n", "", "Convert its values to MW"),
        ("time,bus_9\n0,1\n300,1\n", "", "the case has no bus 9"),
        ("time,bus_4\n0,1\n300,1\n", "", "bus 4 has no load to scale"),
        ("time,area_3\n0,1\n300,1\n", "", "no load in area 3"),
        ("time,load_0\n0,1\n300,1\n", "", "only a pandapower case"),
        ("time,total,total_mw\n0,1,9\n300,1,9\n", "", "total and total_mw set the same load"),
        ("time,total\n0,95\n300,99\n", "", "Name the column total_mw"),
        ("time,total\n0,1\n300,-1\n", "", "line 3: the total load cannot be -1"),
    ],
    ids=range(14),
)
def test_faults_are_named(tmp_path, rows, more, message):
    with pytest.raises(InputError, match=message):
        profiled(tmp_path, rows, more)


def without_hours(first, last):
    lines = HOURLY.splitlines(keepends=True)
    return "".join(lines[: first + 1] + lines[last + 2 :])


def test_a_short_gap_is_filled_with_a_note(tmp_path):
    scenario = profiled(tmp_path, without_hours(2, 2))
    assert load_mva(scenario, 7200).real.sum() == pytest.approx(102)
    assert any("line 4: there is a gap" in note and "time_zone" in note for note in scenario.notes)


def test_a_long_gap_in_the_run_needs_leave(tmp_path):
    with pytest.raises(InputError, match=r"line 12: there is a gap of 5 h.*max_gap_s = 18000"):
        profiled(tmp_path, without_hours(10, 13))
    assert profiled(tmp_path, without_hours(10, 13), "max_gap_s = 18000").steps == 276
    assert profiled(tmp_path, without_hours(10, 13), "[time]\nsteps = 108").steps == 108


def test_a_seed_draws_a_whole_day_from_a_history(tmp_path):
    hours = [hour for hour in range(4 * 24 + 1) if not 30 < hour < 40]
    rows = "time_h,total_mw\n" + "".join(f"{hour},{100 + hour}\n" for hour in hours)
    scenario = scenario_in(tmp_path, '[load]\nhistory = "days.csv"', days=rows)
    drawn = [load_mva(scenario.with_overrides({"seed": n}), 0).real.sum() for n in range(30)]
    assert set(np.round(drawn)) == {100, 148, 172}  # never the second day, which has a gap
    assert scenario.steps == 288


def test_pandapower_elements_and_fused_buses(tmp_path):
    net = empty_net(sn_mva=10)
    source, near, twin = pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, source)
    pp.create_line(net, source, near, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, near, twin, "b")
    pp.create_load(net, near, 1)
    pp.create_load(net, twin, 2)
    pp.create_load(net, twin, 4, in_service=False)
    pp.create_sgen(net, near, 0.5)
    scenario = scenario_for_case(net, {"target.dispatch": "case"})

    def total_mw(header, row):
        (tmp_path / f"{header}.csv").write_text(f"time,{header}\n0,{row}\n300,{row}\n")
        changed = scenario.with_overrides({"load.profile": tmp_path / f"{header}.csv"})
        return load_mva(changed, 0).real.sum()

    assert load_mva(scenario.with_overrides({"load.scale": 2}), 0).sum() == pytest.approx(5.5)
    assert total_mw("total", 2) == pytest.approx(5.5)
    assert total_mw(f"bus_{twin}", 2) == pytest.approx(4.5)
    assert total_mw("sgen_0_mw", 2) == pytest.approx(1)
    assert total_mw("load_0,load_2", "3,3") == pytest.approx(4.5)
