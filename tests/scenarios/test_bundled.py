import pytest

from gridsteer.errors import InputError
from gridsteer.runs.direct import simulate_directly
from gridsteer.scenarios.bundled import bundled_files, copy_out
from gridsteer.scenarios.bundled.make_day import day_table
from gridsteer.scenarios.loading import load_scenario
from support.commands import command


def gridsteer_scenarios(folder, *arguments):
    return command("scenarios", *arguments, cwd=folder)


@pytest.mark.parametrize("name", bundled_files())
def test_a_copy_is_the_same_scenario_and_needs_no_extra(tmp_path, name):
    scenario = load_scenario(name)
    assert scenario.spec.grid.case.startswith("pandapower:") or scenario.spec.grid.case.endswith(
        (".m", ".json")
    )
    assert scenario.spec.plant.kind == "real"
    assert load_scenario(copy_out(name, tmp_path)[0]).to_files() == scenario.to_files()


def test_the_day_is_what_its_generator_writes():
    assert load_scenario("day").files["day.csv"].decode().splitlines() == day_table().splitlines()


def test_the_demo_s_straight_line_overloads_a_branch():
    results = []
    simulate_directly(load_scenario("demo", {"agent.policy": "straight"}), results.append)
    worst = max((m for m in results if m.type == "result"), key=lambda m: m.worst_excess_pu)
    assert "rating" in worst.worst_limit
    assert worst.worst_excess_pu > 0.03


def test_the_command_lists_copies_and_never_overwrites(tmp_path):
    listed = gridsteer_scenarios(tmp_path).stdout
    assert listed.startswith("demo ")
    assert all(f"\n{name} " in "\n" + listed for name in bundled_files())
    assert "gridsteer run demo.toml" in gridsteer_scenarios(tmp_path, "demo").stdout
    (tmp_path / "demo.toml").write_text("edited")
    again = gridsteer_scenarios(tmp_path, "demo")
    assert (again.returncode, (tmp_path / "demo.toml").read_text()) == (2, "edited")
    assert "exists already" in again.stderr


def test_an_edited_table_in_the_way_stops_the_whole_copy(tmp_path):
    _, table = copy_out("day", tmp_path / "first.toml")
    assert copy_out("day", tmp_path / "second.toml") == [tmp_path / "second.toml"]
    table.write_text("edited")
    with pytest.raises(InputError, match="exists already"):
        copy_out("day", tmp_path / "third.toml")
    assert not (tmp_path / "third.toml").exists()


def test_a_folder_of_results_does_not_hide_a_bundled_name(tmp_path, monkeypatch):
    (tmp_path / "tiny").mkdir()
    monkeypatch.chdir(tmp_path)
    assert load_scenario("tiny").name == "tiny"


def test_wrong_names_say_what_to_do():
    with pytest.raises(InputError, match="Did you mean demo"):
        load_scenario("dmeo")
    with pytest.raises(InputError, match="is a case, not a scenario"):
        load_scenario("pandapower:case9")
