import signal
import subprocess
import sys
import time

import gridsteer


def test_what_a_plan_leaves_out_of_a_scenario_is_said(tmp_path):
    schedule = tmp_path / "schedule.csv"
    rows = [
        f"{time_s},{gen},105,1.0" for time_s in (0, 600) for gen in ("ext_grid:0", "gen:0", "gen:1")
    ]
    schedule.write_text("\n".join(["time,gen,p_mw,v_pu", *rows]))
    trip = {"event": [{"at_s": 0, "trip_branch": "line:4"}]}
    words = str(gridsteer.plan("tiny", target=schedule, overrides=trip))
    assert "Later entries are not planned" in words
    assert "events are left out" in words


def test_ctrl_c_says_that_the_plan_was_not_finished_and_the_folder_can_be_used_again(tmp_path):
    out = tmp_path / "out"
    line = [sys.executable, "-m", "gridsteer", "plan", "pandapower:case118", "--method", "paper"]
    with subprocess.Popen([*line, "--out", out], stderr=subprocess.PIPE, text=True) as planning:
        while not (out / ".gridsteer.json").exists() and planning.poll() is None:
            time.sleep(0.05)
        planning.send_signal(signal.SIGINT)
        _, said = planning.communicate(timeout=180)
    said = [line for line in said.splitlines() if not line.startswith("Note: ")]
    assert (planning.returncode, said) == (1, ["gridsteer: interrupted; the plan was not finished"])
    assert gridsteer.plan("tiny", out=out).summary["outcome"] == "reached"
