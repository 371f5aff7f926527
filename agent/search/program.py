"""One program, made of named blocks of rows. A new concern is one more block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE, Certificate
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft, Solution
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.elements import Dispatch


class RowPrices(NamedTuple):
    about: IntArray  # for a block of limits, each row's place in `Limits`
    worth: FloatArray  # of one more p.u. of room, in the goal's own unit
    is_penalty: BoolArray  # the row is given up, so this is a price of ours and not the goal's


@dataclass(frozen=True, eq=False)
class Answer:
    change: FloatArray  # of the controls
    watched: FloatArray  # by the linear model
    solution: Solution
    unit: float  # of the goal, in one of the program's

    @property
    def pays_penalties(self) -> bool:
        """If so, a row that is kept may be worth what it saves of those, too."""
        return bool((self.solution.exceeded > TOLERANCE).any())

    def prices(self, name: str) -> RowPrices:
        """Of the rows that the block of this name has written. There may be none."""
        found, none = self.solution, np.zeros(0, dtype=np.intp)
        rows, about = found.names.get(name, (none, none))
        return RowPrices(about, self.unit * found.duals[rows], found.exceeded[rows] > TOLERANCE)


@dataclass(frozen=True, eq=False)
class TriedMove:
    """A share of an answer, after which a solution is proven."""

    answer: Answer
    share: float
    setpoints: Dispatch
    change: FloatArray
    watched: FloatArray
    certificate: Certificate


class Block:
    """Rows of the program, and a say on each move. Its class's name is that of its rows."""

    covers = 1.0  # the share of the load set that it can keep
    is_optional = False  # it is dear to ask, and may be overruled

    def write(self, draft: Draft, move: Columns) -> None:
        """Add its variables and rows."""

    def name_rows(self, draft: Draft, rows: IntArray, about: IntArray) -> None:
        draft.names[type(self).__name__] = rows, about

    def urgency(self) -> tuple[float, float]:
        """The most weight that the goal may have, and the least damping."""
        return 1.0, 0.0

    def overlooked(self, answer: Answer) -> bool:
        """Take in the rows that this answer comes near. True if it breaks one that was left out."""
        return False

    def rounded(self, change: FloatArray) -> FloatArray:
        return change

    def share(self, trial: TriedMove) -> float | None:
        """1 to accept the trial, or the share of it that should do. None if none would."""
        return 1.0

    def insists(self) -> bool:
        """Whether a hold is better than a move that it refuses."""
        return not self.is_optional

    def is_settled(self, trial: TriedMove) -> bool:
        """False if learning from this trial promises a better answer."""
        return True

    def learn(self, trial: TriedMove) -> None:
        """Allow in the next rows for what the certificate found beyond the last."""

    def cost(self, trial: TriedMove) -> float:
        """What it adds to the goal, to choose among trials."""
        return 0.0

    def is_content(self, change: FloatArray) -> bool:
        """Whether it would ask no more of this move, which no program has proposed."""
        return True


class Goal(Protocol):
    @property
    def damping(self) -> float: ...
    @property
    def unit(self) -> float: ...
    def write(self, draft: Draft, z: IntArray, weight: float) -> None: ...
    def value(self, watched: FloatArray) -> float: ...


@dataclass
class Program:
    freedom: Freedom
    goal: Goal
    blocks: Sequence[Block]
    solver: Solver
    damping: float = 1.0  # times the goal's own

    def solve(self) -> Answer | None:
        model, answer = self.freedom.problem.model, None
        for _ in range(tuning.SOLVES):
            weights, dampings = zip(*(block.urgency() for block in self.blocks), strict=True)
            move = Columns(draft := Draft(), model, model.forecast)
            move.damping = self.damping * max(self.goal.damping, *dampings)
            self.goal.write(draft, move.z, min(weights))
            for block in self.blocks:
                block.write(draft, move)
            if (found := draft.solve(self.solver)) is None:
                break
            change = self.freedom.admissible(found.values[move.u])
            answer = Answer(change, found.values[move.z], found, self.goal.unit / min(weights))
            if not sum(block.overlooked(answer) for block in self.blocks):
                break
        return answer


def fitting_share(start: FloatArray, linear: FloatArray, bound: FloatArray) -> float | None:
    """For excesses that go from `start` to `bound`, straight to `linear` and the rest squared."""
    slope, square = linear - start, np.maximum(bound - linear, 1e-12)
    room = slope**2 - 4 * square * (start - TOLERANCE / 2)
    shares = (np.sqrt(room.clip(0)) - slope) / (2 * square)
    is_found = ((room >= 0) & (shares >= 0) & (shares < 1)).all()
    return float(shares.min() ** tuning.GROWTH) if is_found else None
