"""A paused run behind a real console and real sockets, all in this process."""

import threading
from contextlib import contextmanager

import zmq

from gridsteer.agent.live import Agent
from gridsteer.agent.live.status_check import StatusCheck
from gridsteer.agent.ranges.answers import HeadroomFinder
from gridsteer.console.server import serve_console
from gridsteer.sim.operator_port import Stop
from gridsteer.sim.server.server import Hooks, Server, Timing
from gridsteer.sim.simulation import simulate
from gridsteer.wire.sockets import Security, Sockets, address_of


@contextmanager
def live_console(scenario, decide=None):
    """Gives the page's address, and the journal as it grows."""
    messages, closing = [], threading.Event()

    def watch():
        if closing.is_set():
            raise Stop("the test is over")

    with Sockets(Security()) as sockets:
        feed, commands = (sockets.bind(k, "tcp://127.0.0.1:*") for k in (zmq.XPUB, zmq.ROUTER))
        endpoints = address_of(feed), address_of(commands)
        hooks = Hooks(
            StatusCheck(scenario).check, HeadroomFinder(scenario).find, print, watch, None
        )
        server = Server(scenario, "run", feed, commands, Timing(600, start_paused=True), hooks)

        def emit(message):
            messages.append(message)
            server.publish(message)

        def run():
            simulate(scenario, decide or Agent(scenario).decide, emit, run="run", port=server)

        thread = threading.Thread(target=run)
        thread.start()
        try:
            with serve_console(*endpoints) as console:
                yield console.url, messages
        finally:
            closing.set()
            thread.join()
