"""Where the dispatch would settle, and what each limit costs there.

This is the search's program with no ramps, no damping and no pulls of ours. So its duals are in the
goal's own unit. It is a linear estimate from the present point, and proves nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import TOLERANCE
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.search import tuning
from gridsteer.agent.search.columns import Columns
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.freedom import Freedom
from gridsteer.agent.search.limit_rows import LimitsAtTheEnd, worth_of
from gridsteer.agent.search.objectives import Objective
from gridsteer.agent.search.outage_limits import OutageLimits
from gridsteer.agent.search.program import Answer, Block, Program
from gridsteer.agent.search.ramps import bound_controls, within
from gridsteer.agent.solvers.routes import Solver
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.limits import Kind, Limit

_FAR = 100.0  # p.u. of room for an emergency limit that cannot be met, so that it prices no other


@dataclass(frozen=True, eq=False)
class SettledDispatch:
    value: float  # of the goal, in its own unit, from that of the present point
    margins: float  # the part of it that the room kept clear of intact limits costs
    worth: list[tuple[Limit, float]]  # of one more p.u. of each limit that binds


class SettledLimits(LimitsAtTheEnd):
    """Taps, shunts and stores stay, since their schedule is another program's."""

    def __init__(self, freedom: Freedom, clear: FloatArray) -> None:
        problem, self._model = freedom.problem, freedom.problem.model
        controls, network, limits = problem.controls, self._model.network, problem.limits
        stores = network.rows_of(network.storage.ids)
        is_given = controls.locked | controls.is_stepped
        is_given[stores[stores >= 0]] = True
        # Only rows may stop a power or a voltage, so that they carry the whole price.
        far = Freedom(replace(problem, step_s=np.inf), is_far=True).bounds
        anything = Interval.around(0 * far.low, np.full(len(controls), np.inf))
        self._bounds = Interval(freedom.idle, freedom.idle).where(
            is_given, far.where(controls.is_device, anything)
        )
        clear = np.clip(clear, 0, limits.span / 2) * ~limits.is_pinned
        held = self._model.predict(freedom.idle)
        super().__init__(problem.headroom, clear, np.ones(len(limits), dtype=bool), held)
        self.want_near(held, 3 * tuning.NEAR)
        self.wanted[: 2 * (network.bus_count + len(network.generators.ids))] = True
        self.wanted[limits.reactive] = True
        self.wanted &= self.counts
        self.is_soft = False

    def write(self, draft: Draft, move: Columns) -> None:
        bound_controls(draft, move, self._model, self._bounds)
        imbalance = move.z[self._model.layout.watched.imbalance]
        within(draft, imbalance, Interval(*np.zeros((2, len(imbalance)))))
        _, rows = self.rows(draft, move.z)
        if self.is_soft:
            draft.soften(rows, tuning.LIMITS)

    def spare(self, answer: Answer) -> None:
        """Ask so much less of each row that was exceeded that no penalty is paid."""
        rows, limits = answer.solution.names["SettledLimits"]
        exceeded = answer.solution.exceeded[rows]
        self.clear[limits] -= 2 * exceeded * (exceeded > TOLERANCE)

    def worth(self, answer: Answer) -> FloatArray:
        """A limit that cannot be kept has no price."""
        prices, worth = answer.prices("SettledLimits"), np.zeros(len(self.limits))
        worth[prices.about] = prices.worth
        return worth * (self.clear >= 0)

    @property
    def is_credible(self) -> BoolArray:
        """A linear model foresees flows of power well, but voltages and Q only from nearby."""
        is_near = self.headroom.present + self.clear > -3 * tuning.NEAR * self.limits.span
        by_voltage = self.limits.of_kinds(Kind.V_MAX, Kind.V_MIN, Kind.Q_MAX, Kind.Q_MIN)
        return (is_near | ~by_voltage) & ~self.limits.is_pinned


def settle(
    freedom: Freedom,
    goal: Objective,
    clear: FloatArray,
    solver: Solver,
    outages: OutageLimits | None = None,
) -> SettledDispatch | None:
    """None if no dispatch is found at which a price would be free of penalties."""
    limits = SettledLimits(freedom, clear)
    rows, emergency = outages.settled_rows() if outages else (None, [])

    def solved() -> Answer | None:
        blocks: list[Block] = [limits] if rows is None else [limits, rows]
        return Program(freedom, goal, blocks, solver, damping=0.0).solve()

    if (answer := solved()) is None:
        limits.is_soft, answer = True, solved()
    is_kept = np.ones(len(emergency), dtype=bool)
    if answer and answer.pays_penalties:
        limits.spare(answer)
        if rows is not None:
            is_kept = rows.excess_at(answer.watched) <= TOLERANCE
            rows = replace(rows, excess=np.where(is_kept, rows.excess, -_FAR))
        answer = solved()
    if answer is None or answer.pays_penalties or not answer.solution.is_optimal:
        return None
    worth, every = limits.worth(answer), freedom.problem.limits
    least = tuning.NEGLIGIBLE * answer.unit / 10
    binding = np.flatnonzero(worth * limits.is_credible > least * worth_of(every)).tolist()
    found = [(every[k], worth[k]) for k in binding]
    if rows is not None:
        after = answer.prices(rows.name).worth * is_kept
        found += [(emergency[k], after[k]) for k in np.flatnonzero(after > least)]
    return SettledDispatch(
        goal.unit * goal.value(answer.watched), float(worth @ limits.clear), found
    )
