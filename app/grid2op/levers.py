"""The outputs that one Grid2Op action can give each unit, and the action that gives them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray

_USABLE_RAMP = 0.7  # the rest is for errors of the schedule, which count against a ramp too
_KEPT_ROOM = 0.6  # of all units' room together, against changes of curtailment and storage
_MILD = 0.5  # of a unit's room, and of the curtailment so far
_LEAST_ROOM = 0.1  # of their whole reach, to each side
_RECHARGING = 0.5  # of a store's power
_TOUCH_MW = 1e-4  # Grid2Op follows a redispatch exactly only for units that have been given one
_NO_ORDER_MW = 0.01


@dataclass(frozen=True, eq=False)
class Levers:
    """In MW into the grid, for the generators and then the stores."""

    obs: Any
    now: FloatArray  # for the slack, its setpoint
    planned: FloatArray  # the next schedule or weather; nothing for a store
    low: FloatArray
    high: FloatArray
    wanted: FloatArray
    is_redispatched: BoolArray
    is_curtailed: BoolArray
    is_store: BoolArray
    is_slack: BoolArray  # its output is what the others leave, whatever its setpoint

    @classmethod
    def of(cls, obs: Any, forecast: FloatArray, actions: set[str], slack: int) -> "Levers":
        now, redispatched = obs.gen_p - obs.gen_p_delta, obs.gen_redispatchable
        curtailed = obs.gen_renewable & ("curtail" in actions)
        up, down, schedule = obs.gen_max_ramp_up, obs.gen_max_ramp_down, now - obs.actual_dispatch
        # A schedule keeps to its unit's ramp and range, but its forecast need not.
        planned = np.where(redispatched, forecast.clip(schedule - down, schedule + up), forecast)
        planned = planned.clip(0, obs.gen_pmax)
        last = planned + obs.target_dispatch
        as_it_is = np.clip(planned + obs.actual_dispatch, now - down, now + up)
        low = np.maximum(np.minimum(now - _USABLE_RAMP * down, as_it_is), last - down)
        high = np.minimum(np.maximum(now + _USABLE_RAMP * up, as_it_is), last + up)
        low, high = np.clip([low, np.maximum(low, high)], obs.gen_pmin, obs.gen_pmax)
        low = np.select([redispatched, curtailed], [low, 0], planned)
        high = np.where(redispatched, high, planned)
        charging, giving = (
            _storage_reach(obs) if "set_storage" in actions else np.zeros((2, obs.n_storage))
        )
        no_stores = np.zeros(obs.n_storage, dtype=bool)

        def joined(generators: Any, stores: Any) -> FloatArray:
            return np.concatenate((generators, stores)).astype(float)

        return cls(
            obs,
            now=joined(now, -obs.storage_power),
            planned=joined(planned, no_stores),
            low=joined(low, -charging),
            high=joined(high, giving),
            wanted=joined(planned, -_RECHARGING * charging),
            is_redispatched=np.append(redispatched, no_stores),
            is_curtailed=np.append(curtailed, no_stores),
            is_store=np.append(np.zeros_like(curtailed), ~no_stores),
            is_slack=np.arange(obs.n_gen + obs.n_storage) == slack,
        )

    @property
    def is_steered(self) -> BoolArray:
        return self.high - self.low > _NO_ORDER_MW

    def reach_as_far_as(self, other: "Levers") -> bool:
        return bool((self.low <= other.low).all() and (self.high >= other.high).all())

    @property
    def is_moved(self) -> BoolArray:
        """The units whose outputs are controls of the proof."""
        return self.is_steered & ~self.is_slack

    @property
    def slack_excess(self) -> FloatArray:
        """How far above its top, and below its bottom, the slack must be set if no unit moves."""
        others = np.where(self.is_moved, self.now, self.low)[~self.is_slack].sum()
        left = self.planned.sum() - others
        return np.append(left - self.high[self.is_slack], self.low[self.is_slack] - left)

    def mild(self) -> "Levers":
        """Curtailment is given back, and each unit keeps a part of the room that its schedule has.

        Units on their limits cannot follow the load, and the game is lost when too few can.
        """
        obs, count = self.obs, self.obs.n_gen
        low, high, planned = self.low.copy(), self.high.copy(), self.planned[:count]
        least, most = (planned + _MILD * (end - planned) for end in (obs.gen_pmin, obs.gen_pmax))
        still_curtailed = planned - _MILD * (obs.gen_p_before_curtail - obs.gen_p)
        least = np.where(self.is_curtailed[:count], still_curtailed, least)
        low[:count], high[:count] = np.clip([least, most], low[:count], high[:count])
        return replace(self, low=low, high=high)

    def sparing(self, below: float) -> "Levers":
        """With no power from the stores that are less than this share full."""
        obs, is_spared = self.obs, self.is_store.copy()
        is_spared[obs.n_gen :] = obs.storage_charge < below * obs.storage_Emax
        return replace(self, high=np.where(is_spared, 0, self.high))

    def balanced(self, p: FloatArray) -> FloatArray:
        """The nearest outputs whose sum is the schedule's, as Grid2Op requires.

        The slack gives way first, which changes no flow. Then the others do, by their room.
        """
        p, total, follows = p.clip(self.low, self.high), self.planned.sum(), self.is_redispatched
        least, most = self._sums_to_follow()
        others = p[~follows].sum()
        p = self._shifted(p, ~follows, np.clip(others, total - most, total - least) - others)
        for units in (self.is_slack, follows, ~follows):
            p = self._shifted(p, units, total - p.sum())
        return p

    def _sums_to_follow(self) -> FloatArray:
        """Of the redispatched units. The game is lost if a forecast's error leaves them no room."""
        obs, follows = self.obs, self.is_redispatched
        reach = np.array([self.low[follows].sum(), self.high[follows].sum()])
        is_idle = not (np.abs(obs.actual_dispatch) > _NO_ORDER_MW).any()  # no ramp is enforced
        if is_idle or obs.rho.max() > 1:
            return reach
        unmoved = (self.planned[follows] + obs.actual_dispatch[obs.gen_redispatchable]).sum()
        least = _LEAST_ROOM * (reach[1] - reach[0])
        return np.asarray(reach + [1, -1] * np.maximum(_KEPT_ROOM * abs(unmoved - reach), least))

    def _shifted(self, p: FloatArray, units: BoolArray, missing: float) -> FloatArray:
        room = ((self.high if missing > 0 else self.low) - p) * units
        return p + room * min(missing / room.sum(), 1) if room.any() else p

    def orders(self, p: FloatArray) -> dict[str, Any]:
        """Grid2Op adds each redispatch to those before it."""
        obs, count, orders = self.obs, self.obs.n_gen, {}
        change = (p - self.planned)[:count] - obs.target_dispatch
        change = change.clip(_TOUCH_MW - obs.gen_max_ramp_down, obs.gen_max_ramp_up - _TOUCH_MW)
        is_off_plan = np.abs(p - self.planned) > _NO_ORDER_MW
        if is_off_plan.any() or (np.abs(obs.target_dispatch) > _NO_ORDER_MW).any():
            change = np.where(np.abs(change) < _TOUCH_MW, _TOUCH_MW, change)
            orders["redispatch"] = [
                (k, float(change[k])) for k in np.flatnonzero(self.is_redispatched).tolist()
            ]
        caps = np.where(is_off_plan[:count], p[:count] / obs.gen_pmax, 1).clip(0, 1)
        if len(rows := np.flatnonzero(self.is_curtailed[:count] & (caps != obs.curtailment_limit))):
            orders["curtail"] = [(k, float(caps[k])) for k in rows.tolist()]
        if len(rows := np.flatnonzero(is_off_plan[count:])):
            orders["set_storage"] = [(k, -float(p[count + k])) for k in rows.tolist()]
        return orders


def _storage_reach(obs: Any) -> tuple[FloatArray, FloatArray]:
    """A store nears its limits by halves, so that the generators can take over in time."""
    hours = 2 * obs.delta_time / 60
    room = (obs.storage_Emax - obs.storage_charge) / obs.storage_charging_efficiency
    held = (obs.storage_charge - obs.storage_Emin) * obs.storage_discharging_efficiency
    is_nearly_full = room < 0.05 * obs.storage_Emax
    return (
        np.clip(room * ~is_nearly_full / hours, 0, obs.storage_max_p_absorb - _TOUCH_MW),
        np.clip(held / hours, 0, obs.storage_max_p_prod - _TOUCH_MW),
    )
