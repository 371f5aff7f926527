"""The restriction, its certificate, the planner and the live policies."""
