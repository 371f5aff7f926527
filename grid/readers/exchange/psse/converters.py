"""PSS/E's DC lines and FACTS devices in a steady state. DC values are in kV, kA, ohms and MW."""

from math import acos, cos, inf, pi, radians, sin, sqrt, tan

from gridsteer.grid.readers.exchange.dc_circuits import current_for, far_end
from gridsteer.grid.readers.exchange.equipment import Branch, DcLine, compensator
from gridsteer.grid.readers.exchange.psse.case import PsseCase
from gridsteer.grid.readers.exchange.psse.records import Record

_INSTEAD = "cannot be modelled. Take it out of service, or put fixed injections in its place"
_HOLDS_POWER = 1  # MDC
_HOLDS_DC_VOLTAGE = _HOLDS_AC_VOLTAGE = 1  # a VSC's TYPE and MODE
_BYPASSED, _FIXED_IMPEDANCE = 2, 3  # a FACTS device's MODE


def add_converters(case: PsseCase) -> None:
    tables = case.tables
    for record in tables["twotermdc"]:
        if record.whole("mdc") and record.number("setvl") and case.is_live(record, "ipr", "ipi"):
            case.equipment.dc_lines.append(_line_commutated(case, record))
    for record in tables["vscdc"]:
        is_on = record.whole("mdc", 1) and record.whole("type1") and record.whole("type2")
        if is_on and case.is_live(record, "ibus1", "ibus2"):
            _add_voltage_sourced(case, record)
    for record in tables["facts"]:
        if record.whole("mode", 1) and case.is_live(record, "ibus"):
            _add_facts(case, record)
    for record in tables["ntermdc"]:
        if record.whole("mdc"):
            raise record.refusal(f"the multi-terminal DC line {record.text('name')} {_INSTEAD}")
    for record in tables["gne"]:
        if record.is_on:
            raise record.refusal(f"the GNE device {record.text('name')} {_INSTEAD}")


def _line_commutated(case: PsseCase, record: Record) -> DcLine:
    """VSCHD is held RCOMP away from the inverter. A negative SETVL is the inverter's power."""
    name, order = case.new_id("dcline", record.text("name")), record.number("setvl")
    if record.pair("xcapr", "xcapi"):
        raise record.refusal(f"{name} has commutating capacitors, and {_INSTEAD}")
    held, line, compounding = record.positive("vschd"), record.number("rdc"), record.number("rcomp")
    current = abs(order) / 1000
    if record.whole("mdc") == _HOLDS_POWER:
        current = current_for(abs(order), held, (line if order > 0 else 0) - compounding)
    inverter = held - compounding * current
    if not (current > 0 and inverter > 0):
        raise record.refusal(f"{name} cannot carry SETVL at the voltage VSCHD")
    rectifier = inverter + line * current
    drawn = (
        _bridges(case, record, "r", rectifier, current),
        _bridges(case, record, "i", inverter, current),
    )
    return DcLine(name, (case.bus(record, "ipr"), case.bus(record, "ipi")), drawn)


def _bridges(case: PsseCase, record: Record, end: str, voltage: float, current: float) -> complex:
    """What a converter draws, at the firing angle that the stored voltage and tap call for."""
    count, sign = record.positive(f"nb{end}"), 1 if end == "r" else -1
    at_valves = voltage + sign * 2 * count * record.number(f"rc{end}") * current
    overlap = 3 / pi * count * record.number(f"xc{end}") * current
    ac = record.positive(f"ebas{end}") * record.positive(f"tr{end}", 1)
    ac *= case.magnitude(case.bus(record, f"ip{end}")) / record.positive(f"tap{end}", 1)
    # Where that angle is beyond its limits, the tap moves.
    widest, least = sorted(cos(radians(record.number(f"an{k}{end}"))) for k in ("mx", "mn"))
    needed = at_valves + overlap
    cosine = min(max(needed / (3 * sqrt(2) / pi * count * ac or inf), widest), least)
    start, stop = acos(cosine), acos(max(cosine * (1 - 2 * overlap / needed), -1))
    ratio = tan(start)
    if stop > start:
        ratio = 2 * (stop - start) + sin(2 * start) - sin(2 * stop)
        ratio /= cos(2 * start) - cos(2 * stop)
    return at_valves * current * complex(sign, ratio)


def _add_voltage_sourced(case: PsseCase, record: Record) -> None:
    """One end holds the DC voltage, and the other feeds DCSET into its bus."""
    name = case.new_id("dcline", record.text("name"))
    holding = [k for k in (1, 2) if record.whole(f"type{k}") == _HOLDS_DC_VOLTAGE]
    if len(holding) != 1:
        raise record.refusal(f"one converter of {name} must hold the DC voltage, and only one")
    held, ordered = holding[0], 3 - holding[0]

    def loss(k: int, current: float) -> float:
        linear = record.number(f"aloss{k}") + record.number(f"bloss{k}") * 1000 * current
        return max(linear, record.number(f"minloss{k}")) / 1000

    p = {ordered: -record.number(f"dcset{ordered}")}
    p[held] = far_end(
        p[ordered],
        record.positive(f"dcset{held}"),
        record.number("rdc"),
        lambda current: loss(ordered, current),
        lambda current: loss(held, current),
    )
    drawn = []
    for k, end in ((1, "from"), (2, "to")):
        setting, bus, q = record.number(f"acset{k}", 1), case.bus(record, f"ibus{k}"), 0.0
        if record.whole(f"mode{k}", 1) == _HOLDS_AC_VOLTAGE:
            by_current = sqrt(3) * case.kv[bus] * setting * record.number(f"imax{k}") / 1000
            s_max = min(record.number(f"smax{k}") or inf, by_current or inf)
            room = sqrt(max(s_max**2 - p[k] ** 2, 0))
            low, high = record.number(f"minq{k}", -inf), record.number(f"maxq{k}", inf)
            unit = compensator(f"{name}:{end}", bus, setting, (max(low, -room), min(high, room)), 0)
            unit.regulated_bus = case.regulated(record, f"vsreg{k}")
            case.equipment.units.append(unit)
        elif 0 < abs(setting) <= 1:
            q = p[k] * tan(acos(setting))
        else:
            raise record.refusal(f"ACSET is {setting:g}, which is no power factor", f"acset{k}")
        drawn.append(complex(p[k], q))
    ends = case.bus(record, "ibus1"), case.bus(record, "ibus2")
    case.equipment.dc_lines.append(DcLine(name, ends, (drawn[0], drawn[1])))


def _add_facts(case: PsseCase, record: Record) -> None:
    """A shunt part is a STATCOM. A series part is a branch, if it holds no flow."""
    name, bus = case.new_id("facts", record.text("name")), case.bus(record)
    mode = record.whole("mode", 1)
    if record.whole("jbus"):
        if mode not in (_BYPASSED, _FIXED_IMPEDANCE):
            raise record.refusal(f"the series FACTS device {record.text('name')} {_INSTEAD}")
        ends = bus, case.bus(record, "jbus")
        impedance = record.pair("set1", "set2") if mode == _FIXED_IMPEDANCE else 0
        closed = (case.is_live(record, "jbus"),) * 2
        case.equipment.branches.append(Branch(f"{name}:series", ends, impedance, closed=closed))
    target = record.number("vset", 1)
    if most := record.number("shmx", inf) * target:
        unit = compensator(name, bus, target, (-most, most), 0)
        unit.regulated_bus = case.regulated(record, "fcreg")
        case.equipment.units.append(unit)
