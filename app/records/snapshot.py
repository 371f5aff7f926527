"""A state, as it truly is, together with the plant's reading of it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

from gridsteer.grid.elements import Id
from gridsteer.grid.limits import VIOLATION
from gridsteer.wire.messages import BusLoads, Message, Setpoints, State
from gridsteer.wire.records import Header, LimitReading, Reading


@dataclass(frozen=True)
class Snapshot:
    as_read: State  # by the agent
    reading: Reading
    header: Header
    before: Reading | None  # of the state that the step to this one began in

    @cached_property
    def state(self) -> State:
        truth = self.reading.truth
        return self.as_read.model_copy(update=dict(truth)) if truth else self.as_read

    @property
    def in_force(self) -> Setpoints:
        """What the step starts from."""
        return self.state.setpoints or self.state.generators

    @property
    def step(self) -> int:
        return self.state.step

    @cached_property
    def violations(self) -> list[LimitReading]:
        """Worst first."""
        over = (each for each in self.reading.tightest if each.excess_pu > VIOLATION)
        return sorted(over, key=lambda each: -each.excess_pu)

    @property
    def dark(self) -> list[Id]:
        """The buses without supply."""
        outages = self.state.out_of_service
        return (outages and outages.buses) or []

    @cached_property
    def available(self) -> dict[Id, float]:
        """What the weather allows each unit that follows it, in service or not, in MW."""
        units, ranges = self.header.generators, self.state.ranges
        most = dict(zip(ranges.gen, ranges.p_max_mw or (), strict=False)) if ranges else {}
        rows = zip(units.gen, units.p_max_mw, units.follows_weather or (), strict=False)
        return {unit: most.get(unit, own) or 0.0 for unit, own, follows in rows if follows}

    @cached_property
    def off(self) -> set[Id]:
        """The committed units that have no range of P or Q at all."""
        units, ranges = self.header.generators, self.state.ranges
        if ranges is None or units.is_committed is None:
            return set()
        ends = ranges.p_min_mw, ranges.p_max_mw, ranges.q_min_mvar, ranges.q_max_mvar
        rows = zip(ranges.gen, *(end or () for end in ends), strict=False)
        idle = {unit for unit, *values in rows if all(value == 0 for value in values)}
        return idle.intersection(compress(units.gen, units.is_committed))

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
        self._header: Header | None = None
        self._reading: Reading | None = None
        self._last: Snapshot | None = None

    def add(self, message: Message) -> Snapshot | None:
        if isinstance(message, Header):
            self._header = message
        elif isinstance(message, Reading):
            self._reading = message
        elif isinstance(message, State) and self._reading and self._reading.step == message.step:
            assert self._header is not None
            last, reading, self._reading = self._last, self._reading, None
            before = last.reading if last else None
            if last and last.step == message.step:
                before = last.before
            self._last = Snapshot(message, reading, self._header, before)
            return self._last
        return None


def by_generator(table: Setpoints | None) -> dict[Id, tuple[float, float]]:
    if table is None:
        return {}
    return dict(zip(table.gen, zip(table.p_mw, table.v_pu, strict=True), strict=True))


def by_bus(table: BusLoads) -> dict[Id, tuple[float, float]]:
    return dict(zip(table.bus, zip(table.p_mw, table.q_mvar, strict=True), strict=True))
