"""`gridsteer headroom`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli.shared import interruptible
from gridsteer.errors import InputError
from gridsteer.runs.process import pin_process
from gridsteer.text import printable


@interruptible("the headroom was not worked out")
def headroom(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The output folder of a run.")],
    step: Annotated[
        int | None,
        typer.Option(metavar="N", help="From the state that this step began in. [default: last]"),
    ] = None,
    transfer: Annotated[
        str | None,
        typer.Option(
            metavar="A:B",
            help="Also how much power can shift: more from A, less from B. Each is a list of "
            "units, as in gen:0,gen:3, or an area, as in area_2.",
        ),
    ] = None,
    gen: Annotated[
        list[str] | None,
        typer.Option(metavar="UNIT", help="Only this unit or area has a range. Repeatable."),
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(
            metavar="UNIT=W",
            help="Share the bands by these weights, not by size. A unit with none gets no band. "
            "Repeatable.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PART", help="alone, together, load or weather. Repeatable."),
    ] = None,
    bands: Annotated[
        bool, typer.Option("--bands", help="Write the bands of every step to FOLDER/bands.csv.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")] = False,
) -> None:
    """Prove how far each unit, all units at once, the load and the weather can go.

    The ranges hold for the whole uncertainty set, and take no account of ramps. Only --bands
    changes anything in FOLDER.
    """
    if bands and (step is not None or transfer or only or as_json):
        raise InputError("--bands is for every step, and takes only --gen and --weight")
    weights = dict(map(_weight, weight)) if weight else None
    pin_process()
    from gridsteer.agent.ranges.answers import HeadroomFinder
    from gridsteer.agent.ranges.questions import query_for
    from gridsteer.runs.headroom import recorded_states, scenario_of, state_at, write_bands

    scenario = scenario_of(folder)
    query = query_for(scenario.network, parts=only, gen=gen, weights=weights, transfer=transfer)
    if bands:
        print(printable(write_bands(folder, scenario, query)))
        return
    found = HeadroomFinder(scenario).find(query, state_at(recorded_states(folder), step))
    print(json.dumps(found.model_dump(exclude_none=True)) if as_json else printable(str(found)))


def _weight(assignment: str) -> tuple[str, float]:
    unit, _, weight = assignment.rpartition("=")
    try:
        return unit.strip(), float(weight if unit else "")
    except ValueError:
        raise InputError(f"--weight {assignment}: write it as UNIT=W, like sgen:0=2") from None
