"""A plan in the plane of two controls: the feasible region, each restriction, and the path."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go

from gridsteer.agent.planning.plan import Plan
from gridsteer.agent.proof.problem import Problem
from gridsteer.errors import GridsteerError
from gridsteer.grid.arrays import FloatArray, IntArray
from gridsteer.grid.limits import Limits
from gridsteer.grid.network import OperatingPoint
from gridsteer.grid.powerflow import solve_power_flow
from gridsteer.plans.region import (
    Axis,
    Plane,
    axes_of,
    certified_outline,
    feasible_region,
    place,
)
from gridsteer.reports.figures import BAD, COLOURS, INK, MUTED, label, new_figure, translucent
from gridsteer.reports.page import Section

_BLUE, _GREEN = COLOURS[0], COLOURS[2]
_STILL = 1e-5  # p.u.
_SMALL_GRID = 60  # buses; a picture takes hundreds of power flows


@dataclass(frozen=True)
class _Base:
    """Where a restriction was built: at this share of this move."""

    move: int
    share: float
    point: Callable[[], OperatingPoint]

    @property
    def name(self) -> str:
        return f"move {self.move}" + (f" at {self.share:.0%}" if self.share else "")


def region_section(plan: Plan, chosen: Plane | None) -> Section | None:
    """Unasked, it is drawn only where it is quick and two controls tell the whole story."""
    network = plan.task.start.network
    controls, title = axes_of(network), "The feasible region"
    if len(controls) < 2:
        return None
    controls.sort(key=lambda control: -_travel(plan, control))
    plane = chosen or (controls[0], controls[1])
    is_flat = all(_travel(plan, other) < _STILL for other in controls if other not in plane)
    is_small = network.bus_count <= _SMALL_GRID
    if chosen is None and not (is_flat and is_small and plan.moves):
        names = ",".join(f"{each.kind}:{network.generators.ids[each.row]}" for each in plane)
        hint = (
            f'Plan again with --draw "{names}" to see the feasible region, each restriction and '
            "the path for those two controls. p: is a generator's power, and v: its voltage."
        )
        return Section(title, [hint], folded=True)

    bases = _bases(plan)
    most = (32 if is_flat and chosen else 8) if is_small else 4
    shown = _spread(bases, most, plan)
    kind = "restriction" if plan.task.method == "paper" else "certificate"
    intro = (
        "Blue is where a power flow is inside all limits; point at the rest to see which limit it "
        f"breaks. Green is the set that a {kind} accepts from its base point. Both are sampled."
    )
    if len(shown) < len(bases):
        intro += f" Of {len(bases)} {kind}s, the {len(shown)} that reach furthest are drawn."
    if not is_flat:
        intro += (
            " Other setpoints move too, so each view holds them as they are at one base point, "
            "and the rest of the path may seem to leave its region. Where several limits meet, "
            "as at an optimum, the region can be a single point. The slider picks the view."
        )
    views = [shown] if is_flat else [[base] for base in shown]
    return Section(title, [_figure(plan, plane, views, kind)], intro)


def _travel(plan: Plan, control: Axis) -> float:
    return float(np.ptp([control.read(point.dispatch) for point in plan.points]) / control.scale)


def _bases(plan: Plan) -> list[_Base]:
    """The paper has one restriction a move. A sparse move has a chain of certificates."""
    bases = []
    for number, (start, end) in enumerate(pairwise(plan.points), start=1):
        links = plan.moves[number - 1].links if plan.task.method == "sparse" else ()
        for share in (0.0, *links[:-1]):
            bases.append(_Base(number, share, partial(_part_way, start, end, share)))
    return bases or [_Base(0, 0.0, lambda: plan.task.start)]


def _spread(bases: list[_Base], most: int, plan: Plan) -> list[_Base]:
    """Those that cover the longest stretches of the path, in order."""
    if len(bases) <= most:
        return bases
    stops = [np.concatenate((point.p, point.dispatch.v)) for point in plan.points]
    distance = np.append(0, np.linalg.norm(np.diff(stops, axis=0), axis=1).cumsum())
    places = [base.move - 1 + base.share for base in bases] + [len(plan.moves)]
    stretches = np.diff(np.interp(places, np.arange(len(distance)), distance))
    return [bases[k] for k in np.sort(np.argsort(-stretches)[:most])]


def _part_way(start: OperatingPoint, end: OperatingPoint, share: float) -> OperatingPoint:
    setpoints = start.dispatch.toward(end.dispatch, share)
    return solve_power_flow(start.network, setpoints, start.load, start.voltage)


def _figure(plan: Plan, plane: Plane, views: list[list[_Base]], kind: str) -> go.Figure:
    path = np.array([place(plane, point.dispatch) for point in plan.points])
    target = None if plan.task.target is None else place(plane, plan.task.target)
    marked = path if target is None else np.vstack((path, target))
    windows = [_window(control, values) for control, values in zip(plane, marked.T, strict=True)]
    axes = [np.linspace(*window, 160 if len(views) == 1 else 100) for window in windows]
    size = np.ptp(windows, axis=1)

    figure = new_figure(plane[0].title, plane[1].title, height=600)
    areas: list[int] = []
    view_of_trace: list[int] = []
    for number, view in enumerate(views):
        points = [base.point() for base in view]
        excess, which = feasible_region(points[0], plane, *axes)
        x, y = np.transpose([place(plane, at.dispatch) for at in points])
        marker = {"color": _GREEN, "size": 13, "symbol": "circle-open", "line": {"width": 2}}
        traces = [
            _region(Limits(points[0].network), axes, excess, which),
            _outlines([_outline(plan, at, plane, size) for at in points], kind),
            go.Scatter(x=x, y=y, mode="markers", marker=marker, name="Base point"),
        ]
        figure.add_traces(traces)
        areas.append(int((excess <= 0).sum()))
        view_of_trace += [number] * len(traces)
    roomiest = int(np.argmax(areas))
    for trace, owner in zip(figure.data, view_of_trace, strict=True):
        trace.visible = owner == roomiest
    _add_path(figure, path, target)
    figure.update_layout(xaxis_range=windows[0], yaxis_range=windows[1])
    if len(views) > 1:
        steps = [
            {
                "label": view[0].name,
                "method": "restyle",
                "args": [
                    {"visible": [owner == number for owner in view_of_trace]},
                    list(range(len(view_of_trace))),
                ],
            }
            for number, view in enumerate(views)
        ]
        heading = {"prefix": "Other setpoints as in "}
        slider = {"steps": steps, "active": roomiest, "currentvalue": heading, "len": 0.95}
        figure.update_layout(sliders=[slider | {"pad": {"t": 50}}], height=700)
    return figure


def _window(control: Axis, values: FloatArray) -> tuple[float, float]:
    """The path with room around it, and little of what lies beyond the control's own range."""
    low, high = control.range
    least = 0.02 if control.kind == "v" else 0.1 * max(np.abs(values).max(), control.scale / 10)
    room = max(0.7 * np.ptp(values), least)
    return (
        float(max(values.min() - room, min(low, values.min()) - room / 8)),
        float(min(values.max() + room, max(high, values.max()) + room / 8)),
    )


def _region(
    limits: Limits, axes: list[FloatArray], excess: FloatArray, which: IntArray
) -> go.Contour:
    names = {k: label(limits[int(k)].name) for k in np.unique(which[which >= 0])}
    words = [
        [
            "Inside" if share <= 0 else names.get(k, "No power flow solution found")
            for share, k in zip(shares, row, strict=True)
        ]
        for shares, row in zip(excess, which, strict=True)
    ]
    return go.Contour(
        x=axes[0],
        y=axes[1],
        z=excess.astype(np.float32),
        contours={"type": "constraint", "operation": ">", "value": 0},
        fillcolor=translucent(_BLUE, 0.16),
        line={"color": _BLUE, "width": 1, "smoothing": 0},
        text=words,
        hovertemplate="%{text}<extra></extra>",
        name="Inside all limits",
        showlegend=True,
    )


def _outline(plan: Plan, point: OperatingPoint, plane: Plane, size: FloatArray) -> FloatArray:
    try:
        if plan.task.method == "paper":
            from gridsteer.plans.region_paper import paper_outline

            return paper_outline(point, plane, size, 20 if point.network.bus_count < 30 else 10)
        problem = Problem.at(point, loads=plan.task.loads, load_jumps=True, rules=plan.task.rules)
        return certified_outline(problem, plane, size)
    except GridsteerError:  # nothing can be proven from there
        return np.empty((0, 2))


def _outlines(outlines: list[FloatArray], kind: str) -> go.Scatter:
    gap = np.full((1, 2), np.nan)
    x, y = np.vstack([np.vstack((each, each[:1], gap)) for each in outlines]).T
    return go.Scatter(
        x=x,
        y=y,
        mode="lines",
        fill="toself",
        fillcolor=translucent(_GREEN, 0.25),
        line={"color": _GREEN, "width": 1},
        name=kind.capitalize(),
        hoverinfo="skip",
    )


def _add_path(figure: go.Figure, path: FloatArray, target: FloatArray | None) -> None:
    if target is not None:
        x, y = np.transpose([path[0], target])
        dots = {"color": MUTED, "dash": "dot"}
        figure.add_scatter(x=x, y=y, mode="lines", line=dots, name="Straight line")
        cross = {"color": INK, "symbol": "x", "size": 14}
        figure.add_scatter(x=x[1:], y=y[1:], mode="markers", marker=cross, name="Target")
    figure.add_scatter(
        x=path[:, 0],
        y=path[:, 1],
        mode="lines+markers+text" if len(path) <= 12 else "lines+markers",
        text=["Start", *map(str, range(1, len(path)))],
        textposition="top right",
        line={"color": BAD},
        name="Path",
    )
