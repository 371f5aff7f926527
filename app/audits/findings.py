"""What an audit found, and how it is told."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from gridsteer.grid.arrays import ComplexArray
from gridsteer.grid.elements import Dispatch
from gridsteer.grid.limits import VIOLATION, Element, Limit, Limits, branch_at, bus_at, generator_at
from gridsteer.grid.network import Network, OperatingPoint
from gridsteer.records.snapshot import Snapshot
from gridsteer.text import counted

_LISTED = 20


@dataclass
class AuditFindings:
    """A fault is a claim of the folder that does not hold. A violation that it admits is none."""

    unit: Literal["move", "step"]
    power_flows: int = 0
    claimed_proofs: int = 0
    confirmed_proofs: int = 0
    claimed_outages: int = 0
    confirmed_outages: int = 0
    unclaimed_outages: int = 0
    violating: int = 0
    worst_excess: float = VIOLATION
    worst: str = ""
    fault_count: int = 0
    faults: list[str] = field(default_factory=list)  # the first few
    notes: list[str] = field(default_factory=list)

    def fault(self, text: str) -> None:
        self.fault_count += 1
        if len(self.faults) < _LISTED:
            self.faults.append(text)

    def damage(self, text: str) -> None:
        """A fault that the folder shows by itself, whatever the rules and the physics."""
        self.fault(text)

    def compared(self, path: Path, names: Sequence[str]) -> Sequence[str]:
        """Those of a file's columns or keys that are held against the record."""
        return names

    def differs(self, path: Path, name: str, text: str) -> None:
        """A file's column or key is not what it should be. Without a `name`, its rows are not."""
        self.damage(text)

    def proof(self, holds: bool, otherwise: str) -> None:
        self.claimed_proofs += 1
        self.confirmed_proofs += holds
        if not holds:
            self.fault(otherwise)

    def outage_proof(self, holds: bool, otherwise: str) -> None:
        self.claimed_outages += 1
        self.confirmed_outages += holds
        if not holds:
            self.fault(otherwise)

    def outputs(self, place: str, point: OperatingPoint, recorded: Dispatch) -> None:
        """The plant must give the outputs and voltages that the folder records."""
        network = point.network
        for found, given, scale, unit in (
            (point.p, recorded.p, network.base_mva, "MW"),
            (point.dispatch.v, recorded.v, 1.0, "p.u."),
        ):
            row = int(np.abs(found - given).argmax())
            if abs(found[row] - given[row]) > VIOLATION:
                self.fault(
                    f"{place}: {generator_at(network, row).label} is recorded at "
                    f"{given[row] * scale:.8g} {unit}, but the setpoints and loads give "
                    f"{found[row] * scale:.8g} {unit}"
                )

    def grid_state(self, place: str, point: OperatingPoint, recorded: Snapshot) -> None:
        """The same for the voltages and flows behind buses.csv and branches.csv."""
        network, buses, flows = point.network, recorded.state.buses, recorded.reading.flows
        if buses and buses.va_deg:
            voltage = np.multiply(buses.vm_pu, np.exp(1j * np.radians(buses.va_deg)))
            self._same(place, "voltage at", bus_at, network, voltage[None], point.voltage[None])
        if flows:
            p, q = (flows.p_from_mw, flows.p_to_mw), (flows.q_from_mvar, flows.q_to_mvar)
            power = (np.array(p) + 1j * np.array(q)) / network.base_mva
            self._same(place, "flow on", branch_at, network, power, point.flow.reshape(2, -1))

    def _same(
        self,
        place: str,
        what: str,
        element_at: Callable[[Network, int], Element],
        network: Network,
        given: ComplexArray,
        found: ComplexArray,
    ) -> None:
        """Each array has a column for each element."""
        differences = (
            np.abs(given - found).max(axis=0, initial=0) if given.shape == found.shape else [np.inf]
        )
        if np.max(differences, initial=0) > VIOLATION:
            label = element_at(network, int(np.argmax(differences))).label
            self.fault(f"{place}: the {what} {label} is not what the setpoints and loads give")

    def walk(
        self,
        number: int,
        limits: Limits,
        path: Sequence[OperatingPoint],
        too_fast: Sequence[tuple[Limit, float]] = (),
    ) -> str | None:
        """Count one move or step, and return its worst violation in words, if it has any."""
        self.power_flows += len(path)
        excess = np.max([limits.excess(point) for point in path], axis=0)
        tightest = limits[int(excess.argmax())], float(excess.max())
        worst, by = max([tightest, *too_fast], key=lambda pair: pair[1])
        if by <= VIOLATION:
            return None
        text = worst.describe(by)
        self.violating += 1
        if by > self.worst_excess:
            self.worst_excess, self.worst = by, f"{self.unit} {number}, where {text}"
        return text

    def verdict(self) -> list[str]:
        if not self.fault_count:
            return ["The audit passed: the tables match the record, and every claim holds."]
        return [f"The audit FAILED, with {counted(self.fault_count, 'fault')}:", *self.listing()]

    def listing(self) -> list[str]:
        unlisted = self.fault_count - len(self.faults)
        return [f"  {line}" for line in self.faults + [f"and {unlisted} more"] * bool(unlisted)]

    def __str__(self) -> str:
        lines = self.verdict()
        if self.claimed_proofs:
            lines.append(
                f"Certificates: {self.confirmed_proofs} of {self.claimed_proofs} proven again, "
                "without a solver."
            )
        else:
            lines.append(f"Certificates: no {self.unit} claims one.")
        outages = (
            (self.claimed_outages, f"{self.confirmed_outages:,} of {{:,}} proven again"),
            (self.unclaimed_outages, "{:,} never claimed, and so not proven"),
        )
        if told := "; ".join(words.format(count) for count, words in outages if count):
            lines.append(f"Outages, over all {self.unit}s: {told}.")
        opening = f"Path, by {counted(self.power_flows, 'power flow')} in pandapower's model:"
        if self.violating:
            lines.append(
                f"{opening} a limit is violated in {counted(self.violating, self.unit)}. "
                f"The worst is in {self.worst.removesuffix('.')}."
            )
        else:
            lines.append(f"{opening} no limit is violated.")
        return "\n".join(lines + self.notes)
