"""The part of a run's report that is about its schedule, the weather, and starts and stops."""

import plotly.graph_objects as go

from gridsteer.records.market import UnitEnergy
from gridsteer.reports.charts import add_line, generator_name, time_figure
from gridsteer.reports.figures import COLOURS, MUTED
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Block, PageTable, Section
from gridsteer.text import duration


def market_sections(run: RunHistory) -> list[Section]:
    market, sections = run.market, []
    if market.has_schedule or market.weather:
        blocks: list[Block] = [_outputs_chart(run)]
        if market.weather:
            blocks.append(_curtailment_chart(run))
        intro = "Solid lines are outputs, and dotted lines the schedule." * market.has_schedule
        sections.append(
            Section("Schedule against output" if intro else "Output and the weather", blocks, intro)
        )
        sections.append(
            Section("Energy by unit", [_energy_table(run)], folded=len(market.energy) > 12)
        )
    if market.switchings:
        sections.append(Section("Starts and stops", [_switching_table(run)]))
    return sections


def _outputs_chart(run: RunHistory) -> go.Figure:
    figure, steps = time_figure(run, "Output (MW)", height=340), list(run.powers)
    weather, weather_scheduled, _, others, others_scheduled = zip(*run.powers.values(), strict=True)
    groups = [("the other units" if run.market.weather else "all units", others, others_scheduled)]
    groups += [("units that follow the weather", weather, weather_scheduled)] * bool(
        run.market.weather
    )
    for (name, output, scheduled), colour in zip(groups, COLOURS, strict=False):
        add_line(figure, run, steps, output, name, color=colour)
        add_line(
            figure, run, steps, scheduled, f"{name}: schedule", color=colour, dash="dot", width=1.5
        )
    return figure


def _curtailment_chart(run: RunHistory) -> go.Figure:
    figure = time_figure(run, "Curtailed (MW)", height=230)
    lost = [max(each.available - each.weather, 0.0) for each in run.powers.values()]
    add_line(figure, run, list(run.powers), lost, "available, but not used", color=MUTED)
    return figure.update_yaxes(rangemode="tozero")


def _energy_table(run: RunHistory) -> PageTable:
    market, row_of = run.market, {unit: row for row, unit in enumerate(run.header.generators.gen)}
    columns = ["produced"]
    columns += ["scheduled", "raised", "lowered"] * market.has_schedule
    columns += ["available", "curtailed"] * bool(market.weather)

    def off_course(energy: UnitEnergy) -> float:
        return energy.raised + energy.lowered + energy.curtailed

    rows = [
        [generator_name(run, row_of[unit])]
        + [f"{mwh:,.1f}" if abs(mwh := getattr(energy, name)) >= 0.05 else "" for name in columns]
        for unit, energy in sorted(market.energy.items(), key=lambda item: -off_course(item[1]))
        if max(abs(energy.produced), off_course(energy)) >= 0.05
    ]
    return PageTable(("Unit", *(f"{name.capitalize()} (MWh)" for name in columns)), rows)


def _switching_table(run: RunHistory) -> PageTable:
    row_of = {unit: row for row, unit in enumerate(run.header.generators.gen)}
    rows = [
        [
            duration(time_s),
            generator_name(run, row_of[unit]),
            "has begun to start" if starts else "has stopped",
        ]
        for time_s, unit, starts in run.market.switchings
    ]
    return PageTable(("After", "Unit", "What"), rows)
