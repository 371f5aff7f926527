"""The sections of a PSS/E .raw file.

PSS/E knows a section by its place. powerio goes by the comment on the line that ends the one
before, which is optional, and without it drops the section in silence. So the comments are
written out here.
"""

import re
from itertools import pairwise

from gridsteer.errors import InputError

# In their order, each with what other writers call it.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS D",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED",
    "GENERATOR": "GENERATOR",
    "BRANCH": "(NON.?TRANSFORMER )?BRANCH",
    "SYSTEM SWITCHING DEVICE": "(SYSTEM )?SWITCHING",
    "TRANSFORMER": "TRANSFORMER(?! IMP)",
    "AREA": "AREA",
    "TWO-TERMINAL DC": "TWO",
    "VOLTAGE SOURCE CONVERTER": "VOLTAGE|VSC",
    "IMPEDANCE CORRECTION": "(TRANSFORMER )?IMPEDANCE",
    "MULTI-TERMINAL DC": "MULTI.TERM",
    "MULTI-SECTION LINE": "MULTI.SEC",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER",
    "OWNER": "OWNER",
    "FACTS CONTROL DEVICE": "FACTS",
    "SWITCHED SHUNT": "SWITCHED",
    "GNE DEVICE": "GNE",
    "INDUCTION MACHINE": "INDUCTION",
    "SUBSTATION": "SUBSTATION",
}
_NOT_MODELLED = {
    "VOLTAGE SOURCE CONVERTER", "MULTI-TERMINAL DC", "FACTS CONTROL DEVICE", "GNE DEVICE",
    "INDUCTION MACHINE",
}  # fmt: skip
_END = re.compile(r"\s*+0[\s,]*+(/.*+)?")
_QUIT = re.compile(r"\s*+[Qq][\s,]*+(/.*+)?")
_HEADER_LINES = 3


def with_named_sections(text: str, version: int, origin: str) -> str:
    """The same lines. A file that is cut short, or has equipment that we lack, is refused."""
    lines = text.rstrip().split("\n")
    rows = [row for row, line in enumerate(lines) if not line.startswith("@!")][_HEADER_LINES:]
    rows = [row for row in rows if lines[row].strip()]
    left = [name for name in _SECTIONS if version > 33 or not name.startswith("SYSTEM")]
    starts_with_buses = rows and lines[rows[0]].lstrip()[0] in "123456789"
    left = left[1:] if version > 33 and starts_with_buses else left
    ends: list[tuple[int, str]] = []
    first, is_whole = None, False  # the row of the open section's first record
    for row in rows:
        is_whole = bool(_QUIT.fullmatch(lines[row]))
        if not (is_whole or _END.fullmatch(lines[row])):
            first = row if first is None else first
            continue
        name = _stated_name(lines[row], left) or left[0]
        if first is not None and name in _NOT_MODELLED:
            raise InputError(
                f"{origin}, line {first + 1}: {name} data cannot be modelled. Remove those "
                "records, or put fixed injections in their place"
            )
        ends.append((row, name))
        if is_whole or name == "SUBSTATION":  # which has sections of its own, and is the last
            is_whole = is_whole or any(map(_QUIT.fullmatch, lines[row:])) or first is None
            break
        first, left = None, left[left.index(name) + 1 :]
    else:
        is_whole = first is None and "SWITCHED SHUNT" not in left  # the last that all writers give
        ends.append((len(lines), left[0]))
    if not is_whole:
        raise InputError(
            f"{origin}, line {len(lines)}: the file is cut short. It ends before its last "
            "section does, and without the closing Q"
        )
    for (row, name), (_, following) in pairwise(ends):
        lines[row] = f"0 / END OF {name} DATA, BEGIN {following} DATA"
    last, name = ends[-1]
    if lines[last:] and _END.fullmatch(lines[last]) and first is None:
        lines[last] = f"0 / END OF {name} DATA"
    return "\n".join(lines) + "\n"


def _stated_name(line: str, left: list[str]) -> str | None:
    """Some writers leave a section out, so a comment that names one is believed."""
    said = " ".join(line[:200].upper().split()).partition("END OF ")[2]
    return next((name for name in left if re.match(_SECTIONS[name], said)), None)
