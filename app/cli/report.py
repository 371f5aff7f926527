from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli.interruption import interruptible


@interruptible("the report was not finished")
def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
) -> None:
    """Write a run's tables, summary and report again, from its journal."""
    from gridsteer.records.folder import JOURNAL, compared_folders
    from gridsteer.records.recorder import rebuild_tables
    from gridsteer.records.wording import describe
    from gridsteer.reports.run import write_report

    if folder.name == JOURNAL:
        folder = folder.parent
    summary = rebuild_tables(folder)
    compared = [rebuild_tables(other) for other in compared_folders(folder)]
    report = write_report(folder)
    print(describe(summary, compared))
    print(f"Report: {report}")
