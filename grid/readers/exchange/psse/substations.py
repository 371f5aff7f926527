"""Node-breaker data. The rest of the file is the grid only while no open switch splits a bus."""

from collections import defaultdict

from scipy.cluster.hierarchy import DisjointSet

from gridsteer.grid.readers.exchange.psse.records import Record, Tables

# For each type of terminal, the tables of its equipment and the field of their ids.
_EQUIPMENT = {
    "L": [("load", "loadid")],
    "F": [("fixshunt", "shntid")],
    "M": [("generator", "machid")],
    "S": [("swshunt", "shntid")],
    "I": [("indmach", "imid")],
    "B": [("acline", "ckt"), ("sysswd", "ckt")],
    "2": [("transformer", "ckt")],
    "3": [("transformer", "ckt")],
}


def refuse_split_buses(tables: Tables) -> None:
    if not tables["subterm"]:
        return
    live = [_node(node, "inode") for node in tables["subnode"] if node.is_on]
    sections = DisjointSet(live)
    for switch in tables["subswd"]:
        ends = _node(switch, "inode"), _node(switch, "jnode")
        if switch.whole("stat", 1) and ends[0] in sections and ends[1] in sections:
            sections.merge(*ends)
    idle = {
        (kind, *_key(record, name))
        for kind, places in _EQUIPMENT.items()
        for table, name in places
        for record in tables[table]
        if not record.is_on
    }
    in_use = defaultdict(set)
    for terminal in tables["subterm"]:
        if (terminal.text("type").upper(), *_key(terminal, "eqid")) not in idle:
            node, bus = _node(terminal, "inode"), terminal.whole("ibus")
            sections.add(node)  # one that is out of service is alone
            in_use[bus].add(sections[node])
            if len(in_use[bus]) > 1:
                raise terminal.refusal(
                    f"open switches split bus {bus}, which cannot be modelled. Give each section "
                    "a bus of its own, or take what is cut off out of service"
                )


def _node(record: Record, name: str) -> tuple[int, int]:
    return record.whole("isub"), record.whole(name)


def _key(record: Record, name: str) -> tuple[object, ...]:
    return *sorted(abs(record.whole(end)) for end in ("ibus", "jbus", "kbus")), record.text(
        name, "1"
    )
