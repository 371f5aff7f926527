"""Two jobs in one folder, and a disk that fills up."""

import resource
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest

import gridsteer
from gridsteer.errors import GridsteerError, InputError
from gridsteer.records.folder import compare_folder, exclusive
from gridsteer.records.journal import read_journal
from gridsteer.records.recorder import Recorder, rebuild_tables
from gridsteer.runs import api
from gridsteer.wire.keys import create_keys
from support import cosim
from support.journals import holding, prepare_output, recorded, simulated


@pytest.fixture
def scenario(tmp_path):
    return gridsteer.load_scenario(cosim.write_scenario(tmp_path))


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def files_limited_to(size):
    """The system then refuses a write as on a full disk: after taking the part that fits."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_cannot_be_overwritten(folder):
    before = files_in(folder)
    for kind in ("run", "plan", "stress"):
        with pytest.raises(InputError, match=f"is writing to {folder}"):
            prepare_output(folder, kind, "other", overwrite=True)
    assert files_in(folder) == before


def test_overwrite_spares_a_run_in_another_process_until_it_has_died(scenario, tmp_path):
    out = tmp_path / "out"
    with cosim.forked("run", tmp_path / "square.toml", "--console", "--out", out) as live:
        header = cosim.wait_until(lambda: cosim.journal(out, "header"))
        with pytest.raises(InputError, match="is writing to"):
            gridsteer.run(scenario, out, overwrite=True, steps=1)
        assert cosim.journal(out, "header") == header
        live.kill()
        live.wait()
    prepare_output(out, "run", "other", overwrite=True)
    assert not cosim.journal(out)


def test_a_folder_is_taken_from_before_its_journal_until_after_its_report(
    scenario, tmp_path, monkeypatch
):
    folder, checked = tmp_path / "out", []

    def checking(name):
        work = getattr(api, name)

        def checked_first(*arguments):
            assert_cannot_be_overwritten(folder)
            checked.append(name)
            return work(*arguments)

        return checked_first

    parts = ["Recorder", "record_comparison", "write_report"]
    for name in parts:
        monkeypatch.setattr(api, name, checking(name))
    gridsteer.run(scenario, folder, steps=1, overrides={"report.compare": ["nominal"]})
    assert checked == parts
    prepare_output(folder, "run", "other", overwrite=True)


@pytest.mark.parametrize("is_compared", [False, True])
def test_the_tables_of_a_live_run_are_left_to_it(scenario, tmp_path, is_compared):
    folder = compare_folder(tmp_path, "nominal") if is_compared else tmp_path
    with exclusive(tmp_path), Recorder(folder) as recorder:
        for message in simulated(holding(), scenario=scenario)[:9]:
            recorder.write(message)
        (folder / "steps.csv").write_text("step,as the run left it")
        rebuild_tables(folder)
        assert (folder / "steps.csv").read_text() == "step,as the run left it"


def test_a_run_on_a_full_disk_says_so_and_keeps_whole_lines(scenario, tmp_path):
    out = tmp_path / "out"
    with (
        pytest.raises(GridsteerError, match=r"journal\.jsonl: cannot write it.*gridsteer report"),
        files_limited_to(12_000),
    ):
        gridsteer.run(scenario, out)
    assert (out / "journal.jsonl").read_bytes().endswith(b"}\n")
    steps = sum(message.type == "result" for message in read_journal(out))
    assert 0 < steps == rebuild_tables(out).steps == len(pd.read_csv(out / "steps.csv"))


def test_rebuilding_on_a_full_disk_changes_no_table(scenario, tmp_path):
    folder = recorded(tmp_path / "out", simulated(holding(), scenario=scenario))
    before = files_in(folder)
    with pytest.raises(GridsteerError, match=r"out/\w+\.\w+: cannot write"), files_limited_to(400):
        rebuild_tables(folder)
    assert files_in(folder) == before


def test_resuming_a_stress_test_on_a_full_disk_keeps_its_table(scenario, tmp_path):
    options = {"policies": ["straight"], "workers": 0, "out": tmp_path / "out"}
    gridsteer.stress_test(scenario, 2, **options)
    before = files_in(tmp_path / "out")
    for size in (400, len(before[tmp_path / "out/runs.jsonl"]) + 50):
        with pytest.raises(GridsteerError, match=r"runs\.\w+: cannot"), files_limited_to(size):
            gridsteer.stress_test(scenario, 3, **options)
        assert files_in(tmp_path / "out") == before


def test_keys_that_did_not_fit_can_be_made_later(tmp_path):
    with pytest.raises(InputError, match="cannot write keys"), files_limited_to(20):
        create_keys(tmp_path, [])
    assert len(create_keys(tmp_path, [])) == 2


def test_output_that_is_sent_to_a_full_disk_gives_one_message(tmp_path):
    command = [sys.executable, "-B", "-m", "gridsteer", "--version"]
    with (tmp_path / "log").open("w") as log, files_limited_to(3):
        done = subprocess.run(command, stdout=log, stderr=subprocess.PIPE, text=True)
    assert done.stderr == "gridsteer: cannot write the output: File too large\n"
    assert done.returncode == 1
