"""The part of a run's report that is about what the agent could know of the grid."""

import plotly.graph_objects as go

from gridsteer.grid.limits import VIOLATION
from gridsteer.records.doubts import amounts_of, room_of
from gridsteer.reports.charts import add_line, time_figure, times_of
from gridsteer.reports.figures import COLOURS, MUTED, add_limit, label
from gridsteer.reports.history import RunHistory
from gridsteer.reports.page import Block, PageTable, Section
from gridsteer.wire.messages import MeterReading

_SHOWN, _CHARTED = 12, 2


def meter_sections(run: RunHistory) -> list[Section]:
    doubts, blocks = run.account.doubts, list[Block]()
    ranked = sorted(run.readings.values(), key=lambda by_step: -_nearest(by_step)[0])
    # A held voltage is known exactly, from its setpoint.
    unsure = [each for each in ranked if max(k.error for k in each.values()) > VIOLATION]
    blocks += [_chart(run, each) for each in unsure[:_CHARTED]]
    if ranked:
        header = ("Limit", "Bound", "Nearest reading", "Known from", "In step")
        blocks.append(PageTable(header, [_row(each) for each in ranked[:_SHOWN]]))
    if missing := doubts.missing.most_common(_SHOWN):
        rows = [[doubts.missing_texts[meter], f"{steps:,}"] for meter, steps in missing]
        blocks.append(PageTable(("The missing meter that cost most", "In steps"), rows))
    intro = (
        f"{run.summary.errors} A proof counts each limit's room from its reading, less the error. "
        "Every other figure in this report is the simulator's true value."
    )
    return [Section("Readings and their errors", blocks, intro.strip())] if blocks else []


def _nearest(by_step: dict[int, MeterReading]) -> tuple[float, int]:
    """The step with the least room, and how tight it was: 0.001 p.u. counts as 1% of a rating."""
    step = min(by_step, key=lambda k: room_of(by_step[k]))
    reading = by_step[step]
    span = 0.1 if reading.unit == "p.u." else abs(reading.bound) or 1.0
    return -room_of(reading) / span, step


def _row(by_step: dict[int, MeterReading]) -> list[object]:
    reading = by_step[step := _nearest(by_step)[1]]
    value, bound = amounts_of(reading)
    return [reading.limit, bound, value, "a meter" if reading.metered else "the model", step]


def _chart(run: RunHistory, by_step: dict[int, MeterReading]) -> go.Figure:
    last, readings = by_step[max(by_step)], by_step.values()
    figure = time_figure(run, label(f"{last.limit} ({last.unit})"), height=280)
    figure.add_scatter(
        x=times_of(run, by_step),
        y=[each.value for each in readings],
        error_y={"array": [each.error for each in readings], "thickness": 1, "width": 0},
        name="as the agent knew it, with its error",
        mode="markers",
        marker={"color": COLOURS[0], "size": 5},
    )
    if true := run.true_values.get(last.limit):
        steps = range(min(true), max(true) + 1)
        add_line(figure, run, list(steps), [true.get(k) for k in steps], "true", color=MUTED)
    return add_limit(figure, last.bound)
