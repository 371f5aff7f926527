"""What the loads do in a simulation."""

from gridsteer.sim.loads.model import LoadModel

__all__ = ["LoadModel"]
