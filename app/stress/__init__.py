"""Many seeds of one scenario: how often limits break, and what safety costs."""

from gridsteer.stress.runner import StressResult, stress_test

__all__ = ["StressResult", "stress_test"]
