"""`gridsteer scenarios`: list the bundled scenarios, or copy one out to edit."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(help="The scenario to copy. Leave it out to list them all.")
    ] = None,
    to: Annotated[
        Path, typer.Option("--to", "--out", help="A folder, or the name of a new .toml file.")
    ] = Path(),
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    from gridsteer.scenarios.bundled import copy_out, descriptions

    if name is None:
        listed = descriptions()
        for known, description in listed.items():
            print(f"{known:{max(map(len, listed))}}  {description}")
        print("\nRun one:          gridsteer run NAME\nCopy one to edit: gridsteer scenarios NAME")
        return
    written = copy_out(name, to)
    print(f"Wrote {', '.join(map(str, written))}")
    print(f"Edit it, then: gridsteer run {shlex.quote(str(written[0]))}")
