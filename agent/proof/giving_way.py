"""Proposes boxes for the effective setpoints, by Newton's method. No proof rests on it.

Where neighbours give way together, each pass of their map gains very little. But that map is
piecewise linear in the box's ends, so one linear system for the ends that give way jumps ahead.
Ends are taken outward: each upper one, and then minus each lower one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridsteer.agent.proof.closing import PAD, Growth, NextBox, OpenRows
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import Limiters
from gridsteer.agent.proof.problem import Problem
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray

# For some limiters of each problem: what is added to their effects on each other.
AddedEffects = Callable[[OpenRows, IntArray], FloatArray | float]

_MARGIN, _MARGINS = 0.03, (1e-10, 3e-4)  # of the largest miss of an output; its bounds in p.u.
_PIECES = 4  # that one proposal may follow
_FREE_PASSES = 3  # then the box only grows, or it could go round in circles
_NEARLY_SINGULAR = 1e-5  # as it is where all give way, and nothing holds the voltage
_HOPELESS = 0.3  # of a voltage


def next_setpoints(
    problem: Problem, commands: Interval, added: AddedEffects = lambda *_: 0.0
) -> NextBox:
    """With errors of the start, an end's image does not tell whether it gives way."""
    if problem.model.start_errors:
        return Growth(1.004, 0.003, 200, holds_zero=False)
    return _NewtonSteps(problem.limiters, _outward(commands), added)


@dataclass(frozen=True, eq=False)
class _NewtonSteps:
    limiters: Limiters
    commands: FloatArray
    added: AddedEffects
    passes: ClassVar[int] = 30

    def __call__(self, image: Interval, box: Interval, rows: OpenRows, done: int, /) -> Interval:
        ends, before, told = np.atleast_2d(_outward(image), _outward(box), self.commands[rows])
        gives_way = (ends != told) & np.tile(self.limiters.acts, 2) & (done > 0)
        if done > _FREE_PASSES:
            ends = np.maximum(ends, before)
        is_voltage = gives_way & np.tile(self.limiters.is_reactive, 2)
        is_hopeless = (is_voltage & (ends > _HOPELESS)).any(axis=1, keepdims=True)
        proposed, gives_way = ends + np.where(is_hopeless, np.nan, PAD), gives_way & ~is_hopeless
        if gives_way.any():
            chosen = np.argsort(~gives_way, axis=1, kind="stable")[:, : gives_way.sum(axis=1).max()]
            picked = (np.take_along_axis(k, chosen, 1) for k in (proposed, before, told))
            counts = np.take_along_axis(gives_way, chosen, 1)
            np.put_along_axis(proposed, chosen, self._jumped(rows, chosen, counts, *picked), 1)
        high, low = np.split(proposed.reshape((*image.low.shape[:-1], -1)), 2, axis=-1)
        return Interval(np.minimum(-low, high), np.maximum(-low, high))

    def _jumped(
        self,
        rows: OpenRows,
        chosen: IntArray,
        counts: BoolArray,
        image: FloatArray,
        box: FloatArray,
        told: FloatArray,
    ) -> FloatArray:
        """The `chosen` ends, at the fixed point of their linear piece or where that piece ends."""
        falls, units = np.divmod(chosen, len(self.limiters.own))
        own, side, is_pushed = self.limiters.own[units], 1 - 2.0 * falls, image > told
        effects = self.limiters.others[units[:, :, None], units[:, None]] + self.added(rows, units)
        # An end moves outward with the same end of a rival, and the other end of an ally.
        effects = (effects * side[:, :, None] * -side[:, None]).clip(0)
        effects *= counts[:, :, None] & counts[:, None]
        identity, miss = np.eye(units.shape[1]), (image - box) * own * counts
        margin = (_MARGIN * np.abs(miss).max(axis=1, keepdims=True)).clip(*_MARGINS)
        jumped, is_free, to_command = image, counts, told + PAD - box
        for _ in range(_PIECES):
            matrix = (
                identity * own[:, None] * (1 + _NEARLY_SINGULAR / 10) - effects * is_free[..., None]
            )
            right = np.where(is_free, miss + margin, to_command * own * counts), 1.0 * is_free
            step, spread = np.moveaxis(np.linalg.solve(matrix, np.stack(right, axis=-1)), -1, 0)
            is_stable = ~is_free | ((spread > 0) & (spread * own * _NEARLY_SINGULAR < 1))
            # Where the ends would run away, those that are held back first reach their commands.
            passes = np.where(is_pushed, step < to_command, step > to_command) & is_stable
            stops = is_free & (passes | (~is_stable & ~is_pushed))
            step = np.where(stops | ~is_free, to_command, step)
            jumped = np.where(is_stable | stops, box + step, image + margin / own)
            if not stops.any():
                break
            is_free = is_free & ~stops
        return np.where(counts, jumped, image)


def _outward(box: Interval) -> FloatArray:
    return np.concatenate((box.high, -box.low), axis=-1)
