"""Naming elements in notes and refusals."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from gridsteer.grid.arrays import BoolArray
from gridsteer.grid.elements import Id
from gridsteer.grid.notes import Caveat
from gridsteer.text import all_named


def plain_id(cell: str) -> str:
    """A spreadsheet may have turned 3 into 3.0, and a person "gen:3" into "Gen: 3"."""
    text = "".join(cell.lower().removeprefix("'").split())
    whole = re.fullmatch(r"0*(\d+)([.,]0*)?", text)
    return whole[1] if whole else text


def named_among(given: Collection[str], ids: Iterable[Id], names: Iterable[str]) -> BoolArray:
    """Which elements have one of these ids or names, in any letter case if none has it as given."""
    known = [{str(element), name} - {""} for element, name in zip(ids, names, strict=True)]
    loose = {plain_id(each) for each in set(given).difference(*known)}
    return np.array([any(k in given or plain_id(k) in loose for k in own) for own in known], bool)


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
