import json

import pandas as pd
import pytest

from gridsteer.errors import InputError
from gridsteer.records.csvfile import CsvWriter
from gridsteer.records.folder import exclusive
from gridsteer.records.journal import read_journal
from gridsteer.records.recorder import Recorder, rebuild_tables
from gridsteer.records.wording import describe, relative_cost
from gridsteer.runs.result import RunResult
from gridsteer.sim.operator_port import OperatorPort
from gridsteer.text import duration
from gridsteer.wire.actions import Action
from gridsteer.wire.messages import State
from gridsteer.wire.records import StepResult
from support.commands import printed
from support.journals import holding, recorded, simulated, to_the_target

TABLES = ("steps.csv", "generators.csv", "loads.csv", "summary.json")
NO_RAMPS = {"grid.ramp_percent_per_minute": None, "grid.voltage_ramp_pu_per_minute": None}
OVERLOAD = {"event": [{"at_s": 600, "step_load": {"bus": 4, "p_mw": 0, "q_mvar": 170}}]}


@pytest.fixture(scope="module")
def messages():
    return simulated(holding())


@pytest.fixture
def folder(tmp_path, messages):
    return recorded(tmp_path, messages)


def contents(folder):
    return [(folder / name).read_bytes() for name in TABLES]


def test_the_journal_gives_back_every_message(folder, messages):
    assert list(read_journal(folder)) == messages


def test_files_and_frames_agree_to_the_last_digit(folder):
    result = RunResult.from_folder(folder)
    for name in ("generators", "loads"):
        table = pd.read_csv(folder / f"{name}.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(table, getattr(result, name), check_exact=True)
        assert list(table.step.unique()) == list(range(7))
    steps = pd.read_csv(folder / "steps.csv")
    summary = json.loads((folder / "summary.json").read_text())
    assert list(steps.step) == list(range(6))
    assert summary["cost"] == pytest.approx(steps.cost_per_h.sum() * 300 / 3600, rel=1e-12)
    assert (summary["format"], summary["steps"], summary["certified_steps"]) == (2, 6, 0)


def test_tables_are_on_disk_as_the_run_goes(tmp_path, messages):
    states = (k for k, each in enumerate(messages) if isinstance(each, State) and each.step == 3)
    with Recorder(tmp_path) as recorder:
        for message in messages[: next(states) + 1]:
            recorder.write(message)
        assert list(pd.read_csv(tmp_path / "steps.csv").step) == [0, 1, 2]
        assert pd.read_csv(tmp_path / "loads.csv").step.max() == 3
        assert json.loads(contents(tmp_path)[-1])["outcome"] == "unfinished"


def test_a_state_that_is_measured_again_has_one_set_of_rows(tmp_path):
    class Tripper(OperatorPort):
        def open_step(self, step):
            self.actions = [Action(trip_generator="gen:1")] if step == 2 else []

        def take(self, wait):
            return self.actions.pop() if self.actions else None

    recorded(tmp_path, simulated(holding(), port=Tripper()))
    for table in (
        pd.read_csv(tmp_path / "generators.csv"),
        RunResult.from_folder(tmp_path).generators,
    ):
        assert list(table.groupby("step").size()) == [3, 3, 2, 2, 2, 2, 2]


def test_a_journal_that_is_cut_anywhere_gives_its_finished_steps(folder):
    journal = folder / "journal.jsonl"
    whole = journal.read_bytes()
    for length in range(whole.index(b"\n") + 1, len(whole), 997):
        journal.write_bytes(whole[:length])
        lines = [line for line in whole[:length].splitlines() if line in whole.splitlines()]
        finished = sum(json.loads(line)["type"] == "result" for line in lines)
        summary = rebuild_tables(folder)
        assert (summary.steps, summary.outcome) == (finished, "unfinished")
        assert f"The record ends after {finished} of 6 steps." in describe(summary)


def test_ctrl_c_between_journal_and_table_loses_no_row(tmp_path, messages, monkeypatch):
    def interrupt(*_, **__):
        monkeypatch.undo()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Recorder(tmp_path) as recorder:
        for message in messages:
            if isinstance(message, StepResult) and message.step == 2:
                monkeypatch.setattr(CsvWriter, "write", interrupt)
            recorder.write(message)
    assert list(pd.read_csv(tmp_path / "steps.csv").step) == [0, 1, 2]


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text.replace('"type":"result"', '"type":"result",,', 1), r"line \d+: .*JSON"),
        (lambda text: text.replace('"format":2', '"format":3,"new":0'), "format 3"),
        (lambda text: text.split("\n", 1)[1], "line 1: a journal begins with a header"),
        (lambda text: text + text, "a second run"),
        (lambda text: text[:50], "no whole message"),
    ],
)
def test_a_damaged_journal_is_refused_and_the_tables_stay(folder, damage, complaint):
    journal, before = folder / "journal.jsonl", contents(folder)
    journal.write_text(damage(journal.read_text()))
    with pytest.raises(InputError, match=complaint):
        rebuild_tables(folder)
    assert contents(folder) == before


def test_rebuilding_leaves_the_tables_of_a_live_run_alone(tmp_path, messages):
    with exclusive(tmp_path), Recorder(tmp_path) as recorder:
        for message in messages[:9]:
            recorder.write(message)
        (tmp_path / "steps.csv").unlink()
        assert rebuild_tables(tmp_path).outcome == "unfinished"
        assert not (tmp_path / "steps.csv").exists()


def test_rebuilding_spares_a_users_file_beside_a_copied_journal(folder):
    (folder / "loads.csv").write_text("time,total")
    with pytest.raises(InputError, match=r"loads\.csv was not written by gridsteer"):
        rebuild_tables(folder)
    assert (folder / "loads.csv").read_text() == "time,total"


def test_the_report_command_needs_only_the_journal(folder):
    before = contents(folder)
    for name in TABLES:
        (folder / name).unlink()
    told = printed("report", folder)
    assert contents(folder) == before
    assert "No limit was violated in 6 steps (30 min)." in told
    assert (folder / "report.html").exists()


def test_a_target_is_reached_only_by_going_there(messages):
    assert RunResult.from_messages(messages).summary.fails_strict
    summary = RunResult.from_messages(simulated(to_the_target, NO_RAMPS)).summary
    assert (summary.reached, summary.first_reached_s) == (True, 300)
    assert "The target was reached after 5 min." in describe(summary)


def test_a_cost_that_rounds_to_the_other_is_neither_above_nor_below():
    assert relative_cost(100.001, 100) == "within 0.01% of"
    assert relative_cost(99, 100) == "1.00% below"


def test_a_false_certificate_is_reported_loudly():
    summary = RunResult.from_messages(simulated(holding("certified"), OVERLOAD)).summary
    assert summary.violating_steps == summary.broken_certificates == 4
    assert "DEFECT: 4 proven steps" in describe(summary)
    assert "bus 4 Vmin" in describe(summary)


@pytest.mark.parametrize(
    ("seconds", "text"), [(30, "30 s"), (90, "90 s"), (300, "5 min"), (5400, "1 h 30 min")]
)
def test_durations(seconds, text):
    assert duration(seconds) == text
