from pathlib import Path
from typing import Annotated, Any, cast

import typer

from gridsteer.cli import shared
from gridsteer.cli.shared import interruptible
from gridsteer.records.folder import REPORT
from gridsteer.runs.source import overrides_from
from gridsteer.text import printable

_DISPATCH = "A CSV or Excel file (gen,p_mw,v_pu), case, opf or least-generation"


@interruptible("the plan was not finished")
def plan(
    source: Annotated[str, typer.Argument(metavar="CASE|SCENARIO", help="The grid to plan on.")],
    start: Annotated[str | None, typer.Option("--from", metavar="D", help=f"{_DISPATCH}.")] = None,
    target: Annotated[
        str | None, typer.Option("--to", metavar="D", help="The same, or cheapest.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="M", help="sparse or paper.")] = "sparse",
    solver: Annotated[
        str | None, typer.Option(metavar="S", help="clarabel (the default) or mosek.")
    ] = None,
    weight: Annotated[
        float | None,
        typer.Option(
            "--weight",
            "--lambda",
            metavar="X",
            help="Of power against voltage in the distance to a target. [default: 1]",
        ),
    ] = None,
    max_moves: Annotated[
        int, typer.Option(metavar="N", help="The most restrictions to solve, before joining.")
    ] = 100,
    load_set: Annotated[
        bool,
        typer.Option("--load-set", help="Hold while load wanders within the uncertainty set."),
    ] = False,
    draw: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Draw the feasible region of two controls, by generator id: p:2,v:3.",
        ),
    ] = None,
    assignments: shared.Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder. [default: plans/NAME]")
    ] = None,
    overwrite: shared.Overwrite = False,
    strict: shared.Strict = False,
) -> None:
    """Plan a certified path between two dispatches, at a fixed load.

    One generator balances the grid, and the only ramps are the case's own, unless the scenario or
    --set says otherwise. A bare case is planned on an ideal plant. Without --from and --to, the
    plan leads from a scenario's start to its target, or from a case's own dispatch to the cheapest.
    """
    from rich.console import Console

    from gridsteer.plans.api import PlanJob
    from gridsteer.runs.launch import say_caveats

    named = {"agent.solver": solver, "agent.weight": weight}
    overrides = overrides_from(assignments or []) | {
        k: v for k, v in named.items() if v is not None
    }
    with Console(stderr=True).status("Reading the grid") as status:
        job = PlanJob(
            source, start, target, cast(Any, method), max_moves, load_set, overrides, draw
        )
        with job.claimed(out, overwrite) as folder:
            say_caveats(job.scenario.caveats)
            status.update("Planning")
            result = job.carry_out(folder, lambda k, _: status.update(f"Planning: {k} solved"))
    print(printable(f"{result}\nReport: {Path(result.folder or '', REPORT)}"))
    summary = result.summary
    fell_short = summary["outcome"] != "reached" or summary["certified_moves"] < summary["moves"]
    fell_short |= job.task.is_secured and (
        bool(summary["unproven_outages"]) or not job.task.has_outages
    )
    raise typer.Exit(3 if strict and fell_short else 0)
