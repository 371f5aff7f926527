"""Reads a scenario's availability, commitment and wide schedule, and puts them on its clock."""

from collections.abc import Callable
from dataclasses import dataclass

from gridsteer.errors import InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.network import Network
from gridsteer.scenarios.fleet import (
    Fleet,
    Timed,
    check_commitment,
    require_balancing,
    with_weather,
)
from gridsteer.scenarios.grid_settings import configured
from gridsteer.scenarios.profile_availability import availability_in, without_standby
from gridsteer.scenarios.schema import ScenarioSpec
from gridsteer.scenarios.sources import Sources
from gridsteer.scenarios.tables.table import Table, TableSettings
from gridsteer.scenarios.unit_tables import UnitTable, unit_headings
from gridsteer.scenarios.validation import under
from gridsteer.scenarios.weather import UncertainWeather


@dataclass(frozen=True, eq=False)
class FleetTables:
    network: Network  # the scenario's, with every unit of these tables in service
    availability: tuple[UnitTable, ...]
    actual: tuple[UnitTable, ...]
    commitment: UnitTable | None

    def in_run(
        self,
        spec: ScenarioSpec,
        network: Network,
        run_times: Callable[[UnitTable], FloatArray],
        states_s: FloatArray,
    ) -> tuple[Fleet, UncertainWeather | None, list[str]]:
        notes = list[str]()

        def timed(key: str, table: UnitTable, unit: float) -> Timed:
            with under(key):
                table.require_covering(times_s := run_times(table), states_s[-1])
            notes.extend(table.notes)
            return Timed(times_s, table.units, table.values / unit)

        forecasts, actuals = (
            tuple(timed(f"availability.{key}", each, network.base_mva) for each in tables)
            for key, tables in (("files", self.availability), ("actual", self.actual))
        )
        commitment = timed("commitment.file", self.commitment, 1.0) if self.commitment else None
        fleet = Fleet(network, forecasts + actuals, commitment)
        if self.commitment and commitment:
            with under("commitment.file"):
                require_balancing(fleet, self.commitment, commitment.times_s, states_s[-1])
        if not (spec.availability.error_percent or actuals):
            return fleet, None, notes
        if not fleet.availability:
            raise InputError(
                "availability.error_percent: no unit follows the weather. Name a table in "
                "availability.files, or bound a [[load.renewable]] by its change_mw"
            )
        weather = UncertainWeather(spec, fleet, forecasts, actuals)
        return fleet, weather, [*notes, *weather.notes()]


def read_fleet(
    spec: ScenarioSpec,
    sources: Sources,
    table: Callable[[str, TableSettings], Table],
    profile: Table | None,
) -> FleetTables:
    with under("availability.files"):
        weather = [table(name, spec.availability) for name in spec.availability.files]
        named = unit_headings(weather)
    with under("availability.actual"):
        outturn = [table(name, spec.availability) for name in spec.availability.actual]
        named |= unit_headings(outturn)
    with under("commitment.file"):
        states = [table(name, spec.commitment) for name in filter(None, [spec.commitment.file])]
        named |= unit_headings(states)
    case = sources.case_with(named)
    with under("availability.files"):
        availability = tuple(UnitTable.read(each, case) for each in weather)
    with under("load.profile"):
        if profile and (own := availability_in(profile, case)):
            availability += (own,)
    with under("availability.files" if weather else "load.profile"):
        case = with_weather(case, availability)
    with under("availability.actual"):
        actual = tuple(without_standby(UnitTable.read(each, case), case) for each in outturn)
        case = with_weather(case, actual)
    network = configured(case, spec)
    with under("commitment.file"):
        commitment = next((UnitTable.read(each, network) for each in states), None)
        if commitment:
            check_commitment(commitment, network)
    return FleetTables(network, availability, actual, commitment)
