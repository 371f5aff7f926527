from typing import Annotated

import typer

from gridsteer.cli import run_options as shared
from gridsteer.errors import InputError


def command(
    scenario: shared.Scenario,
    out: shared.Out = None,
    seed: shared.Seed = None,
    steps: shared.Steps = None,
    policy: shared.Policy = None,
    assignments: shared.Assignments = None,
    console: Annotated[
        bool, typer.Option("--console", help="Serve the control-room page, and start paused.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="The console's port. [default: any]"),
    ] = None,
    speed: shared.Speed = None,
    strict: shared.Strict = False,
    overwrite: shared.Overwrite = False,
    timeout: shared.Timeout = 600,
) -> None:
    """Steer a simulated grid through a scenario.

    The simulator and the agent run as two processes, and talk over ZeroMQ on loopback.
    """
    from gridsteer.runs.launch import RunOptions, run_both
    from gridsteer.runs.source import Source

    if port is not None and not console:
        raise InputError("--port is the console's, so it needs --console")
    source = Source(scenario, assignments or [], seed, steps, policy)
    options = RunOptions(out, overwrite, strict, speed, timeout)
    raise typer.Exit(run_both(source, options, (port or 0) if console else None))
