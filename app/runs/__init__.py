"""Running a scenario: in this process, or as a simulator and an agent over ZeroMQ."""

from gridsteer.runs.direct import run

__all__ = ["run"]
