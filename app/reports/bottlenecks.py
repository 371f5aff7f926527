"""The part of a run's report that says what held it back, and what that cost."""

from collections.abc import Iterator
from itertools import cycle

import plotly.graph_objects as go

from gridsteer.records.bottlenecks import CostSplit, RankedBottleneck
from gridsteer.records.summary import Summary
from gridsteer.records.wording import costs_above_opf, money, price, why_no_prices
from gridsteer.reports.charts import add_line, time_figure
from gridsteer.reports.figures import COLOURS, DASHES
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Block, PageTable, Section

SHOWN = 12
_DRAWN = 5
_NEGLIGIBLE = 1e-5  # of the dearest limit's saving
OF_PRICES = (
    "A price is what one more unit of room saves once the dispatch has settled. It is a linear "
    "estimate for a small change, since another limit may soon take over."
)


def bottleneck_section(run: RunHistory) -> Section:
    summary = run.summary
    blocks: list[Block] = [why] if (why := why_no_prices(summary)) else []
    if summary.bottlenecks:
        blocks += [_ranking(summary, summary.bottlenecks), _chart(run, summary.bottlenecks)]
    if summary.cost_split:
        blocks.append(_split_table(summary, summary.cost_split))
    return Section("What holds it back", blocks, "" if why else OF_PRICES)


def _ranking(summary: Summary, ranked: list[RankedBottleneck]) -> PageTable:
    least = _NEGLIGIBLE * (ranked[0].saving or 0)
    shown = [each for each in ranked[:SHOWN] if (each.saving or 0) >= least or each.mean_nearer_mw]
    columns = {
        "Limit": [each.limit for each in shown],
        "Steps": [f"{each.steps:,} of {summary.steps:,}" for each in shown],
        "For one more": [each.unit for each in shown],
        "Saved over the run": [price(each.saving) for each in shown],
        "Mean price per hour": [price(each.mean_price_per_h) for each in shown],
        "Nearer to the target (MW)": [price(each.mean_nearer_mw) for each in shown],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    caption = f"The first {len(shown)} of {len(ranked):,}. bottlenecks.csv has each in every step."
    rows = list(zip(*columns.values(), strict=True))
    return PageTable(list(columns), rows, caption * (len(ranked) > len(shown)))


def _chart(run: RunHistory, ranked: list[RankedBottleneck]) -> go.Figure:
    is_priced = ranked[0].saving is not None
    figure = time_figure(run, "Price per hour" if is_priced else "Nearer (MW)", height=320)
    series = run.prices if is_priced else run.nearer_mw
    steps = [*run.steps, max(run.steps) + 1]  # a step's figure stands until its end
    for each, colour, dash in zip(ranked[:_DRAWN], COLOURS, cycle(DASHES)):
        values = list(_by_step(run, series.get(each.limit, {})))
        name, line = f"{each.limit}, per {each.unit}", {"color": colour, "dash": dash}
        add_line(figure, run, steps, [*values, values[-1]], name, shape="hv", **line)
    return figure.update_yaxes(rangemode="tozero", hoverformat=",.2f")


def _by_step(run: RunHistory, values: dict[int, float]) -> Iterator[float | None]:
    """A limit that a move leaves out is worth nothing. One that names none says nothing."""
    for number, step in run.steps.items():
        yield values.get(number, 0.0) if values and step.bottlenecks is not None else None


def _split_table(summary: Summary, split: CostSplit) -> PageTable:
    rows = [["The OPF", money(split.opf), "", "serving the load within the case's limits"]] + [
        [name, money(cost), f"{cost / abs(split.opf):z.2%}" if split.opf else "", words]
        for name, cost, words in costs_above_opf(summary, split)
    ]
    if summary.cost is not None:
        rows.append(["The run", money(summary.cost), "", ""])
    header = "Part", "Cost", "Share of the OPF's", "It pays for"
    return PageTable(header, rows, "The cost above the OPF, by a linear estimate")
