"""`gridsteer inspect`: what was read from a case, and what was assumed."""

import json
from typing import Annotated

import typer


def command(
    case: Annotated[
        str,
        typer.Argument(help="A .m, .mat or pandapower .json file, pandapower:NAME or pglib:NAME."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Say what was read from a case, what was assumed, and whether its own dispatch holds."""
    from gridsteer.grid.readers import load_case
    from gridsteer.inspection import inspect_network

    inspection = inspect_network(load_case(case))
    print(json.dumps(inspection.as_dict(), indent=2) if as_json else inspection.as_text())
