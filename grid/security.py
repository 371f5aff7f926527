"""The outages that a grid must survive, and the limits that hold after one."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray, stated_or
from gridsteer.grid.limits import Kind, Limit, Limits
from gridsteer.grid.network import Network
from gridsteer.grid.outages import Outage, branch_outages, labels
from gridsteer.grid.rules import PlantRules
from gridsteer.text import counted

VOLTAGE_MARGIN = 0.05  # p.u., where neither the case nor the scenario says more
NO_SOLUTION = "no power flow solution is found"
_VOLTAGE_BAND = 0.1  # p.u.: a voltage this far outside ranks with a flow of twice its rating
_NOUNS = {"generator": "generator outage", "set": "named outage"}


@dataclass(frozen=True, eq=False)
class SecurityRule:
    """The N-1 rule of a scenario."""

    outages: tuple[Outage, ...]
    rating_percent: float | None = None  # None for the case's own emergency ratings
    voltage_margin: float | None = None  # None for its own emergency voltage limits
    enforce: bool = True  # else outages are judged, but do not steer
    excluded: tuple[Outage, ...] = ()  # only to be named
    judges_splits: bool = True  # else a branch that is the only way to some buses is left out
    max_lost_load: float | None = None  # p.u.: an outage that may cut off more is not proven

    def listed(self, network: Network) -> list[Outage]:
        """Those that count on `network`, which may have lost elements since the case was read."""
        possible = (outage for outage in self.outages if outage.can_happen(network))
        return [o for o in possible if self.judges_splits or not o.only_splits(network)]

    def emergency(self, network: Network) -> Network:
        """The same grid with the limits that hold after an outage."""
        return _emergency(network, self.rating_percent, self.voltage_margin)

    def describe(self, network: Network, rules: PlantRules) -> str:
        """For people."""
        listed = self.listed(network)
        splitting = (
            [] if self.judges_splits else [o for o in self.outages if o.only_splits(network)]
        )
        if not listed and splitting:
            return (
                "N-1 has no outage left to judge: any further loss splits the grid and cuts off "
                f"what lies beyond it ({labels(splitting, most=3)})."
            )
        if not listed:
            return "N-1 has no outage left to judge: all that it lists is out of service."
        nouns = Counter(_NOUNS.get(outage.element.kind, "branch outage") for outage in listed)
        which = " and ".join(counted(nouns[noun], noun) for noun in sorted(nouns))
        aside = ""
        if splitting:
            aside += f" It leaves out {len(splitting):,} that would split the grid."
        if cutting := [outage for outage in listed if _cuts_off(outage, network)]:
            names = labels(cutting, most=3)
            is_radial = all(_cuts_off(outage, network) for outage in branch_outages(network))
            aside += (
                f" Any further loss splits the grid and cuts off what lies beyond it ({names}). It"
                if is_radial
                else f" The loss of {names} cuts buses off, and"
            ) + " is judged only on what stays supplied."
        if self.excluded:
            aside += f" The scenario excludes {labels(self.excluded, most=3)}."
        if any(outage.generators for outage in listed):
            who = "The slack makes" if network.balancing == "slack" else "The other units make"
            aside += f" {who} up a lost unit" + ", even beyond Pmax" * (not rules.p_limiters) + "."
            if fixed := sum(name.startswith("sgen:") for name in network.loads.ids):
                aside += f" It leaves out {counted(fixed, 'sgen')} that the case does not steer."
        aside += " It is judged, but does not steer." * (not self.enforce)
        return f"N-1 covers {which}, with {self.describe_limits(network)}.{aside}"

    def describe_limits(self, network: Network) -> str:
        buses, branches = network.buses, network.branches
        if self.rating_percent is not None:
            flows = f"{self.rating_percent:g}% of their ratings"
        elif _is_stated(branches.emergency_from, branches.emergency_to):
            flows = "the case's emergency ratings"
        else:
            flows = "their normal ratings"
        margin = VOLTAGE_MARGIN if self.voltage_margin is None else self.voltage_margin
        voltages = f"at most {margin:g} p.u. outside their limits"
        if self.voltage_margin is None and _is_stated(buses.emergency_v_min, buses.emergency_v_max):
            voltages = f"within the case's emergency limits, or where it has none {voltages}"
        return f"flows within {flows} and voltages {voltages}"


def _cuts_off(outage: Outage, network: Network) -> bool:
    if not outage.branches or outage.lone_branch(network) is not None:
        return False
    if len(outage.branches) == 1 and outage.only_splits(network):
        return True
    return outage.applied_to(network).island_count > network.island_count


def _is_stated(*columns: FloatArray | None) -> bool:
    return any(column is not None and not np.isnan(column).all() for column in columns)


@lru_cache(maxsize=8)
def _emergency(network: Network, percent: float | None, margin: float | None) -> Network:
    buses, branches = network.buses, network.branches
    if percent is None:
        rating_from = stated_or(branches.emergency_from, branches.rating_from)
        rating_to = stated_or(branches.emergency_to, branches.rating_to)
    else:
        rating_from, rating_to = (
            percent / 100 * np.array([branches.rating_from, branches.rating_to])
        )
    if margin is None:
        v_min = stated_or(buses.emergency_v_min, buses.v_min - VOLTAGE_MARGIN)
        v_max = stated_or(buses.emergency_v_max, buses.v_max + VOLTAGE_MARGIN)
    else:
        v_min, v_max = buses.v_min - margin, buses.v_max + margin
    open_angle = np.full(len(branches.ids), np.inf)
    return replace(
        network,
        buses=replace(buses, v_min=np.maximum(v_min, 0), v_max=v_max),
        branches=replace(
            branches,
            rating_from=rating_from,
            rating_to=rating_to,
            angle_min=-open_angle,
            angle_max=open_angle,
        ),
    )


def judged_after_outage(limits: Limits, rules: PlantRules) -> BoolArray:
    """Flows and voltages; and whatever a limiter should keep, since it may have no way to."""
    judged, network = limits.of_kinds(Kind.V_MAX, Kind.V_MIN, Kind.FLOW), limits.network
    if rules.q_limiters and network.regulates and network.curves:
        # A unit's fixed part of a shared Q keeps its curve only within its range of P.
        units = network.curves.units[network.shares_a_voltage[network.curves.units]]
        for kind in (Kind.P_MAX, Kind.P_MIN):
            judged[limits.block[kind].start + units] = True
    return judged | rules.guarded(limits)


def severity_scale(limits: Limits) -> FloatArray:
    """Excesses over this rank limits of every kind in one order."""
    scale = limits.span.copy()
    scale[: limits.block[Kind.V_MIN].stop] = _VOLTAGE_BAND
    return scale


class Strain(NamedTuple):
    """Where an outage leaves the limit that it strains most."""

    limit: Limit
    excess: float  # in p.u.; negative inside the limit
    severity: float  # 1 at the limit, and a flow's share of its rating

    @classmethod
    def worst(cls, limits: Limits, excess: FloatArray, rules: PlantRules) -> "Strain | None":
        """None if nothing is limited. A unit that rests on its limiter is under no strain."""
        counts = judged_after_outage(limits, rules) & ~(rules.guarded(limits) & (excess < 1e-7))
        severity = np.where(counts, 1 + excess / severity_scale(limits), -np.inf)
        index = int(severity.argmax())
        if not np.isfinite(severity[index]):
            return None
        return cls(limits[index], float(excess[index]), float(severity[index]))

    @property
    def flow_mva(self) -> float | None:
        return self.severity * self.limit.bound if self.limit.kind is Kind.FLOW else None

    def describe(self, *, is_bound: bool = False) -> str:
        """As in "branch 22 (3-4) goes to 131% of its emergency rating (655 of 500 MVA)"."""
        limit, label = self.limit, self.limit.element.label
        is_upper, beyond = limit.kind is not Kind.V_MIN, self.excess * limit.per_unit
        verb = f"stays {'within' if is_upper else 'above'}" if is_bound else "goes to"
        if limit.kind is Kind.FLOW:
            percent = _rounded(100 * self.severity, 100, 0, outward=is_bound)
            digits = 0 if limit.bound >= 100 else 2
            flow = _rounded(self.severity * limit.bound, limit.bound, digits, outward=is_bound)
            sizes = f"{flow} of {limit.bound:.5g} MVA"
            return f"{label} {verb} {percent}% of its emergency rating ({sizes})"
        if limit.kind not in (Kind.V_MAX, Kind.V_MIN):
            return limit.describe(self.excess, "may go" if is_bound else "goes").rstrip(".")
        sign = 1 if is_upper else -1
        voltage = _rounded(
            sign * limit.bound + beyond, sign * limit.bound, 3, outward=is_bound, sign=sign
        )
        return f"{label} {verb} {voltage} p.u., against an emergency limit of {limit.bound:.4g}"


def _rounded(value: float, limit: float, digits: int, *, outward: bool, sign: int = 1) -> str:
    """With more digits where a value would read as if on the other side of its limit.

    For a lower limit, both are given times `sign`.
    """
    for places in range(digits, digits + 3):
        unit = 10.0**-places
        shown = (np.ceil(value / unit - 1e-3) if outward else np.round(value / unit)) * unit
        if (shown > limit + unit / 2) == (value > limit):
            return f"{sign * shown + 0.0:.{places}f}"
    side = "over" if (value > limit) == (sign > 0) else "under"
    return f"just {side} {sign * limit:g}" if value > limit else f"{sign * limit:g}"


def if_lost(outage: Outage, consequence: str, when: str = "") -> str:
    return f"If {outage.element.label} trips{when and ' '}{when}, {consequence}."


def cut_off_power(load_mw: float, generation_mw: float) -> str:
    """Such as "12.5 MW of load and 30 MW of generation", or ""."""
    amounts = (load_mw, "load"), (generation_mw, "generation")
    return " and ".join(
        f"{mw:,.4g} MW of {what}" if mw < 1e3 else f"{mw:,.0f} MW of {what}"
        for mw, what in amounts
        if mw > 1e-6
    )


def not_judged(outage: Outage) -> str:
    return f"The loss of {outage.element.label} was not judged."
