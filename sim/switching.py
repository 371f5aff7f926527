"""What is switched in or out."""

from dataclasses import dataclass, replace

from gridsteer.errors import InputError
from gridsteer.grid.closing import closable, with_closed
from gridsteer.grid.elements import Id
from gridsteer.grid.islands import without_buses
from gridsteer.grid.network import Network
from gridsteer.grid.trips import trippable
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
        return found if found.branches or found.generators or found.buses else None

    def with_branch(self, case: Network, branch: Id, in_service: bool) -> tuple["Switches", str]:
        """And its label. Opening what was closed returns it to how the case has it.

        A switch on a branch stands for that branch.
        """
        wired, spare = with_closed(case, self.closed), closable(case).get(str(branch))
        if spare and spare.on:
            return self.with_branch(case, spare.on, in_service)
        elements, words = trippable(wired), ("in service", "out")
        if spare and (str(branch) not in elements or (spare.id in self.closed and not in_service)):
            every = tuple(each.id for each in closable(case).values())
            closed = toggled(
                self.closed, spare.id, in_service, every, spare.label, ("open", "closed")
            )
            known = trippable(with_closed(case, closed))
            out = tuple(k for k in self.branches_out if str(k) in known)
            return replace(self, closed=closed, branches_out=out), spare.label
        element, ids = elements[str(branch)], tuple(each.id for each in elements.values())
        out = toggled(self.branches_out, element.id, not in_service, ids, element.label, words)
        return replace(self, branches_out=out), element.label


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
