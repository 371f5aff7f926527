"""Whatever the text, the reader gives a sound network or an InputError, and nothing else."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridsteer.errors import InputError
from gridsteer.grid.readers.matlab.script import run_script
from gridsteer.grid.readers.matpower import read_matpower
from gridsteer.grid.readers.matpower_limits import Dialect
from gridsteer.inspection import inspect_network
from support.cases import SQUARE

pytestmark = pytest.mark.filterwarnings("error")

PIECES = re.findall(r"[\w.]+|\W", SQUARE)
NUMBER_PLACES = [place for place, piece in enumerate(PIECES) if piece[0].isdigit()]
NUMBERS = st.sampled_from(
    [
        "0",
        "-1",
        "1",
        "2",
        "3",
        "4",
        "10",
        "40",
        "0.5",
        "1e-320",
        "1e308",
        "-1e308",
        "Inf",
        "-Inf",
        "NaN",
    ]
)
SYMBOLS = st.sampled_from(
    [
        *"[](){};,:'\"%=+-*/^~<&|. \n",
        "...",
        "%{\n",
        "\n%}\n",
        "end",
        "if ",
        "else",
        "mpc",
        "[]",
        "x",
    ]
)
TABLES = st.sampled_from(["mpc.bus", "mpc.gen", "mpc.branch", "mpc.gencost", "mpc.baseMVA", "x"])
EXPRESSIONS = st.recursive(
    NUMBERS
    | TABLES
    | st.sampled_from(["end", ":", "[]", "'text'", "{}", "{1, 'a'}", "true", "mpc"]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from([*"+-*/^:>&", ".*", "./", "=="]), inner),
        st.builds("[{}{}{}]".format, inner, st.sampled_from(" ,;"), inner),
        st.builds("{}({}, {})".format, TABLES | st.sampled_from(["zeros", "size"]), inner, inner),
        st.builds("{}({})".format, TABLES | st.sampled_from(["find", "sqrt", "-", "~"]), inner),
        st.builds("({})'".format, inner),
    ),
    max_leaves=4,
)
FIELDS = st.sampled_from(["mpc.bus_name", "mpc.bus_coords", "mpc.version", "mpc.dcline"])
STATEMENTS = st.one_of(
    st.builds("{} = {};".format, TABLES | FIELDS, EXPRESSIONS),
    st.builds("{}({}) = {};".format, TABLES, EXPRESSIONS, EXPRESSIONS),
    st.builds("{}({}, {}) = {};".format, TABLES, EXPRESSIONS, EXPRESSIONS, EXPRESSIONS),
    st.builds("if {}\n x = 1;\nend".format, EXPRESSIONS),
)


def read(text):
    return read_matpower(run_script(text, "fuzzed.m"), Dialect.of(text), "fuzzed", "fuzzed.m")


def assert_sound_or_refused(text):
    try:
        network = read(text)
    except InputError as refusal:
        assert re.match(r"fuzzed\.m(, line \d+)?: \S", str(refusal))
        return
    assert np.isfinite(network.admittance.data).all() and np.isfinite(network.load).all()
    assert (network.generators.p_min <= network.generators.p_max).all()
    assert not network.cut_off_buses
    json.dumps(inspect_network(network).as_dict(), allow_nan=False)


def with_pieces(changes):
    return "".join(changes.get(place, piece) for place, piece in enumerate(PIECES))


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(NUMBER_PLACES), NUMBERS, min_size=1, max_size=3))
def test_odd_numbers(changes):
    assert_sound_or_refused(with_pieces(changes))


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, len(PIECES)), SYMBOLS | st.text(max_size=2), max_size=3),
    st.none() | st.integers(0, len(SQUARE)),
)
def test_damaged_text(changes, cut):
    assert_sound_or_refused(with_pieces(changes)[:cut])


@settings(max_examples=300)
@given(st.lists(STATEMENTS, min_size=1, max_size=2))
def test_any_statements(statements):
    assert_sound_or_refused(SQUARE + "x = [1 2];\n" + "\n".join(statements))


@given(st.data())
def test_layout_never_changes_the_numbers(data):
    cells = st.floats(allow_nan=False) | st.integers(-99, 99)
    table = data.draw(st.lists(st.lists(cells, min_size=3, max_size=3), min_size=1, max_size=4))
    spellings = st.sampled_from(["{!r}", "{:+.17e}", "({!r})", "{!r}*1", "{!r} + 0"])
    gaps = st.sampled_from([" ", "\t", ", ", " , ", " ...\n ", " ... 7 ]\n"])
    ends = st.sampled_from([";", "\n", ";\n\n", " % 1 2 ];\n", ";\n%{\n1 2 3\n%}\n"])
    rows = [
        data.draw(gaps).join(data.draw(spellings).format(cell) for cell in row) + data.draw(ends)
        for row in table
    ]
    assert run_script(f"mpc.x = [{''.join(rows)}]", "test").fields["x"].tolist() == table
