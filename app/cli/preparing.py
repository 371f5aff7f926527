"""The commands that prepare a job: look at a case, copy a scenario, make keys."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridsteer.errors import GridsteerError, PowerFlowError
from gridsteer.scenarios.bundled import copy_out, descriptions
from gridsteer.text import printable

if TYPE_CHECKING:
    from gridsteer.contingencies import ContingencyTable
    from gridsteer.grid.network import Network


def inspect(
    case: Annotated[
        str,
        typer.Argument(
            help="A MATPOWER, pandapower, PSS/E or CGMES case, pandapower:NAME or pglib:NAME."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
    outages: Annotated[
        bool, typer.Option("--outages", help="Add a contingency table for the case's dispatch.")
    ] = False,
) -> None:
    """Say what was read from a case, what was assumed, and whether its own dispatch holds."""
    from gridsteer.grid.readers import load_case
    from gridsteer.inspection import inspect_network

    network = load_case(case)
    inspection = inspect_network(network)
    content, text = inspection.as_dict(), inspection.as_text()
    if outages:
        table = _contingencies(network)
        content["outages"] = [asdict(row) for row in table.rows]
        text += f"\n\n{printable(table.as_text())}"
    print(json.dumps(content, indent=2) if as_json else text)


def _contingencies(network: "Network") -> "ContingencyTable":
    from rich.console import Console

    from gridsteer.contingencies import contingency_table
    from gridsteer.inspection import at_own_dispatch

    try:
        point = at_own_dispatch(network)
    except PowerFlowError:
        raise GridsteerError(
            f"--outages: the power flow of {network.name} does not converge at its own dispatch, "
            "even with no outage. To judge outages at another, list them in a scenario's [security]"
        ) from None
    with Console(stderr=True).status("Outages") as status:
        return contingency_table(point, lambda done, of: status.update(f"Outages: {done} of {of}"))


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
