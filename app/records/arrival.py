"""How far a run is from its target, and whether it has arrived."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridsteer.records.tables import by_bus, by_generator
from gridsteer.wire.messages import Id, Setpoints, State

REACHED_MW = 0.1
REACHED_PU = 1e-4
SETTLED_SHARE_OF_LOAD = 1e-3


@dataclass(frozen=True)
class Gap:
    """The largest distance of any generator from its target."""

    p_mw: float
    v_pu: float

    @property
    def closed(self) -> bool:
        return self.p_mw <= REACHED_MW and self.v_pu <= REACHED_PU


def balancing_shares(state: State, shares: Mapping[Id, float]) -> dict[Id, float]:
    """The case's `shares`, spread over the generators that are free to balance in `state`."""
    outputs = state.generators
    locked = outputs.locked or [False] * len(outputs.gen)
    free = {gen: shares[gen] for gen, held in zip(outputs.gen, locked, strict=True) if not held}
    total = sum(free.values())
    return {gen: share / total for gen, share in free.items()} if total else {}


def gap_to(target: Setpoints, setpoints: Setpoints, shares: Mapping[Id, float]) -> Gap:
    """Setpoints that differ only along the balancing shares give the same outputs: no gap."""
    wanted = by_generator(target)
    errors = {
        gen: (p_mw - wanted[gen][0], v_pu - wanted[gen][1])
        for gen, (p_mw, v_pu) in by_generator(setpoints).items()
        if gen in wanted
    }
    surplus = sum(p_mw for p_mw, _ in errors.values())
    powers = (abs(p_mw - shares.get(gen, 0.0) * surplus) for gen, (p_mw, _) in errors.items())
    voltages = (abs(v_pu) for _, v_pu in errors.values())
    return Gap(max(powers, default=0.0), max(voltages, default=0.0))


def has_settled(before: State | None, state: State, setpoints: Setpoints) -> bool:
    """The rule for `cheapest`: the move from `state` does little more than follow the load."""
    outputs = by_generator(state.generators)
    changes = [p_mw - outputs[gen][0] for gen, (p_mw, _) in by_generator(setpoints).items()]
    shifted = (sum(map(abs, changes)) - abs(sum(changes))) / 2
    earlier, now = by_bus((before or state).loads), by_bus(state.loads)
    wander = sum(abs(p_mw - earlier.get(bus, (0.0,))[0]) for bus, (p_mw, _) in now.items())
    return shifted <= wander + SETTLED_SHARE_OF_LOAD * sum(map(abs, state.loads.p_mw))
