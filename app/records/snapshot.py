"""A state together with the plant's reading of it."""

from dataclasses import dataclass

from gridsteer.grid.elements import Id
from gridsteer.wire.messages import BusLoads, Message, Setpoints, State
from gridsteer.wire.records import Reading


@dataclass(frozen=True)
class Snapshot:
    state: State
    reading: Reading

    @property
    def step(self) -> int:
        return self.state.step

    @property
    def shares(self) -> list[dict[Id, float]]:
        """Of balancing, in each island."""
        reading, found = self.reading, dict[int, dict[Id, float]]()
        islands = reading.islands or [0] * len(reading.shares)
        for unit, share, island in zip(reading.setpoints.gen, reading.shares, islands, strict=True):
            found.setdefault(island, {})[unit] = share
        return list(found.values())

    @property
    def at_limiter(self) -> dict[str, list[Id]]:
        """The generators that a limiter holds, by the kind of limit."""
        found: dict[str, list[Id]] = {}
        for limit in self.reading.at_limiter or ():
            found.setdefault(limit.kind, []).append(limit.id)
        return found

    @property
    def totals(self) -> "Totals":
        reading = self.reading
        outputs, targets = by_generator(self.state.generators), by_generator(self.state.target)
        distances = [abs(outputs[gen][0] - targets[gen][0]) for gen in outputs if gen in targets]
        return Totals(
            self.step,
            reading.load_mw,
            reading.forecast_mw,
            reading.cost_per_h,
            reading.target_cost_per_h,
            sum(distances) if distances else None,
        )


@dataclass(frozen=True, slots=True)
class Totals:
    """One state, in a few numbers."""

    step: int
    load_mw: float
    forecast_mw: float
    cost_per_h: float | None
    target_cost_per_h: float | None
    distance_mw: float | None  # from the outputs to the target, summed over the generators


class Pairing:
    """Finds the snapshots in a stream of messages.

    An operator's action can change an open state, so a step may have several. The last counts.
    """

    def __init__(self) -> None:
        self._reading: Reading | None = None

    def add(self, message: Message) -> Snapshot | None:
        if isinstance(message, Reading):
            self._reading = message
        elif isinstance(message, State) and self._reading and self._reading.step == message.step:
            reading, self._reading = self._reading, None
            return Snapshot(message, reading)
        return None


def by_generator(table: Setpoints | None) -> dict[Id, tuple[float, float]]:
    if table is None:
        return {}
    return dict(zip(table.gen, zip(table.p_mw, table.v_pu, strict=True), strict=True))


def by_bus(table: BusLoads) -> dict[Id, tuple[float, float]]:
    return dict(zip(table.bus, zip(table.p_mw, table.q_mvar, strict=True), strict=True))
