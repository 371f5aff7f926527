"""`gridsteer run`, `sim` and `agent`. Each opens its sockets first and imports the physics after,
so that peers can connect, and the agent's process can start, in the meantime."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq

from gridsteer.errors import GridsteerError
from gridsteer.records.folder import REPORT, SCENARIO
from gridsteer.runs.agent_process import AgentProcess
from gridsteer.runs.process import Interrupts, pin_process
from gridsteer.runs.progress import say
from gridsteer.runs.source import Source
from gridsteer.wire.records import EXTERNAL
from gridsteer.wire.sockets import Security, Sockets, address_of, check_endpoint

_ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
_CONSOLE_STEP_S = 1.0  # of wall time: slow enough to watch
_LAST_REPLIES_S = 2.0
_OWN_AGENT_FIRST_REPORT_S = 30.0  # it is known to be coming, and its imports take a while


@dataclass(frozen=True)
class RunOptions:
    out: Path | None
    overwrite: bool
    strict: bool
    speed: float | None
    timeout_s: float


def run_both(source: Source, options: RunOptions, console_port: int | None) -> int:
    """The simulator in this process and the agent in a child. Returns the exit status."""
    with _own_process() as interrupts, ExitStack() as stack:
        sockets = stack.enter_context(Sockets(Security()))
        feed = sockets.bind(zmq.XPUB, _ANY_LOOPBACK_PORT)
        commands = sockets.bind(zmq.ROUTER, _ANY_LOOPBACK_PORT)
        endpoints = address_of(feed), address_of(commands)
        agent = stack.enter_context(AgentProcess(source, *endpoints))
        scenario = source.load()

        from gridsteer.agent.live import Agent
        from gridsteer.runs.direct import comparisons, open_folder
        from gridsteer.runs.session import Session
        from gridsteer.sim.server.server import Timing

        policy = Agent(scenario, controller=source.controller).name
        others = comparisons(scenario, source.controller is not None)
        console, speed = None, options.speed
        if console_port is not None:
            from gridsteer.console.server import serve_console

            console = stack.enter_context(serve_console(*endpoints, port=console_port))
            speed = speed or scenario.step_s / _CONSOLE_STEP_S
        timing = Timing(
            options.timeout_s,
            speed,
            real_time=options.speed is not None,
            start_paused=console is not None,
            first_report_s=_OWN_AGENT_FIRST_REPORT_S,
        )
        is_ours = source.controller is None
        with open_folder(scenario, options.out, options.overwrite, own_agent=is_ours) as folder:
            say_caveats(scenario.caveats)
            if console is not None:
                print(f"Console: {console.url}", flush=True)
                say(f"The run waits there, paused. Feed {endpoints[0]}, commands {endpoints[1]}.")
            session = Session(scenario, folder, interrupts)
            summary, end = session.record(
                "run",
                feed,
                commands,
                timing,
                policy=policy,
                watch=lambda: agent.keep_alive(folder / SCENARIO, say),
                linger_s=0.0 if console is None else _LAST_REPLIES_S / 4,
            )
            agent.stop()
            is_cut_short = end.cause == "failed" or (end.cause == "stopped" and not end.steps)
            compared = [] if is_cut_short else session.compare(others)
            session.conclude(summary, compared)
        if console is not None and not interrupts.requested:
            console.link.compare(compared)
            console.report.set_result(folder / REPORT)
            with interrupts.as_goodbye():
                say("The console stays open until Ctrl-C.")
                console.wait()
        return session.exit_status(summary, end, options.strict)


def run_simulator(
    source: Source,
    options: RunOptions,
    endpoints: tuple[str, str],
    security: Security,
    start_paused: bool,
) -> int:
    for endpoint in endpoints:
        check_endpoint(endpoint, security)
    with _own_process() as interrupts, Sockets(security) as sockets:
        feed, commands = (
            sockets.bind(zmq.XPUB, endpoints[0]),
            sockets.bind(zmq.ROUTER, endpoints[1]),
        )
        scenario = source.load()

        from gridsteer.runs.direct import open_folder
        from gridsteer.runs.session import Session
        from gridsteer.sim.server.server import Timing

        run = secrets.token_hex(4)  # so that an answer to an earlier run is never taken
        timing = Timing(options.timeout_s, options.speed, options.speed is not None, start_paused)
        with open_folder(scenario, options.out, options.overwrite, own_agent=False) as folder:
            say(f"Run {run}: feed {address_of(feed)}, commands {address_of(commands)}, in {folder}")
            say_caveats(scenario.caveats)
            session = Session(scenario, folder, interrupts)
            summary, end = session.record(
                run, feed, commands, timing, policy=EXTERNAL, linger_s=_LAST_REPLIES_S
            )
            sockets.close()
            session.conclude(summary)
        return session.exit_status(summary, end, options.strict)


def follow_simulator(
    source: Source, endpoints: tuple[str, str], security: Security, timeout_s: float
) -> None:
    with _own_process(), Sockets(security) as sockets:
        from gridsteer.agent.service import Follower

        follower = Follower(sockets, *endpoints, say=say)
        decide = source.load_agent()
        say(f"Agent ready: feed {endpoints[0]}, commands {endpoints[1]}")
        end = follower.follow(decide, timeout_s)
        say(f"Run {end.run} has ended: {end.cause}. {end.reason}".rstrip())


def serve_agent(source: Source, endpoint: str, security: Security, real_time: bool) -> None:
    with _own_process() as interrupts, Sockets(security) as sockets:
        from gridsteer.agent.ranges.answers import HeadroomFinder
        from gridsteer.agent.service import serve

        router = sockets.bind(zmq.ROUTER, endpoint)
        with interrupts.as_goodbye():
            decide = source.load_agent()
            say(f"Agent serving at {address_of(router)}. Ctrl-C stops it.")
            serve(router, decide, HeadroomFinder(source.load()).find, say, real_time)


def say_caveats(caveats: Iterable[str]) -> None:
    for caveat in caveats:
        say(f"Note: {caveat}")


@contextmanager
def _own_process() -> Iterator[Interrupts]:
    pin_process()
    interrupts = Interrupts()
    try:
        yield interrupts
    except KeyboardInterrupt:
        raise GridsteerError("interrupted") from None
    except Exception as error:
        # An interrupt inside a compiled library can come out as any error.
        if interrupts.requested and not isinstance(error, GridsteerError):
            raise GridsteerError("interrupted") from None
        raise
