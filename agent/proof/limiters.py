"""What limiters make of the setpoints.

A limiter gives way until its output y, a unit's P or a held bus's Q, is within its range. So the
plant acts as if it had another, effective, setpoint e. Write y = H e + seen, with H > 0 the
setpoint's own effect and `seen` that of everything else. Then, for the command c,

    e = clip(c, (low - seen) / H, (high - seen) / H)

says exactly that e = c with y in range, or e < c with y = high, or e > c with y = low. It is
continuous, rises with c and with both ends of the range, and falls with `seen`.
Under a capability curve, the ends of a range of Q follow from the units' P, which this gives first.
"""

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.start_errors import LimiterCase
from gridsteer.agent.proof.stiff_links import StiffLinks
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.limits import Kind
from gridsteer.grid.network import Network
from gridsteer.grid.rules import PlantRules

_LEAST_EFFECT = 1e-4  # a limiter with a smaller H must be proven to stay idle


def limiters_in(network: Network, rules: PlantRules) -> BoolArray:
    """By unit and then by held bus. The only one of an island cannot give way."""
    balances, held_in = (network.shares > 0).astype(float), network.island[network.held_buses]
    return np.append(
        rules.p_limiters & (network.per_island(balances)[network.unit_island] > balances),
        rules.q_limiters & (np.bincount(held_in)[held_in] > 1),
    )


class Limiters:
    """One for each control. Where there is none, its range is open."""

    def __init__(self, headroom: Headroom, rules: PlantRules) -> None:
        model, layout = headroom.model, headroom.model.layout
        z, every = layout.watched, np.arange(len(layout.limits))
        self.outputs = np.concatenate((z.p, z.q, z.devices))
        self.is_reactive = np.repeat([False, True, False], [len(z.p), len(z.q), len(z.devices)])
        effects = model.by_control[self.outputs]
        own = effects.diagonal()
        network, held_in = model.network, model.network.island[model.network.held_buses]
        self._holds_in = held_in[:, None] == np.arange(network.island_count)
        exists = np.pad(limiters_in(network, rules), (0, len(z.devices)))
        self.acts = exists & (own > _LEAST_EFFECT)
        self.own, self.others = np.where(self.acts, own, 1.0), effects - np.diag(own)
        self._size_of_others = np.abs(self.others)
        self._model, self._links = model, StiffLinks(model, self.acts[self.is_reactive])

        def limits(*kinds: Kind) -> IntArray:
            """No other device has a limiter here, so any limit will do for it."""
            return np.concatenate(
                [*(every[layout.limits.block[kind]] for kind in kinds), 0 * z.devices]
            )

        def room(rows: IntArray, taken: Interval, at_end: bool) -> Interval:
            """Less what the true start has `taken`. For an output that starts outside, the range's
            end is one more parameter, from that output to the limit. So is an end that moves.
            """
            last, opening = np.where(self.acts, headroom.room[rows], np.inf), headroom.opening[rows]
            least, most = (last + (end[rows] - opening) for end in layout.limits.swing)
            during = Interval(least - taken.high, np.maximum(most - taken.low, 0))
            if not at_end:
                return during
            return Interval(
                last - taken.high, np.where(opening != 0, last - taken.low, during.high)
            )

        self.upper, self.lower = limits(Kind.P_MAX, Kind.Q_MAX), limits(Kind.P_MIN, Kind.Q_MIN)
        self._errors, none = model.start_errors, Interval(0 * own, 0 * own)
        self._cases = self._errors.cases if self._errors else (LimiterCase(none, none),)
        self._ranges = [
            [
                (-room(self.lower, -k.output, at_end), room(self.upper, k.output, at_end))
                for k in self._cases
            ]
            for at_end in (False, True)
        ]
        self.low, self.high = (Interval.hull(*ends) for ends in zip(*self._ranges[0], strict=True))
        self._curves, self._own_effect, self._power = headroom.curves, own, slice(0, len(z.p))
        self.guarded = np.concatenate((self.upper[self.acts], self.lower[self.acts]))
        self.left_out = np.concatenate(
            [end[exists & ~self.acts] for end in (self.upper, self.lower)]
        )

    def seen(self, rest: Interval, setpoints: Interval) -> Interval:
        """If every e is within `setpoints`, and `rest` is what else moves the outputs."""
        return rest + setpoints.mapped(self.others, self._size_of_others)

    def effective(
        self, commands: Interval, seen: Interval, setpoints: Interval, at_end: bool = False
    ) -> Interval:
        """New bounds on e, from those in `setpoints`: during the step, or `at_end`."""
        if (errors := self._errors) is None:
            return self._limited(commands, seen, *self._ranges[at_end][0])
        # A wrong share of balancing is a command: a part of y - e, which is what the share takes.
        taken = seen.size + np.abs(self._own_effect - 1) * setpoints.size + errors.balancing
        whole = commands.scaled(1.0 * self.is_reactive).shifted(1.0)
        commands = commands.widened(errors.share * taken)
        cases = zip(self._cases, self._ranges[at_end], strict=True)
        return Interval.hull(
            *(self._limited(commands + k.command * whole, seen, *ends) for k, ends in cases)
        )

    def _limited(
        self, commands: Interval, seen: Interval, low: Interval, high: Interval
    ) -> Interval:
        if self._curves:
            asked = commands * Interval(self._own_effect, self._own_effect) + seen
            low, high = self.on_curves(low, high, _clipped(asked, low, high))
        least, most = (end - seen for end in (low, high))
        return _clipped(
            commands, *(Interval(k.low / self.own, k.high / self.own) for k in (least, most))
        )

    def on_curves(
        self, low: Interval, high: Interval, outputs: Interval
    ) -> tuple[Interval, Interval]:
        """The two ends of each range, less what capability curves take at these outputs."""
        if self._curves is None:
            return low, high
        taken = self._curves.between(outputs[self._power])
        upper, lower = map(Interval, self._by_side(taken.low), self._by_side(taken.high))
        return low + lower, high - upper

    def box(self, setpoints: Interval, rest: Interval, moved: Interval | None = None) -> Interval:
        """Bounds on z = S e + `rest`. `moved` is S e, where that is at hand."""
        box = rest + (moved or self.moved(setpoints))
        self._links.narrow(box, self.within_range(box), setpoints, rest)
        return box

    def moved(self, setpoints: Interval) -> Interval:
        return setpoints.mapped(self._model.by_control, self._model.size_by_control)

    def within_range(self, box: Interval) -> Interval:
        above, below = self._by_side(self._curves.at_start) if self._curves else (0.0, 0.0)
        least, most = self.low.low - below, self.high.high + above
        low, high = box.low.copy(), box.high.copy()
        for end in (low, high):
            end[..., self.outputs] = np.clip(end[..., self.outputs], least, most)
        return Interval(low, high)

    def leaves_a_voltage_held(self, box: Interval, is_live: BoolArray | bool = True) -> BoolArray:
        """An island's last bus that holds a voltage keeps it, whatever its limiter says."""
        outputs = box[self.outputs]
        low, high = self.on_curves(self.low, self.high, outputs)
        is_free = (low.high < outputs.low) & (outputs.high < high.low)
        return np.asarray(
            ((is_free[..., self.is_reactive] & is_live) @ self._holds_in).all(axis=-1)
        )

    def _by_side(self, by_limit: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Values for the limits on Q, as those for each control's upper end, and its lower."""
        upper, lower = np.zeros((2, *by_limit.shape[:-1], len(self.outputs)))
        upper[..., self.is_reactive], lower[..., self.is_reactive] = np.split(by_limit, 2, axis=-1)
        return upper, lower


def _clipped(wanted: Interval, least: Interval, most: Interval) -> Interval:
    return Interval(
        np.minimum(np.maximum(wanted.low, least.low), most.low),
        np.minimum(np.maximum(wanted.high, least.high), most.high),
    )
