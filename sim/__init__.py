"""The simulator: SimPy processes around a pandapower plant."""
