"""The whole grid over a run: every voltage and every loading, with the extreme ones drawn out."""

import numpy as np
import plotly.graph_objects as go

from gridsteer.reports.charts import add_line, time_figure, times_of
from gridsteer.reports.figures import COLOURS, MUTED, add_band, add_limit
from gridsteer.reports.history import RunHistory
from gridsteer.text import named

_NAMED = 3  # at each extreme


def voltage_chart(run: RunHistory) -> go.Figure:
    figure, buses = time_figure(run, "Voltage (p.u.)", height=340), run.header.buses
    steps, (low, high) = list(run.voltages.columns), run.voltages.extremes
    band = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
    add_band(figure, times_of(run, steps), *band, "all buses", MUTED)
    highest = np.argsort(-np.fmax.reduce(high), kind="stable")[:_NAMED].tolist()
    lowest = [
        k for k in np.argsort(np.fmin.reduce(low), kind="stable")[:_NAMED] if k not in highest
    ]
    for k, colour in zip([*highest, *lowest], COLOURS, strict=False):
        values = (high if k in highest else low)[:, k]
        add_line(figure, run, steps, values.tolist(), f"bus {buses.bus[k]}", color=colour)
    for limits in (buses.v_min_pu, buses.v_max_pu):
        if len(set(limits)) == 1 and limits[0] is not None:  # else no one line would be true
            add_limit(figure, limits[0])
    return figure.update_yaxes(hoverformat=".4f")


def loading_chart(run: RunHistory) -> go.Figure | None:
    """None if no branch has a rating."""
    steps, high, branches = (
        list(run.loadings.columns),
        run.loadings.extremes[1],
        run.header.branches,
    )
    peaks = np.nan_to_num(np.fmax.reduce(high, axis=0), nan=-np.inf)
    fullest = [k for k in np.argsort(-peaks, kind="stable")[: 2 * _NAMED] if np.isfinite(peaks[k])]
    if not fullest:
        return None
    figure = time_figure(run, "Loading (% of rating)", height=340)
    for k, colour in zip(fullest, COLOURS, strict=False):
        name = (
            f"{named('branch', branches.branch[k])} ({branches.from_bus[k]}-{branches.to_bus[k]})"
        )
        add_line(figure, run, steps, high[:, k].tolist(), name, color=colour)
    add_limit(figure, 100)
    return figure
