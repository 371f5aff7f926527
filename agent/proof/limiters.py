"""What limiters make of the setpoints.

A limiter gives way until its output y, a unit's P or a held bus's Q, is within its range. So the
plant acts as if it had another, effective, setpoint e. Write y = H e + seen, with H > 0 the
setpoint's own effect and `seen` that of everything else. Then, for the command c,

    e = clip(c, (low - seen) / H, (high - seen) / H)

says exactly that e = c with y in range, or e < c with y = high, or e > c with y = low. It is
continuous, rises with c and with both ends of the range, and falls with `seen`.
"""

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.limits import Kind
from gridsteer.grid.rules import PlantRules

_LEAST_EFFECT = 1e-4  # a limiter with a smaller H must be proven to stay idle


class Limiters:
    """One for each control. Where there is none, its range is open."""

    def __init__(self, headroom: Headroom, rules: PlantRules) -> None:
        model, layout = headroom.model, headroom.model.layout
        z, every = layout.watched, np.arange(len(layout.limits))
        self.outputs = np.concatenate((z.p, z.q, z.devices))
        self.is_reactive = np.repeat([False, True, False], [len(z.p), len(z.q), len(z.devices)])
        effects = model.by_control[self.outputs]
        own = effects.diagonal()
        # The only unit of an island that balances, or holds a voltage, cannot give way.
        network, held_in = model.network, model.network.island[model.network.held_buses]
        self._holds_in = held_in[:, None] == np.arange(network.island_count)
        balances = (network.shares > 0).astype(float)
        exists = np.concatenate(
            (
                rules.p_limiters & (network.per_island(balances)[network.unit_island] > balances),
                rules.q_limiters & (self._holds_in.sum(axis=0)[held_in] > 1),
                np.zeros(len(z.devices), dtype=bool),
            )
        )
        self.acts = exists & (own > _LEAST_EFFECT)
        self.own, self.others = np.where(self.acts, own, 1.0), effects - np.diag(own)
        self._size_of_others = np.abs(self.others)

        def limits(*kinds: Kind) -> IntArray:
            """No other device has a limiter here, so any limit will do for it."""
            return np.concatenate(
                [*(every[layout.limits.block[kind]] for kind in kinds), 0 * z.devices]
            )

        def room(rows: IntArray, opening: FloatArray | float) -> Interval:
            """An inexact model blurs it. For an output that starts outside, the range's end is
            one more parameter, which runs from that output to the limit. So is an end that moves.
            """
            at_end = np.where(self.acts, headroom.room[rows], np.inf)
            ends, blur = (
                (at_end, at_end - opening),
                np.broadcast_to(headroom.allowance, len(every))[rows],
            )
            return Interval(np.minimum(*ends) - blur, np.maximum(np.maximum(*ends) + blur, 0))

        def room_at_end(rows: IntArray, during: Interval) -> Interval:
            at_end, moves = room(rows, 0.0), headroom.opening[rows] != 0
            blur = np.broadcast_to(headroom.allowance, len(every))[rows]
            return Interval(at_end.low, np.where(moves, at_end.low + 2 * blur, during.high))

        self.upper, self.lower = limits(Kind.P_MAX, Kind.Q_MAX), limits(Kind.P_MIN, Kind.Q_MIN)
        above, below = (room(rows, headroom.opening[rows]) for rows in (self.upper, self.lower))
        self.high, self.low = above, -below
        self._at_end = -room_at_end(self.lower, below), room_at_end(self.upper, above)
        self.guarded = np.concatenate((self.upper[self.acts], self.lower[self.acts]))
        self.left_out = np.concatenate(
            [end[exists & ~self.acts] for end in (self.upper, self.lower)]
        )

    def seen(self, rest: Interval, setpoints: Interval) -> Interval:
        """If every e is within `setpoints`, and `rest` is what else moves the outputs."""
        return rest + setpoints.mapped(self.others, self._size_of_others)

    def effective(self, commands: Interval, seen: Interval, at_end: bool = False) -> Interval:
        """Bounds on e, during the step or `at_end`."""
        least, most = (end - seen for end in (self._at_end if at_end else (self.low, self.high)))
        return Interval(
            np.minimum(np.maximum(commands.low, least.low / self.own), most.low / self.own),
            np.minimum(np.maximum(commands.high, least.high / self.own), most.high / self.own),
        )

    def within_range(self, box: Interval) -> Interval:
        low, high = box.low.copy(), box.high.copy()
        for end in (low, high):
            end[..., self.outputs] = np.clip(end[..., self.outputs], self.low.low, self.high.high)
        return Interval(low, high)

    def leaves_a_voltage_held(self, box: Interval) -> BoolArray:
        """An island's last bus that holds a voltage keeps it, whatever its limiter says."""
        outputs = box[self.outputs]
        is_free = (self.low.high < outputs.low) & (outputs.high < self.high.low)
        return np.asarray((is_free[..., self.is_reactive] @ self._holds_in).all(axis=-1))
