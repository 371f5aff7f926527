from pathlib import Path
from typing import Annotated

import typer


def command(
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
