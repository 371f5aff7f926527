"""The model's power flow with limiters acting. The simulator's plant never uses it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsteer.errors import PowerFlowError
from gridsteer.grid.arrays import ComplexArray, FloatArray, IntArray
from gridsteer.grid.elements import Dispatch, Ranges
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import (
    STILL_FAST,
    injection_at,
    jacobian_factors,
    mismatch_tolerance,
    point_at,
)
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.stepping import at_steps

_MAX_ITERATIONS = 80
_PATIENCE = 12  # iterations with no switching, after which there is no solution to be found
_ALL_AT_ONCE = 8  # rounds of switching. One bus at a time does not go round in circles
_NEARLY_SOLVED = 0.03  # p.u. of mismatch, from which the outputs show who is at a limit
_DEAD_BAND = 1e-10


class Settled(NamedTuple):
    point: OperatingPoint
    wanted: Dispatch  # what each unit would give with no limiter of its own, balancing included


def settle(
    network: Network,
    setpoints: Dispatch,
    load: ComplexArray,
    guess: ComplexArray,
    rules: PlantRules,
    progress: float = 0.0,
) -> Settled:
    """Newton's method from `guess`, which switches limiters as it goes. Raises PowerFlowError."""
    network, devices = at_steps(network, setpoints.devices.steps), setpoints.devices
    network.require_supply()
    held, regulation, ranges = network.held_buses, network.regulation, network.ranges_at(progress)
    units, v_set = (
        _IslandBalancing(network, ranges, setpoints.p, rules),
        setpoints.v[network.voltage_holders],
    )
    given = 1j * network.fixed_q + network.transfer(devices)
    magnitude, angle = np.abs(guess), np.angle(network.from_references(guess))
    at_limit, tolerance = np.zeros(len(held), dtype=int), mismatch_tolerance(network)
    generation = network.over_islands((injection_at(network, guess) + load - given).real)
    islands, rounds, since_switching = network.island[held], 0, 0
    factors, before = None, np.inf
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            holding = held[at_limit == 0]
            magnitude[holding] = v_set[at_limit == 0]
            voltage, (p, shares, wanted) = magnitude * np.exp(1j * angle), units.giving(generation)
            miss = injection_at(network, voltage) - given - network.per_bus(p)
            miss += network.buses.drawn(load, voltage)
            q, (q_min, q_max) = (
                regulation.gathered(miss.imag),
                (
                    network.per_held_bus(end) - network.fixed_q[held]
                    for end in network.reactive_ranges(p, progress)
                ),
            )
            miss.imag -= regulation.spread(
                np.select([at_limit > 0, at_limit < 0], [q_max, q_min], q)
            )
            miss.imag[regulation.leads[at_limit == 0]] = 0  # these rows pin the held voltages
            residual = np.concatenate((miss.real, miss.imag))
            if not (np.abs(residual).max() < 1e6 and magnitude.min() > 0):
                break
            if rules.q_limiters and np.abs(residual).max() < _NEARLY_SOLVED and since_switching:
                switched = _switched(at_limit, q - q_max, q_min - q, magnitude[held] - v_set)
                is_due = rounds < _ALL_AT_ONCE or np.abs(residual).max() < 1e-6
                if is_due and (changed := switched != at_limit).any():
                    is_kept = (np.cumsum(changed) > 1) & (rounds >= 2 * _ALL_AT_ONCE)
                    at_limit = np.where(is_kept, at_limit, switched)
                    # Some bus must set each island's voltage: the one with the most range.
                    for island in np.setdiff1d(islands, islands[at_limit == 0]):
                        among = changed & (islands == island)
                        at_limit[np.where(among, q_max - q_min, -1).argmax()] = 0
                    if held[at_limit == 0].tolist() != holding.tolist():
                        rounds, since_switching, factors = rounds + 1, 0, None
                        continue
            if (np.abs(residual) <= tolerance).all() and since_switching:
                point = replace(point_at(network, voltage, load, p, devices), progress=progress)
                return Settled(point, replace(setpoints, p=wanted))
            since_switching, size = since_switching + 1, np.abs(residual).max()
            if factors is None or size > STILL_FAST * before:
                if since_switching > _PATIENCE:
                    break
                try:
                    factors = jacobian_factors(network, voltage, load, at_limit == 0, shares)
                except RuntimeError:
                    break
            (d_angle, d_magnitude), before = np.split(factors.solve(-residual), 2), size
            generation += d_angle[network.references]
            d_angle[network.references] = d_magnitude[holding] = 0
            angle, magnitude = angle + d_angle, magnitude * (1 + d_magnitude)
    raise PowerFlowError("the power flow finds no solution")


def _switched(
    at_limit: IntArray, above: FloatArray, below: FloatArray, rise: FloatArray
) -> IntArray:
    """Pin the buses that pass a limit, and free those whose voltage has passed its setpoint."""
    passed = (above > _DEAD_BAND).astype(int) - (below > _DEAD_BAND)
    return np.where(at_limit == 0, passed, at_limit * (at_limit * rise <= _DEAD_BAND))


class _IslandBalancing:
    def __init__(self, network: Network, ranges: Ranges, p: FloatArray, rules: PlantRules) -> None:
        self._rows = [np.flatnonzero(network.unit_island == k) for k in range(network.island_count)]
        self._islands = [
            _Balancing(network.shares[rows], ranges.of_rows(rows), p[rows], rules)
            for rows in self._rows
        ]

    def giving(self, totals: FloatArray) -> FloatArray:
        found = np.empty((3, sum(map(len, self._rows))))
        for rows, island, total in zip(self._rows, self._islands, totals.tolist(), strict=True):
            found[:, rows] = island.giving(total)
        return found


class _Balancing:
    """The outputs that add up to a total, when each takes its share until it meets a limit."""

    def __init__(
        self, shares: FloatArray, ranges: Ranges, p: FloatArray, rules: PlantRules
    ) -> None:
        self._p, self._shares = p, shares
        # The only unit that balances cannot give way.
        stops = rules.p_limiters & ((self._shares > 0).sum() > (self._shares > 0))
        self._low = np.where(stops, ranges.p_min, -np.inf)
        self._high = np.where(stops, ranges.p_max, np.inf)
        kinks = (np.array([self._low, self._high]) - p)[:, self._shares > 0] / self._shares[
            self._shares > 0
        ]
        kinks = np.unique(np.append(kinks[np.isfinite(kinks)], 0.0))
        self._kinks = np.concatenate(([kinks[0] - 1], kinks, [kinks[-1] + 1]))
        self._outputs = np.clip(p + self._kinks[:, None] * self._shares, self._low, self._high)
        self._totals = self._outputs.sum(axis=1)

    def giving(self, total: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The outputs, who takes what share of any more, and the outputs with no limiters.

        With every unit at its limit, they all exceed it.
        """
        at = int(np.clip(np.searchsorted(self._totals, total), 1, len(self._totals) - 1))
        rise, beyond = self._totals[at] - self._totals[at - 1], total - self._totals[at - 1]
        if rise > 0:
            shares = (self._outputs[at] - self._outputs[at - 1]) / rise
            imbalance = self._kinks[at - 1] + beyond / rise * (
                self._kinks[at] - self._kinks[at - 1]
            )
            return (
                self._outputs[at - 1] + shares * beyond,
                shares,
                self._p + self._shares * imbalance,
            )
        outputs = self._outputs[at - 1] + self._shares * beyond
        return outputs, self._shares, outputs
