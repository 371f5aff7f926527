"""Running a scenario: in this process, or as a simulator and an agent over ZeroMQ."""
