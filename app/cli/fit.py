"""`gridsteer fit`: bounds from a load history, from the weather's tables, or from a record."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridsteer.cli import shared
from gridsteer.errors import InputError
from gridsteer.runs.source import overrides_from

if TYPE_CHECKING:
    from gridsteer.scenarios.scenario import Scenario


def fit(
    scenario: Annotated[
        str, typer.Argument(help="A scenario or a case. It gives the grid and the step's length.")
    ],
    history: Annotated[
        Path | None,
        typer.Argument(
            help="Past load, with the columns of a profile. Or a record of states: a file with one "
            "on each line, a journal or a run's folder. Without one, the weather's error is fitted "
            "to the scenario's availability.actual."
        ),
    ] = None,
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
    """Fit an uncertainty set to past load or weather, or errors of model and meters to states."""
    share = _share(coverage)

    from gridsteer.calibration.load_history import fitted_table
    from gridsteer.calibration.record import is_record
    from gridsteer.calibration.result import with_remarks
    from gridsteer.calibration.weather import fit_weather
    from gridsteer.scenarios.loading import is_scenario, load_scenario, scenario_for_case

    overrides, has_states = overrides_from(assignments or []), bool(history and is_record(history))
    if is_scenario(scenario):
        loaded = load_scenario(scenario, overrides)
    else:  # nothing is run, so the case needs no costs, nor shares for a load history
        unused = {"target.dispatch": "case"} | ({} if has_states else {"grid.balancing": "slack"})
        loaded = scenario_for_case(scenario, unused | overrides)
    is_unused = coverage != "99%" and has_states and not loaded.fleet.availability
    if is_unused or ((has_states or history is None) and (shape, forecast) != ("box", "none")):
        options = "--coverage, " * (not loaded.fleet.availability) + "--shape and --forecast"
        given = f"{history} has states" if history else "none is given"
        raise InputError(f"{options} are for a load history, and {given}")
    if history is None:
        if not loaded.spec.availability.actual:
            raise InputError(
                "give a load history or a record of states. To fit the weather's error to a table "
                "of what it did, name that in availability.actual"
            )
        found = fit_weather(loaded, coverage=share)
        remarks, table = found.remarks, found.tables
    elif has_states:
        remarks, table = _from_record(loaded, history, share)
    else:
        remarks, table = fitted_table(loaded, history, share, shape, forecast)
    text = with_remarks(remarks, table)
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


def _from_record(scenario: "Scenario", record: Path, coverage: float) -> tuple[list[str], str]:
    """The errors of model and meters, and that of the weather if it ever missed."""
    from gridsteer.calibration.api import fit_errors
    from gridsteer.calibration.weather import fit_weather
    from gridsteer.calibration.weather_misses import NothingMissed

    errors = fit_errors(scenario, record)
    try:
        weather = fit_weather(scenario, record, coverage=coverage)
    except NothingMissed:
        return errors.remarks, errors.tables
    return [*errors.remarks, *weather.remarks], f"{errors.tables}\n{weather.tables}"


def _share(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = 0.0
    share = number / 100 if "%" in text or number > 1 else number
    if not 0.5 <= share <= 1:
        raise InputError(f'--coverage must be from 50% to 100%, as 0.99 or 99%, not "{text}"')
    return share
