"""The list of commands. Each imports what it needs when it runs, so `--help` is instant."""

from typing import Annotated

import typer

from gridsteer.cli import fit, folders, headroom, plan, preparing, run, stress

_COMMANDS = (
    run.run, plan.plan, stress.stress, folders.compare, headroom.headroom, run.sim, run.agent,
    run.console, preparing.inspect, preparing.scenarios, folders.audit, folders.replay,
    folders.report, fit.fit, preparing.keys,
)  # fmt: skip


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridsteer {version('gridsteer')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def build_application() -> typer.Typer:
    application = typer.Typer(
        help="Steer a power grid to a desired dispatch, with a proof that no limit is violated.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    application.callback()(_options)
    for command in _COMMANDS:
        application.command()(command)
    return application
