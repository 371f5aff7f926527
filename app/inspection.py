"""What a case holds, what reading it assumed, and how its own dispatch fares."""

import math
import textwrap
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.elements import DEFAULT_V_MAX, DEFAULT_V_MIN
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.text import counted

_WIDTH = 100
_INNER = (":star", ":internal")  # the buses that reading adds inside equipment


@dataclass(frozen=True)
class OwnDispatch:
    """The case's setpoints at the case's load, with the slack generator taking the imbalance."""

    solvable: bool
    within_limits: bool = False
    violated_limits: int = 0
    worst: tuple[str, ...] = ()
    generation_mw: float | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    cost_per_h: float | None = None


@dataclass(frozen=True)
class Inspection:
    """Counts are of what is in service."""

    name: str
    base_mva: float
    buses: int
    branches: int
    generators: int
    voltage_controlled_generators: int
    out_of_service: dict[str, list[int | str]]
    reference_bus: int | str
    load_mw: float
    load_mvar: float
    fixed_generation_mw: float  # sgens and storage that are not steered
    fixed_generation_mvar: float
    capacity_mw: float | None  # None when a generator has no Pmax
    costs: str | None
    radial: bool
    own_dispatch: OwnDispatch
    notes: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        return {"format": 1, **asdict(self)}

    def as_text(self) -> str:
        fixed_q = self.generators - self.voltage_controlled_generators
        capacity = "no limit" if self.capacity_mw is None else f"{_figure(self.capacity_mw)} MW"
        rows = {
            "Buses": f"{self._count('buses')}; the reference is bus {self.reference_bus}",
            "Branches": f"{self._count('branches')}; {'radial' if self.radial else 'meshed'}",
            "Generators": f"{self._count('generators')}; {self.voltage_controlled_generators:,} "
            f"voltage-controlled, {fixed_q:,} with fixed Q",
            "Capacity": capacity,
            "Load": _power(self.load_mw, self.load_mvar),
        }
        if self.fixed_generation_mw or self.fixed_generation_mvar:
            rows["Fixed generation"] = _power(self.fixed_generation_mw, self.fixed_generation_mvar)
        rows |= {"Costs": self.costs or "none", "Base": f"{self.base_mva:g} MVA"}
        width = max(map(len, rows))
        lines = [self.name, *(f"  {label:{width}}  {text}" for label, text in rows.items())]
        lines += ["", *textwrap.wrap(self._verdict(), _WIDTH), *_bullets(self.own_dispatch.worst)]
        lines += ["", "Notes" if self.notes else "Nothing was assumed.", *_bullets(self.notes)]
        return "\n".join("".join(filter(str.isprintable, line)) for line in lines)

    def _count(self, kind: str) -> str:
        idle = len(self.out_of_service[kind])
        return f"{getattr(self, kind):,}" + (f" (and {idle:,} out of service)" if idle else "")

    def _verdict(self) -> str:
        own = self.own_dispatch
        if not own.solvable:
            start = "from an OPF" if self.costs else "from a dispatch that you give"
            return f"The power flow does not converge at the case's own dispatch. Start {start}."
        cost = "" if own.cost_per_h is None else f", at a cost of {own.cost_per_h:,.2f} an hour"
        figures = (
            f"It generates {_figure(own.generation_mw or 0)} MW{cost}, with voltages from "
            f"{own.v_min_pu:.4f} to {own.v_max_pu:.4f} p.u."
        )
        if own.within_limits:
            return f"The case's own dispatch is solvable and within limits. {figures}"
        count = counted(own.violated_limits, "limit")
        return f"The case's own dispatch is solvable but violates {count}. {figures} The worst:"


def inspect_network(network: Network) -> Inspection:
    base, branches = network.base_mva, network.branches
    generating = np.array([("sgen:" in x or "storage:" in x) for x in network.loads.ids], bool)
    load, fixed = (network.loads.power[rows].sum() * base for rows in (~generating, generating))
    capacity = float(network.generators.p_max.sum() * base)
    corridors = np.unique(np.sort([branches.from_bus, branches.to_bus], axis=0), axis=1)
    radial = corridors.shape[1] == network.bus_count - network.island_count
    return Inspection(
        name=network.name,
        base_mva=base,
        buses=sum(not str(bus).endswith(_INNER) for bus in network.buses.ids)
        + len(network.merged_buses),
        branches=len(branches.ids),
        generators=len(network.generators.ids),
        voltage_controlled_generators=int(network.holds_voltage.sum()),
        out_of_service={
            "buses": list(network.idle_buses),
            "branches": list(network.idle_branches),
            "generators": list(network.idle_generators),
        },
        reference_bus=network.buses.ids[network.reference],
        load_mw=_tidy(load.real),
        load_mvar=_tidy(load.imag),
        fixed_generation_mw=_tidy(-fixed.real),
        fixed_generation_mvar=_tidy(-fixed.imag),
        capacity_mw=_tidy(capacity) if math.isfinite(capacity) else None,
        costs=_kind_of_costs(network),
        radial=radial,
        own_dispatch=_own_dispatch(network),
        notes=(*_notes_on_steering(network, radial), *network.notes),
    )


def at_own_dispatch(network: Network) -> OperatingPoint:
    """With slack balancing, and the default voltage limits where the case has none."""
    buses = network.buses
    buses = replace(
        buses,
        v_min=np.where(buses.v_min > 0, buses.v_min, DEFAULT_V_MIN),
        v_max=np.where(np.isfinite(buses.v_max), buses.v_max, DEFAULT_V_MAX),
    )
    free = replace(network.generators, locked=np.zeros_like(network.generators.locked))
    network = replace(network, buses=buses, generators=free, balancing="slack")
    return solve_power_flow(network, network.dispatch)


def _own_dispatch(network: Network) -> OwnDispatch:
    try:
        point = at_own_dispatch(network)
    except PowerFlowError:
        return OwnDispatch(solvable=False)
    limits = Limits(point.network)
    excess = limits.excess(point)
    violated = {limits[int(index)].name for index in np.flatnonzero(excess > VIOLATION)}
    return OwnDispatch(
        solvable=True,
        within_limits=not violated,
        violated_limits=len(violated),
        worst=tuple(limits[index].describe(excess[index]) for index in limits.worst(excess)),
        generation_mw=float(point.p.sum() * network.base_mva),
        v_min_pu=float(np.abs(point.voltage).min()),
        v_max_pu=float(np.abs(point.voltage).max()),
        cost_per_h=point.cost_per_h,
    )


def _kind_of_costs(network: Network) -> str | None:
    if network.costs is None:
        return None
    kinds = {
        "quadratic": network.costs.quadratic.any(),
        "piecewise linear": network.costs.piecewise.any(),
    }
    return " and ".join(kind for kind, present in kinds.items() if present) or "linear"


def _notes_on_steering(network: Network, radial: bool) -> list[str]:
    notes = []
    if (~network.generators.locked).sum() == 1:
        is_fixed = (network.keeps_voltage & ~network.generators.locked).any()
        voltage = "its voltage is fixed" if is_fixed else "only its voltage setpoint can move"
        notes.append(
            f"This is a {'radial feeder' if radial else 'grid'} with one source, so there is "
            f"{'' if is_fixed else 'almost '}nothing to steer: the load decides its power, and "
            f"{voltage}. Steer its taps or shunts, add a generator, or in pandapower mark an sgen "
            "or a storage as controllable."
        )
    try:
        network.shares  # noqa: B018
    except InputError as error:
        notes.append(f"A run with distributed balancing will be refused: {error}.")
    return notes


def _tidy(value: float) -> float:
    """Without the rounding that the way through p.u. leaves, and without a negative zero."""
    return float(f"{value:.14g}") + 0.0


def _figure(value: float) -> str:
    return f"{value:,.8g}"


def _power(p_mw: float, q_mvar: float) -> str:
    return f"{_figure(p_mw)} MW, {_figure(q_mvar)} MVAr"


def _bullets(items: tuple[str, ...]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  - ", "    ", break_on_hyphens=False)
    return [line for item in items for line in wrapper.wrap(item)]
