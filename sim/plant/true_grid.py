"""How the simulated grid differs from the case: drawn within `[model]`, or as `plant.case` has it.

A branch is ten numbers: r and x as seen from each end, the conductance and susceptance to ground
at each end, and its ratio and shift. Each true one is the case's times a factor, so that the
difference follows a tap, or the loss of a circuit. Where the case has zero, an offset stands in.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import ComplexArray, FloatArray
from gridsteer.grid.closing import closable, with_closed
from gridsteer.grid.elements import Id
from gridsteer.grid.network import Network
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.grid.stepping import admittances_of
from gridsteer.scenarios.scenario import Scenario
from gridsteer.sim.loads.noise import Stream
from gridsteer.sim.plant.circuit import Circuit, circuit_of

_ROUNDING = 1e-11


class _Change(NamedTuple):
    """Of some numbers, with a column for each element."""

    position: dict[str, int]
    factor: FloatArray
    offset: FloatArray

    @classmethod
    def between(
        cls, position: dict[str, int], own: FloatArray, true: FloatArray, size: FloatArray | float
    ) -> "_Change":
        differs, is_zero = (np.abs(true - own) > _ROUNDING * size), np.abs(own) <= _ROUNDING * size
        factor = np.divide(true, own, out=np.ones(own.shape), where=differs & ~is_zero)
        return cls(position, factor, np.where(differs & is_zero, true, 0.0))

    def applied(self, ids: tuple[Id, ...], own: FloatArray) -> FloatArray:
        columns = [self.position[str(each)] for each in ids]
        return np.asarray(own * self.factor[:, columns] + self.offset[:, columns])

    @property
    def size(self) -> FloatArray:
        """The largest relative change of each number."""
        return np.asarray(np.where(self.offset, np.inf, np.abs(self.factor - 1)).max(1, initial=0))


@dataclass(frozen=True, eq=False)
class TrueGrid:
    case: Network
    other: Network | None  # `plant.case`
    errors: StatedErrors
    seed: int
    share_factors: FloatArray  # for each generator of the case

    def network(self, live: Network) -> Network:
        """`live`, which is the case after any switching, with the true admittances."""
        return _true_network(self, live)

    def shares(self, live: Network) -> FloatArray:
        weights = live.shares * self.share_factors[self.case.generator_rows(live)]
        totals = live.per_island(weights)[live.unit_island]
        return np.divide(weights, totals, out=live.shares.copy(), where=totals > 0)

    def distance(self, closed: tuple[Id, ...] = ()) -> StatedErrors:
        """The least bounds that hold it. No bound holds another ratio or shift."""
        branches, shunts = _changes(self, closed)
        taps = np.inf if branches.size[8:].any() else 0.0
        factors = self.share_factors[self.case.shares > 0]
        return StatedErrors(
            impedance=float(max(*branches.size[:8], *shunts.size, taps)),
            share=float(np.ptp(factors) / ((factors.max() + factors.min()) or 1)),
        )


def true_grid(scenario: Scenario) -> TrueGrid | None:
    """None if it is the case."""
    case, other, errors = scenario.network, scenario.true_case, scenario.errors
    if other is None and not (errors.impedance or errors.share):
        return None
    units = case.generators.ids
    factors = _drawn(Stream.SHARES.of(scenario.seed), errors.share, len(units))
    if other is not None:
        is_stated = scenario.spec.grid.balancing == "case" and bool(other.stated_shares)
        own, true = (np.array([k.stated_shares.get(u, 0.0) for u in units]) for k in (case, other))
        factors = np.divide(true, own, out=np.ones(len(units)), where=(own > 0) & is_stated)
    return TrueGrid(case, other, errors, scenario.seed, factors)


def true_circuit(live: Network, truth: TrueGrid | None) -> Circuit:
    if truth is None:
        return circuit_of(live)
    true = truth.network(live)
    return circuit_of(live).plus(
        admittances_of(true) - admittances_of(live), true.buses.shunt - live.buses.shunt
    )


def _drawn(random: np.random.Generator, bound: float, shape: int | tuple[int, int]) -> FloatArray:
    """A third are at a bound, since that is where a proof would break."""
    return np.asarray(1 + bound * random.uniform(-1.5, 1.5, shape).clip(-1, 1))


@lru_cache(maxsize=8)
def _changes(grid: TrueGrid, closed: tuple[Id, ...]) -> tuple[_Change, _Change]:
    """Of the branches, and of the shunts."""
    case = with_closed(grid.case, closed)
    if grid.other is not None:
        other = with_closed(grid.other, closed)
        own, true = _numbers(case), _numbers(other)
        true = true[:, [other.branch_position[str(each)] for each in case.branches.ids]]
        impedance = np.hypot(*own[:2])
        size = np.repeat([impedance, 1 / impedance, np.ones(len(impedance))], (4, 4, 2), axis=0)
        shunts = _parts(case.buses.shunt), _parts(other.buses.shunt[other.bus_rows(case)])
        return (
            _Change.between(case.branch_position, own, true, size),
            _Change.between(case.bus_position, *shunts, 1.0),
        )
    random, bound, base = Stream.GRID.of(grid.seed), grid.errors.impedance, grid.case
    shunt = np.tile(_drawn(random, bound, base.bus_count), (2, 1))
    names = dict.fromkeys([*base.branch_position, *closable(base), *case.branch_position])
    r, x, charging = _drawn(random, bound, (len(names), 3)).T
    factor = np.array([r, x, r, x, *[charging] * 4, *np.ones((2, len(names)))])
    return (
        _Change({name: k for k, name in enumerate(names)}, factor, 0 * factor),
        _Change(base.bus_position, shunt, 0 * shunt),
    )


@lru_cache(maxsize=8)
def _true_network(grid: TrueGrid, live: Network) -> Network:
    branches, shunts = _changes(grid, live.closed)
    true = branches.applied(live.branches.ids, _numbers(live))
    z_from, z_to, ground_from, ground_to = true[0:8:2] + 1j * true[1:8:2]
    ratio = true[8] * np.exp(1j * true[9])
    g, b = shunts.applied(live.buses.ids, _parts(live.buses.shunt))
    return replace(
        live,
        buses=replace(live.buses, shunt=g + 1j * b),
        branches=replace(
            live.branches,
            y_ff=(1 / z_from + ground_from) / true[8] ** 2,
            y_ft=-1 / (z_from * ratio.conj()),
            y_tf=-1 / (z_to * ratio),
            y_tt=1 / z_to + ground_to,
        ),
    )


def _numbers(network: Network) -> FloatArray:
    (y_ff, y_ft, y_tf, y_tt), ratio = admittances_of(network), circuit_of(network).ratio
    y_from, y_to = -y_ft * ratio.conj(), -y_tf * ratio
    pairs = 1 / y_from, 1 / y_to, y_ff * np.abs(ratio) ** 2 - y_from, y_tt - y_to
    return np.vstack((*map(_parts, pairs), np.abs(ratio), np.angle(ratio)))


def _parts(values: ComplexArray) -> FloatArray:
    return np.array([values.real, values.imag])
