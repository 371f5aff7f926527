"""The convex solvers. Their answers are proposals: nothing here proves anything."""
