"""Notes on tables that can be read, but whose size suggests another unit than the heading's."""

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.scenarios.dispatch_tables import Schedule
from gridsteer.scenarios.load_columns import is_demand
from gridsteer.scenarios.profiles import Profile
from gridsteer.text import duration

_PROFILE_RATIO = 10  # between its load and the case's, either way
_TARGET_RATIO = 2  # between its generation and the load


def profile_notes(profile: Profile, network: Network, scale: float) -> list[str]:
    demand, base = is_demand(network), network.base_mva
    given = profile.powers_at(0.0)[demand].real.sum() * base
    usual = network.loads.power[demand].real.sum() * base
    if usual <= 0 or any(_is_near(given, each, _PROFILE_RATIO) for each in (usual, usual * scale)):
        return []
    return [
        Caveat(
            f"{profile.series.name} starts the run at {given:.5g} MW of load, where the case has "
            f"{usual:.5g} MW. Check that its columns hold the unit that their names say."
        )
    ]


def target_notes(target: object, profile: Profile, network: Network, end_s: float) -> list[str]:
    """A target may be meant for any load that the run meets while it stands."""
    if isinstance(target, Dispatch):
        target = Schedule((0.0,), (target,))
    if not isinstance(target, Schedule):
        return []
    base, transfer = network.base_mva, network.buses.transfer.real.sum()
    ends_s = (*target.times_s[1:], end_s)
    for from_s, until_s, dispatch in zip(target.times_s, ends_s, target.dispatches, strict=True):
        if until_s <= 0 or from_s > end_s:
            continue
        times_s = max(from_s, 0.0), min(until_s, end_s)
        loads = [(profile.load_at(time_s).real.sum() - transfer) * base for time_s in times_s]
        given = dispatch.p.sum() * base
        if min(loads) > 0 and not any(_is_near(given, load, _TARGET_RATIO) for load in loads):
            when = f" from {duration(from_s)} on" if from_s > 0 else ""
            return [
                f"The target's setpoints{when} sum to {given:.5g} MW, but the load is "
                f"{loads[0]:.5g} MW. Check their unit and sign."
            ]
    return []


def _is_near(value: float, reference: float, ratio: float) -> bool:
    return reference / ratio <= value <= reference * ratio
