"""Replaces runs of moves with single straight moves, wherever a chain of certificates allows."""

from collections.abc import Sequence

import numpy as np

from gridsteer.agent.planning.lines import proven_move
from gridsteer.agent.planning.plan import PlannedMove
from gridsteer.grid.loadset import LoadSet
from gridsteer.grid.point import OperatingPoint


def joined(
    start: OperatingPoint, moves: Sequence[PlannedMove], loads: LoadSet | None, enough: int
) -> list[PlannedMove]:
    """From each stop, go straight to the furthest later one that can be proven.

    The path may end at any stop from the one that `enough` moves reach.
    """
    stops, kept, here = [start, *(move.end for move in moves)], [], 0
    while here < enough:
        move, there = moves[here], here + 1
        if move.status == "certified":
            for far in range(len(moves), there, -1):
                shortcut = proven_move(stops[here], stops[far].dispatch, loads)
                # The same setpoints can have other solutions, which later proofs do not start from.
                if shortcut and np.abs(shortcut.end.voltage - stops[far].voltage).max() < 1e-7:
                    move, there = shortcut, far
                    break
        kept.append(move)
        here = there
    return kept
