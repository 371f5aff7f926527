"""Tables as grid operators and other programs write them."""

import bz2
import io
import zipfile
from datetime import UTC, datetime
from itertools import pairwise

import openpyxl
import pytest

from gridsteer.errors import InputError
from gridsteer.scenarios.loading import load_scenario, scenario_for_case
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import TableSettings
from gridsteer.scenarios.tables.times import read_times
from support.cases import shipped_net
from support.commands import printed
from support.four_bus import CASE, scenario_in

NEW_YORK, BERLIN = {"time_zone": "America/New_York"}, {"time_zone": "Europe/Berlin"}


def times_of(header, rows, **settings):
    text = f"{header},total\n" + "".join(f"{row},1\n" for row in rows)
    return read_times(read_table(text.encode(), "load.csv", TableSettings(**settings)))


def day(date, hours, form="{},{}"):
    return [form.format(date, hour) for hour in hours]


@pytest.mark.parametrize(
    ("header", "rows", "settings", "first", "step_s"),
    [
        (
            "Time (UTC)",
            day("2026-06-01", (0, 1), "{} 0{}:00"),
            BERLIN,
            "2026-06-01 02:00+02:00",
            3600,
        ),
        ("time_utc", ("46174.0", "46174.25", "46174.5"), {}, "2026-06-01 00:00Z", 21600),
        (
            "Time UTC+05:30",
            day("2026-06-01", (0, 1), "{} 0{}:00"),
            {},
            "2026-06-01 00:00+05:30",
            3600,
        ),
        (
            "Start (CET/CEST)",
            day("25.10.2026", (1, 2, 2, 3), "{} 0{}:00"),
            {},
            "2026-10-25 01:00+02:00",
            3600,
        ),
        (
            "region,SETTLEMENTDATE",
            day("N,2026/06/01", (0, 5), "{} 00:0{}:00"),
            {},
            "2026-06-01",
            300,
        ),
        (
            "Trading Day,time",
            ("2026-06-01,23:00", "2026-06-02,00:00"),
            {},
            "2026-06-01 23:00",
            3600,
        ),
        ("time,Datum", ("2330,01.06.2026", "0,02.06.2026"), {}, "2026-06-01 23:30", 1800),
        ("hour,Stamp", ("23,2026-06-01 23:00", "0,2026-06-02 00:00"), {}, "2026-06-01 23:00", 3600),
        (
            "Oper Day,Hour Ending",
            day("06/14/2026", range(1, 25), "{},{:02}:00"),
            {},
            "2026-06-14",
            3600,
        ),
        (
            "Date,HE",
            day("2026-11-01", range(1, 26)) + day("2026-11-02", [1]),
            NEW_YORK,
            "2026-11-01 04:00Z",
            3600,
        ),
        ("Date,HE", day("2026-11-01", (1, 2, 2, 3)), NEW_YORK, "2026-11-01 04:00Z", 3600),
        ("Date,HE", day("2026-03-08", (1, 2, 4, 5)), NEW_YORK, "2026-03-08 05:00Z", 3600),
        (
            "Date,HE",
            day("2026-03-08", range(1, 24)) + day("2026-03-09", [1]),
            NEW_YORK,
            "2026-03-08 05:00Z",
            3600,
        ),
        (
            "Hour Ending",
            day("2026-03-08", (1, 2, 4), "{} 0{}:00"),
            NEW_YORK,
            "2026-03-08 05:00Z",
            3600,
        ),
        ("date,hour", day("2026-11-01", range(1, 26)), NEW_YORK, "2026-11-01 05:00Z", 3600),
        ("date,hour", day("2026-06-01", range(1, 25)), {}, "2026-06-01 01:00", 3600),
        ("Year,Month,Day,Period", day("2026,6,1", range(1, 289)), {}, "2026-06-01", 300),
        ("Year,Month,Day,Hour,Minute", day("2026,6,1,7", (0, 5)), {}, "2026-06-01 07:00", 300),
        ("Year,Month,Day", day("2026.0,6.0", (1.0, 2.0)), {}, "2026-06-01", 86400),
        (
            "Settlement Date,Settlement Period",
            day("2026-10-25", range(1, 51)),
            {"time_zone": "Europe/London", "period_s": 1800},
            "2026-10-24 23:00Z",
            1800,
        ),
        (
            "time",
            ("26-04-23 23:00", "26-04-24 00:00"),
            {"date_order": "year-first"},
            "2026-04-23 23:00",
            3600,
        ),
        ("time", ("23/04/26 23:00", "24/04/26 00:00"), {}, "2026-04-23 23:00", 3600),
    ],
)
def test_a_time_is_read_wherever_it_stands(header, rows, settings, first, step_s):
    times, expected = times_of(header, rows, **settings), datetime.fromisoformat(first)
    assert (times.origin.astimezone(UTC) if expected.tzinfo else times.origin) == expected
    assert times.seconds.tolist() == [row * step_s for row in range(len(rows))]


@pytest.mark.parametrize(
    ("header", "rows", "settings", "words"),
    [
        ("time", ("0000", "0100"), {}, 'line 3: "0100" could be the time 01:00'),
        ("time", ("30", "45", "100", "115"), {}, "time_hhmm or time_s"),
        ("time", ("26-04-23 23:00", "26-04-24 00:00"), {}, "26 April 2023 or 23 April 2026"),
        ("date,hour", day("2026-11-01", range(1, 26)), {}, "line 26: .* set load.time_zone"),
        ("date,hour", day("2026-11-02", range(1, 26)), NEW_YORK, "that day's 24 hours"),
        ("Year,Month,Day,Period", day("2026,6,1", (1, 2, 3)), {}, "Set load.period_s"),
        ("Time (CET)", day("2026-06-01", (0, 1), "{} 0{}:00"), BERLIN, "the heading says CET"),
        ("Time (UTC)", ("00:00", "01:00"), BERLIN, "names a zone"),
        ("time", ("2026-06-01 06:00 - 07:00", "Total"), {}, 'line 3: "Total" is not a time'),
        ("Issued,Valid,hour", day("2026-06-01,2026-06-02", (1, 2)), {}, '"Issued" and "Valid"'),
    ],
)
def test_a_doubt_is_a_question(header, rows, settings, words):
    with pytest.raises(InputError, match=words):
        times_of(header, rows, **settings)


def test_a_heading_settles_0100():
    assert times_of("time_hhmm", ("2300", "0100")).seconds.tolist() == [82800, 90000]
    assert times_of("time_s", ("0000", "0100")).seconds.tolist() == [0, 100]


@pytest.mark.parametrize(
    ("start", "entries", "hours"),
    [
        ("20:00", ("20:00", "08:00"), (0, 12)),
        ("20:00", ("08:00", "20:00"), (-12, 0, 12)),
        ("22:00", ("01:00", "05:00"), (-21, -17, 3, 7)),
        ("02:00", ("22:00", "06:00"), (-4, 4)),
        ("06:00", ("08:00", "20:00"), (2, 14)),
        ("2026-06-02 02:00+02:00", ("2026-06-01 20:00Z", "2026-06-02 06:00Z"), (-4, 6)),
    ],
)
def test_a_schedule_runs_past_midnight(tmp_path, start, entries, hours):
    rows = "".join(f"{time},{gen},33,1\n" for time in entries for gen in (1, 2, 3))
    text = f'[time]\nstep_s = 3600\nsteps = 14\nstart = "{start}"\n[target]\ndispatch = "to.csv"'
    target = scenario_in(tmp_path, text, to=f"time,gen,p_mw,v_pu\n{rows}").target
    assert target.times_s == tuple(3600 * hour for hour in hours)


DOWNLOAD = """Actual load;;;
Area;Delivery;Forecast [MW];Actual Total Load [MW]
N;01.06.2026 00:00;1;80,5
N;01.06.2026 00:05;1;90,5
"""
RENAMED = '[load]\nprofile = "load.csv"\n[load.columns]\n"Actual Total Load [MW]" = "total_mw"\n'


def periods(date, *hours):
    return [f"{date} {start} - {date} {end}" for start, end in pairwise(hours)]


@pytest.mark.parametrize(
    ("heading", "rows", "first"),
    [
        (
            "MTU (CET/CEST)",
            periods("26/10/2025", "01:00", "02:00 (CEST)", "02:00 (CET)", "03:00"),
            "10-25 23",
        ),
        (
            "MTU (CET/CEST)",
            periods("30/03/2025", "00:00", "01:00 (CET)", "03:00 (CEST)", "04:00"),
            "03-29 23",
        ),
        (
            "time",
            periods("2025-10-26", "01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"),
            "10-25 23",
        ),
        ("time", [f"2025-06-01 0{k}:00-0{k + 1}:00 UTC" for k in range(3)], "06-01 00"),
    ],
)
def test_a_period_may_name_its_zones(heading, rows, first):
    times = times_of(heading, rows)
    assert times.origin.astimezone(UTC) == datetime.fromisoformat(f"2025-{first}:00Z")
    assert times.seconds.tolist() == [0, 3600, 7200]


def hourly(folder, load, more="", **tables):
    text = (
        f'[load]\nprofile = "load.csv"\ntime_zone = "Europe/Berlin"\n[time]\nstep_s = 3600\n{more}'
    )
    return scenario_in(folder, text, load=load, **tables)


def totals(scenario):
    return [100 * scenario.profile.load_at(3600 * k).real.sum() for k in range(scenario.steps + 1)]


@pytest.mark.parametrize(
    ("header", "form", "hours"),
    [("time", "31.03.2024 0{}:00", range(5)), ("date,HE", "2024-03-31,{}", range(1, 6))],
)
def test_the_hour_that_the_clocks_skip_may_have_an_empty_row(tmp_path, header, form, hours):
    values = zip(hours, (60, 61, "", 62, 63), strict=True)
    rows = "".join(f"{form.format(hour)},DE,{mw}\n" for hour, mw in values)
    assert totals(hourly(tmp_path, f"{header},area,total_mw\n{rows}")) == pytest.approx(
        range(60, 64)
    )


def with_blanks(heading, *cells):
    return f"time_h,{heading}\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells))


def test_only_a_blank_within_the_run_is_an_error(tmp_path):
    load = with_blanks("total_mw", "n/e", 60, 61, "", 63, 64, "-", "-")
    assert totals(hourly(tmp_path, load, "start = 3600\nsteps = 1")) == pytest.approx([60, 61])
    to_the_end = hourly(tmp_path, load, "start = 14400")
    assert totals(to_the_end) == pytest.approx([63, 64])
    assert any("line 8" in note and "the run ends before" in note for note in to_the_end.notes)
    for keys, line in (("steps = 1", 2), ("start = 3600", 5), ("start = 14400\nsteps = 2", 8)):
        with pytest.raises(InputError, match=f"line {line}: there is a gap: total_mw has no value"):
            hourly(tmp_path, load, keys)


def test_a_market_table_may_have_remarks_and_blanks_and_any_letter_case(tmp_path):
    case = CASE + "mpc.gen_name = {'a'; 'b'; 'c'; 'West wind'};"
    tables = {
        "load": with_blanks("total_mw", 60, 61, 62),
        "weather": with_blanks("WEST WIND,Remark", "10,", "12,gusts of 30 m/s", ",late"),
    }
    keys = '\n[availability]\nfiles = ["weather.csv"]'
    scenario = hourly(tmp_path, more="steps = 1" + keys, case=case, **tables)
    assert scenario.network_at(3600).generators.p_max[3] == pytest.approx(0.12)
    assert any('"Remark" of weather.csv holds no numbers' in note for note in scenario.notes)
    with pytest.raises(InputError, match="line 4: there is a gap: WEST WIND has no value"):
        hourly(tmp_path, more="steps = 2" + keys, case=case, **tables)


def test_a_scheduled_power_does_not_hold_through_a_blank(tmp_path):
    tables = {
        "load": with_blanks("total_mw", *[80] * 4),
        "to": with_blanks("1,2,3", "30,30,20", "30,30,20", "30,,20", "30,30,20"),
    }
    target = '\n[target]\ndispatch = "to.csv"'
    assert hourly(tmp_path, more="steps = 2" + target, **tables).steps == 2
    with pytest.raises(InputError, match="line 4: there is a gap"):
        hourly(tmp_path, more="steps = 3" + target, **tables)


def test_columns_are_renamed_and_the_rest_are_named_on_the_terminal(tmp_path):
    scenario = scenario_in(tmp_path, RENAMED, load=DOWNLOAD)
    assert scenario.profile.load_at(300).real.sum() == pytest.approx(0.905)
    for command in ("run", "plan"):
        said = printed(command, "study.toml", "--out", command, cwd=tmp_path)
        assert 'Note: Not in load.columns, and so not used: columns "Area" and "Forecast' in said
    with pytest.raises(InputError, match=r'no column "Actual Load" to rename, only "Area", '):
        scenario_in(
            tmp_path, RENAMED.replace("Total Load [MW]", "Load") + 'Area = ""', load=DOWNLOAD
        )


def test_grid2op_s_chronics_are_a_profile_that_is_saved_with_the_scenario(tmp_path):
    (folder := tmp_path / "chronics" / "0000").mkdir(parents=True)
    header = "load_8_2;load_4_0;load_6_1\n"
    (folder / "load_p.csv.bz2").write_bytes(bz2.compress(f"{header}1;2;3\n4.125;5;6\n".encode()))
    (folder / "load_q.csv").write_text(f"{header}7;8;9\n1;2;3\n")
    (folder / "start_datetime.info").write_text("2019-01-05 23:50")
    (folder / "time_interval.info").write_text("00:10\n")
    scenario = scenario_for_case(shipped_net("case9"), {"load.profile": folder})
    for each in (scenario, load_scenario(scenario.save(tmp_path / "copy"))):
        assert (each.steps, each.profile.moment(0)) == (2, datetime(2019, 1, 6))
        assert each.profile.powers_at(600) * 100 == pytest.approx([5 + 2j, 6 + 3j, 4.125 + 1j])
    with pytest.raises(InputError, match=r"such as .*0000"):
        scenario.with_overrides({"load.profile": folder.parent})
    (tmp_path / "square.m").write_text(CASE)
    with pytest.raises(InputError, match='no load named "load_8_2"'):
        scenario_for_case(tmp_path / "square.m", {"load.profile": folder})


def workbook_with(extra_xml):
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["time", "total"], [0, 1], [300, 1]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as archive:
        for name in source.namelist():
            end = b"</sheetData>"
            archive.writestr(name, source.read(name).replace(end, extra_xml.encode() + end))
    return changed.getvalue()


def test_a_far_cell_costs_no_more_than_a_near_one():
    far_row = '<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>'
    with pytest.raises(InputError, match="row 2,000,000,000 is past"):
        read_table(workbook_with(far_row), "a.xlsx")
    with pytest.raises(InputError, match='row 4: "1" is in column 16,384'):
        read_table(workbook_with('<row r="4"><c r="XFD4"><v>1</v></c></row>'), "a.xlsx")
    only_formatted = "".join(f'<row r="{k}"><c r="XFD{k}" s="0"/></row>' for k in range(4, 9000))
    assert read_table(workbook_with(only_formatted + '<row r="2000000000"/>'), "a.xlsx").lines == (
        2,
        3,
    )
