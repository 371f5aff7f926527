"""The part of a run's report that is about its schedule, the weather, and starts and stops."""

import numpy as np
import plotly.graph_objects as go

from gridsteer.records.wording import energy
from gridsteer.reports.charts import add_line, generator_name, mark_outside, time_figure
from gridsteer.reports.figures import BAD, COLOURS, MUTED
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Block, PageTable, Section
from gridsteer.text import duration

_SWITCHINGS = {
    "start": "has begun to start",
    "stop": "has stopped",
    "trip": "has tripped",
    "dark": "has lost its supply",
    "return": "is back in service",
}
_UNFOLDED = 12


def market_sections(run: RunHistory) -> list[Section]:
    summary, sections = run.summary, []
    has_schedule, has_weather = (
        summary.redispatch_mwh is not None,
        summary.available_mwh is not None,
    )
    if has_schedule or has_weather:
        blocks: list[Block] = [_outputs_chart(run, has_weather)]
        if has_weather or summary.outage_mwh:
            blocks.append(_unused_chart(run, has_weather))
        intro = "Solid lines are outputs, and dotted lines the schedule." * has_schedule
        sections.append(
            Section("Schedule against output" if intro else "Output and the weather", blocks, intro)
        )
    if run.weather_mw:
        intro = (
            "What the weather allowed all units together, and what was expected one step before. "
            "The uncertainty set bounds each unit on its own. weather.csv has each unit and step."
        )
        table = [_miss_table(run)] if run.account.weather.worst else []
        sections.append(Section("Weather against forecast", [_weather_chart(run), *table], intro))
    if has_schedule or has_weather or summary.outage_mwh:
        energies = _energy_table(run, has_schedule, has_weather)
        intro = f"The grid's losses were {energy(summary.losses_mwh)}. energy.csv has each step."
        sections.append(
            Section("Energy by unit", [energies], intro, folded=len(energies.rows) > _UNFOLDED)
        )
    if kinds := {each.what for each in run.account.energy.switchings}:
        title = "Starts and stops" if kinds <= {"start", "stop"} else "Units that came and went"
        sections.append(Section(title, [_switching_table(run)]))
    return sections


def _outputs_chart(run: RunHistory, has_weather: bool) -> go.Figure:
    figure, steps = time_figure(run, "Output (MW)", height=340), list(run.powers)
    weather, weather_scheduled, others, others_scheduled, *_ = zip(
        *run.powers.values(), strict=True
    )
    groups = [("the other units" if has_weather else "all units", others, others_scheduled)]
    groups += [("units that follow the weather", weather, weather_scheduled)] * has_weather
    for (name, output, scheduled), colour in zip(groups, COLOURS, strict=False):
        add_line(figure, run, steps, output, name, color=colour)
        add_line(
            figure, run, steps, scheduled, f"{name}: schedule", color=colour, dash="dot", width=1.5
        )
    return figure


def _weather_chart(run: RunHistory) -> go.Figure:
    figure, steps = time_figure(run, "Available (MW)", height=280), list(run.weather_mw)
    actual, forecast = zip(*run.weather_mw.values(), strict=True)
    add_line(figure, run, steps, actual, "available", color=COLOURS[0])
    add_line(figure, run, steps, forecast, "forecast", color=MUTED, dash="dot", width=1.5)
    mark_outside(figure, run, "weather", dict(zip(steps, actual, strict=True)))
    return figure


def _miss_table(run: RunHistory) -> PageTable:
    units = run.header.generators
    worst = sorted(run.account.weather.worst.values(), key=lambda miss: -miss.percent)
    rows = [
        [
            generator_name(run, row := units.gen.index(miss.gen)),
            f"{miss.mw:+,.4g}",
            f"{miss.percent:.3g}",
            f"{miss.step:,}",
            f"{(units.weather_error_mw or [])[row]:,.4g}",
        ]
        for miss in worst[:_UNFOLDED]
    ]
    headings = "Largest miss (MW)", "Of its size (%)", "In step", "The set allows (MW)"
    return PageTable(("Unit" if len(worst) <= _UNFOLDED else "Worst units", *headings), rows)


def _unused_chart(run: RunHistory, has_weather: bool) -> go.Figure:
    figure, steps = time_figure(run, "Not given (MW)", height=230), list(run.powers)
    *_, curtailed, outage = zip(*run.powers.values(), strict=True)
    if has_weather:
        add_line(figure, run, steps, curtailed, "curtailed", color=MUTED)
    if run.summary.outage_mwh:
        add_line(figure, run, steps, outage, "lost to outages", color=BAD)
    return figure.update_yaxes(rangemode="tozero", hoverformat=",.3f")


def _energy_table(run: RunHistory, has_schedule: bool, has_weather: bool) -> PageTable:
    units = run.account.energy.by_unit
    columns = {"Produced": units.produced}
    if has_schedule:
        columns |= {"Scheduled": units.scheduled, "Raised": units.raised, "Lowered": units.lowered}
    if has_weather:
        columns |= {"Available": units.available, "Curtailed": units.curtailed}
    if run.summary.outage_mwh:
        columns["Lost to outages"] = units.outage
    values = np.array(list(columns.values())).T
    digits = 1 if np.abs(values).max() >= 100 else 3

    def cells(row: list[float]) -> list[str]:
        return [f"{mwh:,.{digits}f}" if round(mwh, digits) else "" for mwh in row]

    off_course = units.raised + units.lowered + units.curtailed + units.outage
    rows = [
        [generator_name(run, row), *shown]
        for row in np.argsort(-off_course, kind="stable").tolist()
        if any(shown := cells(values[row].tolist()))
    ]
    total = ["All units", *cells(values.sum(axis=0).tolist())]
    return PageTable(("Unit", *(f"{name} (MWh)" for name in columns)), [*rows, total])


def _switching_table(run: RunHistory) -> PageTable:
    row_of = {unit: row for row, unit in enumerate(run.header.generators.gen)}
    rows = [
        [duration(time_s), generator_name(run, row_of[unit]), _SWITCHINGS[what]]
        for time_s, unit, what in run.account.energy.switchings
    ]
    return PageTable(("After", "Unit", "What"), rows)
