"""Results as Markdown tables, ready for the docs."""

import resource


def print_header(*names: str) -> None:
    """The first column is text, and the others are numbers."""
    print_row(*names)
    print(f"|---|{'--:|' * (len(names) - 1)}", flush=True)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def peak_gb() -> float:
    """Of this process, so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
