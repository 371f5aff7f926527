"""The lines, switches and transformers of a CGMES model.

A transformer is an ideal one at each end, of that end's rated voltage and taps, and a pi section
between them.
"""

from cmath import phase
from math import degrees

from gridsteer.grid.readers.exchange.cgmes.limits import is_rated, rating_at
from gridsteer.grid.readers.exchange.cgmes.objects import Item
from gridsteer.grid.readers.exchange.cgmes.taps import Tap, is_regulating, tap_of
from gridsteer.grid.readers.exchange.cgmes.topology import (
    BASE_MVA,
    SWITCHES,
    Topology,
    is_closed,
    is_connected,
    terminals_of,
)
from gridsteer.grid.readers.exchange.equipment import Branch, Rating, star_of

LINES = "ACLineSegment", "SeriesCompensator", "EquivalentBranch"


def add_branches(topology: Topology) -> None:
    model, equipment = topology.model, topology.equipment
    equipment.branches += (_line(topology, line) for line in model.all(*LINES))
    transformers = {each: _ends(each) for each in model.all("PowerTransformer")}
    for transformer in sorted(transformers, key=lambda each: (len(transformers[each]), each.id)):
        ends = transformers[transformer]
        if not any(map(is_connected, terminals_of(transformer))):  # whatever its values
            endings = [""] if len(ends) < 3 else [f":{k + 1}" for k in range(len(ends))]
            equipment.branches += (_idle(transformer.id + ending) for ending in endings)
        elif len(ends) == 2:
            equipment.branches.append(_two_windings(topology, transformer, ends))
        elif len(ends) > 2:
            windings = [_winding(topology, transformer, k, end) for k, end in enumerate(ends, 1)]
            equipment.add_star(transformer.id, windings)
        else:
            raise transformer.refusal(f"has {len(ends)} ends, where it needs two or more")
    for switch in filter(is_closed, model.all(*SWITCHES)):
        tie = _line(topology, switch)
        # Only a branch has a flow to limit.
        if tie.ends[0] != tie.ends[1] and any(map(is_rated, terminals_of(switch))):
            equipment.branches.append(tie)
        else:
            equipment.joins.append(tie.ends)


def _idle(name: str) -> Branch:
    return Branch(name, ("", ""), 1j, closed=(False, False))


def _line(topology: Topology, line: Item) -> Branch:
    """Its two buses may differ in their base voltage."""
    if not any(map(is_connected, terminals_of(line))):
        return _idle(line.id)
    first, second = terminals = topology.ends(line, 2)
    (near, near_kv), (far, far_kv) = (_place(topology, each, terminals) for each in terminals)
    ohms = complex(line.number("r", 0), 0 if line.kind in SWITCHES else line.number("x"))
    if complex(line.number("r21", ohms.real), line.number("x21", ohms.imag)) not in (ohms, 0):
        raise line.refusal("has another impedance in each direction, which cannot be modelled")
    half = line.pair("gch", "bch") / 2 / BASE_MVA
    return Branch(
        id=line.id,
        ends=(near, far),
        impedance=ohms * BASE_MVA / far_kv**2,
        name=line.name,
        closed=(is_connected(first), is_connected(second)),
        tap=far_kv / near_kv,
        end_shunts=(half * near_kv**2, half * far_kv**2),
        ratings=(rating_at(first, near_kv), rating_at(second, far_kv)),
    )


def _place(topology: Topology, terminal: Item, terminals: list[Item]) -> tuple[str, float]:
    """A bus and its base voltage. An open end may be at no node, and then any will do."""
    if not (is_connected(terminal) or topology.has_bus(terminal)):
        terminal = next(filter(is_connected, terminals))
    return (bus := topology.bus(terminal)), topology.kv[bus]


def _ends(transformer: Item) -> list[Item]:
    ends = transformer.having("PowerTransformer", "PowerTransformerEnd")
    return sorted(ends, key=lambda end: end.number("endNumber", 0))


def _own_values(ends: list[Item], tap: Tap) -> tuple[complex, complex]:
    """The impedance and the magnetising admittance, in p.u. of the rated voltages."""
    z = sum(end.pair("r", "x") * BASE_MVA / end.positive("ratedU") ** 2 for end in ends)
    y = sum(end.pair("g", "b") / BASE_MVA * end.positive("ratedU") ** 2 for end in ends)
    return complex(z.real * tap.r, z.imag * tap.x), complex(y.real * tap.g, y.imag * tap.b)


def _two_windings(topology: Topology, transformer: Item, ends: list[Item]) -> Branch:
    terminals = [end.needed("Terminal") for end in ends]
    buses, kvs = zip(*(_place(topology, each, terminals) for each in terminals), strict=True)
    taps = [tap_of(end, sum(each.number("x", 0) for each in ends)) for end in ends]
    near, far = (
        tap.turns * end.positive("ratedU") / kv
        for tap, end, kv in zip(taps, ends, kvs, strict=True)
    )
    impedance, admittance = _own_values(ends, taps[0].times(taps[1]))
    return Branch(
        id=transformer.id,
        ends=(buses[0], buses[1]),
        impedance=impedance * abs(far) ** 2,
        name=transformer.name,
        closed=(is_connected(terminals[0]), is_connected(terminals[1])),
        tap=abs(near / far),
        shift=degrees(phase(near / far)),
        end_shunts=(admittance / 2 / abs(near) ** 2, admittance / 2 / abs(far) ** 2),
        ratings=(rating_at(terminals[0], kvs[0]), rating_at(terminals[1], kvs[1])),
        is_regulating=any(map(is_regulating, ends)),
    )


def _winding(topology: Topology, transformer: Item, number: int, end: Item) -> Branch:
    terminal, tap = end.needed("Terminal"), tap_of(end, end.number("x", 0))
    bus, kv = _place(topology, terminal, terminals_of(transformer))
    turns = tap.turns * end.positive("ratedU") / kv
    impedance, admittance = _own_values([end], tap)
    return Branch(
        id=f"{transformer.id}:{number}",
        ends=(bus, star_of(transformer.id)),
        impedance=impedance,
        name=transformer.name,
        closed=(is_connected(terminal), True),
        tap=abs(turns),
        shift=degrees(phase(turns)),
        end_shunts=(admittance / abs(turns) ** 2, 0),
        ratings=(rating_at(terminal, kv), Rating()),
        is_regulating=is_regulating(end),
    )
