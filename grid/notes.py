"""Reading a case or a scenario leaves notes. Some of them must not wait for the report."""

from collections.abc import Iterable


class Caveat(str):
    """A note that changes what a proof means: the grid or its load may not be what was meant."""

    __slots__ = ()


# The openings of a reader's notes that a scenario's controls can make untrue.
FIXED_TRANSFER = "A fixed transfer stands for"
VOLTAGE_CONTROL = "Voltage control is assumed for"
NO_NAMEPLATE = "sn_mva is not a limit for"


def withdrawn(notes: Iterable[str], *openings: str) -> tuple[str, ...]:
    return tuple(note for note in notes if not note.startswith(openings))
