"""The commands that run a simulator, an agent or a console."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridsteer.cli import shared
from gridsteer.errors import InputError
from gridsteer.runs.source import Source


def run(
    scenario: shared.ScenarioName,
    out: shared.Out = None,
    seed: shared.Seed = None,
    steps: shared.Steps = None,
    policy: shared.PolicyName = None,
    shield: shared.Shield = False,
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

    if port is not None and not console:
        raise InputError("--port is the console's, so it needs --console")
    source = Source(scenario, assignments or [], seed, steps, policy, shield)
    options = RunOptions(out, overwrite, strict, speed, timeout)
    raise typer.Exit(run_both(source, options, (port or 0) if console else None))


def sim(
    scenario: shared.ScenarioName,
    feed: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to publish states and results.")
    ] = shared.DEFAULT_FEED,
    commands: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where to take moves and operators' actions.")
    ] = shared.DEFAULT_COMMANDS,
    out: shared.Out = None,
    seed: shared.Seed = None,
    steps: shared.Steps = None,
    shield: shared.Shield = False,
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
    from gridsteer.wire.sockets import Security

    source = Source(scenario, assignments or [], seed, steps, shield=shield)
    options = RunOptions(out, overwrite, strict, speed, timeout)
    status = run_simulator(source, options, (feed, commands), Security(keys, insecure), paused)
    raise typer.Exit(status)


def agent(
    scenario: shared.ScenarioName,
    feed: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help=f"The simulator's feed. [default: {shared.DEFAULT_FEED}]"
        ),
    ] = None,
    commands: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT", help=f"Where to send moves. [default: {shared.DEFAULT_COMMANDS}]"
        ),
    ] = None,
    serve: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Bind here instead, and answer each request."),
    ] = None,
    policy: shared.PolicyName = None,
    shield: shared.Shield = False,
    assignments: shared.Assignments = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="With --serve: keep to agent.time_budget_s.")
    ] = False,
    timeout: shared.Timeout = 60,
    keys: shared.Keys = None,
    insecure: shared.Insecure = False,
) -> None:
    """Run the agent alone, for any simulator.

    It follows a feed until the run ends or, with --serve, answers requests until Ctrl-C.
    """
    from gridsteer.runs.launch import follow_simulator, serve_agent
    from gridsteer.wire.sockets import Security

    source = Source(scenario, assignments or [], policy=policy, shield=shield)
    security = Security(keys, insecure)
    if serve is not None:
        if feed is not None or commands is not None:
            raise InputError("give either --serve, or --feed and --commands")
        serve_agent(source, serve, security, real_time)
    elif (feed is None) != (commands is None):
        raise InputError("give both --feed and --commands, or neither")
    elif real_time:
        raise InputError("--real-time goes with --serve. On a feed, the simulator sets the clock")
    else:
        endpoints = feed or shared.DEFAULT_FEED, commands or shared.DEFAULT_COMMANDS
        follow_simulator(source, endpoints, security, timeout)


def console(
    feed: Annotated[str, typer.Option(metavar="ENDPOINT", help="The simulator's --feed.")],
    commands: Annotated[str, typer.Option(metavar="ENDPOINT", help="The simulator's --commands.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port; 0 takes any free one.")
    ] = 0,
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder that `gridsteer keys` made.")
    ] = None,
) -> None:
    """Serve the control-room page for a running `gridsteer sim`."""
    from gridsteer.console.server import serve_console

    with (
        suppress(KeyboardInterrupt),
        serve_console(feed, commands, port=port, keys=keys) as console,
    ):
        print(f"Console: {console.url}")
        print("Ctrl-C closes the console and leaves the simulator as it is.", flush=True)
        console.wait()
