"""The default method: a sparse convex restriction, and the search for a move within it."""
