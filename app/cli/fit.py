"""`gridsteer fit`: an uncertainty set from a load history, or stated errors from a record."""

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
    history: Annotated[
        Path,
        typer.Argument(
            help="Past load, with the columns of a profile. Or a record of states: a file with one "
            "on each line, a journal or a run's folder."
        ),
    ],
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
    """Fit an uncertainty set to a load history, or errors of model and meters to states."""
    share = _share(coverage)

    from gridsteer.calibration.api import fit_errors
    from gridsteer.calibration.record import is_record
    from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case
    from gridsteer.stress.fit_history import fitted_table

    overrides, has_states = overrides_from(assignments or []), is_record(history)
    if has_states and (coverage, shape, forecast) != ("99%", "box", "none"):
        raise InputError(
            f"--coverage, --shape and --forecast are for a load history, and {history} has states"
        )
    if is_scenario(scenario):
        loaded = load_scenario(scenario, overrides)
    else:  # nothing is run, so the case needs no costs, nor shares for a load history
        unused = {"target.dispatch": "case"} | ({} if has_states else {"grid.balancing": "slack"})
        loaded = scenario_for_case(scenario, unused | overrides)
    if has_states:
        found = fit_errors(loaded, history)
        remarks, table = found.remarks, found.tables
    else:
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
    print(*remarks, f"Wrote {out}. Put what it holds in the scenario.", sep="\n")


def _share(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = 0.0
    share = number / 100 if "%" in text or number > 1 else number
    if not 0.5 <= share <= 1:
        raise InputError(f'--coverage must be from 50% to 100%, as 0.99 or 99%, not "{text}"')
    return share
