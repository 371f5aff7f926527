"""The program for a move whose setpoints arrive in any order.

No such move can be proven unless a hold can, since its setpoints may not have arrived yet. So a
limit has two rows. On the way, what the move adds must fit in the room that the hold's certificate
leaves. At the end, there must be room for the next hold, after the load has moved. Both rows
mirror the certificate's linear part, limiters included. The rest is a margin that is learnt from
the certificates of earlier answers.
"""

from dataclasses import replace

import numpy as np

from gridsteer.agent.proof.any_order import Sweep
from gridsteer.agent.proof.certificate import TOLERANCE, Certificate
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.search.leaning import Leaning
from gridsteer.agent.search.restriction import EXCESS_PRICE, Posed, Requirements, Restriction
from gridsteer.agent.search.rows import Draft, Rows
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import Kind, Limits

# The load may jump across the whole set before any setpoint arrives, so any order keeps more clear.
MORE_RESERVE = 0.5
# Prices per p.u., where the objective's own slopes are near one.
_RESERVE_PRICE, _WAY_PRICE, _TRAVEL_PRICE = 30.0, 100.0, 0.001
# If many neighbours lean on their limiters at once, the certificate does not close.
_P_LEANING_PRICE, _Q_LEANING_PRICE = 0.01, 0.03
_BALANCING_PRICE = 3.0  # orders follow the load before the goal, but limits and outages need room
_VOLTAGE_WORTH = 30.0  # of a p.u. of voltage, in p.u. of power
_ROOM_USED, _MARGIN_GROWTH = 0.9, 1.2
_NEAR_AT_END, _NEAR_ON_WAY = 0.1, 0.05  # of a limit's span
_LONGEST = np.array([1, 0.01, 1, 0.01])  # by kind: a move that is taken for a full one, at most
_STRAIN = np.array([1, 5, 1, 5])  # by kind: what a p.u. of travel adds to the errors


class RoomProgram:
    def __init__(
        self, restriction: Restriction, requirements: Requirements, hold: Certificate
    ) -> None:
        assert hold.sweep is not None
        self._restriction, self._problem, self._hold = restriction, restriction.problem, hold.sweep
        problem, headroom = restriction.problem, restriction.headroom
        self._leaning = leaning = Leaning(problem)
        self._leant, self.held = leaning.reached(hold.sweep, hold.during)
        self.is_guarded, self._more_on_way = leaning.is_guarded, requirements.on_the_way
        self.lost = ~self.is_guarded & (self.held > TOLERANCE)  # by a hold, and so by any move

        drift = np.maximum(_drift(restriction), requirements.next_drift)
        noise, span = headroom.load_margin + self._errors(hold.sweep), problem.limits.span
        # The next forecast is taken to be at least as large as this one, either way.
        self._reserve = (requirements.reserve + MORE_RESERVE) * noise + drift + headroom.allowance
        self._reserve += requirements.passage + (
            requirements.clearance * span * (~self.is_guarded | requirements.spares_limiters)
        )
        self._counts = np.isfinite(headroom.present) & (self.lost | ~problem.limits.is_pinned)
        self._at_end = self._counts & (self.held + self._reserve > -_NEAR_AT_END * span)
        self._on_way = self._counts & (self.held > -_NEAR_ON_WAY * span)

        reach = np.concatenate((problem.bounds.high, -problem.bounds.low))
        self.reach = np.clip(
            reach, 0, _LONGEST[leaning.kind] * np.tile(~problem.controls.is_stepped, 2)
        )
        self._usual = self.reach + self._leant
        # What the rows left out of a move of this much travel.
        self._margin, self._travel = np.zeros(len(span)), 1.0
        self._ramp_margin = np.zeros(len(problem.output_ramps))

    def foresee(self, trial: Certificate) -> None:
        """Take the first margins, and the limits that may matter, from any move's certificate."""
        assert trial.sweep is not None
        leant, levels = self._leaning.reached(trial.sweep, trial.during)
        self._on_way |= self._counts & (2 * levels > self.held)
        self._travel = self._travel_of(np.maximum(leant - self._leant, 0))
        self._margin = np.maximum(self._errors(trial.sweep) - self._errors(self._hold), 0)

    def learn(self, answer: Certificate) -> None:
        """Allow in the next program for what this certificate found beyond the last one's rows."""
        assert answer.sweep is not None
        leaning, (leant, levels) = self._leaning, self._leaning.reached(answer.sweep, answer.during)
        added = np.maximum(leant - self._leant, 0)
        self._usual = np.maximum(self._usual, 10 * added)
        self._on_way |= self._counts & (levels > -TOLERANCE)
        limits = np.flatnonzero(self._on_way)
        foreseen = self.held[limits] + leaning.value(leaning.along(limits, self._usual), added)
        ends, across = (
            leaning.ends(limits),
            leaning.value(leaning.across(limits, self._usual), added),
        )
        bulge = (
            (self._hold.flows(ends)[1] + across / 2) * across / self._problem.headroom.rating[ends]
        )
        foreseen[len(limits) - len(ends) :] += bulge
        ratio, self._travel = self._travel_of(added) / self._travel, self._travel_of(added)
        self._margin *= (ratio + ratio**2) / 2
        beyond = _MARGIN_GROWTH * (levels[limits] - foreseen)
        self._margin[limits] = np.maximum(self._margin[limits], beyond)
        self._ramp_margin += _MARGIN_GROWTH * np.maximum(answer.over_ramp, 0)

    def overlooked(self, watched: FloatArray, change: FloatArray) -> bool:
        """Take in the limits that this answer comes near. True if it breaks one that had no row."""
        model, headroom = self._problem.model, self._problem.headroom
        excess, change = self._restriction.linear_excess(watched), change - self._problem.hold
        broken = self._counts & ~self._at_end & (excess + self._reserve / 2 > 0)
        self._at_end |= self._counts & (excess + 2 * self._reserve > 0)
        middle, radius = model.by_control @ change / 2, model.size_by_control @ np.abs(change) / 2
        roughly = headroom.taken_by(Interval.around(middle, radius))
        limits = np.flatnonzero(self._counts & ~self._on_way & (self.held + 2 * roughly > 0))
        taken = self._leaning.effects(limits).clip(0) @ np.concatenate((change, -change)).clip(0)
        self._on_way[limits] |= self.held[limits] + 2 * taken > 0
        broken[limits] |= self.held[limits] + taken > 0
        return bool((broken & ~self.is_guarded).any())

    def posed(self, damping: float) -> Posed:
        restriction, draft = self._restriction, self._restriction.damped(damping)
        imbalance = restriction.balance(draft, _BALANCING_PRICE)
        restriction.bound_controls(draft, imbalance)
        restriction.ramp_outputs(draft, self._ramp_margin)
        limits, rows = self._reserve_at_the_end(draft, *self._room_on_the_way(draft, imbalance))

        def soften(group: Rows, numbers: IntArray, own: IntArray) -> None:
            draft.soften(group, numbers, np.where(self.is_guarded[own], _WAY_PRICE, EXCESS_PRICE))

        # The linear model is only right about the end if no limiter is needed there.
        wanted = self.lost | (self._at_end & self.is_guarded)
        posed = restriction.limited(draft, wanted, 0 * self._margin, soften, imbalance)
        return replace(posed, limits=limits, rows=posed.program.equalities + rows)

    def _room_on_the_way(self, draft: Draft, imbalance: IntArray) -> tuple[IntArray, IntArray]:
        """Returns the flows among its limits, and the variable for each one's bulge."""
        restriction, leaning, usual = self._restriction, self._leaning, self._usual
        limits = np.flatnonzero(self._on_way & ~self.lost)
        rows = draft.less.add(-_ROOM_USED * np.minimum(self.held[limits], 0))
        if not self._problem.bounds.widened(1e-9).holds(self._problem.hold):
            draft.soften(draft.less, rows, EXCESS_PRICE)  # a setpoint must return to its range

        # A flow that gains B across its direction grows by B^2 / 2 over its size.
        ends = leaning.ends(limits)
        flows, rating = slice(len(limits) - len(ends), None), self._problem.headroom.rating[ends]
        across, (bulge, roots) = (
            draft.columns(len(ends), 0.0),
            draft.squared(len(ends), _TRAVEL_PRICE),
        )
        across_rows = draft.less.add(0 * rating, (across, -1.0))
        draft.cones.extend(roots, (across, -(rating**-0.5)))
        draft.less.extend(rows[flows], (bulge, 1.0), (across, self._hold.flows(ends)[1] / rating))

        used = np.union1d(np.flatnonzero(usual), leaning.reliefs(limits))
        groups = [
            (rows, leaning.along(limits, usual)),
            (across_rows, leaning.across(limits, usual)),
        ]
        if (more := self._more_on_way) is not None:
            groups.append((draft.less.add(more.room), leaning.thinned(more.effects, usual)))
            draft.soften(draft.less, groups[-1][0], more.price)
        added, unit = leaning.add(draft, used, _TRAVEL_PRICE, *groups)
        falls, control = np.divmod(used, len(restriction.outputs))
        sign = (1 - 2.0 * falls) / unit
        columns = imbalance[restriction.islands[control]]
        command = (
            (restriction.outputs[control], sign),
            (columns, -sign * restriction.shares[control] * (columns >= 0)),
        )
        draft.less.add(self._leant[used] / unit, *command, (added, -1.0))

        # The margins grow half with the travel and half with its square.
        draft.scale(10.0, 1e-6)
        half = self._margin[limits] / 2
        draft.less.extend(rows, (draft.sigma, half), (draft.tau, half))
        travel, strain = (
            draft.less.add(np.zeros(1), (draft.sigma, -1.0)),
            _STRAIN[leaning.kind[used]],
        )
        draft.less.extend(np.repeat(travel, len(used)), (added, strain * unit / self._travel))
        return limits[flows], bulge

    def _reserve_at_the_end(
        self, draft: Draft, flows: IntArray, bulge: IntArray
    ) -> tuple[IntArray, IntArray]:
        leaning, limits = self._leaning, np.flatnonzero(self._at_end)
        rows = self._restriction.limit_linearly(draft, limits, self._reserve)
        used, usual = leaning.reliefs(limits), np.zeros(len(self._leant))
        usual[used] = (
            self._leant[used]
            + 0.03 * np.tile(self.reach.reshape(2, -1).max(axis=0), 2)[used]
            + 1e-9
        )
        limiters = self._problem.limiters
        price = np.where(limiters.is_reactive, _Q_LEANING_PRICE * limiters.own, _P_LEANING_PRICE)
        leaning.add(draft, used, np.tile(price, 2)[used], (rows, leaning.along(limits, usual)))
        _, here, there = np.intersect1d(limits, flows, return_indices=True)
        draft.less.extend(rows[here], (bulge[there], 1.0))
        draft.soften(draft.less, rows, reserve_prices(self._problem.limits)[limits])
        return limits, rows

    def _errors(self, swept: Sweep) -> FloatArray:
        return self._problem.headroom.taken_by(swept.errors.with_zero())

    def _travel_of(self, added: FloatArray) -> float:
        return max(float(_STRAIN[self._leaning.kind] @ added), 1e-4)


def reserve_prices(limits: Limits) -> FloatArray:
    return _RESERVE_PRICE * np.where(limits.of_kinds(Kind.V_MAX, Kind.V_MIN), _VOLTAGE_WORTH, 1)


def _drift(restriction: Restriction) -> FloatArray:
    """What the forecast does to each limit, with the units that their moving ranges push along."""
    problem, excess = restriction.problem, restriction.held_excess
    if (opening := problem.headroom.opening).any():
        pushed = np.clip(0, problem.bounds.low, problem.bounds.high) - problem.hold
        excess = restriction.linear_excess(problem.model.predict(pushed)) + opening
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(np.nan_to_num(excess - problem.headroom.present)) * (opening == 0))
