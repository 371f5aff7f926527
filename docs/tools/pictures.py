"""Draws the README's pictures and the tutorial's. It needs Chromium, and `examples` and `test`."""

import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import gridsteer

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs" / "images"
LINE, SEEDS = "line:2", 20


def draw_the_proof() -> None:
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    ways = (
        ("straight", "Straight to the OPF", "#c0392b"),
        ("certified", "With gridsteer", "#1f6fb2"),
    )
    for axes, (policy, title, colour) in zip(panels, ways, strict=True):
        overloads = 0
        for seed in range(SEEDS):
            result = gridsteer.run(
                "demo", seed=seed, policy=policy, overrides={"report.compare": []}
            )
            line = result.branches[result.branches.branch == LINE]
            axes.plot(
                line.step * result.summary.step_s / 60,
                line.loading_percent,
                color=colour,
                alpha=0.45,
                lw=1,
            )
            overloads += line.loading_percent.max() > 100
        axes.axhspan(100, 200, color="#c0392b", alpha=0.07)
        axes.axhline(100, color="black", lw=1)
        axes.set(xlabel="Minutes", xlim=(0, 120), ylim=(88, 104))
        axes.set_title(
            f"{title}: overloaded in {overloads} of {SEEDS} runs", loc="left", fontsize=11
        )
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Loading of one line (%)")
    figure.savefig(IMAGES / "proof.png", dpi=110)


def shoot_the_console() -> None:
    from support.browser import open_page
    from support.console import live_console

    with live_console(gridsteer.load_scenario("trip")) as (url, _), open_page() as page:
        page.goto(url)
        page.click("#until-alarm")
        page.locator("#safety.bad").wait_for()
        page.locator("#move-status", has_text="Recovering").wait_for()
        page.locator("#clock-state", has_text="Paused").wait_for()
        page.screenshot(path=IMAGES / "console.png")


def shoot_the_tutorial() -> None:
    from support.manual import follow

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        follow("tutorial.md", Path(folder))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 900})
        page.goto(Path(folder, "secure-day", "report.html").as_uri())
        page.locator(".verdict").screenshot(path=IMAGES / "tutorial-verdict.png")
        outages = page.locator("section.card", has=page.get_by_role("heading", name="outage")).first
        outages.scroll_into_view_if_needed()
        outages.locator(".main-svg").first.wait_for()
        outages.locator(".js-plotly-plot").first.screenshot(path=IMAGES / "tutorial-outages.png")


if __name__ == "__main__":
    sys.path.append(str(ROOT / "tests"))
    draw_the_proof()
    shoot_the_console()
    shoot_the_tutorial()
