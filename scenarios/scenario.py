"""A scenario, checked and held in memory, so that it needs no disk once it is loaded."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridsteer.errors import GridsteerError, InputError
from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Dispatch, Id
from gridsteer.grid.network import Network
from gridsteer.grid.notes import Caveat
from gridsteer.grid.readers.wording import chosen
from gridsteer.grid.rules import PlantRules
from gridsteer.grid.security import SecurityRule
from gridsteer.grid.stated_errors import StatedErrors
from gridsteer.grid.storage import with_energy
from gridsteer.scenarios.chronics import is_chronics, read_chronics
from gridsteer.scenarios.dispatch_tables import (
    DatedSchedule,
    Schedule,
    is_wide,
    run_begins_s,
    table_dispatch,
    table_target,
)
from gridsteer.scenarios.error_settings import errors_of
from gridsteer.scenarios.events import check_action, event_steps, require_metered
from gridsteer.scenarios.files import GOAL_WORDS, base_name
from gridsteer.scenarios.fleet import Fleet
from gridsteer.scenarios.load_columns import with_named_loads
from gridsteer.scenarios.market import FleetTables, read_fleet
from gridsteer.scenarios.overrides import Document, Overrides, overridden
from gridsteer.scenarios.plausibility import profile_notes, target_notes
from gridsteer.scenarios.prices import RedispatchPrices
from gridsteer.scenarios.profiles import LoadSeries, Profile, constant_series, read_series
from gridsteer.scenarios.schema import Event, ScenarioSpec
from gridsteer.scenarios.security import security_of
from gridsteer.scenarios.sources import SCENARIO_FILE, Sources
from gridsteer.scenarios.tables.reading import read_table
from gridsteer.scenarios.tables.table import Table, TableSettings
from gridsteer.scenarios.tables.time_columns import has_dates, has_times
from gridsteer.scenarios.timeline import place_run
from gridsteer.scenarios.translate import dispatch_to
from gridsteer.scenarios.uncertainty import Uncertainty
from gridsteer.scenarios.unit_ranges import ranges_to
from gridsteer.scenarios.unit_tables import UnitTable
from gridsteer.scenarios.validation import under, validate
from gridsteer.scenarios.weather import UncertainWeather
from gridsteer.scenarios.wide_schedule import wide_schedule
from gridsteer.text import duration, listed
from gridsteer.wire.actions import Action, SetpointEdit
from gridsteer.wire.messages import Ahead, Moment, State


@dataclass(frozen=True, eq=False)
class _Loaded:
    """The slow part of loading, which a change to any key outside `depends_on` leaves valid."""

    depends_on: object
    case: Network
    network: Network
    series: LoadSeries
    start: Dispatch | str | None
    target: Dispatch | DatedSchedule | UnitTable | str
    fleet: FleetTables


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A grid, its load, its goal and its events. Make one with `load_scenario`.

    Of its attributes, only `name`, `steps`, `step_s`, `seed` and `notes` are public.
    """

    name: str
    spec: ScenarioSpec
    network: Network  # with [grid], [[generator]] and [[branch]] applied
    profile: Profile
    steps: int
    start: Dispatch | str | None  # "case", "opf", "least-generation", or None for the default
    target: Dispatch | Schedule | str  # one of those words, or "cheapest"
    notes: tuple[str, ...]  # every assumption that loading made
    fleet: Fleet = field(kw_only=True)  # with the actual weather, where a table has it
    weather: UncertainWeather | None = field(default=None, kw_only=True)
    security: SecurityRule | None = field(default=None, kw_only=True)
    _sources: Sources = field(kw_only=True)
    _loaded: _Loaded = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {self.network.name}, {self.steps} x {self.step_s:g} s>"

    @property
    def step_s(self) -> float:
        return self.spec.time.step_s

    @property
    def seed(self) -> int:
        return self.spec.seed

    @property
    def case(self) -> Network:
        """The network as it was read."""
        return self._loaded.case

    @property
    def true_case(self) -> Network | None:
        """`plant.case`, as it was read."""
        return self._sources.true_case

    @property
    def document(self) -> Document:
        """The keys that it states."""
        return self._sources.document

    @property
    def files(self) -> Mapping[str, bytes]:
        """The content of each file that the scenario names."""
        return self._sources.files

    @property
    def caveats(self) -> tuple[str, ...]:
        """The notes that change what a proof means."""
        return tuple(note for note in self.notes if isinstance(note, Caveat))

    @property
    def ranges_move(self) -> bool:
        return not self.fleet.is_steady or bool(self.network.storage.ids)

    @property
    def rules(self) -> PlantRules:
        return self.spec.rules(self.ranges_move)

    @property
    def errors(self) -> StatedErrors:
        return errors_of(self.spec.model, self.spec.meters, self.network.base_mva)

    @property
    def keeps_setpoints(self) -> bool:
        """An ideal plant that is read exactly loses nothing by starting from its outputs."""
        plant, rules = self.spec.plant, self.rules
        if plant.keeps_setpoints is not None:
            return plant.keeps_setpoints
        return bool(rules.any_order or rules.has_limiters or self.errors or plant.case)

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.spec, self.network, self.profile, self.rules)

    @property
    def weather_error(self) -> Mapping[Id, float]:
        """How far each unit's available power may be from a state's forecast in a step, in p.u."""
        if self.weather is None or not self.weather.bound.any():
            return {}
        ids = (self.network.generators.ids[row] for row in self.weather.units)
        return dict(zip(ids, self.weather.bound.tolist(), strict=True))

    @property
    def prices(self) -> RedispatchPrices:
        return RedispatchPrices(self.spec.generator)

    @property
    def looks_ahead(self) -> bool:
        """Whether its states tell of later ones."""
        is_market = isinstance(self.target, Schedule) and (
            self.target.interpolates or not self.target.has_voltages
        )
        return self.spec.agent.horizon_steps > 1 or is_market or not self.fleet.is_steady

    def network_at(self, time_s: float) -> Network:
        """With the units' ranges at that time, standing still, and the stores as they start."""
        network, energy = (
            self.fleet.during(self.network, time_s, time_s),
            self.network.storage.e_start,
        )
        if not len(energy):
            return network
        network = with_energy(network, energy, 0 * energy, self.step_s)
        return replace(network, coming=network.ranges_at(0.0))

    def with_ranges(self, state: State, count: int, fleet: Fleet | None = None) -> State:
        """With the ranges of its time, and of the next `count` states. What else it has stays.

        Without `fleet`, they are what the tables tell at that time.
        """
        if fleet is None and (weather := self.weather):
            fleet = weather.as_expected(self.fleet, state.time_s, weather.tabled(state.time_s))
        fleet, network = fleet or self.fleet, self.network
        times_s = [state.time_s + k * state.step_s for k in range(count + 1)]
        ahead = [*(state.ahead or ())][:count]
        ahead += [Ahead(time_s=time_s) for time_s in times_s[len(ahead) + 1 :]]
        if fleet.is_steady:
            return state.model_copy(update={"ahead": ahead})
        ranges = [fleet.ranges(time_s) for time_s in times_s]
        ahead = [
            entry.model_copy(update={"ranges": ranges_to(then, before, network)})
            for entry, (before, then) in zip(ahead, pairwise(ranges), strict=True)
        ]
        now = ranges_to(ranges[0], network.ranges_at(0.0), network, fleet.balances(*times_s[:2]))
        within = [*(state.within or ())] + [
            Moment(
                time_s=times_s[0] + share * state.step_s, ranges=ranges_to(k, ranges[0], network)
            )
            for share, k in fleet.passing(*times_s[:2])
        ]
        return state.model_copy(update={"ranges": now, "ahead": ahead, "within": within or None})

    def action_of(self, event: Event) -> Action:
        """The event as an operator would send it: a target's file becomes its setpoints."""
        if not isinstance(name := event.target, str) or name in GOAL_WORDS:
            return event.action
        table = read_table(self.files[name], base_name(name), _shared_settings(self.spec))
        setpoints = dispatch_to(table_dispatch(table, self.network), self.network)
        return Action(target=SetpointEdit(**setpoints.model_dump(include={"gen", "p_mw", "v_pu"})))

    def with_overrides(self, overrides: Overrides) -> "Scenario":
        """A copy with other values for some keys, such as `{"seed": 3, "load.scale": 0.9}`.

        None removes a key. A `Path` starts from the working directory, and a file name given as
        text from the scenario's folder.
        """
        document = overridden(self._sources.document, overrides)
        return assemble(self.name, document, self._sources, self._loaded)

    def to_files(self) -> dict[str, bytes]:
        """The scenario, with its defaults stated, and all that it names, by file name."""
        return self._sources.portable(self.name, self.spec)

    def save(self, folder: str | Path) -> Path:
        """Write a copy that needs nothing outside `folder`, and return its scenario file."""
        files = self.to_files()
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                Path(folder, name).write_bytes(data)
        except OSError as error:
            raise GridsteerError(
                f"cannot save the scenario in {folder}: {error.strerror}"
            ) from None
        return Path(folder, SCENARIO_FILE)


def assemble(
    name: str, document: Document, sources: Sources, earlier: _Loaded | None = None
) -> Scenario:
    """Check everything that can be checked before a run. An empty `name` takes the case's."""
    with under(sources.label) if sources.label else nullcontext():
        spec = validate(document)
        sources = sources.gathered(document, spec)
        is_read = (
            earlier and earlier.depends_on == _slow_keys(spec) and earlier.case is sources.case
        )
        loaded = earlier if earlier and is_read else _read(spec, sources)
        network = loaded.network
        profile, steps, notes = place_run(spec, loaded.series, network)
        fleet, weather, target, more = _on_the_clock(spec, loaded, profile, steps)
        notes += more
        scenario = Scenario(
            spec.name or name or network.name, spec, network, profile, steps, loaded.start, target,
            (), fleet=fleet, weather=weather, security=security_of(spec.security, network),
            _sources=sources, _loaded=loaded,
        )  # fmt: skip
        _check_goal(scenario)
        for key, kind in (("flows", "branch"), ("voltages", "bus")):
            if not isinstance(metered := getattr(spec.meters, key), str):
                require_metered(network, f"meters.{key}", kind, metered)
        for number, event in enumerate(spec.event, 1):
            with under(f"event {number}"):
                check_action(scenario.action_of(event), network, fleet.is_committed)
        notes += profile_notes(profile, network, spec.load.scale)
        notes += target_notes(target, profile, network, steps * scenario.step_s)
        notes += [*_timing_notes(scenario), *scenario.uncertainty.notes()]
        return replace(scenario, notes=(*network.notes, *notes))


def _on_the_clock(
    spec: ScenarioSpec, loaded: _Loaded, profile: Profile, steps: int
) -> tuple[Fleet, UncertainWeather | None, Dispatch | Schedule | str, list[str]]:
    """The tables that have times of their own, in seconds of the run; and notes."""
    has_clock = not loaded.series.numbered or isinstance(spec.time.start, str)
    run_s = steps * spec.time.step_s

    def run_times(table: UnitTable) -> FloatArray:
        own, first_s = table.own_times_s, float(table.times.seconds.min())
        if table.is_in_profile:
            return own - first_s - profile.offset_s
        if table.times.kind not in ("clock", "date") and loaded.series.numbered:
            return own - profile.clock_s(0)  # or `time.start` would move the load alone
        return own - run_begins_s(table.times, first_s, profile, has_clock)

    states_s = spec.time.step_s * np.arange(steps + 1.0)
    fleet, weather, notes = loaded.fleet.in_run(spec, loaded.network, run_times, states_s)
    if isinstance(given := loaded.target, DatedSchedule):
        schedule, more = given.in_run(profile, has_clock, run_s)
    elif isinstance(given, UnitTable):
        times_s = run_times(given)
        # Unless the target runs straight between entries, the last stands for one more interval.
        stands_s = 0.0 if spec.target.interpolate else np.diff(times_s[-2:], append=np.inf)[0]
        with under("target.dispatch"):
            given.require_covering(times_s, run_s, stands_s)
            schedule, more = wide_schedule(given, times_s, fleet)
    else:
        idle = ["target.interpolate matters only for a schedule."] * spec.target.interpolate
        return fleet, weather, given, notes + idle
    return fleet, weather, replace(schedule, interpolates=spec.target.interpolate), notes + more


def _check_goal(scenario: Scenario) -> None:
    spec, network, target = scenario.spec, scenario.network, scenario.target
    if scenario.start == "target" and target == "cheapest":
        raise InputError('start.dispatch: "target" needs a target, and "cheapest" is none')
    if spec.target.deviation == "cost":
        unpriced = np.isnan(scenario.prices.of(network, network.generators.p_set).sum(axis=0))
        if unpriced.any():
            units = listed("generator", chosen(network.generators.ids, unpriced))
            raise InputError(
                f"target.deviation: {network.name} has no costs, so set up_price and down_price in "
                f"[[generator]] for {units}"
            )


def _slow_keys(spec: ScenarioSpec) -> object:
    load = spec.load
    profile = load.scale, load.profile, load.history, _load_settings(spec)
    return (
        spec.grid,
        spec.generator,
        spec.branch,
        profile,
        spec.start,
        spec.target.model_dump(exclude={"every_s", "interpolate", "deviation"}),
        spec.availability.model_dump(exclude={"error_percent", "correlation"}),
        spec.commitment,
        (spec.controls, spec.tap, spec.shunt, spec.storage),
    )


def _read(spec: ScenarioSpec, sources: Sources) -> _Loaded:
    def table(name: str, settings: TableSettings) -> Table:
        return read_table(sources.files[name], base_name(name), settings)

    def dated(name: str, own: TableSettings) -> Table:
        """What `[load]` says about dates holds unless the table's own section says otherwise."""
        given = own.model_dump(include=set(TableSettings.model_fields), exclude_none=True)
        return table(name, _shared_settings(spec).model_copy(update=given))

    case, load, rows = sources.case, spec.load, None
    assert case is not None
    place = "load.profile" if load.profile else "load.history"
    if loads := load.profile or load.history:
        with under(place):
            content, settings = sources.files[loads], _load_settings(spec)
            if is_chronics(content):
                rows = read_chronics(content, base_name(loads), settings, case)
            else:
                rows = table(loads, settings)
    fleet = read_fleet(spec, sources, dated, rows)
    network = fleet.network
    if rows is not None:
        with under(place):
            network = with_named_loads(network, rows)
            series = read_series(rows, network, load.scale)
    else:
        series = constant_series(network, load.scale)
    start: Dispatch | str | None = spec.start.dispatch
    target: Dispatch | DatedSchedule | UnitTable | str = spec.target.dispatch
    if start == "opf":
        network.require_costs("start.dispatch")
    if target in ("opf", "cheapest"):
        network.require_costs("target.dispatch")
    if isinstance(start, str) and start not in (*GOAL_WORDS, "target"):
        with under("start.dispatch"):
            settings = TableSettings(decimal=spec.start.decimal, sheet=spec.start.sheet)
            start = table_dispatch(table(start, settings), network)
    if isinstance(target, str) and target not in GOAL_WORDS:
        with under("target.dispatch"):
            rows = dated(target, spec.target)
            is_market = is_wide(rows) and (has_times(rows) or has_dates(rows))
            target = (
                UnitTable.read(rows, network, skips_idle=True)
                if is_market
                else table_target(rows, network)
            )
    return _Loaded(_slow_keys(spec), case, network, series, start, target, fleet)


def _load_settings(spec: ScenarioSpec) -> TableSettings:
    return TableSettings(**spec.load.model_dump(include=set(TableSettings.model_fields)))


def _shared_settings(spec: ScenarioSpec) -> TableSettings:
    """What `[load]` says about dates holds for the scenario's other tables too."""
    return TableSettings(date_order=spec.load.date_order, time_zone=spec.load.time_zone)


def _timing_notes(scenario: Scenario) -> list[str]:
    spec, target, notes = scenario.spec, scenario.target, []
    end_s = scenario.steps * scenario.step_s
    steps = event_steps(spec.event, scenario.step_s)
    if late := [str(k) for k, step in enumerate(steps, 1) if step > scenario.steps]:
        notes.append(f"The run ends after {duration(end_s)}, before event {', '.join(late[:8])}.")
    if isinstance(target, Schedule) and target.at(0) is None:
        notes.append(
            f"The schedule begins {duration(target.times_s[0])} into the run. "
            "Until then the target is the start."
        )
    elif isinstance(target, Schedule) and target.times_s[-1] < 0:
        notes.append("The schedule ends before the run begins, so its last entry is the target.")
    if isinstance(target, Schedule) and len(target.times_s) > 1:
        span_s = target.times_s[-1] - target.times_s[0]
        if span_s < scenario.step_s:
            notes.append(
                f"The whole schedule spans {duration(span_s)}, less than one step. Plain numbers "
                "are seconds; for minutes or hours, name the column time_min or time_h."
            )
    if spec.target.every_s is not None and target not in ("opf", "least-generation"):
        notes.append("target.every_s matters only while the target is an OPF.")
    return notes
