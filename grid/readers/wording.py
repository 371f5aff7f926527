"""Naming elements in notes and refusals."""

from collections.abc import Iterable, Sequence

import numpy as np

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Id

_MOST_NAMED = 8


def listed(kind: str, ids: Iterable[Id]) -> str:
    """Such as "bus 4", "buses 4 and 7", or "buses 1, 2, ... 8 and 30 more"."""
    names = [str(element) for element in ids]
    if len(names) == 1:
        return f"{kind} {names[0]}".strip()
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    return f"{plural(kind)} {', '.join(names[:-1])} and {names[-1]}".strip()


def plural(kind: str) -> str:
    return kind and kind + ("es" if kind.endswith(("s", "ch")) else "s")


def chosen(ids: Sequence[Id], mask: BoolArray) -> tuple[Id, ...]:
    return tuple(ids[row] for row in np.flatnonzero(mask).tolist())


def note_on(kind: str, ids: Sequence[Id], mask: BoolArray, what: str, meaning: str) -> list[str]:
    """One note about the marked elements, or none if there are none."""
    if not mask.any():
        return []
    if kind and mask.all() and len(ids) > 1:
        which = f"{'any' if what.startswith('No ') else 'every'} {kind}"
    else:
        which = listed(kind, chosen(ids, mask))
    return [f"{what} {which}: {meaning}."]
