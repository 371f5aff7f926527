import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_figures_on_two_buses_are_the_certificates_own():
    figures = runpy.run_path(DOCS / "tools" / "two_buses.py")["figures"]()
    text = (DOCS / "reference" / "method.md").read_text("utf-8")
    assert figures["low"] < figures["true"] < figures["high"]
    assert f"{figures.pop('start'):.3f} radians" in text
    assert all(f"{figure:.4f}" in text for figure in figures.values())
