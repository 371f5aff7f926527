"""The simulated grid. It is pandapower's model, and shares no power flow with the agent."""

from gridsteer.sim.plant.model import Plant

__all__ = ["Plant"]
