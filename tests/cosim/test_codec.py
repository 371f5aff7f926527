import copy
import json
from pathlib import Path

import jsonschema
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from gridsteer.wire.client import Observer
from gridsteer.wire.codec import MAX_MESSAGE_BYTES, Refusal, decode, encode, message_types
from gridsteer.wire.schemas import schema_of

DOCS = Path(__file__).parents[2] / "docs"

STATE = {
    "protocol": 1,
    "type": "state",
    "run": "a1",
    "step": 12,
    "time_s": 3600,
    "step_s": 300,
    "loads": {"bus": [3, 4], "p_mw": [322.0, 500.0], "q_mvar": [2.4, 184.0]},
    "generators": {"gen": [1, "gen:2"], "p_mw": [250.0, 571.8], "v_pu": [1.04, 0.98]},
    "out_of_service": {"branches": [7], "generators": []},
    "meta": {"mine": [1, {"a": None}]},
}
ADDRESS = {"protocol": 1, "run": "a1", "step": 12}
MESSAGES = [
    STATE,
    {**ADDRESS, "type": "move", "generators": STATE["generators"]},
    {**ADDRESS, "type": "check", "generators": {"gen": [1], "p_mw": [3.0]}, "state": STATE},
    {"protocol": 1, "type": "operator", "step_load": {"bus": 3, "p_mw": 5}},
]

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=6,
)


def changed(message, path, value):
    message = place = copy.deepcopy(message)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return json.dumps(message).encode()


def paths(value, path=()):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    return [each for key in keys for each in [(*path, key), *paths(value[key], (*path, key))]]


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (["protocol"], 2, "protocol: version 2"),
        (["protocol"], True, "protocol: version true"),
        (["type"], "status", 'type: "status" is unknown'),
        (["step"], 1.5, "step: must be a whole number"),
        (["step"], -1, "step: must not be negative"),
        (["step_s"], 0, "step_s: must be greater than 0"),
        (["loads", "p_mw"], [1.0], "loads.p_mw: has 1 values, but bus has 2"),
        (["loads", "bus"], [3, "3"], "loads.bus: the id 3 is repeated"),
        (["loads", "bus", 1], True, "loads.bus[1]: an id is"),
        (["loads", "p_mw", 1], float("nan"), "loads.p_mw[1]: must be a finite number"),
        (["loads", "p_mw", 1], float("inf"), "loads.p_mw[1]: must be a finite number"),
        (["loads", "p_mw", 1], 10**400, "loads.p_mw[1]: must be a finite number"),
        (["loads", "p_mw", 0], True, "loads.p_mw[0]: must be a valid number"),
        (["loads", "p_mw", 0], "322", "loads.p_mw[0]: must be a valid number"),
        (["out_of_servce"], {}, "out_of_servce: unknown field; did you mean out_of_service?"),
        (["out_of_service", "branch"], [7], "out_of_service.branch: unknown field; did you mean b"),
        (["generators", "vm_pu"], [1, 1], "generators.vm_pu: unknown field; did you mean v_pu?"),
        (["out_of_service", "branches"], [7, 7], "out_of_service.branches: the id 7 is repeated"),
        (["meta"], {"a": float("nan")}, "meta: NaN"),
        (["meta"], {"a": json.loads("[" * 40 + "]" * 40)}, "meta: nested more than 32 deep"),
    ],
)
def test_a_fault_is_named_by_its_field(path, value, reason):
    with pytest.raises(Refusal) as caught:
        decode(changed(STATE, path, value))
    reply = caught.value.reply()
    assert reply.reason.startswith(reason)
    assert (reply.run, reply.step) == ("a1", None if path == ["step"] else 12)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"", "not JSON"),
        (b"\x80\x04K\x01.", "not UTF-8"),
        (b"[1]", "must be a JSON object"),
        (b"{}", "protocol: missing"),
        (b"[" * 100_000, "nested more than"),
        (b'{"protocol": 1, "step": 1, "step": 2}', "step: the field is given twice"),
        (b" " * (MAX_MESSAGE_BYTES + 1), "the size limit is 8,388,608"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_message_is_refused(frame, reason):
    with pytest.raises(Refusal, match=reason):
        decode(frame)


def test_whole_floats_serve_as_ids_and_steps():
    assert decode(changed(STATE, ["loads", "bus"], [3.0, 4.0])).loads.bus == [3, 4]
    assert type(decode(changed(STATE, ["step"], 12.0)).step) is int
    assert decode(changed(STATE, ["protocol"], 1.0)).protocol == 1


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_survive_exactly(value):
    state = decode(changed(STATE, ["time_s"], value))
    assert decode(encode(state)).time_s == value


def survives_or_is_refused(frame):
    try:
        message = decode(frame)
    except Refusal as refusal:
        message = refusal.reply()
        assert ": " in message.reason
    assert decode(encode(message)) == message


@settings(max_examples=400)
@given(st.data(), st.sampled_from(MESSAGES), json_values)
def test_any_value_in_any_place_is_taken_or_refused(data, message, value):
    survives_or_is_refused(changed(message, data.draw(st.sampled_from(paths(message))), value))


@settings(max_examples=400)
@given(st.sampled_from(MESSAGES), st.integers(0, 400), st.integers(0, 8), st.binary(max_size=8))
def test_damaged_bytes_are_taken_or_refused(message, start, length, patch):
    frame = json.dumps(message).encode()
    survives_or_is_refused(frame[:start] + patch + frame[start + length :])


def outline(schema):
    parts = {"": schema, **schema.get("$defs", {})}
    return {name: (set(part["properties"]), part.get("required")) for name, part in parts.items()}


@pytest.mark.parametrize("name", message_types())
def test_the_published_schemas_are_current(name):
    """To renew them: python -m gridsteer.wire.schemas docs/schemas"""
    published = json.loads((DOCS / "schemas" / f"{name}.json").read_text())
    jsonschema.Draft202012Validator.check_schema(published)
    assert outline(published) == outline(schema_of(name))


def test_the_manual_shows_valid_messages():
    blocks = [
        part.split("```")[0]
        for part in (DOCS / "reference" / "protocol.md").read_text().split("```json")
    ]
    examples = [text for block in blocks[1:] for text in block.strip().split("\n\n")]
    assert {"state", "move", "error"} <= {decode(text).type for text in examples}
    for message in map(json.loads, examples):
        jsonschema.validate(message, schema_of(message["type"]))


def test_a_byte_order_mark_is_no_fault():
    frame = json.dumps(STATE).encode()
    assert decode(b"\xef\xbb\xbf" + frame) == decode(frame)


def test_an_observer_ignores_a_field_that_it_does_not_know():
    note = {"protocol": 1, "type": "note", "run": "a", "step": 0, "time_s": 0, "level": "info"}
    frame = json.dumps(note | {"text": "hello", "added_later": {"a": 1}}).encode()
    with zmq.Context() as context, context.socket(zmq.XPUB) as feed:
        feed.linger = 0
        port = feed.bind_to_random_port("tcp://127.0.0.1")
        with Observer(f"tcp://127.0.0.1:{port}") as observer:
            feed.recv()  # its subscription
            feed.send_multipart([b"note", frame])
            assert observer.receive(30).text == "hello"
