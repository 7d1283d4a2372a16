"""What a report says of the plan: its review, changes and drivers."""

import numpy as np

from m5lgb.pipeline.importance import importance
from m5lgb.planning.difference import Difference
from m5lgb.planning.nodes import labels
from m5lgb.runs.driver_files import has_lines, node_drivers
from m5lgb.runs.folder import EXCEPTIONS, Run
from m5lgb.ui import tables, words
from m5lgb.ui.planner_tables import (
    MOST_OVERRIDES,
    difference_tables,
    exception_table,
    review_tables,
    truncation_note,
)
from m5lgb.ui.report import fans
from m5lgb.ui.report.page import BLUE, GREY, ORANGE, Chart, Section, Trace, bars, line, ranked
from m5lgb.ui.tables import Table

_COLOURS = {
    "season": "#5b9a6b",
    "weekday": BLUE,
    "holiday": "#b5446e",
    "price": "#7a5ea8",
    "promotion": ORANGE,
    "other": GREY,
    "closure": "#8c5a3c",
}


def review(run: Run) -> Section | None:
    if (result := run.document("review.json")) is None:
        return None
    shown = list(review_tables(result))
    if (exceptions := run.table(EXCEPTIONS)) is not None and exceptions.height:
        shown.append(exception_table(exceptions, run.outline, 25))
    title = (
        "How the last forecast fared"
        if result["first_date"] <= str(run.panel.last_date)
        else "What has sold since"
    )
    return Section(title, list(words.review_sentences(result)), tables=shown)


def what_if(run: Run) -> Section | None:
    return difference_section(change) if (change := run.document("difference.json")) else None


def difference_section(difference: Difference, title: str = "What has changed") -> Section:
    dates, totals, movers = difference["dates"], difference["by_period"], difference["movers"]
    lines = [
        line(dates, totals["before"], "Before", GREY),
        line(dates, totals["after"], "After", BLUE),
    ]
    changes = [mover["change"] for mover in movers]
    colours = [BLUE if change > 0 else ORANGE for change in changes]
    levels = [tables.level_label(level) for level in difference["levels"]]
    sides = (("up", "Units up", BLUE), ("down", "Units down", ORANGE))
    charts = [
        Chart("Total units", lines, {"yaxis": {"rangemode": "tozero"}}),
        ranked(
            "Change by level",
            [bars(levels, [x[n] for x in difference["levels"]], *style) for n, *style in sides],
        ),
        ranked(
            "The series that move most, in units",
            [bars([m["series"] for m in movers], changes, "Change", colours)],
        ),
    ]
    text = [words.difference_sentence(difference)]
    return Section(
        title, text, charts if movers else [], list(difference_tables(difference)), folded=True
    )


def overrides(run: Run) -> Section | None:
    every = run.overrides
    rows = [
        [
            override.label,
            f"{override.start} to {override.end}",
            override.change,
            override.note,
        ]
        for override in every[:MOST_OVERRIDES]
    ]
    table = Table(
        "Applied in this order" + truncation_note(len(every), "overrides.csv"),
        ["", "Dates", "Change", "Note"],
        rows,
    )
    return Section("Your overrides", tables=[table]) if rows else None


def driver_section(run: Run) -> Section:
    panel = run.panel
    nodes = dict.fromkeys(
        [0, *(panel.hierarchy.bottom.start + fans.top_sellers(panel, 3)).tolist()]
    )
    charts = [Chart(labels(panel)[n], *driver_chart(run, n)) for n in nodes]
    text = f"{driver_note(run)} The command m5lgb view gives them for any series."
    if (
        not (trained := run.trained)
        or not trained.has_model
        or not (gains := importance(trained.fitted)).height
    ):
        return Section("What drives it", [text], charts)
    tables = [
        Table(
            f"For data scientists: the features that the trees of {member} rely on",
            ["", "Share of gain"],
            [[feature, f"{gain:.1%}"] for _, feature, gain in own.head(12).iter_rows()],
        )
        for [member], own in gains.group_by("member", maintain_order=True)
    ]
    return Section("What drives it", [text], charts, tables, folded=True)


def driver_note(run: Run) -> str:
    """Return how to read `driver_chart`, and whether it is the model that speaks."""
    source = (
        "The bars are the model's own effects."
        if has_lines(run)
        else "This run stores no calendar effects, so the level holds all but your overrides. "
        "Train a recipe with a calendar, such as best or quick, to see them."
    )
    return (
        "The line is the level, and the bars start from it. The level, plus or minus each bar, "
        f"is the forecast, which the dots show. {source}"
    )


def driver_chart(run: Run, node: int) -> tuple[list[Trace], Trace]:
    """Return a node's drivers as bars that stack up and down from its level."""
    table = node_drivers(run, node).rename({"overrides": "your overrides"}, strict=False)
    lines = {column.name: column.to_numpy() for column in table.drop("date")}
    dates, level, plan = list(map(str, table["date"])), lines.pop("level"), lines.pop("mean")
    traces, top, bottom = [], level, level
    for name, values in lines.items():
        if np.abs(values).max() > 0.002 * plan.mean():
            base = np.where(values > 0, top, bottom)
            top, bottom = top + np.maximum(values, 0), bottom + np.minimum(values, 0)
            trace = {"type": "bar", "x": dates, "y": fans.listed(values), "base": fans.listed(base)}
            traces.append(
                trace
                | {
                    "name": f"{name} {words.units(values.sum(), '+')}",
                    "marker": {"color": _COLOURS.get(name, "#c9a227")},
                    "customdata": trace["y"],
                    "hovertemplate": f"{name} %{{customdata:+,.1f}}<extra></extra>",
                }
            )
    flat = line(dates, fans.listed(level), f"level {words.units(level.sum())}")
    total = line(dates, fans.listed(plan), f"forecast {words.units(plan.sum())}", "#1d2530")
    layout = {
        "barmode": "overlay",
        "hovermode": "x unified",
        "yaxis": {"rangemode": "tozero", "title": {"text": "Units"}},
    }
    flat |= {"mode": "lines", "line": {"color": "#1d2530", "width": 2.5, "shape": "hvh"}}
    return [flat, *traces, total | {"mode": "markers"}], layout
