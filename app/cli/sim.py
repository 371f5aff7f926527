from typing import Annotated

import typer

from gridsteer.cli import run_options as shared


def command(
    scenario: shared.Scenario,
    feed: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to publish states and results.")
    ] = shared.DEFAULT_FEED,
    commands: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to take moves and operators' actions.")
    ] = shared.DEFAULT_COMMANDS,
    out: shared.Out = None,
    seed: shared.Seed = None,
    steps: shared.Steps = None,
    assignments: shared.Assignments = None,
    speed: shared.Speed = None,
    paused: Annotated[
        bool, typer.Option("--paused", help="Start paused, for an operator to resume.")
    ] = False,
    strict: shared.Strict = False,
    overwrite: shared.Overwrite = False,
    timeout: shared.Timeout = 60,
    keys: shared.Keys = None,
    insecure: shared.Insecure = False,
) -> None:
    """Run the simulator alone, for any controller.

    It binds both endpoints, and waits for `gridsteer agent` or a controller of your own.
    """
    from gridsteer.runs.launch import RunOptions, run_simulator
    from gridsteer.runs.source import Source
    from gridsteer.wire.sockets import Security

    source = Source(scenario, assignments or [], seed, steps)
    options = RunOptions(out, overwrite, strict, speed, timeout)
    status = run_simulator(source, options, (feed, commands), Security(keys, insecure), paused)
    raise typer.Exit(status)
