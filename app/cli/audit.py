from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli.interruption import interruptible


@interruptible("the audit was not finished")
def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The output folder of a run or a plan.")
    ],
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 on a fault or a violation.")
    ] = False,
) -> None:
    """Check a run or a plan again: its certificates, its path and its tables.

    The certificates need no solver, and the path is walked in pandapower's model of the grid.
    Nothing in DIR is changed.
    """
    from gridsteer.runs.threads import pin_process

    pin_process()
    from gridsteer.audits.folder import audit_folder
    from gridsteer.text import printable

    audits = audit_folder(folder)
    for place, findings in audits.items():
        heading = "" if place == folder else f"\nThe {place.name} run that it is compared with:\n"
        print(printable(f"{heading}{findings}"))
    # A comparison is there to show violations, so only its faults count.
    fails = audits[folder].violating or any(each.fault_count for each in audits.values())
    raise typer.Exit(3 if strict and fails else 0)
