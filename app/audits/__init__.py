"""Checking an output folder again: its proofs without a solver, and its path with pandapower."""
