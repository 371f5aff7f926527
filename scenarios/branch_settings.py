"""`[[branch]]`, and what it makes of a case."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from gridsteer.errors import InputError
from gridsteer.grid.closing import closable, with_closed
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import branch_at
from gridsteer.grid.network import Network
from gridsteer.grid.rerating import rerated
from gridsteer.grid.trips import Trip
from gridsteer.scenarios.section import Settings
from gridsteer.text import listed


class BranchSettings(Settings):
    id: Id
    rating_mva: Annotated[float, Field(gt=0)] | None = None


def with_ratings(case: Network, tables: Sequence[BranchSettings]) -> Network:
    """Each change is added to the notes."""
    ratings, notes, seen = dict[str, float](), list[str](), set[str]()
    for table in tables:
        if (name := str(table.id)) in seen:
            raise InputError(f"branch.id: branch {name} has two tables. Merge them")
        seen.add(name)
        is_open = name in closable(case) and name not in case.branch_position
        wired = with_closed(case, (table.id,)) if is_open else case
        if (row := wired.branch_position.get(name)) is None:
            if name not in map(str, case.idle_branches):
                raise InputError(f"branch.id: {_no_such_branch(name, case)}")
            notes.append(f"Branch {name} is out of service, so its settings do nothing.")
        elif table.rating_mva is None:
            notes.append(f"Branch {name} is given no rating_mva, so it keeps the case's.")
        else:
            ratings[name] = table.rating_mva / case.base_mva
            notes.append(_change(wired, row, table.rating_mva))
    if not tables:
        return case
    return replace(rerated(case, ratings), given_ratings=ratings, notes=(*case.notes, *notes))


def _change(case: Network, row: int, rating_mva: float) -> str:
    own = min(case.branches.rating_from[row], case.branches.rating_to[row]) * case.base_mva
    stated = f"{own:,.6g} MVA" if own < float("inf") else "no rating"
    label = branch_at(case, row).label
    return f"The scenario rates {label} at {rating_mva:,.6g} MVA, where the case gives {stated}."


def _no_such_branch(name: str, case: Network) -> str:
    ids, trip = case.branches.ids, Trip.of(case, [name])
    if parts := [ids[row] for row in (*trip.branches, *trip.circuits)]:
        return f"{name} has no rating of its own. Rate {listed('', parts)}"
    number = name.rpartition(":")[2]
    if alike := [each for each in ids if str(each).rpartition(":")[2] == number]:
        return f"the case has no branch {name[:60]}. Did you mean {' or '.join(map(str, alike))}?"
    known = ", ".join(map(str, ids if len(ids) <= 6 else (*ids[:4], "...", ids[-1])))
    return f"the case has no branch {name[:60]}. Those in service are {known}"
