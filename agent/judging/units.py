"""Where each unit stands: free, or held by its limiter at the top or at the bottom of its range.

A unit's command is its setpoint plus its share of the island's imbalance. Readings cannot always
tell which case holds, so each one that they allow is kept.
"""

from typing import NamedTuple

import numpy as np

from gridsteer.agent.judging.readings import UNKNOWN, Readings
from gridsteer.agent.proof.curve_losses import CurveLosses
from gridsteer.agent.proof.interval import Interval
from gridsteer.agent.proof.limiters import limiters_in
from gridsteer.grid.arrays import BoolArray, FloatArray
from gridsteer.grid.limits import Kind, limits_of


class UnitCase(NamedTuple):
    """By unit's P, and then by held bus's Q."""

    is_possible: BoolArray
    output: Interval
    past: Interval  # by unit: how far its command is past the limiter
    voltage: Interval  # by held bus


class UnitStates:
    """For what is `known` of each entry. `cases` begin with the free one."""

    def __init__(self, readings: Readings, known: Interval) -> None:
        network, at = readings.network, readings.at
        count, held = len(at.p), network.held_buses
        self.is_limited, is_set = (
            limiters_in(network, readings.rules),
            readings.is_set[: len(at.outputs)],
        )
        output, voltage = known[at.outputs], known[at.voltage[held]]
        bottom, top = _ends(readings, output[:count], self.is_limited)
        self.may_be_at_top = self.is_limited & (output.high >= top.low)
        self.may_be_at_bottom = self.is_limited & (output.low <= bottom.high)
        self.share_error = share_errors(readings)
        shares = Interval.around(network.shares, self.share_error * network.shares)

        # Each unit that is surely off one of its limits bounds the imbalance from that side.
        tells, p_set = is_set[:count] & (network.shares > 0), readings.setpoints.p
        taken = output[:count].shifted(-p_set) * shares.shifted(np.where(tells, 0.0, 1.0)).inverse()
        least = np.where(tells & (output.low > bottom.high)[:count], taken.low, -UNKNOWN)
        most = np.where(tells & (output.high < top.low)[:count], taken.high, UNKNOWN)
        islands = network.unit_island == np.arange(network.island_count)[:, None]
        is_told = (islands & tells).any(axis=1)
        imbalance = Interval(
            is_told * np.where(islands, least, -UNKNOWN).max(axis=1),
            is_told * np.where(islands, most, UNKNOWN).min(axis=1),
        )[network.unit_island]
        is_at_odds = np.pad(tells & (imbalance.low > imbalance.high), (0, len(held)))
        self.balancing = shares * imbalance

        wanted, v_set = self.balancing.shifted(p_set), readings.setpoints.v[network.voltage_holders]
        anything = Interval.around(np.zeros(len(held)), np.full(len(held), np.inf))
        in_range = output.within(Interval(bottom.low, top.high))
        over, under = wanted - top[:count], wanted - bottom[:count]
        none, no_end = np.zeros(count), np.full(len(held), np.inf)
        cases = (
            (Interval.joined(wanted, anything), (none, none), (v_set, v_set)),
            (top, (over.low.clip(0), over.high), (-no_end, v_set)),
            (bottom, (under.low, under.high.clip(max=0)), (v_set, no_end)),
        )
        self.cases = []
        for number, (given, beyond, levels) in enumerate(cases):
            own, past, level = in_range.within(given), Interval(*beyond), Interval(*levels)
            # With no setpoint known, the output stands in for it, and so no command is past it.
            own, level = (
                own.where(is_set, in_range),
                voltage.within(level).where(is_set[count:], voltage),
            )
            fits = ~own.is_empty & ~np.append(past.is_empty, level.is_empty) & ~is_at_odds
            self.cases.append(
                UnitCase(fits & (not number or is_set & self.is_limited), own, past, level)
            )

    def hull(self) -> tuple[Interval, Interval]:
        """Each output and each held voltage. They are empty where no case is possible."""
        count = len(self.share_error)
        return (
            Interval.hull(*(k.output.where(k.is_possible) for k in self.cases)),
            Interval.hull(*(k.voltage.where(k.is_possible[count:]) for k in self.cases)),
        )


def share_errors(readings: Readings) -> FloatArray:
    """By unit. The only one that balances an island takes all, whatever its share."""
    shares = readings.network.shares
    return np.where((shares > 0) & (shares < 1), readings.errors.share, 0.0)


def _ends(readings: Readings, p: Interval, is_limited: BoolArray) -> tuple[Interval, Interval]:
    """Where the limiters stop each output. Under a capability curve, that depends on `p`."""
    network, bounds = readings.network, limits_of(readings.network).bounds

    def end(power: Kind, q: Kind, sign: int) -> Interval:
        stated = np.where(is_limited, np.append(bounds[power], bounds[q]), sign * np.inf)
        return Interval(*2 * [stated.clip(-2 * UNKNOWN, 2 * UNKNOWN)])

    top, bottom = end(Kind.P_MAX, Kind.Q_MAX, 1), end(Kind.P_MIN, Kind.Q_MIN, -1)
    if network.curves is None:
        return bottom, top
    losses = CurveLosses(network, p.middle)
    upper, lower = losses.between(p.shifted(-p.middle)).shifted(losses.at_start).halves()
    return bottom + Interval.joined(p.scaled(0.0), lower), top - Interval.joined(
        p.scaled(0.0), upper
    )
