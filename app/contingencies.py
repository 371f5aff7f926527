"""A plain contingency table: one power flow for each outage, at the case's own dispatch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gridsteer.cores import on_all_cores
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.outages import Outage, branch_outages, generator_outages
from gridsteer.grid.rules import IDEAL
from gridsteer.grid.security import (
    NO_SOLUTION,
    SecurityRule,
    Strain,
    cut_off_power,
    judged_after_outage,
)
from gridsteer.grid.splits import fate_after, lost_mw
from gridsteer.text import counted

Result = Literal["no_solution", "violates", "safe"]
_WORDS: dict[Result, str] = {"no_solution": "no solution", "violates": "violates", "safe": "safe"}


@dataclass(frozen=True)
class Contingency:
    outage: str
    element: str
    result: Result
    consequence: str
    loading: float | None  # of the limit that it strains most
    violated_limits: int
    lost_load_mw: float
    lost_generation_mw: float


@dataclass(frozen=True)
class ContingencyTable:
    method: str
    rows: tuple[Contingency, ...]  # worst first

    def as_text(self) -> str:
        counts = {result: sum(row.result == result for row in self.rows) for result in _WORDS}
        cutting = sum(bool(cut_off_power(k.lost_load_mw, k.lost_generation_mw)) for k in self.rows)
        table = [("Outage", "Element", "Result", "Violated", "Worst limit")] + [
            (
                row.outage,
                row.element,
                _WORDS[row.result],
                f"{row.violated_limits or ''}",
                row.consequence,
            )
            for row in self.rows
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join(
            [
                f"Of {counted(len(self.rows), 'outage')}: {counts['violates']:,} violating, "
                f"{counts['no_solution']:,} with no solution, {counts['safe']:,} safe."
                + f" {cutting:,} would cut power off."
                * bool(cutting),
                self.method,
                "",
                *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table),
            ]
        )


def contingency_table(
    point: OperatingPoint,
    on_progress: Callable[[int, int], None],
) -> ContingencyTable:
    network = point.network
    rule = SecurityRule((*branch_outages(network), *generator_outages(network)))
    emergency, load = rule.emergency(network), point.load.real

    def row_of(outage: Outage) -> Contingency:
        names, after = (outage.name, outage.element.label), outage.applied_to(emergency)
        lost = lost_mw(point, fate_after(outage, emergency, load, load).dark)
        aside = (power := cut_off_power(*lost)) and f"it cuts off {power}"

        def row(result: Result, words: str, loading: float | None, count: int) -> Contingency:
            words = "; ".join(filter(None, (words, aside)))
            return Contingency(*names, result, words, loading, count, *lost)

        try:
            after = outage.supplied(emergency, load, load)
            rows, setpoints = network.bus_rows(after), after.surviving(point.dispatch, network)
            solved = settle(after, setpoints, point.load[rows], point.voltage[rows], IDEAL).point
        except (PowerFlowError, InputError):
            cause = NO_SOLUTION if after.generators.ids else "no source is left"
            return row("no_solution", cause, None, 0)
        limits = Limits(after)
        excess = limits.excess(solved)
        if (strain := Strain.worst(limits, excess, IDEAL)) is None:
            return row("safe", "", None, 0)
        over = (judged_after_outage(limits, IDEAL) & (excess > VIOLATION)).nonzero()[0]
        count = len({limits[int(index)].name for index in over})
        result: Result = "violates" if count else "safe"
        return row(result, strain.describe(), round(strain.severity, 6), count)

    rows = []
    for row in on_all_cores(row_of, rule.outages, network.bus_count, is_dense=False):
        rows.append(row)
        on_progress(len(rows), len(rule.outages))
    rows.sort(key=lambda row: (list(_WORDS).index(row.result), -(row.loading or 0)))
    method = (
        f"Each is one power flow, not a proof, with {rule.describe_limits(network)}.\n"
        "The slack makes up any loss, and no unit stops at a limit. Where an outage splits the "
        "grid, all that stays supplied is solved."
    )
    return ContingencyTable(method, tuple(rows))
