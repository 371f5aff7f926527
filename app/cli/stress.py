"""`gridsteer stress`: many seeds of one scenario."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli import shared
from gridsteer.errors import GridsteerError, InputError
from gridsteer.records.folder import REPORT
from gridsteer.runs.source import Source, names_controller


def stress(
    scenario: Annotated[str, typer.Argument(help="A scenario file, or a bundled scenario's name.")],
    runs: Annotated[int, typer.Option(min=1, help="How many seeds to run under each policy.")] = 20,
    policies: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="By default the scenario's, and those it compares with."),
    ] = None,
    policy: shared.PolicyName = None,
    shield: shared.Shield = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B",
            help="Repeat the test at each value of a scenario key. With several keys, at each "
            "combination.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes to start. By default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder. A test in it is resumed.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The first seed.")] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="The steps of each run.")] = None,
    assignments: shared.Assignments = None,
    overwrite: shared.Overwrite = False,
    strict: shared.Strict = False,
) -> None:
    """Run many seeds, to see how likely a violation is and what safety costs."""
    if policies is not None and policy is not None and not names_controller(policy):
        raise InputError("give --policy or --policies, not both")
    swept = _sweep(sweep or [])

    source = Source(scenario, assignments or [], seed, steps, policy, shield)
    loaded = source.load()

    from gridsteer.stress import runner
    from gridsteer.stress.progress import progress_display
    from gridsteer.stress.store import open_store
    from gridsteer.stress.study import Study

    runner.check_cluster(workers, scheduler)
    names = None if policies is None else [name.strip() for name in policies.split(",")]
    study = Study.of(loaded, runs, names, swept, source.controller)
    arguments = [f"./{scenario}" if scenario.startswith("-") else scenario]
    arguments += ["--steps", str(steps)] if steps and "time.steps" not in swept else []
    for assignment in assignments or []:
        arguments += ["--set", assignment]

    with open_store(out, study, overwrite) as store:
        try:
            with progress_display(store.folder) as show:
                runner.run_missing(store, workers, scheduler, show)
        except (KeyboardInterrupt, GridsteerError) as stop:
            findings = runner.findings_of(store, arguments)
            if findings.groups:
                runner.write_up(findings, store.folder)
            if findings.groups or isinstance(stop, KeyboardInterrupt):
                saved = f"Stopped with {len(findings.rows)} of {study.size} runs saved."
                resume = f"To go on:\n  {_resuming(store.folder, out is None)}"
                print(*findings.alarms(), f"{saved} {resume}", sep="\n", file=sys.stderr)
            if isinstance(stop, KeyboardInterrupt):
                raise typer.Exit(1) from None
            raise
        findings = runner.findings_of(store, arguments)
        runner.write_up(findings, store.folder)

    print(findings.describe(), f"Report: {store.folder / REPORT}", sep="\n")
    if findings.alarms() and not sys.stdout.isatty():
        print(*findings.alarms(), sep="\n", file=sys.stderr)
    if findings.crashed:
        raise typer.Exit(1)
    if strict and findings.fails_strict:
        raise typer.Exit(3)


def _sweep(options: list[str]) -> dict[str, list[object]]:
    from gridsteer.scenarios.overrides import parse_value

    swept: dict[str, list[object]] = {}
    for option in options:
        key, _, values = map(str.strip, option.partition("="))
        if not key or not all(value.strip() for value in values.split(",")):
            raise InputError(
                f'--sweep "{option}" needs a key and its values, as in '
                "--sweep load.each_load_percent=0.5,1,2"
            )
        if key in swept:
            raise InputError(f"--sweep has {key} twice. Give all its values in one")
        swept[key] = [parse_value(value.strip()) for value in values.split(",")]
    return swept


def _resuming(folder: Path, needs_out: bool) -> str:
    words = [word for word in sys.argv[1:] if word != "--overwrite"]
    return shlex.join(["gridsteer", *words, *(["--out", str(folder)] if needs_out else [])])
