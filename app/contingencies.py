"""A plain contingency table: one power flow for each outage, at the case's own dispatch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gridsteer.cores import on_all_cores
from gridsteer.errors import InputError, PowerFlowError
from gridsteer.grid.islands import split_off
from gridsteer.grid.limited_flow import settle
from gridsteer.grid.limits import VIOLATION, Limits
from gridsteer.grid.network import OperatingPoint, cut_off
from gridsteer.grid.outages import Outage, branch_outages, generator_outages
from gridsteer.grid.rules import IDEAL
from gridsteer.grid.security import NO_SOLUTION, SecurityRule, Strain, judged_after_outage
from gridsteer.text import counted

Result = Literal["no_solution", "violates", "safe", "splits"]
_WORDS: dict[Result, str] = {
    "no_solution": "no solution", "violates": "violates", "safe": "safe", "splits": "splits"
}  # fmt: skip


@dataclass(frozen=True)
class Contingency:
    outage: str
    element: str
    result: Result
    consequence: str
    loading: float | None = None  # of the limit that it strains most
    violated_limits: int = 0


@dataclass(frozen=True)
class ContingencyTable:
    method: str
    rows: tuple[Contingency, ...]  # worst first

    def as_text(self) -> str:
        counts = {result: sum(row.result == result for row in self.rows) for result in _WORDS}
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
                f"{counts['no_solution']:,} with no solution, {counts['splits']:,} splitting the "
                f"grid, {counts['safe']:,} safe.",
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
    emergency, splitting = (
        rule.emergency(network),
        {o for o in rule.outages if o.only_splits(network)},
    )

    def row_of(outage: Outage) -> Contingency:
        names, after = (outage.name, outage.element.label), outage.applied_to(emergency)
        parted = split_off(network, after) if after.island_count > network.island_count else ()
        if outage in splitting:
            return Contingency(*names, "splits", cut_off(parted))
        try:
            after = outage.supplied(emergency, point.load.real, point.load.real)
            rows, setpoints = network.bus_rows(after), after.surviving(point.dispatch, network)
            solved = settle(after, setpoints, point.load[rows], point.voltage[rows], IDEAL).point
        except (PowerFlowError, InputError):
            cause = NO_SOLUTION if after.generators.ids else "no source is left"
            return Contingency(*names, "no_solution", cause)
        limits = Limits(after)
        excess = limits.excess(solved)
        if (strain := Strain.worst(limits, excess, IDEAL)) is None:
            return Contingency(*names, "safe", "")
        over = (judged_after_outage(limits, IDEAL) & (excess > VIOLATION)).nonzero()[0]
        count = len({limits[int(index)].name for index in over})
        result: Result = "violates" if count else "safe"
        words = strain.describe() + (f"; {cut_off(parted)}" if parted else "")
        return Contingency(*names, result, words, round(strain.severity, 6), count)

    rows = []
    for row in on_all_cores(row_of, rule.outages, network.bus_count, is_dense=False):
        rows.append(row)
        on_progress(len(rows), len(rule.outages))
    rows.sort(key=lambda row: (list(_WORDS).index(row.result), -(row.loading or 0)))
    method = (
        f"Each is one power flow, not a proof, with {rule.describe_limits(network)}.\n"
        "The slack makes up any loss, and no unit stops at a limit."
    )
    return ContingencyTable(method, tuple(rows))
