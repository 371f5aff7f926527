"""Fits an uncertainty set to the errors of a load forecast.

Each step's error is split into a part common to all loads, a part for each area, and the loads'
own parts. Each part gets a shape from its root mean square, and the whole is scaled until it
holds the chosen share of the steps. The scale is the conformal quantile: the one that, for a
given shape and exchangeable steps, holds a new step with at least that probability.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.arrays import BoolArray, ComplexArray, FloatArray
from gridsteer.grid.network import Network
from gridsteer.text import rounded_up

SetShape = Literal["box", "ellipsoid"]

_STEADY = 0.2  # a load that falls below this share of its peak is bounded in MW, not in percent
_ROUNDING = 1e-12  # errors below this are the arithmetic's own
TRAINING_SHARE = 0.7


@dataclass(frozen=True)
class Fit:
    settings: dict[str, Any]  # the `[uncertainty]` table
    steps: int
    held: float  # the share of all steps inside the set
    held_out: float | None  # the same for later steps, in a set fitted to the earlier ones only


@dataclass(frozen=True, eq=False)
class _Errors:
    """Step by something. Shares are of the forecast; `p` and `q` are what is left, in p.u."""

    common: FloatArray
    area: FloatArray
    own: FloatArray
    p: FloatArray
    q: FloatArray

    @property
    def parts(self) -> tuple[FloatArray, ...]:
        return self.common, self.area, self.own, self.p, self.q


def fit_set(
    network: Network, forecast: ComplexArray, actual: ComplexArray, coverage: float, shape: SetShape
) -> Fit:
    """`forecast` and `actual` are step by bus, in the order of time. `coverage` is in (0, 1]."""
    steps = len(actual)
    if steps < fewest_steps(coverage):
        raise InputError(
            f"the history gives {steps} steps, and a coverage of {100 * coverage:g}% needs at "
            f"least {fewest_steps(coverage)}. Give a longer history or a lower coverage"
        )
    size = np.abs(forecast.real)
    one_sign = (forecast.real > 0).all(axis=0) | (forecast.real < 0).all(axis=0)
    steady = one_sign & (size.min(axis=0) >= _STEADY * size.max(axis=0))
    errors = _split(network, forecast, actual, steady)
    if not any(part.any() for part in errors.parts):
        raise InputError("the forecast is never wrong in this history, so there is nothing to fit")
    bounds = _fit(errors.parts, coverage, shape)
    cut, held_out = int(TRAINING_SHARE * steps), None
    if cut >= fewest_steps(coverage):
        early = _fit(tuple(part[:cut] for part in errors.parts), coverage, shape)
        held_out = _share_inside(tuple(part[cut:] for part in errors.parts), early, shape)
    table = _table(network, bounds, shape)
    return Fit(table, steps, _share_inside(errors.parts, bounds, shape), held_out)


def fewest_steps(coverage: float) -> int:
    return 2 if coverage == 1 else max(2, math.ceil(coverage / (1 - coverage) - 1e-9))


def _split(
    network: Network, forecast: ComplexArray, actual: ComplexArray, steady: BoolArray
) -> _Errors:
    weight = np.abs(forecast.real) * steady
    change = actual - forecast
    share = np.divide(change.real, forecast.real, out=np.zeros(weight.shape), where=weight > 0)

    def mean_over(buses: FloatArray, values: FloatArray) -> FloatArray:
        return np.asarray((values * weight) @ buses / np.maximum(weight @ buses, 1e-300))

    common = mean_over(np.ones((network.bus_count, 1)), share)
    members = (network.buses.area[:, None] == np.unique(network.buses.area)).astype(float)
    area = mean_over(members, share - common)
    shared = common + area @ members.T
    own = (share - shared) * steady
    rest = change - (shared + own) * forecast
    parts = common, area, own, rest.real, rest.imag
    return _Errors(*(np.where(np.abs(part) > _ROUNDING, part, 0.0) for part in parts))


def _fit(parts: tuple[FloatArray, ...], coverage: float, shape: SetShape) -> list[FloatArray]:
    """Each part is first sized alone, so that none of them sets the size of all the others."""
    spreads = [np.sqrt((part**2).mean(axis=0)) for part in parts]
    alone = [quantile(gauge, coverage) or 1.0 for gauge in _gauges(parts, spreads, shape)]
    shaped = [spread * size for spread, size in zip(spreads, alone, strict=True)]
    scale = quantile(_gauges(parts, shaped, shape).max(axis=0), coverage)
    if scale == 0:
        raise InputError("at this coverage the set is empty: the load seldom changes. Raise it")
    return [scale * bound for bound in shaped]


def _gauges(parts: tuple[FloatArray, ...], bounds: list[FloatArray], shape: SetShape) -> FloatArray:
    """Part by step: the multiple of the bounds that the step takes."""
    norms = np.inf, np.inf, 2 if shape == "ellipsoid" else np.inf, np.inf, np.inf
    return np.array(
        [
            np.linalg.norm(part / np.maximum(bound, _ROUNDING / 2), norm, axis=1)
            for part, bound, norm in zip(parts, bounds, norms, strict=True)
        ]
    )


def quantile(values: FloatArray, coverage: float) -> float:
    rank = min(math.ceil((len(values) + 1) * coverage - 1e-9), len(values))
    return float(np.sort(values)[rank - 1])


def _share_inside(
    parts: tuple[FloatArray, ...], bounds: list[FloatArray], shape: SetShape
) -> float:
    return float((_gauges(parts, bounds, shape).max(axis=0) <= 1 + 1e-9).mean())


def _table(network: Network, bounds: list[FloatArray], shape: SetShape) -> dict[str, Any]:
    common, area, own, p, q = bounds
    if (widest := max(common.max(), area.max(), own.max())) >= 0.99:
        raise InputError(
            f"the set would let a load change by {100 * widest:.0f}% in one step. "
            "Look for wrong values in the history, or lower the coverage"
        )
    by_bus = {"percent": 100 * own, "p_mw": network.base_mva * p, "q_mvar": network.base_mva * q}
    buses = [
        {"id": bus}
        | {key: rounded_up(values[row]) for key, values in by_bus.items() if values[row]}
        for row, bus in enumerate(network.buses.ids)
    ]
    areas = [
        {"id": int(number), "percent": rounded_up(100 * bound)}
        for number, bound in zip(np.unique(network.buses.area), area, strict=True)
        if bound
    ]
    lists = {"area": areas, "bus": [entry for entry in buses if len(entry) > 1]}
    table = {
        "shape": shape,
        "each_load_percent": 0.0,
        "all_loads_percent": rounded_up(100 * common[0]),
    }
    return table | {name: entries for name, entries in lists.items() if entries}
