"""A PSS/E case as it is being read: its buses, and the ids of what is connected to them."""

from cmath import rect
from collections import Counter
from math import inf, nan, radians

from gridsteer.grid.readers.exchange.equipment import Bus, Equipment, Rating
from gridsteer.grid.readers.exchange.psse.records import Record, Tables

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED = 1, 2, 3, 4


class PsseCase:
    def __init__(self, tables: Tables) -> None:
        self.tables, self.base = tables, tables.header.number("sbase", 100)
        self.equipment = Equipment(self.base)
        self.kind: dict[int, int] = {}
        self.kv: dict[int, float] = {}
        self.renamed: list[str] = []
        self._seen: Counter[str] = Counter()
        for record in tables["bus"]:
            self._add_bus(record)

    def bus(self, record: Record, name: str = "ibus") -> int:
        """A minus sign only marks the metered end."""
        if (number := abs(record.whole(name, None))) not in self.kind:
            raise record.refusal(f"there is no bus {number}", name)
        return number

    def is_live(self, record: Record, *names: str) -> bool:
        return all(self.kind[self.bus(record, name)] != ISOLATED for name in names)

    def regulated(self, record: Record, name: str) -> int | None:
        """Only a bus of type 1 or 2 can be held from another."""
        if not record.whole(name):
            return None
        bus = self.bus(record, name)
        return bus if self.kind[bus] in (LOAD_BUS, GENERATOR_BUS) else None

    def magnitude(self, bus: int) -> float:
        return abs(self.equipment.buses[bus].stored)

    def new_id(self, *parts: object) -> str:
        """The second of one id ends in _2."""
        self._seen[name := ":".join(map(str, parts))] += 1
        if self._seen[name] > 1:
            self.renamed.append(name := f"{name}_{self._seen[name]}")
        return name

    def rating(self, record: Record, prefix: str, units: str) -> Rating:
        """The header's field `units` says if it is a current. RATEB stands in for a RATEC of 0."""
        a, b, c = (record.number(f"{prefix}rate{k}") for k in (1, 2, 3))
        normal, emergency = a or inf, c or b or nan
        if self.tables.header.number(units) > 0:
            return Rating(current=normal, emergency_current=emergency)
        return Rating(power=normal, emergency_power=emergency)

    def _add_bus(self, record: Record) -> None:
        number, kind = abs(record.whole("ibus", None)), record.whole("ide", LOAD_BUS)
        if number in self.kind:
            raise record.refusal(f"bus {number} is in the file more than once")
        if kind not in (LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED):
            raise record.refusal(f"bus {number} has the type {kind}, where 1 to 4 is needed")
        self.kind[number], self.kv[number] = kind, record.number("baskv")
        low, high = record.number("nvlo", 0.9), record.number("nvhi", 1.1) or inf
        least, most = (min(low, 0.9), max(high, 1.1)) if self.tables.version > 32 else (nan, nan)
        self.equipment.buses[number] = Bus(
            id=number,
            name=record.text("name"),
            area=record.whole("area", 1),
            is_live=kind != ISOLATED,
            is_reference=kind == SWING_BUS,
            stored=rect(record.number("vm", 1), radians(record.number("va"))),
            v_min=low,
            v_max=high,
            emergency_v_min=record.number("evlo", least) or nan,
            emergency_v_max=record.number("evhi", most) or nan,
        )
