"""Naming elements in notes and refusals."""

from collections.abc import Sequence

import numpy as np

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Id
from gridsteer.grid.notes import Caveat
from gridsteer.text import all_named


def chosen(ids: Sequence[Id], mask: BoolArray) -> tuple[Id, ...]:
    return tuple(ids[row] for row in np.flatnonzero(mask).tolist())


def note_on(
    kind: str, ids: Sequence[Id], mask: BoolArray, what: str, meaning: str, *, minor: bool = False
) -> list[str]:
    """One note about the marked elements, or none if there are none: a caveat unless `minor`."""
    if not mask.any():
        return []
    if kind and mask.all() and len(ids) > 1:
        which = f"{'any' if what.startswith('No ') else 'every'} {kind}"
    else:
        which = all_named(kind, chosen(ids, mask))
    note = f"{what} {which}: {meaning}."
    return [note if minor else Caveat(note)]
