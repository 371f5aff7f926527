"""A real Chromium for tests of pages."""

import shutil
from contextlib import contextmanager, nullcontext

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_PATIENCE_MS = 180_000  # a loaded machine may be starting Python behind the page


@contextmanager
def launched():
    """Not for a whole session: while it is open, no other test can run an event loop."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, _NAMES)), None)
    if executable is None:
        pytest.skip("Chromium is not on PATH")
    api.expect.set_options(timeout=_PATIENCE_MS)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def open_page(shared=None):
    """A page whose script errors, and requests that leave the machine, fail the test."""
    faults = []

    def watch(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            faults.append(f"asked for {request.url}")

    with (
        nullcontext(shared) if shared else launched() as browser,
        browser.new_page(viewport={"width": 1366, "height": 768}) as page,
    ):
        page.set_default_timeout(_PATIENCE_MS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", watch)
        yield page
    assert not faults
