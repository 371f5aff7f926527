"""The one loop that closes a box: grow it until a continuous map sends it strictly into itself.

By Brouwer's theorem it then holds a fixed point, and so does its image. A first axis, if there is
one, runs over separate problems.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import Protocol

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.residuals import Residual, residual
from gridsteer.grid.arrays import BoolArray, IntArray

OpenRows = IntArray | EllipsisType  # the problems that are still being worked on
BoxMap = Callable[[Interval, OpenRows], Interval]  # NaN gives a problem up

_LARGEST_BOX = 1.0  # radians, or logarithms of voltage
PAD = 1e-12
_PATIENCE, _RUNAWAY = 12, 2.0  # give up if so many passes make the growth so much faster


class NextBox(Protocol):
    """Proposes the box of the next pass. It decides whether a box is found, and no more."""

    @property
    def passes(self) -> int: ...
    def __call__(
        self, image: Interval, box: Interval, rows: OpenRows, done: int, /
    ) -> Interval: ...


@dataclass(frozen=True)
class Growth:
    """Widens each image."""

    of_radius: float
    of_middle: float
    passes: int
    holds_zero: bool = True
    relents: bool = False

    def __call__(self, image: Interval, _: Interval, __: OpenRows, done: int, /) -> Interval:
        """A box that does not close soon is near the edge, where any more width would lose it."""
        image = image.with_zero() if self.holds_zero else image
        middle, share = image.middle, 0.2 if self.relents and done > 3 else 1.0
        more = (self.of_radius - 1) * image.radius + self.of_middle * np.abs(middle)
        return Interval.around(middle, image.radius + share * more + PAD)


def close(image_of: BoxMap, guess: Interval, next_box: NextBox) -> tuple[Interval, BoolArray]:
    """The last image of each problem, and whether that lies strictly within its box."""
    found, box = Interval(guess.low.copy(), guess.high.copy()), guess
    is_closed, speed = np.zeros(guess.low.shape[:-1], bool), np.full(guess.low.shape[:-1], np.inf)
    rows: OpenRows = ...
    for done in range(next_box.passes):
        box = next_box(guess, box, rows, done)
        guess = image_of(box, rows)
        found.low[rows], found.high[rows] = guess.low, guess.high
        is_closed[rows] = holds = box.strictly_holds(guess)
        goes_on = ~holds & np.isfinite(guess.low.sum(axis=-1))
        if done % _PATIENCE == 1:
            growth = (guess.radius - box.radius).clip(0).sum(axis=-1)
            goes_on &= growth <= _RUNAWAY * speed[rows]
            speed[rows] = np.where(growth > 0, growth, np.inf)
        if not goes_on.any():
            break
        if not goes_on.all():
            rows = np.arange(len(is_closed))[rows][goes_on]
            guess, box = guess.rows(goes_on), box.rows(goes_on)
    return found, is_closed


class ErrorMap:
    """From bounds on the errors K r, by way of the box in which z then lies, to new bounds.

    `box` and `residual` are those of the last pass.
    """

    box: Interval
    residual: Residual

    def __init__(
        self,
        model: Linearisation,
        box_of: BoxMap,
        loads: Interval,
        in_service: BoolArray | None = None,
    ) -> None:
        self._model, self._box_of, self._loads, self._in_service = model, box_of, loads, in_service

    def __call__(self, errors: Interval, rows: OpenRows) -> Interval:
        model, box = self._model, self._box_of(errors, rows)
        is_small = box[model.layout.watched.unitless].size.max(axis=-1) <= _LARGEST_BOX
        if not is_small.any():
            return errors.only(is_small)
        in_service = None if self._in_service is None else self._in_service[rows]
        self.box, self.residual = box, residual(model, box, self._loads, in_service)
        return self.residual.errors(model).only(is_small)
