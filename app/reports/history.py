"""What a run's report draws, gathered in one pass over the journal."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridsteer.grid.arrays import FloatArray
from gridsteer.grid.elements import Id
from gridsteer.grid.limits import VIOLATION
from gridsteer.records.account import Account
from gridsteer.records.doubts import side_of
from gridsteer.records.energy import unit_powers
from gridsteer.records.journal import read_journal
from gridsteer.records.snapshot import Snapshot, Totals, by_generator
from gridsteer.records.summary import Summary
from gridsteer.records.tables import LogEntry, device_rows, log_entry
from gridsteer.records.wording import policy_label
from gridsteer.wire.messages import Message, MeterReading, OutageFinding, Setpoints
from gridsteer.wire.records import Header, LimitReading, StepResult

_MOST_SAMPLES = 1200  # of every generator; a screen is no wider
_MOST_COLUMNS = 300  # of the limits' heat map


@dataclass(frozen=True)
class DispatchSample:
    """Generator by (MW, p.u.), in the header's order. NaN where there is none."""

    output: FloatArray
    target: FloatArray


@dataclass
class LimitHistory:
    worst: LimitReading
    worst_step: int
    loading: dict[int, float] = field(default_factory=dict)  # the peak in each column
    violated_steps: set[int] = field(default_factory=set)
    binding_steps: int = 0


@dataclass
class OutageHistory:
    worst: OutageFinding
    worst_step: int
    unproven_steps: int = 0
    lost_load_mw: float = 0.0  # the most, over the steps
    lost_generation_mw: float = 0.0

    @property
    def rank(self) -> tuple[bool, float]:
        return _rank(self.worst)


def _rank(finding: OutageFinding) -> tuple[bool, float]:
    loading = math.inf if finding.cause == "no_solution" else finding.loading or 0.0
    return not finding.is_proven, loading


class StepSecurity(NamedTuple):
    """The highest loading of an emergency limit, by each way of knowing it."""

    proven: float | None
    unproven: float | None
    checked: float | None
    unproven_count: int


class VoltageProfile(NamedTuple):
    step: int
    voltages: dict[Id, float]
    branches: list[Id]  # in service


class MarketPowers(NamedTuple):
    """One state, in MW: of the units that follow the weather, and of the others."""

    weather: float
    weather_scheduled: float | None
    others: float
    others_scheduled: float | None
    curtailed: float
    outage: float


def _market_powers(now: Snapshot) -> MarketPowers:
    units, has_schedule = unit_powers(now), now.reading.goal == "schedule"
    weather = np.array([unit in now.available for unit in now.header.generators.gen])
    return MarketPowers(
        units.produced[weather].sum(),
        units.scheduled[weather].sum() if has_schedule else None,
        units.produced[~weather].sum(),
        units.scheduled[~weather].sum() if has_schedule else None,
        units.curtailed.sum(),
        units.outage.sum(),
    )


class Spread:
    """The lowest and highest value of each bus or branch in each column of steps. NaN for none."""

    def __init__(self, count: int, steps_per_column: int) -> None:
        self._count, self._width = count, steps_per_column
        self.columns: dict[int, FloatArray] = {}  # by their first step

    def add(self, step: int, values: Sequence[float | None]) -> None:
        if len(values) == self._count:
            new, first = np.array(values, dtype=float), step - step % self._width
            low, high = self.columns.get(first, (new, new))
            self.columns[first] = np.array((np.fmin(low, new), np.fmax(high, new)))

    @property
    def extremes(self) -> tuple[FloatArray, FloatArray]:
        """Each as column by element."""
        low, high = np.reshape(list(self.columns.values()), (-1, 2, self._count)).swapaxes(0, 1)
        return low, high


class RunHistory:
    """Give `add` every message of a run, and then `finish`.

    Series are keyed by step, so a state that is measured again replaces the first one.
    """

    header: Header
    summary: Summary
    span_s: float  # of the time axis

    def __init__(self) -> None:
        self.account, self.name = Account(), ""
        self.totals: dict[int, Totals] = {}
        self.begins_violated: dict[int, str] = {}  # each state's worst violation, if any
        self.steps: dict[int, StepResult] = {}  # without their bulky tables
        self.dispatch: dict[int, DispatchSample] = {}
        self.limits: dict[str, LimitHistory] = {}
        self.tightest: dict[int, tuple[float, str]] = {}
        self.at_limiter: Counter[tuple[Id, str]] = (
            Counter()
        )  # steps begun there, by generator and kind
        self.security: dict[int, StepSecurity] = {}
        self.outages: dict[str, OutageHistory] = {}
        self.powers: dict[int, MarketPowers] = {}
        self.weather_mw: dict[int, tuple[float, float]] = {}  # allowed and forecast, by state
        self.devices: dict[str, dict[Id, dict[int, float]]] = {}  # by quantity, id and step
        self.lost_load_mw: dict[int, float] = {}
        self.extreme_voltages: dict[str, VoltageProfile] = {}
        self.readings: dict[str, dict[int, MeterReading]] = {}  # by limit and step
        self.true_values: dict[str, dict[int, float]] = {}  # of those, where they are known
        self.log: list[LogEntry] = []
        self.prices: dict[str, dict[int, float]] = {}  # by bottleneck and step
        self.nearer_mw: dict[str, dict[int, float]] = {}

    @classmethod
    def from_folder(cls, folder: Path) -> "RunHistory":
        history = cls()
        for message in read_journal(folder):
            history.add(message)
        return history.finish()

    def beside_others(self, name: str, span_s: float) -> "RunHistory":
        """The same run under a name of its own, on a time axis that it shares."""
        shown = copy(self)
        shown.name, shown.span_s = name, span_s
        return shown

    @property
    def label(self) -> str:
        """Of its line in a chart."""
        return self.name or self.policy

    @property
    def policy(self) -> str:
        return policy_label(self.header.policy, self.header.shield)

    @property
    def steps_per_column(self) -> int:
        return max(1, math.ceil(self.header.steps / _MOST_COLUMNS))

    def add(self, message: Message) -> Snapshot | None:
        """Returns the snapshot that `message` completes, if any."""
        account = self.account
        if snapshot := account.add(message):
            self._add_state(snapshot)
        elif isinstance(message, Header):
            self.header, self.span_s = message, message.steps * message.step_s
            self.voltages = Spread(len(message.buses.bus), self.steps_per_column)
            self.loadings = Spread(len(message.branches.branch), self.steps_per_column)
        elif isinstance(message, StepResult):
            self._add_step(message)
            self._add_readings(message)
            held = account.now.reading.at_limiter if account.now else None
            self.at_limiter.update((limit.id, limit.kind) for limit in held or ())
        elif entry := log_entry(message):
            self.log.append(entry)
        return snapshot

    def finish(self) -> "RunHistory":
        if self.account.now:
            self._sample_dispatch(self.account.now)
        self.summary = self.account.summary()
        return self

    def _add_readings(self, result: StepResult) -> None:
        now = self.account.now
        true = {each.limit: each for each in now.reading.tightest} if now else {}
        for reading in result.readings or ():
            self.readings.setdefault(reading.limit, {})[result.step] = reading
            if (own := true.get(reading.limit)) and own.unit == reading.unit:
                value = own.bound + own.excess * side_of(reading)
                self.true_values.setdefault(reading.limit, {})[result.step] = value

    def _add_state(self, snapshot: Snapshot) -> None:
        self.totals[snapshot.step] = snapshot.totals
        self.powers[snapshot.step] = _market_powers(snapshot)
        self.begins_violated[snapshot.step] = "".join(k.limit for k in snapshot.violations[:1])
        for step, name, quantity, value in device_rows(snapshot):
            self.devices.setdefault(quantity, {}).setdefault(name, {})[step] = value
        self.lost_load_mw[snapshot.step] = snapshot.reading.lost_load_mw or 0.0
        self._add_limits(snapshot.step, snapshot.reading.tightest)
        if (buses := snapshot.state.buses) and (flows := snapshot.reading.flows):
            self._keep_if_extreme(
                VoltageProfile(
                    snapshot.step, dict(zip(buses.bus, buses.vm_pu, strict=True)), flows.branch
                )
            )
        by_bus = dict(zip(buses.bus, buses.vm_pu, strict=True)) if buses else {}
        self.voltages.add(
            snapshot.step, [by_bus.get(bus) for bus in self.header.buses.bus] if buses else []
        )
        flows, percent = snapshot.reading.flows, snapshot.reading.branch_loading_percent
        exact = dict(zip(flows.branch, flows.loading_percent, strict=True)) if flows else None
        self.loadings.add(
            snapshot.step, [exact.get(k) for k in self.header.branches.branch] if exact else percent
        )
        if snapshot.step % max(1, math.ceil(self.header.steps / _MOST_SAMPLES)) == 0:
            self._sample_dispatch(snapshot)

    def _keep_if_extreme(self, profile: VoltageProfile) -> None:
        for name, pick in (("highest", max), ("lowest", min)):
            kept = self.extreme_voltages.get(name, profile)
            self.extreme_voltages[name] = pick(
                kept, profile, key=lambda each: pick(each.voltages.values())
            )

    def _add_step(self, result: StepResult) -> None:
        bulky: dict[str, object] = {
            "setpoints": None,
            "violations": [],
            "outages": None,
            "outage_checks": None,
            "weather": None,
            "bottlenecks": result.bottlenecks and [],
        }
        for each in result.bottlenecks or ():
            for series, worth in (
                (self.prices, each.price_per_h),
                (self.nearer_mw, each.nearer_mw),
            ):
                if worth is not None:
                    own = series.setdefault(each.name, {})
                    own[result.step] = own.get(result.step, 0.0) + worth
        if weather := result.weather:
            self.weather_mw[result.step + 1] = sum(weather.actual_mw), sum(weather.forecast_mw)
        self.steps[result.step] = result.model_copy(update=bulky)
        if result.outages is not None:
            self._add_outages(result, result.outages)
        self._add_limits(result.step, result.violations)
        for name in self.limits.keys() & result.binding:
            self.limits[name].binding_steps += 1

    def _add_outages(self, result: StepResult, findings: list[OutageFinding]) -> None:
        def highest(loadings: Iterable[float | None]) -> float | None:
            return max(filter(None, loadings), default=None)

        self.security[result.step] = StepSecurity(
            highest(each.loading for each in findings if each.is_proven),
            highest(each.loading for each in findings if not each.is_proven),
            highest(each.loading for each in result.outage_checks or () if each.proven),
            sum(not each.is_proven for each in findings),
        )
        for each in findings:
            outage = self.outages.setdefault(each.outage, OutageHistory(each, result.step))
            outage.unproven_steps += not each.is_proven
            outage.lost_load_mw = max(outage.lost_load_mw, each.lost_load_mw or 0)
            outage.lost_generation_mw = max(outage.lost_generation_mw, each.lost_generation_mw or 0)
            if _rank(each) > outage.rank:
                outage.worst, outage.worst_step = each, result.step

    def _add_limits(self, step: int, readings: list[LimitReading]) -> None:
        column = step // self.steps_per_column
        for reading in readings:
            limit = self.limits.setdefault(reading.limit, LimitHistory(reading, step))
            if reading.loading > limit.worst.loading:
                limit.worst, limit.worst_step = reading, step
            limit.loading[column] = max(reading.loading, limit.loading.get(column, -math.inf))
            if reading.excess_pu > VIOLATION:
                limit.violated_steps.add(step)
            candidate = (reading.loading, reading.limit)
            self.tightest[step] = max(candidate, self.tightest.get(step, candidate))

    def _sample_dispatch(self, snapshot: Snapshot) -> None:
        def in_order(table: Setpoints | None) -> FloatArray:
            values = by_generator(table)
            return np.array(
                [values.get(gen, (np.nan, np.nan)) for gen in self.header.generators.gen]
            )

        state = snapshot.state
        self.dispatch[state.step] = DispatchSample(
            in_order(state.generators), in_order(state.target)
        )
