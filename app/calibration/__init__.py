"""`[model]` and `[meters]` from a record of states."""
