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
from gridsteer.grid.arrays import BoolArray, IntArray
from gridsteer.grid.limits import Kind
from gridsteer.grid.rules import PlantRules

_LEAST_EFFECT = 1e-4  # a limiter with a smaller H must be proven to stay idle


class Limiters:
    """One for each control. Where there is none, its range is open."""

    def __init__(self, headroom: Headroom, rules: PlantRules) -> None:
        model, layout = headroom.model, headroom.model.layout
        z, every = layout.watched, np.arange(len(layout.limits))
        self.outputs = np.concatenate((z.p, z.q))
        self.is_reactive = np.repeat([False, True], [len(z.p), len(z.q)])
        effects = model.by_control[self.outputs]
        own = effects.diagonal()
        # The only unit that balances, or holds a voltage, cannot give way: it has no limiter.
        balances = model.network.shares > 0
        exists = np.append(
            rules.p_limiters & (balances.sum() > balances),
            np.full(len(z.q), rules.q_limiters and len(z.q) > 1),
        )
        self.acts = exists & (own > _LEAST_EFFECT)
        self.own, self.others = np.where(self.acts, own, 1.0), effects - np.diag(own)
        self._size_of_others = np.abs(self.others)

        def limits(*kinds: Kind) -> IntArray:
            return np.concatenate([every[layout.limits.block[kind]] for kind in kinds])

        def room(rows: IntArray) -> Interval:
            """An inexact model blurs it. For an output that starts outside, the range's end is
            one more parameter, which runs from that output to the limit.
            """
            exact = np.where(self.acts, headroom.room[rows], np.inf)
            blur = np.broadcast_to(headroom.allowance, len(every))[rows]
            return Interval(exact - blur, np.maximum(exact + blur, 0))

        self.upper, self.lower = limits(Kind.P_MAX, Kind.Q_MAX), limits(Kind.P_MIN, Kind.Q_MIN)
        self.high, self.low = room(self.upper), -room(self.lower)
        self.guarded = np.concatenate((self.upper[self.acts], self.lower[self.acts]))
        self.left_out = np.concatenate(
            [end[exists & ~self.acts] for end in (self.upper, self.lower)]
        )

    def seen(self, rest: Interval, setpoints: Interval) -> Interval:
        """If every e is within `setpoints`, and `rest` is what else moves the outputs."""
        return rest + setpoints.mapped(self.others, self._size_of_others)

    def effective(self, commands: Interval, seen: Interval) -> Interval:
        """Bounds on e."""
        least, most = self.low - seen, self.high - seen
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
        """The last bus that holds a voltage does not let it go, whatever its limiter says."""
        outputs = box[self.outputs]
        is_free = (self.low.high < outputs.low) & (outputs.high < self.high.low)
        return np.asarray((is_free & self.is_reactive).any(axis=-1))
