"""The house style of figures. Series differ in dash as well as colour."""

from html import escape

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

GOOD, WARN, BAD, MUTED, INK = "#1a7f4b", "#b86e00", "#c62828", "#6b7785", "#1c2530"
COLOURS = ("#0b66b2", "#d55e00", "#009e73", "#a8518a", "#c79100", "#3fa0d8", "#5b4bb7", "#444c55")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")


def new_figure(x_title: str, y_title: str, *, height: int = 320) -> go.Figure:
    axis = {
        "gridcolor": "#e8ecf0",
        "linecolor": "#b8c1cb",
        "showline": True,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "none",
        "separatethousands": True,
        "title": {"standoff": 10, "font": {"size": 13, "color": MUTED}},
    }
    house = {
        "font": {"family": "system-ui, 'Segoe UI', Roboto, sans-serif", "size": 13, "color": INK},
        "colorway": COLOURS,
        "xaxis": axis,
        "yaxis": axis,
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
    }
    return go.Figure(
        layout={
            "template": {"layout": house},
            "height": height,
            "margin": {"l": 70, "r": 20, "t": 36, "b": 48},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            "xaxis": {"title": {"text": label(x_title)}},
            "yaxis": {"title": {"text": label(y_title)}},
        }
    )


def label(text: object) -> str:
    """Plotly reads tags and `%{...}` in names and hover text. This keeps them as typed."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def add_band(
    figure: go.Figure,
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    name: str,
    colour: str,
    *,
    opacity: float = 0.18,
) -> None:
    """Shade the area between two curves."""
    along = np.asarray(x)
    figure.add_scatter(
        x=np.concatenate((along, along[::-1])),
        y=np.concatenate((np.asarray(high), np.asarray(low)[::-1])),
        name=label(name),
        mode="lines",
        line={"width": 0},
        fill="toself",
        fillcolor=translucent(colour, opacity),
        hoverinfo="skip",
    )


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def add_limit(figure: go.Figure, value: float) -> go.Figure:
    words, line = {"text": "limit", "font": {"color": BAD}}, {"color": BAD, "width": 1.5}
    figure.add_hline(y=value, line=line, annotation=words, annotation_position="right")
    return figure.update_layout(margin={"r": 44})
