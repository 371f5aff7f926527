"""What a step of a tap changer or a shunt does to the equations.

A branch end at bus k takes in exp(2 rho_k) (A + c exp(w)), with A = |V0_k|^2 conj(y_kk). A step
changes A and c. Most of that is a shift of w by the change of the turns ratio, so the watched a and
phi of a stepped branch hold that shift, u times `slope`. With w the shifted one, the end takes in

    exp(2 rho_k) (flow + c (exp(w) - 1) + |u| (jump + stretch (exp(w) - 1)))

where `jump` and `stretch` depend on the direction of u. This is exact for u = -1, 0 and 1, whatever
else the step changes, and continuous in between. The jump goes into the linear model, at the mean
of its two directions. The rest is residual. A shunt is an end with no c.
"""

import numpy as np

from gridsteer.agent.proof.interval import Interval, complex_times
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray, sum_at
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.stepping import is_live, live_branches

_DIRECTIONS = np.array([1.0, -1.0])[:, None]  # a first axis runs over up and down


class StepChanges:
    """The part that depends on the network alone."""

    def __init__(self, network: Network) -> None:
        rows, taps, buses, shunts = (list[int]() for _ in range(4))
        admittances, added = [np.zeros((3, 4, 0), complex)], [np.zeros((3, 0), complex)]
        self.is_open = np.zeros((2, len(network.steppers)), dtype=bool)
        for k, (stepper, step) in enumerate(zip(network.steppers, network.steps, strict=True)):
            around = np.clip([step, step + 1, step - 1], stepper.lowest, stepper.highest)
            self.is_open[:, k] = (around[1:] != step) & is_live(stepper, network)
            if stepper.admittances is not None:
                members, own = live_branches(stepper, network)
                rows, taps = rows + own.tolist(), taps + [k] * len(own)
                admittances.append(stepper.admittances[around - stepper.lowest][:, :, members])
            elif stepper.shunts is not None and is_live(stepper, network):
                buses, shunts = [*buses, network.bus_position[str(stepper.bus)]], [*shunts, k]
                added.append(stepper.shunts[around - stepper.lowest, None])
        self.branches, self.taps = np.array(rows, dtype=np.intp), np.array(taps, dtype=np.intp)
        self.shunt_buses = np.array(buses, dtype=np.intp)
        self.steppers = np.array(2 * taps + shunts, dtype=np.intp)  # by end, then by shunt
        ff, ft, tf, tt = np.concatenate(admittances, axis=2).swapaxes(0, 1)
        own, across, shunt = np.hstack((ff, tt)), np.hstack((ft, tf)), np.hstack(added)
        # Those of a branch are ratios, which hold whatever its true admittances are.
        self.own_ratio, self.across_ratio = own[1:] / own[0], across[1:] / across[0]
        self.shunt_change = shunt[1:] - shunt[0]
        ratio, turn = np.log(np.abs(tt / ff)) / 2, np.angle(ft / ft[0] * tf[0] / tf) / 2
        self.slope = self.mean((ratio[1:] - ratio[0]) + 1j * turn[1:], self.taps)

    def mean(self, changes: ComplexArray, steppers: IntArray) -> ComplexArray:
        """Of a step up and the reverse of one down, as far as the range has them."""
        is_open = self.is_open[:, steppers]
        return np.asarray((changes * _DIRECTIONS * is_open).sum(0) / np.maximum(is_open.sum(0), 1))

    def can_take(self, steps: FloatArray) -> bool:
        return bool(((steps == 0) | ((steps == _DIRECTIONS) & self.is_open).any(axis=0)).all())


class StepTerms:
    """At one operating point."""

    def __init__(self, changes: StepChanges, point: OperatingPoint, coupling: ComplexArray) -> None:
        network, rows, count = point.network, changes.branches, len(coupling) // 2
        f, t = network.branches.from_bus[rows], network.branches.to_bus[rows]
        self.ends, self.steppers = np.concatenate((rows, rows + count)), changes.steppers
        self.buses = np.concatenate((f, t, changes.shunt_buses))
        shift = _DIRECTIONS * np.concatenate((changes.slope, -changes.slope)).conj()
        self._coupling, self._bus_count = coupling[self.ends], network.bus_count
        self._of_own = changes.own_ratio.conj() - 1
        self._of_coupling = changes.across_ratio.conj() * np.exp(-shift) - 1
        self._stretch = self._of_coupling * self._coupling
        jump = self._of_own * (point.flow[self.ends] - self._coupling) + self._stretch
        self._added = np.abs(point.voltage[changes.shunt_buses]) ** 2 * changes.shunt_change.conj()
        jump = np.hstack((jump, self._added))
        self.jump = changes.mean(jump, self.steppers)
        self._left_out = jump - _DIRECTIONS * self.jump

    def flow_shifts(self, steps: FloatArray) -> ComplexArray:
        """What the linear part adds to exp(w) - 1 in the flow of each of `ends`."""
        return np.asarray((self.jump * steps[self.steppers])[: len(self.ends)] / self._coupling)

    def errors(
        self, flow: FloatArray, coupling: FloatArray, rise: FloatArray, shunts: FloatArray
    ) -> FloatArray:
        """By which a step's effect at each of `buses` may be off.

        `flow` and `coupling` are the errors at `ends`, where |exp(w) - 1| is at most `rise`, and
        `shunts` those of the shunts, as shares.
        """
        own, stretch = (np.abs(k).max(axis=0) for k in (self._of_own, self._of_coupling))
        both = np.abs(self._of_coupling - self._of_own).max(axis=0)
        at_ends = own * flow + (both + stretch * rise) * coupling
        at_shunts = np.abs(self._added).max(axis=0) * shunts + 0 * rise.sum(axis=-1, keepdims=True)
        return np.concatenate((at_ends, at_shunts), axis=-1)

    def bounds(
        self, steps: Interval, real: Interval, imaginary: Interval
    ) -> tuple[Interval, Interval, Interval]:
        """For the two parts of exp(w) - 1 at `ends`.

        Returns the residual of each bus's P and then Q, and the two parts of what a step adds to
        exp(w) - 1 in the flow of each of `ends`.
        """
        u, count = steps[self.steppers], len(self.ends)
        none = Interval(*np.zeros((2, *u.low.shape[:-1], len(self.buses) - count)))
        parts = [u.scaled(0.0), u.scaled(0.0)]
        for way, left_out, stretch in zip((u, -u), self._left_out, self._stretch, strict=True):
            size = Interval(np.maximum(way.low, 0), np.maximum(way.high, 0))
            stretched = complex_times(stretch, real, imaginary)
            for k, constant in enumerate((left_out.real, left_out.imag)):
                parts[k] += size * Interval.joined(stretched[k], none).shifted(constant)
        whole = (
            (part + u * Interval(jump, jump))[:count]
            for part, jump in zip(parts, (self.jump.real, self.jump.imag), strict=True)
        )
        power, rows = Interval.joined(*parts), np.append(self.buses, self.buses + self._bus_count)
        ends = (sum_at(rows, end, 2 * self._bus_count) for end in (power.low, power.high))
        return Interval(*ends), *complex_times(1 / self._coupling, *whole)
