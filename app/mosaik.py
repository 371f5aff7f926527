"""The agent as a mosaik simulator. It needs the `mosaik` extra."""

import json
from collections.abc import Mapping
from copy import deepcopy
from numbers import Real
from typing import Any, cast

from gridsteer.agent.live import Agent
from gridsteer.errors import InputError
from gridsteer.scenarios.loading import load_scenario
from gridsteer.wire.codec import decode
from gridsteer.wire.messages import Move, State

try:
    import mosaik_api_v3
except ModuleNotFoundError as error:
    error.add_note('The simulator needs an extra package. Run: pip install "gridsteer[mosaik]"')
    raise

__all__ = ["MosaikSimulator"]

Values = dict[str, Any]
_INPUTS = {
    "Agent": ["state"],
    "Generator": ["p_mw", "v_pu", "q_mvar"],
    "Bus": ["p_mw", "q_mvar", "forecast_p_mw", "forecast_q_mvar", "vm_pu", "va_deg"],
}
_OUTPUTS = {
    "Agent": ["status", "covers", "reason", "secure", "move"],
    "Generator": ["p_set_mw", "v_set_pu"],
    "Bus": [],
}
_META = {
    "type": "time-based",
    "models": {
        model: {"public": model == "Agent", "params": [], "attrs": inputs + _OUTPUTS[model]}
        for model, inputs in _INPUTS.items()
    },
}
_AGENT = "agent"
_ENVELOPE = {"protocol": 1, "type": "state"}


class MosaikSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """Answers the measurements of each step with setpoints and their status.

    Start `gridsteer.mosaik:MosaikSimulator` with a `scenario`, and any `overrides` and
    `controller`, as for `gridsteer.run`. Its one `Agent` entity has a child `generator-ID` for each
    generator, and `bus-ID` for each bus.
    """

    def __init__(self) -> None:
        super().__init__(deepcopy(_META))
        self._entities: dict[str, tuple[str, Any]] = {}  # the model, and the case's own id
        self._outputs: dict[str, Values] = {}

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: Any = None,
        overrides: Mapping[str, Any] | None = None,
        controller: Any = None,
    ) -> Any:
        if scenario is None:
            raise InputError(f'{sid}: give a scenario, as in world.start(..., scenario="my.toml")')
        self._run, self._scenario = sid, load_scenario(scenario, overrides)
        self._agent = Agent(self._scenario, controller=controller)
        ticks = self._scenario.step_s / time_resolution
        self._ticks = round(ticks)
        if abs(self._ticks - ticks) > 1e-9 * ticks:
            raise InputError(
                f"{sid}: time.step_s is {self._scenario.step_s:g}, which is no multiple of "
                f"mosaik's time_resolution, {time_resolution:g}"
            )
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        if num != 1 or self._entities:
            raise InputError(f"{self._run} has one Agent. Start another simulator for a second")
        network = self._scenario.network
        for kind, ids in (("Generator", network.generators.ids), ("Bus", network.bus_position)):
            self._entities |= {f"{kind.lower()}-{each}": (kind, each) for each in ids}
        children = [{"eid": eid, "type": kind} for eid, (kind, _) in self._entities.items()]
        return [{"eid": _AGENT, "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        number = time // self._ticks
        try:
            move = self._agent.decide(self._state(number, inputs))
        except InputError as error:
            raise InputError(f"{self._run}, step {number}: {error}") from None
        self._outputs = _outputs_of(move)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        return {
            eid: {name: self._outputs.get(eid, {}).get(name) for name in names}
            for eid, names in outputs.items()
        }

    def _state(self, number: int, inputs: Any) -> State:
        stated: Values = {}
        for extra in inputs.get(_AGENT, {}).get("state", {}).values():
            if not isinstance(extra, Mapping | None):
                raise InputError(f"state takes a dict of fields, not {type(extra).__name__}")
            stated |= extra or {}
        units, buses = (self._given(model, inputs) for model in ("Generator", "Bus"))
        fields, step_s = dict(stated), self._scenario.step_s
        if "generators" not in stated:
            fields["generators"] = _table("gen", units, "p_mw", "v_pu", optional="q_mvar")
        if "loads" not in stated:
            fields = {"loads": _loads(buses, ""), "forecast": _loads(buses, "forecast_")} | fields
        elif any(name.startswith("forecast_") for values in buses.values() for name in values):
            raise InputError("state gives the loads, so the forecast belongs there too")
        metered = {bus: row for bus, row in buses.items() if row.keys() & {"vm_pu", "va_deg"}}
        if metered and "buses" not in stated:
            fields["buses"] = _table("bus", metered, "vm_pu", optional="va_deg")
        fields |= {"run": self._run, "step": number, "time_s": number * step_s, "step_s": step_s}
        return cast(State, decode(json.dumps(fields | _ENVELOPE, default=_plain), max_bytes=None))

    def _given(self, model: str, inputs: Any) -> dict[Any, Values]:
        """By the case's id. Powers from several sources add up, and None is no value."""
        found: dict[Any, Values] = {}
        for eid, (kind, own_id) in self._entities.items():
            for name, sources in inputs.get(eid, {}).items() if kind == model else ():
                values = [value for value in sources.values() if value is not None]
                if others := [value for value in values if not isinstance(value, Real)]:
                    raise InputError(f"{eid} gets {others[0]!r:.60} as {name}, and needs a number")
                if len(values) > 1 and not name.endswith(("_mw", "_mvar")):
                    raise InputError(f"{eid} gets {name} from {len(values)} sources, and takes one")
                if values:
                    found.setdefault(own_id, {})[name] = sum(map(float, values))
        return found


def _plain(value: Any) -> Any:
    """For numpy's numbers and arrays, which simulators in the same process pass as they are."""
    if not hasattr(value, "tolist"):
        raise InputError(f"state holds a {type(value).__name__}, which is no number, text or list")
    return value.tolist()


def _table(key: str, rows: dict[Any, Values], *columns: str, optional: str) -> Values:
    if any(optional in row for row in rows.values()):
        columns += (optional,)
    for own_id, row in rows.items():
        if absent := [column for column in columns if column not in row]:
            raise InputError(
                f"nothing gives {absent[0]} to {key.replace('gen', 'generator')}-{own_id}"
            )
    return {key: list(rows)} | {name: [row[name] for row in rows.values()] for name in columns}


def _loads(buses: dict[Any, Values], prefix: str) -> Values:
    """A load with no forecast is expected to stay."""
    return {"bus": list(buses)} | {
        name: [row.get(prefix + name, row.get(name, 0.0)) for row in buses.values()]
        for name in ("p_mw", "q_mvar")
    }


def _outputs_of(move: Move) -> dict[str, Values]:
    whole, units = move.model_dump(mode="json"), move.generators
    return {_AGENT: whole | {"move": whole}} | {
        f"generator-{unit}": {"p_set_mw": p_mw, "v_set_pu": v_pu}
        for unit, p_mw, v_pu in zip(units.gen, units.p_mw, units.v_pu, strict=True)
    }
