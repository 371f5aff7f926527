import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from gridsteer.runs.process import collect_seldom
from support import forks

collect_seldom()

# Tests run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def forked_workers():
    with forks.as_workers():
        yield


def pytest_sessionfinish(session):
    """CI installs everything, so a test that skips there has been lost."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("GRIDSTEER_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nGRIDSTEER_NO_SKIPS is set, and some tests were skipped.", red=True)
        session.exitstatus = session.exitstatus or 1


def pytest_collection_finish():
    """The libraries are loaded by now, and each full collection would walk them again."""
    gc.freeze()
