"""A second bound on the voltage ratio and the angle of each branch that ends at a limiter of Q.

Over a stiff link, two effective setpoints may each be anywhere in a wide interval, but never far
from each other: that would take more Q than there is. With y the Q of such a bus, and any factor,

    a = factor y + (S_a - factor S_y) e + (rest_a - factor rest_y)

The factor is the one that takes the bus's own setpoint out.
"""

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.grid.arrays import BoolArray


class StiffLinks:
    def __init__(self, model: Linearisation, is_limited: BoolArray) -> None:
        """`is_limited` is by held bus."""
        layout, effect, regulation = model.layout, model.by_control, model.network.regulation
        ends = np.flatnonzero(np.isin(layout.near_bus, regulation.are_sources(is_limited)))
        buses = np.tile(
            regulation.group[np.searchsorted(regulation.sources, layout.near_bus[ends])], 2
        )
        self._rows = np.append(layout.end_log_ratio[ends], layout.end_angle[ends])
        self._outputs = layout.watched.q[buses]
        own = layout.controls.of["voltage"].start + buses
        factor = effect[self._rows, own] / effect[self._outputs, own]
        self._factor = Interval(factor, factor)
        self._effect = effect[self._rows] - factor[:, None] * effect[self._outputs]
        self._size = np.abs(self._effect)
        # A branch may have a limiter at each end, and then gets both bounds in turn.
        self._sides = [np.flatnonzero(np.tile(layout.end_sign[ends], 2) == k) for k in (1, -1)]

    def narrow(self, box: Interval, outputs: Interval, setpoints: Interval, rest: Interval) -> None:
        """In place. `box` is S `setpoints` plus `rest`, and `outputs` holds every true Q."""
        bound = self._factor * (outputs[self._outputs] - rest[self._outputs]) + rest[self._rows]
        bound += setpoints.mapped(self._effect, self._size)
        for side in self._sides:
            rows, own = self._rows[side], bound[side]
            for end in (box.low, box.high):
                end[..., rows] = np.clip(end[..., rows], own.low, own.high)
