"""How large a case may be. docs/reference/cases.md states the same numbers."""

from gridsteer.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 200_000_000  # of a CGMES model
MAX_BUSES = 200_000
MAX_NESTING = 32  # of brackets, and of `if` blocks
MAX_ROWS = 1_000_000  # of one table
MAX_TERMS = 500_000  # numbers and names in statements, and in rows that hold arithmetic
MAX_ARRAY = 25_000_000  # numbers in one array
MAX_WORK = 100_000_000  # numbers that the statements of one file compute, in all
MAX_COST_PIECES = 200


def check_bus_count(count: int, origin: str) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{origin}: it has {count:,} buses, and the limit is {MAX_BUSES:,}")
