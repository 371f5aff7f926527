"""The limits at the end of a move, by the linear model. Only those that are near get a row."""

from dataclasses import dataclass

import numpy as np

from gridsteer.agent.proof.headroom import Headroom
from gridsteer.agent.proof.problem import Problem
from gridsteer.agent.search import tuning
from gridsteer.agent.search.draft import Draft
from gridsteer.agent.search.program import Answer, Block
from gridsteer.grid.arrays import BoolArray, FloatArray, IntArray
from gridsteer.grid.limits import Kind, Limits


@dataclass(frozen=True, eq=False)
class Requirements:
    """What is kept clear of the limits at the end of a move, where that can be done."""

    reserve: float = 1.0  # times the load set
    room: FloatArray | float = 0.0  # more, for each limit
    clearance: float = tuning.CLEARANCE  # in any order: this share of each limit's span
    spares_limiters: bool = False  # whether that goes for the limits that limiters keep too
    next_drift: FloatArray | float = 0.0  # what the step after adds to each, where that is known


class LimitsAtTheEnd(Block):
    """Keeps `clear` of each limit that `counts`, if the answer or `watched` comes near it."""

    def __init__(
        self, headroom: Headroom, clear: FloatArray, counts: BoolArray, watched: FloatArray
    ) -> None:
        self.headroom, self.limits = headroom, headroom.model.layout.limits
        self.clear, self.counts = clear, counts & np.isfinite(headroom.present)
        self.wanted = np.zeros(len(clear), dtype=bool)
        self.want_near(watched)

    def linear_excess(self, watched: FloatArray) -> FloatArray:
        return self.headroom.excess(watched, 0 * watched)

    def want_near(self, watched: FloatArray, near: float = tuning.NEAR) -> BoolArray:
        """At one end or several. Returns the limits that had no row, though they are not clear."""
        worst = self.linear_excess(np.atleast_2d(watched)).max(axis=0)
        excess = np.where(self.counts, worst + self.clear, -np.inf)
        missed = ~self.wanted & (excess > 0)
        self.wanted |= excess > -near * self.limits.span
        return missed

    def overlooked(self, answer: Answer) -> bool:
        return bool(self.want_near(answer.watched).any())

    def rows(self, draft: Draft, z: IntArray) -> tuple[IntArray, IntArray]:
        """The limits, and the row of each."""
        headroom, layout = self.headroom, self.headroom.model.layout
        ranges = np.flatnonzero(self.wanted[: headroom.range_count])
        rows = self.range_rows(draft, z, ranges, self.clear[ranges])
        ends = np.flatnonzero(self.wanted[headroom.flow_rows])
        flows, end = headroom.flow_rows[ends], layout.rated_ends[ends]
        rating, flow = headroom.rating[ends], headroom.flow[ends]
        top = draft.cones(rating - (headroom.blur + self.clear)[flows], flow.real, flow.imag)
        gain = headroom.coupling[ends] * layout.end_sign[end]  # c w = gain (-a + j phi)
        log_ratio, angle = z[layout.end_log_ratio[end]], z[layout.end_angle[end]]
        draft.extend(top, (z[headroom.near_voltage[ends]], rating * headroom.exponent[ends]))
        draft.extend(top + 1, (log_ratio, gain.real), (angle, gain.imag))
        draft.extend(top + 2, (log_ratio, gain.imag), (angle, -gain.real))
        self.name_rows(draft, rows := np.append(rows, top), limits := np.append(ranges, flows))
        return limits, rows

    def range_rows(
        self, draft: Draft, z: IntArray, limits: IntArray, clear: FloatArray | float
    ) -> IntArray:
        """Those of reactive limits count what capability curves take from them."""
        layout, room = (
            self.headroom.model.layout,
            self.headroom.room[limits] - self.headroom.blur[limits] - clear,
        )
        rows = draft.at_most(room, (z[layout.bounded[limits]], layout.direction[limits]))
        if (losses := self.headroom.curves) is None:
            return rows
        places = self.limits.reactive.start + losses.curves.limits
        side, unit = np.nonzero(np.isin(places, limits))
        taken, count = draft.variables(len(unit)), losses.slopes.shape[-1]
        draft.extend(rows[np.searchsorted(limits, places[side, unit])], (taken, 1.0))
        outputs = z[layout.watched.p[losses.curves.units[unit]]].repeat(count)
        slopes, heights = (each[side, unit].ravel() for each in (losses.slopes, losses.heights))
        draft.at_most(-heights, (outputs, slopes), (taken.repeat(count), -1.0))
        return rows


def weather_margin(problem: Problem) -> FloatArray:
    """What each limit loses if units give as much less as the weather's error allows."""
    network, margin = problem.model.network, np.zeros(len(problem.limits))
    if not network.weather:
        return margin
    units = np.flatnonzero([unit in network.weather for unit in network.generators.ids])
    errors = [network.weather[network.generators.ids[k]].error for k in units]
    falls = problem.model.point.p[units].clip(0, errors)
    counts = np.isfinite(problem.headroom.present) & ~problem.rules.guarded(problem.limits)
    slopes = problem.headroom.gradients(np.flatnonzero(counts)) @ problem.model.by_control[:, units]
    margin[counts] = np.asarray(-slopes).clip(0) @ falls
    return margin


def worth_of(limits: Limits) -> FloatArray:
    """Of a p.u. of each limit, in p.u. of power."""
    return np.where(limits.of_kinds(Kind.V_MAX, Kind.V_MIN), tuning.VOLTAGE_WORTH, 1.0)
