"""The agent that Grid2Op calls."""

from typing import Any

import numpy as np
from grid2op.Agent import BaseAgent

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid2op.choice import choose
from gridsteer.grid2op.forecast import Forecaster
from gridsteer.grid2op.grid import EnvironmentGrid, grid_of, read_net
from gridsteer.grid2op.step import ForecastErrors, Grid2OpStep, beyond_the_model
from gridsteer.wire.messages import Move, Setpoints


class Grid2OpAgent(BaseAgent):  # type: ignore[misc]
    """Keeps an environment's lines within their ratings by redispatch, curtailment and storage.

    It uses those of the three that `env` allows, and closes a line again as soon as it may.
    Each move is proven for forecasts that are off by up to `load_percent` in each load's P and Q,
    `generation_percent` in each generator's output, and `floor_mw` more in each of them. After
    `act`, `move` has the `status`, `covers` and `reason` of that action.
    """

    def __init__(
        self,
        env: Any,
        *,
        load_percent: float = 4.0,
        generation_percent: float = 4.0,
        floor_mw: float = 0.2,
    ) -> None:
        super().__init__(env.action_space)
        self._errors = ForecastErrors(load_percent, generation_percent, floor_mw)
        self._actions = set(env.action_space.subtype.authorized_keys)
        _require_steerable(env, self._actions)
        if not env.parameters.MAX_LINE_STATUS_CHANGED:
            self._actions -= {"set_line_status", "change_line_status"}
        self._net, self._forecaster = read_net(env), Forecaster()
        self._grid: EnvironmentGrid | None = None
        self._last: tuple[Grid2OpStep, FloatArray] | None = None
        self.move: Move | None = None

    def act(self, observation: Any, reward: float = 0.0, done: bool = False) -> Any:
        """The action for this observation. `move` then says what is proven about it."""
        if cause := "the game is over" if done else beyond_the_model(observation):
            self.move, self._last = _unproven(observation, f"no action: {cause}"), None
            return self.action_space({})
        if self._grid is None or not self._grid.is_that_of(observation):
            self._grid = grid_of(self._net, observation)
        step = Grid2OpStep(
            self._grid,
            observation,
            self._forecaster.after(observation),
            self._actions,
            self._errors,
        )
        ordered, move = choose(step)
        orders, unproven = step.levers.orders(ordered), step.beyond_the_proof()
        if (line := _line_to_close(observation)) is not None and (closing := self._closing(line)):
            orders, unproven = (
                orders | closing,
                f"line {observation.name_line[line]} is closed again",
            )
        if unproven:
            move = _unproven(observation, unproven)
        self.move, self._last = move, (step, ordered)
        return self.action_space(orders)

    def share_of_the_set(self, observation: Any) -> float:
        """How far the step that led to `observation` strayed from the last action's forecast.

        It is a multiple of the uncertainty set. A move promises nothing beyond its `covers`.
        """
        if self._last is None:
            return np.inf
        step, ordered = self._last
        return step.share_of_the_set(ordered, observation)

    def _closing(self, line: int) -> dict[str, Any]:
        if "set_line_status" in self._actions:
            return {"set_line_status": [(line, 1)]}
        return {"change_line_status": [line]} if "change_line_status" in self._actions else {}


def _unproven(obs: Any, reason: str) -> Move:
    nothing = Setpoints(gen=[], p_mw=[], v_pu=[])
    return Move(run="grid2op", step=int(obs.current_step), generators=nothing, reason=reason)


def _line_to_close(obs: Any) -> int | None:
    is_free = (obs.time_before_cooldown_line == 0) & ~np.isin(obs.time_next_maintenance, (0, 1))
    return next(iter(np.flatnonzero(~obs.line_status & is_free).tolist()), None)


def _require_steerable(env: Any, actions: set[str]) -> None:
    if "redispatch" not in actions or not env.redispatching_unit_commitment_availble:
        raise InputError(f"{env.name} allows no redispatch, so the agent has nothing to steer")
    rules = env.parameters
    for needed, holds in (
        ("ENV_DC = False", not rules.ENV_DC),
        ("ALLOW_DISPATCH_GEN_SWITCH_OFF = True", rules.ALLOW_DISPATCH_GEN_SWITCH_OFF),
        ("IGNORE_MIN_UP_DOWN_TIME = True", rules.IGNORE_MIN_UP_DOWN_TIME),
        ("a SOFT_OVERFLOW_THRESHOLD of 1 or more", rules.SOFT_OVERFLOW_THRESHOLD >= 1),
        ("a HARD_OVERFLOW_THRESHOLD of 1 or more", rules.HARD_OVERFLOW_THRESHOLD >= 1),
    ):
        if not holds:
            raise InputError(f"{env.name}: the agent's proof needs {needed} in env.parameters")
