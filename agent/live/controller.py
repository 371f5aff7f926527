"""A user's Python function as a policy."""

import importlib
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridsteer.agent.live.observation import Choice, Observation
from gridsteer.agent.live.policies import POLICIES, Policy
from gridsteer.errors import ControllerError, InputError
from gridsteer.grid.elements import Dispatch
from gridsteer.scenarios.events import check_action
from gridsteer.scenarios.translate import edited
from gridsteer.wire.actions import Action, SetpointEdit
from gridsteer.wire.messages import Move, Setpoints, State
from gridsteer.wire.records import EXTERNAL

ControlFunction = Callable[[State], Any]
_TABLES = ("dc_lines", "positions")
_FORMS = "a Move, or a dict or DataFrame of gen, p_mw and v_pu"


@dataclass(frozen=True)
class Controller:
    name: str  # as records show it
    function: ControlFunction

    @classmethod
    def of(cls, given: "ControlFunction | Controller | str") -> "Controller":
        """From a function, or from `module:function`, found from the working folder."""
        if isinstance(given, Controller):
            return given
        if isinstance(given, str):
            return cls(given, _imported(given))
        if not callable(given):
            raise InputError(f"a controller is a function of the state, not {type(given).__name__}")
        named = getattr(given, "func", given)  # a partial has no name of its own
        name = getattr(named, "__name__", type(named).__name__)
        return cls(f"{named.__module__}:{name}" if name in (*POLICIES, EXTERNAL) else name, given)

    @property
    def policy(self) -> Policy:
        return Policy(self._choose)

    def _choose(self, observation: Observation) -> Choice:
        state = observation.state
        where = f"the controller {self.name}, at step {state.step},"
        try:
            # A copy, or a controller that edits the state's lists would edit the record.
            answer = self.function(state.model_copy(deep=True))
        except (Exception, SystemExit) as error:
            assert error.__traceback__ is not None
            raise ControllerError(
                f"{where} raised {type(error).__name__}: {error}"
            ) from error.with_traceback(error.__traceback__.tb_next)
        try:
            return Choice(setpoints_in(answer, observation))
        except InputError as error:
            fault = InputError(f"{where} gave no usable move: {error}")
        raise ControllerError(str(fault)) from fault


def setpoints_in(answer: Any, observation: Observation) -> Dispatch:
    """Whatever the answer leaves out stays as it is."""
    if isinstance(answer, Move):
        answer = answer.generators
    if isinstance(answer, Setpoints):
        answer = dict(answer)
    elif hasattr(answer, "columns"):
        answer = (answer if "gen" in answer.columns else answer.reset_index()).to_dict("list")
    if not isinstance(answer, Mapping):
        raise InputError(f"it must be {_FORMS}, not {type(answer).__name__}")
    columns = {
        name: np.asarray(answer[name], dtype=object).tolist()
        for name in SetpointEdit.model_fields
        if answer.get(name) is not None and name not in _TABLES
    }
    columns |= {name: answer[name] for name in _TABLES if answer.get(name) is not None}
    if q_mvar := columns.get("q_mvar"):  # an answer may repeat every unit's measured Q
        is_read = bool(observation.network.inverters.ids) and isinstance(q_mvar, list)
        columns["q_mvar"] = [q if q == q else None for q in q_mvar] if is_read else None
    if len(columns) < min(len(answer), 3) and (
        unknown := answer.keys() - SetpointEdit.model_fields
    ):
        raise InputError(f"it must be {_FORMS}, and {min(map(str, unknown))} is none of those")
    try:
        edit = SetpointEdit(**columns)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(": ".join([*map(str, first["loc"][:1]), cause])) from None
    check_action(Action(move=edit), observation.scenario.network)
    return edited(observation.present, edit, observation.network)


def _imported(name: str) -> ControlFunction:
    place, _, attribute = name.rpartition(":")
    path = Path(place.removesuffix(".py"))
    if not (path.name and attribute) or path.name.startswith("."):
        raise InputError(f'"{name}" should name a function as module:function')
    folder = str(path.parent.absolute())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(path.name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{path.name}.".startswith(f"{error.name}."):
            raise InputError(f"{name}: there is no module {path.name} in {folder}") from None
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames[1:] if "importlib" not in f.filename]
        account = "".join([*traceback.format_list(own), *traceback.format_exception_only(error)])
        raise InputError(f"{name}: importing {path.name} failed:\n{account.rstrip()}") from None
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:  # for what it imports later; last, so that it shadows nothing
            sys.path.append(folder)
    function = reduce(lambda found, part: getattr(found, part, None), attribute.split("."), module)  # type: ignore[arg-type, return-value]
    if not callable(function):
        raise InputError(f"{name}: the module {path.name} has no function {attribute}")
    return function
