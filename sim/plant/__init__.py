"""The simulated grid. It is pandapower's model, and shares no power flow with the agent."""

from gridsteer.sim.plant.model import Plant, describe_island

__all__ = ["Plant", "describe_island"]
