import re
import subprocess
import sys
from pathlib import Path

import pytest

import gridsteer

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text("utf-8"), re.S
)


@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_the_python_examples_run(number, capsys):
    exec(EXAMPLES[number], {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_import_only_the_public_api(page):
    assert not re.findall(
        r"^(?:from|import) gridsteer\.(?!grid2op |mosaik ).*", page.read_text("utf-8"), re.M
    )


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/reference/api.md").read_text("utf-8")
    for name in gridsteer.__all__:
        assert getattr(gridsteer, name).__name__ == name
        assert f"`{name}" in page


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "gridsteer", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.M))
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "scipy", "zmq"}
