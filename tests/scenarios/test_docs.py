import re
from pathlib import Path

from gridsteer.scenarios.bundled import bundled_files
from gridsteer.scenarios.loading import load_scenario
from gridsteer.scenarios.schema import (
    GeneratorSettings,
    GridSettings,
    ScenarioSpec,
    StartSettings,
    TimeSettings,
)

DOCS = Path(__file__).parents[2] / "docs" / "reference"
PAGE = (DOCS / "scenarios.md").read_text("utf-8")


def examples(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_example_scenario_loads_with_the_example_profile(tmp_path):
    (tmp_path / "example.toml").write_text(examples(PAGE, "toml")[0])
    (tmp_path / "load.csv").write_text(examples((DOCS / "tables.md").read_text("utf-8"), "csv")[0])
    scenario = load_scenario(tmp_path / "example.toml", {"load.profile": "load.csv"})
    assert scenario.profile.load_at(0)[4].real == 4.1


def test_the_page_names_every_key_and_bundled_scenario():
    tables = ScenarioSpec, GridSettings, GeneratorSettings, TimeSettings, StartSettings
    names = [*bundled_files(), *(key for table in tables for key in table.model_fields)]
    assert [name for name in names if not re.search(rf"`\[*{name}\b", PAGE)] == []
