"""A real Chromium for tests of pages."""

import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_PATIENCE_MS = 180_000  # a loaded machine may be starting Python behind the page


@contextmanager
def open_page():
    """A page whose script errors, and requests that leave the machine, fail the test."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        pytest.skip("Chromium is not on PATH")
    faults = []

    def watch(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            faults.append(f"asked for {request.url}")

    api.expect.set_options(timeout=_PATIENCE_MS)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        try:
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(_PATIENCE_MS)
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("request", watch)
            yield page
        finally:
            browser.close()
    assert not faults
