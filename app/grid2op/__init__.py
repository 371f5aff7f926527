"""gridsteer as a Grid2Op agent. It needs the `grid2op` extra."""

try:
    from gridsteer.grid2op.agent import Grid2OpAgent
except ModuleNotFoundError as error:
    error.add_note('The agent needs an extra package. Run: pip install "gridsteer[grid2op]"')
    raise

__all__ = ["Grid2OpAgent"]
