from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    recompute: Annotated[
        bool,
        typer.Option(
            "--recompute",
            help="Ask the agent again for the moves of a `gridsteer sim` run, "
            "which are otherwise taken from the journal.",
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
    from gridsteer.runs.threads import pin_process

    pin_process()
    from gridsteer.runs.progress import RunProgress
    from gridsteer.runs.replay import replay
    from gridsteer.text import printable

    with RunProgress("replay") as progress:
        result = replay(folder, recompute=recompute, tolerance=tolerance, watch=progress.show)
    print(printable(str(result)))
    raise typer.Exit(3 if strict and result.difference else 0)
