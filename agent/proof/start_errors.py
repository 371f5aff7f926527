"""How far the true grid may be from the point that is linearised, and what that adds to r.

The equations depend on the grid only through c at each branch end and s0 at each bus. If those are
off by dc and ds0, the residual gains

    sum dc (exp(w) - 1) - ds0 (exp(-2 rho) - 1)

and an end's flow gains dS + dc (exp(w) - 1). With G the series part of a branch, which both ends
share, dc = -G zeta + loose. The large term, G zeta w, draws at one end what it gives at the other.
So it goes through |K D|, with two columns of D for each branch, where its two ends nearly cancel.

A size is a complex number here: a bound on a real part, plus j times one on an imaginary part.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsteer.agent.proof.interval import Interval
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray, IntArray, complex_sum_at
from gridsteer.grid.network import OperatingPoint


class LimiterCase(NamedTuple):
    """One way in which each control may stand: free, or held at one end of its range."""

    output: Interval  # the true one, less the point's
    command: Interval  # the same; of a voltage, as a share of the whole setpoint


@dataclass(frozen=True, eq=False)
class StartErrors:
    voltage: Interval  # by bus: the logarithm of the true magnitude over the point's
    angle: FloatArray  # by branch
    flow: ComplexArray  # by end: the size of dS
    series: ComplexArray  # by end: G
    zeta: ComplexArray  # by branch: its size
    loose: ComplexArray  # by end: its size
    injection: ComplexArray  # by bus: the size of ds0
    load: FloatArray  # by bus: the size of the error of its P
    load_share: ComplexArray  # by bus: of any change of load, the share by which that is off
    dependent: ComplexArray  # by bus: the size of the error in the load that follows the voltage
    shunt: FloatArray  # by bus: the share by which the power of a shunt that steps is off
    share: FloatArray  # by control: of its part in balancing, the share by which that is off
    cases: tuple[LimiterCase, ...]  # the truth is one of these for each control
    is_limited: BoolArray  # by control: a limiter has its output in range
    # The rest is for a point that is not the one at which these errors vanish.
    is_at_rest: bool = False  # they vanish at the point, and no limiter acts there
    turned: ComplexArray | float = 0.0  # by end: w, from there to the point
    risen: FloatArray | float = 0.0  # by bus: the size of rho
    unbalanced: ComplexArray | float = 0.0  # by bus: the size of a power that the point lacks
    balancing: FloatArray | float = 0.0  # by control: the size of what its share has taken

    @cached_property
    def output(self) -> Interval:
        """By control, whatever the case."""
        return Interval.hull(*(case.output for case in self.cases))

    def after_outage(
        self,
        before: OperatingPoint,
        after: OperatingPoint,
        buses: IntArray,
        branches: IntArray,
        controls: IntArray,
        balancing: FloatArray,
    ) -> "StartErrors":
        """For the grid that is left, at its own solution. The arrays say where its parts were.

        There is no meter there, so the errors count in full on the way from `before`.
        """
        old, new = before.network, after.network
        ends = np.append(branches, branches + len(old.branches.ids))
        near, far = (
            np.append(new.branches.from_bus, new.branches.to_bus),
            np.append(new.branches.to_bus, new.branches.from_bus),
        )
        kept = np.zeros(len(self.flow))  # of a branch of several circuits, some may be left
        kept[ends] = np.tile(np.abs(new.branches.y_ft / old.branches.y_ft[branches]), 2)
        rho = np.log(np.abs(after.voltage / before.voltage[buses]))
        phi = np.angle(np.exp(1j * (after.angle_difference - before.angle_difference[branches])))
        swell = np.exp(2 * rho)
        scale = kept[ends] * swell[near]

        end_bus = np.append(old.branches.from_bus, old.branches.to_bus)
        lost_flows = complex_sum_at(end_bus, np.abs(1 - kept) * self.flow, old.bus_count)
        gone = self.output.size.copy()
        gone[controls] = 0
        gone_p, gone_q, _ = np.split(gone, np.cumsum([len(before.p), len(old.held_buses)]))
        lost_outputs = old.per_bus(gone_p) + 1j * np.asarray(old.regulation.spreading @ gone_q)
        return replace(
            self,
            voltage=self.voltage[buses],
            angle=self.angle[branches],
            flow=scale * self.flow[ends],
            series=scale * self.series[ends],
            zeta=self.zeta[branches],
            loose=scale * self.loose[ends],
            injection=swell * self.injection[buses],
            load=self.load[buses],
            load_share=self.load_share[buses],
            dependent=self.dependent[buses],
            shunt=self.shunt[buses],
            share=self.share[controls],
            cases=tuple(LimiterCase(k.output[controls], k.command[controls]) for k in self.cases),
            is_limited=self.is_limited[controls],
            is_at_rest=False,
            turned=rho[far] - rho[near] + 1j * np.append(phi, -phi),
            risen=np.abs(rho),
            unbalanced=swell * lost_flows[buses] + lost_outputs[buses],
            balancing=np.pad(np.abs(balancing), (0, len(controls) - len(balancing))),
        )


def size_of(values: ComplexArray) -> ComplexArray:
    return np.asarray(np.abs(values.real) + 1j * np.abs(values.imag))


def size_of_product(one: ComplexArray, other: ComplexArray) -> ComplexArray:
    real = one.real * other.real + one.imag * other.imag
    return np.asarray(real + 1j * (one.real * other.imag + one.imag * other.real))
