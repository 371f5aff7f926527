from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def command(
    feed: Annotated[str, typer.Option(metavar="ENDPOINT", help="The simulator's --feed.")],
    commands: Annotated[str, typer.Option(metavar="ENDPOINT", help="The simulator's --commands.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port; 0 takes any free one.")
    ] = 0,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder that `gridsteer keys` made.")
    ] = None,
) -> None:
    """Serve the control-room page for a running `gridsteer sim`."""
    from gridsteer.console.server import serve_console

    with (
        suppress(KeyboardInterrupt),
        serve_console(feed, commands, port=port, keys=keys) as console,
    ):
        print(f"Console: {console.url}")
        print("Ctrl-C closes the console and leaves the simulator as it is.", flush=True)
        console.wait()
