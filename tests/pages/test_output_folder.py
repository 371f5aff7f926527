import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from gridsteer.errors import InputError
from gridsteer.records.csvfile import write_csv
from gridsteer.records.folder import read_json, write_json
from support.journals import prepare_output


def test_without_out_each_run_gets_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [prepare_output(None, "run", "../my day") for _ in range(2)]
    assert folders == [Path("runs/my-day"), Path("runs/my-day-2")]


def test_earlier_results_of_any_kind_are_kept_unless_asked(tmp_path):
    (prepare_output(tmp_path, "plan", "a") / "path.csv").write_text("old")
    with pytest.raises(InputError, match="--overwrite"):
        prepare_output(tmp_path, "run", "a")
    assert (tmp_path / "path.csv").read_text() == "old"


def test_overwriting_removes_only_what_gridsteer_wrote(tmp_path):
    prepare_output(tmp_path, "stress", "a", files=["runs"])
    (tmp_path / "runs").mkdir()
    for name in ("runs/1.json", "runs.csv", "notes.txt", "path.csv"):
        (tmp_path / name).write_text("text")
    prepare_output(tmp_path, "run", "a", overwrite=True)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["notes.txt", "path.csv"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_users_file_with_an_outputs_name_is_never_replaced(tmp_path, overwrite):
    (tmp_path / "loads.csv").write_text("my profile")
    with pytest.raises(InputError, match=r"loads\.csv"):
        prepare_output(tmp_path, "run", "a", overwrite=overwrite)
    assert (tmp_path / "loads.csv").read_text() == "my profile"


def test_overwriting_stays_inside_the_folder(tmp_path):
    precious, out = tmp_path / "precious", tmp_path / "out"
    precious.mkdir()
    (precious / "file").write_text("text")
    prepare_output(out, "run", "a", files=["../precious"])
    (out / "scenario").symlink_to(precious)
    prepare_output(out, "run", "a", overwrite=True)
    assert (precious / "file").exists()


@pytest.mark.parametrize("out", ["file", "file/inside"])
def test_an_out_that_cannot_be_a_folder_is_named(tmp_path, out):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="--out"):
        prepare_output(tmp_path / out, "run", "a")


def test_json_is_strict_and_a_newer_format_is_refused(tmp_path):
    path = tmp_path / "summary.json"
    write_json(path, {"values": [math.nan, np.float64(0.1), np.int64(3)]})
    assert read_json(path) == {"format": 2, "values": [None, 0.1, 3]}
    path.write_text(json.dumps({"format": 3}))
    with pytest.raises(InputError, match="format 3"):
        read_json(path)


def test_csv_keeps_digits_and_defuses_formulas(tmp_path):
    row = ["=1+1", " @a", "-x", 'a,"b"\n', np.float64(-1 / 3), np.True_, None, math.nan]
    write_csv(tmp_path / "a.csv", ["name"], [row])
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = list(csv.reader(file))[1]
    assert cells == ["'=1+1", "' @a", "'-x", 'a,"b"\n', "-0.3333333333333333", "1", "", ""]
