"""The page that `compare` writes."""

from pathlib import Path
from typing import Any

from m5lgb.evaluation.comparison import Comparison
from m5lgb.ui.report.page import BLUE, GREY, Chart, Section, line, text, write_page
from m5lgb.ui.report.planner_sections import difference_section
from m5lgb.ui.tables import comparison_tables, service_table
from m5lgb.ui.words import difference_sentence

_ABOUT = {"wrmsse": "Means (WRMSSE)", "wspl": "Quantiles (WSPL)"}
_RANKS = (
    "Scores are weighted by sales. Ranks count every series alike, so the many small ones decide "
    "them. A run whose interval does not reach the best one's is significantly worse."
)


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    if "plans" in comparison:
        return _write_plans(comparison, folder)
    sections = [
        Section(_ABOUT[m], [_RANKS], _charts(table), list(comparison_tables(comparison, m)))
        for m, table in comparison["metrics"].items()
    ]
    sections += [_stock(comparison)] if comparison["stock"] else []
    winners = {metric: table["runs"][0] for metric, table in comparison["metrics"].items()}
    return write_page(
        folder / "compare.html",
        sections,
        title="Comparison",
        subtitle=f"{comparison['data']}. Backtests: {len(comparison['origins'])}.",
        synthetic=comparison["synthetic"],
        good=any(run["name"] != comparison["benchmark"] for run in winners.values()),
        verdict=[_sentence(m, run, comparison["benchmark"]) for m, run in winners.items()] or [""],
    )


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


def _sentence(metric: str, best: dict[str, Any], benchmark: str) -> str:
    if best["name"] == benchmark:
        return f"No run beats {benchmark} on {metric.upper()}."
    gain = "" if best["gain"] is None else f", {best['gain']:.0%} below {benchmark}"
    return f"{best['name']} has the lowest {metric.upper()}: {best['score']:.3f}{gain}."


def _stock(comparison: Comparison) -> Section:
    stock, settings = comparison["stock"], comparison["stock_settings"]
    charts = [
        Chart(
            f"{title} against realised service",
            [
                line([row["service"] for row in rows], [row[column] for row in rows], name)
                for name, rows in stock.items()
            ],
            {"xaxis": {"tickformat": ".0%"}, "yaxis": {"rangemode": "tozero"}},
            360,
        )
        for title, column in (("Total cost", "total_cost"), ("Mean stock", "mean_stock"))
    ]
    text = (
        f"Ordering from each run's backtests, with a lead time of {settings['lead_time']} and a "
        f"review period of {settings['review_period']}. Lower and further right is better."
    )
    return Section("Service and cost", [text], charts, [service_table(stock)], folded=True)


def _charts(table: dict[str, Any]) -> list[Chart]:
    short = [label.split()[0] for label in table["runs"][0]["levels"]]
    by_level = [line(short, list(run["levels"].values()), run["name"]) for run in table["runs"]]
    charts = [Chart("By level", by_level, {"yaxis": {"rangemode": "tozero"}}, 360)]
    if timed := [run for run in table["runs"] if run["seconds_per_origin"]]:
        points = [line([run["seconds_per_origin"]], [run["score"]], run["name"]) for run in timed]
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
            "marker": {"size": 9, "color": [GREY if r["worse_than_best"] else BLUE for r in ranks]},
            "mode": "markers",
        }
        axes = {"yaxis": {"autorange": "reversed", "type": "category"}}
        charts.append(
            Chart("Mean rank and its 95% interval", [trace], axes, max(360, 22 * len(ranks)))
        )
    return charts
