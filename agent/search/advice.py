"""When a tap or a shunt steps, and how the horizon guides stores and inverters.

A step must pay over the horizon, by more than the linear model could be wrong. Then the step back
does not pay, and nothing hunts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridsteer.agent.proof.certificate import certify
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.proof.verdict import RELIEF, keeps_limits
from gridsteer.agent.search.horizon import Horizon
from gridsteer.agent.search.objectives import Lines, Objective
from gridsteer.agent.search.restriction import Requirements, Restriction
from gridsteer.agent.search.rounds import FoundMove
from gridsteer.agent.search.securing import SecureSearch
from gridsteer.agent.search.steering import Steered, steer
from gridsteer.grid.arrays import FloatArray, IntArray

_DOUBT = 0.1  # of the price of the limits that the horizon cannot keep clear of
_MOST_TRIED = 16
_PASSAGE = 1.25  # of a step's linear effect
# Toward the horizon's plan, over a whole range, beside a price near one.
_TIE_PULL, _LEADING_PULL = 0.1, 1.0


@dataclass(frozen=True, eq=False)
class WantedSteps:
    choices: tuple[FloatArray, ...] = ()  # best first
    passage: FloatArray | float = 0.0  # the room that the last of them needs at each limit

    def steer(
        self,
        problem: Problem,
        objective: Objective,
        wanted: Requirements,
        secure: SecureSearch | None,
        solver: str,
        *,
        damping: float = 1.0,
        deadline: float | None = None,
    ) -> Steered:
        """Take the steps if that is certified and gives up no outage, and else make room for them.

        Where no move is certified, they are taken if they leave less excess.
        """

        def search(problem: Problem, wanted: Requirements) -> Steered:
            if secure:
                return secure.steer(
                    objective, wanted, damping=damping, deadline=deadline, problem=problem
                )
            return steer(
                Restriction(problem, objective), wanted, solver, damping=damping, deadline=deadline
            )

        unproven = []
        for steps in self.choices:
            found = _with_steps(replace(problem.in_any_order, steps=steps), wanted, search)
            if found.move and not (secure and secure.gives_up_an_outage(found.move.change)):
                if keeps_limits(problem, found.move.change):
                    return found
                unproven.append(found)
        plain = search(problem, replace(wanted, passage=self.passage))
        left = RELIEF * _excess_left(problem, plain) if unproven else 0.0
        return next((each for each in unproven if _excess_left(problem, each) < left), plain)


class Advice:
    """`least_gain` is a share of the power that the grid carries."""

    def __init__(self, problem: Problem, horizon: Horizon, least_gain: float) -> None:
        self._problem, self._horizon, point = problem, horizon, problem.model.point
        self._least = least_gain * float(np.abs(point.load.real).sum() + np.abs(point.p).sum()) / 2
        self._present = horizon.prospect(0 * point.devices.steps)

    def leading(self, objective: Objective) -> Objective:
        """With a pull toward the Q that the inverters will need after the next step.

        In any order, P can rise only into room that is there already. No single move gains by
        making that room.
        """
        problem, inverters = self._problem, self._problem.model.network.inverters
        if self._present is None or not problem.rules.any_order:
            return objective
        planned = problem.controls.by_kind(self._present.changes[:2][-1])[3]
        size = np.minimum(inverters.q_max - inverters.q_min, 2 * inverters.s_max)
        return _pulled(objective, problem.model.layout.watched.q_set, planned, _LEADING_PULL, size)

    def priced(self, objective: Objective) -> Objective:
        """With what the stores' energy is worth, and a pull toward their plan.

        That settles ties. In any order it must do more: a store makes room as an inverter's Q does.
        """
        network, z = self._problem.model.network, self._problem.model.layout.watched
        if self._present is None or not len(worth := self._present.energy_worth):
            return objective
        storage, rows = network.storage, network.rows_of(network.storage.ids)
        live = rows >= 0
        worth, efficiency, rows = worth[live].clip(0), storage.efficiency[live], rows[live]
        size, planned = (storage.p_max - storage.p_min)[live], self._present.changes[0, rows]
        pull = _LEADING_PULL if self._problem.rules.any_order else _TIE_PULL
        objective = _pulled(objective, z.p[rows], planned, pull, size)
        term, rates = (
            np.tile(np.arange(len(rows)), 2),
            np.append(worth / efficiency, worth * efficiency),
        )
        now = self._problem.model.point.p[rows][term]
        lines = Lines.each_of_one(term, rates * now, z.p[rows][term], rates)
        return replace(objective, lines=objective.lines + lines)

    def steps(self) -> WantedSteps:
        """All that pay, or else the one that promises most.

        The horizon's cost is convex, so its slope bounds what a step can gain.
        """
        if (best := self._present) is None:
            return WantedSteps()
        model, ways = self._problem.model, -np.sign(best.by_step)
        promise = np.abs(best.by_step) * np.where(ways > 0, *model.layout.stepping.is_open)
        taken = [0 * ways]
        for k in np.argsort(-promise, kind="stable")[:_MOST_TRIED].tolist():
            least = (self._least + _DOUBT * best.strain) / model.network.island_count
            if promise[k] <= least:
                break
            steps = np.where(np.arange(len(ways)) == k, ways, taken[-1])
            if (found := self._horizon.prospect(steps)) and found.cost < best.cost - least:
                best = found
                taken.append(steps)
        if len(taken) == 1:
            return WantedSteps()
        passage = _PASSAGE * self._horizon.step_effects(taken[1]).clip(0)
        choices = (taken[-1], taken[1])[: len(taken) - 1]
        return WantedSteps(choices, passage * self._horizon.has_passage(taken[1]))


def _pulled(
    objective: Objective, watched: IntArray, planned: FloatArray, pull: float, size: FloatArray
) -> Objective:
    curvature, slope, weight = (
        objective.curvature.copy(),
        objective.slope.copy(),
        pull / size.clip(1e-4, 1e2),
    )
    curvature[watched] += weight
    slope[watched] -= weight * planned
    return replace(objective, curvature=curvature, slope=slope)


def _with_steps(
    problem: Problem, wanted: Requirements, search: Callable[[Problem, Requirements], Steered]
) -> Steered:
    found = search(problem, wanted)
    if found.move is None and (
        proof := certify(problem, alone := problem.admissible(problem.hold), 0.0)
    ):
        return replace(found, move=FoundMove(alone, proof, 0.0, np.zeros(len(problem.limits))))
    return found


def _excess_left(problem: Problem, found: Steered) -> float:
    proof = certify(problem, problem.hold if found.move is None else found.move.change, 0.0)
    return np.inf if proof is None else proof.excess_left
