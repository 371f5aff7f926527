"""The tutorial and the guides do what they say."""

import runpy

import pytest

from support.manual import DOCS, follow


def test_the_tutorial(tmp_path):
    assert "The audit passed" in follow("tutorial.md", tmp_path)
    assert (tmp_path / "secure-day" / "report.html").is_file()


@pytest.mark.parametrize(
    ("guide", "extra", "promised"),
    [
        ("market", None, "Redispatch:"),
        ("feeder", None, "tap step"),
        ("n-1", None, "without N-1"),
        ("congestion", None, "with the cure to"),
        ("controller", None, "shield"),
        ("stress", None, "gridsteer run steady"),
        ("simulator", "mosaik", "certified"),
        ("mismatch", "pypowsybl", "seems to be misread"),
        ("grid2op", "grid2op", "partial"),
    ],
)
@pytest.mark.usefixtures("forked_workers")
def test_a_guide(guide, extra, promised, tmp_path):
    if extra:
        pytest.importorskip(extra, reason=f"needs {extra}")
    assert promised in follow(f"guides/{guide}.md", tmp_path)


def test_the_page_on_comparing(tmp_path):
    assert "reserve 1.5" in follow("reference/comparing.md", tmp_path)


def test_the_page_on_headroom(tmp_path):
    assert "4 of 4 steps have bands" in follow("reference/answers.md", tmp_path)


def test_the_api_reference_is_that_of_the_docstrings():
    """To renew it: python docs/tools/api_reference.py"""
    for extra in ("grid2op", "mosaik"):
        pytest.importorskip(extra, reason=f"needs the {extra} extra")
    tool = runpy.run_path(str(DOCS / "tools" / "api_reference.py"))
    assert tool["page"]() == tool["PAGE"].read_text("utf-8")
