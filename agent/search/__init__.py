"""Proposes moves. Nothing here has to be right for a status to be true.

Read `tuning`, `program` and `loop`, then `steering`, which puts the blocks together.
"""
