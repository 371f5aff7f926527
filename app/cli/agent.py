from typing import Annotated

import typer

from gridsteer.cli import run_options as shared
from gridsteer.errors import InputError


def command(
    scenario: shared.Scenario,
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
    policy: shared.Policy = None,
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
    from gridsteer.runs.source import Source
    from gridsteer.wire.sockets import Security

    source = Source(scenario, assignments or [], policy=policy)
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
