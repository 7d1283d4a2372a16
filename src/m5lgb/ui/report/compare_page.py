"""The page that `compare` writes."""

from collections.abc import Mapping
from itertools import cycle, groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from m5lgb.evaluation.comparison import Comparison
from m5lgb.ui.report.page import GREY, Chart, Section, line, text, write_page
from m5lgb.ui.report.planner_sections import difference_section
from m5lgb.ui.tables import comparison_tables, interval, service_table
from m5lgb.ui.words import difference_sentence

_ABOUT = {"wrmsse": "Means (WRMSSE)", "wspl": "Quantiles (WSPL)"}
_READING = (
    "The verdict comes from the paired differences, whose intervals allow for folds and seeds. "
    "Scores are weighted by sales. Ranks count every series alike, so the many small ones decide "
    "them, and a change of seed can move them by more than their intervals."
)
Colours = Mapping[str, str]  # by the run's name


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    from plotly.colors import qualitative

    if "plans" in comparison:
        return _write_plans(comparison, folder)
    colours = dict(zip(comparison["names"], cycle(qualitative.D3 + qualitative.Dark24)))
    sections = [
        Section(
            _ABOUT[m], [_READING], _charts(table, colours), list(comparison_tables(comparison, m))
        )
        for m, table in comparison["metrics"].items()
    ]
    sections += [_stock(comparison, colours)] if comparison["stock"] else []
    leading = [row for table in comparison["metrics"].values() for row in _leading(table)[:1]]
    return write_page(
        folder / "compare.html",
        sections,
        title="Comparison",
        subtitle=f"{comparison['data']}. Backtests: {len(comparison['origins'])}.",
        synthetic=comparison["synthetic"],
        good=any(row["verdict"] == "a gain" for row in leading),
        verdict=verdict(comparison) or [""],
    )


def verdict(comparison: Comparison) -> list[str]:
    """Return in words how the leading run differs from the first, and from the benchmark."""
    rows = [(m, row) for m, table in comparison["metrics"].items() for row in _leading(table)]
    sentences = [_sentence(metric, row) for metric, row in rows]
    if any(row["verdict"] in ("no clear difference", "too few folds to tell") for _, row in rows):
        sentences.append("To tell a gain from chance, train with more cv.folds= or repeats=.")
    return sentences


def _leading(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the lowest difference from each run that others are held against."""
    groups = groupby(table["differences"], itemgetter("against"))
    return [min(rows, key=itemgetter("difference")) for _, rows in groups]


def _write_plans(comparison: Comparison, folder: Path) -> Path:
    plans = comparison["plans"]
    return write_page(
        folder / "compare.html",
        [difference_section(difference, name) for name, difference in plans.items()],
        title="Comparison of plans",
        subtitle=f"{comparison['data']}.",
        synthetic=comparison["synthetic"],
        good=True,
        verdict=[
            f"{name}. {difference_sentence(difference)}" for name, difference in plans.items()
        ],
    )


def _sentence(metric: str, row: dict[str, Any]) -> str:
    outcome = f"{row['name']} against {row['against']}: {row['verdict']}."
    share = "" if row["gain"] is None else f" ({-row['gain']:+.1%})"
    within = "" if row["low"] is None else f", with a 95% interval of {interval(row)}"
    return f"{outcome} {metric.upper()} differs by {row['difference']:+.4f}{share}{within}."


def _stock(comparison: Comparison, colours: Colours) -> Section:
    stock, settings = comparison["stock"], comparison["stock_settings"]
    charts = [
        Chart(
            f"{title} against realised service",
            [
                line(
                    [row["service"] for row in rows],
                    [row[column] for row in rows],
                    name,
                    colours[name],
                )
                for name, rows in stock.items()
            ],
            {"xaxis": {"tickformat": ".0%"}, "yaxis": {"rangemode": "tozero"}},
            360,
        )
        for title, column in (("Total cost", "total_cost"), ("Mean stock", "mean_stock"))
    ]
    text = (
        f"Ordering from each run's backtests, with a lead time of {settings['lead_time']} and a "
        f"review period of {settings['review_period']}. Lower and further right is better. "
        f"Keeping a unit for a year costs {settings['holding_cost'] * 100:g}% of its value "
        f"(stock.holding_cost), and a missed sale {settings['lost_sale_cost'] * 100:g}% "
        "(stock.lost_sale_cost). Give your own: where keeping is cheap, the most stock wins."
    )
    return Section("Service and cost", [text], charts, [service_table(stock)], folded=True)


def _charts(table: dict[str, Any], colours: Colours) -> list[Chart]:
    short = [label.split()[0] for label in table["runs"][0]["levels"]]
    by_level = [
        line(short, list(run["levels"].values()), run["name"], colours[run["name"]])
        for run in table["runs"]
    ]
    charts = [Chart("By level", by_level, {"yaxis": {"rangemode": "tozero"}}, 360)]
    if timed := [run for run in table["runs"] if run["seconds_per_origin"]]:
        points = [
            line([run["seconds_per_origin"]], [run["score"]], run["name"], colours[run["name"]])
            for run in timed
        ]
        layout = {"xaxis": {"type": "log", "title": {"text": "Seconds an origin"}}}
        charts.append(Chart("Score against time: the lower left is best", points, layout, 360))
    if ranks := table["ranks"]:
        trace = {
            "x": [rank["mean_rank"] for rank in ranks],
            "y": [text(rank["name"]) for rank in ranks],
            "error_x": {
                "array": [rank["high"] - rank["mean_rank"] for rank in ranks],
                "color": GREY,
            },
            "marker": {"size": 9, "color": [colours[rank["name"]] for rank in ranks]},
            "mode": "markers",
        }
        axes = {"yaxis": {"autorange": "reversed", "type": "category"}}
        charts.append(
            Chart("Mean rank and its Nemenyi interval", [trace], axes, max(360, 22 * len(ranks)))
        )
    return charts
