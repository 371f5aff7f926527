"""The commands that take finished output folders."""

from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli.shared import Overwrite, interruptible
from gridsteer.records.folder import JOURNAL, REPORT, compared_folders
from gridsteer.runs.process import pin_process
from gridsteer.text import printable


@interruptible("the audit was not finished")
def audit(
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

    pin_process()
    from gridsteer.audits.folder import audit_folder
    from gridsteer.upgrade.audit import audit_earlier
    from gridsteer.upgrade.folder import is_earlier

    audits = audit_earlier(folder) if is_earlier(folder) else audit_folder(folder)
    for place, findings in audits.items():
        heading = "" if place == folder else f"\nThe {place.name} run that it is compared with:\n"
        print(printable(f"{heading}{findings}"))
    # A comparison is there to show violations, so only its faults count.
    fails = audits[folder].violating or any(each.fault_count for each in audits.values())
    raise typer.Exit(3 if strict and fails else 0)


@interruptible("the replay was not finished")
def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    recompute: Annotated[
        bool,
        typer.Option(
            "--recompute",
            help="Ask the agent again for the moves of a `gridsteer sim` run or of an earlier "
            "release, which are otherwise taken from the journal.",
        ),
    ] = False,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="X", min=0, help="Let numbers differ by this much, as on another machine."
        ),
    ] = 0.0,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 3 on a difference.")] = False,
) -> None:
    """Repeat a run from its journal, and name the first difference.

    Nothing in DIR is changed.
    """

    pin_process()
    from gridsteer.runs.progress import RunProgress
    from gridsteer.runs.replay import replay
    from gridsteer.upgrade.folder import is_earlier
    from gridsteer.upgrade.replay import replay_earlier

    repeat = replay_earlier if is_earlier(folder) else replay
    with RunProgress("replay") as progress:
        result = repeat(folder, recompute=recompute, tolerance=tolerance, watch=progress.show)
    print(printable(str(result)))
    raise typer.Exit(3 if strict and result.difference else 0)


@interruptible("the report was not finished")
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
) -> None:
    """Write a run's tables, summary and report again, from its journal."""
    from gridsteer.records.journal import read_header
    from gridsteer.records.recorder import rebuild_tables
    from gridsteer.records.wording import describe
    from gridsteer.reports.run import write_report
    from gridsteer.upgrade.folder import is_earlier

    if folder.name == JOURNAL:
        folder = folder.parent
    summary = rebuild_tables(folder)
    compared = [rebuild_tables(other) for other in compared_folders(folder)]
    report = write_report(folder)
    print(printable(describe(summary, compared)))
    if is_earlier(folder):
        print(read_header(folder).notes[0])
    print(f"Report: {report}")


@interruptible("the comparison was not finished")
def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER FOLDER...", help="The output folders of runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The output folder. [default: comparisons/NAMES]"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Set runs side by side, to see which variant is better.

    One page has what differs in their scenarios, and their cost, risk, curtailment and
    bottlenecks. The others are set against the first. Nothing in their folders is changed.
    """
    from gridsteer.comparison.api import comparison_of, write_comparison

    result = write_comparison(comparison_of(folders, out), out, overwrite)
    print(printable(str(result)))
    print(f"Report: {(result.folder or Path()) / REPORT}")
