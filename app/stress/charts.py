"""The figures of a stress report."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from plotly.graph_objects import Figure

from gridsteer.records.wording import money
from gridsteer.reports.figures import BAD, COLOURS, DASHES, add_band, label, new_figure
from gridsteer.stress.findings import StressFindings
from gridsteer.stress.groups import Estimate, Figures, Group

_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_MOST_POINTS = 200  # of a curve over runs


class Measure(NamedTuple):
    """What a sweep's charts show of each group."""

    title: str
    of: Callable[[Figures], Estimate | None]
    colour: str
    is_share: bool = False

    @property
    def factor(self) -> int:
        return 100 if self.is_share else 1

    def words(self, amount: float) -> str:
        return f"{amount:.4g}%" if self.is_share else money(amount)

    def by_value(self, findings: StressFindings, policy: str) -> dict[str, Estimate]:
        groups = (group.figures for group in findings.of_policy(policy))
        return {each.value: found for each in groups if (found := self.of(each))}


def fan_chart(
    findings: StressFindings, groups: Sequence[Group], quantity: str, title: str
) -> Figure | None:
    """The median over runs, in bands that hold the middle 50% and 90% of them."""
    shown = [g for g in groups if quantity in g.fans and np.isfinite(g.fans[quantity]).any()]
    if not shown:
        return None
    first = shown[0].fans[quantity]
    is_shared = len(shown) > 1 and all(np.array_equal(g.fans[quantity], first) for g in shown)
    figure = new_figure("time (h)", title)
    for group in shown[:1] if is_shared else shown:
        policy, fan = group.figures.policy, group.fans[quantity]
        step_s = findings.study.variants[group.figures.value].step_s
        known = np.flatnonzero(np.isfinite(fan[0]))
        hours, fan = known * step_s / 3600, fan[:, known]
        line = _line(findings, policy)
        for low, high in ((0, 4), (1, 3)):
            add_band(figure, hours, fan[low], fan[high], policy, line["color"])
            figure.data[-1].update(showlegend=False, legendgroup=policy)
        name = "every policy" if is_shared else label(findings.label(policy))
        figure.add_scatter(
            x=hours, y=fan[2], name=name, legendgroup=policy, mode="lines", line=line
        )
    if quantity == "loading_percent":
        figure.add_hline(100, line={"color": BAD, "width": 1}, annotation_text="limit")
    return figure.update_layout(showlegend=True)


def sweep_chart(findings: StressFindings, measure: Measure) -> Figure | None:
    figure = new_figure(findings.study.sweep.name, measure.title)
    for policy in findings.study.policies:
        if found := measure.by_value(findings, policy):
            figure.add_scatter(
                x=[*map(label, found)],
                y=[measure.factor * each.value for each in found.values()],
                error_y=_error_bars([*found.values()], measure.factor),
                **_marks(findings, policy),
            )
    figure.update_xaxes(type="category").update_yaxes(range=(-3, 103) if measure.is_share else None)
    return figure.update_layout(showlegend=True) if figure.data else None


def sweep_map(findings: StressFindings, measure: Measure, values: Sequence[str]) -> Figure | None:
    """Over the first two swept keys: a map for each policy, all on one scale."""
    sweep = findings.study.sweep
    (x_key, xs), (y_key, ys), *_ = sweep.axes.items()
    grids = {}
    for policy in findings.study.policies:
        found = measure.by_value(findings, policy)
        cells = [measure.factor * found[k].value if k in found else np.nan for k in values]
        if not np.isnan(cells).all():
            grids[policy] = np.reshape(cells, (len(xs), len(ys))).T
    if not grids:
        return None
    figure = new_figure("", y_key, height=max(250, 130 + 30 * len(ys)))
    figure.set_subplots(
        1,
        len(grids),
        shared_yaxes=True,
        horizontal_spacing=0.03,
        subplot_titles=[label(f"{findings.label(policy)}: {measure.title}") for policy in grids],
    )
    place = f"{label(x_key)} = %{{x}}<br>{label(y_key)} = %{{y}}"
    for column, grid in enumerate(grids.values(), 1):
        words = [["" if np.isnan(cell) else measure.words(cell) for cell in row] for row in grid]
        figure.add_heatmap(
            x=[*map(label, xs)],
            y=[*map(label, ys)],
            z=grid,
            text=words,
            texttemplate="%{text}",
            hovertemplate=f"{place}<br>%{{text}}<extra></extra>",
            hoverongaps=False,
            coloraxis="coloraxis",
            xgap=2,
            ygap=2,
            row=1,
            col=column,
        )
    figure.update_xaxes(type="category", showgrid=False, title_text=label(x_key))
    figure.update_yaxes(type="category", showgrid=False).update_annotations(font_size=14)
    scale = {"colorscale": [[0, "#eef3f8"], [1, measure.colour]], "showscale": False}
    return figure.update_layout(
        coloraxis=scale | ({"cmin": 0, "cmax": 100} if measure.is_share else {})
    )


def cost_against_risk(findings: StressFindings) -> Figure | None:
    """A point for each policy, which the sweep of one key draws out into a curve."""
    sweep = findings.study.sweep
    mode = "markers" if len(sweep.keys) > 1 else "lines+markers+text"
    figure = new_figure("runs with a violation (%)", "cost above the OPF (%)", height=380)
    for policy in findings.study.policies:
        points = [
            (group.figures, cost)
            for group in findings.of_policy(policy)
            if (cost := group.figures.cost_above_opf_percent) is not None
        ]
        if points:
            risks = [figures.violating_run_rate for figures, _ in points]
            marks = _marks(findings, policy) | {"mode": mode}
            figure.add_scatter(
                x=[100 * risk.value for risk in risks],
                y=[cost.value for _, cost in points],
                error_x=_error_bars(risks, 100),
                error_y=_error_bars([cost for _, cost in points], 1),
                text=[label(sweep.short(figures.value)) for figures, _ in points],
                textposition="top right",
                **marks,
            )
    figure.update_xaxes(range=(-3, 106)).update_yaxes(rangemode="tozero")
    return figure.update_layout(showlegend=True) if figure.data else None


def excess_chart(findings: StressFindings, groups: Sequence[Group]) -> Figure | None:
    """How many runs exceeded some limit by at least so much."""
    figure = new_figure("largest excess in a run (p.u.)", "runs with at least that excess (%)")
    for group in groups:
        excess = sorted(row.worst_excess_pu or 0.0 for row in group.rows if row.violating_steps)
        if excess:
            kept = np.unique(np.linspace(0, len(excess) - 1, _MOST_POINTS).astype(int))
            figure.add_scatter(
                x=np.array(excess)[kept],
                y=100 * (len(excess) - kept) / len(group.rows),
                name=label(findings.label(group.figures.policy)),
                mode="lines+markers",
                marker={"size": 4},
                line=_line(findings, group.figures.policy) | {"shape": "vh"},
            )
    figure.update_xaxes(rangemode="tozero").update_yaxes(range=(0, 103))
    return figure.update_layout(showlegend=True) if figure.data else None


def _line(findings: StressFindings, policy: str) -> dict[str, str]:
    index = findings.study.policies.index(policy)
    return {"color": COLOURS[index % len(COLOURS)], "dash": DASHES[index % len(DASHES)]}


def _marks(findings: StressFindings, policy: str) -> dict[str, object]:
    marker = {"symbol": _SYMBOLS[findings.study.policies.index(policy) % len(_SYMBOLS)], "size": 9}
    line = _line(findings, policy)
    return {
        "name": label(findings.label(policy)),
        "mode": "lines+markers",
        "line": line,
        "marker": marker,
    }


def _error_bars(estimates: Sequence[Estimate], factor: float) -> dict[str, object]:
    return {
        "array": [0 if e.high is None else factor * (e.high - e.value) for e in estimates],
        "arrayminus": [0 if e.low is None else factor * (e.value - e.low) for e in estimates],
        "thickness": 1,
    }
