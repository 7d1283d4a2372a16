"""One HTML file that works offline: text through an autoescaping template, charts in Plotly."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from m5lgb.data.storage import atomic
from m5lgb.ui.tables import Table

Trace = dict[str, Any]
BLUE, GREY, ORANGE = "#1f5fa8", "#9aa3ad", "#d9730d"


@dataclass(frozen=True)
class Chart:
    title: str
    traces: Sequence[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    height: int = 320


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    items: Sequence[str] = ()
    series: Sequence[dict[str, Any]] = ()  # for the picker and its fan chart
    folded: bool = False  # whether the tables wait behind a click
    fans: dict[str, Any] = field(default_factory=dict)  # the charts of `series`


def text(label: object) -> str:
    """Return users' text escaped for Plotly, which reads tags in labels."""
    return html.escape(str(label), quote=False)


def bars(labels: Sequence[str], values: Sequence[float | None], name: str, colour: Any) -> Trace:
    """Return horizontal bars, to be drawn with `ranked`."""
    trace = {"type": "bar", "orientation": "h", "x": list(values), "y": list(map(text, labels))}
    return trace | {"name": text(name), "marker": {"color": colour}}


def ranked(title: str, traces: Sequence[Trace], tick_format: str = "") -> Chart:
    """Return a chart of horizontal bars that is read from the top."""
    layout = {
        "yaxis": {"autorange": "reversed", "type": "category"},
        "xaxis": {"tickformat": tick_format},
    }
    return Chart(title, traces, layout, 90 + len(traces[0]["y"]) * (14 + 7 * len(traces)))


def line(x: Sequence[Any], y: Sequence[Any], name: str, colour: str | None = None) -> Trace:
    trace = {"x": list(x), "y": list(y), "name": text(name), "mode": "lines+markers"}
    return trace | ({"line": {"color": colour}} if colour else {})


def write_page(path: Path, sections: Sequence[Section], **head: object) -> Path:
    from plotly.offline import get_plotlyjs

    environment = Environment(
        loader=PackageLoader("m5lgb.ui.report"), autoescape=True, undefined=StrictUndefined
    )
    page = environment.get_template("page.html").render(
        sections=sections, plotly=get_plotlyjs(), **head
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return path
