"""The figures of a run's report. The first of `runs` is the run itself; others are compared."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, groupby
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.reports.figures import (
    BAD,
    COLOURS,
    DASHES,
    GOOD,
    INK,
    MUTED,
    add_limit,
    label,
    new_figure,
)
from gridsteer.reports.history import RunHistory
from gridsteer.text import named

SHOWN_GENERATORS = 8
_MOST_POINTS = 3000
_STATUS_STYLES = {
    "certified": (GOOD, ""),
    "partial": ("#e0b341", "/"),
    "recovering": ("#e07b2a", "x"),
    "uncertified": ("#a9b2bc", "."),
}
_HATCH = {"fillmode": "overlay", "fgcolor": "white", "solidity": 0.2}
_CROSS = {"symbol": "x", "size": 9, "color": BAD, "line": {"width": 1, "color": "white"}}


def load_chart(run: RunHistory) -> go.Figure:
    figure = time_figure(run, "Total load (MW)", height=280)
    steps, totals = list(run.totals), run.totals.values()
    add_line(figure, run, steps, [each.load_mw for each in totals], "load", color=COLOURS[0])
    forecasts = [each.forecast_mw for each in totals][:-1]
    add_line(figure, run, steps[1:], forecasts, "forecast", color=MUTED, dash="dot", width=1.5)
    mark_outside(figure, run, "load", {step: each.load_mw for step, each in run.totals.items()})
    return figure


def mark_outside(figure: go.Figure, run: RunHistory, what: str, line: Mapping[int, float]) -> None:
    """The end of each step in which the load, or the weather, left the set."""
    ends = (k + 1 for k, step in run.steps.items() if what in step.left_the_set)
    if left := [step for step in ends if step in line]:
        figure.add_scatter(
            x=times_of(run, left),
            y=[line[step] for step in left],
            name="outside the uncertainty set",
            mode="markers",
            marker={"symbol": "diamond-open", "color": COLOURS[1], "size": 8},
        )


def distance_chart(runs: Sequence[RunHistory]) -> go.Figure:
    figure = time_figure(runs[0], "Distance left (MW, summed)", height=290)
    for run, style in styled(runs):
        distances = [each.distance_mw for each in run.totals.values()]
        add_line(figure, run, list(run.totals), distances, run.label, **style)
    return figure.update_yaxes(rangemode="tozero")


def dispatch_chart(run: RunHistory, *, voltages: bool = False) -> go.Figure:
    """The generators that move most or have furthest to go, each with its target."""
    title = "Voltage setpoint (p.u.)" if voltages else "Output (MW)"
    figure = time_figure(run, title, height=380)
    outputs = np.array([sample.output[:, int(voltages)] for sample in run.dispatch.values()])
    targets = np.array([sample.target[:, int(voltages)] for sample in run.dispatch.values()])
    both = np.vstack((outputs, targets))
    travel = np.nan_to_num(np.fmax.reduce(both) - np.fmin.reduce(both))
    times = times_of(run, run.dispatch)
    shown = np.argsort(-travel, kind="stable")[:SHOWN_GENERATORS]
    for column, colour in zip(shown, cycle(COLOURS)):
        name = label(generator_name(run, int(column)))
        shared = {"x": times, "legendgroup": name, "mode": "lines"}
        figure.add_scatter(y=outputs[:, column], name=name, line={"color": colour}, **shared)
        if not np.isnan(targets[:, column]).all():
            line = {"color": colour, "dash": "dot", "width": 1.5, "shape": "hv"}
            figure.add_scatter(
                y=targets[:, column], name=f"{name} target", line=line, showlegend=False, **shared
            )
    legend = {"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top", "tracegroupgap": 0}
    figure.update_yaxes(hoverformat=".4f" if voltages else ",.1f")
    return figure.update_layout(hovermode="closest", legend=legend, margin={"t": 20})


def tightest_chart(runs: Sequence[RunHistory]) -> go.Figure:
    figure = time_figure(runs[0], "Tightest limit (% used)", height=300)
    for run, style in styled(runs):
        steps = list(run.tightest)
        percent = np.array([100 * loading for loading, _ in run.tightest.values()])
        kept = _extremes(percent)
        figure.add_scatter(
            x=times_of(run, steps)[kept],
            y=percent[kept],
            text=[label(run.tightest[steps[index]][1]) for index in kept],
            hovertemplate="%{y:.2f}%: %{text}",
            name=label(run.label),
            mode="lines",
            line=style,
        )
    return add_limit(figure, 100)


def limits_map(run: RunHistory, names: Sequence[str]) -> go.Figure:
    """A row for each named limit. Darker is tighter, and a cross is a violation."""
    figure = time_figure(run, "", height=110 + 22 * len(names))
    width = run.steps_per_column
    columns = range(max(run.totals) // width + 1)
    rows = [label(name) for name in names]
    percent = [[100 * run.limits[name].loading.get(c, np.nan) for c in columns] for name in names]
    figure.add_heatmap(
        x=times_of(run, (width * column for column in range(len(columns) + 1))),
        y=rows,
        z=np.array(percent, dtype=np.float32),
        zmin=80,
        zmax=100,
        ygap=3,
        colorscale=[[0, "#eef3f8"], [0.5, "#c3d8ec"], [0.85, "#6ea3d3"], [1, "#134a80"]],
        colorbar={"thickness": 12, "outlinewidth": 0, "ticksuffix": "%"},
        hovertemplate="%{y}: %{z:.2f}%<extra></extra>",
        hoverongaps=False,
    )
    crosses = [
        ((column + 0.5) * width, row)
        for name, row in zip(names, rows, strict=True)
        for column in sorted({step // width for step in run.limits[name].violated_steps})
    ]
    figure.add_scatter(
        x=times_of(run, (step for step, _ in crosses)),
        y=[row for _, row in crosses],
        mode="markers",
        marker=_CROSS | {"size": 11},
        name="violated",
        hoverinfo="skip",
    )
    figure.update_yaxes(range=[len(rows) - 0.5, -0.5], showgrid=False, type="category", dtick=1)
    return figure.update_layout(hovermode="closest")


def cost_chart(runs: Sequence[RunHistory]) -> go.Figure:
    figure = time_figure(runs[0], "Cost per hour", height=300)
    for run, style in styled(runs):
        costs = [each.cost_per_h for each in run.totals.values()]
        add_line(figure, run, list(run.totals), costs, run.label, **style)
    run = runs[0]
    costs = [each.target_cost_per_h for each in run.totals.values()]
    add_line(figure, run, list(run.totals), costs, "target", color=INK, dash="dot", width=1.2)
    return figure


def status_chart(runs: Sequence[RunHistory]) -> go.Figure:
    figure = time_figure(runs[0], "", height=110 + 50 * len(runs))
    step_lengths = [float(times_of(run, [1])[0]) for run in runs]
    spells = [
        (row, status, list(steps))
        for row, run in enumerate(runs)
        for status, steps in groupby(run.steps, key=lambda k, run=run: run.steps[k].status)  # type: ignore[misc]
    ]
    for status, (colour, pattern) in _STATUS_STYLES.items():
        if own := [(row, steps) for row, found, steps in spells if found == status]:
            figure.add_bar(
                base=[steps[0] * step_lengths[row] for row, steps in own],
                x=[len(steps) * step_lengths[row] for row, steps in own],
                y=[row for row, _ in own],
                hovertext=[f"steps {steps[0]} to {steps[-1]}" for _, steps in own],
                hoverinfo="text+name",
                name=status,
                orientation="h",
                width=0.45,
                marker={
                    "color": colour,
                    "line": {"width": 0},
                    "pattern": {"shape": pattern} | _HATCH,
                },
            )
    crosses = [
        (row, k, step.worst_limit)
        for row, run in enumerate(runs)
        for k, step in run.steps.items()
        if step.violated
    ]
    figure.add_scatter(
        x=[(k + 0.5) * step_lengths[row] for row, k, _ in crosses],
        y=[row - 0.38 for row, _, _ in crosses],
        hovertext=[label(f"step {k}: {limit}") for _, k, limit in crosses],
        hoverinfo="text",
        name="limit violated",
        mode="markers",
        marker=_CROSS | {"line": {"width": 0}},
    )
    figure.update_yaxes(
        tickvals=list(range(len(runs))),
        ticktext=[label(run.name or f"{run.policy} policy") + " " for run in runs],
        range=[len(runs) - 0.6, -0.6],
        showgrid=False,
    )
    return figure.update_layout(barmode="overlay", hovermode="closest")


def shield_chart(run: RunHistory, *, voltages: bool = False) -> go.Figure:
    figure = time_figure(run, f"Largest change ({'p.u.' if voltages else 'MW'})", height=220)
    shields = {k: step.shield for k, step in run.steps.items() if step.shield}
    changes = np.array([each.v_pu if voltages else each.p_mw for each in shields.values()])
    kept = _extremes(changes)
    name = "voltage setpoints" if voltages else "power setpoints"
    figure.add_bar(x=times_of(run, (k + 0.5 for k in shields))[kept], y=changes[kept], name=name)
    return figure.update_yaxes(hoverformat=".3g", rangemode="tozero")


def generator_name(run: RunHistory, position: int) -> str:
    table = run.header.generators
    name = table.name[position]
    return named("generator", table.gen[position]) + (f" ({name})" if name else "")


def _time_unit(run: RunHistory) -> tuple[str, float]:
    units = (("days", 86400.0, 5), ("hours", 3600.0, 3), ("minutes", 60.0, 3))
    return next(((name, s) for name, s, least in units if run.span_s > least * s), ("seconds", 1.0))


def times_of(run: RunHistory, steps: Iterable[float]) -> FloatArray:
    return np.fromiter(steps, dtype=np.float64) * run.header.step_s / _time_unit(run)[1]


def time_figure(run: RunHistory, y_title: str, *, height: int) -> go.Figure:
    figure = new_figure(f"Time ({_time_unit(run)[0]})", y_title, height=height)
    figure.update_xaxes(range=times_of(run, (0, max(1, *run.totals))).tolist(), hoverformat=".4~g")
    figure.update_yaxes(hoverformat=",.1f")
    return figure.update_layout(hovermode="x unified", showlegend=True)


def styled(runs: Sequence[RunHistory]) -> list[tuple[RunHistory, dict[str, Any]]]:
    styles = zip(runs, cycle(COLOURS), cycle(DASHES))
    return [(run, {"color": colour, "dash": dash}) for run, colour, dash in styles]


def add_line(
    figure: go.Figure,
    run: RunHistory,
    steps: Sequence[int],
    values: Sequence[float | None],
    name: str,
    **line: Any,
) -> None:
    y = np.array(values, dtype=np.float64)
    if not np.isnan(y).all():
        kept = _extremes(y)
        x = times_of(run, steps)[kept]
        figure.add_scatter(x=x, y=y[kept], name=label(name), mode="lines", line=line)


def _extremes(values: FloatArray) -> IntArray:
    """The positions to draw of a long series: every peak and trough that a screen can show."""
    positions = np.arange(len(values))
    if len(values) <= _MOST_POINTS:
        return positions
    parts = np.array_split(positions, _MOST_POINTS // 2)
    picks = [part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax)]
    return np.unique([0, *picks, len(values) - 1])
