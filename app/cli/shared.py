"""What several commands share: their options, and how Ctrl-C ends them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gridsteer.errors import GridsteerError

DEFAULT_FEED = "tcp://127.0.0.1:5555"
DEFAULT_COMMANDS = "tcp://127.0.0.1:5556"


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above zero")
    return value


def _not_negative(value: float) -> float:
    if not value >= 0:
        raise typer.BadParameter("must be a number of seconds, or 0 for no limit")
    return value


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as demo.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder. [default: runs/NAME]")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of the load's noise.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="How many steps to run.")]
PolicyName = Annotated[
    str | None,
    typer.Option(
        metavar="P", help="certified, nominal, straight, paper, or your own module:function."
    ),
]
Shield = Annotated[
    bool, typer.Option("--shield", help="Make the certified move nearest to each one chosen.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change any scenario key, as in load.scale=0.9. Repeatable.",
    ),
]
Strict = Annotated[
    bool,
    typer.Option(
        "--strict",
        help="Exit with 3 on a violation, lost load, an insecure end or an unreached target.",
    ),
]
Speed = Annotated[
    float | None,
    typer.Option(
        metavar="X",
        callback=_positive,
        help="Run in real time, X times faster than life; a late answer means a hold. "
        "Without it, time waits for each answer.",
    ),
]
Timeout = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        callback=_not_negative,
        help="How long to wait for the other side before giving up; 0 sets no limit.",
    ),
]
Keys = Annotated[
    Path | None, typer.Option(metavar="DIR", help="CURVE keys, as `gridsteer keys` makes them.")
]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Allow binding beyond loopback without keys.")
]


@contextmanager
def interruptible(unfinished: str) -> Iterator[None]:
    """End as any job that could not finish does: with a message and exit status 1."""
    try:
        yield
    except KeyboardInterrupt:
        raise GridsteerError(f"interrupted; {unfinished}") from None
