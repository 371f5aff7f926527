"""`plant.case` against the scenario's own case."""

from gridsteer.errors import InputError
from gridsteer.grid.network import Network
from gridsteer.text import listed


def require_same_wiring(true: Network, case: Network) -> None:
    """The agent's ids must mean the same in both."""
    if true.base_mva != case.base_mva:
        raise InputError(
            f"its base is {true.base_mva:g} MVA, and that of grid.case is {case.base_mva:g} MVA"
        )
    for noun, theirs, own in (
        ("bus", true.buses.ids, case.buses.ids),
        ("branch", true.branches.ids, case.branches.ids),
        ("generator", true.generators.ids, case.generators.ids),
    ):
        for one, other, where in ((own, theirs, "only in grid.case"), (theirs, own, "only here")):
            known = set(one) & set(other)
            if odd := [each for each in one if each not in known]:
                hint = ". To open a branch, use the event trip_unreported" * (noun == "branch")
                raise InputError(
                    f"it needs the ids of grid.case, but has {listed(noun, odd)} in service "
                    f"{where}{hint}"
                )
    ends = _ends(true)
    for branch, (one_end, other_end) in _ends(case).items():
        if ends[branch] != (one_end, other_end):
            raise InputError(
                f"branch {branch} must run from bus {one_end} to bus {other_end}, as in grid.case"
            )


def _ends(network: Network) -> dict[object, tuple[object, object]]:
    branches, buses = network.branches, network.buses.ids
    rows = zip(branches.ids, branches.from_bus, branches.to_bus, strict=True)
    return {branch: (buses[one], buses[other]) for branch, one, other in rows}
