"""Reference cases that are not part of the project. Tests that need them skip without them."""

import os
from pathlib import Path

import pytest

REFERENCE = Path(os.environ.get("GRIDSTEER_REFERENCE_DATA", Path(__file__).parents[3] / "shared"))

needs_reference = pytest.mark.skipif(
    not (REFERENCE / "cases").is_dir(),
    reason="needs the reference cases; set GRIDSTEER_REFERENCE_DATA to their folder",
)
