"""Tables that have a second reading, which would give the wrong load without a word."""

import openpyxl
import pytest

from gridsteer.errors import InputError
from support.four_bus import scenario_in


def profiled(folder, rows):
    return scenario_in(folder, '[load]\nprofile = "load.csv"\n', load=rows)


def total_mw(scenario, time_s):
    return scenario.profile.load_at(time_s).real.sum() * scenario.network.base_mva


@pytest.mark.parametrize("rows", [2, 6])
@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("time", "2026-04-23 {0:02}:00-{1:02}:00"),
        ("time", "23.04.2026 {0:02}:00 - {1:02}:00"),
        ("time", "{0}:00\u2013{1}:00"),
        ("date,time", "2026-04-23,{0:02}:00-{1:02}:00"),
        ("MTU", "23.04.2026 {0:02}:00 - 23.04.2026 {1:02}:00"),
    ],
)
def test_a_period_is_not_a_time_zone(tmp_path, header, label, rows):
    lines = [f"{label.format(hour, hour + 1)},1.{hour}\n" for hour in range(rows)]
    scenario = profiled(tmp_path, f"{header},total\n" + "".join(lines))
    assert scenario.steps == 12 * (rows - 1)
    assert total_mw(scenario, 3600) == pytest.approx(110)


@pytest.mark.parametrize(
    "times",
    [
        ("2026-04-23 04:00-05:00", "2026-04-23 05:00-05:00", "2026-04-23 06:00-05:00"),
        ("2026-11-01 00:00-04:00", "2026-11-01 01:00-04:00", "2026-11-01 01:00-05:00"),
        ("2026-03-08 01:00-05:00", "2026-03-08 03:00-04:00", "2026-03-08 04:00-04:00"),
    ],
)
def test_a_time_zone_is_not_a_period(tmp_path, times):
    scenario = profiled(tmp_path, "time,total\n" + "".join(f"{time},1\n" for time in times))
    assert scenario.steps == 24 and scenario.profile.moment(0).tzinfo is not None


@pytest.mark.parametrize(
    ("heading", "value", "number_format"),
    [
        ("Total (%)", 0.95125, "0%"),
        ("total", 0.95125, "0.00%"),
        ("total_percent", 95.125, '0.0"%"'),
        ("total_percent", 95.125, "0\\%"),
    ],
)
def test_a_percentage_in_a_workbook_is_read_as_shown(tmp_path, heading, value, number_format):
    book = openpyxl.Workbook()
    for row in (["time", heading], [0, value], [], [300, value]):
        book.active.append(row)
    for cell in book.active["B"]:
        cell.number_format = number_format
    book.save(tmp_path / "load.xlsx")
    scenario = scenario_in(tmp_path, '[load]\nprofile = "load.xlsx"\n')
    assert total_mw(scenario, 0) == pytest.approx(95.125)


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("Total (kW)", "9000", "Convert its values to MW"),
        ("bus_2_mva", "60", "Convert its values to MW"),
        ("bus", "2", "one column for each bus"),
        ("buss_2", "95%", "Did you mean bus_2"),
    ],
)
def test_a_column_that_cannot_be_read_gets_advice_that_is_safe(tmp_path, heading, cell, words):
    with pytest.raises(InputError, match=words):
        profiled(tmp_path, f"time,area_2,{heading}\n0,1,{cell}\n300,1,{cell}\n")


@pytest.mark.parametrize(
    ("heading", "value", "is_noted"),
    [("total_mw", 95000, True), ("total_percent", 0.95, True), ("total", 0.4, False)],
)
def test_a_load_of_another_size_is_noted(tmp_path, heading, value, is_noted):
    scenario = profiled(tmp_path, f"time,{heading}\n0,{value}\n300,{value}\n")
    assert any("where the case has 100 MW" in note for note in scenario.notes) == is_noted


@pytest.mark.parametrize(("each_mw", "is_noted"), [(0.4, True), (-40, True), (40, False)])
def test_a_target_of_another_size_is_noted(tmp_path, each_mw, is_noted):
    generators = scenario_in(tmp_path, "").network.generators.ids
    rows = "gen,p_mw,v_pu\n" + "".join(f"{gen},{each_mw},1.0\n" for gen in generators)
    scenario = scenario_in(tmp_path, '[target]\ndispatch = "goal.csv"\n', goal=rows)
    assert any("Check their unit and sign" in note for note in scenario.notes) == is_noted


@pytest.mark.parametrize(("start", "is_noted"), [(1, True), (3600, False), ('"00:10"', False)])
def test_a_start_that_may_be_meant_in_hours_is_noted(tmp_path, start, is_noted):
    more = f'[load]\nprofile = "load.csv"\n[time]\nstart = {start}'
    scenario = scenario_in(tmp_path, more, load="time_h,total\n0,1\n1,1.1\n2,1.2\n")
    assert any("is read as seconds" in note for note in scenario.notes) == is_noted
