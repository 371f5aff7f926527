"""gridsteer as a Grid2Op agent. It needs the `grid2op` extra."""

from gridsteer.grid2op.agent import Grid2OpAgent

__all__ = ["Grid2OpAgent"]
