"""The commands that prepare a job: look at a case, copy a scenario, make keys."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer

from gridsteer.scenarios.bundled import copy_out, descriptions


def inspect(
    case: Annotated[
        str,
        typer.Argument(
            help="A MATPOWER, pandapower, PSS/E or CGMES case, pandapower:NAME or pglib:NAME."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Say what was read from a case, what was assumed, and whether its own dispatch holds."""
    from gridsteer.grid.readers import load_case
    from gridsteer.inspection import inspect_network

    inspection = inspect_network(load_case(case))
    print(json.dumps(inspection.as_dict(), indent=2) if as_json else inspection.as_text())


def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="The scenario to copy. Leave it out to list them all.")
    ] = None,
    to: Annotated[
        Path, typer.Option("--to", "--out", help="A folder, or the name of a new .toml file.")
    ] = Path(),
) -> None:
    """List the bundled scenarios, or copy one out to edit."""

    if name is None:
        listed = descriptions()
        for known, description in listed.items():
            print(f"{known:{max(map(len, listed))}}  {description}")
        print("\nRun one:          gridsteer run NAME\nCopy one to edit: gridsteer scenarios NAME")
        return
    written = copy_out(name, to)
    print(f"Wrote {', '.join(map(str, written))}")
    print(f"Edit it, then: gridsteer run {shlex.quote(str(written[0]))}")


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to keep the keys.")],
    clients: Annotated[
        list[str] | None,
        typer.Option("--client", metavar="NAME", help="Make a pair for this client. Repeatable."),
    ] = None,
) -> None:
    """Make CURVE keys, to bind beyond loopback.

    Keys that are in DIR already stay as they are, so clients can be added later.
    """
    from gridsteer.wire.keys import DEFAULT_CLIENT, create_keys

    created = create_keys(folder, clients or [DEFAULT_CLIENT])
    for path in created:
        print(f"Made {path}")
    if not created:
        print(f"{folder} has those keys already. Nothing was changed.")
    print(
        "Pass the folder as --keys on both sides. The side that binds needs server.key_secret and\n"
        "each client's NAME.key. A client needs server.key and its own NAME.key_secret."
    )
