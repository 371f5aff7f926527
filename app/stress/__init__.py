"""Many seeds of one scenario: how often limits break, and what safety costs."""

from gridsteer.stress.result import StressResult
from gridsteer.stress.runner import stress_test

__all__ = ["StressResult", "stress_test"]
