import io
from collections import Counter
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridsteer.errors import InputError
from gridsteer.scenarios.tables import reading
from gridsteer.scenarios.tables.numbers import read_numbers
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import TableSettings
from gridsteer.scenarios.tables.times import read_times

PLAIN = "time,total_mw\n0,1250.5\n300,-7.25\n"


def table(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return read_table(data, "load.csv", TableSettings(**options))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def times_of(*cells, heading="time", **options):
    return read_times(table(f"{heading};total\n" + "".join(f"{c};1\n" for c in cells), **options))


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN,
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",", "   "),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Netz Süd, Mai\n" + PLAIN).encode("cp1252"),
        "Load, total\nTime,of day\n\n" + PLAIN,
        "sep=;\nTIME;Total (MW)\n0;1.250,5\n;\n300;-7,25\n;;\n",
        'time,total_mw\n0,"1,250.5"\n300,(7.25)\n',
        'time,total_mw\n0,"1250,5"\n300,"\u22127,25"\n',
        "time;total_mw\n0;1\xa0250,5 MW\n300;-7,25 MW\n",
        ",time,total_mw\n0,0,1250.5\n1,300,-7.25\n",
        "time,total\ns,[MW]\n0,1250.5\n300,-7.25\n",
        "# time,total_mw\n0,1.2505e3\n# checked\n300,-7.25,\n",
        workbook(Notes=[["Read me"]], Load=[["Load"], [], [None, "Time", "Total MW"],
                 [None, 0, 1250.5], [None, 300, "-7,25"]]),
    ],
    ids=lambda saved: "xlsx" if saved[:2] == b"PK" else None,
)  # fmt: skip
def test_every_way_of_saving_a_table_gives_the_same_values(saved):
    found = table(saved)
    assert read_times(found).seconds.tolist() == [0, 300]
    assert read_numbers(found, "total_mw").tolist() == [1250.5, -7.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "load.csv is empty"),
        ("time,total_mw\n", "no rows under its header"),
        ("time,total_mw\n0,0,95\n", "line 2: 3 cells, but the header has 2"),
        ("time,total_mw,Total MW\n0,1,2\n", "two columns are named"),
        ("time,total_mw,\n0,1,2\n", 'line 2: "2" is in a column with no heading'),
        ("time,total_mw\n0,1\n\n300,\n", "line 4: there is a gap"),
        ("time,total_mw\n0,inf\n", '"inf" under total_mw is not a number'),
        ("time,total_mw\n0,5 kW\n", '"5 kW" under total_mw is not a number'),
        ("time,total_mw\n0,5%\n", '"5%" under total_mw is not a number'),
        ("time;total_mw\n0;1,234\n", '"1,234" under total_mw could be 1.234 or 1234'),
        ("time;total_mw\n0;1.234\n", "could be 1.234 or 1234"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not a text file"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as .xlsx"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
    ],
)
def test_a_table_that_cannot_be_read_for_sure_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_numbers(table(text), "total_mw")


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("time;total_mw\n0;1,234\n300;2,5\n", {}, 1.234),
        ("time;total_mw\n0;1,234\n300;2.5\n", {}, 1234),
        ("time;total_mw;bus_2\n0;1.234;0,9\n", {}, 1234),
        ("time;total_mw\n0;1,234\n", {"decimal": ","}, 1.234),
        ("time;total_mw\n0;1,234\n", {"decimal": "."}, 1234),
        ("time,total_mw\n0,1.234\n", {}, 1.234),
        (workbook(A=[["time", "total_mw"], [0, 1.234], [300, "2,5"]]), {}, 1.234),
    ],
    ids=range(7),
)
def test_the_rest_of_the_table_or_a_setting_settles_the_decimal_mark(text, options, value):
    assert read_numbers(table(text, **options), "total_mw")[0] == value


def test_a_cell_that_excel_could_not_show_is_not_taken_for_a_comment():
    with pytest.raises(InputError, match=r'line 3: "#####"'):
        read_times(table("time,total\n0,1\n#####,1\n600,1\n"))


def test_a_workbook_with_two_tables_needs_its_sheet_named():
    data = workbook(May=[["time", "total"], [0, 1]], June=[["time", "total"], [0, 2]])
    with pytest.raises(InputError, match="several sheets: May, June"):
        table(data)
    assert read_numbers(table(data, sheet="june"), "total").tolist() == [2]


@pytest.mark.parametrize(
    "cells",
    [
        [datetime(2026, 4, 23, 23, 30), datetime(2026, 4, 24)],
        [time(6), time(6, 30)],
        [time(23, 30), datetime(1900, 1, 1)],
        [timedelta(hours=30), timedelta(hours=30.5)],
    ],
)
def test_a_workbook_s_own_times(cells):
    seconds = read_times(table(workbook(A=[["time", "total"], *([c, 1] for c in cells)]))).seconds
    assert seconds[1] - seconds[0] == 1800


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-04-23 23:30", "2026-04-24"),
        ("2026-04-23T23:30:00.000", "2026-04-23 24:00"),
        ("2026/4/23 23:30", "2026/4/24 0:00"),
        ("23/04/2026 23:30", "24/04/2026 00:00"),
        ("4/23/26 11:30 PM", "4/24/26 12:00 AM"),
        ("23.04.2026 23:30:00", "24.04.2026 00:00:00"),
        ("23-Apr-2026 23:30", "24-APR-26 00:00"),
        ("Thu, April 23rd, 2026 11:30 pm", "24 April 2026"),
        ("202604232330", "202604240000"),
        ("46135.979166667", "46136"),
    ],
)
def test_date_spellings(cells):
    times = times_of(*cells)
    assert times.origin == datetime(2026, 4, 23, 23, 30)
    assert times.seconds.tolist() == [0, 1800]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time_min", ("0", "30")),
        ("Hour of day", ("6", "6,5")),
        ("time", ("23:45", "0:15")),
        ("time", ("0 days 23:45:00", "1 days 00:15:00")),
        ("time", ("1776987000", "1776988800")),
        ("time", ("1776987000000", "1776988800000")),
        ("whenever", ("2026-10-25T02:45+02:00", "2026-10-25T02:15+01:00")),
        ("time", ("25.10.2026 02:45 CEST", "25.10.2026 01:15 UTC")),
    ],
)
def test_other_kinds_of_time(heading, cells):
    seconds = times_of(*cells, heading=heading).seconds
    assert seconds[1] - seconds[0] == 1800


def test_date_and_hour_in_two_columns():
    found = table("Date,Hour,total\n2026-04-23,23,1\n2026-04-23,24,1\n2026-04-24,1,1\n")
    assert read_times(found).seconds.tolist() == [0, 3600, 7200]


def test_an_ambiguous_date_is_named_until_the_order_is_set():
    with pytest.raises(InputError, match=r"line 2: .* 3 April or 4 March. Set load.date_order"):
        times_of("03/04/2026 00:00", "03/04/2026 01:00")
    assert times_of("03/04/2026 00:00", date_order="day-first").origin.month == 4
    assert times_of("03/04/2026 00:00", date_order="month-first").origin.month == 3
    assert times_of("03/04/2026", "13/04/2026").origin.month == 4
    with pytest.raises(InputError, match=r"line 3: .* is not day-first"):
        times_of("13/04/2026", "04/14/2026")


@pytest.mark.parametrize(
    ("day", "clocks"),
    [
        ("2026-03-29", ["01:00", "01:30", "03:00", "03:30"]),
        ("2026-10-25", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_time_zone_carries_local_times_across_a_clock_change(day, clocks, direction):
    times = times_of(*(f"{day} {c}" for c in clocks[::direction]), time_zone="Europe/Berlin")
    assert times.seconds.tolist()[::direction] == [1800 * k for k in range(len(clocks))]


def test_times_that_a_zone_cannot_hold_are_refused():
    with pytest.raises(InputError, match="clocks in Europe/Berlin skip"):
        times_of("2026-03-29 02:30", time_zone="Europe/Berlin")
    with pytest.raises(InputError, match=r"line 3: only one of .* gives its time zone"):
        times_of("2026-03-01 02:30Z", "2026-03-01 03:30")


def test_a_row_count_is_not_taken_for_seconds():
    with pytest.raises(InputError, match="has no time column"):
        read_times(table(",total\n0,1\n1,0.9\n"))


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="past the limit"):
        table(PLAIN)


PIECES = st.sampled_from(
    [*',;\t\n\n"-.:/ %#TZ+e', "time", "date", "total", "0", "1", "24", "2026", "999", "Apr", "pm"]
)


def test_any_text_is_read_or_refused_by_name():
    """Sound tables with a few pieces put in, since text that is all noise is never read."""
    sound = [PLAIN, "date;time;total\n2026-04-01;00:00;1,5\n2026-04-01;00:15;2\n", ""]
    edits = st.lists(st.tuples(st.integers(0, 60), PIECES | st.text(max_size=2)), max_size=6)
    outcomes = Counter()

    @settings(max_examples=400)
    @given(st.sampled_from(sound), edits)
    def read(text, edits):
        for at, piece in edits:
            text = text[:at] + piece + text[at:]
        try:
            found = table(text)
            assert len(read_times(found).seconds) == len(found.lines)
            assert len(read_numbers(found, list(found.columns)[-1])) == len(found.lines)
            outcomes["read"] += 1
        except InputError as error:
            assert str(error).startswith("load.csv")
            outcomes["refused"] += 1

    read()
    assert min(outcomes["read"], outcomes["refused"]) >= 20
