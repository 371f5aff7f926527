"""The live agent: a state goes in, and a move with its status comes out."""

from gridsteer.agent.live.agent import Agent

__all__ = ["Agent"]
