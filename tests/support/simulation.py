"""Runs the simulator in process, with a scripted operator, and keeps what it emits."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gridsteer.scenarios.loading import load_scenario
from gridsteer.sim.operator_port import OperatorPort
from gridsteer.sim.simulation import simulate
from gridsteer.wire.actions import Action
from gridsteer.wire.messages import Move, Setpoints


@cache
def _tiny():
    return load_scenario("tiny", {"plant.kind": "ideal"})


def tiny(*events, steps=3, **overrides):
    """The bundled nine buses, on an ideal plant. In an override's name, `__` stands for a dot."""
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return _tiny().with_overrides({"time.steps": steps, "event": list(events), **dotted})


def move_to(state, p_mw=None, v_pu=None, **fields):
    outputs = state.generators
    setpoints = Setpoints(
        gen=outputs.gen,
        p_mw=outputs.p_mw if p_mw is None else [float(p) for p in p_mw],
        v_pu=outputs.v_pu if v_pu is None else [float(v) for v in v_pu],
    )
    return Move(run=state.run, step=state.step, generators=setpoints, **fields)


def stay(state):
    return move_to(state)


def nudge(state, **fields):
    """Shifts 1 MW from the first generator to the last, whatever it is asked."""
    shift = np.zeros(len(state.generators.gen))
    shift[[0, -1]] = -1, 1
    return move_to(state, state.generators.p_mw + shift, **fields)


class ScriptedOperator(OperatorPort):
    """`script` maps a step to actions: dictionaries, or functions of the journal that give one."""

    def __init__(self, script, journal):
        self.script, self.journal = {step: list(acts) for step, acts in script.items()}, journal
        self.waits, self.replies, self.clocks = [], [], []

    def open_step(self, step):
        self.step = step

    def take(self, wait):
        self.waits.append((self.step, wait))
        if not self.script.get(self.step):
            return None
        action = self.script[self.step].pop(0)
        return Action(**(action(self.journal) if callable(action) else action))

    def reply(self, outcome):
        self.replies.append(outcome)

    def set_clock(self, paused, speed):
        self.clocks.append((paused, speed))


@dataclass
class Journal:
    messages: list
    port: OperatorPort | None = None

    def of(self, kind, step=None):
        return [
            m for m in self.messages if m.type == kind and step in (None, getattr(m, "step", 0))
        ]

    def last(self, kind, step=None):
        return self.of(kind, step)[-1]

    @property
    def end(self):
        return self.messages[-1]

    @property
    def results(self):
        return self.of("result")

    @property
    def log(self):
        return " ".join(m.text for m in self.messages if m.type in ("note", "outcome"))

    def without_timing(self):
        return [m.model_dump(exclude={"decide_ms"}) for m in self.messages]


def play(scenario, decide=stay, script=None, port=None):
    journal = Journal([])
    journal.port = port or ScriptedOperator(script or {}, journal)
    end = simulate(scenario, decide, journal.messages.append, run="test", port=journal.port)
    assert end is journal.end
    return journal
