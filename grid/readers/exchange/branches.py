"""The lines and transformers of a parsed case. A third winding adds a bus at the star point."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.grid.arrays import FloatArray, take_rows
from gridsteer.grid.elements import Branches, Id, MatpowerSource
from gridsteer.grid.readers.exchange.buses import BusPlaces
from gridsteer.grid.readers.exchange.parsing import ParsedCase, Record
from gridsteer.grid.readers.validation import CaseOrigin
from gridsteer.grid.readers.wording import chosen, note_on

_LEAST_WINDING = 1e-6  # p.u.: a star may leave one of its windings with no impedance


@dataclass(frozen=True)
class _TwoPort:
    id: str
    name: str
    ends: tuple[int, int]  # positions
    is_closed: bool
    impedance: complex
    tap: float
    shift: float
    end_shunts: tuple[complex, complex]
    power: tuple[float, float]  # the ratings at each end, in MVA and in MVA at 1 p.u.
    current: tuple[float, float]
    is_regulating: bool


class Wiring:
    """`branches` is rated by power alone; `current` has the other ratings, (from, to) by branch."""

    def __init__(self, case: ParsedCase, places: BusPlaces, origin: CaseOrigin) -> None:
        self._case, self._places, self._origin = case, places, origin
        self._limit_sets: dict[tuple[str, int], list[Record]] = defaultdict(list)
        for group in case.details("operational_limit_groups"):
            self._limit_sets[group["equipment"]["local_id"], group["terminal"]].append(group)
        changers = (each for each in case.details("tap_changers") if each.get("regulating"))
        self._regulated = {changer["transformer"]["local_id"] for changer in changers}
        self.stars: list[Id] = []
        ports = [self._two_ended(record) for record in case.tables["branches"]]
        for record in case.tables["transformers_3w"]:
            ports += self._windings(record.get("value", record))
        ids = tuple(port.id for port in ports)
        repeated = np.ones(len(ids), dtype=bool)
        repeated[np.unique(np.array(ids, dtype=str), return_index=True)[1]] = False
        origin.refuse_any("branch", ids, repeated, "is in the file more than once")
        f, t = np.array([port.ends for port in ports], dtype=np.intp).reshape(-1, 2).T
        closed = np.array([port.is_closed for port in ports], dtype=bool) & (f >= 0) & (t >= 0)
        rows, base = np.flatnonzero(closed & (f != t)), case.tables["base_mva"]
        shunts = np.array([port.end_shunts for port in ports], dtype=complex).reshape(-1, 2)
        source = MatpowerSource(
            impedance=np.array([port.impedance for port in ports], dtype=complex),
            charging=np.zeros(len(ids)),
            tap=np.array([port.tap for port in ports]),
            shift=np.radians([port.shift for port in ports]),
            ids=ids,
            end_shunts=shunts,
        )
        power = np.array([port.power for port in ports]).reshape(-1, 2).T / base
        series, turns = 1 / source.impedance, source.tap * np.exp(1j * source.shift)
        every_branch = Branches(
            ids=ids,
            names=tuple(port.name for port in ports),
            from_bus=f,
            to_bus=t,
            y_ff=series / source.tap**2 + shunts[:, 0],
            y_ft=-series / turns.conj(),
            y_tf=-series / turns,
            y_tt=series + shunts[:, 1],
            rating_from=power[0],
            rating_to=power[1],
            rates_current=np.zeros(len(ids), dtype=bool),
            angle_min=np.full(len(ids), -np.inf),
            angle_max=np.full(len(ids), np.inf),
        )
        self.branches, self.source = take_rows(every_branch, rows), take_rows(source, rows)
        self.current: FloatArray = (
            np.array([ports[k].current for k in rows]).reshape(-1, 2).T / base
        )
        self.idle = chosen(ids, ~closed | (f == t))
        self.regulating = [ports[row].id for row in rows if ports[row].is_regulating]
        bridged = "closed switches join its two ends"
        self.notes = note_on("branch", ids, closed & (f == t), "Left out", bridged)

    def _two_ended(self, record: Record) -> _TwoPort:
        buses, is_line = (record["from"], record["to"]), not record["tap"]
        name = self._id("line" if is_line else "trafo", buses, record)
        tap, half = np.float64(record["tap"] or 1), float(record["b"]) / 2
        y = record.get("charging") or {"g_fr": 0, "b_fr": half, "g_to": 0, "b_to": half}
        near, far = _complex(y, "g_fr", "b_fr"), _complex(y, "g_to", "b_to")
        impedance = _complex(record, "r", "x") * _correction(record)
        if self._case.is_cgmes:
            # The impedance lies behind the tap, on the second bus's base. powerio has a line's on
            # the first bus's base, and a transformer's on its own rated voltage.
            from_kv, to_kv = self._places.base_kv[self._places.rows(buses)]
            own_kv = from_kv if is_line else self._case.second_kv.get(record["uid"], to_kv)
            scale, tap = (own_kv / to_kv) ** 2, to_kv / from_kv if is_line else tap
            impedance *= scale
            near = far = (near + far) / 2 / scale  # CIM's transformer is a pi section too
        rated = [self._ratings(record, end, bus, is_line) for end, bus in enumerate(buses, 1)]
        f, t = self._places.positions(buses).tolist()
        return _TwoPort(
            id=name,
            name=record.get("name") or self._case.described(record, "branch").get("name", ""),
            ends=(f, t),
            is_closed=record["in_service"],
            impedance=impedance,
            tap=tap,
            shift=record["shift"],
            end_shunts=(near / tap**2, far),  # powerio has the first behind the tap
            power=(rated[0][0], rated[1][0]),
            current=(rated[0][1], rated[1][1]),
            is_regulating=_is_regulating(record) or record["uid"] in self._regulated,
        )

    def _windings(self, record: Record) -> list[_TwoPort]:
        windings, extras = record["windings"], record.get("extras") or {}
        buses = tuple(winding["bus"] for winding in windings)
        name, at = self._id("trafo3w", buses, record), self._places.positions(buses)
        closed = np.array(extras.get("winding_in_service", [True] * 3)) & record["in_service"]
        if closed.any() and any("correction" in key or "psse_tab" in key for key in extras):
            cause = "has three windings and an impedance correction table, which cannot be modelled"
            raise self._origin.refusal("transformer", name, cause)
        star = -1
        if (closed & (at >= 0)).any():
            star = len(self._places.kept) + len(self.stars)
            self.stars.append(f"{name}:star")
        z12, z23, z31 = (_complex(pair, "r", "x") for pair in record["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        ports = []
        for k, (winding, leg) in enumerate(zip(windings, legs, strict=True)):
            power, current = self._ratings(
                {**winding, "uid": record["uid"]}, k + 1, buses[k], False
            )
            port = _TwoPort(
                id=f"{name}:{k + 1}",
                name=record.get("name") or "",
                ends=(int(at[k]), star),
                is_closed=bool(closed[k]),
                impedance=leg if abs(leg) > _LEAST_WINDING else 1j * _LEAST_WINDING,
                tap=np.float64(winding["tap"] or 1),
                shift=winding["shift"],
                end_shunts=(0, 0),
                power=(power, np.inf),
                current=(current, np.inf),
                is_regulating=_is_regulating(winding) or record["uid"] in self._regulated,
            )
            ports.append(port)
        core = _complex(record, "mag_g", "mag_b")
        if closed[0]:  # PSS/E has the core at the first winding's bus, and CGMES behind its tap
            at_bus = core / ports[0].tap ** 2 if self._case.is_cgmes else core
            ports[0] = replace(ports[0], end_shunts=(at_bus, 0))
        return ports

    def _id(self, kind: str, buses: tuple[int, ...], record: Record) -> str:
        if self._case.is_cgmes:
            return str(record["uid"])
        circuit = str((record.get("extras") or {}).get("id", "1")).strip()
        return ":".join((kind, *map(str, buses), circuit))

    def _ratings(self, record: Record, end: int, bus: int, is_line: bool) -> tuple[float, float]:
        """The permanent limits of power and of current at one end."""
        case = self._case
        if not case.is_cgmes:
            is_current = case.lines_rate_current if is_line else case.transformers_rate_current
            rating = record["rate_a"] or np.inf
            return (np.inf, rating) if is_current else (rating, np.inf)

        def least(*kinds: str) -> float:
            sets = self._limit_sets.get((record["uid"], end), [])
            stated = (group.get(kind) or {} for group in sets for kind in kinds)
            return min((limit.get("permanent_limit") or np.inf for limit in stated), default=np.inf)

        kv = self._places.base_kv[self._places.rows([bus])[0]]
        # A limit on P is kept by the same limit on S.
        power = least("apparent_power_limits", "active_power_limits")
        return power, least("current_limits") * np.sqrt(3) * kv / 1000


def _complex(record: Record, real: str, imaginary: str) -> complex:
    """powerio writes an infinite number as text. Validation refuses it by name."""
    return complex(float(record[real]), float(record[imaginary]))


def _is_regulating(record: Record) -> bool:
    control = record.get("control") or {}
    return bool(control.get("enabled")) and control["mode"] != "fixed"


def _correction(record: Record) -> complex:
    """The factor on a transformer's impedance at its present ratio or angle."""
    if not (table := (record.get("extras") or {}).get("impedance_correction")):
        return 1
    at = record["tap" if table["variable"] == "ratio" else "shift"]
    points = sorted(table["points"], key=lambda point: point["value"])
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    return complex(np.interp(at, [point["value"] for point in points], factors))
