"""Why no move can bring the outputs to a fixed target or a schedule."""

from collections.abc import Iterator

import numpy as np

from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import REACHED_MW, REACHED_PU, generator_at
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.readers.wording import chosen
from gridsteer.text import all_named, sentence
from gridsteer.wire.records import Obstacle, UnitPowers

_OTHER_LOAD = 0.02  # of the generation that is needed; less is the load's own wander


def obstacles_to(
    target: Dispatch, out: UnitPowers | None, now: OperatingPoint, is_power_only: bool
) -> Iterator[Obstacle]:
    """`out` is what the target asks of the generators that are out of service."""
    subject = "the schedule" if is_power_only else "the target"
    asked = dict(zip(out.gen, out.p_mw, strict=True)) if out else {}
    found = list(_of_units(target, now, is_power_only))
    if missed := [unit for unit, p_mw in asked.items() if abs(p_mw) > REACHED_MW]:
        which = f"{all_named('generator', missed)}, which {'are' if missed[1:] else 'is'} out"
        text = f"it asks {sum(asked.values()):,.1f} MW of {which}"
        found.insert(0, Obstacle(kind="out", generators=missed, text=text))
    for each in found:
        yield each.model_copy(update={"text": sentence(f"{subject} cannot be met: {each.text}")})

    base = now.network.base_mva
    given, needed = target.p.sum() * base + sum(asked.values()), now.p.sum() * base
    # A market's schedule may leave the losses out.
    least = min(now.load.real.sum() * base, needed) if is_power_only else needed
    if max(given - needed, least - given) > max(_OTHER_LOAD * abs(needed), REACHED_MW):
        text = (
            f"{subject} sums to {given:,.1f} MW, but the load and losses are {needed:,.1f} MW. "
            "Balancing makes up the difference"
        )
        yield Obstacle(kind="balance", text=sentence(text))


def _of_units(target: Dispatch, now: OperatingPoint, is_power_only: bool) -> Iterator[Obstacle]:
    network = now.network
    units, slack = network.generators, REACHED_MW / network.base_mva
    p_min, p_max, *_ = network.ranges_at(0.0)
    has_voltage = network.holds_voltage & (not is_power_only)
    other_p = np.abs(target.p - now.p) > slack
    other_v = has_voltage & (np.abs(target.v - now.dispatch.v) > REACHED_PU)
    is_fixed = has_voltage & network.keeps_voltage
    for kind, marked, fault in (
        ("lock", units.locked & other_p, "a lock holds the output of"),
        ("lock", units.locked & other_v & ~other_p & ~is_fixed, "a lock holds the voltage of"),
        ("range", ~units.locked & (target.p < p_min - slack), "it is below the Pmin of"),
        ("range", ~units.locked & (target.p > p_max + slack), "it is above the Pmax of"),
        (
            "fixed_voltage",
            is_fixed & (np.abs(target.v - units.v_set) > REACHED_PU),
            "it would change the fixed voltage of",
        ),
    ):
        if ids := list(chosen(units.ids, marked)):
            yield Obstacle(kind=kind, generators=ids, text=f"{fault} {all_named('generator', ids)}")
    low, high = network.buses.v_min[network.voltage_bus], network.buses.v_max[network.voltage_bus]
    beyond = np.maximum(target.v - high, low - target.v) > REACHED_PU
    for row in np.flatnonzero(has_voltage & beyond)[:1].tolist():
        text = (
            f"{target.v[row]:.4g} p.u. for {generator_at(network, row).label} is outside its "
            f"bus's limits of {low[row]:.4g} to {high[row]:.4g} p.u."
        )
        yield Obstacle(kind="voltage", generators=[units.ids[row]], text=text)
