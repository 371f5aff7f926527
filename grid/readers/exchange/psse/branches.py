"""PSS/E's lines, switches and transformers.

A transformer is an ideal one at each winding's bus, with the impedance between them.
"""

from collections import defaultdict
from math import sqrt

import numpy as np

from gridsteer.grid.readers.exchange.equipment import Branch, Rating, star_of
from gridsteer.grid.readers.exchange.psse.case import PsseCase
from gridsteer.grid.readers.exchange.psse.records import Record

_BUSES = "ibus", "jbus", "kbus"
_OPEN_WINDING = {2: 2, 3: 3, 4: 1}  # by STAT


def add_branches(case: PsseCase) -> None:
    branches = case.equipment.branches
    branches += (_line(case, record, "line") for record in case.tables["acline"])
    for record in case.tables["sysswd"]:
        if record.number("rate1"):  # only a branch has a flow to limit
            branches.append(_line(case, record, "switch"))
        elif record.is_on:
            case.equipment.joins.append((case.bus(record), case.bus(record, "jbus")))
    points = defaultdict(list)
    for point in case.tables["impcor"]:
        points[point.whole("itable")].append(point)
    records = sorted(case.tables["transformer"], key=lambda record: record.whole("kbus") != 0)
    for record in records:
        _Transformer(case, record, points).add()


def _line(case: PsseCase, record: Record, kind: str) -> Branch:
    ends, half = (case.bus(record), case.bus(record, "jbus")), 0.5j * record.number("bpu")
    rating = case.rating(record, "", "nxfrat")
    return Branch(
        id=case.new_id(kind, *ends, record.text("ckt", "1")),
        ends=ends,
        impedance=complex(
            record.number("rpu"), record.number("xpu", None if kind == "line" else 0)
        ),
        name=record.text("name"),
        closed=(record.is_on and case.is_live(record, "ibus", "jbus"),) * 2,
        end_shunts=(half + record.pair("gi", "bi"), half + record.pair("gj", "bj")),
        ratings=(rating, rating),
    )


class _Transformer:
    def __init__(self, case: PsseCase, record: Record, points: dict[int, list[Record]]) -> None:
        self._case, self._record, self._points = case, record, points
        self._buses = [
            case.bus(record, name) for name in _BUSES[: 3 if record.whole("kbus") else 2]
        ]
        kind = "trafo" if len(self._buses) == 2 else "trafo3w"
        self._id = case.new_id(kind, *self._buses, record.text("ckt", "1"))

    def add(self) -> None:
        case, record = self._case, self._record
        live = [case.is_live(record, name) for name in _BUSES[: len(self._buses)]]
        if not record.is_on or not (all(live) if len(live) == 2 else any(live)):
            self._add_idle()  # whatever its values
        elif len(self._buses) == 2:
            case.equipment.branches.append(self._two_windings())
        else:
            case.equipment.add_star(self._id, self._three_windings())

    def _add_idle(self) -> None:
        ends = self._buses[0], self._buses[1]
        endings = [""] if len(self._buses) == 2 else [":1", ":2", ":3"]
        self._case.equipment.branches += (
            Branch(self._id + ending, ends, 1j, closed=(False, False)) for ending in endings
        )

    def _two_windings(self) -> Branch:
        case, record, far = self._case, self._record, self._ratio(2)
        rating = case.rating(record, "wdg1", "xfrrat")
        return Branch(
            id=self._id,
            ends=(self._buses[0], self._buses[1]),
            impedance=self._impedance("1_2") * self._correction(1) * far**2,
            name=record.text("name"),
            tap=self._ratio(1) / far,
            shift=record.number("ang1"),
            end_shunts=(self._magnetising(), 0),
            ratings=(rating, rating),
            is_regulating=record.whole("cod1") > 0,
        )

    def _three_windings(self) -> list[Branch]:
        case, record = self._case, self._record
        pairs = np.array([self._impedance(pair) for pair in ("1_2", "2_3", "3_1")])
        factors = np.array([self._correction(k) for k in (1, 2, 3)])
        corrects_pairs = record.whole("zcod") == 1
        pairs = pairs * factors if corrects_pairs else pairs
        legs = (pairs.sum() / 2 - np.roll(pairs, -1)) * (1 if corrects_pairs else factors)
        is_open = _OPEN_WINDING.get(record.whole("stat", 1))
        windings = [
            Branch(
                id=f"{self._id}:{k}",
                ends=(bus, star_of(self._id)),
                impedance=complex(legs[k - 1]),
                name=record.text("name"),
                closed=(k != is_open and case.is_live(record, _BUSES[k - 1]),) * 2,
                tap=self._ratio(k),
                shift=record.number(f"ang{k}"),
                ratings=(case.rating(record, f"wdg{k}", "xfrrat"), Rating()),
                is_regulating=record.whole(f"cod{k}") > 0,
            )
            for k, bus in enumerate(self._buses, 1)
        ]
        core = self._magnetising()
        if connected := next((each for each in windings if all(each.closed)), None):
            connected.end_shunts = (core, 0) if connected is windings[0] else (0, core)
        return windings

    def _code(self, name: str, highest: int) -> int:
        if not 0 < (code := self._record.whole(name) or 1) <= highest:
            raise self._record.refusal(f"{name.upper()} is {code}, where 1 to {highest} is needed")
        return code

    def _kv(self, k: int) -> float:
        if (kv := self._case.kv[self._buses[k - 1]]) <= 0:
            raise self._record.refusal(f"{self._id} needs the base kV of bus {self._buses[k - 1]}")
        return kv

    def _nominal(self, k: int) -> float:
        """A winding's nominal voltage, in p.u. of its bus's."""
        nominal = self._record.number(f"nomv{k}")
        return nominal / self._kv(k) if nominal else 1.0

    def _ratio(self, k: int) -> float:
        match self._code("cw", 3):
            case 2:
                return self._record.positive(f"windv{k}", self._kv(k)) / self._kv(k)
            case 3:
                return self._record.positive(f"windv{k}", 1) * self._nominal(k)
        return self._record.positive(f"windv{k}", 1)

    def _impedance(self, pair: str) -> complex:
        record, code = self._record, self._code("cz", 3)
        r, x = record.number(f"r{pair}"), record.number(f"x{pair}", None)
        if code == 1:
            return complex(r, x)
        own_base = record.positive(f"sbase{pair}", self._case.base)
        if code == 3:  # the load loss in W, and the magnitude
            r /= 1e6 * own_base
            x = self._other_side(x, r, f"X{pair}")
        return complex(r, x) * self._case.base / own_base

    def _magnetising(self) -> complex:
        record, base = self._record, self._case.base
        if self._code("cm", 2) == 1:
            return record.pair("mag1", "mag2")
        g = record.number("mag1") / 1e6 / base  # the no-load loss in W, and the exciting current
        y = record.number("mag2") * record.positive("sbase1_2", base) / base
        return complex(g, -self._other_side(y, g, "MAG2") if y else 0) / self._nominal(1) ** 2

    def _other_side(self, magnitude: float, real: float, name: str) -> float:
        if abs(magnitude) < abs(real):
            raise self._record.refusal(f"{name} of {self._id} is less than its losses imply")
        return sqrt(magnitude**2 - real**2)

    def _correction(self, k: int) -> complex:
        """The factor on the impedance. A table that leaves 0.5 to 1.5 is one of angles."""
        record = self._record
        if not (table := record.whole(f"tab{k}")):
            return 1
        if table not in self._points:
            raise record.refusal(f"there is no impedance correction table {table}", f"tab{k}")
        points = sorted(self._points[table], key=lambda point: point.number("tap"))
        taps = [point.number("tap") for point in points]
        at = self._ratio(k) / (self._nominal(k) if self._code("cw", 3) > 1 else 1)
        if taps[0] < 0.5 or taps[-1] > 1.5:
            at = record.number(f"ang{k}")
        return complex(np.interp(at, taps, [point.pair("refact", "imfact") for point in points]))
