"""The outages that a grid must survive, and the limits that hold after one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import Element, Kind, Limit, Limits, branch_at, generator_at
from gridsteer.grid.network import Network
from gridsteer.grid.rules import PlantRules
from gridsteer.text import counted

DEFAULT_VOLTAGE_MARGIN = 0.05
NO_SOLUTION = "no power flow solution is found"
_VOLTAGE_BAND = 0.1  # p.u.: a voltage this far outside ranks with a flow of twice its rating


class Outage(NamedTuple):
    name: str  # "branch:38" for an id that is a number; else the id itself, as "line:4"
    element: Element

    @classmethod
    def of(cls, element: Element) -> "Outage":
        return cls(outage_name(element.kind, element.id), element)

    @property
    def is_branch(self) -> bool:
        return self.element.kind == "branch"

    def row_in(self, network: Network) -> int | None:
        """Its position, if it is in service."""
        position = network.branch_position if self.is_branch else network.generator_position
        return position.get(str(self.element.id))

    def applied_to(self, network: Network) -> Network:
        lost = [self.element.id]
        return network.without(lost) if self.is_branch else network.without(generators=lost)


def outage_name(kind: str, element: Id) -> str:
    return element if isinstance(element, str) and ":" in element else f"{kind}:{element}"


def branch_outages(network: Network) -> list[Outage]:
    return [Outage.of(branch_at(network, row)) for row in range(len(network.branches.ids))]


def generator_outages(network: Network) -> list[Outage]:
    """The end of a DC line, and the source behind an equivalent, are no units that can trip."""
    units = (generator_at(network, row) for row in range(len(network.generators.ids)))
    return [Outage.of(unit) for unit in units if not str(unit.id).startswith(("dcline:", "xward:"))]


@dataclass(frozen=True, eq=False)
class SecurityRule:
    """The N-1 rule of a scenario."""

    outages: tuple[Outage, ...]
    rating_percent: float | None = None  # None for the case's own emergency ratings
    voltage_margin: float = DEFAULT_VOLTAGE_MARGIN
    enforce: bool = True  # else outages are judged, but do not steer
    excluded: tuple[Outage, ...] = ()  # only to be named

    def splitting(self, network: Network) -> list[Outage]:
        """Those that would cut buses off, and are therefore left out."""
        cuts = bridges(network)
        return [
            outage
            for outage in self.outages
            if outage.is_branch and (row := outage.row_in(network)) is not None and cuts[row]
        ]

    def listed(self, network: Network) -> list[Outage]:
        """Those that count on `network`, which may have lost elements since the case was read."""
        left_out = set(self.splitting(network))
        if network.coming is not None:  # a unit that is off cannot trip
            is_off = ~np.array([*network.ranges_at(0.0), *network.coming]).any(axis=0)
            left_out |= {
                Outage.of(generator_at(network, k)) for k in np.flatnonzero(is_off).tolist()
            }
        return [o for o in self.outages if o.row_in(network) is not None and o not in left_out]

    def emergency(self, network: Network) -> Network:
        """The same grid with the limits that hold after an outage."""
        return _emergency(network, self.rating_percent, self.voltage_margin)

    def describe(self, network: Network, rules: PlantRules) -> str:
        """For people."""
        listed = self.listed(network)
        branches = sum(outage.is_branch for outage in listed)
        kinds = (branches, "branch outage"), (len(listed) - branches, "generator outage")
        which = " and ".join(counted(*kind) for kind in kinds if kind[0]) or "no outage"
        aside = ""
        if splitting := self.splitting(network):
            aside += f" It leaves out {len(splitting):,} that would split the grid."
        if self.excluded:
            aside += f" The scenario excludes {labels(self.excluded, most=3)}."
        if branches < len(listed):
            who = "The slack makes" if network.balancing == "slack" else "The others make"
            aside += f" {who} up a lost unit" + ", even beyond Pmax" * (not rules.p_limiters) + "."
        aside += " It is judged, but does not steer." * (not self.enforce)
        return f"N-1 covers {which}, with {self.describe_limits(network)}.{aside}"

    def describe_limits(self, network: Network) -> str:
        if self.rating_percent is not None:
            flows = f"{self.rating_percent:g}% of their ratings"
        elif network.branches.emergency_rating is None:
            flows = "their normal ratings"
        else:
            flows = "the case's emergency ratings"
        margin = f"{self.voltage_margin:g} p.u."
        return f"flows within {flows} and voltages at most {margin} outside their limits"


@lru_cache(maxsize=8)
def _emergency(network: Network, percent: float | None, margin: float) -> Network:
    buses, branches = network.buses, network.branches
    ratings = np.array([branches.rating_from, branches.rating_to])
    if percent is not None:
        ratings = ratings * (percent / 100)
    elif (own := branches.emergency_rating) is not None:
        ratings = np.where(np.isnan(own) | branches.rates_current, ratings, own)
    open_angle = np.full(len(branches.ids), np.inf)
    return replace(
        network,
        buses=replace(buses, v_min=np.maximum(buses.v_min - margin, 0), v_max=buses.v_max + margin),
        branches=replace(
            branches,
            rating_from=ratings[0],
            rating_to=ratings[1],
            angle_min=-open_angle,
            angle_max=open_angle,
        ),
    )


def judged_after_outage(limits: Limits, rules: PlantRules) -> BoolArray:
    """Flows and voltages; and whatever a limiter should keep, since it may have no way to."""
    return limits.of_kinds(Kind.V_MAX, Kind.V_MIN, Kind.FLOW) | rules.guarded(limits)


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


def not_judged(outage: Outage) -> str:
    return f"The loss of {outage.element.label} was not judged."


def labels(outages: Iterable[Outage], most: int = 8) -> str:
    """Such as "branch 7 (8-9), generator 5 and 3 more"."""
    names = [outage.element.label for outage in outages]
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


@lru_cache(maxsize=8)
def bridges(network: Network) -> BoolArray:
    """Per branch: its loss would split the grid."""
    import networkx  # slow to import, and only N-1 needs it

    ends = list(
        zip(
            *(e.tolist() for e in (network.branches.from_bus, network.branches.to_bus)), strict=True
        )
    )
    cuts = {frozenset(pair) for pair in networkx.bridges(networkx.MultiGraph(ends))}
    return np.array([frozenset(pair) in cuts for pair in ends], dtype=bool)
