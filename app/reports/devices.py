"""The parts of a run's report that are about a feeder, its devices, and load that was lost."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import plotly.graph_objects as go
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from gridsteer.reports.charts import add_line, time_figure
from gridsteer.reports.figures import BAD, COLOURS, DASHES, add_limit, label, new_figure
from gridsteer.reports.history import RunHistory, VoltageProfile
from gridsteer.reports.page import Block, Section
from gridsteer.text import duration, named
from gridsteer.wire.records import Header

_SHOWN = 8  # devices in a chart: those that move most
_MOST_LOOPS = 0.05  # of the buses, for a grid to count as a feeder
_SECTIONS = {
    "Taps and shunts": {"tap": "Tap position", "shunt_step": "Shunt step"},
    "Storage": {"energy_mwh": "State of charge (%)"},
    "Inverters": {"q_mvar": "Q setpoint (MVAr)"},
    "DC lines": {"p_mw": "Into the from end (MW)"},
}


def device_sections(run: RunHistory) -> Iterator[Section]:
    if any(run.lost_load_mw.values()):
        figure, lost = time_figure(run, "Not served (MW)", height=230), run.lost_load_mw
        add_line(figure, run, list(lost), list(lost.values()), "lost load", color=BAD, shape="hv")
        yield Section("Lost load", [figure.update_yaxes(rangemode="tozero", hoverformat=".3f")])
    if run.extreme_voltages and _is_a_feeder(run.header):
        intro = "Each line is a branch, in the states with the run's highest and lowest voltage."
        yield Section("Voltage from the source outward", [_profile_chart(run)], intro)
    for title, quantities in _SECTIONS.items():
        if shown := [quantity for quantity in quantities if quantity in run.devices]:
            blocks: list[Block] = [_chart(run, each, quantities[each]) for each in shown]
            count = max(len(run.devices[quantity]) for quantity in shown)
            yield Section(
                title, blocks, f"Of {count:,}, these {_SHOWN} move most." * (count > _SHOWN)
            )


def _chart(run: RunHistory, quantity: str, title: str) -> go.Figure:
    figure, series, stores = (
        time_figure(run, title, height=260),
        run.devices[quantity],
        run.header.storage,
    )
    by_travel = sorted(series, key=lambda name: -np.ptp(list(series[name].values())))
    is_stepped = quantity in _SECTIONS["Taps and shunts"]
    for name, colour, dash in zip(
        by_travel[:_SHOWN], COLOURS, cycle(DASHES if is_stepped else DASHES[:1])
    ):
        values = np.array(list(series[name].values()))
        if stores and quantity == "energy_mwh":
            values *= 100 / stores.max_energy_mwh[stores.gen.index(name)]
        style = {"color": colour, "dash": dash, "shape": "hv" if is_stepped else "linear"}
        add_line(
            figure, run, list(series[name]), values.tolist(), named("generator", name), **style
        )
    if quantity == "energy_mwh":
        return figure.update_yaxes(range=[0, 102])
    return (
        figure.update_yaxes(tickformat="d", dtick=1, hoverformat="g")
        if is_stepped
        else figure.update_yaxes(hoverformat=",.3f")
    )


def _is_a_feeder(header: Header) -> bool:
    corridors = set(
        map(frozenset, zip(header.branches.from_bus, header.branches.to_bus, strict=True))
    )
    count = len(header.buses.bus)
    return count > 3 and len(corridors) < (1 + _MOST_LOOPS) * count


def _profile_chart(run: RunHistory) -> go.Figure:
    header = run.header
    has_lengths = any(header.branches.length_km or ())
    figure = new_figure(
        f"From the source ({'km' if has_lengths else 'branches'})", "Voltage (p.u.)", height=380
    )
    for (which, profile), colour in zip(run.extreme_voltages.items(), COLOURS[1::-1], strict=True):
        places, voltages, names = _segments(header, profile, has_lengths)
        figure.add_scatter(
            x=places,
            y=voltages,
            text=names,
            name=f"{which}, after {duration(profile.step * header.step_s)}",
            mode="lines+markers",
            line={"color": colour, "width": 1.2},
            marker={"size": 4},
            hovertemplate="%{text}: %{y:.4f} p.u.<extra></extra>",
        )
    for limits in (header.buses.v_min_pu, header.buses.v_max_pu):
        usual = max(set(limits), key=limits.count)  # the source's own bus often has others
        if usual is not None and limits.count(usual) > 0.8 * len(limits):
            add_limit(figure, usual)
    return figure.update_layout(hovermode="closest", showlegend=True)


def _segments(
    header: Header, profile: VoltageProfile, has_lengths: bool
) -> tuple[list[float | None], list[float | None], list[str]]:
    """The two ends of each branch, and then a gap."""
    row = {bus: k for k, bus in enumerate(header.buses.bus)}
    lengths, in_service = dict[tuple[int, int], float](), set(profile.branches)
    for table in filter(None, (header.branches, header.open_branches)):
        given = table.length_km or [0.0 if has_lengths else 1.0] * len(table.branch)
        for branch, *ends, length in zip(
            table.branch, table.from_bus, table.to_bus, given, strict=True
        ):
            if branch in in_service:
                lengths[row[ends[0]], row[ends[1]]] = (length if has_lengths else 1.0) + 1e-9
    pairs = np.array(list(lengths), dtype=np.intp).reshape(-1, 2)
    spans = np.array(list(lengths.values()), dtype=np.float64)
    graph = sp.csr_array((spans, (pairs[:, 0], pairs[:, 1])), shape=(len(row), len(row)))
    units = header.generators
    sources = [
        row[bus]
        for bus, share in zip(units.bus, units.share, strict=True)
        if share >= min(0.5, max(units.share))
    ]
    distance = dijkstra(graph, directed=False, indices=sources, min_only=True)
    points = [k for pair in pairs.tolist() if np.isfinite(distance[pair[0]]) for k in (*pair, None)]
    buses = [None if k is None else header.buses.bus[k] for k in points]
    return (
        [None if k is None else float(distance[k]) for k in points],
        [None if bus is None else profile.voltages.get(bus) for bus in buses],
        [label(f"bus {bus}") for bus in buses],
    )
