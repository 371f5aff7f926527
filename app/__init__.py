"""Steer a power grid to a desired dispatch, with a proof that no limit is violated."""
