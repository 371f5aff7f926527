"""What is switched in or out, and which buses that leaves without a supply."""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, ComplexArray
from gridsteer.grid.closing import closable, with_closed
from gridsteer.grid.elements import Id
from gridsteer.grid.islands import without_buses
from gridsteer.grid.limits import branch_at
from gridsteer.grid.network import Network
from gridsteer.scenarios.translate import changed_network
from gridsteer.wire.messages import Outages


@dataclass(frozen=True)
class Switches:
    """Ids, each in the order of the case."""

    closed: tuple[Id, ...] = ()
    branches_out: tuple[Id, ...] = ()
    generators_out: tuple[Id, ...] = ()
    locked: tuple[Id, ...] = ()
    dark: tuple[Id, ...] = ()

    def wiring(self, case: Network) -> Network:
        """With the dark buses still in it."""
        return changed_network(
            case,
            closed=self.closed,
            branches_out=self.branches_out,
            generators_out=self.generators_out,
            locked=self.locked,
        )

    def network(self, case: Network) -> Network:
        return without_buses(self.wiring(case), self.dark)

    @property
    def outages(self) -> Outages | None:
        found = Outages(
            branches=list(self.branches_out),
            generators=list(self.generators_out),
            buses=list(self.dark) or None,
        )
        return found if found.branches or found.generators else None

    def with_branch(self, case: Network, branch: Id, in_service: bool) -> tuple["Switches", str]:
        """And its label. Opening what was closed returns it to how the case has it.

        A switch on a branch stands for that branch.
        """
        wired, spare = with_closed(case, self.closed), closable(case).get(str(branch))
        if spare and spare.on:
            return self.with_branch(case, spare.on, in_service)
        row, words = wired.branch_position.get(str(branch)), ("in service", "out")
        if spare and (row is None or (spare.id in self.closed and not in_service)):
            every = tuple(each.id for each in closable(case).values())
            closed = toggled(
                self.closed, spare.id, in_service, every, spare.label, ("open", "closed")
            )
            out = tuple(k for k in self.branches_out if k in with_closed(case, closed).branches.ids)
            return replace(self, closed=closed, branches_out=out), spare.label
        assert row is not None
        ids, label = wired.branches.ids, branch_at(wired, row).label
        out = toggled(self.branches_out, ids[row], not in_service, ids, label, words)
        return replace(self, branches_out=out), label


def toggled(
    members: tuple[Id, ...],
    one: Id,
    is_in: bool,
    every: tuple[Id, ...],
    label: str,
    words: tuple[str, str],
) -> tuple[Id, ...]:
    if (one in members) == is_in:
        raise InputError(f"{label} is already {words[is_in]}")
    return tuple(each for each in every if (each in members) != (each == one))


def dark_buses(
    case: Network, wiring: Network, before: Network, load: ComplexArray
) -> tuple[Id, ...]:
    """`wiring` has just been switched from the live network `before`. `load` is at its buses.

    A part needs a generator that holds its voltage, and one that balances it. Of each island of the
    case, the largest such part goes on. Any other does if it did before, or if it has just been
    cut off with a load that its generators can meet. So nothing starts from black by itself.
    """
    units, island = wiring.generators, wiring.island
    free, holders, sharing = (
        wiring.per_island(k.astype(float))
        for k in (
            wiring.may_balance,
            wiring.holds_voltage,
            wiring.may_balance & (wiring.weights > 0),
        )
    )
    is_balanced = (sharing > 0) | (free == 1) | ((free > 0) & (wiring.balancing == "slack"))
    is_supplied = (holders > 0) & is_balanced
    demand = wiring.over_islands((load - wiring.buses.transfer).real)
    low, high = (wiring.per_island(end) for end in (units.p_min, units.p_max))
    can_stand = (demand != 0) & (low <= demand) & (demand <= high)
    size, was = np.bincount(island), before.bus_rows(wiring)
    was_live: BoolArray = np.isin(np.arange(len(size)), island[was >= 0])
    for part in np.flatnonzero(was_live & ~can_stand):
        whole = np.isin(before.island, before.island[was[(island == part) & (was >= 0)]])
        rows = wiring.bus_rows(before)[whole]
        can_stand[part] = (island[rows] == part).all()
    is_main = np.zeros(wiring.island_count, dtype=bool)
    by_size = np.argsort(-(size * is_supplied)[island], kind="stable")
    home = case.island[case.bus_rows(wiring)][by_size]
    is_main[island[by_size[np.unique(home, return_index=True)[1]]]] = True
    is_live = is_supplied & (is_main | (was_live & can_stand))
    return tuple(wiring.buses.ids[row] for row in np.flatnonzero(~is_live[island]))
