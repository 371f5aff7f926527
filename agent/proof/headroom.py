"""Every limit as a convex function of the watched quantities, in the certificate's units."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridsteer.agent.proof.curve_losses import CurveLosses
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.layout import sparse
from gridsteer.agent.proof.linearisation import Linearisation
from gridsteer.agent.proof.start_errors import StartErrors
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.limits import VIOLATION, Kind


class Headroom:
    """How far the operating point is from each limit, in the order of `Limits`.

    A range limit reads `direction z <= room`; a free voltage is taken in logarithms, and a held
    one relative to its present value. The power into a branch end is
    exp(2 rho) (flow + c (exp(w) - 1)), so its limit reads

        |flow + c (exp(w) - 1)| <= rating exp(-exponent rho)

    with exponent 2 for a power rating, and 1 and a rating of Imax |V0| for a current rating.
    A reactive limit also loses what capability curves take as P moves.
    """

    def __init__(self, model: Linearisation) -> None:
        self.model, layout, point, errors = model, model.layout, model.point, model.start_errors
        limits, ends = layout.limits, layout.rated_ends
        self.present = excess = limits.excess(point)  # at the most, in true units
        self.curves = None
        if model.network.curves:
            doubt = errors.output[: len(point.p)] if errors else None
            self.curves = CurveLosses(model.network, point.p, point.progress, doubt)
        self.range_count = len(layout.bounded)
        self.flow_rows = self.range_count + ends

        count = model.network.bus_count
        self._voltage = np.tile(np.abs(point.voltage), 2)
        self._is_held = np.tile(np.isin(np.arange(count), model.network.held_buses), 2)
        self._voltage_bound = np.concatenate((limits.bounds[Kind.V_MAX], limits.bounds[Kind.V_MIN]))
        self._voltages = slice(0, 2 * count)
        with np.errstate(divide="ignore"):
            ratio = self._voltage_bound / self._voltage
            change = np.where(self._is_held, ratio - 1, np.log(ratio))
        self.opening = limits.opening  # `room` is at the end of the step, and had this much less
        self.room = (self.opening - excess)[: self.range_count]
        self.room[self._voltages] = layout.direction[self._voltages] * change

        # Limits are checked on angles in (-pi, pi], so a limited angle must not wrap around.
        angles = slice(limits.block[Kind.ANGLE_MAX].start, self.range_count)
        is_limited = np.tile(np.isfinite(self.room[angles]).reshape(2, -1).any(axis=0), 2)
        to_wrap = np.pi - 1e-5 - layout.direction[angles] * np.tile(point.angle_difference, 2)
        self.room[angles] = np.minimum(self.room[angles], np.where(is_limited, to_wrap, np.inf))

        lowest = np.exp(errors.voltage.low) if errors else 1.0
        is_current, near = limits.end_rates_current[ends], layout.near_bus[ends]
        self._per_current = np.where(is_current, (self._voltage[:count] * lowest)[near], 1.0)
        self.rating = limits.bounds[Kind.FLOW][ends] * self._per_current
        self.exponent = np.where(is_current, 1.0, 2.0)
        self.flow, self.coupling = point.flow[ends], model.coupling[ends]
        self.turn = self.coupling * np.exp(-1j * np.angle(self.flow))  # c, seen from the flow
        self.near_voltage = layout.watched.log_voltage[near]
        self.blur, self._stretch = np.zeros(len(limits)), 0.0  # what the start's errors take
        if errors:
            self._allow_for(errors, ratio)
        # An excess within tolerance at the start: a program may keep it, but not add to it.
        self.forgiven = np.where(self.present <= VIOLATION / 4, np.maximum(self.present, 0), 0)

    def _allow_for(self, errors: StartErrors, bound_over_voltage: FloatArray) -> None:
        """Each limit's room counts from the worst that its quantity can be."""
        layout, outputs = self.model.layout, errors.output
        p, q = (layout.controls.of[kind] for kind in ("power", "voltage"))
        worst, direction = (
            np.append(errors.voltage.high, errors.voltage.low),
            layout.direction[self._voltages],
        )
        held = np.nan_to_num(-bound_over_voltage * np.expm1(-worst), posinf=0, neginf=0)
        ranged = (
            outputs.high[p],
            -outputs.low[p],
            outputs.high[q],
            -outputs.low[q],
            errors.angle,
            errors.angle,
        )
        voltages = direction * np.where(self._is_held, held, worst)
        self.blur = np.concatenate((voltages, *ranged, np.abs(errors.flow)))
        self._stretch = float(np.expm1(2 * errors.voltage.size.max()))
        still = np.zeros(layout.watched.size)
        self.present = self.in_true_units(
            self.excess(still, still) + self.opening, Interval(still, still)
        )
        rows = slice(layout.limits.block[Kind.P_MAX].start, layout.limits.reactive.stop)
        is_kept = np.concatenate([errors.is_limited[kind] for kind in (p, p, q, q)])
        self.present[rows] = np.minimum(self.present[rows], np.where(is_kept, 0, np.inf))

    def excess(
        self,
        middle: FloatArray,
        radius: FloatArray,
        end_bend: tuple[ComplexArray, ComplexArray] | None = None,
        rating_bend: FloatArray | float = 0.0,
    ) -> FloatArray:
        """The most that each limit function takes for z within `radius` of `middle`.

        `end_bend` is the middle of exp(w) - 1 - w at each end, and the radii of its two parts.
        `rating_bend` is at most exp(-exponent rho) - 1 + exponent rho.
        """
        layout, ends = self.model.layout, self.model.layout.rated_ends
        w = self.model.end_changes(middle)
        w_radius = radius[..., layout.end_log_ratio] + 1j * radius[..., layout.end_angle]
        if end_bend is not None:
            w, w_radius = w + end_bend[0], w_radius + end_bend[1]
        w, w_radius = w[..., ends], w_radius[..., ends]
        size = np.abs(self.flow + self.coupling * w) + np.abs(self.coupling * w_radius)
        highest = (middle + radius)[..., self.near_voltage]
        excess = np.full((*middle.shape[:-1], len(self.present)), -np.inf)
        excess[..., : self.range_count] = (
            layout.direction * middle[..., layout.bounded] + radius[..., layout.bounded] - self.room
        )
        if self.curves:
            outputs = Interval.around(middle, radius)[layout.watched.p]
            excess[..., layout.limits.reactive] += self.curves.most(outputs)
        allowed = self.rating * (1 - self.exponent * highest + rating_bend)
        excess[..., self.flow_rows] = size - allowed
        excess += self.blur
        return excess

    @property
    def earlier(self) -> FloatArray:
        """What to add to `excess`, for it to hold at any instant of the step."""
        return self.opening - self.model.layout.limits.swing[0]

    def gradients(self, limits: IntArray, *, across: bool = False) -> "sp.csr_array[np.float64]":
        """Limit by watched quantity, for limits in rising order. A flow counts along itself.

        Or else only the flows count, `across` their direction.
        """
        layout, rows = self.model.layout, np.arange(len(limits))
        ranges = limits[limits < self.range_count]
        ends, flows = np.searchsorted(self.flow_rows, limits[len(ranges) :]), rows[len(ranges) :]
        end = layout.rated_ends[ends]
        gain, along = self.turn[ends] * layout.end_sign[end] * (1j if across else 1), not across
        return sparse(
            (len(limits), layout.watched.size),
            (rows[: len(ranges)], layout.bounded[ranges], along * layout.direction[ranges]),
            (flows, self.near_voltage[ends], along * (self.rating * self.exponent)[ends]),
            (flows, layout.end_log_ratio[end], -gain.real),
            (flows, layout.end_angle[end], -gain.imag),
        )

    def flow_slopes(self, ends: IntArray) -> ComplexArray:
        """Each control's linear effect on these flows: along each, plus j times across it."""
        layout, effect, end = (
            self.model.layout,
            self.model.by_control,
            self.model.layout.rated_ends[ends],
        )
        w = 1j * effect[layout.end_angle[end]] - effect[layout.end_log_ratio[end]]
        return np.asarray((self.turn[ends] * layout.end_sign[end])[:, None] * w)

    def taken_by(self, errors: Interval) -> FloatArray:
        """What errors in the watched quantities take from each limit."""
        layout, size, taken = self.model.layout, errors.size, np.zeros(len(self.present))
        taken[: self.range_count] = np.where(
            layout.direction > 0, errors.high[layout.bounded], -errors.low[layout.bounded]
        )
        if self.curves:
            taken[layout.limits.reactive] += self.curves.most(errors[layout.watched.p]).clip(0)
        turn = np.hypot(size[layout.end_log_ratio], size[layout.end_angle])[layout.rated_ends]
        swell = self.rating * self.exponent * errors.high[self.near_voltage]
        taken[self.flow_rows] = np.abs(self.coupling) * turn + swell
        return taken

    @cached_property
    def load_margin(self) -> FloatArray:
        """What the load set takes from each limit."""
        return self.taken_by(Interval(-self.model.load_reach, self.model.load_reach))

    def in_true_units(self, excess: FloatArray, box: Interval) -> FloatArray:
        """Upper bounds in p.u. or radians, from bounds that hold while z is in t times `box`."""
        true, voltages = excess.copy(), excess[..., self._voltages]
        direction = self.model.layout.direction[self._voltages]
        with np.errstate(invalid="ignore"):
            free = direction * self._voltage_bound * np.expm1(direction * voltages)
        scaled = np.where(self._is_held, self._voltage * voltages, free)
        true[..., self._voltages] = np.where(np.isneginf(voltages), -np.inf, scaled)
        flows, swing = excess[..., self.flow_rows], box[self.near_voltage].with_zero()
        growth = np.exp(self.exponent * np.where(flows > 0, swing.high, swing.low))
        true[..., self.flow_rows] = flows * growth / self._per_current
        return true * (1 + self._stretch * np.sign(true))  # those units hang on the true voltages
