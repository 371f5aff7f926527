"""Reads a scenario's availability, commitment and wide schedule, and puts them on its clock."""

from collections.abc import Callable
from dataclasses import dataclass

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network
from gridsteer.scenarios.fleet import Fleet, Timed, check_commitment, with_weather
from gridsteer.scenarios.grid_settings import configured
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.sources import Sources
from gridsteer.scenarios.tables.table import Table, TableSettings
from gridsteer.scenarios.unit_tables import UnitTable, unit_headings
from gridsteer.scenarios.validation import under


@dataclass(frozen=True, eq=False)
class FleetTables:
    network: Network  # the scenario's, with every unit of these tables in service
    availability: tuple[UnitTable, ...]
    commitment: UnitTable | None

    def in_run(
        self, network: Network, run_times: Callable[[UnitTable], FloatArray], run_s: float
    ) -> tuple[Fleet, list[str]]:
        def timed(key: str, table: UnitTable, unit: float) -> Timed:
            with under(key):
                table.require_covering(times_s := run_times(table), run_s)
            return Timed(times_s, table.units, table.values / unit)

        weather = (timed("availability.files", t, network.base_mva) for t in self.availability)
        commitment = timed("commitment.file", self.commitment, 1.0) if self.commitment else None
        tables = filter(None, (*self.availability, self.commitment))
        return Fleet(network, tuple(weather), commitment), [n for t in tables for n in t.notes]


def read_fleet(
    spec: ScenarioSpec, sources: Sources, table: Callable[[str, TableSettings], Table]
) -> FleetTables:
    with under("availability.files"):
        weather = [table(name, spec.availability) for name in spec.availability.files]
        named = unit_headings(weather)
    with under("commitment.file"):
        states = [table(name, spec.commitment) for name in filter(None, [spec.commitment.file])]
        named |= unit_headings(states)
    case = sources.case_with(named, spec.reading)
    with under("availability.files"):
        availability = tuple(UnitTable.read(each, case) for each in weather)
        case = with_weather(case, availability)
    network = configured(case, spec.grid, spec.generator, spec.controls)
    with under("commitment.file"):
        commitment = next((UnitTable.read(each, network) for each in states), None)
        if commitment:
            check_commitment(commitment, network)
    return FleetTables(network, availability, commitment)
