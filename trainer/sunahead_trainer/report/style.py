"""What the report's charts have in common."""

import html
import json
from typing import Any

import numpy as np
import plotly.graph_objects as go

INK = "#1d2733"
FORECAST = "#d9620a"
BAND = "rgba(240, 140, 30, 0.25)"
FAINT = "#b9c1cb"
GRID = "#e9ecf0"
BASELINES = {"smart_persistence": "#8795a5", "cliper": "#2a6fb0"}
OTHERS = ("#1b9e77", "#7d5bbe", "#d6338a", "#66a61e", "#a6761d", "#17a5b8", "#c2b000")

Chart = dict[str, Any]
"""A plotly figure as plain data."""

_AXIS = {"automargin": True, "fixedrange": True, "gridcolor": GRID, "zerolinecolor": FAINT}
_TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS | {"title": {"standoff": 8}, "exponentformat": "SI"},
    }
}


def chart(traces: list[Any], **layout: Any) -> Chart:
    return json.loads(go.Figure(traces, {"template": _TEMPLATE, **layout}).to_json())


def literal(text: object) -> str:
    """A name as plotly must be given it, since plotly reads tags, links and entities in any text."""
    return html.escape(str(text), quote=False)


def compact(values: Any) -> np.ndarray:
    """Plotly packs such an array in binary, at four bytes a value."""
    return np.asarray(values, np.float32)
