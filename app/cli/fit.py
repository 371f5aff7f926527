"""`gridsteer fit`: an uncertainty set from a load history."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridsteer.cli import shared
from gridsteer.errors import InputError
from gridsteer.runs.source import overrides_from


def fit(
    scenario: Annotated[
        str, typer.Argument(help="A scenario or a case. It gives the grid and the step's length.")
    ],
    history: Annotated[Path, typer.Argument(help="Past load, with the columns of a profile.")],
    coverage: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of steps to hold, as 0.99 or 99%.")
    ] = "99%",
    shape: Annotated[
        Literal["box", "ellipsoid"], typer.Option(help="For the loads' own changes.")
    ] = "box",
    forecast: Annotated[
        Literal["none", "typical"],
        typer.Option(help="The present load, or that times the average day's next ratio."),
    ] = "none",
    assignments: shared.Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table here, not to the screen.")
    ] = None,
) -> None:
    """Fit an uncertainty set to a load history, and print it as a scenario's table."""
    share = _share(coverage)

    from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
    from gridsteer.stress.fit_history import fitted_table

    overrides = overrides_from(assignments or [])
    if is_scenario(scenario):
        loaded = load_scenario(scenario, overrides)
    else:  # nothing is run, so the case needs neither costs nor shares
        unused = {"target.dispatch": "case", "grid.balancing": "slack"}
        loaded = scenario_for_case(scenario, unused | overrides)
    remarks, table = fitted_table(loaded, history, share, shape, forecast)
    text = "".join(f"# {remark}\n" for remark in remarks) + table
    if out is None:
        sys.stdout.write(text)
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{out} exists already. Choose another --out") from None
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}") from None
    print(*remarks, f"Wrote {out}. Put its table in the scenario.", sep="\n")


def _share(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = 0.0
    share = number / 100 if "%" in text or number > 1 else number
    if not 0.5 <= share <= 1:
        raise InputError(f'--coverage must be from 50% to 100%, as 0.99 or 99%, not "{text}"')
    return share
