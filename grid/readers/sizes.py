"""How large a case may be. docs/cases.md states the same numbers."""

from gridsteer.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_BUSES = 200_000
MAX_NESTING = 32  # of brackets, and of `if` blocks
MAX_STATEMENTS = 100_000
MAX_NUMBERS = 200_000_000  # that the statements of one file may compute, in all
MAX_COST_PIECES = 200


def check_bus_count(count: int, origin: str) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{origin}: it has {count:,} buses, and the limit is {MAX_BUSES:,}")
