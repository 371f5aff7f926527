"""`gridsteer fit` on a record of states."""

import json
import tomllib

import pytest

import gridsteer
from gridsteer.calibration.record import messages_in, sample_of
from gridsteer.errors import InputError
from gridsteer.wire.codec import encode
from support.commands import command

TRUE = {
    "model.impedance_percent": 5,
    "model.share_percent": 20,
    "meters.voltage_pu": 0.002,
    "meters.power_percent": 1,
    "meters.power_floor_mw": 0.1,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit") / "run"
    gridsteer.run("field", out, steps=11, policy="nominal", overrides={"event": None})
    return out


@pytest.fixture(scope="module")
def states(folder):
    return [json.loads(encode(state)) for state in sample_of(messages_in(folder))[0]]


@pytest.fixture(scope="module")
def proposal(folder):
    return gridsteer.fit_errors("field", folder)


def saved(path, states, encoding="utf-8"):
    path.write_text("".join(json.dumps(state) + "\n" for state in states), encoding)
    return path


def changed(states, table, column, rows, times):
    copies = json.loads(json.dumps(states))
    for values in (state[table][column] for state in copies):
        values[rows] = [times * value for value in values[rows]]
    return copies


def test_the_proposal_holds_the_true_bounds(proposal):
    for key, true in TRUE.items():
        assert true <= proposal.overrides[key] <= (2.5 if "floor" not in key else 5) * true, key
    assert "model.share_percent" in proposal.not_shown and not proposal.suspects


def test_the_states_are_certified_under_it_with_no_suspect(proposal, folder):
    agent = gridsteer.Agent(gridsteer.load_scenario("field", proposal.overrides))
    move = agent.decide(sample_of(messages_in(folder))[0][0])
    assert (move.status, move.suspects) == ("certified", None)


def test_a_file_of_states_gives_what_its_run_does(proposal, states, tmp_path):
    path = saved(tmp_path / "states.txt", states, "utf-16")
    with path.open("ab") as file:
        file.write('{"protocol": 1, "ty'.encode("utf-16-le"))  # its writer was killed
    done = command("fit", "field", path)
    assert done.stdout == str(proposal)
    assert tomllib.loads(done.stdout)["meters"]["voltage_pu"] > 0


def test_a_broken_meter_is_named_and_widens_nothing(proposal, states):
    found = gridsteer.fit_errors("field", changed(states, "generators", "p_mw", slice(3, 4), 0.7))
    [(text, steps)] = found.suspects.items()
    assert "generator 2 seems to be misread" in text and len(steps) == len(states)
    for key in ("model.impedance_percent", "meters.power_percent", "meters.voltage_pu"):
        assert found.overrides[key] == pytest.approx(proposal.overrides[key], rel=0.15)


def test_an_exact_plant_has_no_errors(tmp_path):
    gridsteer.run("tiny", tmp_path / "run", steps=10, policy="nominal")
    found = gridsteer.fit_errors("tiny", tmp_path / "run" / "journal.jsonl")
    assert not any(found.overrides.values()) and "no error to state" in str(found)


def test_a_long_record_is_sampled_evenly(folder):
    state = sample_of(messages_in(folder))[0][0]
    kept, count = sample_of(state.model_copy(update={"step": k}) for k in range(1000))
    assert (count, [each.step for each in kept]) == (1000, list(range(0, 1000, 4)))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda k: k[:3], "has 3 states, and a fit needs 10"),
        (lambda k: [*k[:2], k[2] | {"step": "x"}], "line 3: step: must be a whole number"),
        (lambda k: changed(k, "loads", "bus", slice(-1, None), 1000)[::-1], "step 11: loads.bus"),
        (lambda k: changed(k, "loads", "p_mw", slice(None), 1000), "no power flow"),
        (lambda k: changed(k, "flows", "p_to_mw", slice(None), -1), "signs of its flows"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(spoil, cause, states, tmp_path):
    with pytest.raises(InputError, match=cause):
        gridsteer.fit_errors("field", saved(tmp_path / "states.jsonl", spoil(states)))


def test_the_options_of_a_load_history_are_refused(folder):
    done = command("fit", "field", folder, "--coverage", "90%")
    assert done.returncode and "are for a load history" in done.stderr
