"""The part of a run's report that is about outages."""

from collections.abc import Iterator, Sequence

import plotly.graph_objects as go

from gridsteer.records.wording import CAUSES, money, price_of_security
from gridsteer.reports.charts import add_line, time_figure, times_of
from gridsteer.reports.figures import BAD, COLOURS, MUTED, add_limit
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Block, PageTable, Section
from gridsteer.text import counted

_SHOWN = 15


def security_section(runs: Sequence[RunHistory]) -> Section:
    run = runs[0]
    blocks: list[Block] = [_loading_chart(run)]
    if run.summary.secure_steps != run.summary.steps:
        blocks.append(_unproven_chart(run))
    blocks += _outage_tables(run)
    for other in runs[1:]:
        if price := price_of_security(run.summary, other.summary):
            rows = [
                [
                    name,
                    money(each.summary.cost or 0),
                    money(each.steps[max(each.steps)].cost_per_h or 0),
                ]
                for name, each in (("with N-1", run), ("without", other))
            ]
            blocks += [price, PageTable(("Run", "Cost", "Cost per hour at the end"), rows)]
    intro = (
        f"{run.summary.security} {run.summary.later_security} "
        "A step is secure if, for each outage, it is proven that the grid "
        "has a steady state within those limits after the loss, at any instant of the step and "
        "for any load in the set. In the chart, 100% is the emergency limit; for a voltage, each "
        "0.001 p.u. counts as 1%."
    )
    return Section("Security against outages", blocks, intro)


def _loading_chart(run: RunHistory) -> go.Figure:
    figure = time_figure(run, "After the worst outage (%)", height=300)
    steps, kept = list(run.security), run.security.values()
    for name, loadings, line in (
        ("proven: at most", [each.proven for each in kept], {"color": COLOURS[0]}),
        (
            "proven: by the simulator's power flows",
            [each.checked for each in kept],
            {"color": MUTED, "dash": "dot"},
        ),
    ):
        add_line(figure, run, steps, [x and 100 * x for x in loadings], name, **line)
    if unproven := {k: each.unproven for k, each in run.security.items() if each.unproven}:
        figure.add_scatter(
            x=times_of(run, unproven),
            y=[100 * loading for loading in unproven.values()],
            name="not proven: by its power flow",
            mode="markers",
            marker={"symbol": "x", "color": BAD, "size": 8},
        )
    return add_limit(figure, 100)


def _unproven_chart(run: RunHistory) -> go.Figure:
    figure = time_figure(run, "Outages not proven", height=220)
    counts = [each.unproven_count for each in run.security.values()]
    add_line(figure, run, list(run.security), counts, "not proven", color=BAD, shape="hv")
    return figure.update_yaxes(rangemode="tozero", hoverformat=",d")


def _outage_tables(run: RunHistory) -> Iterator[Block]:
    causes, incurable = run.summary.outage_causes, run.summary.incurable_outages
    others = [each for name, each in run.outages.items() if name not in incurable]
    if others:
        others.sort(key=lambda each: (each.unproven_steps, each.rank), reverse=True)
        yield _first_of(
            ("Outage", "Steps not proven", "Worst step", "Then"),
            [
                [
                    each.worst.outage,
                    f"{each.unproven_steps:,} of {run.summary.steps:,}",
                    each.worst_step,
                    each.worst.text,
                ]
                for each in others
            ],
        )
    if incurable:
        yield f"No cure was found for {counted(len(incurable), 'outage')} in the last step."
        rows = [[name, CAUSES[causes[name]], run.outages[name].worst.text] for name in incurable]
        yield PageTable(("Outage", "Cause", "At its worst"), rows)
    lost = [(k.lost_load_mw, k.lost_generation_mw, name) for name, k in run.outages.items()]
    if lost := sorted((each for each in lost if any(each[:2])), reverse=True):
        yield "These outages would cut power off. Each figure is the most in any step."
        yield _first_of(
            ("Outage", "Load cut off (MW)", "Generation cut off (MW)"),
            [
                [name, *(f"{mw:,.4g}" if mw < 10 else f"{mw:,.1f}" for mw in mws)]
                for *mws, name in lost
            ],
        )


def _first_of(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> PageTable:
    caption = f"The worst {_SHOWN} of {len(rows):,}. outages.csv has the others."
    return PageTable(columns, rows[:_SHOWN], caption * (len(rows) > _SHOWN))
